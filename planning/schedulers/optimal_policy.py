"""The optimal online policy under random delays, to be run one round at a time."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.exact.states.certificate import state_graph_certificate
from planning.exact.states.decisions import Decisions, optimal_decisions
from planning.model.instance import Instance
from planning.model.problems import instance_of
from planning.model.rules.history import NEVER
from planning.model.solver_protocol import Outcome, Task
from planning.relaxation.solve import relaxation_bound
from planning.schedulers.index_policy import positions_of, simulated
from planning.schedulers.priced import priced_table


class OptimalPolicy:
    """Follows a table of decisions. It remembers its own plays, so call `step` once in every round."""

    def __init__(self, instance: Instance, horizon: int | None, decisions: Decisions) -> None:
        self._instance, self._horizon, self._decisions = instance, horizon, decisions
        self.reset()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Format 1 holds a problem."""
        vars(self).update(state, _instance=state.get("_instance") or instance_of(state["_problem"]))

    def reset(self) -> None:
        """Go back to round 1, with every arm free."""
        self._round = 0
        self._last = np.full(self._instance.size, -NEVER)

    def step(self, available: Iterable[str]) -> list[str]:
        """The arms to play now, given those that are free."""
        if self._round == self._horizon:
            raise InputError(f"all {self._horizon} rounds have been played; call reset() to start again")
        table, names = self._decisions, self._instance.names
        ages = np.where(
            np.isin(table.arms, positions_of(self._instance, available)),
            0,
            self._round - self._last[table.arms],
        )
        for arm in table.arms[ages >= table.choices.shape[1:]]:
            raise InputError(
                f"arm {names[arm]!r} must be free by round {self._round + 1}; list it as available"
            )
        chosen = table.sets[table.choices[(self._round if self._horizon else 0, *ages)]]
        self._last[list(chosen)] = self._round
        self._round += 1
        return [names[arm] for arm in chosen]


def optimal_policy(task: Task, work: float = math.inf) -> Outcome | None:
    """The policy with its exact value, or None if it is out of reach."""
    found = optimal_decisions(task, work)
    if found is None:
        return None
    policy = OptimalPolicy(task.instance, task.horizon, replace(found, values=None))
    bound = relaxation_bound(task).lowered(found.bound, "exact", state_graph_certificate(task, found.bound))
    return Outcome(policy=policy, value=found.value, bound=bound, method="exact")


def best_index_policy(task: Task) -> Outcome:
    """The best of greedy, the priced policy and a blend, valued afresh so that choosing adds no bias."""
    plain, priced_index = task.instance.pay[:, 0], priced_table(task)[:, 0]
    options = [("greedy", plain), ("priced", priced_index), ("priced", (plain + priced_index) / 2)]
    values = [simulated(task, index, trial=1).value or 0.0 for _, index in options]
    name, index = options[int(np.argmax(values))]
    return replace(simulated(task, index), method=name)
