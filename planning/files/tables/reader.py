"""The one table reader: finds the header among a file's rows, and gives its columns their roles."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import islice
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.cells import Numbers, name_in, refuse_faults
from planning.files.tables.grids import Cell, CellGrid, Fault, Row, is_blank
from planning.files.tables.roles import (
    DELAY_ROLES,
    SYNONYMS,
    Columns,
    checked_columns,
    days_in_unit,
    simplified,
    unit_in,
)
from planning.model.inputs.names import suggestion
from planning.model.rules.dates import Dates

#: The rows in which a header is looked for, which is more than any title takes.
_HEADER_SEARCH = 50
#: The headers, simplified, that pandas and R give to row labels that had no name.
UNNAMED = ("", "unnamed 0")
#: A header, and how much of its unit makes a round.
_PER_ROUND = re.compile(r"(.+)/\s*([0-9]{1,9}(?:\.[0-9]{1,9})?)\s*")
#: The roles that may be given several headers, as in `title+artist`.
_SEVERAL = ("name", "ignore")


class TableOptions(NamedTuple):
    """What a user says about a table of arms, beside the table itself."""

    columns: Columns = None
    #: For each column of groups, the rounds in which a group gets one play.
    separate: Mapping[str, int] | None = None
    encoding: str | None = None
    dates: Dates | None = None
    day_first: bool | None = None
    #: The arms that the plan before this one knows.
    follows: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Table:
    """A header, and the rows under it. `given` has the roles that the user gave."""

    line: int
    header: list[str]
    rows: list[Row]
    grid: CellGrid
    given: Mapping[str, str]
    #: The columns of row labels, which name the arms if no header does.
    labels: tuple[int, ...] = ()
    reading: TableOptions = field(default_factory=TableOptions)

    def _matching(self, header: str) -> list[int]:
        """The columns of this header, under the strictest comparison that finds any."""
        for same in (str.strip, str.casefold, simplified):
            wanted = same(header.strip())
            if wanted and (found := [j for j, own in enumerate(self.header) if same(own) == wanted]):
                return found
        return []

    def _parts(self, role: str) -> list[str]:
        """The headers in a role that was given: `title+artist` has two, and `rest/15` has one."""
        text = self.given[role]
        if self._matching(text):
            return [text]
        divided = _PER_ROUND.fullmatch(text) if role in DELAY_ROLES else None
        return [divided[1]] if divided else text.split("+") if role in _SEVERAL else [text]

    def in_a_round(self, column: int) -> Fraction | None:
        """How much of a column's unit makes a round: the 15 of `delay=rest/15`, or else as the dates say."""
        for role in (role for role in DELAY_ROLES if role in self.given and self.columns(role) == [column]):
            if self._parts(role) != [self.given[role]]:
                return Fraction(self.given[role].rpartition("/")[2])
        days, dates = days_in_unit(unit_in(self.header[column])), self.reading.dates
        return dates.days / days if dates and days else None

    def free(self) -> dict[int, str]:
        """The simplified header of each column that the user gave no role."""
        taken = {j for role in self.given for part in self._parts(role) for j in self._matching(part)}
        return {j: simplified(header) for j, header in enumerate(self.header) if j not in taken}

    def cell_name(self, line: int, column: int) -> str:
        """As a spreadsheet program has it, for a message about a workbook."""
        if not self.grid.sheet:
            return ""
        from openpyxl.utils import get_column_letter

        return f" (cell {get_column_letter(column + 1)}{line} of sheet {self.grid.sheet!r})"

    def _only(self, found: list[int], role: str) -> list[int]:
        if len(found) > 1:
            both = " and ".join(repr(self.header[j]) for j in found[:2])
            raise InputError(
                f"row {self.line}: {both} could both be the {role}; rename one, or use --columns"
            )
        return found

    def columns(self, role: str) -> list[int]:
        """Where a role is; one that was given may be in several. Its own word wins over synonyms."""
        if role in self.given:
            parts = [self._matching(part) for part in self._parts(role)]
            parts = parts if role == "ignore" else [self._only(part, role) for part in parts]
            return [j for part in parts for j in part] if all(parts) else []
        free, words = self.free(), SYNONYMS.get(role, (role,))
        found = [j for j, word in free.items() if word in (role, role + "s")] or [
            j for j, word in free.items() if word in words or word.removesuffix("s") in words
        ]
        if not found and role == "name":
            known = {word for own in SYNONYMS.values() for word in own}
            return [j for j in self.labels if j in free and free[j] not in known]
        return self._only([j for j in found if free[j] != "id"] or found, role)

    def column(self, role: str) -> int | None:
        return next(iter(self.columns(role)), None)

    def first_role(self, *roles: str) -> str | None:
        """The first of these that has a column. One that the user gave comes before the others."""
        return next(filter(self.columns, sorted(roles, key=lambda role: role not in self.given)), None)

    def headed(self, header: str) -> int:
        """The column that a user names."""
        if len(found := self._matching(header)) == 1:
            return found[0]
        fault = "several columns" if found else "no column"
        mend = "rename one" if found else suggestion(header, filter(None, self.header))
        raise InputError(f"row {self.line}: the header has {fault} {header!r}; {mend}")

    def names(self, columns: Sequence[int] | None = None) -> list[str]:
        """The name in each row, which may be empty."""
        columns = self.columns("name") if columns is None else columns
        return [" - ".join(filter(None, [name_in(cells[j]) for j in columns])) for _, cells in self.rows]

    def numbers(self, columns: Sequence[int]) -> Numbers:
        """A reader for these columns. A workbook's cell without a value is refused here."""
        if self.grid.sheet:
            refuse_faults(cells[j] for _, cells in self.rows for j in columns)
        return Numbers((cells[j] for _, cells in self.rows for j in columns), self.grid.delimiter)

    def number(self, numbers: Numbers, row: Row, column: int, what: str, *, fractions: bool = False) -> float:
        try:
            return numbers.read(row[1][column], fractions=fractions)
        except ValueError as error:
            raise InputError(f"row {row[0]}: {what} {error}") from None


