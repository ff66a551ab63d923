"""Reductions that shrink the space of joint states, and a count of the states that remain.

A *state* holds each arm's age, which is the number of rounds since its last play. An arm may be played from
its `min_age` on, and its age is capped at its `max_age`. There are three reductions: dominated arms are
dropped, delays are clipped to the horizon, and interchangeable arms, called *twins*, share states.
"""

import math
from collections import Counter
from collections.abc import Hashable

import numpy as np

from banditplan_base.arrays import Ints
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.rules.history import NEVER

#: The most arms in a state space, since a set of them is stored as a bit mask in a signed 64-bit word.
MAX_ARMS = 62
#: A count of states is capped at this, so that it fits in a float.
_MAX_COUNT = 10**300


def twin_kinds(instance: Instance, arms: Ints, curves: Curves) -> list[Hashable]:
    """Return a key for each of the `arms`, which two arms share only if they are twins.

    Twins have equal payoffs in `curves`, and the same quotas count them. They are recognised only where
    rewards add up and the constraint is "at most k arms per round", which treats all arms alike.
    """
    if instance.k is None or not instance.additive:
        return list(range(len(arms)))
    table = instance.quotas
    kinds: list[Hashable] = []
    for position, arm in enumerate(arms.tolist()):
        quotas_of_arm = table.counting[table.starts[arm] : table.starts[arm + 1]]
        kinds.append((curves.signature(position), quotas_of_arm.tobytes()))
    return kinds


def clip_delays(curves: Curves, horizon: int | None) -> Curves:
    """Shorten the delays that exceed the horizon, without changing the schedules that are feasible."""
    if not horizon:
        return curves
    # A delay of `horizon` already rules out a second play. Ages start at 1 or more, so it takes one round
    # more to keep an arm blocked from the start to the end.
    blocked_throughout = curves.min_age - curves.start_age >= horizon
    longest_needed = np.where(blocked_throughout, horizon + 1, horizon)
    excess = np.maximum(curves.min_age - longest_needed, 0)
    return curves._replace(
        min_age=curves.min_age - excess,
        max_age=curves.max_age - excess,
        start_age=np.maximum(curves.start_age - excess, 1),
    )


def _count_states_with_distinct_ages(twin_groups: list[tuple[int, int]]) -> int:
    """Count the states when one arm is played per round. Each group of twins is (its max_age, its size).

    Call an arm *young* if its age is below its `max_age`. No two young arms have the same age. The groups are
    taken in order of `max_age`, so every age that an earlier group took is one that a later group could have.
    """
    states_by_young_arms = {0: 1}
    for max_age, size in sorted(twin_groups, key=lambda group: group[0]):
        with_this_group = Counter[int]()
        for earlier_young, states in states_by_young_arms.items():
            unused_ages = max_age - 1 - earlier_young
            for young in range(min(size, unused_ages) + 1):
                with_this_group[earlier_young + young] += states * math.comb(unused_ages, young)
        states_by_young_arms = with_this_group
    return sum(states_by_young_arms.values())


def count_states(instance: Instance, curves: Curves, arms: Ints | None = None) -> float:
    """Return an upper bound on the number of states that can be reached once all arms have fully recovered.

    It is exact for one arm per round, and ignores quotas. If `arms` gives the numbers of the arms in
    `curves`, then twins among them share states.
    """
    if len(curves.max_age) > MAX_ARMS:
        return math.inf
    kinds = range(len(curves.max_age)) if arms is None else twin_kinds(instance, arms, curves)
    group_sizes = Counter(zip(curves.max_age.tolist(), kinds, strict=True))
    twin_groups = [(max_age, size) for (max_age, _), size in group_sizes.items()]
    if instance.k == 1:
        count = _count_states_with_distinct_ages(twin_groups)
    else:
        # The ages of a group of twins are a multiset of numbers from 1 to max_age.
        count = math.prod(math.comb(max_age + size - 1, size) for max_age, size in twin_groups)
    return min(count, _MAX_COUNT)


def _drop_dominated_arms(instance: Instance, best_first: Ints, k: int) -> Ints:
    """Return the prefix of these blocking arms, sorted by falling reward, that an optimal schedule needs.

    An arm of delay at most D that starts free can take over a play if it is not played in the 2D − 1 rounds
    centred on that play. Those rounds hold fewer than k(2D − 1) other plays. So among k(2D − 1) such arms one
    can always take over, and no worse arm is needed.
    """
    delays = np.where(instance.start_age < instance.min_age, NEVER, instance.min_age)
    # With random delays only D = 1 is used. Otherwise, a greater D would keep too many arms to be of use.
    max_delay = 1 if instance.random else MAX_ARMS - 1
    for delay in range(1, max_delay + 1):
        needed = k * (2 * delay - 1)
        if needed >= len(best_first):  # No arm would be left over to drop.
            break
        (substitutes,) = (delays[best_first] <= delay).nonzero()
        if len(substitutes) >= needed:
            best_first = best_first[: substitutes[needed - 1] + 1]
    return best_first


def useful_arms(instance: Instance) -> Ints:
    """Return, in increasing order, a set of arms outside which some optimal schedule plays nothing."""
    best_payoffs = instance.best_payoffs
    if not instance.constraint.hereditary:  # A worthless arm may be needed to complete a feasible set.
        return np.arange(instance.size)
    # Keep the arms that can earn something, and at least one arm.
    kept_count = max(1, np.count_nonzero(best_payoffs))
    best_first = np.argsort(-best_payoffs, kind="stable")[:kept_count]
    if not instance.stationary:
        # Under quotas or payoffs that vary by round, no arm dominates another. A lower limit may also need
        # arms that earn nothing.
        return np.union1d(best_first, instance.quotas.required_arms)
    # In a blocking problem, an arm is blocked for its delay after a play, and pays the same at every age.
    if instance.blocks and instance.additive and instance.k:
        best_first = _drop_dominated_arms(instance, best_first, instance.k)
    return np.sort(best_first)
