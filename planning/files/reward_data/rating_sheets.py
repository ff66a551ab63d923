"""Works out the form of a table of ratings from its cells, when no header names a column of ratings.

`table_of_ratings` finds the delimiter and any header. `long_layout_evidence` then judges between the two
layouts: *long*, with a row for each rating, and *wide*, with a row for each person and a column for each arm.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import dropwhile, islice
from typing import Literal, TypeAlias

from banditplan_base.errors import InputError
from planning.files.tables.cells import is_missing, name_in, refuse_error_cells
from planning.files.tables.grids import Cell, CellGrid, Row, is_blank
from planning.files.tables.merges import filled_down, stands_over, unmerge
from planning.files.tables.reader import UNNAMED_HEADERS, Table
from planning.files.tables.roles import simplify

#: The user's marker for a missing rating, such as 99, if there is one.
Unrated: TypeAlias = float | str | None
#: How strongly the cells suggest the long layout.
Evidence: TypeAlias = Literal["certain", "likely", "possible", "none"]
_PERSON_HEADER = re.compile(r"(user|person|customer|reviewer|rater|respondent|participant) ?(id|name)?|id")
_WHOLE_NUMBER = re.compile("[0-9]{1,20}")
#: Anything that resembles a number, under any convention for signs and separators.
_NUMBER_LIKE = re.compile(r"['\s]*[-+−.,\s]*\d[-+\d.,eE\s]*%?\s*")
#: The header and the delimiter are judged from this many rows.
_SAMPLE_ROWS = 20
#: The delimiter is judged from only this many of the last of those rows, which lie below any title.
_DELIMITER_ROWS = 5
#: The top of the usual scale of stars. A first row 1, 2, 3, ... that goes no higher could be ratings.
_USUAL_TOP_RATING = 5
#: The number of cells from which a column of words is told from one of ratings.
_SAMPLE_CELLS = 1000
#: A column with no more rows than this may well be sorted by chance.
_SORTED_BY_CHANCE = 3
#: With no scale given, the top rating is taken to be the first of these that no rating exceeds.
_LIKELY_TOP_RATINGS = (10, 100)


def is_person(header: str) -> bool:
    """Whether a column with this header identifies the person: "user id", say, or unnamed row labels."""
    word = simplify(header)
    if header and not word:  # A header such as "?" simplifies to nothing, but is not unnamed.
        return False
    return bool(_PERSON_HEADER.fullmatch(word)) or word in UNNAMED_HEADERS


def could_be_rating(cell: Cell, unrated: Unrated) -> bool:
    """Whether the cell is a number, or stands for a missing rating."""
    if not isinstance(cell, str) or is_missing(cell) or cell.strip() == unrated:
        return True
    return bool(_NUMBER_LIKE.fullmatch(cell))


def is_text(table: Table, column: int, unrated: Unrated, *, wholly: bool = False) -> bool:
    """Whether most of a column's filled cells are words, or with `wholly`, all of them."""
    filled = (cells[column] for _, cells in table.rows if not is_missing(cells[column]))
    is_word = [not could_be_rating(cell, unrated) for cell in islice(filled, _SAMPLE_CELLS)]
    return any(is_word) and (all(is_word) if wholly else 2 * sum(is_word) > len(is_word))


def identifiers(table: Table, column: int) -> list[str]:
    """A column's cells as names. A table of floats writes the identifier 7 as 7.0, which is undone here."""
    return [re.sub(r"^([0-9]+)[.,]0+$", r"\1", name) for name in table.names([column])]


def counting(length: int, start: int = 1) -> list[str]:
    """The texts "1", "2", "3", and so on."""
    return [str(start + j) for j in range(length)]


