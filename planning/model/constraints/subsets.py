"""Sets that lie inside one of a given list of sets."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from planning.model.constraints.base import Constraint
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import member_lists
from planning.model.inputs.fields import check_arms, positions_in
from planning.runtime.native import Holder, Pointer, compiled_oracle


def _best(ints: Pointer, totals: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """`ints` holds the numbers of arms listed and of sets, where each arm's list starts, then the lists."""
    listed, sets, best, size = ints[0], ints[1], 0, 0
    for j in range(count):
        if weights[j] > 0 and arms[j] < listed:
            for at in range(ints[2 + arms[j]], ints[3 + arms[j]]):
                totals[ints[at]] += weights[j]
    most = 0.0
    for s in range(sets):
        if totals[s] > most:
            best, most = s, totals[s]
        totals[s] = 0
    for j in range(count):
        if weights[j] > 0 and arms[j] < listed:
            for at in range(ints[2 + arms[j]], ints[3 + arms[j]]):
                if ints[at] == best:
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
    _frozen: list[frozenset[int]]

    def __init__(self, sets: Iterable[Iterable[Any]]) -> None:
        listed = tuple(tuple(dict.fromkeys(arms)) for arms in member_lists(sets, "sets").values)
        frozen = list(map(frozenset, listed))
        self._set(sets=listed, _frozen=frozen)
        self._set(cost=5 + 2 * sum(map(len, listed)) / (len(frozenset[int]().union(*frozen)) or 1))

    def _among(self, arms: ArmAlignment) -> Self:
        if not arms.known and all(type(arm) is int for own in self.sets for arm in own):
            return self
        return type(self)(iter(arms.placed(own, f"set {j}")) for j, own in enumerate(self.sets, 1))

    def validate(self, names: Sequence[str]) -> None:
        for j, arms in enumerate(self.sets, 1):
            check_arms(arms, names, f"set {j}")

    def feasible(self, arms: Sequence[int]) -> bool:
        return not len(arms) or any(given.issuperset(arms) for given in self._frozen)

    def oracle(self) -> Holder:
        listed = max((max(arms) for arms in self.sets if arms), default=-1) + 1
        holders: list[list[int]] = [[] for _ in range(listed)]
        for j, arms in enumerate(self.sets):
            for arm in arms:
                holders[arm].append(j)
        starts = np.cumsum([listed + 3, *map(len, holders)])
        ints = [listed, len(self.sets), *starts, *(j for sets in holders for j in sets)]
        return compiled_oracle(_best, ints, np.zeros(len(self.sets)))

    def maximal_sets(self, size: int, most: int) -> list[tuple[int, ...]]:
        return list(self.sets) or [()]

    def _traits(self, size: int) -> Sequence[Any]:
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
