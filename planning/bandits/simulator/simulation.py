"""The function `simulate`, which runs learners many times and measures their reward and regret.

It makes a `Trial` for each policy and problem, runs the trials' jobs in parallel, and labels the results. In
place of one problem it may be given a *family*: for each setting of some parameters, a list of problems whose
results are averaged.
"""

import math
import operator
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import groupby, islice
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from banditplan_base.jit import watching_compilation
from planning.bandits.environments.rewards import Rewards, checked_range
from planning.bandits.simulator.comparison import Simulations
from planning.bandits.simulator.curves import FULL_INFORMATION, OPTIMAL, Simulation, combine_instances
from planning.bandits.simulator.policies import (
    Entry,
    is_collection_of_policies,
    make_entries,
    shared_reward_range,
)
from planning.bandits.simulator.trial import Batch, Conditions, Trial
from planning.model.inputs.names import look_up
from planning.model.limits import checked_horizon
from planning.model.problems import Problem, checked_problem
from planning.model.recorded import unused_horizon_notes
from planning.runtime.clock import Progress
from planning.runtime.worker_code import UserCode
from planning.runtime.workers import map_in_order

#: Trials with fewer rounds than this in all are over before other processes could start.
_MIN_ROUNDS_FOR_PROCESSES = 20_000
#: A curve has at most this many points.
_MAX_POINTS = 10_000
#: The most that runs × points may be. A curve then takes at most 80 MB.
_MAX_CURVE_VALUES = 10_000_000


class FamilyProblems(dict[str, Sequence[Problem]]):
    """The problems to average over, for each setting of a family's parameters, keyed by its label."""


def _run_trials(
    trials: Sequence[Trial],
    workers: int | None,
    cluster: str | None,
    progress: Progress | None,
    code: UserCode,
) -> list[Simulation]:
    """Run all the jobs of these trials, and return each trial's result."""
    results = []
    total_jobs = sum(len(trial.jobs) for trial in trials)
    finished_jobs = 0
    # Consecutive trials that can all use threads, or that all need processes, share one pool of workers.
    for threaded, trials_of_group in groupby(trials, lambda trial: trial.threaded):
        group = list(trials_of_group)
        is_short = sum(trial.total_rounds for trial in group) < _MIN_ROUNDS_FOR_PROCESSES
        pool_size = 1 if is_short and not threaded else workers
        jobs = [job for trial in group for job in trial.jobs]
        # A user's policy is never threaded, and each of its runs seeds the global random generators.
        batches = map_in_order(
            operator.call,
            jobs,
            jobs=pool_size,
            cluster=cluster,
            threads=threaded,
            seeded=not threaded,
            code=code,
        )
        for trial in group:
            trial_batches = []
            for batch in islice(batches, len(trial.jobs)):
                trial_batches.append(batch)
                finished_jobs += 1
                if progress:
                    progress(f"{trial.name}: {finished_jobs / total_jobs:.0%} of all runs")
            results.append(trial.result(trial_batches))
        next(batches, None)  # Running the generator to its end releases the workers.
    return results


def _check_one_default_policy(trials: Sequence[Trial], entries: Sequence[Entry]) -> None:
    """Raise InputError if a family's instances get different default policies, which a mean would mix."""
    names = sorted({trial.name for trial in trials})
    if len(names) > 1 and all(entry.policy is None for entry in entries):
        raise InputError(
            f"the default policy differs among these instances ({', '.join(names)}); choose one (--policy)"
        )


def _unique_label(
    name: str, entry: Entry, setting: str, is_only_policy: bool, taken: Mapping[str, Any]
) -> str:
    """A label from the policy's name, its varied constants and the family's setting. A repeat is numbered."""
    parts = [entry.variant, setting]
    if not (is_only_policy and setting):  # The name is left out where the settings alone differ.
        parts.insert(0, name)
    plain_label = ", ".join(part for part in parts if part)
    label = plain_label
    number = 1
    while label in taken:
        number += 1
        label = f"{plain_label} ({number})"
    return label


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
    against: str = "full-information",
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
    against : {"full-information", "optimal"}, default "full-information"
        The policy against which regret is measured: the learner's own rule on the true means, or the best
        policy over the horizon. The latter is refused unless the problem is small enough to solve exactly.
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

    A function of `(problem, state)`, or an object with `step` and `reset`, plays as it does in `plan`. It
    observes nothing, so its problem holds the true means.

    A subclass of a built-in learner, or one that has already learnt, keeps its parent's full-information
    policy. It runs in Python, about a thousand times slower than a new built-in learner, which is compiled.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking([0.9, 0.8], [2, 2])
    >>> planning.bandits.simulate(problem, "ucb-greedy", horizon=100, runs=3, jobs=1)
    <Simulation ucb-greedy: reward 85, regret 0>
    """
    seed = whole_number(seed, "the seed", least=0)
    points = whole_number(points, "the number of points", most=_MAX_POINTS)
    runs = whole_number(runs, "the number of runs", most=_MAX_CURVE_VALUES // points)
    entries = make_entries(policy, constants)
    stated_range = shared_reward_range(entries) if reward_range is None else checked_range(reward_range)
    against_optimal = look_up({FULL_INFORMATION: False, OPTIMAL: True}, against, "baseline")
    conditions = Conditions(
        checked_horizon(horizon), runs, rewards, stated_range, correlation, points, against_optimal
    )
    problems_by_setting = problem if isinstance(problem, FamilyProblems) else {"": [problem]}
    combinations = [(entry, setting) for entry in entries for setting in problems_by_setting]
    # Each policy's runs are split finely enough to give every core a job.
    problem_count = sum(map(len, problems_by_setting.values()))
    jobs_per_trial = math.ceil((os.cpu_count() or 1) / problem_count)
    optimal_runs: dict[tuple[int, int], Batch] = {}
    members = [member for members in problems_by_setting.values() for member in members]
    # A constraint without a tag is one that no file can name, as it holds a user's function.
    oracles = [one.constraint for one in map(checked_problem, members) if not one.constraint.tag]
    code = UserCode(*(entry.policy for entry in entries), *oracles)
    with watching_compilation(progress):
        trials = [
            Trial(member, entry, conditions, seed + index, jobs_per_trial, optimal_runs)
            for entry, setting in combinations
            for index, member in enumerate(problems_by_setting[setting])
        ]
        if len({trial.learner.axis for trial in trials}) > 1:
            raise InputError(
                "'budgeted' is measured over the budget spent, and the others over rounds; run it apart"
            )
        _check_one_default_policy(trials, entries)
        results = iter(_run_trials(trials, jobs, cluster, progress, code))

    by_label: dict[str, Simulation] = {}
    for entry, setting in combinations:
        simulation = combine_instances(list(islice(results, len(problems_by_setting[setting]))))
        if isinstance(problem, Problem):
            simulation = replace(
                simulation, notes=(*simulation.notes, *unused_horizon_notes(problem, horizon))
            )
        label = _unique_label(simulation.policy, entry, setting, len(entries) == 1, by_label)
        by_label[label] = simulation
    if len(by_label) > 1 or is_collection_of_policies(policy):
        return Simulations(by_label)
    (only_simulation,) = by_label.values()
    return only_simulation
