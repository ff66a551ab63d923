"""Converts data frames, Series, dicts of columns and lists of dicts into grids of cells.

They can then be read just as a CSV file is. No data frame library is imported: each is recognised by its
attributes.
"""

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
from planning.files.tables.grids import Cell, CellGrid, is_blank
from planning.files.tables.splitting import grids_of
from planning.files.text.source import read_bytes
from planning.model.inputs.exact_numbers import Exact, exact_float
from planning.model.inputs.frames import collected, columns_of, index_of, is_frame, is_missing

#: A path, or a data frame, a Series, a dict of columns or a list of dicts.
Source: TypeAlias = Any
#: Columns, each as its header and its values.
_Columns: TypeAlias = list[tuple[Any, list[Any]]]


def is_path(source: Source) -> bool:
    return isinstance(source, str | os.PathLike)


def _to_cell(value: Any) -> Cell:
    """A Python value as the number or the text that a file would hold. A list becomes "a; b; c"."""
    if is_missing(value) or (isinstance(value, Decimal) and value.is_nan()):
        return ""
    if isinstance(value, list | set | range) or (isinstance(value, np.ndarray) and value.ndim == 1):
        items = sorted(value, key=str) if isinstance(value, set) else value
        return "; ".join(name_in(_to_cell(item)) for item in items)
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        return str(value)
    if isinstance(value, Integral):
        return int(value)
    number = exact_float(value)
    if isinstance(number, Exact):  # This is a float that remembers a Fraction such as 1/3.
        return number
    # Going through text turns the float32 0.1 into 0.1, and not into 0.10000000149.
    return float(str(value)) if isinstance(value, np.floating) else float(value)


def _column_values(header: Any, column: Any) -> list[Any]:
    if isinstance(column, str | bytes) or not isinstance(column, Iterable):
        raise InputError(f"the column {header!r} is {column!r}; give a list, with an entry for each row")
    if hasattr(column, "to_pylist"):  # It is an Arrow array.
        return list(column.to_pylist())
    # Iterating over a Series would widen a float32 to a float64.
    return list(np.asarray(column) if str(getattr(column, "dtype", "")).lower() == "float32" else column)


def _index_columns(frame: Any) -> _Columns:
    """A column for each level of a pandas index. The default index, 0, 1, 2, ..., gives none."""
    index = index_of(frame)
    if index is None:
        return []
    levels = [(name, list(index.get_level_values(j))) for j, name in enumerate(index.names)]
    name, labels = levels[0]
    is_default = name is None and len(levels) == 1 and list(map(_to_cell, labels)) == list(range(len(labels)))
    return [] if is_default else levels


def _mapping_columns(columns: Mapping[Any, Any]) -> tuple[_Columns, _Columns]:
    """The index and the data of a dict of columns. Columns that are dicts or Series are aligned by key."""
    keyed = [
        header for header, column in columns.items() if isinstance(column, Mapping) or _index_columns(column)
    ]
    if not keyed:
        return [], [(header, _column_values(header, column)) for header, column in columns.items()]
    for header, column in columns.items():
        if not hasattr(column, "items") or len(dict(column.items())) < len(column):
            raise InputError(f"the column {keyed[0]!r} has keys, so {header!r} needs them too, each once")
    as_dicts = {header: dict(column.items()) for header, column in columns.items()}
    keys = list(dict.fromkeys(key for column in as_dicts.values() for key in column))
    return [(None, keys)], [
        (header, [column.get(key) for key in keys]) for header, column in as_dicts.items()
    ]


def _index_and_data(frame: Any, series_header: str) -> tuple[_Columns, _Columns]:
    """The columns of row labels, and the columns of data."""
    if isinstance(frame, Mapping):
        return _mapping_columns(frame)
    if isinstance(frame, list | tuple) and all(isinstance(record, Mapping) for record in frame):
        headers = dict.fromkeys(header for record in frame for header in record)
        return [], [(header, [record.get(header) for record in frame]) for header in headers]
    if is_frame(frame):
        index = _index_columns(frame)
        return index, [(header, _column_values(header, column)) for header, column in columns_of(frame)]
    if hasattr(frame, "name") and hasattr(frame, "dtype"):  # It is a Series.
        header = series_header if frame.name is None else frame.name
        return _index_columns(frame), [(header, _column_values(frame.name, frame))]
    raise InputError(f"it is of type {type(frame).__name__}; give a path, a data frame or a dict of columns")


def frame_grid(frame: Any, series_header: str = "") -> CellGrid:
    """The frame's cells, with the header as row 0. `series_header` heads a Series that has no name."""
    index, data = _index_and_data(collected(frame), series_header)  # A lazy frame is computed first.
    columns = index + data
    # A pivot table's headers are tuples, such as ("payoff", 3), of which the last part tells them apart.
    header = [_to_cell(name[-1] if isinstance(name, tuple) and name else name) for name, _ in columns]
    rows = []
    for line, row in enumerate(zip_longest(*(values for _, values in columns)), 1):
        cells = [_to_cell(value) for value in row]
        if not all(map(is_blank, cells)):
            rows.append((line, cells))
    if not rows:
        raise InputError("there are no rows; add some")
    return CellGrid(partial(iter, [(0, header), *rows]), index_width=len(index))


def grids_in(source: Source, encoding: str | None = None, series_header: str = "") -> list[CellGrid]:
    """The grids of a file (one for each sheet or possible delimiter), or the single grid of a frame."""
    return grids_of(read_bytes(source), encoding) if is_path(source) else [frame_grid(source, series_header)]
