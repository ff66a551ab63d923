"""Converts programs to PuLP, versions 3.3 and 4, and runs the solver that a user names.

HiGHS is always run directly. Any other solver is run through PuLP, and is treated with caution, because PuLP
silently rounds or relaxes whatever a solver cannot express. So the solver must first pass tiny trial problems
for the capabilities that the model needs, and its answer is then checked against the model.

Throughout, `program` is this package's `Program` of arrays, and `model` is a `pulp.LpProblem`.
"""

import inspect
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.exact.ilp.highs import solve_fully
from planning.exact.ilp.program import Program, ProgramBuilder
from planning.exact.ilp.scaling import Solution
from planning.exact.ilp.worker import solve_in_subprocess
from planning.runtime.clock import Clock

#: HiGHS solves programs with up to this many nonzeros in this process, since it stops promptly on them.
_IN_PLACE_NONZEROS = 5000
#: PuLP has these names for the solver CBC. Version 3.3 bundles one, and version 4 needs one to be installed.
_CBC_NAMES = ("COIN_CMD", "PULP_CBC_CMD")
#: A solver that used this share of its time limit may have stopped there, whatever status it reports.
_NEAR_LIMIT_SHARE = 0.9
#: A number that needs more decimal places than this counts as having many digits.
_SHORT_NUMBER_PLACES = 12
#: This is the answer when time runs out before a solver starts.
NOT_SOLVED = Solution(None, math.inf, finished=False)


# --- Conversion to PuLP ---


def _weighted_sum(variables: list[Any], columns: Ints, entries: Floats) -> Any:
    """The PuLP expression Σ entries[j] · variables[columns[j]]."""
    import pulp

    pairs = [(variables[j], entry) for j, entry in zip(columns.tolist(), entries.tolist(), strict=True)]
    if hasattr(pulp.LpAffineExpression, "from_list"):  # PuLP 3.3 lacks this constructor.
        return pulp.LpAffineExpression.from_list(pairs)
    return pulp.LpAffineExpression(pairs)


def cell_name(arms: int, rounds: int, variable: int) -> str:
    """Name a variable of a program whose first `arms` × `rounds` variables are the plays, arm by arm.

    "x_3_7" plays the third arm in round 7, and "v52" is another variable. Arms are given by number, because
    most names would not be valid in a solver's file formats.
    """
    if variable >= arms * rounds:
        return f"v{variable}"
    arm, t = divmod(variable, rounds)
    return f"x_{arm + 1}_{t + 1}"


def to_pulp(
    program: Program, name: Callable[[int], str] = "v{}".format, *, minimise: bool = False
) -> tuple[Any, list[Any]]:
    """Convert a program to a PuLP model. Returns the model and its variables, in the program's order.

    `name` names each variable from its number. With `minimise`, the model minimises the negated objective.
    """
    import pulp

    model = pulp.LpProblem("banditplan", pulp.LpMinimize if minimise else pulp.LpMaximize)
    lowers = [None if math.isinf(bound) else bound for bound in program.lower.tolist()]
    uppers = [None if math.isinf(bound) else bound for bound in program.upper.tolist()]
    domains = zip(lowers, uppers, program.integer.tolist(), strict=True)
    variables = [
        model.add_variable(name(j), lower, upper, "Integer" if integer else "Continuous")
        for j, (lower, upper, integer) in enumerate(domains)
    ]

    # Subtracting from 0.0, unlike negating, never gives −0.0.
    gains = 0.0 - program.gains if minimise else program.gains
    # Gains of 0 stay in the objective, so that every variable reaches the solver.
    model.setObjective(_weighted_sum(variables, np.arange(len(variables)), gains))
    starts, columns, entries = program.compressed_rows()
    for row, (start, stop) in enumerate(pairwise(starts.tolist())):
        limit = float(program.limits[row])
        if entries[start:stop].any():
            left_side = _weighted_sum(variables, columns[start:stop], entries[start:stop])
            model.addConstraint(left_side == limit if program.equal[row] else left_side <= limit, f"r{row}")
        elif limit < 0 or (limit > 0 and program.equal[row]):
            # This empty row is infeasible. PuLP has no empty rows, so another infeasible one stands in.
            model.addConstraint(variables[0] <= float(program.lower[0]) - 1, f"r{row}")
    if variables and not program.entries.any():
        # GLPK cannot read an LP file that has no rows, so a redundant one is added.
        model.addConstraint(variables[0] <= float(program.upper[0]), "r")
    return model, variables


