"""Interleaving: each arm is offered at a fixed period, from a random offset.

Arm i is *offered* in the rounds t for which its period divides t + its offset. Each round plays the best
feasible set of the arms offered. An arm that is offered but not played still waits for its next offer.

Interleaved-Greedy and Interleaved-Submodular (Papadigenopoulos and Caramanis, 2021) use the delays as
periods, and earn 1 − 1/e of the optimum in expectation.

Randomize-Then-Interleave (Papadigenopoulos, Caramanis and Shakkottai, 2022) earns γ_k = 1 − k^k / (e^k k!) of
it, with k arms per round. It solves the relaxation LP_k, in which x[i, τ] is the rate at which arm i is
played τ rounds after its last play. Arm i gets the period τ with probability τ·x[i, τ], and is otherwise
dropped. At a vertex of the LP, this is left to chance for at most one arm, the *irregular* arm. Each other
arm has one *critical* period, or none.

The proofs need no vertex. If a user gives a relaxed point, every arm draws its period independently in that
way, where a blocking arm's only period is its delay. The ratio is then of that point's value.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate, product

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from planning.model.features import CONSTRAINTS, CORE, HISTORY, RECHARGING, WITH_FUNCTION
from planning.model.instance import Instance, cached_on_instance
from planning.model.result import Guarantee
from planning.model.schedule import Batch
from planning.model.solver_protocol import Averaging, Method, Outcome, RelaxedPoint, RoundLaw, Task
from planning.relaxation.solve import UNUSED_RATE, relaxation_bound
from planning.schedulers.guarantees import FEATURES_IN_THEOREMS, ONE_MINUS_1_OVER_E, head_start, warm_up
from planning.schedulers.playing.following import follow_periods, follow_rule
from planning.schedulers.playing.many_offsets import follow_many, round_law
from planning.schedulers.playing.rollout import PriorityRule, periodic_schedule
from relaxations.blocking import blocking_lp
from relaxations.extension import gamma
from relaxations.recharging import lp_k

#: A probability distribution, as pairs of a probability and every arm's period. A period of 0 drops the arm.
PeriodDistribution = list[tuple[float, Ints]]

#: Draws are listed, or played in batches, only for instances with at most this many arms.
_MAX_LISTED_ARMS = 64


@cached_on_instance
def critical_periods(instance: Instance) -> PeriodDistribution:
    """Randomize-Then-Interleave's periods, from a vertex of the long-run LP for k arms per round."""
    assert instance.k
    irregular_arm = 0
    irregular_options: list[tuple[float, int]] = []  # Each is a probability and a period.
    if instance.blocks:
        # A blocking arm's only period is its delay, so LP_k comes down to the blocking LP.
        delays = instance.min_age
        rates = blocking_lp(instance.pay[:, 0], delays, instance.k).shares
        probabilities = rates * delays
        certain = probabilities > 1 - tolerances.FULL_RATE
        periods = np.where(certain, delays, 0)
        fractional = np.where(certain, 0, probabilities)
        irregular_arm = int(np.argmax(fractional))
        if fractional[irregular_arm] > 0:
            irregular_options = [(float(fractional[irregular_arm]), int(delays[irregular_arm]))]
    else:
        vertex = lp_k(instance.payoffs, instance.k)
        periods = vertex.critical_delays
        if vertex.irregular:
            irregular_arm, its_periods, its_rates = vertex.irregular
            irregular_options = [(tau * rate, tau) for tau, rate in zip(its_periods, its_rates, strict=True)]

    # So far, `periods` drops the irregular arm.
    is_irregular = np.arange(instance.size) == irregular_arm
    distribution = [
        (probability, np.where(is_irregular, period, periods)) for probability, period in irregular_options
    ]
    drop_probability = 1 - sum(probability for probability, _ in irregular_options)
    if drop_probability > tolerances.ZERO_PROBABILITY:
        distribution.append((drop_probability, periods))
    for _, option in distribution:  # The result is cached, so its callers share these arrays.
        option.flags.writeable = False
    return distribution


