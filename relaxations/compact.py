"""An LP over explicit rows, whose bound is computed from its duals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from relaxations.arrays import Floats

#: HiGHS's tolerance for the duals, where the greatest gain is 1.
_DUAL_TOLERANCE = 1e-9
#: Past so many nonzeros, the interior-point method takes over from the dual simplex.
_INTERIOR_FROM = 20_000


@dataclass(frozen=True, eq=False)
class CompactSolution:
    value: float
    x: Floats
    duals: Floats
    #: False if the solver found that no x obeys the rows.
    feasible: bool = True


def compact_lp(
    gains: Floats, matrix: Any, limits: Floats, upper: Floats, seconds: float | None = None
) -> CompactSolution:
    """Bound gains·x under matrix·x ≤ limits and 0 ≤ x ≤ upper, where `matrix` is sparse.

    Any duals ≥ 0 give a true bound, so a solver's tolerance or time-out can only loosen it.
    """
    from scipy.optimize import linprog

    scale = float(np.abs(gains).max()) or 1.0
    x, duals = np.where(gains > 0, upper, 0.0), np.zeros(len(limits))
    feasible = True
    if len(limits):
        options = {
            "dual_feasibility_tolerance": _DUAL_TOLERANCE,
            "time_limit": np.inf if seconds is None else seconds,
        }
        box = np.column_stack([np.zeros(len(upper)), upper])
        method = "highs-ipm" if matrix.nnz > _INTERIOR_FROM else "highs-ds"
        found = linprog(-gains / scale, matrix, limits, bounds=box, method=method, options=options)
        feasible = found.status != 2
        if found.status == 0:
            x, duals = found.x, np.maximum(-found.ineqlin.marginals, 0) * scale
    value = duals @ limits + upper @ np.maximum(gains - matrix.T @ duals, 0)
    return CompactSolution(float(value), x, duals, feasible)
