"""Quick ways to a schedule that meets its quotas, without a solver."""

from dataclasses import replace
from functools import partial

import numpy as np

from banditplan_base.arrays import Floats
from planning.engine.scoring import schedule_value
from planning.model.rules.quotas import Quota
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.schedulers.playing.cycles import close_into_cycle
from planning.schedulers.playing.rollout import PriorityRule, cut_length, play_rule

#: To weigh one arm in one round, before a schedule is played again.
_CELL_NS = 30


def within_quotas(task: Task, schedule: Schedule) -> Schedule:
    """It is played again, with its own plays first. The result may still fall short of a minimum."""
    instance, curves, rounds = task.instance, task.instance.curves(), len(schedule)
    if instance.quotas.allows(schedule, cyclic=not task.horizon):
        return schedule
    if not task.horizon:
        return close_into_cycle(instance, schedule)
    task.clock.count(_CELL_NS * instance.size * rounds)
    plays = np.full((instance.size, rounds), np.inf)
    plays[schedule.arms, schedule.times] = schedule.times
    waits = np.minimum.accumulate(plays[:, ::-1], axis=1)[:, ::-1] - np.arange(rounds)
    # An arm may fill a hole if it is fully rested again by its own next play; or else no arm does.
    harmless = waits >= np.maximum(curves.max_age, instance.min_gaps)[:, None]
    weight = 4 * np.abs(curves.pay).max() + 4 * instance.best_payoffs.max() or 1.0
    found = [
        play_rule(task, PriorityRule(curves.pay, bonus=weight * ((waits == 0) * 2.0 + fill - 1)), rounds)
        for fill in (harmless, False)
    ]
    return max(found, key=partial(schedule_value, task))


def once_a_lap(task: Task, table: Floats) -> Schedule:
    """A cycle no longer than any window with a minimum, so that a play anywhere in it lies in all of them."""
    instance, calendar = task.instance, task.instance.quotas
    length = int(calendar.window[calendar.lower > 0].min(initial=cut_length(task)))
    quotas = []
    for quota in calendar.stated:
        if quota.at_most is not None:
            quotas.append(Quota(quota.arms, window=quota.window, at_most=quota.at_most))
        if quota.at_least:
            quotas.append(Quota(quota.arms, at_least=-(-quota.at_least // ((quota.window or 0) // length))))
    lap = replace(task, instance=instance.with_quotas(quotas), horizon=length)
    return close_into_cycle(instance, play_rule(lap, PriorityRule(table), length))
