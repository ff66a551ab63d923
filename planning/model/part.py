"""Base classes: `Frozen` for the model's immutable objects, and `Part` for constraints and set functions.

A user may describe a part's arms by name, or in a container with keys, such as a dict. When the part joins a
problem, it is aligned with that problem's arms, and from then on refers to them by position.
"""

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

    #: An object may keep its amounts, such as rewards, in an array of floats. This holds the entries of that
    #: array that were given as fractions such as 1/3, by index, so that they are not lost.
    _exact: Mapping[tuple[int, ...], Exact] = MappingProxyType({})

    def _set(self, **attributes: Any) -> None:
        """Set attributes while an object is being built, and make any arrays among them read-only."""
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
        """The values that decide whether two objects are equal."""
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
        return hash(type(self))  # Attributes may be arrays or dicts, which cannot be hashed.


def with_fractions(owner: Frozen, amounts: NDArray[Any]) -> NDArray[Any]:
    """The owner's array of amounts, as an array of objects with its exact fractions, if it has any."""
    entries = amounts.astype(object) if owner._exact else amounts
    for index, entry in owner._exact.items():
        entries[index] = entry
    return entries


class Part(Frozen):
    """A constraint or a set function. Once it is part of a problem, it refers to arms by position."""

    #: The keys of the container in which the user gave a value for each arm, if it had any.
    _keys: Keys | None = None

    # The `type` in an instance file; empty for a part that only Python can express.
    tag: ClassVar[str] = ""
    # The other fields in an instance file, as {name: type} or {name: (type, default)}.
    fields: ClassVar[Mapping[str, Any]] = {}

    def _aligned_to(self, arms: ArmAlignment) -> Self:
        """This part with its arms at their positions in a problem."""
        order = arms.order(self._keys, f"entries of the {type(self).__name__}")
        if order is None and not (self._keys and self._keys.naming):
            return self
        aligned = copy.copy(self) if order is None else self._reordered(order)
        # The part goes by position from here on, so its keys must not reorder it again.
        aligned._set(_keys=None)
        return aligned

    def validate(self, names: Sequence[str]) -> None:
        """Raise InputError, naming the arm, unless this fits a problem with these arms."""

    def _sort_keys(self, size: int) -> Sequence[Any] | None:
        """For each arm, a sort key that holds what this part says about it, or None if there is nothing.

        `canonical_order` uses these keys to order the arms independently of how the user listed them.
        """
        return None

    def _reordered(self, order: list[int]) -> Self:
        """The same part with arm `order[j]` at position j, and no other arms. Built-in parts define this."""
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


def _json_numbers(entry: Any) -> Any:
    """A number, or nested sequences of numbers, as JSON data."""
    return list(map(_json_numbers, entry)) if isinstance(entry, Iterable) else json_number(entry)


class PerArmPart(Part):
    """A part that can derive its file format and its reordering from `fields`.

    The names in `fields` must be both its attributes and its constructor's arguments, in order. The first of
    them has an entry for each arm.
    """

    def _field_values(self) -> list[Any]:
        """The values of the attributes in `fields`, with exact fractions restored."""
        values = (getattr(self, name) for name in self.fields)
        return [with_fractions(self, value) if isinstance(value, np.ndarray) else value for value in values]

    def _sort_keys(self, size: int) -> Sequence[Any]:
        entries = self._field_values()[0]
        return list(map(tuple, entries.tolist()) if isinstance(entries, np.ndarray) else entries)

    def _reordered(self, order: list[int]) -> Self:
        entries, *others = self._field_values()
        return cast(Any, type(self))([entries[arm] for arm in order], *others)  # type: ignore[no-any-return]

    @classmethod
    def from_file(cls, fields: Mapping[str, Any], positions: Mapping[str, int]) -> Self:
        first, *others = cls.fields
        return cast(Any, cls)(per_arm(fields[first], positions, first), *map(fields.get, others))  # type: ignore[no-any-return]

    def to_file(self, names: Sequence[str]) -> dict[str, Any]:
        entries, *others = map(_json_numbers, self._field_values())
        by_name = dict(zip(names, entries, strict=True))
        return dict(zip(self.fields, (by_name, *others), strict=True))
