"""Reward data: a histogram, a row per rating, or a row per person with a column per arm."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from banditplan_base.arrays import Floats
from banditplan_base.checks import whole_number
from banditplan_base.errors import InputError
from planning.bandits.environments.rewards import Resampled
from planning.files.reward_data.rating_sheets import (
    Unrated,
    identifiers,
    is_person,
    is_text,
    row_per_rating,
    sheet_in,
)
from planning.files.tables.cells import Numbers, is_missing, name_in, tidied
from planning.files.tables.frames import Source, grids_in, is_path
from planning.files.tables.grids import CellGrid, Row
from planning.files.tables.reader import NoHeaderError, Table, read_table
from planning.files.tables.remarks import how_read
from planning.files.tables.roles import SYNONYMS, Columns, checked_columns, simplified
from planning.files.tables.summaries import Tally, refuse_summaries, refuse_summary_rows
from planning.files.text.source import naming
from planning.model.inputs.names import check_names, look_up

#: Each arm's ratings with their counts, and the note on how they were read.
_Found: TypeAlias = tuple[dict[str, Counter[float]], tuple[str, ...]]
_TIMES = re.compile(r"time ?stamp|time|date|date ?time|round")
_THINGS = re.compile(rf"(movie|film|book|isbn|asin|{'|'.join(SYNONYMS['name'])}) ?(id|name|title)?|.+ id")
_LAYOUTS = {"long": "a row per rating", "wide": "a row per person and a column per arm"}


class Ratings(Resampled):
    """Resampled rewards from a table. `notes` says how it was read."""

    def __init__(
        self, data: Mapping[str, Counter[float]], notes: tuple[str, ...], scale: Sequence[float] | None
    ) -> None:
        super().__init__(data, scale)
        self.notes = notes

    def _law(self, name: str) -> tuple[Floats, Floats]:
        return super()._law(tidied(name))


def _rating(table: Table, numbers: Numbers, row: Row, column: int, unrated: Unrated) -> float:
    """NaN where there is none."""
    if is_missing(cell := row[1][column]) or name_in(cell) == unrated:
        return math.nan
    rating = table.number(numbers, row, column, f"the rating in column {column + 1}")
    return math.nan if rating == unrated else rating


def _lookalikes(names: Iterable[str]) -> list[str]:
    seen: dict[str, str] = {}
    pairs = [(first, name) for name in names if (first := seen.setdefault(name.casefold(), name)) != name]
    return [f"{a!r} and {b!r} were kept apart: spell them alike if they are one arm" for a, b in pairs[:1]]


def _name_columns(table: Table, unrated: Unrated) -> list[int]:
    """Where the arms are named, beside a column of ratings. Nowhere, if that is an arm called Value."""
    if "name" in table.given:
        return table.columns("name")
    at_rating, at_count = table.column("rating") or 0, table.column("count")
    words = {
        j: simplified(own) for j, own in enumerate(table.header) if own and j not in (at_rating, at_count)
    }
    if at_count is not None and len(words) == 1:
        return list(words)
    others = [j for j, word in words.items() if not is_person(table.header[j]) and not _TIMES.fullmatch(word)]
    sure = "rating" in table.given or simplified(table.header[at_rating]) == "rating"
    if len(others) == 1 and (sure or is_text(table, others[0], unrated)):
        return others
    if len(things := [j for j in others if _THINGS.fullmatch(words[j])]) == 1:
        return things
    labels = [j for j in range(table.grid.labels) if not table.header[j] and not words]
    found = [j for j in table.columns("name") if j in others or at_count is not None]
    if not found and not others:  # The one other column, unless it is surely the people's
        found = [j for j in words if words[j] == "id"] or labels
    if not found and (sure or at_count is not None):
        raise InputError(
            f"row {table.line}: no column is known to name the arms; call it 'name', or map it with "
            "--data-columns name=HEADER"
        )
    return found


def _long(
    table: Table, at_names: list[int], names: list[str], unrated: Unrated, remarks: Sequence[str] = ()
) -> _Found:
    """A row is one rating, or as many as its count."""
    at_rating, at_count = table.column("rating") or 0, table.column("count")
    roles = {"name": at_names, "rating": [at_rating], "count": table.columns("count")}
    refuse_summary_rows(table, names, roles["count"] or [at_rating], repeats=True)
    numbers = table.numbers([at_rating, *roles["count"]])
    tallies = defaultdict[str, Counter[float]](Counter)
    spellings = {name: tidied(name) for name in set(names)}
    for row, name in zip(table.rows, names, strict=True):
        if not spellings[name]:
            raise InputError(f"row {row[0]}: the name is missing; fill it in")
        count = 1 if at_count is None else table.number(numbers, row, at_count, "the count")
        if not math.isnan(rating := _rating(table, numbers, row, at_rating, unrated)):
            tallies[spellings[name]][rating] += whole_number(count, f"row {row[0]}: the count", least=0)
    used = range(len(table.header)) if remarks else ()
    return tallies, how_read(table, roles, used, [*remarks, *_lookalikes(tallies)])


def _wide(table: Table, unrated: Unrated, remarks: list[str], *, headed: bool) -> _Found:
    """A row is a person, and a column an arm."""
    others = [
        j
        for j, header in enumerate(table.header)
        if j < table.grid.labels
        or is_person(header)
        or simplified(header) == "timestamp"
        or ((headed or j == 0) and is_text(table, j, unrated, wholly=j > 0))
    ]
    columns = [j for j in range(len(table.header)) if j not in others]
    for j in others:
        refuse_summary_rows(table, table.names([j]), columns)
    numbers = table.numbers(columns)
    ratings = np.array([[_rating(table, numbers, row, j, unrated) for j in columns] for row in table.rows])
    rated = ~np.isnan(ratings)
    if headed:
        names = [table.header[j] for j in columns]
        check_names(names)
        lines = [Tally(j + 1, table.header[j], own) for j, own in zip(columns, ratings.T, strict=True)]
        refuse_summaries(lines, len(table.rows), unit="column")
    else:
        # A first column that counts each row's ratings, as in the Jester data, is no arm.
        counts = int(len(columns) > 1 and np.array_equal(ratings[:, 0], rated[:, 1:].sum(axis=1)))
        remarks = ["column 1 counts each row's ratings, and is no arm"] if counts else remarks
        filled = rated.any(axis=0).nonzero()[0].max(initial=-1) + 1
        names = [""] * counts + [str(j + 1) for j in range(filled - counts)]
    tallies = defaultdict[str, Counter[float]](Counter)
    for j, name in enumerate(names):
        if name:
            tallies[tidied(name)].update(ratings[rated[:, j], j].tolist())
    return tallies, how_read(table, {}, columns, [*remarks, *_lookalikes(tallies)])


def _by_shape(
    table: Table, unrated: Unrated, scale: Sequence[float] | None, layout: str | None, *, headed: bool
) -> _Found:
    """Where no header says `rating`, the cells decide, and the note says how to overrule them."""
    evidence = row_per_rating(table, unrated, scale) if layout is None else "none"
    # Under a header, two columns are more likely the people and one arm.
    sure = (evidence == "certain" and not (headed and len(table.header) == 2)) or (
        evidence == "likely" and not headed
    )
    if layout != "long" and not sure:
        doubt = f"read as {_LAYOUTS['wide']}: for {_LAYOUTS['long']}, give --data-layout long"
        doubted = evidence != "none" and (evidence != "possible" or not headed)
        return _wide(table, unrated, [doubt] * doubted, headed=headed)
    if len(table.header) < 2:
        raise InputError("a row per rating needs a name and a rating, and there is one column; add the other")
    at = int(len(table.header) > 2 and any(table.names([2])))
    remark = f"read as {_LAYOUTS['long']}, with the arm in column {at + 1} and the rating in column {at + 2}"
    remark += f": for {_LAYOUTS['wide']}, give --data-layout wide" * (evidence == "likely")
    numbered = [str(j + 1) for j in range(len(table.header))]
    table = replace(table, header=numbered, given={"name": numbered[at], "rating": numbered[at + 1]})
    return _long(table, [at], identifiers(table, at), unrated, [remark])


def _by_header(grids: list[CellGrid], unrated: Unrated, columns: Columns) -> _Found | None:
    expected = "the columns 'name, rating' or 'name, rating, count'"
    try:
        table = read_table(grids, lambda own: own.column("rating") is not None, expected, columns)
    except NoHeaderError:
        if columns:
            raise
        return None
    at_names = _name_columns(table, unrated)
    return _long(table, at_names, table.names(at_names), unrated) if at_names else None


def read_ratings(
    path: Source,
    *,
    unrated: float | str | None = None,
    scale: Sequence[float] | None = None,
    columns: Columns = None,
    layout: str | None = None,
    encoding: str | None = None,
) -> Ratings:
    """Read ratings, from which `simulate` can draw each arm's rewards.

    The table is a histogram `name, rating, count`, or is long, with a row per rating, or is wide, with a row
    per person and a column per arm. Without a header, a long table is `person, arm, rating`, and a wide one's
    arms are "1", "2", ...

    Parameters
    ----------
    path : path or table
        A CSV, TSV or xlsx file, a data frame, a dict of columns or a list of dicts.
    unrated : float or str, optional
        A marker that stands for no rating, such as 99. Empty cells and NA are always left out.
    scale : pair of float, optional
        The lowest and the highest possible rating, which are mapped to 0 and 1.
    columns : dict, optional
        The header for each role, as in `{"name": "Film", "rating": "Stars"}`.
    layout : {"long", "wide"}, optional
        By default the header and the cells decide.
    encoding : str, optional
        As for `read`.

    Returns
    -------
    Ratings
        A `bandits.Resampled`, to give to `simulate` as `rewards`. `means` and `counts` hold each arm's mean
        and number of ratings, and `notes` say how the table was read.

    Examples
    --------
    >>> import planning
    >>> planning.read_ratings({"user": [1, 1, 2], "film": ["Up", "Jaws", "Up"], "rating": [4, 2, 5]}).means
    {'Up': 4.5, 'Jaws': 2.0}
    """
    if scale is not None:
        Resampled({}, scale)  # Refuses a bad scale before it guides the reading.
    if layout is not None:
        look_up(_LAYOUTS, layout, "layout")
    if layout == "wide" and checked_columns(columns):
        raise InputError("in the wide layout each column is an arm, and has no role; drop the columns' roles")
    with naming(path):
        grids = grids_in(path, encoding, "rating")
        found = None if layout == "wide" else _by_header(grids, unrated, columns)
        if found is None:
            table, headed = sheet_in(grids, unrated, headed=not is_path(path))
            found = _by_shape(table, unrated, scale, layout, headed=headed)
        if not any(found[0].values()):
            raise InputError("there are no ratings; add some")
        return Ratings(*found, scale)
