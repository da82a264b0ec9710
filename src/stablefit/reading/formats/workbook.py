"""XLSX, XLS and ODS workbooks. People lay a sheet out as they do text, so it is read as text."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

from stablefit.errors import DataError
from stablefit.reading.formats.cells import is_number
from stablefit.reading.formats.extras import require
from stablefit.reading.formats.text import read_text
from stablefit.reading.limits import check_cells, check_size
from stablefit.reading.names import find_column, listing
from stablefit.reading.table import ReaderOptions, Table

# A cover or settings sheet has a few numbers too, but not this many rows of them.
_DATA_ROWS = 10
# A formula with no value after it, in a cell whose result is not an empty text.
_UNSAVED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)[ /]([^>]*)>")
# A clock time past 24:00 comes as a date, counted from the day on which spreadsheets start.
_DAY_ZERO = datetime.datetime(1899, 12, 31)


@dataclass(frozen=True)
class _Sheet:
    title: str
    is_visible: bool
    rows: Callable[[], Iterable[Sequence[Any]]]


def read_xlsx(data: bytes, options: ReaderOptions) -> Table:
    """Read the chosen sheet, or the only one with data. Formulas give their saved results."""
    import openpyxl

    def rows(sheet: Any) -> Iterable[Sequence[Any]]:
        sheet.reset_dimensions()  # the size that a sheet declares is often wrong
        return sheet.iter_rows(values_only=True)

    with (
        warnings.catch_warnings(action="ignore"),  # about styles and extensions
        closing(openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)) as book,
    ):
        sheets = [
            _Sheet(s.title, s.sheet_state == "visible", partial(rows, s)) for s in book.worksheets
        ]
        return _read_sheet(sheets, options, _unsaved_notes(data))


def read_xls_or_ods(data: bytes, options: ReaderOptions) -> Table:
    """Read an old Excel workbook or an OpenDocument one, as `read_xlsx` does."""
    if data.startswith(b"PK"):  # the XLS format itself holds fewer cells than the limit
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_cells(_ods_cells(archive.read("content.xml")), "the workbook")
    calamine = require("python_calamine", "an XLS or ODS workbook")
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(title: str) -> Iterable[Sequence[Any]]:
        return book.get_sheet_by_name(title).to_python(skip_empty_area=False)

    sheets = [
        _Sheet(s.name, s.visible == calamine.SheetVisibleEnum.Visible, partial(rows, s.name))
        for s in book.sheets_metadata
        if s.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    return _read_sheet(sheets, options, [])


def _read_sheet(sheets: list[_Sheet], options: ReaderOptions, notes: list[str]) -> Table:
    text = _as_text(_choose_sheet(sheets, options.sheet, notes))
    try:
        table = read_text(text.encode(), replace(options, separator="\t", encoding=None), "row")
    except DataError as error:
        raise DataError(" ".join([str(error), *notes])) from None
    return table.noting(*notes)


def _choose_sheet(sheets: list[_Sheet], choice: str | int | None, notes: list[str]) -> _Sheet:
    if choice is not None:
        return sheets[find_column(choice, [sheet.title for sheet in sheets], "sheet")]
    rows = {sheet: min(_count_numeric_rows(sheet), _DATA_ROWS) for sheet in sheets}
    visible = [sheet for sheet in sheets if sheet.is_visible]
    if len(full := [sheet.title for sheet in visible if rows[sheet] == _DATA_ROWS]) > 1:
        raise DataError(f"the sheets {listing(full)} all hold data. Choose one with --sheet.")
    chosen = max(visible, key=rows.__getitem__)
    if others := [sheet.title for sheet in sheets if rows[sheet] and sheet is not chosen]:
        notes.append(f"Read the sheet {chosen.title!r}, and not {listing(others)}; see --sheet.")
    return chosen


def _count_numeric_rows(sheet: _Sheet) -> int:
    return sum(any(is_number(_cell_text(c)) for c in row) for row in islice(sheet.rows(), 200))


def _unsaved_notes(data: bytes) -> list[str]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/")]
        cells = [cell for name in sheets for cell in _UNSAVED.findall(archive.read(name))]
    if not cells:
        return []
    return [
        f"{len(cells)} formula(s) in the workbook, the first in {cells[0].decode()}, have no saved "
        "result, and so are empty. To compute them, open and save it in a spreadsheet program."
    ]


def _ods_cells(content: bytes) -> int:
    """The cells up to each sheet's last filled row and column. One tag can stand for millions."""
    total = row = column = height = width = 0
    for tag in _ODS_TAG.finditer(content.replace(b"<table:table-row>", b"<table:table-row >")):
        repeated = re.search(rb'-repeated="(\d{1,18})"', tag[2])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            total, row, height, width = total + height * width, 0, 0, 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in tag[2]:
                height, width = row, max(width, column)
    return total + height * width


def _as_text(sheet: _Sheet) -> str:
    rows, cells = [], 0
    for row in sheet.rows():
        cells += len(row) + 1
        check_cells(cells, "the sheet")
        rows.append([_cell_text(cell) for cell in row])
        while rows[-1] and not rows[-1][-1]:
            rows[-1].pop()
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, "the sheet")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.date) and (cell.year, cell.month) <= (1900, 2):
        clock = cell.time() if isinstance(cell, datetime.datetime) else datetime.time()
        cell = max(datetime.datetime.combine(cell, clock) - _DAY_ZERO, datetime.timedelta())
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        cell = int(cell)  # a header such as 1, 2, 3 is stored as floats
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):  # with an exponent, the point cannot pass for a thousands mark
        return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
    return "" if cell is None else " ".join(str(cell).split())
