"""The one adapter to PuLP 3.3 and 4."""

import inspect
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from itertools import compress, pairwise
from typing import Any

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.exact.ilp.highs import solve_fully
from planning.exact.ilp.program import Builder, Program
from planning.exact.ilp.scaling import Solution
from planning.exact.ilp.worker import solve_apart
from planning.runtime.clock import Clock

#: Smaller models are solved in place, as HiGHS stops promptly on them.
_IN_PLACE_NONZEROS = 5000
#: HiGHS refuses a coefficient of this size.
_TOO_LARGE = 1e15
_NOTHING = Solution(None, math.inf, False)
#: PuLP 3.3 has a CBC of its own, and PuLP 4 only looks for one that is installed.
_CBC = ("COIN_CMD", "PULP_CBC_CMD")
#: A solver that used this share of its time limit may have stopped there, whatever status it gives.
_NEAR_LIMIT = 0.9
#: For each thing that a solver may lack: maximise a·x for a·x ≤ b and 0 ≤ x ≤ 9, as (x is whole, a, b, x).
_TRIALS = {
    "integer variables": (True, 2, 3, 1),
    "continuous variables": (False, 2, 3, 1.5),
    "fractional coefficients": (True, 0.25, 0.875, 3),
    "coefficients of many digits": (True, 2 / 3, 2, 3),
}


def weighted_sum(variables: list[Any], columns: Ints, entries: Floats) -> Any:
    """A PuLP expression."""
    import pulp

    pairs = [(variables[j], entry) for j, entry in zip(columns.tolist(), entries.tolist(), strict=True)]
    if hasattr(pulp.LpAffineExpression, "from_list"):
        return pulp.LpAffineExpression.from_list(pairs)
    return pulp.LpAffineExpression(pairs)


def cell_name(arms: int, rounds: int, variable: int) -> str:
    """x_3_7 is the third arm in round 7. Arms go by number, as most names would break a solver's formats."""
    return (
        f"x_{variable // rounds + 1}_{variable % rounds + 1}" if variable < arms * rounds else f"v{variable}"
    )


def to_pulp(
    program: Program, name: Callable[[int], str] = "v{}".format, *, minimise: bool = False
) -> tuple[Any, list[Any]]:
    """The PuLP problem, and its variables in order. To `minimise`, the objective is negated."""
    import pulp

    model = pulp.LpProblem("banditplan", pulp.LpMinimize if minimise else pulp.LpMaximize)
    kinds = zip(program.lower.tolist(), program.upper.tolist(), program.integer.tolist(), strict=True)
    variables = [
        model.add_variable(name(j), lower, upper, "Integer" if integer else "Continuous")
        for j, (lower, upper, integer) in enumerate(kinds)
    ]

    total = partial(weighted_sum, variables)
    # Zero gains stay in, so that every variable reaches the solver.
    model.setObjective(total(np.arange(len(variables)), 0.0 - program.gains if minimise else program.gains))
    starts, columns, entries = program.by_rows()
    for index, (start, stop) in enumerate(pairwise(starts.tolist())):
        if entries[start:stop].any():
            left, limit = total(columns[start:stop], entries[start:stop]), float(program.limits[index])
            model.addConstraint(left == limit if program.equal[index] else left <= limit, f"r{index}")
        elif program.limits[index] < 0:  # PuLP has no empty row, so another says that it cannot be met.
            model.addConstraint(variables[0] <= float(program.lower[0]) - 1, f"r{index}")
    if variables and not program.entries.any():  # GLPK reads no LP file without a row.
        model.addConstraint(variables[0] <= float(program.upper[0]), "r")
    return model, variables


def check_solver(name: str | None) -> str:
    """PuLP's own spelling of an installed solver's name. Any name for CBC means the CBC that is there."""
    if name is None or name.lower() == "highs":
        return "HiGHS"
    import pulp

    cbc = name.upper() in ("CBC", *_CBC)
    spellings = {known.upper(): str(known) for known in pulp.listSolvers()}
    for spelt in filter(None, map(spellings.get, (name.upper(), *_CBC * cbc))):
        with suppress(pulp.PulpSolverError):
            if pulp.getSolver(spelt, msg=False).available():
                return spelt
    advice = 'run pip install "pulp[cbc]"' if cbc else "install it for PuLP"
    installed = ", ".join(pulp.listSolvers(onlyAvailable=True))
    raise InputError(f"the solver {name!r} is not installed; {advice}, or use one of {installed}")


