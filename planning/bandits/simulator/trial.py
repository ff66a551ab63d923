"""Splits a *trial*, the simulation of one policy on one problem, into jobs, and joins their results.

A trial has many independent *runs* of the learner, and runs of its *baseline*: the full-information policy,
which follows the same rule with the true means. Each job plays a batch of runs in one `World`, and records
their total rewards at the *marks*, which are rounds or amounts spent. The regret is the baseline's reward
less the learner's, under the same random rewards and delays. On request, the optimal policy is the baseline.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Bools, Floats, Ints
from banditplan_base.errors import InputError
from banditplan_base.flags import with_python_names
from planning.bandits.environments.rewards import (
    Bernoulli,
    Range,
    Rewards,
    means_of,
    range_around,
    with_means,
)
from planning.bandits.environments.world import World, new_world
from planning.bandits.learners.learner import Learner
from planning.bandits.learners.player import DEFAULT_HORIZON
from planning.bandits.learners.regret_bounds import least_final_bound
from planning.bandits.simulator.curves import FULL_INFORMATION, OPTIMAL, Simulation
from planning.bandits.simulator.external import run_external, run_planning_policy
from planning.bandits.simulator.optimum import follow_table, optimal_table
from planning.bandits.simulator.policies import Entry, Knowledge, name_of, players_for
from planning.methods.user_policies import UserPolicy
from planning.model.inputs.fields import number
from planning.model.problems import Problem, checked_problem
from planning.runtime.stream import new_stream

#: A compiled job plays at most this many runs side by side. That fills the vector units, and fits the cache.
_MAX_RUNS_PER_BATCH = 128
#: Runs in Python are split into about this many jobs, to share them among processes and to show progress.
_PYTHON_JOBS = 16
#: If a constraint's `cost` is at least this, its oracle may call Python, and threads would queue for the GIL.
_PYTHON_ORACLE_COST = 2000
#: A run's 64-bit seed loses this many bits for the policy, as every library accepts a seed of 31 bits.
_SEED_SHIFT = 33


class Conditions(NamedTuple):
    """The arguments of `simulate` that all its trials share."""

    horizon: int | None
    runs: int
    rewards: Rewards | None
    #: The range that the user stated, if any.
    reward_range: Range | None
    correlation: float
    #: The number of marks.
    points: int
    #: Whether the baseline is the optimal policy.
    against_optimal: bool


class Batch(NamedTuple):
    """The result of one job. Each array has a row for each run."""

    #: The total reward at each mark.
    curves: Floats
    #: The number of plays of each arm.
    plays: Ints
    #: Whether the run got as far as the last mark. Only a budgeted run can fail to.
    reached_last_mark: Bools


def _run_batch(
    play: Callable[[World, list[int]], None], make_world: Callable[[list[int]], World], seeds: list[int]
) -> Batch:
    """Do one job: make a world with a run for each seed, and let a policy play in it."""
    world = make_world(seeds)
    play(world, [seed >> _SEED_SHIFT for seed in seeds])
    return Batch(world.curve.T, world.plays.T, world.reached_last_mark)


def _truth_and_knowledge(problem: Problem, conditions: Conditions) -> tuple[Problem, Knowledge]:
    """Check the problem and its reward model. Return it with its true means, and what a policy may know."""
    if not checked_problem(problem).additive:
        raise InputError("a welfare problem has no reward per arm to learn; use a blocking or recharging one")
    max_correlation = 1 if problem.random else 0
    if not abs(number(conditions.correlation, "the correlation")) <= max_correlation:
        raise InputError(
            f"the correlation is {conditions.correlation}; use -1 to 1, and only with random delays"
        )
    rewards = conditions.rewards or Bernoulli()
    if not isinstance(rewards, Rewards):
        raise InputError(
            f"the rewards are {rewards!r}; give bandits.Bernoulli(), Gaussian() or Resampled(data)"
        )
    if isinstance(rewards, Bernoulli) and conditions.reward_range:
        rewards = replace(rewards, reward_range=conditions.reward_range)
    truth, noise, (low, high) = rewards.fit(problem)

    reward_range = conditions.reward_range
    if math.isfinite(high - low):
        if reward_range is None:
            reward_range = (low, high) if isinstance(rewards, Bernoulli) else range_around(low, high)
        if not reward_range[0] <= low <= high <= reward_range[1]:
            raise InputError(
                f"the rewards run from {low:g} to {high:g}, outside their stated range; widen it"
            )
    if conditions.reward_range is None and reward_range == (0, 1):
        reward_range = None  # Each learner's default range already holds these rewards.
    without_means = with_means(truth, np.zeros_like(means_of(truth)))
    return truth, Knowledge(without_means, noise, (low, high), reward_range)


class Trial:
    """One policy on one problem. Call each of its `jobs`, anywhere, and pass what they return to `result`.

    `entry` is the policy with its constants. Runs in compiled code are split into about `compiled_jobs` jobs.
    `optimal_runs` keeps the optimal policy's runs by problem and seed, so that trials can share them.
    """

    def __init__(
        self,
        problem: Problem,
        entry: Entry,
        conditions: Conditions,
        seed: int,
        compiled_jobs: int,
        optimal_runs: dict[tuple[int, int], Batch],
    ) -> None:
        self._truth, knowledge = _truth_and_knowledge(problem, conditions)
        learner, users_policy = players_for(entry, knowledge, conditions.horizon or DEFAULT_HORIZON)
        if not conditions.horizon and learner.rounds_needed() != learner.horizon:
            # A learner with a budget can tell how many rounds it needs only once it has been built.
            learner, users_policy = players_for(entry, knowledge, learner.rounds_needed())
        #: The built-in learner. If a user's policy plays instead, this still sets the marks and baseline.
        self.learner = learner
        self.name = name_of(entry, learner)
        self._seed = seed
        self._marks = learner.marks(conditions.points)
        self._alpha = learner.alpha_on(self._truth)
        self._is_built_in = users_policy is None
        # A planning policy scales no rewards, so it needs no note on their range.
        self._notes = [] if isinstance(users_policy, UserPolicy) else _range_notes(knowledge, conditions)

        is_compiled = learner.threaded and self._is_built_in
        #: Whether the jobs release the GIL, so that threads can run them in parallel.
        self.threaded = is_compiled and self._truth.constraint.cost < _PYTHON_ORACLE_COST
        self.total_rounds = conditions.runs * (learner.horizon or 1)

        runs = conditions.runs
        # A stream's state is a random 64-bit number, which serves here as a run's seed.
        seeds = new_stream(seed, count=runs).tolist()
        if is_compiled:
            batch_size = min(_MAX_RUNS_PER_BATCH, math.ceil(runs / compiled_jobs))
        else:
            batch_size = math.ceil(runs / _PYTHON_JOBS)
        seed_batches = [seeds[start : start + batch_size] for start in range(0, runs, batch_size)]
        # A baseline that plays alike under every seed is run only once. Random delays depend on the seed, and
        # an oracle that is not exact may choose at random.
        baseline_varies = learner.random_twin or self._truth.random or not self._truth.constraint.exact
        baseline_seed_batches = seed_batches if baseline_varies else [seeds[:1]]

        make_world = partial(
            new_world,
            self._truth,
            knowledge.noise,
            float(conditions.correlation),
            learner.per_unit,
            self._marks,
        )
        play_baseline = partial(learner.run, informed=True)
        if self._is_built_in:
            play_policy = partial(learner.run, informed=False)
        elif isinstance(users_policy, UserPolicy):
            play_policy = partial(run_planning_policy, users_policy, self._truth, learner.horizon or 1)
        else:
            play_policy = partial(run_external, users_policy, learner)
        #: The policy's jobs, followed by the baseline's.
        self.jobs = [partial(_run_batch, play_policy, make_world, batch) for batch in seed_batches]
        self._policy_job_count = len(self.jobs)
        self._optimal_runs = None
        if conditions.against_optimal:
            key = id(problem), seed
            _check_optimum_applies(learner, conditions)
            if key not in optimal_runs:
                table = optimal_table(self._truth, learner.horizon or 1)
                optimal_seeds = seeds if self._truth.random else seeds[:1]
                optimal_runs[key] = _run_batch(
                    lambda world, _: follow_table(table, world), make_world, optimal_seeds
                )
            self._optimal_runs = optimal_runs[key]
        else:
            self.jobs += [
                partial(_run_batch, play_baseline, make_world, batch) for batch in baseline_seed_batches
            ]

    def result(self, batches: Sequence[Batch]) -> Simulation:
        """Build the reward and regret curves from the results of `jobs`, given in the same order."""
        learner = self.learner
        policy_batches = batches[: self._policy_job_count]
        baseline_batches = [self._optimal_runs] if self._optimal_runs else batches[self._policy_job_count :]
        reward = np.concatenate([batch.curves for batch in policy_batches])
        plays = np.concatenate([batch.plays for batch in policy_batches])
        finished = np.concatenate([batch.reached_last_mark for batch in policy_batches])
        baseline_reward = np.concatenate([batch.curves for batch in baseline_batches])
        upper_bound = learner.ceiling(self._truth, self._marks)
        paper_curves = []
        # The papers' bounds are about the full-information policy, and some are computed from its plays.
        if self._is_built_in and not self._optimal_runs:
            paper_curves = learner.regret_bounds(self._truth, self._marks, baseline_batches[0].plays[0])
        notes = list(self._notes)
        if not finished.all():
            notes.append(
                f"{np.sum(~finished):,} of {len(finished):,} runs ended after {learner.horizon:,} rounds "
                "with budget left, so their curves go flat; leave the horizon out, or lower the budget"
            )
        return Simulation(
            policy=self.name,
            horizon=learner.horizon or 1,
            seed=self._seed,
            constants=learner.constants,
            alpha=self._alpha,
            axis=learner.axis,
            marks=self._marks,
            curves={
                "reward": reward,
                "regret": baseline_reward - reward,
                "alpha_regret": self._alpha * upper_bound - reward,
                "bound_regret": upper_bound - reward,
            },
            paper_bound=least_final_bound(paper_curves),
            paper_curves=tuple(paper_curves),
            plays=dict(zip(self._truth.names, plays.mean(axis=0).tolist(), strict=True)),
            notes=tuple(notes),
            against=OPTIMAL if self._optimal_runs else FULL_INFORMATION,
        )


def _check_optimum_applies(learner: Learner, conditions: Conditions) -> None:
    """Raise InputError if the optimal policy over a number of rounds is no fair baseline."""
    if learner.axis != "round":
        raise InputError(f"{learner.name!r} plays until a budget is spent, not for a horizon; drop --against")
    if conditions.correlation:
        raise InputError(
            "the optimal policy is unknown where a reward hints at its delay; drop --against or --correlation"
        )


def _range_notes(knowledge: Knowledge, conditions: Conditions) -> list[str]:
    """A note for the user if the range of the rewards was guessed, and otherwise nothing."""
    is_stated = conditions.reward_range or getattr(conditions.rewards, "reward_range", None)
    if knowledge.reward_range is None or is_stated:
        return []
    low, high = knowledge.reward_range
    note = f"rewards are taken to lie from {low:g} to {high:g}, and learners scale them from that range"
    return [with_python_names(f"{note}; state another with --range")]
