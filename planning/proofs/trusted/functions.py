"""A set function as a sum of *parts*: a coverage's items, a facility location's clients, or one budget.

Each part is simple enough to bound by a linear function of the arms played. A certificate picks that
function by its constant term, the *level*. Amounts are integers that are rounded up (see `numbers.py`).
"""

from collections.abc import Sequence
from typing import NamedTuple

from planning.model.functions import BudgetAdditive, Coverage, FacilityLocation, SetFunction
from planning.model.inputs.fields import label
from planning.proofs.trusted.numbers import Grid, ceil_div


class FunctionPart(NamedTuple):
    """A set is worth the best of its arms' `scores`; or, if there is a `budget`, their sum up to that.

    Either way the part is monotone and submodular, so an arm adds at most its own score to any set.
    """

    name: str
    scores: dict[int, int]
    budget: int | None = None

    def value(self, arms: Sequence[int]) -> int:
        scores = [self.scores.get(arm, 0) for arm in arms]
        return max(scores, default=0) if self.budget is None else min(sum(scores), self.budget)

    def slopes(self, level: int) -> dict[int, int]:
        """A slope by arm, such that no set is worth more than `level` plus the sum of its arms' slopes."""
        if self.budget is None:
            return {arm: score - level for arm, score in self.scores.items() if score > level}
        # The slope is score × (1 − level / budget). Under a budget of 0, all scores are 0.
        budget_left = max(0, self.budget - level)
        return {arm: ceil_div(score * budget_left, self.budget or 1) for arm, score in self.scores.items()}


def parts_of(function: SetFunction | None, grid: Grid) -> list[FunctionPart] | None:
    """The function's parts, or None unless its class is exactly one of the three that have them."""
    if type(function) is Coverage:
        arms_covering: dict[object, list[int]] = {}
        for arm, items in enumerate(function.covers):
            for item in items:
                arms_covering.setdefault(item, []).append(arm)
        weights = grid.round_up([function.weights.get(item, 1.0) for item in arms_covering])
        return [
            FunctionPart(str(label(item)), dict.fromkeys(arms, weight))
            for (item, arms), weight in zip(arms_covering.items(), weights, strict=True)
        ]
    if type(function) is FacilityLocation:
        return [
            FunctionPart(str(client), {arm: score for arm, score in enumerate(scores) if score})
            for client, scores in enumerate(grid.round_up(function.scores.T))
        ]
    if type(function) is BudgetAdditive:
        budget, *values = grid.round_up([function.budget, *function.values])
        return [FunctionPart("budget", {arm: min(value, budget) for arm, value in enumerate(values)}, budget)]
    return None
