"""Submodular welfare with identical agents, as a welfare problem. The construction is this project's own.

Each item is an arm and each round is an agent. Every delay equals the number of agents, so within a *block*
of that many rounds each item goes to at most one agent, and the block earns the allocation's welfare.
"""

import math
from collections.abc import Iterable
from typing import Any, Self, TypeAlias, cast

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.functions import SetFunction
from planning.model.inputs.fields import check_arms
from planning.model.limits import MAX_HORIZON
from planning.model.problems import Problem, Welfare
from planning.model.schedule import Schedule
from reductions.hardness.base import Reduction

#: Each agent's items, by position.
Bundles: TypeAlias = list[list[int]]


class SubmodularWelfare(Reduction[Bundles]):
    """Submodular welfare: share items among agents who all value a bundle by the same function.

    Each item is an arm, and each round is an agent. Every delay, and the horizon, is the number of agents.
    The threshold is the welfare if nothing were lost to sharing: the sum of the single items' values, or the
    value of all items for each agent, if that is less. The construction is this project's own.

    A solution lists each agent's items by position, from 0. Its score is the sum of the bundles' values.

    Parameters
    ----------
    function : set function
        The value of a bundle, such as a :class:`planning.Coverage`.
    agents : int
        The number of agents.
    names : list of str, optional
        The items' names.

    Examples
    --------
    >>> import planning, reductions
    >>> value = planning.BudgetAdditive([3, 2, 1], budget=3)
    >>> sorted(reductions.SubmodularWelfare(value, agents=2).solve().solution)
    [[0], [1, 2]]
    """

    name = "welfare"

    def __init__(self, function: SetFunction, agents: int, names: Iterable[str] | None = None) -> None:
        self.horizon: int = whole_number(agents, "the number of agents", most=MAX_HORIZON)
        item_count = getattr(function, "size", 0)  # If this is no set function, `Welfare` says so.
        problem = Welfare(function, [self.horizon] * item_count, names=names)
        self._function = problem.function
        self.source = {"agents": self.horizon}
        all_items_for_each_agent = self.horizon * function.value(range(problem.size))
        each_item_alone = float(problem.solo_values().sum())
        self.threshold = min(all_items_for_each_agent, each_item_alone)
        self.question = f"can {self.horizon} agents reach a welfare of {self.threshold:g}?"
        self._set_problem(problem)

    @classmethod
    def rebuild(cls, source: dict[str, Any], problem: Problem) -> Self:
        return cls(cast(Welfare, problem).function, source["agents"], problem.names)

    def score(self, solution: Bundles) -> float:
        items = [item for bundle in solution for item in bundle]
        check_arms(items, self.problem.names, "a bundle")
        if len(solution) > self.horizon or len(set(items)) < len(items):
            raise InputError(f"that is no allocation; give at most {self.horizon} bundles that share no item")
        return math.fsum(map(self._function.value, solution))

    def to_schedule(self, solution: Bundles) -> list[list[str]]:
        self.score(solution)  # This raises an error unless the solution is valid.
        return self._padded_schedule(solution)

    def _read_solution(self, schedule: Schedule) -> Bundles:
        """The bundles of the best block. The first agent also gets any items left over, which cannot hurt."""
        other_bundles = [list(items) for items in self._best_block(schedule)[1:]]
        first_bundle = sorted(set(range(self.problem.size)).difference(*other_bundles))
        bundles = [first_bundle, *other_bundles]
        while len(bundles) < self.horizon:
            bundles.append([])
        return bundles

    def describe(self, solution: Bundles) -> dict[str, Any]:
        names = self.problem.names
        bundles = {f"agent {j}": [names[item] for item in bundle] for j, bundle in enumerate(solution, 1)}
        return {"welfare": self.score(solution), "bundles": bundles}