def _starts_with_header(rows: list[Row], unrated: Unrated) -> bool:
    """Whether the first row is a header, as opposed to the first person's ratings."""
    first, *below = (cells for _, cells in rows[:_SAMPLE_ROWS])
    names = [name_in(cell) for cell in first]
    if len(first) > _USUAL_TOP_RATING and names == counting(len(first)):
        return True  # The row numbers the arms.
    corner = names[0]
    if corner and is_person(corner):
        return True
    if not corner and len(below) > 1:
        labels = [name_in(cells[0]) for cells in below]
        if labels in (counting(len(below), start=0), counting(len(below))):
            return True  # An empty corner stands above the rows' numbers.
    word_columns = [j for j, cell in enumerate(first) if not could_be_rating(cell, unrated)]
    mostly_words = 2 * len(word_columns) > len(first)
    if not below:
        return mostly_words
    if not corner and not any(could_be_rating(cells[0], unrated) for cells in below):
        return True  # An empty corner stands above the people's names.
    word_above_ratings = any(
        all(could_be_rating(cells[j], unrated) for cells in below if j < len(cells)) for j in word_columns
    )
    return mostly_words and (word_above_ratings or len(word_columns) == len(first))


def _has_row_names(header: list[Cell], rows: list[Row], unrated: Unrated) -> bool:
    """Whether every row begins with a label for which the header has no cell, as from R's `write.table`."""
    labels = [name_in(cells[0]) for _, cells in rows if len(cells) == len(header) + 1]
    if len(labels) < len(rows):
        return False
    return labels == counting(len(rows)) or not any(could_be_rating(label, unrated) for label in labels)


def _delimiter_score(grid: CellGrid) -> float:
    """The fewest cells into which a grid splits the sampled rows. The grid with the highest score is read.

    Any delimiter but the comma wins outright if it splits every row, as commas are then decimal marks.
    """
    sample = list(islice(grid.rows(), _SAMPLE_ROWS))[-_DELIMITER_ROWS:]
    fewest = min((len(cells) for _, cells in sample), default=0)
    return math.inf if grid.delimiter != "," and fewest >= 2 else fewest


def _starts_with_title(rows: list[Row], unrated: Unrated) -> bool:
    """Whether the first row is a single cell of words, above a table that is wider."""
    if len(rows) < 2:
        return False
    _, first = rows[0]
    _, last = rows[-1]
    filled = [cell for cell in first if not is_blank(cell)]
    return len(filled) == 1 and len(last) > 1 and not could_be_rating(filled[0], unrated)


def _from_filled_down(grid: CellGrid, rows: list[Row]) -> list[Row]:
    """The rows, of which the first has any headings that are merged down into it."""
    line, _ = rows[0]
    return [(line, filled_down(grid, rows[0])), *rows[1:]]


def _starts_with_band(grid: CellGrid, rows: list[Row], unrated: Unrated) -> bool:
    """Whether the first row holds merged group headings, and the header stands under them."""
    if len(rows) < 3 or not stands_over(grid, rows[0], rows[1]):
        return False
    (line, first), (_, second) = rows[:2]
    # Headings under a group may be numbers. A number under any other heading is a rating.
    groups = (merge for merge in grid.merges if merge.top == line and merge.left < merge.right)
    grouped = {j for merge in groups for j in range(merge.left, min(merge.right + 1, len(second)))}
    headings = [*first, *(cell for j, cell in enumerate(second) if j not in grouped)]
    has_only_words = not any(could_be_rating(cell, unrated) for cell in headings if not is_blank(cell))
    return has_only_words and _starts_with_header(_from_filled_down(grid, rows[1:_SAMPLE_ROWS]), unrated)


def is_group_heading(table: Table, column: int, unrated: Unrated) -> bool:
    """Whether a heading such as "Scores" is merged over the real headings, which are in the next row."""
    grid, line = table.grid, table.header_line
    if not any(merge.top == line and merge.left == column < merge.right for merge in grid.merges):
        return False
    rows = list(islice(dropwhile(lambda row: row[0] < line, grid.rows()), _SAMPLE_ROWS))
    return _starts_with_band(grid, rows, unrated)


