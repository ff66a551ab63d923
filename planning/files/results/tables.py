"""Reads a schedule from a table: one that was saved, or one that a user wrote, by rounds or by dates."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from typing import Any

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.files.results.rotas import GRID, PAST, PLAN, PLAYED, TOTALS
from planning.files.tables.cells import name_in
from planning.files.tables.grids import CellGrid, is_blank
from planning.files.tables.reader import NoHeaderError, Table, TableOptions, read_table
from planning.files.tables.remarks import how_read
from planning.files.text.dates import ANY_DAY, CellError, days_in, in_one_order
from planning.model.limits import MAX_DELAY, MAX_HORIZON
from planning.model.result import TABLE_FACTS
from planning.model.rules.dates import Dates

_FACTS = (*TABLE_FACTS, "quotas", "history_since", "fill", "round_days")
_DATE_LIKE = re.compile(r"\d[-/.]\d+[-/.]\d|[A-Za-z].*\d{4}")


def _plays(table: Table, role: str, least: int, most: int) -> Iterator[tuple[int, str]]:
    at_round = table.column(role) or 0
    numbers = table.numbers([at_round])
    for row, name in zip(table.rows, table.names(), strict=True):
        t = table.number(numbers, row, at_round, "the round")
        yield whole_number(t, f"row {row[0]}: the round", least, most), name


def _history_sheet(grids: list[CellGrid]) -> list[tuple[int, str]]:
    with suppress(NoHeaderError):
        if grids[0].sheet:
            return list(
                _plays(read_table(grids, lambda t: t.column(PAST) is not None, ""), PAST, -MAX_DELAY, 0)
            )
    return []


def _days(table: Table, column: int, day_first: bool | None, back: dict[int, int]) -> dict[int, date]:
    """The date in each line of `back`, less so many days. Raises CellError."""
    texts = {line: name_in(cells[column]) for line, cells in table.rows if line in back}

    def read(line: int, order: bool) -> date:
        with suppress(ValueError, OverflowError):
            days = days_in(texts[line], order, ANY_DAY)
            ((first, last),) = days.stretches
            if first == last and not (days.guessed or days.weekdays):
                return first - timedelta(back[line])
        raise ValueError("which is not a date with its year; write one such as 2027-01-04")

    try:
        return in_one_order(texts, read, day_first)[0]
    except CellError as error:
        raise CellError(error.line, f"row {error.line} holds {texts[error.line][:40]!r}, {error}") from None


def _first_day(table: Table, column: int, reading: TableOptions, length: int) -> date:
    """That of a table with both rounds and dates. The rounds settle the order of day and month."""
    rounds = zip(table.rows, _plays(table, "round", -MAX_DELAY, MAX_HORIZON), strict=True)
    back = {row[0]: (t - 1) * length for row, (t, _) in rounds if t > 0 and not is_blank(row[1][column])}
    firsts = set[date]()
    for order in (True, False):
        with suppress(CellError):
            firsts |= own if len(own := set(_days(table, column, order, back).values())) == 1 else set()
    if len(firsts) == 1:
        return firsts.pop()
    found = _days(
        table, column, True if not firsts and reading.day_first is None else reading.day_first, back
    )
    first = next(iter(found.values()), None)
    for line in (line for line, own in found.items() if own != first):
        raise CellError(line, f"row {line}: the date is not that of its round; correct one of them")
    if first is None:
        raise CellError(table.line, "no row has a date; fill them in, or remove the column")
    return first


def _by_dates(
    table: Table, column: int, reading: TableOptions, length: int
) -> tuple[Dates, list[tuple[int, str]]]:
    """The plays of a table that has dates in place of rounds. It begins at the earliest, unless told."""
    days = _days(table, column, reading.day_first, {line: 0 for line, _ in table.rows})
    dates = reading.dates or Dates(min(days.values()), length)
    for line in (line for line, day in days.items() if day < dates.first):
        raise InputError(
            f"row {line}: {days[line]} is before the first day, {dates.first}; correct it, or --from"
        )
    return dates, [*zip(map(dates.round_of, days.values()), table.names(), strict=True)]


def _facts(table: Table) -> dict[str, Any]:
    """What the first row of a saved result says of all of it."""
    headers, facts = [header.casefold() for header in table.header], dict[str, Any]()
    places = {key: headers.index(key) for key in _FACTS if "horizon" in headers and key in headers}
    numbers = table.numbers(list(places.values()))
    for key, j in places.items():
        if row := next((row for row in table.rows if not is_blank(row[1][j])), None):
            word = name_in(row[1][j])
            facts[key] = (
                word if key == "start" else None if word == "cycle" else table.number(numbers, row, j, key)
            )
    return facts


def _grid_remarks(grids: list[CellGrid], schedule: list[list[str]]) -> Iterator[str]:
    """Someone may have changed the grid, and expect that to count."""
    for grid in (grid for grid in grids if grid.sheet == GRID):
        (_, header), *rows = grid.rows()
        for t, ((_, cells), names) in enumerate(zip(rows, schedule, strict=False), 1):
            marked = {name_in(name) for name, cell in zip(header, cells, strict=False) if cell == PLAYED.text}
            if marked != set(names):
                yield f"the sheets {GRID!r} and {PLAN!r} differ in round {t}, and only {PLAN!r} is read"
                return


def claims_in_table(grids: list[CellGrid], reading: TableOptions, round_days: int | None) -> dict[str, Any]:
    """A result's keys; `by_dates` if it has no rounds; and in `bad_dates`, why its dates were not read."""
    views = [
        grid for grid in grids if grid.sheet in (GRID, TOTALS) and any(own.sheet == PLAN for own in grids)
    ]
    grids = [grid for grid in grids if grid not in views]
    table = read_table(
        grids,
        lambda t: bool(t.first_role("round", "date") and t.columns("name")),
        "the columns 'round, name'",
    )
    claims, at_round, remarks = _facts(table), table.column("round"), list[str]()
    saved, roles = "horizon" in map(str.casefold, table.header), {"name": table.columns("name")}
    length = whole_number(
        claims.pop("round_days", 1 if round_days is None else round_days), "the days in a round"
    )
    at_date = next((j for j, header in enumerate(table.header) if header.casefold() == "date"), None)
    # A column "day" may hold rounds, dates or weekdays.
    first = "" if at_round is None else name_in(table.rows[0][1][at_round])
    if at_round is None or (
        _DATE_LIKE.search(first) if at_date is None else not re.fullmatch(r"[-\d.,]*", first)
    ):
        roles["date"] = table.columns("date") or table.columns("round")
        try:
            dates, listed = _by_dates(table, roles["date"][0], reading, length)
        except CellError as error:
            raise InputError(str(error)) from None
        claims |= dates.to_file() | {"by_dates": True}
    else:
        # Only a saved result has a history. In a user's own table, a round 0 is a mistake.
        listed = [*_plays(table, "round", -MAX_DELAY if saved else 1, MAX_HORIZON)]
        roles["round"] = [at_round]
        try:
            if at_date is not None:
                claims |= Dates(_first_day(table, at_date, reading, length), length).to_file()
                roles["date"] = [at_date]
        except CellError as error:
            if saved:
                raise InputError(str(error)) from None
            remarks.append(f"the dates were passed over, as {error}")
            claims["bad_dates"] = str(error)
    plays = defaultdict[int, list[str]](list)
    for t, name in (*listed, *_history_sheet(grids)):
        plays[t] += filter(None, [name])
    for t, name in ((t, name) for t, names in plays.items() if t < 1 for name in names):
        claims.setdefault("history", {}).setdefault(name, []).append(t)
    schedule = [plays.get(t, []) for t in range(1, max(plays) + 1)]
    remarks += _grid_remarks(views, schedule)
    notes = how_read(table, roles, range(len(table.header)) if saved else (), remarks)
    return {"schedule": schedule, "from_table": True, "notes": list(notes), **claims}
