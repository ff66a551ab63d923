"""Bounds the long-run optimum with no rounding at all, for claims that are exact fractions.

The payoffs are scaled so that they and the claimed mean are integers. If no cycle of the state graph has a
greater mean, there are then integer values for its states that prove it (see `graphs.cycle_mean_bound`).
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from planning.model.problems import Problem
from planning.proofs.trusted.graphs import Edges, cycle_mean_bound
from planning.proofs.trusted.numbers import OutOfReachError, big_ints
from planning.proofs.trusted.rounds import feasible_sets
from planning.proofs.trusted.states import Earnings, GroupStateSpace


def no_cycle_above(
    problem: Problem,
    pay: Sequence[Sequence[Fraction | int]],
    mean: Fraction,
    suggest_values: Callable[[Edges], Any],
) -> bool:
    """Whether it is proved that no cycle earns over `mean` per round, with these payoffs by arm and age.

    Of the problem, only the constraint and the fixed delays count. `suggest_values` gives the states' values,
    and is not trusted. Raises OutOfReachError if the graph is too large or the numbers have too many digits.
    """
    numbers = [mean, *(entry for row in pay for entry in row)]
    common_factor = math.gcd(*(number.numerator for number in numbers)) or 1
    scale = Fraction(math.lcm(*(number.denominator for number in numbers)), common_factor)
    arms = list(range(problem.size))
    sets = feasible_sets(problem.constraint, arms)
    integer_pay = big_ints([int(entry * scale) for entry in row] for row in pay)
    earnings = Earnings(
        arms, sets, integer_pay, prices=np.zeros((1, 1), object), set_values=np.zeros(len(sets), object)
    )
    space = GroupStateSpace(problem, None, earnings)
    if cycle_mean_bound(space, suggest_values) <= mean * scale:
        return True
    if space.unit != 1:  # The payoffs were rounded up to fit in 64 bits, which may be why the proof failed.
        raise OutOfReachError
    return False
