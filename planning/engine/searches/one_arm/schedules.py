"""Runs the one-arm-at-a-time searches over the horizon, or over well-chosen cycle lengths."""

from collections.abc import Callable
from functools import partial

import numpy as np

from banditplan_base.arrays import totals_by
from planning.engine.scoring import schedule_value
from planning.exact.states.values import best_delays
from planning.model.limits import MAX_PERIOD
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.long_run import as_long_run
from planning.relaxation.solve import arm_prices
from planning.schedulers.playing.cycles import repeat_over_horizon

#: (task, rounds, nanoseconds, trial) to a schedule, if the work allows one.
Search = Callable[[Task, int, float, int], Schedule | None]

#: In rounds. Every length up to this is weighed, and past it only long delays and their doubles.
_LONGEST_CYCLE = 400
#: The shares of the work for a short run at each length, and for a long one at the best.
_TRIALS, _FINAL = 0.4, 0.6
#: Past this horizon a cycle, repeated, is tried too, with this share of the work.
_REPEAT_FROM, _REPEATED = 100, 0.3
#: Where the prices say too little, this share of each arm's value per round is added to its surplus.
_SPARE = 0.05
#: So many of the longest delays, and their doubles, are also tried as lengths.
_LONG_DELAYS = 50
#: The ratio of the longest to the shortest length in a range: under a `max_period`, and without one.
_NARROW_BAND, _WIDE_BAND = 1.3, 2
#: Wastes that agree to so many decimals are tied, and the shorter length goes first.
_DECIMALS = 9
#: The most lengths that are offered.
_MOST_PERIODS = 6


def fitting_periods(task: Task) -> list[int]:
    """In each range of lengths, the one that wastes least of the arms' surplus. Best first."""
    instance, prices = task.instance, arm_prices(task)
    curves = instance.curves()
    due, surplus = best_delays(curves, prices)
    if not instance.additive or not due.any():
        due, surplus = curves.max_age, surplus + _SPARE * instance.best_payoffs / curves.max_age
    due, groups = np.unique(due[due > 0], return_inverse=True)
    surplus = totals_by(groups, surplus[surplus > 0] if len(groups) < instance.size else surplus)
    longest = min(task.max_period or MAX_PERIOD, max(_LONGEST_CYCLE, 2 * int(due.max())))
    lengths = np.unique(
        np.append(np.arange(1, min(longest, _LONGEST_CYCLE) + 1), np.outer(due[-_LONG_DELAYS:], [1, 2]))
    )
    lengths = lengths[lengths <= longest]
    waste = np.array([surplus @ (length % due) / length for length in lengths]) / (surplus.sum() or 1)
    bands = np.floor(
        np.log(lengths / (longest + 0.5)) / np.log(_NARROW_BAND if task.max_period else _WIDE_BAND)
    )
    order = np.argsort(np.round(waste, _DECIMALS), kind="stable")
    return [
        int(lengths[j]) for j in order[np.sort(np.unique(bands[order], return_index=True)[1])][:_MOST_PERIODS]
    ]


def one_arm_schedules(
    task: Task, search: Search, nanoseconds: float, trial: int, whole: Search | None = None
) -> list[Schedule]:
    """Schedules, the last of which had most work. `whole` replaces `search` for the horizon itself."""

    def run(lengths: list[int], share: float, stage: int) -> list[Schedule]:
        each = share * nanoseconds / max(1, len(lengths))
        found = (
            ((task.horizon and whole) or search)(task, length, each, 2 * trial + stage) for length in lengths
        )
        return list(filter(None, found))

    if not task.horizon:
        found = sorted(run(fitting_periods(task), _TRIALS, 0), key=partial(schedule_value, task))
        return found + run([len(cycle) for cycle in found[-1:]], _FINAL, 1)
    if task.horizon <= _REPEAT_FROM or not task.instance.stationary:
        return run([task.horizon], 1, 0)
    direct = run([task.horizon], 1 - _REPEATED, 0)
    long_run = as_long_run(task)
    cycles = one_arm_schedules(long_run, search, nanoseconds * (_REPEATED if direct else 1), trial)
    return [repeat_over_horizon(task.instance, cycle, task.horizon) for cycle in cycles[-2:]] + direct
