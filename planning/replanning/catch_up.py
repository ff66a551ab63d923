"""Implements `--catch-up`, which postpones the plays that a history leaves overdue until a plan is possible.

A quota with a minimum asks for plays in every window of so many rounds, and its first windows reach back into
the *history*, the plays before round 1. If the history has fallen behind, no plan may be able to meet those
windows. Giving the quota a *due round* waives the minimum of every window that ends before that round. This
module looks for early due rounds that allow a plan, by bisection.

A quota is *overdue* if the history's last window already falls short of its minimum. Quotas go by their index
in the problem. Work is counted in units of about a second.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Bools
from banditplan_base.errors import InputError
from banditplan_base.flags import with_python_names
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

#: The units of work for the solvers that test one choice of due rounds in a bisection.
_TRIAL_WORK = 0.4
#: The units of work for bringing the quotas forward one at a time, all together.
_ONE_BY_ONE_WORK = 2.0
#: The note to the user names at most this many quotas.
_MAX_NAMED_QUOTAS = 5


def _postponed_quotas(task: Task, due_rounds: Mapping[int, int]) -> list[Quota]:
    """All the task's quotas, with these due rounds. A quota that is already due later stays so."""
    quotas = list(task.instance.quotas.stated)
    for index, due_round in due_rounds.items():
        quota = quotas[index]
        quotas[index] = quota.due_by(max(due_round, quota.due or 1))
    return quotas


def _postponed_task(task: Task, due_rounds: Mapping[int, int]) -> Task:
    """The task with these due rounds and no rewards, so that only feasibility is in question."""
    quotas = _postponed_quotas(task, due_rounds)
    postponed = replace(task, instance=task.instance.with_quotas(quotas))
    return feasibility_task(postponed, range(len(quotas)), task.horizon)


def _engine_finds_plan(task: Task, due_rounds: Mapping[int, int]) -> bool:
    """Whether the full engine finds a schedule that meets the quotas with these due rounds."""
    return improve_schedule(_postponed_task(task, due_rounds)).is_feasible


def _quick_test_finds_plan(task: Task, due_rounds: Mapping[int, int]) -> bool:
    """Whether the `priced` scheduler, or else a short run of the exact solvers, finds such a schedule."""
    postponed = _postponed_task(task, due_rounds)
    quotas = postponed.instance.quotas
    schedule = priced(with_relaxation(postponed)).schedule
    if schedule and quotas.allows(schedule, cyclic=False):
        return True
    return isinstance(try_quotas(postponed, tuple(range(len(quotas))), _TRIAL_WORK), Schedule)


def _most_overdue_first(task: Task, is_selected: Bools) -> list[int]:
    """The selected quotas, sorted by their window less the rounds since one of their arms was played."""
    table = task.instance.quotas
    ages = task.instance.ages
    return sorted(
        np.flatnonzero(is_selected).tolist(),
        key=lambda quota: table.window[quota] - ages[table.arms_of(quota)].min(),
    )


def _bring_forward(task: Task, due_rounds: dict[int, int], quotas: list[int]) -> dict[int, int]:
    """Bisect for the earliest round at which these quotas can all be due, and return the new due rounds.

    The quotas must share one round in `due_rounds`, and a plan must be known to exist for it.
    """
    low = 1
    high = due_rounds[quotas[0]]
    while low < high and not task.clock.expired:
        middle = (low + high) // 2
        if _quick_test_finds_plan(task, due_rounds | dict.fromkeys(quotas, middle)):
            high = middle
        else:
            low = middle + 1
    return due_rounds | dict.fromkeys(quotas, high)


def postpone_overdue(
    problem: Problem, horizon: int | None, clock: Clock | None = None
) -> tuple[Problem, tuple[str, ...]]:
    """The problem with a `due` round on the quotas that need one, and a note that names them.

    First the latest due round is made as early as possible. Then each quota is brought forward in turn, the
    most overdue first. Quotas that are not yet overdue are put off only if nothing else helps.
    """
    horizon = checked_horizon(horizon)
    if horizon is None:
        raise InputError("--catch-up is for the rounds after a history; give a horizon (--horizon)")
    task = Task(instance_of(problem_for_horizon(problem, horizon)), horizon, clock=clock or Clock())
    table = task.instance.quotas
    # A quota's `origin` is the time at which its first window with a minimum starts. Round 1 is time 0.
    reaches_into_history = table.has_window_minimum & (table.origin < 0)
    if not reaches_into_history.any() or _engine_finds_plan(task, {}):
        return problem, ()

    # Find some quotas that allow a plan if they are put off beyond the horizon.
    for is_selected in (table.overdue, reaches_into_history):
        late_quotas = _most_overdue_first(task, is_selected)
        due_rounds = dict.fromkeys(late_quotas, horizon + 1)
        if late_quotas and _engine_finds_plan(task, due_rounds):
            break
    else:
        return problem, (
            with_python_names("--catch-up does not help, as no plan was found even with nothing overdue"),
        )

    due_rounds = _bring_forward(task, due_rounds, late_quotas)
    stop_at = task.clock.work + _ONE_BY_ONE_WORK
    for quota in late_quotas:
        if task.clock.work < stop_at and not task.clock.expired:
            due_rounds = _bring_forward(task, due_rounds, [quota])

    # A due round waives nothing unless it comes after the end of the quota's first window.
    first_window_ends = np.maximum(1, table.origin + table.window)
    due_rounds = {quota: due for quota, due in due_rounds.items() if due > first_window_ends[quota]}
    labels = [f"{table.label(quota, problem.names)} until round {due}" for quota, due in due_rounds.items()]
    notes = (f"to catch up, these are put off: {some_of(labels, _MAX_NAMED_QUOTAS)}",) if labels else ()
    return problem.replace(quotas=_postponed_quotas(task, due_rounds)), notes
