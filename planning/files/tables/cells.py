"""What a cell means as a name or a number, and how a name is written so that it stays text."""

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from banditplan_base.errors import InputError
from planning.files.tables.grids import Cell, Fault
from planning.model.inputs.exact_numbers import Exact, exact_float, no_fraction
from planning.model.limits import MAX_REWARD

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,4})?")
_ONE_GROUP = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")
#: What spreadsheets make of 1/3: 2027-01-03, 03.01.2027, 1/3/27, 3-Jan, 01. Mär, Jan-03.
_DATE = re.compile(r"\d+([-./])\d+\1\d+( [\d:]+)?|\d\d?[-. ]+[^\W\d]{3,4}\.?|[^\W\d]{3}-\d\d?")
_SIGNS = str.maketrans({"⁄": "/", "−": "-", "\u00a0": " ", "\u202f": " ", "’": "'"})
#: How R, pandas, SQL, Weka, Stata and people write that there is no value.
_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "\\n", "?", ".", "-", "–", "—"}
_INVISIBLE = dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u2060\ufeff"))


def refuse_faults(cells: Iterable[Cell]) -> None:
    for cell in cells:
        if isinstance(cell, Fault):
            raise InputError(cell.message)


def is_missing(cell: Cell) -> bool:
    """Whether it stands for no value, where a number may be left out."""
    return isinstance(cell, str) and cell.strip().casefold() in _MISSING


def tidied(name: str) -> str:
    """One spelling for names that look alike: plain single spaces, composed accents, nothing invisible."""
    return " ".join(unicodedata.normalize("NFC", name).translate(_INVISIBLE).split())


def _needs_quoting(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != bare.strip()


def as_text(name: str) -> str:
    """A name with an apostrophe in front if a spreadsheet would run it, or a reader trim it."""
    return "'" + name if _needs_quoting(name) else name


def name_in(cell: Cell) -> str:
    """The name in a cell: trimmed, and without the apostrophe that `as_text` adds."""
    if not isinstance(cell, str):
        return str(int(cell) if cell % 1 == 0 else cell)
    if isinstance(cell, Fault):
        raise InputError(cell.message)
    return cell[1:] if cell.startswith("'") and _needs_quoting(cell[1:]) else cell.strip()


def _digits(cell: str) -> str:
    return cell.translate(_SIGNS).strip().removeprefix("'").removesuffix("%").strip()


class Numbers:
    """Reads a table's numbers, under the decimal mark that they show between them."""

    def __init__(self, cells: Iterable[Cell], delimiter: str) -> None:
        self.mark = "," if delimiter == ";" else "."
        for text in (_digits(cell) for cell in cells if isinstance(cell, str) and not is_missing(cell)):
            grouped = _GROUPED.fullmatch(text)
            mark = grouped[2] if grouped else next((mark for mark in ".," if mark in text), None)
            if mark:
                self.mark = mark
                break

    def read(self, cell: Cell, *, fractions: bool = False) -> float:
        """Raises ValueError with the fault and its mend. Outside payoffs, 4/5 may be a rating or a date."""
        if not isinstance(cell, str) or (self.mark == "." and _NUMBER.fullmatch(cell)):
            value = cell if fractions and isinstance(cell, Exact) else float(cell)
        elif fractions and "/" in (text := _digits(cell)) and "%" not in cell and not _DATE.fullmatch(text):
            if isinstance(value := exact_float(text), str):
                raise ValueError(no_fraction(text))
        else:
            value = self._spelt_out(cell)
        if not abs(value) <= MAX_REWARD:
            raise ValueError(f"is {cell!r}, which is too large; use a number up to {MAX_REWARD:g}")
        return value

    def _spelt_out(self, cell: str) -> float:
        text, other = _digits(cell), ",."[self.mark == ","]
        if not text:
            raise ValueError("is missing; fill it in")
        if _ONE_GROUP.fullmatch(text):
            if other in text:
                readings = f"{text.replace(other, '')} or {text.replace(other, self.mark)}"
                raise ValueError(f"is {cell!r}, which could mean two things; write {readings}")
        elif (grouped := _GROUPED.fullmatch(text)) and grouped[1] != self.mark:
            text = text.replace(grouped[1], "")
        if other in text and _NUMBER.fullmatch(text.replace(other, ".")):
            raise ValueError(f"is {cell!r}, but other numbers use {self.mark!r} for decimals; use one mark")
        if _DATE.fullmatch(text):
            raise ValueError(f"is {cell!r}, a date; write a number, and in a spreadsheet type 1/3 as '1/3")
        if other in text or not _NUMBER.fullmatch(text := text.replace(self.mark, ".")):
            raise ValueError(f"is {cell[:40]!r}, which is not a number; write one such as 0.5, 3 or 12%")
        return float(Decimal(text).scaleb(-2)) if cell.strip().endswith("%") else float(text)
