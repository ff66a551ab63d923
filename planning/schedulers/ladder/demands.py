"""What a solution of the long-run LP asks of each arm, in the form that ladders round.

Under a limit of k arms, all the arms form one *group*. A partition matroid has several, which do not affect
each other, so each has an LP of its own.

At a vertex of the LP, a *regular* arm is played every d rounds, where d is its *age*. At most one arm is
*irregular*: it has one age and a lower rate, or two ages. An arm's *target* is the period that is rounded up,
and is at least its age. Its *credit* is its payoff at its age, which a longer wait can only raise.
"""

from typing import NamedTuple, Self

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints
from planning.model.constraints import Partition
from planning.model.instance import Instance
from planning.model.limits import MAX_HORIZON, MAX_PERIOD
from planning.model.solver_protocol import RelaxedPoint
from relaxations.blocking import fill_slots
from relaxations.recharging import lp_k

#: A ladder may have this many rounds for each arm of the instance, even if that exceeds `MAX_PERIOD`.
_ROUNDS_PER_ARM = 10


class Group(NamedTuple):
    """Arms of which a round may play any `k`."""

    arms: Ints
    k: int
    #: Whether these are the arms that a partition does not restrict. Each is then played at its own period.
    is_free: bool = False


class Demands(NamedTuple):
    """Some arms, by their positions in the instance, with each one's age, target and credit."""

    arms: Ints
    ages: Ints
    targets: Floats
    credits: Floats

    @classmethod
    def of_one(cls, arm: int, age: int, credit: float, target: float | None = None) -> Self:
        """The demand of a single arm, whose target is its age by default."""
        return cls(np.array([arm]), np.array([age]), np.array([float(target or age)]), np.array([credit]))

    def take(self, chosen: Ints | Bools | slice) -> "Demands":
        return Demands(self.arms[chosen], self.ages[chosen], self.targets[chosen], self.credits[chosen])

    def joined(self, other: "Demands") -> "Demands":
        return Demands._make(np.concatenate(pair) for pair in zip(self, other, strict=True))


class IrregularAge(NamedTuple):
    """One of the irregular arm's ages, with its credit and its plays per round at that age."""

    arm: int
    age: int
    credit: float
    rate: float

    def demand(self, target: float | None = None) -> Demands:
        return Demands.of_one(self.arm, self.age, self.credit, target)


class Solution(NamedTuple):
    """A solution of one group's LP. Arms that it does not play are left out."""

    regular: Demands
    #: The irregular arm's ages, of which there are at most two, in rising order.
    irregular: tuple[IrregularAge, ...] = ()


def groups_of(instance: Instance) -> list[Group]:
    """Split the arms into groups. The constraint must be a limit of k or a partition matroid."""
    if instance.k:
        return [Group(np.arange(instance.size), instance.k)]
    assert isinstance(instance.constraint, Partition)
    groups = []
    is_free = np.ones(instance.size, np.bool_)
    for members, k in instance.constraint.groups:
        if k < len(members):
            arms = np.sort(members)
            is_free[arms] = False
            if k:
                groups.append(Group(arms, k))
    if is_free.any():
        groups.append(Group(np.flatnonzero(is_free), int(is_free.sum()), is_free=True))
    return groups


def lp_vertex(instance: Instance, group: Group, horizon: int | None = None) -> Solution:
    """Solve the group's long-run LP at a vertex.

    Within a horizon, all delays of that length or more allow the same schedules. So if one is given, they are
    shortened to it. That cannot lower the LP's value, and keeps a ladder within twice the horizon.
    """
    irregular = []
    if instance.blocks:
        rewards = instance.pay[group.arms, 0]
        delays = instance.min_age[group.arms]
        if horizon:
            delays = np.minimum(delays, horizon)
        rates = fill_slots(rewards, 1 / delays, group.k).shares
        is_regular = rates * delays > 1 - tolerances.FULL_RATE
        ages = np.where(is_regular, delays, 0)
        # The LP fills the arms by falling reward, so only rounding errors can leave a second arm part full.
        partial_rates = np.where(is_regular, 0, rates)
        i = int(partial_rates.argmax())
        if partial_rates[i] > 0:
            irregular.append(IrregularAge(int(group.arms[i]), int(delays[i]), rewards[i], rates[i]))
    else:
        vertex = lp_k(instance.pay[group.arms], group.k)
        ages = vertex.critical_delays
        if vertex.irregular:
            arm = int(group.arms[vertex.irregular.arm])
            for age, rate in sorted(zip(vertex.irregular.delays, vertex.irregular.shares, strict=True)):
                irregular.append(IrregularAge(arm, age, instance.pay[arm, age - 1], rate))
    arms, ages = group.arms[ages > 0], ages[ages > 0]
    regular = Demands(arms, ages, ages.astype(np.float64), _credits(instance, arms, ages))
    return Solution(regular, tuple(irregular))


def _credits(instance: Instance, arms: Ints, ages: Ints) -> Floats:
    age_indices = 0 if instance.blocks else np.minimum(ages, instance.max_age[arms]) - 1
    return np.asarray(instance.pay[arms, age_indices])


def longest_ladder(instance: Instance) -> int:
    """The most rounds of a ladder that is returned whole, unless the user asks for another limit."""
    return min(max(MAX_PERIOD, _ROUNDS_PER_ARM * instance.size), MAX_HORIZON)


def least_rate(instance: Instance) -> float:
    """The lowest rate of a user's point that is played. A lower one could make the ladder too long."""
    return 2 / longest_ladder(instance)


def point_as_solution(instance: Instance, group: Group, point: RelaxedPoint) -> Solution:
    """Treat every arm of a user's point as regular, with the target 1 / rate.

    The age is the target rounded down, and not the arm's delay, so that no arm is played much more often than
    the point asks. Arms that would lose reward are left out, and so are those below `least_rate`.
    """
    rates = point.x[group.arms].sum(axis=1)
    is_played = rates >= least_rate(instance)
    arms, periods = group.arms[is_played], 1 / rates[is_played]
    # A solver's rate of 1/3 may give the period 2.9999999, which must not become the age 2.
    whole_periods = np.floor(periods * (1 + tolerances.WHOLE_PERIOD)).astype(np.int64)
    ages = np.maximum(whole_periods, instance.min_age[arms])
    demands = Demands(arms, ages, np.maximum(periods, ages), _credits(instance, arms, ages))
    return Solution(demands.take(demands.credits >= 0))
