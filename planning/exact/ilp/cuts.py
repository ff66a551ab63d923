"""Rows that are found when they are needed, for constraints and set functions that have too many to list.

They come from the feasibility test and from marginal values alone, so they serve a user's own parts too.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.constraints import Constraint
from planning.model.functions import SetFunction
from planning.runtime.clock import Clock

#: A row is worth adding if a point breaks it by this much.
_VIOLATION = 1e-3
#: One arm's part in a test of feasibility, which runs in Python; and a call of a set function.
_TEST_NS, _CALL_NS = 1200, 5000
#: After this much work on one point, the rows found so far must do. A whole point breaks the first already.
_POINT_WORK = 0.2
#: Cuts are sought among the arms that a point plays more than this.
_LEAST_PLAYED = 0.01


class Cut(NamedTuple):
    """Σ coefficient · variable ≤ limit, over the variables of one round."""

    terms: tuple[tuple[int, float], ...]
    limit: float


class Separator:
    """Finds rows of a constraint that a round's plays break, even if those are fractions."""

    def __init__(self, constraint: Constraint, size: int, clock: Clock) -> None:
        self._constraint, self._size, self._clock = constraint, size, clock
        self._known: dict[frozenset[int], bool] = {}

    def _feasible(self, arms: frozenset[int]) -> bool:
        if arms not in self._known:
            self._clock.count(_TEST_NS * (1 + len(arms)))
            self._known[arms] = self._constraint.feasible(sorted(arms))
        return self._known[arms]

    def _circuit(self, basis: list[int], arm: int) -> frozenset[int]:
        """The fewest arms of a feasible set with which `arm` is still not feasible."""
        needed = frozenset(basis)
        for other in reversed(basis):
            if not self._feasible(needed - {other} | {arm}):
                needed -= {other}
        return needed

    def _flat(self, basis: frozenset[int]) -> Cut:
        """A matroid's row for all the arms that these independent ones span."""
        arms = [arm for arm in range(self._size) if arm in basis or not self._feasible(basis | {arm})]
        return Cut(tuple((arm, 1.0) for arm in arms), len(basis))

    def _candidates(self, order: list[int]) -> Iterator[Cut]:
        basis: list[int] = []
        linked: list[frozenset[int]] = []  # the basis, split into the parts that circuits have joined
        stop = math.inf
        for arm in order:
            if self._feasible(frozenset((*basis, arm))):
                basis.append(arm)
                continue
            if self._clock.work > stop:
                return
            stop = min(stop, self._clock.work + _POINT_WORK)
            circuit = self._circuit(basis, arm)
            if not self._constraint.matroid:
                yield Cut(tuple((member, 1.0) for member in sorted(circuit | {arm})), len(circuit))
                continue
            joined = circuit.union(*(part for part in linked if part & circuit))
            linked = [part for part in linked if not part & circuit] + [joined]
            yield from map(self._flat, dict.fromkeys((circuit, joined)))

    def broken(self, point: Floats) -> list[Cut]:
        if not self._constraint.hereditary:  # Nothing follows for other sets, so just this one is shut out.
            played = frozenset(np.flatnonzero(point > 0.5).tolist())
            terms = tuple((arm, 1.0 if arm in played else -1.0) for arm in range(self._size))
            found = [] if self._feasible(played) else [Cut(terms, len(played) - 1)]
        else:
            order = np.argsort(-point, kind="stable")[: np.count_nonzero(point > _LEAST_PLAYED)]
            found = list(dict.fromkeys(self._candidates(order.tolist())))
        return [cut for cut in found if sum(point[j] * c for j, c in cut.terms) > cut.limit + _VIOLATION]


def value_cut(function: SetFunction, point: Floats, variable: int, unit: float, clock: Clock) -> Cut:
    """The row that holds `variable`, the round's value in `unit`s, under a tangent near `point`."""
    constant, weights = function.tangent(point, np.random.default_rng(0))
    clock.count(function.size * (_CALL_NS + function.cost))
    terms = [(arm, -weight / unit) for arm, weight in enumerate(weights.tolist()) if weight]
    return Cut((*terms, (variable, 1.0)), constant / unit)
