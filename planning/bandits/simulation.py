"""Many runs of a learner beside its full-information twin."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from planning.bandits.budgeted import Budgeted
from planning.bandits.curves import CURVES, Simulation
from planning.bandits.escb import ESCB, ESCBKL, ExactESCB
from planning.bandits.explore_commit import ExploreThenCommit
from planning.bandits.external import External
from planning.bandits.learner import Learner
from planning.bandits.player import Player
from planning.bandits.replanning import Replanning
from planning.bandits.rewards import GAUSSIAN, Bernoulli, Noise, Rewards, means_of, with_means
from planning.bandits.ucb import CBBSDUCB, CUCB, InterleavedUCB, Thompson, UCBGreedy
from planning.bandits.world import World, new_world
from planning.model.fields import number
from planning.model.limits import MAX_HORIZON
from planning.model.names import look_up
from planning.model.problems import Problem, Welfare, checked_problem
from planning.runtime.clock import Progress
from planning.runtime.stream import new_stream
from planning.runtime.user_code import imported
from planning.runtime.workers import in_order
from relaxations.arrays import Floats, InputError
from relaxations.checks import whole
from relaxations.compiled import watching_compilation

_LANES = 128

POLICIES: dict[str, type[Learner]] = {
    learner.name: learner
    for learner in (
        UCBGreedy,
        InterleavedUCB,
        CBBSDUCB,
        ExploreThenCommit,
        CUCB,
        ESCB,
        ESCBKL,
        ExactESCB,
        Budgeted,
        Thompson,
        Replanning,
    )
}


def _batch(
    learner: Player, make_world: Callable[[Sequence[int]], World], job: tuple[list[int], bool]
) -> Floats:
    seeds, informed = job
    world = make_world(seeds)
    learner.run(world, seeds, informed=informed)
    return world.curve.T


def _learner(policy: Any, blind: Problem, horizon: int, noise: Noise, constants: dict[str, Any]) -> Player:
    if isinstance(policy, str):
        policy = (
            imported(policy)
            if ":" in policy
            else look_up(POLICIES, {"etc": ExploreThenCommit.name}.get(policy, policy), "policy")
        )
    if isinstance(policy, Learner):
        policy, constants = type(policy), policy.constants | constants
    if isinstance(policy, type) and issubclass(policy, Learner):
        if policy is Thompson and noise.kind == GAUSSIAN:
            constants = {"deviation": noise.deviation or 1e-9} | constants
        return policy(blind, horizon, **constants)
    if constants:
        raise InputError(
            f"{next(iter(constants))!r} is a constant for built-in policies; set yours in its own code"
        )
    return External(policy, blind, horizon)


def simulate(
    problem: Problem,
    policy: Any = "ucb-greedy",
    horizon: int = 10_000,
    runs: int = 20,
    seed: int = 0,
    *,
    rewards: Rewards | None = None,
    correlation: float = 0.0,
    points: int = 100,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **constants: Any,
) -> Simulation:
    """Learn with unknown rewards, `runs` times. The result depends on the seed, and not on `jobs`.

    `policy` is a name, a learner, or a user's policy; further keywords are a learner's constants.
    Rewards are Bernoulli by default. With probability |correlation|, a reward is drawn at the same
    quantile as its random delay, or at the opposite one if `correlation` is negative.

    >>> from planning import Blocking
    >>> simulate(Blocking([0.9, 0.8], [2, 2]), "ucb-greedy", horizon=100, runs=3)
    <Simulation ucb-greedy: reward 85, regret 0>
    """
    horizon, seed = whole(horizon, "the horizon", most=MAX_HORIZON), whole(seed, "the seed", least=0)
    points = whole(points, "the number of points", most=10_000)
    runs = whole(runs, "the number of runs", most=10_000_000 // points)
    if isinstance(checked_problem(problem), Welfare):
        raise InputError("a welfare problem has no reward per arm to learn; use a blocking or recharging one")
    if not abs(number(correlation, "the correlation")) <= problem.random:
        raise InputError(f"the correlation is {correlation}; use -1 to 1, and only with random delays")
    truth, noise, (low, high) = (rewards or Bernoulli()).fit(problem)
    learner = _learner(policy, with_means(truth, np.zeros_like(means_of(truth))), horizon, noise, constants)
    learner.check_range(low, high, f"these run from {low:g} to {high:g}")
    marks = learner.marks(points)
    ceiling = learner.ceiling(truth, marks)

    seeds = new_stream(seed, count=runs).tolist()
    lanes = min(_LANES, -(-runs // (os.cpu_count() or 1))) if learner.threaded else -(-runs // 16)
    batches = [seeds[at : at + lanes] for at in range(0, runs, lanes)]
    twins = batches if learner.random_twin or truth.random or not truth.constraint.exact else [seeds[:1]]
    work = partial(_batch, learner, partial(new_world, truth, noise, float(correlation), marks=marks))
    todo = [(batch, False) for batch in batches] + [(batch, True) for batch in twins]
    found: list[Floats] = []
    with watching_compilation(progress):
        threads = (learner.threaded and truth.constraint.cost < 2000) or runs * horizon < 20_000
        for curves in in_order(work, todo, jobs=jobs, cluster=cluster, threads=threads):
            found.append(curves)
            if progress:
                progress(f"{min(runs, len(found) * lanes):,} of {runs:,} runs")
    earned, twin = np.concatenate(found[: len(batches)]), np.concatenate(found[len(batches) :])
    alpha = learner.alpha()
    regrets = (earned, twin - earned, alpha * ceiling - earned, ceiling - earned)
    name = policy if isinstance(policy, str) else learner.name
    return Simulation(
        name,
        horizon,
        seed,
        learner.constants,
        alpha,
        learner.axis,
        marks,
        dict(zip(CURVES, regrets, strict=True)),
        learner.regret_bound(truth, horizon),
    )
