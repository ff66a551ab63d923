"""How often each arm can be played, and what that earns, in the form that the relaxations take."""

from functools import lru_cache

import numpy as np

from planning.model.delays import DelayLaw
from planning.model.limits import MAX_RENEWALS
from planning.model.problems import Problem
from relaxations.arrays import Floats
from relaxations.blocking import rate_caps
from relaxations.renewal import expected_plays
from relaxations.segments import Segments


def play_caps(problem: Problem, horizon: int | None) -> Floats:
    """The most plays per round that each arm's delay allows, in expectation if it is random."""
    if horizon and problem._history:
        _, delays, _, ages = problem.curves()
        return np.maximum(-((delays - ages - horizon) // delays), 0) / horizon
    if not problem.random:
        return rate_caps(problem.mean_delays, horizon)
    if horizon is None:
        return 1 / problem.mean_delays
    laws = [problem.law(arm) for arm in range(problem.size)]
    plays = {law: most_plays(law, horizon) for law in set(laws)}
    return np.array([plays[law] / horizon for law in laws])


def by_recursion(law: DelayLaw, horizon: int) -> bool:
    """Whether U(T) is computed itself. Past this size, rounding grows and Wald's bound is as good."""
    return len(law.values) * horizon <= MAX_RENEWALS


@lru_cache(maxsize=4096)
def most_plays(law: DelayLaw, horizon: int) -> float:
    if len(law.values) == 1:
        return -(-horizon // law.values[0])
    if by_recursion(law, horizon):
        return expected_plays(law.values, law.probabilities, horizon)
    lengths = np.minimum(law.values, horizon)
    return float((horizon + lengths[-1] - 1) / (lengths @ law.probabilities))


def segments_of(problem: Problem, horizon: int | None) -> Segments:
    if problem.blocks:
        return Segments.capped(problem.curves().pay[:, 0], play_caps(problem, horizon))
    curves = problem.curves()
    budgets = (horizon + curves.start - 1) / horizon if horizon else np.ones(problem.size)
    return Segments.recharging(curves.pay, budgets)
