"""Reads a schedule from a table that has a row for each play, with its arm's name and its round or date.

The table is either a result that this package *saved*, which is recognised by its column "horizon", or one
that a user wrote. What is read is called the *claims*: a dict with the keys of `plan --json`. A *line* is a
row's number in the file. The *history* is the plays before round 1, in the rounds from −`MAX_DELAY` to 0.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, timedelta
from typing import Any, TypeAlias

from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from banditplan_base.flags import with_python_names
from planning.files.results.rotas import (
    GRID_SHEET,
    HISTORY_HEADER,
    HISTORY_SHEET,
    PLAN_SHEET,
    PLAYED_CELL,
    TOTALS_SHEET,
)
from planning.files.tables.cells import name_in
from planning.files.tables.grids import CellGrid, is_blank
from planning.files.tables.merges import unmerge
from planning.files.tables.reader import NoHeaderError, Table, TableOptions, read_number, read_table
from planning.files.tables.remarks import reading_notes
from planning.files.text.dates import ANY_DAY, CellError, days_in, in_one_order
from planning.model.limits import MAX_DELAY, MAX_HORIZON
from planning.model.presenting import TABLE_FACTS
from planning.model.rules.dates import Dates

#: A play's round and its arm's name. The name is empty in an idle round.
_Play: TypeAlias = tuple[int, str]
#: The columns in which a saved result states something about the whole plan.
_FACT_HEADERS = (*TABLE_FACTS, "quotas", "history_since", "fill", "round_days")
#: Text such as 2027-01-04 or 4 Jan 2027.
_DATE_LIKE = re.compile(r"\d[-/.]\d+[-/.]\d|[A-Za-z].*\d{4}")


def _is_plan_header(table: Table) -> bool:
    return bool(table.first_role("round", "date") and table.columns("name"))


def _plays_by_round(table: Table, role: str, least: int, most: int) -> Iterator[_Play]:
    """Each row's play. Its round is in the column with this role, and must be from `least` to `most`."""
    column = table.required_column(role)
    reader = table.number_reader([column])
    for row, name in zip(table.rows, table.names(), strict=True):
        line, _ = row
        t = read_number(reader, row, column, "the round")
        yield whole_number(t, f"row {line}: the round", least, most), name


def _history_plays(grids: list[CellGrid]) -> tuple[list[_Play], str]:
    """The plays in a workbook's sheet of history, if it has one, and any remark on that sheet."""
    if not grids[0].sheet:
        return [], ""
    if HISTORY_SHEET in grids[0].hidden_sheets:
        raise InputError(
            f"the sheet {HISTORY_SHEET!r} is hidden; unhide it, or delete it if it should not count"
        )
    try:
        history = read_table(grids, lambda table: table.column(HISTORY_HEADER) is not None, expected="")
    except NoHeaderError:
        return [], ""
    return list(_plays_by_round(history, HISTORY_HEADER, -MAX_DELAY, 0)), history.grid.remark


def _read_days(
    table: Table, column: int, day_first: bool | None, days_back: dict[int, int]
) -> dict[int, date]:
    """For each line in `days_back`, the date in this column minus that many days.

    Raises CellError, whose text is a whole message that names the row.
    """
    texts = {line: name_in(cells[column]) for line, cells in table.rows if line in days_back}

    def parse(line: int, day_first: bool) -> date:
        with suppress(ValueError, OverflowError):
            days = days_in(texts[line], day_first, ANY_DAY)
            [(first, last)] = days.stretches  # This raises ValueError unless there is exactly one stretch.
            # The cell must be a single day, and its year must be stated and not guessed.
            if first == last and not (days.guessed or days.weekdays):
                return first - timedelta(days_back[line])
        raise ValueError("which is not a date with its year; write one such as 2027-01-04")

    try:
        by_line, _remark = in_one_order(texts, parse, day_first)
    except CellError as error:
        raise CellError(error.line, f"row {error.line} holds {texts[error.line][:40]!r}, {error}") from None
    return by_line


def _first_day(table: Table, date_column: int, options: TableOptions, round_days: int) -> date:
    """The date of round 1, in a table that has both rounds and dates. Raises CellError if they disagree.

    Each row implies a first day: its date, counted back to round 1. If the rows agree under only one order of
    day and month, that is the order.
    """
    plays = _plays_by_round(table, "round", -MAX_DELAY, MAX_HORIZON)
    days_back = {
        line: (t - 1) * round_days
        for (line, cells), (t, _) in zip(table.rows, plays, strict=True)
        if t > 0 and not is_blank(cells[date_column])
    }
    candidates: set[date] = set()
    for order in (True, False):
        with suppress(CellError):
            implied_days = set(_read_days(table, date_column, order, days_back).values())
            if len(implied_days) == 1:
                candidates |= implied_days
    if len(candidates) == 1:
        return candidates.pop()

    # Either both orders work, and the user must choose, or neither does, and any order will show a bad row.
    day_first = options.day_first
    if not candidates and day_first is None:
        day_first = True
    implied = _read_days(table, date_column, day_first, days_back)
    if not implied:
        raise CellError(table.header_line, "no row has a date; fill them in, or remove the column")
    first_day = next(iter(implied.values()))
    for line, day in implied.items():
        if day != first_day:
            raise CellError(line, f"row {line}: the date is not that of its round; correct one of them")
    return first_day


def _plays_by_date(
    table: Table, column: int, options: TableOptions, round_days: int
) -> tuple[Dates, list[_Play]]:
    """The dates and plays of a table with no rounds. Unless the options say, round 1 is its earliest day."""
    try:
        days = _read_days(table, column, options.day_first, days_back={line: 0 for line, _ in table.rows})
    except CellError as error:
        raise InputError(str(error)) from None
    dates = options.dates or Dates(min(days.values()), round_days)
    for line, day in days.items():
        if day < dates.first:
            raise InputError(
                f"row {line}: {day} is before the first day, {dates.first}; correct it, or --from"
            )
    return dates, [*zip(map(dates.round_of, days.values()), table.names(), strict=True)]


