"""Works out which column of a table of factors belongs to each round.

A row of headings has one reading. Its headings are all numbers, all weekdays or all dates, apart from those
of columns that plainly hold no factors, such as "notes" or "Total". Any other heading is an error. Only if
there is no day and no number among them, and the plan has no dates, do the columns count in their order.

A *stretch* is a run of consecutive days, as its first and its last.
"""

import re
from collections import Counter
from contextlib import suppress
from datetime import date, timedelta
from itertools import pairwise, takewhile
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.grids import is_blank
from planning.files.tables.reader import Table
from planning.files.tables.roles import simplify
from planning.files.text.dates import ANY_DAY, WEEKDAY, Days, days_in, has_date
from planning.model.inputs.names import some_of
from planning.model.rules.dates import WEEKDAYS, Dates

#: A simplified heading such as "3", "round 3" or "t3". The number 3.0 is simplified to "3 0".
_NUMBERED = re.compile(r"(?P<unit>round|day|week|w|t|r)? ?(?P<round>[0-9]{1,9})(?: 0+)?")
#: The days in a round, if the plan has dates, that a heading such as "week 3" requires.
_DAYS_IN_NUMBERED_UNIT = {"day": 1, "week": 7, "w": 7}
#: The simplified headings of columns that hold no factors, even where they hold numbers.
_NO_FACTORS = re.compile(
    "(?:note|comment|remark|description|id|code)s?"
    "|(?:(?:grand|sub|row|week|weekly) ?)?(?:total|sum|average|avg|mean)s?"
)
#: A time of day other than midnight, with which a workbook writes a plain date.
_TIME_OF_DAY = re.compile(r"(?<![\d:])(?!0?0:00)\d\d?:\d\d")
#: Within so many years, a day of the year falls on every weekday.
_WEEKDAY_YEARS = 12
#: The most headings that a message lists.
_MOST_LISTED = 8
_ONE_DAY = timedelta(days=1)
_ADVICE = "head each column with a weekday such as Mon, a date such as 2027-01-04, or else 1, 2, 3, ..."


class Layout(NamedTuple):
    """Where a table has the factors of each round."""

    #: The column of round 1, of round 2, and so on. A column may serve several rounds.
    columns: list[int]
    #: Whether the headings are days, so that a list of another length would repeat on the wrong ones.
    by_days: bool = False
    #: If the headings are the rounds' dates, the last day that has a factor.
    last_day: date | None = None
    #: What to tell the user about how the headings were read.
    remarks: tuple[str, ...] = ()


class _HeadingError(Exception):
    """The headings have no reading. The message is the fault, followed by the advice."""


def _titles(table: Table, columns: list[int]) -> str:
    return some_of([repr(table.header[j]) for j in columns], _MOST_LISTED)


def _place(table: Table, column: int) -> str:
    """A column for a message. Its heading alone may not tell it from another."""
    return f"{table.header[column]!r} (column {column + 1})"


def _refuse_cells_without_heading(table: Table) -> None:
    for j, heading in enumerate(table.header):
        if heading or j in table.label_columns:
            continue
        for line, cells in table.rows:
            if not is_blank(cells[j]):
                raise InputError(f"row {line}: column {j + 1} has no heading; name its round, or remove it")


def _refuse_dates_above_headings(table: Table, columns: list[int]) -> None:
    """Refuse a second row of headings that holds dates, as the factors would be read without them."""
    above = dict(table.group_headings)
    for line, cells in takewhile(lambda row: row[0] < table.header_line, table.grid.rows()):
        texts = {j: str(cell) for j, cell in enumerate(cells) if not is_blank(cell)}
        if len(texts) > 1 and line == table.header_line - 1:  # A single cell there is a title.
            above |= texts
    dated = [above[j] for j in columns if has_date(above.get(j, ""))]
    if dated and not all(has_date(table.header[j]) for j in columns if j in above):
        raise InputError(
            f"row {table.header_line}: {dated[0]!r} stands above the headings, which do not say their dates; "
            "keep one row of headings, with each column's date in it"
        )


