"""A CVXPY problem that rescales itself for the solver, and reports its solution in the original units.

Solvers have absolute tolerances, so they mishandle rewards that are very small or very large. The objective,
and each badly scaled linear constraint, is therefore divided by a *unit*. Every unit is a power of two, so
the division causes no rounding error. What no unit can mend is refused, since a solver would drop it without
a word, and the solution is checked against the constraints.
"""

import warnings
from collections.abc import Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from cvxpy.constraints import Equality, FiniteSet, Inequality
from cvxpy.reductions.solution import Solution

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from banditplan_base.highs import on_own_scheduler
from relaxations.coefficients import Coefficients, affine_part, coefficients_of, written_sizes

#: The objective's greatest coefficient is scaled to about this, which is ten digits above a solver's usual
#: tolerance of 1e-7.
_SCALED_OBJECTIVE_SIZE = 2.0**10
#: A constraint is left as it is if its units are within this factor of 1.
_WELL_SCALED_FACTOR = 2.0**10
#: To lift a row's least coefficient towards 1, its greatest may be scaled up to this.
_GREATEST_SCALED_COEFFICIENT = 2.0**16
#: Solvers take a number of this size for ∞.
_SOLVER_INFINITY = 1e20
#: With more variables than this, HiGHS's interior-point method is several times quicker than its simplex.
_MAX_SIMPLEX_VARIABLES = 10_000
#: These replace HiGHS's defaults for integer variables, which would call a value optimal that is 0.01% short.
_INTEGER_OPTIONS = {
    "mip_rel_gap": tolerances.ILP_RELATIVE_GAP,
    "mip_feasibility_tolerance": tolerances.ILP_FEASIBILITY,
}
#: A message quotes at most this many characters of a constraint.
_MAX_SHOWN_CHARACTERS = 60
_ADVICE = "measure your variables in units in which their values are nearer to 1"


def _shown(part: Any) -> str:
    """The start of a constraint's or an expression's text, on one line."""
    text = " ".join(str(part).split())
    return text if len(text) <= _MAX_SHOWN_CHARACTERS else text[: _MAX_SHOWN_CHARACTERS - 1] + "…"


def _round_down_to_power_of_two(sizes: Any) -> Floats:
    """Return the greatest power of two that is at most each size, or 1 where the size is 0."""
    _, exponents = np.frexp(sizes)
    return np.where(sizes > 0, np.ldexp(0.5, exponents), 1.0)


def _is_well_scaled(sizes: Any) -> bool:
    return bool(np.all((sizes >= 1 / _WELL_SCALED_FACTOR) & (sizes <= _WELL_SCALED_FACTOR)))


def _has_ordinary_numbers(part: Any) -> bool:
    """Whether the numbers that are written in a constraint are well scaled, even if they are multiplied.

    Most constraints pass this test, which is far quicker than finding their coefficients.
    """
    factors = [max(sizes.max(), 1 / sizes.min()) for sizes in written_sizes(part) if len(sizes)]
    return bool(np.log2(factors).sum() <= np.log2(_WELL_SCALED_FACTOR))


def _check_spread(part: Any, least: Any, greatest: Any) -> None:
    """Raise InputError if a solver would overlook one of the `least` coefficients beside its `greatest`."""
    too_wide = np.flatnonzero(least < tolerances.LEAST_TRUSTED_SHARE * greatest)
    if len(too_wide):
        entry = too_wide[0]
        raise InputError(
            f"{_shown(part)} has coefficients as far apart as {least[entry]:g} and {greatest[entry]:g}, "
            f"which a solver cannot hold; {_ADVICE}"
        )


def _check_arguments(part: Any, arguments: Iterable[Any], own_ids: Collection[int]) -> None:
    """Check the arguments of functions and cones. They are not scaled, and get a row with a coefficient 1."""
    for argument in arguments:
        if found := coefficients_of(argument, own_ids):
            least, greatest = found.least_that_matters, found.greatest
            if argument.size > 1 and not found.other.nnz and greatest.max() >= 1 / _WELL_SCALED_FACTOR:
                least = np.full_like(least, greatest.max())  # Entries that are tiny hardly change the result.
            _check_spread(part, np.minimum(least, 1), np.maximum(greatest, 1))


class _ScaledConstraint(NamedTuple):
    original: Any
    #: An equivalent constraint that is well scaled.
    scaled: Any
    #: The number by which each entry was divided.
    units: Any = 1.0
    #: The original's coefficients, unless its numbers are ordinary or they cannot be found.
    coefficients: Coefficients | None = None

    def is_broken(self) -> bool:
        """Whether the variables' values miss the constraint by more than a solver's tolerance explains."""
        if not isinstance(self.original, Equality | Inequality):
            return False
        # A value just outside a function's domain gives NaN, which counts as no violation.
        with np.errstate(all="ignore"):
            left, right = (np.abs(side.value) for side in self.original.args)
            size: Any = 1.0
            if self.coefficients:  # Even the term with the least coefficient must not have been lost.
                size = self.coefficients.least.reshape(self.original.shape, order="F")
            allowance = tolerances.SOLVER_ROW_VIOLATION * (size + left + right)
            return bool(np.any(np.abs(self.original.residual) > allowance))


