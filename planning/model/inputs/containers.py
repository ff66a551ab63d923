"""Turns the containers that Python users hold into a value for each arm.

A container may be a list, a dict, an array, a sparse matrix, a Series, a data frame or a NetworkX graph.
Those of other libraries are recognised by their attributes, so no library is imported. A container's *keys*,
such as a dict's keys or a frame's index, are kept beside its values. `alignment.py` uses them to name the
arms and to pair containers up. Throughout, `what` names the values in messages, as in "rewards".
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
    """The labels of a container's entries."""

    labels: Sequence[Hashable]
    #: Whether the labels name the arms. If not, they only pair values up, as a frame's row numbers do.
    naming: bool
    #: A second set of labels that only pair values up, such as the index of a frame with a "name" column.
    rows: Sequence[Hashable] | None = None


class ArmValues(NamedTuple):
    """A value for each arm, in the order of the container that gave them."""

    #: The name of the values in messages, such as "rewards".
    what: str
    #: A sequence or an array, with an entry for each arm.
    values: Any
    #: The container's keys, if it has any.
    keys: Keys | None = None
    #: The headers of the columns, if each arm's value is a row of a frame.
    headers: list[Any] | None = None


def is_whole(label: Any) -> bool:
    return isinstance(label, Integral) and not isinstance(label, bool)


def as_mapping(given: Any) -> Mapping[Any, Any] | None:
    """A mapping as it is, a Series as a dict by its index, and None for anything else."""
    if is_labelled(given):
        return dict(given.items())
    return given if isinstance(given, Mapping) else None


def _index_keys(given: Any) -> Keys | None:
    """The index of a frame or a Series. It names the arms unless it has repeats or is mere row numbers."""
    index = index_of(given)
    if index is None:
        return None
    labels = index.tolist()
    is_row_numbers = index.name is None and all(type(label) is int for label in labels)
    return Keys(labels, naming=not is_row_numbers and len(set(labels)) == len(labels))


def _from_mapping(given: Mapping[Any, Any], what: str) -> ArmValues:
    """A dict's values. The keys 0, 1, ... are positions, and any others are names."""
    positions = list(range(len(given)))
    if all(map(is_whole, given)) and sorted(given) == positions:
        return ArmValues(what, [given[arm] for arm in positions], Keys(positions, naming=False))
    return ArmValues(what, list(given.values()), Keys(list(given), naming=True))


def _from_graph(graph: Any, what: str, fields: Sequence[str]) -> ArmValues:
    """Each edge's value of the first attribute among `fields` that some edge has."""
    # Each edge is (u, v, attributes), or in a multigraph (u, v, key, attributes).
    edges = list(graph.edges(data=True, keys=True) if graph.is_multigraph() else graph.edges(data=True))
    field = next((name for name in fields if any(name in edge[-1] for edge in edges)), fields[0])
    for *edge, data in edges:
        if field not in data:
            remedy = "add it, or name another: graph.edges(data='...')"
            raise InputError(f"the edge {tuple(edge)!r} has no attribute {field!r}; {remedy}")
    keys = Keys([edge[:-1] for edge in edges], naming=True)
    return ArmValues(what, [edge[-1][field] for edge in edges], keys)


def _from_frame(frame: Any, what: str, fields: Sequence[str], rows: bool) -> ArmValues:
    """A frame's column that is named in `fields`. Failing that, its only column, or with `rows` them all."""
    pairs = columns_of(frame)
    columns = dict(pairs)
    if len(columns) < len(pairs):
        raise InputError(f"the frame of {what} has two columns of one name; rename one")
    headers = {str(header).strip().casefold(): header for header in columns}
    keys = _index_keys(frame)
    if "name" in headers and not (keys and keys.naming):
        names = np.asarray(columns.pop(headers["name"]), object).tolist()
        keys = Keys(names, naming=True, rows=keys.labels if keys else None)
    arrays = {header: np.asarray(values) for header, values in columns.items()}
    for field in fields:
        if field in headers:
            return ArmValues(what, arrays[headers[field]], keys)
    if not arrays or (len(arrays) > 1 and not rows):
        fault = "several columns; pick one" if arrays else "no values; add a column"
        raise InputError(f"the {what} are a frame of {fault}, or use planning.read(frame)")
    if not rows:
        return ArmValues(what, next(iter(arrays.values())), keys)
    kinds = {array.dtype.kind for array in arrays.values()}
    if len(kinds) > 1 and not kinds <= set("iuf"):
        # Not all columns are integers or floats, and NumPy would turn numbers beside text into text.
        arrays = {header: np.asarray(values, object) for header, values in columns.items()}
    return ArmValues(what, np.column_stack(list(arrays.values())), keys, list(arrays))