def _saved_facts(table: Table) -> dict[str, Any]:
    """What a saved result states about the whole plan. Each fact is the first filled cell of its column."""
    headers = [header.casefold() for header in table.header]
    columns = {key: headers.index(key) for key in _FACT_HEADERS if key in headers}
    reader = table.number_reader(list(columns.values()))
    facts: dict[str, Any] = {}
    for key, column in columns.items():
        filled = next(((line, cells) for line, cells in table.rows if not is_blank(cells[column])), None)
        if filled is None:
            continue
        _, cells = filled
        text = name_in(cells[column])
        if key == "start":
            facts[key] = text
        elif text == "cycle":  # A cycle has no horizon.
            facts[key] = None
        else:
            facts[key] = read_number(reader, filled, column, key)
    return facts


def _holds_rounds(table: Table, round_column: int, *, has_date_column: bool) -> bool:
    """Whether the column holds rounds. A column headed "day" may hold dates or weekdays."""
    _, cells = table.rows[0]
    text = name_in(cells[round_column])
    if has_date_column:  # There is an alternative, so require a number.
        # One bad cell at the top must be an error, and not a reason to pass over the other rounds.
        return bool(re.fullmatch(r"[-\d.,]*", text)) or any(map(str.isdecimal, table.names([round_column])))
    return not _DATE_LIKE.search(text)


def _grid_sheet_remarks(grids: list[CellGrid], schedule: list[list[str]]) -> list[str]:
    """A remark if the sheet of rounds by arms differs from the plan, as a user may have edited it."""
    for grid in grids:
        if grid.sheet != GRID_SHEET:
            continue
        first, *rows = grid.rows()
        _, header = first
        with suppress(InputError):  # This sheet is only compared, so no layout of it is an error.
            header, rows, *_ = unmerge(grid, None, first, rows)
        for t, ((_, cells), names) in enumerate(zip(rows, schedule, strict=False), 1):
            marked = {
                name_in(name) for name, cell in zip(header, cells, strict=False) if cell == PLAYED_CELL.text
            }
            if marked != set(names):
                difference = f"the sheets {GRID_SHEET!r} and {PLAN_SHEET!r} differ in round {t}"
                return [f"{difference}, and only {PLAN_SHEET!r} is read"]
    return []


def _schedule_and_history(plays: list[_Play]) -> tuple[list[list[str]], dict[str, list[int]]]:
    """The names that are played in each round from 1 on, and each arm's rounds before that."""
    by_round = defaultdict[int, list[str]](list)
    for t, name in plays:
        by_round[t] += [name] if name else []  # An idle round gets an entry too, as it may be the last.
    history: dict[str, list[int]] = {}
    for t, names in by_round.items():
        if t < 1:
            for name in names:
                history.setdefault(name, []).append(t)
    return [by_round.get(t, []) for t in range(1, max(by_round) + 1)], history


def claims_in_table(grids: list[CellGrid], options: TableOptions, round_days: int | None) -> dict[str, Any]:
    """The claims in a file's grids of cells.

    Besides a result's keys, "from_table" is true, and "notes" say how the table was read. "by_dates" is true
    if it has dates in place of rounds. "bad_dates" says why the dates beside its rounds were not read.
    """
    # In a saved workbook, these two sheets only show the plan in other ways.
    has_plan_sheet = any(grid.sheet == PLAN_SHEET for grid in grids)
    views = [grid for grid in grids if has_plan_sheet and grid.sheet in (GRID_SHEET, TOTALS_SHEET)]
    grids = [grid for grid in grids if grid not in views]
    table = read_table(grids, _is_plan_header, "the columns 'round, name'")
    headers = [header.casefold() for header in table.header]
    is_saved = "horizon" in headers
    claims = _saved_facts(table) if is_saved else {}
    round_column = table.column("round")
    date_column = headers.index("date") if "date" in headers else None
    roles = {"name": table.columns("name")}
    round_days = whole_number(
        claims.pop("round_days", 1 if round_days is None else round_days), "the days in a round"
    )
    remarks = []
    if round_column is not None and _holds_rounds(
        table, round_column, has_date_column=date_column is not None
    ):
        # Only a saved result has a history. In a user's own table, a round 0 is a mistake.
        plays = list(_plays_by_round(table, "round", -MAX_DELAY if is_saved else 1, MAX_HORIZON))
        roles["round"] = [round_column]
        if date_column is not None:
            try:
                claims |= Dates(_first_day(table, date_column, options, round_days), round_days).to_file()
                roles["date"] = [date_column]
            except CellError as error:
                if is_saved:
                    raise InputError(str(error)) from None
                remarks.append(with_python_names(f"the dates were passed over, as {error}"))
                claims["bad_dates"] = str(error)
    else:
        roles["date"] = table.columns("date") or table.columns("round")
        dates, plays = _plays_by_date(table, roles["date"][0], options, round_days)
        claims |= dates.to_file() | {"by_dates": True}
    past_plays, history_remark = _history_plays(grids)
    remarks.append(history_remark)
    schedule, history = _schedule_and_history(plays + past_plays)
    if history:
        claims["history"] = history
    remarks += _grid_sheet_remarks(views, schedule)
    notes = reading_notes(table, roles, also_used=range(len(headers)) if is_saved else (), remarks=remarks)
    return {"schedule": schedule, "from_table": True, "notes": list(notes), **claims}
