"""Handles quotas in the ADMM search by the augmented Lagrangian method.

A quota limits the plays of some arms, often in every window of so many rounds. A *cell* is one arm in one
round, and has the number arm × rounds + time. Each window of a quota gives a linear *row* over the cells,
Σ coefficient × play ≤ limit, in which a minimum has its signs reversed. A row's *excess* is its left side
less its limit. The search subtracts from its objective, for each row,

    max(0, price + weight × excess)² / (2 × weight),

where the weight is a share of ADMM's current penalty. After each pass over the arms, every price takes a step
in the direction of its row's excess.
"""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints, totals_by
from banditplan_base.jit import inlined
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import constant_multipliers
from planning.relaxation.solve import solve_relaxation

#: A row's share of the penalty falls as this power of its overlap (see `QuotaMultipliers.overlaps`).
_OVERLAP_POWER = 0.25
#: It also falls as this power of the plays that one arm can have in the row. An arm moves all its plays at
#: once, so under the full penalty it would overshoot.
_PLAYS_PER_ARM_POWER = 1.2
#: The cost of a play in a forbidden cell. It is above any reward, yet finite.
_PROHIBITIVE_COST = 1e200


class QuotaMultipliers(NamedTuple):
    """The quotas' rows, with their current prices and excesses, as arrays for compiled code."""

    #: The rows as a sparse matrix stored by cell: for j from `starts[c]` up to `starts[c + 1]`, cell c has
    #: the coefficient `coefficients[j]` in the row `rows[j]`.
    starts: Ints
    rows: Ints
    coefficients: Floats
    #: By cell, whether some row allows no play there at all.
    forbidden: Bools
    # The remaining fields are by row.
    limits: Floats
    #: The excess under the plays that the arms have chosen at present.
    excess: Floats
    prices: Floats
    #: The row's weight, as a share of ADMM's penalty.
    penalty_shares: Floats
    #: About how many rows of the same quota count any one play, because their windows overlap.
    overlaps: Floats


def new_multipliers(task: Task, rounds: int, duals: Floats | None) -> QuotaMultipliers | None:
    """The multipliers for a schedule of this many rounds with no plays yet, or None without quotas.

    The prices start from `duals`, which has an entry for each row. Without them, each quota's multiplier in
    the task's relaxation is divided by the length of its window.
    """
    instance = task.instance
    quotas = instance.quotas
    if not quotas:
        return None
    no_other_plays = Schedule(rounds, [], [])
    # `matrix` lists its nonzeros in `rows`, `cells` and `entries`. Its other fields are by row.
    matrix = quotas.rows(np.arange(instance.size), 0, rounds, no_other_plays, cyclic=not task.horizon)
    row_quotas = matrix.quotas
    windows = quotas.window[row_quotas]
    rows_of_same_quota = np.bincount(row_quotas)[row_quotas]
    overlaps = np.maximum(1, np.minimum(windows, rows_of_same_quota))

    # An arm whose plays are at least g rounds apart can fill about 1/g of its cells in a row.
    nonzero_arms = matrix.cells // rounds
    possible_plays = totals_by(matrix.rows, 1 / instance.min_gaps[nonzero_arms], len(matrix.limits))
    plays_per_arm = np.maximum(1, possible_plays / quotas.sizes[row_quotas])

    if duals is None:
        # A quota's multiplier is positive where its maximum binds, and negative where its minimum does.
        by_quota = constant_multipliers(instance, solve_relaxation(task).charges)
        duals = np.maximum(0, by_quota[row_quotas] * matrix.signs) / np.maximum(1, windows)

    cell_count = instance.size * rounds
    by_cell = np.argsort(matrix.cells, kind="stable")
    limits = matrix.limits.astype(np.float64)
    return QuotaMultipliers(
        starts=np.append(0, np.cumsum(np.bincount(matrix.cells, minlength=cell_count))),
        rows=matrix.rows[by_cell],
        coefficients=matrix.entries[by_cell].astype(np.float64),
        forbidden=matrix.forbidden_cells(cell_count),
        limits=limits,
        excess=-limits,
        prices=duals.copy(),
        penalty_shares=overlaps**-_OVERLAP_POWER * plays_per_arm**-_PLAYS_PER_ARM_POWER,
        overlaps=overlaps.astype(np.float64),
    )


def copy_for_run(multipliers: QuotaMultipliers, strictness: float) -> QuotaMultipliers:
    """A copy that one run of the search may change, with every weight multiplied by `strictness`."""
    return multipliers._replace(
        excess=multipliers.excess.copy(),
        prices=multipliers.prices.copy(),
        penalty_shares=multipliers.penalty_shares * strictness,
    )


@inlined
def quota_cost(multipliers: QuotaMultipliers, cell: int, is_played: bool, penalty: float) -> float:
    """How much a play in this cell raises the rows' terms, if all other cells stay as they are.

    `is_played` says whether the rows' excesses already count a play in this cell.
    """
    if multipliers.forbidden[cell]:
        return _PROHIBITIVE_COST
    cost = 0.0
    for j in range(multipliers.starts[cell], multipliers.starts[cell + 1]):
        row = multipliers.rows[j]
        coefficient = multipliers.coefficients[j]
        weight = penalty * multipliers.penalty_shares[row]
        excess_without_play = multipliers.excess[row]
        if is_played:
            excess_without_play -= coefficient
        without_play = multipliers.prices[row] + weight * excess_without_play
        with_play = without_play + weight * coefficient
        cost += (max(0.0, with_play) ** 2 - max(0.0, without_play) ** 2) / (2 * weight)
    return cost


@inlined
def count_play(multipliers: QuotaMultipliers, excess: Floats, cell: int, change: float) -> None:
    """Update `excess`, which is by row, for a play added to this cell (+1) or removed from it (−1)."""
    for j in range(multipliers.starts[cell], multipliers.starts[cell + 1]):
        excess[multipliers.rows[j]] += change * multipliers.coefficients[j]


@inlined
def update_quota_prices(multipliers: QuotaMultipliers, step: float) -> bool:
    """Move each row's price in proportion to its excess, but not below 0. Return whether every row holds."""
    all_hold = True
    for row in range(len(multipliers.prices)):
        change = step * multipliers.penalty_shares[row] * multipliers.excess[row]
        multipliers.prices[row] = max(0.0, multipliers.prices[row] + change)
        all_hold &= multipliers.excess[row] <= 0
    return all_hold


@inlined
def count_violations(multipliers: QuotaMultipliers, played: Bools, excess: Floats) -> float:
    """About how many plays too many or too few the schedule `played`, which is arms × rounds, has.

    `excess` is scratch space with an entry for each row.
    """
    if len(excess) == 0:
        return 0.0
    for row in range(len(excess)):
        excess[row] = -multipliers.limits[row]
    arm_count, rounds = played.shape
    for arm in range(arm_count):
        for t in range(rounds):
            if played[arm, t]:
                count_play(multipliers, excess, arm * rounds + t, 1.0)
    violations = 0.0
    for row in range(len(excess)):
        # One wrong play can break all the overlapping rows that count it, so each counts for a share.
        violations += max(0.0, excess[row]) / multipliers.overlaps[row]
    return violations