# --- Solvers other than HiGHS ---


class _Trial(NamedTuple):
    """A problem with one variable x ≥ 0: maximise coefficient · x subject to coefficient · x ≤ limit."""

    integer: bool
    coefficient: float
    limit: float
    optimal_x: float


#: A trial's variable has this upper bound, which its optimum does not reach.
_TRIAL_UPPER_BOUND = 9
#: Each capability that a solver may lack has a trial that the solver gets wrong without it.
_TRIALS = {
    "integer variables": _Trial(integer=True, coefficient=2, limit=3, optimal_x=1),
    "continuous variables": _Trial(integer=False, coefficient=2, limit=3, optimal_x=1.5),
    "fractional coefficients": _Trial(integer=True, coefficient=0.25, limit=0.875, optimal_x=3),
    "coefficients of many digits": _Trial(integer=True, coefficient=2 / 3, limit=2, optimal_x=3),
}


def _run_other_solver(model: Any, solver: str, clock: Clock) -> tuple[bool, float, bool]:
    """Run a solver other than HiGHS through PuLP, which leaves any solution in the model's variables.

    Returns whether it found a solution, an upper bound, and whether it finished. PuLP passes on no dual
    bound, so the bound is +∞ unless the solver finishes in time.
    """
    import pulp

    options: dict[str, float] = {}
    if clock.remaining is not None:
        options["timeLimit"] = max(1, int(clock.remaining))
    solver_class = type(pulp.getSolver(solver))
    if "gapRel" in inspect.signature(solver_class.__init__).parameters:
        options["gapRel"] = tolerances.ILP_RELATIVE_GAP
    started = time.monotonic()
    try:
        report = model.solve(pulp.getSolver(solver, msg=False, **options))
    except pulp.PulpSolverError as error:
        raise InputError(f"the solver {solver} failed ({error}); try another") from None

    if isinstance(report, int):  # PuLP 3.3 returns a status code, and keeps the details on the model.
        has_solution = model.sol_status > 0
        finished = model.sol_status == pulp.LpSolutionOptimal
        infeasible = model.status == pulp.LpStatusInfeasible
    else:
        # PuLP 4 reports CBC's "optimal within the gap" as GapLimit, which is enough if the gap was set above.
        optimal_statuses = ("Optimal", "GapLimit") if "gapRel" in options else ("Optimal",)
        has_solution = report.has_solution
        finished = has_solution and report.status.name in optimal_statuses
        infeasible = report.status.name == "Infeasible"

    near_limit = time.monotonic() - started >= _NEAR_LIMIT_SHARE * options.get("timeLimit", math.inf)
    if clock.expired or near_limit:
        return has_solution, math.inf, False
    if infeasible:
        return False, -math.inf, True
    if not finished:
        return has_solution, math.inf, False
    return has_solution, pulp.value(model.objective) or 0.0, True


def _value_of(variable: Any) -> Any:
    """A PuLP variable's value in the last solution, or 0 if the solver gave it none."""
    return variable.varValue or 0.0


def _required_capabilities(model: Any) -> list[str]:
    """The capabilities that a solver needs for this model, as keys of `_TRIALS`."""
    row_numbers = np.array(
        [number for row in model.constraints() for number in (row.constant, *dict(row.items()).values())]
    )
    gains = np.array([gain for _, gain in model.objective.items()])
    categories = {variable.cat for variable in model.variables()}
    is_required = {
        "integer variables": any(category != "Continuous" for category in categories),
        "continuous variables": "Continuous" in categories,
        "fractional coefficients": any(row_numbers % 1) or any(gains % 1),
        "coefficients of many digits": any(row_numbers.round(_SHORT_NUMBER_PLACES) != row_numbers),
    }
    return [capability for capability in _TRIALS if is_required[capability]]


@cache
def _passes_trial(solver: str, capability: str) -> bool:
    """Whether the solver finds the known optimum of the trial for this capability."""
    trial = _TRIALS[capability]
    builder = ProgramBuilder()
    row = builder.add_rows(trial.limit)
    column = builder.add_variables(trial.coefficient, _TRIAL_UPPER_BOUND, trial.integer)
    builder.add_entries(row, column, trial.coefficient)
    model, (x,) = to_pulp(builder.build())
    has_solution, _, _ = _run_other_solver(model, solver, Clock())
    return has_solution and abs(_value_of(x) - trial.optimal_x) < tolerances.SOLVER_ROW_VIOLATION


