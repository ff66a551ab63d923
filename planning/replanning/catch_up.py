"""Puts off the plays that a history leaves overdue, by as little as a plan needs."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from banditplan_base.errors import InputError
from planning.engine.recipes import improve_schedule
from planning.engine.searches.repair.conflicts import feasibility_task, try_quotas
from planning.model.inputs.names import some_of
from planning.model.limits import checked_horizon
from planning.model.problems import Problem, instance_of, problem_for_horizon
from planning.model.rules.quotas import Quota
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import with_relaxation
from planning.runtime.clock import Clock
from planning.schedulers.priced import priced

#: The work for one test of the quotas, and for bringing single ones forward.
_TRIAL_WORK, _SINGLES_WORK = 0.4, 2.0


def _put_off(task: Task, dues: Mapping[int, int]) -> list[Quota]:
    stated = enumerate(task.instance.quotas.stated)
    return [own.due_by(max(dues[j], own.due or 1)) if j in dues else own for j, own in stated]


def _unpaid(task: Task, dues: Mapping[int, int]) -> Task:
    """With these rounds for the quotas' first plays, and nothing to earn."""
    quotas = _put_off(task, dues)
    return feasibility_task(
        replace(task, instance=task.instance.with_quotas(quotas)), range(len(quotas)), task.horizon
    )


def _quickly_met(task: Task) -> bool:
    """Whether a schedule is found, by an index rule or else in one trial."""
    calendar, schedule = task.instance.quotas, priced(with_relaxation(task)).schedule
    if schedule and calendar.allows(schedule, cyclic=False):
        return True
    return isinstance(try_quotas(task, tuple(range(len(calendar))), _TRIAL_WORK), Schedule)


def _soonest(task: Task, dues: dict[int, int], quotas: list[int]) -> dict[int, int]:
    """With these quotas brought forward to one round, by bisection."""
    low, high = 1, dues[quotas[0]]
    while low < high and not task.clock.expired:
        middle = (low + high) // 2
        if _quickly_met(_unpaid(task, dues | dict.fromkeys(quotas, middle))):
            high = middle
        else:
            low = middle + 1
    return dues | dict.fromkeys(quotas, high)


def postpone_overdue(
    problem: Problem, horizon: int | None, clock: Clock | None = None
) -> tuple[Problem, tuple[str, ...]]:
    """The problem with a `due` round on the quotas that need one, and a note that names them.

    The last of them is served as soon as can be, and then each in turn, the longest overdue first. Quotas
    that are not yet overdue are put off only if nothing else helps.
    """
    if (horizon := checked_horizon(horizon)) is None:
        raise InputError("--catch-up is for the rounds after a history; give a horizon (--horizon)")
    task = Task(instance_of(problem_for_horizon(problem, horizon)), horizon, clock=clock or Clock())
    calendar = task.instance.quotas
    behind = calendar.recurs & (calendar.origin < 0)
    if not behind.any() or improve_schedule(_unpaid(task, {})).is_feasible:
        return problem, ()
    ages = task.instance.ages
    for chosen in (calendar.overdue, behind):
        late = sorted(
            np.flatnonzero(chosen).tolist(),
            key=lambda j: calendar.window[j] - ages[calendar.arms_of(j)].min(),
        )
        if late and improve_schedule(_unpaid(task, dues := dict.fromkeys(late, horizon + 1))).is_feasible:
            break
    else:
        return problem, ("--catch-up does not help, as no plan was found even with nothing overdue",)
    dues, stop = _soonest(task, dues, late), task.clock.work + _SINGLES_WORK
    for quota in late:
        if task.clock.work < stop and not task.clock.expired:
            dues = _soonest(task, dues, [quota])
    dues = {j: due for j, due in dues.items() if due > max(1, calendar.origin[j] + calendar.window[j])}
    listed = [f"{calendar.label(j, problem.names)} until round {due}" for j, due in dues.items()]
    said = (f"to catch up, these are put off: {some_of(listed, 5)}",) if listed else ()
    return problem.replace(quotas=_put_off(task, dues)), said
