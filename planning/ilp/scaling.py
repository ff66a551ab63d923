"""Fits a program to a solver's absolute tolerances, and reads its answer back with allowance for them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planning.ilp.program import Program
from relaxations.arrays import Floats

#: The greatest gain after scaling is between this and twice it.
_GREATEST_GAIN = 2.0**10
#: The gap at which a solver may stop, and what its tolerance can hide of a gain under 1.
ABSOLUTE_GAP, _UNSEEN = 1e-7, 2e-7


class Solution(NamedTuple):
    """The variables' values if any were found, a true bound, and whether the solver ran to its end."""

    values: Floats | None
    bound: float
    finished: bool


class Scaled:
    """`program` is what the solver gets. Its variables are those that `kept` marks."""

    def __init__(self, program: Program) -> None:
        smaller, self.kept, self._earned = program.without_fixed()
        self._fixed, self._reaches = program.lower, smaller.reaches()
        smaller = smaller.in_units(self._reaches)
        # A ruinous loss would set the scale. A milder one is still never worth taking, and only loosens.
        gains = np.maximum(smaller.gains, -2 * np.sum(np.maximum(smaller.gains, 0) * smaller.upper))
        self._unit = 2.0 ** (np.frexp(gains.max(initial=0))[1] - 1) / _GREATEST_GAIN
        self.program = replace(smaller.conditioned(), gains=gains / self._unit)

    def total(self, total: float) -> float:
        """A value of the objective, as the solver would see it."""
        return float((total - self._earned) / self._unit)

    def restored(self, found: Solution) -> Solution:
        values, gains = None, np.abs(self.program.gains)
        if found.values is not None:
            values = self._fixed.copy()
            values[self.kept] = found.values * self._reaches
        unseen = _UNSEEN * float(self.program.upper[(gains > 0) & (gains < 1)].sum())
        bound = (found.bound + unseen + ABSOLUTE_GAP * bool(found.bound)) * self._unit + self._earned
        return Solution(values, float(bound), found.finished)
