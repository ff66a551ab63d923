"""Reads a length of time that is written with its unit, such as "14 days", "2 weeks" or "weekly"."""

import math
import re
from fractions import Fraction
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.cells import NumberReader
from planning.files.tables.grids import Cell
from planning.files.tables.reader import Table
from planning.files.tables.roles import UNIT_OF_ADVERB, days_in_unit, unit_in, unit_named, usual_days_in_unit
from planning.model.rules.dates import Dates

#: A time of 0:00:00 may follow, as pandas and workbooks write a number of days.
_DURATION = re.compile(
    r"(?P<every>(?:once )?(?:every|each|per) |once (?=an? ))?"
    r"(?:(?P<number>[0-9][0-9.,]{0,15})[ -]?|(?P<word>an?|one|other) )?"
    r"(?P<unit>[a-z]+)\.?(?:,? 0?0:00:00)?(?P<ago> ago)?"
)

#: Rounds whose length is within this share of a month's usual one are taken to stand for months, and so on.
_NEAR_SHARE = Fraction(1, 15)


class Duration(NamedTuple):
    """So many of a unit, which is "round" or a unit of time."""

    amount: Fraction
    unit: str
    #: Whether it says how often something happens, as "weekly" and "every 3 days" do.
    is_frequency: bool
    #: Whether it ends in "ago".
    is_past: bool

    def rounds(self, dates: Dates | None) -> Fraction:
        """Its length in rounds. Otherwise it raises ValueError, with text that can follow "which"."""
        if self.unit == "round":
            return self.amount
        if not days_in_unit(self.unit):
            days = self.amount * usual_days_in_unit(self.unit)
            raise ValueError(f"is in {self.unit}s, which differ in length; {_what_to_write(days, dates)}")
        if not dates:
            raise ValueError(
                f"is in {self.unit}s, and so needs dates; give the first day, as in --from 2027-01-04 "
                "(first_day in Python), or write a number of rounds"
            )
        return self.amount * days_in_unit(self.unit) / dates.days

    def whole_rounds(self, dates: Dates | None) -> int:
        """The same, for a duration that must be a whole number of rounds."""
        rounds = self.rounds(dates)
        if rounds.denominator == 1:
            return int(rounds)
        advice = _what_to_write(rounds * dates.days, dates) if dates else "write a whole number"
        raise ValueError(f"is no whole number of rounds; {advice}")


def _what_to_write(days: Fraction, dates: Dates | None) -> str:
    """Advice that names the whole numbers of rounds that are nearest to so many days."""
    if not dates:
        return "write a number of rounds, or give the first day (--from) and write it in days or weeks"
    nearest = {max(1, rounding(days / dates.days)) for rounding in (math.floor, math.ceil)}
    lengths = [rounds * dates.days for rounds in sorted(nearest)]
    return "write " + " or ".join(f"'{length} {'day' if length == 1 else 'days'}'" for length in lengths)


def duration_in(cell: Cell, reader: NumberReader) -> Duration | None:
    """The duration in a cell, or None if it holds anything else, such as a plain number."""
    if not isinstance(cell, str) or cell.isdigit():
        return None
    text = " ".join(cell.casefold().split())
    if text in UNIT_OF_ADVERB:
        return Duration(Fraction(1), UNIT_OF_ADVERB[text], is_frequency=True, is_past=False)
    match = _DURATION.fullmatch(text)
    if not match or not (match["every"] or match["number"] or match["word"]):
        return None
    unit = "round" if match["unit"] in ("round", "rounds") else unit_named(match["unit"])
    if not unit:
        return None
    if match["number"]:
        if re.search("[.,][0-9]{3}$", match["number"]):  # The mark in 1,000 could mean two things.
            return None
        try:
            count = Fraction(str(reader.read(match["number"])))
        except ValueError:
            return None
    else:
        count = Fraction(2 if match["word"] == "other" else 1)
    return Duration(count, unit, is_frequency=bool(match["every"]), is_past=bool(match["ago"]))


def refuse_uneven_unit(table: Table, column: int) -> None:
    """Refuse plain numbers under a header such as "rest (months)", unless a round is about that long."""
    dates = table.options.dates
    unit = unit_named(unit_in(table.header[column]))
    if not dates or not unit or days_in_unit(unit):
        return
    usual_days = usual_days_in_unit(unit)
    if abs(dates.days - usual_days) > _NEAR_SHARE * usual_days:
        raise InputError(
            f"row {table.header_line}: {table.header[column]!r} is in {unit}s, which differ in length; give "
            f"each cell a unit, and for one {unit} {_what_to_write(usual_days, dates)}"
        )


def mentions_time(cell: Cell) -> bool:
    """Whether a cell seems meant as a duration, as "twice a week" and "biweekly" do."""
    words = re.findall("[a-z]{3,}", cell.casefold()) if isinstance(cell, str) and not cell.isdigit() else []
    return any(unit_named(word) or word.endswith(tuple(UNIT_OF_ADVERB)) for word in words)