def _from_array(array: Any, what: str, rows: bool) -> ArmValues:
    """A dense, sparse or masked array's entries. A masked entry becomes None, which later checks refuse."""
    if hasattr(array, "toarray"):
        if np.prod(array.shape, dtype=float) > MAX_CELLS:
            raise InputError(f"the {what} have over {MAX_CELLS:,} cells; use fewer arms")
        array = array.toarray()
    if hasattr(array, "mask") and np.ma.is_masked(array):
        array = np.where(array.mask, np.array(None), array.data)
    array = np.asarray(array)
    if not array.ndim:
        raise InputError(f"the {what} are one number; give a list, one per arm")
    if array.ndim == 2 and 1 in array.shape and not rows:  # A single row or column counts as a vector.
        array = array.ravel()
    return ArmValues(what, array)


def column(given: Any, what: str, fields: Sequence[str] = (), *, rows: bool = False) -> ArmValues:
    """Read any container as an entry for each arm: one value, or with `rows` a row of values.

    `fields` are the names of the edge attribute or the frame's column to take, in order of preference.
    """
    found = _read_container(collected(given), what, fields, rows)
    if isinstance(found.values, np.ndarray) and found.values.dtype.kind in "mM":  # Durations or dates.
        raise InputError(f"the {what} are times; divide them by the length of a round")
    return found


def _read_container(given: Any, what: str, fields: Sequence[str], rows: bool) -> ArmValues:
    """Choose the reader for the container's type."""
    if is_frame(given):
        return _from_frame(given, what, fields, rows)
    if is_labelled(given):
        return ArmValues(what, given.to_numpy(), _index_keys(given))
    if hasattr(given, "is_multigraph") and fields:
        return _from_graph(given, what, fields)
    if type(given).__name__.endswith("EdgeDataView") and not rows:  # This is `graph.edges(data="...")`.
        triples = list(given)
        keys = Keys([edge[:-1] for edge in triples], naming=True)
        return ArmValues(what, [edge[-1] for edge in triples], keys)
    # A graph's edge view and SciPy's DOK matrix are mappings too, but not from arms to values.
    is_edge_view = type(given).__name__.endswith("EdgeView")
    if isinstance(given, Mapping) and not is_edge_view and not hasattr(given, "toarray"):
        return _from_mapping(given, what)
    if hasattr(given, "toarray") or hasattr(given, "__array__"):
        return _from_array(given, what, rows)
    # A set has no order, so it cannot give one value for each arm. A set of rows, such as edges, is allowed.
    if (
        isinstance(given, str | bytes)
        or not isinstance(given, Iterable)
        or (isinstance(given, set | frozenset) and not rows)
    ):
        raise InputError(f"the {what} are of type {type(given).__name__}; give a list or a dict, one per arm")
    return ArmValues(what, given if isinstance(given, list | tuple) else list(given))


def numbers_in(given: Any, what: str) -> Any:
    """A container's values without its keys. A set is accepted too, as no order is needed."""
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
    """Whether this is a Series with an unnamed index of whole numbers, such as a slice of a longer one."""
    return is_labelled(row) and row.index.name is None and all(map(is_whole, row.index))


def vectors(given: Any, what: str, fields: Sequence[str] = ()) -> ArmValues:
    """A list of numbers for each arm. Dicts are laid out by their keys, and a key that is left out is 0."""
    found = column(given, what, fields, rows=True)
    mappings = [as_mapping(row) for row in found.values]
    # Series with differing row numbers are slices of a longer one, so their labels do not name coordinates.
    are_slices = (
        all(map(_has_row_numbers, found.values)) and len({frozenset(row or ()) for row in mappings}) > 1
    )
    if mappings and not are_slices and all(row is not None for row in mappings):
        keys = list(dict.fromkeys(key for row in mappings for key in row or ()))
        return found._replace(values=[[(row or {}).get(key, 0.0) for key in keys] for row in mappings])
    for number, row in enumerate(found.values, 1):
        if isinstance(row, Mapping) or not _is_list(row):
            raise InputError(
                f"entry {number} of the {what} is {row!r}; give a list of numbers, like the others"
            )
    return found._replace(values=[list(row) for row in found.values])


#: A minus sign or a decimal point before a number. After a letter, as in "week-2", it only joins the two.
_NEGATIVE_OR_FRACTIONAL = re.compile(r"(?<![^\W_])[-−–.][0-9]|^[-−–]\s*[0-9]")


