"""Ratings whose header gives no roles: finds their cells, and whether a row is a person or one rating."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import Literal, TypeAlias

from banditplan_base.errors import InputError
from planning.files.tables.cells import is_missing, name_in, refuse_faults
from planning.files.tables.grids import Cell, CellGrid, Row, is_blank
from planning.files.tables.reader import UNNAMED, Table
from planning.files.tables.roles import simplified

Unrated: TypeAlias = float | str | None
#: How much speaks for a row per rating.
Evidence: TypeAlias = Literal["certain", "likely", "possible", "none"]
_PERSON = re.compile(r"(user|person|customer|reviewer|rater|respondent|participant) ?(id|name)?|id")
_IDENTIFIER = re.compile("[0-9]{1,20}")
#: A delimiter is judged on the last few of this many rows, which lie below any title.
_SAMPLE, _JUDGED = 20, 5
#: A first row of 1, 2, 3, ... could be ratings, up to the top of the usual scale of stars.
_USUAL_TOP = 5
#: Enough cells to tell a column of words from one of ratings.
_TELLING = 1000
#: So few rows are often in order by chance.
_FEW = 3
#: Without a scale, ratings are taken to end at the first of these that holds them. Identifiers go higher.
_TOPS = (10, 100)


def is_person(header: str) -> bool:
    return bool(_PERSON.fullmatch(word := simplified(header))) or (
        word in UNNAMED and bool(word or not header)
    )


def is_rating(cell: Cell, unrated: Unrated) -> bool:
    """Whether it could stand among ratings."""
    if not isinstance(cell, str) or is_missing(cell) or cell.strip() == unrated:
        return True
    return bool(re.fullmatch(r"['\s]*[-+−.,\s]*\d[-+\d.,eE\s]*%?\s*", cell))


def is_text(table: Table, column: int, unrated: Unrated, *, wholly: bool = False) -> bool:
    """Whether most, or all, of what a column holds is words."""
    filled = (cells[column] for _, cells in table.rows if not is_missing(cells[column]))
    words = [not is_rating(cell, unrated) for cell in islice(filled, _TELLING)]
    return any(words) and (all(words) if wholly else 2 * sum(words) > len(words))


def identifiers(table: Table, column: int) -> list[str]:
    """A column's names, where 7.0 is 7, as a table of floats writes it."""
    return [re.sub(r"^([0-9]+)[.,]0+$", r"\1", name) for name in table.names([column])]


def _is_header(rows: list[Row], unrated: Unrated) -> bool:
    """Words above numbers, or the people's column first, or the arms' numbers in order."""
    first, below = rows[0][1], [cells for _, cells in rows[1:_SAMPLE]]
    names = [name_in(cell) for cell in first]
    if len(first) > _USUAL_TOP and names == [str(j + 1) for j in range(len(first))]:
        return True
    if names[0]:
        if is_person(names[0]):
            return True
    elif len(below) > 1 and [name_in(own[0]) for own in below] in (
        [str(j + start) for j in range(len(below))] for start in (0, 1)
    ):
        return True  # A corner above the rows' numbers
    words = [j for j, cell in enumerate(first) if not is_rating(cell, unrated)]
    if not below:
        return 2 * len(words) > len(first)
    if not names[0] and not any(is_rating(own[0], unrated) for own in below):
        return True  # A corner above the people's names
    above_numbers = [j for j in words if all(is_rating(c, unrated) for own in below for c in own[j : j + 1])]
    return 2 * len(words) > len(first) and (bool(above_numbers) or len(words) == len(first))


def _has_row_names(header: list[Cell], rows: list[Row], unrated: Unrated) -> bool:
    """R's `write.table` gives its row names no header at all."""
    labels = [name_in(cells[0]) for _, cells in rows if len(cells) == len(header) + 1]
    counted = labels == [str(j + 1) for j in range(len(rows))]
    return len(labels) == len(rows) and (counted or not any(is_rating(own, unrated) for own in labels))