def _holds_no_number(table: Table, column: int) -> bool:
    """Whether all the column's cells are empty, or begin with a letter."""
    cells = (cells[column] for _, cells in table.rows)
    return all(isinstance(cell, str) and (is_blank(cell) or cell.strip()[0].isalpha()) for cell in cells)


def _round_number(heading: str, dates: Dates | None) -> int | None:
    """The round that a heading numbers, if it does."""
    match = _NUMBERED.fullmatch(simplify(heading))
    # `simplify` drops a sign, and a day in brackets, which the dates might contradict.
    if not match or re.match("[-−–]", heading):
        return None
    if dates:
        names_a_day = has_date(heading) or re.search(rf"\b{WEEKDAY}", heading.casefold())
        if names_a_day or _DAYS_IN_NUMBERED_UNIT.get(match["unit"], dates.days) != dates.days:
            return None
    return int(match["round"])


def _numbered_layout(table: Table, numbers: dict[int, int]) -> Layout:
    """`numbers` has the round of each column. They must count from 1."""
    columns = sorted(numbers, key=numbers.__getitem__)
    for expected, j in enumerate(columns, 1):
        if numbers[j] != expected:
            raise _HeadingError(
                f"the column {table.header[j]!r} is not round {expected}; number the rounds 1, 2, 3, ..."
            )
    return Layout(columns)


def _weekday_layout(table: Table, days: dict[int, Days], dates: Dates | None) -> Layout:
    """The layout of columns that are headed by weekdays. If these repeat, they are successive weeks."""
    entries = [(WEEKDAYS.index(weekday), j) for j, found in days.items() for weekday in found.weekdays]
    if dates and dates.days > 1:
        raise _HeadingError(
            f"{_titles(table, list(days)[:1])} is a weekday, but a round lasts {dates.days} days; head each "
            "column with the date on which its round begins, or 1, 2, 3, ..."
        )
    counts = Counter(weekday for weekday, _ in entries)
    # Without dates, the rounds may be only some days of each week, such as Monday to Friday.
    needed = range(len(WEEKDAYS)) if dates else sorted(counts)
    rarest = min(needed, key=counts.__getitem__)
    commonest, weeks = counts.most_common(1)[0]
    if counts[rarest] < weeks:
        fault = f"{WEEKDAYS[rarest]} stands under {counts[rarest] or 'none'} of the headings"
        if weeks > 1:
            # Name the days that stand out, whether they are too rare or too common.
            surplus = [j for weekday, j in entries if weekday == commonest]
            fault += f", and {WEEKDAYS[commonest]} under {weeks} ({_titles(table, surplus)})"
        raise _HeadingError(f"{fault}; give every weekday once, or once for each week")

    first_weekday, _ = entries[0]
    week = sorted(needed, key=lambda weekday: (weekday - first_weekday) % len(WEEKDAYS))
    if weeks == 1:
        entries.sort(key=lambda entry: week.index(entry[0]))
    for (weekday, j), expected in zip(entries, week * weeks, strict=True):
        if weekday != expected:
            raise _HeadingError(
                f"{_place(table, j)} stands where {WEEKDAYS[expected]} is due; weekdays that repeat are "
                "successive weeks, so put them in order"
            )

    columns = [j for _, j in entries]
    if not dates:
        remark = (
            f"round 1 is taken to be {WEEKDAYS[first_weekday]}, and the factors repeat after {len(columns)} "
            "rounds: to match them to the calendar, give the first day (--from)"
        )
        return Layout(columns, by_days=True, remarks=(remark,))
    start = week.index(dates.first.weekday())
    remarks = (f"{dates.label(1)} is taken to be in the first of its {weeks} weeks",) if weeks > 1 else ()
    return Layout(columns[start:] + columns[:start], by_days=True, remarks=remarks)


def _stretches_in_order(table: Table, days: dict[int, Days]) -> list[tuple[date, date, int]]:
    """Each stretch with its column, from the earliest on. No day may stand under two headings."""
    stretches = sorted((first, last, j) for j, found in days.items() for first, last in found.stretches)
    for (_, last, earlier), (first, _, j) in pairwise(stretches):
        if first <= last:
            raise _HeadingError(
                f"{_place(table, earlier)} and {_place(table, j)} both cover {first}; keep one"
            )
    return stretches


