"""Rescales a program to suit a solver's absolute tolerances, and converts the solver's answer back.

Rewards may be of any size, but a solver treats every number below a fixed tolerance as 0. So the variables,
the rows and the *gains*, which are the objective's coefficients, are scaled to a standard size. On the way
back, the solver's bound is raised by what its tolerances could have hidden, so that it stays a true bound.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats
from planning.exact.ilp.program import Program

#: The greatest gain is scaled to between this and twice this, about ten digits above a solver's tolerance.
_SCALED_GREATEST_GAIN = 2.0**10


class Solution(NamedTuple):
    """A solver's answer to a maximisation problem."""

    #: The variables' values in the best solution found, or None if none was found.
    values: Floats | None
    #: An upper bound on the objective. It is −∞ if the program is infeasible, and +∞ if nothing was proved.
    bound: float
    #: Whether the solver completed its search, and did not stop at a limit.
    finished: bool


def objective_unit(greatest_gain: float) -> float:
    """The power of two by which to divide the gains, so that the greatest gets the standard size."""
    _, exponent = np.frexp(greatest_gain)
    return float(2.0 ** (exponent - 1) / _SCALED_GREATEST_GAIN)


class ScaledProgram:
    """A presolved and rescaled copy of a program, with what is needed to convert its solutions back.

    Pass `extensible=True` if rows will be added to the copy later. Every variable is then kept, and no gain
    that can be earned is clipped, so that the copy stays valid whatever the new rows force.
    """

    #: The program to give to the solver.
    program: Program
    #: Which of the original variables it keeps. The others are fixed at their lower bounds.
    kept: Bools
    #: The gains were divided by this number.
    unit: float

    def __init__(self, program: Program, *, extensible: bool = False) -> None:
        if extensible:
            presolved = program.with_unusable_zeroed()
            self.kept = np.ones(len(program.gains), np.bool_)
            self._fixed_gain = 0.0
        else:
            presolved, self.kept, self._fixed_gain = program.without_fixed()
        self._original_lower = program.lower
        self._variable_units = presolved.variable_units()
        presolved = presolved.in_units(self._variable_units)

        gains = presolved.gains
        losses_may_be_forced = extensible or presolved.has_minimum_rows
        if losses_may_be_forced:
            self.unit = objective_unit(np.abs(gains).max(initial=0))
        else:
            # A huge loss would swamp the other gains. It is clipped to twice the most that all of them can
            # earn together, which is still never worth taking.
            most_earned = np.sum(np.maximum(gains, 0) * presolved.upper)
            gains = np.maximum(gains, -2 * most_earned)
            self.unit = objective_unit(gains.max(initial=0))
        self.program = replace(presolved.with_rows_conditioned(), gains=gains / self.unit)

    def scale_objective(self, objective: float) -> float:
        """Convert a value of the original objective to one of the scaled objective."""
        return float((objective - self._fixed_gain) / self.unit)

    def unscale(self, solution: Solution) -> Solution:
        """Convert a solution of the scaled program to one of the original, with a bound that is safe."""
        values = None
        if solution.values is not None:
            values = self._original_lower.copy()
            values[self.kept] = solution.values * self._variable_units

        # The solver may have overlooked a part of each small gain, and may have stopped within its
        # optimality gap. A bound of exactly 0 gets no gap, so that it can prove that nothing is earned.
        gain_sizes = np.abs(self.program.gains)
        has_small_gain = (gain_sizes > 0) & (gain_sizes < 1)
        overlooked = tolerances.ILP_HIDDEN_GAIN * float(self.program.upper[has_small_gain].sum())
        gap = tolerances.ILP_ABSOLUTE_GAP if solution.bound != 0 else 0.0
        bound = (solution.bound + overlooked + gap) * self.unit + self._fixed_gain
        return Solution(values, float(bound), solution.finished)
