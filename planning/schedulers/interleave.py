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

import numpy as np

from planning.bounds.relaxation import UNUSED_SHARE, relax
from planning.model.method import BLOCKING, FIXED, NO_QUOTAS, WELFARE, Method, Need, Outcome, Task, needs
from planning.model.problems import Blocking, Problem, Recharging
from planning.model.result import Guarantee
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E, head_start, warm_up
from planning.schedulers.playing.rollout import Rule, follow, follow_periods, spaced
from relaxations.arrays import Ints
from relaxations.blocking import blocking_lp
from relaxations.extension import gamma
from relaxations.recharging import lp_k

#: An arm that the LP plays within this share of its cap is played in full.
_FULL_SLACK = 1e-9
#: A smaller chance is only rounding.
_LEAST_CHANCE = 1e-12

#: Each arm's period (0: dropped), for every way in which the periods can be drawn, with its probability.
Periods = list[tuple[float, Ints]]


def critical_periods(problem: Problem) -> Periods:
    """From the long-run LP's vertex: the delay τ with probability τ·x[i, τ]."""
    assert problem.k
    options: list[tuple[float, int]] = []
    if isinstance(problem, Recharging):
        vertex = lp_k(problem.payoffs, problem.k)
        periods, arm = vertex.critical_delays, 0
        if vertex.irregular:
            arm, delays, shares = vertex.irregular
            options = [(delay * share, delay) for delay, share in zip(delays, shares, strict=True)]
    else:
        assert isinstance(problem, Blocking)
        used = blocking_lp(problem.rewards, problem.delays, problem.k).shares * problem.delays
        periods, arm = (
            np.where(used > 1 - _FULL_SLACK, problem.delays, 0),
            int(np.argmax(used * (used <= 1 - _FULL_SLACK))),
        )
        if 0 < used[arm] <= 1 - _FULL_SLACK:
            options = [(float(used[arm]), int(problem.delays[arm]))]
    left = 1 - sum(chance for chance, _ in options)
    chosen = [(chance, np.where(np.arange(problem.size) == arm, delay, periods)) for chance, delay in options]
    return chosen + [(left, periods)] * (left > _LEAST_CHANCE)


def delay_periods(task: Task) -> Periods:
    return [(1.0, task.problem.curves().first)]


def _fitting_periods(task: Task) -> Periods:
    problem = task.problem
    if not problem.additive or (problem.blocks and not problem.k):
        return delay_periods(task)
    if problem.k:
        return critical_periods(problem)
    shares = relax(replace(task, horizon=None)).shares  # No paper covers this case.
    assert shares is not None
    return [
        (
            1.0,
            np.where(shares > UNUSED_SHARE, np.round(1 / np.clip(shares, UNUSED_SHARE, 1)), 0).astype(
                np.int64
            ),
        )
    ]


def offered_rule(problem: Problem) -> Rule:
    """The best set of the arms offered; all of them if nothing limits a welfare problem."""
    if not problem.additive and problem.k == problem.size:
        return Rule(np.ones((problem.size, 1)), marginals=False)
    return Rule(problem.curves().pay)


def interleaved(task: Task, periods: Ints, offsets: Ints) -> Outcome:
    return follow_periods(task, offered_rule(task.problem), periods, offsets)


def draw_offsets(choices: Periods, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Periods, and an integer offset for each."""
    chances = np.array([chance for chance, _ in choices])
    periods = choices[rng.choice(len(choices), p=chances / chances.sum())][1]
    return periods, rng.integers(np.maximum(periods, 1))


def _run(periods_of: Callable[[Task], Periods], task: Task) -> Outcome:
    return interleaved(task, *draw_offsets(periods_of(task), np.random.default_rng(task.seed)))


def redrawn(task: Task, every: int) -> Outcome:
    """Randomize-Then-Interleave over a horizon, with new periods and offsets every so many rounds."""
    assert task.horizon
    rng, begins = np.random.default_rng(task.seed), np.arange(0, task.horizon, every)
    chances, periods = map(np.array, zip(*critical_periods(task.problem), strict=True))
    used = np.flatnonzero(periods.any(axis=0))
    drawn = periods[:, used][rng.choice(len(chances), len(begins), p=chances / chances.sum())]
    stretch, which = np.nonzero(drawn)
    steps, stops = drawn[stretch, which], np.minimum(begins[stretch] + every, task.horizon)
    offers = spaced(task.horizon, used[which], begins[stretch] + rng.integers(steps), steps, stops)
    return follow(task, replace(offered_rule(task.problem), offers=offers))


def _draws(
    periods_of: Callable[[Task], Periods], task: Task, most: int
) -> Iterable[tuple[float, Outcome]] | None:
    ways = [(chance, periods, np.maximum(periods, 1).tolist()) for chance, periods in periods_of(task)]
    if sum(math.prod(sizes[:64]) for *_, sizes in ways) > most or task.problem.size > 64:
        return None
    return (
        (chance / math.prod(sizes), interleaved(task, periods, np.array(offsets)))
        for chance, periods, sizes in ways
        for offsets in product(*map(range, sizes))
    )


def interleaving_guarantee(problem: Problem, horizon: int | None) -> Guarantee | None:
    if not problem.additive:
        if problem.k != problem.size:
            return None
        ratio, source = ONE_MINUS_1_OVER_E, "Papadigenopoulos and Caramanis (2021), Theorem 1.3"
    elif problem.k and problem.rising:
        ratio, source = gamma(problem.k), "Papadigenopoulos, Caramanis and Shakkottai (2022), Theorem 4.5"
    elif problem.blocks and problem.constraint.matroid:
        ratio, source = ONE_MINUS_1_OVER_E, "Papadigenopoulos and Caramanis (2021), Theorem 4.2"
    else:
        return None
    lost = head_start(problem, horizon) + (warm_up(problem) if horizon else 0)
    return Guarantee(ratio, ratio * lost, True, source)


def _method(
    name: str, summary: str, periods_of: Callable[[Task], Periods], claim: str, *more: Need
) -> Method:
    run, draws = partial(_run, periods_of), partial(_draws, periods_of)
    return Method(
        name, summary, run, needs(FIXED, NO_QUOTAS, *more), interleaving_guarantee, claim, True, draws
    )


INTERLEAVE = replace(
    _method(
        "interleave",
        "Randomize-Then-Interleave for k arms per round, else one of the next two",
        _fitting_periods,
        "γ_k in expectation, if payoffs rise",
    ),
    aliases=("randomize-then-interleave",),
)
INTERLEAVED_GREEDY = _method(
    "interleaved-greedy",
    "every arm offered once per delay, and the best set played",
    delay_periods,
    "matroids: 1 − 1/e in expectation",
    BLOCKING,
)
INTERLEAVED_SUBMODULAR = _method(
    "interleaved-submodular",
    "every arm played once per delay",
    delay_periods,
    "without a constraint: 1 − 1/e in expectation",
    WELFARE,
)
