"""Quick heuristics for a schedule that meets its quotas, without an ILP solver.

A *quota* sets a minimum or a maximum on the plays of some arms, often in every window of so many consecutive
rounds. Both heuristics use `play_rule`, which plays the feasible set of highest priority in each round. It
never exceeds a maximum, but may miss a minimum, so the caller must still check the result.
"""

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

#: Estimated nanoseconds to compute the bonus of one arm in one round.
_BONUS_NS = 30
#: A bonus is this many times the largest payoffs, so that it outweighs any difference between two of them.
_BONUS_FACTOR = 4


def _rounds_to_next_play(schedule: Schedule, arm_count: int) -> Floats:
    """By arm and round, the rounds until the arm is next played: 0 in a round that plays it, ∞ if never."""
    play_times = np.full((arm_count, len(schedule)), np.inf)
    play_times[schedule.arms, schedule.times] = schedule.times
    next_play_times = np.minimum.accumulate(play_times[:, ::-1], axis=1)[:, ::-1]
    return np.asarray(next_play_times - np.arange(len(schedule)))


def fit_to_quotas(task: Task, schedule: Schedule) -> Schedule:
    """A schedule close to this one that exceeds no quota's maximum.

    A cycle just loses its excess plays. A horizon is played again, with priority for the original plays.
    """
    instance = task.instance
    if instance.quotas.allows(schedule, cyclic=not task.horizon):
        return schedule
    if not task.horizon:
        return close_into_cycle(instance, schedule)

    curves = instance.curves()
    rounds = len(schedule)
    task.clock.count(_BONUS_NS * instance.size * rounds)
    waits = _rounds_to_next_play(schedule, instance.size)
    is_original = waits == 0
    # An extra play is harmless if the arm has fully recovered again by its next original play.
    is_harmless = waits >= np.maximum(curves.max_age, instance.min_gaps)[:, None]
    bonus_size = _BONUS_FACTOR * (np.abs(curves.pay).max() + instance.best_payoffs.max())
    if bonus_size == 0:
        bonus_size = 1.0

    # Both replays add a bonus to the priority of an original play, and subtract one from other plays. The
    # first exempts the harmless plays, which can then fill the holes that the quotas leave.
    originals_only = np.where(is_original, bonus_size, -bonus_size)
    with_harmless = np.where(is_harmless, 0.0, originals_only)
    replays = [
        play_rule(task, PriorityRule(curves.pay, bonus=bonus), rounds)
        for bonus in (with_harmless, originals_only)
    ]
    return max(replays, key=partial(schedule_value, task))


def short_cycle_for_quotas(task: Task, priorities: Floats) -> Schedule:
    """A cycle that aims to meet the quotas' minimums by being no longer than any of their windows.

    Each such window then holds at least one whole period of the cycle, so its minimum becomes a minimum per
    period, and one period can be planned as a horizon. `priorities` ranks the plays, by arm and by the
    rounds for which the arm has been free.
    """
    instance = task.instance
    windows_with_minimum = instance.quotas.window[instance.quotas.lower > 0]
    # `cut_length` is the usual limit on the length of a heuristic's cycle.
    period = int(windows_with_minimum.min(initial=cut_length(task)))
    period_quotas = []
    for quota in instance.quotas.stated:
        if quota.at_most is not None:
            period_quotas.append(Quota(quota.arms, window=quota.window, at_most=quota.at_most))
        if quota.at_least:
            assert quota.window, "in a cycle, every quota has a window"
            periods_per_window = quota.window // period
            plays_per_period = (quota.at_least + periods_per_window - 1) // periods_per_window  # Round up.
            period_quotas.append(Quota(quota.arms, at_least=plays_per_period))
    one_period = replace(task, instance=instance.with_quotas(period_quotas), horizon=period)
    return close_into_cycle(instance, play_rule(one_period, PriorityRule(priorities), period))