def _from_pulp(model: Any, variables: list[Any], clock: Clock) -> tuple[Program, list[Any]] | None:
    """A maximised PuLP problem, and all its variables, with these first. None if time runs out."""
    # Names may repeat, and PuLP 4 wraps a variable anew each time, so only the hash tells them apart.
    places, every = {hash(variable): j for j, variable in enumerate(variables)}, list(variables)
    columns, entries, rows = list[int](), list[float](), []

    def place(variable: Any) -> int:
        if (j := places.setdefault(hash(variable), len(every))) == len(every):
            every.append(variable)
        return j

    for row in model.constraints():
        if clock.expired:
            return None
        terms = dict(row.items())
        columns += map(place, terms)
        entries += terms.values()
        rows.append((len(terms), row.sense, -row.constant))
    gains = {place(variable): gain for variable, gain in model.objective.items()}
    sizes, senses, limits = np.array(rows, np.float64).reshape(-1, 3).T
    numbers, greatest = np.repeat(np.arange(len(rows)), sizes.astype(np.int64)), np.zeros(len(rows))
    np.maximum.at(greatest, numbers, np.abs(entries))
    if (largest := greatest.max(initial=0)) >= _TOO_LARGE:
        raise InputError(
            f"a constraint has the coefficient {largest:g}, which HiGHS cannot hold; scale it down"
        )
    # A row of small coefficients is scaled up, or it would pass for one of zeros.
    signs = np.ldexp(np.where(senses > 0, -1.0, 1.0), np.maximum(1 - np.frexp(greatest)[1], 0))
    return Program(
        gains=np.array([gains.get(j, 0.0) for j in range(len(every))]),
        lower=np.array([-math.inf if x.lowBound is None else x.lowBound for x in every], np.float64),
        upper=np.array([math.inf if x.upBound is None else x.upBound for x in every], np.float64),
        integer=np.array([x.cat != "Continuous" for x in every]),
        rows=numbers,
        columns=np.array(columns, np.int64),
        entries=np.array(entries) * signs[numbers],
        limits=limits * signs,
        equal=senses == 0,
    ), every


def _other(model: Any, name: str, clock: Clock) -> tuple[bool, float, bool]:
    """Other solvers give no dual bound through PuLP, so they prove something only by finishing in time."""
    import pulp

    options: dict[str, float] = {} if clock.remaining is None else {"timeLimit": max(1, int(clock.remaining))}
    if "gapRel" in inspect.signature(type(pulp.getSolver(name)).__init__).parameters:
        options["gapRel"] = tolerances.ILP_RELATIVE_GAP
    try:
        started, stats = time.monotonic(), model.solve(pulp.getSolver(name, msg=False, **options))
    except pulp.PulpSolverError as error:
        raise InputError(f"the solver {name} failed ({error}); try another") from None
    if isinstance(stats, int):
        found, finished = model.sol_status > 0, model.sol_status == pulp.LpSolutionOptimal
        impossible = model.status == pulp.LpStatusInfeasible
    else:
        # PuLP 4 has a status of its own for CBC's "optimal within the gap".
        ends = ("Optimal", "GapLimit") if "gapRel" in options else ("Optimal",)
        found, finished = stats.has_solution, stats.has_solution and stats.status.name in ends
        impossible = stats.status.name == "Infeasible"
    if clock.expired or time.monotonic() - started >= _NEAR_LIMIT * options.get("timeLimit", math.inf):
        return found, math.inf, False
    if impossible:
        return False, -math.inf, True
    return found, pulp.value(model.objective) or 0.0 if finished else math.inf, finished


