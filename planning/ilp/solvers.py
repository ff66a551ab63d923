"""The one adapter to PuLP 3.3 and 4."""

import inspect
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from planning.ilp.highs import OPTIONS, answer_of
from planning.ilp.program import Program
from planning.ilp.scaling import Scaled, Solution
from planning.runtime.clock import Clock
from relaxations.arrays import Floats, InputError, Ints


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
    """PuLP's own spelling of an installed solver's name."""
    import pulp

    if name is None or name.lower() == "highs":
        return "HiGHS"
    if spelt := next((known for known in pulp.listSolvers() if known.lower() == name.lower()), None):
        with suppress(pulp.PulpSolverError):
            if pulp.getSolver(spelt, msg=False).available():
                return str(spelt)
    installed = ", ".join(pulp.listSolvers(onlyAvailable=True))
    raise InputError(f"the solver {name!r} is not installed; install it for PuLP, or use one of {installed}")


def _highs(model: Any, clock: Clock) -> tuple[bool, float, bool]:
    import highspy
    import pulp

    def interrupt(_kind: Any, _message: Any, _out: Any, into: Any, _data: Any) -> None:
        into.user_interrupt = clock.expired

    solver = pulp.HiGHS(
        msg=False,
        timeLimit=clock.remaining and max(clock.remaining, 0.01),
        callbackTuple=(interrupt, None),
        callbacksToActivate=[highspy.cb.HighsCallbackType.kCallbackMipInterrupt],
        **OPTIONS,
    )
    with suppress(KeyError):  # PuLP 3.3 does not know the status of an interrupted run.
        model.solve(solver)
    if model.solverModel.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        return False, -math.inf, True
    values, bound, finished = answer_of(model.solverModel)
    for variable, value in zip(model.variables(), () if values is None else values, strict=False):
        variable.varValue = value
    return values is not None, bound, finished


def _other(model: Any, name: str, clock: Clock) -> tuple[bool, float, bool]:
    """Other solvers give no dual bound through PuLP, so they prove something only by finishing in time."""
    import pulp

    limit = {} if clock.remaining is None else {"timeLimit": max(1, int(clock.remaining))}
    gap = (
        {"gapRel": 1e-9}
        if "gapRel" in inspect.signature(type(pulp.getSolver(name)).__init__).parameters
        else {}
    )
    started, stats = time.monotonic(), model.solve(pulp.getSolver(name, msg=False, **limit, **gap))
    if isinstance(stats, int):
        found, finished = model.sol_status > 0, model.sol_status == pulp.LpSolutionOptimal
        impossible = model.status == pulp.LpStatusInfeasible
    else:
        found, finished = stats.has_solution, stats.status.name == "Optimal"
        impossible = stats.status.name == "Infeasible"
    if clock.expired or time.monotonic() - started >= 0.9 * limit.get("timeLimit", math.inf):
        return found, math.inf, False
    if impossible:
        return False, -math.inf, True
    return found, pulp.value(model.objective) or 0.0 if finished else math.inf, finished


def solve_model(model: Any, variables: list[Any], solver: str, clock: Clock) -> Solution:
    """Solve a PuLP problem, and give the values of these variables."""
    if clock.expired:
        return Solution(None, math.inf, False)
    found, bound, finished = _highs(model, clock) if solver == "HiGHS" else _other(model, solver, clock)
    values = np.array([variable.varValue or 0.0 for variable in variables]) if found else None
    return Solution(values, bound, finished)


def solve_with_pulp(scaled: Scaled, solver: str, clock: Clock) -> Solution:
    """Solve to the end, or until the clock stops it."""
    if scaled.program.gains.max(initial=0) <= 0 and not scaled.program.demanding:
        return scaled.restored(Solution(None, 0.0, True))
    return scaled.restored(solve_model(*to_pulp(scaled.program), solver, clock))
