"""The one adapter to PuLP 3.3 and 4, and to what HiGHS really says."""

import inspect
import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from planning.model.rows import Rows
from planning.runtime.clock import Clock
from relaxations.arrays import Floats, InputError

#: The greatest gain after scaling. Solvers' tolerances are absolute.
_SCALE = 1000.0


class Solution(NamedTuple):
    """The variables' values if any were found, a true bound, and whether the solver ran to its end."""

    values: Floats | None
    bound: float
    finished: bool


def to_pulp(
    rows: Rows, scale: float = 1.0, name: Callable[[int], str] = "v{}".format
) -> tuple[Any, list[Any]]:
    """The PuLP problem, and its variables in order."""
    import pulp

    model = pulp.LpProblem("banditplan", pulp.LpMaximize)
    variables = [
        model.add_variable(name(j), 0, extra.upper, "Integer" if extra.integer else "Continuous")
        for j, extra in enumerate(rows.extras)
    ]

    def total(terms: Iterable[tuple[int, float]]) -> Any:
        pairs = [(variables[j], float(coefficient)) for j, coefficient in terms]
        if hasattr(pulp.LpAffineExpression, "from_list"):
            return pulp.LpAffineExpression.from_list(pairs)
        return pulp.LpAffineExpression(pairs)

    # Zero gains stay in, so that every variable reaches the solver.
    model.setObjective(total((j, extra.gain * scale) for j, extra in enumerate(rows.extras)))
    for index, (row, limit) in enumerate(rows.rows):
        if any(row.values()):
            left = total(row.items())
            model.addConstraint(left == limit if index in rows.equalities else left <= limit, f"r{index}")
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
        gapRel=1e-9,
        gapAbs=1e-7,
        mip_feasibility_tolerance=1e-8,
        callbackTuple=(interrupt, None),
        callbacksToActivate=[highspy.cb.HighsCallbackType.kCallbackMipInterrupt],
    )
    with suppress(KeyError):  # PuLP 3.3 does not know the status of an interrupted run.
        model.solve(solver)
    highs = model.solverModel
    info, sign = highs.getInfo(), 1 if highs.getObjectiveSense()[1] == highspy.ObjSense.kMaximize else -1
    finished = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    trusted = finished or highs.getModelStatus() in (
        highspy.HighsModelStatus.kTimeLimit,
        highspy.HighsModelStatus.kInterrupt,
    )
    if found := info.primal_solution_status == highspy.kSolutionStatusFeasible:
        for variable, value in zip(model.variables(), highs.getSolution().col_value, strict=False):
            variable.varValue = value
    searched = trusted and (
        finished or (found and info.mip_node_count > 0) or info.simplex_iteration_count > 0
    )
    return found, sign * info.mip_dual_bound if searched else math.inf, finished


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
    else:
        found, finished = stats.has_solution, stats.status.name == "Optimal"
    finished &= not clock.expired and time.monotonic() - started < 0.9 * limit.get("timeLimit", math.inf)
    return found, pulp.value(model.objective) or 0.0 if finished else math.inf, finished


def solve_here(rows: Rows, solver: str, clock: Clock) -> Solution:
    """Solve in this process."""
    gains = [extra.gain for extra in rows.extras]
    if max(gains) <= 0:
        return Solution(None, 0.0, True)
    scale = _SCALE / max(gains)
    model, variables = to_pulp(rows, scale)
    if clock.expired:
        return Solution(None, math.inf, False)
    found, bound, finished = _highs(model, clock) if solver == "HiGHS" else _other(model, solver, clock)
    values = np.array([variable.varValue or 0.0 for variable in variables]) if found else None
    # Gains far below the greatest can vanish in the solver's tolerance, so the bound allows for them.
    unseen = 2e-7 * sum(extra.upper for extra in rows.extras if 0 < abs(extra.gain) * scale < 1)
    return Solution(values, (bound + unseen + 1e-7 * bool(bound)) / scale, finished)
