"""Reads edge lists and tables, which have one link (an edge of the graph) in each row.

There are three layouts. A header may name the columns of a link's ends. Or the first line may hold the counts
of vertices and links. Or else every row is a link, whose ends are its first two cells. Rows that could mean
something else are refused, unless the user settles the matter with a `format`.
"""

import re
from functools import partial

from banditplan_base.errors import InputError
from planning.files.tables.grids import CellGrid
from planning.files.tables.merges import filled_down, unmerge
from planning.model.inputs.names import some_of
from reductions.sources.headers import (
    CLEAR_TITLES,
    HEADER_SEARCH_ROWS,
    Header,
    find_end_columns,
    find_header,
    normalise_title,
)
from reductions.sources.listing import GraphListing, Link
from reductions.sources.lookalikes import (
    EDGE_LIST_ADVICE,
    could_start_with_counts,
    possible_header_notes,
    refuse_lookalikes,
    refuse_matrix,
)
from reductions.sources.rows import Row, grid_rows, is_number, trim_blanks, vertex_names
from reductions.sources.text_tables import split_text

#: The values of `format`. With "edges" every line is a link, and with "counted" the first holds the counts.
FORMATS = ("edges", "counted")
#: A whole number that has been written as a float, such as "2.0".
_WHOLE_FLOAT = re.compile(r"^(\d+)\.0$")


def _links(rows: list[Row], end_columns: tuple[int, int]) -> list[Link]:
    """One link for each row. Raises InputError if an end is missing, or is spelt both as "2" and as "2.0".

    A cell that holds a line break counts as missing.
    """
    links: list[Link] = []
    first_spellings: dict[str, str] = {}
    for line, cells in rows:
        ends = [cells[j] for j in end_columns if j < len(cells) and cells[j] and "\n" not in cells[j]]
        if len(ends) < 2:
            raise InputError(
                f"line {line}: {' '.join(cells)[:40]!r} is not an edge; give two vertices to a line"
            )
        for end in ends:
            spelling = first_spellings.setdefault(_WHOLE_FLOAT.sub(r"\1", end), end)
            if spelling != end:
                raise InputError(
                    f"line {line}: {end!r} and {spelling!r} would be two vertices; spell them alike"
                )
        links.append((ends[0], ends[1], {}))
    return links


def _refuse_ambiguous_titles(header_row: Row, end_columns: tuple[int, int]) -> None:
    """Refuse a header such as "src,dst,from,to", in which an earlier pair of columns could be the ends.

    The title "source" always settles the matter, since the error advises it.
    """
    line, titles = header_row
    rival_columns = find_end_columns(titles[: min(end_columns)], [*CLEAR_TITLES, ("u", "v")])
    if rival_columns and normalise_title(titles[end_columns[0]]) != "source":
        both = " or ".join(f"{titles[u]!r} and {titles[v]!r}" for u, v in (rival_columns, end_columns))
        raise InputError(f"line {line}: a link's ends could be {both}; call the right two source and target")


def _refuse_shifted_rows(header_row: Row, body: list[Row], end_columns: tuple[int, int]) -> None:
    """Refuse a row that is longer than the header, since its cells may be under the wrong titles.

    Extra numbers, such as weights, are harmless if neither end is a number.
    """
    header_line, titles = header_row
    for line, cells in body:
        ends = [cells[j] for j in end_columns if j < len(cells)]
        extra_cells = cells[len(titles) :]
        if extra_cells and (any(map(is_number, ends)) or not all(map(is_number, extra_cells))):
            raise InputError(
                f"line {line} has more cells than the header in line {header_line} has names; "
                "name every column, and quote any name that holds a space or the delimiter"
            )


def _read_with_header(rows: list[Row], header: Header, format: str | None) -> GraphListing:
    row_index, end_columns = header
    line, titles = rows[row_index]
    _refuse_ambiguous_titles(rows[row_index], end_columns)
    # The header may come again, where several tables have been joined.
    body = [(number, cells) for number, cells in rows[row_index + 1 :] if cells != titles]
    if not format:
        _refuse_shifted_rows(rows[row_index], body, end_columns)
    source, target = (titles[j] for j in end_columns)
    listing = GraphListing(f"a table of links from {source!r} to {target!r}", _links(body, end_columns))
    if row_index > 0:
        listing.notes.append(f"the lines above the header in line {line} are not used")
    if unused := [repr(title) for j, title in enumerate(titles) if title and j not in end_columns]:
        listing.notes.append(f"each row is one link; the other columns are not used: {some_of(unused, 6)}")
    if any(cell.casefold() == "directed" for _, cells in body for cell in cells[2:]):
        listing.direction_hint = "the table calls a link directed"
    return listing


def _read_first_two_columns(format_name: str, rows: list[Row], notes: list[str]) -> GraphListing:
    listing = GraphListing(format_name, _links(rows, (0, 1)), notes=notes)
    if any(len(cells) > 2 for _, cells in rows):
        listing.notes.append("the first two cells of each line are a link's ends, and the rest is not used")
    return listing


def _clearly_starts_with_counts(rows: list[Row]) -> bool:
    """Whether two numbers that fit as counts stand above several rows of three cells, and so are no link."""
    (_, first), *body = rows
    has_shape = len(first) == 2 and len(body) > 1 and all(len(cells) == 3 for _, cells in body)
    return has_shape and could_start_with_counts(rows)


