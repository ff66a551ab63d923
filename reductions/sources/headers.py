"""Finds the header of a table of links (a graph's edges), and the two columns that hold each link's ends.

A header is optional, and its titles could also be the names of vertices. Clear titles, such as "source" and
"target", are accepted in any of the first few rows. Anything less clear is accepted only in the first row,
and only if the rest of the table supports it.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from banditplan_base.errors import InputError
from reductions.sources.lookalikes import refuse_matrix
from reductions.sources.rows import Row, is_number

#: Titles that clearly mark the columns of a link's two ends, as `normalise_title` gives them. An earlier
#: pair takes precedence.
CLEAR_TITLES = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("tail", "head"),
    ("1", "2"),  # As in "Node 1" and "Node 2"
    ("source", "destination"),
    ("origin", "destination"),
)
#: Titles that could also be the names of vertices.
_AMBIGUOUS_TITLES = (
    ("u", "v"),
    ("start", "end"),
    ("init", "term"),
    ("src", "dest"),
    ("src", "tgt"),
    ("source", "sink"),
    ("i", "j"),
    ("a", "b"),
    ("v1", "v2"),
)
_WEIGHT_TITLES = ("weight", "cost", "length")
#: A header is sought in this many rows, which leaves room for any caption above it.
HEADER_SEARCH_ROWS = 20
#: Only this many characters of a cell are read as a title.
_MAX_TITLE_LENGTH = 100
#: A vertex's name such as "node3" or "Vertex_12".
_NUMBERED_VERTEX = re.compile(r"(node|vertex)[\W_]?\d+", re.IGNORECASE)


class Header(NamedTuple):
    """The header's index among the rows, and the indices of the columns of a link's source and target."""

    row_index: int
    end_columns: tuple[int, int]


def normalise_title(cell: str) -> str:
    """Reduce a title to its distinctive part: "From Node ID" gives "from", and "node_1" gives "1".

    A bare number, or one that is followed by "id", is no title and gives "".
    """
    # Remove any text in parentheses, and all but letters and digits.
    compact = re.sub(r"\(.*?\)|[\W_]", "", cell[:_MAX_TITLE_LENGTH].casefold())
    title = re.sub("node|vertex|id$", "", compact)
    if compact.isdigit() or (title.isdigit() and compact.endswith("id")):
        return ""
    return title


def find_end_columns(
    cells: list[str], title_pairs: Sequence[tuple[str, str]] = CLEAR_TITLES
) -> tuple[int, int] | None:
    """The columns of the first pair of titles that these cells hold, or None."""
    normalised = list(map(normalise_title, cells))

    def column_of(title: str) -> int:
        """A cell that is just the title, such as "Source", is preferred to one such as "Source ID"."""
        lower_case = [cell.casefold() for cell in cells]
        return lower_case.index(title) if title in lower_case else normalised.index(title)

    for source, target in title_pairs:
        if source in normalised and target in normalised:
            return column_of(source), column_of(target)
    return None


def _has_numbered_vertex(rows: list[Row]) -> bool:
    return any(_NUMBERED_VERTEX.fullmatch(cell) for _, cells in rows for cell in cells)


def _find_clear_header(rows: list[Row]) -> Header | None:
    """The first row with a pair of `CLEAR_TITLES` that does not look like a link."""
    for index, (_, cells) in enumerate(rows[:HEADER_SEARCH_ROWS]):
        columns = find_end_columns(cells)
        if columns is None:
            continue
        if normalise_title(cells[columns[0]]) == "1":
            # "node1" and "node2" are common vertices too. They are titles only in the first row, and only if
            # no such name follows.
            is_header = index == 0 and not _has_numbered_vertex(rows[1:])
        else:
            is_header = index == 0 or not any(map(is_number, cells))
        if is_header:
            return Header(index, columns)
    return None


def _could_be_titles(first: list[str], body: list[list[str]]) -> bool:
    """Whether the first row has several cells, of which none is a number or appears again in the body."""
    if not body or len(first) < 2 or any(map(is_number, first)):
        return False
    titles = {cell for cell in first if cell}
    return titles.isdisjoint(cell for cells in body for cell in cells)


def _guess_end_columns(rows: list[Row]) -> tuple[int, int] | None:
    """The ends' columns if the first row is a header without clear titles, or None if it is a link.

    Raises InputError if it seems to be a header but does not show which columns hold the ends.
    """
    line, first = rows[0]
    body = [cells for _, cells in rows[1:]]
    if not _could_be_titles(first, body):
        return None
    # A word above a column of numbers is good evidence of a header.
    numeric_columns = [
        j for j in range(len(first)) if all(j < len(cells) and is_number(cells[j]) for cells in body)
    ]
    if len(first) == 2:
        return (0, 1) if numeric_columns == [0, 1] and all(first) else None

    columns = find_end_columns(first, _AMBIGUOUS_TITLES)
    if columns:
        titles_to_the_left = [cell for cell in first[: min(columns)] if cell]
        # After two other titles, as in "caller,callee,start,end", the pair is unlikely to be the ends.
        if len(titles_to_the_left) < 2:
            # "a" and "b" are such common vertices that they also need the evidence of a numeric column.
            is_link = ("a" in first or "b" in first) and not numeric_columns
            return None if is_link else columns

    rest_are_weights = all(normalise_title(cell) in _WEIGHT_TITLES for cell in first[2:])
    if numeric_columns and all(first[:2]) and rest_are_weights:
        return 0, 1
    has_index_column = not first[0]  # pandas and R leave the title of the row labels blank.
    if numeric_columns or columns or has_index_column:
        refuse_matrix(rows)
        raise InputError(
            f"line {line}: the header {', '.join(first)[:60]!r} does not say which columns hold "
            "a link's ends; call them source and target"
        )
    return None


def find_header(rows: list[Row]) -> Header | None:
    """The table's header, or None if it has none. Raises InputError if it has one that is not understood."""
    if header := _find_clear_header(rows):
        return header
    columns = _guess_end_columns(rows)
    return Header(0, columns) if columns else None
