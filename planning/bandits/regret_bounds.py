"""The papers' regret bounds that have explicit constants."""

import math
from typing import NamedTuple

import numpy as np

from planning.model.limits import MAX_PERIOD
from planning.model.method import Task
from planning.model.problems import Blocking
from planning.schedulers.guarantees import ONE_MINUS_1_OVER_E, head_start
from planning.schedulers.playing.rollout import Rule, roll
from relaxations.arrays import InputError
from relaxations.checks import whole


class RegretBound(NamedTuple):
    """`regret` names the curve that it bounds: "regret" against the twin, or "alpha_regret"."""

    value: float
    regret: str
    source: str


def ucb_greedy_bound(problem: Blocking, horizon: int) -> RegretBound:
    """The form of Theorem 4.1 that leaves out free exploration, with greedy's own additive term.

    It bounds the (1 − 1/e)-regret. Regret against Oracle Greedy can be linear.
    """
    order = np.argsort(-problem.rewards, kind="stable")
    means, delays = problem.rewards[order], problem.delays[order].astype(np.float64)
    played = np.isin(order, roll(Task(problem), Rule(problem.curves().pay), min(horizon, MAX_PERIOD)).arms)
    total = ONE_MINUS_1_OVER_E * head_start(problem, horizon)
    for arm in range(int(np.flatnonzero(played).max(initial=-1)) + 1):
        lower = means[arm] - means[means < means[arm]]
        total += (
            32 * math.log(horizon) * np.sum(1 / lower)
            + math.pi**4 / 45 * (means[arm] - means[-1]) / delays[arm] ** 4
        )
    return RegretBound(float(total), "alpha_regret", "Basu et al. (2019), Theorem 4.1")


def blocking_lower_bound(arms: int, delay: int, gap: float, horizon: int) -> float:
    """The regret that any consistent learner comes to, when `delay` arms have mean ½ and the rest ½ − gap.

    Every arm has that delay. It is Theorem 4.3 of Basu et al. (2019), with its constant corrected.

    >>> round(blocking_lower_bound(10, 4, 0.1, 10_000))
    274
    """
    if not 0 < gap < 0.5 or whole(arms, "the number of arms") <= whole(delay, "the delay"):
        raise InputError("the bound needs a gap between 0 and ½, and more arms than the delay; change them")
    divergence = (0.5 - gap) * math.log(1 - 2 * gap) + (0.5 + gap) * math.log(1 + 2 * gap)
    return (arms - delay) * gap / divergence * math.log(whole(horizon, "the horizon"))


def interleaved_ucb_bound(problem: Blocking, horizon: int) -> RegretBound | None:
    """The gap-dependent bound against Interleaved-Greedy. It needs distinct means."""
    means = np.sort(problem.rewards)[::-1]
    steps = -np.diff(means)
    if np.any(steps == 0):
        return None
    all_gaps = float(np.sum(np.cumsum(means) - np.arange(1, len(means) + 1) * means))
    value = 16 * math.log(horizon) * float(np.sum(1 / steps)) + math.pi**2 / 3 * all_gaps
    return RegretBound(value, "regret", "Papadigenopoulos and Caramanis (2021), Lemma 4.8")


def cbbsd_bound(problem: Blocking, horizon: int) -> RegretBound:
    """The gap-free form of Theorem 7, with the greedy heuristic's own additive term."""
    constraint, size = problem.constraint, problem.size
    quality = constraint.alpha * constraint.beta
    rank = len(constraint.best(np.ones(size))) if constraint.exact else size
    largest_gap = float(np.sort(problem.solo_values())[size - rank :].sum())
    value = 14 * math.sqrt(size * rank * horizon * math.log(horizon)) / (1 + quality)
    value += size * (2 + math.pi**2 / 3 * largest_gap) + quality / (1 + quality) * head_start(
        problem, horizon
    )
    return RegretBound(value, "alpha_regret", "Atsidakou et al. (2021), Theorem 7")
