"""Looking things up by a name that a user typed."""

import difflib
from collections.abc import Iterable, Mapping
from typing import TypeVar

from relaxations.arrays import InputError

T = TypeVar("T")


def suggestion(name: str, known: Iterable[str]) -> str:
    """The mend for an unknown name: the nearest known one, or all of them."""
    choices = list(known)
    close = difflib.get_close_matches(str(name)[:100], choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(choices)}"


def look_up(table: Mapping[str, T], name: str, what: str) -> T:
    if not isinstance(name, str) or name not in table:
        raise InputError(f"there is no {what} {name!r}; {suggestion(name, table)}")
    return table[name]