class NoHeaderError(InputError):
    """No row of the file is a header of the kind that was looked for."""

    #: The row that came nearest, unless `--columns` is at fault.
    nearest: Table | None = None


def _constants(table: Table) -> dict[str, float]:
    """The roles that were given a number for every row, and no header."""
    return {
        role: float(text)
        for role, text in table.given.items()
        if role not in _SEVERAL and re.fullmatch(r"[0-9]{1,15}(\.[0-9]+)?", text) and not table.columns(role)
    }


def _completed(table: Table) -> Table:
    """With a column for each constant, and with the columns to ignore left blank."""
    constants, width = _constants(table), len(table.header)
    ignored = set(table.columns("ignore") if "ignore" in table.given else ())
    if not (constants or ignored):
        return table
    added = {role: f"{role}={table.given[role]}" for role in constants}
    given = {role: text for role, text in table.given.items() if role != "ignore"} | added
    header = ["" if j in ignored else text for j, text in enumerate(table.header)] + [*added.values()]
    rows: list[Row] = [
        (line, [*("" if j in ignored else cells[j] for j in range(width)), *constants.values()])
        for line, cells in table.rows
    ]
    return replace(table, header=header, rows=rows, given=given, labels=tuple(set(table.labels) - ignored))


def _body(table: Table, header: list[Cell], rows: Iterable[Row]) -> Table:
    """The table with its rows, each as wide as the header."""
    refuse_faults(header)
    width, body, delimiter = len(header), [], table.grid.delimiter
    named = max(j for j, text in enumerate(table.header) if text) + 1
    for line, cells in rows:
        if delimiter and not all(map(is_blank, cells[named if delimiter == "," else width :])):
            mend = "quote any cell that holds the delimiter or a decimal comma, or name the column"
            raise InputError(f"row {line}: there are more cells than the header has names; {mend}")
        body.append((line, cells + [""] * (width - len(cells))))
    if not body:
        raise InputError(f"there are no rows under the header in row {table.line}; add some")
    # A sheet's header ends at its last heading, but what stands beyond that must not go unseen.
    beyond = (
        j for _, cells in body if len(cells) > width for j, cell in enumerate(cells) if not is_blank(cell)
    )
    if grown := max(0, max(beyond, default=0) + 1 - width):
        body = [(line, cells + [""] * (width + grown - len(cells))) for line, cells in body]
    return _completed(replace(table, header=table.header + [""] * grown, rows=body))


def _candidates(
    grid: CellGrid, given: Mapping[str, str], *, labelled: bool
) -> Iterator[tuple[Table, list[Cell], Iterator[Row]]]:
    """Each row that could be the header, with its cells and the rows that follow."""
    rows = grid.rows()
    for line, cells in islice(rows, _HEADER_SEARCH):
        header = [cell if isinstance(cell, Fault) else name_in(cell) for cell in cells]
        labels = range(grid.labels or simplified(header[0]) in UNNAMED) if labelled else ()
        if any(header):
            yield Table(line, header, [], grid, given, tuple(labels)), cells, rows


def read_table(
    grids: Sequence[CellGrid], fits: Callable[[Table], bool], expected: str, columns: Columns = None
) -> Table:
    """The table under the first row that `fits` as a header. `expected` says in words what would."""
    given, found, widest = checked_columns(columns), [], None
    for labelled in (False, True):  # Row labels are the last resort, as a title may look like them.
        for grid in grids:
            for table, cells, rows in _candidates(grid, given, labelled=labelled):
                if widest is None or sum(map(bool, table.header)) > sum(map(bool, widest.header)):
                    widest = table
                if fits(whole := _completed(table)) and all(map(whole.columns, whole.given)):
                    found.append((table, cells, rows))
                    break
            if found and grid.delimiter:
                break
        if len(found) > 1:
            first, second = (table.grid.sheet for table, _, _ in found[:2])
            raise InputError(f"the sheets {first!r} and {second!r} both hold a table; keep one")
        if found:
            return _body(*found[0])
    header = list(filter(None, widest.header)) if widest else []
    seen = ", ".join(repr(text[:30]) for text in header[:8])
    nearest = widest and _completed(widest)
    absent = [text for role, text in nearest.given.items() if not nearest.columns(role)] if nearest else []
    mend = f"use {expected}, or map yours with --columns"
    if absent:
        mend = f"--columns names {absent[0]!r}, which is not there; {suggestion(absent[0], header)}"
    error = NoHeaderError(f"no header was recognised in {seen}; {mend}")
    error.nearest = None if absent else nearest
    raise error
