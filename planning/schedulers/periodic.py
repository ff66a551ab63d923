"""The purely periodic policy of Simchi-Levi, Zheng and Zhu (2021), for k arms per round.

Every arm that it uses is played at a fixed period. For a whole number a, it takes three steps.

1. Take each arm's period from the LP relaxation, and round it up into {(2j − 1)·2^l : 1 ≤ j ≤ a, l ≥ 0}. The
   factor 2j − 1 is the period's *odd part*.
2. Pack arms whose periods have the same odd part into *groups*, with offsets such that no two arms of a group
   are ever played in the same round.
3. Play the k groups that earn most.

This earns a/(a + 1) · k/(k + a) of the optimum, which is greatest for a near √k.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.features import HISTORY, RECHARGING
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.result import Guarantee
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.guarantees import FEATURES_IN_THEOREMS, head_start
from planning.schedulers.interleave import critical_periods
from planning.schedulers.playing.following import follow_periods
from planning.schedulers.playing.rollout import PriorityRule

#: Maps each arm of a group to its offset.
Group = dict[int, int]


class _Plan(NamedTuple):
    """Each arm's period (0 if it is not used) and offset, and what they earn per round."""

    reward_per_round: float
    periods: Ints
    offsets: Ints


def periodic_ratio(k: int) -> float:
    """The guaranteed ratio: the maximum over a of a/(a + 1) · k/(k + a).

    >>> periodic_ratio(1), round(periodic_ratio(5), 3)
    (0.25, 0.476)
    """
    return max(a / (a + 1) * k / (k + a) for a in _values_of_a(k))


def _values_of_a(k: int) -> range:
    """The values of a that are tried, which are those near √k."""
    return range(max(1, math.isqrt(k) - 2), math.isqrt(k) + 4)


def _round_period_up(period: int, a: int) -> int:
    """The least member of {(2j − 1)·2^l : 1 ≤ j ≤ a, l ≥ 0} that is at least `period`."""
    # These are the numbers m·2^l with m ≤ 2a, and the least l that reaches `period` has the finest steps.
    power_of_two = 1
    while period > 2 * a * power_of_two:
        power_of_two *= 2
    return -(-period // power_of_two) * power_of_two  # The division rounds up.


def _pack_into_groups(periods: dict[int, int]) -> list[Group]:
    """Divide the arms, given with their periods, into groups within which no two arms share a round.

    A group for the odd part m starts with the m residue classes of rounds modulo m. An arm takes a vacant
    class, and halves it until the modulus is the arm's period, which leaves the other halves vacant. Short
    periods go first, so every vacant class can serve the next arm, and a group fills before another is
    opened.
    """
    groups: list[Group] = []
    # For each odd part, the group that is being filled, and its vacant classes as (residue, modulus).
    open_group: dict[int, Group] = {}
    vacant: dict[int, list[tuple[int, int]]] = {}
    for arm, period in sorted(periods.items(), key=lambda item: item[1]):
        odd_part = period // (period & -period)  # The divisor is the lowest set bit of the period.
        if not vacant.get(odd_part):
            open_group[odd_part] = {}
            groups.append(open_group[odd_part])
            vacant[odd_part] = [(residue, odd_part) for residue in range(odd_part)]
        offset, modulus = vacant[odd_part].pop()
        open_group[odd_part][arm] = offset
        while modulus < period:
            vacant[odd_part].append((offset + modulus, 2 * modulus))
            modulus *= 2
    return groups


def _plan_for(curves: Curves, lp_periods: Ints, a: int, k: int) -> _Plan:
    """Take the three steps for one value of a. An arm whose period in the LP is 0 is not used."""
    rounded = {arm: _round_period_up(int(lp_periods[arm]), a) for arm in np.flatnonzero(lp_periods).tolist()}
    # An arm's reward per round is its payoff `period` rounds after its last play, divided by that period.
    arm_rewards = {
        arm: curves.pay[arm, min(period, curves.max_age[arm]) - curves.min_age[arm]] / period
        for arm, period in rounded.items()
    }
    scored_groups = [(sum(arm_rewards[arm] for arm in group), group) for group in _pack_into_groups(rounded)]
    best_groups = sorted(scored_groups, key=lambda scored: -scored[0])[:k]
    periods = np.zeros(len(lp_periods), np.int64)
    offsets = np.zeros(len(lp_periods), np.int64)
    for reward, group in best_groups:
        if reward > 0:
            for arm, offset in group.items():
                periods[arm] = rounded[arm]
                offsets[arm] = offset
    return _Plan(sum(max(0, reward) for reward, _ in best_groups), periods, offsets)


def periodic(task: Task) -> Outcome:
    """Round the LP's periods up, pack them into collision-free groups, and keep the best k groups.

    The LP may leave one arm with a choice of periods. Each choice is tried, with every value of a near √k.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([1, 1], [2, 2]), method="periodic").value
    1.0
    """
    instance = task.instance
    curves = instance.curves()
    k = instance.k or 1
    plans = [
        _plan_for(curves, lp_periods, a, k)
        for (_, lp_periods), a in product(critical_periods(instance), _values_of_a(k))
    ]
    best = max(plans, key=lambda plan: plan.reward_per_round)
    play_all_offered = PriorityRule(np.ones((instance.size, 1)))  # No round offers more than k arms.
    return follow_periods(task, play_all_offered, best.periods, best.offsets)


def _guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    if not (instance.payoffs_rise and instance.features <= FEATURES_IN_THEOREMS):
        return None
    ratio = periodic_ratio(instance.k or 1)
    additive = ratio * head_start(instance, horizon)
    if horizon:
        # Each arm can lose two plays' worth: the horizon may end just before a play, and the first play may
        # come before the arm has recharged. That early play may even have a negative payoff.
        additive += 2 * instance.best_payoffs.sum() - np.minimum(instance.pay[:, 0], 0).sum()
    return Guarantee(ratio, float(additive), in_expectation=False, source="Simchi-Levi et al. (2021)")


PERIODIC = Method(
    "periodic",
    "the rival purely periodic policy",
    periodic,
    supports=RECHARGING | HISTORY,
    guarantee=_guarantee,
    claim="max over a of a/(a + 1) · k/(k + a), if payoffs rise",
)
