"""The additive terms that make the papers' asymptotic ratios hold at a finite horizon."""

import math
from dataclasses import replace

import numpy as np

from planning.bounds.caps import play_caps
from planning.bounds.linear import slot_bound
from planning.model.problems import Problem
from planning.model.result import Guarantee
from relaxations.arrays import Floats

ONE_MINUS_1_OVER_E = 1 - 1 / math.e


def head_start(problem: Problem, horizon: int | None) -> float:
    """How far the optimum of T rounds can exceed T times the long-run relaxation."""
    if horizon is None:
        return 0.0
    if problem.blocks:
        extra_plays = horizon * (play_caps(problem, horizon) - play_caps(problem, None))
        return float(problem.solo_values() @ np.maximum(extra_plays, 0))
    return warm_up(problem) if problem.rested or problem._history else 0.0


def head_starts(problem: Problem, horizons: Floats) -> Floats:
    """`head_start` at each of many horizons."""
    if not problem.blocks:  # It is the same at every horizon.
        return np.full(len(horizons), head_start(problem, 1))
    if problem.random or problem._history:
        return np.array([head_start(problem, int(t)) for t in horizons])
    delays, values = problem.mean_delays, problem.solo_values()
    return np.array([values @ (-t % delays / delays) for t in horizons])


def warm_up(problem: Problem) -> float:
    """What LP_k earns in the τmax − 1 rounds before every arm has had its critical delay."""
    if problem.blocks:
        return 0.0
    return slot_bound(problem, None).value * (int(problem.curves().cap.max()) - 1)


def after_cut(problem: Problem, over_horizon: Guarantee, length: int) -> Guarantee:
    """The long-run guarantee of `length` rounds closed into a cycle.

    Closing loses at most a play per arm, and so does the start against the best phase of the optimum.
    """
    lost = over_horizon.additive + 2 * float(problem.solo_values().sum())
    return replace(over_horizon, additive=lost / length)