def _scale_constraint(constraint: Any, own_ids: set[int]) -> _ScaledConstraint:
    """Scale a constraint. This matters for one whose coefficients are rewards, or that has a "big M"."""
    if _has_ordinary_numbers(constraint):
        return _ScaledConstraint(constraint, constraint)
    arguments: list[Any] = []
    found = None
    if isinstance(constraint, Equality | Inequality):  # CVXPY stores it as `expr == 0` or `expr <= 0`.
        found = coefficients_of(affine_part(constraint.expr, arguments, own_ids), own_ids)
    else:
        arguments += [affine_part(argument, arguments, own_ids) for argument in constraint.args]
    _check_arguments(constraint, arguments, own_ids)
    if found is None:
        return _ScaledConstraint(constraint, constraint)

    greatest = found.greatest
    _check_spread(constraint, found.least_that_matters, greatest)
    sizes = np.clip(found.least, greatest / _GREATEST_SCALED_COEFFICIENT, greatest)
    sizes = np.minimum(sizes, found.least_that_matters)
    units = _round_down_to_power_of_two(sizes).reshape(constraint.shape, order="F")  # CVXPY is column-major.
    if _is_well_scaled(units):
        return _ScaledConstraint(constraint, constraint, 1.0, found)
    expression = cvxpy.multiply(1 / units, constraint.expr)
    scaled = expression == 0 if isinstance(constraint, Equality) else expression <= 0
    return _ScaledConstraint(constraint, scaled, units, found)


def _objective_scale(expression: Any, own_ids: set[int]) -> tuple[float, Floats]:
    """Return the number by which to divide the objective at first, and the sizes of its coefficients.

    It follows the greatest positive coefficient, if there is one. A solution simply avoids a huge negative
    coefficient, and scaling by that would push all the positive ones below the solver's tolerance.
    """
    arguments: list[Any] = []
    found = coefficients_of(affine_part(expression, arguments, own_ids), own_ids)
    _check_arguments(expression, arguments, own_ids)
    if found is None or not found.greatest.any():
        return 1.0, np.zeros(0)
    gains = found.stacked.toarray().ravel()
    size = gains.max() if gains.max() > 0 else -gains.min()
    if found.other.nnz:
        _check_spread(expression, found.least_that_matters, np.array([size]))
    sizes = np.abs(gains[gains != 0])
    if not expression.is_affine() and _is_well_scaled(size):
        return 1.0, sizes
    return float(_round_down_to_power_of_two(size)) / _SCALED_OBJECTIVE_SIZE, sizes