def sheet_in(grids: Sequence[CellGrid], unrated: Unrated, *, headed: bool) -> tuple[Table, bool]:
    """The table, and whether it has a header. Without one, its columns are headed 1, 2, ..."""

    def width(grid: CellGrid) -> float:  # Where another delimiter splits every row, commas are decimal marks.
        least = min(len(cells) for _, cells in list(islice(grid.rows(), _SAMPLE))[-_JUDGED:] or [(0, [])])
        return least if grid.delimiter == "," or least < 2 else math.inf

    grid = max(grids, key=width)
    rows = list(grid.rows())
    while (
        not headed
        and len(rows) > 1
        and sum(not is_blank(cell) for cell in rows[0][1]) == 1 < len(rows[-1][1])
        and not all(is_rating(cell, unrated) for cell in rows[0][1])
    ):
        del rows[0]  # A title
    refuse_faults(cell for _, cells in rows for cell in cells)
    headed = headed or (bool(rows) and _is_header(rows, unrated))
    line, header = rows.pop(0) if headed else (0, [])
    if not rows:
        raise InputError("there are no ratings; add a row for each person")
    if headed and grid.delimiter and _has_row_names(header, rows, unrated):
        header = ["", *header]
    count = len(header or rows[0][1]) if grid.delimiter else max(len(header), *(len(own) for _, own in rows))
    for number, cells in rows:
        if len(cells) != count and grid.delimiter:
            raise InputError(f"row {number}: there are {len(cells)} cells, not {count}; give one per arm")
    names = [name_in(cell) for cell in header] if headed else [str(j + 1) for j in range(count)]
    rows = [(number, cells + [""] * (count - len(cells))) for number, cells in rows]
    table = Table(line, names + [""] * (count - len(names)), rows, grid, {})
    return (table if headed else _without_margins(table)), headed


def _without_margins(table: Table) -> Table:
    """Empty columns before a table that has no header are no arms."""
    start = next(j for j in range(len(table.header)) if not all(is_blank(own[j]) for _, own in table.rows))
    rows = [(number, cells[start:]) for number, cells in table.rows]
    return replace(table, header=table.header[: len(table.header) - start], rows=rows)


def row_per_rating(table: Table, unrated: Unrated, scale: Sequence[float] | None) -> Evidence:
    """Whether the columns are `name, rating`, or `person, name, rating` and perhaps a time."""
    width = len(table.header)
    while width and all(is_blank(cells[width - 1]) for _, cells in table.rows):
        width -= 1
    if width == 2 and is_text(table, 0, unrated) and not is_text(table, 1, unrated):
        return "certain"
    if width not in (3, 4) or is_text(table, 2, unrated):
        return "none"
    if is_text(table, 1, unrated):
        return "certain"
    people, arms = identifiers(table, 0), identifiers(table, 1)
    named = is_text(table, 0, unrated)
    if not all(_IDENTIFIER.fullmatch(own) for own in (arms if named else people + arms)):
        return "none"

    def above(top: float, column: int) -> bool:
        wholes = (int(own) for own in identifiers(table, column) if _IDENTIFIER.fullmatch(own))
        return any(own > top and own != unrated for own in wholes)

    tops = _TOPS if scale is None else scale[1:]
    if (top := next((top for top in tops if not above(top, 2)), None)) is None:
        return "none"
    if width == 4:
        return "likely" if is_text(table, 3, unrated) or above(max(top, *_TOPS), 3) else "none"
    recurring = len(set(people)) < len(people)
    if above(top, 1) or (recurring and (named or above(top, 0))):
        return "likely"
    # A person rates an arm once, while pairs of ratings soon repeat.
    if len(set(zip(people, arms, strict=True))) < len(people) or named:
        return "none"
    # An export is sorted by person or by arm, which a column of ratings seldom is.
    in_order = any(1 < len(set(own)) < len(own) and own == sorted(own, key=int) for own in (people, arms))
    return "likely" if in_order and len(people) > _FEW else "possible"
