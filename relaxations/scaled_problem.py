"""A CVXPY problem that rescales itself for the solver, and reports its solution in the original units.

Solvers have absolute tolerances, so they mishandle rewards that are very small or very large. The objective,
and each badly scaled linear constraint, is therefore divided by a *unit*. Every unit is a power of two, so
the division causes no rounding error.
"""

from typing import Any

import cvxpy
import numpy as np
from cvxpy.constraints import Equality, Inequality
from cvxpy.reductions.solution import Solution
from scipy import sparse

from banditplan_base.arrays import Floats

#: The objective's greatest coefficient is scaled to about this, which is ten digits above a solver's usual
#: tolerance of 1e-7.
_SCALED_OBJECTIVE_SIZE = 2.0**10
#: A constraint is left as it is if its units are within this factor of 1.
_WELL_SCALED_FACTOR = 2.0**10


def _coefficients(expression: Any) -> Any:
    """Return an affine expression's coefficients, as a sparse matrix of variables × the expression's entries.

    Returns None if the expression is constant or not affine, or if its coefficients cannot be found.
    """
    variables = expression.variables()
    if not variables or not expression.is_affine():
        return None
    if any(parameter.value is None for parameter in expression.parameters()):
        return None
    # The coefficients are the gradient. CVXPY gives that only at a point, so the variables are set to 0.
    saved_values = [variable.value for variable in variables]
    try:
        for variable in variables:
            variable.save_value(np.zeros(variable.shape))
        blocks = [
            sparse.csc_array(gradient if sparse.issparse(gradient) else np.atleast_2d(gradient))
            for gradient in expression.grad.values()
        ]
        return sparse.vstack(blocks)
    except (NotImplementedError, TypeError, ValueError):  # Some of CVXPY's functions have no gradient.
        return None
    finally:
        for variable, value in zip(variables, saved_values, strict=True):
            variable.save_value(value)


def _round_down_to_power_of_two(sizes: Any) -> Floats:
    """Return the greatest power of two that is at most each size, or 1 where the size is 0."""
    _, exponents = np.frexp(sizes)
    return np.where(sizes > 0, np.ldexp(0.5, exponents), 1.0)


def _objective_unit(expression: Any) -> float:
    """Return the number by which to divide the objective.

    It follows the greatest positive coefficient, if there is one. A solution simply avoids a huge negative
    coefficient, and scaling by that would push all the positive ones below the solver's tolerance.
    """
    coefficients = _coefficients(expression)
    if coefficients is None:
        return 1.0
    size = coefficients.max() if coefficients.max() > 0 else -coefficients.min()
    return float(_round_down_to_power_of_two(size)) / _SCALED_OBJECTIVE_SIZE


def _is_well_scaled(sizes: Floats) -> bool:
    return bool(np.all((sizes >= 1 / _WELL_SCALED_FACTOR) & (sizes <= _WELL_SCALED_FACTOR)))


def _has_ordinary_numbers(constraint: Any) -> bool:
    """Whether all the numbers that are written in a constraint are well scaled, or 0.

    Most constraints pass this test, which is far quicker than finding their coefficients.
    """
    for leaf in (*constraint.constants(), *constraint.parameters()):
        if leaf.value is None:
            return False
        sizes = np.abs(leaf.value.data if sparse.issparse(leaf.value) else np.ravel(leaf.value))
        if not _is_well_scaled(sizes[sizes > 0]):
            return False
    return True


def _scale_constraint(constraint: Any) -> tuple[Any, Any]:
    """Return an equivalent constraint that is well scaled, and the unit by which each entry was divided.

    This matters for a user's constraint whose coefficients are rewards.
    """
    if not isinstance(constraint, Equality | Inequality) or _has_ordinary_numbers(constraint):
        return constraint, 1.0
    coefficients = _coefficients(constraint.expr)  # CVXPY stores it as `expr == 0` or `expr <= 0`.
    if coefficients is None:
        return constraint, 1.0
    sizes = abs(coefficients).max(axis=0).toarray()
    units = _round_down_to_power_of_two(sizes).reshape(constraint.shape, order="F")  # CVXPY is column-major.
    if _is_well_scaled(units):
        return constraint, 1.0
    scaled_expression = cvxpy.multiply(1 / units, constraint.expr)
    if isinstance(constraint, Equality):
        return scaled_expression == 0, units
    return scaled_expression <= 0, units


class ScaledProblem(cvxpy.Problem):  # type: ignore[misc]
    """A problem to maximise. Its value, variables and duals are all in the units it was stated in."""

    def solve(self, *args: Any, **options: Any) -> Any:
        objective_unit = _objective_unit(self.objective.expr)
        scaled_with_units = [_scale_constraint(constraint) for constraint in self.constraints]
        scaled_problem = cvxpy.Problem(
            cvxpy.Maximize(self.objective.expr / objective_unit), [scaled for scaled, _ in scaled_with_units]
        )
        scaled_problem.solve(*args, **options)

        # Convert the value and the duals back, and store them as if this problem had been solved directly.
        solution = scaled_problem.solution
        duals = {}
        for original, (scaled, units) in zip(self.constraints, scaled_with_units, strict=True):
            scaled_dual = solution.dual_vars.get(scaled.id)
            if scaled_dual is not None:
                duals[original.id] = scaled_dual * objective_unit / units
        value = scaled_problem.value * objective_unit
        self.unpack(Solution(solution.status, value, solution.primal_vars, duals, solution.attr))
        self._solver_stats = scaled_problem.solver_stats
        return self.value
