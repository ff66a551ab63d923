"""The additive terms that make the papers' asymptotic ratios hold at a finite horizon."""

import math
from dataclasses import replace

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.features import CONSTRAINT, RANDOM, RECHARGING, WELFARE
from planning.model.instance import Instance
from planning.model.result import Guarantee
from planning.relaxation.linear import at_most_k_bound
from planning.relaxation.rate_caps import play_caps

ONE_MINUS_1_OVER_E = 1 - 1 / math.e
#: The features that some theorem allows. Under any other, such as a history, every guarantee lapses.
IN_THEOREMS = RANDOM | RECHARGING | WELFARE | CONSTRAINT


def head_start(instance: Instance, horizon: int | None) -> float:
    """How far the optimum of T rounds can exceed T times the long-run relaxation."""
    if horizon is None:
        return 0.0
    if instance.blocks:
        extra_plays = horizon * (play_caps(instance, horizon) - play_caps(instance, None))
        return float(instance.best_payoffs @ np.maximum(extra_plays, 0))
    return warm_up(instance) if instance.rested or instance.history else 0.0


def head_starts(instance: Instance, horizons: Floats) -> Floats:
    """`head_start` at each of many horizons."""
    if not instance.blocks:  # It is the same at every horizon.
        return np.full(len(horizons), head_start(instance, 1))
    if instance.random or instance.history:
        return np.array([head_start(instance, int(t)) for t in horizons])
    delays, values = instance.mean_delays, instance.best_payoffs
    return np.array([values @ (-t % delays / delays) for t in horizons])


def warm_up(instance: Instance) -> float:
    """What LP_k earns in the τmax − 1 rounds before every arm has had its critical delay."""
    if instance.blocks:
        return 0.0
    return at_most_k_bound(instance, None).value * (int(instance.max_age.max()) - 1)


def after_cut(instance: Instance, over_horizon: Guarantee, length: int) -> Guarantee:
    """The long-run guarantee of `length` rounds closed into a cycle.

    Closing loses at most a play per arm, and so does the start against the best phase of the optimum.
    """
    lost = over_horizon.additive + 2 * float(instance.best_payoffs.sum())
    return replace(over_horizon, additive=lost / length)
