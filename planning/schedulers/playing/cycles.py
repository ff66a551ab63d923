"""Turns a path into a cycle, and a cycle into a path.

A *path* is a schedule that is played once. A *cycle* is a schedule that repeats for ever, so it must also be
feasible where its end meets its start. A *stretch* is a run of consecutive rounds of a path. An arm's *age*
is the number of rounds since its last play.

`promising_stretches` is a heuristic. It looks for stretches that earn much and that end with the arms at
about the ages with which they began, because little is lost in closing those into cycles. It values ages as
the LP relaxation does: an arm pays a *price* for each play, its *best period* is the time between plays that
then earns most, and its *surplus* is what it earns per round at that period, net of the price.
"""

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import kernel
from planning.exact.states.values import best_delays, long_run_age_values
from planning.model.evaluate import gaps
from planning.model.instance import Instance
from planning.model.payoffs import Curves
from planning.model.rules.history import NEVER
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: Estimated nanoseconds to tabulate one arm's age, and the value of that age, in one round.
_AGE_ENTRY_NS = 40
#: Delaying an arm by a round costs its surplus plus this share of its best payoff / its `max_age`, so that
#: an arm without surplus is not free to delay.
_BASE_DELAY_COST = 0.02
#: Playing an arm a round early is taken to cost this many times as much as playing it a round late.
_EARLY_COST_FACTOR = 3
#: Stretches are grouped by length into bands. This is the ratio of a band's longest length to its shortest.
_BAND_RATIO = 1.25
#: The fixed cost of scoring one stretch, as a number of extra arms.
_STRETCH_OVERHEAD_ARMS = 12
#: The estimated number of arms that the scoring of a stretch handles in a nanosecond.
_ARMS_PER_NS = 4
#: The columns of the table that holds each band's best stretch: its estimated reward per round as a cycle,
#: its first time, and the time after its last.
_RATE, _START, _STOP = range(3)


def _drop_plays(instance: Instance, path: Schedule, dropped: Bools) -> Schedule:
    """Remove the marked plays. If a part of a feasible set may be infeasible, empty their whole rounds."""
    times = path.times
    if not instance.constraint.hereditary:
        dropped = np.isin(times, times[dropped])
    return Schedule(len(path), times[~dropped], path.arms[~dropped])


def close_into_cycle(instance: Instance, path: Schedule) -> Schedule:
    """Make a feasible path into a cycle of the same length, by dropping plays.

    An arm's last play is dropped if it would block the arm's first play in the next repetition. So is a play
    that would exceed a quota's upper limit. The cycle may then miss a quota's lower limit.
    """
    times = path.times
    curves = instance.curves()
    ages = gaps(path, cyclic=True)
    if (
        not instance.blocks
        and instance.constraint.hereditary
        and instance.payoffs_rise
        and not instance.quotas
    ):
        # No arm is ever blocked. Dropping a play that loses money cannot make the arm's next play pay less.
        dropped = curves.payoffs(path.arms, ages, times) < 0
    else:
        blocked_arms = path.arms[ages < curves.min_age[path.arms]]
        last_play = np.full(instance.size, -1)
        np.maximum.at(last_play, path.arms, times)
        dropped = np.isin(path.arms, blocked_arms) & (times == last_play[path.arms])
    cycle = _drop_plays(instance, path, dropped)
    if instance.quotas:
        over_upper_limit = instance.quotas.excess_plays(cycle, cyclic=True)
        return _drop_plays(instance, cycle, over_upper_limit)
    return cycle


def repeat_over_horizon(instance: Instance, cycle: Schedule, horizon: int) -> Schedule:
    """Repeat a cycle over a horizon, and drop the plays of arms that are still blocked by the history."""
    path = cycle.repeated(horizon)
    curves = instance.curves()
    free_from = curves.min_age - curves.start_age
    return _drop_plays(instance, path, path.times < free_from[path.arms])


@kernel
def _find_best_stretches(
    age_costs: NDArray[np.float32],
    period_costs: NDArray[np.float32],
    scores: Floats,
    band_of_length: Ints,
    stride: int,
    best: Floats,
) -> None:
    """Write each band's best stretch to its row of `best`. Only every `stride`-th start is tried.

    A stretch is estimated to earn `scores[stop] - scores[start]` in each repetition, less a loss for each arm
    whose age differs between its two ends. `age_costs[t, arm]` is the arm's age at time t, and
    `period_costs[arm]` is its period, both multiplied by the cost of delaying that arm by a round.
    """
    for start in range(0, len(scores) - 1, stride):
        for stop in range(start + 1, min(len(scores), start + len(band_of_length))):
            length = stop - start
            band = band_of_length[length]
            # With a loss as great as this, the stretch does not beat the best in its band.
            max_loss = scores[stop] - scores[start] - length * best[band, _RATE] * (1 + tolerances.SAME_VALUE)
            loss = np.float32(0)
            for arm in range(len(period_costs)):
                if loss >= max_loss:
                    break
                # An arm that ends older than it began is next played late. One that ends younger is either
                # played early, or skips that play and waits for the one a period later.
                shift = age_costs[stop, arm] - age_costs[start, arm]
                late_cost = shift if shift >= 0 else shift + period_costs[arm]
                loss += min(late_cost, abs(shift) * np.float32(_EARLY_COST_FACTOR))
            if loss < max_loss:
                best[band, _RATE] = (scores[stop] - scores[start] - loss) / length
                best[band, _START] = start
                best[band, _STOP] = stop


