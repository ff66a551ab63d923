"""Writes xlsx files in which text stays text, even if it looks like a number, a date or a formula."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from datetime import date
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from banditplan_base.errors import InputError
from planning.files.tables.cells import escape_name, name_in
from planning.model.inputs.names import OutputWarning

#: Excel's limit on the rows of a sheet.
_MAX_SHEET_ROWS = 1_048_576
#: The most characters in a cell, a little below Excel's limit.
_MAX_CELL_LENGTH = 32_000
#: The characters that Excel writes as escapes such as _x0007_: those that XML cannot hold, and an underscore
#: that would otherwise be taken for the start of an escape.
_NEEDS_ESCAPE = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
#: A column's width is chosen from this many rows.
_MEASURED_ROWS = 200
#: The greatest width of a column, in characters.
_MAX_WIDTH = 40
#: The characters that are added to the length of a column's longest cell.
_WIDTH_PADDING = 3
_DATE_FORMAT = "ddd yyyy-mm-dd"


class ColouredCell(NamedTuple):
    """A cell of centred text on a background colour, which is given as hexadecimal RGB."""

    text: str
    colour: str


def _escape(text: str) -> str:
    """The text as it is stored in a workbook, such that reading it gives the same text again."""
    # The cell's type already keeps text from running as a formula. So the apostrophe of `escape_name` is
    # needed only if our reader, `name_in`, would trim the text or remove an apostrophe from it.
    if name_in(text) != text:
        text = escape_name(text)
    return _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def _check_texts(texts: Sequence[str]) -> None:
    """Refuse any text that is too long for a cell, and warn of the first that needs Excel's escapes."""
    for text in texts:
        if len(_escape(text)) > _MAX_CELL_LENGTH:
            raise InputError(f"a workbook cannot hold the name {text[:40]!r}; save it as .csv or .json")
    if escaped := next(filter(_NEEDS_ESCAPE.search, texts), None):
        message = f"the name {escaped[:40]!r} is saved in Excel's spelling, {_escape(escaped)[:60]!r}"
        warnings.warn(f"{message}, which some other programs show as it stands", OutputWarning, stacklevel=4)


def _escape_carriage_returns(book: bytes) -> bytes:
    """Replace the raw carriage returns that openpyxl may write in text, which XML reads as line feeds."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(out, "w") as new:
        for entry in old.infolist():
            new.writestr(entry, re.sub(rb"\r(?=[^<]*</t>)", b"&#13;", old.read(entry)))
    return out.getvalue()


def _shown_length(value: Any) -> int:
    if isinstance(value, date):
        return len(_DATE_FORMAT)
    return len(value.text if isinstance(value, ColouredCell) else str(value))


def _column_width(values: Iterable[Any]) -> int:
    return min(_MAX_WIDTH, _WIDTH_PADDING + max(map(_shown_length, values)))


def _loses_digits(value: Any) -> bool:
    """Whether this is a number that openpyxl would change. It writes 16 digits, and a float may need 17."""
    return isinstance(value, float | int) and math.isfinite(value) and float(f"{value:.16g}") != value


def _abandon(sheet: Any) -> None:
    """Close a sheet that could not be written, and delete the temporary file in which openpyxl builds it.

    Left open, its streams would try to write again when they are collected, and print their errors.
    """
    writer = sheet._writer  # noqa: SLF001 (openpyxl has no public way to give up a sheet.)
    for stream in filter(None, (sheet._rows, writer)):  # noqa: SLF001
        with suppress(Exception):
            stream.close()
    if writer:
        with suppress(OSError):
            writer.cleanup()


def to_workbook(sheets: Mapping[str, Iterable[Sequence[Any]]]) -> bytes:
    """An xlsx file with these rows under each sheet's title.

    The first row of a sheet is its header, which stays in view and is printed on every page.
    """
    import openpyxl
    from openpyxl.cell.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.properties import PageSetupProperties

    book = openpyxl.Workbook(write_only=True)
    tables = {title: list(islice(rows, _MAX_SHEET_ROWS + 1)) for title, rows in sheets.items()}
    texts = sorted(
        {cell for rows in tables.values() for row in rows for cell in row if isinstance(cell, str)}
    )
    if any(len(rows) > _MAX_SHEET_ROWS for rows in tables.values()):
        raise InputError(f"a sheet holds at most {_MAX_SHEET_ROWS:,} rows; save it as .csv or .json")
    _check_texts(texts)
    centred = Alignment("center")
    bold = Font("Calibri", 11, bold=True)
    underline = Border(bottom=Side("thin"))

    def make_cell(sheet: Any, value: Any, *, heading: bool = False) -> Any:
        if value == "":
            return None
        if _loses_digits(value):
            # Text is written as it stands, and its type makes it a number again.
            cell = WriteOnlyCell(sheet, repr(float(value) if isinstance(value, float) else value))
            cell.data_type = "n"
            return cell
        if not isinstance(value, str | ColouredCell | date):
            return value  # Numbers and None need no formatting.
        if isinstance(value, date):
            cell = WriteOnlyCell(sheet, value)
            cell.number_format = _DATE_FORMAT
            cell.alignment = centred
            return cell
        cell = WriteOnlyCell(sheet, _escape(value if isinstance(value, str) else value.text))
        cell.data_type = "s"  # It is a string, even if it begins with "=".
        cell.number_format = "@"  # This is Excel's format "Text".
        if isinstance(value, ColouredCell):
            cell.fill = PatternFill("solid", value.colour)
            cell.alignment = centred
        if heading:
            cell.font = bold
            cell.border = underline
            cell.alignment = centred
        return cell

    def write_sheet(sheet: Any, header: Sequence[Any], rows: list[Sequence[Any]]) -> None:
        sheet.freeze_panes = "A2"
        sheet.print_title_rows = "1:1"
        sheet.print_options.gridLines = True
        # Print the sheet one page wide, on as many pages as its rows need.
        sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
        sheet.page_setup.fitToHeight = 0
        for j, column in enumerate(zip_longest(header, *rows[:_MEASURED_ROWS], fillvalue=""), 1):
            sheet.column_dimensions[get_column_letter(j)].width = _column_width(column)
        sheet.append([make_cell(sheet, value, heading=True) for value in header])
        for row in rows:
            sheet.append([make_cell(sheet, value) for value in row])
        sheet.close()

    try:
        for title, (header, *rows) in tables.items():
            write_sheet(book.create_sheet(title), header, rows)
    except Exception as error:
        for sheet in book.worksheets:
            _abandon(sheet)
        # With lxml installed, openpyxl reports a failed write as that library's SerialisationError.
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":
            raise
        reason = getattr(error, "strerror", None) or error
        advice = "make room or set TMPDIR, or raise the limit on a file's size (ulimit -f)"
        raise InputError(
            f"cannot be written ({reason}), as its sheets are built in temporary files; {advice}"
        ) from None
    out = io.BytesIO()
    book.save(out)
    return _escape_carriage_returns(out.getvalue()) if any("\r" in text for text in texts) else out.getvalue()
