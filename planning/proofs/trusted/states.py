"""A group's states and moves, listed from the definitions. A state has each arm's age, and then memories."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planning.model.problems import Problem
from planning.proofs.trusted.memories import Memory
from planning.proofs.trusted.numbers import OutOfReachError, Wholes, divided

Ints: TypeAlias = NDArray[np.int64]

#: A round's reward has at most this many bits, and a loss is cut down to this many more. Sums then fit in 63.
_REWARD_BITS, _LOSS_BITS = 45, 10
#: In a graph, a window may fall short at this loss. That only adds schedules, so any loss gives a bound.
_SHORT_LOSS, _MOST_LOSSES = 1 << (_REWARD_BITS + 8), 64
_MOST_ARMS, _MOST_AGE, _CHUNK = 62, 1_000_000, 2_000_000


class Earnings(NamedTuple):
    """What a group earns: `pay` by arm and age, less `prices` by arm and round, plus a set's `own` value.

    Under factors, `pay` has a first axis for the rounds.
    """

    arms: list[int]
    sets: list[tuple[int, ...]]
    pay: Wholes
    prices: Wholes
    own: Wholes


class Game:
    """A group's earnings in 64-bit multiples of `unit`, rounded up. `pay` is by round, arm and age.

    Times count from 0. Where all rounds are alike, `pay` has just one.
    """

    def __init__(
        self, problem: Problem, horizon: int | None, earnings: Earnings, memories: Sequence[Memory] = ()
    ) -> None:
        curves, size = problem.curves().take(np.array(earnings.arms)), len(earnings.arms)
        # A delay is cut down to what blocks the rest of the horizon, or all of it if the history does.
        cut = (
            np.maximum(curves.min_age - horizon - (curves.min_age - curves.start_age >= horizon), 0)
            if horizon
            else 0
        )
        self.first, self.cap, self.size, self.memories = (
            curves.min_age - cut,
            curves.max_age - cut,
            size,
            memories,
        )
        ages = np.maximum(curves.start_age - cut, 1) if horizon else self.cap
        self.start = np.append(ages, np.zeros(len(memories), np.int64))
        self._spans = np.array([*(self.cap + 1), *(len(own.following) for own in memories)])
        by_round = earnings.pay.reshape(-1, *earnings.pay.shape[-2:])
        if size > _MOST_ARMS or self.cap.max() * len(by_round) > _MOST_AGE:
            raise OutOfReachError
        self.holds = np.zeros((len(earnings.sets), size), np.int64)
        for move, chosen in enumerate(earnings.sets):
            self.holds[move, list(chosen)] = 1
        least = earnings.prices.min(axis=1, keepdims=True)
        pay = (by_round - least) * self.holds.max(axis=0)[:, None]
        sizes = pay if all(own.upper for own in memories) else abs(pay)  # A lower limit may force a loss.
        most = int(sizes.max(axis=(0, 2), initial=0).sum() + earnings.own.max())
        self.unit = 1 << max(0, most.bit_length() - min(_REWARD_BITS, 61 - (horizon or 1).bit_length()))
        slots = np.clip(np.arange(self.cap.max() + 1) - self.first[:, None], 0, pay.shape[2] - 1)
        self.pay = np.take_along_axis(self.coarse(pay), slots[None], axis=2)
        self.own = self.coarse(earnings.own)
        #: By arm and round, and never above 0.
        self.timely = self.coarse(least - earnings.prices) + np.zeros((size, 1), np.int64)
        # Under a limit of k, arms that earn and count alike can swap places, so their ages are kept sorted.
        alike: dict[Any, list[int]] = {}
        for j in range(size if problem.k and not self.own.any() else 0):
            traits = (self.first[j], self.cap[j], self.pay[:, j].tobytes(), self.timely[j].tobytes())
            alike.setdefault((*traits, *(own.members[j] for own in memories)), []).append(j)
        self._twins = [arms for arms in alike.values() if len(arms) > 1]

    def coarse(self, amounts: Wholes) -> Ints:
        limit = 1 << (_REWARD_BITS + _LOSS_BITS)
        return np.asarray(np.clip(divided(amounts, self.unit), -limit, limit), np.int64)

    def keys(self, states: Ints) -> NDArray[Any]:
        """One sortable item for each state."""
        if np.log2(self._spans).sum() < 62:
            return np.asarray(states @ np.cumprod(np.append(1, self._spans[:-1])))
        return np.ascontiguousarray(states, np.int32).view(f"V{4 * len(self._spans)}").ravel()

    def chunks(self, count: int) -> Iterator[slice]:
        step = 1 + _CHUNK // len(self.holds) // len(self._spans)
        return (slice(at, at + step) for at in range(0, count, step))

    def counts(self, t: int) -> Iterator[tuple[int, Memory, Ints]]:
        """Each memory, with its place in a state and the plays that it counts of each move at time t."""
        for place, own in enumerate(self.memories, self.size):
            yield place, own, self.holds @ own.members * (own.rounds is None or t + 1 in own.rounds)

    def allowed(self, states: Ints, t: int = 0) -> NDArray[np.bool_]:
        """States × moves: whether every arm of the move is free, and no upper limit is passed."""
        bits = 1 << np.arange(self.size)
        allowed = ((states[:, : self.size] < self.first) @ bits)[:, None] & (self.holds @ bits) == 0
        for place, own, plays in self.counts(t):
            allowed &= own.following[states[:, place, None], plays] >= 0
        return np.asarray(allowed)

    def after(self, states: Ints, moves: Ints, t: int = 0) -> Ints:
        following = np.where(self.holds[moves], 1, np.minimum(states[:, : self.size] + 1, self.cap))
        for arms in self._twins:
            following[:, arms] = np.sort(following[:, arms], axis=1)
        remembered = [own.following[states[:, place], plays[moves]] for place, own, plays in self.counts(t)]
        return np.column_stack((following, *remembered)) if remembered else following

    def rewards(self, states: Ints, moves: Ints) -> Ints:
        """What each move earns from its state, where all rounds are alike."""
        short = sum(own.short[states[:, place], plays[moves]] for place, own, plays in self.counts(0))
        paid = (self.pay[0, np.arange(self.size), states[:, : self.size]] * self.holds[moves]).sum(axis=1)
        return np.asarray(paid + self.own[moves] - _SHORT_LOSS * np.minimum(short, _MOST_LOSSES))
