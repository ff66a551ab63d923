"""A CVXPY problem that is solved at a scale which suits a solver's absolute tolerances."""

from typing import Any

import cvxpy
import numpy as np
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.solution import Solution
from scipy import sparse

from banditplan_base.arrays import Floats

#: The greatest gain is scaled to about this, which leaves ten digits above a tolerance of 1e-7.
_GREATEST_GAIN = 2.0**10


def _coefficients(expression: Any) -> Any:
    """A sparse column for each entry of an affine expression; None for another kind."""
    variables = expression.variables()
    if not (variables and expression.is_affine()) or any(p.value is None for p in expression.parameters()):
        return None
    values = [variable.value for variable in variables]
    try:
        for variable in variables:  # CVXPY gives a gradient only at a point.
            variable.save_value(np.zeros(variable.shape))
        parts = expression.grad.values()
        return sparse.vstack([sparse.csc_array(p if sparse.issparse(p) else np.atleast_2d(p)) for p in parts])
    except (NotImplementedError, TypeError, ValueError):  # Not every atom has a gradient.
        return None
    finally:
        for variable, value in zip(variables, values, strict=True):
            variable.save_value(value)


def _power_of_two(sizes: Any) -> Floats:
    """The one at or below each size, so that dividing by it rounds nothing."""
    return np.where(sizes > 0, np.ldexp(0.5, np.frexp(sizes)[1]), 1.0)


def _objective_unit(expression: Any) -> float:
    """Set by the greatest gain. A ruinous loss is simply avoided, and would hide all the gains."""
    if (gains := _coefficients(expression)) is None:
        return 1.0
    return float(_power_of_two(gains.max() if gains.max() > 0 else -gains.min())) / _GREATEST_GAIN


def _scaled_row(row: Any) -> tuple[Any, Any]:
    """The constraint in other units, and those. A row in units of reward needs them."""
    if not isinstance(row, Equality | Inequality) or (entries := _coefficients(row.expr)) is None:
        return row, 1.0
    units = _power_of_two(abs(entries).max(axis=0).toarray()).reshape(row.shape, order="F")
    if np.all((units >= 1 / _GREATEST_GAIN) & (units <= _GREATEST_GAIN)):
        return row, 1.0
    left = cvxpy.multiply(1 / units, row.expr)
    return (left == 0 if isinstance(row, Equality) else left <= 0), units


class ScaledProblem(cvxpy.Problem):  # type: ignore[misc]
    """A problem to maximise. Its value, variables and duals are all in the units it was stated in."""

    def solve(self, *args: Any, **options: Any) -> Any:
        unit, rows = _objective_unit(self.objective.expr), list(map(_scaled_row, self.constraints))
        scaled = cvxpy.Problem(cvxpy.Maximize(self.objective.expr / unit), [row for row, _ in rows])
        scaled.solve(*args, **options)
        found = scaled.solution
        duals = {
            own.id: found.dual_vars[row.id] * unit / units
            for own, (row, units) in zip(self.constraints, rows, strict=True)
            if found.dual_vars.get(row.id) is not None
        }
        self.unpack(Solution(found.status, scaled.value * unit, found.primal_vars, duals, found.attr))
        self._solver_stats = scaled.solver_stats
        return self.value
