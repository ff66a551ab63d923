"""Edge lists and tables: one link to a row, with or without a header."""

import csv
import re
from itertools import islice

from banditplan_base.errors import InputError
from planning.files.tables.cells import name_in
from planning.files.tables.grids import CellGrid, grids_of
from planning.model.inputs.names import some_of
from reductions.sources.listing import Link, Listing
from reductions.sources.lookalikes import (
    MEND,
    Row,
    counts_fit,
    header_doubt,
    is_number,
    refuse_lookalikes,
    refuse_matrix,
)

#: What a user may say of a list that could be read in two ways.
FORMATS = ("edges", "counted")
#: The titles of a link's ends, from most to least telling.
_HEADERS = [
    "source target",
    "from to",
    "src dst",
    "tail head",
    "1 2",
    "source destination",
    "origin destination",
]
#: These also name vertices, so they make a header only in the first row, and if they never come again.
_WEAK_HEADERS = ["u v", "start end", "init term", "src dest", "src tgt", "source sink", "i j", "a b", "v1 v2"]
#: The rows in which a header is looked for, which is more than any title takes.
_HEADER_SEARCH = 20
_TUPLES = re.compile(r"(\([^()]*,[^()]*\))[\s,;]+(\([^()]*,[^()]*\))(.*)")
_ATTRIBUTES = re.compile(r"""[\s,;|]\{(['"].*)?\}$""")


def _title(cell: str) -> str:
    """`From Node ID` as `from`, and `node_1` as `1`. A bare number is no title."""
    plain = re.sub(r"\(.*?\)|[\W_]", "", cell[:100].casefold())
    bare = re.sub("node|vertex|id$", "", plain)
    return "" if plain.isdigit() or (bare.isdigit() and plain.endswith("id")) else bare


def _end_columns(cells: list[str], headers: list[str]) -> list[int]:
    titles = list(map(_title, cells))
    for pair in map(str.split, headers):
        if set(pair) <= set(titles):
            plain = [cell.casefold() for cell in cells]
            return [(plain if title in plain else titles).index(title) for title in pair]
    return []


def _header(rows: list[Row]) -> tuple[int, list[int]]:
    """The position of the header among the rows, and the columns of the ends. Without one, no columns."""
    for at, (_, cells) in enumerate(rows[:_HEADER_SEARCH]):
        columns = _end_columns(cells, _HEADERS)
        if columns and _title(cells[columns[0]]) == "1":  # node1 and node2 are common names too.
            later = (cell for _, others in rows[at + 1 :] for cell in others)
            if at or any(re.fullmatch(r"(node|vertex)[\W_]?\d+", cell, re.IGNORECASE) for cell in later):
                continue
        if columns and (not at or not any(map(is_number, cells))):
            return at, columns
    first, rest = rows[0][1], [cells for _, cells in rows[1:]]
    if (
        not rest
        or len(first) < 2
        or any(map(is_number, first))
        or not set(filter(None, first)).isdisjoint(c for r in rest for c in r)
    ):
        return 0, []
    numeric = [j for j in range(len(first)) if all(j < len(cells) and is_number(cells[j]) for cells in rest)]
    if len(first) == 2:
        return 0, [0, 1] if numeric == [0, 1] and all(first) else []
    # Behind two other columns, start and end are more likely to be times.
    if (columns := _end_columns(first, _WEAK_HEADERS)) and sum(map(bool, first[: min(columns)])) < 2:
        return 0, columns if numeric or not {"a", "b"} & set(first) else []
    if numeric and all(first[:2]) and all(_title(cell) in ("weight", "cost", "length") for cell in first[2:]):
        return 0, [0, 1]
    if numeric or columns or not first[0]:
        refuse_matrix(rows)
        raise InputError(
            f"line {rows[0][0]}: the header {', '.join(first)[:60]!r} does not say which columns hold "
            "a link's ends; call them source and target"
        )
    return 0, []


def _trimmed(rows: list[Row]) -> list[Row]:
    """Without the blank columns at the left, and each row's blank cells at the right."""
    filled = [(line, cells, [j for j, cell in enumerate(cells) if cell]) for line, cells in rows]
    left = min((used[0] for *_, used in filled if used), default=0)
    return [(line, cells[left : used[-1] + 1]) for line, cells, used in filled if used]


