"""The knapsack constraint: the weights of the arms that a round plays must sum to at most a capacity.

The test is exact, as the weights are scaled to whole numbers, called *sizes*. The *oracle*, which finds the
most valuable set that fits, uses dynamic programming if the scaled capacity is small, and else branch and
bound. In the oracles, `weights` are the candidates' values and not their sizes. `planning.runtime.native`
describes their arguments.
"""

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
from planning.runtime.native import HandleContext, Pointer, compiled_oracle

#: The most entries (arms × units of capacity) in the dynamic program's table, which then takes 160 MB.
_TABLE_CELLS = 20_000_000
#: Branch and bound holds a size exactly in two words of this many bits each.
_WORD_BITS = 60
#: The base of that form: size = high × _WORD + low.
_WORD = 1 << _WORD_BITS
#: The largest scaled capacity for which the oracle uses dynamic programming.
_TABLE_CAPACITY = 5000
#: Estimated nanoseconds that branch and bound takes for each candidate.
_SEARCH_NS = 2000
#: The most arms for which branch and bound is fast enough to generate an LP's columns.
_PRICEABLE_ARMS = 20
#: Past this scaled capacity, an ILP solver's tolerance could let an overweight set through.
_FINE_CAPACITY = 100_000
#: The ILP then lists the maximal sets instead, if there are at most this many feasible sets.
_MOST_SETS = 5000
#: The knapsack's row is divided by a power of two, so that its limit has at most this many bits.
_ROW_BITS = 20


def _dynamic_program(
    ints: Pointer, floats: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer
) -> int:
    """Write the indices of the best candidates that fit to `out`, and return their number.

    `ints` holds the capacity, then each arm's size.
    """
    capacity = ints[0]
    items = 0
    total_size = 0
    for j in range(count):
        if weights[j] > 0 and ints[1 + arms[j]] <= capacity:
            out[items] = j
            items += 1
            total_size += ints[1 + arms[j]]
    if total_size <= capacity:
        return items
    # table[item, left] is the best value of the items from `item` on, with the capacity `left`.
    table = np.empty((items + 1, capacity + 1))
    table[items] = 0
    for item in range(items - 1, -1, -1):
        size, weight = ints[1 + arms[out[item]]], weights[out[item]]
        for left in range(size):
            table[item, left] = table[item + 1, left]
        for left in range(size, capacity + 1):
            table[item, left] = max(table[item + 1, left], table[item + 1, left - size] + weight)
    taken = 0
    left = capacity
    for item in range(items):
        size = ints[1 + arms[out[item]]]
        if size <= left and table[item + 1, left - size] + weights[out[item]] >= table[item + 1, left]:
            out[taken] = out[item]
            taken += 1
            left -= size
    return taken


