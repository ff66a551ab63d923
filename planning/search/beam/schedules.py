"""Schedules from the beam search: closed into a cycle, or fitted to the two ends of a horizon."""

import itertools
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from planning.bounds.relaxation import arm_prices
from planning.bounds.round_prices import horizon_prices
from planning.model.evaluate import evaluate
from planning.model.limits import MAX_PERIOD
from planning.model.method import Task
from planning.model.problems import Blocking
from planning.model.schedule import Schedule
from planning.schedulers.playing.cycles import promising_stretches, repaired
from planning.search.beam.guide import Guide

_STRETCHES = 6
#: How a seam is planned, turn by turn: its length in spans, and the doubt that steers towards its end.
_SEAMS = ((7, 0.15), (4, 0.3), (10, 0.06), (3, 0.1))


class _Cycle(NamedTuple):
    """A cycle with its value, real or estimated, and the round at which it was closed."""

    value: float
    schedule: Schedule
    guide: Guide
    seam: int = 0


def _guides(task: Task, trial: int) -> list[Guide]:
    """Two searches that differ in how much they fear collisions. A blocked arm cannot dodge one."""
    prices, rng = arm_prices(task), np.random.default_rng([task.seed, trial])
    # Slightly shaken prices break ties, and make each trial a new search.
    shaken = prices * (1 + 0.01 * rng.standard_normal(1 if task.problem.k else len(prices)))
    crowding = np.array((0.65, 0.4) if isinstance(task.problem, Blocking) else (0.12, 0.03)) * rng.uniform(
        0.8, 1.2
    )
    return [Guide(task, shaken, crowding[0]), Guide(task, prices, crowding[1])]


def _polished(turns: range, nanoseconds: float, cycle: _Cycle) -> _Cycle:
    """Plan the rounds before and just after the seam again, in several ways, and keep what is better."""
    guide, size = cycle.guide, len(cycle.schedule)
    problem = guide.task.problem
    cycle = cycle._replace(value=evaluate(problem, cycle.schedule, cyclic=True))
    for spans, doubt in (_SEAMS[turn] for turn in turns):
        length = min(max(size - guide.span, size // 2), spans * guide.span + 10, guide.longest_window)
        if length < 1 or guide.task.clock.expired:
            break
        lead, width = length * 3 // 4, guide.width(nanoseconds / len(turns), length)
        other = guide.replan(cycle.schedule, (cycle.seam - lead) % size, length, width, doubt)
        if (value := evaluate(problem, other, cyclic=True)) > cycle.value * (1 + 1e-12):
            cycle = _Cycle(value, other, guide, lead)
    return cycle


def beam_cycles(task: Task, nanoseconds: float, trial: int) -> list[Schedule]:
    """Cycles of various lengths: the best stretches of two long paths, closed and polished.

    A wide beam earns more per round, but a long path loses less in closing; one search leans each way.
    """
    problem, clock, guides = task.problem, task.clock, _guides(task, trial)

    def stretches(job: tuple[Guide, int]) -> list[_Cycle]:
        guide, spans = job
        most = min(5000 + 4 * guide.span, 2 * MAX_PERIOD, nanoseconds / guide.cost, 3e7 / len(guide.arms))
        if (rounds := int(min(max(spans * guide.span, 300), most))) < 4:
            return []
        path = guide.path(rounds, guide.width(0.75 * nanoseconds, rounds))
        settled = path.window(min(2 * guide.span, rounds // 4), rounds)
        longest = task.max_period or MAX_PERIOD
        found = promising_stretches(problem, settled, arm_prices(task), longest, nanoseconds / 20)
        return [_Cycle(value, repaired(problem, stretch), guide) for value, stretch in found]

    def best_first(cycles: Iterable[_Cycle]) -> list[_Cycle]:
        return sorted(cycles, key=lambda cycle: -cycle.value)

    spans = (90, 250) if problem.k else (45, 90)
    found = best_first(itertools.chain(*clock.map(stretches, zip(guides, spans, strict=True))))
    good = best_first(
        clock.map(partial(_polished, range(1), 0.2 * nanoseconds / _STRETCHES), found[:_STRETCHES])
    )
    best = clock.map(partial(_polished, range(1, len(_SEAMS)), 0.15 * nanoseconds), good[:2])
    return [cycle.schedule for cycle in found + good + best]


def beam_paths(task: Task, nanoseconds: float, trial: int) -> list[Schedule]:
    """Schedules for the horizon."""
    horizon, guides = task.horizon or 0, _guides(task, trial)
    span = guides[0].span
    if horizon * guides[0].cost > 20 * nanoseconds and horizon <= 4000:
        return []
    if horizon <= min(10 * span + 20, guides[0].longest_window):
        prices, extra = horizon_prices(task)
        idle, width = Schedule(horizon, [], []), guides[0].width(nanoseconds, horizon)
        jobs = [(guides[0], 0.15, None), (guides[1], 0.03, extra + prices[0] - arm_prices(task)[0])]
        return task.clock.map(lambda job: job[0].replan(idle, 0, horizon, width, *job[1:]), jobs)

    def fitted(guide: Guide, path: Schedule, starts: Iterable[bool]) -> Schedule:
        length = min(6 * span + 20, guide.longest_window, horizon)
        for at_start in starts:
            width = guide.width(0.15 * nanoseconds, length)
            other = guide.replan(path, 0 if at_start else horizon - length, length, width, 0.1)
            path = max(path, other, key=partial(evaluate, task.problem))
        return path

    if horizon > 4000:  # A good cycle, repeated, beats a thin beam.
        long_run = replace(task, horizon=None, max_period=horizon // 2)
        cycles = beam_cycles(long_run, nanoseconds, trial)
        if not cycles or task.clock.expired:
            return []
        cycle = max(cycles, key=partial(evaluate, task.problem, cyclic=True))
        return [fitted(guides[0], cycle.repeated(horizon), (True, False))]
    width = guides[0].width(0.85 * nanoseconds, horizon)
    return task.clock.map(lambda guide: fitted(guide, guide.path(horizon, width), (False,)), guides)