def _links(rows: list[Row], columns: list[int]) -> list[Link]:
    links: list[Link] = []
    spellings: dict[str, str] = {}
    for line, cells in rows:
        ends = [cells[j] for j in columns if j < len(cells) and cells[j] and "\n" not in cells[j]]
        if len(ends) < 2:
            raise InputError(
                f"line {line}: {' '.join(cells)[:40]!r} is not an edge; give two vertices to a line"
            )
        for end in ends:
            if (other := spellings.setdefault(re.sub(r"^(\d+)\.0$", r"\1", end), end)) != end:
                raise InputError(
                    f"line {line}: {end!r} and {other!r} would be two vertices; spell them alike"
                )
        links.append((ends[0], ends[1], {}))
    return links


def _table(rows: list[Row], at: int, columns: list[int], insisted: bool) -> Listing:
    line, header = rows[at]
    rival = _end_columns(header[: min(columns)], [*_HEADERS, "u v"])
    if rival and _title(header[columns[0]]) != "source":
        both = " or ".join(f"{header[u]!r} and {header[v]!r}" for u, v in (rival, columns))
        raise InputError(f"line {line}: a link's ends could be {both}; call the right two source and target")
    body = [row for row in rows[at + 1 :] if row[1] != header]
    for place, cells in () if insisted else body:
        ends, excess = [cells[j] for j in columns if j < len(cells)], cells[len(header) :]
        if excess and (any(map(is_number, ends)) or not all(map(is_number, excess))):
            raise InputError(
                f"line {place} has more cells than the header in line {line} has names; "
                "name every column, and quote any name that holds a space or the delimiter"
            )
    source, target = (header[j] for j in columns)
    listing = Listing(f"a table of links from {source!r} to {target!r}", _links(body, columns))
    if at:
        listing.notes.append(f"the lines above the header in line {line} are not used")
    if unused := [repr(cell) for j, cell in enumerate(header) if cell and j not in columns]:
        listing.notes.append(f"each row is one link; the other columns are not used: {some_of(unused, 6)}")
    if any(cell.casefold() == "directed" for _, cells in body for cell in cells[2:]):
        listing.one_way = "the table calls a link directed"
    return listing


def _from_rows(rows: list[Row], format: str | None, spaced: bool = False) -> Listing:
    if not (rows := _trimmed(rows)):
        raise InputError("the graph has no edges; add some")
    line, first = rows[0]
    # Two numbers above wider rows are no link.
    narrow = len(first) == 2 and {len(cells) for _, cells in rows[1:]} == {3}
    if format == "counted" or (not format and narrow and len(rows) > 2 and counts_fit(rows)):
        if not counts_fit(rows, either_order=True):
            raise InputError(
                f"line {line}: {' '.join(first)[:40]!r} does not count the vertices and the "
                f"{len(rows) - 1:,} links below it; correct it, or see whether the file was cut short"
            )
        rows = rows[1:]
        listing = Listing("an edge list under a line of counts", _links(rows, [0, 1]))
        ends = {str(end) for link in listing.links for end in link[:2]}
        count = int(first[0]) if counts_fit([(line, first), *rows]) else int(first[1])
        if len(ends) < count:
            listing.notes.append(f"{count - len(ends):,} declared vertices have no link, and are left out")
    else:
        at, columns = (0, []) if format and not _end_columns(first, _HEADERS) else _header(rows)
        if columns:
            return _table(rows, at, columns, bool(format))
        if not format:
            refuse_matrix(rows)
            refuse_lookalikes(rows, spaced)
        notes = [] if format else header_doubt(rows, spaced)
        listing = Listing("an edge list", _links(rows, [0, 1]), notes=notes)
    if any(len(cells) > 2 for _, cells in rows):
        listing.notes.append("the first two cells of each line are a link's ends, and the rest is not used")
    return listing


def _cells(grid: CellGrid, most: int | None = None) -> list[Row]:
    return [(line, list(map(name_in, cells))) for line, cells in islice(grid.rows(), most)]


def from_sheet(grid: CellGrid, format: str | None) -> Listing:
    return _from_rows(_cells(grid), format)


def _words(line: int, content: str) -> list[str]:
    try:
        words = next(
            csv.reader([content.replace("\t", " ")], delimiter=" ", skipinitialspace=True, strict=True), []
        )
    except csv.Error:
        raise InputError(
            f"line {line}: a quotation mark is out of place; put a pair around a whole name"
        ) from None
    comment = next((j for j, word in enumerate(words) if j > 1 and word.startswith("#")), None)
    return [word.strip() for word in words[:comment]]


