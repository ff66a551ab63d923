"""Dates, ranges of dates and weekdays, as people type them. What could mean two things is refused.

A text is split into *tokens*, and each token's kind is one letter: d for a date, w for a weekday, r for a
recurring weekday such as "Fridays", f for "from", t for "to", c for a comma, and s for any other separator.
The string of those letters is then split into *items*, such as one date or one range. A *stretch* is a run of
consecutive days. A *line* is a row's number in a table's file.
"""

import calendar
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date
from typing import NamedTuple, TypeVar

from planning.model.rules.dates import WEEKDAYS

T = TypeVar("T")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
MONTH = (
    r"(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:t|tember)?"
    r"|oct(?:ober)?|(?:nov|dec)(?:ember)?)(?![a-z])"
)
WEEKDAY = (
    r"(?:(?:mon|tues?|wed(?:s|nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:days?)?|week(?:end|day)s?)(?![a-z])"
)
TO = r"(?:[-–—−]|\.\.|to|until|till|through|thru)"
#: Stands in for the first day where there is none, or where every date must have its year.
ANY_DAY = date(2000, 1, 1)
#: The years that are accepted. 1900 is not, as a spreadsheet may show a small count as a day of that year.
_YEARS = range(1950, 2200)
#: The patterns of a day of the month, of a month's name and of a year.
_D, _M, _Y = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?", rf"(?P<m>{MONTH})\.?", r"(?P<y>\d{4})"
#: The year that may end a date. Four digits after a comma are not taken if they begin the next date.
_IN_YEAR = rf"(?:(?:,(?! ?\d{{4}}[-/.]\d) ?| ?){_Y})?"
#: A time of day may follow a date, and is ignored.
_TIME = r"(?:[ t]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m|z|[+-]\d\d:\d\d(?![:\d]))?)?"
#: The ways to write a date. The groups `d`, `m` and `y` are its day, month and year, and `s` is its
#: separator. Of the groups `a` and `b`, either may be the day, and the other is the month.
_SPELLINGS = [
    re.compile(rf"(?<![\da-z])(?:{shape})(?!\d){_TIME}")
    for shape in (
        rf"{_Y}(?P<s>[-/.]) ?(?P<m>\d\d?|{MONTH})(?P=s) ?(?P<d>\d\d?)",  # 2027-01-04
        rf"{_Y}年(?P<m>\d\d?)月(?P<d>\d\d?)日",
        rf"(?P<a>\d\d?)(?P<s>[-/.]) ?(?P<b>\d\d?)(?P=s) ?{_Y}",  # 04/01/2027
        r"(?P<a>\d\d?)(?P<s>[/.])(?P<b>\d\d?)(?P=s)(?P<y>\d\d)",  # 4/1/27
        r"(?P<a>\d\d?)(?:/|(?P<s>\.))(?P<b>\d\d?)(?(s)\.(?!\.))",  # 4/1, or 4.1. with its last dot
        rf"{_D}(?P<s>[-/]){_M}(?:(?P=s)(?P<y>\d\d(?:\d\d)?))?",  # 4-Jan-27
        rf"{_D}(?: of)? ?{_M}{_IN_YEAR}",  # 4th of January 2027
        rf"{_M} ?{_D}{_IN_YEAR}",  # Jan 4, 2027
        rf"{_M} {_Y}",  # January 2027
    )
]
#: The tokens other than dates. The first letter of a group's name is the token's kind. A recurring weekday,
#: such as "Fridays" or "every Friday", is never part of a date, as the weekday in "Fri 8 Jan" is.
_OTHERS = re.compile(
    rf"(?:every |(?=[a-z]+days\b|week))(?P<recurring>{WEEKDAY})|(?P<weekday>{WEEKDAY})\.?"
    rf"|(?P<to>{TO}|/(?=\d{{4}}-))|(?P<comma>,)|(?P<stop>[;|&]|and\b|[/+](?= ?{WEEKDAY}))|(?P<from>from\b)| "
)
#: One item, in the letters of its tokens. The alternatives are a range of dates after "from", a date or a
#: range of dates, a range of weekdays, a weekday, and a separator. A weekday before a date is part of that
#: date, unless it ends a list of weekdays.
_ITEM = re.compile("f(?:wc?)?dt(?:wc?)?d|(?:(?<![wr]c)wc|w)?d(?:t(?:wc?)?d)?|f?[wr]t[wr]|[wr]|[cs]")
#: The patterns of what may come before a range, and of a day's number such as "4th".
_OPENING, _NTH = r"(^|[,;|] ?|from )", r"(\d\d?)(?:st|nd|rd|th|\.)? ?"
#: The patterns of "4-7 Jan" and "Jan 4-7", each with a replacement that gives the month at both ends.
_SHORT_RANGES = (
    (rf"{_OPENING}{_NTH}{TO} ?{_NTH}({MONTH})", r"\1\2 \4-\3 \4"),
    (rf"{_OPENING}({MONTH})\.? ?(\d\d?) ?{TO} ?(\d\d?)(?![\d/.:]| ?{MONTH})", r"\1\2 \3-\2 \4"),
)


