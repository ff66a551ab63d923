"""Pairs up containers that list the same arms in different orders, and names the arms after their keys.

A container's *keys* are the labels of its entries: a dict's keys, a frame's index or a graph's edges. Keys
that are `naming` can serve as the arms' names. Others, such as a frame's row numbers, only pair values up. An
*order* is a list that gives, for each arm, the index of its entry in a container.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence, Set
from functools import cached_property
from typing import Any

import numpy as np

from banditplan_base.errors import InputError
from planning.model.inputs.containers import ArmValues, Keys, as_mapping, column, is_whole
from planning.model.inputs.fields import arm_position, check_count
from planning.model.inputs.names import check_names


def _label_text(label: Any) -> str:
    """A label as a name. The edge (u, v) becomes "u-v"."""
    return "-".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _names_of(labels: Sequence[Hashable]) -> list[str]:
    """The labels as names. A repeated edge gets its number too, as in "u-v (2)"."""
    edge_counts = Counter[Hashable]()
    names = []
    for label in labels:
        name = _label_text(label)
        if isinstance(label, tuple):
            edge_counts[label] += 1
        if edge_counts[label] > 1:
            name += f" ({edge_counts[label]})"
        names.append(name)
    return names


def _spellings(label: Any) -> tuple[Any, ...]:
    """The ways to write a label. An undirected edge may be written either way round."""
    if isinstance(label, tuple) and len(label) > 1:
        return label, (label[1], label[0], *label[2:])
    return (label,)


def _are_edges(keys: Keys) -> bool:
    return all(isinstance(label, tuple) for label in keys.labels)


def _same_labels(one: Keys, other: Keys) -> bool:
    """Whether the labels agree one by one. A multigraph's edge (u, v, key) agrees with (u, v)."""
    if len(one.labels) != len(other.labels):
        return False
    edges = _are_edges(one) and _are_edges(other)
    pairs: Iterable[tuple[Any, Any]] = zip(one.labels, other.labels, strict=True)
    return all(a == b or (edges and (a[:2] == b or a == b[:2])) for a, b in pairs)


def _are_whole(keys: Keys) -> bool:
    return all(map(is_whole, keys.labels))


def _are_positions(keys: Keys) -> bool:
    """Whether the keys are just 0, 1, 2, ..., and do not name the arms."""
    return not keys.naming and list(keys.labels) == list(range(len(keys.labels)))


def _label_sets(keys: Keys) -> list[Keys]:
    """A container's labels, and then any row numbers (`keys.rows`) that it has too, as separate keys."""
    label_sets = [keys._replace(rows=None)]
    if keys.rows is not None:
        label_sets.append(Keys(keys.rows, naming=False))
    return label_sets


def _reordered_keys(keys: Keys, order: Iterable[int]) -> Keys:
    return keys._replace(labels=[keys.labels[index] for index in order])


def _matching_order(
    labels: Iterable[Any], table: Mapping[Any, int], key: Callable[[Any], Any], size: int
) -> list[int] | None:
    """For each arm, its index among the labels, or None unless they list each of the `size` arms once.

    `table` maps `key(label)` to the arm's position.
    """
    arms = [
        next((table[key(form)] for form in _spellings(label) if key(form) in table), -1) for label in labels
    ]
    return np.argsort(arms).tolist() if sorted(arms) == list(range(size)) else None


def _look_up(table: Mapping[Any, int], label: Any) -> int | None:
    """The position that the table gives for some spelling of the label, or None."""
    for form in _spellings(label):
        if isinstance(form, Hashable) and form in table:
            return table[form]
    return None


