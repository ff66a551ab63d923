"""Splits the text of an edge list into rows of cells, when neither its delimiter nor its dialect is known.

The cells may be separated by tabs, semicolons, commas, bars or spaces. A line that starts with # or % is a
comment. The attributes and the tuple-valued vertices that NetworkX writes are understood too.
"""

import csv
import re
from typing import NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.grids import CellGrid
from planning.files.tables.splitting import grids_of
from reductions.sources.headers import HEADER_SEARCH_ROWS, find_end_columns
from reductions.sources.rows import Row, grid_rows

#: A line such as "(0, 1) (0, 2) 5", as NetworkX writes a grid graph. The groups are the ends and the rest.
_TUPLE_VERTICES = re.compile(r"(\([^()]*,[^()]*\))[\s,;]+(\([^()]*,[^()]*\))(.*)")
#: A delimiter and a dict, such as " {'weight': 3}", which NetworkX writes at the end of a line.
_ATTRIBUTE_DICT = re.compile(r"""[\s,;|]\{(['"].*)?\}$""")
#: A line such as "a b 1,5", whose comma is a decimal point and not a delimiter.
_DECIMAL_COMMA_WEIGHT = re.compile(r"[^\s,;]+ +[^\s,;]+ +\d+,\d+")


class TextTable(NamedTuple):
    """The rows of a text, without its comments and blank lines."""

    rows: list[Row]
    #: Whether the cells were split at spaces, which may have cut a name in two.
    space_separated: bool
    #: The lines that are comments, by their number.
    comments: dict[int, str]


def _split_at_spaces(line: int, content: str) -> list[str]:
    """The line's words, up to any comment after the first two. A name in quotes may hold spaces."""
    reader = csv.reader([content.replace("\t", " ")], delimiter=" ", skipinitialspace=True, strict=True)
    try:
        words = next(reader, [])
    except csv.Error:
        raise InputError(
            f"line {line}: a quotation mark is out of place; put a pair around a whole name"
        ) from None
    comment_start = next((j for j, word in enumerate(words) if j >= 2 and word.startswith("#")), len(words))
    return [word.strip() for word in words[:comment_start]]


def _split_tuple_vertices(numbered_lines: list[tuple[int, str]]) -> list[Row] | None:
    """The rows if every line starts with two tuples, whose commas must not split them; otherwise None."""
    rows = []
    for line, content in numbered_lines:
        match = _TUPLE_VERTICES.fullmatch(content)
        if match is None:
            return None
        source, target, rest = match.groups()
        rows.append((line, [source, target, *rest.strip(",;").split()]))
    return rows


def _guess_delimiter(first_line: str) -> str | None:
    """The delimiter that the line uses, or None if it seems to use spaces."""
    content = re.sub(r'"[^"]*"|\s#.*', "", first_line)  # Ignore quoted names and a trailing comment.
    if _DECIMAL_COMMA_WEIGHT.fullmatch(content):
        return None
    for delimiter in "\t;,":
        if delimiter in content:
            return delimiter
    if re.match(r"[^ |]+ *\|", content):  # A bar counts only straight after the first word.
        return "|"
    return None


def _choose_grid(text: str, first_line: str) -> CellGrid | None:
    """The text as split at its likeliest delimiter, or None if it should be split at spaces."""
    grids = grids_of(text.encode())  # There is one for each possible delimiter.
    if len(grids) == 1:  # The text declares its delimiter, in a line such as "sep=;".
        return grids[0]
    # A delimiter that reveals a header is better evidence than the first line, which may be a caption.
    for grid in grids:
        if any(find_end_columns(cells) for _, cells in grid_rows(grid, HEADER_SEARCH_ROWS)):
            return grid
    delimiter = _guess_delimiter(first_line)
    return next((grid for grid in grids if grid.delimiter == delimiter), None)


def _split_lines(lines: list[str]) -> tuple[list[Row], bool]:
    """The rows of the lines that are not blank, and whether they were split at spaces."""
    non_blank = [(line, content.strip()) for line, content in enumerate(lines, 1) if content.strip(",; \t")]
    if not non_blank:
        return [], False
    if tuple_rows := _split_tuple_vertices(non_blank):
        return tuple_rows, False
    text = "\n".join(lines)
    _, first_line = non_blank[0]
    grid = _choose_grid(text, first_line)
    if grid is None:
        return [(line, _split_at_spaces(line, content)) for line, content in non_blank], True
    rows = grid_rows(grid)
    if text.count('"') % 2:
        for line, cells in rows:
            # A quotation mark that is left open pulls the following lines into its cell.
            if any("\n" in cell for cell in cells):
                raise InputError(f"line {line}: a quotation mark is not closed; close or remove it")
    return rows, False


def _without_attribute_dict(line: int, content: str, attributes: re.Match[str]) -> str:
    """The line up to its dict. If it is split at spaces, exactly two names must come before the dict."""
    names = content[: attributes.start()]
    only_spaces = attributes[0].startswith(" ") and not re.search(r'[\t,;"]', names)
    if only_spaces and len(names.split()) != 2:
        raise InputError(
            f"line {line}: {names[:40]!r} is not two names, so they hold spaces or this is "
            "a multiline adjacency list; write an edge list with delimiter=',', or GraphML"
        )
    return names


def split_text(text: str) -> TextTable:
    """Set the comments aside, drop any dicts of attributes, and split the other lines into cells."""
    lines = text.split("\n")
    comments = {}
    for index, content in enumerate(map(str.strip, lines)):
        line = index + 1
        if content.startswith(("#", "%")):
            comments[line] = content
            lines[index] = ""  # A blank line keeps the later lines at their numbers.
        elif attributes := _ATTRIBUTE_DICT.search(content):
            lines[index] = _without_attribute_dict(line, content, attributes)
    rows, space_separated = _split_lines(lines)
    return TextTable(rows, space_separated, comments)
