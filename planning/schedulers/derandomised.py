"""Interleaving with its offsets fixed one arm at a time, by the method of conditional expectations.

Interleaving offers arm i in the rounds t for which its delay d[i] divides t + offset[i]. A round earns f(S),
where S is the set offered and f is submodular. With uniformly random offsets, S holds each arm independently
with probability 1/d[i], so a round earns F(1/d) on average. F is the *multilinear extension* of f: F(z) is
the mean of f over sets that hold each arm i independently with probability z[i].

Once some offsets are fixed, a round's expected reward is F at a *point* that has 1 or 0 for each fixed arm,
as it is offered in that round or not, and 1/d for the rest. Each arm in turn gets the offset that maximises
the total of these over the rounds. That total never falls, so the final schedule earns at least the random
mean.
"""

from dataclasses import replace

import numpy as np

from planning.model.features import CONSTRAINT, HISTORY, WELFARE, Need
from planning.model.functions import SetFunction, WeightedRank
from planning.model.instance import Instance
from planning.model.limits import MAX_PERIOD
from planning.model.result import Guarantee
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.interleave import interleave_with_offsets, interleaving_guarantee
from planning.schedulers.playing.rollout import CUT_PERIOD, common_period, cut_length, max_cycle_length
from relaxations.extension import exact_extension

#: Where F has no closed form, it is computed from a table of all 2ⁿ sets. This is the greatest n for that.
_MAX_ENUMERATED_ARMS = 13
#: The method refuses an instance that needs more work than this, counted in pairs of evaluations of F.
_MAX_EVALUATIONS = 600_000
#: An evaluation of F on more arms than this counts as proportionally more than one.
_ARMS_PER_EVALUATION = 20


def _round_reward(instance: Instance) -> SetFunction | None:
    """The submodular function f that a round earns from the arms offered, or None if there is none."""
    if not instance.additive:
        unconstrained = instance.k == instance.size  # A round may play all the arms.
        return instance.function if unconstrained else None
    # The weight of the best feasible subset is submodular if the constraint is a matroid.
    return WeightedRank(instance.constraint, instance.best_payoffs) if instance.constraint.matroid else None


def _has_extension(instance: Instance, _horizon: int | None) -> bool:
    """Whether F can be computed exactly, by enumeration or in closed form."""
    if instance.size <= _MAX_ENUMERATED_ARMS:
        return True
    function = _round_reward(instance)
    any_point = np.full(instance.size, 0.5)
    return function is not None and function.multilinear(any_point) is not None


def _is_quick(instance: Instance, horizon: int | None) -> bool:
    """Whether the work is within the limit, at a pair of evaluations of F per arm and distinct round."""
    rounds = common_period(instance.min_age.tolist(), horizon or MAX_PERIOD)
    if rounds is None:
        rounds = horizon or CUT_PERIOD
    return instance.size * rounds * max(1, instance.size / _ARMS_PER_EVALUATION) <= _MAX_EVALUATIONS


def derandomised(task: Task) -> Outcome:
    """Earn at least T·F(1/d), the mean of random interleaving, for two evaluations of F per arm and round.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([1, 1, 1], [3, 3, 3]), method="derandomised").value
    1.0
    """
    instance = task.instance
    function = _round_reward(instance)
    assert function
    delays = instance.min_age
    extension = exact_extension(function, instance.size)
    # The offers repeat after `period` rounds. It is None if that is more rounds than will be played.
    period = common_period(delays.tolist(), task.horizon or max_cycle_length(task))
    rounds = task.horizon or period or cut_length(task)
    # Only the distinct rounds are considered. Each counts as often as it occurs among all the rounds.
    round_numbers = np.arange(1, (period or rounds) + 1)
    occurrences = (rounds - round_numbers) // len(round_numbers) + 1
    # Rounds that offer the same fixed arms share one row of `points`, and so one evaluation of F.
    points = (1 / delays)[None]
    point_of_round = np.zeros(len(round_numbers), np.int64)
    offsets = np.zeros(instance.size, np.int64)
    for fixed_count, arm in enumerate(np.argsort(delays, kind="stable")):
        task.clock.report(f"fixing offsets: {fixed_count} of {instance.size}")
        if task.clock.expired:
            return replace(interleave_with_offsets(task, delays, offsets), stopped=True)
        # Split point p into point 2p, without the arm, and point 2p + 1, with it.
        points = np.repeat(points, 2, axis=0)
        points[0::2, arm] = 0
        points[1::2, arm] = 1
        values = np.array([extension(point) for point in points])
        gain_at_point = values[1::2] - values[0::2]
        # Exactly one offset offers the arm in a given round. Take the offset whose rounds gain most.
        options, option_of_round = np.unique(-round_numbers % delays[arm], return_inverse=True)
        gain_of_option = np.bincount(option_of_round, gain_at_point[point_of_round] * occurrences)
        offsets[arm] = options[gain_of_option.argmax()]
        # Keep only the points that some round is now at.
        offered = (round_numbers + offsets[arm]) % delays[arm] == 0
        kept, point_of_round = np.unique(2 * point_of_round + offered, return_inverse=True)
        points = points[kept]
    return interleave_with_offsets(task, delays, offsets)


def _guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    """Random interleaving's guarantee, which here holds for the schedule returned and not just on average."""
    on_average = interleaving_guarantee(instance, horizon)
    return None if on_average is None else replace(on_average, in_expectation=False)


DERANDOMISED = Method(
    "derandomised",
    "interleaving with offsets chosen by conditional expectations",
    derandomised,
    supports=WELFARE | CONSTRAINT | HISTORY,
    needs=(
        Need(
            "a matroid, or a welfare problem without a constraint",
            lambda instance, _: _round_reward(instance),
        ),
        Need(
            f"a multilinear extension in closed form, or at most {_MAX_ENUMERATED_ARMS} arms", _has_extension
        ),
        Need("fewer arms or a shorter horizon", _is_quick),
    ),
    guarantee=_guarantee,
    claim="1 − 1/e, or γ_k, for the schedule returned",
    aliases=("derandomized",),
)
