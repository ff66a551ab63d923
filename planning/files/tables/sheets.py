"""Reads the sheets of an xlsx file into grids of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

from banditplan_base.errors import InputError
from planning.files.tables.grids import Cell, CellGrid, ErrorCell, Row, is_blank
from planning.files.tables.merges import clear_covered_cells
from planning.files.tables.sheet_layout import hidden_remark, layout_in
from planning.model.limits import MAX_FILE_BYTES

#: Excel's escape, such as _x0007_, for a character that XML cannot hold or for an underscore (005F).
_EXCEL_ESCAPE = re.compile("_x(00[01][0-9A-F]|005F|D[89A-F][0-9A-F]{2}|FFF[EF])_")
#: Strict Open XML has its own names for the namespaces of the usual format, which alone openpyxl knows.
_STRICT_NAMESPACE = re.compile(rb"""(?<==["'])http://purl\.oclc\.org/ooxml/(\w+)/""")
_USUAL_NAMESPACE = rb"http://schemas.openxmlformats.org/\1/2006/"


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


def _sheet_grid(value_sheet: Any, formula_sheet: Any, *, wants_recalculation: bool) -> CellGrid | None:
    """A sheet's cells, with its merged ranges and a remark on what it hides, or None if it is empty."""
    rows = _sheet_rows(value_sheet, formula_sheet, wants_recalculation=wants_recalculation)
    with value_sheet._get_source() as source:  # noqa: SLF001 (openpyxl has no public way to a sheet's XML.)
        layout = layout_in(source.read())
    rows, merges = clear_covered_cells(rows, layout.merges)
    if not rows:
        return None
    title = value_sheet.title
    return CellGrid(
        partial(iter, rows), sheet=title, remark=hidden_remark(layout, rows, title), merges=merges
    )


def _xml_matches(archive: zipfile.ZipFile, pattern: bytes, part: str) -> bool:
    """Whether the pattern occurs in any of the archive's files that have `part` in their name."""
    return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if part in name)


def _in_usual_format(strict: zipfile.ZipFile) -> bytes:
    """A workbook in Strict Open XML, with the namespaces of the usual format."""
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as usual:
        for name in strict.namelist():
            usual.writestr(name, _STRICT_NAMESPACE.sub(_USUAL_NAMESPACE, strict.read(name)))
    return out.getvalue()


def _visible_grids(data: bytes, archive: zipfile.ZipFile) -> list[CellGrid]:
    import openpyxl

    has_formulas = _xml_matches(archive, rb"[<:]f[ >/]", "sheet")  # A formula is an XML element called f.
    wants_recalculation = has_formulas and _xml_matches(archive, rb'fullCalcOnLoad="(1|true)"', "workbook")
    # openpyxl gives either values or formulas, so a workbook with formulas is loaded twice.
    load = partial(openpyxl.load_workbook, read_only=True)
    value_sheets = load(io.BytesIO(data), data_only=True).worksheets
    formula_sheets = load(io.BytesIO(data)).worksheets if has_formulas else value_sheets
    hidden_sheets = tuple(sheet.title for sheet in value_sheets if sheet.sheet_state != "visible")
    grids = (
        _sheet_grid(value_sheet, formula_sheet, wants_recalculation=wants_recalculation)
        for value_sheet, formula_sheet in zip(value_sheets, formula_sheets, strict=True)
        if value_sheet.sheet_state == "visible"
    )
    found = [grid._replace(hidden_sheets=hidden_sheets) for grid in grids if grid]
    if hidden_sheets and not found:
        raise InputError(f"the sheet {hidden_sheets[0]!r} is hidden, and the others are empty; unhide it")
    return found


def workbook_grids(data: bytes) -> list[CellGrid]:
    """A grid for each visible sheet that is not empty."""
    is_strict = False
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"the workbook unpacks to over {MAX_FILE_BYTES >> 20} MB; save the table as CSV")
        if "content.xml" in archive.namelist():
            raise InputError("this is an OpenDocument file, which is not read; save it as xlsx or CSV")
        is_strict = _xml_matches(archive, _STRICT_NAMESPACE.pattern, "workbook")
        with warnings.catch_warnings(action="ignore"):
            grids = _visible_grids(_in_usual_format(archive) if is_strict else data, archive)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise.
        if is_strict:
            raise InputError(
                "this workbook in Strict Open XML cannot be read; save it as an ordinary xlsx, or as CSV"
            ) from None
        raise InputError(
            f"not a readable xlsx workbook ({type(error).__name__}); save it again, or as CSV"
        ) from None
    if not grids:
        raise InputError("the workbook is empty; fill in a sheet")
    return grids
