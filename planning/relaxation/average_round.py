"""The LP of one average round, from a constraint's or a set function's rows."""

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, concatenated_ranges, totals_by
from banditplan_base.highs import Lp
from planning.exact.ilp.one_round import RoundBlock
from planning.model.certificate import Certificate
from planning.model.instance import Instance
from planning.runtime.clock import Clock
from relaxations.segments import Segments

#: Past so many nonzeros, the interior-point method is quicker than the dual simplex.
_INTERIOR_FROM = 20_000
STOPPED = "the LP was stopped early; its bound holds, but may not be its least"


def solve_rows(block: RoundBlock, segments: Segments, clock: Clock) -> tuple[Floats, Floats, str]:
    """The rows' duals, each arm's plays per round, and how the solver ended, such as "Infeasible".

    Any duals ≥ 0 give a true bound, so a solver's tolerance or time-out can only loosen it.
    """
    counts = np.append(np.bincount(segments.arms, minlength=block.size), np.ones(len(block.gains), np.int64))
    entry, columns = concatenated_ranges((np.cumsum(counts) - counts)[block.columns], counts[block.columns])
    gains, upper = np.append(segments.slopes, block.gains), np.append(segments.widths, block.upper)
    scale = float(np.abs(gains).max()) or 1.0
    lp = Lp(
        solver="ipm" if len(entry) > _INTERIOR_FROM else "simplex",
        dual_feasibility_tolerance=tolerances.LP_DUAL_FEASIBILITY,
        large_matrix_value=np.inf,  # Or it would refuse the rows.
        time_limit=np.inf if clock.remaining is None else clock.remaining,
    )
    lp.add_columns(gains / scale, 0.0, upper)
    starts = np.searchsorted(block.rows[entry], np.arange(len(block.limits) + 1))
    lp.add_rows(-np.inf, block.limits, starts, columns, block.entries[entry])
    _, x, duals, _ = lp.solve()
    if lp.status != "Optimal":
        x, duals = np.where(gains > 0, upper, 0.0), np.zeros(len(block.limits))
    shares = totals_by(segments.arms, x[: len(segments.arms)], block.size)
    return np.maximum(duals, 0) * scale, shares, lp.status


def certificate_of(instance: Instance, prices: Floats, duals: Floats, bound: float) -> Certificate | None:
    """Prices by arm, perhaps by round too. `duals` are of rows that end with the set function's own."""
    if (function := instance.function) is None:
        return Certificate.by_slot(bound, prices[0]) if instance.k else Certificate(bound, prices)
    if not function.compact:  # Its tangents have no levels to name.
        return None
    return Certificate(bound, prices, levels=function.levels(duals[len(duals) - len(function.rows().rows) :]))
