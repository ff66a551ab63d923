"""A group's states and moves, listed from the definitions. A state holds each arm's age."""

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planning.model.problems import Problem
from planning.proofs.trusted.numbers import OutOfReachError, Wholes, divided

Ints: TypeAlias = NDArray[np.int64]

#: A round's reward has at most this many bits, and a loss is cut down to this many more. Sums then fit in 63.
_REWARD_BITS, _LOSS_BITS = 45, 10
_MOST_ARMS, _MOST_AGE, _CHUNK = 62, 1_000_000, 2_000_000


class Earnings(NamedTuple):
    """What a group earns: `pay` by arm and age, less `prices` by arm and round, plus a set's `own` value."""

    arms: list[int]
    sets: list[tuple[int, ...]]
    pay: Wholes
    prices: Wholes
    own: Wholes


class Game:
    """A group's earnings in 64-bit multiples of `unit`, rounded up. `pay` is by arm and age."""

    def __init__(self, problem: Problem, horizon: int | None, earnings: Earnings) -> None:
        curves, size = problem.curves().take(np.array(earnings.arms)), len(earnings.arms)
        # A delay is cut down to what blocks the rest of the horizon, or all of it if the history does.
        cut = (
            np.maximum(curves.first - horizon - (curves.first - curves.start >= horizon), 0) if horizon else 0
        )
        self.first, self.cap = curves.first - cut, curves.cap - cut
        self.start = np.maximum(curves.start - cut, 1) if horizon else self.cap
        if size > _MOST_ARMS or self.cap.max() > _MOST_AGE:
            raise OutOfReachError
        self.holds = np.zeros((len(earnings.sets), size), np.int64)
        for move, chosen in enumerate(earnings.sets):
            self.holds[move, list(chosen)] = 1
        least = earnings.prices.min(axis=1, keepdims=True)
        pay = (earnings.pay - least) * self.holds.max(axis=0)[:, None]
        most = int(pay.max(axis=1, initial=0).sum() + earnings.own.max())
        self.unit = 1 << max(0, most.bit_length() - min(_REWARD_BITS, 61 - (horizon or 1).bit_length()))
        slots = np.clip(np.arange(self.cap.max() + 1) - self.first[:, None], 0, pay.shape[1] - 1)
        self.pay, self.own = np.take_along_axis(self.coarse(pay), slots, axis=1), self.coarse(earnings.own)
        #: By arm and round, and never above 0.
        self.timely = self.coarse(least - earnings.prices) + np.zeros((size, 1), np.int64)
        # Under a limit of k, arms that earn alike can swap places, so their ages are kept sorted.
        alike: dict[Any, list[int]] = {}
        for j in range(size if problem.k and not self.own.any() else 0):
            traits = (self.first[j], self.cap[j], self.pay[j].tobytes(), self.timely[j].tobytes())
            alike.setdefault(traits, []).append(j)
        self._twins = [arms for arms in alike.values() if len(arms) > 1]

    def coarse(self, amounts: Wholes) -> Ints:
        limit = 1 << (_REWARD_BITS + _LOSS_BITS)
        return np.asarray(np.clip(divided(amounts, self.unit), -limit, limit), np.int64)

    def keys(self, ages: Ints) -> NDArray[Any]:
        """One sortable item for each state."""
        if np.log2(self.cap + 1).sum() < 62:
            return np.asarray(ages @ np.cumprod(np.append(1, self.cap[:-1] + 1)))
        return np.ascontiguousarray(ages, np.int32).view(f"V{4 * len(self.cap)}").ravel()

    def chunks(self, count: int) -> Iterator[slice]:
        step = 1 + _CHUNK // len(self.holds) // len(self.cap)
        return (slice(at, at + step) for at in range(0, count, step))

    def allowed(self, ages: Ints) -> NDArray[np.bool_]:
        """States × moves: whether every arm of the move is free."""
        bits = 1 << np.arange(len(self.cap))
        return np.asarray(((ages < self.first) @ bits)[:, None] & (self.holds @ bits) == 0)

    def after(self, ages: Ints, moves: Ints) -> Ints:
        following = np.where(self.holds[moves], 1, np.minimum(ages + 1, self.cap))
        for arms in self._twins:
            following[:, arms] = np.sort(following[:, arms], axis=1)
        return following

    def payoffs(self, ages: Ints) -> Ints:
        """States × arms: what a play would earn."""
        return self.pay[np.arange(len(self.cap)), ages]
