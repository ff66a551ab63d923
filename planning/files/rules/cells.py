"""What the cells of a rule's column mean. One that does not fit is an error, and never drops the rule."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

from planning.files.rules.headers import Rule
from planning.files.tables.cells import is_missing, name_in, tidied
from planning.files.tables.reader import Table
from planning.files.tables.roles import LIMIT_ROLES
from planning.files.text.dates import (
    ANY_DAY,
    MONTH,
    TO,
    WEEKDAY,
    CellError,
    Days,
    days_in,
    has_date,
    in_one_order,
)
from planning.model.limits import MAX_DELAY, MAX_HORIZON, MAX_WINDOW

_WANTED = {
    "last played": "a number of rounds ago, where 1 is the round before the first, or a date",
    "least plays": "a whole number of plays",
    "most plays": "a whole number of plays",
    "longest gap": "a whole number of rounds, from 1 up",
    "away": "rounds such as 3, 8-12, or days such as 2027-01-04 to 2027-01-07 or Sat, Sun",
}
_NO_RULE, _PRESENT = ("never", "--", "no limit", "unlimited"), ("no", "false", "available")
_STRETCH = re.compile(r"([0-9]{1,9})(?:\.0+)?(?:-([0-9]{1,9})(?:\.0+)?)?")
#: Counts that may stand for a year, or for a spreadsheet's date from 2000 to 2049.
_YEARS, _SERIALS, _SERIAL_ZERO = range(1950, 2101), range(36_526, 54_789), date(1899, 12, 30)
#: What hints at a rule; what leaves no doubt; and the words that a rule may have beside its numbers.
_TELLING = re.compile(
    rf"\d|\b(?:{MONTH}|{WEEKDAY}|(?:once|twice|yesterday|today|tomorrow|always|all|yes|true|x)\b|week|month)"
)
_SURE = re.compile(rf"\d ?{TO} ?\d|\d ?, ?\d|days\b|week|round")
_FILLERS = re.compile(
    rf"\b(?:{MONTH}|{WEEKDAY}|(?:once|twice|yesterday|today|tomorrow|always|all|yes|true|to|until|till|from|and|or"
    r"|of|on|in|at|an?|the|per|each|every|except|about|ago|last|next|this|max|min|up|times?|plays?|rounds?"
    r"|days?|weeks?|months?|years?)\b)|[\W\d_]"
)


class Column(NamedTuple):
    """The value in each line that has one. `counted` if some are numbers, whose unit then matters."""

    values: Mapping[int, Any]
    remarks: list[str]
    counted: bool = False


class UnusedError(Exception):
    """Why a column holds no rule that applies."""


def _text(cell: Any, role: str) -> str:
    """Empty if it says that there is no rule. A question mark or a failed look-up does not say that."""
    text = tidied(re.sub(r"\s*[\r\n]\s*", "; ", name_in(cell).strip())).removeprefix("'")
    word = text.casefold()
    none = word in _NO_RULE or (role == "away" and word in _PRESENT)
    return "" if none or (is_missing(text) and word not in ("?", "#n/a")) else text


def texts_of(table: Table, rule: Rule) -> dict[int, str]:
    """The cells that are not empty, by line. The two ends of an absence become one range."""
    rows = ((line, [_text(cells[j], rule.role) for j in rule.columns]) for line, cells in table.rows)
    if len(set(rule.columns)) < len(rule.columns):  # With no column for the other end, nothing fits.
        return {line: f"{texts[0]} to ?" for line, texts in rows if texts[0]}
    return {line: " to ".join(text or "?" for text in texts) for line, texts in rows if any(texts)}


def _look_like_rules(texts: list[str], role: str) -> bool:
    """Whether any cell has a number or a word of the calendar.

    So do some teams under "away", such as Schalke 04 and Sheffield Wed, and it takes more there: a date or a
    range, a cell with little else, or most cells.
    """
    telling = [text for text in map(str.casefold, texts) if _TELLING.search(text)]
    if role != "away" or 2 * len(telling) > len(texts):
        return bool(telling)
    return any(has_date(text) or _SURE.search(text) or len(_FILLERS.sub("", text)) <= 2 for text in telling)


def _rounds(text: str) -> tuple[range, ...]:
    """Ranges, not yet laid out, as one could be huge."""
    text = re.sub(rf" ?{TO} ?", "-", re.sub(r"^rounds? ?", "", text.casefold()))
    matches = [_STRETCH.fullmatch(part) for part in re.split(r"[,;|& ]+(?:and )?", text) if part]
    ends = [(int(match[1]), int(match[2] or match[1])) for match in matches if match]
    if not 0 < len(ends) == len(matches) or not all(
        1 <= first <= last <= MAX_HORIZON for first, last in ends
    ):
        raise ValueError(text)
    return tuple(range(first, last + 1) for first, last in ends)


def _counter(table: Table, rule: Rule) -> Callable[[str], Any]:
    """The reader of a cell that holds no date."""
    if rule.role == "away":
        return _rounds
    column, least = rule.columns[0], int(rule.role not in LIMIT_ROLES)
    numbers, most = table.numbers([column]), MAX_DELAY if rule.role == "last played" else MAX_WINDOW
    per_round, rounded = table.in_a_round(column), math.ceil if rule.role == "last played" else math.floor
    marked = {"last played": r"(?i) rounds? ago$", "longest gap": r"(?i) rounds?$"}.get(rule.role, "$")

    def count(text: str) -> int:
        bare = re.sub(marked, "", text)
        value = numbers.read(bare.removesuffix(".0"))  # As pandas writes a count, whatever the decimal mark
        if least and per_round and bare == text:
            value = rounded(Fraction(str(value)) / per_round)
        if value % 1 or not least <= value <= most or "%" in text:
            raise ValueError(text)
        return int(value)

    return count


def _doubts(rule: Rule, texts: Mapping[int, str], counts: Mapping[int, Any]) -> Iterator[tuple[int, str]]:
    """The lines whose counts may be dates, unless the column has plain counts of that size too."""
    sizes = {
        line: [end for span in value for end in (span[0], span[-1])] if rule.role == "away" else [value]
        for line, value in counts.items()
    }
    plain = max(
        (n for own in sizes.values() for n in own if n not in _YEARS and n not in _SERIALS), default=0
    )
    for line, own in sizes.items():
        if "round" in texts[line].casefold():
            continue
        if any(n in _SERIALS and n > 2 * plain for n in own):
            day = _SERIAL_ZERO + timedelta(next(n for n in own if n in _SERIALS))
            yield line, f"a spreadsheet's number for the date {day}"
        elif any(n in _YEARS and n > 2 * plain for n in own):
            yield line, "a year"
        elif re.search(r"(?<![\d.])(?:0\d-\d\d|\d\d-0\d)(?!\d)", texts[line]):
            yield line, "a day and a month"


def _judge_doubts(table: Table, rule: Rule, texts: Mapping[int, str], counts: Mapping[int, Any]) -> list[str]:
    """Where leave may be lost, or dates are in use, a doubt is an error. Elsewhere it is a remark."""
    remarks, dated = list[str](), table.reading.dates is not None
    for line, doubt in _doubts(rule, texts, counts) if rule.role in ("away", "last played") else ():
        plain = f"rounds {texts[line]}" if rule.role == "away" else f"{texts[line]} rounds ago"
        mend = f"write a date as in 2027-01-04{' and give --from' * (not dated)}, or else write {plain!r}"
        if dated or (rule.role == "away" and doubt != "a year"):
            raise CellError(line, f"which may be {doubt}; {mend}")
        remarks = remarks or [
            f"{texts[line]!r} in row {line} was counted in rounds, but may be {doubt}: {mend}"
        ]
    return remarks


def _dated(table: Table, rule: Rule, texts: Mapping[int, str]) -> Column:
    """The cells that hold no counts. They are read even without dates, to tell the user what is missing."""
    dates, ahead = table.reading.dates, rule.role == "away"
    near = dates.first if dates else ANY_DAY

    def read(line: int, day_first: bool) -> Days:
        with suppress(ValueError):
            days = days_in(texts[line], day_first, near, ahead=ahead)
            if rule.role == "away" or (rule.role == "last played" and not days.weekdays):
                return days
        raise ValueError(f"which does not fit; write {_WANTED[rule.role]}")

    if not dates:
        for line in texts:
            in_one_order({line: texts[line]}, lambda line, order: bool(read(line, order)), None)
        return Column(dict.fromkeys(texts), [])
    found, remark = in_one_order(texts, read, table.reading.day_first)
    remarks = [remark] * bool(remark)
    for line, days in found.items():
        if not ahead and any(first != last or last >= near for first, last in days.stretches):
            raise CellError(line, f"which is not a day before the first, {near}; correct it, or --from")
    if line := next((line for line, days in found.items() if days.guessed), 0):
        remarks.append(
            f"{texts[line]!r} in row {line} has no year, and is taken for {found[line].stretches[0][0]}"
        )
    over = [line for line, days in found.items() if ahead and any(last < near for _, last in days.stretches)]
    if over and not table.reading.follows:
        remarks.append(f"row {over[0]} has days before the first, {near}")
    return Column(found, remarks)


def _is_date(text: str) -> bool:
    for day_first in (True, False):
        with suppress(ValueError):
            return bool(days_in(text, day_first, ANY_DAY, ahead=False).stretches)
    return False


def read_column(table: Table, rule: Rule, texts: Mapping[int, str], *, stated: bool) -> Column:
    """Raises CellError for a cell that does not fit, and UnusedError for a column to pass over.

    A column whose role the user `stated` is never passed over.
    """
    count, dates = _counter(table, rule), table.reading.dates
    counts, others = dict[int, Any](), dict[int, str]()
    for line, text in texts.items():
        try:
            counts[line] = count(text)
        except ValueError:
            others[line] = text
    if others and not counts and not stated:
        if not _look_like_rules(list(others.values()), rule.role):
            line, text = next(iter(others.items()))
            raise UnusedError(f"nothing in it looks like a rule, and row {line} holds {text[:40]!r}")
        if rule.role == "last played" and not dates and any(map(_is_date, others.values())):
            raise UnusedError("it holds dates, which are read if --from gives the date of round 1")
    found = _dated(table, rule, others)
    for line in found.values if not dates else ():
        raise CellError(line, "which needs the date of round 1; give that, as in --from 2027-01-04")
    remarks = found.remarks + _judge_doubts(table, rule, texts, counts)
    if dates and counts and rule.role == "away":
        t = next(iter(counts.values()))[0][0]
        remarks.append(f"its numbers count rounds, so {t} is {dates.day(t)}")
    return Column(dict(sorted({**counts, **found.values}.items())), remarks, bool(counts))