class ArmAlignment:
    """The order and the names of a problem's arms, with which other containers can be aligned.

    It is built from the user's `names`, if any, and the keys of each container (`keyed`). The arms come in
    the order of `names` if the keys are those same names, and else in that of the first container with keys.
    """

    def __init__(self, size: int, names: Iterable[Any] | None, keyed: Sequence[Keys | None] = ()) -> None:
        usable = [keys for keys in keyed if keys and len(keys.labels) == size]
        #: The number of arms.
        self.size = size
        #: Each set of keys by which the arms are known, in the arms' order.
        self.known = _label_sets(usable[0]) if usable else []
        #: The arms' names, or None if nothing names them.
        self.names: tuple[str, ...] | None = None
        naming_keys = next((keys for keys in usable if keys.naming), None)
        if names is not None:
            self._apply_given_names(names, first_has_keys=bool(keyed and keyed[0]))
        elif naming_keys:
            order = self._find_order(naming_keys) or range(size)
            if naming_keys is not usable[0]:
                self.known += [_reordered_keys(keys, order) for keys in _label_sets(naming_keys)]
            self._set_names(_names_of(_reordered_keys(naming_keys, order).labels))

    @classmethod
    def restore(cls, size: int, names: tuple[str, ...] | None, known: Iterable[Keys]) -> "ArmAlignment":
        """The alignment of a problem that is already built, from the names and the keys that it stored."""
        alignment = cls(size, None)
        alignment.names, alignment.known = names, list(known)
        return alignment

    @property
    def keys_to_store(self) -> tuple[Keys, ...]:
        """The keys that a problem must store, as they cannot be recovered from its names and positions."""
        return tuple(
            keys for keys in self.known if not (_are_positions(keys) or isinstance(keys.labels[0], str))
        )

    def _apply_given_names(self, names: Iterable[Any], first_has_keys: bool) -> None:
        """Name the arms as the user asks, and bring the known keys into line with those names.

        `first_has_keys` says whether the problem's first container, such as its rewards, has keys.
        """
        keys_are_names = isinstance(names, Mapping) and all(isinstance(key, str) for key in names)
        given = column(list(names) if isinstance(names, str | Set) or keys_are_names else names, "names")
        if given.keys and not first_has_keys and len(given.values) == self.size:
            self.known = _label_sets(given.keys._replace(naming=False))
        listed = self.take(given) if self.known else given.values
        if set(map(type, listed)) != {str}:
            listed = [str(name) if isinstance(name, str | int | np.integer) else name for name in listed]
        self._set_names(list(listed))
        if not (self.known and self.known[0].naming):
            return
        labels = self.known[0].labels
        if order := _matching_order(labels, self.positions, _label_text, self.size):
            # The keys are the names in some order, and the order of the names wins.
            self.known = [_reordered_keys(keys, order) for keys in self.known]
        elif not (first_has_keys and self.positions.keys().isdisjoint(map(_label_text, labels))):
            # Wholly new names relabel the first container's entries by position. In any other case the keys
            # are forgotten, so that a container with them is refused for not matching the names.
            self.known = []

    def _set_names(self, names: list[str]) -> None:
        check_count(len(names), self.size, "names")
        check_names(names)
        self.names = tuple(names)
        self.__dict__.pop("positions", None)  # The cached positions may be those of the default names.

    @cached_property
    def positions(self) -> dict[str, int]:
        """Each arm's position by its name, or by its default name a0, a1, ..."""
        return {name: arm for arm, name in enumerate(self.names or (f"a{j}" for j in range(self.size)))}

    @cached_property
    def _key_tables(self) -> list[dict[Any, int]]:
        """A {label: position} for each set of known keys that are edges, or whole numbers that name arms."""
        usable = (keys for keys in self.known if _are_edges(keys) or (keys.naming and _are_whole(keys)))
        return [{label: arm for arm, label in enumerate(keys.labels)} for keys in usable]

    def _find_order(self, keys: Keys) -> list[int] | None:
        """The order that matches these keys to the known keys or to the names, or None if there is none."""
        candidates = _label_sets(keys)
        if keys.naming and self.names:
            # Once the arms have names, a container's names must match, whatever its row numbers are.
            candidates = candidates[:1]
        for candidate in candidates:
            for known in self.known:
                if _same_labels(candidate, known):
                    return list(range(self.size))
                table = {label: arm for arm, label in enumerate(known.labels)}
                if order := _matching_order(candidate.labels, table, lambda label: label, self.size):
                    return order
            if candidate.naming:
                order = _matching_order(candidate.labels, self.positions, _label_text, self.size)
                if order:
                    return order
        return None

    def _conflicting_keys(self, keys: Keys) -> Keys | None:
        """Known keys of the same kind as these unmatched ones, which makes the mismatch an error."""
        for known in self.known:
            if _are_edges(keys) and _are_edges(known) and not set(keys.labels).isdisjoint(known.labels):
                return known
            if _are_whole(keys) and _are_whole(known) and not (_are_positions(keys) or _are_positions(known)):
                return known
        return None

    def order(self, keys: Keys | None, what: str) -> list[int] | None:
        """For each arm, its index in a container with these keys. None means that no reordering is needed.

        Raises InputError if the keys should match the arms but do not. `what` names the container in it.
        """
        if keys is None or not (keys.naming or self.known):
            return None
        found = self._find_order(keys)
        if found is not None:
            return None if found == list(range(self.size)) else found
        conflicting = self._conflicting_keys(keys)
        if not conflicting and not keys.naming:
            return None  # The keys are unrelated to the arms, so the container goes by position.
        known = set(_names_of(conflicting.labels) if conflicting else self.positions)
        given = set(_names_of(keys.labels))
        if unknown := given - known:
            raise InputError(
                f"the {what} name {min(unknown)!r}, which is not an arm; correct it, or add the arm"
            )
        fault = f"have no entry for {min(known - given)!r}" if known - given else "list an arm twice"
        raise InputError(f"the {what} {fault}; give each arm one entry")

    def take(self, given: ArmValues) -> Any:
        """A container's values in the arms' order."""
        order, values = self.order(given.keys, given.what), given.values
        if order is None:
            return values
        return values[order] if isinstance(values, np.ndarray) else [values[index] for index in order]

    def positions_of(self, arms: Iterable[Any], where: str) -> list[int]:
        """The positions of arms that are given by name, by position, or by the keys that named them."""
        listed = list(arms)
        for table in self._key_tables:
            found = [_look_up(table, arm) for arm in listed]
            # Whole numbers may be keys or positions. They are read as keys only if all of them are keys.
            numbers = [(arm, position) for arm, position in zip(listed, found, strict=True) if is_whole(arm)]
            if any(position is None for _, position in numbers):
                found = [
                    None if is_whole(arm) else position for arm, position in zip(listed, found, strict=True)
                ]
            elif all(0 <= arm < self.size for arm, _ in numbers):
                # All of them could be positions too, so the two readings must agree.
                for arm, position in numbers:
                    if arm != position:
                        fault = f"{where} holds {arm}, which could be a name or a position"
                        raise InputError(f"{fault}; write the name '{arm}'")
            listed = [
                arm if position is None else position for arm, position in zip(listed, found, strict=True)
            ]
        return [arm_position(arm, self.positions, where) for arm in listed]

    def by_position(self, given: Any, where: str) -> Any:
        """A dict or a Series over some of the arms, with positions for keys. Anything else stays as it is."""
        by_key = as_mapping(given)
        if not by_key:
            return given
        rows = {}
        if not isinstance(given, Mapping):  # A Series goes by its labels, even if they are row numbers.
            rows = {
                label: arm for keys in self.known if not keys.naming for arm, label in enumerate(keys.labels)
            }
        if rows.keys() >= by_key.keys():
            arms = [rows[key] for key in by_key]
        else:
            arms = self.positions_of(by_key, where)
        return dict(zip(arms, by_key.values(), strict=True))
