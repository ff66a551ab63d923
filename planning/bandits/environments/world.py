"""The state of a simulated environment: which arms are free, what a play pays, and the reward so far.

A `World` holds a batch of independent *runs* of one problem. The run is the last axis of its arrays, so that
a learner's inner loop over runs can use vector instructions. Rounds count from 0.

An arm's *age* is the number of rounds since its last play. The arm is *free* from the age `min_age`, and its
mean reward may depend on its *age index*, age − min_age. A *mark* is a point at which each run's total reward
is recorded: a number of rounds, or for the budgeted learner an amount spent.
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

#: This number sets the world's random streams apart from the learner's, which may come from the same seeds.
_WORLD_STREAMS = 0
#: This stands in for the table of random delays when all delays are fixed, as Numba needs one type for both.
_NO_DELAYS = DelayTable(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class World(NamedTuple):
    """A problem's true rewards and delays, and the state of each run."""

    #: The true mean rewards, as arms × age indices. The last column also holds for all greater ages.
    means: Floats
    #: Each arm's fixed delay, which is 1 for a recharging arm. For a random delay it is the longest value.
    min_age: Ints
    #: The distributions of the delays, which are read only if `has_random_delays`.
    delays: DelayTable
    has_random_delays: bool
    noise: Noise
    #: The correlation of a play's reward with its delay, as defined in `_draw_reward_and_delay`.
    correlation: float
    #: A drawn reward is multiplied by this, to scale it to the range that the learner's formulas assume.
    reward_scale: float
    #: The first round in which each arm is free again, as arms × runs.
    free_from: Ints
    #: The random streams: 2 × arms × runs, flattened. The first half is for rewards, the second for delays.
    streams: Stream
    #: Each run's sum of the true means of its plays so far.
    earned: Floats
    #: The number of plays so far, as arms × runs.
    plays: Ints
    marks: Floats
    #: The value of `earned` at each mark, as marks × runs.
    curve: Floats
    #: Whether each run got as far as the last mark. Only a budgeted run can fail to.
    reached_last_mark: Bools


def new_world(
    problem: Problem,
    noise: Noise,
    correlation: float,
    reward_scale: float,
    marks: Floats,
    seeds: Sequence[int],
) -> World:
    """A world with one run for each seed.

    Each arm has its own random streams, so its n-th play makes the same draws under every policy.
    """
    instance = instance_of(problem)
    curves = problem.curves()
    means = means_of(problem)
    runs = len(seeds)
    # These are the arms' ages in round 0. `curves.start_age` is capped at each arm's own `max_age`. But a
    # learner counts a recharging arm's age up to the width of `means`, so the world must do so too.
    start_age = curves.start_age if problem.blocks else np.minimum(instance.ages, means.shape[1])
    free_from = np.repeat((curves.min_age - start_age)[:, None], runs, axis=1)
    return World(
        means=means,
        min_age=curves.min_age,
        delays=DelayTable.of(instance) if problem.random else _NO_DELAYS,
        has_random_delays=problem.random,
        noise=noise,
        correlation=correlation,
        reward_scale=reward_scale,
        free_from=free_from,
        streams=substreams(seeds, _WORLD_STREAMS, 2 * problem.size).ravel(),
        earned=np.zeros(runs),
        plays=np.zeros_like(free_from),
        marks=marks,
        curve=np.zeros((len(marks), runs)),
        reached_last_mark=np.ones(runs, np.bool_),
    )


@inlined
def _draw_reward_and_delay(world: World, arm: int, reward_stream: int, mean: float) -> tuple[float, int]:
    """Draw one play's reward and delay.

    With probability |correlation| the reward is taken at the same quantile as the delay, or at the opposite
    quantile if the correlation is negative. Otherwise the two are independent.
    """
    streams = world.streams
    is_gaussian = world.noise.kind == GAUSSIAN
    delay = world.min_age[arm]
    # A variate fixes the reward. It is a standard normal score for Gaussian noise, and otherwise a quantile.
    variate = normal(streams, reward_stream) if is_gaussian else uniform(streams, reward_stream)
    if world.has_random_delays:
        delay_stream = reward_stream + len(world.min_age) * len(world.earned)
        if is_gaussian and world.correlation:
            score = normal(streams, delay_stream)
            delay_quantile = math.erfc(-score / math.sqrt(2)) / 2  # This is the normal distribution function.
            coupled_variate = math.copysign(1, world.correlation) * score
        else:
            delay_quantile = uniform(streams, delay_stream)
            coupled_variate = delay_quantile if world.correlation > 0 else 1 - delay_quantile
        delay = delay_at(world.delays, arm, delay_quantile)
        if world.correlation and uniform(streams, reward_stream) < abs(world.correlation):
            variate = coupled_variate
    if is_gaussian:
        reward = mean + world.noise.deviation * variate
    else:
        reward = reward_at(world.noise, arm, mean, variate)
    return reward, delay


@inlined
def pull(world: World, arm: int, run: int, t: int) -> float:
    """Play a free arm in round t of one run, and return its drawn reward, scaled for the learner."""
    reward_stream = unsigned(arm * len(world.earned) + run)
    age_index = unsigned(min(t - world.free_from[arm, run], world.means.shape[1] - 1))
    mean = world.means[arm, age_index]
    reward, delay = _draw_reward_and_delay(world, arm, reward_stream, mean)
    world.free_from[arm, run] = t + delay
    world.earned[run] += mean
    world.plays[arm, run] += 1
    return reward * world.reward_scale


@inlined
def list_free_arms(world: World, run: int, t: int, arms: Ints) -> int:
    """Write the arms that are free in round t to the start of `arms`, and return their number."""
    count = 0
    for arm in range(len(world.min_age)):
        # To avoid a branch, every arm is written, and a blocked one is overwritten by the next.
        arms[count] = arm
        count += world.free_from[arm, run] <= t
    return count


def record_marks_in_python(world: World, run: int, next_mark: int, progress: float) -> int:
    """Record the run's total reward at each mark up to `progress`, the rounds played or amount spent.

    `next_mark` is the index of the first mark that is not yet recorded. Returns its new value.
    """
    while next_mark < len(world.marks) and world.marks[next_mark] <= progress:
        world.curve[next_mark, run] = world.earned[run]
        next_mark += 1
    return next_mark


#: The same function for compiled callers. From Python, the plain one is quicker than a compiled call.
record_marks = inlined(record_marks_in_python)


@kernel
def play_round(world: World, run: int, t: int, arms: Ints, rewards: Floats) -> None:
    """Play these arms in round t, and fill in `rewards`. Python cannot call the inlined `pull`."""
    for j in range(len(arms)):
        rewards[j] = pull(world, arms[j], run, t)
