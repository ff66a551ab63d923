"""At most so many arms from each group: a partition matroid."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

from banditplan_base.arrays import Floats
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.model.constraints.base import Constraint
from planning.model.constraints.sorting import heaviest_first
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import column
from planning.model.inputs.fields import check_arms, position
from planning.model.rows import Rows
from planning.runtime.native import HandleContext, Pointer, compiled_oracle


def _greedy(ints: Pointer, _: Pointer, arms: Pointer, weights: Pointer, count: int, out: Pointer) -> int:
    """The oracle (see `planning.runtime.native`): take the heaviest candidates while their groups allow.

    It writes their indices to `out`, and returns their number. `ints` holds a number n, then the group of
    each of the first n arms (−1 for none), then each group's capacity. Later arms are in no group.
    """
    listed = ints[0]
    capacities_start = 1 + listed
    size = 0
    for rank in range(heaviest_first(weights, count, out)):
        j = out[rank]
        group = ints[1 + arms[j]] if arms[j] < listed else -1
        if group < 0 or ints[capacities_start + group] > 0:
            if group >= 0:
                ints[capacities_start + group] -= 1
            out[size] = j
            size += 1
    # Restore the capacities for the next call.
    for rank in range(size):
        arm = arms[out[rank]]
        if arm < listed and ints[1 + arm] >= 0:
            ints[capacities_start + ints[1 + arm]] += 1
    return size


def _checked_group(group: Any, number: int) -> tuple[tuple[Any, ...], int]:
    """Validate a user's pair (arms, k), and drop repeated arms. `number` names the group in messages."""
    if not (isinstance(group, tuple | list) and len(group) == 2 and isinstance(group[0], Iterable)):
        raise InputError(f"group {number} is {group!r}; give its arms and its k, as in (['a', 'b'], 1)")
    arms = [group[0]] if isinstance(group[0], str) else group[0]
    return tuple(dict.fromkeys(arms)), whole_number(group[1], f"k of group {number}", least=0)


class Partition(Constraint):
    """The constraint that a round plays at most so many arms of each group: a partition matroid.

    Parameters
    ----------
    groups : list of pairs
        Each group as `(arms, k)`, with arms by name or position. They are disjoint, and other arms are free.

    Examples
    --------
    >>> import planning
    >>> one_drink = planning.Partition([(["tea", "coffee"], 1)])
    >>> problem = planning.Blocking({"tea": 1, "coffee": 2, "cake": 3}, 1, one_drink)
    >>> planning.plan(problem, horizon=1).schedule
    [['coffee', 'cake']]
    """

    tag = "partition"
    _rows_are_few = True
    fields: ClassVar[Mapping[str, Any]] = {"groups": [{"arms": list[str], "k": int}]}
    matroid = True
    groups: tuple[tuple[tuple[int, ...], int], ...]
    #: The index of each arm's group, for the arms that are in one.
    _group_of: dict[int, int]

    def __init__(self, groups: Iterable[tuple[Iterable[Any], int]] | Mapping[Any, Any]) -> None:
        # `rows=True` lets each entry be a sequence, which here is a pair.
        given = column(groups, "groups", rows=True).values
        checked = tuple(_checked_group(group, j) for j, group in enumerate(given, 1))
        self._set(groups=checked, _group_of={arm: j for j, (arms, _) in enumerate(checked) for arm in arms})

    def _aligned_to(self, arms: ArmAlignment) -> Self:
        placed = type(self)(
            [(arms.positions_of(members, f"group {j}"), k) for j, (members, k) in enumerate(self.groups, 1)]
        )
        return self if placed == self else placed

    def validate(self, names: Sequence[str]) -> None:
        for j, (arms, _) in enumerate(self.groups):
            check_arms(arms, names, f"group {j + 1}")
            for arm in arms:
                if self._group_of[arm] != j:
                    groups = f"groups {j + 1} and {self._group_of[arm] + 1}"
                    raise InputError(f"arm {names[arm]!r} is in {groups}; keep it in one of them")

    def feasible(self, arms: Sequence[int]) -> bool:
        counts = Counter(self._group_of[arm] for arm in arms if arm in self._group_of)
        return all(count <= self.groups[group][1] for group, count in counts.items())

    def oracle(self) -> HandleContext:
        groups = [self._group_of.get(arm, -1) for arm in range(max(self._group_of, default=-1) + 1)]
        capacities = [min(k, len(arms)) for arms, k in self.groups]
        return compiled_oracle(_greedy, [len(groups), *groups, *capacities])

    def rows(self, size: int) -> Rows:
        rows = Rows(size, tight=True)  # Without integrality, the rows give the feasible sets' convex hull.
        for arms, k in self.groups:
            if k < len(arms):
                rows.add(dict.fromkeys(arms, 1.0), k)
        return rows

    def rivals(self, weights: Floats) -> list[list[int]]:
        return [list(arms) for arms, _ in self.groups]

    def _sort_keys(self, size: int) -> Sequence[Any]:
        return [self._group_of.get(arm, -1) for arm in range(size)]

    def _reordered(self, order: list[int]) -> Self:
        moved = {arm: j for j, arm in enumerate(order)}
        return type(self)((sorted(moved[arm] for arm in arms if arm in moved), k) for arms, k in self.groups)

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        return cls(
            ([position(name, positions, f"group {j}") for name in group["arms"]], group["k"])
            for j, group in enumerate(fields["groups"], 1)
        )

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        return {"groups": [{"arms": [names[arm] for arm in arms], "k": k} for arms, k in self.groups]}
