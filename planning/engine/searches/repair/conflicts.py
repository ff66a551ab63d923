"""Whether some quotas can be met together; and if not, a small set of them that cannot."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import totals_by
from planning.engine.bounds.time_indexed_lp.lp import TimeIndexedProgram
from planning.engine.bounds.time_indexed_lp.primal_dual import iteration_cost
from planning.engine.searches.depth_first.cycles import CycleSearch
from planning.engine.searches.depth_first.play_rules import deadline_rules
from planning.exact.ilp.cutting_planes import solve_with_cuts
from planning.exact.ilp.formulation import MAX_NONZEROS, count_nonzeros, time_indexed_formulation
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import SearchOptions
from planning.exact.ilp.round_model import initial_round_model
from planning.exact.states.optimum import graph_optimum
from planning.model.certificate import Infeasibility
from planning.model.evaluate import InfeasibleError, replay
from planning.model.rules.history import NEVER
from planning.model.rules.quota_table import QuotaRows
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import average_round
from planning.relaxation.solve import with_relaxation
from planning.runtime.clock import WORK_UNIT_NS

#: To set up a smaller problem and solve its LP: once, and for each arm and each quota.
_TRIAL_NS, _ITEM_NS = 4_000_000, 15_000
#: A program is not built if it would hold more coefficients than this, for each unit of work allowed.
_NONZEROS_PER_WORK = 4e6
#: The work for making a conflict small, and by default for one trial.
_SHRINKING_WORK, _TRIAL_WORK = 1.5, 0.4
#: The steps of the time-indexed LP between two looks at its bound, and the most looks.
_STEPS, _LOOKS = 200, 10
#: A cycle's quotas are tried over this many of their longest window, or more with more work.
_LAPS, _LAP_WORK = 2, 0.25


def feasibility_task(task: Task, quotas: Iterable[int], horizon: int | None) -> Task:
    """The task with just these quotas, in which nothing is earned."""
    instance = task.instance.with_quotas(
        [task.instance.quotas.stated[quota] for quota in quotas]
    ).without_rewards()
    task.clock.count(_TRIAL_NS + _ITEM_NS * (instance.size + len(instance.quotas)))
    return replace(task, instance=instance, horizon=horizon)


def _narrowed(frame: Frame, since: int) -> Frame:
    """Without the lower limits of windows that end before `since`, or the cells that no other one counts."""
    if (quotas := frame.quotas) is None:
        return frame
    kept = (quotas.signs > 0) | (quotas.ends >= since)
    rows, cells, entries = (part[kept[quotas.rows]] for part in quotas[-3:])
    wanted = np.bincount(cells[entries < 0], minlength=frame.free.size).reshape(frame.free.shape) > 0
    fewer = quotas._replace(limits=quotas.limits * kept, rows=rows, cells=cells, entries=entries)
    return frame._replace(free=wanted, quotas=fewer)


def _shut_out(quotas: QuotaRows, cells: int) -> bool:
    """Whether some lower limit has too few cells in which any play is allowed. That needs no solver."""
    helping = np.minimum(quotas.entries, 0) * ~quotas.closed(cells)[quotas.cells]
    return bool(np.any(totals_by(quotas.rows, helping, len(quotas.limits)) > quotas.limits))


def _by_ilp(empty: Task, length: int, work: float, since: int = 0) -> Schedule | bool | None:
    """A horizon or a cycle of this length that meets the quotas; False if there is none; or None."""
    instance, cyclic, rules = empty.instance, empty.horizon is None, initial_round_model(empty.instance)
    hereditary = instance.constraint.hereditary  # Then a play that no lower limit counts is no help.
    arms = instance.quotas.owed if hereditary else np.arange(instance.size)
    nonzeros = count_nonzeros(instance, len(arms), length, arms, cyclic=cyclic)
    if not len(arms) or nonzeros > min(MAX_NONZEROS, _NONZEROS_PER_WORK * work):
        return None
    frame = Frame.whole(instance, length, cyclic=cyclic, arms=arms)
    frame = _narrowed(frame, since) if hereditary else frame
    if frame.quotas and _shut_out(frame.quotas, frame.free.size):
        return False
    build = partial(time_indexed_formulation, frame=frame)
    solved = solve_with_cuts(empty, rules, build, work, aim=SearchOptions(cutoff=-0.5, favour_solutions=True))
    if found := [s for s in solved.schedules if instance.quotas.allows(s, cyclic=cyclic)]:
        return found[-1]
    return False if solved.finished and solved.bound < 0 else None


def _by_lp(task: Task, quotas: tuple[int, ...], horizon: int | None) -> Infeasibility | None:
    bound = average_round(feasibility_task(task, quotas, horizon), lenient=True)[0]
    if bound.value >= tolerances.NEGATIVE_BOUND or not bound.certificate:
        return None
    priced = bound.certificate.quotas  # Only the quotas with a multiplier play a part.
    certificate = replace(bound.certificate, quotas=[own._replace(quota=j) for j, own in enumerate(priced)])
    return Infeasibility(tuple(quotas[own.quota] for own in priced), horizon, certificate)


def _by_search(task: Task, quotas: tuple[int, ...], work: float) -> Infeasibility | Schedule | None:
    """Longest gaps alone are a pinwheel. A schedule that cannot go on for ever may still fit a horizon."""
    empty = feasibility_task(task, quotas, task.horizon)
    if not empty.instance.quotas.is_gap.all() or (rules := deadline_rules(empty)) is None:
        return None
    ages = empty.instance.ages[rules.arms]
    search = CycleSearch(rules, np.where(ages < NEVER, ages, 0))
    search.advance(empty, work)
    if search.exhausted and not task.horizon:
        return Infeasibility(quotas, None)
    found = search.schedule
    with suppress(InfeasibleError):
        if found and len(found) <= (task.horizon or task.max_period or len(found)):
            replay(empty.instance, found, cyclic=not task.horizon)
            return found
    return None


def _by_graph(task: Task, quotas: tuple[int, ...], work: float) -> Infeasibility | Schedule | None:
    """The states decide a small cycle. Where nothing is earned, only a window that falls short costs."""
    if task.horizon or (found := graph_optimum(feasibility_task(task, quotas, None), work)) is None:
        return None
    if found.bound < tolerances.NEGATIVE_BOUND:
        return Infeasibility(quotas, None)
    return found.schedule if len(found.schedule or ()) <= (task.max_period or math.inf) else None


def cycle_meeting(task: Task, period: int, work: float) -> Schedule | bool | None:
    """A cycle of this period that meets all the quotas; False if there is none; or None."""
    return _by_ilp(feasibility_task(task, range(len(task.instance.quotas)), None), period, work)


def _telling(task: Task, quotas: tuple[int, ...], rounds: int | None) -> tuple[int, ...]:
    """Those of the quotas that can be in a conflict within so many rounds."""
    calendar, kept = task.instance.quotas, np.array(quotas, np.int64)
    if rounds and task.horizon:
        kept = kept[calendar.binding_within(rounds, task.horizon)[kept]]
    owed = calendar.arms_of(kept[calendar.lower[kept] > 0])
    if task.instance.constraint.hereditary or not len(owed):
        kept = kept[np.isin(kept, calendar.of_arms(owed)[1])]
    return tuple(kept.tolist())


def try_quotas(
    task: Task, quotas: tuple[int, ...], work: float, near: int | None = None
) -> Infeasibility | Schedule | None:
    """A conflict among these quotas; or a schedule that meets them; or None.

    With `near`, a round of the horizon, only a conflict that has come about by around then is looked for.
    """
    instance, horizon = task.instance, near or task.horizon
    if (own := _telling(task, quotas, horizon)) and (conflict := _by_lp(task, own, horizon)):
        return conflict
    if not quotas:
        return None
    if own and not near and (answer := _by_search(task, own, work) or _by_graph(task, own, work)):
        return answer
    arms = instance.quotas.arms_of(quotas)
    reach = int(max(instance.quotas.window[list(quotas)].max(), instance.min_age[arms].max()))
    # Any stretch of a cycle is a schedule from rest, so what fails over a horizon fails in every cycle.
    rounds = task.horizon or int(reach * (_LAPS + work // _LAP_WORK))
    rounds, since = (min(rounds, near + reach), near - reach) if near else (rounds, 0)
    if rounds > MAX_NONZEROS or not (own := _telling(task, quotas, rounds)):
        return None
    found = _by_ilp(feasibility_task(task, own, rounds), rounds, work, since)
    if found is False:
        return Infeasibility(own, rounds)
    return found if rounds == task.horizon and isinstance(found, Schedule) else None


def any_conflict(task: Task) -> Infeasibility | None:
    """A small conflict among the task's quotas, if one is quickly found."""
    found = try_quotas(task, tuple(range(len(task.instance.quotas))), _TRIAL_WORK)
    return minimal_conflict(task, found) if isinstance(found, Infeasibility) else None


