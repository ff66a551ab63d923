"""How often each arm can be played, and what that earns, in the form that the relaxations take.

An arm's *rate* is its plays per round. A blocking arm pays a fixed reward, and its delay caps its rate. A
recharging arm can always be played, but its payoff depends on its age, the number of rounds since its last
play. In both cases, the most that the arm earns per round is a concave, piecewise linear function of its
rate. The linear pieces are called *segments*.
"""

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
    """Return the greatest rate that each arm's delay allows, in expectation if the delay is random."""
    if horizon and instance.history:
        # A play before round 1 may block the arm at first. The other rounds fit ⌈rounds / delay⌉ plays.
        blocked_rounds = instance.min_age - instance.start_age
        max_plays = -(-(horizon - blocked_rounds) // instance.min_age)
        return np.maximum(max_plays, 0) / horizon
    if not instance.random:
        return rate_caps(instance.mean_delays, horizon)
    if horizon is None:
        return 1 / instance.mean_delays
    laws = [instance.law(arm) for arm in range(instance.size)]
    plays_by_law = {law: _max_expected_plays(law, horizon) for law in set(laws)}
    return np.array([plays_by_law[law] / horizon for law in laws])


@lru_cache(maxsize=4096)
def _max_expected_plays(law: DelayLaw, horizon: int) -> float:
    """Return an upper bound on the expected plays, within the horizon, of an arm with this law of delays."""
    if len(law.values) == 1:
        return -(-horizon // law.values[0])  # This is ⌈horizon / delay⌉.
    if len(law.values) * horizon <= MAX_RENEWALS:
        return expected_plays(law.values, law.probabilities, horizon)
    # On a larger input the exact recursion gathers rounding error, and Wald's identity is about as tight. By
    # that identity, the expected plays times the mean delay equal the expected sum of the plays' delays. That
    # sum is at most horizon − 1 + the longest delay.
    delays = np.minimum(law.values, horizon)
    longest_delay = delays[-1]
    mean_delay = delays @ law.probabilities
    return float((horizon + longest_delay - 1) / mean_delay)


def time_budgets_by_start_age(instance: Instance, horizon: int | None) -> Floats:
    """Return the most that the ages of each recharging arm's plays can add up to, per round."""
    if horizon is None:
        return np.ones(instance.size)
    return (horizon + instance.start_age - 1) / horizon


def segments_of(instance: Instance, horizon: int | None) -> Segments:
    """Return each arm's reward per round as a function of its rate."""
    if instance.blocks:
        return Segments.capped(instance.pay[:, 0], play_caps(instance, horizon))
    return Segments.recharging(instance.pay, time_budgets_by_start_age(instance, horizon))
