"""The purely periodic policy of Simchi-Levi, Zheng and Zhu (2021), the recharging paper's rival."""

import math
from itertools import product

import numpy as np

from planning.model.features import HISTORY, RECHARGING
from planning.model.instance import Instance
from planning.model.result import Guarantee
from planning.model.solver_protocol import Method, Outcome, Task
from planning.schedulers.guarantees import IN_THEOREMS, head_start
from planning.schedulers.interleave import critical_periods
from planning.schedulers.playing.rollout import PriorityRule, follow_periods


def periodic_ratio(k: int) -> float:
    """The best over a of a/(a + 1) · k/(k + a).

    >>> periodic_ratio(1), round(periodic_ratio(5), 3)
    (0.25, 0.476)
    """
    return max(a / (a + 1) * k / (k + a) for a in _odd_part_counts(k))


def _odd_part_counts(k: int) -> range:
    return range(max(1, math.isqrt(k) - 2), math.isqrt(k) + 4)


def _rounded_up(period: int, a: int) -> int:
    """The next member of {(2j − 1)·2^l : j ≤ a}."""
    step = 1
    while period > 2 * a * step:
        step *= 2
    return -(-period // step) * step


def _packed(periods: dict[int, int]) -> list[dict[int, int]]:
    """Groups, as arm: offset, within which no two arms ever meet. Shortest periods first leaves no hole."""
    groups: list[dict[int, int]] = []
    vacant: dict[int, tuple[dict[int, int], list[tuple[int, int]]]] = {}  # by odd part: (residue, modulus)
    for arm, period in sorted(periods.items(), key=lambda item: item[1]):
        odd = period // (period & -period)
        if odd not in vacant or not vacant[odd][1]:
            groups.append({})
            vacant[odd] = groups[-1], [(residue, odd) for residue in range(odd)]
        group, classes = vacant[odd]
        group[arm], modulus = classes.pop()
        while modulus < period:
            classes.append((group[arm] + modulus, 2 * modulus))
            modulus *= 2
    return groups


def periodic(task: Task) -> Outcome:
    """Round the LP's periods up, pack them into collision-free groups, and keep the best k groups.

    Every rounding near the best `a` is tried, with each of the irregular arm's delays.

    >>> from planning import Blocking, plan
    >>> plan(Blocking([1, 1], [2, 2]), method="periodic").value
    1.0
    """
    instance, curves, k = task.instance, task.instance.curves(), task.instance.k or 1
    plans = []
    for (_, critical), a in product(critical_periods(instance), _odd_part_counts(k)):
        periods = {arm: _rounded_up(int(critical[arm]), a) for arm in np.flatnonzero(critical).tolist()}
        rates = {
            arm: curves.pay[arm, min(period, curves.max_age[arm]) - curves.min_age[arm]] / period
            for arm, period in periods.items()
        }
        kept = sorted(((sum(map(rates.__getitem__, g)), g) for g in _packed(periods)), key=lambda x: -x[0])[
            :k
        ]
        chosen = np.zeros((2, instance.size), np.int64)
        for arm, offset in (item for rate, group in kept if rate > 0 for item in group.items()):
            chosen[:, arm] = periods[arm], offset
        plans.append((sum(max(0, rate) for rate, _ in kept), chosen))
    steps, offsets = max(plans, key=lambda plan: plan[0])[1]
    return follow_periods(task, PriorityRule(np.ones((instance.size, 1))), steps, offsets)


def _guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    if not (instance.payoffs_rise and instance.features <= IN_THEOREMS):
        return None
    ratio = periodic_ratio(instance.k or 1)
    # An arm can miss its last play, and make its first too early, at a loss if that payoff is negative.
    early = 2 * instance.best_payoffs.sum() - np.minimum(instance.pay[:, 0], 0).sum() if horizon else 0
    return Guarantee(
        ratio, float(ratio * head_start(instance, horizon) + early), False, "Simchi-Levi et al. (2021)"
    )


PERIODIC = Method(
    "periodic",
    "the rival purely periodic policy",
    periodic,
    RECHARGING | HISTORY,
    guarantee=_guarantee,
    claim="max over a of a/(a + 1) · k/(k + a), if payoffs rise",
)