def _branch_and_bound(
    ints: Pointer, floats: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer
) -> int:
    """Write the indices of the best candidates that fit to `out`, and return their number.

    The search is depth first, by falling value per size, and is pruned by the fractional knapsack's bound.
    `ints` holds the capacity and then each arm's size exactly, as a high and a low word each. `floats` holds
    the same numbers rounded, for the bound.
    """
    ratios = np.zeros(count)
    for j in range(count):
        if weights[j] > 0:
            ratios[j] = weights[j] / floats[1 + arms[j]]  # In compiled code, a size of 0 gives ∞.
    order = np.empty(count, np.int64)
    items = heaviest_first(ratios, count, order)
    # The items taken so far are path[:depth], as indices into `order`. They are worth values[depth].
    path = np.empty(items, np.int64)
    values = np.zeros(items + 1)
    depth = 0
    item = 0  # The next item to decide on.
    left_high, left_low = ints[0], ints[1]  # The capacity that is left.
    best_value = 0.0
    best_count = 0
    while True:
        bound = values[depth]
        # The margin keeps rounding from pruning a better set.
        left = (float(left_high) * _WORD + left_low) * (1 + tolerances.KNAPSACK_ROOM_MARGIN)
        for ahead in range(item, items):
            size = floats[1 + arms[order[ahead]]]
            bound += weights[order[ahead]] * (1.0 if size <= left else left / size)
            left -= size
            if left < 0:
                break
        if item < items and bound > best_value:
            # Take the item if it fits.
            arm = arms[order[item]]
            size_high, size_low = ints[2 + 2 * arm], ints[3 + 2 * arm]
            if size_high < left_high or (size_high == left_high and size_low <= left_low):
                left_low -= size_low
                left_high = left_high - size_high + (left_low >> _WORD_BITS)  # The shift is −1 on a borrow.
                left_low &= _WORD - 1
                path[depth] = item
                values[depth + 1] = values[depth] + weights[order[item]]
                depth += 1
                if values[depth] > best_value:
                    best_value = values[depth]
                    best_count = depth
                    for j in range(depth):
                        out[j] = order[path[j]]
        elif depth == 0:
            return best_count
        else:
            # Backtrack: put back the last item taken, and go on without it.
            depth -= 1
            item = path[depth]
            arm = arms[order[item]]
            left_low += ints[3 + 2 * arm]
            left_high = left_high + ints[2 + 2 * arm] + (left_low >> _WORD_BITS)  # The shift is the carry.
            left_low &= _WORD - 1
        item += 1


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
        if self._integers[0] >= _WORD**2:
            raise InputError("the weights and the capacity span more than 36 digits; round the weights")

    @cached_property
    def _integers(self) -> list[int]:
        """The capacity, then each arm's size, as whole multiples of the largest common unit.

        To keep the numbers small, the capacity is cut to the total of the sizes that fit, and an arm that
        cannot fit gets the capacity plus 1.
        """
        capacity, sizes = decimal(self.capacity), [decimal(weight) for weight in self.weights]
        fitting = [size for size in sizes if size <= capacity]
        scale = math.lcm(*(size.denominator for size in fitting))
        unit = math.gcd(*(int(size * scale) for size in fitting)) or 1
        limit = int(min(capacity, sum(fitting)) * scale / unit)
        return [limit, *(int(size * scale / unit) if size <= capacity else limit + 1 for size in sizes)]

    @property
    def _uses_table(self) -> bool:
        """Whether the oracle uses dynamic programming."""
        return self._integers[0] <= min(_TABLE_CAPACITY, _TABLE_CELLS // len(self._integers))

    @property
    def cost(self) -> float:  # type: ignore[override]
        """:meta private:"""
        # This estimates the oracle's nanoseconds per candidate: for the table, one per unit of capacity.
        return 15 + self._integers[0] if self._uses_table else _SEARCH_NS

    @property
    def priceable(self) -> bool:  # type: ignore[override]
        """:meta private:"""
        # This says whether the oracle is fast enough to generate an LP's columns.
        return self._uses_table or len(self.weights) <= _PRICEABLE_ARMS

    def feasible(self, arms: Sequence[int]) -> bool:
        return sum(self._integers[1 + arm] for arm in arms) <= self._integers[0]

    def oracle(self) -> HandleContext:
        if self._uses_table:
            return compiled_oracle(_dynamic_program, self._integers)
        words = [word for size in self._integers for word in divmod(size, _WORD)]
        return compiled_oracle(_branch_and_bound, words, [float(size) for size in self._integers])

    def rows(self, size: int) -> Rows:
        if self._integers[0] > _FINE_CAPACITY and self.maximal_sets(size, _MOST_SETS) is not None:
            return super().rows(size)  # This lists the maximal sets.
        return self.outline(size)

    def outline(self, size: int) -> Rows:
        capacity, *sizes = self._integers
        unit = 2 ** max(0, capacity.bit_length() - _ROW_BITS)
        rows = Rows(size)
        rows.add({arm: arm_size / unit for arm, arm_size in enumerate(sizes)}, capacity / unit)
        if too_big := {arm: 1.0 for arm, arm_size in enumerate(sizes) if arm_size > capacity}:
            rows.add(too_big, 0)
        return rows