def _solution_is_feasible(model: Any) -> bool:
    """Whether the variables' values satisfy their bounds, their integrality and the model's rows."""
    if not all(x.valid(tolerances.SOLVER_ROW_VIOLATION) for x in model.variables()):
        return False
    for row in model.constraints():
        size_of_terms = sum(abs(coefficient * _value_of(x)) for x, coefficient in row.items())
        if not row.valid(tolerances.SOLVER_ROW_VIOLATION * max(1, size_of_terms)):
            return False
    return True


def _solve_and_verify(model: Any, variables: list[Any], solver: str, clock: Clock) -> Solution:
    """Solve with a solver other than HiGHS, and return the values of these variables.

    Raises InputError if the solver fails a trial, or finishes with an answer that violates the model.
    """
    for capability in _required_capabilities(model):
        if not _passes_trial(solver, capability):
            raise InputError(
                f"the solver {solver} cannot hold this model's {capability}; use another, such as HiGHS"
            )
    has_solution, bound, finished = _run_other_solver(model, solver, clock)
    if not has_solution:
        return Solution(None, bound, finished)
    if _solution_is_feasible(model):
        return Solution(np.array([_value_of(variable) for variable in variables]), bound, finished)
    if finished:
        raise InputError(f"the answer of the solver {solver} breaks the model; use another, such as HiGHS")
    # A solver that is stopped early may leave the values of the LP relaxation, which is no fault.
    return Solution(None, math.inf, finished=False)


# --- Solving with any solver ---


def check_solver(name: str | None) -> str:
    """Return PuLP's spelling of a solver's name, or raise InputError if the solver is not installed.

    None means HiGHS. Any of CBC's names means whichever CBC is installed.
    """
    if name is not None and not isinstance(name, str):
        # An object's own options, such as its gap or mip=False, could make "optimal" untrue.
        example = getattr(name, "name", "HiGHS")
        raise InputError(
            f"solver is of the type {type(name).__name__}; give the solver's name, as in solver={example!r}, "
            "and any limit as time_limit"
        )
    if name is None or name.lower() == "highs":
        return "HiGHS"
    import pulp

    is_cbc = name.upper() in ("CBC", *_CBC_NAMES)
    candidates = (name.upper(), *_CBC_NAMES) if is_cbc else (name.upper(),)
    spellings = {known.upper(): str(known) for known in pulp.listSolvers()}
    for candidate in candidates:
        if candidate in spellings:
            with suppress(pulp.PulpSolverError):
                if pulp.getSolver(spellings[candidate], msg=False).available():
                    return spellings[candidate]
    advice = 'run pip install "pulp[cbc]"' if is_cbc else "install it for PuLP"
    installed = ", ".join(pulp.listSolvers(onlyAvailable=True))
    raise InputError(f"the solver {name!r} is not installed; {advice}, or use one of {installed}")


def solve_in_this_process(
    program: Program, solver: str, clock: Clock, start: Floats | None = None
) -> Solution:
    """As `solve_program`, but only the solver itself keeps to the time limit."""
    if clock.expired:
        return NOT_SOLVED
    if solver == "HiGHS":
        return solve_fully(program, clock, start)
    model, variables = to_pulp(program)
    return _solve_and_verify(model, variables, solver, clock)


def solve_program(
    program: Program, solver: str, clock: Clock, megabytes: float, start: Floats | None = None
) -> Solution:
    """Solve a program to optimality, or until the clock expires.

    Unless the solver is HiGHS and the program is small, it runs in a child process, which is stopped when
    time is up or when its model outgrows `megabytes`. HiGHS begins at the solution `start`, if there is one.
    """
    job = partial(solve_in_this_process, program, solver, start=start)
    if clock.expired or (solver == "HiGHS" and program.nonzeros <= _IN_PLACE_NONZEROS):
        return clock.run(partial(job, clock))  # `Clock.run` keeps Ctrl-C working during the call.
    return solve_in_subprocess(job, solver, clock, megabytes)
