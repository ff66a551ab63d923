"""Interleaving: each arm is offered at a fixed period from a random offset.

Randomize-Then-Interleave (Papadigenopoulos, Caramanis and Shakkottai, 2022) takes the periods from
LP_k. Interleaved-Greedy and Interleaved-Submodular (Papadigenopoulos and Caramanis, 2021) use the
delays. Each costs one oracle call a round, and an arm that is offered but not played keeps its phase.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Ints
from planning.model.features import CONSTRAINTS, CORE, HISTORY, RECHARGING, WITH_FUNCTION
from planning.model.instance import Instance
from planning.model.result import Guarantee
from planning.model.solver_protocol import Method, Outcome, Task
from planning.relaxation.solve import UNUSED_RATE, relaxation_bound
from planning.schedulers.guarantees import IN_THEOREMS, ONE_MINUS_1_OVER_E, head_start, warm_up
from planning.schedulers.playing.rollout import PriorityRule, follow, follow_periods, periodic_schedule
from relaxations.blocking import blocking_lp
from relaxations.extension import gamma
from relaxations.recharging import lp_k

#: Each arm's period (0: dropped), for every way in which the periods can be drawn, with its probability.
Periods = list[tuple[float, Ints]]


def critical_periods(instance: Instance) -> Periods:
    """From the long-run LP's vertex: the delay τ with probability τ·x[i, τ]."""
    assert instance.k
    options: list[tuple[float, int]] = []
    if not instance.blocks:
        vertex = lp_k(instance.payoffs, instance.k)
        periods, arm = vertex.critical_delays, 0
        if vertex.irregular:
            arm, delays, shares = vertex.irregular
            options = [(delay * share, delay) for delay, share in zip(delays, shares, strict=True)]
    else:
        used = blocking_lp(instance.pay[:, 0], instance.min_age, instance.k).shares * instance.min_age
        periods = np.where(used > 1 - tolerances.FULL_RATE, instance.min_age, 0)
        arm = int(np.argmax(used * (used <= 1 - tolerances.FULL_RATE)))
        if 0 < used[arm] <= 1 - tolerances.FULL_RATE:
            options = [(float(used[arm]), int(instance.min_age[arm]))]
    left = 1 - sum(chance for chance, _ in options)
    chosen = [
        (chance, np.where(np.arange(instance.size) == arm, delay, periods)) for chance, delay in options
    ]
    return chosen + [(left, periods)] * (left > tolerances.ZERO_PROBABILITY)


def delay_periods(task: Task) -> Periods:
    return [(1.0, task.instance.min_age)]


def _fitting_periods(task: Task) -> Periods:
    instance = task.instance
    if not instance.additive or (instance.blocks and not instance.k):
        return delay_periods(task)
    if instance.k:
        return critical_periods(instance)
    shares = relaxation_bound(replace(task, horizon=None)).rates  # No paper covers this case.
    periods = np.round(1 / np.clip(shares, UNUSED_RATE, 1)).astype(np.int64)
    return [(1.0, periods * (shares > UNUSED_RATE))]


def offered_rule(instance: Instance) -> PriorityRule:
    """The best set of the arms offered; all of them if nothing limits a welfare problem."""
    if not instance.additive and instance.k == instance.size:
        return PriorityRule(np.ones((instance.size, 1)), marginals=False)
    return PriorityRule(instance.pay)


def interleaved(task: Task, periods: Ints, offsets: Ints) -> Outcome:
    return follow_periods(task, offered_rule(task.instance), periods, offsets)


def draw_offsets(choices: Periods, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Periods, and an integer offset for each."""
    chances = np.array([chance for chance, _ in choices])
    periods = choices[rng.choice(len(choices), p=chances / chances.sum())][1]
    return periods, rng.integers(np.maximum(periods, 1))


def _run(periods_of: Callable[[Task], Periods], task: Task) -> Outcome:
    return interleaved(task, *draw_offsets(periods_of(task), np.random.default_rng(task.seed)))


def interleave_with_redraws(task: Task, every: int) -> Outcome:
    """Randomize-Then-Interleave over a horizon, with new periods and offsets every so many rounds."""
    assert task.horizon
    rng, begins = np.random.default_rng(task.seed), np.arange(0, task.horizon, every)
    chances, periods = map(np.array, zip(*critical_periods(task.instance), strict=True))
    used = np.flatnonzero(periods.any(axis=0))
    drawn = periods[:, used][rng.choice(len(chances), len(begins), p=chances / chances.sum())]
    stretch, which = np.nonzero(drawn)
    steps, stops = drawn[stretch, which], np.minimum(begins[stretch] + every, task.horizon)
    offers = periodic_schedule(task.horizon, used[which], begins[stretch] + rng.integers(steps), steps, stops)
    return follow(task, replace(offered_rule(task.instance), offers=offers))


def _draws(
    periods_of: Callable[[Task], Periods], task: Task, most: int
) -> Iterable[tuple[float, Outcome]] | None:
    ways = [(chance, periods, np.maximum(periods, 1).tolist()) for chance, periods in periods_of(task)]
    if sum(math.prod(sizes[:64]) for *_, sizes in ways) > most or task.instance.size > 64:
        return None
    return (
        (chance / math.prod(sizes), interleaved(task, periods, np.array(offsets)))
        for chance, periods, sizes in ways
        for offsets in product(*map(range, sizes))
    )


def interleaving_guarantee(instance: Instance, horizon: int | None) -> Guarantee | None:
    if not instance.features <= IN_THEOREMS:
        return None
    if not instance.additive:
        if instance.k != instance.size:
            return None
        ratio, source = ONE_MINUS_1_OVER_E, "Papadigenopoulos and Caramanis (2021), Theorem 1.3"
    elif instance.k and instance.payoffs_rise:
        ratio, source = gamma(instance.k), "Papadigenopoulos, Caramanis and Shakkottai (2022), Theorem 4.5"
    elif instance.blocks and instance.constraint.matroid:
        ratio, source = ONE_MINUS_1_OVER_E, "Papadigenopoulos and Caramanis (2021), Theorem 4.2"
    else:
        return None
    lost = head_start(instance, horizon) + (warm_up(instance) if horizon else 0)
    return Guarantee(ratio, ratio * lost, True, source)


def _method(name: str, summary: str, periods_of: Callable[[Task], Periods], **own: Any) -> Method:
    run, draws = partial(_run, periods_of), partial(_draws, periods_of)
    return Method(name, summary, run, guarantee=interleaving_guarantee, randomised=True, draws=draws, **own)


INTERLEAVE = _method(
    "interleave",
    "Randomize-Then-Interleave for k arms per round, else one of the next two",
    _fitting_periods,
    claim="γ_k in expectation, if payoffs rise",
    supports=CORE,
    aliases=("randomize-then-interleave",),
)
INTERLEAVED_GREEDY = _method(
    "interleaved-greedy",
    "every arm offered once per delay, and the best set played",
    delay_periods,
    claim="matroids: 1 − 1/e in expectation",
    supports=CONSTRAINTS | HISTORY,
)
INTERLEAVED_SUBMODULAR = _method(
    "interleaved-submodular",
    "every arm played once per delay",
    delay_periods,
    claim="without a constraint: 1 − 1/e in expectation",
    supports=CORE - RECHARGING,
    needs=(WITH_FUNCTION,),
)
