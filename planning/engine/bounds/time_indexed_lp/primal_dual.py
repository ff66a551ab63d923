"""A first-order LP solver: restarted Halpern PDHG with reflection (Lu and Yang, 2024).

The LP is to maximise c · x for lower ≤ x ≤ upper and Ax ≤ b, where some rows may be equations. From a point
z = (x, y), the primal-dual hybrid gradient method (PDHG) takes the step T(z) = (x', y'), with

    x' = clip(x + (η / ω) · (c − Aᵀy)),    y' = clip(y − η · ω · (b − A(2x' − x))).

Here η is the step size, and the *primal weight* ω balances the two sides. Halpern's iteration reflects that
step and pulls it towards the *anchor*, which is the point of the last restart. Its iteration j = 0, 1, ... is

    z ← (1 − w) · (2T(z) − z) + w · anchor,    where w = 1 / (j + 2).

The *residual* is the distance from z to T(z), which is 0 at an optimum. It decides when to restart.

The simplex method can take minutes on a time-indexed LP, at a cost per iteration that cannot be foreseen.
These iterations cost two passes over the matrix each, they can stop and resume at any point, and any duals
that they reach prove a bound.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, totals_by
from banditplan_base.jit import bare_kernel
from planning.exact.ilp.program import Program
from planning.runtime.clock import Clock

#: The iterations in a batch. The test for a restart comes after each batch.
_BATCH_ITERATIONS = 50
#: Estimated nanoseconds for one nonzero coefficient in one iteration.
_NONZERO_NS = 1.6
#: Estimated nanoseconds for one variable or one dual in one iteration.
_COORDINATE_NS = 3.0
#: Estimated nanoseconds of Python overhead in one batch.
_BATCH_OVERHEAD_NS = 40_000
#: A typical program has this many nonzero coefficients for each of its variables and rows.
_NONZEROS_PER_COORDINATE = 3
#: Restart when the residual has fallen to this share of what it was at the last restart.
_SUFFICIENT_DECAY = 0.2
#: Also restart when it has fallen to this share, and is rising again.
_NECESSARY_DECAY = 0.8
#: Also restart when this share of all the iterations so far has come since the last restart.
_MAX_SHARE_WITHOUT_RESTART = 0.36
#: The step size η. The scaled matrix has a norm of at most 1, so any size below 1 converges.
_STEP_SIZE = 0.99


class _SparseMatrix(NamedTuple):
    """A matrix in compressed sparse row form.

    Row i has `entries[starts[i] : starts[i + 1]]`, in the same range of `columns`. The indices are unsigned,
    so that Numba need not test them for negative values.
    """

    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    entries: Floats


class _Side(NamedTuple):
    """The primal side x or the dual side y of the scaled program. A *coordinate* is one entry of either."""

    #: The fields of a `_SparseMatrix` with a row for each coordinate: Aᵀ for the primal, and A for the dual.
    starts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    entries: Floats
    #: This is c for the primal, and b for the dual.
    objective: Floats
    lower: Floats
    upper: Floats
    #: Halpern's iterate z, which may lie outside the limits.
    iterate: Floats
    anchor: Floats
    #: The latest PDHG step T(z). It lies within the limits, so it is the solver's answer.
    projected: Floats


@bare_kernel
def _update_side(
    side: _Side, other_side: Floats, step_size: float, anchor_weight: float, reflected: Floats
) -> float:
    """Do one side's half of an iteration, given the other side's values. Return its squared residual.

    The side's part of 2T(z) − z is written to `reflected`.
    """
    squared_residual = 0.0
    for i in range(len(side.iterate)):
        gradient = side.objective[i]
        for entry in range(side.starts[i], side.starts[i + 1]):
            gradient -= side.entries[entry] * other_side[side.columns[entry]]
        current = side.iterate[i]
        projected = min(max(current + step_size * gradient, side.lower[i]), side.upper[i])
        side.projected[i] = projected
        reflected[i] = 2 * projected - current
        side.iterate[i] = (1 - anchor_weight) * reflected[i] + anchor_weight * side.anchor[i]
        squared_residual += (projected - current) ** 2
    return squared_residual


@bare_kernel
def _run_batch(
    primal: _Side,
    dual: _Side,
    primal_weight: float,
    since_restart: int,
    reflected_primal: Floats,
    reflected_dual: Floats,
) -> tuple[float, float]:
    """Run one batch of iterations, and return the residuals of its first and its last.

    The two `reflected` arrays are scratch space, which the caller gives because this kernel cannot allocate.
    """
    primal_step = _STEP_SIZE / primal_weight
    dual_step = -_STEP_SIZE * primal_weight
    first_squared = last_squared = 0.0
    for iteration in range(since_restart, since_restart + _BATCH_ITERATIONS):
        anchor_weight = 1 / (iteration + 2)
        primal_squared = _update_side(primal, dual.iterate, primal_step, anchor_weight, reflected_primal)
        dual_squared = _update_side(dual, reflected_primal, dual_step, anchor_weight, reflected_dual)
        last_squared = primal_weight * primal_squared + dual_squared / primal_weight
        if iteration == since_restart:
            first_squared = last_squared
    return math.sqrt(first_squared), math.sqrt(last_squared)


def _compress(rows: Ints, columns: Ints, entries: Floats, row_count: int) -> _SparseMatrix:
    """Convert a matrix from coordinate form to compressed sparse row form."""
    order = np.argsort(rows, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(rows, minlength=row_count)))
    return _SparseMatrix(starts.astype(np.uint32), columns[order].astype(np.uint32), entries[order])


def _new_side(matrix: _SparseMatrix, objective: Floats, lower: Floats, upper: Floats, start: Floats) -> _Side:
    return _Side(*matrix, objective, lower, upper, start.copy(), start.copy(), start.copy())


def _distance_from_anchor(side: _Side) -> float:
    return math.sqrt(np.square(side.projected - side.anchor).sum())


def iteration_cost(nonzeros: float) -> float:
    """Estimate the nanoseconds of one iteration on a program with this many nonzero coefficients."""
    per_nonzero = _NONZERO_NS + _COORDINATE_NS / _NONZEROS_PER_COORDINATE
    return nonzeros * per_nonzero + _BATCH_OVERHEAD_NS / _BATCH_ITERATIONS


class PrimalDual:
    """The solver for one program, started from the given `values` of its variables and `duals` of its rows.

    It ignores that some variables are integers. It works on a scaled copy, but its answers are unscaled.
    """

    def __init__(self, program: Program, values: Floats, duals: Floats) -> None:
        self._program = program
        rows, columns = program.rows, program.columns
        row_count, column_count = len(duals), len(values)

        # Each row is divided by its greatest coefficient. Pock and Chambolle's scaling follows, under which
        # the matrix has a norm of at most 1.
        magnitudes = np.abs(program.entries)
        row_maxima = np.zeros(row_count)
        np.maximum.at(row_maxima, rows, magnitudes)
        row_maxima[row_maxima == 0] = 1
        magnitudes = magnitudes / row_maxima[rows]
        self._row_scale = 1 / row_maxima / np.sqrt(np.maximum(totals_by(rows, magnitudes, row_count), 1))
        self._column_scale = 1 / np.sqrt(np.maximum(totals_by(columns, magnitudes, column_count), 1))
        #: The objective is divided by the greatest gain of a variable that is not fixed at 0.
        self._objective_unit = float(np.abs(program.gains[program.upper > 0]).max(initial=0)) or 1.0
        entries = program.entries * self._row_scale[rows] * self._column_scale[columns]
        gains = program.gains * self._column_scale / self._objective_unit
        limits = program.limits * self._row_scale

        self._primal = _new_side(
            _compress(columns, rows, entries, len(gains)),
            objective=gains,
            lower=program.lower / self._column_scale,
            upper=program.upper / self._column_scale,
            start=values / self._column_scale,
        )
        self._dual = _new_side(
            _compress(rows, columns, entries, len(limits)),
            objective=limits,
            lower=np.where(program.equal, -np.inf, 0.0),  # An equation's dual may have either sign.
            upper=np.full(row_count, np.inf),
            start=duals / self._row_scale / self._objective_unit,
        )
        # The primal weight starts at ‖c‖ / ‖b‖, where a norm of 0 counts as 1.
        self._primal_weight = math.sqrt((np.square(gains).sum() or 1) / (np.square(limits).sum() or 1))
        self._residual = math.inf
        self._residual_at_restart = math.inf
        self._iterations_since_restart = 0
        self.iterations = 0

    @property
    def values(self) -> Floats:
        return self._primal.projected * self._column_scale

    @property
    def duals(self) -> Floats:
        return self._dual.projected * self._row_scale * self._objective_unit

    @property
    def converged(self) -> bool:
        """Whether further iterations would change only the last digits."""
        return self._residual <= tolerances.PRIMAL_DUAL_RESIDUAL * math.sqrt(self._primal_weight)

    def advance(self, steps: int, clock: Clock) -> None:
        """Run `steps` iterations, rounded up to whole batches. Stop early on convergence or on expiry."""
        primal, dual = self._primal, self._dual
        scratch = np.empty_like(primal.iterate), np.empty_like(dual.iterate)
        coordinates = len(primal.iterate) + len(dual.iterate)
        iteration_ns = _NONZERO_NS * self._program.nonzeros + _COORDINATE_NS * coordinates
        for _ in range(0, steps, _BATCH_ITERATIONS):
            if clock.expired or self.converged:
                break
            first_residual, last_residual = _run_batch(
                primal, dual, self._primal_weight, self._iterations_since_restart, *scratch
            )
            clock.count(_BATCH_ITERATIONS * iteration_ns + _BATCH_OVERHEAD_NS)
            if self._iterations_since_restart == 0:
                self._residual_at_restart = first_residual
                is_rising = False
            else:
                is_rising = last_residual > self._residual
            self._residual = last_residual
            self._iterations_since_restart += _BATCH_ITERATIONS
            self.iterations += _BATCH_ITERATIONS
            if self._should_restart(is_rising):
                self._restart()

    def _should_restart(self, residual_is_rising: bool) -> bool:
        return (
            self._residual <= _SUFFICIENT_DECAY * self._residual_at_restart
            or (residual_is_rising and self._residual <= _NECESSARY_DECAY * self._residual_at_restart)
            or self._iterations_since_restart >= _MAX_SHARE_WITHOUT_RESTART * self.iterations
        )

    def _restart(self) -> None:
        """Anchor at the latest PDHG step, and update the primal weight by how far each side has moved."""
        primal_distance = _distance_from_anchor(self._primal)
        dual_distance = _distance_from_anchor(self._dual)
        if min(primal_distance, dual_distance) > tolerances.PRIMAL_DUAL_LEAST_MOVE:
            # The new weight is the geometric mean of the old one and the ratio of the distances.
            self._primal_weight = math.sqrt(self._primal_weight * dual_distance / primal_distance)
        for side in (self._primal, self._dual):
            side.iterate[:] = side.projected
            side.anchor[:] = side.projected
        self._iterations_since_restart = 0