def _layout_without_calendar(table: Table, days: dict[int, Days]) -> Layout:
    """The layout of dated columns in a plan that has no dates. Each is one round, so they must be alike."""
    stretches = _stretches_in_order(table, days)
    lengths = [
        "month" if first.day == (last + _ONE_DAY).day == 1 and first.month == last.month else last - first
        for first, last, _ in stretches
    ]
    columns = [j for *_, j in stretches]
    for j, length in zip(columns, lengths, strict=True):
        if length != lengths[0]:
            raise _HeadingError(
                f"{table.header[columns[0]]!r} and {table.header[j]!r} differ in length, so the rounds need "
                "dates; give the first day (--from)"
            )
    remark = (
        f"each date is taken to be one round, from {table.header[columns[0]]!r} on, and the factors then "
        "repeat: to match them to the calendar, give the first day (--from)"
    )
    return Layout(columns, by_days=True, remarks=(remark,))


def _dated_layout(table: Table, days: dict[int, Days], dates: Dates) -> Layout:
    """The layout of dated columns. Those before the first day are skipped, and the others leave no gap."""
    columns: list[int] = []
    for first, last, j in _stretches_in_order(table, days):
        if last < dates.first:
            continue
        next_day = dates.day(len(columns) + 1)
        if first > next_day:
            fault = f"{next_day} has no column, and the next is {table.header[j]!r}"
            year = ", and write the years" if days[j].guessed else ""
            raise _HeadingError(
                f"the columns' days are not those of the rounds: {fault}; add one for each round{year}"
            )
        last_round = dates.round_of(last)
        # A single date stands for the round that begins on it.
        ends_with_round = first == last or last + _ONE_DAY == dates.day(last_round + 1)
        if max(first, dates.first) != next_day or not ends_with_round:
            raise _HeadingError(
                f"the columns' days are not those of the rounds: {table.header[j]!r} covers only a part of "
                f"a round of {dates.days} days; head each column with the date on which its round begins"
            )
        columns += [j] * (last_round - len(columns))
    if not columns:
        raise _HeadingError(
            f"the columns' days are not those of the rounds: {table.header[j]!r} is the last, so "
            f"{dates.first} has no column; add one for each round"
        )
    return Layout(columns, by_days=True, last_day=dates.day(len(columns) + 1) - _ONE_DAY)


def _days_of_headings(
    table: Table, columns: list[int], day_first: bool, earliest: date, *, in_order: bool
) -> dict[int, Days]:
    """The days of each of these columns whose heading names any.

    A date without its year is the next such day from `earliest` on, or if the columns are `in_order`, from
    the date before it on.
    """
    days = {}
    for j in columns:
        # Without dates, a round may be only a part of a day.
        if not table.options.dates and _TIME_OF_DAY.search(table.header[j]):
            continue
        with suppress(ValueError):
            days[j] = days_in(table.header[j], day_first, earliest)
            if in_order and days[j].guessed:
                earliest, _ = days[j].stretches[0]
    return days


def _readings(table: Table, columns: list[int], day_first: bool) -> list[dict[int, Days]]:
    """The ways to read the headings' days in this order of day and month. They differ in the years."""
    dates = table.options.dates
    first_day = dates.first if dates else ANY_DAY
    readings = [_days_of_headings(table, columns, day_first, first_day, in_order=False)]
    if any(has_date(table.header[j]) and not re.search(r"\d{4}", table.header[j]) for j in columns):
        # The columns may begin before the plan does. Without dates, only a weekday can show their year.
        years = (
            [first_day.year - 1, first_day.year]
            if dates
            else range(ANY_DAY.year, ANY_DAY.year + _WEEKDAY_YEARS)
        )
        for year in years:
            readings.append(_days_of_headings(table, columns, day_first, date(year, 1, 1), in_order=True))
    return readings


