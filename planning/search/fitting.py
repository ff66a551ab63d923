"""Quick ways to a schedule that meets its quotas, without a solver."""

from dataclasses import replace
from functools import partial

import numpy as np

from planning.model.method import Task
from planning.model.quotas import Quota
from planning.model.schedule import Schedule
from planning.schedulers.playing.cycles import repaired
from planning.schedulers.playing.rationed import roll_rationed
from planning.schedulers.playing.rollout import cut_length
from planning.search.scoring import score
from relaxations.arrays import Floats

_CELL_NS = 30


def within_quotas(task: Task, schedule: Schedule) -> Schedule:
    """It is played again, with its own plays first. The result may still fall short of a least."""
    problem, curves, rounds = task.problem, task.problem.curves(), len(schedule)
    if problem._calendar.allows(schedule, cyclic=not task.horizon):
        return schedule
    if not task.horizon:
        return repaired(problem, schedule)
    task.clock.count(_CELL_NS * problem.size * rounds)
    plays = np.full((problem.size, rounds), np.inf)
    plays[schedule.arms, schedule.times] = schedule.times
    waits = np.minimum.accumulate(plays[:, ::-1], axis=1)[:, ::-1] - np.arange(rounds)
    # An arm may fill a hole if it is fully rested again by its own next play; or else no arm does.
    harmless, weight = (
        waits >= np.maximum(curves.cap, problem._apart)[:, None],
        4 * np.abs(curves.pay).max() + 4 * problem.solo_values().max() or 1.0,
    )
    found = [
        roll_rationed(task, curves.pay, rounds, bonus=weight * ((waits == 0) * 2.0 + fill - 1))
        for fill in (harmless, False)
    ]
    return max(found, key=partial(score, task))


def once_a_lap(task: Task, table: Floats) -> Schedule:
    """A cycle no longer than any window with a least, so that a play anywhere in it lies in all of them."""
    problem, calendar = task.problem, task.problem._calendar
    length = int(calendar.window[calendar.least > 0].min(initial=cut_length(task)))
    quotas = []
    for quota in problem.quotas:
        if quota.at_most is not None:
            quotas.append(Quota(quota.arms, window=quota.window, at_most=quota.at_most))
        if quota.at_least:
            quotas.append(Quota(quota.arms, at_least=-(-quota.at_least // ((quota.window or 0) // length))))
    lap = replace(task, problem=problem.replace(quotas=quotas), horizon=length, cache={})
    return repaired(problem, roll_rationed(lap, table, length))
