"""Reads a table's cell as a name or as a number, and escapes names so that spreadsheets keep them as text.

Numbers may follow any common convention: 1,234.5 or 1.234,5 or 1 234,5, and also 12% or 1/3. A number that
could mean two things is refused.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import cast

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.errors import InputError
from planning.files.tables.grids import Cell, ErrorCell
from planning.model.inputs.exact_numbers import Exact, exact_float, no_fraction
from planning.model.limits import MAX_REWARD

#: A spreadsheet runs a cell as a formula if it begins with one of these, in ASCII or in full width.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
#: A number with a decimal point, and no separators of thousands.
_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")
#: A character that cannot occur in such numbers when they are joined by commas.
_NOT_IN_PLAIN_NUMBERS = re.compile(r"[^0-9.eE+,-]")
_LONG_EXPONENT = re.compile(r"e[+-]?[0-9]{5}")
#: A number such as 1,234, whose one mark could either separate thousands or begin the decimals.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
#: A number with separators of thousands, and perhaps a decimal mark that differs from them.
_GROUPED_NUMBER = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<thousands>[.,' ])[0-9]{3}(?:(?P=thousands)[0-9]{3})*"
    r"(?:(?!(?P=thousands))(?P<decimal>[.,])[0-9]*)?"
)
#: The dates into which spreadsheets turn a typed 1/3: 2027-01-03, 03.01.2027, 1/3/27, 3-Jan, 01. Mär, Jan-03.
_DATE = re.compile(r"\d+([-./])\d+\1\d+( [\d:]+)?|\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3}-\d\d?")
#: Replaces the typographic slash, minus, spaces and apostrophe with those of ASCII.
_TO_ASCII = str.maketrans({"⁄": "/", "−": "-", "\u00a0": " ", "\u202f": " ", "’": "'"})
#: How R, pandas, SQL, Weka, Stata and people write that there is no value.
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n", "?", ".", "-", "–", "—"}
#: Deletes NUL, soft hyphens, zero-width characters and marks of direction.
_DROP_INVISIBLE = dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u2060\ufeff"))


def refuse_error_cells(cells: Iterable[Cell]) -> None:
    """Raise InputError for the first cell that holds a spreadsheet error or an uncalculated formula."""
    for cell in cells:
        if isinstance(cell, ErrorCell):
            raise InputError(cell.message)


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty or a marker such as NA. It is meant for numbers, as a name may be "None"."""
    return isinstance(cell, str) and cell.strip().casefold() in _MISSING


def normalise_name(name: str) -> str:
    """One spelling for names that look alike: single spaces, composed accents, and nothing invisible."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_DROP_INVISIBLE).split())


def _needs_escaping(text: str) -> bool:
    # Leading apostrophes are skipped, so that a name which already looks escaped is escaped once more.
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != bare.strip()


def escape_name(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula, or a reader would trim."""
    if name.isalnum():  # This quick test settles most of the names in a long schedule.
        return name
    return "'" + name if _needs_escaping(name) else name


def name_in(cell: Cell) -> str:
    """The cell as a name: trimmed, or without the apostrophe that `escape_name` adds. 7.0 becomes "7"."""
    if not isinstance(cell, str):
        return str(int(cell) if cell % 1 == 0 else cell)
    if isinstance(cell, ErrorCell):
        raise InputError(cell.message)
    return cell[1:] if cell.startswith("'") and _needs_escaping(cell[1:]) else cell.strip()


def _number_text(cell: str) -> str:
    """The cell with ASCII signs, and without outer spaces, a leading apostrophe or a per cent sign."""
    return cell.translate(_TO_ASCII).strip().removeprefix("'").removesuffix("%").strip()


