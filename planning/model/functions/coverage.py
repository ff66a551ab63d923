"""The weight of the items that a set covers."""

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
from planning.runtime.native import REMOVE, Holder, Pointer, compiled_function


def _step(ints: Pointer, weights: Pointer, counts: Pointer, arm: int, change: int) -> float:
    """`ints` holds where each arm's items start, then the items. The state counts each item's covers."""
    alone, total = 1.0 if change == REMOVE else 0.0, 0.0
    for at in range(ints[arm], ints[arm + 1]):
        item = ints[at]
        total += weights[item] * (counts[item] == alone)
        counts[item] += change
    return total


def _by_item(weights: Any, items: set[Hashable], headers: list[Any] | None) -> dict[Any, Any]:
    """Weights by their keys, or else in the order of an incidence matrix's columns."""
    if weights is None or isinstance(weights, Mapping):
        keyed = dict(weights or {})
    else:
        given = column(weights, "weights", ("weight",))
        by_label = given.keys and (given.keys.naming or not headers or set(headers) <= set(given.keys.labels))
        labels = given.keys.labels if given.keys and by_label else headers or range(len(given.values))
        keyed = dict(zip(labels, given.values, strict=False))
        for item in () if by_label else items - keyed.keys():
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
    _given: dict[Hashable, float]
    _items: list[list[int]]
    _weights: Floats

    def __init__(
        self, covers: Iterable[Iterable[Hashable]], weights: Mapping[Any, Amount] | None = None
    ) -> None:
        sets = member_lists(covers, "covers")
        listed = tuple(tuple(dict.fromkeys(items)) for items in sets.values)
        by_item = _by_item(weights, {item for own in listed for item in own}, sets.headers)
        given = {item: amount(w, f"the weight of item {item!r}", 0) for item, w in by_item.items()}
        self._set(_keys=sets.keys)
        numbers: dict[Hashable, int] = {}
        items = [[numbers.setdefault(item, len(numbers)) for item in own] for own in listed]
        self._set(covers=listed, size=len(listed), cost=5 + sum(map(len, items)) / (len(items) or 1))
        self._set(_given=given, _items=items, _weights=np.array([given.get(item, 1.0) for item in numbers]))

    @property
    def weights(self) -> Mapping[Hashable, float]:
        """The weights that were given, by item."""
        return MappingProxyType(self._given)

    def _public(self) -> dict[str, Any]:
        return {"covers": self.covers, "weights": self._given}

    def value(self, arms: Sequence[int]) -> float:
        return math.fsum(self._weights[list({item for arm in arms for item in self._items[arm]})].tolist())

    def marginals(self) -> Holder:
        starts = np.cumsum([self.size + 1, *map(len, self._items)])
        return compiled_function(_step, [*starts, *(j for own in self._items for j in own)], self._weights)

    @property
    def state_size(self) -> int:
        return len(self._weights)

    def rows(self) -> Rows:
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
        arms = np.repeat(np.arange(self.size), list(map(len, self._items)))
        return arms, np.array([item for own in self._items for item in own], np.int64)

    def multilinear(self, point: Floats) -> float:
        arms, items = self._pairs
        missed = np.ones(self.state_size)
        np.multiply.at(missed, items, 1 - point[arms])
        return float(self._weights @ (1 - missed))

    @cached_property
    def _names(self) -> list[str]:
        return [str(label(item)) for item in dict.fromkeys(item for own in self.covers for item in own)]

    def parts(self) -> Parts | None:
        if len(set(self._names)) < len(self._names):  # A certificate could not tell 7 from "7".
            return None
        (arms, items), scores = self._pairs, np.zeros((self.size, self.state_size))
        scores[arms, items] = self._weights[items]
        return Parts(self._names, scores)

    def levels(self, duals: Floats) -> dict[str, Any] | None:
        levels = dict(zip(self._names, np.maximum(self._weights - duals.T, 0).T.tolist(), strict=True))
        return levels if len(levels) == len(self._names) else None

    def _traits(self, size: int) -> Sequence[Any]:
        return [tuple(sorted((len(text), text) for text in map(repr, items))) for items in self.covers]

    def _reordered(self, order: list[int]) -> Self:
        return type(self)([sorted(self.covers[arm], key=repr) for arm in order], self._given)

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        covers = per_arm(fields["covers"], positions, "covers")
        return cls(map(iter, covers), fields["weights"])

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        covers = {name: list(map(label, items)) for name, items in zip(names, self.covers, strict=True)}
        weights = {str(label(item)): json_number(weight) for item, weight in self._given.items()}
        return {"covers": covers, "weights": weights} if weights else {"covers": covers}
