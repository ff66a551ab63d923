"""The LP of one average round, from a constraint's or a set function's rows."""

from typing import Any, NamedTuple

import numpy as np

from planning.model.problems import Problem
from planning.model.rows import Rows
from planning.runtime.clock import Clock
from relaxations.arrays import Floats, totals_by
from relaxations.compact import compact_lp
from relaxations.segments import Segments


class RowSolution(NamedTuple):
    """A true bound per round, the rows' duals, and what these come to per arm."""

    value: float
    duals: Floats
    prices: Floats
    shares: Floats
    feasible: bool


def solve_rows(rows: Rows, segments: Segments, clock: Clock) -> RowSolution:
    matrix = rows.matrix().tocsc()
    columns = np.append(segments.arms, np.arange(rows.size, matrix.shape[1]))
    gains = np.append(segments.slopes, [extra.gain for extra in rows.extras])
    upper = np.append(segments.widths, [extra.upper for extra in rows.extras])
    limits = np.array([limit for _, limit in rows.rows], np.float64)
    found = compact_lp(gains, matrix[:, columns], limits, upper, clock.remaining)
    shares = totals_by(segments.arms, found.x[: len(segments.arms)], rows.size)
    prices = (matrix.T @ found.duals)[: rows.size]
    return RowSolution(found.value, found.duals, prices, shares, found.feasible)


def certificate_of(problem: Problem, prices: Floats, duals: Floats, bound: float) -> dict[str, Any]:
    """Prices by arm, perhaps by round too. `duals` are of rows that end with the set function's own."""
    certificate = {
        "type": "arm_round_prices" if prices.ndim > 1 else "arm_prices",
        "bound": bound,
        "prices": prices.tolist(),
    }
    if problem.function:
        certificate["levels"] = problem.function._levels(
            duals[len(duals) - len(problem.function.rows().rows) :]
        )
    return certificate