class CellError(ValueError):
    """What is wrong with a column's cell, in words that follow "it holds ...,"."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(fault)
        self.line = line


class Days(NamedTuple):
    """The days that a cell names."""

    #: The first and the last day of each stretch. They are equal for a single date.
    stretches: tuple[tuple[date, date], ...]
    weekdays: tuple[str, ...]
    #: Whether a year was left out, and so had to be guessed.
    guessed: bool


class _Point(NamedTuple):
    """A date as it was typed. `day` is 0 for a whole month, and `year` is 0 if it was left out."""

    year: int
    month: int
    day: int

    def on(self, year: int, *, last: bool = False) -> date:
        """The date in this year. A whole month gives its first day, or with `last` its last."""
        if year not in _YEARS:
            raise ValueError(year)
        return date(year, self.month, self.day or (calendar.monthrange(year, self.month)[1] if last else 1))


def _point(found: Mapping[str, str | None], day_first: bool) -> _Point:
    """The point in the groups that one of `_SPELLINGS` matched. A year of two digits is from 2000 on."""
    day, month, year = (found.get(key) for key in ("aby" if day_first else "bay"))
    day, month = day or found.get("d"), month or found.get("m") or ""
    # A typed 0 is refused, as a `_Point` would take it for a part that was left out.
    if (day and not int(day)) or year == "0000":
        raise ValueError(day)
    number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
    return _Point(int(year) + 2000 * (len(year) == 2) if year else 0, number, int(day or 0))


def _tokens(text: str, day_first: bool) -> Iterator[tuple[str, str | _Point]]:
    """Each token's kind, with its point if it is a date and else its text. Spaces give no token."""
    at = 0
    while at < len(text):
        if match := next(filter(None, (spelling.match(text, at) for spelling in _SPELLINGS)), None):
            yield "d", _point(match.groupdict(), day_first)
        elif not (match := _OTHERS.match(text, at)):
            raise ValueError(text)
        elif match.lastgroup:
            yield match.lastgroup[0], match[match.lastgroup]
        at = match.end()


def has_date(text: str) -> bool:
    """Whether a day and its month, or a month and its year, stand anywhere in the text."""
    return any(spelling.search(text.casefold()) for spelling in _SPELLINGS)


def _weekdays(first: str, last: str) -> list[str]:
    """The weekdays from one word to another, as in "fri" to "mon". A word may be "weekend" or "weekday"."""
    spans = {"weekend": (5, 6), "weekday": (0, 4)} | {day.lower(): (j, j) for j, day in enumerate(WEEKDAYS)}
    (start, _), (_, end) = (spans.get(word[:3]) or spans[word[:7]] for word in (first, last))
    return [WEEKDAYS[(start + step) % 7] for step in range((end - start) % 7 + 1)]


