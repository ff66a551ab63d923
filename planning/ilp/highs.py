"""HiGHS without a modelling layer, for a counted amount of work."""

import math
from typing import Any, NamedTuple

import numpy as np

from planning.ilp.meter import LOGGING, Meter
from planning.ilp.scaling import ABSOLUTE_GAP, Scaled, Solution
from planning.runtime.clock import Clock
from relaxations.arrays import Floats

#: The simplex method is quickest on smaller LPs, but on larger ones it now and then takes many times longer.
_INTERIOR_FROM = 6_000

OPTIONS = {"mip_rel_gap": 1e-9, "mip_abs_gap": ABSOLUTE_GAP, "mip_feasibility_tolerance": 1e-8}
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
_HASTY = {
    "mip_allow_restart": False,
    "mip_heuristic_run_rens": True,
    "mip_heuristic_run_rins": True,
    "mip_pool_soft_limit": 100,
}
#: The shortest time limit that HiGHS is given.
_LEAST_SECONDS = 0.01


def answer_of(highs: Any) -> Solution:
    """What a run found and proved, about the greatest value of the gains."""
    import highspy

    info, status, states = highs.getInfo(), highs.getModelStatus(), highspy.HighsModelStatus
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    finished = status == states.kOptimal
    searched = (found and info.mip_node_count > 0) or info.simplex_iteration_count > 0
    trusted = finished or (searched and status in (states.kTimeLimit, states.kInterrupt))
    sign = 1 if highs.getObjectiveSense()[1] == highspy.ObjSense.kMaximize else -1
    values = np.array(highs.getSolution().col_value) if found else None
    return Solution(values, sign * info.mip_dual_bound if trusted else math.inf, finished)


def _loaded(scaled: Scaled, options: dict[str, Any]) -> Any:
    import highspy

    highs, program = highspy.Highs(), scaled.program
    for option, value in options.items():  # An older release ignores those that it lacks.
        highs.setOptionValue(option, value)
    starts, columns, entries = program.by_rows()
    highs.passModel(
        *(len(program.gains), len(program.limits), len(entries)),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0),
        *(-program.gains, program.lower, program.upper),
        *(np.where(program.equal, program.limits, -np.inf), program.limits),
        *(starts[:-1].astype(np.int32), columns.astype(np.int32), entries, program.integer.astype(np.int32)),
    )
    return highs


class Aim(NamedTuple):
    """What a run is for."""

    #: Totals under this are not sought.
    floor: float | None = None
    #: A better solution of a small program matters more than its proof.
    hasty: bool = False


def solve_counted(scaled: Scaled, start: Floats | None, aim: Aim, work: float, clock: Clock) -> Solution:
    """Solve until `work` is done. `start` gives the values of the first variables."""
    import highspy

    size, floor = scaled.program.nonzeros, aim.floor
    meter = Meter(size, work, clock)
    options = (
        LOGGING | _COUNTABLE | OPTIONS | {"mip_lp_solver": "ipx" if size > _INTERIOR_FROM else "simplex"}
    )
    if clock.remaining is not None:
        options["time_limit"] = max(clock.remaining, _LEAST_SECONDS)
    if floor is not None:
        options["objective_bound"] = -scaled.total(floor)
    highs = _loaded(scaled, options | (_HASTY if aim.hasty else {}))
    if start is not None:
        given = start[scaled.kept[: len(start)]]
        highs.setSolution(len(given), np.arange(len(given), dtype=np.int32), given)

    highs.cbLogging.subscribe(meter.read)
    highs.cbMipInterrupt.subscribe(meter.ask)
    highs.run()
    found = answer_of(highs)
    if floor is not None and highs.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
        found = Solution(None, scaled.total(floor), True)
    found = scaled.restored(found)
    return found if floor is None else found._replace(bound=max(floor, found.bound))
