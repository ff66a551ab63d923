"""Reads the cells of a column that states a rule for each arm.

The column's *role* says what its cells hold: a number of plays ("least plays", "most plays"), a number of
rounds ("longest gap"), a number of rounds ago or a date ("last played"), or lists of rounds or of days
("away"). A cell that is given in numbers, as opposed to dates, is called a *count*. Cells are keyed by
*line*, their row's number in the file. A cell that cannot be read is an error, so no rule is silently
dropped.

A cell of dates is read as `Days`: its *stretches*, each a first and a last day, and its weekdays.
"""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from datetime import date, timedelta
from fractions import Fraction
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.files.rules.headers import RuleColumns
from planning.files.tables.cells import is_missing, name_in, normalise_name
from planning.files.tables.durations import Duration, duration_in, refuse_uneven_unit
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

#: For each role, what an error message asks the user to write.
_EXPECTED = {
    "last played": "a number of rounds ago, where 1 is the round before the first, or a date",
    "least plays": "a whole number of plays",
    "most plays": "a whole number of plays",
    "longest gap": "a whole number of rounds, from 1 up",
    "away": "rounds such as 3, 8-12, or days such as 2027-01-04 to 2027-01-07 or Sat, Sun",
}
#: The words that say that an arm has no such rule.
_NO_RULE = ("never", "--", "no limit", "unlimited")
#: Further words that say so in a column of absences.
_NOT_AWAY = ("no", "false", "available")
#: A round or a range of rounds, such as 3 or 8-12. Each number may end in ".0".
_ROUND_RANGE = re.compile(r"(?P<first>[0-9]{1,9})(?:\.0+)?(?:-(?P<last>[0-9]{1,9})(?:\.0+)?)?")
#: The counts that may have been meant as a year.
_YEARS = range(1950, 2101)
#: Spreadsheets store a date as its serial number, the days since this one.
_SERIAL_EPOCH = date(1899, 12, 30)
#: The serial numbers of the dates from 2000 to 2049.
_DATE_SERIALS = range(36_526, 54_789)
#: A range with a leading zero, such as 04-07, which may have been meant as a day and a month.
_DAY_AND_MONTH = re.compile(r"(?<![\d.])(?:0\d-\d\d|\d\d-0\d)(?!\d)")
#: Weak evidence that a cell states a rule: a digit, or a word about time.
_WEAK_SIGN = re.compile(
    rf"\d|\b(?:{MONTH}|{WEEKDAY}|(?:once|twice|yesterday|today|tomorrow|always|all|yes|true|x)\b|week|month)"
)
#: Strong evidence: a range or a list of numbers, or the words "days", "week" or "round".
_STRONG_SIGN = re.compile(rf"\d ?{TO} ?\d|\d ?, ?\d|days\b|week|round")
#: All the words, digits and punctuation from which a rule could be put together.
_RULE_VOCABULARY = re.compile(
    rf"\b(?:{MONTH}|{WEEKDAY}|(?:once|twice|yesterday|today|tomorrow|always|all|yes|true|to|until|till|from|and|or"
    r"|of|on|in|at|an?|the|per|each|every|except|about|ago|last|next|this|max|min|up|times?|plays?|rounds?"
    r"|days?|weeks?|months?|years?)\b)|[\W\d_]"
)
#: A cell still looks like a rule if it has at most this many letters outside that vocabulary.
_MOST_OTHER_LETTERS = 2


class RuleValues(NamedTuple):
    """What was read from a rule's column."""

    #: The value in each line that has one: an int, a tuple of ranges of rounds, or `Days`.
    by_line: Mapping[int, Any]
    #: What to tell the user about how the cells were read.
    remarks: list[str]
    #: Whether any cell is a count, in which case the unit in the header matters.
    has_counts: bool = False


class UnusedColumnError(Exception):
    """A column is passed over in spite of its header. The message says why."""


class _DurationError(Exception):
    """A cell holds a duration that cannot be counted in rounds. The message is as for a `CellError`."""


def _cell_text(cell: Any, role: str) -> str:
    """The cell's text on one line, or "" if it says that the arm has no such rule."""
    text = normalise_name(re.sub(r"\s*[\r\n]\s*", "; ", name_in(cell).strip())).removeprefix("'")
    word = text.casefold()
    if word in ("?", "#n/a"):  # These say that the rule is unknown, not that there is none.
        return text
    if is_missing(text) or word in _NO_RULE or (role == "away" and word in _NOT_AWAY):
        return ""
    return text


def texts_of(table: Table, rule: RuleColumns) -> dict[int, str]:
    """The text in each line that states this rule.

    An absence's two columns are joined as "first to last". A missing end is shown as "?", and refused later.
    """
    rows = ((line, [_cell_text(cells[j], rule.role) for j in rule.columns]) for line, cells in table.rows)
    if len(set(rule.columns)) < len(rule.columns):  # A column is listed twice if the other end has none.
        return {line: f"{texts[0]} to ?" for line, texts in rows if texts[0]}
    # Equal ends, as from a cell that is merged across both columns, are read once: "Sat, Sun" is no range.
    return {
        line: " to ".join(text or "?" for text in dict.fromkeys(texts)) for line, texts in rows if any(texts)
    }


