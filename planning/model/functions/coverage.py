"""The coverage set function: each arm covers some items, and a set earns the weight of all that it covers."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.model.functions.base import SetFunction
from planning.model.functions.parts import Parts
from planning.model.inputs.containers import column, member_lists
from planning.model.inputs.exact_numbers import Amount
from planning.model.inputs.fields import Label, amount, json_number, label, per_arm
from planning.model.rows import Rows
from planning.runtime.native import REMOVE, HandleContext, Pointer, compiled_function


def _step(ints: Pointer, weights: Pointer, counts: Pointer, arm: int, change: int) -> float:
    """Return the arm's marginal value, and apply `change`, by the protocol of `planning.runtime.native`.

    The arm's items are `ints[ints[arm] : ints[arm + 1]]`. The state `counts` holds how many of the set's arms
    cover each item. `change` is 1 to add the arm, −1 to remove it, and 0 to leave the set as it is.
    """
    count_without_others = 1.0 if change == REMOVE else 0.0
    total = 0.0
    for index in range(ints[arm], ints[arm + 1]):
        item = ints[index]
        # The item counts if no other arm covers it. The product avoids a branch in this hot loop.
        total += weights[item] * (counts[item] == count_without_others)
        counts[item] += change
    return total


def _weights_by_item(weights: Any, items: set[Hashable], headers: list[Any] | None) -> dict[Any, Any]:
    """A user's weights as {item: weight}. `headers` are the items, if the covers were given as a frame.

    Weights go by their labels if they have any that fit, and else by position among the items' columns.
    """
    if weights is None or isinstance(weights, Mapping):
        keyed = dict(weights or {})
    else:
        given = column(weights, "weights", ("weight",))
        if given.keys and (given.keys.naming or not headers or set(headers) <= set(given.keys.labels)):
            keyed = dict(zip(given.keys.labels, given.values, strict=False))
        else:
            keyed = dict(zip(headers or range(len(given.values)), given.values, strict=False))
            if missing := items - keyed.keys():
                item = next(iter(missing))
                raise InputError(f"the list of weights has none for {item!r}; give them as {{item: weight}}")
    # A file's keys are text, so "7" weighs the item 7 unless an item is itself called "7".
    numbered = {str(item): item for item in items if str(item) not in items}
    return {numbered.get(key, key): weight for key, weight in keyed.items()}


class Coverage(SetFunction):
    r"""The set function that sums the weights of the items covered.

    .. math:: f(A) = \sum_{u \in \bigcup_{i \in A} C_i} w_u

    Parameters
    ----------
    covers : list of items for each arm, or matrix
        The items :math:`C_i`; or a matrix as for `Subsets`, with a row per arm and a column per item.
    weights : dict or list, optional
        The weights :math:`w_u \ge 0`, by item or in the order of the columns. An item weighs 1 by default.

    Examples
    --------
    >>> import planning
    >>> reach = planning.Coverage({"radio": ["young", "old"], "web": ["young"]}, weights={"old": 3})
    >>> reach(["web"]), reach(["radio", "web"])
    (1.0, 4.0)
    """

    tag = "coverage"
    fields: ClassVar[Mapping[str, Any]] = {
        "covers": dict[str, list[Label]],
        "weights": (dict[str, Fraction], {}),
    }
    covers: tuple[tuple[Hashable, ...], ...]
    #: The weights that the user gave, by item.
    _given: dict[Hashable, float]
    #: Each arm's items, numbered from 0 in order of first appearance.
    _items: list[list[int]]
    #: Each item's weight, by that number.
    _weights: Floats

    def __init__(
        self, covers: Iterable[Iterable[Hashable]], weights: Mapping[Any, Amount] | None = None
    ) -> None:
        sets = member_lists(covers, "covers")
        listed = tuple(tuple(dict.fromkeys(items)) for items in sets.values)
        by_item = _weights_by_item(weights, {item for cover in listed for item in cover}, sets.headers)
        given = {item: amount(w, f"the weight of item {item!r}", 0) for item, w in by_item.items()}
        self._set(_keys=sets.keys)
        numbers: dict[Hashable, int] = {}
        items = [[numbers.setdefault(item, len(numbers)) for item in cover] for cover in listed]
        mean_items_per_arm = sum(map(len, items)) / (len(items) or 1)
        self._set(covers=listed, size=len(listed), cost=5 + mean_items_per_arm)
        self._set(_given=given, _items=items, _weights=np.array([given.get(item, 1.0) for item in numbers]))

    @property
    def weights(self) -> Mapping[Hashable, float]:
        """The weights that were given, by item."""
        return MappingProxyType(self._given)

    def _public(self) -> dict[str, Any]:
        return {"covers": self.covers, "weights": self._given}

    def value(self, arms: Sequence[int]) -> float:
        return math.fsum(self._weights[list({item for arm in arms for item in self._items[arm]})].tolist())

    def marginals(self) -> HandleContext:
        # The size + 1 starts come first in the array, and the lists of items follow them.
        starts = np.cumsum([self.size + 1, *map(len, self._items)])
        items = [item for cover in self._items for item in cover]
        return compiled_function(_step, [*starts, *items], self._weights)

    @property
    def state_size(self) -> int:
        return len(self._weights)

    def rows(self) -> Rows:
        # An item's variable earns its weight, and is at most the number of played arms that cover it.
        rows = Rows(self.size)
        covered = [{rows.variable(gain=weight): 1.0} for weight in self._weights.tolist()]
        for arm, items in enumerate(self._items):
            for item in items:
                covered[item][arm] = -1.0
        for row in covered:
            rows.add(row, 0)
        return rows

    @cached_property
    def _pairs(self) -> tuple[Ints, Ints]:
        """Every pair of an arm and an item that it covers, as two arrays."""
        arms = np.repeat(np.arange(self.size), list(map(len, self._items)))
        return arms, np.array([item for cover in self._items for item in cover], np.int64)

    def multilinear(self, point: Floats) -> float:
        arms, items = self._pairs
        missed = np.ones(self.state_size)
        np.multiply.at(missed, items, 1 - point[arms])
        return float(self._weights @ (1 - missed))

    @cached_property
    def _names(self) -> list[str]:
        """Each item's name in a certificate, by the item's number."""
        return [str(label(item)) for item in dict.fromkeys(item for cover in self.covers for item in cover)]

    def parts(self) -> Parts | None:
        if len(set(self._names)) < len(self._names):  # A certificate could not tell 7 from "7".
            return None
        arms, items = self._pairs
        scores = np.zeros((self.size, self.state_size))
        scores[arms, items] = self._weights[items]
        return Parts(self._names, scores)

    def levels(self, duals: Floats) -> dict[str, Any] | None:
        # An item's level, the constant term of its linear upper bound, is the part of its weight that its
        # row's dual does not pass on to the arms. As in `parts`, there are none if two items share a name.
        levels = dict(zip(self._names, np.maximum(self._weights - duals.T, 0).T.tolist(), strict=True))
        return levels if len(levels) == len(self._names) else None

    def _sort_keys(self, size: int) -> Sequence[Any]:
        # Items may be of any type, so they are compared as text. Length first puts 9 before 10.
        return [tuple(sorted((len(text), text) for text in map(repr, items))) for items in self.covers]

    def _reordered(self, order: list[int]) -> Self:
        return type(self)([sorted(self.covers[arm], key=repr) for arm in order], self._given)

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        covers = per_arm(fields["covers"], positions, "covers")
        # Iterators cannot be mistaken for the rows of a 0/1 incidence matrix, as lists could.
        return cls(map(iter, covers), fields["weights"])

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        covers = {name: list(map(label, items)) for name, items in zip(names, self.covers, strict=True)}
        weights = {str(label(item)): json_number(weight) for item, weight in self._given.items()}
        return {"covers": covers, "weights": weights} if weights else {"covers": covers}