def _split(lines: list[str]) -> tuple[list[Row], bool]:
    """The lines' cells, and whether spaces part them."""
    filled = [(line, content.strip()) for line, content in enumerate(lines, 1) if content.strip(",; \t")]
    if not filled:
        return [], False
    if all(tuples := [_TUPLES.fullmatch(content) for _, content in filled]):  # As NetworkX writes a grid
        found = zip(filled, filter(None, tuples), strict=True)
        return [(line, [ends[1], ends[2], *ends[3].strip(",;").split()]) for (line, _), ends in found], False
    text = "\n".join(lines)
    grids = grids_of(text.encode())
    first = re.sub(r'"[^"]*"|\s#.*', "", filled[0][1])
    if re.fullmatch(r"[^\s,;]+ +[^\s,;]+ +\d+,\d+", first):  # A weight with a decimal comma
        first = ""
    mark = next((mark for mark in "\t;," if mark in first), "|" if re.match(r"[^ |]+ *\|", first) else "")
    headed = (
        grid
        for grid in grids
        if any(_end_columns(cells, _HEADERS) for _, cells in _cells(grid, _HEADER_SEARCH))
    )
    grid = (
        grids[0]
        if len(grids) == 1
        else next(headed, None) or next((g for g in grids if g.delimiter == mark), None)
    )
    if grid is None:
        return [(line, _words(line, content)) for line, content in filled], True
    rows = _cells(grid)
    for line, cells in rows:
        if any("\n" in cell for cell in cells) and text.count('"') % 2:
            raise InputError(f"line {line}: a quotation mark is not closed; close or remove it")
    return rows, False


def _refuse_lost_lines(rows: list[Row], comments: dict[int, str]) -> None:
    """Lines that start like comments, but are not."""
    ends = {cell for _, cells in rows for cell in cells[:2]}
    for line, comment in comments.items():
        if (word := re.split(r"[\s,;|]", comment)[0]) in ends and len(word) > 1:
            raise InputError(
                f"line {line}: {word[:40]!r} starts a comment, but is also a vertex; put it in quotes"
            )
    line = next((line for line, comment in comments.items() if comment == "#" and rows[0][0] < line), 0)
    heads = [cells[0] for place, cells in rows if place < line]
    below = {cell for place, cells in rows if place > line for cell in cells[:2]}
    if below and len(set(heads)) == len(heads) and below <= set(heads):
        raise InputError(f"line {line}: this looks like Trivial Graph Format, which is not read; {MEND}")


def from_text(text: str, format: str | None) -> Listing:
    lines, comments = text.split("\n"), {}
    for at, content in enumerate(map(str.strip, lines)):
        if content.startswith(("#", "%")):
            comments[at + 1], lines[at] = content, ""
        elif attributes := _ATTRIBUTES.search(content):  # NetworkX puts a dict behind the two names.
            lines[at] = names = content[: attributes.start()]
            if attributes[0][0] == " " and not re.search(r'[\t,;"]', names) and len(names.split()) != 2:
                raise InputError(
                    f"line {at + 1}: {names[:40]!r} is not two names, so they hold spaces or this is "
                    "a multiline adjacency list; write an edge list with delimiter=',', or GraphML"
                )
    rows, spaced = _split(lines)
    if rows and not format:
        _refuse_lost_lines(rows, comments)
    above = [(line, comment) for line, comment in comments.items() if rows and line < rows[0][0]]
    if above and not format and not _end_columns(rows[0][1], _HEADERS):  # The header may be in a comment.
        line, comment = above[-1]
        titles = comment if comment[1:2] in ",;" else comment.lstrip("#% \t")
        cells = [cell.strip() for cell in re.split("[\t,;]" if re.search("[\t,;]", titles) else " +", titles)]
        if _end_columns(cells, _HEADERS) and all(len(own) == len(cells) for _, own in rows):
            rows.insert(0, (line, cells))
    listing = _from_rows(rows, format, spaced)
    if any(re.match(r"[#%\s]*(directed|asym)\b", comment, re.IGNORECASE) for _, comment in above):
        listing.one_way = "a comment calls the graph directed"
    return listing
