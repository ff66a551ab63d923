"""The one place where whatever Python users hold becomes a value for each arm.

Sparse matrices and graphs are known by their attributes, as frames are, so no library is needed.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from banditplan_base.errors import InputError
from planning.model.inputs.frames import collected, columns_of, index_of, is_frame, is_labelled, is_missing
from planning.model.limits import MAX_CELLS


class Keys(NamedTuple):
    """A container's labels. Unless `naming`, they only pair values up, as a frame's row numbers do."""

    labels: Sequence[Hashable]
    naming: bool
    #: A frame's row numbers, where the labels come from its columns.
    rows: Sequence[Hashable] | None = None


class ArmValues(NamedTuple):
    """A value for each arm, in the container's own order. `headers` are the columns, if it was a frame."""

    what: str
    values: Any
    keys: Keys | None = None
    headers: list[Any] | None = None


def is_whole(label: Any) -> bool:
    return isinstance(label, Integral) and not isinstance(label, bool)


def as_mapping(given: Any) -> Mapping[Any, Any] | None:
    """A dict or a Series by its keys, and else None."""
    return dict(given.items()) if is_labelled(given) else given if isinstance(given, Mapping) else None


def _index_keys(given: Any) -> Keys | None:
    if (index := index_of(given)) is None:
        return None
    labels = index.tolist()
    named = index.name is not None or not all(type(label) is int for label in labels)
    return Keys(labels, named and len(set(labels)) == len(labels))


def _from_mapping(given: Mapping[Any, Any], what: str) -> ArmValues:
    if all(map(is_whole, given)) and sorted(given) == list(range(len(given))):
        return ArmValues(what, [given[at] for at in range(len(given))], Keys(list(range(len(given))), False))
    return ArmValues(what, list(given.values()), Keys(list(given), True))


def _from_graph(graph: Any, what: str, fields: Sequence[str]) -> ArmValues:
    edges = list(graph.edges(data=True, **({"keys": True} if graph.is_multigraph() else {})))
    field = next((name for name in fields if any(name in edge[-1] for edge in edges)), fields[0])
    for *edge, data in edges:
        if field not in data:
            mend = "add it, or name another: graph.edges(data='...')"
            raise InputError(f"the edge {tuple(edge)!r} has no attribute {field!r}; {mend}")
    return ArmValues(what, [edge[-1][field] for edge in edges], Keys([edge[:-1] for edge in edges], True))


def _from_frame(frame: Any, what: str, fields: Sequence[str], rows: bool) -> ArmValues:
    columns, keys = dict(pairs := columns_of(frame)), _index_keys(frame)
    if len(columns) < len(pairs):
        raise InputError(f"the frame of {what} has two columns of one name; rename one")
    titles = {str(header).strip().casefold(): header for header in columns}
    if "name" in titles and not (keys and keys.naming):
        keys = Keys(np.asarray(columns.pop(titles["name"]), object).tolist(), True, keys and keys.labels)
    arrays = {header: np.asarray(own) for header, own in columns.items()}
    for name in filter(titles.__contains__, fields):
        return ArmValues(what, arrays[titles[name]], keys)
    if not arrays or (len(arrays) > 1 and not rows):
        fault = "several columns; pick one" if arrays else "no values; add a column"
        raise InputError(f"the {what} are a frame of {fault}, or use planning.read(frame)")
    if not rows:
        return ArmValues(what, next(iter(arrays.values())), keys)
    kinds = {own.dtype.kind for own in arrays.values()}
    if len(kinds) > 1 and not kinds <= set("iuf"):  # NumPy would turn numbers beside text into text.
        arrays = {header: np.asarray(own, object) for header, own in columns.items()}
    return ArmValues(what, np.column_stack(list(arrays.values())), keys, list(arrays))


def _from_array(array: Any, what: str, rows: bool) -> ArmValues:
    if hasattr(array, "toarray"):
        if np.prod(array.shape, dtype=float) > MAX_CELLS:
            raise InputError(f"the {what} have over {MAX_CELLS:,} cells; use fewer arms")
        array = array.toarray()
    if hasattr(array, "mask") and np.ma.is_masked(array):
        array = np.where(array.mask, np.array(None), array.data)
    array = np.asarray(array)
    if not array.ndim:
        raise InputError(f"the {what} are one number; give a list, one per arm")
    return ArmValues(what, array.ravel() if array.ndim == 2 and 1 in array.shape and not rows else array)


