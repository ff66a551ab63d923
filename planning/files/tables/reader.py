"""Finds the header among a file's rows, and works out which column has which role.

Every table is read through this module. A *role* is what a column means, such as "name" or "reward". It comes
from the column's header, or from the user's option `--columns`. A *grid* is one way to split a file into
cells: one sheet, or one choice of delimiter. A *line* is a row's number in the file, and `j` is a column's
index.
"""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.cells import NumberReader, name_in, refuse_error_cells
from planning.files.tables.grids import Cell, CellGrid, ErrorCell, Row, is_blank
from planning.files.tables.merges import filled_down, stands_over, unmerge
from planning.files.tables.roles import (
    DELAY_ROLES,
    SYNONYMS,
    Columns,
    checked_columns,
    days_in_unit,
    simplify,
    unit_in,
)
from planning.model.inputs.names import suggestion
from planning.model.rules.dates import Dates

#: The header is looked for in this many rows, as a title may come before it.
_HEADER_SEARCH_ROWS = 50
#: The headers, simplified, that pandas and R give to row labels that had no name.
UNNAMED_HEADERS = ("", "unnamed 0")
#: A header and a divisor, as in `delay=rest/15`, where 15 units of the column "rest" make one round.
_HEADER_WITH_DIVISOR = re.compile(r"(.+)/\s*([0-9]{1,9}(?:\.[0-9]{1,9})?)\s*")
#: A number in place of a header, as in `reward=1`.
_CONSTANT = re.compile(r"[-+]?([0-9]{1,15}(\.[0-9]+)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
#: The roles that may be given several headers, as in `name=title+artist`.
_MULTI_COLUMN_ROLES = ("name", "ignore")


class TableOptions(NamedTuple):
    """The user's options for reading a table."""

    columns: Columns = None
    #: Maps a header to a window: arms that share a value in that column get one play in so many rounds.
    separate: Mapping[str, int | str] | None = None
    encoding: str | None = None
    #: The date of round 1 and the days in a round, if the plan has dates.
    dates: Dates | None = None
    #: Whether the day comes before the month in a date such as 03/04/2027. With None, the cells must show it.
    day_first: bool | None = None
    #: The names of the arms that appear in the earlier plan (`--after`), if there is one.
    earlier_arms: frozenset[str] = frozenset()


def _simplify_with_sign(header: str) -> str:
    """Like `simplify`, but a number keeps its minus sign, so that "-1" is not taken for the header "1"."""
    return ("-" if re.match(r"\s*[-−–]\s*[0-9]", header) else "") + simplify(header)


#: The ways to compare a header with one that the user typed, from the strictest to the loosest.
_NORMALISERS = (str.strip, str.casefold, _simplify_with_sign)


@dataclass(frozen=True)
class Table:
    """A header, and the rows under it.

    Readers ask about the header once for each column, so the answers are kept. To change a table, make a new
    one with `dataclasses.replace`.
    """

    header_line: int
    header: list[str]
    rows: list[Row]
    #: The grid that the table was found in.
    grid: CellGrid
    #: For each role that the user assigned with `--columns`, the text after the equals sign.
    user_roles: Mapping[str, str]
    #: The columns of row labels, such as a data frame's index. They name the arms if no other column does.
    label_columns: tuple[int, ...] = ()
    #: `read_table` leaves these at their defaults. A caller that needs the user's options puts them in.
    options: TableOptions = field(default_factory=TableOptions)
    #: The columns of each heading that a workbook merges over several. The header repeats it in each.
    merged_headings: tuple[tuple[int, ...], ...] = ()
    #: Each column that a workbook puts under a group heading, in the row above the header, with that heading.
    group_headings: tuple[tuple[int, str], ...] = ()

    @cached_property
    def _columns_by_header(self) -> dict[tuple[Callable[[str], str], str], list[int]]:
        """For each way to normalise a header, and each text that it gives, the columns with such a header."""
        columns: dict[tuple[Callable[[str], str], str], list[int]] = {}
        for normalise in _NORMALISERS:
            for j, text in enumerate(self.header):
                columns.setdefault((normalise, normalise(text)), []).append(j)
        return columns

    def _columns_matching(self, header: str) -> list[int]:
        """The columns with this header, under the strictest comparison that finds any."""
        for normalise in _NORMALISERS:
            wanted = normalise(header.strip())
            if wanted and (normalise, wanted) in self._columns_by_header:
                return self._columns_by_header[normalise, wanted]
        return []

    def _user_headers(self, role: str) -> list[str]:
        """The headers that the user gave for a role: `title+artist` holds two, and `rest/15` holds one."""
        text = self.user_roles[role]
        if self._columns_matching(text):  # A real header may contain + or /.
            return [text]
        if role in DELAY_ROLES and (divided := _HEADER_WITH_DIVISOR.fullmatch(text)):
            return [divided[1]]
        return text.split("+") if role in _MULTI_COLUMN_ROLES else [text]

    def units_per_round(self, column: int) -> Fraction | None:
        """How many of a column's units make one round, or None if that is not known.

        It is the divisor in `delay=rest/15`, or else follows from the dates and a header like "rest (weeks)".
        """
        for role in DELAY_ROLES:
            if role in self.user_roles and self.columns(role) == [column]:
                text = self.user_roles[role]
                has_divisor = self._user_headers(role) != [text]
                if has_divisor:
                    return Fraction(text.rpartition("/")[2])
        unit_days = days_in_unit(unit_in(self.header[column]))
        dates = self.options.dates
        return dates.days / unit_days if dates and unit_days else None

    def unassigned_headers(self) -> Mapping[int, str]:
        """The simplified header of each column to which the user gave no role."""
        return self._unassigned_headers

    @cached_property
    def _unassigned_headers(self) -> dict[int, str]:
        headers = [header for role in self.user_roles for header in self._user_headers(role)]
        assigned = {j for header in headers for j in self._columns_matching(header)}
        return {j: simplify(header) for j, header in enumerate(self.header) if j not in assigned}

    def cell_reference(self, line: int, column: int) -> str:
        """Text such as " (cell B7 of sheet 'arms')" for a message. It is empty outside a workbook."""
        if not self.grid.sheet:
            return ""
        from openpyxl.utils import get_column_letter

        return f" (cell {get_column_letter(column + 1)}{line} of sheet {self.grid.sheet!r})"

    def _refuse_ambiguity(self, candidates: list[int], role: str) -> None:
        if tuple(candidates) in self.merged_headings:
            fault = f"{self.header[candidates[0]]!r} is merged over columns that could each be the {role}"
            raise InputError(f"row {self.header_line}: {fault}; give each a heading of its own")
        if len(candidates) > 1:
            both = " and ".join(repr(self.header[j]) for j in candidates[:2])
            raise InputError(
                f"row {self.header_line}: {both} could both be the {role}; rename one, or use --columns"
            )

    def _user_columns(self, role: str) -> list[int]:
        """The columns that the user gave for a role. There are none unless all of the headers are found."""
        matches = [self._columns_matching(header) for header in self._user_headers(role)]
        if role != "ignore":
            for candidates in matches:
                self._refuse_ambiguity(candidates, role)
        return [j for candidates in matches for j in candidates] if all(matches) else []

    def columns(self, role: str) -> list[int]:
        """The columns that have this role. There are several only for names, or for columns to ignore.

        The user's choice comes first, then a header that is the role's own word, and then a synonym.
        """
        if role not in self._columns_by_role:
            self._columns_by_role[role] = self._find_columns(role)
        return list(self._columns_by_role[role])

    @cached_property
    def _columns_by_role(self) -> dict[str, list[int]]:
        """The answers that `columns` has given so far."""
        return {}

    def _find_columns(self, role: str) -> list[int]:
        if role in self.user_roles:
            return self._user_columns(role)
        headers = self.unassigned_headers()
        found = [j for j, word in headers.items() if word in (role, role + "s")]
        if not found:
            synonyms = SYNONYMS.get(role, (role,))
            found = [
                j for j, word in headers.items() if word in synonyms or word.removesuffix("s") in synonyms
            ]
        if not found and role == "name":
            role_words = {word for words in SYNONYMS.values() for word in words}
            return [j for j in self.label_columns if j in headers and headers[j] not in role_words]
        if any(headers[j] != "id" for j in found):  # Any other synonym of "name" is preferred to "id".
            found = [j for j in found if headers[j] != "id"]
        self._refuse_ambiguity(found, role)
        return found

    def column(self, role: str) -> int | None:
        """The first column that has this role, if any."""
        return next(iter(self.columns(role)), None)

    def required_column(self, role: str) -> int:
        """The column of a role that the table is already known to have."""
        return self.columns(role)[0]

    def first_role(self, *roles: str) -> str | None:
        """The first of these roles that has a column. Those that the user assigned are tried first."""
        for role in sorted(roles, key=lambda role: role not in self.user_roles):
            if self.columns(role):
                return role
        return None

    def column_headed(self, header: str) -> int:
        """The one column with a header that the user typed. Raises InputError if there is not exactly one."""
        found = self._columns_matching(header)
        if len(found) == 1:
            return found[0]
        fault = "several columns" if found else "no column"
        advice = "rename one" if found else suggestion(header, filter(None, self.header))
        raise InputError(f"row {self.header_line}: the header has {fault} {header!r}; {advice}")

    def names(self, columns: Sequence[int] | None = None) -> list[str]:
        """Each row's name, which may be empty. It joins the cells of `columns`, or of the role "name"."""
        columns = self.columns("name") if columns is None else columns
        if len(columns) == 1:
            [column] = columns
            return [name_in(cells[column]) for _, cells in self.rows]
        return [" - ".join(filter(None, [name_in(cells[j]) for j in columns])) for _, cells in self.rows]

    def number_reader(self, columns: Sequence[int]) -> NumberReader:
        """A reader that uses the decimal mark of these columns. A spreadsheet error in them is refused."""
        if self.grid.sheet:
            refuse_error_cells(cells[j] for _, cells in self.rows for j in columns)
        return NumberReader((cells[j] for _, cells in self.rows for j in columns), self.grid.delimiter)


def read_number(reader: NumberReader, row: Row, column: int, what: str, *, fractions: bool = False) -> float:
    """The number in a row's cell. Any InputError names the row, and calls the cell `what`."""
    line, cells = row
    try:
        return reader.read(cells[column], fractions=fractions)
    except ValueError as error:
        raise InputError(f"row {line}: {what} {error}") from None


class NoHeaderError(InputError):
    """No row of the file is a header of the kind that was looked for."""

    #: The row with the most filled cells, as a table's header. It is None if `--columns` is at fault.
    nearest: Table | None = None


def _constant_roles(table: Table) -> dict[str, float]:
    """The roles for which the user gave a number in place of a header, with those numbers."""
    return {
        role: float(text)
        for role, text in table.user_roles.items()
        if role not in _MULTI_COLUMN_ROLES and _CONSTANT.fullmatch(text) and not table.columns(role)
    }


def _apply_constants_and_ignores(table: Table) -> Table:
    """The table with a new column for each constant, and with the columns to ignore made blank."""
    constants = _constant_roles(table)
    ignored = set(table.columns("ignore") if "ignore" in table.user_roles else ())
    if not (constants or ignored):
        return table
    new_headers = {role: f"{role}={table.user_roles[role]}" for role in constants}
    user_roles = {role: text for role, text in table.user_roles.items() if role != "ignore"} | new_headers
    header = ["" if j in ignored else text for j, text in enumerate(table.header)] + [*new_headers.values()]
    width = len(table.header)
    rows: list[Row] = [
        (line, [*("" if j in ignored else cells[j] for j in range(width)), *constants.values()])
        for line, cells in table.rows
    ]
    label_columns = tuple(set(table.label_columns) - ignored)
    return replace(table, header=header, rows=rows, user_roles=user_roles, label_columns=label_columns)


class _Candidate(NamedTuple):
    """A row that could be the header."""

    #: A table with this header, and no rows yet.
    table: Table
    header_cells: list[Cell]
    #: The row before it, which may hold a title or group headings.
    row_above: Row | None
    #: All of a grid's candidates share this iterator, so it is valid only until the next one is taken.
    rows_below: Iterator[Row]


def _read_rows(candidate: _Candidate) -> Table:
    """The candidate's table with its rows, all padded to the width of the header."""
    refuse_error_cells(candidate.header_cells)
    header_row = (candidate.table.header_line, candidate.header_cells)
    unmerged = unmerge(candidate.table.grid, candidate.row_above, header_row, list(candidate.rows_below))
    table = replace(
        candidate.table,
        header=[name_in(cell) for cell in unmerged.header],
        grid=unmerged.grid,
        merged_headings=unmerged.merged_headings,
        group_headings=unmerged.group_headings,
    )
    width = len(table.header)
    delimiter = table.grid.delimiter
    # An unquoted comma pushes cells to the right, so in CSV nothing may stand past the last named column.
    named_width = max(j for j, text in enumerate(table.header) if text) + 1
    allowed_width = named_width if delimiter == "," else width
    rows = []
    for line, cells in unmerged.rows:
        if delimiter and len(cells) > allowed_width and not all(map(is_blank, cells[allowed_width:])):
            advice = "quote any cell that holds the delimiter or a decimal comma, or name the column"
            raise InputError(f"row {line}: there are more cells than the header has names; {advice}")
        rows.append((line, cells if len(cells) >= width else cells + [""] * (width - len(cells))))
    if not rows:
        raise InputError(f"there are no rows under the header in row {table.header_line}; add some")
    # A sheet's rows may be longer than its header. Widen the table, so that those cells are not overlooked.
    filled_columns = (
        j for _, cells in rows if len(cells) > width for j, cell in enumerate(cells) if not is_blank(cell)
    )
    full_width = max(width, max(filled_columns, default=0) + 1)
    if full_width > width:
        rows = [(line, cells + [""] * (full_width - len(cells))) for line, cells in rows]
    header = table.header + [""] * (full_width - width)
    return _apply_constants_and_ignores(replace(table, header=header, rows=rows))


def _candidates(grid: CellGrid, user_roles: Mapping[str, str], *, use_labels: bool) -> Iterator[_Candidate]:
    """The grid's first rows, as possible headers. With `use_labels`, row labels may name the arms."""
    rows = grid.rows()
    row_above = None
    for row in islice(rows, _HEADER_SEARCH_ROWS):
        line, _ = row
        cells = filled_down(grid, row)
        header = [cell if isinstance(cell, ErrorCell) else name_in(cell) for cell in cells]
        label_columns: tuple[int, ...] = ()
        if use_labels and grid.index_width:
            label_columns = tuple(range(grid.index_width))
        elif use_labels and simplify(header[0]) in UNNAMED_HEADERS:
            label_columns = (0,)
        if any(header):
            yield _Candidate(Table(line, header, [], grid, user_roles, label_columns), cells, row_above, rows)
        row_above = row


def _lowest_header(
    candidate: _Candidate, later: Iterator[_Candidate], fits: Callable[[Table], bool]
) -> _Candidate:
    """The candidate, or if it is only a band of group headings, the header that stands under it."""
    grid = candidate.table.grid
    if not grid.merges:
        return candidate
    own_rows = dict(islice(grid.rows(), _HEADER_SEARCH_ROWS))
    for lower in later:
        upper_row, lower_row = (
            (own.table.header_line, own_rows[own.table.header_line]) for own in (candidate, lower)
        )
        if not (stands_over(grid, upper_row, lower_row) and fits(lower.table)):
            # The row is the first of the table, so it is put back.
            return candidate._replace(rows_below=chain([lower_row], lower.rows_below))
        candidate = lower
    return candidate


def _no_header_error(widest: Table | None, expected: str) -> NoHeaderError:
    """The error for a file without a header. It quotes `widest`, the row with the most filled cells."""
    header = list(filter(None, widest.header)) if widest else []
    seen = ", ".join(repr(text[:30]) for text in header[:8])
    advice = f"use {expected}, or map yours with --columns"
    nearest = _apply_constants_and_ignores(widest) if widest else None
    absent = (
        [text for role, text in nearest.user_roles.items() if not nearest.columns(role)] if nearest else []
    )
    if absent:
        advice = f"--columns names {absent[0]!r}, which is not there; {suggestion(absent[0], header)}"
    error = NoHeaderError(f"no header was recognised in {seen}; {advice}")
    error.nearest = None if absent else nearest
    return error


def read_table(
    grids: Sequence[CellGrid], is_header: Callable[[Table], bool], expected: str, columns: Columns = None
) -> Table:
    """The table under the first row that passes `is_header`, and has every header that `columns` names.

    `expected` describes such a header, for the NoHeaderError that is raised if there is none.
    """
    user_roles = checked_columns(columns)
    found: list[_Candidate] = []
    widest = None

    def fits(table: Table) -> bool:
        table = _apply_constants_and_ignores(table)
        return is_header(table) and all(table.columns(role) for role in table.user_roles)

    # Row labels are the last resort, as a title above the table may look like a header with such labels.
    for use_labels in (False, True):
        for grid in grids:
            candidates = _candidates(grid, user_roles, use_labels=use_labels)
            for candidate in candidates:
                if widest is None or sum(map(bool, candidate.table.header)) > sum(map(bool, widest.header)):
                    widest = candidate.table
                if fits(candidate.table):
                    found.append(_lowest_header(candidate, candidates, fits))
                    break
            if found and grid.delimiter:  # The first delimiter that works is taken, but all sheets are tried.
                break
        if len(found) > 1:
            first, second = (candidate.table.grid.sheet for candidate in found[:2])
            raise InputError(f"the sheets {first!r} and {second!r} both hold a table; keep one")
        if found:
            return _read_rows(found[0])
    raise _no_header_error(widest, expected)
