"""The states, moves and rewards of a group of arms with fixed delays, listed from the definitions.

An arm's *age* is the number of rounds since its last play. It may be played from `min_age`, and its age is
held at `max_age`. A *state* is a row of integers: each arm's age, and then the state of each automaton that
tracks a limit of a quota (see `automata.py`). A *move* is the number of a feasible set to play in one round.
`graphs.py` searches these states. Times count from 0.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from planning.model.problems import Problem
from planning.proofs.trusted.automata import QuotaAutomaton
from planning.proofs.trusted.numbers import BigInts, OutOfReachError, ceil_div

Ints: TypeAlias = NDArray[np.int64]

#: A round's reward has at most this many bits, so that sums of rewards fit in 64-bit integers.
_REWARD_BITS = 45
#: The total reward over a horizon has at most this many bits.
_TOTAL_BITS = 61
#: A loss may have this many bits more than a reward. A greater one is cut down, which only raises the bound.
_EXTRA_LOSS_BITS = 10
#: In a graph, a window may miss its lower limit at this penalty. That only adds schedules, so any penalty
#: gives a true bound.
_SHORTFALL_PENALTY = 1 << (_REWARD_BITS + 8)
#: One move pays that penalty at most this many times, so that it cannot overflow.
_MAX_PENALTIES = 64
#: The most arms in a group. A set of them must fit in a 64-bit mask.
_MAX_ARMS = 62
#: The most ages × rounds in one arm's table of payoffs.
_MAX_ENTRIES_PER_ARM = 1_000_000
#: A state's key is an integer if all states can be numbered in fewer bits than this.
_KEY_BITS = 62
#: States are handled in chunks of about this many states × moves × columns, to limit the memory.
_CHUNK = 2_000_000


class Earnings(NamedTuple):
    """What a group earns in a round: `pay` less `prices` for each arm played, plus the set's value."""

    arms: list[int]
    #: The sets that may be played, as positions in `arms`.
    sets: list[tuple[int, ...]]
    #: By arm and age − min_age. If payoffs vary by round, there is a first axis for the rounds.
    pay: BigInts
    #: By arm and round. One row or column may stand for all.
    prices: BigInts
    #: For each of the `sets`, what the group takes of the set function.
    set_values: BigInts


