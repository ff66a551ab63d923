"""What a history and quotas change for every built-in method."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from planning.methods.engine.loop import Recipe, run
from planning.methods.engine.shares import Line
from planning.methods.steps.feasibility import Feasibility
from planning.methods.steps.neighbourhoods import Neighbourhoods
from planning.model.method import Method, Outcome, Task
from planning.model.problems import Problem
from planning.model.result import Guarantee
from planning.search.neighbourhoods import shapes

#: The work for mending a method's schedule, and for filling the holes that this leaves.
_MENDING_WORK, _FILLING_WORK = 2.0, 0.15
_MENDED = "the method's own schedule fell short of a quota, so it was mended by the neighbourhood search"


def _meeting_quotas(method: Callable[[Task], Outcome], task: Task) -> Outcome:
    outcome = method(task)
    attempt = outcome.schedule
    if not (task.problem.quotas and attempt) or task.problem._calendar.allows(
        attempt, cyclic=not task.horizon
    ):
        return outcome
    opening = (
        Line(partial(Feasibility, attempt), _MENDING_WORK),
        Line(partial(Neighbourhoods, shapes.window), _FILLING_WORK),
    )
    best = run(replace(task, effort=1.0), Recipe(opening, (), 0))
    notes = (*outcome.notes, _MENDED) if best.planned else ()
    return replace(outcome, schedule=best.top.answer.schedule, conflict=best.conflict, notes=notes)


def _unless_lapsed(method: Method, problem: Problem, horizon: int | None) -> Guarantee | None:
    return None if problem.quotas or (horizon and problem._history) else method.guarantee(problem, horizon)


def with_calendar(method: Method) -> Method:
    """The method, with a schedule that falls short mended or withheld, and no guarantee that has lapsed."""
    return replace(
        method, run=partial(_meeting_quotas, method.run), guarantee=partial(_unless_lapsed, method)
    )
