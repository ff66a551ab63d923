"""Quotas in the search under prices: each of their rows has a price, and a penalty on passing its limit."""

from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints, totals_by
from banditplan_base.jit import inlined
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.quotas import constant_multipliers
from planning.relaxation.solve import solve_relaxation

#: A row's share of the penalty falls by these powers of its overlap, and of the plays that one arm has in it.
_WEIGHT, _OVERLAP_POWER, _OWN_POWER = 1.0, 0.25, 1.2
#: The price of a closed cell: above any reward, yet finite.
_PROHIBITIVE = 1e200


class Multipliers(NamedTuple):
    """Cell c, counted arm by arm, is in the rows `rows[starts[c]:starts[c + 1]]`."""

    starts: Ints
    rows: Ints
    entries: Floats
    #: By row: the plays so far less the limit, the price, and the share of the penalty that it gets.
    excess: Floats
    prices: Floats
    weights: Floats
    limits: Floats
    #: How many of its quota's rows count one play.
    overlap: Floats
    #: The cells in which a quota allows no play.
    closed: Bools


def new_multipliers(task: Task, rounds: int, duals: Floats | None) -> Multipliers | None:
    """The prices start from `duals`, the time-indexed LP's, or else from the quotas' steady prices."""
    if not task.instance.quotas:
        return None
    calendar, size, cells = task.instance.quotas, task.instance.size, task.instance.size * rounds
    rows = calendar.rows(np.arange(size), 0, rounds, Schedule(rounds, [], []), cyclic=not task.horizon)
    overlap = np.maximum(1, np.minimum(calendar.window[rows.quotas], np.bincount(rows.quotas)[rows.quotas]))
    # How many plays one arm can have in a row. It moves them all at once, and would overshoot.
    own = totals_by(rows.rows, 1 / task.instance.min_gaps[rows.cells // rounds], len(rows.limits))
    own = np.maximum(1, own / calendar.sizes[rows.quotas])
    if duals is None:
        steady = constant_multipliers(task.instance, solve_relaxation(task).charges)
        duals = np.maximum(0, steady[rows.quotas] * rows.signs) / np.maximum(1, calendar.window[rows.quotas])
    order, limits = np.argsort(rows.cells, kind="stable"), rows.limits.astype(np.float64)
    starts = np.append(0, np.cumsum(np.bincount(rows.cells, minlength=cells)))
    entries = rows.entries[order].astype(np.float64)
    return Multipliers(
        starts,
        rows.rows[order],
        entries,
        -limits,
        duals.copy(),
        _WEIGHT * overlap**-_OVERLAP_POWER * own**-_OWN_POWER,
        limits,
        1.0 * overlap,
        rows.closed(cells),
    )


@inlined
def price_of(multipliers: Multipliers, cell: int, played: bool, penalty: float) -> float:
    """What a play in this cell adds to the rows' prices and penalties, with all other cells as they are."""
    if multipliers.closed[cell]:
        return _PROHIBITIVE
    total = 0.0
    for at in range(multipliers.starts[cell], multipliers.starts[cell + 1]):
        row, entry = multipliers.rows[at], multipliers.entries[at]
        weight = penalty * multipliers.weights[row]
        without = multipliers.prices[row] + weight * (multipliers.excess[row] - played * entry)
        total += (max(0.0, without + weight * entry) ** 2 - max(0.0, without) ** 2) / (2 * weight)
    return total


@inlined
def count_play(multipliers: Multipliers, excess: Floats, cell: int, change: float) -> None:
    for at in range(multipliers.starts[cell], multipliers.starts[cell + 1]):
        excess[multipliers.rows[at]] += change * multipliers.entries[at]


@inlined
def move_prices(multipliers: Multipliers, step: float) -> bool:
    """Raise the price of each row that is passed, and lower the others. True if none is passed."""
    met = True
    for row in range(len(multipliers.prices)):
        multipliers.prices[row] = max(
            0.0, multipliers.prices[row] + step * multipliers.weights[row] * multipliers.excess[row]
        )
        met &= multipliers.excess[row] <= 0
    return met


@inlined
def breaches(multipliers: Multipliers, played: Bools, excess: Floats) -> float:
    """About how many plays too many or too few these cells have. `excess` is room to work in."""
    for row in range(len(excess)):
        excess[row] = -multipliers.limits[row]
    for arm in range(len(played) if len(excess) else 0):
        for t in range(played.shape[1]):
            if played[arm, t]:
                count_play(multipliers, excess, arm * played.shape[1] + t, 1.0)
    total = 0.0
    for row in range(len(excess)):
        total += max(0.0, excess[row]) / multipliers.overlap[row]
    return total
