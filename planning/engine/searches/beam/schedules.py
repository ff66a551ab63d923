"""Builds whole schedules from beam searches: cycles for the long run, or a schedule for a horizon.

A search yields a *path*, a run of rounds that does not wrap around. For a cycle, promising stretches of one
long path are each closed into a cycle, by dropping the plays that clash across the *seam*, where the end
meets the start. Further searches then replan a window of rounds around the seam. For a horizon, the method
depends on its length; see `beam_paths`.

Lengths are given in *spans*. A span is the problem's time scale: one of the longer times between two plays of
an arm. A window is planned with a *miss probability*: the search values an arm's future as if each play that
it wants were crowded out with that probability. `instance.k` is set if the whole constraint is "at most k
arms a round"; otherwise each set comes from the constraint's *oracle*, which is slower.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from planning.engine.scoring import schedule_value
from planning.engine.searches.beam.planner import BeamPlanner
from planning.model.limits import MAX_PERIOD
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.long_run import as_long_run
from planning.relaxation.solve import arm_prices
from planning.schedulers.playing.cycles import close_into_cycle, promising_stretches, repeat_over_horizon


class _SeamPass(NamedTuple):
    """One way to replan the window around a seam."""

    spans: int
    miss_probability: float


#: The strength of the crowding penalty, on partial schedules in which too many blocking arms will want the
#: same future round.
_BLOCKING_CROWDING = 0.85
#: Recharging arms need a weaker penalty, since they can dodge a crowded round by playing early.
_RECHARGING_CROWDING = 0.12
#: The relative standard deviation of the noise on the prices. It breaks ties, and varies the trials.
_PRICE_NOISE = 0.01
#: Each trial multiplies the crowding penalty by a random factor from this range.
_CROWDING_FACTOR_RANGE = (0.8, 1.2)

#: The spans in the path from which cycles are cut. For the same work, a shorter path allows a wider beam,
#: while a longer one loses less when it is closed into a cycle.
_PATH_SPANS = 120
#: The same, where a round is slower because its sets come from the constraint's oracle.
_PATH_SPANS_WITH_ORACLE = 45
#: That path has at least this many rounds, if the work allows.
_MIN_PATH_ROUNDS = 300
#: It has at most this many rounds plus `_MAX_PATH_EXTRA_SPANS` spans.
_MAX_PATH_ROUNDS = 5000
_MAX_PATH_EXTRA_SPANS = 4
#: It has at most this many arms × rounds, which limits its memory.
_MAX_PATH_ENTRIES = 3e7
#: If those limits leave fewer rounds than this, no cycle is sought.
_MIN_USEFUL_ROUNDS = 4
#: This many spans at the start of the path are skipped, because the starting state still shapes them.
_WARM_UP_SPANS = 2
#: This many stretches of the path are closed into cycles.
_STRETCHES = 3
#: The seam of each of these cycles is replanned in this way.
_FIRST_SEAM_PASSES = (_SeamPass(spans=7, miss_probability=0.15),)
#: The seam of the best cycle is then replanned in these ways too.
_FINAL_SEAM_PASSES = (
    _SeamPass(spans=4, miss_probability=0.3),
    _SeamPass(spans=10, miss_probability=0.06),
    _SeamPass(spans=3, miss_probability=0.1),
)
#: The window around a seam has this many rounds more than its spans.
_SEAM_EXTRA_ROUNDS = 10

#: The share of a cycle search's work that goes to the path.
_PATH_SHARE = 0.72
#: The share that goes to choosing its stretches.
_STRETCHES_SHARE = 0.04
#: The share that goes to the first seam passes of all the cycles.
_FIRST_SEAM_SHARE = 0.1
#: The share that goes to the final seam passes of the best cycle.
_FINAL_SEAM_SHARE = 0.14

#: A horizon of up to this many spans plus `_END_EXTRA_ROUNDS` is short, and is planned as one window.
_SHORT_HORIZON_SPANS = 10
#: The miss probability for such a horizon.
_SHORT_HORIZON_MISS_PROBABILITY = 0.15
#: Over a horizon of more rounds than this, repeating a good cycle beats the narrow beam that the work allows.
_LONG_HORIZON_ROUNDS = 4000
#: A horizon is not searched if a beam of width 1 would take more than this many times the work allowed.
_MAX_OVERRUN = 2
#: The window that is replanned at an end of the horizon has this many spans plus `_END_EXTRA_ROUNDS` rounds.
_END_SPANS = 6
_END_EXTRA_ROUNDS = 20
#: The miss probability for that window.
_END_MISS_PROBABILITY = 0.1
#: The share of the work that goes to that window.
_END_SHARE = 0.14


class _Cycle(NamedTuple):
    """A cycle, with its reward per round and the time of its seam."""

    value: float
    schedule: Schedule
    seam: int = 0


def _randomised_planner(task: Task, trial: int) -> BeamPlanner:
    """The planner that runs the searches, with this trial's noise on its prices and its crowding penalty."""
    instance = task.instance
    rng = np.random.default_rng([task.seed, trial])
    prices = arm_prices(task)
    # Under a limit of k all arms pay the same price, so one draw serves them all.
    noise = rng.standard_normal(1 if instance.k else len(prices))
    noisy_prices = prices * (1 + _PRICE_NOISE * noise)
    crowding = _BLOCKING_CROWDING if instance.blocks else _RECHARGING_CROWDING
    return BeamPlanner(task, noisy_prices, crowding * rng.uniform(*_CROWDING_FACTOR_RANGE))


