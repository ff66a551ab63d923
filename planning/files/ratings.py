"""Reward data: a histogram table, or a raw table with a row per person and a column per arm."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import islice

import numpy as np

from planning.bandits.rewards import Resampled
from planning.files.cells import Numbers, name_in
from planning.files.grids import Cell, Grid, grids_of, is_blank
from planning.files.source import Location, naming, read_bytes
from planning.files.tables import Columns, NoHeaderError, Table, read_table
from planning.model.names import check_names
from relaxations.arrays import InputError
from relaxations.checks import whole

_PEOPLE = ("user", "id", "person")


def _is_histogram(table: Table) -> bool:
    return None not in (table.column("rating"), table.column("count"))


def _histogram(table: Table, unrated: float | str | None) -> dict[str, Counter[float]]:
    at_rating, at_count = table.column("rating") or 0, table.column("count") or 0
    others = [
        j for j, cell in enumerate(table.header) if j not in (at_rating, at_count) and not is_blank(cell)
    ]
    at_name = others[0] if len(others) == 1 else table.column("name")
    if at_name is None:
        raise InputError(
            f"row {table.line}: no column names the arms; call it 'name', or map it with --columns"
        )
    numbers, tallies = table.numbers([at_rating, at_count]), defaultdict[str, Counter[float]](Counter)
    for row in table.rows:
        if not (name := name_in(row[1][at_name])):
            raise InputError(f"row {row[0]}: the name is missing; fill it in")
        count = whole(table.number(numbers, row, at_count, "the count"), f"row {row[0]}: the count", least=0)
        if (
            name_in(row[1][at_rating]) != unrated
            and (rating := table.number(numbers, row, at_rating, "the rating")) != unrated
        ):
            tallies[name][rating] += count
    return tallies


def _is_rating(cell: Cell, unrated: float | str | None) -> bool:
    return (
        not isinstance(cell, str)
        or cell.strip() in ("", unrated)
        or bool(re.fullmatch(r"[-+−\d.,eE\s]+", cell))
    )


def _is_header(cells: list[Cell], unrated: float | str | None) -> bool:
    """Mostly words, or the people's column first, or the arms' numbers in order."""
    names = [name_in(cell) for cell in cells]
    numbered = len(cells) > 5 and names == [str(j + 1) for j in range(len(cells))]
    return (
        numbered
        or names[0].casefold() in _PEOPLE
        or 2 * sum(_is_rating(cell, unrated) for cell in cells) < len(cells)
    )


def _raw(data: bytes, unrated: float | str | None) -> dict[str, Counter[float]]:
    def width(grid: Grid) -> float:  # Where another delimiter splits every row, commas are decimal marks.
        least = min(len(cells) for _, cells in list(islice(grid.rows(), 20))[-5:] or [(0, [])])
        return least if grid.delimiter == "," or least < 2 else math.inf

    grid = max(grids_of(data), key=width)
    rows = list(grid.rows())
    while (
        len(rows) > 1
        and sum(not is_blank(cell) for cell in rows[0][1]) == 1 < len(rows[1][1])
        and not all(_is_rating(cell, unrated) for cell in rows[0][1])
    ):
        del rows[0]  # A title
    has_header = bool(rows) and _is_header(rows[0][1], unrated)
    header = rows.pop(0)[1] if has_header else []
    if not rows:
        raise InputError("there are no ratings; add a row for each person")
    table = Table(0, header, rows, grid.delimiter, {})
    numbers, values = Numbers((c for _, cells in rows for c in cells), grid.delimiter), []
    columns = range(len(header or rows[0][1]))
    people = [j for j in columns if header and name_in(header[j]).casefold() in ("", *_PEOPLE)]
    columns_used = [j for j in columns if j not in people]
    for row in rows:
        if len(row[1]) != len(columns) and grid.delimiter:
            raise InputError(
                f"row {row[0]}: there are {len(row[1])} cells, not {len(columns)}; give one per arm"
            )
        cells = row[1] + [""] * len(columns)
        skipped = [is_blank(cells[j]) or name_in(cells[j]) == unrated for j in columns_used]
        values.append(
            [
                math.nan if skip else table.number(numbers, row, j, f"the rating in column {j + 1}")
                for j, skip in zip(columns_used, skipped, strict=True)
            ]
        )
    ratings = np.array(values).reshape(len(rows), -1)
    ratings = ratings[:, ~np.isnan(ratings).all(axis=0) | bool(header) | (np.arange(ratings.shape[1]) > 0)]
    rated = ~np.isnan(ratings) & (ratings != (math.nan if isinstance(unrated, str) else unrated))
    # A first column that counts each row's ratings, as in the Jester data, is no arm.
    counts = int(
        not header and ratings.shape[1] > 1 and np.array_equal(ratings[:, 0], rated[:, 1:].sum(axis=1))
    )
    names = (
        [name_in(header[j]) for j in columns_used]
        if header
        else [str(j + 1 - counts) for j in range(ratings.shape[1])]
    )
    check_names(names)
    return {name: Counter(ratings[rated[:, j], j].tolist()) for j, name in enumerate(names) if j >= counts}


def read_ratings(
    path: Location,
    *,
    unrated: float | str | None = None,
    scale: Sequence[float] | None = None,
    columns: Columns = None,
) -> Resampled:
    """Rewards to resample, from a table `name, rating, count` or from a raw table of ratings.

    In a raw table, empty cells and the marker `unrated` are left out, and columns without a header
    are the arms "1", "2", ... `scale=(low, high)` maps the ratings to 0..1.
    """
    with naming(path):
        data = read_bytes(path)
        try:
            table = read_table(data, _is_histogram, "the columns 'name, rating, count'", columns)
        except NoHeaderError:
            if columns:
                raise
            return Resampled(_raw(data, unrated), scale)
        return Resampled(_histogram(table, unrated), scale)
