"""The cells of a CSV, TSV or xlsx file, before any has a meaning."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias, cast

from planning.files.source import decode, is_workbook
from planning.model.limits import MAX_FILE_BYTES
from relaxations.arrays import InputError

#: Text as it was typed, or a number from a workbook.
Cell: TypeAlias = str | float
Row: TypeAlias = tuple[int, list[Cell]]


class Grid(NamedTuple):
    """One way to read a file: its rows that are not blank, numbered, under a delimiter or from a sheet."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    sheet: str = ""


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, list(cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {line}: {error}; look for a quotation mark that is not closed") from None


def _workbook_cell(cell: Any) -> Cell:
    if type(cell.value) in (int, float):
        if re.fullmatch("00+", cell.number_format or "") and cell.value % 1 == 0:
            return f"{int(cell.value):0{len(cell.number_format)}}"  # Shown with leading zeros, as in 007
        return cast(float, cell.value)
    return "" if cell.value is None else str(cell.value)


def _sheets(data: bytes) -> list[Grid]:
    import zipfile

    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_FILE_BYTES:
            raise InputError(f"the workbook unpacks to over {MAX_FILE_BYTES >> 20} MB; save the table as CSV")
        grids = []
        with warnings.catch_warnings(action="ignore"):
            for sheet in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
                cells = ([_workbook_cell(cell) for cell in row] for row in sheet.iter_rows())
                rows = [(line, row) for line, row in enumerate(cells, 1) if not all(map(is_blank, row))]
                if rows and sheet.sheet_state == "visible":
                    grids.append(Grid(partial(iter, rows), sheet=sheet.title))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError(
            f"not a readable xlsx workbook ({type(error).__name__}); save it again, or as CSV"
        ) from None
    if not grids:
        raise InputError("the workbook is empty; fill in a sheet")
    return grids


def grids_of(data: bytes) -> list[Grid]:
    """A grid for each sheet of a workbook, or for each delimiter that text might use."""
    if is_workbook(data):
        return _sheets(data)
    text = decode(data)
    if declared := re.match(r'"?sep=([^"\r\n ])"?(?=[\r\n])', text):
        return [Grid(partial(_text_rows, text[declared.end() :], declared[1]), declared[1])]
    return [Grid(partial(_text_rows, text, delimiter), delimiter) for delimiter in ",;\t|"]
