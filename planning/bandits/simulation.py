"""Many runs of a learner beside its full-information twin, and the regret curves that they give."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from planning.bandits.budgeted import Budgeted
from planning.bandits.escb import ESCB, ESCBKL, ExactESCB
from planning.bandits.explore_commit import ExploreThenCommit
from planning.bandits.external import External
from planning.bandits.learner import Learner
from planning.bandits.player import Player
from planning.bandits.regret_bounds import RegretBound
from planning.bandits.replanning import Replanning
from planning.bandits.rewards import GAUSSIAN, Bernoulli, Noise, Rewards, means_of, with_means
from planning.bandits.ucb import CBBSDUCB, CUCB, InterleavedUCB, Thompson, UCBGreedy
from planning.bandits.world import World, new_world
from planning.model.clock import Progress
from planning.model.fields import number
from planning.model.limits import MAX_HORIZON
from planning.model.names import html_table, look_up
from planning.model.problems import Problem, Welfare, checked_problem
from planning.model.result import FORMAT
from planning.model.stream import new_stream
from planning.model.user_code import imported
from planning.workers import in_order
from relaxations.arrays import Floats, InputError
from relaxations.checks import whole
from relaxations.compiled import watching_compilation
from relaxations.extension import Estimate

_LANES = 128
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
CURVES = ("reward", "regret", "alpha_regret", "bound_regret")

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


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """`curves[name]` is runs × marks, for each of reward, regret, alpha_regret and bound_regret.

    Rewards are the true means of the plays made. `regret` is against the twin, `bound_regret` against
    the LP's upper bound, and `alpha_regret` against `alpha` times that bound.
    """

    policy: str
    horizon: int
    seed: int
    constants: Mapping[str, Any]
    alpha: float
    axis: str
    marks: Floats
    curves: Mapping[str, Floats]
    paper_bound: RegretBound | None

    @property
    def runs(self) -> int:
        return len(self.curves["reward"])

    def final(self, curve: str) -> Estimate:
        """A curve's mean at the end, with its standard error."""
        ends = look_up(self.curves, curve, "curve")[:, -1]
        return Estimate(
            float(ends.mean()), float(ends.std(ddof=1) / math.sqrt(self.runs)) if self.runs > 1 else 0.0
        )

    @property
    def reward(self) -> float:
        return self.final("reward").value

    @property
    def regret(self) -> float:
        return self.final("regret").value

    def bands(self, curve: str) -> dict[str, Floats]:
        """A curve's mean and quantiles over the runs: mean, q05, q25, q50, q75 and q95."""
        values = look_up(self.curves, curve, "curve")
        levels = zip(QUANTILES, np.quantile(values, QUANTILES, axis=0), strict=True)
        return {"mean": values.mean(axis=0)} | {f"q{round(100 * q):02}": band for q, band in levels}

    def to_dict(self) -> dict[str, Any]:
        """What `banditplan simulate --json` prints."""
        bands = {name: {key: band.tolist() for key, band in self.bands(name).items()} for name in CURVES}
        return {
            "format": FORMAT,
            "policy": self.policy,
            "horizon": self.horizon,
            "runs": self.runs,
            "seed": self.seed,
            "constants": dict(self.constants),
            **{name: self.final(name).value for name in CURVES},
            "standard_error": {name: self.final(name).standard_error for name in CURVES},
            "alpha": self.alpha,
            "paper_bound": self.paper_bound and self.paper_bound._asdict(),
            "curves": {self.axis: self.marks.tolist(), **bands},
        }

    def to_rows(self) -> list[Sequence[Any]]:
        """A row per mark, with each curve's mean and quantiles."""
        columns = {f"{name}_{key}": band for name in CURVES for key, band in self.bands(name).items()}
        marks = self.marks.astype(np.int64) if self.axis == "round" else self.marks
        return [
            (self.axis, *columns),
            *zip(marks.tolist(), *(band.tolist() for band in columns.values()), strict=True),
        ]

    def summary(self) -> dict[str, str]:
        labels = (
            "reward",
            "regret against the twin",
            f"α-regret, α = {self.alpha:.4g}",
            "regret against the bound",
        )
        facts = {"policy": self.policy, "runs": f"{self.runs:,} of {self.horizon:,} rounds"}
        facts |= {
            label: "{:.6g} ± {:.2g}".format(*self.final(name))
            for label, name in zip(labels, CURVES, strict=True)
        }
        if self.paper_bound:
            value, curve, source = self.paper_bound
            facts["the paper's bound"] = f"{value:.6g} on the {curve.replace('alpha_', 'α-')} ({source})"
        return facts

    def __repr__(self) -> str:
        return f"<Simulation {self.policy}: reward {self.reward:.6g}, regret {self.regret:.6g}>"

    def _repr_html_(self) -> str:
        return html_table(self.summary().items())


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
