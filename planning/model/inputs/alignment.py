"""Pairs up containers that list the same arms in different orders, and names the arms after their keys."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.model.inputs.containers import ArmValues, Keys, as_mapping, column, is_whole
from planning.model.inputs.fields import arm_position, check_count
from planning.model.inputs.names import check_names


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


def _are_whole(keys: Keys) -> bool:
    return all(map(is_whole, keys.labels))


def _count_rows(keys: Keys) -> bool:
    return not keys.naming and list(keys.labels) == list(range(len(keys.labels)))


def _both(keys: Keys) -> list[Keys]:
    """A container's labels, and a frame's row numbers beside them."""
    return [keys._replace(rows=None), *([] if keys.rows is None else [Keys(keys.rows, False)])]


def _moved(keys: Keys, order: Iterable[int]) -> Keys:
    return keys._replace(labels=[keys.labels[at] for at in order])


def _order(
    labels: Iterable[Any], table: Mapping[Any, int], key: Callable[[Any], Any], size: int
) -> list[int] | None:
    """For each arm, where it is among the labels; None unless they are just the arms of the table."""
    arms = [next((table[key(form)] for form in _forms(label) if key(form) in table), -1) for label in labels]
    return np.argsort(arms).tolist() if sorted(arms) == list(range(size)) else None


class ArmAlignment:
    """The arms follow `names` if the keys are those, and else the first container that has keys.

    `known` holds each set of keys that the arms go by, in the arms' order.
    """

    def __init__(self, size: int, names: Iterable[Any] | None, keyed: Sequence[Keys | None] = ()) -> None:
        every = [keys for keys in keyed if keys and len(keys.labels) == size]
        self.size, self.known = size, _both(every[0]) if every else []
        self.names: tuple[str, ...] | None = None
        if names is not None:
            self._rename(names, after_keys=bool(keyed and keyed[0]))
        elif naming := next((keys for keys in every if keys.naming), None):
            order = self._matches(naming) or range(size)
            self.known += [_moved(keys, order) for keys in _both(naming) if naming is not every[0]]
            self._name(_names_of(_moved(naming, order).labels))

    @classmethod
    def kept(cls, size: int, names: tuple[str, ...] | None, known: Iterable[Keys]) -> "ArmAlignment":
        """That of a problem which is already built."""
        lineup = cls(size, None)
        lineup.names, lineup.known = names, list(known)
        return lineup

    @property
    def worth_keeping(self) -> tuple[Keys, ...]:
        """The keys that say more than the names and the positions."""
        return tuple(
            keys for keys in self.known if not (_count_rows(keys) or isinstance(keys.labels[0], str))
        )

    def _rename(self, names: Iterable[Any], after_keys: bool) -> None:
        """Names go with the first container: by position, or in place of its keys if all are new."""
        by_key = isinstance(names, Mapping) and all(isinstance(key, str) for key in names)
        given = column(list(names) if isinstance(names, str | Set) or by_key else names, "names")
        if given.keys and not after_keys and len(given.values) == self.size:
            self.known = _both(given.keys._replace(naming=False))
        own = self.take(given) if self.known else given.values
        self._name([str(name) if isinstance(name, str | int | np.integer) else name for name in own])
        if self.known and (lead := self.known[0]).naming:
            if order := _order(lead.labels, self.positions, _text, self.size):
                self.known = [_moved(keys, order) for keys in self.known]
            elif not (after_keys and self.positions.keys().isdisjoint(map(_text, lead.labels))):
                self.known = []

    def _name(self, names: list[str]) -> None:
        check_count(len(names), self.size, "names")
        check_names(names)
        self.names = tuple(names)
        self.__dict__.pop("positions", None)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: arm for arm, name in enumerate(self.names or (f"a{at}" for at in range(self.size)))}

    @cached_property
    def _tables(self) -> list[dict[Any, int]]:
        """The arms by each set of labels that are edges, or numbers that name them."""
        usable = (keys for keys in self.known if _are_edges(keys) or (keys.naming and _are_whole(keys)))
        return [{label: arm for arm, label in enumerate(keys.labels)} for keys in usable]

    def _matches(self, keys: Keys) -> list[int] | None:
        # Once the arms have names, a container's own must fit, whatever its row numbers are.
        for own in _both(keys)[: 1 if keys.naming and self.names else 2]:
            for known in self.known:
                if _same_rows(own, known):
                    return list(range(self.size))
                table = {label: arm for arm, label in enumerate(known.labels)}
                if order := _order(own.labels, table, lambda label: label, self.size):
                    return order
            if own.naming and (order := _order(own.labels, self.positions, _text, self.size)):
                return order
        return None

    def _clash(self, keys: Keys) -> Keys | None:
        """Known keys of the same kind as these, which they should have matched. Others go by position."""
        for known in self.known:
            if _are_edges(keys) and _are_edges(known) and not set(keys.labels).isdisjoint(known.labels):
                return known
            if _are_whole(keys) and _are_whole(known) and not (_count_rows(keys) or _count_rows(known)):
                return known
        return None

    def order(self, keys: Keys | None, what: str) -> list[int] | None:
        """For each arm, where a container with these keys has it. None: in the same place."""
        if keys is None or not (keys.naming or self.known):
            return None
        if (found := self._matches(keys)) is not None:
            return None if found == list(range(self.size)) else found
        if not (clash := self._clash(keys)) and not keys.naming:
            return None
        known, given = set(_names_of(clash.labels) if clash else self.positions), set(_names_of(keys.labels))
        for name in sorted(given - known)[:1]:
            raise InputError(f"the {what} name {name!r}, which is not an arm; correct it, or add the arm")
        fault = f"have no entry for {min(known - given)!r}" if known - given else "list an arm twice"
        raise InputError(f"the {what} {fault}; give each arm one entry")

    def take(self, given: ArmValues) -> Any:
        """A container's values in the arms' order."""
        order, values = self.order(given.keys, given.what), given.values
        if order is None:
            return values
        return values[order] if isinstance(values, np.ndarray) else [values[at] for at in order]

    def placed(self, arms: Iterable[Any], where: str) -> list[int]:
        """The positions of arms that are given by name, by position, or by the keys that named them."""
        listed = list(arms)
        for table in self._tables:
            found = [
                next(
                    (table[form] for form in _forms(arm) if isinstance(form, Hashable) and form in table),
                    None,
                )
                for arm in listed
            ]
            numbers = [(arm, at) for arm, at in zip(listed, found, strict=True) if is_whole(arm)]
            if any(at is None for _, at in numbers):
                found = [None if is_whole(arm) else at for arm, at in zip(listed, found, strict=True)]
            elif all(0 <= arm < self.size for arm, _ in numbers):
                for arm in (arm for arm, at in numbers if arm != at):
                    raise InputError(
                        f"{where} holds {arm}, which could be a name or a position; write the name '{arm}'"
                    )
            listed = [arm if at is None else at for arm, at in zip(listed, found, strict=True)]
        return [arm_position(arm, self.positions, where) for arm in listed]

    def by_position(self, given: Any, where: str) -> Any:
        """A dict or a Series over some of the arms, with positions for keys. Anything else stays as it is."""
        if not (by_key := as_mapping(given)):
            return given
        # A Series goes by its labels, even if they are row numbers.
        numbered = () if isinstance(given, Mapping) else (keys for keys in self.known if not keys.naming)
        rows = {label: arm for keys in numbered for arm, label in enumerate(keys.labels)}
        arms = [rows[key] for key in by_key] if rows.keys() >= by_key.keys() else self.placed(by_key, where)
        return dict(zip(arms, by_key.values(), strict=True))
