"""Writes xlsx files in which text stays text, even if it looks like a number, a date or a formula."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.cells import as_text, name_in
from planning.model.inputs.names import OutputWarning

#: Excel's limits, in rows and in characters.
_SHEET_ROWS, _CELL_LENGTH = 1_048_576, 32_000
#: XML cannot hold these, and Excel spells them as _x0007_. So must text that looks like such a spelling.
_UNFIT = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
#: The rows that a column's width is judged on, and the most characters that it has room for.
_MEASURED, _WIDEST = 200, 40


class Mark(NamedTuple):
    """A centred cell on a coloured ground."""

    text: str
    colour: str


def _spelt(text: str) -> str:
    # Only what the reader would trim or unquote needs an apostrophe: the cell's type stops the rest.
    return _UNFIT.sub(
        lambda found: f"_x{ord(found[0]):04X}_", text if name_in(text) == text else as_text(text)
    )


def _check_texts(texts: Iterable[str]) -> None:
    for text in texts:
        if len(_spelt(text)) > _CELL_LENGTH:
            raise InputError(f"a workbook cannot hold the name {text[:40]!r}; save it as .csv or .json")
    for text in islice(filter(_UNFIT.search, texts), 1):
        said = f"the name {text[:40]!r} is saved in Excel's spelling, {_spelt(text)[:60]!r}"
        warnings.warn(f"{said}, which some other programs show as it stands", OutputWarning, stacklevel=4)


def _with_returns(book: bytes) -> bytes:
    """openpyxl may write a carriage return as it is, and XML readers then take it for a line feed."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(out, "w") as new:
        for entry in old.infolist():
            new.writestr(entry, re.sub(rb"\r(?=[^<]*</t>)", b"&#13;", old.read(entry)))
    return out.getvalue()


def _width(cells: Iterable[Any]) -> int:
    sizes = (
        14 if isinstance(own, date) else len(str(own[0] if isinstance(own, Mark) else own)) for own in cells
    )
    return min(_WIDEST, 3 + max(sizes))


def to_workbook(sheets: Mapping[str, Iterable[Sequence[Any]]]) -> bytes:
    """The first row of each sheet is its header, which stays in view and is printed on every page."""
    import openpyxl
    from openpyxl.cell.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.properties import PageSetupProperties

    book, out = openpyxl.Workbook(write_only=True), io.BytesIO()
    tables = {title: list(islice(rows, _SHEET_ROWS + 1)) for title, rows in sheets.items()}
    texts = sorted(
        {cell for rows in tables.values() for row in rows for cell in row if isinstance(cell, str)}
    )
    if any(len(rows) > _SHEET_ROWS for rows in tables.values()):
        raise InputError(f"a sheet holds at most {_SHEET_ROWS:,} rows; save it as .csv or .json")
    _check_texts(texts)
    centred, bold, under = Alignment("center"), Font("Calibri", 11, bold=True), Border(bottom=Side("thin"))

    def cell(sheet: Any, value: Any, *, heading: bool = False) -> Any:
        if not (value and isinstance(value, str | Mark | date)):
            return value if value != "" else None
        if isinstance(value, date):
            made = WriteOnlyCell(sheet, value)
            made.number_format, made.alignment = "ddd yyyy-mm-dd", centred
            return made
        made = WriteOnlyCell(sheet, _spelt(value if isinstance(value, str) else value.text))
        made.data_type, made.number_format = "s", "@"
        if isinstance(value, Mark):
            made.fill, made.alignment = PatternFill("solid", value.colour), centred
        if heading:
            made.font, made.border, made.alignment = bold, under, centred
        return made

    for title, (header, *rows) in tables.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes, sheet.print_title_rows, sheet.print_options.gridLines = "A2", "1:1", True
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        sheet.page_setup.fitToHeight = 0
        for j, column in enumerate(zip_longest(header, *rows[:_MEASURED], fillvalue=""), 1):
            sheet.column_dimensions[get_column_letter(j)].width = _width(column)
        sheet.append([cell(sheet, value, heading=True) for value in header])
        for row in rows:
            sheet.append([cell(sheet, value) for value in row])
    book.save(out)
    return _with_returns(out.getvalue()) if any("\r" in text for text in texts) else out.getvalue()
