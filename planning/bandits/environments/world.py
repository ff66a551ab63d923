"""The simulator's side of a batch of runs: who is free, what a play pays, and the running totals.

Runs go side by side in `lanes`, the last axis, so that a learner's inner loop can use vector instructions.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.jit import inlined, kernel, unsigned
from planning.bandits.environments.rewards import GAUSSIAN, Noise, means_of, reward_at
from planning.model.problems import Problem, instance_of
from planning.runtime.stream import Stream, normal, substreams, uniform
from planning.schedulers.index_policy import DelayTable, delay_at


class World(NamedTuple):
    """`curve[j]` takes each lane's expected reward so far on reaching `marks[j]`."""

    means: Floats
    first: Ints
    delays: DelayTable
    random: bool
    noise: Noise
    correlation: float
    #: Turns a reward into the learner's units.
    per_unit: float
    ready: Ints
    streams: Stream
    earned: Floats
    plays: Ints
    marks: Floats
    curve: Floats
    #: Whether each lane got as far as the last mark.
    reached: Bools


def new_world(
    problem: Problem, noise: Noise, correlation: float, per_unit: float, marks: Floats, seeds: Sequence[int]
) -> World:
    """A lane per seed. Each arm has streams of its own, so its n-th play draws alike under any policy."""
    curves, means, lanes = problem.curves(), means_of(problem), len(seeds)
    start = curves.start_age if problem.blocks else np.minimum(instance_of(problem).ages, means.shape[1])
    delays = DelayTable.of(instance_of(problem)) if problem.random else _NO_DELAYS
    streams = substreams(seeds, 0, 2 * problem.size).ravel()
    ready = np.repeat((curves.min_age - start)[:, None], lanes, axis=1)
    rules = means, curves.min_age, delays, problem.random, noise, correlation, per_unit
    totals = np.zeros(lanes), np.zeros_like(ready), marks, np.zeros((len(marks), lanes))
    return World(*rules, ready, streams, *totals, np.ones(lanes, np.bool_))


_NO_DELAYS = DelayTable(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@inlined
def _draw(world: World, arm: int, which: int, mean: float) -> tuple[float, int]:
    """A reward and a delay, at the same or opposite quantiles with the chance |correlation|."""
    streams, gaussian, rest = world.streams, world.noise.kind == GAUSSIAN, world.first[arm]
    luck = normal(streams, which) if gaussian else uniform(streams, which)
    if world.random:
        other = which + len(world.first) * len(world.earned)
        if gaussian and world.correlation:
            score = normal(streams, other)
            length, tied = math.erfc(-score / math.sqrt(2)) / 2, math.copysign(1, world.correlation) * score
        else:
            length = uniform(streams, other)
            tied = length if world.correlation > 0 else 1 - length
        rest = delay_at(world.delays, arm, length)
        if world.correlation and uniform(streams, which) < abs(world.correlation):
            luck = tied
    return mean + world.noise.deviation * luck if gaussian else reward_at(world.noise, arm, mean, luck), rest


@inlined
def pull(world: World, arm: int, lane: int, t: int) -> float:
    """Play an arm in round t, counted from 0, and return its reward."""
    which = unsigned(arm * len(world.earned) + lane)
    mean = world.means[arm, unsigned(min(t - world.ready[arm, lane], world.means.shape[1] - 1))]
    reward, rest = _draw(world, arm, which, mean)
    world.ready[arm, lane] = t + rest
    world.earned[lane] += mean
    world.plays[arm, lane] += 1
    return reward * world.per_unit


@inlined
def free_arms(world: World, lane: int, t: int, arms: Ints) -> int:
    """Write the free arms to `arms`, and return how many."""
    count = 0
    for arm in range(len(world.first)):
        arms[count] = arm
        count += world.ready[arm, lane] <= t
    return count


def record_live(world: World, lane: int, mark: int, reached: float) -> int:
    """Fill in a lane's curve from `mark` up to this point, and return the next mark."""
    while mark < len(world.marks) and world.marks[mark] <= reached:
        world.curve[mark, lane] = world.earned[lane]
        mark += 1
    return mark


#: Python runs the plain function, as a compiled call in every round would cost more.
record = inlined(record_live)


@kernel
def play_round(world: World, lane: int, t: int, arms: Ints, rewards: Floats) -> None:
    """One round, for a policy that runs in Python."""
    for j in range(len(arms)):
        rewards[j] = pull(world, arms[j], lane, t)
