"""The vertex at which HiGHS stopped, solved again in fractions. Nothing here is trusted."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from banditplan_base.highs import Lp
from planning.proofs.trusted.numbers import OutOfReachError
from planning.runtime.clock import Clock


def _solved(matrix: Any, limits: Sequence[Any], clock: Clock) -> list[Fraction]:
    """Gaussian elimination on a square matrix of whole numbers. Short rows go first, to keep it sparse."""
    rows = [
        {**dict(zip(columns, map(Fraction, entries), strict=True)), -1: Fraction(limit)}
        for columns, entries, limit in zip(matrix.rows, matrix.data, limits, strict=True)
    ]
    pivots, values = [], [Fraction(0)] * len(rows) + [Fraction(-1)]
    while rows:
        head = rows.pop(min(range(len(rows)), key=lambda at: len(rows[at])))
        if (pivot := max((j for j in head if head[j]), default=-1)) < 0 or clock.expired:
            raise OutOfReachError
        pivots.append((pivot, head))
        for row in (row for row in rows if pivot in row):
            factor = row[pivot] / head[pivot]
            for j, entry in head.items():
                row[j] = row.get(j, 0) - factor * entry
                if not row[j]:
                    del row[j]
    for pivot, row in reversed(pivots):
        values[pivot] = -sum(entry * values[j] for j, entry in row.items()) / row[pivot]
    return values[:-1]


def exact_vertex(program: Lp, gains: NDArray[Any], limits: NDArray[Any], clock: Clock) -> list[NDArray[Any]]:
    """The variables and the duals, for these exact gains and limits. Variables out of the basis are 0."""
    from scipy import sparse

    basis, own = program.highs.getBasis(), program.highs.getLp().a_matrix_
    free = np.flatnonzero([status.name == "kBasic" for status in basis.col_status])
    tight = np.flatnonzero([status.name != "kBasic" for status in basis.row_status])
    matrix = sparse.csc_array((own.value_, own.index_, own.start_), (len(limits), len(gains)))[:, free][tight]
    x, duals = np.full(len(gains), Fraction(0)), np.full(len(limits), Fraction(0))
    x[free] = _solved(matrix.tolil(), limits[tight].tolist(), clock)
    duals[tight] = _solved(matrix.T.tolil(), gains[free].tolist(), clock)
    return [x, duals]
