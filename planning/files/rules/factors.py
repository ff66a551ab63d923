"""A table of factors: a row for each arm, and a column for each round."""

import re
from contextlib import suppress

from banditplan_base.errors import InputError
from planning.files.tables.cells import tidied
from planning.files.tables.frames import Source, grids_in
from planning.files.tables.grids import is_blank
from planning.files.tables.reader import Table, read_table
from planning.files.tables.roles import simplified
from planning.files.text.dates import days_in
from planning.files.text.source import naming
from planning.model.inputs.names import suggestion
from planning.model.problems import Problem, dates_of
from planning.model.rules.dates import WEEKDAYS, Dates

_EXPECTED = "the columns 'name, 1, 2, 3, ...', with a row for each arm and a column for each round"


def _round_columns(table: Table) -> list[int]:
    """Numbered columns must count from 1. Others, such as weekdays, are taken in their order."""
    for j in (j for j, header in enumerate(table.header) if not header):
        for line in (line for line, cells in table.rows if not is_blank(cells[j])):
            raise InputError(f"row {line}: column {j + 1} has no heading; name its round, or remove it")
    others = [j for j, header in enumerate(table.header) if header and j not in table.columns("name")]
    found = {
        j: re.fullmatch(r"(?:round |day |t ?|r ?)?([0-9]{1,9})(?: 0+)?", simplified(table.header[j]))
        for j in others
    }
    if not any(found.values()):
        return others
    numbered = sorted((int(match[1]), j) for j, match in found.items() if match)
    for wanted, (number, j) in enumerate(numbered, 1):
        if number != wanted:
            fault = f"the column {table.header[j]!r} is not round {wanted}"
            raise InputError(f"row {table.line}: {fault}; number the rounds 1, 2, 3, ...")
    for j in (j for j in others if not found[j]):
        raise InputError(f"row {table.line}: the column {table.header[j]!r} is not a round; remove it")
    return [j for _, j in numbered]


def _by_days(table: Table, columns: list[int], dates: Dates) -> list[int] | None:
    """Columns that are headed by weekdays or dates, in the order of the rounds. None if they are not."""
    headers, orders = {j: table.header[j] for j in columns}, []
    for day_first in (True, False):
        with suppress(ValueError):
            days = {j: days_in(header, day_first, dates.first) for j, header in headers.items()}
            by_day = {day: j for j, own in days.items() for day in own.weekdays or own.stretches[0][:1]}
            weekly = dates.days == 1 and by_day.keys() == {*WEEKDAYS}
            ahead = sum(day >= dates.first for day in by_day if not isinstance(day, str))
            rounds = map(dates.day, range(1, 8 if weekly else ahead + 1))
            orders.append([by_day.get(WEEKDAYS[day.weekday()] if weekly else day, -1) for day in rounds])
    if not orders:
        return None
    for order in (order for order in orders if order and -1 not in order):
        return order
    mend = (
        f"head them with all seven weekdays, or with each round's date from {dates.first} on, or 1, 2, 3, ..."
    )
    raise InputError(f"row {table.line}: the columns' days are not those of the rounds; {mend}")


def _lists(table: Table, names: tuple[str, ...], dates: Dates | None) -> dict[str, list[float]]:
    columns, lists = _round_columns(table), dict[str, list[float]]()
    by_days = _by_days(table, columns, dates) if dates else None
    columns = by_days or columns
    known = {tidied(name): name for name in names} | {name: name for name in names}
    numbers = table.numbers(columns)
    for row, typed in zip(table.rows, table.names(), strict=True):
        if not (name := known.get(typed) or known.get(tidied(typed))):
            raise InputError(f"row {row[0]}: {typed!r} is not an arm; {suggestion(typed, names)}")
        if name in lists:
            raise InputError(f"row {row[0]}: {name!r} has a row already; keep one")
        length = len(columns)
        while length and is_blank(row[1][columns[length - 1]]):  # A shorter list ends in empty cells.
            length -= 1
        length = len(columns) if by_days and length else length  # A shorter one would fall out of step.
        lists[name] = []
        for t, j in enumerate(columns[:length], 1):
            lists[name].append(table.number(numbers, row, j, f"factor {t} of {name!r}", fractions=True))
            if lists[name][-1] < 0:
                raise InputError(f"row {row[0]}: factor {t} of {name!r} is below 0; use 0 or more")
    return {name: own for name, own in lists.items() if own}


def with_factors(problem: Problem, source: Source, encoding: str | None = None) -> Problem:
    """The problem with the factors in a file or a data frame."""
    with naming(source):
        if problem.factors:
            raise InputError("the instance file has factors of its own; drop those, or --factors")
        grids = grids_in(source, encoding)
        table = read_table(grids, lambda own: bool(own.columns("name") and any(own.header[1:])), _EXPECTED)
        return problem.replace(factors=_lists(table, problem.names, dates_of(problem)))
