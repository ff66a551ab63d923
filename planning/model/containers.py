"""The one place where whatever Python users hold becomes a value for each arm.

Data frames, sparse matrices and graphs are known by their attributes, so none of their libraries is needed.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence, Set
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from planning.model.limits import MAX_CELLS
from relaxations.arrays import InputError


class Keys(NamedTuple):
    """A container's labels. Unless `naming`, they only pair values up, as a frame's row numbers do."""

    labels: Sequence[Hashable]
    naming: bool
    #: A frame's row numbers, where the labels come from its columns.
    rows: Sequence[Hashable] | None = None


class Column(NamedTuple):
    """A value for each arm, in the container's own order. `headers` are the columns, if it was a frame."""

    what: str
    values: Any
    keys: Keys | None = None
    headers: list[Any] | None = None


def _is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and hasattr(given, "to_numpy")


def _is_series(given: Any) -> bool:
    return (
        hasattr(given, "to_numpy")
        and hasattr(getattr(given, "index", None), "tolist")
        and not _is_frame(given)
    )


def is_whole(label: Any) -> bool:
    return isinstance(label, Integral) and not isinstance(label, bool)


def is_missing(value: Any) -> bool:
    """Whether this stands for an empty cell."""
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, Real) and value != value)


def as_mapping(given: Any) -> Mapping[Any, Any] | None:
    """A dict or a Series by its keys, and else None."""
    return dict(given.items()) if _is_series(given) else given if isinstance(given, Mapping) else None


def _index_keys(given: Any) -> Keys | None:
    if not hasattr(index := getattr(given, "index", None), "tolist") or index is None:
        return None
    labels = index.tolist()
    named = index.name is not None or not all(type(label) is int for label in labels)
    return Keys(labels, named and len(set(labels)) == len(labels))


def _from_mapping(given: Mapping[Any, Any], what: str) -> Column:
    if all(map(is_whole, given)) and sorted(given) == list(range(len(given))):
        return Column(what, [given[at] for at in range(len(given))], Keys(list(range(len(given))), False))
    return Column(what, list(given.values()), Keys(list(given), True))


def _from_graph(graph: Any, what: str, fields: Sequence[str]) -> Column:
    edges = list(graph.edges(data=True, **({"keys": True} if graph.is_multigraph() else {})))
    field = next((name for name in fields if any(name in edge[-1] for edge in edges)), fields[0])
    for *edge, data in edges:
        if field not in data:
            mend = "add it, or name another: graph.edges(data='...')"
            raise InputError(f"the edge {tuple(edge)!r} has no attribute {field!r}; {mend}")
    return Column(what, [edge[-1][field] for edge in edges], Keys([edge[:-1] for edge in edges], True))


def _from_frame(frame: Any, what: str, fields: Sequence[str], rows: bool) -> Column:
    headers, keys = list(frame.columns), _index_keys(frame)
    if len(set(headers)) < len(headers):
        raise InputError(f"the frame of {what} has two columns of one name; rename one")
    titles = {str(header).strip().casefold(): header for header in headers}
    if "name" in titles and not (keys and keys.naming):
        keys, headers = (
            Keys(list(frame[titles["name"]]), True, keys and keys.labels),
            [h for h in headers if h != titles["name"]],
        )
    chosen = [titles[name] for name in fields if name in titles] or (
        [] if rows or len(headers) > 1 else headers
    )
    if chosen:
        return Column(what, frame[chosen[0]].to_numpy(), keys)
    if not rows:
        raise InputError(f"the {what} are a frame of several columns; pick one, or use planning.read(frame)")
    return Column(what, frame[headers].to_numpy(), keys, headers)


def _from_array(array: Any, what: str, rows: bool) -> Column:
    if hasattr(array, "toarray"):
        if np.prod(array.shape, dtype=float) > MAX_CELLS:
            raise InputError(f"the {what} have over {MAX_CELLS:,} cells; use fewer arms")
        array = array.toarray()
    if hasattr(array, "mask") and np.ma.is_masked(array):
        array = np.where(array.mask, np.array(None), array.data)
    array = np.asarray(array)
    if not array.ndim:
        raise InputError(f"the {what} are one number; give a list, one per arm")
    return Column(what, array.ravel() if array.ndim == 2 and 1 in array.shape and not rows else array)


def column(given: Any, what: str, fields: Sequence[str] = (), *, rows: bool = False) -> Column:
    """An entry for each arm: a number, or with `rows` several.

    `fields` are the names by which a graph's edges or a frame's columns may hold it.
    """
    found = _column(given, what, fields, rows)
    if isinstance(found.values, np.ndarray) and found.values.dtype.kind in "mM":
        raise InputError(f"the {what} are times; divide them by the length of a round")
    return found


def _column(given: Any, what: str, fields: Sequence[str], rows: bool) -> Column:
    if _is_frame(given):
        return _from_frame(given, what, fields, rows)
    if _is_series(given):
        return Column(what, given.to_numpy(), _index_keys(given))
    if hasattr(given, "is_multigraph") and fields:
        return _from_graph(given, what, fields)
    if type(given).__name__.endswith("EdgeDataView") and not rows:
        triples = list(given)
        return Column(what, [edge[-1] for edge in triples], Keys([edge[:-1] for edge in triples], True))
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
    return Column(what, given if isinstance(given, list | tuple) else list(given))


def numbers_in(given: Any, what: str) -> Any:
    """The entries alone, where nothing has to be paired with them."""
    return column(list(given) if isinstance(given, set | frozenset) else given, what).values


def edge_list(given: Any, what: str) -> Column:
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
    return _is_series(row) and row.index.name is None and all(map(is_whole, row.index))


def vectors(given: Any, what: str, fields: Sequence[str] = ()) -> Column:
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


def payoff_lists(given: Any) -> Column:
    """Each arm's payoffs by delay. In a frame, a shorter list ends in empty cells."""
    found = column(given, "payoffs", ("payoffs",), rows=True)
    if found.headers is not None:
        if str(getattr(getattr(given, "index", None), "name", "")).casefold() in ("delay", "tau"):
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
    if _is_series(row) and (row.dtype == bool or (not _has_row_numbers(row) and row.isin([0, 1]).all())):
        return _marked(row.items(), what)
    if not isinstance(row, Iterable):
        raise InputError(f"entry {at + 1} of the {what} is {row!r}; give a list of members")
    return [row] if isinstance(row, str) and keyed else row.tolist() if hasattr(row, "tolist") else list(row)


def member_lists(given: Any, what: str) -> Column:
    """A list of members for each row, from lists or from an incidence matrix with a column per member."""
    if hasattr(given, "is_multigraph"):
        raise InputError(f"the {what} are a graph; for each vertex's neighbours, give graph.adj")
    if hasattr(given, "tocsr") and given.ndim == 2:  # It may be far too large to make dense.
        rows = given.tocsr().tolil()
        return Column(
            what, [_marked(zip(*row, strict=True), what) for row in zip(rows.rows, rows.data, strict=True)]
        )
    found = column(given, what, rows=True)
    real = isinstance(found.values, np.ndarray) and found.values.ndim == 2 and found.values.dtype.kind == "f"
    if found.headers is not None or _is_incidence(found.values) or (real and np.any(found.values % 1)):
        items = found.headers or range(len(found.values[0]))
        return found._replace(values=[_marked(zip(items, row, strict=True), what) for row in found.values])
    keyed = found.keys is not None
    return found._replace(values=[_members(row, what, at, keyed) for at, row in enumerate(found.values)])
