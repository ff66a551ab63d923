"""The certificate of a bound from the states of all the arms that matter: they make one group."""

from typing import Any

import numpy as np

from planning.model.method import Task
from planning.states.sizing import useful_arms
from planning.states.values import of_arms
from relaxations.arrays import Floats


def whole_group(task: Task, bound: float, pruning: Floats | None = None) -> dict[str, Any]:
    """`pruning` holds the prices of a pruned search, by arm and round.

    Every slot pays the reward of the best arm that was left out. That shows, without any rule of
    dominance, that those arms add nothing.
    """
    problem, arms = task.problem, useful_arms(task.problem)
    price = float(np.delete(problem.solo_values(), arms).max(initial=0))
    group: dict[str, Any] = {"arms": arms.tolist(), "fractions": [1] * len(arms)}
    if problem.function:
        group["parts"] = "all"
    if pruning is not None:
        rent = price * (problem.k or 0) * (task.horizon or 1)
        group["pruned"] = {"prices": (of_arms(pruning, arms) - price).tolist(), "bound": bound - rent}
    prices = (
        {"type": "slot_price", "price": price}
        if problem.k
        else {"type": "arm_prices", "prices": [0] * problem.size}
    )
    return {**prices, "bound": bound, "groups": [group]}