def _needs(model: Any) -> list[str]:
    """Which of the trials bear on this model."""
    numbers = np.array(
        [n for row in model.constraints() for n in (row.constant, *dict(row.items()).values())]
    )
    gains = np.array([gain for _, gain in model.objective.items()])
    kinds = {variable.cat == "Continuous" for variable in model.variables()}
    # As it comes from a decimal or from the scaling, a short number has fewer than 12 places.
    present = (
        False in kinds,
        True in kinds,
        any(numbers % 1) or any(gains % 1),
        any(numbers.round(12) != numbers),
    )
    return list(compress(_TRIALS, present))


@cache
def _holds(solver: str, need: str) -> bool:
    """PuLP rounds or relaxes what a solver lacks without a word, so only a known answer shows it."""
    integer, coefficient, limit, answer = _TRIALS[need]
    trial = Builder()
    trial.put(trial.rows(limit), trial.variables(coefficient, 9, integer), coefficient)
    model, (x,) = to_pulp(trial.program())
    return (
        _other(model, solver, Clock())[0]
        and abs((x.varValue or 0.0) - answer) < tolerances.SOLVER_ROW_VIOLATION
    )


def _obeyed(model: Any) -> bool:
    """Whether the variables' values meet their limits, their kinds and the rows."""
    sized = ((row, sum(abs(a * (x.varValue or 0.0)) for x, a in row.items())) for row in model.constraints())
    return all(x.valid(tolerances.SOLVER_ROW_VIOLATION) for x in model.variables()) and all(
        row.valid(tolerances.SOLVER_ROW_VIOLATION * max(1, size)) for row, size in sized
    )


def _checked(model: Any, solver: str, clock: Clock) -> tuple[bool, float, bool]:
    """Another solver's answer, if it can hold this model and its answer obeys it."""
    for need in _needs(model):
        if not _holds(solver, need):
            raise InputError(
                f"the solver {solver} cannot hold this model's {need}; use another, such as HiGHS"
            )
    found, bound, finished = _other(model, solver, clock)
    if not found or _obeyed(model):
        return found, bound, finished
    if finished:
        raise InputError(f"the answer of the solver {solver} breaks the model; use another, such as HiGHS")
    return False, math.inf, False  # One that is stopped early may leave the LP's values.


def _by_name(model: Any, variables: list[Any], solver: str, clock: Clock) -> Solution:
    found, bound, finished = _checked(model, solver, clock)
    values = np.array([variable.varValue or 0.0 for variable in variables]) if found else None
    return Solution(values, bound, finished)


def _solve(program: Program, solver: str, clock: Clock) -> Solution:
    if clock.expired:
        return _NOTHING
    return solve_fully(program, clock) if solver == "HiGHS" else _by_name(*to_pulp(program), solver, clock)


def solve_program(program: Program, solver: str, clock: Clock, megabytes: float) -> Solution:
    """Solve to the end, or until the clock stops it. HiGHS is spared the way through PuLP."""
    job = partial(_solve, program, solver)
    if clock.expired or (solver == "HiGHS" and program.nonzeros <= _IN_PLACE_NONZEROS):
        return clock.run(partial(job, clock))
    return solve_apart(job, solver, clock, megabytes)


def _set_status(model: Any, found: Solution) -> None:
    """As PuLP 3.3 does after a run of its own. PuLP 4 keeps no status on the problem."""
    import pulp

    if not hasattr(model, "assignStatus"):
        return
    if found.values is None:
        model.assignStatus(pulp.LpStatusInfeasible if found.bound == -math.inf else pulp.LpStatusNotSolved)
    else:
        quality = pulp.LpSolutionOptimal if found.finished else pulp.LpSolutionIntegerFeasible
        model.assignStatus(pulp.LpStatusOptimal, quality)


def solve_model(model: Any, variables: list[Any], solver: str, clock: Clock) -> Solution:
    """Maximise a PuLP problem, and give the values of these variables. An unfit solver is refused."""
    if solver != "HiGHS":
        return _NOTHING if clock.expired else clock.run(partial(_by_name, model, variables, solver, clock))
    if (read := _from_pulp(model, variables, clock)) is None:
        return _NOTHING
    _set_status(model, found := solve_program(read[0], solver, clock, math.inf))
    if found.values is None:
        return found
    for variable, value in zip(read[1], found.values.tolist(), strict=True):
        variable.varValue = value
    return found._replace(values=found.values[: len(variables)])
