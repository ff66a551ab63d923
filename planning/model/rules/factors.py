"""Factors: numbers that multiply an arm's payoff, and that change by round.

An arm may have a list of factors, which repeats. An arm without a list has the factor 1 in every round.
"""

from collections.abc import Iterable, Mapping, Sequence, Set
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from banditplan_base.arrays import Floats, Ints
from banditplan_base.errors import InputError
from planning.model.inputs.containers import as_mapping
from planning.model.inputs.fields import amount, arm_position, json_number
from planning.model.part import Frozen
from planning.model.payoffs import RoundFactors
from planning.model.rules.history import NEVER

FactorLists: TypeAlias = Mapping[Any, Iterable[Any]]


def _checked_list(given: Any, name: str) -> tuple[float, ...]:
    """The factors of the arm with this name. Raises InputError unless they are numbers of at least 0."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | Set)
    entries = list(given) if is_list else []
    if not entries:
        raise InputError(
            f"the factors of {name!r} are {given!r}; give a list of numbers, such as [1, 1, 0.5]"
        )
    return tuple(amount(entry, f"factor {t} of {name!r}", least=0) for t, entry in enumerate(entries, 1))


class Factors(Frozen):
    """At time t, counted from 0, arm i's payoff is multiplied by entry t of `lists[i]`, which repeats.

    From time `until` on, nothing is earned at all, not even by a set function. Only solvers set that.
    """

    lists: Mapping[int, tuple[float, ...]]
    until: int

    def __init__(self, lists: Mapping[int, tuple[float, ...]] | None = None, until: int = NEVER) -> None:
        self._set(lists=dict(sorted((lists or {}).items())), until=until)

    @classmethod
    def of(cls, given: FactorLists, names: Sequence[str]) -> Self:
        """Validate a user's {arm: factors}, whose arms go by name or position."""
        by_arm = as_mapping(given)
        if by_arm is None:
            raise InputError(f"the factors are of type {type(given).__name__}; give {{arm: [factors]}}")
        positions = {name: arm for arm, name in enumerate(names)}
        lists: dict[int, tuple[float, ...]] = {}
        for key, entries in by_arm.items():
            arm = arm_position(key, positions, "'factors'")
            if arm in lists:
                raise InputError(f"the factors list {names[arm]!r} twice; keep one")
            lists[arm] = _checked_list(entries, names[arm])
        return cls(lists)

    def __bool__(self) -> bool:
        return bool(self.lists) or self.until < NEVER

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        """The factors' entry in an instance file, if there are any."""
        lists = {names[arm]: list(map(json_number, entries)) for arm, entries in self.lists.items()}
        return {"factors": lists} if lists else {}

    def moved(self, places: Ints) -> Self:
        """The factors with arm i renumbered as `places[i]`, or left out if that is −1."""
        lists = {int(places[arm]): entries for arm, entries in self.lists.items() if places[arm] >= 0}
        return type(self)(lists, self.until)

    def later(self, rounds: int) -> Self:
        """The factors for a plan that begins so many rounds later, which rotates each list."""
        lists = {}
        for arm, entries in self.lists.items():
            shift = rounds % len(entries)
            lists[arm] = entries[shift:] + entries[:shift]
        return type(self)(lists, self.until)

    @cached_property
    def _flat(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The lists laid end to end, as (arms that have a list, starts, lengths, entries).

        A last list, (1.0,), serves all other arms. Its arm is `NEVER`, which keeps the arms sorted.
        """
        lists = [*self.lists.values(), (1.0,)]
        lengths = np.array(list(map(len, lists)))
        return np.array([*self.lists, NEVER]), np.cumsum(lengths) - lengths, lengths, np.concatenate(lists)

    def _lists_of(self, arms: ArrayLike) -> Ints:
        """For each arm, the index of its list in `_flat`. That is −1, the last list, if it has none."""
        listed_arms = self._flat[0]
        indices = listed_arms.searchsorted(np.asarray(arms))
        return np.where(listed_arms[indices] == arms, indices, -1)

    def as_arrays(self, size: int) -> RoundFactors:
        """The factors of all `size` arms, in the form that `Curves` holds."""
        _, starts, lengths, entries = self._flat
        lists = self._lists_of(np.arange(size))
        # The 0 is the offset into the lists: time 0 reads each list's first entry.
        return RoundFactors(entries.copy(), starts[lists], lengths[lists], 0, self.until)

    def spread(self, size: int) -> tuple[Floats, Floats, Floats]:
        """The least, the mean and the greatest factor of each of the `size` arms."""
        _, starts, lengths, entries = self._flat
        lists = self._lists_of(np.arange(size))
        least = np.minimum.reduceat(entries, starts)[lists]
        mean = np.add.reduceat(entries, starts)[lists] / lengths[lists]
        most = np.maximum.reduceat(entries, starts)[lists]
        if self.until != NEVER:
            least *= 0.0  # Every factor is 0 from the time `until` on.
        return least, mean, most
