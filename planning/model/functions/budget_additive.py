"""The budget-additive set function: the sum of the arms' values, capped at a budget."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from banditplan_base.arrays import Floats, totals_by
from planning.model.functions.base import SetFunction
from planning.model.functions.parts import Parts
from planning.model.inputs.containers import column
from planning.model.inputs.exact_numbers import Amount, exact_float
from planning.model.inputs.fields import amount
from planning.model.part import PerArmPart
from planning.model.rows import Rows
from planning.runtime.native import REMOVE, HandleContext, Pointer, compiled_function

#: The most distinct sums that `multilinear` tracks before it gives up.
_MOST_SUMS = 200_000


def _step(_: Pointer, floats: Pointer, total: Pointer, arm: int, change: int) -> float:
    """Return the arm's marginal value, and apply `change`, by the protocol of `planning.runtime.native`.

    `floats` holds the budget, then each arm's value. The state `total[0]` is the sum of the set's values.
    `change` is 1 to add the arm, −1 to remove it, and 0 to leave the set as it is.
    """
    budget, value = floats[0], floats[1 + arm]
    total_without_arm = total[0] - value if change == REMOVE else total[0]
    total[0] += change * value
    return float(max(0.0, min(value, budget - total_without_arm)))


class BudgetAdditive(PerArmPart, SetFunction):
    r"""The set function that sums the arms' values, up to a budget.

    .. math:: f(A) = \min\Bigl(B, \sum_{i \in A} v_i\Bigr)

    Parameters
    ----------
    values : number for each arm
        The values :math:`v_i`, each at least 0.
    budget : number
        The budget :math:`B` of one round, at least 0.

    Examples
    --------
    >>> import planning
    >>> sales = planning.BudgetAdditive([3, 4], budget=5)
    >>> sales([0]), sales([0, 1])
    (3.0, 5.0)
    """

    tag = "budget_additive"
    fields: ClassVar[Mapping[str, Any]] = {"values": dict[str, Fraction], "budget": Fraction}
    cost = 5
    state_size = 1
    values: tuple[float, ...]
    budget: float

    def __init__(self, values: Iterable[Amount], budget: Amount) -> None:
        given = column(values, "values", ("value",))
        listed = tuple(map(exact_float, given.values))
        self._set(
            _keys=given.keys, values=listed, budget=amount(budget, "the budget", least=0), size=len(listed)
        )

    def validate(self, names: Sequence[str]) -> None:
        for name, value in zip(names, self.values, strict=True):
            amount(value, f"the value of arm {name!r}", least=0)

    @cached_property
    def _capped(self) -> Floats:
        """Each arm's value, capped at the budget."""
        return np.minimum(np.array(self.values, np.float64), self.budget)

    def value(self, arms: Sequence[int]) -> float:
        return min(float(self.budget), math.fsum(self.values[arm] for arm in arms))

    def marginals(self) -> HandleContext:
        return compiled_function(_step, (), [self.budget, *self._capped])

    def rows(self) -> Rows:
        rows = Rows(self.size)
        # One variable earns the value. It is at most the budget, and at most the played arms' sum. To scale
        # the row well, the budget is cut to twice the sum of all values, which no set reaches either. The
        # variable's unit is a power of two, so that dividing by it rounds nothing.
        most = min(self.budget, 2 * float(self._capped.sum()))
        unit = 2.0 ** math.frexp(most)[1]
        spent = rows.variable(most / unit, gain=unit)
        rows.add({spent: 1.0} | {arm: -value / unit for arm, value in enumerate(self._capped.tolist())}, 0)
        return rows

    def multilinear(self, point: Floats) -> float | None:
        # Build the distribution of the capped sum one arm at a time, and return its mean.
        sums: Floats = np.zeros(1)
        chances: Floats = np.ones(1)
        for value, chance in zip(self._capped, point, strict=True):
            sums, groups = np.unique(
                np.append(sums, np.minimum(sums + value, self.budget)), return_inverse=True
            )
            chances = totals_by(groups, np.append(chances * (1 - chance), chances * chance))
            if len(sums) > _MOST_SUMS:
                return None
        return float(sums @ chances)

    def parts(self) -> Parts:
        return Parts(["budget"], self._capped[:, None], float(self.budget))

    def levels(self, duals: Floats) -> dict[str, Any]:
        # The level is the constant term of the linear upper bound that the dual of the one row gives. It is 0
        # if `rows` cut the budget because no set reaches it.
        (spent,) = self.rows().extras
        is_true_budget = spent.upper * spent.gain == float(self.budget)
        budget = float(self.budget) if is_true_budget else 0.0
        return {"budget": (budget * np.maximum(1 - duals[0] / spent.gain, 0)).tolist()}
