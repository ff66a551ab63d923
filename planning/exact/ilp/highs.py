"""Runs the solver HiGHS directly on a `Program`, without a modelling layer such as PuLP.

It can solve the LP relaxation, solve the ILP to optimality, or search the ILP for a given amount of *work*.
Work is counted from what the solver does and is not timed, so that a run is repeatable. A unit of work takes
about a second. Programs maximise and HiGHS minimises, so objective values change sign on the way in and out.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from banditplan_base.highs import Lp, on_own_scheduler
from planning.exact.ilp.program import Program
from planning.exact.ilp.scaling import ScaledProgram, Solution, objective_unit
from planning.exact.ilp.work_meter import LOGGING_OPTIONS, WorkMeter
from planning.runtime.clock import Clock

#: Programs with more nonzeros than this use the interior-point method for their LP. The simplex method is
#: quickest on smaller ones, but on larger ones it now and then takes many times longer.
_MAX_SIMPLEX_NONZEROS = 6_000
#: The simplex method is also quickest on any program of at most this many rounds.
_FEW_ROUNDS = 6
#: HiGHS always gets at least this many seconds, which is enough to return a starting solution it was given.
_MIN_SECONDS = 0.01

#: These tolerances replace HiGHS's defaults, which would call a schedule optimal that is 0.01% short.
_TOLERANCE_OPTIONS = {
    "mip_rel_gap": tolerances.ILP_RELATIVE_GAP,
    "mip_abs_gap": tolerances.ILP_ABSOLUTE_GAP,
    "mip_feasibility_tolerance": tolerances.ILP_FEASIBILITY,
}
#: These turn off the parts of HiGHS whose work `WorkMeter` cannot observe. Its heuristics are among them, but
#: the toolkit's other searches supply good schedules.
_COUNTABLE_WORK_OPTIONS = {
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
#: These turn the sub-ILP heuristics RENS and RINS back on, and keep fewer cuts. They suit neighbourhood
#: search and plans with quotas or time-varying payoffs, where they are quick and find most improvements.
_HEURISTIC_OPTIONS = {
    "mip_heuristic_run_rens": True,
    "mip_heuristic_run_rins": True,
    "mip_pool_soft_limit": 100,
}
#: These turn on the rest of what HiGHS does by default. Near the optimum, that gives the quickest proofs.
_CLOSING_OPTIONS = {
    "mip_allow_cut_separation_at_nodes": True,
    "mip_heuristic_effort": 0.05,
    "mip_heuristic_run_root_reduced_cost": True,
    "mip_pscost_minreliable": 8,
}


def _common_options(clock: Clock) -> dict[str, Any]:
    """The options of every ILP run: the tight tolerances, and the clock's time limit if it has one."""
    options: dict[str, Any] = dict(_TOLERANCE_OPTIONS)
    seconds_left = clock.remaining
    if seconds_left is not None:
        options["time_limit"] = max(seconds_left, _MIN_SECONDS)
    return options


def _read_solution(highs: Any, bound_if_infeasible: float = -math.inf) -> Solution:
    """The best solution that a run found, and the upper bound that it proved.

    If HiGHS reports infeasibility, the bound is `bound_if_infeasible`. Passing +∞ means that such a report is
    not believed, and the run then counts as unfinished.
    """
    import highspy

    statuses = highspy.HighsModelStatus
    info = highs.getInfo()
    status = highs.getModelStatus()
    if status == statuses.kInfeasible:
        return Solution(None, bound_if_infeasible, finished=bound_if_infeasible < math.inf)
    has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
    values = np.array(highs.getSolution().col_value) if has_solution else None

    # The dual bound is trusted only if the run finished, or was stopped by a limit after its search began.
    finished = status == statuses.kOptimal
    search_began = (has_solution and info.mip_node_count > 0) or info.simplex_iteration_count > 0
    hit_limit = status in (statuses.kTimeLimit, statuses.kInterrupt, statuses.kSolutionLimit)
    bound = -info.mip_dual_bound if finished or (search_began and hit_limit) else math.inf
    return Solution(values, bound, finished)


def _load_lp(program: Program, options: dict[str, Any]) -> Lp:
    """A HiGHS model of the program's LP relaxation."""
    lp = Lp(**options)
    lp.add_columns(program.gains, program.lower, program.upper)
    lower_limits = np.where(program.equal, program.limits, -np.inf)
    lp.add_rows(lower_limits, program.limits, *program.compressed_rows())
    return lp