def _delay_order(labels: Sequence[Any], place: str) -> list[int]:
    """The indices that sort labels such as 3 or "week 3" by delay. Labels 0, 1, ... are positions."""
    if list(labels) == list(range(len(labels))):
        return list(labels)
    delays = []
    for label in labels:
        text = str(label).strip().removesuffix(".0")
        numbers = re.findall(r"[0-9]+", text)
        if len(numbers) != 1 or _NEGATIVE_OR_FRACTIONAL.search(text):
            raise InputError(
                f"{place} have {label!r}, which is no delay; drop it, or use planning.read(frame)"
            )
        delays.append(int(numbers[0]))
    if sorted(delays) != list(range(1, len(delays) + 1)):
        raise InputError(f"{place} are given at the delays {sorted(delays)[:8]}; give each delay from 1 up")
    return sorted(range(len(delays)), key=delays.__getitem__)


def _payoffs_by_delay(row: Any, arm: int) -> Any:
    """One arm's payoffs as a list, if they are a dict or a Series by delay. Anything else stays as it is."""
    by_delay = None if type(row) is list else as_mapping(row)
    if by_delay is None:
        return row
    values = list(by_delay.values())
    # Row numbers are delays only if they are exactly 1, 2, ... Otherwise the Series is taken in its order.
    if _has_row_numbers(row) and set(by_delay) != set(range(1, len(values) + 1)):
        return values
    return [values[j] for j in _delay_order(list(by_delay), f"the payoffs in entry {arm + 1}")]


def payoff_lists(given: Any) -> ArmValues:
    """Each arm's payoffs by delay. In a frame, a shorter list ends in empty cells."""
    given = collected(given)
    found = column(given, "payoffs", ("payoffs",), rows=True)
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
    return found._replace(values=[_payoffs_by_delay(row, arm) for arm, row in enumerate(found.values)])


def _is_incidence(rows: Any) -> bool:
    """Whether the rows are those of a 0/1 incidence matrix, and not lists of the members 0 and 1.

    A list of those two members has at most two entries, so short rows count as a matrix only if they hold
    booleans, or are two columns of an array.
    """
    if not len(rows) or not all(isinstance(row, list | tuple | np.ndarray) for row in rows):
        return False
    is_binary_matrix = all(
        len(row) == len(rows[0]) and all(isinstance(x, Real | np.bool_) and x in (0, 1) for x in row)
        for row in rows
    )
    wide = len(rows[0]) >= (2 if isinstance(rows, np.ndarray) else 3)
    return is_binary_matrix and (wide or any(isinstance(x, bool | np.bool_) for row in rows for x in row))


def _marked_items(pairs: Iterable[tuple[Any, Any]], what: str) -> list[Any]:
    """The items of the pairs (item, mark) that are marked 1. Other marks must be 0 or missing."""
    found = []
    for item, mark in pairs:
        if is_missing(mark):
            continue
        if not (isinstance(mark, Real | np.bool_) and mark in (0, 1)):
            raise InputError(
                f"the {what} mark {item!r} with {mark!r}; use True and False, or list the members"
            )
        if mark:
            found.append(item)
    return found


def _members(row: Any, what: str, index: int, keyed: bool) -> list[Any]:
    """The members that one row lists or marks. In a `keyed` container, a string is a single member."""
    if isinstance(row, Mapping) and all(
        isinstance(mark, bool | np.bool_) or mark in (0, 1) for mark in row.values()
    ):
        return _marked_items(row.items(), what)
    if is_labelled(row) and (row.dtype == bool or (not _has_row_numbers(row) and row.isin([0, 1]).all())):
        return _marked_items(row.items(), what)
    if not isinstance(row, Iterable):
        raise InputError(f"entry {index + 1} of the {what} is {row!r}; give a list of members")
    if isinstance(row, str) and keyed:
        return [row]
    return row.tolist() if hasattr(row, "tolist") else list(row)


def member_lists(given: Any, what: str) -> ArmValues:
    """A list of members for each row, from lists or from an incidence matrix with a column per member."""
    if hasattr(given, "is_multigraph"):
        raise InputError(f"the {what} are a graph; for each vertex's neighbours, give graph.adj")
    if hasattr(given, "tocsr") and given.ndim == 2:  # A sparse matrix may be too large to make dense.
        matrix = given.tocsr().tolil()
        rows = zip(matrix.rows, matrix.data, strict=True)
        return ArmValues(what, [_marked_items(zip(items, marks, strict=True), what) for items, marks in rows])
    found = column(given, what, rows=True)
    # Fractions cannot be members, so such a matrix is read as marks, which refuses it with a clear message.
    is_matrix = isinstance(found.values, np.ndarray) and found.values.ndim == 2
    has_fractions = is_matrix and found.values.dtype.kind == "f" and np.any(found.values % 1)
    if found.headers is not None or _is_incidence(found.values) or has_fractions:
        items = found.headers or range(len(found.values[0]))
        return found._replace(
            values=[_marked_items(zip(items, row, strict=True), what) for row in found.values]
        )
    keyed = found.keys is not None
    return found._replace(
        values=[_members(row, what, index, keyed) for index, row in enumerate(found.values)]
    )
