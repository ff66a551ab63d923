"""Turning a path of rounds into a cycle that is feasible across its own wrap-around, and back."""

import numpy as np
from numpy.typing import NDArray

from banditplan_base import tolerances
from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import kernel
from planning.exact.states.values import best_delays, long_run_age_values
from planning.model.evaluate import gaps
from planning.model.instance import Instance
from planning.model.rules.history import NEVER
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task

#: To table one arm's age and worth in one round.
_CELL_NS = 40
#: An arm without surplus still costs a little to move: this share of its value per round.
_MOVING_COST = 0.02
#: The ratio of the longest to the shortest length in a band.
_BAND_RATIO = 1.25
#: Trying a start and a stop costs as much as so many more arms would; so many arms take a nanosecond.
_PAIR_ARMS, _ARMS_PER_NS = 12, 4


def _without(instance: Instance, path: Schedule, dropped: Bools) -> Schedule:
    times = path.times
    if not instance.constraint.hereditary:
        dropped = np.isin(times, times[dropped])
    return Schedule(len(path), times[~dropped], path.arms[~dropped])


def close_into_cycle(instance: Instance, path: Schedule) -> Schedule:
    """A feasible path as a feasible cycle: an arm's last play goes if it comes too close to its first.

    So does a play for which a quota has no room. A lower limit may then be missed.
    """
    times, curves, since = path.times, instance.curves(), gaps(path, cyclic=True)
    clashing = path.arms[since < curves.min_age[path.arms]]
    last = np.full(instance.size, -1)
    np.maximum.at(last, path.arms, times)
    dropped = np.isin(path.arms, clashing) & (times == last[path.arms])
    if (
        not instance.blocks
        and instance.constraint.hereditary
        and instance.payoffs_rise
        and not instance.quotas
    ):
        # A play at a loss goes too: that only lengthens the other rests.
        dropped = curves.payoffs(path.arms, since, times) < 0
    cycle = _without(instance, path, dropped)
    return (
        _without(instance, cycle, instance.quotas.surplus(cycle, cyclic=True)) if instance.quotas else cycle
    )


def repeat_over_horizon(instance: Instance, cycle: Schedule, horizon: int) -> Schedule:
    """A cycle, repeated over a horizon, without the plays that the history blocks."""
    path, curves = cycle.repeated(horizon), instance.curves()
    return _without(instance, path, path.times < (curves.min_age - curves.start_age)[path.arms])


@kernel
def _best_stretches(
    phases: NDArray[np.float32],
    spans: NDArray[np.float32],
    earned: Floats,
    bands: Ints,
    stride: int,
    found: Floats,
) -> None:
    for start in range(0, len(earned) - 1, stride):
        for stop in range(start + 1, min(len(earned), start + len(bands))):
            length, loss = stop - start, np.float32(0)
            band = bands[length]
            budget = earned[stop] - earned[start] - length * found[band, 0] * (1 + tolerances.SAME_VALUE)
            for arm in range(len(spans)):
                if loss >= budget:
                    break
                ahead = phases[stop, arm] - phases[start, arm]
                loss += min(ahead if ahead >= 0 else ahead + spans[arm], abs(ahead) * np.float32(3))
            if loss < budget:
                found[band, 0] = (earned[stop] - earned[start] - loss) / length
                found[band, 1] = start
                found[band, 2] = stop


def promising_stretches(
    task: Task, path: Schedule, prices: Floats, longest: int, nanoseconds: float
) -> list[tuple[float, Schedule]]:
    """For each range of lengths, the stretch of `path` that should make the best cycle, best first.

    Closing a stretch is taken to cost the surplus lost in bringing each arm back to
    the age that it began with. Each comes with its estimated reward per round.
    """
    if not len(path.arms):
        return []
    instance, curves, times = task.instance, task.instance.curves(), path.times
    earned = np.append(
        0.0,
        np.cumsum(np.bincount(times, curves.payoffs(path.arms, gaps(path, cyclic=False), times), len(path))),
    )
    scale = earned[-1] / len(path) if earned[-1] > 0 else 1.0
    used, columns = np.unique(path.arms, return_inverse=True)
    last = np.full((len(path) + 1, len(used)), -NEVER)
    last[times + 1, columns] = times
    ages = np.minimum(
        np.arange(len(path) + 1)[:, None] - np.maximum.accumulate(last, axis=0), curves.max_age[used]
    )
    delays, surplus = best_delays(curves.take(used), prices[used])
    worth, slots = long_run_age_values(curves.take(used), prices[used])[0], ages - curves.min_age[used]
    earned += (worth[np.arange(len(used)), np.maximum(slots, 0)] + surplus * np.minimum(slots, 0)).sum(axis=1)
    costs = (surplus + _MOVING_COST * instance.best_payoffs[used] / curves.max_age[used]) / scale
    spans = costs * np.where(delays > 0, delays, curves.max_age[used])
    ages = np.minimum(ages, np.where(delays > 0, delays, curves.max_age[used]))
    order = np.argsort(-spans)
    bands = (np.log(np.maximum(1, np.arange(min(longest, len(path)) + 1))) / np.log(_BAND_RATIO)).astype(
        np.int64
    )
    found = np.zeros((bands[-1] + 1, 3))
    pairs = (
        len(path) * len(bands) * (_PAIR_ARMS + len(used)) / _ARMS_PER_NS
    )  # The nanoseconds to try every start and stop.
    stride = 1 + int(pairs / nanoseconds)
    phases = np.ascontiguousarray((ages * costs)[:, order], np.float32)
    _best_stretches(phases, spans[order].astype(np.float32), earned / scale, bands, stride, found)
    task.clock.count(_CELL_NS * ages.size + pairs / stride)
    rows = sorted(found[found[:, 2] > 0].tolist(), reverse=True)
    return [(value * scale, path.window(int(start), int(stop))) for value, start, stop in rows]
