"""Shares the plays of a horizon evenly among identical arms."""

import numpy as np

from planning.model.evaluate import InfeasibleError, evaluate, gaps
from planning.model.order import arm_keys, is_built_in
from planning.model.problems import Problem
from planning.model.result import below
from planning.model.schedule import Schedule
from relaxations.arrays import Bools, Ints, totals_by

#: How often the kinds that break a quota are put back, before it is given up.
_TRIES = 5
_ROUNDING = 1e-13


def _kinds(problem: Problem) -> tuple[Ints, Ints]:
    """The arms with identical ones together, the longest rested first; and each arm's kind."""
    keys = np.array(arm_keys(problem))
    order = np.lexsort((-problem._ages, *keys[::-1]))
    kinds = np.empty(problem.size, np.int64)
    kinds[order] = np.append(0, np.cumsum(np.any(keys[:, order[1:]] != keys[:, order[:-1]], axis=0)))
    return order, kinds


def _earned(problem: Problem, schedule: Schedule, kinds: Ints) -> np.ndarray:
    curves, arms = problem.curves(), schedule.arms
    slots = np.minimum(gaps(schedule, cyclic=False, ages=curves.start), curves.cap[arms]) - curves.first[arms]
    return totals_by(kinds[arms], curves.pay[arms, np.maximum(slots, 0)], int(kinds.max()) + 1)


def evened(problem: Problem, schedule: Schedule) -> Schedule:
    """The plays of each kind go to its arms in turn, wherever that loses nothing and breaks no quota."""
    values = problem.solo_values()
    if not is_built_in(problem) or len(np.unique(values)) == problem.size:
        return schedule
    (order, kinds), times = _kinds(problem), schedule.times
    sizes, played = np.bincount(kinds), kinds[schedule.arms]
    by_kind, turns = np.argsort(played, kind="stable"), np.empty_like(played)
    turns[by_kind] = np.arange(len(played)) - np.searchsorted(played[by_kind], played[by_kind])
    dealt = order[(np.cumsum(sizes) - sizes)[played] + turns % sizes[played]]

    def mixed(moved: Bools) -> Schedule:
        return Schedule(len(schedule), times, np.where(moved[played], dealt, schedule.arms))

    before, calendar = _earned(problem, schedule, kinds), problem._calendar
    moved = _earned(problem, mixed(sizes > 1), kinds) >= before - _ROUNDING * np.abs(before)
    for _ in range(_TRIES if problem.quotas else 0):
        broken = calendar.broken(mixed(moved), cyclic=False)[0].quotas
        moved[kinds[calendar.members[np.isin(calendar.owners, broken)]]] = False
    try:
        loses = below(evaluate(problem, mixed(moved)), evaluate(problem, schedule), 10 * _ROUNDING)
    except InfeasibleError:
        return schedule
    return schedule if loses else mixed(moved)
