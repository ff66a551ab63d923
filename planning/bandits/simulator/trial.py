"""One policy on one problem: its runs and its full-information policy's as jobs, and their result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.errors import InputError
from planning.bandits.environments.rewards import (
    Bernoulli,
    Range,
    Rewards,
    means_of,
    range_around,
    with_means,
)
from planning.bandits.environments.world import World, new_world
from planning.bandits.learners.player import DEFAULT_HORIZON
from planning.bandits.learners.regret_bounds import least_at_end
from planning.bandits.simulator.curves import CURVES, Simulation
from planning.bandits.simulator.external import run_external
from planning.bandits.simulator.policies import Entry, Knowledge, name_of, player_for
from planning.model.inputs.fields import number
from planning.model.problems import Problem, checked_problem
from planning.runtime.stream import new_stream

#: Runs that go side by side in compiled code: enough for vector instructions, and few enough for the cache.
_LANES = 128
#: Runs in Python are split into about so many jobs, to share among processes and to show progress.
_PYTHON_JOBS = 16
#: From this `Constraint.cost` on, an oracle may call Python, and threads would queue for the GIL.
_PYTHON_ORACLE = 2000
#: A policy's seed keeps 31 of a run's 64 bits, which every library's generator accepts.
_SEED_SHIFT = 33


class Conditions(NamedTuple):
    """What all the trials of a simulation share."""

    horizon: int | None
    runs: int
    rewards: Rewards | None
    reward_range: Range | None
    correlation: float
    points: int


class Batch(NamedTuple):
    """A row for each run."""

    curves: Floats
    plays: Ints
    reached: Bools


def _batch(run: Callable[[World, list[int]], None], make: Callable[..., World], seeds: list[int]) -> Batch:
    world = make(seeds)
    run(world, [seed >> _SEED_SHIFT for seed in seeds])
    return Batch(world.curve.T, world.plays.T, world.reached)


def _disclosed(problem: Problem, conditions: Conditions) -> tuple[Problem, Knowledge]:
    if not checked_problem(problem).additive:
        raise InputError("a welfare problem has no reward per arm to learn; use a blocking or recharging one")
    if not abs(number(conditions.correlation, "the correlation")) <= problem.random:
        raise InputError(
            f"the correlation is {conditions.correlation}; use -1 to 1, and only with random delays"
        )
    rewards, stated = conditions.rewards or Bernoulli(), conditions.reward_range
    if not isinstance(rewards, Rewards):
        raise InputError(
            f"the rewards are {rewards!r}; give bandits.Bernoulli(), Gaussian() or Resampled(data)"
        )
    if isinstance(rewards, Bernoulli) and stated:
        rewards = replace(rewards, reward_range=stated)
    truth, noise, (low, high) = rewards.fit(problem)
    if math.isfinite(high - low):
        stated = stated or ((low, high) if isinstance(rewards, Bernoulli) else range_around(low, high))
        if not stated[0] <= low <= high <= stated[1]:
            raise InputError(
                f"the rewards run from {low:g} to {high:g}, outside their stated range; widen it"
            )
    blind = with_means(truth, np.zeros_like(means_of(truth)))
    return truth, Knowledge(
        blind, noise, (low, high), stated if stated != (0, 1) or conditions.reward_range else None
    )


class Trial:
    """`shares` is the number of jobs that compiled runs are split into."""

    def __init__(
        self, problem: Problem, entry: Entry, conditions: Conditions, seed: int, shares: int
    ) -> None:
        self._truth, knowledge = _disclosed(problem, conditions)
        player, external = player_for(entry, knowledge, conditions.horizon or DEFAULT_HORIZON)
        if not conditions.horizon and player.rounds_needed() != player.horizon:
            player, external = player_for(entry, knowledge, player.rounds_needed())
        self.player, self.name, self._seed = player, name_of(entry, player), seed
        self._marks, self._alpha = player.marks(conditions.points), player.alpha_on(self._truth)
        self._notes, self._built_in = list[str](), external is None
        if knowledge.scaled_from and not (
            conditions.reward_range or getattr(conditions.rewards, "reward_range", None)
        ):
            self._notes.append(
                "rewards are taken to lie from {:g} to {:g}, and learners scale them from that range; "
                "state another with --range".format(*knowledge.scaled_from)
            )
        runs, constraint = conditions.runs, self._truth.constraint
        compiled = player.threaded and self._built_in
        self.threaded = compiled and constraint.cost < _PYTHON_ORACLE
        self.rounds = runs * (player.horizon or 1)
        seeds = new_stream(seed, count=runs).tolist()
        lanes = min(_LANES, -(-runs // shares)) if compiled else -(-runs // _PYTHON_JOBS)
        self._batches = [seeds[at : at + lanes] for at in range(0, runs, lanes)]
        varies = player.random_twin or self._truth.random or not constraint.exact
        baselines = self._batches if varies else [seeds[:1]]
        rules = self._truth, knowledge.noise, float(conditions.correlation), player.per_unit, self._marks
        make, informed = partial(new_world, *rules), partial(player.run, informed=True)
        own = partial(player.run, informed=False)
        run = own if self._built_in else partial(run_external, external, player)
        self.jobs = [partial(_batch, run, make, batch) for batch in self._batches]
        self.jobs += [partial(_batch, informed, make, batch) for batch in baselines]

    def result(self, found: Sequence[Batch]) -> Simulation:
        """From what the jobs gave, in their order."""
        player, truth, marks, count = self.player, self._truth, self._marks, len(self._batches)
        earned, plays, reached = map(np.concatenate, zip(*found[:count], strict=True))
        informed = np.concatenate([batch.curves for batch in found[count:]])
        ceiling = player.ceiling(truth, marks)
        curves = (earned, informed - earned, self._alpha * ceiling - earned, ceiling - earned)
        bounds = player.regret_bounds(truth, marks, found[count].plays[0]) if self._built_in else []
        notes = list(self._notes)
        if not reached.all():
            notes.append(
                f"{np.sum(~reached):,} of {len(reached):,} runs ended after {player.horizon:,} rounds "
                "with budget left, so their curves go flat; leave the horizon out, or lower the budget"
            )
        return Simulation(
            self.name,
            player.horizon or 1,
            self._seed,
            player.constants,
            self._alpha,
            player.axis,
            marks,
            dict(zip(CURVES, curves, strict=True)),
            least_at_end(bounds),
            tuple(bounds),
            dict(zip(truth.names, plays.mean(axis=0).tolist(), strict=True)),
            tuple(notes),
        )