def column(given: Any, what: str, fields: Sequence[str] = (), *, rows: bool = False) -> ArmValues:
    """An entry for each arm: a number, or with `rows` several.

    `fields` are the names by which a graph's edges or a frame's columns may hold it.
    """
    found = _column(collected(given), what, fields, rows)
    if isinstance(found.values, np.ndarray) and found.values.dtype.kind in "mM":
        raise InputError(f"the {what} are times; divide them by the length of a round")
    return found


def _column(given: Any, what: str, fields: Sequence[str], rows: bool) -> ArmValues:
    if is_frame(given):
        return _from_frame(given, what, fields, rows)
    if is_labelled(given):
        return ArmValues(what, given.to_numpy(), _index_keys(given))
    if hasattr(given, "is_multigraph") and fields:
        return _from_graph(given, what, fields)
    if type(given).__name__.endswith("EdgeDataView") and not rows:
        triples = list(given)
        return ArmValues(what, [edge[-1] for edge in triples], Keys([edge[:-1] for edge in triples], True))
    if (
        isinstance(given, Mapping)
        and not type(given).__name__.endswith("EdgeView")
        and not hasattr(given, "toarray")
    ):
        return _from_mapping(given, what)
    if hasattr(given, "toarray") or hasattr(given, "__array__"):
        return _from_array(given, what, rows)
    if (
        isinstance(given, str | bytes)
        or not isinstance(given, Iterable)
        or (isinstance(given, set | frozenset) and not rows)
    ):
        raise InputError(f"the {what} are of type {type(given).__name__}; give a list or a dict, one per arm")
    return ArmValues(what, given if isinstance(given, list | tuple) else list(given))


def numbers_in(given: Any, what: str) -> Any:
    """The entries alone, where nothing has to be paired with them."""
    return column(list(given) if isinstance(given, set | frozenset) else given, what).values


def edge_list(given: Any, what: str) -> ArmValues:
    """The edges of a graph, the keys of a dict by edge, or an edge for each arm."""
    if hasattr(given, "is_multigraph"):
        given = list(given.edges())
    elif type(given).__name__.endswith("MultiEdgeView"):
        given = [edge[:2] for edge in given]
    elif isinstance(given, Mapping) and all(isinstance(key, tuple) for key in given):
        given = list(given)
    return column(given, what, rows=True)


def _is_list(row: Any) -> bool:
    return isinstance(row, Iterable) and not isinstance(row, str | bytes | Set)


def _has_row_numbers(row: Any) -> bool:
    """Whether this is a Series whose index may be left over from a longer one."""
    return is_labelled(row) and row.index.name is None and all(map(is_whole, row.index))


def vectors(given: Any, what: str, fields: Sequence[str] = ()) -> ArmValues:
    """A list of numbers for each arm. Dicts are laid out by their keys, and a key that is left out is 0."""
    found = column(given, what, fields, rows=True)
    rows = [as_mapping(row) for row in found.values]
    pieces = all(map(_has_row_numbers, found.values)) and len({frozenset(row or ()) for row in rows}) > 1
    if rows and not pieces and all(row is not None for row in rows):
        keys = list(dict.fromkeys(key for row in rows for key in row or ()))
        return found._replace(values=[[(row or {}).get(key, 0.0) for key in keys] for row in rows])
    for at, row in enumerate(found.values):
        if isinstance(row, Mapping) or not _is_list(row):
            raise InputError(
                f"entry {at + 1} of the {what} is {row!r}; give a list of numbers, like the others"
            )
    return found._replace(values=[list(row) for row in found.values])


def _delay_order(labels: Sequence[Any], place: str) -> list[int]:
    """Where delays 1, 2, ... stand among labels such as 3 or "week 3". They may also count from 0."""
    if list(labels) == list(range(len(labels))):
        return list(labels)
    numbers = [re.findall(r"[0-9]+", str(label).strip().removesuffix(".0")) for label in labels]
    for label in (label for label, own in zip(labels, numbers, strict=True) if len(own) != 1):
        raise InputError(f"{place} have {label!r}, which is no delay; drop it, or use planning.read(frame)")
    texts = [own[0] for own in numbers]
    if sorted(delays := list(map(int, texts))) != list(range(1, len(texts) + 1)):
        raise InputError(f"{place} are given at the delays {sorted(delays)[:8]}; give each delay from 1 up")
    return sorted(range(len(delays)), key=delays.__getitem__)


