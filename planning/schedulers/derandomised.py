"""Interleaving with offsets fixed one arm at a time, by conditional expectations."""

from dataclasses import replace

import numpy as np

from planning.model.features import CONSTRAINT, HISTORY, WELFARE, Need
from planning.model.functions import SetFunction, WeightedRank
from planning.model.instance import Instance
from planning.model.limits import MAX_PERIOD
from planning.model.result import Guarantee
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.interleave import interleaved, interleaving_guarantee
from planning.schedulers.playing.rollout import CUT_PERIOD, common_period, cut_length, longest_cycle
from relaxations.extension import exact_extension

#: Without a closed form, the extension takes a table of all 2ⁿ sets, of up to so many arms.
_ENUMERATED_ARMS = 13
#: The most arms × rounds for which the method is offered, as each evaluates the extension.
_MOST_EVALUATIONS = 600_000
#: An evaluation counts once for each so many arms, and at least once.
_ARMS_PER_EVALUATION = 20


def _function(instance: Instance) -> SetFunction | None:
    """The submodular function that a round earns from the arms offered, if there is one."""
    if not instance.additive:
        return instance.function if instance.k == instance.size else None
    return WeightedRank(instance.constraint, instance.best_payoffs) if instance.constraint.matroid else None


def _has_extension(instance: Instance, _: int | None) -> bool:
    function, point = _function(instance), np.full(instance.size, 0.5)
    return instance.size <= _ENUMERATED_ARMS or bool(function and function.multilinear(point) is not None)


def _is_quick(instance: Instance, horizon: int | None) -> bool:
    rounds = common_period(instance.min_age.tolist(), horizon or MAX_PERIOD) or horizon or CUT_PERIOD
    return instance.size * rounds * max(1, instance.size / _ARMS_PER_EVALUATION) <= _MOST_EVALUATIONS


def derandomised(task: Task) -> Outcome:
    """Earns at least T·F(1/d), the mean of random interleaving, for two evaluations of F per arm and round.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([1, 1, 1], [3, 3, 3]), method="derandomised").value
    1.0
    """
    instance, function = task.instance, _function(task.instance)
    assert function
    delays = instance.min_age
    extension = exact_extension(function, instance.size)
    lap = common_period(delays.tolist(), task.horizon or longest_cycle(task))
    rounds = task.horizon or lap or cut_length(task)
    times = np.arange(1, (lap or rounds) + 1)
    repeats = (rounds - times) // len(times) + 1
    # Rounds that offer the same fixed arms share a point, and so an evaluation.
    points, point_of = (1 / delays)[None], np.zeros(len(times), np.int64)
    offsets = np.zeros(instance.size, np.int64)
    for done, arm in enumerate(np.argsort(delays, kind="stable")):
        task.clock.report(f"fixing offsets: {done} of {instance.size}")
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


def _guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    on_average = interleaving_guarantee(instance, horizon)
    return on_average and replace(on_average, in_expectation=False)


DERANDOMISED = Method(
    "derandomised",
    "interleaving with offsets chosen by conditional expectations",
    derandomised,
    WELFARE | CONSTRAINT | HISTORY,
    (
        Need("a matroid, or a welfare problem without a constraint", lambda instance, _: _function(instance)),
        Need(f"a multilinear extension in closed form, or at most {_ENUMERATED_ARMS} arms", _has_extension),
        Need("fewer arms or a shorter horizon", _is_quick),
    ),
    _guarantee,
    "1 − 1/e, or γ_k, for the schedule returned",
    aliases=("derandomized",),
)
