"""Reads a table of ratings, from which a simulation draws each arm's rewards.

In the *long* layout a row is one rating of one arm, or with a column of counts, a bar of a histogram. In the
*wide* layout a row is a person and a column is an arm. The layout is taken from the headers where they say
enough, and is otherwise guessed from the cells.

A column's *role* is its meaning, such as "name" or "rating". A table's `user_roles` are those that the user
assigned, and its first `grid.index_width` columns hold a data frame's index.
"""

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
from banditplan_base.flags import with_python_names
from planning.bandits.environments.rewards import Resampled
from planning.files.reward_data.rating_sheets import (
    Unrated,
    counting,
    identifiers,
    is_group_heading,
    is_person,
    is_text,
    long_layout_evidence,
    table_of_ratings,
)
from planning.files.tables.cells import NumberReader, is_missing, name_in, normalise_name
from planning.files.tables.frames import Source, grids_in, is_path
from planning.files.tables.grids import CellGrid, Row
from planning.files.tables.reader import NoHeaderError, Table, read_number, read_table
from planning.files.tables.remarks import reading_notes
from planning.files.tables.roles import SYNONYMS, Columns, checked_columns, simplify
from planning.files.tables.summaries import (
    LabelledRow,
    mentions_statistic,
    refuse_summaries,
    refuse_summary_rows,
)
from planning.files.text.source import prefix_errors_with
from planning.model.inputs.names import check_names, look_up

#: For each arm, how often it got each rating; and the notes on how the table was read.
_Histograms: TypeAlias = tuple[dict[str, Counter[float]], tuple[str, ...]]
_TIME_HEADER = re.compile(r"time ?stamp|time|date|date ?time|round")
#: A header that is likely to name the things that were rated, such as "film title" or "product id".
_ARM_HEADER = re.compile(rf"(movie|film|book|isbn|asin|{'|'.join(SYNONYMS['name'])}) ?(id|name|title)?|.+ id")
#: The most columns of words that are searched for a summary's label, since each search reads the whole table.
_MOST_SUSPECT_COLUMNS = 5
_LAYOUTS = {"long": "a row per rating", "wide": "a row per person and a column per arm"}


class Ratings(Resampled):
    """Resampled rewards from a table. `notes` says how it was read."""

    def __init__(
        self, data: Mapping[str, Counter[float]], notes: tuple[str, ...], scale: Sequence[float] | None
    ) -> None:
        super().__init__(data, scale)
        self.notes = notes

    def _law(self, name: str) -> tuple[Floats, Floats]:
        """The distribution of an arm's ratings. They are stored under normalised names."""
        return super()._law(normalise_name(name))


def _read_rating(reader: NumberReader, row: Row, column: int, unrated: Unrated) -> float:
    """The rating in a cell, or NaN if the cell is empty or holds the user's marker `unrated`."""
    _, cells = row
    if is_missing(cells[column]) or name_in(cells[column]) == unrated:
        return math.nan
    rating = read_number(reader, row, column, f"the rating in column {column + 1}")
    return math.nan if rating == unrated else rating


def _lookalike_remarks(names: Iterable[str]) -> list[str]:
    """A remark on the first two names that differ only in case."""
    first_spelling: dict[str, str] = {}
    for name in names:
        first = first_spelling.setdefault(name.casefold(), name)
        if first != name:
            return [f"{first!r} and {name!r} were kept apart: spell them alike if they are one arm"]
    return []


