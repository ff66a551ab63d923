"""Whether some quotas can be met together; and if not, a small set of them that cannot."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from planning.bounds.quotas import quota_lp
from planning.bounds.time_indexed import TimeIndexedLp
from planning.ilp.first_order import step_cost
from planning.ilp.formulation import MAX_NONZEROS, count_nonzeros, time_indexed, whole_nonzeros
from planning.ilp.frame import Frame
from planning.ilp.highs import Aim
from planning.ilp.rules import rules_of
from planning.ilp.solving import solve
from planning.model.method import Task
from planning.model.result import Conflict
from planning.model.schedule import Schedule
from planning.runtime.clock import SECOND

#: Where nothing is earned, a bound under this is no rounding.
_NEGATIVE = -1e-7
#: To set up a smaller problem and solve its LP: once, and for each arm and each quota.
_TRIAL_NS, _ITEM_NS = 4_000_000, 15_000
#: A program is not built if it would hold more coefficients than this, for each unit of work allowed.
_NONZEROS_PER_WORK = 4e6
#: The steps of the time-indexed LP between two looks at its bound, and the most looks.
_STEPS, _LOOKS = 200, 10
#: A cycle's quotas are tried over this many of their longest window, or more with more work.
_LAPS, _LAP_WORK = 2, 0.25


def _bare(task: Task, quotas: Iterable[int], horizon: int | None) -> Task:
    """The task with just these quotas, in which nothing is earned."""
    problem = task.problem._bare(quotas)
    task.clock.count(_TRIAL_NS + _ITEM_NS * (problem.size + len(problem.quotas)))
    return replace(task, problem=problem, horizon=horizon, cache={})


def _by_ilp(bare: Task, length: int, work: float) -> Schedule | bool | None:
    """A horizon or a cycle of this length that meets the quotas; False if there is none; or None."""
    problem, cyclic, rules = bare.problem, bare.horizon is None, rules_of(bare)
    arms = problem._calendar.owed if problem.constraint.hereditary else np.arange(problem.size)
    nonzeros = count_nonzeros(problem.curves().take(arms), len(arms), length)
    nonzeros += problem._calendar.nonzeros(length, arms, cyclic=cyclic)
    if not len(arms) or nonzeros > min(MAX_NONZEROS, _NONZEROS_PER_WORK * work):
        return None
    frame = Frame.whole(problem, length, cyclic=cyclic, arms=arms)
    if frame.quotas and problem.constraint.hereditary:  # A play that no least counts is no help.
        wanted = np.bincount(frame.quotas.cells[frame.quotas.entries < 0], minlength=frame.free.size)
        frame = frame._replace(free=wanted.reshape(frame.free.shape) > 0)
    build = partial(time_indexed, frame=frame)
    solved = solve(bare, rules, build, work, aim=Aim(floor=-0.5, hasty=True))
    if found := [s for s in solved.schedules if problem._calendar.allows(s, cyclic=cyclic)]:
        return found[-1]
    return False if solved.finished and solved.bound < 0 else None


def cycle_meeting(task: Task, period: int, work: float) -> Schedule | bool | None:
    """A cycle of this period that meets all the quotas; False if there is none; or None."""
    return _by_ilp(_bare(task, range(len(task.problem.quotas)), None), period, work)


def trial(task: Task, quotas: tuple[int, ...], work: float) -> Conflict | Schedule | None:
    """A conflict among these quotas; or a schedule that meets them, if there is a horizon; or None."""
    bare = _bare(task, quotas, task.horizon)
    if not bare.problem._calendar.least.any():
        return None
    if (bound := quota_lp(bare, lenient=True)[0]).value < _NEGATIVE and bound.certificate:
        # Only the quotas with a price play a part.
        entries = bound.certificate["quotas"]
        certificate = bound.certificate | {"quotas": [own | {"quota": j} for j, own in enumerate(entries)]}
        return Conflict(tuple(quotas[own["quota"]] for own in entries), task.horizon, certificate)
    # Any stretch of a cycle is a schedule from rest, so what fails over a horizon fails in every cycle.
    rounds = task.horizon or int(bare.problem._calendar.window.max() * (_LAPS + work // _LAP_WORK))
    found = _by_ilp(replace(bare, horizon=rounds), rounds, work) if rounds <= MAX_NONZEROS else None
    if found is False:
        return Conflict(quotas, rounds)
    return found if task.horizon and isinstance(found, Schedule) else None


def _with_prices(task: Task, conflict: Conflict, work: float) -> Conflict:
    """With a certificate in place of the solver's word, if the time-indexed LP has no solution either."""
    bare = _bare(task, conflict.quotas, conflict.horizon)
    nonzeros = whole_nonzeros(bare.problem, bare.problem.size, conflict.horizon or 1)
    if conflict.certificate or _STEPS * _LOOKS * step_cost(nonzeros) > work * SECOND:
        return conflict
    lp = TimeIndexedLp(bare, rules_of(bare))
    for _ in range(_LOOKS):
        lp.solver.advance(_STEPS, task.clock)
        if (bound := lp.bound(bare)[0]).value < _NEGATIVE:
            return replace(conflict, certificate=bound.certificate)
    return conflict


def smallest(task: Task, conflict: Conflict, work: float, each: float) -> Conflict:
    """Drops quotas, many at a time and then singly, while the rest still conflict. A trial gets `each`."""
    stop, size = task.clock.work + work, len(conflict.quotas)
    while size > 1:
        size, at = min(-(-size // 2), len(conflict.quotas)), 0
        while at < len(conflict.quotas) and task.clock.work < stop and not task.clock.expired:
            found = trial(task, conflict.quotas[:at] + conflict.quotas[at + size :], each)
            if isinstance(found, Conflict):  # The LP may have dropped others too, which were before `at`.
                conflict, at = found, len(set(conflict.quotas[:at]) & set(found.quotas))
            else:
                at += size
    return _with_prices(task, conflict, work / 2)
