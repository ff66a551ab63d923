"""Data frames and their like as grids."""

import os
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import partial
from itertools import zip_longest
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from banditplan_base.errors import InputError
from planning.files.tables.cells import name_in
from planning.files.tables.grids import Cell, CellGrid, grids_of, is_blank
from planning.files.text.source import read_bytes
from planning.model.inputs.exact_numbers import Exact, exact_float
from planning.model.inputs.frames import collected, columns_of, index_of, is_frame, is_missing

#: A path, or a data frame, a Series, a dict of columns or a list of dicts.
Source: TypeAlias = Any
_Columns: TypeAlias = list[tuple[Any, list[Any]]]


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def _cell(value: Any) -> Cell:
    if is_missing(value) or (isinstance(value, Decimal) and value.is_nan()):
        return ""
    if isinstance(value, list | set | range) or (isinstance(value, np.ndarray) and value.ndim == 1):
        return "; ".join(
            name_in(_cell(own)) for own in (sorted(value, key=str) if isinstance(value, set) else value)
        )
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return str(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(kept := exact_float(value), Exact):
        return kept
    # A float32 counts as the decimal that it shows.
    return float(str(value)) if isinstance(value, np.floating) else float(value)


def _values(header: Any, column: Any) -> list[Any]:
    if isinstance(column, str | bytes) or not isinstance(column, Iterable):
        raise InputError(f"the column {header!r} is {column!r}; give a list, with an entry for each row")
    if hasattr(column, "to_pylist"):
        return list(column.to_pylist())
    # Iterating over a Series would widen a float32.
    return list(np.asarray(column) if str(getattr(column, "dtype", "")).lower() == "float32" else column)


def _index(frame: Any) -> _Columns:
    """The levels of an index, unless it only counts the rows."""
    if (index := index_of(frame)) is None:
        return []
    levels = [(name, list(index.get_level_values(j))) for j, name in enumerate(index.names)]
    (name, labels), *others = levels
    counts = name is None and not others and list(map(_cell, labels)) == list(range(len(labels)))
    return [] if counts else levels


def _of_mapping(columns: Mapping[Any, Any]) -> tuple[_Columns, _Columns]:
    """Columns that have keys of their own, as dicts and Series do, are aligned by them."""
    keyed = [header for header, own in columns.items() if isinstance(own, Mapping) or _index(own)]
    if not keyed:
        return [], [(header, _values(header, own)) for header, own in columns.items()]
    for header, own in columns.items():
        if not hasattr(own, "items") or len(dict(own.items())) < len(own):
            raise InputError(f"the column {keyed[0]!r} has keys, so {header!r} needs them too, each once")
    cells = {header: dict(own.items()) for header, own in columns.items()}
    keys = list(dict.fromkeys(key for own in cells.values() for key in own))
    return [(None, keys)], [(header, [own.get(key) for key in keys]) for header, own in cells.items()]


def _columns(frame: Any, lone: str) -> tuple[_Columns, _Columns]:
    """The columns of row labels, and the others."""
    if isinstance(frame, Mapping):
        return _of_mapping(frame)
    if isinstance(frame, list | tuple) and all(isinstance(record, Mapping) for record in frame):
        headers = dict.fromkeys(header for record in frame for header in record)
        return [], [(header, [record.get(header) for record in frame]) for header in headers]
    if is_frame(frame):
        return _index(frame), [(header, _values(header, own)) for header, own in columns_of(frame)]
    if hasattr(frame, "name") and hasattr(frame, "dtype"):  # A Series
        return _index(frame), [(lone if frame.name is None else frame.name, _values(frame.name, frame))]
    raise InputError(f"it is of type {type(frame).__name__}; give a path, a data frame or a dict of columns")


def frame_grid(frame: Any, lone: str = "") -> CellGrid:
    """The header is row 0. `lone` is the header of a Series that has no name."""
    labels, columns = _columns(collected(frame), lone)
    # A pivot table has the values' name above each header.
    header = [_cell(own[-1] if isinstance(own, tuple) and own else own) for own, _ in labels + columns]
    lines = enumerate(zip_longest(*(values for _, values in labels + columns)), 1)
    cells = ((line, [_cell(value) for value in row]) for line, row in lines)
    rows = [(line, row) for line, row in cells if not all(map(is_blank, row))]
    if not rows:
        raise InputError("there are no rows; add some")
    return CellGrid(partial(iter, [(0, header), *rows]), labels=len(labels))


def grids_in(source: Source, encoding: str | None = None, lone: str = "") -> list[CellGrid]:
    """The grids of a file, or the one of a frame."""
    return grids_of(read_bytes(source), encoding) if is_path(source) else [frame_grid(source, lone)]