def _read_with_counts(rows: list[Row]) -> GraphListing:
    """Read a list whose first line holds the counts of vertices and links, in either order."""
    (line, counts), *body = rows
    if not could_start_with_counts(rows, either_order=True):
        raise InputError(
            f"line {line}: {' '.join(counts)[:40]!r} does not count the vertices and the "
            f"{len(body):,} links below it; correct it, or see whether the file was cut short"
        )
    vertices_come_first = could_start_with_counts(rows)
    vertex_count = int(counts[0] if vertices_come_first else counts[1])
    isolated = vertex_count - len(vertex_names(body))
    notes = [f"{isolated:,} declared vertices have no link, and are left out"] if isolated > 0 else []
    return _read_first_two_columns("an edge list under a line of counts", body, notes)


def _from_rows(rows: list[Row], format: str | None, space_separated: bool) -> GraphListing:
    """Decide which of the three layouts the rows have, and read them."""
    rows = trim_blanks(rows)
    if not rows:
        raise InputError("the graph has no edges; add some")
    if format == "counted" or (not format and _clearly_starts_with_counts(rows)):
        return _read_with_counts(rows)
    _, first = rows[0]
    # With the format "edges", a header is sought only if the first row has clear titles.
    header = find_header(rows) if not format or find_end_columns(first) else None
    if header:
        return _read_with_header(rows, header, format)
    notes = []
    if not format:
        refuse_matrix(rows)
        refuse_lookalikes(rows, space_separated)
        notes = possible_header_notes(rows, space_separated)
    return _read_first_two_columns("an edge list", rows, notes)


def _unmerged(grid: CellGrid) -> CellGrid:
    """The sheet with each merged cell's value in all its cells, under the header if it has clear titles."""
    rows = list(grid.rows())
    for index, row in enumerate(rows[:HEADER_SEARCH_ROWS]):
        line, _ = row
        cells = filled_down(grid, row)
        if find_end_columns([str(cell).strip() for cell in cells]):
            table = unmerge(grid, None, (line, cells), rows[index + 1 :])
            end_columns = find_end_columns([str(cell).strip() for cell in table.header]) or ()
            for first, *_ in table.merged_headings:
                if first in end_columns:
                    fault = f"{table.header[first]!r} is merged over columns that could each be a link's end"
                    raise InputError(f"line {line}: {fault}; give each a title of its own")
            rows = [*rows[:index], (line, table.header), *table.rows]
            return table.grid._replace(rows=partial(iter, rows))
    table = unmerge(grid, None, None, rows)
    return table.grid._replace(rows=partial(iter, table.rows))


def from_sheet(grid: CellGrid, format: str | None) -> GraphListing:
    """Read one sheet of a workbook. `format` is one of `FORMATS`, or None to detect the layout."""
    if grid.merges:
        grid = _unmerged(grid)
    listing = _from_rows(grid_rows(grid), format, space_separated=False)
    listing.sheet_note = grid.remark
    return listing


def _refuse_commented_out_links(rows: list[Row], comments: dict[int, str]) -> None:
    """Refuse a comment that starts with a vertex's name, such as "#b", since it is probably a link."""
    vertices = vertex_names(rows)
    for line, comment in comments.items():
        first_word = re.split(r"[\s,;|]", comment)[0]
        if first_word in vertices and len(first_word) > 1:
            raise InputError(
                f"line {line}: {first_word[:40]!r} starts a comment, but is also a vertex; put it in quotes"
            )


def _refuse_trivial_graph_format(rows: list[Row], comments: dict[int, str]) -> None:
    """Refuse that format, which has a line "id label" for each vertex, then a line "#", then the links."""
    first_line, _ = rows[0]
    separator = next(
        (line for line, comment in comments.items() if comment == "#" and line > first_line), None
    )
    if separator is None:
        return
    ids = [cells[0] for line, cells in rows if line < separator]
    ends = vertex_names([(line, cells) for line, cells in rows if line > separator])
    if ends and len(set(ids)) == len(ids) and ends <= set(ids):
        raise InputError(
            f"line {separator}: this looks like Trivial Graph Format, which is not read; {EDGE_LIST_ADVICE}"
        )


def _titles_in_comment(comment: str, rows: list[Row]) -> list[str] | None:
    """The cells of a comment such as "# from to", if they make a header that fits the rows; else None."""
    # In "#,source,target", the "#" is itself the title of a column.
    text = comment if comment[1:2] in ("", ",", ";") else comment.lstrip("#% \t")
    delimiters = "[\t,;]" if re.search("[\t,;]", text) else " +"
    titles = [title.strip() for title in re.split(delimiters, text)]
    if find_end_columns(titles) and all(len(cells) == len(titles) for _, cells in rows):
        return titles
    return None


def from_text(text: str, format: str | None) -> GraphListing:
    """Read a text file. `format` is one of `FORMATS`, or None to detect the layout."""
    rows, space_separated, comments = split_text(text)
    if not rows:
        raise InputError("the graph has no edges; add some")
    first_line, first_cells = rows[0]
    leading_comments = [(line, comment) for line, comment in comments.items() if line < first_line]
    if not format:
        _refuse_commented_out_links(rows, comments)
        _refuse_trivial_graph_format(rows, comments)
        if leading_comments and not find_end_columns(first_cells):
            line, comment = leading_comments[-1]
            if titles := _titles_in_comment(comment, rows):
                rows.insert(0, (line, titles))
    listing = _from_rows(rows, format, space_separated)
    # SNAP's files start with "# Directed graph", and KONECT's with "% asym".
    if any(re.match(r"[#%\s]*(directed|asym)\b", comment, re.IGNORECASE) for _, comment in leading_comments):
        listing.direction_hint = "a comment calls the graph directed"
    return listing
