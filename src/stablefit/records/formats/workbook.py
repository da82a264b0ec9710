"""XLSX workbooks. A sheet is laid out as people lay out text, so it is read as text."""

import csv
import datetime
import io
import warnings
from contextlib import closing
from dataclasses import replace
from typing import Any

from stablefit.errors import DataError
from stablefit.records import limits
from stablefit.records.formats.cells import is_number
from stablefit.records.formats.text import read_text
from stablefit.records.names import find_column, listing
from stablefit.records.table import ReaderOptions, Table

# A cover or settings sheet has a few numbers too, but not this many rows of them.
_DATA_ROWS = 10


def read_workbook(data: bytes, options: ReaderOptions) -> Table:
    """Read the chosen sheet, or the only one with data. Formulas give their saved results."""
    import openpyxl

    with (
        warnings.catch_warnings(action="ignore"),  # about styles and extensions
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
    ):
        text = _as_text(_choose_sheet(book.worksheets, options.sheet))
    return read_text(text.encode(), replace(options, separator="\t", encoding=None), "row")


def _choose_sheet(sheets: list[Any], choice: str | int | None) -> Any:
    if choice is not None:
        return sheets[find_column(choice, [sheet.title for sheet in sheets], "sheet")]
    sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    rows = [min(_count_numeric_rows(sheet), _DATA_ROWS) for sheet in sheets]
    if rows.count(_DATA_ROWS) > 1:
        titles = [sheet.title for sheet, n in zip(sheets, rows, strict=True) if n == _DATA_ROWS]
        raise DataError(f"the sheets {listing(titles)} all hold data. Choose one with --sheet.")
    return sheets[rows.index(max(rows))]


def _count_numeric_rows(sheet: Any) -> int:
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_row=200, values_only=True)
    return sum(any(is_number(_cell_text(cell)) for cell in row) for row in rows)


def _as_text(sheet: Any) -> str:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    rows, cells = [], 0
    for row in sheet.iter_rows(values_only=True):
        cells += len(row) + 1
        if cells > limits.MAX_CELLS:
            raise DataError(
                f"the sheet has more cells than the limit of {limits.MAX_CELLS:,}. Save it as CSV."
            )
        rows.append([_cell_text(cell) for cell in row])
        while rows[-1] and not rows[-1][-1]:
            rows[-1].pop()
    width = max(map(len, rows), default=0)
    limits.check_size(len(rows), width, "the sheet")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):  # with an exponent, the point cannot pass for a thousands mark
        return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
    return "" if cell is None else " ".join(str(cell).split())