def _look_like_rules(texts: list[str], role: str) -> bool:
    """Whether these cells, none of which is a valid count, seem to be meant as rules.

    One cell with a number or a word about time is usually enough. But a column "away" may list football
    teams, such as Schalke 04 and Sheffield Wed. There it takes a majority of such cells, or one clear case.
    """
    suggestive = [text for text in map(str.casefold, texts) if _WEAK_SIGN.search(text)]
    if role != "away" or 2 * len(suggestive) > len(texts):
        return bool(suggestive)
    return any(
        has_date(text)
        or _STRONG_SIGN.search(text)
        or len(_RULE_VOCABULARY.sub("", text)) <= _MOST_OTHER_LETTERS
        for text in suggestive
    )


def _parse_rounds(text: str) -> tuple[range, ...]:
    """The rounds in text such as "3, 8 to 12". They stay as ranges, since one could be huge."""
    text = re.sub(r"^rounds? ?", "", text.casefold())
    text = re.sub(rf" ?{TO} ?", "-", text)
    ranges = []
    for part in filter(None, re.split(r"[,;|& ]+(?:and )?", text)):
        match = _ROUND_RANGE.fullmatch(part)
        if not match:
            raise ValueError(text)
        first = int(match["first"])
        last = int(match["last"] or first)
        if not 1 <= first <= last <= MAX_HORIZON:
            raise ValueError(text)
        ranges.append(range(first, last + 1))
    if not ranges:
        raise ValueError(text)
    return tuple(ranges)


def _count_parser(table: Table, rule: RuleColumns) -> Callable[[str], Any]:
    """A function that reads a cell of this column as a count, and raises ValueError if it is not one."""
    if rule.role == "away":
        return _parse_rounds
    column = rule.columns[0]
    reader = table.number_reader([column])
    units_per_round = table.units_per_round(column)
    counts_rounds = rule.role not in LIMIT_ROLES  # The limits count plays.
    least = 1 if counts_rounds else 0
    most = MAX_DELAY if rule.role == "last played" else MAX_WINDOW
    # A play 1.5 rounds ago fell in the second round back. A longest gap is rounded down, to stay within it.
    to_whole_rounds = math.ceil if rule.role == "last played" else math.floor
    dates = table.options.dates

    def rounds_in(duration: Duration) -> int:
        is_last_play = rule.role == "last played"
        if (is_last_play and duration.is_frequency) or (duration.is_past and not is_last_play):
            raise ValueError(duration)
        try:
            return math.ceil(duration.rounds(dates)) if is_last_play else duration.whole_rounds(dates)
        except ValueError as error:
            raise _DurationError(f"which {error}") from None

    def parse_count(text: str) -> int:
        value: float
        if counts_rounds and (duration := duration_in(text, reader)):
            value = rounds_in(duration)
        else:
            value = reader.read(text.removesuffix(".0"))  # pandas may write 3.0 even among decimal commas.
            if counts_rounds and units_per_round:
                value = to_whole_rounds(Fraction(str(value)) / units_per_round)
            elif counts_rounds and dates:
                refuse_uneven_unit(table, column)
        if value % 1 or not least <= value <= most or "%" in text:
            raise ValueError(text)
        return int(value)

    return parse_count


def _possible_dates(
    rule: RuleColumns, texts: Mapping[int, str], counts: Mapping[int, Any]
) -> Iterator[tuple[int, str]]:
    """Each line whose count may have been meant as a date, with words for the kind of date."""
    if rule.role == "away":
        numbers = {
            line: [end for span in spans for end in (span[0], span[-1])] for line, spans in counts.items()
        }
    else:
        numbers = {line: [count] for line, count in counts.items()}
    # A large number is suspect only if it is more than twice every number that cannot be a date.
    ordinary = (
        n for in_line in numbers.values() for n in in_line if n not in _YEARS and n not in _DATE_SERIALS
    )
    threshold = 2 * max(ordinary, default=0)
    for line, in_line in numbers.items():
        if re.search("round|day|week", texts[line].casefold()):  # The cell states its unit.
            continue
        serials = [n for n in in_line if n in _DATE_SERIALS]
        if any(n > threshold for n in serials):
            yield line, f"a spreadsheet's number for the date {_SERIAL_EPOCH + timedelta(serials[0])}"
        elif any(n in _YEARS and n > threshold for n in in_line):
            yield line, "a year"
        elif _DAY_AND_MONTH.search(texts[line]):
            yield line, "a day and a month"


