"""Reads a table of factors, the numbers that multiply each arm's reward in each round.

The table has a row for each arm and a column for each round, which `factor_headings.py` tells from the
headings. An arm's list of factors repeats when it runs out, unless the columns are the rounds' dates.
"""

from dataclasses import replace

from banditplan_base.errors import InputError
from planning.files.rules.factor_headings import Layout, find_layout
from planning.files.tables.cells import normalise_name
from planning.files.tables.frames import Source, grids_in
from planning.files.tables.grids import is_blank
from planning.files.tables.reader import Table, TableOptions, read_number, read_table
from planning.files.text.source import prefix_errors_with
from planning.model.inputs.names import suggestion
from planning.model.limits import MAX_CELLS
from planning.model.problems import Problem, dates_of, remarks, with_last_factor_day, with_remarks

_EXPECTED_HEADER = "the columns 'name, 1, 2, 3, ...', with a row for each arm and a column for each round"


def _is_header(table: Table) -> bool:
    return bool(table.columns("name") and any(table.header[1:]))


def _read_factors(table: Table, layout: Layout, names: tuple[str, ...]) -> dict[str, list[float]]:
    """The list of factors of each arm that has any."""
    columns = layout.columns
    if len(table.rows) * len(columns) > MAX_CELLS:
        raise InputError(
            f"{len(table.rows):,} arms × {len(columns):,} rounds is over the limit of {MAX_CELLS:,} factors; "
            "end the columns at the horizon"
        )
    arm_spelt = {normalise_name(name): name for name in names} | {name: name for name in names}
    reader = table.number_reader(list(dict.fromkeys(columns)))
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
        if layout.by_days and length:
            length = len(columns)  # A shorter list would repeat on the wrong days, so every cell is required.
        in_column: dict[int, float] = {}
        for t, j in enumerate(columns[:length], 1):
            if j in in_column:
                continue
            what = (
                f"the factor of {name!r} for {table.header[j]!r}"
                if layout.by_days
                else f"factor {t} of {name!r}"
            )
            in_column[j] = read_number(reader, row, j, what, fractions=True)
            if in_column[j] < 0:
                raise InputError(f"row {line}: {what} is below 0; use 0 or more")
        by_arm[name] = [in_column[j] for j in columns[:length]]
    return {name: factors for name, factors in by_arm.items() if factors}


def with_factors(problem: Problem, source: Source, options: TableOptions) -> Problem:
    """The problem with the factors in a file or a data frame, and with a note on how they were read."""
    with prefix_errors_with(source):
        if problem.factors:
            raise InputError("the instance file has factors of its own; drop those, or --factors")
        table = read_table(grids_in(source, options.encoding), _is_header, _EXPECTED_HEADER)
        table = replace(table, options=options._replace(dates=dates_of(problem)))
        layout = find_layout(table)
        problem = problem.replace(factors=_read_factors(table, layout, problem.names))
    if note := "; ".join(filter(None, (*layout.remarks, table.grid.remark))):
        problem = with_remarks(problem, *remarks(problem), f"in the factors, {note}")
    return with_last_factor_day(problem, layout.last_day) if problem.factors else problem