def _name_columns(table: Table, unrated: Unrated) -> list[int]:
    """The columns that name the arms, in a table whose header seems to name a column of ratings.

    There are none if the table may be wide after all, with an arm that is called Value or Score.
    """
    if "name" in table.user_roles:
        return table.columns("name")
    rating_column = table.required_column("rating")
    count_column = table.column("count")
    has_counts = count_column is not None
    headers = {
        j: simplify(header)
        for j, header in enumerate(table.header)
        if header and j not in (rating_column, count_column)
    }
    if has_counts and len(headers) == 1:
        return list(headers)
    candidates = [
        j
        for j, word in headers.items()
        if not is_person(table.header[j]) and not _TIME_HEADER.fullmatch(word)
    ]
    surely_long = "rating" in table.user_roles or simplify(table.header[rating_column]) == "rating"
    if len(candidates) == 1 and (surely_long or is_text(table, candidates[0], unrated)):
        return candidates
    likely = [j for j in candidates if _ARM_HEADER.fullmatch(headers[j])]
    if len(likely) == 1:
        return likely
    found = [j for j in table.columns("name") if j in candidates or has_counts]
    if not found and not candidates:
        # The last resorts are a column "id", which could also be the people's, and a frame's unnamed index.
        found = [j for j, word in headers.items() if word == "id"]
        if not headers:
            found = [j for j in range(table.grid.index_width) if not table.header[j]]
    if not found and (surely_long or has_counts):
        raise InputError(
            f"row {table.header_line}: no column is known to name the arms; call it 'name', or map it with "
            "--data-columns name=HEADER"
        )
    return found


def _read_long(
    table: Table, name_columns: list[int], names: list[str], unrated: Unrated, layout_remark: str = ""
) -> _Histograms:
    """Read a table in which a row is one rating, or as many as its count. `names` has each row's arm."""
    rating_column = table.required_column("rating")
    count_column = table.column("count")
    roles = {"name": name_columns, "rating": [rating_column], "count": table.columns("count")}
    refuse_summary_rows(table, names, roles["count"] or [rating_column], names_repeat=True)
    reader = table.number_reader([rating_column, *roles["count"]])
    histograms = defaultdict[str, Counter[float]](Counter)
    normalised = {name: normalise_name(name) for name in set(names)}
    for row, name in zip(table.rows, names, strict=True):
        line, _ = row
        if not normalised[name]:
            raise InputError(f"row {line}: the name is missing; fill it in")
        count = 1 if count_column is None else read_number(reader, row, count_column, "the count")
        rating = _read_rating(reader, row, rating_column, unrated)
        if not math.isnan(rating):
            histograms[normalised[name]][rating] += whole_number(count, f"row {line}: the count", least=0)
    # A remark on the layout already says which columns were read, so the others are not listed as unused.
    also_used = range(len(table.header)) if layout_remark else ()
    return histograms, reading_notes(
        table, roles, also_used, [layout_remark, *_lookalike_remarks(histograms)]
    )


def _is_label_column(table: Table, column: int, unrated: Unrated, *, has_header: bool) -> bool:
    """Whether a column of a wide table describes the person, and so is not an arm."""
    header = table.header[column]
    if column < table.grid.index_width or is_person(header) or simplify(header) == "timestamp":
        return True
    if column == 0:
        return is_text(table, column, unrated)
    return has_header and is_text(table, column, unrated, wholly=True)


def _read_wide(table: Table, unrated: Unrated, remarks: list[str], *, has_header: bool) -> _Histograms:
    """Read a table in which a row is a person, and a column is an arm."""
    all_columns = range(len(table.header))
    label_columns = [j for j in all_columns if _is_label_column(table, j, unrated, has_header=has_header)]
    columns = sorted(set(all_columns) - set(label_columns))
    suspect_columns = [j for j in label_columns if mentions_statistic(table.names([j]))]
    for j in suspect_columns[:_MOST_SUSPECT_COLUMNS]:
        refuse_summary_rows(table, table.names([j]), columns)
    reader = table.number_reader(columns)
    ratings = np.array([[_read_rating(reader, row, j, unrated) for j in columns] for row in table.rows])
    rated = ~np.isnan(ratings)
    if has_header:
        names = [table.header[j] for j in columns]
        check_names(names)
        arms = [
            LabelledRow(j + 1, table.header[j], numbers)
            for j, numbers in zip(columns, ratings.T, strict=True)
        ]
        refuse_summaries(arms, len(table.rows), noun="column")
    else:
        # The arms are numbered, up to the last column that holds a rating.
        width = rated.any(axis=0).nonzero()[0].max(initial=-1) + 1
        names = counting(width)
        # In the Jester data set, the first column counts each row's ratings. An empty name leaves it out.
        if len(columns) > 1 and np.array_equal(ratings[:, 0], rated[:, 1:].sum(axis=1)):
            remarks = ["column 1 counts each row's ratings, and is no arm"]
            names = ["", *counting(width - 1)]
    histograms = defaultdict[str, Counter[float]](Counter)
    for j, name in enumerate(names):
        if name:
            histograms[normalise_name(name)].update(ratings[rated[:, j], j].tolist())
    return histograms, reading_notes(table, {}, columns, [*remarks, *_lookalike_remarks(histograms)])


