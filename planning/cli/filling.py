"""Suggests `--fill`, which asks for k plays in every round, when a plan has fewer in some rounds.

The suggestion is made only if a short search finds a schedule that fills every round.
"""

import numpy as np

from planning.engine.recipes import improve_schedule
from planning.engine.searches.repair.conflicts import feasibility_task
from planning.methods.request import Request
from planning.model.problems import Problem, instance_of
from planning.model.result import Result
from planning.runtime.clock import Clock

#: The search is skipped if arms × rounds is above this.
_MOST_ARM_ROUNDS = 50_000
#: It is also skipped if fewer seconds than this are left of the time limit.
_LEAST_SECONDS = 0.1
#: The search gets this share of the engine's usual work.
_EFFORT = 0.1


def _can_be_filled(problem: Problem, horizon: int, seconds_left: float | None) -> bool:
    """Whether a short search, which ignores the rewards, finds a schedule with k plays in every round."""
    request = Request.of(problem.replace(fill=True), horizon, clock=Clock(seconds_left), effort=_EFFORT)
    with request.clock.running():
        all_quotas = range(len(request.instance.quotas))
        return improve_schedule(feasibility_task(request, all_quotas, horizon)).is_feasible


def fill_notes(result: Result, seconds_left: float | None) -> list[str]:
    """The note that suggests `--fill`, if it applies. `seconds_left` is None if there is no time limit."""
    problem = result.problem
    horizon = result.horizon
    schedule = result.rounds  # This is a `Schedule`, or None if the result has none.
    k = problem.k
    if not (horizon and schedule and k and problem.additive) or problem.random or result.interrupted:
        return []
    plays_per_round = np.diff(schedule.starts)
    short_rounds = int(np.sum(plays_per_round < k))
    delays = instance_of(problem).min_age
    most_plays = np.sum((horizon + delays - 1) // delays)  # An arm has at most ⌈horizon / delay⌉ plays.
    if not short_rounds or most_plays < k * horizon:
        return []
    out_of_time = seconds_left is not None and seconds_left < _LEAST_SECONDS
    if out_of_time or problem.size * horizon > _MOST_ARM_ROUNDS:
        return []
    if not _can_be_filled(problem, horizon, seconds_left):
        return []
    lack = "empty" if k == 1 else f"short of {k} plays"
    finding = f"{short_rounds:,} of the {horizon:,} rounds {'is' if short_rounds == 1 else 'are'} {lack}"
    return [f"{finding}; --fill gives a plan in which none is, though it may earn less"]