def _cumulative_rewards(curves: Curves, path: Schedule) -> Floats:
    """What the path earns before each time from 0 to its length, if every arm starts fully rested."""
    times = path.times
    payoffs = curves.payoffs(path.arms, gaps(path, cyclic=False), times)
    return np.append(0.0, np.cumsum(np.bincount(times, payoffs, len(path))))


def _age_table(curves: Curves, path: Schedule) -> tuple[Ints, Ints]:
    """The arms that the path plays, and their ages as times × arms, for each time from 0 to its length."""
    times = path.times
    arms, column_of_play = np.unique(path.arms, return_inverse=True)
    play_times = np.full((len(path) + 1, len(arms)), -NEVER)
    play_times[times + 1, column_of_play] = times
    last_play = np.maximum.accumulate(play_times, axis=0)
    return arms, np.minimum(np.arange(len(path) + 1)[:, None] - last_play, curves.max_age[arms])


def _value_of_ages(curves: Curves, prices: Floats, surplus: Floats, ages: Ints) -> Floats:
    """For each row of `ages`, the long-run value of having the arms at those ages, summed over the arms."""
    value_by_age_index, _ = long_run_age_values(curves, prices)
    age_indices = ages - curves.min_age
    value_once_free = value_by_age_index[np.arange(len(prices)), np.maximum(age_indices, 0)]
    # A negative age index counts the rounds for which an arm stays blocked. It forgoes its surplus in each.
    return np.asarray((value_once_free + surplus * np.minimum(age_indices, 0)).sum(axis=1))


def promising_stretches(
    task: Task, path: Schedule, prices: Floats, longest: int, nanoseconds: float
) -> list[tuple[float, Schedule]]:
    """For each band of lengths up to `longest`, find the stretch of `path` that should make the best cycle.

    Return pairs of an estimated reward per round and a stretch, best first. `prices` has one entry per arm.
    The search skips enough starts to take about `nanoseconds`.
    """
    if not len(path.arms):
        return []
    instance = task.instance
    all_curves = instance.curves()
    rewards = _cumulative_rewards(all_curves, path)
    # The kernel sums losses in single precision, so its unit is the path's mean reward per round.
    scale = rewards[-1] / len(path) if rewards[-1] > 0 else 1.0

    arms, ages = _age_table(all_curves, path)
    curves = all_curves.take(arms)
    best_periods, surplus = best_delays(curves, prices[arms])
    scores = (rewards + _value_of_ages(curves, prices[arms], surplus, ages)) / scale

    periods = np.where(best_periods > 0, best_periods, curves.max_age)  # 0 means that no play pays its price.
    delay_costs = (surplus + _BASE_DELAY_COST * instance.best_payoffs[arms] / curves.max_age) / scale
    period_costs = delay_costs * periods
    costliest_first = np.argsort(-period_costs)  # In this order, the kernel rejects a poor stretch soonest.
    age_costs = np.ascontiguousarray(
        (np.minimum(ages, periods) * delay_costs)[:, costliest_first], np.float32
    )

    lengths = np.arange(min(longest, len(path)) + 1)
    band_of_length = (np.log(np.maximum(1, lengths)) / np.log(_BAND_RATIO)).astype(np.int64)
    full_search_ns = len(path) * len(lengths) * (_STRETCH_OVERHEAD_ARMS + len(arms)) / _ARMS_PER_NS
    stride = 1 + int(full_search_ns / nanoseconds)
    best = np.zeros((band_of_length[-1] + 1, 3))
    _find_best_stretches(
        age_costs, period_costs[costliest_first].astype(np.float32), scores, band_of_length, stride, best
    )
    task.clock.count(_AGE_ENTRY_NS * ages.size + full_search_ns / stride)
    found = sorted(best[best[:, _STOP] > 0].tolist(), reverse=True)
    return [(rate * scale, path.window(int(start), int(stop))) for rate, start, stop in found]
