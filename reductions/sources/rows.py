"""The rows of a table that may list a graph's edges, and simple tests on their cells. Every cell is text."""

import re
from itertools import islice
from typing import TypeAlias

from planning.files.tables.cells import name_in
from planning.files.tables.grids import CellGrid

#: A line's number in its file, counting from 1, and its cells.
Row: TypeAlias = tuple[int, list[str]]

#: A number as a table may write it, perhaps with a decimal comma or a percent sign; or a missing number.
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?%?|-?inf|nan|NA", re.IGNORECASE)
#: A longer run of digits is taken for a name, and not for a count or a vertex's number.
_MAX_DIGITS = 18


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_whole_number(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) <= _MAX_DIGITS


def vertex_names(rows: list[Row]) -> set[str]:
    """The cells of the first two columns, which are the vertices if each row is an edge."""
    return {cell for _, cells in rows for cell in cells[:2]}


def grid_rows(grid: CellGrid, limit: int | None = None) -> list[Row]:
    """The rows of a sheet or of delimited text, or just the first `limit` of them."""
    # `name_in` turns a cell into trimmed text. A workbook's number 7.0 becomes "7".
    return [(line, list(map(name_in, cells))) for line, cells in islice(grid.rows(), limit)]


def trim_blanks(rows: list[Row]) -> list[Row]:
    """Drop the blank rows, the blank columns at the left, and each row's blank cells at the right."""
    with_filled_columns = [(line, cells, [j for j, cell in enumerate(cells) if cell]) for line, cells in rows]
    left = min((filled[0] for _, _, filled in with_filled_columns if filled), default=0)
    return [(line, cells[left : filled[-1] + 1]) for line, cells, filled in with_filled_columns if filled]
