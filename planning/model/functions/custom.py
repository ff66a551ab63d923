"""Set functions that are evaluated in Python: a user's function, and the weighted rank of a matroid."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Self

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.constraints import AtMost, Constraint
from planning.model.functions.base import SetFunction
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import Keys, column
from planning.model.inputs.exact_numbers import Amount, exact_among
from planning.model.inputs.fields import amount, number
from planning.model.limits import MAX_REWARD
from planning.model.part import with_fractions
from planning.model.rows import Rows
from planning.runtime.native import HandleContext, python_function


class _InPython(SetFunction):
    """A set function whose marginals call back into `value`. Its state is a flag for each arm."""

    # Estimated nanoseconds for one marginal.
    cost = 10_000
    # Its `rows` are too many, or bound it too weakly, to use in an LP.
    compact = False

    def marginals(self) -> HandleContext:
        return python_function(lambda arms: self.value(sorted(arms)), self.size)

    @property
    def state_size(self) -> int:
        return self.size


class CustomFunction(_InPython):
    """A set function given by a Python function.

    Bounds and guarantees rely on its being monotone and submodular; `check_submodular` looks for a
    counterexample. It runs in Python, so searches get less done, and the problem cannot be saved.

    Parameters
    ----------
    function : callable
        From a frozenset of arm positions to a number of at least 0. The empty set must give 0.
    size : int
        The number of arms.

    Examples
    --------
    >>> import planning
    >>> root = planning.CustomFunction(lambda arms: len(arms) ** 0.5, size=4)
    >>> planning.evaluate(planning.Welfare(root, delays=2), [[0, 1, 2, 3], []])
    2.0
    """

    function: Callable[[frozenset[int]], float]

    def __init__(self, function: Callable[[frozenset[int]], float], size: int) -> None:
        if not callable(function):
            raise InputError(f"the function is {function!r}; give a function of a set of arm positions")
        self._set(function=function, size=whole_number(size, "the number of arms"))
        empty = self.value(())
        if empty != 0:
            raise InputError(f"the function gives {empty} for the empty set; subtract that from it")

    def value(self, arms: Sequence[int]) -> float:
        value = self.function(frozenset(arms))
        if type(value) is float and 0 <= value <= MAX_REWARD:
            return value
        return number(value, f"the function's value on {sorted(arms)}", least=0)


class WeightedRank(_InPython):
    r"""The set function that gives the weight of the heaviest independent subset, in a matroid.

    .. math:: f(A) = \max_{S \subseteq A,\ S \in \mathcal{I}} \sum_{i \in S} w_i

    It runs in Python, so searches get less done, and the problem cannot be saved.

    Parameters
    ----------
    matroid : constraint
        An `AtMost`, `Partition`, `Graphic`, `Linear` or `IndependenceOracle`.
    weights : number for each arm
        The weights :math:`w_i`, each at least 0.

    Examples
    --------
    >>> import planning
    >>> best_two = planning.WeightedRank(planning.AtMost(2), weights=[1, 2, 3])
    >>> best_two([0, 1, 2])
    5.0
    """

    cost = 50_000
    matroid: Constraint
    weights: Floats

    def __init__(self, matroid: Constraint, weights: Iterable[Amount]) -> None:
        if not getattr(matroid, "matroid", False):
            raise InputError("a weighted rank is submodular only for a matroid; give one, such as Graphic")
        given = column(weights, "weights", ("weight", "reward"))
        alignment = ArmAlignment(len(given.values), None, [given.keys, matroid._keys])
        ordered = alignment.take(given)
        values = [amount(weight, f"the weight of arm {arm}", least=0) for arm, weight in enumerate(ordered)]
        # `_exact` keeps the weights that are fractions such as 1/3, and `with_fractions` puts them back.
        self._set(weights=np.array(values), _exact=exact_among(values), size=len(values))
        self._set(matroid=matroid._aligned_to(alignment) if alignment.names else matroid)
        self._set(_keys=Keys(alignment.names, naming=True) if alignment.names else given.keys)

    def _aligned_to(self, arms: ArmAlignment) -> Self:
        if self._keys:
            return super()._aligned_to(arms)
        # The weights go by position, but the matroid may still refer to the problem's arms by name.
        return type(self)(self.matroid._aligned_to(arms), with_fractions(self, self.weights))

    def _reordered(self, order: list[int]) -> Self:
        if not self.matroid.tag:  # Only the constraints that a file can name have a tag.
            raise InputError(
                "a matroid of your own knows arms by position; list them in one order throughout"
            )
        return type(self)(self.matroid._reordered(order), with_fractions(self, self.weights)[order])

    def validate(self, names: Sequence[str]) -> None:
        self.matroid.validate(names)

    def value(self, arms: Sequence[int]) -> float:
        return math.fsum(self.weights[self.matroid._best_set(self.weights, arms)].tolist())

    def rows(self) -> Rows:
        # Each arm has a variable that earns its weight. These pick an independent subset of the played arms.
        rows = Rows(self.size)
        counted = [rows.variable(integer=True, gain=weight) for weight in self.weights.tolist()]
        for arm, variable in enumerate(counted):
            rows.add({variable: 1.0, arm: -1.0}, 0)
        rows.include(self.matroid.rows(self.size), counted)
        return rows

    def multilinear(self, point: Floats) -> float | None:
        if not isinstance(self.matroid, AtMost):
            return None
        # An arm counts if it is present and fewer than k heavier arms are. For j < k, `heavier_counts[j]` is
        # the probability that exactly j of the heavier arms are present.
        total = 0.0
        heavier_counts = np.zeros(min(self.matroid.k, self.size))
        heavier_counts[0] = 1
        for arm in np.argsort(-self.weights):
            total += self.weights[arm] * point[arm] * heavier_counts.sum()
            heavier_counts = (
                heavier_counts * (1 - point[arm]) + np.append(0, heavier_counts[:-1]) * point[arm]
            )
        return float(total)
