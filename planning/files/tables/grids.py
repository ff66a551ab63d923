"""Splits a CSV, TSV or xlsx file into cells, without giving them any meaning.

A *grid* is one way to see a file as rows of cells. A workbook has one for each sheet, and a text file has one
for each delimiter that it might use. The caller picks the grid in which it recognises a header.
"""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias, cast

from banditplan_base.errors import InputError
from planning.files.text.source import decode_with_remark, is_workbook
from planning.model.limits import MAX_FILE_BYTES

#: Text as it was typed, or a number from a workbook.
Cell: TypeAlias = str | float
#: A row's number in its file (its "line"), and its cells.
Row: TypeAlias = tuple[int, list[Cell]]
#: Excel's escape, such as _x0007_, for a character that XML cannot hold or for an underscore (005F).
_EXCEL_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F|D[89A-F][0-9A-F]{2}|FFF[EF])_")


class ErrorCell(str):
    """A workbook's cell that holds an error, such as #REF!, or a formula with no saved value.

    It does no harm in a column that is not used. Code that needs its value raises InputError with `message`.
    """

    message: str


class CellGrid(NamedTuple):
    """The cells of one sheet, of one data frame, or of a text file under one delimiter."""

    #: Each call starts a new pass over the rows that are not blank.
    rows: Callable[[], Iterator[Row]]
    #: This is empty unless the grid comes from a text file.
    delimiter: str = ""
    #: The sheet's title. It is empty unless the grid comes from a workbook.
    sheet: str = ""
    #: The number of leading columns that hold a data frame's index.
    index_width: int = 0
    #: A remark for the user, if the text's encoding was guessed.
    remark: str = ""


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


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


def _error_cell(text: str, message: str) -> ErrorCell:
    cell = ErrorCell(text)
    cell.message = message
    return cell


def _workbook_cell(cell: Any, formula_cell: Any, sheet: str, *, placeholders: bool) -> Cell:
    """Convert a cell of openpyxl's, given in two views: one with its saved value, and one with any formula.

    With `placeholders`, the values that were saved for formulas are dummies. In openpyxl, the `data_type` of
    an error is "e" and that of a formula is "f".
    """
    if cell.data_type == "e":
        place = f"cell {cell.coordinate} of sheet {sheet!r}"
        return _error_cell(str(cell.value), f"{place} holds the error {cell.value}; correct it")
    # A formula whose result is empty text has the value None too, but is saved with the type "str".
    if formula_cell.data_type == "f" and (placeholders or (cell.value is None and cell.data_type != "str")):
        return _error_cell(
            "=",
            f"cell {formula_cell.coordinate} of sheet {sheet!r} is a formula with no saved value; "
            "recalculate and save the workbook in a spreadsheet program, or write the value itself",
        )
    if type(cell.value) in (int, float):
        if re.fullmatch("00+", cell.number_format or "") and cell.value % 1 == 0:
            # The sheet shows it with leading zeros, as in 007, and these may be part of a name.
            return f"{int(cell.value):0{len(cell.number_format)}}"
        return cast(float, cell.value)
    text = "" if cell.value is None else str(cell.value)
    return _EXCEL_ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text) if "_x" in text else text


def _sheet_rows(value_sheet: Any, formula_sheet: Any, *, wants_recalculation: bool) -> list[Row]:
    """The rows of a sheet that are not blank. Its two views are one object if there are no formulas."""
    for sheet in (value_sheet, formula_sheet):
        sheet.reset_dimensions()  # The size that a sheet declares is often wrong.

    def rows_of_pairs() -> Iterator[Iterator[tuple[Any, Any]]]:
        if value_sheet is formula_sheet:
            return (zip(row, row, strict=True) for row in value_sheet.iter_rows())
        return map(zip, value_sheet.iter_rows(), formula_sheet.iter_rows())

    # XlsxWriter, which pandas uses, saves 0 for every formula and asks for a recalculation on loading.
    placeholders = wants_recalculation and not any(
        cell.value for row in rows_of_pairs() for cell, formula_cell in row if formula_cell.data_type == "f"
    )
    rows = (
        [_workbook_cell(*pair, value_sheet.title, placeholders=placeholders) for pair in row]
        for row in rows_of_pairs()
    )
    return [(line, cells) for line, cells in enumerate(rows, 1) if not all(map(is_blank, cells))]


def _workbook_grids(data: bytes) -> list[CellGrid]:
    """A grid for each visible sheet that is not empty."""
    import zipfile

    import openpyxl

    grids = []
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"the workbook unpacks to over {MAX_FILE_BYTES >> 20} MB; save the table as CSV")

        def xml_matches(pattern: bytes, part: str) -> bool:
            """Whether the pattern occurs in any of the archive's files that have `part` in their name."""
            return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)

        has_formulas = xml_matches(rb"[<:]f[ >/]", "sheet")  # A formula is an XML element called f.
        wants_recalculation = has_formulas and xml_matches(rb'fullCalcOnLoad="(1|true)"', "workbook")
        with warnings.catch_warnings(action="ignore"):
            # openpyxl gives either values or formulas, so a workbook with formulas is loaded twice.
            load = partial(openpyxl.load_workbook, read_only=True)
            value_sheets = load(io.BytesIO(data), data_only=True).worksheets
            formula_sheets = load(io.BytesIO(data)).worksheets if has_formulas else value_sheets
            for value_sheet, formula_sheet in zip(value_sheets, formula_sheets, strict=True):
                if value_sheet.sheet_state != "visible":
                    continue
                rows = _sheet_rows(value_sheet, formula_sheet, wants_recalculation=wants_recalculation)
                if rows:
                    grids.append(CellGrid(partial(iter, rows), sheet=value_sheet.title))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        raise InputError(
            f"not a readable xlsx workbook ({type(error).__name__}); save it again, or as CSV"
        ) from None
    if not grids:
        raise InputError("the workbook is empty; fill in a sheet")
    return grids


def grids_of(data: bytes, encoding: str | None = None) -> list[CellGrid]:
    """A grid for each sheet of a workbook, or for each delimiter that a text file might use."""
    if is_workbook(data):
        return _workbook_grids(data)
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
