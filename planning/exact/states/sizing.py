"""Which arms and ages a state has to hold, and how many states that makes."""

import math
from collections import Counter
from collections.abc import Hashable

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.rules.history import NEVER

#: A move is a bit mask.
MAX_ARMS = 62
#: A count of states is cut to this, so that it fits in a float.
_COUNTLESS = 10**300


def twin_kinds(instance: Instance, arms: Ints, curves: Curves) -> list[Hashable]:
    """Arms of equal kind can swap places in any schedule."""
    if instance.k is None or not instance.additive:
        return list(range(len(arms)))
    counting, starts = instance.quotas.counting, instance.quotas.starts
    return [
        (curves.signature(position), counting[starts[arm] : starts[arm + 1]].tobytes())
        for position, arm in enumerate(arms.tolist())
    ]


def clip_delays(curves: Curves, horizon: int | None) -> Curves:
    """The same arms, with no delay longer than it takes to block the whole horizon."""
    rounds = horizon or NEVER
    cut = np.maximum(curves.min_age - rounds - (curves.min_age - curves.start_age >= rounds), 0)
    return curves._replace(
        min_age=curves.min_age - cut,
        max_age=curves.max_age - cut,
        start_age=np.maximum(curves.start_age - cut, 1),
    )


def count_states(instance: Instance, curves: Curves, twins: Ints | None = None) -> float:
    """An upper bound on the ages that some arms reach from rest; exact for one arm per round.

    `twins` are those arms, if identical ones share states.
    """
    if len(curves.max_age) > MAX_ARMS:
        return math.inf
    kinds = range(len(curves.max_age)) if twins is None else twin_kinds(instance, twins, curves)
    classes = Counter(zip(curves.max_age.tolist(), kinds, strict=True))
    if instance.k != 1:
        return min(math.prod(math.comb(cap + m - 1, m) for (cap, _), m in classes.items()), _COUNTLESS)
    ways = {0: 1}  # by the number of ages below the cap that are taken
    for (cap, _), alike in sorted(classes.items(), key=lambda item: item[0][0]):
        grown = Counter[int]()
        for taken, number in ways.items():
            for young in range(min(alike, cap - 1 - taken) + 1):
                grown[taken + young] += number * math.comb(cap - 1 - taken, young)
        ways = grown
    return min(sum(ways.values()), _COUNTLESS)


def useful_arms(instance: Instance) -> Ints:
    """The arms that some optimal schedule keeps to."""
    solo = instance.best_payoffs
    if not instance.constraint.hereditary:
        return np.arange(instance.size)
    order = np.argsort(-solo, kind="stable")[: max(1, np.count_nonzero(solo))]
    if not instance.stationary:  # No arm can be said to stand in for another.
        return np.union1d(order, instance.quotas.owed)
    if instance.blocks and instance.additive and instance.k:
        # Among k(2D − 1) better arms of delay at most D that start free, one is always free to stand in.
        delays = np.where(instance.start_age < instance.min_age, NEVER, instance.min_age)
        for delay in range(1, 2 if instance.random else MAX_ARMS):
            short = np.flatnonzero(delays[order] <= delay)
            if len(short) >= (enough := instance.k * (2 * delay - 1)):
                order = order[: short[enough - 1] + 1]
    return np.sort(order)
