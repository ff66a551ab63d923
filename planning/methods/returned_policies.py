"""Values the policy in a `Result` that a user's scheduler returned, whatever value that result states.

Any policy can be simulated through its `step`. One that this toolkit made is a function of the state, so it
is valued as a user's rule is: exactly, where its Markov chain is small enough.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from banditplan_base.errors import InputError
from planning.methods.request import OrderedPolicy, Request
from planning.methods.user_policies import UserPolicy, is_stepper, rule_of_live_policy
from planning.model.problems import Problem
from planning.model.result import Policy
from planning.model.solver_protocol import Outcome
from planning.schedulers.index_policy import IndexPolicy
from planning.schedulers.markov.live import LivePolicy
from planning.schedulers.markov.process import State
from planning.schedulers.optimal_policy import OptimalPolicy


def _is_plain(policy: Any, kind: type) -> bool:
    """Whether the policy steps as this class does. A subclass or an attribute could make it do otherwise."""
    return type(policy) is kind and "step" not in vars(policy)


def _equivalent_rule(policy: Any) -> Callable[..., Any] | None:
    """A function of (problem, state) that plays as the policy does, if one is known."""
    if _is_plain(policy, LivePolicy):
        return rule_of_live_policy(policy)
    if not _is_plain(policy, OrderedPolicy):
        return None
    if _is_plain(policy.inner, OptimalPolicy):
        return partial(OptimalPolicy.as_rule, policy.inner)
    if not _is_plain(policy.inner, IndexPolicy):
        return None

    def index_rule(problem: Problem, state: State) -> Any:
        return policy.step([problem.names[arm] for arm in state.free])  # An index policy has no memory.

    return index_rule


def returned_policy_outcome(task: Request, policy: Policy) -> Outcome:
    """What the policy is found to earn on the task."""
    if not is_stepper(policy):
        raise InputError(f"the result's policy is {policy!r}; give an object with step() and reset()")
    player = UserPolicy(_equivalent_rule(policy) or policy)
    player.name = "the policy that the scheduler returned"
    outcome = player(task)
    if outcome.standard_error is None:  # Its notes are about a rule that the user may never have seen.
        outcome = replace(outcome, notes=())
    return outcome