def _with_prices(task: Task, conflict: Infeasibility, work: float) -> Infeasibility:
    """With a certificate in place of the solver's word, if the time-indexed LP has no solution either."""
    empty = feasibility_task(task, conflict.quotas, conflict.horizon)
    nonzeros = count_nonzeros(empty.instance, empty.instance.size, conflict.horizon or 1)
    if (
        conflict.certificate
        or not conflict.horizon
        or _STEPS * _LOOKS * iteration_cost(nonzeros) > work * WORK_UNIT_NS
    ):
        return conflict
    lp = TimeIndexedProgram(empty := with_relaxation(empty), initial_round_model(empty.instance))
    for _ in range(_LOOKS):
        lp.solver.advance(_STEPS, task.clock)
        if (bound := lp.bound(empty)[0]).value < tolerances.NEGATIVE_BOUND:
            return conflict._replace(certificate=bound.certificate)
    return conflict


def minimal_conflict(
    task: Task, conflict: Infeasibility, each: float = _TRIAL_WORK, near: int | None = None
) -> Infeasibility:
    """Drops quotas, many at a time and then singly, while the rest still conflict. A trial gets `each`."""
    stop, size = task.clock.work + _SHRINKING_WORK, len(conflict.quotas)
    while size > 1:
        size, at = min(-(-size // 2), len(conflict.quotas)), 0
        while at < len(conflict.quotas) and task.clock.work < stop and not task.clock.expired:
            found = try_quotas(task, conflict.quotas[:at] + conflict.quotas[at + size :], each, near)
            if isinstance(
                found, Infeasibility
            ):  # The LP may have dropped others too, which were before `at`.
                conflict, at = found, len(set(conflict.quotas[:at]) & set(found.quotas))
            else:
                at += size
    return _with_prices(task, conflict, _SHRINKING_WORK / 2)
