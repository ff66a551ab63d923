"""One move: a patch of the schedule goes to HiGHS, with the schedule as its start."""

from collections.abc import Callable
from functools import partial

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from planning.engine.lp_solution import TimeIndexedSolution
from planning.engine.searches.neighbourhoods.shapes import Generator, Ground, Patch
from planning.engine.searches.windows import Window
from planning.exact.ilp.cutting_planes import IlpResult, solve_with_cuts
from planning.exact.ilp.formulation import count_nonzeros, time_indexed_formulation
from planning.exact.ilp.frame import Frame
from planning.exact.ilp.highs import SearchOptions
from planning.exact.ilp.one_round import RoundBlock
from planning.exact.ilp.round_model import RoundModel
from planning.model.schedule import Schedule
from planning.model.solver_protocol import Task
from planning.relaxation.solve import UNUSED_RATE, arm_prices, relaxation_bound, solve_relaxation

#: Of the arms that neither the schedule nor the LP plays, this many are freed for each one that they do.
_OUTSIDERS = 0.25
#: A cycle up to this many times as long as a patch is modelled whole, wrap-around included.
_WHOLE_CYCLE = 2
#: A program is not built if it would hold more coefficients than this, for each unit of work allowed.
_NONZEROS_PER_WORK = 1e6
#: To count one play of the schedule towards its quotas.
_PLAY_NS = 300
#: An arm is inside if the time-indexed LP plays it more than this in some round.
_LEAST_PLAYED = 0.02


def _competing_first(block: RoundBlock, arms: Ints, rng: Generator) -> Ints:
    """The arms in a random order, led by those that share a few linked rows."""
    reached = np.full(block.size + len(block.gains), np.inf)
    reached[rng.choice(arms)] = 0
    lengths = rng.exponential(size=len(block.limits)) * np.bincount(block.rows, minlength=len(block.limits))
    for _ in range(4):
        through = np.full(len(lengths), np.inf)
        np.minimum.at(through, block.rows, reached[block.columns])
        np.minimum.at(reached, block.columns, (through + lengths)[block.rows])
    return arms[np.lexsort((rng.random(len(arms)), reached[arms]))]


def ground_of(
    task: Task, schedule: Schedule, block: RoundBlock, cells: TimeIndexedSolution | None, rng: Generator
) -> Ground:
    instance = task.instance
    plays = np.bincount(schedule.arms, minlength=instance.size)
    inside = (plays > 0) | (relaxation_bound(task).rates > UNUSED_RATE) | (not instance.constraint.hereditary)
    if cells:
        inside |= cells.plays.max(axis=1) > _LEAST_PLAYED
    # The likeliest outsiders are those that lose least at the relaxation's prices.
    paid = arm_prices(task) + solve_relaxation(task).charges.per_play
    losses = (paid - instance.at_peak.pay.max(axis=1)) * rng.lognormal(size=instance.size)
    count = int((1 + _OUTSIDERS) * inside.sum()) + 2
    arms = np.lexsort((rng.random(instance.size), losses, ~inside))[:count]
    rest = max(2, round(len(schedule) * np.count_nonzero(plays) / max(1, plays.sum())))
    rate = max(1.0, len(schedule.arms) / len(schedule))
    order = _competing_first(block, arms, rng)
    return Ground(len(schedule), order, rest, rate, cells and cells.plays, task.horizon is None)


def replan_patch(
    task: Task,
    rules: RoundModel,
    schedule: Schedule,
    patch: Patch,
    hopeful: Bools | None,
    work: float,
    penalty: float | None = None,
    bonus: Callable[[Frame], Floats] | None = None,
) -> IlpResult:
    """The schedule with the patch planned again. Only `hopeful` cells of the horizon may gain a play.

    With a `penalty`, quotas may fall short of their minimum, at that loss for each play. `bonus` gives
    what a play gains in each cell, beside its payoff.
    """
    instance, cyclic, length = task.instance, task.horizon is None, patch.free.shape[1]
    wraps = cyclic and len(schedule) <= _WHOLE_CYCLE * length
    window = Window(instance, schedule, patch.start, len(schedule) if wraps else length, cyclic=cyclic)
    inside = window.inside
    arms = np.union1d(patch.arms, inside.arms)
    curves, waits = window.ends(arms, instance.curves(arms))
    if (
        count_nonzeros(instance, len(rules.block.entries), length, arms, cyclic=True)
        > _NONZEROS_PER_WORK * work
    ):
        return IlpResult([], np.inf, False, rules, ran=False)
    free = np.zeros((len(arms), len(inside)), np.bool_)
    frame = Frame(arms, curves, wraps, free, free, waits, start=window.start)
    played = frame.cells(inside)
    free[np.searchsorted(arms, patch.arms), :length] = patch.free
    if hopeful is not None:
        free &= hopeful[arms, patch.start : patch.start + length] | played
    frame = frame._replace(
        free=free | (played & patch.loose),
        played=played,
        penalty=penalty,
        bonus=bonus(frame) if bonus else 0.0,
    )
    if instance.quotas:
        task.clock.count(_PLAY_NS * len(schedule.arms))
        frame = frame.under_quotas(instance, window.start, window.outside, cyclic=cyclic)
    solved = solve_with_cuts(
        task,
        rules,
        partial(time_indexed_formulation, frame=frame),
        work,
        inside,
        SearchOptions(favour_solutions=True),
    )
    return solved._replace(schedules=list(map(window.filled, solved.schedules)))