def _stretch(start: _Point, end: _Point, near: date, *, ahead: bool) -> tuple[date, date]:
    """The first and the last day from `start` to `end`.

    If neither has a year, it is the first such stretch that is not over by the day `near`, or without `ahead`
    the last one that is.
    """
    wraps = int(end[1:] < start[1:])  # It is 1 if the months and days imply that a new year begins.
    if start.year or end.year:
        ends = start.on(start.year or end.year - wraps), end.on(end.year or start.year + wraps, last=True)
        # "7 Jan to 4 Jan" is taken for a mistake, and not for nearly a year, unless both years are given.
        if ends[0] > ends[1] or (wraps and start.month == end.month and not (start.year and end.year)):
            raise ValueError(ends)
        return ends
    # Several years are tried, as a 29 February may be eight years away.
    for year in range(near.year - 1, near.year + 9) if ahead else range(near.year, near.year - 9, -1):
        with suppress(ValueError):
            ends = _stretch(start._replace(year=year), end, near, ahead=ahead)
            if (ends[1] >= near) == ahead:
                return ends
    raise ValueError(start)


def days_in(text: str, day_first: bool, near: date, *, ahead: bool = True) -> Days:
    """The days that a text names. Raises ValueError unless all of it is understood.

    `day_first` says that 03/04 is in April. A date without a year is the next one from the day `near` on, or
    without `ahead` the last one before that day.

    >>> days_in("4-5 Jan; Sat", True, date(2026, 12, 1))
    Days(stretches=((datetime.date(2027, 1, 4), datetime.date(2027, 1, 5)),), weekdays=('Sat',), guessed=True)
    """
    text = " ".join(re.sub(r"[\r\n]+", ";", text).casefold().split())
    for shape, full in _SHORT_RANGES:
        text = re.sub(shape, full, text)
    tokens = list(_tokens(text, day_first))
    kinds, stretches, weekdays, guessed, at = "".join(kind for kind, _ in tokens), [], [], False, 0
    while at < len(kinds):
        if not (item := _ITEM.match(kinds, at)):
            raise ValueError(text)
        item_tokens, at = tokens[at : item.end()], item.end()
        points = [value for _, value in item_tokens if isinstance(value, _Point)]
        words = [str(value) for kind, value in item_tokens if kind in "wr"]
        if not points:
            weekdays += _weekdays(words[0], words[-1]) if words else []
            continue
        stretches.append(_stretch(points[0], points[-1], near, ahead=ahead))
        guessed |= not (points[0].year or points[-1].year)
        # A weekday that comes with a date must be that date's. Side 0 is the start, and side 1 the end.
        for side, part in enumerate(item[0].lstrip("f").split("t")):
            named = _weekdays(words[0], words.pop(0)) if "w" in part else []
            if named not in ([], [WEEKDAYS[stretches[-1][side].weekday()]]):
                if side or part != "wcd":
                    raise ValueError(text)
                weekdays += named  # In "Sat, 4 Jan", if that is no Saturday, the comma parts two items.
    if not (stretches or weekdays):
        raise ValueError(text)
    return Days(tuple(stretches), tuple(dict.fromkeys(weekdays)), guessed)


def in_one_order(
    cells: Mapping[int, str], read: Callable[[int, bool], T], day_first: bool | None
) -> tuple[dict[int, T], str]:
    """The cell of each line, as `read` gives it for the order of day and month that fits them all.

    `read(line, day_first)` raises ValueError if the cell does not fit that order. The second value returned
    is a remark that says which order it was, if that mattered and was not given. Raises CellError if no order
    fits, or if both do and they disagree.
    """
    orders = (True, False) if day_first is None else (day_first,)
    found: dict[bool, dict[int, T]] = {order: {} for order in orders}
    for line in cells:
        for order in orders:
            try:
                found[order][line] = read(line, order)
            except ValueError as error:
                fault = str(error)
        if all(line not in by_line for by_line in found.values()):
            raise CellError(line, fault)
    fitting = [order for order in orders if len(found[order]) == len(cells)]
    if not fitting:
        month_line, day_line = (next(line for line in cells if line not in found[order]) for order in orders)
        other = f"row {day_line} has the day first ({cells[day_line][:40]!r})"
        raise CellError(month_line, f"which has the month first, while {other}; write both as in 2027-01-04")
    first, last = found[fitting[0]], found[fitting[-1]]
    for line in (line for line in cells if first[line] != last[line]):
        mend = "give --day-first or --month-first, or write it as in 2027-01-04"
        raise CellError(line, f"in which the day or the month could come first; {mend}")
    settled = len(fitting) < len(orders)
    remark = f"its dates have the {'day' if fitting[0] else 'month'} first" if settled else ""
    return first, remark
