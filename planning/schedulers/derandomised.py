"""Interleaving with offsets fixed one arm at a time, by conditional expectations."""

from dataclasses import replace

import numpy as np

from planning.model.functions import SetFunction, WeightedRank
from planning.model.limits import MAX_PERIOD
from planning.model.method import NO_QUOTAS, Method, Outcome, Task, needs
from planning.model.problems import Problem
from planning.model.result import Guarantee
from planning.schedulers.interleave import interleaved, interleaving_guarantee
from planning.schedulers.playing.rollout import CUT_PERIOD, common_period, cut_length, longest_cycle
from relaxations.extension import exact_extension

_ENUMERATED_ARMS = 13
_MOST_EVALUATIONS = 600_000
#: An evaluation counts once for each so many arms, and at least once.
_ARMS_PER_EVALUATION = 20


def _function(problem: Problem) -> SetFunction | None:
    """The submodular function that a round earns from the arms offered, if there is one."""
    if not problem.additive:
        return problem.function if problem.k == problem.size else None
    if problem.blocks and problem.constraint.matroid:
        return WeightedRank(problem.constraint, problem.solo_values())
    return None


def _refuses(problem: Problem, horizon: int | None) -> str | None:
    if reason := needs(NO_QUOTAS)(problem, horizon):
        return reason
    function = _function(problem)
    if function is None or problem.random:
        return "needs fixed delays, and a matroid or a welfare problem without a constraint"
    if problem.size > _ENUMERATED_ARMS and function.multilinear(np.full(problem.size, 0.5)) is None:
        return f"needs a multilinear extension in closed form, or at most {_ENUMERATED_ARMS} arms"
    lap = common_period(problem.curves().first.tolist(), horizon or MAX_PERIOD)
    if (
        problem.size * (lap or horizon or CUT_PERIOD) * max(1, problem.size / _ARMS_PER_EVALUATION)
        > _MOST_EVALUATIONS
    ):
        return "needs fewer arms or a shorter horizon"
    return None


def derandomised(task: Task) -> Outcome:
    """Earns at least T·F(1/d), the mean of random interleaving, for two evaluations of F per arm and round.

    >>> from planning import Blocking
    >>> sorted(derandomised(Task(Blocking([1, 1, 1], [3, 3, 3]))).schedule)
    [(0,), (1,), (2,)]
    """
    problem, function = task.problem, _function(task.problem)
    assert function
    delays = problem.curves().first
    extension = exact_extension(function, problem.size)
    lap = common_period(delays.tolist(), task.horizon or longest_cycle(task))
    rounds = task.horizon or lap or cut_length(task)
    times = np.arange(1, (lap or rounds) + 1)
    repeats = (rounds - times) // len(times) + 1
    # Rounds that offer the same fixed arms share a point, and so an evaluation.
    points, point_of = (1 / delays)[None], np.zeros(len(times), np.int64)
    offsets = np.zeros(problem.size, np.int64)
    for done, arm in enumerate(np.argsort(delays, kind="stable")):
        task.clock.report(f"fixing offsets: {done} of {problem.size}")
        if task.clock.expired:
            return replace(interleaved(task, delays, offsets), stopped=True)
        points = np.repeat(points, 2, axis=0)
        points[::2, arm], points[1::2, arm] = 0, 1
        gains = np.diff([extension(point) for point in points])[::2]
        options, option_of = np.unique(-times % delays[arm], return_inverse=True)
        offsets[arm] = options[np.bincount(option_of, gains[point_of] * repeats).argmax()]
        kept, point_of = np.unique(
            2 * point_of + ((times + offsets[arm]) % delays[arm] == 0), return_inverse=True
        )
        points = points[kept]
    return interleaved(task, delays, offsets)


def _guarantee(problem: Problem, horizon: int | None) -> Guarantee | None:
    on_average = interleaving_guarantee(problem, horizon)
    return on_average and replace(on_average, in_expectation=False)


DERANDOMISED = Method(
    "derandomised",
    "interleaving with offsets chosen by conditional expectations",
    derandomised,
    _refuses,
    _guarantee,
    "1 − 1/e, or γ_k, for the schedule returned",
    aliases=("derandomized",),
)
