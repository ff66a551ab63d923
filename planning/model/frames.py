"""Rows as a data frame, in whichever library the user has."""

import importlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

from relaxations.arrays import InputError


def frame(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Any:
    """A pandas frame, or failing that a Polars one."""
    listed = list(rows)
    for library in ("pandas", "polars"):
        with suppress(ImportError):
            build = importlib.import_module(library).DataFrame
            return build({title: [row[at] for row in listed] for at, title in enumerate(header)})
    raise InputError(
        "a data frame needs pandas or Polars; install one (pip install pandas), or use to_dict()"
    )
