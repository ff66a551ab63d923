"""Rests that a group of arms shares: the quotas of at most one play in a window, as the beam follows them.

A member holds the time at which each rest ends, after those of its arms.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base.arrays import Floats, Ints
from banditplan_base.jit import inlined
from planning.engine.lp_solution import TimeIndexedSolution
from planning.engine.searches.beam.children import Parent
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import constant_multipliers
from planning.relaxation.solve import solve_relaxation
from planning.runtime.stream import hash_keys

#: Delays and windows are cut to so many rounds, as the beam keeps its rounds in 32 bits.
LONGEST_REST = 1 << 30


class Rests(NamedTuple):
    """The arm at position j shares the rests `shared[starts[j]:starts[j + 1]]`."""

    starts: Ints
    shared: Ints
    #: By rest: its length, when it ends after the history, the worth of a round of it, and its hash.
    lengths: Ints
    ends: Ints
    rates: Floats
    keys: Ints
    #: If rounds differ in worth: by rest, the worth of all rounds before each. Else it has no columns.
    worth: Floats
    #: Room for the best candidate of each.
    leaders: Ints


def rests_of(task: Task, arms: Ints, cells: TimeIndexedSolution | None = None) -> Rests:
    """A rest's worth comes from the time-indexed LP's `cells`, or else from its steady price."""
    calendar = task.instance.quotas
    places, quotas = calendar.of_arms(arms)
    used, shared = np.unique(quotas, return_inverse=True)
    ends, (past, times) = np.zeros_like(calendar.window), calendar.past
    prices = constant_multipliers(task.instance, solve_relaxation(task).charges)
    np.maximum.at(ends, past, times + calendar.window[past])
    lengths = np.minimum(calendar.window[used], LONGEST_REST)
    keys = hash_keys(len(arms) + len(used))[len(arms) :]
    starts = np.searchsorted(places, np.arange(len(arms) + 1))
    worth = np.zeros((len(calendar), (task.horizon or 0) + 1 if cells else 0))
    for quota, end, price in cells.charges.multipliers if cells else ():
        worth[quota, end] = price
    return Rests(
        starts,
        shared,
        lengths,
        np.minimum(ends[used], LONGEST_REST),
        prices[used] / lengths,
        keys,
        worth[used].cumsum(axis=1),
        used,
    )


@inlined
def _cost(rests: Rests, rest: int, t: int, end: int) -> float:
    """The worth of a rest's rounds after t and before `end`."""
    if rests.worth.shape[1]:
        return float(rests.worth[rest, max(end, t + 1)] - rests.worth[rest, t + 1])
    return float(rests.rates[rest] * max(0, end - t - 1))


@inlined
def resting(rests: Rests, ready: NDArray[np.int32], member: int, t: int, rounds: int) -> tuple[float, int]:
    """What a member's rests are still to cost after this round, and their hash."""
    cost, state = 0.0, 0
    for rest in range(len(rests.lengths)):
        end = ready[member, len(rests.starts) - 1 + rest]
        if end > t + 1:
            cost = cost + _cost(rests, rest, t, min(end, rounds))
            state = state + rests.keys[rest] * (end - t - 1)
    return cost, state


@inlined
def share_rests(
    rests: Rests, ready: NDArray[np.int32], member: int, arm: int, t: int, rounds: int
) -> tuple[float, int]:
    """The cost and the hash of the rests that a play would begin. The cost is infinite if one is not over."""
    cost, state = 0.0, 0
    for at in range(rests.starts[arm], rests.starts[arm + 1]):
        rest = rests.shared[at]
        if ready[member, len(rests.starts) - 1 + rest] > t:
            cost = np.inf
        cost += _cost(rests, rest, t, min(t + rests.lengths[rest], rounds))
        state += rests.keys[rest] * (rests.lengths[rest] - 1)
    return cost, state


@inlined
def keep_one_each(rests: Rests, free: Parent, count: int) -> int:
    """Of the candidates that share a rest, just the best stays, so that any set of them may be played."""
    for rest in range(len(rests.leaders)):
        rests.leaders[rest] = -1
    for j in range(count):
        for at in range(rests.starts[free.arms[j]], rests.starts[free.arms[j] + 1]):
            leader = rests.leaders[rests.shared[at]]
            if leader < 0 or free.ranks[j] > free.ranks[leader]:
                rests.leaders[rests.shared[at]] = j
    kept = 0
    for j in range(count):
        leads = True
        for at in range(rests.starts[free.arms[j]], rests.starts[free.arms[j] + 1]):
            leads &= rests.leaders[rests.shared[at]] == j
        free.arms[kept], free.ranks[kept], free.gains[kept] = free.arms[j], free.ranks[j], free.gains[j]
        free.hashes[kept], free.names[kept] = free.hashes[j], free.names[j]
        kept += leads
    return kept


@inlined
def rest_after(rests: Rests, ready: NDArray[np.int32], member: int, arm: int, t: int) -> None:
    for at in range(rests.starts[arm], rests.starts[arm + 1]):
        ready[member, len(rests.starts) - 1 + rests.shared[at]] = t + rests.lengths[rests.shared[at]]
