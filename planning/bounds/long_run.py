"""What the long run says about a long horizon."""

from dataclasses import replace
from typing import Any

from planning.bounds.relaxation import relax
from planning.model.method import Task

#: A horizon is long past this many rounds, and this many of the longest delay.
_LONG_ROUNDS, _LONG_DELAYS = 500, 50


def is_long(task: Task) -> bool:
    """Whether the horizon is so long that the long run says most about it."""
    problem, longest = task.problem, int(task.problem.curves().cap.max())
    steady = not (problem.random or problem.quotas)
    return steady and (task.horizon or 0) > max(_LONG_ROUNDS, _LONG_DELAYS * longest)


def from_long_run(task: Task, rate: float) -> float:
    """A bound on the horizon from one on the long run: enough idle rounds close any schedule into a cycle."""
    curves = task.problem.curves()
    early = (curves.pay.max(axis=1) - curves.pay[:, -1])[curves.start < curves.cap].sum()
    return float(rate * ((task.horizon or 0) + int(curves.cap.max()) - 1) + early)


def over_horizon(task: Task, certificate: dict[str, Any]) -> dict[str, Any]:
    """A certificate for the long run, as one for the task's horizon."""
    return certificate | {"long_run": True, "bound": from_long_run(task, certificate["bound"])}


def as_long_run(task: Task, max_period: int | None = None) -> Task:
    """The task without its horizon. From rest, the horizon's relaxation bounds the long run too."""
    if task.problem._history:
        return replace(task, horizon=None, max_period=max_period, cache=task.cache.setdefault("long run", {}))
    lp = relax(task)
    rate = replace(lp, value=lp.value / (task.horizon or 1), horizon=None, certificate=None)
    return replace(task, horizon=None, max_period=max_period, cache={("relaxation", None): rate})
