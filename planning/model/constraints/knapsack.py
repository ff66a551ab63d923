"""Sets whose weight fits a capacity."""

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from banditplan_base import tolerances
from banditplan_base.errors import InputError
from planning.model.constraints.base import Constraint
from planning.model.constraints.sorting import heaviest_first
from planning.model.inputs.containers import column
from planning.model.inputs.exact_numbers import Amount, exact_float
from planning.model.inputs.fields import amount, check_count, decimal
from planning.model.part import PerArmPart
from planning.model.rows import Rows
from planning.runtime.native import Holder, Pointer, compiled_oracle

#: The most arms × units of capacity in the oracle's table, which then takes 160 MB.
_TABLE_CELLS = 20_000_000
_HALF = 1 << 60
#: The largest capacity, in whole units, for which the oracle fills a table.
_TABLE_CAPACITY = 5000
#: Without a table: the search's nanoseconds for each candidate, and the most arms for it to serve an LP.
_SEARCH_NS, _PRICEABLE_ARMS = 2000, 20
#: Past this capacity in whole units, the ILP lists the maximal sets, if there are at most so many.
_FINE_CAPACITY, _MOST_SETS = 100_000, 5000


def _best(ints: Pointer, floats: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """Dynamic programming over the room left. `ints` holds the capacity, then each arm's size."""
    room, items, load = ints[0], 0, 0
    for j in range(count):
        if weights[j] > 0 and ints[1 + arms[j]] <= room:
            out[items] = j
            items += 1
            load += ints[1 + arms[j]]
    if load <= room:
        return items
    table = np.empty((items + 1, room + 1))
    table[items] = 0
    for at in range(items - 1, -1, -1):
        size, weight = ints[1 + arms[out[at]]], weights[out[at]]
        for left in range(size):
            table[at, left] = table[at + 1, left]
        for left in range(size, room + 1):
            table[at, left] = max(table[at + 1, left], table[at + 1, left - size] + weight)
    taken = 0
    for at in range(items):
        size = ints[1 + arms[out[at]]]
        if size <= room and table[at + 1, room - size] + weights[out[at]] >= table[at + 1, room]:
            out[taken] = out[at]
            taken += 1
            room -= size
    return taken


def _search(ints: Pointer, floats: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """Branch and bound, for capacities too fine for a table.

    Sizes are exact in two words of `ints`, the capacity first; `floats` has them rounded, for bounds.
    """
    ratios = np.zeros(count)
    for j in range(count):
        if weights[j] > 0:
            ratios[j] = weights[j] / floats[1 + arms[j]]
    order = np.empty(count, np.int64)
    items = heaviest_first(ratios, count, order)
    path, values = np.empty(items, np.int64), np.zeros(items + 1)
    high, low, depth, at, best, taken = ints[0], ints[1], 0, 0, 0.0, 0
    while True:
        ceiling, room = values[depth], (float(high) * _HALF + low) * (1 + tolerances.KNAPSACK_ROOM_MARGIN)
        for ahead in range(at, items):
            size = floats[1 + arms[order[ahead]]]
            ceiling += weights[order[ahead]] * (1.0 if size <= room else room / size)
            room -= size
            if room < 0:
                break
        if at < items and ceiling > best:
            arm = arms[order[at]]
            big, small = ints[2 + 2 * arm], ints[3 + 2 * arm]
            if big < high or (big == high and small <= low):
                high, low = high - big + ((low - small) >> 60), (low - small) & (_HALF - 1)
                path[depth], values[depth + 1] = at, values[depth] + weights[order[at]]
                depth += 1
                if values[depth] > best:
                    best, taken = values[depth], depth
                    for j in range(depth):
                        out[j] = order[path[j]]
        elif depth == 0:
            return taken
        else:
            depth -= 1
            at = path[depth]
            arm = arms[order[at]]
            low += ints[3 + 2 * arm]
            high, low = high + ints[2 + 2 * arm] + (low >> 60), low & (_HALF - 1)
        at += 1


class Knapsack(PerArmPart, Constraint):
    """The constraint that the weights played in a round sum to at most a capacity.

    Numbers count as the decimals that they are written as, so 0.1 and 0.2 fit in 0.3.

    Parameters
    ----------
    weights : number for each arm
        At least 0.
    capacity : number
        At least 0, in the weights' unit.

    Examples
    --------
    >>> import planning
    >>> load = planning.Knapsack([0.1, 0.2, 0.3], capacity=0.3)
    >>> planning.plan(planning.Blocking([2, 2, 3], 1, load), horizon=1).schedule
    [['a0', 'a1']]
    """

    tag = "knapsack"
    fields: ClassVar[Mapping[str, Any]] = {"weights": dict[str, int | Fraction], "capacity": int | Fraction}
    weights: tuple[float, ...]
    capacity: float

    def __init__(self, weights: Iterable[Amount], capacity: Amount) -> None:
        amount(capacity, "the capacity", least=0)
        given = column(weights, "weights", ("weight",))
        self._set(
            weights=tuple(map(exact_float, given.values)), capacity=exact_float(capacity), _keys=given.keys
        )

    def validate(self, names: Sequence[str]) -> None:
        check_count(len(self.weights), len(names), "weights")
        for name, weight in zip(names, self.weights, strict=True):
            amount(weight, f"the weight of arm {name!r}", least=0)
        if self._integers[0] >= _HALF**2:
            raise InputError("the weights and the capacity span more than 36 digits; round the weights")

    @cached_property
    def _integers(self) -> list[int]:
        """The capacity, then the sizes, in the largest common unit. What cannot fit is just too big."""
        capacity, sizes = decimal(self.capacity), [decimal(weight) for weight in self.weights]
        fitting = [size for size in sizes if size <= capacity]
        scale = math.lcm(*(size.denominator for size in fitting))
        unit = math.gcd(*(int(size * scale) for size in fitting)) or 1
        room = int(min(capacity, sum(fitting)) * scale / unit)
        return [room, *(int(size * scale / unit) if size <= capacity else room + 1 for size in sizes)]

    @property
    def _tabular(self) -> bool:
        return self._integers[0] <= min(_TABLE_CAPACITY, _TABLE_CELLS // len(self._integers))

    @property
    def cost(self) -> float:  # type: ignore[override]
        """:meta private:"""
        return 15 + self._integers[0] if self._tabular else _SEARCH_NS

    @property
    def priceable(self) -> bool:  # type: ignore[override]
        """:meta private:"""
        return self._tabular or len(self.weights) <= _PRICEABLE_ARMS

    def feasible(self, arms: Sequence[int]) -> bool:
        return sum(self._integers[1 + arm] for arm in arms) <= self._integers[0]

    def oracle(self) -> Holder:
        if self._tabular:
            return compiled_oracle(_best, self._integers)
        words = [word for size in self._integers for word in divmod(size, _HALF)]
        return compiled_oracle(_search, words, [float(size) for size in self._integers])

    def rows(self, size: int) -> Rows:
        if self._integers[0] > _FINE_CAPACITY and self.maximal_sets(size, _MOST_SETS) is not None:
            return super().rows(size)  # A solver's tolerance could let an overweight set through.
        return self.outline(size)

    def outline(self, size: int) -> Rows:
        room, *sizes = self._integers
        unit = 2 ** max(0, room.bit_length() - 20)
        rows = Rows(size)
        rows.add({arm: weight / unit for arm, weight in enumerate(sizes)}, room / unit)
        if too_big := {arm: 1.0 for arm, weight in enumerate(sizes) if weight > room}:
            rows.add(too_big, 0)
        return rows