class GroupStateSpace:
    """A group's states and moves, with its earnings in 64-bit multiples of `unit`, rounded up."""

    def __init__(
        self,
        problem: Problem,
        horizon: int | None,
        earnings: Earnings,
        automata: Sequence[QuotaAutomaton] = (),
    ) -> None:
        curves = problem.curves().take(np.array(earnings.arms))
        self.size = len(earnings.arms)
        self.automata = automata

        # A delay as long as the horizon blocks the rest of it, so a longer one is cut down to that. An arm
        # that an earlier play blocks for the whole horizon needs one round more, as its age is at least 1.
        excess_delay: Ints | int = 0
        if horizon:
            never_free = curves.min_age - curves.start_age >= horizon
            excess_delay = np.maximum(curves.min_age - np.where(never_free, horizon + 1, horizon), 0)
        self.min_age = curves.min_age - excess_delay
        self.max_age = curves.max_age - excess_delay
        start_ages = np.maximum(curves.start_age - excess_delay, 1) if horizon else self.max_age
        self.start = np.append(start_ages, np.zeros(len(automata), np.int64))
        #: Each column of a state is below its radix.
        self._radices = np.array(
            [*(self.max_age + 1), *(len(automaton.next_state) for automaton in automata)]
        )

        pay_by_round = earnings.pay.reshape(-1, *earnings.pay.shape[-2:])
        if self.size > _MAX_ARMS or self.max_age.max() * len(pay_by_round) > _MAX_ENTRIES_PER_ARM:
            raise OutOfReachError
        #: By move and arm: 1 if the move plays the arm, and else 0.
        self.move_arms = np.zeros((len(earnings.sets), self.size), np.int64)
        for move, chosen in enumerate(earnings.sets):
            self.move_arms[move, list(chosen)] = 1

        # Choose the least unit in which the greatest reward of a round, and of the horizon, fits. Losses
        # count too if a lower limit can force them.
        least_prices = earnings.prices.min(axis=1, keepdims=True)
        playable = self.move_arms.max(axis=0)
        net_pay = (pay_by_round - least_prices) * playable[:, None]
        magnitudes = net_pay if all(automaton.is_upper for automaton in automata) else abs(net_pay)
        max_reward = int(magnitudes.max(axis=(0, 2), initial=0).sum() + earnings.set_values.max())
        reward_bits = min(_REWARD_BITS, _TOTAL_BITS - (horizon or 1).bit_length())
        self.unit = 1 << max(0, max_reward.bit_length() - reward_bits)

        ages = np.arange(self.max_age.max() + 1)
        age_indices = np.clip(ages - self.min_age[:, None], 0, net_pay.shape[2] - 1)
        #: By round, arm and age: the payoff less the arm's least price. One round may stand for all.
        self.pay = np.take_along_axis(self.in_units(net_pay), age_indices[None], axis=2)
        #: By move: what the group takes of the set function.
        self.set_values = self.in_units(earnings.set_values)
        #: By arm and round: the least price less that round's price, which is to be added to `pay`.
        self.round_adjustments = self.in_units(least_prices - earnings.prices) + np.zeros(
            (self.size, 1), np.int64
        )

        # With up to k arms per round, arms that earn and count alike are symmetric. Their ages are kept
        # sorted, which merges the states that differ only by swapping them.
        arms_by_traits: dict[Any, list[int]] = {}
        if problem.k and not self.set_values.any():
            for j in range(self.size):
                traits = (
                    self.min_age[j],
                    self.max_age[j],
                    self.pay[:, j].tobytes(),
                    self.round_adjustments[j].tobytes(),
                    *(automaton.members[j] for automaton in automata),
                )
                arms_by_traits.setdefault(traits, []).append(j)
        self._symmetric_arms = [arms for arms in arms_by_traits.values() if len(arms) > 1]

    def in_units(self, amounts: BigInts) -> Ints:
        """The amounts as multiples of `unit`, rounded up, and clipped so that their sums cannot overflow."""
        limit = 1 << (_REWARD_BITS + _EXTRA_LOSS_BITS)
        return np.asarray(np.clip(ceil_div(amounts, self.unit), -limit, limit), np.int64)

    def least_states(self) -> int:
        """A quick lower bound on the number of states that can be reached from the start.

        Without quotas, the arms can rest and then be played once each, in different rounds. So every way to
        give them different ages is reached, and at most j ages are taken when arm j has its turn.
        """
        if self.automata:
            return 1
        playable_alone = self.move_arms[self.move_arms.sum(axis=1) == 1].any(axis=0)
        max_ages = sorted(self.max_age[playable_alone].tolist())
        ways = math.prod(max(1, max_age - j) for j, max_age in enumerate(max_ages))
        return int(ways // math.prod(math.factorial(len(arms)) for arms in self._symmetric_arms))

    def keys(self, states: Ints) -> NDArray[Any]:
        """One sortable key for each state: a mixed-radix integer if that fits, and else the row's bytes."""
        if np.log2(self._radices).sum() < _KEY_BITS:
            return np.asarray(states @ np.cumprod(np.append(1, self._radices[:-1])))
        return np.ascontiguousarray(states, np.int32).view(f"V{4 * len(self._radices)}").ravel()

    def chunks(self, count: int) -> Iterator[slice]:
        """Slices that cut this many states into chunks."""
        length = 1 + _CHUNK // len(self.move_arms) // len(self._radices)
        return (slice(start, start + length) for start in range(0, count, length))

    def counted_plays(self, t: int) -> Iterator[tuple[int, QuotaAutomaton, Ints]]:
        """For each automaton: its column in a state, itself, and the plays it counts at time t by move."""
        for column, automaton in enumerate(self.automata, self.size):
            if automaton.rounds is None or t + 1 in automaton.rounds:
                yield column, automaton, self.move_arms @ automaton.members
            else:
                yield column, automaton, np.zeros(len(self.move_arms), np.int64)

    def allowed(self, states: Ints, t: int = 0) -> NDArray[np.bool_]:
        """By state and move: whether every arm of the move is free, and no upper limit is passed."""
        arm_bits = 1 << np.arange(self.size)
        blocked_masks = (states[:, : self.size] < self.min_age) @ arm_bits
        move_masks = self.move_arms @ arm_bits
        allowed = (blocked_masks[:, None] & move_masks) == 0
        for column, automaton, plays in self.counted_plays(t):
            allowed &= automaton.next_state[states[:, column, None], plays] >= 0
        return np.asarray(allowed)

    def next_states(self, states: Ints, moves: Ints, t: int = 0) -> Ints:
        """For each j, the state that follows `states[j]` if `moves[j]` is played at time t."""
        ages = np.where(self.move_arms[moves], 1, np.minimum(states[:, : self.size] + 1, self.max_age))
        for arms in self._symmetric_arms:
            ages[:, arms] = np.sort(ages[:, arms], axis=1)
        automaton_states = [
            automaton.next_state[states[:, column], plays[moves]]
            for column, automaton, plays in self.counted_plays(t)
        ]
        return np.column_stack((ages, *automaton_states)) if automaton_states else ages

    def rewards(self, states: Ints, moves: Ints) -> Ints:
        """For each j, what `moves[j]` earns in `states[j]`. Payoffs and quotas must not vary by round."""
        short_windows = sum(
            automaton.window_short[states[:, column], plays[moves]]
            for column, automaton, plays in self.counted_plays(0)
        )
        penalties = _SHORTFALL_PENALTY * np.minimum(short_windows, _MAX_PENALTIES)
        arm_payoffs = self.pay[0, np.arange(self.size), states[:, : self.size]]
        move_payoffs = (arm_payoffs * self.move_arms[moves]).sum(axis=1)
        return np.asarray(move_payoffs + self.set_values[moves] - penalties)