def _layout_of(table: Table, columns: list[int], days: dict[int, Days], ignored: list[int]) -> Layout:
    """The layout of these columns, given the days that their headings name.

    The columns that hold no factors are added to `ignored`.
    """
    dates = table.options.dates
    numbers = {j: number for j in columns if (number := _round_number(table.header[j], dates)) is not None}
    unknown = [j for j in columns if j not in days and j not in numbers]
    is_in_order = not (days or numbers or dates)
    for j in unknown:
        # Among columns that count in their order, one with only words may be a round that was mistyped.
        if _NO_FACTORS.fullmatch(simplify(table.header[j])) or (
            not is_in_order and _holds_no_number(table, j)
        ):
            ignored.append(j)
    unknown = sorted(set(unknown) - set(ignored))
    if len(unknown) == 1 and not (days or numbers):  # One factor holds in every round, whatever its heading.
        return Layout(unknown)
    if is_in_order and unknown:
        remark = f"the columns {_titles(table, unknown)} count in their order, as one round each"
        return Layout(unknown, remarks=(remark,))
    if unknown:
        raise _HeadingError(f"the column {_place(table, unknown[0])} is not a round; remove it, or {_ADVICE}")

    kinds = {
        "a number": list(numbers),
        "a weekday": [j for j in days if days[j].weekdays],
        "a date": [j for j in days if days[j].stretches],
    }
    examples = [f"{kind}, {table.header[found[0]]!r}" for kind, found in kinds.items() if found]
    if not examples:
        raise _HeadingError(f"no column holds factors; {_ADVICE}")
    if len(examples) > 1:
        raise _HeadingError(f"the headings mix {', with '.join(examples)}; keep to one kind")
    if numbers:
        return _numbered_layout(table, numbers)
    if kinds["a weekday"]:
        return _weekday_layout(table, days, dates)
    return _dated_layout(table, days, dates) if dates else _layout_without_calendar(table, days)


def _span(days: dict[int, Days]) -> timedelta:
    """The time from the earliest of these dates to the latest."""
    ends = [end for found in days.values() for stretch in found.stretches for end in stretch]
    return max(ends) - min(ends) if ends else timedelta()


def _layout_with_remarks(table: Table, columns: list[int], days: dict[int, Days]) -> Layout:
    """The layout for this reading. Its remarks, or else the fault, name the columns that are passed over."""
    ignored: list[int] = []
    try:
        layout = _layout_of(table, columns, days, ignored)
    except _HeadingError as error:
        if ignored:
            raise _HeadingError(f"{error} (not read as factors: {_titles(table, ignored)})") from None
        raise
    if ignored:
        return layout._replace(remarks=(*layout.remarks, f"not used: {_titles(table, ignored)}"))
    return layout


def find_layout(table: Table) -> Layout:
    """The one reading of the table's headings. Raises InputError if there is none, or there are two."""
    _refuse_cells_without_heading(table)
    name_columns = table.columns("name")
    columns = [j for j, heading in enumerate(table.header) if heading and j not in name_columns]
    _refuse_dates_above_headings(table, columns)
    # A date such as 03/04/2027 has two readings, of which usually just one fits the other headings.
    orders = (True, False) if table.options.day_first is None else (table.options.day_first,)
    readings = [(day_first, days) for day_first in orders for days in _readings(table, columns, day_first)]
    # The likeliest reading understands most headings, and puts them closest together.
    readings.sort(key=lambda reading: (-len(reading[1]), _span(reading[1])))
    most_understood = len(readings[0][1])
    layouts: dict[bool, Layout] = {}
    faults = []
    for day_first, days in readings:
        if day_first in layouts or len(days) < most_understood:
            continue
        try:
            layouts[day_first] = _layout_with_remarks(table, columns, days)
        except _HeadingError as error:
            faults.append(error)
    if not layouts:
        raise InputError(f"row {table.header_line}: {faults[0]}")
    layout, *others = layouts.values()
    if any(other.columns != layout.columns for other in others):
        doubtful = next(table.header[j] for j in columns if has_date(table.header[j]))
        raise InputError(
            f"row {table.header_line}: in headings such as {doubtful!r} the day or the month could come "
            "first; give --day-first or --month-first, or write them as in 2027-01-04"
        )
    return layout
