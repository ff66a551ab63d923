"""Many runs of learners beside their full-information policies."""

import operator
import os
from collections.abc import Mapping, Sequence
from itertools import chain, count, groupby, islice
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from banditplan_base.jit import watching_compilation
from planning.bandits.environments.rewards import Rewards, checked_range
from planning.bandits.simulator.comparison import Simulations
from planning.bandits.simulator.curves import Simulation, over_instances
from planning.bandits.simulator.policies import Entry, entries, is_several, own_range
from planning.bandits.simulator.trial import Conditions, Trial
from planning.model.limits import checked_horizon
from planning.model.problems import Problem
from planning.runtime.clock import Progress
from planning.runtime.workers import map_in_order

#: Fewer rounds than this are over before other processes could start.
_WORTH_PROCESSES = 20_000
#: Marks on a curve, and runs × marks: a curve then takes at most 80 MB.
_MOST_POINTS, _MOST_VALUES = 10_000, 10_000_000


class FamilyProblems(dict[str, Sequence[Problem]]):
    """Problems to average over, for each setting of a family's parameters."""


def _results(
    trials: Sequence[Trial], jobs: int | None, cluster: str | None, progress: Progress | None
) -> list[Simulation]:
    found: list[Simulation] = []
    done, total = 0, sum(len(trial.jobs) for trial in trials)
    for threads, group in groupby(trials, lambda trial: trial.threaded):
        alike = list(group)
        alone = not threads and sum(trial.rounds for trial in alike) < _WORTH_PROCESSES
        todo = [job for trial in alike for job in trial.jobs]
        batches = map_in_order(
            operator.call, todo, jobs=1 if alone else jobs, cluster=cluster, threads=threads
        )
        for trial in alike:
            own = []
            for batch in islice(batches, len(trial.jobs)):
                own.append(batch)
                done += 1
                if progress:
                    progress(f"{trial.name}: {done / total:.0%} of all runs")
            found.append(trial.result(own))
        next(batches, None)  # Lets the workers go.
    return found


def _label(name: str, entry: Entry, point: str, alone: bool, taken: Mapping[str, Any]) -> str:
    label = ", ".join(filter(None, [name * (not alone or not point), entry.variant, point]))
    numbered = (f"{label} ({number})" for number in count(2))
    return next(text for text in chain([label], numbered) if text not in taken)


def simulate(
    problem: Problem | FamilyProblems,
    policy: Any = None,
    horizon: int | None = None,
    runs: int = 20,
    seed: int = 0,
    *,
    rewards: Rewards | None = None,
    reward_range: Sequence[float] | None = None,
    correlation: float = 0.0,
    points: int = 100,
    jobs: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **constants: Any,
) -> Any:
    """Run learners on a problem whose rewards they do not know, and measure their reward and regret.

    :func:`planning.simulate` does the same, and also takes a family of problems.

    Parameters
    ----------
    problem : Blocking or Recharging
        Its rewards are the true means. It may not have quotas.
    policy : str, learner, or a list or dict of them, optional
        A learner's name, class or object, or a policy of your own (see the notes). A dict's keys are labels.
        The default is the first that applies of "ucb-greedy", "thompson", "explore-then-commit" and "replan".
    horizon : int, optional
        The rounds in a run. The default is 10,000, or as many as a budget lasts.
    runs : int, default 20
        The number of independent runs.
    seed : int, default 0
        The seed of all random choices. The result does not depend on `jobs` or `cluster`.
    rewards : Bernoulli, Gaussian or Resampled, optional
        How a reward is drawn around its mean. The default is :class:`Bernoulli`.
    reward_range : pair of float, optional
        The lowest and highest possible reward. The default is 0 and 1, or round numbers around the rewards.
    correlation : float, default 0
        From −1 to 1, for random delays. With probability `abs(correlation)`, a reward is drawn at the same
        quantile as its delay, or at the opposite one if this is negative.
    points : int, default 100
        The number of points on each curve.
    jobs : int, optional
        The number of workers. The default is one per core.
    cluster : str, optional
        The address of a Dask scheduler to run on.
    progress : callable, optional
        Is called with a line of text as the work goes on.
    **constants
        The learners' constants. `exploration=2` goes to every policy that has it, and
        `**{"cucb.exploration": 2}` to one. A list of values gives a simulation for each.

    Returns
    -------
    Simulation or Simulations
        :class:`Simulations` for a list or dict of policies, or several values of a constant. An arm's n-th
        play draws the same reward and delay in each of them.

    Raises
    ------
    InfeasibleError
        If a policy of your own plays what the rules forbid.

    Notes
    -----
    Your own policy is any object with `choose(available)` and `observe(rewards)`. Pass the object, its class,
    or a function of `(problem, horizon, seed)` that builds it. Each run gets a copy, with its generators
    from `random` or NumPy seeded for that run. Its regret is against greedy on the true means.

    A subclass of a built-in learner, or one that has already learnt, keeps its parent's full-information
    policy. It runs in Python, about a thousand times slower than a new built-in learner, which is compiled.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking([0.9, 0.8], [2, 2])
    >>> planning.bandits.simulate(problem, "ucb-greedy", horizon=100, runs=3, jobs=1)
    <Simulation ucb-greedy: reward 85, regret 0>
    """
    seed, points = (
        whole_number(seed, "the seed", least=0),
        whole_number(points, "the number of points", most=_MOST_POINTS),
    )
    runs = whole_number(runs, "the number of runs", most=_MOST_VALUES // points)
    players = entries(policy, constants)
    stated = own_range(players) if reward_range is None else checked_range(reward_range)
    conditions = Conditions(checked_horizon(horizon), runs, rewards, stated, correlation, points)
    grid = problem if isinstance(problem, FamilyProblems) else {"": [problem]}
    lines = [(entry, point) for entry in players for point in grid]
    shares = -(-(os.cpu_count() or 1) // sum(map(len, grid.values())))
    with watching_compilation(progress):
        trials = [
            Trial(own, entry, conditions, seed + at, shares)
            for entry, point in lines
            for at, own in enumerate(grid[point])
        ]
        if len({trial.player.axis for trial in trials}) > 1:
            raise InputError(
                "'budgeted' is measured over the budget spent, and the others over rounds; run it apart"
            )
        results, found = iter(_results(trials, jobs, cluster, progress)), dict[str, Simulation]()
    for entry, point in lines:
        line = over_instances(list(islice(results, len(grid[point]))))
        found[_label(line.policy, entry, point, len(players) == 1, found)] = line
    return Simulations(found) if len(found) > 1 or is_several(policy) else line