def table_of_ratings(grids: Sequence[CellGrid], unrated: Unrated, *, has_header: bool) -> tuple[Table, bool]:
    """The table, and whether it has a header. Without one, its columns are headed 1, 2, ...

    `has_header` says that it is known to have one, as a data frame does. Otherwise the cells decide.
    """
    grid = max(grids, key=_delimiter_score)
    rows = list(grid.rows())
    row_above = None
    while not has_header and (_starts_with_title(rows, unrated) or _starts_with_band(grid, rows, unrated)):
        row_above = rows.pop(0)
    refuse_error_cells(cell for _, cells in rows for cell in cells)
    if rows and not has_header:
        has_header = _starts_with_header(_from_filled_down(grid, rows), unrated)
    header_row = None
    if has_header:
        header_row, *rows = _from_filled_down(grid, rows)
    header_line, _ = header_row or (0, [])
    header, rows, grid, *_ = unmerge(grid, row_above, header_row, rows, numbers_are_data=True)
    if not rows:
        raise InputError("there are no ratings; add a row for each person")
    if grid.delimiter:  # In a text file all rows must be equally wide. A sheet's rows are padded instead.
        if has_header and _has_row_names(header, rows, unrated):
            header = ["", *header]
        _, first_cells = rows[0]
        width = len(header or first_cells)
        for line, cells in rows:
            if len(cells) != width:
                raise InputError(f"row {line}: there are {len(cells)} cells, not {width}; give one per arm")
    else:
        width = max(len(header), *(len(cells) for _, cells in rows))
    names = [name_in(cell) for cell in header] if has_header else counting(width)
    rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    table = Table(header_line, names + [""] * (width - len(names)), rows, grid, user_roles={})
    return (table if has_header else _without_left_margin(table)), has_header


def _without_left_margin(table: Table) -> Table:
    """Drop the empty columns to the left of a table with no header, so that they are not counted as arms."""
    margin = next(
        j for j in range(len(table.header)) if not all(is_blank(cells[j]) for _, cells in table.rows)
    )
    rows = [(line, cells[margin:]) for line, cells in table.rows]
    return replace(table, header=counting(len(table.header) - margin), rows=rows)


def long_layout_evidence(table: Table, unrated: Unrated, scale: Sequence[float] | None) -> Evidence:
    """How likely the columns are to be `arm, rating`, or `person, arm, rating` and perhaps a time."""
    width = len(table.header)
    while width and all(is_blank(cells[width - 1]) for _, cells in table.rows):
        width -= 1
    if width == 2 and is_text(table, 0, unrated) and not is_text(table, 1, unrated):
        return "certain"
    person_column, arm_column, rating_column, time_column = range(4)
    if width not in (3, 4) or is_text(table, rating_column, unrated):
        return "none"
    if is_text(table, arm_column, unrated):
        return "certain"

    # The arms are not words, so they would have to be identifiers. These must be told from ratings.
    people = identifiers(table, person_column)
    arms = identifiers(table, arm_column)
    people_are_named = is_text(table, person_column, unrated)
    if not all(map(_WHOLE_NUMBER.fullmatch, arms if people_are_named else people + arms)):
        return "none"

    def exceeds(column: int, top: float) -> bool:
        """Whether the column holds a whole number that is too high to be a rating."""
        numbers = (int(text) for text in identifiers(table, column) if _WHOLE_NUMBER.fullmatch(text))
        return any(number > top and number != unrated for number in numbers)

    possible_tops = _LIKELY_TOP_RATINGS if scale is None else (scale[1],)
    top = next((top for top in possible_tops if not exceeds(rating_column, top)), None)
    if top is None:
        return "none"
    if width == 4:
        holds_times = is_text(table, time_column, unrated) or exceeds(
            time_column, max(top, *_LIKELY_TOP_RATINGS)
        )
        return "likely" if holds_times else "none"
    people_recur = len(set(people)) < len(people)
    if exceeds(arm_column, top) or (people_recur and (people_are_named or exceeds(person_column, top))):
        return "likely"
    # A person rates an arm once, whereas two columns of ratings soon repeat a pair.
    if len(set(zip(people, arms, strict=True))) < len(people) or people_are_named:
        return "none"
    # An export is sorted by person or by arm, with some repeats, which a column of ratings seldom is.
    is_sorted = any(1 < len(set(ids)) < len(ids) and ids == sorted(ids, key=int) for ids in (people, arms))
    return "likely" if is_sorted and len(people) > _SORTED_BY_CHANCE else "possible"
