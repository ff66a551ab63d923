"""The note that names `--fill`, where a plan has room to spare and a full one exists."""

import numpy as np

from planning.engine.recipes import improve_schedule
from planning.engine.searches.repair.conflicts import feasibility_task
from planning.methods.request import Request
from planning.model.problems import instance_of
from planning.model.result import Result
from planning.runtime.clock import Clock

#: In arms × rounds: a larger problem is not searched for a note's sake.
_MOST_CELLS = 50_000
#: The share of the engine's usual work for that search.
_EFFORT = 0.1


def fill_notes(result: Result, seconds: float | None) -> list[str]:
    """`seconds` is what is left of any time limit."""
    problem, horizon, rounds, k = result.problem, result.horizon, result.rounds, result.problem.k
    if not (horizon and rounds and k and problem.additive) or problem.random or result.interrupted:
        return []
    short, most = int(np.sum(np.diff(rounds.starts) < k)), np.sum(-(-horizon // instance_of(problem).min_age))
    if not short or most < k * horizon or problem.size * horizon > _MOST_CELLS or (seconds or 1) < 0.1:
        return []
    task = Request.of(problem.replace(fill=True), horizon, clock=Clock(seconds), effort=_EFFORT)
    with task.clock.running():
        if not improve_schedule(
            feasibility_task(task, range(len(task.instance.quotas)), horizon)
        ).is_feasible:
            return []
    lack = "empty" if k == 1 else f"short of {k} plays"
    said = f"{short:,} of the {horizon:,} rounds {'is' if short == 1 else 'are'} {lack}"
    return [f"{said}; --fill gives a plan in which none is, though it may earn less"]