def _load_ilp(program: Program, options: dict[str, Any]) -> Any:
    """A `highspy.Highs` object that holds the program, integer variables included."""
    highs = _load_lp(program, options).highs
    is_integer = program.integer.astype(np.uint8)
    highs.changeColsIntegrality(len(is_integer), np.arange(len(is_integer), dtype=np.int32), is_integer)
    return highs


def solve_relaxed(program: Program) -> tuple[Floats, Floats] | None:
    """Solve the program's LP relaxation. Returns its solution and its duals, or None if it has no optimum."""
    # A variable that is fixed at 0 gets a gain of 0, so that it has no effect on the objective's scale.
    usable = program.upper > 0
    unit = objective_unit(np.abs(program.gains[usable]).max(initial=0))
    lp = _load_lp(replace(program, gains=program.gains * usable / unit), {"solver": "simplex"})
    solution = lp.solve()
    if lp.status != "Optimal":
        return None
    # An inequality's dual may be slightly negative, within the solver's tolerance, and is then raised to 0.
    duals = np.where(program.equal, solution.duals, np.maximum(solution.duals, 0))
    return solution.x, duals * unit


def solve_fully(program: Program, clock: Clock, start: Floats | None = None) -> Solution:
    """Solve the ILP to optimality, or until the clock expires. `start` is a first solution, if any."""
    highs = _load_ilp(program, _common_options(clock) | {"threads": 0})  # With 0, HiGHS picks the number.
    if start is not None:
        highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(clock.expired))
    on_own_scheduler(highs.run)
    return _read_solution(highs)


class SearchOptions(NamedTuple):
    """What the caller wants from a run of `solve_counted`."""

    #: Solutions whose objective is below this are not sought.
    cutoff: float | None = None
    #: Finding a better solution matters more than proving a bound. This turns heuristics on and restarts off.
    favour_solutions: bool = False
    #: Allow restarts even with `favour_solutions`. A restart presolves again once many variables are fixed,
    #: which pays where the LPs are quick.
    restarts: bool = False
    #: Stop after the root node, with its cuts and heuristics, and do not branch.
    root_only: bool = False
    #: The gap is narrow, so use every means to close it, even those whose work is hard to count.
    closing: bool = False
    #: The run may take more than its work if it is closing its gap.
    extensible: bool = False
    #: The rounds of a program that covers a whole horizon. With few of them it is quick for its size.
    rounds: int | None = None


def _counted_run_options(scaled: ScaledProgram, search: SearchOptions, clock: Clock) -> dict[str, Any]:
    """HiGHS's options for a run whose work is counted."""
    options = LOGGING_OPTIONS | _COUNTABLE_WORK_OPTIONS | _common_options(clock)
    suits_simplex = (
        scaled.program.nonzeros <= _MAX_SIMPLEX_NONZEROS or (search.rounds or math.inf) <= _FEW_ROUNDS
    )
    options["mip_lp_solver"] = "simplex" if suits_simplex else "ipx"
    options["mip_allow_restart"] = search.restarts or not search.favour_solutions
    if search.root_only:
        options["mip_max_nodes"] = 1
    if search.cutoff is not None:
        options["objective_bound"] = -scaled.scale_objective(search.cutoff)
    if search.favour_solutions:
        options |= _HEURISTIC_OPTIONS
    if search.closing:
        options |= _CLOSING_OPTIONS
    return options


def solve_counted(
    scaled: ScaledProgram, start: Floats | None, options: SearchOptions, work: float, clock: Clock
) -> Solution:
    """Search the ILP until it is solved, `work` units of work have been counted, or the clock expires.

    `start` gives values for the leading variables, which HiGHS completes to a first solution. Both `start`
    and the answer refer to the original program, before it was scaled.
    """
    meter = WorkMeter(scaled.program.nonzeros, work, clock, options.rounds, extensible=options.extensible)
    highs = _load_ilp(scaled.program, _counted_run_options(scaled, options, clock))
    if start is not None:
        kept_start = start[scaled.kept[: len(start)]]
        highs.setSolution(len(kept_start), np.arange(len(kept_start), dtype=np.int32), kept_start)
    highs.cbLogging.subscribe(meter.on_log_message)
    highs.cbMipInterrupt.subscribe(meter.on_interrupt_check)
    on_own_scheduler(highs.run)

    if options.cutoff is None:
        return scaled.unscale(_read_solution(highs, bound_if_infeasible=math.inf))
    # HiGHS ignored everything below the cutoff, so the run proves no bound lower than that.
    solution = scaled.unscale(
        _read_solution(highs, bound_if_infeasible=scaled.scale_objective(options.cutoff))
    )
    return solution._replace(bound=max(options.cutoff, solution.bound))
