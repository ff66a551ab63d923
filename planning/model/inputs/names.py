"""Helpers for messages: looking up names that a user typed, and showing names and counts safely."""

import difflib
import html
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from banditplan_base.errors import InputError

T = TypeVar("T")


class OutputWarning(UserWarning):
    """A file or a figure cannot hold all that it was given. The commands show this as a note."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """The advice that ends a message on an unknown name: the nearest known name, or else all of them."""
    choices = list(known)
    close = difflib.get_close_matches(str(name)[:100], choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(choices)}"


def look_up(table: Mapping[str, T], name: str, what: str) -> T:
    """The table's entry for a name. Raises InputError, with a suggestion, if there is none."""
    if not isinstance(name, str) or name not in table:
        raise InputError(f"there is no {what} {name!r}; {suggestion(name, table)}")
    return table[name]


def _is_ordinary_text(character: str) -> bool:
    """Whether a character is safe to show. Unlike `str.isprintable`, this allows spaces of any width."""
    if character in "\u00ad\u200c\u200d":  # The soft hyphen and the two zero-width joiners occur in words.
        return True
    # The categories are controls, format characters, surrogates, and line and paragraph separators.
    hidden = unicodedata.category(character) in ("Cc", "Cf", "Cs", "Zl", "Zp")
    return not hidden and character not in "\ufffe\uffff"  # These two are not characters at all.


def printable(text: str, width: int | None = None) -> str:
    """Text with control characters spelt out, and cut to `width` if one is given."""
    if not text.isprintable():
        text = "".join(c if _is_ordinary_text(c) else c.encode("unicode_escape").decode() for c in text)
    return text if width is None or len(text) <= width else text[: width - 1] + "…"


def count_of(count: int, noun: str) -> str:
    """A count with its noun, as in "1 play" or "1,200 plays"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def some_of(words: Sequence[str], most: int, total: int | None = None) -> str:
    """The first few of `total` words, as a phrase.

    >>> some_of("abc", 3), some_of("abcde", 2)
    ('a, b and c', 'a, b and 3 more')
    """
    hidden = (len(words) if total is None else total) - most
    shown = list(words[:most])
    if hidden > 0:
        shown.append(f"{hidden:,} more")
    *others, last = shown
    return f"{', '.join(others)} and {last}" if others else last


def check_names(names: Sequence[str]) -> None:
    """Raise InputError unless the arms' names are distinct texts that are not blank."""
    if set(map(type, names)) == {str} and all(map(str.strip, names)) and len(set(names)) == len(names):
        return  # The slower loop is needed only to say which name is at fault.
    seen: dict[str, int] = {}
    for arm, name in enumerate(names, 1):
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"arm {arm} is named {name!r}; use text that is not blank")
        if seen.setdefault(name, arm) != arm:
            raise InputError(f"arms {seen[name]} and {arm} are both named {name!r}; rename one")


def html_table(rows: Iterable[Iterable[str]], header: Iterable[str] = ()) -> str:
    """A table for a notebook. The classes stop MathJax from reading dollar signs in names."""

    def line(cells: Iterable[str], tag: str) -> str:
        return "".join(
            f'<{tag} style="text-align:left">{html.escape(printable(cell))}</{tag}>' for cell in cells
        )

    lines = filter(None, [line(header, "th"), *(line(cells, "td") for cells in rows)])
    return f'<table class="tex2jax_ignore mathjax_ignore"><tr>{"</tr><tr>".join(lines)}</tr></table>'
