"""A program's LP by primal-dual steps with Halpern restarts (Lu and Yang, 2024).

The simplex method can take minutes on a time-indexed LP, at a cost per iteration that nobody can foresee.
These steps cost two passes over the matrix each, can stop and go on at any point, and any duals that they
reach prove a bound.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, totals_by
from banditplan_base.jit import bare_kernel
from planning.exact.ilp.program import Program
from planning.runtime.clock import Clock

#: The steps between two tests for a restart.
_STRIDE = 50
#: In a step, one coefficient and one row or variable; and the Python around a stride.
_ENTRY_NS, _LINE_NS, _STRIDE_NS = 1.6, 3.0, 40_000
#: Restart when the error has fallen to the first share of its start; or to the second, and is rising; or
#: when the present run is the third share of all steps so far.
_SUFFICIENT, _NECESSARY, _OVERLONG = 0.2, 0.8, 0.36
#: The steps' share of the longest that are sure to converge.
_STEP_SHARE = 0.99


class _Side(NamedTuple):
    """The variables or the rows: their lines of the scaled matrix, objective, box, and three iterates."""

    starts: NDArray[np.uint32]
    others: NDArray[np.uint32]
    entries: Floats
    objective: Floats
    lower: Floats
    upper: Floats
    now: Floats
    anchor: Floats
    ahead: Floats


@bare_kernel
def _half_step(side: _Side, other: Floats, length: float, pull: float, reflected: Floats) -> float:
    """Move one side against the other's values, and return the square of the distance moved."""
    moved = 0.0
    for line in range(len(side.now)):
        slope = side.objective[line]
        for at in range(side.starts[line], side.starts[line + 1]):
            slope -= side.entries[at] * other[side.others[at]]
        now = side.now[line]
        side.ahead[line] = ahead = min(max(now + length * slope, side.lower[line]), side.upper[line])
        reflected[line] = 2 * ahead - now
        side.now[line] = (1 - pull) * reflected[line] + pull * side.anchor[line]
        moved += (ahead - now) ** 2
    return moved


@bare_kernel
def _stride(
    primal: _Side, dual: _Side, weight: float, done: int, spare: Floats, unused: Floats
) -> tuple[float, float]:
    """The fixed-point errors of the first and the last step."""
    first = error = 0.0
    for step in range(done, done + _STRIDE):
        error = weight * _half_step(primal, dual.now, _STEP_SHARE / weight, 1 / (step + 2), spare)
        error += _half_step(dual, spare, -_STEP_SHARE * weight, 1 / (step + 2), unused) / weight
        first = error if step == done else first
    return math.sqrt(first), math.sqrt(error)


def _side(lines: Ints, others: Ints, entries: Floats, *vectors: Any) -> _Side:
    objective, lower, upper, start = vectors
    order = np.argsort(lines, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(lines, minlength=len(objective))))
    matrix = starts.astype(np.uint32), others[order].astype(np.uint32), entries[order]
    return _Side(*matrix, objective, lower, upper, start.copy(), start.copy(), start.copy())


def iteration_cost(nonzeros: float) -> float:
    """About the nanoseconds of one step."""
    return nonzeros * (_ENTRY_NS + _LINE_NS / 3) + _STRIDE_NS / _STRIDE


class PrimalDual:
    """The iterates for one program, from the given `values` and `duals`."""

    def __init__(self, program: Program, values: Floats, duals: Floats) -> None:
        self._program, sizes = program, np.abs(program.entries)
        rows, columns, height, width = program.rows, program.columns, len(duals), len(values)
        greatest = np.zeros(height)
        np.maximum.at(greatest, rows, sizes)
        greatest[greatest == 0] = 1
        sizes = sizes / greatest[rows]
        # Pock and Chambolle's scaling, under which the matrix has a norm of at most 1.
        self._row_scale = 1 / greatest / np.sqrt(np.maximum(totals_by(rows, sizes, height), 1))
        self._scale = 1 / np.sqrt(np.maximum(totals_by(columns, sizes, width), 1))
        self._unit = float(np.abs(program.gains[program.upper > 0]).max(initial=0)) or 1.0
        entries = program.entries * self._row_scale[rows] * self._scale[columns]
        gains, limits = program.gains * self._scale / self._unit, program.limits * self._row_scale
        box = program.lower / self._scale, program.upper / self._scale
        signs = np.where(program.equal, -np.inf, 0.0), np.full(height, np.inf)
        self._primal = _side(columns, rows, entries, gains, *box, values / self._scale)
        self._dual = _side(rows, columns, entries, limits, *signs, duals / self._row_scale / self._unit)
        self._weight = math.sqrt((np.square(gains).sum() or 1) / (np.square(limits).sum() or 1))
        self._errors, self._run = (math.inf, math.inf), 0
        self.steps = 0

    @property
    def values(self) -> Floats:
        return self._primal.ahead * self._scale

    @property
    def duals(self) -> Floats:
        return self._dual.ahead * self._row_scale * self._unit

    @property
    def settled(self) -> bool:
        """Whether further steps would change only the last digits."""
        return self._errors[1] <= tolerances.PRIMAL_DUAL_RESIDUAL * math.sqrt(self._weight)

    def advance(self, steps: int, clock: Clock) -> None:
        primal, dual = self._primal, self._dual
        spare, unused = np.empty_like(primal.now), np.empty_like(dual.now)
        cost = _ENTRY_NS * self._program.nonzeros + _LINE_NS * (len(spare) + len(unused))
        for _ in range(-(-steps // _STRIDE)):
            if clock.expired or self.settled:
                break
            first, error = _stride(primal, dual, self._weight, self._run, spare, unused)
            clock.count(_STRIDE * cost + _STRIDE_NS)
            opening, previous = self._errors if self._run else (first, math.inf)
            self._errors, self._run, self.steps = (opening, error), self._run + _STRIDE, self.steps + _STRIDE
            stalled = previous < error <= _NECESSARY * opening
            if error <= _SUFFICIENT * opening or stalled or self._run >= _OVERLONG * self.steps:
                self._restart()

    def _restart(self) -> None:
        """Anchor at the present point, and balance the two sides by how far each has come."""
        primal, dual = (math.sqrt(np.square(s.ahead - s.anchor).sum()) for s in (self._primal, self._dual))
        if min(primal, dual) > tolerances.PRIMAL_DUAL_LEAST_MOVE:
            self._weight = math.sqrt(self._weight * dual / primal)
        for side in (self._primal, self._dual):
            side.now[:] = side.anchor[:] = side.ahead
        self._run = 0
