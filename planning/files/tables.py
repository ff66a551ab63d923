"""The one table reader: finds the header among a file's rows, and gives its columns their roles."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TypeAlias

from planning.files.cells import Numbers, name_in
from planning.files.grids import Cell, Row, grids_of, is_blank
from planning.model.names import look_up, suggestion
from relaxations.arrays import InputError

#: For each role, its headers from most to least telling, as `_simplified` leaves them.
SYNONYMS = {
    "name": ("name", "arm", "arm name", "item", "title", "product", "song", "track", "label", "joke", "id"),
    "reward": (
        "reward",
        "mean reward",
        "expected reward",
        "mean",
        "value",
        "score",
        "profit",
        "revenue",
        "gain",
    ),
    "payoff": ("payoff", "pay off", "expected payoff"),
    "delay": (
        "delay",
        "cooldown",
        "cool down",
        "rest",
        "rest period",
        "tau",
        "gap",
        "wait",
        "period",
        "interval",
    ),
    "round": ("round", "t", "time", "step", "slot", "day"),
    "rating": ("rating", "reward", "score", "value"),
    "last played": ("last played", "last play", "rounds since last play", "rounds ago"),
    "least plays": ("least plays", "min plays", "minimum plays", "fewest plays", "at least"),
    "most plays": ("most plays", "max plays", "maximum plays", "at most"),
    "longest gap": ("longest gap", "max gap", "maximum gap"),
    "away": ("away", "rounds away", "away rounds", "days away", "unavailable", "leave", "on leave"),
    "cost": ("cost",),
    "count": ("count", "n", "frequency", "ratings"),
}
_HEADER_SEARCH = 50
Columns: TypeAlias = Mapping[str, str] | None


def _simplified(header: Cell) -> str:
    """Lower case, without a unit in brackets or punctuation."""
    return " ".join(re.sub(r"\(.*?\)|\[.*?\]|[\W_]", " ", name_in(header)[:200].casefold()).split())


def parse_columns(text: str | None) -> dict[str, str]:
    """`--columns name=Song,reward=Score` as a mapping."""
    pairs = [part.partition("=") for part in re.split(r",(?=[^,=]*=)", text)] if text else []
    if any(not header.strip() for _, _, header in pairs):
        raise InputError(f"--columns is {text!r}; write role=header pairs, such as name=Song,reward=Score")
    columns = {}
    for role, _, header in pairs:
        if _simplified(role) not in SYNONYMS and _simplified(header) in SYNONYMS:
            role, header = header, role
        columns[_simplified(role)] = header.strip()
    return columns


@dataclass(frozen=True)
class Table:
    """A header, and the rows under it."""

    line: int
    header: list[Cell]
    rows: list[Row]
    delimiter: str
    given: Mapping[str, str]

    def column(self, role: str) -> int | None:
        """Where a role is. The role's own name wins; two synonyms are ambiguous."""
        headers = [_simplified(cell) for cell in self.header]
        if role in self.given:
            wanted = self.given[role].strip().casefold()
            found = [j for j, cell in enumerate(self.header) if name_in(cell).casefold() == wanted]
        else:
            taken = {header.strip().casefold() for header in self.given.values()}
            free = [j for j, cell in enumerate(self.header) if name_in(cell).casefold() not in taken]
            words = SYNONYMS.get(role, (role,))
            found = [j for j in free if headers[j] in (role, role + "s")] or [
                j for j in free if headers[j] in words or headers[j].removesuffix("s") in words
            ]
            found = [j for j in found if headers[j] != "id"] or found
        if len(found) > 1:
            both = " and ".join(repr(name_in(self.header[j])) for j in found[:2])
            raise InputError(
                f"row {self.line}: {both} could both be the {role}; rename one, or use --columns"
            )
        return found[0] if found else None

    def headed(self, header: str) -> int:
        """The column that a user names."""
        names = [name_in(cell) for cell in self.header]
        for same in (str.strip, str.casefold, _simplified):
            if len(found := [j for j, name in enumerate(names) if same(name) == same(header.strip())]) == 1:
                return found[0]
        fault = "several columns" if found else "no column"
        mend = "rename one" if found else suggestion(header, filter(None, names))
        raise InputError(f"row {self.line}: the header has {fault} {header!r}; {mend}")

    def numbers(self, columns: Sequence[int]) -> Numbers:
        return Numbers((cells[j] for _, cells in self.rows for j in columns), self.delimiter)

    def number(self, numbers: Numbers, row: Row, column: int, what: str) -> float:
        try:
            return numbers.read(row[1][column])
        except ValueError as error:
            raise InputError(f"row {row[0]}: {what} {error}") from None


class NoHeaderError(InputError):
    """No row of the file is a header of the kind that was looked for."""


def _body(table: Table, rows: Iterable[Row]) -> Table:
    """The table with its rows, each as wide as the header."""
    width, body = len(table.header), []
    named = max(j for j, cell in enumerate(table.header) if not is_blank(cell)) + 1
    for line, cells in rows:
        if table.delimiter and not all(map(is_blank, cells[named if table.delimiter == "," else width :])):
            mend = "quote any cell that holds the delimiter or a decimal comma, or name the column"
            raise InputError(f"row {line}: there are more cells than the header has names; {mend}")
        body.append((line, cells + [""] * (width - len(cells))))
    if not body:
        raise InputError(f"there are no rows under the header in row {table.line}; add some")
    return replace(table, rows=body)


def read_table(data: bytes, fits: Callable[[Table], bool], expected: str, columns: Columns = None) -> Table:
    """The table under the first row that `fits` as a header. `expected` says in words what would."""
    given, found, widest = dict(columns or {}), [], list[Cell]()
    for role in given:
        look_up(SYNONYMS, role, "column role")
    for grid in grids_of(data):
        rows = grid.rows()
        for line, cells in islice(rows, _HEADER_SEARCH):
            widest = max(widest, [cell for cell in cells if not is_blank(cell)], key=len)
            table = Table(line, cells, [], grid.delimiter, given)
            if fits(table) and all(table.column(role) is not None for role in given):
                found.append((grid.sheet, table, rows))
                break
        if found and grid.delimiter:
            break
    if len(found) > 1:
        raise InputError(f"the sheets {found[0][0]!r} and {found[1][0]!r} both hold a table; keep one")
    if not found:
        seen = ", ".join(repr(name_in(cell)[:30]) for cell in widest[:8])
        raise NoHeaderError(
            f"no header was recognised in {seen}; use {expected}, or map yours with --columns"
        )
    return _body(*found[0][1:])
