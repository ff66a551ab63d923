"""Reads how a sheet looks: which of its cells are merged, and which rows and columns are hidden.

openpyxl's streaming reader skips all of this, and its other reader makes an object for each cell of a merged
range, which may be a whole column. So these few elements are taken from the sheet's XML.
"""

import io
import re
from collections.abc import Mapping
from typing import NamedTuple
from xml.etree import ElementTree

from planning.files.tables.grids import Merge, Row, is_blank
from planning.model.inputs.names import count_of, some_of

#: The size of an Excel sheet.
_LAST_LINE = 1_048_576
_LAST_COLUMN = 16_384
#: A sheet whose XML does not match has nothing merged or hidden, and need not be parsed a second time.
_SIGN_OF_LAYOUT = re.compile(rb"""mergeCell|hidden\s*=\s*["'][1t]|(?:ht|width)\s*=\s*["']0""")
#: The most hidden rows or columns that a remark lists.
_MOST_LISTED = 5


class SheetLayout(NamedTuple):
    """Rows are given by their line, which counts from 1, and columns by their index, which counts from 0."""

    #: Their values are not filled in.
    merges: list[Merge]
    hidden_lines: set[int]
    hidden_columns: set[int]


def _is_hidden(attributes: Mapping[str, str], size: str) -> bool:
    """Whether a row or a column is hidden. Filters and closed groups set the same attribute as hiding does.

    `size` names the attribute of its height or width. Below 1, it is too small to show anything.
    """
    return attributes.get("hidden") in ("1", "true") or float(attributes.get(size, 1)) < 1


def _merge_at(reference: str) -> Merge:
    """The range at a reference such as B2:C5, or B:C for whole columns."""
    from openpyxl.utils import range_boundaries

    left, top, right, bottom = range_boundaries(reference)
    return Merge(top or 1, bottom or _LAST_LINE, (left or 1) - 1, (right or _LAST_COLUMN) - 1)


def layout_in(sheet_xml: bytes) -> SheetLayout:
    layout = SheetLayout([], set(), set())
    if not _SIGN_OF_LAYOUT.search(sheet_xml):
        return layout
    line = 0
    for _, element in ElementTree.iterparse(io.BytesIO(sheet_xml)):
        tag = element.tag.rpartition("}")[2]  # ElementTree writes a tag as "{namespace}name".
        attributes = element.attrib
        if tag == "row":
            line = int(float(attributes.get("r", line + 1)))  # A row may leave out its number.
            if _is_hidden(attributes, "ht"):
                layout.hidden_lines.add(line)
            element.clear()
        elif tag == "col" and _is_hidden(attributes, "width"):
            last = min(int(attributes["max"]), _LAST_COLUMN)
            layout.hidden_columns.update(range(max(int(attributes["min"]) - 1, 0), last))
        elif tag == "mergeCell":
            layout.merges.append(_merge_at(attributes["ref"]))
    return layout


def hidden_remark(layout: SheetLayout, rows: list[Row], sheet: str) -> str:
    """A remark that counts the hidden rows and columns that hold something. It is empty if there are none."""
    from openpyxl.utils import get_column_letter

    lines = [str(line) for line, _ in rows if line in layout.hidden_lines]
    columns = set()
    if layout.hidden_columns:
        filled = {j for _, cells in rows for j, cell in enumerate(cells) if not is_blank(cell)}
        columns = filled & layout.hidden_columns
    letters = [get_column_letter(j + 1) for j in sorted(columns)]
    counts = [
        f"{count_of(len(places), noun)} ({some_of(places, _MOST_LISTED)})"
        for noun, places in (("hidden row", lines), ("hidden column", letters))
        if places
    ]
    if not counts:
        return ""
    advice = "hidden cells are read like any others, so delete those that should not count"
    return f"the sheet {sheet!r} has {' and '.join(counts)}: {advice}"
