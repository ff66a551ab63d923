"""The subsets constraint: the arms that a round plays must all lie inside one of a given list of sets."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from planning.model.constraints.base import Constraint
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import member_lists
from planning.model.inputs.fields import check_arms, positions_in
from planning.runtime.native import HandleContext, Pointer, compiled_oracle


def _heaviest_subset(
    ints: Pointer, totals: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer
) -> int:
    """The oracle (see `planning.runtime.native`): choose the set whose positive candidates weigh most.

    It writes those candidates' indices to `out`, and returns their number. `ints` begins with a number n and
    the number of sets. For an arm below n, the sets that hold it are `ints[ints[2 + arm] : ints[3 + arm]]`.
    Later arms are in no set. `totals` is scratch space with an entry for each set, and is zero between calls.
    """
    listed, set_count = ints[0], ints[1]
    for j in range(count):
        if weights[j] > 0 and arms[j] < listed:
            for index in range(ints[2 + arms[j]], ints[3 + arms[j]]):
                totals[ints[index]] += weights[j]
    best = 0
    best_total = 0.0
    for s in range(set_count):
        if totals[s] > best_total:
            best, best_total = s, totals[s]
        totals[s] = 0
    size = 0
    for j in range(count):
        if weights[j] > 0 and arms[j] < listed:
            for index in range(ints[2 + arms[j]], ints[3 + arms[j]]):
                if ints[index] == best:
                    out[size] = j
                    size += 1
    return size


class Subsets(Constraint):
    """The constraint that the arms played in a round lie inside one of the given sets.

    Parameters
    ----------
    sets : list of lists, or matrix
        Each set's arms, by name or position; or a matrix with a row for each set and a column for each arm.
        A matrix is sparse, boolean, or of 0 and 1: a frame, an array, or lists of three or more entries.

    Examples
    --------
    >>> import planning
    >>> teams = planning.Subsets([[0, 1], [1, 2]])
    >>> planning.plan(planning.Blocking([1, 1, 2], 1, teams), horizon=1).schedule
    [['a1', 'a2']]
    """

    tag = "subsets"
    _rows_are_few = True
    fields: ClassVar[Mapping[str, Any]] = {"sets": list[list[str]]}
    sets: tuple[tuple[int, ...], ...]
    #: The same sets as frozensets, for quick tests.
    _frozen: list[frozenset[int]]

    def __init__(self, sets: Iterable[Iterable[Any]]) -> None:
        listed = tuple(tuple(dict.fromkeys(arms)) for arms in member_lists(sets, "sets").values)
        frozen = list(map(frozenset, listed))
        self._set(sets=listed, _frozen=frozen)
        # The oracle's time for a candidate grows with the mean number of sets that hold an arm.
        arm_count = len(frozenset[int]().union(*frozen))
        self._set(cost=5 + 2 * sum(map(len, listed)) / (arm_count or 1))

    def _aligned_to(self, arms: ArmAlignment) -> Self:
        # If the arms have no keys, a whole number can only be a position.
        if not arms.known and all(type(arm) is int for members in self.sets for arm in members):
            return self
        # Iterators cannot be mistaken for the rows of a 0/1 incidence matrix, as lists could.
        return type(self)(
            iter(arms.positions_of(members, f"set {j}")) for j, members in enumerate(self.sets, 1)
        )

    def validate(self, names: Sequence[str]) -> None:
        for j, arms in enumerate(self.sets, 1):
            check_arms(arms, names, f"set {j}")

    def feasible(self, arms: Sequence[int]) -> bool:
        return not len(arms) or any(given.issuperset(arms) for given in self._frozen)

    def oracle(self) -> HandleContext:
        listed = max((max(arms) for arms in self.sets if arms), default=-1) + 1
        sets_by_arm: list[list[int]] = [[] for _ in range(listed)]
        for j, arms in enumerate(self.sets):
            for arm in arms:
                sets_by_arm[arm].append(j)
        # The arms' lists follow the two counts and the listed + 1 starts.
        starts = np.cumsum([listed + 3, *map(len, sets_by_arm)])
        ints = [listed, len(self.sets), *starts, *(j for sets in sets_by_arm for j in sets)]
        return compiled_oracle(_heaviest_subset, ints, np.zeros(len(self.sets)))

    def maximal_sets(self, size: int, most: int) -> list[tuple[int, ...]]:
        # The sets are listed already, so `most` does not apply. One that lies inside another does no harm.
        return list(self.sets) or [()]

    def _sort_keys(self, size: int) -> Sequence[Any]:
        return [tuple(j for j, arms in enumerate(self._frozen) if arm in arms) for arm in range(size)]

    def _reordered(self, order: list[int]) -> Self:
        moved = {arm: j for j, arm in enumerate(order)}
        return type(self)(sorted(moved[arm] for arm in arms if arm in moved) for arms in self.sets)

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        sets = enumerate(fields["sets"], 1)
        return cls(positions_in(names, positions, f"set {j}") for j, names in sets)

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        return {"sets": [[names[arm] for arm in arms] for arms in self.sets]}
