"""Leaves out the dominated arms of a very large problem, before anything is sorted or planned.

Let a round play at most k blocking arms. An arm of delay at most D can take over a play if it is not played
in the 2D − 1 rounds centred on that play. Those rounds hold fewer than k(2D − 1) other plays, so among
k(2D − 1) such arms one can always take over. Every arm that pays less than all of them is *dominated*.

Without the dominated arms, the optimum is the same. So are the LP and its price, because the other arms can
fill every round, and so are the schedules of `greedy`, `priced` and `interleave`. No dominated arm pays more
than that price, so the LP's certificate holds for the whole problem. Other prices need not have that
property, so `AUTO_FOR_MANY_ARMS` runs only the steps whose prices have it.
"""

import math

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.canonical_order import is_built_in, reordered
from planning.model.instance import Instance

#: A problem has *many arms* if it has at least this many,
_MANY_ARMS = 250_000
#: and at least this many arms × rounds. No step that prices each round then fits in the default budget.
_MANY_ARM_ROUNDS = 250_000_000
#: At least this many arms are kept. They cost nothing, and are too many for a certificate to form one group.
_FEWEST_KEPT = 1000
#: The number of arms that are tried grows by this factor, until they dominate the rest.
_GROWTH = 1.5


def has_many_arms(instance: Instance, horizon: int | None) -> bool:
    """Whether this is a very large problem of blocking arms, with no rule but "at most k per round"."""
    if instance.size < _MANY_ARMS or instance.size * (horizon or 0) < _MANY_ARM_ROUNDS:
        return False
    return not instance.features and is_built_in(instance)


def _can_take_over_any_play(delays: Ints, k: int) -> bool:
    """Whether for some D, more than k(2D − 1) of these delays are at most D.

    The one arm to spare makes sure that the LP cannot play them all in full, so one of them sets its price.
    """
    arms_before = np.arange(len(delays))
    return bool(np.any(arms_before // k >= 2 * np.sort(delays) - 1))


def without_dominated_arms(instance: Instance) -> Instance:
    """The instance with its best arms, which dominate the rest, and its slowest. It must have no features.

    Arms that pay the same stay or go together, so that they can still share their plays equally.
    """
    assert instance.k and not instance.features
    rewards = instance.payoffs[:, 0]
    rising_rewards = np.sort(rewards)
    count = max(_FEWEST_KEPT, instance.k)
    while count < instance.size:
        kept = np.flatnonzero(rewards >= rising_rewards[-count])
        if _can_take_over_any_play(instance.min_age[kept], instance.k):
            # A certificate that extends the long run to a horizon depends on the longest delay of any arm.
            return reordered(instance, np.union1d(kept, instance.min_age.argmax())).instance
        count = math.ceil(_GROWTH * len(kept))
    return instance
