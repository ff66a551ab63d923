"""What constraints and set functions share: immutability, validation and a place in instance files."""

import copy
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, NoReturn, Self, cast

import numpy as np
from numpy.typing import NDArray

from banditplan_base.errors import InputError
from planning.model.inputs.alignment import ArmAlignment
from planning.model.inputs.containers import Keys
from planning.model.inputs.exact_numbers import Exact
from planning.model.inputs.fields import json_number, per_arm


class Frozen:
    """An immutable object that compares by its public attributes."""

    #: The fractions among the entries of its array of amounts, by index.
    _exact: Mapping[tuple[int, ...], Exact] = MappingProxyType({})

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError(f"a {type(self).__name__} cannot be changed; build a new one")

    def _public(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Frozen) or type(self) is not type(other):
            return NotImplemented
        theirs = other._public()
        return self._exact == other._exact and all(
            np.array_equal(value, theirs[name]) if isinstance(value, np.ndarray) else value == theirs[name]
            for name, value in self._public().items()
        )

    def __hash__(self) -> int:
        return hash(type(self))


def with_fractions(owner: Frozen, amounts: NDArray[Any]) -> NDArray[Any]:
    """The owner's array of amounts, with its fractions back in their places."""
    entries = amounts.astype(object) if owner._exact else amounts
    for index, entry in owner._exact.items():
        entries[index] = entry
    return entries


class Part(Frozen):
    """A constraint or a set function. Once it is part of a problem, it refers to arms by position."""

    #: The keys of the container that gave a value for each arm.
    _keys: Keys | None = None

    # The `type` in an instance file; empty for a part that only Python can express.
    tag: ClassVar[str] = ""
    # The other fields in an instance file, as name: type, or name: (type, default).
    fields: ClassVar[Mapping[str, Any]] = {}

    def _among(self, arms: ArmAlignment) -> Self:
        """This part with its arms at their positions in a problem."""
        order = arms.order(self._keys, f"entries of the {type(self).__name__}")
        if order is None and not (self._keys and self._keys.naming):
            return self
        placed = copy.copy(self) if order is None else self._reordered(order)
        placed._set(_keys=None)
        return placed

    def validate(self, names: Sequence[str]) -> None:
        """Raise InputError, naming the arm, unless this fits a problem with these arms."""

    def _traits(self, size: int) -> Sequence[Any] | None:
        """For each arm, a sortable form of all that this part knows of it, apart from its position."""
        return None

    def _reordered(self, order: list[int]) -> Self:
        """The same part when arm `order[j]` moves to position j, and others go. For built-in parts."""
        raise NotImplementedError

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        """Build from a file's fields, already of the declared types, given each arm's position."""
        raise NotImplementedError

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        """The fields that `from_file` takes, ready for JSON."""
        raise InputError(f"a {type(self).__name__} holds Python code and cannot be saved; use a built-in one")

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


def _plain(entry: Any) -> Any:
    return list(map(_plain, entry)) if isinstance(entry, Iterable) else json_number(entry)


class PerArmPart(Part):
    """Its `fields` are its attributes and its arguments. The first has an entry for each arm."""

    def _fields(self) -> list[Any]:
        own = (getattr(self, name) for name in self.fields)
        return [with_fractions(self, field) if isinstance(field, np.ndarray) else field for field in own]

    def _traits(self, size: int) -> Sequence[Any]:
        entries = self._fields()[0]
        return list(map(tuple, entries.tolist()) if isinstance(entries, np.ndarray) else entries)

    def _reordered(self, order: list[int]) -> Self:
        entries, *others = self._fields()
        return cast(Any, type(self))([entries[arm] for arm in order], *others)  # type: ignore[no-any-return]

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        first, *others = cls.fields
        return cast(Any, cls)(per_arm(fields[first], positions, first), *map(fields.get, others))  # type: ignore[no-any-return]

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        entries, *others = map(_plain, self._fields())
        return dict(zip(self.fields, (dict(zip(names, entries, strict=True)), *others), strict=True))