def _check_possible_dates(
    table: Table, rule: RuleColumns, texts: Mapping[int, str], counts: Mapping[int, Any]
) -> list[str]:
    """A remark on the first count that may be a date.

    Such a count is an error if the plan has dates, or if misreading it could lose an absence.
    """
    if rule.role not in ("away", "last played"):
        return []
    has_dates = table.options.dates is not None
    as_date = "write a date as in 2027-01-04"
    if not has_dates:
        as_date += " and give --from"
    remarks: list[str] = []
    for line, meaning in _possible_dates(rule, texts, counts):
        as_count = f"rounds {texts[line]}" if rule.role == "away" else f"{texts[line]} rounds ago"
        advice = f"{as_date}, or else write {as_count!r}"
        if has_dates or (rule.role == "away" and meaning != "a year"):
            raise CellError(line, f"which may be {meaning}; {advice}")
        if not remarks:
            remarks.append(
                f"{texts[line]!r} in row {line} was counted in rounds, but may be {meaning}: {advice}"
            )
    return remarks


def _read_dates(table: Table, rule: RuleColumns, texts: Mapping[int, str]) -> RuleValues:
    """Read these cells as dates or weekdays. Raises CellError if one is neither, or the plan has no dates."""
    dates = table.options.dates
    first_day = dates.first if dates else ANY_DAY
    is_absence = rule.role == "away"

    def parse(line: int, day_first: bool) -> Days:
        with suppress(ValueError):
            # Where the year is left out, an absence is taken to lie ahead, and a last play in the past.
            days = days_in(texts[line], day_first, first_day, ahead=is_absence)
            if is_absence or (rule.role == "last played" and not days.weekdays):
                return days
        raise ValueError(f"which does not fit; write {_EXPECTED[rule.role]}")

    if texts and not dates:
        # First report any cell that is no date in either order of day and month, as --from would not help it.
        for line, text in texts.items():
            in_one_order({line: text}, lambda line, day_first: bool(parse(line, day_first)), None)
        raise CellError(
            next(iter(texts)), "which needs the date of round 1; give that, as in --from 2027-01-04"
        )

    by_line, order_remark = in_one_order(texts, parse, table.options.day_first)
    remarks = [order_remark] if order_remark else []
    if not is_absence:
        for line, days in by_line.items():
            if any(first != last or last >= first_day for first, last in days.stretches):
                raise CellError(
                    line, f"which is not a day before the first, {first_day}; correct it, or --from"
                )
    if without_year := [line for line, days in by_line.items() if days.guessed]:
        line = without_year[0]
        taken_for, _ = by_line[line].stretches[0]
        remarks.append(f"{texts[line]!r} in row {line} has no year, and is taken for {taken_for}")
    # Absences in the past are to be expected when this plan follows an earlier one from the same table.
    if is_absence and not table.options.earlier_arms:
        past = [line for line, days in by_line.items() if any(last < first_day for _, last in days.stretches)]
        if past:
            remarks.append(f"row {past[0]} has days before the first, {first_day}")
    return RuleValues(by_line, remarks)


def _is_date(text: str) -> bool:
    for day_first in (True, False):
        with suppress(ValueError):
            return bool(days_in(text, day_first, ANY_DAY, ahead=False).stretches)
    return False


def read_rule_values(
    table: Table, rule: RuleColumns, texts: Mapping[int, str], *, user_assigned: bool
) -> RuleValues:
    """Read each of the rule's `texts` as a count, or failing that as dates.

    Raises CellError for a cell that is neither, and UnusedColumnError for a column that should be passed
    over. One whose role is `user_assigned` is never passed over.
    """
    parse_count = _count_parser(table, rule)
    dates = table.options.dates
    counts: dict[int, Any] = {}
    other_texts: dict[int, str] = {}
    for line, text in texts.items():
        try:
            counts[line] = parse_count(text)
        except _DurationError as error:
            raise CellError(line, str(error)) from None
        except InputError:
            raise
        except ValueError:
            other_texts[line] = text
    if other_texts and not counts and not user_assigned:
        if not _look_like_rules(list(other_texts.values()), rule.role):
            line, text = next(iter(other_texts.items()))
            raise UnusedColumnError(f"nothing in it looks like a rule, and row {line} holds {text[:40]!r}")
        if rule.role == "last played" and not dates and any(map(_is_date, other_texts.values())):
            raise UnusedColumnError("it holds dates, which are read if --from gives the date of round 1")
    dated = _read_dates(table, rule, other_texts)
    remarks = dated.remarks + _check_possible_dates(table, rule, texts, counts)
    if dates and counts and rule.role == "away":
        spans = next(iter(counts.values()))
        example = spans[0].start
        remarks.append(f"its numbers count rounds, so {example} is {dates.day(example)}")
    return RuleValues(dict(sorted({**counts, **dated.by_line}.items())), remarks, has_counts=bool(counts))
