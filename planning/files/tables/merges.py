"""Gives a merged cell's value to each of the cells that it covers, so that a sheet is read as it looks.

A grid holds such a value only in the range's top left cell. What it means in the others depends on where the
header is, so it is spread only once that has been found:

- Above the header, it is a title, or a *group heading* over some of the columns.
- In the header, it heads each of its columns that holds something.
- Under the header, it holds in each of its cells, unless it is a *caption*: a row that is nothing but one
  cell across several columns, such as a footnote.

A *line* is a row's number in the sheet, and `j` is a column's index.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.cells import name_in
from planning.files.tables.grids import Cell, CellGrid, ErrorCell, Merge, Row, is_blank

#: The most characters of a caption that a message quotes.
_CAPTION_WIDTH = 60


class Unmerged(NamedTuple):
    """A table in which every cell has the value that it shows."""

    header: list[Cell]
    rows: list[Row]
    #: The table's grid, whose remark now mentions any footnote that was left out.
    grid: CellGrid
    #: The columns of each heading that is merged over several.
    merged_headings: tuple[tuple[int, ...], ...] = ()
    #: The group heading above each column that has one, as well as a heading of its own.
    group_headings: tuple[tuple[int, str], ...] = ()


def _filled_columns(cells: Sequence[Cell]) -> list[int]:
    return [j for j, cell in enumerate(cells) if not is_blank(cell)]


def _padded(cells: Sequence[Cell], width: int) -> list[Cell]:
    return [*cells, *[""] * (width - len(cells))]


def _merges_in(grid: CellGrid, line: int) -> list[Merge]:
    return [merge for merge in grid.merges if merge.top <= line <= merge.bottom]


def _rows_in(merge: Merge, rows: list[Row]) -> list[Row]:
    """The rows that a range reaches. This takes no longer for a range that runs on to the sheet's end."""
    start = bisect_left(rows, merge.top, key=lambda row: row[0])
    return rows[start : bisect_right(rows, merge.bottom, key=lambda row: row[0])]


def clear_covered_cells(rows: list[Row], ranges: Iterable[Merge]) -> tuple[list[Row], tuple[Merge, ...]]:
    """The rows without what the ranges hide, and the ranges that hold a value, each with that value.

    LibreOffice keeps what was in the cells before they were merged, though nobody can see it.
    """
    merges = []
    uncovered = len(rows) * max((len(cells) for _, cells in rows), default=0)
    for merge in ranges:
        for line, cells in _rows_in(merge, rows):
            columns = range(merge.left, min(merge.right + 1, len(cells)))
            uncovered -= len(columns)
            for j in columns:
                if (line, j) != (merge.top, merge.left):
                    cells[j] = ""
                elif not is_blank(cells[j]):
                    merges.append(merge._replace(value=cells[j]))
        if uncovered < 0:
            raise InputError("merged cells overlap; unmerge them")
    return [(line, cells) for line, cells in rows if not all(map(is_blank, cells))], tuple(merges)


def filled_down(grid: CellGrid, row: Row) -> list[Cell]:
    """The cells of a row that may be the header, with any headings that are merged down into it."""
    line, cells = row
    from_above = [merge for merge in _merges_in(grid, line) if merge.top < line]
    cells = _padded(cells, max((merge.left + 1 for merge in from_above), default=0))
    for merge in from_above:
        cells[merge.left] = merge.value
    return cells


def stands_over(grid: CellGrid, upper: Row, lower: Row) -> bool:
    """Whether two rows are laid out as one header, with group headings in the upper row.

    They are if a cell is merged from one into the other, or is merged over several of the lower row's cells.
    """
    upper_line, _ = upper
    lower_line, lower_cells = lower
    return any(
        merge.bottom >= lower_line or len(_filled_columns(lower_cells[merge.left : merge.right + 1])) > 1
        for merge in _merges_in(grid, upper_line)
    )


def _group_headings(grid: CellGrid, above: Row, header: Row, width: int) -> dict[int, Cell]:
    """The group heading over each column, from the row above the header. A title gives none."""
    above_line, above_cells = above
    header_line, header_cells = header
    merges = _merges_in(grid, above_line)
    filled = _filled_columns(above_cells)
    is_title = len(filled) == 1 and filled[0] <= _filled_columns(header_cells)[0]
    touches_header = any(merge.bottom >= header_line - 1 for merge in merges)
    if is_title or not touches_header:
        return {}
    groups = {j: above_cells[j] for j in filled}
    for merge in merges:
        if merge.bottom >= header_line:  # It is the column's own heading.
            groups.pop(merge.left, None)
        else:
            groups.update(dict.fromkeys(range(merge.left, min(merge.right + 1, width)), merge.value))
    return {j: cell for j, cell in groups.items() if j < width and not isinstance(cell, ErrorCell)}


