"""Simulates learners on one problem, or on many instances of a random family.

The simulator in `planning.bandits` does the work. This module draws the instances for it, at each *point* of
a grid, which is one combination of values for the family's parameters.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.bandits.environments.rewards import Resampled, Rewards, means_of, with_means
from planning.bandits.simulator import simulation
from planning.bandits.simulator.policies import settings_label
from planning.experiments.cases import family_cases, grid_points
from planning.experiments.families import FamilySpec, find_family
from planning.model.problems import Problem
from planning.runtime.clock import Progress

#: The instances that are drawn at each point of the grid, unless the user says otherwise.
_DEFAULT_INSTANCES = 100
#: The most instances over all points.
_MAX_INSTANCES = 10_000


def _with_arms_of(problem: Problem, data: Resampled) -> Problem:
    """The problem with its arms named after the data's most rated ones, whose ratings they will then draw.

    A welfare problem, which is not `additive`, has no means by arm and is returned as it is.
    """
    if len(data.counts) < problem.size:
        raise InputError(
            f"the data has {len(data.counts):,} arms and the family {problem.size:,}; set fewer arms"
        )
    most_rated = sorted(data.counts, key=lambda name: -data.counts[name])[: problem.size]
    return with_means(problem, means_of(problem), most_rated) if problem.additive else problem


def _draw_instances(
    family: FamilySpec, grid: Mapping[str, Any], count: int | None, seed: int, rewards: Rewards | None
) -> simulation.FamilyProblems:
    """The instances at each point of the grid, under a label that names the parameters which vary.

    Each point takes the same seeds, so that only the parameters differ.
    """
    points = grid_points(family, grid)
    if count is None:
        count = _DEFAULT_INSTANCES if find_family(family).is_random else 1
    total = whole_number(count, "the number of instances") * len(points)
    whole_number(total, "the number of instances", most=_MAX_INSTANCES)
    varied = [key for key in grid if any(point[key] != points[0][key] for point in points)]
    by_label = simulation.FamilyProblems()
    for point in points:
        # A value that is itself a list must not be taken for several values again.
        one_point = {key: [value] for key, value in point.items()}
        problems = [case.build() for case in family_cases(family, one_point, count, seed)]
        if isinstance(rewards, Resampled):
            problems = [_with_arms_of(problem, rewards) for problem in problems]
        by_label[settings_label({key: point[key] for key in varied})] = problems
    return by_label


def simulate(
    problem: Problem | FamilySpec,
    policy: Any = None,
    horizon: int | None = None,
    runs: int = 20,
    seed: int = 0,
    *,
    instances: int | None = None,
    grid: Mapping[str, Any] | None = None,
    rewards: Rewards | None = None,
    correlation: float = 0.0,
    reward_range: Sequence[float] | None = None,
    against: str = "full-information",
    points: int = 100,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **constants: Any,
) -> Any:
    """Run learners that do not know the rewards, on a problem or a family, and measure their regret.

    This is `bandits.simulate`, which takes no family. Over a family, quantiles are those of the instances'
    mean curves.

    Parameters
    ----------
    problem : Problem, str or callable
        A blocking or recharging problem without quotas; or a family, as for `random_problem`, which is a name
        or your own function from `rng` to a problem.
    policy : str, learner, list or dict, optional
        A name such as "thompson", a learner, your own object with `choose` and `observe`, or a policy that
        `plan` takes, which is told the true means; or several, in a list or a dict by label. The default is
        the paper's learner for the problem, where that applies.
    horizon : int, optional
        The rounds in a run. The default is 10,000, or as many as a budget lasts.
    runs : int, default 20
        The number of runs on each instance.
    seed : int, default 0
        Seeds the instances and the runs. All policies meet the same random rewards and delays.
    instances : int, optional
        The number to draw from the family. The default is 100, or 1 if the family is not random.
    grid : dict, optional
        The family's parameters, as in `{"arms": 10, "k": [1, 2]}`. Each combination gets its own simulation.
    rewards : Bernoulli, Gaussian or Resampled, optional
        How a reward is drawn; these classes are in `bandits`. The default is Bernoulli.
    correlation : float, default 0
        From −1 to 1. Its size is the probability that a reward is drawn at the same quantile as its random
        delay, or at the opposite one if it is negative.
    reward_range : pair of float, optional
        The lowest and the highest reward, to which learners scale their bonuses. The default is 0 to 1, or
        round numbers around rewards that lie outside that.
    against : {"full-information", "optimal"}, default "full-information"
        The policy against which regret is measured: the learner's own rule on the true means, or the best
        policy over the horizon. The latter is refused unless the problem is small enough to solve exactly.
    points : int, default 100
        The number of points on each curve.
    jobs : int, optional
        The number of workers, by default one per core. It changes nothing but the time.
    cluster : str, optional
        The address of a Dask scheduler to run on.
    progress : callable, optional
        Called with a line of text about what is going on.
    **constants
        The learners' constants, such as `exploration=2`. A list of values gives a simulation for each.

    Returns
    -------
    bandits.Simulation or bandits.Simulations
        The curves of reward and regret. Several policies or settings give a dict of these, by label. Either
        has `to_latex()`, and can be saved by :func:`write`.

    Examples
    --------
    >>> import planning
    >>> found = planning.simulate("blocking", ["kl-ucb", "uniform"], horizon=500, runs=2, instances=5, jobs=1)
    >>> found["kl-ucb"].reward > found["uniform"].reward
    True
    """
    seed = whole_number(seed, "the seed", least=0)
    problems: Problem | simulation.FamilyProblems
    if isinstance(problem, str) or callable(problem):
        problems = _draw_instances(problem, grid or {}, instances, seed, rewards)
    elif instances is not None or grid:
        raise InputError("instances and a grid describe a family; give one in place of the problem or FILE")
    else:
        problems = problem
    return simulation.simulate(
        problems,
        policy,
        horizon,
        runs,
        seed,
        rewards=rewards,
        correlation=correlation,
        reward_range=reward_range,
        against=against,
        points=points,
        jobs=jobs,
        cluster=cluster,
        progress=progress,
        **constants,
    )