def _delays_as_periods(task: Task) -> PeriodDistribution:
    return [(1.0, task.instance.min_age)]


def _periods_for_any_problem(task: Task) -> PeriodDistribution:
    """The periods of whichever paper covers the problem. If none does, they come from the relaxation."""
    instance = task.instance
    if not instance.additive or (instance.blocks and not instance.k):
        return _delays_as_periods(task)
    if instance.k:
        return critical_periods(instance)
    # No paper covers recharging arms under a general constraint. Offer each arm at about its rate in the LP.
    rates = relaxation_bound(replace(task, horizon=None)).rates
    periods = np.round(1 / np.clip(rates, UNUSED_RATE, 1)).astype(np.int64)
    return [(1.0, np.where(rates > UNUSED_RATE, periods, 0))]


def _period_options(instance: Instance, point: RelaxedPoint) -> tuple[Ints, Floats]:
    """Each arm's possible periods, and their probabilities, as arms × options. The last drops the arm."""
    periods = instance.min_age[:, None] + np.arange(point.x.shape[1])
    probabilities = periods * point.x
    probabilities = np.column_stack([probabilities, 1 - probabilities.sum(axis=1)])
    probabilities[probabilities < tolerances.FULL_RATE] = 0
    periods = np.column_stack([periods, np.zeros(instance.size, np.int64)])
    return periods, probabilities / probabilities.sum(axis=1, keepdims=True)


def _draw_periods_at(instance: Instance, point: RelaxedPoint, rng: np.random.Generator) -> Ints:
    """Draw each arm's period independently."""
    periods, probabilities = _period_options(instance, point)
    cumulative = probabilities.cumsum(axis=1)
    options = np.sum(cumulative <= rng.random((instance.size, 1)) * cumulative[:, -1:], axis=1)
    return np.asarray(periods[np.arange(instance.size), options])


def _all_periods_at(instance: Instance, point: RelaxedPoint) -> Iterator[tuple[float, Ints]]:
    """Every result of `_draw_periods_at`, with its probability."""
    periods, probabilities = _period_options(instance, point)
    arms = np.arange(instance.size)
    for options in product(*map(np.flatnonzero, probabilities)):
        yield float(probabilities[arms, options].prod()), periods[arms, options]


def best_offered_rule(instance: Instance) -> PriorityRule:
    """The rule that plays the best set of the arms offered.

    If a set function gives the reward and there is no constraint, it plays all of them.
    """
    if not instance.additive and instance.k == instance.size:
        return PriorityRule(np.ones((instance.size, 1)), marginals=False)
    return PriorityRule(instance.pay)


def interleave_with_offsets(task: Task, periods: Ints, offsets: Ints) -> Outcome:
    """Offer the arms at these periods and offsets, and play the best set of those offered in each round."""
    return follow_periods(task, best_offered_rule(task.instance), periods, offsets)


