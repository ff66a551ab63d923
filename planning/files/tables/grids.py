"""The cells of a CSV, TSV or xlsx file, before any has a meaning."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeAlias, cast

from banditplan_base.errors import InputError
from planning.files.text.source import decoded, is_workbook
from planning.model.limits import MAX_FILE_BYTES

#: Text as it was typed, or a number from a workbook.
Cell: TypeAlias = str | float
Row: TypeAlias = tuple[int, list[Cell]]
#: How Excel spells a character that XML cannot hold, and an underscore that would begin such a spelling.
_SPELT = re.compile("_x(00[01][0-9A-F]|005F|D[89A-F][0-9A-F]{2}|FFF[EF])_")


class Fault(str):
    """A workbook's cell that has no value. `message` refuses it, should it be needed."""

    message: str


class CellGrid(NamedTuple):
    """One way to read a file: its rows that are not blank, numbered, under a delimiter or from a sheet."""

    rows: Callable[[], Iterator[Row]]
    delimiter: str = ""
    sheet: str = ""
    #: How many of its first columns are a frame's index.
    labels: int = 0
    #: What was guessed to get these cells.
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
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {line}: {error}; look for a quotation mark that is not closed") from None


def _fault(text: str, message: str) -> Fault:
    fault = Fault(text)
    fault.message = message
    return fault


def _workbook_cell(cell: Any, written: Any, sheet: str, *, placeholders: bool) -> Cell:
    """`cell` has the saved value, and `written` any formula. With `placeholders`, a saved 0 is no value."""
    if cell.data_type == "e":
        place = f"cell {cell.coordinate} of sheet {sheet!r}"
        return _fault(str(cell.value), f"{place} holds the error {cell.value}; correct it")
    # A formula that gave empty text is saved with the type "str".
    if written.data_type == "f" and (placeholders or (cell.value is None and cell.data_type != "str")):
        return _fault(
            "=",
            f"cell {written.coordinate} of sheet {sheet!r} is a formula with no saved value; "
            "recalculate and save the workbook in a spreadsheet program, or write the value itself",
        )
    if type(cell.value) in (int, float):
        if re.fullmatch("00+", cell.number_format or "") and cell.value % 1 == 0:
            return f"{int(cell.value):0{len(cell.number_format)}}"  # Shown with leading zeros, as in 007
        return cast(float, cell.value)
    text = "" if cell.value is None else str(cell.value)
    return _SPELT.sub(lambda found: chr(int(found[1], 16)), text) if "_x" in text else text


def _sheet_rows(saved: Any, written: Any, *, uncalculated: bool) -> list[Row]:
    for sheet in (saved, written):
        sheet.reset_dimensions()  # The size that a sheet declares is often wrong.

    def pairs() -> Iterator[Iterator[tuple[Any, Any]]]:
        if saved is written:
            return (zip(row, row, strict=True) for row in saved.iter_rows())
        return map(zip, saved.iter_rows(), written.iter_rows())

    # XlsxWriter, which pandas uses, saves 0 for every formula and asks for them to be calculated.
    placeholders = uncalculated and not any(
        cell.value for row in pairs() for cell, own in row if own.data_type == "f"
    )
    cells = (
        [_workbook_cell(*pair, saved.title, placeholders=placeholders) for pair in row] for row in pairs()
    )
    return [(line, row) for line, row in enumerate(cells, 1) if not all(map(is_blank, row))]


def _sheets(data: bytes) -> list[CellGrid]:
    import zipfile

    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"the workbook unpacks to over {MAX_FILE_BYTES >> 20} MB; save the table as CSV")

        def holds(pattern: bytes, part: str) -> bool:
            return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)

        formulas, grids = holds(rb"[<:]f[ >/]", "sheet"), []
        uncalculated = formulas and holds(rb'fullCalcOnLoad="(1|true)"', "workbook")
        with warnings.catch_warnings(action="ignore"):
            load = partial(openpyxl.load_workbook, read_only=True)
            saved = load(io.BytesIO(data), data_only=True).worksheets
            # openpyxl gives values or formulas, and never both.
            written = load(io.BytesIO(data)).worksheets if formulas else saved
            for sheet, own in zip(saved, written, strict=True):
                if sheet.sheet_state == "visible" and (
                    rows := _sheet_rows(sheet, own, uncalculated=uncalculated)
                ):
                    grids.append(CellGrid(partial(iter, rows), sheet=sheet.title))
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
    """A grid for each sheet of a workbook, or for each delimiter that text might use."""
    if is_workbook(data):
        return _sheets(data)
    text, remark = decoded(data, encoding)
    if text.startswith("BEGIN:VCALENDAR"):
        raise InputError("a calendar file is written but not read; give the plan as .json, .csv or .xlsx")
    delimiters = ",;\t|"
    if declared := re.match(r'"?sep=([^"\r\n ])"?(?=[\r\n])', text):
        text, delimiters = text[declared.end() :], declared[1]
    elif re.match(r"[0-9]+::[0-9]+::", text):  # MovieLens
        text = text.replace("::", "\t")
    return [CellGrid(partial(_text_rows, text, own), own, remark=remark) for own in delimiters]
