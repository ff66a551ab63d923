"""The basic solution at which HiGHS stopped, solved again in exact fractions.

Nothing here is trusted: the checker tests the primal and dual solutions that come of it.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from banditplan_base.highs import Lp
from planning.proofs.trusted.numbers import OutOfReachError
from planning.runtime.clock import Clock

#: A sparse row maps columns to entries, and holds its right-hand side under this key.
_RIGHT_SIDE = -1


def _solve_exactly(matrix: Any, right_sides: Sequence[Any], clock: Clock) -> list[Fraction]:
    """Solve a square system, given as a SciPy LIL matrix of integers, by Gaussian elimination.

    Raises OutOfReachError if the matrix is singular or the time runs out.
    """
    rows = [
        {**dict(zip(columns, map(Fraction, entries), strict=True)), _RIGHT_SIDE: Fraction(right_side)}
        for columns, entries, right_side in zip(matrix.rows, matrix.data, right_sides, strict=True)
    ]
    # The last value, at the index `_RIGHT_SIDE`, is −1. A row then says that Σ entry × value = 0.
    values = [Fraction(0)] * len(rows) + [Fraction(-1)]
    pivots = []
    while rows:
        # The shortest row goes first, which keeps the others sparse.
        pivot_row = rows.pop(min(range(len(rows)), key=lambda i: len(rows[i])))
        pivot = max((j for j in pivot_row if pivot_row[j]), default=_RIGHT_SIDE)
        if pivot == _RIGHT_SIDE or clock.expired:
            raise OutOfReachError
        pivots.append((pivot, pivot_row))
        for row in rows:
            if pivot not in row:
                continue
            factor = row[pivot] / pivot_row[pivot]
            for j, entry in pivot_row.items():
                row[j] = row.get(j, 0) - factor * entry
                if not row[j]:
                    del row[j]
    for pivot, row in reversed(pivots):
        values[pivot] = -sum(entry * values[j] for j, entry in row.items()) / row[pivot]
    return values[:-1]


def exact_vertex(
    program: Lp, objective: NDArray[Any], right_sides: NDArray[Any], clock: Clock
) -> list[NDArray[Any]]:
    """The variables and the duals at the program's current basis, for this exact objective and these limits.

    Variables that are not in the basis are taken to be 0.
    """
    from scipy import sparse

    basis = program.highs.getBasis()
    basic_columns = np.flatnonzero([status.name == "kBasic" for status in basis.col_status])
    tight_rows = np.flatnonzero([status.name != "kBasic" for status in basis.row_status])
    stored = program.highs.getLp().a_matrix_
    matrix = sparse.csc_array(
        (stored.value_, stored.index_, stored.start_), (len(right_sides), len(objective))
    )
    square = matrix[:, basic_columns][tight_rows]
    x = np.full(len(objective), Fraction(0))
    duals = np.full(len(right_sides), Fraction(0))
    x[basic_columns] = _solve_exactly(square.tolil(), right_sides[tight_rows].tolist(), clock)
    duals[tight_rows] = _solve_exactly(square.T.tolil(), objective[basic_columns].tolist(), clock)
    return [x, duals]