def _improve_seam(
    planner: BeamPlanner, cycle: _Cycle, passes: Sequence[_SeamPass], nanoseconds: float
) -> _Cycle:
    """Replan the window around the seam once for each pass, and keep each result that earns more."""
    period = len(cycle.schedule)
    # One span stays outside the window, to fix the state at its edges. A short cycle keeps half its rounds.
    max_length = min(max(period - planner.span, period // 2), planner.longest_window)
    for spans, miss_probability in passes:
        length = min(spans * planner.span + _SEAM_EXTRA_ROUNDS, max_length)
        if length < 1 or planner.task.clock.expired:
            break
        rounds_before_seam = length * 3 // 4
        start = (cycle.seam - rounds_before_seam) % period
        width = planner.affordable_width(nanoseconds / len(passes), length)
        replanned = planner.replan(cycle.schedule, start, length, width, miss_probability)
        value = schedule_value(planner.task, replanned)
        if value > cycle.value * (1 + tolerances.SAME_VALUE):
            # The new cycle is rotated so that the window starts at time 0.
            cycle = _Cycle(value, replanned, seam=rounds_before_seam)
    return cycle


def _path_rounds(planner: BeamPlanner, nanoseconds: float) -> int:
    """The length of the path from which cycles are cut."""
    spans = _PATH_SPANS if planner.task.instance.k else _PATH_SPANS_WITH_ORACLE
    wanted = max(spans * planner.span, _MIN_PATH_ROUNDS)
    limit = min(
        _MAX_PATH_ROUNDS + _MAX_PATH_EXTRA_SPANS * planner.span,
        2 * MAX_PERIOD,
        nanoseconds / planner.narrowest_round_ns,
        _MAX_PATH_ENTRIES / len(planner.arms),
    )
    return int(min(wanted, limit))


def beam_cycles(task: Task, nanoseconds: float, trial: int) -> list[Schedule]:
    """A few cycles of different lengths, the best last. There are none if the work allows too few rounds."""
    planner = _randomised_planner(task, trial)
    rounds = _path_rounds(planner, nanoseconds)
    if rounds < _MIN_USEFUL_ROUNDS:
        return []
    path = planner.plan_path(rounds, planner.affordable_width(_PATH_SHARE * nanoseconds, rounds))
    warm_up = min(_WARM_UP_SPANS * planner.span, rounds // 4)
    max_period = task.max_period or MAX_PERIOD
    stretches = promising_stretches(
        task, path.window(warm_up, rounds), arm_prices(task), max_period, _STRETCHES_SHARE * nanoseconds
    )

    cycles = []
    first_seam_ns = _FIRST_SEAM_SHARE * nanoseconds / _STRETCHES
    for _, stretch in stretches[:_STRETCHES]:
        schedule = close_into_cycle(task.instance, stretch)
        cycle = _Cycle(schedule_value(task, schedule), schedule)
        cycles.append(_improve_seam(planner, cycle, _FIRST_SEAM_PASSES, first_seam_ns))
    cycles.sort(key=lambda cycle: cycle.value)
    if cycles:
        cycles[-1] = _improve_seam(planner, cycles[-1], _FINAL_SEAM_PASSES, _FINAL_SEAM_SHARE * nanoseconds)
    return [cycle.schedule for cycle in cycles]


def _improve_end(planner: BeamPlanner, path: Schedule, nanoseconds: float, *, at_start: bool) -> Schedule:
    """Replan the path's first or last rounds, and return the better of the old path and the new."""
    length = min(_END_SPANS * planner.span + _END_EXTRA_ROUNDS, planner.longest_window, len(path))
    start = 0 if at_start else len(path) - length
    width = planner.affordable_width(nanoseconds, length)
    replanned = planner.replan(path, start, length, width, _END_MISS_PROBABILITY)
    return max(path, replanned, key=partial(schedule_value, planner.task))


def beam_paths(task: Task, nanoseconds: float, trial: int) -> list[Schedule]:
    """A list with one schedule for the task's horizon, or an empty list if the work does not allow one.

    A short horizon is planned as one window. A longer one is planned as if it never ended, and its last
    rounds are then replanned. A very long one repeats a cycle, and has both its ends replanned.
    """
    horizon = task.horizon or 0
    planner = _randomised_planner(task, trial)
    end_ns = _END_SHARE * nanoseconds

    if horizon > _LONG_HORIZON_ROUNDS and not task.instance.quotas:
        cycles = beam_cycles(as_long_run(task, max_period=horizon // 2), nanoseconds, trial)
        if not cycles:
            return []
        path = repeat_over_horizon(task.instance, cycles[-1], horizon)
        path = _improve_end(planner, path, end_ns, at_start=True)
        return [_improve_end(planner, path, end_ns, at_start=False)]

    if horizon * planner.narrowest_round_ns > _MAX_OVERRUN * nanoseconds:
        return []

    if horizon <= min(_SHORT_HORIZON_SPANS * planner.span + _END_EXTRA_ROUNDS, planner.longest_window):
        idle = Schedule(horizon, [], [])
        width = planner.affordable_width(nanoseconds, horizon)
        return [planner.replan(idle, 0, horizon, width, _SHORT_HORIZON_MISS_PROBABILITY)]

    path = planner.plan_path(horizon, planner.affordable_width((1 - _END_SHARE) * nanoseconds, horizon))
    return [_improve_end(planner, path, end_ns, at_start=False)]
