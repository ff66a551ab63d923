"""HiGHS without a modelling layer, to the end or for a counted amount of work."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from banditplan_base.highs import Lp
from planning.exact.ilp.program import Program
from planning.exact.ilp.scaling import ScaledProgram, Solution, unit_for
from planning.exact.ilp.work_meter import LOGGING, Meter
from planning.runtime.clock import Clock

#: In nonzeros. The simplex method is quickest below, but above it now and then takes many times longer.
_INTERIOR_FROM = 6_000

#: HiGHS's defaults would call a schedule optimal that is 0.01% short.
_EXACT = {
    "mip_rel_gap": tolerances.ILP_RELATIVE_GAP,
    "mip_abs_gap": tolerances.ILP_ABSOLUTE_GAP,
    "mip_feasibility_tolerance": 1e-8,
}
#: Without the parts whose work cannot be seen. The engine's own searches do the heuristics' job.
_COUNTABLE = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_pool_soft_limit": 1000,
    "parallel": "off",
    "mip_find_analytic_centre": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}
#: For neighbourhoods and dated plans, where the sub-ILP heuristics are quick and find most improvements.
_HASTY = {"mip_heuristic_run_rens": True, "mip_heuristic_run_rins": True, "mip_pool_soft_limit": 100}
#: The shortest time limit that HiGHS is given: enough to return a start that it was handed.
_MIN_SECONDS = 0.01


def _exact_options(clock: Clock) -> dict[str, Any]:
    """HiGHS's options for a proved optimum, within the time that is left."""
    return _EXACT | ({} if clock.remaining is None else {"time_limit": max(clock.remaining, _MIN_SECONDS)})


def _answer_of(highs: Any, infeasible: float = -math.inf) -> Solution:
    """What a run found and proved about the greatest total. `infeasible` is the bound if nothing fits."""
    import highspy

    info, status, states = highs.getInfo(), highs.getModelStatus(), highspy.HighsModelStatus
    if status == states.kInfeasible:
        return Solution(None, infeasible, infeasible < math.inf)
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    finished = status == states.kOptimal
    searched = (found and info.mip_node_count > 0) or info.simplex_iteration_count > 0
    stopped = states.kTimeLimit, states.kInterrupt, states.kSolutionLimit
    trusted = finished or (searched and status in stopped)
    values = np.array(highs.getSolution().col_value) if found else None
    return Solution(values, -info.mip_dual_bound if trusted else math.inf, finished)


def _relaxed(program: Program, options: dict[str, Any]) -> Lp:
    lp = Lp(**options)
    lp.add_columns(program.gains, program.lower, program.upper)
    lp.add_rows(np.where(program.equal, program.limits, -np.inf), program.limits, *program.by_rows())
    return lp


def _loaded(program: Program, options: dict[str, Any]) -> Any:
    highs, marks = _relaxed(program, options).highs, program.integer.astype(np.uint8)
    highs.changeColsIntegrality(len(marks), np.arange(len(marks), dtype=np.int32), marks)
    return highs


def solve_relaxed(program: Program) -> tuple[Floats, Floats] | None:
    """The values and the duals of the program's LP, if it has an optimum."""
    unit = unit_for(np.abs(program.gains[program.upper > 0]).max(initial=0))
    lp = _relaxed(replace(program, gains=program.gains * (program.upper > 0) / unit), {"solver": "simplex"})
    _, values, duals, _ = lp.solve()
    if lp.status != "Optimal":
        return None
    return values, np.where(program.equal, duals, np.maximum(duals, 0)) * unit


def solve_fully(program: Program, clock: Clock) -> Solution:
    """Solve to the end, or until the clock stops it."""
    highs = _loaded(program, _exact_options(clock))
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.expired))
    highs.run()
    return _answer_of(highs)


class SearchOptions(NamedTuple):
    """What a run is for."""

    #: Totals under this are not sought.
    cutoff: float | None = None
    #: A better solution matters more than its proof.
    favour_solutions: bool = False
    #: Even so it may presolve again once many variables are fixed, which pays where LPs are quick.
    restarts: bool = False
    #: It makes cuts and tries heuristics, but does not branch.
    root_only: bool = False


def solve_counted(
    scaled: ScaledProgram, start: Floats | None, aim: SearchOptions, work: float, clock: Clock
) -> Solution:
    """Solve until `work` is done. `start` gives the values of the first variables."""
    size, floor = scaled.program.nonzeros, aim.cutoff
    meter = Meter(size, work, clock)
    options = LOGGING | _COUNTABLE | _exact_options(clock)
    options["mip_lp_solver"] = "ipx" if size > _INTERIOR_FROM else "simplex"
    options["mip_allow_restart"] = aim.restarts or not aim.favour_solutions
    if aim.root_only:
        options["mip_max_nodes"] = 1
    if floor is not None:
        options["objective_bound"] = -scaled.total(floor)
    highs = _loaded(scaled.program, options | (_HASTY if aim.favour_solutions else {}))
    if start is not None:
        given = start[scaled.kept[: len(start)]]
        highs.setSolution(len(given), np.arange(len(given), dtype=np.int32), given)

    highs.cbLogging.subscribe(meter.read)
    highs.cbMipInterrupt.subscribe(meter.ask)
    highs.run()
    found = scaled.restored(_answer_of(highs, math.inf if floor is None else scaled.total(floor)))
    return found if floor is None else found._replace(bound=max(floor, found.bound))
