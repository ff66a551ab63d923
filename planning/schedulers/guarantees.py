"""The additive terms that make the papers' long-run ratios hold over a finite horizon.

A guarantee has the form value ≥ ratio × optimum − additive term. The papers compare a scheduler with the
long-run LP relaxation, but over T rounds the optimum can exceed T times that LP's value. The *head start* H
bounds the excess. For blocking arms with fixed delays d and best payoffs v,

    H = Σ v[i] × (⌈T / d[i]⌉ − T / d[i]).

For recharging arms, the *warm-up* is W = (τmax − 1) × V*. Here V* is the long-run value of LP_k, the
relaxation of Papadigenopoulos et al. (2022), and no payoff changes later than τmax rounds after a play. Then
H = W, unless every arm starts as if it had just been played, when H = 0.
"""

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
#: The features that some theorem allows. Under any other, such as a history, no guarantee holds.
FEATURES_IN_THEOREMS = RANDOM | RECHARGING | WELFARE | CONSTRAINT


def head_start(instance: Instance, horizon: int | None) -> float:
    """H: how far the optimum of T rounds can exceed T times the long-run relaxation."""
    if horizon is None:
        return 0.0
    if instance.blocks:
        # `play_caps` gives the most plays per round that each arm's delay allows.
        extra_plays = horizon * (play_caps(instance, horizon) - play_caps(instance, None))
        return float(instance.best_payoffs @ np.maximum(extra_plays, 0))
    return warm_up(instance) if instance.rested or instance.history else 0.0


def head_starts(instance: Instance, horizons: Floats) -> Floats:
    """`head_start` at each of many horizons."""
    if not instance.blocks:  # It is the same at every horizon.
        return np.full(len(horizons), head_start(instance, 1))
    if instance.random or instance.history:
        return np.array([head_start(instance, int(t)) for t in horizons])
    delays = instance.mean_delays
    # ⌈T / d⌉ − T / d equals (−T mod d) / d.
    return np.array([instance.best_payoffs @ (-t % delays / delays) for t in horizons])


def warm_up(instance: Instance) -> float:
    """W: what LP_k earns in τmax − 1 rounds, the time that arms need to recharge. It is 0 if arms block."""
    if instance.blocks:
        return 0.0
    return at_most_k_bound(instance, None).value * (int(instance.max_age.max()) - 1)


def after_cut(instance: Instance, over_horizon: Guarantee, length: int) -> Guarantee:
    """The long-run guarantee of a cycle that was made from `length` rounds of a scheduler.

    `over_horizon` is the guarantee for those rounds. Closing them into a cycle loses at most one play per
    arm. The optimum of `length` rounds may also fall short of the long-run rate by one play per arm.
    """
    lost = over_horizon.additive + 2 * float(instance.best_payoffs.sum())
    return replace(over_horizon, additive=lost / length)