def draw_offsets(distribution: PeriodDistribution, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Draw the periods, and then for each arm a uniform integer offset below its period. Return both."""
    cumulative = list(accumulate(probability for probability, _ in distribution))
    _, periods = distribution[bisect_right(cumulative, rng.random() * cumulative[-1], hi=len(cumulative) - 1)]
    return periods, rng.integers(np.maximum(periods, 1))


def _interleave(distribution_of: Callable[[Task], PeriodDistribution], task: Task) -> Outcome:
    """Run one of the three methods. They differ only in the function that gives their periods."""
    rng = np.random.default_rng(task.seed)
    if task.relaxed:
        distribution = [(1.0, _draw_periods_at(task.instance, task.relaxed, rng))]
    else:
        distribution = distribution_of(task)
    periods, offsets = draw_offsets(distribution, rng)
    return interleave_with_offsets(task, periods, offsets)


def interleave_with_redraws(task: Task, every: int) -> Outcome:
    """Randomize-Then-Interleave over a horizon, drawn afresh for each block of `every` rounds."""
    assert task.horizon
    rng = np.random.default_rng(task.seed)
    block_starts = np.arange(0, task.horizon, every)
    distribution = critical_periods(task.instance)
    probabilities = np.array([probability for probability, _ in distribution])
    periods_by_option = np.array([periods for _, periods in distribution])
    used_arms = np.flatnonzero(periods_by_option.any(axis=0))
    option_of_block = rng.choice(len(distribution), len(block_starts), p=probabilities / probabilities.sum())
    periods_by_block = periods_by_option[:, used_arms][option_of_block]
    # The arrays below have one entry for each pair of a block and an arm that is not dropped in it.
    blocks, columns = np.nonzero(periods_by_block)
    periods = periods_by_block[blocks, columns]
    first_times = block_starts[blocks] + rng.integers(periods)
    stops = np.minimum(block_starts[blocks] + every, task.horizon)
    offers = periodic_schedule(task.horizon, used_arms[columns], first_times, periods, stops)
    return follow_rule(task, replace(best_offered_rule(task.instance), offers=offers))


def _all_draws(
    distribution_of: Callable[[Task], PeriodDistribution], task: Task, max_outcomes: int
) -> tuple[Floats, Ints, Ints] | None:
    """Every draw's probability, and its periods and offsets as draws × arms. None if there are too many."""
    if task.instance.size > _MAX_LISTED_ARMS:
        return None
    distribution = _all_periods_at(task.instance, task.relaxed) if task.relaxed else distribution_of(task)
    probabilities: list[float] = []
    periods_by_draw: list[Ints] = []
    offsets_by_draw: list[tuple[int, ...]] = []
    for probability, periods in distribution:
        offset_counts = np.maximum(periods, 1).tolist()  # A dropped arm has just one possible offset.
        count = math.prod(offset_counts)
        if len(probabilities) + count > max_outcomes:
            return None
        probabilities += [probability / count] * count
        periods_by_draw += [periods] * count
        offsets_by_draw += product(*map(range, offset_counts))
    return np.array(probabilities), np.array(periods_by_draw), np.array(offsets_by_draw)


def _all_outcomes(
    distribution_of: Callable[[Task], PeriodDistribution], task: Task, max_outcomes: int
) -> Iterable[tuple[float, Outcome]] | None:
    """The probability and the outcome of every draw of periods and offsets, or None if there are too many."""
    draws = _all_draws(distribution_of, task, max_outcomes)
    if draws is None:
        return None
    return (
        (float(probability), interleave_with_offsets(task, periods, offsets))
        for probability, periods, offsets in zip(*draws, strict=True)
    )


def _averaging(distribution_of: Callable[[Task], PeriodDistribution]) -> Averaging:
    """The quick ways to the mean of the method whose periods come from this function."""
    return Averaging(
        round_law=partial(_round_law, distribution_of),
        listed=partial(_listed_batch, distribution_of),
        sampled=partial(_sampled_batch, distribution_of),
    )


def _round_law(distribution_of: Callable[[Task], PeriodDistribution], task: Task) -> RoundLaw | None:
    if task.relaxed or not task.instance.blocks:
        return None
    return round_law(task, best_offered_rule(task.instance), distribution_of(task))


def _listed_batch(
    distribution_of: Callable[[Task], PeriodDistribution], task: Task, max_outcomes: int
) -> tuple[Floats, Batch] | None:
    draws = _all_draws(distribution_of, task, max_outcomes)
    if draws is None:
        return None
    probabilities, periods, offsets = draws
    batch = follow_many(task, best_offered_rule(task.instance), periods, offsets)
    return (probabilities, batch) if batch else None


def _sampled_batch(
    distribution_of: Callable[[Task], PeriodDistribution], task: Task, seeds: Sequence[int]
) -> Batch | None:
    if task.relaxed or task.instance.size > _MAX_LISTED_ARMS:
        return None
    distribution = distribution_of(task)
    draws = np.array([draw_offsets(distribution, np.random.default_rng(seed)) for seed in seeds])
    return follow_many(task, best_offered_rule(task.instance), draws[:, 0], draws[:, 1])


def _theorem(instance: Instance) -> Guarantee | None:
    """The long-run guarantee of whichever theorem covers the instance, or None if none does."""
    if not instance.features <= FEATURES_IN_THEOREMS:
        return None
    if not instance.additive:
        if instance.k != instance.size:  # The theorem for set functions allows no constraint.
            return None
        ratio = ONE_MINUS_1_OVER_E
        source = "Papadigenopoulos and Caramanis (2021), Theorem 1.3"
    elif instance.k and instance.payoffs_rise:
        ratio = gamma(instance.k)
        source = "Papadigenopoulos, Caramanis and Shakkottai (2022), Theorem 4.5"
    elif instance.blocks and instance.constraint.matroid:
        ratio = ONE_MINUS_1_OVER_E
        source = "Papadigenopoulos and Caramanis (2021), Theorem 4.2"
    else:
        return None
    return Guarantee(ratio, in_expectation=True, source=source)


def interleaving_guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    """The guarantee against the optimum, with its additive term for this horizon."""
    theorem = _theorem(instance)
    if theorem is None or horizon is None:
        return theorem
    return replace(theorem, additive=theorem.ratio * (head_start(instance, horizon) + warm_up(instance)))


def _relaxed_guarantee(instance: Instance, horizon: int | None, point: RelaxedPoint) -> Guarantee | None:
    """The guarantee against a point's value. Recharging arms may earn nothing until they have recovered."""
    theorem = _theorem(instance)
    if theorem is None or horizon is None or instance.blocks:
        return theorem
    warm_up_rounds = int(instance.max_age.max()) - 1
    return replace(theorem, additive=theorem.ratio * warm_up_rounds * max(0, point.long_run_value))


INTERLEAVE = Method(
    "interleave",
    "Randomize-Then-Interleave for k arms per round, else one of the next two",
    run=partial(_interleave, _periods_for_any_problem),
    supports=CORE,
    guarantee=interleaving_guarantee,
    claim="γ_k in expectation, if payoffs rise",
    randomised=True,
    draws=partial(_all_outcomes, _periods_for_any_problem),
    averaging=_averaging(_periods_for_any_problem),
    uses_relaxation=lambda instance: not (instance.blocks or instance.k),
    aliases=("randomize-then-interleave",),
    relaxed_guarantee=_relaxed_guarantee,
)
INTERLEAVED_GREEDY = Method(
    "interleaved-greedy",
    "every arm offered once per delay, and the best set played",
    run=partial(_interleave, _delays_as_periods),
    supports=CONSTRAINTS | HISTORY,
    guarantee=interleaving_guarantee,
    claim="matroids: 1 − 1/e in expectation",
    randomised=True,
    draws=partial(_all_outcomes, _delays_as_periods),
    averaging=_averaging(_delays_as_periods),
    uses_relaxation=lambda instance: False,
    relaxed_guarantee=_relaxed_guarantee,
)
INTERLEAVED_SUBMODULAR = Method(
    "interleaved-submodular",
    "every arm played once per delay",
    run=partial(_interleave, _delays_as_periods),
    supports=CORE - RECHARGING,
    needs=(WITH_FUNCTION,),
    guarantee=interleaving_guarantee,
    claim="without a constraint: 1 − 1/e in expectation",
    randomised=True,
    draws=partial(_all_outcomes, _delays_as_periods),
    averaging=_averaging(_delays_as_periods),
    uses_relaxation=lambda instance: False,
    relaxed_guarantee=_relaxed_guarantee,
)
