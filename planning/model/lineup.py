"""Pairs up containers that list the same arms in different orders, and names the arms after their keys."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from planning.model.containers import Column, Keys, column
from planning.model.names import check_names
from relaxations.arrays import InputError


def _text(label: Any) -> str:
    return "-".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _names_of(labels: Sequence[Hashable]) -> list[str]:
    """An edge is named by its ends, and a parallel one by its number too."""
    seen, names = Counter[Hashable](), []
    for label in labels:
        seen[label] += isinstance(label, tuple)
        names.append(_text(label) + f" ({seen[label]})" * (seen[label] > 1))
    return names


def _forms(label: Any) -> tuple[Any, ...]:
    """An undirected edge may be written either way round."""
    return (
        (label, (label[1], label[0], *label[2:])) if isinstance(label, tuple) and len(label) > 1 else (label,)
    )


def _are_edges(keys: Keys) -> bool:
    return all(isinstance(label, tuple) for label in keys.labels)


def _same_rows(one: Keys, other: Keys) -> bool:
    if len(one.labels) != len(other.labels):
        return False
    edges = _are_edges(one) and _are_edges(other)
    pairs: Iterable[tuple[Any, Any]] = zip(one.labels, other.labels, strict=True)
    return all(a == b or (edges and (a[:2] == b or a == b[:2])) for a, b in pairs)


class Lineup:
    """The arms follow `names` if the keys are those, and else the first container that has keys."""

    def __init__(self, size: int, names: Iterable[Any] | None, keyed: Iterable[Keys | None] = ()) -> None:
        listed = [*keyed, None]
        every = list(filter(None, listed))
        self.size, self._lead = size, every[0] if every else None
        self.names: tuple[str, ...] | None = None
        if names is not None:
            given = column(list(names) if isinstance(names, str) else names, "names")
            own = self.take(given) if self._lead else given.values
            self._name([str(name) if isinstance(name, str | int | np.integer) else name for name in own])
            # Names may replace the first container's keys, if they are all new.
            renamed = listed[0] and set(map(_text, listed[0].labels)).isdisjoint(self.names or ())
            if self._lead and self._lead.naming and not renamed:
                self._lead = None
        elif naming := next((keys for keys in every if keys.naming), None):
            if self._lead and len(naming.labels) == size and not self._matches(naming):
                self._lead = self._lead if _are_edges(self._lead) and _are_edges(naming) else None
            order = self._matches(naming) or range(len(naming.labels))
            self._name(_names_of([naming.labels[at] for at in order]))

    def _name(self, names: list[str]) -> None:
        if len(names) != self.size:
            raise InputError(f"there are {len(names)} names for {self.size} arms; give one per arm")
        check_names(names)
        self.names = tuple(names)
        self.__dict__.pop("positions", None)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: arm for arm, name in enumerate(self.names or (f"a{at}" for at in range(self.size)))}

    def _matches(self, keys: Keys) -> list[int] | None:
        """For each arm, where these keys have it; None unless they are just the arms' keys or names."""
        if self._lead and _same_rows(keys, self._lead):
            return list(range(len(keys.labels)))
        tables: list[tuple[dict[Any, int], Any]] = []
        if self._lead:
            tables.append(({label: arm for arm, label in enumerate(self._lead.labels)}, lambda label: label))
        if keys.naming:
            tables.append((self.positions, _text))
        for table, key in tables:
            arms = [
                next((table[key(form)] for form in _forms(label) if key(form) in table), -1)
                for label in keys.labels
            ]
            if sorted(arms) == list(range(self.size)):
                return [int(at) for at in np.argsort(arms)]
        return None

    def order(self, keys: Keys | None, what: str) -> list[int] | None:
        """For each arm, where a container with these keys has it. None: in the same place."""
        if keys is None or not (keys.naming or self._lead):
            return None
        if (found := self._matches(keys)) is not None:
            return None if found == list(range(len(found))) else found
        lead = self._lead
        if not keys.naming and lead:
            plain = list(range(self.size))
            alike = _are_edges(lead) if _are_edges(keys) else all(type(x) is int for x in lead.labels)
            if not alike or list(keys.labels) == plain or list(lead.labels) == plain:
                return None
        known = _names_of(lead.labels) if lead and not (lead.naming and self.names) else list(self.positions)
        given, mend = _names_of(keys.labels), "give each arm one entry"
        for name in sorted(set(given) - set(known))[:1]:
            raise InputError(f"the {what} name {name!r}, which is not an arm; correct it, or add the arm")
        missing = sorted(set(known) - set(given))
        raise InputError(
            f"the {what} {f'have no entry for {missing[0]!r}' if missing else 'list an arm twice'}; {mend}"
        )

    def take(self, given: Column) -> Any:
        """A container's values in the arms' order."""
        order, values = self.order(given.keys, given.what), given.values
        if order is None:
            return values
        return values[order] if isinstance(values, np.ndarray) else [values[at] for at in order]
