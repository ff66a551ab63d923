"""The simulator's side of a batch of runs: who is free, what a play pays, and the running totals.

Runs go side by side in `lanes`, the last axis, so that a learner's inner loop can use vector instructions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planning.bandits.rewards import Noise, means_of, reward_at
from planning.model.problems import Problem
from planning.runtime.stream import Stream, substreams, uniform
from planning.schedulers.online import DelayTable, delay_at
from relaxations.arrays import Floats, Ints
from relaxations.compiled import inlined, kernel, unsigned


class World(NamedTuple):
    """`curve[j]` takes each lane's expected reward so far on reaching `marks[j]`."""

    means: Floats
    first: Ints
    delays: DelayTable
    random: bool
    noise: Noise
    correlation: float
    ready: Ints
    streams: Stream
    earned: Floats
    marks: Floats
    curve: Floats


def new_world(
    problem: Problem, noise: Noise, correlation: float, seeds: Sequence[int], marks: Floats
) -> World:
    """A lane per seed. Each arm has streams of its own, so a learner and its twin meet the same delays."""
    curves, means, lanes = problem.curves(), means_of(problem), len(seeds)
    start = curves.start if problem.blocks else np.minimum(problem._ages, means.shape[1])
    delays = DelayTable.of(problem) if problem.random else _NO_DELAYS
    streams = substreams(seeds, 0, 2 * problem.size).ravel()
    ready = np.repeat((curves.first - start)[:, None], lanes, axis=1)
    totals, curve = np.zeros(lanes), np.zeros((len(marks), lanes))
    return World(
        means, curves.first, delays, problem.random, noise, correlation, ready, streams, totals, marks, curve
    )


_NO_DELAYS = DelayTable(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@inlined
def pull(world: World, arm: int, lane: int, t: int) -> float:
    """Play an arm in round t, counted from 0, and return its reward."""
    lanes = len(world.earned)
    which, rest = unsigned(arm * lanes + lane), world.first[arm]
    mean = world.means[arm, unsigned(min(t - world.ready[arm, lane], world.means.shape[1] - 1))]
    quantile = uniform(world.streams, which)
    if world.random:
        length = uniform(world.streams, which + len(world.first) * lanes)
        rest = delay_at(world.delays, arm, length)
        if world.correlation and uniform(world.streams, which) < abs(world.correlation):
            quantile = length if world.correlation > 0 else 1 - length
    world.ready[arm, lane] = t + rest
    world.earned[lane] += mean
    return reward_at(world.noise, arm, mean, quantile, world.streams, which)


@inlined
def free_arms(world: World, lane: int, t: int, arms: Ints) -> int:
    """Write the free arms to `arms`, and return how many."""
    count = 0
    for arm in range(len(world.first)):
        arms[count] = arm
        count += world.ready[arm, lane] <= t
    return count


@inlined
def record(world: World, lane: int, mark: int, reached: float) -> int:
    """Fill in a lane's curve from `mark` up to this point, and return the next mark."""
    while mark < len(world.marks) and world.marks[mark] <= reached:
        world.curve[mark, lane] = world.earned[lane]
        mark += 1
    return mark


@kernel
def play_round(world: World, lane: int, t: int, arms: Ints, rewards: Floats) -> None:
    """One round, for a policy that runs in Python."""
    for j in range(len(arms)):
        rewards[j] = pull(world, arms[j], lane, t)
