"""Reads a table of factors, the numbers that multiply each arm's reward in each round.

The table has a row for each arm and a column for each round. The columns may be numbered, or headed by
weekdays or dates. An arm's list of factors repeats when it runs out.
"""

import re
from contextlib import suppress
from datetime import date

from banditplan_base.errors import InputError
from planning.files.tables.cells import normalise_name
from planning.files.tables.frames import Source, grids_in
from planning.files.tables.grids import is_blank
from planning.files.tables.reader import Table, read_number, read_table
from planning.files.tables.roles import simplify
from planning.files.text.dates import days_in
from planning.files.text.source import prefix_errors_with
from planning.model.inputs.names import suggestion
from planning.model.problems import Problem, dates_of
from planning.model.rules.dates import WEEKDAYS, Dates

_EXPECTED_HEADER = "the columns 'name, 1, 2, 3, ...', with a row for each arm and a column for each round"
#: A simplified header such as "3", "round 3" or "t3". The number 3.0 is simplified to "3 0".
_NUMBERED_HEADER = re.compile(r"(?:round |day |t ?|r ?)?(?P<round>[0-9]{1,9})(?: 0+)?")


def _is_header(table: Table) -> bool:
    return bool(table.columns("name") and any(table.header[1:]))


def _refuse_cells_without_heading(table: Table) -> None:
    for j, header in enumerate(table.header):
        if header:
            continue
        for line, cells in table.rows:
            if not is_blank(cells[j]):
                raise InputError(f"row {line}: column {j + 1} has no heading; name its round, or remove it")


def _round_columns(table: Table) -> list[int]:
    """The columns of factors. Numbered ones are sorted and must count from 1; others keep their order."""
    _refuse_cells_without_heading(table)
    columns = [j for j, header in enumerate(table.header) if header and j not in table.columns("name")]
    matches = {j: _NUMBERED_HEADER.fullmatch(simplify(table.header[j])) for j in columns}
    if not any(matches.values()):
        return columns
    numbered = sorted((int(match["round"]), j) for j, match in matches.items() if match)
    for expected, (number, j) in enumerate(numbered, 1):
        if number != expected:
            fault = f"the column {table.header[j]!r} is not round {expected}"
            raise InputError(f"row {table.header_line}: {fault}; number the rounds 1, 2, 3, ...")
    for j in columns:
        if not matches[j]:
            raise InputError(
                f"row {table.header_line}: the column {table.header[j]!r} is not a round; remove it"
            )
    return [j for _, j in numbered]


def _match_days_to_rounds(table: Table, columns: list[int], dates: Dates, day_first: bool) -> list[int]:
    """The column of round 1, of round 2, and so on, or an empty list if some round has none.

    Raises ValueError if a header is neither a weekday nor a date.
    """
    column_of: dict[str | date, int] = {}
    for j in columns:
        days = days_in(table.header[j], day_first, dates.first)
        if days.weekdays:
            column_of.update(dict.fromkeys(days.weekdays, j))
        else:
            first_day, _ = days.stretches[0]
            column_of[first_day] = j
    day_of_each_round: list[str | date]
    if dates.days == 1 and column_of.keys() == set(WEEKDAYS):
        day_of_each_round = [WEEKDAYS[dates.day(t).weekday()] for t in range(1, len(WEEKDAYS) + 1)]
    else:
        # Dates before the first day are skipped. Each of the others must be the day of a round, with no gap.
        count = sum(day >= dates.first for day in column_of if isinstance(day, date))
        day_of_each_round = [dates.day(t) for t in range(1, count + 1)]
    if not all(day in column_of for day in day_of_each_round):
        return []
    return [column_of[day] for day in day_of_each_round]


def _columns_by_day(table: Table, columns: list[int], dates: Dates) -> list[int] | None:
    """The columns in the order of the rounds, if they are headed by weekdays or dates, and else None."""
    headed_by_days = False
    for day_first in (True, False):
        with suppress(ValueError):
            if ordered := _match_days_to_rounds(table, columns, dates, day_first):
                return ordered
            headed_by_days = True
    if not headed_by_days:
        return None
    advice = (
        f"head them with all seven weekdays, or with each round's date from {dates.first} on, or 1, 2, 3, ..."
    )
    raise InputError(f"row {table.header_line}: the columns' days are not those of the rounds; {advice}")


def _read_factors(table: Table, names: tuple[str, ...], dates: Dates | None) -> dict[str, list[float]]:
    """The list of factors of each arm that has any."""
    columns = _round_columns(table)
    day_columns = _columns_by_day(table, columns, dates) if dates else None
    if day_columns:
        columns = day_columns
    arm_spelt = {normalise_name(name): name for name in names} | {name: name for name in names}
    reader = table.number_reader(columns)
    by_arm: dict[str, list[float]] = {}
    for row, typed in zip(table.rows, table.names(), strict=True):
        line, cells = row
        name = arm_spelt.get(typed) or arm_spelt.get(normalise_name(typed))
        if not name:
            raise InputError(f"row {line}: {typed!r} is not an arm; {suggestion(typed, names)}")
        if name in by_arm:
            raise InputError(f"row {line}: {name!r} has a row already; keep one")
        length = len(columns)
        while length and is_blank(cells[columns[length - 1]]):  # A shorter list ends in empty cells.
            length -= 1
        if day_columns and length:
            length = len(columns)  # A shorter list would repeat on the wrong days, so every cell is required.
        by_arm[name] = []
        for t, j in enumerate(columns[:length], 1):
            factor = read_number(reader, row, j, f"factor {t} of {name!r}", fractions=True)
            if factor < 0:
                raise InputError(f"row {line}: factor {t} of {name!r} is below 0; use 0 or more")
            by_arm[name].append(factor)
    return {name: factors for name, factors in by_arm.items() if factors}


def with_factors(problem: Problem, source: Source, encoding: str | None = None) -> Problem:
    """The problem with the factors in a file or a data frame."""
    with prefix_errors_with(source):
        if problem.factors:
            raise InputError("the instance file has factors of its own; drop those, or --factors")
        table = read_table(grids_in(source, encoding), _is_header, _EXPECTED_HEADER)
        return problem.replace(factors=_read_factors(table, problem.names, dates_of(problem)))
