"""Finds cutting planes for constraints and set functions that have too many linear rows to list.

A *point* says how much each arm is played in one round, from 0 to 1. A *cut* is a valid inequality that is
added to an LP or ILP to exclude a point. The cuts here need only the constraint's test of feasibility and the
set function's values, so they also work for those that a user wrote.

- A matroid gets rank inequalities, x(F) ≤ rank(F), where F is a flat.
- Any other hereditary constraint, under which every subset of a feasible set is feasible, gets cover
  inequalities, x(C) ≤ |C| − 1, where C is a circuit, which is a minimal infeasible set.
- A constraint that is not hereditary gets "no-good" cuts, each of which excludes one infeasible set.
- A set function gets tangents, which are linear functions that lie above it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from banditplan_base.arrays import Floats
from planning.model.constraints import Constraint
from planning.model.functions import SetFunction
from planning.runtime.clock import Clock

#: A cut is worth adding only if the point violates it by more than this.
_MIN_VIOLATION = 1e-3
#: Cuts are sought among the arms that the point plays more than this.
_MIN_PLAYED = 0.01
#: Estimated nanoseconds per arm for one test of feasibility, which runs in Python.
_FEASIBILITY_ARM_NS = 1200
#: Estimated nanoseconds of overhead for one call of a set function.
_FUNCTION_CALL_NS = 5000
#: The search at one point ends this many units of work (about seconds) after it meets its first circuit.
#: Ending early is safe, because an infeasible 0/1 point violates the first cut already.
_MAX_WORK_PER_POINT = 0.2


class Cut(NamedTuple):
    """The inequality Σ coefficient · variable ≤ limit, over the variables of one round."""

    #: Pairs of a variable's number and its coefficient. Variable i says whether arm i is played.
    terms: tuple[tuple[int, float], ...]
    limit: float


class Separator:
    """Finds valid inequalities of a constraint over `size` arms that a point violates.

    It always finds one for an infeasible 0/1 point. For a fractional point it is a heuristic.
    """

    def __init__(self, constraint: Constraint, size: int, clock: Clock) -> None:
        self._constraint = constraint
        self._size = size
        self._clock = clock
        self._feasibility_cache: dict[frozenset[int], bool] = {}

    def violated_cuts(self, point: Floats) -> list[Cut]:
        """The cuts that were found to be violated by the point."""
        if self._constraint.hereditary:
            played_count = np.count_nonzero(point > _MIN_PLAYED)
            most_played_first = np.argsort(-point, kind="stable")[:played_count].tolist()
            candidates = list(dict.fromkeys(self._greedy_cuts(most_played_first)))
        else:
            candidates = self._no_good_cuts(point)
        return [cut for cut in candidates if _is_violated(cut, point)]

    def _is_feasible(self, arms: frozenset[int]) -> bool:
        if arms not in self._feasibility_cache:
            self._clock.count(_FEASIBILITY_ARM_NS * (1 + len(arms)))
            self._feasibility_cache[arms] = self._constraint.feasible(sorted(arms))
        return self._feasibility_cache[arms]

    def _no_good_cuts(self, point: Floats) -> list[Cut]:
        """Round the point to a set of arms. If that is infeasible, return a cut that excludes it alone."""
        played = frozenset(np.flatnonzero(point > 0.5).tolist())
        if self._is_feasible(played):
            return []
        terms = tuple((arm, 1.0 if arm in played else -1.0) for arm in range(self._size))
        return [Cut(terms, len(played) - 1)]

    def _greedy_cuts(self, arms: list[int]) -> Iterator[Cut]:
        """Grow a feasible set, the basis, from these arms in order. Yield cuts for each that does not fit."""
        basis: list[int] = []
        # For a matroid, these are disjoint subsets of the basis, made by merging the circuits that overlap.
        components: list[frozenset[int]] = []
        work_limit = math.inf  # It is set when the first arm does not fit.
        for arm in arms:
            if self._is_feasible(frozenset((*basis, arm))):
                basis.append(arm)
                continue
            if self._clock.work > work_limit:
                return
            work_limit = min(work_limit, self._clock.work + _MAX_WORK_PER_POINT)
            blockers = self._minimal_blockers(basis, arm)
            if not self._constraint.matroid:
                circuit = sorted(blockers | {arm})
                yield Cut(tuple((member, 1.0) for member in circuit), len(circuit) - 1)
                continue
            merged = blockers.union(*(component for component in components if component & blockers))
            components = [component for component in components if not component & blockers]
            components.append(merged)
            yield self._rank_cut(blockers)
            if merged != blockers:
                yield self._rank_cut(merged)

    def _minimal_blockers(self, basis: list[int], arm: int) -> frozenset[int]:
        """A minimal subset of the basis to which `arm` cannot be added. With `arm`, it forms a circuit."""
        blockers = frozenset(basis)
        for member in reversed(basis):
            without_member = blockers - {member}
            if not self._is_feasible(without_member | {arm}):
                blockers = without_member
        return blockers

    def _rank_cut(self, independent: frozenset[int]) -> Cut:
        """A matroid's rank inequality for the flat that this independent set spans."""
        flat = [
            arm
            for arm in range(self._size)
            if arm in independent or not self._is_feasible(independent | {arm})
        ]
        return Cut(tuple((arm, 1.0) for arm in flat), len(independent))


def _is_violated(cut: Cut, point: Floats) -> bool:
    left_side = sum(point[arm] * coefficient for arm, coefficient in cut.terms)
    return bool(left_side > cut.limit + _MIN_VIOLATION)


def value_cut(function: SetFunction, point: Floats, value_variable: int, unit: float, clock: Clock) -> Cut:
    """The cut value ≤ constant + weights · x, from a tangent that is close to the set function near `point`.

    The variable numbered `value_variable` holds the round's value divided by `unit`.
    """
    constant, weights = function.tangent(point, np.random.default_rng(0))
    clock.count(function.size * (_FUNCTION_CALL_NS + function.cost))
    terms = [(arm, -weight / unit) for arm, weight in enumerate(weights.tolist()) if weight]
    return Cut((*terms, (value_variable, 1.0)), constant / unit)
