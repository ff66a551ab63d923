"""Recognises and builds data frames, from pandas, Polars or Arrow.

Frames are recognised by their attributes, so reading one imports no library.
"""

import importlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

from banditplan_base.errors import InputError


def _has(given: Any, attribute: str) -> bool:
    """Like `hasattr`, but without running the object's code.

    pandas would report its labels as attributes, and a lazy frame might start computing to answer.
    """
    return hasattr(type(given), attribute) or attribute in getattr(given, "__dict__", ())


def collected(given: Any) -> Any:
    """A lazy frame's content. Anything else stays as it is."""
    return given.collect() if _has(given, "collect") else given


def is_frame(given: Any) -> bool:
    """Whether this has named columns, or will have once it is collected."""
    return _has(given, "columns") or _has(given, "collect")


def index_of(given: Any) -> Any:
    """The row labels of a frame or a Series, or None if its library keeps none."""
    index = getattr(given, "index", None)
    return index if hasattr(index, "get_level_values") else None  # A list's `index` is a mere method.


def is_labelled(given: Any) -> bool:
    """Whether this is a Series with an index."""
    return index_of(given) is not None and not is_frame(given)


def is_missing(value: Any) -> bool:
    """Whether this stands for an empty cell."""
    marker = type(value).__name__ in ("NoneType", "NAType", "NaTType")
    return marker or (isinstance(value, Real) and value != value)  # Only NaN differs from itself.


def columns_of(frame: Any) -> list[tuple[Any, Any]]:
    """Each header with its column. Headers may repeat."""
    if hasattr(frame, "items"):
        return list(frame.items())
    # An Arrow table keeps its headers in `column_names`.
    headers = frame.column_names if _has(frame, "column_names") else frame.columns
    return [(header, frame[header]) for header in headers]


def frame(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Any:
    """Build a pandas frame from a header and rows, or a Polars one if pandas is not installed."""
    listed = list(rows)
    for library in ("pandas", "polars"):
        with suppress(ImportError):
            build = importlib.import_module(library).DataFrame
            return build({title: [row[j] for row in listed] for j, title in enumerate(header)})
    raise InputError(
        "a data frame needs pandas or Polars; install one (pip install pandas), or use to_dict()"
    )
