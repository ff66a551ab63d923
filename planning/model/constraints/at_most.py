"""At most k arms per round: the uniform matroid."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, combinations
from math import comb
from typing import Any, ClassVar, Self

from banditplan_base.checks import whole_number
from planning.model.constraints.base import Constraint
from planning.model.limits import MAX_DELAY
from planning.model.rows import Rows
from planning.model.schedule import Schedule
from planning.runtime.native import HandleContext, Pointer, compiled_oracle


def _heaviest_k(ints: Pointer, _: Pointer, _arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """The oracle (see `planning.runtime.native`): choose the k = `ints[0]` heaviest candidates.

    It writes their indices to `out`, and returns their number. `out` is kept as a binary heap whose root is
    the lightest choice. Of candidates with equal weights, the earlier one wins.
    """
    k = ints[0]
    size = 0
    for j in range(count):
        weight = weights[j]
        if weight <= 0:
            continue
        if size < k:  # Add the candidate as a leaf, and sift it up.
            node = size
            size += 1
            while node > 0 and weight <= weights[out[(node - 1) // 2]]:
                out[node] = out[(node - 1) // 2]
                node = (node - 1) // 2
            out[node] = j
        elif weight > weights[out[0]]:  # Replace the root, and sift it down.
            node = 0
            while 2 * node + 1 < size:
                child = 2 * node + 1
                if child + 1 < size:
                    left, right = out[child], out[child + 1]
                    if weights[right] < weights[left] or (weights[right] == weights[left] and right > left):
                        child += 1
                if weights[out[child]] >= weight:
                    break
                out[node] = out[child]
                node = child
            out[node] = j
    return size


class AtMost(Constraint):
    """The constraint that a round plays at most `k` arms: a uniform matroid.

    Parameters
    ----------
    k : int
        At least 1. A problem's own `k` is short for this constraint.

    Examples
    --------
    >>> import planning
    >>> problem = planning.Blocking([3, 2, 1], delays=2, constraint=planning.AtMost(2))
    >>> problem.constraint.feasible([0, 1]), problem.constraint.feasible([0, 1, 2])
    (True, False)
    """

    tag = "at_most"
    _rows_are_few = True
    fields: ClassVar[Mapping[str, Any]] = {"k": int}
    matroid = True
    cost = 3
    k: int

    def __init__(self, k: int) -> None:
        self._set(k=whole_number(k, "k, the number of arms per round,", most=MAX_DELAY))

    def feasible(self, arms: Sequence[int]) -> bool:
        return len(arms) <= self.k

    def first_violation(self, schedule: Schedule) -> int | None:
        (over,) = (schedule.sizes > self.k).nonzero()
        return int(over[0]) if len(over) else None

    def oracle(self) -> HandleContext:
        return compiled_oracle(_heaviest_k, [self.k])

    def rows(self, size: int) -> Rows:
        rows = Rows(size, tight=True)  # Without integrality, the row gives the feasible sets' convex hull.
        if self.k < size:
            rows.add(dict.fromkeys(range(size), 1.0), self.k)
        return rows

    def feasible_sets(self, arms: Sequence[int], most: int) -> list[tuple[int, ...]] | None:
        sizes = range(min(self.k, len(arms)) + 1)
        if any(total > most for total in accumulate(comb(len(arms), j) for j in sizes)):
            return None
        return [chosen for j in sizes for chosen in combinations(arms, j)]

    def _reordered(self, order: list[int]) -> Self:
        return self

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        return cls(fields["k"])

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        return {"k": self.k}

    def describe(self) -> str:
        return f"at most {self.k} per round"

    def __repr__(self) -> str:
        return f"AtMost({self.k})"
