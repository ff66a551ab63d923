"""Policies for random delays, which the user runs one round at a time.

`optimal_policy` wraps the table of optimal decisions that value iteration finds. In that table, an arm's
*state* is 0 if the arm is free, that is, not blocked, and otherwise the number of rounds since its last play.
Where the states are too many, `best_index_policy` chooses among a few fixed weightings of the arms.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from banditplan_base.arrays import Ints
from banditplan_base.errors import InputError
from planning.exact.states.certificate import state_graph_certificate
from planning.exact.states.decisions import Decisions, optimal_decisions
from planning.model.instance import Instance
from planning.model.problems import Problem, instance_of
from planning.model.rules.history import NEVER
from planning.model.solver_protocol import Outcome, Task
from planning.relaxation.solve import relaxation_bound
from planning.schedulers.index_policy import exact_index_policy, positions_of, simulate_index_policy
from planning.schedulers.markov.process import State
from planning.schedulers.priced import priced_table


class OptimalPolicy:
    """Follows a table of decisions. It remembers its own plays, so call `step` once in every round."""

    def __init__(self, instance: Instance, horizon: int | None, decisions: Decisions) -> None:
        self._instance = instance
        self._horizon = horizon
        self._decisions = decisions
        self.reset()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Load a pickle. One in the first file format holds a problem in place of the instance."""
        vars(self).update(state, _instance=state.get("_instance") or instance_of(state["_problem"]))

    def reset(self) -> None:
        """Go back to round 1, with every arm free."""
        #: The number of rounds played so far.
        self._round = 0
        #: For each arm, the time of its last play, counted from 0.
        self._last = np.full(self._instance.size, -NEVER)

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play now, given those that are free."""
        if self._round == self._horizon:
            raise InputError(
                f"all {self._horizon} rounds have been played; call reset() to start again, "
                "or plan a policy for a longer horizon"
            )
        chosen = self._choose(available, self._round - self._last, self._round)
        self._last[list(chosen)] = self._round
        self._round += 1
        return [self._instance.names[arm] for arm in chosen]

    def _choose(self, available: Iterable[str], ages: Ints, rounds_played: int) -> Sequence[int]:
        """The positions of the arms to play, given those that are free and each arm's age."""
        decisions = self._decisions
        names = self._instance.names
        # `decisions.choices` has an axis for the round, and then one for the state of each of these arms.
        arms = decisions.arms
        is_free = np.isin(arms, positions_of(self._instance, available))
        states = np.where(is_free, 0, ages[arms])
        blocked_too_long = arms[states >= decisions.choices.shape[1:]]
        if len(blocked_too_long):
            name = names[blocked_too_long[0]]
            raise InputError(f"arm {name!r} must be free by round {rounds_played + 1}; list it as available")
        round_index = rounds_played if self._horizon else 0  # In the long run, one table serves every round.
        chosen: Sequence[int] = decisions.sets[decisions.choices[(round_index, *states)]]
        return chosen

    def as_rule(self, problem: Problem, state: State) -> list[str]:
        """The arms to play in a state, whose arms are in the order of the user's problem."""
        names = self._instance.names
        user_positions = [instance_of(problem).positions[name] for name in names]
        available = [name for name, arm in zip(names, user_positions, strict=True) if arm in state.free]
        chosen = self._choose(available, np.array(state.ages)[user_positions], (state.round or 1) - 1)
        return [names[arm] for arm in chosen]


def optimal_policy(task: Task, work: float = math.inf) -> Outcome | None:
    """The optimal policy with its exact value, or None if it needs too much memory or over `work` units."""
    decisions = optimal_decisions(task, work)
    if decisions is None:
        return None
    # The policy does not need the states' values, which serve only to prove the bound.
    policy = OptimalPolicy(task.instance, task.horizon, replace(decisions, values=None))
    # Keep the relaxation's prices, but use the bound from value iteration if that is lower.
    bound = relaxation_bound(task).lowered(
        decisions.bound, "exact", state_graph_certificate(task, decisions.bound)
    )
    return Outcome(policy=policy, value=decisions.value, bound=bound, method="exact")


def best_index_policy(task: Task) -> Outcome:
    """The best of the greedy index, the priced index and their mean.

    If they have to be simulated, the winner is simulated again with other random numbers, so that choosing it
    does not bias its value.
    """
    greedy_index = task.instance.pay[:, 0]
    priced_index = priced_table(task)[:, 0]
    mean_index = (greedy_index + priced_index) / 2
    # The names are those of the methods to report. The mean has no method of its own.
    options = [("greedy", greedy_index), ("priced", priced_index), ("priced", mean_index)]
    exact_outcomes = []
    for name, index in options:
        outcome = exact_index_policy(task, index)
        if outcome is None:
            break
        exact_outcomes.append(replace(outcome, method=name))
    else:
        return max(exact_outcomes, key=lambda outcome: outcome.value or 0.0)
    values = [simulate_index_policy(task, index, trial=1).value or 0.0 for _, index in options]
    winner = int(np.argmax(values))
    if winner < len(exact_outcomes):
        return exact_outcomes[winner]
    name, index = options[winner]
    return replace(simulate_index_policy(task, index), method=name)
