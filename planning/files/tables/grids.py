"""The cells of a file or a data frame, before they have any meaning.

A *grid* is one way to see a file as rows of cells. A workbook has one for each sheet, and a text file has one
for each delimiter that it might use. The caller picks the grid in which it recognises a header.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

#: Text as it was typed, or a number from a workbook.
Cell: TypeAlias = str | float
#: A row's number in its file (its "line"), and its cells.
Row: TypeAlias = tuple[int, list[Cell]]


class ErrorCell(str):
    """A workbook's cell that holds an error, such as #REF!, or a formula with no saved value.

    It does no harm in a column that is not used. Code that needs its value raises InputError with `message`.
    """

    message: str


class Merge(NamedTuple):
    """A range of merged cells: its first and last line, and the indices of its first and last column."""

    top: int
    bottom: int
    left: int
    right: int
    value: Cell = ""


class CellGrid(NamedTuple):
    """The cells of one sheet, of one data frame, or of a text file under one delimiter."""

    #: Each call starts a new pass over the rows that are not blank.
    rows: Callable[[], Iterator[Row]]
    #: This is empty unless the grid comes from a text file.
    delimiter: str = ""
    #: The sheet's title. It is empty unless the grid comes from a workbook.
    sheet: str = ""
    #: The number of leading columns that hold a data frame's index.
    index_width: int = 0
    #: A remark for the user, if the text's encoding was guessed or a sheet has hidden cells.
    remark: str = ""
    #: A sheet's merged cells. The rows hold each value only once, until `merges.unmerge` spreads it.
    merges: tuple[Merge, ...] = ()
    #: The titles of the workbook's hidden sheets, which have no grids.
    hidden_sheets: tuple[str, ...] = ()


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()