def payoff_lists(given: Any) -> ArmValues:
    """Each arm's payoffs by delay. In a frame, a shorter list ends in empty cells."""
    found = column(given := collected(given), "payoffs", ("payoffs",), rows=True)
    if found.headers is not None:
        if str(getattr(index_of(given), "name", "")).casefold() in ("delay", "tau"):
            raise InputError("the payoffs have a row for each delay; turn the frame, with frame.T")
        rows = found.values[:, _delay_order(found.headers, "the payoffs")].tolist()
        for row in rows:
            while len(row) > 1 and is_missing(row[-1]):
                row.pop()
        return found._replace(values=rows)
    if isinstance(found.values, np.ndarray) and found.values.ndim > 1:
        return found

    def listed(at: int, row: Any) -> Any:
        if type(row) is list or (by_delay := as_mapping(row)) is None:
            return row
        values = list(by_delay.values())
        if _has_row_numbers(row) and set(by_delay) != set(range(1, len(values) + 1)):
            return values
        return [values[j] for j in _delay_order(list(by_delay), f"the payoffs in entry {at + 1}")]

    return found._replace(values=[listed(at, row) for at, row in enumerate(found.values)])


def _is_incidence(rows: Any) -> bool:
    """Whether rows mark items, and are not just the items 0 and 1, of which a list has at most two."""
    if not len(rows) or not all(isinstance(row, list | tuple | np.ndarray) for row in rows):
        return False
    marks = all(
        len(row) == len(rows[0]) and all(isinstance(x, Real | np.bool_) and x in (0, 1) for x in row)
        for row in rows
    )
    wide = len(rows[0]) >= (2 if isinstance(rows, np.ndarray) else 3)
    return marks and (wide or any(isinstance(x, bool | np.bool_) for row in rows for x in row))


def _marked(pairs: Iterable[tuple[Any, Any]], what: str) -> list[Any]:
    found = []
    for item, mark in pairs:
        if not is_missing(mark) and not (isinstance(mark, Real | np.bool_) and mark in (0, 1)):
            raise InputError(
                f"the {what} mark {item!r} with {mark!r}; use True and False, or list the members"
            )
        found += [item] * (not is_missing(mark) and bool(mark))
    return found


def _members(row: Any, what: str, at: int, keyed: bool) -> list[Any]:
    if isinstance(row, Mapping) and all(
        isinstance(mark, bool | np.bool_) or mark in (0, 1) for mark in row.values()
    ):
        return _marked(row.items(), what)
    if is_labelled(row) and (row.dtype == bool or (not _has_row_numbers(row) and row.isin([0, 1]).all())):
        return _marked(row.items(), what)
    if not isinstance(row, Iterable):
        raise InputError(f"entry {at + 1} of the {what} is {row!r}; give a list of members")
    return [row] if isinstance(row, str) and keyed else row.tolist() if hasattr(row, "tolist") else list(row)


def member_lists(given: Any, what: str) -> ArmValues:
    """A list of members for each row, from lists or from an incidence matrix with a column per member."""
    if hasattr(given, "is_multigraph"):
        raise InputError(f"the {what} are a graph; for each vertex's neighbours, give graph.adj")
    if hasattr(given, "tocsr") and given.ndim == 2:  # It may be far too large to make dense.
        rows = given.tocsr().tolil()
        return ArmValues(
            what, [_marked(zip(*row, strict=True), what) for row in zip(rows.rows, rows.data, strict=True)]
        )
    found = column(given, what, rows=True)
    real = isinstance(found.values, np.ndarray) and found.values.ndim == 2 and found.values.dtype.kind == "f"
    if found.headers is not None or _is_incidence(found.values) or (real and np.any(found.values % 1)):
        items = found.headers or range(len(found.values[0]))
        return found._replace(values=[_marked(zip(items, row, strict=True), what) for row in found.values])
    keyed = found.keys is not None
    return found._replace(values=[_members(row, what, at, keyed) for at, row in enumerate(found.values)])
