"""What ladders are proved to earn: their ratios to the long-run LP, and the additive terms over a horizon.

Over T rounds, blocking arms earn the ratio times T times that LP, and the optimum exceeds T times the LP by
at most the head start H. Recharging arms lose the warm-up W once: from `rested` as the optimum's head start,
and from `just_played` as the rounds before every arm has recharged. `schedulers/guarantees.py` defines both.
"""

import math
from functools import cache

import numpy as np

from banditplan_base import tolerances
from planning.model.constraints import Partition
from planning.model.features import CONSTRAINT, RECHARGING, Need
from planning.model.instance import Instance, cached_on_instance
from planning.model.result import Guarantee
from planning.model.solver_protocol import RelaxedPoint
from planning.schedulers.guarantees import head_start
from planning.schedulers.ladder.demands import Group, groups_of, least_rate
from relaxations.recharging import lp_k

#: The ratio for blocking arms and one play a round. It is the mean of target / rung over a random base.
BLOCKING_RATIO = 1 / (2 * math.log(2))
#: The ratio for recharging arms and one play a round, rounded down. An arm with two ages lowers it.
RECHARGING_RATIO = 0.7045
#: The points of the Gauss-Legendre rule that averages over the shift. Its integrand is smooth.
_QUADRATURE_POINTS = 16
_COVERED_FEATURES = RECHARGING | CONSTRAINT
_SOURCE = "banditplan's theorems on ladders, which no person has refereed"

IN_GROUPS = Need(
    "a limit of k arms per round, or a partition matroid",
    lambda instance, _: instance.k or isinstance(instance.constraint, Partition),
)


def streams_ratio(k: int, steps: int) -> float:
    """The mean of min(k, X) / k, where X is Binomial(k + steps, k·2^(−U/steps) / (k + steps)).

    U is uniform on [0, 1), and X is the number of streams that offer an arm, in the worst case.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    streams = k + steps
    mean_offers = k * 2 ** (-(nodes + 1) / 2 / steps)
    chances = mean_offers[:, None] / streams
    # The mean of min(k, X) is that of X less the offers beyond k, which takes only `steps` terms.
    counts = np.arange(k + 1, streams + 1)
    log_ways = math.lgamma(streams + 1) - math.lgamma(k + 1) - math.lgamma(steps + 1)
    log_ways_by_count = log_ways + np.cumsum(np.log((streams - counts + 1) / counts))
    probabilities = np.exp(
        log_ways_by_count + counts * np.log(chances) + (streams - counts) * np.log1p(-chances)
    )
    return float(weights @ (mean_offers - probabilities @ (counts - k)) / (2 * k))


@cache
def best_steps(k: int) -> int:
    """The number of steps in a doubling that gives the highest ratio. Any number would be valid.

    >>> [best_steps(k) for k in (2, 3, 4, 10)]
    [5, 6, 6, 9]
    """
    # The ratio rises to a peak near k^(2/3) and then falls, so bisection finds where it stops rising.
    low, high = 1, 4 * math.ceil(k ** (2 / 3))
    while low < high:
        middle = (low + high) // 2
        if streams_ratio(k, middle + 1) > streams_ratio(k, middle):
            low = middle + 1
        else:
            high = middle
    return low


@cache
def ladder_ratio(k: int, *, blocks: bool = False) -> float:
    """The guaranteed ratio for k plays a round, which is in expectation unless k is 1.

    >>> [round(ladder_ratio(k), 5) for k in (1, 2, 3)]
    [0.7045, 0.74055, 0.79019]
    """
    if k == 1:
        return BLOCKING_RATIO if blocks else RECHARGING_RATIO
    return streams_ratio(k, best_steps(k))


def _limits(instance: Instance) -> set[int] | None:
    """The k of each group that is not free, or None if no theorem covers the instance."""
    if not (instance.features <= _COVERED_FEATURES and (instance.blocks or instance.payoffs_rise)):
        return None
    if instance.k:
        return {instance.k}
    if not isinstance(instance.constraint, Partition):
        return None
    return {k for members, k in instance.constraint.groups if 0 < k < len(members)}


def _weakest_ratio(instance: Instance, limits: set[int]) -> float:
    # Free arms earn all that their LP does.
    return min((ladder_ratio(k, blocks=instance.blocks) for k in limits), default=1.0)


@cached_on_instance
def sure_guarantee(instance: Instance) -> Guarantee | None:
    """The long-run guarantee if it holds without chance, and otherwise None."""
    limits = _limits(instance)
    if limits is None or limits - {1}:
        return None
    return Guarantee(_weakest_ratio(instance, limits), source=_SOURCE)


def _warm_up(instance: Instance, groups: list[Group]) -> float:
    """W, for an LP whose value is the sum of the groups' values."""
    lp_value = sum(lp_k(instance.pay[group.arms], group.k).value for group in groups)
    return lp_value * (int(instance.max_age.max()) - 1)


def ladder_guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    """The guarantee of the weakest group, or None if no theorem covers the instance."""
    limits = _limits(instance)
    if limits is None:
        return None
    ratio = _weakest_ratio(instance, limits)
    if horizon and not instance.blocks:
        lost = _warm_up(instance, groups_of(instance))
    else:
        lost = head_start(instance, horizon)
    return Guarantee(ratio, ratio * lost, in_expectation=bool(limits - {1}), source=_SOURCE)


def point_guarantee(instance: Instance, horizon: int | None, point: RelaxedPoint) -> Guarantee | None:
    """The guarantee against a user's point. One is proved only for blocking arms and one play a round."""
    sure = sure_guarantee(instance)
    if sure is None or not instance.blocks:
        return None
    rates = point.x[:, 0]
    # A solver may pass its limits by a little, and a period just below a whole number is raised to it.
    overloads = [1.0, float((rates * instance.min_age).max())]
    overloads += [float(rates[group.arms].sum()) / group.k for group in groups_of(instance)]
    ratio = BLOCKING_RATIO / (max(overloads) * (1 + tolerances.WHOLE_PERIOD)) ** 2
    unplayed_value = float(instance.best_payoffs @ np.where(rates < least_rate(instance), np.abs(rates), 0))
    return Guarantee(ratio, ratio * unplayed_value * (horizon or 1), source=_SOURCE)
