"""How often each arm can be played, and what that earns, in the form that the relaxations take."""

from functools import lru_cache

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.delays import DelayLaw
from planning.model.instance import Instance
from planning.model.limits import MAX_RENEWALS
from relaxations.blocking import rate_caps
from relaxations.renewal import expected_plays
from relaxations.segments import Segments


def play_caps(instance: Instance, horizon: int | None) -> Floats:
    """The most plays per round that each arm's delay allows, in expectation if it is random."""
    if horizon and instance.history:
        return (
            np.maximum(-((instance.min_age - instance.start_age - horizon) // instance.min_age), 0) / horizon
        )
    if not instance.random:
        return rate_caps(instance.mean_delays, horizon)
    if horizon is None:
        return 1 / instance.mean_delays
    laws = [instance.law(arm) for arm in range(instance.size)]
    plays = {law: most_plays(law, horizon) for law in set(laws)}
    return np.array([plays[law] / horizon for law in laws])


@lru_cache(maxsize=4096)
def most_plays(law: DelayLaw, horizon: int) -> float:
    if len(law.values) == 1:
        return -(-horizon // law.values[0])
    if len(law.values) * horizon <= MAX_RENEWALS:  # Past that, rounding grows and Wald's bound is as good.
        return expected_plays(law.values, law.probabilities, horizon)
    lengths = np.minimum(law.values, horizon)
    return float((horizon + lengths[-1] - 1) / (lengths @ law.probabilities))


def segments_of(instance: Instance, horizon: int | None) -> Segments:
    if instance.blocks:
        return Segments.capped(instance.pay[:, 0], play_caps(instance, horizon))
    budgets = (horizon + instance.start_age - 1) / horizon if horizon else np.ones(instance.size)
    return Segments.recharging(instance.pay, budgets)
