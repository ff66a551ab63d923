"""Runs a user's own policy in the simulator, in Python, through its `choose` and `observe`.

The user gives either a policy object, which is copied for each run, or a *factory*: a class or a function
that builds one. A factory takes (problem, horizon, seed), or a leading part of those.

A *planning policy* is one that `plan` takes: a function of the state, or an object with `step` and `reset`.
It observes no rewards and so cannot learn. It is given the problem with its true means instead.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.bandits.environments.driving import play_arms
from planning.bandits.environments.world import World, record_marks_in_python
from planning.bandits.learners.learner import Learner
from planning.methods.user_policies import UserPolicy, is_rule, is_stepper
from planning.model.problems import Problem
from planning.model.solver_protocol import Method
from planning.runtime.reseeding import reseeded
from planning.runtime.user_code import Signature


def is_policy(candidate: Any) -> bool:
    """Whether this is a policy object. A class is not, even if it has the two methods."""
    return hasattr(candidate, "choose") and hasattr(candidate, "observe") and not isinstance(candidate, type)


def is_planning_policy(candidate: Any) -> bool:
    """Whether this is a planning policy, or a method that `custom_method` has made from one."""
    if isinstance(candidate, Method):
        return isinstance(candidate.run, UserPolicy)
    return not hasattr(candidate, "observe") and (is_rule(candidate) or is_stepper(candidate))


def run_planning_policy(
    policy: UserPolicy, truth: Problem, horizon: int, world: World, seeds: Sequence[int]
) -> None:
    """Let a planning policy play each of the world's runs, with one seed for each."""
    for run, seed in enumerate(seeds):
        with reseeded(policy.function, seed + 1):
            live = policy.live(truth, horizon, seed)
            live.reset()
            next_mark = 0
            for t in range(horizon):
                play = live.play(np.flatnonzero(world.free_from[:, run] <= t).tolist())
                play_arms(truth, world, run, t, np.array(play, np.int64))
                next_mark = record_marks_in_python(world, run, next_mark, t + 1)
            live.reset()


def _policy_for_run(policy_or_factory: Any, learner: Learner, seed: int) -> Any:
    """A new policy object for one run: a copy of the user's, or one built for the learner's problem."""
    if is_policy(policy_or_factory):
        try:
            return copy.deepcopy(policy_or_factory)
        except TypeError as error:
            advice = "pass a function of (problem, horizon, seed) that builds it"
            raise InputError(f"the policy cannot be copied for each run ({error}); {advice}") from None
    policy = Signature(policy_or_factory).call(learner.problem, learner.horizon, seed)
    if not is_policy(policy):
        raise InputError(
            f"the policy's function gave {policy!r}; return an object with choose() and observe()"
        )
    return policy


def run_external(policy_or_factory: Any, learner: Learner, world: World, seeds: Sequence[int]) -> None:
    """Let a user's policy play each of the world's runs, with one seed for each.

    `learner` is the built-in learner whose place the policy takes. It supplies the problem, the horizon and
    the loop that calls the policy.
    """
    factory = None if is_policy(policy_or_factory) else policy_or_factory
    factory_takes_seed = factory is not None and Signature(factory).seeded

    def restart_if_learner(part: Any, seed: int) -> None:
        """Give the run's seed to a built-in learner inside the policy, unless the factory could do so."""
        if isinstance(part, Learner) and not factory_takes_seed:
            part.restart(learner.problem, seed)

    for run, seed in enumerate(seeds):
        # `reseeded` seeds the global random generators, and those that its first argument holds. Building
        # the policy and playing it get different seeds, so that they do not draw the same numbers.
        with reseeded(factory, seed):
            policy = _policy_for_run(policy_or_factory, learner, seed)
            with reseeded(policy, seed + 1, restart_if_learner):
                learner.play_live(policy, learner.problem, world, run, seed)
