"""A set function as a sum of parts: a coverage's items, a facility location's clients, or one budget."""

from collections.abc import Sequence
from typing import NamedTuple

from planning.model.functions import BudgetAdditive, Coverage, FacilityLocation, SetFunction
from planning.model.inputs.fields import label
from planning.proofs.trusted.numbers import Grid, divided


class Summand(NamedTuple):
    """It is worth the best of its arms' `scores`; or, with a `budget`, their sum up to that.

    Either way it is monotone and submodular, so an arm adds at most its own score to any set.
    """

    name: str
    scores: dict[int, int]
    budget: int | None = None

    def value(self, arms: Sequence[int]) -> int:
        scores = [self.scores.get(arm, 0) for arm in arms]
        return max(scores, default=0) if self.budget is None else min(sum(scores), self.budget)

    def slopes(self, level: int) -> dict[int, int]:
        """No set is worth more than `level` plus its arms' slopes."""
        if self.budget is None:
            return {arm: score - level for arm, score in self.scores.items() if score > level}
        above = max(0, self.budget - level)
        return {arm: divided(score * above, self.budget or 1) for arm, score in self.scores.items()}


def parts_of(function: SetFunction | None, grid: Grid) -> list[Summand] | None:
    """None if the function is not built in."""
    if type(function) is Coverage:
        holders: dict[object, list[int]] = {}
        for arm, items in enumerate(function.covers):
            for item in items:
                holders.setdefault(item, []).append(arm)
        weights = grid.up([function.weights.get(item, 1.0) for item in holders])
        named = zip(holders.items(), weights, strict=True)
        return [Summand(str(label(item)), dict.fromkeys(arms, weight)) for (item, arms), weight in named]
    if type(function) is FacilityLocation:
        columns = enumerate(grid.up(function.scores.T))
        return [
            Summand(str(client), {arm: s for arm, s in enumerate(scores) if s}) for client, scores in columns
        ]
    if type(function) is BudgetAdditive:
        budget, *values = grid.up([function.budget, *function.values])
        return [Summand("budget", {arm: min(value, budget) for arm, value in enumerate(values)}, budget)]
    return None
