"""Fits a program to a solver's absolute tolerances, and reads its answer back with allowance for them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats
from planning.exact.ilp.program import Program

#: The greatest gain is scaled to between this and twice it, which leaves ten digits above a tolerance.
_GREATEST_GAIN = 2.0**10


class Solution(NamedTuple):
    """The variables' values if any were found, a true bound (−∞: there are none), and whether it is final."""

    values: Floats | None
    bound: float
    finished: bool


def unit_for(greatest: float) -> float:
    """The power of two in which a solver should see gains of up to this size."""
    return float(2.0 ** (np.frexp(greatest)[1] - 1) / _GREATEST_GAIN)


class ScaledProgram:
    """`program` is what the solver gets. Its variables are those that `kept` marks.

    An `open` one keeps them all, and stays true whatever rows are added to it.
    """

    def __init__(self, program: Program, *, open: bool = False) -> None:
        self.kept: Bools
        everything = np.ones(len(program.gains), np.bool_)
        smaller, self.kept, self._earned = (
            (program.with_fixed_idle(), everything, 0.0) if open else program.without_fixed()
        )
        self._fixed, self._reaches = program.lower, smaller.reaches()
        smaller = smaller.in_units(self._reaches)
        gains, forced = smaller.gains, open or smaller.demanding
        if not forced:  # A ruinous loss would set the scale. A milder one is still never worth taking.
            gains = np.maximum(gains, -2 * np.sum(np.maximum(gains, 0) * smaller.upper))
        greatest = (np.abs(gains) if forced else gains).max(initial=0)
        self.unit = unit_for(greatest)
        self.program = replace(smaller.conditioned(), gains=gains / self.unit)

    def total(self, total: float) -> float:
        """A value of the objective, as the solver would see it."""
        return float((total - self._earned) / self.unit)

    def restored(self, found: Solution) -> Solution:
        values, gains = None, np.abs(self.program.gains)
        if found.values is not None:
            values = self._fixed.copy()
            values[self.kept] = found.values * self._reaches
        unseen = tolerances.ILP_HIDDEN_GAIN * float(self.program.upper[(gains > 0) & (gains < 1)].sum())
        bound = (
            found.bound + unseen + tolerances.ILP_ABSOLUTE_GAP * bool(found.bound)
        ) * self.unit + self._earned
        return Solution(values, float(bound), found.finished)