def _captions(merges: list[Merge], rows: list[Row], header: list[Cell]) -> Iterator[Merge]:
    """The merged cells that span several headings, and are all that their row holds."""
    # A row that takes a value from above, on the cell's left, is an ordinary row.
    first_inherited: dict[int, int] = {}
    for merge in merges:
        for line, _ in _rows_in(merge, rows):
            if line > merge.top:
                first_inherited[line] = min(merge.left, first_inherited.get(line, merge.left))
    filled_count = {line: len(_filled_columns(cells)) for line, cells in rows}
    for merge in merges:
        is_alone = filled_count[merge.top] == 1 and first_inherited.get(merge.top, merge.left) >= merge.left
        if is_alone and len(_filled_columns(header[merge.left : merge.right + 1])) > 1:
            yield merge


def _without_footnotes(grid: CellGrid, rows: list[Row], captions: list[Merge]) -> tuple[CellGrid, list[Row]]:
    """The grid with a remark on the captions under the table, and the other rows.

    A caption among the rows may say something about those that follow, so it is refused.
    """
    if not captions:
        return grid, rows
    caption_lines = {caption.top for caption in captions}
    rows = [(line, cells) for line, cells in rows if line not in caption_lines]
    first = min(captions, key=lambda caption: caption.top)
    text = str(first.value)[:_CAPTION_WIDTH]
    if rows and first.top < rows[-1][0]:
        raise InputError(
            f"row {first.top}: {text!r} is merged across the table; remove the row, or move it to the end"
        )
    remark = f"the merged note under the table, from row {first.top} on, was not read: {text!r}"
    return grid._replace(remark="; ".join(filter(None, (grid.remark, remark)))), rows


def _spread_headings(
    grid: CellGrid, header: Row, groups: dict[int, Cell], used_columns: set[int]
) -> tuple[list[Cell], list[tuple[int, ...]]]:
    """The header with a heading over each used column that shows one, and the columns that share one."""
    line, cells = header
    cells = list(cells)
    spans = [(merge.left, merge.right) for merge in _merges_in(grid, line)]
    # A group heading with no headings under it is itself the heading.
    spans += [
        (merge.left, merge.right)
        for merge in _merges_in(grid, line - 1)
        if merge.left in groups and not _filled_columns(cells[merge.left : merge.right + 1])
    ]
    for j in used_columns & groups.keys():
        if is_blank(cells[j]):
            cells[j] = groups[j]
    shared = []
    for left, right in spans:
        columns = [j for j in range(left, min(right + 1, len(cells))) if j == left or j in used_columns]
        if len(columns) > 1:
            shared.append(tuple(columns))
            for j in columns:
                cells[j] = cells[left]
    return cells, shared


def unmerge(
    grid: CellGrid, above: Row | None, header: Row | None, rows: list[Row], *, numbers_are_data: bool = False
) -> Unmerged:
    """The table under a header, with its merged cells spread. `above` is the row before the header.

    The header's cells must be `filled_down`. With `numbers_are_data`, only text can be a caption.
    """
    header_line, header_cells = header or (0, [])
    if not grid.merges:
        return Unmerged(header_cells, rows, grid)
    width = max(len(cells) for _, cells in [(header_line, header_cells), *rows])
    # A range that begins in the header is a heading, however far down it reaches.
    first_line = rows[0][0] if rows else header_line + 1
    merges = [merge for merge in grid.merges if merge.top >= first_line]
    if not header:  # Each column in which a cell begins counts as headed.
        begun = {j for _, cells in rows for j in _filled_columns(cells)}
        header_cells = [j + 1 if j in begun else "" for j in range(width)]
    header_cells = _padded(header_cells, width)
    captions = [
        caption
        for caption in _captions(merges, rows, header_cells)
        if isinstance(caption.value, str) or not numbers_are_data
    ]
    grid, rows = _without_footnotes(grid, rows, captions)

    # A column in which no cell begins only widens its neighbour, and stays empty.
    used_columns = {j for _, cells in rows for j in _filled_columns(cells)}
    groups = _group_headings(grid, above, header, width) if above and header else {}
    own_groups = tuple((j, name_in(group)) for j, group in groups.items() if not is_blank(header_cells[j]))
    header_cells, shared = _spread_headings(grid, (header_line, header_cells), groups, used_columns)
    rows = [(line, _padded(cells, width)) for line, cells in rows]
    footnotes = set(captions)
    for merge in merges:
        if merge in footnotes:
            continue
        covered = range(merge.left, min(merge.right + 1, width))
        columns = [j for j in covered if j in used_columns or not is_blank(header_cells[j])]
        for _, cells in _rows_in(merge, rows):
            for j in columns:
                cells[j] = merge.value
    return Unmerged(header_cells if header else [], rows, grid, tuple(shared), own_groups)
