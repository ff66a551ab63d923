"""Finite automata that track quotas, so that dynamic programming over the arms' ages can enforce them.

A quota bounds the plays of some arms, in every *window* of consecutive rounds or else over the whole horizon.
A *limit* is one side of a quota: its upper bound or its lower bound. Each limit has an automaton, which reads
the number of counted plays in each round. With a window, the automaton's state is the ages of the latest few
plays, where an age is the number of rounds since the play. Without one, it is the number of plays so far.
The automaton's state becomes one more coordinate of the joint state in `space`, beside the arms' ages.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints, totals_by
from planning.model.instance import Instance
from planning.model.rules.quota_table import UNLIMITED

#: The most entries in one automaton's transition table.
_MAX_TABLE_SIZE = 40_000
#: The most plays whose ages one state of an automaton may hold.
_MAX_TRACKED_PLAYS = 64
#: The most quotas that a state space tracks, since each one slows every transition.
MAX_QUOTAS = 100
#: This stands for the next state where the plays would break an upper limit.
_FORBIDDEN = -1


class Automaton(NamedTuple):
    """The automaton of one limit. State 0 is the start."""

    #: States × plays in this round: the next state, or `_FORBIDDEN`.
    next_state: Ints
    #: States × plays in this round: whether the window that ends in this round misses its lower limit.
    falls_short: Bools
    #: By state: whether a lower limit over the whole horizon is still unmet, so the horizon may not end here.
    unfinished: Bools


def _counting_automaton(limit: int, upper: bool, max_plays: int) -> Automaton | None:
    """Return the automaton of a limit without a window, or None if it is too large.

    Its state is the number of plays so far, up to `limit`. A round has at most `max_plays` counted plays.
    """
    if (limit + 1) * (max_plays + 1) > _MAX_TABLE_SIZE:
        return None
    counts = np.arange(limit + 1)
    next_counts = counts[:, None] + np.arange(max_plays + 1)
    if upper:
        next_state = np.where(next_counts > limit, _FORBIDDEN, next_counts)
        unfinished = np.zeros(len(counts), np.bool_)
    else:
        next_state = np.minimum(next_counts, limit)
        unfinished = counts < limit
    return Automaton(next_state, np.zeros(next_state.shape, np.bool_), unfinished)


@lru_cache(256)
def _window_automaton(
    window: int, limit: int, upper: bool, max_plays: int, start: tuple[int, ...], max_depth: float
) -> Automaton | None:
    """Return the automaton of a limit with a window, or None if it is too large.

    A state is the sorted ages of the latest plays in the window, of which at most `limit` matter. States are
    listed by breadth-first search from `start`. One that takes `max_depth` rounds to reach is never left
    within the horizon, so its transitions just loop back to it.
    """
    state_numbers = {start: 0}
    queue = [(start, 0)]
    next_state = []
    falls_short = []
    for ages, depth in queue:  # The queue grows while it is read.
        if len(queue) * (max_plays + 1) > _MAX_TABLE_SIZE or len(ages) > _MAX_TRACKED_PLAYS:
            return None
        for plays in range(max_plays + 1):
            plays_in_window = plays + len(ages)
            falls_short.append(not upper and plays_in_window < limit)
            if upper and plays > 0 and plays_in_window > limit:
                next_state.append(_FORBIDDEN)
                continue
            if depth < max_depth:
                latest = sorted((0,) * plays + ages)[:limit]  # This round's plays have the age 0.
                next_ages = tuple(age + 1 for age in latest if age + 1 < window)
            else:
                next_ages = ages
            if next_ages not in state_numbers:
                state_numbers[next_ages] = len(queue)
                queue.append((next_ages, depth + 1))
            next_state.append(state_numbers[next_ages])
    shape = len(queue), max_plays + 1
    unfinished = np.zeros(len(queue), np.bool_)
    return Automaton(np.reshape(next_state, shape), np.reshape(falls_short, shape), unfinished)


class Limit(NamedTuple):
    """The upper or the lower side of the quota with the number `quota`, applied to a group of arms."""

    quota: int
    upper: bool
    #: For each arm of the group, whether the quota counts its plays.
    members: Bools
    automaton: Automaton


def _start_state(
    instance: Instance, quota: int, limit: int, upper: bool, horizon: int | None
) -> tuple[int, ...]:
    """Return the start state of a limit with a window: the ages of the latest plays before round 1."""
    table = instance.quotas
    # Each past play is listed once for each quota that counts it. Round 1 is time 0, so its time is negative.
    past_quotas, past_times = table.history_plays
    ages = (-past_times[past_quotas == quota]).tolist()
    if horizon and not upper:
        # Windows that start before the time `origin` are exempt from the lower limit. Fictitious plays at the
        # time origin − 1 satisfy just those windows. Their number is capped, as too many are refused anyway.
        fictitious_age = 1 - int(table.origin[quota])
        ages += [fictitious_age] * min(limit, _MAX_TRACKED_PLAYS + 1)
    window = int(table.window[quota])
    return tuple(age for age in sorted(ages)[:limit] if age < window)


def _limits_of_quota(instance: Instance, quota: int, arms: Ints, horizon: int | None) -> list[Limit]:
    """Return the quota's limits that apply to these arms, or none at all if an automaton is too large.

    An upper limit holds for any subset of the quota's arms. A lower limit applies only if they are all here.
    """
    table = instance.quotas
    members = np.isin(arms, table.arms_of(quota))
    window = int(table.window[quota])
    max_plays = int(min(members.sum(), instance.k or math.inf))
    sides = []
    if table.upper[quota] < UNLIMITED:
        sides.append((True, int(table.upper[quota])))
    if table.lower[quota] and members.sum() == table.sizes[quota]:
        sides.append((False, int(table.lower[quota])))
    limits = []
    for upper, limit in sides:
        if window:
            start = _start_state(instance, quota, limit, upper, horizon)
            automaton = _window_automaton(window, limit, upper, max_plays, start, horizon or math.inf)
        else:
            automaton = _counting_automaton(limit, upper, max_plays)
        if automaton is None:
            return []
        limits.append(Limit(quota, upper, members, automaton))
    return limits


def _trackable_limits(
    instance: Instance, quotas: Sequence[int], arms: Ints, horizon: int | None
) -> list[Limit]:
    """Return the limits of the first `MAX_QUOTAS` of these quotas, except quotas with too large automata."""
    limits = []
    for quota in quotas[:MAX_QUOTAS]:
        limits += _limits_of_quota(instance, quota, arms, horizon)
    return limits


def binding_quotas(instance: Instance, arms: Ints, horizon: int | None) -> list[int]:
    """Return the numbers of the quotas that some schedule of these arms might break."""
    table = instance.quotas
    if not table:
        return []
    quota_count = len(table)
    # Each pair is an index into `arms` and a quota that counts that arm.
    pair_arms, pair_quotas = table.quotas_of_arms(arms)

    # Count the plays that the arms' delays allow in one window, or in the horizon if there is no window.
    spans = np.where(table.window > 0, table.window, horizon or 0)
    pair_plays = -(-spans[pair_quotas] // instance.min_age[arms[pair_arms]])  # This divides and rounds up.
    possible_plays = totals_by(pair_quotas, pair_plays, quota_count)
    # A quota that counts only the rounds that it lists counts nothing if they all lie past the horizon.
    quotas_of_listed_rounds, _ = table.listed_rounds(horizon or 0)
    listed_round_counts = np.bincount(quotas_of_listed_rounds, minlength=quota_count)
    possible_plays[table.listed & (listed_round_counts == 0)] = 0

    past_quotas, past_times = table.history_plays
    still_in_window = past_times > -table.window[past_quotas]
    recent_plays = np.bincount(past_quotas, still_in_window, quota_count)
    upper_binds = (possible_plays > 0) & (possible_plays + recent_plays > table.upper)
    has_all_arms = np.bincount(pair_quotas, minlength=quota_count) == table.sizes
    lower_binds = (table.lower > 0) & has_all_arms
    return list(np.flatnonzero(lower_binds | upper_binds).tolist())


def stationary_quotas(instance: Instance, arms: Ints, horizon: int | None) -> list[int]:
    """Return the binding quotas that have a window. They act alike in all rounds, so one graph holds them."""
    return [quota for quota in binding_quotas(instance, arms, horizon) if instance.quotas.window[quota]]


def quota_state_multiplier(instance: Instance, arms: Ints, horizon: int | None) -> float:
    """Estimate the factor by which tracking the stationary quotas multiplies the number of joint states.

    An automaton's state is partly determined by the arms' ages and by the other automata. As a rule of thumb,
    each one therefore contributes only the square root of its number of states.
    """
    limits = _trackable_limits(instance, stationary_quotas(instance, arms, horizon), arms, horizon)
    return math.prod(math.sqrt(len(limit.automaton.next_state)) for limit in limits)


class AutomatonRound(NamedTuple):
    """All the automata's transitions in one round.

    Both tables have a row for each state, stacked as in `QuotaAutomata`, and a column per count of plays.
    """

    next_state: Ints
    #: What the transition adds to the score of a path. It is −∞ if the transition is forbidden.
    gains: Floats


class QuotaAutomata:
    """The automata of several limits, stacked into one table. State s of limit j is row `offsets[j] + s`."""

    def __init__(self, limits: Sequence[Limit]) -> None:
        automata = [limit.automaton for limit in limits]
        self.limits = limits
        self.quotas = sorted({limit.quota for limit in limits})
        self.state_counts = np.array([len(automaton.next_state) for automaton in automata])
        self.offsets = np.cumsum(self.state_counts) - self.state_counts
        self._limit_of_row = np.repeat(np.arange(len(limits)), self.state_counts)
        #: For each limit, the most plays that it can count in one round.
        self._max_plays = np.array([automaton.next_state.shape[1] - 1 for automaton in automata])
        # Taking columns in "clip" mode pads a narrow table with copies of its last column.
        plays = np.arange(self._max_plays.max() + 1)
        self._next_state: Ints = np.vstack(
            [automaton.next_state.take(plays, axis=1, mode="clip") for automaton in automata]
        )
        self._falls_short: Bools = np.vstack(
            [automaton.falls_short.take(plays, axis=1, mode="clip") for automaton in automata]
        )
        #: The number of entries in the stacked table.
        self.table_size = self._next_state.size

    @classmethod
    def of(cls, instance: Instance, quotas: Sequence[int], arms: Ints, horizon: int | None) -> Self | None:
        """Return the automata of those of the quotas that are small enough, or None if there are none."""
        limits = _trackable_limits(instance, quotas, arms, horizon)
        return cls(limits) if limits else None

    def with_shortfall_penalty(self, penalty: float) -> AutomatonRound:
        """Return tables for all rounds, in which a window may miss its lower limit at the cost of `penalty`.

        An idle round is then always allowed, so no state is a dead end.
        """
        gains = np.where(self._next_state == _FORBIDDEN, -np.inf, -penalty * self._falls_short)
        return AutomatonRound(self._next_state, gains)

    def counted_rounds(self, instance: Instance, horizon: int) -> Bools:
        """Limits × rounds: whether the limit counts a play in that round. Some quotas list their rounds."""
        table = instance.quotas
        counted = np.ones((len(self.limits), horizon), np.bool_)
        for row, limit in zip(counted, self.limits, strict=True):
            if table.listed[limit.quota]:
                row[:] = np.bincount(table.rounds_of(limit.quota, horizon), minlength=horizon)
        return counted

    def tables_by_round(self, counted: Bools, prices: Floats) -> tuple[list[AutomatonRound], float]:
        """Return tables for each round of a Lagrangian search, and the most that the limits can collect.

        Limit j collects `prices[j, t]` for each play in round t, and counts it if `counted[j, t]`. The value
        of an automaton's state is the most that it can still collect without being broken, which is found by
        backward induction. It is −∞ once a lower limit is out of reach. The gain of a transition is the
        change in that value.
        """
        limit_of_row = self._limit_of_row[:, None]
        row_offsets = self.offsets[limit_of_row]
        plays = np.arange(self._next_state.shape[1])
        is_padding = plays > self._max_plays[limit_of_row]
        next_state_without_plays = self._next_state[:, :1]

        unfinished = np.hstack([limit.automaton.unfinished for limit in self.limits])
        values = np.where(unfinished, -np.inf, 0.0)
        tables = []
        for t in reversed(range(counted.shape[1])):
            next_state = np.where(counted[limit_of_row, t], self._next_state, next_state_without_plays)
            forbidden = (next_state == _FORBIDDEN) | self._falls_short | is_padding
            next_values = np.where(forbidden, -np.inf, values[next_state + row_offsets])
            values = (next_values + prices[limit_of_row, t] * plays).max(axis=1)
            finite_values = np.where(values > -np.inf, values, 0)  # Subtracting −∞ from −∞ would give NaN.
            tables.append(AutomatonRound(next_state, next_values - finite_values[:, None]))
        return tables[::-1], float(values[self.offsets].sum())