class ScaledProblem(cvxpy.Problem):  # type: ignore[misc]
    """A problem to maximise. Its value, variables and duals are all in the units it was stated in.

    `own_variables` are the rates and probabilities of the model, as opposed to those that a user added.
    """

    def __init__(self, objective: Any, constraints: Any = None, own_variables: Iterable[Any] = ()) -> None:
        super().__init__(objective, constraints)
        self._own_ids = {variable.id for variable in own_variables}

    def solve(self, *args: Any, **options: Any) -> Any:
        own_ids = set(self._own_ids)
        constraints = [_scale_constraint(constraint, own_ids) for constraint in self.constraints]
        unit, gain_sizes = _objective_scale(self.objective.expr, own_ids)
        while True:
            scaled_problem = self._solve_scaled(self.objective.expr / unit, constraints, *args, **options)
            # If the constraints rule out the great gains, the value rests on those that the unit has hidden.
            hidden = gain_sizes[gain_sizes < tolerances.FAINT_GAIN * unit]
            if scaled_problem.status != cvxpy.OPTIMAL or abs(scaled_problem.value) >= 1 or not len(hidden):
                break
            size = max(abs(scaled_problem.value) * unit, hidden.max())
            unit = float(_round_down_to_power_of_two(size)) / _SCALED_OBJECTIVE_SIZE
            if gain_sizes.max() >= _SOLVER_INFINITY * unit:
                _check_spread(self.objective.expr, hidden.max(keepdims=True), gain_sizes.max(keepdims=True))

        # Convert the value and the duals back, and store them as if this problem had been solved directly.
        solution = scaled_problem.solution
        duals = {}
        for original, scaled, units, _ in constraints:
            scaled_dual = solution.dual_vars.get(scaled.id)
            if isinstance(scaled_dual, list):  # A cone has a dual for each of its arguments.
                duals[original.id] = [part * unit for part in scaled_dual]
            elif scaled_dual is not None:
                duals[original.id] = scaled_dual * unit / units
        status, value = solution.status, scaled_problem.value
        if status == cvxpy.settings.INFEASIBLE_OR_UNBOUNDED:
            # Without an objective, the problem cannot be unbounded.
            without_objective = self._solve_scaled(0, constraints, *args, **options)
            is_feasible = without_objective.status in cvxpy.settings.SOLUTION_PRESENT
            status, value = (cvxpy.UNBOUNDED, np.inf) if is_feasible else (cvxpy.INFEASIBLE, -np.inf)
        self.unpack(Solution(status, value * unit, solution.primal_vars, duals, solution.attr))
        self._solver_stats = scaled_problem.solver_stats

        if status in cvxpy.settings.SOLUTION_PRESENT:
            self._check_finite_sets()
        if status == cvxpy.UNBOUNDED:
            self._check_no_huge_limit(constraints)
        # Any other solver, or any option of a user's, may have a tolerance that is meant to be coarse.
        is_precise = self.solver_stats.solver_name in ("HIGHS", "CLARABEL")
        if (
            status == cvxpy.OPTIMAL
            and is_precise
            and options.keys() <= {"solver", "highs_options", "verbose"}
        ):
            self._check_solution(constraints)
        return self.value

    def _solve_scaled(
        self, objective: Any, constraints: list[_ScaledConstraint], *args: Any, **options: Any
    ) -> Any:
        problem = cvxpy.Problem(cvxpy.Maximize(objective), [constraint.scaled for constraint in constraints])
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", r"\s*The problem is either infeasible or unbounded")
                on_own_scheduler(partial(problem.solve, *args, **options))
        except cvxpy.SolverError:
            self._check_no_huge_limit(constraints)
            raise
        if problem.status == cvxpy.INFEASIBLE and problem.solver_stats.solver_name != "HIGHS":
            self._check_no_huge_limit(constraints)  # HiGHS fails on a limit that it cannot reach.
        return problem

    def _check_no_huge_limit(self, constraints: list[_ScaledConstraint]) -> None:
        """Raise InputError if a solver may have taken a finite limit or bound for ∞."""
        sizes_by_part = [
            (original, sizes / np.min(units))
            for original, _, units, _ in constraints
            for sizes in written_sizes(original)
        ]
        for variable in self.variables():
            bounds = variable.attributes.get("bounds") or ()
            sizes_by_part += [(variable, np.abs(bound)) for bound in bounds if isinstance(bound, np.ndarray)]
        for part, sizes in sizes_by_part:
            if np.any((sizes >= tolerances.GREATEST_TRUSTED_LIMIT) & np.isfinite(sizes)):
                raise InputError(f"{_shown(part)} has a limit that is too large for a solver; {_ADVICE}")

    def _check_finite_sets(self) -> None:
        """Raise InputError if a `FiniteSet` is broken. CVXPY relaxes it for a solver without integers."""
        for constraint in self.constraints:
            if isinstance(constraint, FiniteSet):
                values, allowed = np.ravel(constraint.expre.value), np.ravel(constraint.vec.value)
                distances = np.abs(values[:, None] - allowed).min(axis=1)
                if distances.max() > tolerances.SOLVER_ROW_VIOLATION * (np.abs(allowed).max() or 1):
                    raise InputError(
                        f"the solver {self.solver_stats.solver_name} cannot hold a FiniteSet; "
                        "use one for integer variables, such as HiGHS with linear constraints"
                    )

    def _check_solution(self, constraints: list[_ScaledConstraint]) -> None:
        """Raise InputError if the solution breaks a constraint, once its integer variables are rounded."""
        for variable in self.variables():
            if variable.attributes["integer"] is True or variable.attributes["boolean"] is True:
                variable.save_value(np.round(variable.value))
        for constraint in constraints:
            if constraint.is_broken():
                raise InputError(
                    f"the solver's answer breaks {_shown(constraint.original)}, whose numbers are too far "
                    f"apart for it; {_ADVICE}"
                )


def solve_problem(problem: ScaledProblem, solver: str | None = None, **options: Any) -> str:
    """Solve a problem, and return the solver's name. Any failure is raised as an InputError.

    By default, HiGHS solves a linear program at a vertex, and Clarabel solves any other.
    """
    # A `FiniteSet` stands for linear rows on integer variables, which CVXPY's own tests do not see.
    convex = [constraint for constraint in problem.constraints if not isinstance(constraint, FiniteSet)]
    has_integers = problem.is_mixed_integer() or len(convex) < len(problem.constraints)
    if solver is None:
        is_linear = cvxpy.Problem(problem.objective, convex).is_qp() and problem.objective.expr.is_pwl()
        solver = "HIGHS" if is_linear else "CLARABEL"
        is_large = sum(variable.size for variable in problem.variables()) > _MAX_SIMPLEX_VARIABLES
        if is_linear and is_large and not has_integers:
            options.setdefault("highs_options", {"solver": "ipm"})  # Its crossover still ends at a vertex.
    if str(solver).upper() == "HIGHS" and has_integers:
        defaults = {name: value for name, value in _INTEGER_OPTIONS.items() if name not in options}
        options["highs_options"] = defaults | options.get("highs_options", {})
    try:
        problem.solve(solver=solver, **options)
    except InputError:
        raise
    except (cvxpy.SolverError, cvxpy.error.DCPError, cvxpy.error.ParameterError, ValueError) as error:
        raise InputError(f"the solver {solver} cannot solve the model: {error}") from None
    return solver
