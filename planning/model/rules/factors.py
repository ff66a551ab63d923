"""Rewards that change by round."""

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


def _checked(given: Any, name: str) -> tuple[float, ...]:
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping | Set)
    if not (entries := list(given) if is_list else []):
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
        """From each arm's list. Arms go by name or position."""
        if (by_arm := as_mapping(given)) is None:
            raise InputError(f"the factors are of type {type(given).__name__}; give {{arm: [factors]}}")
        positions, lists = {name: arm for arm, name in enumerate(names)}, dict[int, tuple[float, ...]]()
        for key, entries in by_arm.items():
            if (arm := arm_position(key, positions, "'factors'")) in lists:
                raise InputError(f"the factors list {names[arm]!r} twice; keep one")
            lists[arm] = _checked(entries, names[arm])
        return cls(lists)

    def __bool__(self) -> bool:
        return bool(self.lists) or self.until < NEVER

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        """Its key in an instance file."""
        lists = {names[arm]: list(map(json_number, own)) for arm, own in self.lists.items()}
        return {"factors": lists} if lists else {}

    def moved(self, places: Ints) -> Self:
        """With arm i at `places[i]`, or left out if that is −1."""
        lists = {int(places[arm]): own for arm, own in self.lists.items() if places[arm] >= 0}
        return type(self)(lists, self.until)

    def later(self, rounds: int) -> Self:
        """As they look from a plan that begins so many rounds later."""
        lists = {arm: own[rounds % len(own) :] + own[: rounds % len(own)] for arm, own in self.lists.items()}
        return type(self)(lists, self.until)

    @cached_property
    def _flat(self) -> tuple[Ints, Ints, Ints, Floats]:
        """The arms, and where their lists start, their lengths and their entries. The last is for others."""
        lists = [*self.lists.values(), (1.0,)]
        lengths = np.array(list(map(len, lists)))
        return np.array([*self.lists, NEVER]), np.cumsum(lengths) - lengths, lengths, np.concatenate(lists)

    def _lists_of(self, arms: ArrayLike) -> Ints:
        at = self._flat[0].searchsorted(np.asarray(arms))
        return np.where(self._flat[0][at] == arms, at, -1)

    def as_arrays(self, size: int) -> RoundFactors:
        """The factors of all `size` arms, in the form that `Curves` holds."""
        _, starts, lengths, entries = self._flat
        lists = self._lists_of(np.arange(size))
        return RoundFactors(entries.copy(), starts[lists], lengths[lists], 0, self.until)

    def spread(self, size: int) -> tuple[Floats, Floats, Floats]:
        """The least, the mean and the greatest entry of each arm's list."""
        (_, starts, lengths, entries), own = self._flat, self._lists_of(np.arange(size))
        least, total, most = (how.reduceat(entries, starts)[own] for how in (np.minimum, np.add, np.maximum))
        return least * (self.until == NEVER), total / lengths[own], most
