"""Each limit of a quota as a finite automaton, listed from the quota's definition.

A quota sets an upper or a lower limit, or both, on the plays of some arms: in every window of consecutive
rounds, or in total. An automaton reads how many of those arms each round plays. Its state is what must be
remembered to test the limit: the ages of the latest plays in the window, or the count so far. A group of arms
that is solved exactly carries these states beside its arms' ages (see `states.py`).
"""

from collections.abc import Callable, Container, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from planning.model.problems import Problem
from planning.proofs.trusted.numbers import OutOfReachError
from planning.proofs.trusted.quotas import QuotaCounts

#: The most entries in an automaton's table of transitions.
_MAX_TRANSITIONS = 100_000
#: The most plays whose ages one state may hold.
_MAX_REMEMBERED_PLAYS = 100

#: Maps a state and a round's plays to the next state, and to the count that is compared with the limit.
Transition = Callable[[Any, int], tuple[Any, int]]


class QuotaAutomaton(NamedTuple):
    """One limit of a quota. It begins in state 0."""

    #: The quota's position in the group's list of quotas.
    quota: int
    is_upper: bool
    #: For each of the group's arms, 1 if its plays count, and else 0.
    members: NDArray[np.int64]
    #: The rounds in which plays count, from 1, or None for all.
    rounds: Container[int] | None
    #: By state and plays: the next state, or −1 if the plays pass an upper limit.
    next_state: NDArray[np.int64]
    #: By state and plays: whether the window that ends in this round is below a lower limit.
    window_short: NDArray[np.bool_]
    #: By state: whether the total is below a lower limit if the horizon ends there.
    short_at_end: NDArray[np.bool_]


def _window_transition(
    window: int, limit: int, ages: tuple[int, ...], plays: int
) -> tuple[tuple[int, ...], int]:
    """The state is the ages, in rounds, of the latest `limit` plays that are still in the window."""
    if len(ages) > _MAX_REMEMBERED_PLAYS:
        raise OutOfReachError
    latest = sorted((0,) * plays + ages)[:limit]
    return tuple(age + 1 for age in latest if age + 1 < window), len(ages) + plays


def _total_transition(limit: int, count: int, plays: int) -> tuple[int, int]:
    """The state is the number of plays so far, up to the limit."""
    return min(count + plays, limit), count + plays


def _tabulate(
    transition: Transition, start: Any, max_plays: int, upper_limit: int | None, horizon: int | None
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Number the states breadth first. Returns the next state and the count, each by state and plays."""
    state_numbers = {start: 0}
    queue = [(start, 0)]  # Each state comes with the fewest rounds in which it is reached.
    entries = []
    for state, rounds in queue:
        for plays in range(max_plays + 1):
            successor, count = transition(state, plays)
            # The history may already be past the limit. That allows no more plays, but is no violation.
            forbidden = upper_limit is not None and plays > 0 and count > upper_limit
            if forbidden or rounds == horizon:  # No round follows the horizon, so it needs no new state.
                successor = state
            if successor not in state_numbers:
                state_numbers[successor] = len(queue)
                queue.append((successor, rounds + 1))
            entries.append((-1 if forbidden else state_numbers[successor], count))
        if len(entries) > _MAX_TRANSITIONS:
            raise OutOfReachError
    next_state, counts = np.array(entries, np.int64).T.reshape(2, len(queue), max_plays + 1)
    return next_state, counts


def quota_automata(
    problem: Problem, horizon: int | None, arms: list[int], quotas: list[int]
) -> Iterator[QuotaAutomaton]:
    """An automaton for each limit of these quotas that binds a group of these arms.

    An upper limit holds for any subset of a quota's arms. A lower one holds only if the group has them all.
    """
    history = problem.history if horizon and quotas else {}
    for position, quota in enumerate(problem.quotas[j] for j in quotas):
        members = np.isin(arms, quota.arms).astype(np.int64)
        window = quota.window
        quota_counts = QuotaCounts(problem, history, quota, horizon or 1)
        max_plays = int(min(members.sum(), problem.k or len(arms)))
        has_all_arms = members.sum() == len(quota.arms)
        lower_limit = quota.at_least if has_all_arms and quota.at_least else None
        for is_upper, limit in ((True, quota.at_most), (False, lower_limit)):
            if limit is None:
                continue
            transition: Transition = partial(_total_transition, limit)
            start: Any = 0
            if window:
                fictitious_plays = []
                if horizon and not is_upper:
                    # Windows that start before `first_binding_start` need not meet the limit. Fictitious
                    # plays in the round before it fill all those windows, and count in no other.
                    copies = min(limit, _MAX_REMEMBERED_PLAYS + 1)
                    fictitious_plays = [quota_counts.first_binding_start - 1] * copies
                ages = sorted(1 - t for t in quota_counts.past_plays + fictitious_plays)[:limit]
                transition = partial(_window_transition, window, limit)
                start = tuple(age for age in ages if age < window)
            next_state, counts = _tabulate(transition, start, max_plays, limit if is_upper else None, horizon)
            below_lower_limit = (counts < limit) & (not is_upper)
            rounds = None if quota.rounds is None else set(quota.rounds)
            # A window is tested in every round, and a total only at the end.
            window_short = below_lower_limit & bool(window)
            short_at_end = below_lower_limit[:, 0] & (not window)
            yield QuotaAutomaton(position, is_upper, members, rounds, next_state, window_short, short_at_end)
