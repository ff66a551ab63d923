"""Runs a search that plans a fixed number of rounds, over the horizon or over well-chosen cycle lengths.

If each play costs its price in the LP relaxation, an arm has a *best delay*: the time between plays that
maximises its *surplus*, which is its payoff less the price, per round. In a cycle whose period is not a
multiple of that delay, the arm has (period mod delay) rounds left over. The period's *waste* is the share of
all the arms' surplus that is lost in such rounds, and the periods of least waste are searched.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats, Ints, totals_by
from planning.engine.scoring import schedule_value
from planning.exact.states.values import best_delays
from planning.model.limits import MAX_PERIOD
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.long_run import as_long_run
from planning.relaxation.solve import arm_prices
from planning.schedulers.playing.cycles import repeat_over_horizon

#: A search takes a task, a number of rounds, the nanoseconds of work allowed, and a trial number that seeds
#: it. It returns a schedule, or None if that work is too little.
Search = Callable[[Task, int, float, int], Schedule | None]

#: Every period of up to this many rounds is considered.
_ALL_PERIODS_UP_TO = 400
#: This many of the longest best delays, and their doubles, are also considered as periods.
_LONG_DELAYS = 50
#: Where the prices are a poor guide, this share of each arm's payoff per round is added to its surplus.
_SURPLUS_FLOOR_SHARE = 0.05
#: Periods are grouped in *bands*, and one of each band is searched. This is the ratio of a band's longest
#: period to its shortest.
_BAND_RATIO = 2
#: This ratio is used instead if the task has a `max_period`.
_BAND_RATIO_UNDER_MAX_PERIOD = 1.3
#: The most periods that are searched.
_MAX_PERIODS = 6

#: The share of the work for cycles that goes to a short search of every period.
_SCREENING_SHARE = 0.4
#: The share that goes to a long search of the period that did best.
_FINAL_SHARE = 0.6
#: For a horizon of more rounds than this, repeating a cycle is tried too.
_REPEAT_CYCLES_ABOVE = 100
#: The share of the work that then goes to finding the cycle.
_CYCLE_SHARE = 0.3


def _surplus_by_delay(task: Task) -> tuple[Ints, Floats]:
    """The distinct best delays in rising order, and the total surplus of the arms that have each."""
    instance = task.instance
    curves = instance.curves()
    # An arm that is never worth its price has the delay 0.
    delays, surplus = best_delays(curves, arm_prices(task))
    if not instance.additive or not delays.any():
        # The prices are a poor guide if the reward is a set function, or if no arm has a surplus. Each arm is
        # then taken to play as soon as it has fully recovered, which is after `max_age` rounds.
        delays = curves.max_age
        surplus = surplus + _SURPLUS_FLOOR_SHARE * instance.best_payoffs / curves.max_age
    is_played = delays > 0
    distinct_delays, delay_indices = np.unique(delays[is_played], return_inverse=True)
    return distinct_delays, totals_by(delay_indices, surplus[is_played])


def _promising_periods(task: Task) -> list[int]:
    """The period of least waste in each of the best few bands, the best first."""
    delays, surplus = _surplus_by_delay(task)
    longest = min(task.max_period or MAX_PERIOD, max(_ALL_PERIODS_UP_TO, 2 * int(delays.max())))
    long_delays = delays[-_LONG_DELAYS:]
    periods = np.unique(np.concatenate((np.arange(1, _ALL_PERIODS_UP_TO + 1), long_delays, 2 * long_delays)))
    periods = periods[periods <= longest]
    lost_surplus = np.array([surplus @ (period % delays) / period for period in periods])
    waste = lost_surplus / (surplus.sum() or 1)

    # Bands are counted down from the longest period. The added half keeps that period inside the top band.
    band_ratio = _BAND_RATIO_UNDER_MAX_PERIOD if task.max_period else _BAND_RATIO
    bands = np.floor(np.log(periods / (longest + 0.5)) / np.log(band_ratio))
    by_waste = np.argsort(np.round(waste, tolerances.CYCLE_WASTE_DECIMALS), kind="stable")
    _, first_of_each_band = np.unique(bands[by_waste], return_index=True)
    best_of_each_band = periods[by_waste[np.sort(first_of_each_band)]]
    return [int(period) for period in best_of_each_band[:_MAX_PERIODS]]


def _search_lengths(
    task: Task, search: Search, lengths: list[int], nanoseconds: float, trial: int
) -> list[Schedule]:
    """Search each length with an equal part of the work, and return the schedules that are found."""
    found = [search(task, length, nanoseconds / len(lengths), trial) for length in lengths]
    return [schedule for schedule in found if schedule is not None]


def _search_cycles(task: Task, search: Search, nanoseconds: float, trial: int) -> list[Schedule]:
    """A cycle for each promising period, the best last, and then one from a longer search of that period."""
    # The two stages get the trial numbers 2 × trial and 2 × trial + 1, so their random draws differ.
    periods = _promising_periods(task)
    cycles = _search_lengths(task, search, periods, _SCREENING_SHARE * nanoseconds, 2 * trial)
    if not cycles:
        return []
    cycles.sort(key=partial(schedule_value, task))
    best_period = len(cycles[-1])
    return cycles + _search_lengths(task, search, [best_period], _FINAL_SHARE * nanoseconds, 2 * trial + 1)


def one_arm_schedules(
    task: Task, search: Search, nanoseconds: float, trial: int, horizon_search: Search | None = None
) -> list[Schedule]:
    """The schedules that `search` finds for the task in this much work.

    If `horizon_search` is given, it plans the horizon itself, and `search` plans only cycles.
    """
    horizon = task.horizon
    if not horizon:
        return _search_cycles(task, search, nanoseconds, trial)
    if horizon_search is None:
        horizon_search = search
    # A cycle can be repeated only if the instance is stationary: all rounds have the same payoffs and rules.
    if horizon <= _REPEAT_CYCLES_ABOVE or not task.instance.stationary:
        return _search_lengths(task, horizon_search, [horizon], nanoseconds, 2 * trial)

    direct = _search_lengths(task, horizon_search, [horizon], (1 - _CYCLE_SHARE) * nanoseconds, 2 * trial)
    # If the horizon was too long to search directly, the cycles get all the work.
    cycle_ns = _CYCLE_SHARE * nanoseconds if direct else nanoseconds
    cycles = _search_cycles(as_long_run(task), search, cycle_ns, trial)
    # The last two cycles are the best of the short searches, and that of the long search.
    return [repeat_over_horizon(task.instance, cycle, horizon) for cycle in cycles[-2:]] + direct
