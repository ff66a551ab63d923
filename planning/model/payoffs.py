"""What an arm pays at each age in each round. Every solver, and the evaluator, takes its payoffs from here.

An arm's age is the number of rounds since its last play. Arm i may be played from the age `min_age[i]`, and
its payoff no longer changes after `max_age[i]`. Tables are indexed by the *age index*, age − min_age, so
that they do not grow with the length of a delay. Times count from 0.
"""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import inlined


class RoundFactors(NamedTuple):
    """The factors by round, as arrays for compiled code.

    Arm i's list is `entries[starts[i] : starts[i] + lengths[i]]`, and it repeats. Time 0 reads its entry
    `offset`. From the time `paid_until` on, every factor is 0.
    """

    entries: Floats
    starts: Ints
    lengths: Ints
    offset: int
    paid_until: int


class Curves(NamedTuple):
    """Some arms' payoffs by age and round. `start_age` is each arm's age at time 0.

    `pay` is arms × age indices. It is the whole payoff only where `factors` is None, so code that supports
    factors calls `payoffs` or, if it is compiled, `payoff`.
    """

    pay: Floats
    min_age: Ints
    max_age: Ints
    start_age: Ints
    factors: RoundFactors | None = None

    def payoffs(self, arms: Ints | int, ages: Ints | int, times: Ints | int) -> Floats:
        """What these arms pay at these ages and times. The three broadcast against each other."""
        by_age = self.pay[arms, np.minimum(ages, self.max_age[arms]) - self.min_age[arms]]
        if self.factors is None:
            return np.asarray(by_age)
        entries, starts, lengths, offset, _ = self.factors
        by_round = entries[starts[arms] + (times + offset) % lengths[arms]]
        return np.asarray(by_age * np.where(self.is_paid(times), by_round, 0.0))

    def is_paid(self, times: Ints | int) -> Bools:
        """Whether anything is earned at these times. This holds for a set function's value too."""
        if self.factors is None:
            return np.ones(np.shape(times), np.bool_)
        return np.asarray(times < self.factors.paid_until)

    def signature(self, arm: int) -> Hashable:
        """A key that two arms share only if they pay the same at every age and time."""
        by_age = int(self.min_age[arm]), self.pay[arm].tobytes()
        if self.factors is None:
            return by_age
        entries, starts, lengths, *_ = self.factors
        return by_age, entries[starts[arm] : starts[arm] + lengths[arm]].tobytes()

    def take(self, arms: Ints) -> "Curves":
        """The curves of these arms alone, in this order."""
        factors = self.factors
        if factors is not None:
            factors = factors._replace(starts=factors.starts[arms], lengths=factors.lengths[arms])
        return Curves(self.pay[arms], self.min_age[arms], self.max_age[arms], self.start_age[arms], factors)

    def from_time(self, time: int, ages: Ints) -> "Curves":
        """The curves of a window that begins at this time, when the arms have these ages."""
        factors = self.factors
        if factors is not None:
            factors = factors._replace(offset=factors.offset + time, paid_until=factors.paid_until - time)
        return self._replace(start_age=ages, factors=factors)


@inlined
def factor_at(factors: RoundFactors | None, arm: int, t: int) -> float:
    """The number that multiplies the arm's payoff at time t. A loop over ages can look it up just once."""
    if factors is None:
        return 1.0
    if t >= factors.paid_until:
        return 0.0
    return float(factors.entries[factors.starts[arm] + (t + factors.offset) % factors.lengths[arm]])


@inlined
def payoff(curves: Curves, arm: int, age_index: int, t: int) -> float:
    """What the arm pays at time t, for compiled code."""
    return float(factor_at(curves.factors, arm, t) * curves.pay[arm, age_index])