def _read_by_cells(
    table: Table, unrated: Unrated, scale: Sequence[float] | None, layout: str | None, *, has_header: bool
) -> _Histograms:
    """Read a table in the given layout, or else in the one that its cells suggest.

    If that is in doubt, a note says how to ask for the other layout.
    """
    evidence = long_layout_evidence(table, unrated, scale) if layout is None else "none"
    if has_header:
        # A header favours the wide layout. Two columns under one are more likely the people and a single arm.
        seems_long = evidence == "certain" and len(table.header) != 2
        may_be_long = evidence in ("certain", "likely")
    else:
        seems_long = evidence in ("certain", "likely")
        may_be_long = evidence != "none"
    if layout != "long" and not seems_long:
        remark = with_python_names(
            f"read as {_LAYOUTS['wide']}: for {_LAYOUTS['long']}, give --data-layout long"
        )
        return _read_wide(table, unrated, [remark] if may_be_long else [], has_header=has_header)

    if len(table.header) < 2:
        raise InputError("a row per rating needs a name and a rating, and there is one column; add the other")
    # With a third column the table is `person, arm, rating`, and without one it is `arm, rating`.
    name_column = 1 if len(table.header) > 2 and any(table.names([2])) else 0
    header = counting(len(table.header))
    roles = {"name": header[name_column], "rating": header[name_column + 1]}
    remark = f"read as {_LAYOUTS['long']}, with the arm in column {roles['name']}"
    remark += f" and the rating in column {roles['rating']}"
    if evidence == "likely":
        remark += with_python_names(f": for {_LAYOUTS['wide']}, give --data-layout wide")
    table = replace(table, header=header, user_roles=roles)
    return _read_long(table, [name_column], identifiers(table, name_column), unrated, remark)


def _read_by_header(grids: list[CellGrid], unrated: Unrated, columns: Columns) -> _Histograms | None:
    """Read a long table whose header names the arms and the ratings. Returns None for any other."""
    expected = "the columns 'name, rating' or 'name, rating, count'"

    def is_header(table: Table) -> bool:
        column = table.column("rating")
        return column is not None and not is_group_heading(table, column, unrated)

    try:
        table = read_table(grids, is_header, expected, columns)
    except NoHeaderError:
        if columns:
            raise
        return None
    name_columns = _name_columns(table, unrated)
    return _read_long(table, name_columns, table.names(name_columns), unrated) if name_columns else None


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
        Resampled({}, scale)  # This refuses a bad scale, before that is used to guess the layout.
    if layout is not None:
        look_up(_LAYOUTS, layout, "layout")
    if layout == "wide" and checked_columns(columns):
        raise InputError("in the wide layout each column is an arm, and has no role; drop the columns' roles")
    with prefix_errors_with(path):
        grids = grids_in(path, encoding, series_header="rating")
        found = None if layout == "wide" else _read_by_header(grids, unrated, columns)
        if found is None:
            table, has_header = table_of_ratings(grids, unrated, has_header=not is_path(path))
            found = _read_by_cells(table, unrated, scale, layout, has_header=has_header)
        histograms, notes = found
        if not any(histograms.values()):
            raise InputError("there are no ratings; add some")
        return Ratings(histograms, notes, scale)