def _decimal_mark(cells: Iterable[Cell], delimiter: str) -> str:
    """The mark of the first cell that clearly has one. By default, semicolons go with decimal commas."""
    for cell in cells:
        if not isinstance(cell, str) or is_missing(cell):
            continue
        text = _number_text(cell)
        if grouped := _GROUPED_NUMBER.fullmatch(text):
            if grouped["decimal"]:
                return grouped["decimal"]
        elif "." in text:
            return "."
        elif "," in text:
            return ","
    return "," if delimiter == ";" else "."


class NumberReader:
    """Reads cells as numbers. It infers one decimal mark, point or comma, from all the cells it is given."""

    def __init__(self, cells: Iterable[Cell], delimiter: str) -> None:
        self.decimal_mark = _decimal_mark(cells, delimiter)

    def read(self, cell: Cell, *, fractions: bool = False) -> float:
        """The cell's number. Otherwise it raises ValueError, with text that can follow "the reward ...".

        Fractions are read only on request, since elsewhere 4/5 may be a rating or a date. One that no float
        states is returned as an `Exact`, a float that remembers its fraction.
        """
        if not isinstance(cell, str) or (self.decimal_mark == "." and _PLAIN_NUMBER.fullmatch(cell)):
            value = cell if fractions and isinstance(cell, Exact) else float(cell)
        else:
            text = _number_text(cell)
            if fractions and "/" in text and "%" not in cell and not _DATE.fullmatch(text):
                value = exact_float(text)
                if isinstance(value, str):  # `exact_float` returns what it cannot read unchanged.
                    raise ValueError(no_fraction(text))
            else:
                value = self._read_formatted(cell, text)
        if not abs(value) <= MAX_REWARD:  # NaN fails this test too.
            raise ValueError(f"is {cell!r}, which is too large; use a number up to {MAX_REWARD:g}")
        return value

    def read_plain(self, cells: Sequence[Cell]) -> Floats | None:
        """A whole column at once, if `read` would take every cell as a plain number. Otherwise None."""
        if self.decimal_mark != "." or set(map(type, cells)) != {str}:
            return None
        # Of the texts that have only these characters, `float` accepts just the plain numbers, and those
        # with overlong exponents.
        text = ",".join(cast(Sequence[str], cells))
        if _NOT_IN_PLAIN_NUMBERS.search(text) or _LONG_EXPONENT.search(text.lower()):
            return None
        try:
            values = np.array(list(map(float, cells)))
        except ValueError:
            return None
        return values if np.abs(values).max() <= MAX_REWARD else None

    def _read_formatted(self, cell: str, text: str) -> float:
        """Read a number with separators, a decimal comma or a per cent sign. `text` is its `_number_text`."""
        mark = self.decimal_mark
        other_mark = "." if mark == "," else ","
        if not text:
            raise ValueError("is missing; fill it in")
        if _AMBIGUOUS_NUMBER.fullmatch(text):
            if other_mark in text:
                readings = f"{text.replace(other_mark, '')} or {text.replace(other_mark, mark)}"
                raise ValueError(f"is {cell!r}, which could mean two things; write {readings}")
        else:
            grouped = _GROUPED_NUMBER.fullmatch(text)
            if grouped and grouped["thousands"] != mark:
                text = text.replace(grouped["thousands"], "")
        if other_mark in text and _PLAIN_NUMBER.fullmatch(text.replace(other_mark, ".")):
            raise ValueError(f"is {cell!r}, but other numbers use {mark!r} for decimals; use one mark")
        if _DATE.fullmatch(text):
            raise ValueError(f"is {cell!r}, a date; write a number, and in a spreadsheet type 1/3 as '1/3")
        plain = text.replace(mark, ".")
        if other_mark in text or not _PLAIN_NUMBER.fullmatch(plain):
            raise ValueError(f"is {cell[:40]!r}, which is not a number; write one such as 0.5, 3 or 12%")
        if cell.strip().endswith("%"):
            return float(Decimal(plain).scaleb(-2))  # Dividing in decimal avoids a second rounding.
        return float(plain)
