"""Splits a CSV, TSV or xlsx file into grids of cells, without giving them any meaning."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial

from banditplan_base.errors import InputError
from planning.files.tables.grids import CellGrid, Row
from planning.files.tables.sheets import workbook_grids
from planning.files.text.source import decode_with_remark, is_workbook


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, list(cells)
            line = reader.line_num + 1  # A quoted cell may span several lines.
    except csv.Error as error:
        raise InputError(f"row {line}: {error}; look for a quotation mark that is not closed") from None


def grids_of(data: bytes, encoding: str | None = None) -> list[CellGrid]:
    """A grid for each sheet of a workbook, or for each delimiter that a text file might use."""
    if is_workbook(data):
        return workbook_grids(data)
    text, remark = decode_with_remark(data, encoding)
    if text.startswith("BEGIN:VCALENDAR"):
        raise InputError("a calendar file is written but not read; give the plan as .json, .csv or .xlsx")
    delimiters = ",;\t|"
    # By Excel's convention, a first line such as sep=; declares the delimiter.
    if declared := re.match(r'"?sep=([^"\r\n ])"?(?=[\r\n])', text):
        delimiters = declared[1]
        text = text[declared.end() :]
    elif re.match(r"[0-9]+::[0-9]+::", text):  # The MovieLens data sets separate their cells with "::".
        text = text.replace("::", "\t")
    return [
        CellGrid(partial(_text_rows, text, delimiter), delimiter, remark=remark) for delimiter in delimiters
    ]
