"""Prints how many times as long each reader takes for ten times the rows, or ten times the columns."""

import argparse
import csv
import gc
import tempfile
import time
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl.worksheet.cell_range import CellRange, MultiCellRange

from benchmarks.measuring import table
from benchmarks.reading.cases import Case, Rows, cases

#: The smaller table's size. The larger has ten times as many.
SIZES = {"rows": 500, "columns": 300}
FORMS = ("CSV", "xlsx", "merged xlsx", "frame")
REPEATS = 3


def source_of(rows: Rows, form: str, stem: Path) -> Any:
    """The table as a frame, or as the path of a new file."""
    if form == "frame":
        return pd.DataFrame(rows[1:], columns=rows[0])
    if form == "CSV":
        with open(path := stem.with_suffix(".csv"), "w", newline="") as stream:
            csv.writer(stream).writerows(rows)
        return path
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    if form == "merged xlsx":
        sheet.merged_cells = merged_ranges(rows)
    for row in rows:
        sheet.append(row)
    book.save(path := stem.with_suffix(".xlsx"))
    return path


def merged_ranges(rows: Rows) -> MultiCellRange:
    """A range for each pair of equal cells, one above the other, in lines 2 and 3, 4 and 5, and so on."""
    return MultiCellRange(
        CellRange(min_col=j, max_col=j, min_row=line, max_row=line + 1)
        for line in range(2, len(rows), 2)
        for j, (upper, lower) in enumerate(zip(rows[line - 1], rows[line], strict=True), 1)
        if upper == lower
    )


def processor_seconds(case: Case, source: Any) -> float:
    gc.collect()
    started = time.process_time()
    case.read(source)
    return time.process_time() - started


def row(case: Case, folder: Path) -> list[Any]:
    small, large = (case.rows(SIZES[case.grows] * factor) for factor in (1, 10))
    cells = []
    for form in FORMS:
        sources = source_of(small, form, folder / "small"), source_of(large, form, folder / "large")
        # The two sizes take turns, so that a busy spell of the machine slows both.
        runs = [[processor_seconds(case, source) for source in sources] for _ in range(REPEATS)]
        small_seconds, large_seconds = map(min, zip(*runs, strict=True))
        cells.append(f"{large_seconds / small_seconds:.1f} ({large_seconds:.2f} s)")
    return [case.reader, case.grows, *cells]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="measure only the cases that have all these words")
    words = parser.parse_args().words
    chosen = [case for case in cases() if all(word in f"{case.reader} {case.grows}" for word in words)]
    gc.freeze()  # Scanning the imported libraries for garbage would be charged to the larger tables alone.
    with tempfile.TemporaryDirectory() as folder:
        table(("reader", "ten times the", *FORMS), (row(case, Path(folder)) for case in chosen))
