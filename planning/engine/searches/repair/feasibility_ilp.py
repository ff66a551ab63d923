"""Decides by the time-indexed ILP whether a schedule of a given length can meet a task's quotas.

A *quota* sets a lower or an upper limit on the plays of some arms, usually in every window of so many rounds.
The ILP has a binary variable for each *cell*, which is one arm in one round, and a *frame* is its block of
cells. Each limit of each window is a row Σ entry · play ≤ limit. A lower limit is negated to fit that form,
so its entries are negative.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import totals_by
from planning.exact.ilp.cutting_planes import solve_with_cuts
from planning.exact.ilp.formulation import MAX_NONZEROS, count_nonzeros, time_indexed_formulation
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import SearchOptions
from planning.exact.ilp.round_model import initial_round_model
from planning.model.rules.quota_table import QuotaRows
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: An ILP is not built if it would have more than this many coefficients for each unit of work allowed.
_NONZEROS_PER_WORK = 4e6
#: The solver seeks no objective below this. Every schedule earns 0, so this excludes none of them.
_OBJECTIVE_CUTOFF = -0.5


class IlpVerdict(NamedTuple):
    """A schedule that meets the quotas, or word that there is none. With neither, the question is open."""

    schedule: Schedule | None = None
    infeasible: bool = False


def _focus_on_lower_limits(frame: Frame, since: int) -> Frame:
    """Drop the lower limits of windows that end before the time `since`, and free only the cells that help.

    A cell helps if one of the remaining lower limits counts it. All other cells are fixed as unplayed.
    """
    quota_rows = frame.quotas
    if quota_rows is None:
        return frame
    is_upper_limit = quota_rows.signs > 0
    row_is_kept = is_upper_limit | (quota_rows.ends >= since)
    entry_is_kept = row_is_kept[quota_rows.rows]
    kept = quota_rows._replace(
        limits=np.where(row_is_kept, quota_rows.limits, 0),  # A dropped row becomes 0 ≤ 0.
        rows=quota_rows.rows[entry_is_kept],
        cells=quota_rows.cells[entry_is_kept],
        entries=quota_rows.entries[entry_is_kept],
    )
    lower_limits_per_cell = np.bincount(kept.cells[kept.entries < 0], minlength=frame.free.size)
    return frame._replace(free=lower_limits_per_cell.reshape(frame.free.shape) > 0, quotas=kept)


def _is_plainly_infeasible(quota_rows: QuotaRows, n_cells: int) -> bool:
    """Whether some lower limit fails even if it gets a play in every cell that no upper limit forbids."""
    cell_is_open = ~quota_rows.forbidden_cells(n_cells)
    lowest_terms = np.where(cell_is_open[quota_rows.cells], np.minimum(quota_rows.entries, 0), 0)
    lowest_row_sums = totals_by(quota_rows.rows, lowest_terms, len(quota_rows.limits))
    return bool(np.any(lowest_row_sums > quota_rows.limits))


def decide_by_ilp(task: Task, length: int, work: float, since: int = 0) -> IlpVerdict:
    """Look for `length` rounds that meet the quotas, within this much work. The task must have no rewards.

    The rounds form a cycle if the task has no horizon. The ILP may leave out the lower limits of windows that
    end before the time `since`, but a schedule is returned only if it meets those too.
    """
    instance = task.instance
    cyclic = task.horizon is None
    round_model = initial_round_model(instance)
    # Under a hereditary constraint, any play can be dropped from a round. So only the plays that some lower
    # limit counts need a variable.
    hereditary = instance.constraint.hereditary
    arms = instance.quotas.required_arms if hereditary else np.arange(instance.size)
    # The estimate takes the rows of one round to have one coefficient for each arm.
    nonzeros = count_nonzeros(instance, len(arms), length, arms, cyclic=cyclic)
    if len(arms) == 0 or nonzeros > min(MAX_NONZEROS, _NONZEROS_PER_WORK * work):
        return IlpVerdict()
    frame = Frame.whole(instance, length, cyclic=cyclic, arms=arms)
    if hereditary:
        frame = _focus_on_lower_limits(frame, since)
    if frame.quotas is not None and _is_plainly_infeasible(frame.quotas, frame.free.size):
        return IlpVerdict(infeasible=True)

    build = partial(time_indexed_formulation, frame=frame)
    options = SearchOptions(cutoff=_OBJECTIVE_CUTOFF, favour_solutions=True)
    solved = solve_with_cuts(task, round_model, build, work, options=options)
    feasible = [schedule for schedule in solved.schedules if instance.quotas.allows(schedule, cyclic=cyclic)]
    if feasible:
        return IlpVerdict(schedule=feasible[-1])
    # Any schedule would earn 0, so a negative bound shows that there is none.
    return IlpVerdict(infeasible=bool(solved.finished and solved.bound < 0))
