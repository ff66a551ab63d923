"""Schedules from the beam search: closed into a cycle, or fitted to the two ends of a horizon."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import numpy as np

from banditplan_base import tolerances
from banditplan_base.arrays import Floats
from planning.engine.lp_solution import TimeIndexedSolution
from planning.engine.scoring import schedule_value
from planning.engine.searches.beam.guide import Guide
from planning.model.limits import MAX_PERIOD
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.long_run import as_long_run
from planning.relaxation.solve import arm_prices
from planning.schedulers.playing.cycles import close_into_cycle, promising_stretches, repeat_over_horizon

#: The stretches of a path whose seams are planned again.
_STRETCHES = 3
#: How a seam is planned, turn by turn: its length in spans, and the doubt that steers towards its end.
_SEAMS = ((7, 0.15), (4, 0.3), (10, 0.06), (3, 0.1))
#: The shares of the work for the path, for choosing its stretches, for their first seams, and for the best's.
_PATH, _CHOOSING, _FIRST_SEAMS, _LAST_SEAMS = 0.72, 0.04, 0.1, 0.14
#: Past this horizon a good cycle, repeated, beats a thin beam.
_REPEAT_FROM = 4000
#: A trial multiplies the penalty on collisions by a random factor in this range.
_LEAST_CROWDING, _MOST_CROWDING = 0.8, 1.2
#: A long path aims at no fewer rounds than the first, and no more than the second plus a few spans.
_LEAST_ROUNDS, _MOST_ROUNDS = 300, 5000
#: The most arms × rounds in that path.
_PATH_CELLS = 3e7
#: A window that is planned again has a number of spans, and so many rounds more: at a seam, and at an end.
_SEAM_MARGIN, _END_MARGIN = 10, 20
#: The spans in the window at an end of the horizon, and the doubt with which it is planned.
_END_SPANS, _END_DOUBT = 6, 0.1
#: A horizon of up to about so many spans is planned as one window.
_WINDOW_SPANS = 10


class Style(NamedTuple):
    """A wide beam earns more per round, but a long path loses less in closing. One style leans each way."""

    #: The weight of the penalty on collisions, where an arm can dodge one and where it is blocked.
    crowding: tuple[float, float]
    #: The share by which prices are shaken. That breaks ties, and makes each trial a new search.
    shake: float
    #: A cycle's path in spans, where the oracle gives a round's sets and where simple swaps do.
    spans: tuple[int, int]
    #: The doubt with which a short horizon is planned whole; see `timed`.
    doubt: float
    #: It follows prices by round where there are any.
    timed: bool


WIDE, LONG = Style((0.12, 0.85), 0.01, (45, 120), 0.15, False), Style((0.05, 0.7), 0.0, (90, 200), 0.03, True)


class _Cycle(NamedTuple):
    """A cycle with its value, and the round at which it was closed."""

    value: float
    schedule: Schedule
    seam: int = 0


def _guide(task: Task, style: Style, trial: int) -> Guide:
    prices, rng = arm_prices(task), np.random.default_rng([task.seed, trial])
    shaken = prices * (1 + style.shake * rng.standard_normal(1 if task.instance.k else len(prices)))
    # Shared rests push arms off their due rounds, where collisions are foreseen. So one style foresees none.
    crowding = 0 if style.timed and task.instance.quotas else style.crowding[task.instance.blocks]
    return Guide(task, shaken, crowding * rng.uniform(_LEAST_CROWDING, _MOST_CROWDING))


def _polished(guide: Guide, turns: range, nanoseconds: float, cycle: _Cycle) -> _Cycle:
    """Plan the rounds before and just after the seam again, in several ways, and keep what is better."""
    size = len(cycle.schedule)
    for spans, doubt in (_SEAMS[turn] for turn in turns):
        length = min(
            max(size - guide.span, size // 2), spans * guide.span + _SEAM_MARGIN, guide.longest_window
        )
        if length < 1 or guide.task.clock.expired:
            break
        lead, width = length * 3 // 4, guide.width(nanoseconds / len(turns), length)
        other = guide.replan(cycle.schedule, (cycle.seam - lead) % size, length, width, doubt)
        if (value := schedule_value(guide.task, other)) > cycle.value * (1 + tolerances.SAME_VALUE):
            cycle = _Cycle(value, other, lead)
    return cycle


def beam_cycles(task: Task, style: Style, nanoseconds: float, trial: int) -> list[Schedule]:
    """Cycles of various lengths, the best last: the best stretches of a long path, closed and polished."""
    instance, guide = task.instance, _guide(task, style, trial)
    most = min(
        _MOST_ROUNDS + 4 * guide.span, 2 * MAX_PERIOD, nanoseconds / guide.cost, _PATH_CELLS / len(guide.arms)
    )
    if (rounds := int(min(max(style.spans[bool(instance.k)] * guide.span, _LEAST_ROUNDS), most))) < 4:
        return []
    path = guide.path(rounds, guide.width(_PATH * nanoseconds, rounds))
    settled = path.window(min(2 * guide.span, rounds // 4), rounds)
    found = promising_stretches(
        task, settled, arm_prices(task), task.max_period or MAX_PERIOD, _CHOOSING * nanoseconds
    )
    closed = [close_into_cycle(instance, stretch) for _, stretch in found[:_STRETCHES]]
    first = partial(_polished, guide, range(1), _FIRST_SEAMS * nanoseconds / _STRETCHES)
    good = sorted(
        (first(_Cycle(schedule_value(task, cycle), cycle)) for cycle in closed), key=lambda c: c.value
    )
    good[-1:] = [_polished(guide, range(1, len(_SEAMS)), _LAST_SEAMS * nanoseconds, c) for c in good[-1:]]
    return [cycle.schedule for cycle in good]


def _fitted(guide: Guide, nanoseconds: float, path: Schedule, ends: Iterable[int]) -> Schedule:
    """The path with its start (0) or its end (1) planned again."""
    length = min(_END_SPANS * guide.span + _END_MARGIN, guide.longest_window, len(path))
    for end in ends:
        other = guide.replan(
            path, end * (len(path) - length), length, guide.width(nanoseconds, length), _END_DOUBT
        )
        path = max(path, other, key=partial(schedule_value, guide.task))
    return path


def beam_paths(
    task: Task,
    style: Style,
    nanoseconds: float,
    trial: int,
    prices: Floats | None,
    cells: TimeIndexedSolution | None = None,
) -> list[Schedule]:
    """A schedule for the horizon, if the work allows one. `prices` and `cells` are by arm and round."""
    horizon, guide = task.horizon or 0, _guide(task, style, trial)
    if horizon > _REPEAT_FROM and not task.instance.quotas:
        cycles = beam_cycles(as_long_run(task, horizon // 2), style, nanoseconds, trial)
        paths = [repeat_over_horizon(task.instance, cycle, horizon) for cycle in cycles[-1:]]
        return [_fitted(guide, _LAST_SEAMS * nanoseconds, path, (0, 1)) for path in paths]
    if horizon * guide.cost > 2 * nanoseconds:
        return []
    if horizon <= min(_WINDOW_SPANS * guide.span + _END_MARGIN, guide.longest_window):
        idle, width = Schedule(horizon, [], []), guide.width(nanoseconds, horizon)
        return [guide.replan(idle, 0, horizon, width, style.doubt, prices if style.timed else None, cells)]
    path = guide.path(horizon, guide.width((1 - _LAST_SEAMS) * nanoseconds, horizon))
    return [_fitted(guide, _LAST_SEAMS * nanoseconds, path, (1,))]
