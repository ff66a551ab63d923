"""Solves the LP of one average round, and turns its duals into a certificate.

The LP has a variable for each arm's *rate*, which is its plays per round. Its rows are the inequalities that
describe one round: those of the constraint and of the set function, which may bring helper variables of their
own. An arm's reward is a concave, piecewise linear function of its rate, so the rate is split into one column
for each linear piece, or *segment*.

A certificate holds the prices from which the independent checker recomputes a bound; see
`docs/mathematics/certificates.md`.
"""

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, concatenated_ranges, totals_by
from banditplan_base.highs import Lp
from planning.exact.ilp.one_round import RoundBlock
from planning.model.certificate import Certificate
from planning.model.instance import Instance
from planning.runtime.clock import Clock
from relaxations.segments import Segments

#: With more nonzeros than this, the interior-point method is quicker than the dual simplex method.
_MAX_SIMPLEX_NONZEROS = 20_000
#: The note on a bound whose LP was not solved to optimality.
STOPPED_EARLY_NOTE = "the LP was stopped early; its bound holds, but may not be its least"


def solve_rows(block: RoundBlock, segments: Segments, clock: Clock) -> tuple[Floats, Floats, str]:
    """Maximise the reward per round under the rows of `block`.

    Returns the rows' duals, the arms' rates, and HiGHS's status, such as "Optimal" or "Infeasible". Any duals
    ≥ 0 give a valid bound, so the solver's tolerance or a time-out can only loosen it.
    """
    # The block's variables are the arms and then the helpers. An arm has a column for each of its segments,
    # and a helper has one. Each nonzero of the block is copied to all the columns of its variable.
    segment_counts = np.bincount(segments.arms, minlength=block.size)
    column_counts = np.append(segment_counts, np.ones(len(block.gains), np.int64))
    first_columns = np.cumsum(column_counts) - column_counts
    block_nonzeros, columns = concatenated_ranges(first_columns[block.columns], column_counts[block.columns])
    row_starts = np.searchsorted(block.rows[block_nonzeros], np.arange(len(block.limits) + 1))

    objective = np.append(segments.slopes, block.gains)
    upper_bounds = np.append(segments.widths, block.upper)
    scale = float(np.abs(objective).max()) or 1.0
    lp = Lp(
        solver="ipm" if len(columns) > _MAX_SIMPLEX_NONZEROS else "simplex",
        dual_feasibility_tolerance=tolerances.LP_DUAL_FEASIBILITY,
        large_matrix_value=np.inf,  # By default, HiGHS refuses rows with very large coefficients.
        time_limit=np.inf if clock.remaining is None else clock.remaining,
    )
    lp.add_columns(objective / scale, 0.0, upper_bounds)
    lp.add_rows(-np.inf, block.limits, row_starts, columns, block.entries[block_nonzeros])
    _, x, duals, _ = lp.solve()
    if lp.status != "Optimal":
        # Fall back on the solution that ignores the rows, for which all duals are 0.
        x = np.where(objective > 0, upper_bounds, 0.0)
        duals = np.zeros(len(block.limits))
    rates = totals_by(segments.arms, x[: len(segments.arms)], block.size)
    return np.maximum(duals, 0) * scale, rates, lp.status


def certificate_of(instance: Instance, prices: Floats, duals: Floats, bound: float) -> Certificate | None:
    """Return the certificate of an LP's `bound`, or None if the set function allows none.

    `prices` are by arm, and `duals` are by row, with the set function's rows last. Both may have a second
    axis for the rounds.
    """
    function = instance.function
    if function is None:
        if instance.k:  # Under "at most k arms per round", all arms have the same price.
            return Certificate.by_slot(bound, prices[0])
        return Certificate(bound, prices)
    # A certificate replaces each part of the set function, such as an item to cover, by a linear function
    # above it, which is identified by a number called its level. The duals give those levels only
    # if the function is `compact`, which means that its inequalities are few enough to be listed as rows.
    if not function.compact:
        return None
    function_duals = duals[len(duals) - len(function.rows().rows) :]
    return Certificate(bound, prices, levels=function.levels(function_duals))
