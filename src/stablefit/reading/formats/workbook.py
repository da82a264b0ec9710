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
from stablefit.reading.limits import check_bytes, check_cells, check_size
from stablefit.reading.names import find_column, listing
from stablefit.reading.table import ReaderOptions, SeveralTables, Table

# A cover or settings sheet has a few numbers too, but not this many rows of them.
_DATA_ROWS = 10
# A formula with no value after it, in a cell whose result is not an empty text.
_UNSAVED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_ODS_TAG = re.compile(
    rb"<table:(table|table-row|table-cell|covered-table-cell)[\s/]([^>]*)>"
    rb"((?:[^<]+|<(?!/?table:))*+)"
)
_ODS_DURATION = re.compile(r"PT(\d{1,6})H(\d\d?)M(\d\d?(?:\.\d+)?)S")
# A text that is stored once may fill every cell. No name or number is longer than this.
_LONGEST_CELL = 256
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


def read_xls(data: bytes, options: ReaderOptions) -> Table:
    """Read an old Excel workbook, as `read_xlsx` does.

    Calamine reserves whatever size a sheet declares, and ends the process if it cannot. So this
    format goes to xlrd, which holds only the cells that exist.
    """
    xlrd = require("xlrd", "an XLS workbook")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            is_span = cell.value < 60  # a time of day or a duration, and no date in 1900
            span = datetime.timedelta(milliseconds=round(86400e3 * cell.value))
            return span if is_span else xlrd.xldate_as_datetime(cell.value, book.datemode)
        return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    def rows(sheet: Any) -> Iterable[Sequence[Any]]:
        return (list(map(value, row)) for row in sheet.get_rows())

    sheets = [_Sheet(s.name, not s.visibility, partial(rows, s)) for s in book.sheets()]
    return _read_sheet(sheets, options, [])


def read_ods(data: bytes, options: ReaderOptions) -> Table:
    """Read an OpenDocument workbook, as `read_xlsx` does."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_ods(archive.read("content.xml"), len(data))
    calamine = require("python_calamine", "an ODS workbook")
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
    chosen, others = _choose_sheet(sheets, options, notes)
    text = _as_text(chosen)
    try:
        table = read_text(text.encode(), replace(options, separator="\t", encoding=None), "row")
    except DataError as error:
        raise DataError(" ".join([str(error), *notes])) from None
    below = (replace(options, header_row=each.header_row) for each in table.others)
    return replace(table, others=(*others, *below)).noting(*notes)


def _choose_sheet(
    sheets: list[_Sheet], options: ReaderOptions, notes: list[str]
) -> tuple[_Sheet, tuple[ReaderOptions, ...]]:
    """The sheet to read, and how to read the others that have numbers."""
    if options.sheet is not None:
        return sheets[find_column(options.sheet, [sheet.title for sheet in sheets], "sheet")], ()
    rows = {sheet: min(_count_numeric_rows(sheet), _DATA_ROWS) for sheet in sheets}
    ways = {sheet: replace(options, sheet=sheet.title) for sheet in sheets if rows[sheet]}
    visible = [sheet for sheet in sheets if sheet.is_visible]
    if len(full := [sheet.title for sheet in visible if rows[sheet] == _DATA_ROWS]) > 1:
        error = SeveralTables(f"the sheets {listing(full)} all hold data. Choose one with --sheet.")
        error.others = tuple(ways.values())
        raise error
    chosen = max(visible, key=rows.__getitem__)
    ways.pop(chosen, None)
    if others := [sheet.title for sheet in ways]:
        notes.append(f"Read the sheet {chosen.title!r}, and not {listing(others)}; see --sheet.")
    return chosen, tuple(ways.values())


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


def _check_ods(content: bytes, stored: int) -> None:
    """Count the cells up to each sheet's last filled one, and their text. A tag may be repeated."""
    total = row = column = height = width = characters = 0
    rows = cells = 1
    content = content.replace(b"<table:table-row>", b"<table:table-row >")
    for tag in _ODS_TAG.finditer(content):
        repeated = re.search(rb"-repeated\s*=\s*[\"'](\d{1,18})", tag[2])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"table":
            total, row, height, width = total + height * width, 0, 0, 0
        elif tag[1] == b"table-row":
            row, rows, column = row + count, count, 0
        else:
            column, cells = column + count, count
            if b"value" in tag[2]:
                height, width = row, max(width, column)
                spaces = sum(map(int, re.findall(rb":c\s*=\s*[\"'](\d{1,18})", tag[3])))
                characters += rows * cells * (len(tag[2]) + len(tag[3]) + spaces)
    check_cells(total + height * width, "the workbook")
    check_bytes(characters, stored)


def _as_text(sheet: _Sheet) -> str:
    rows, cells, characters = [], 0, 0
    for row in sheet.rows():
        cells += len(row) + 1
        check_cells(cells, "the sheet")
        rows.append([_cell_text(cell) for cell in row])
        characters += sum(map(len, rows[-1]))
        check_bytes(4 * characters)
        while rows[-1] and not rows[-1][-1]:
            rows[-1].pop()
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, "the sheet")
    check_cells(len(rows) * width, "the sheet")
    text = io.StringIO()
    writer = csv.writer(text, delimiter="\t", lineterminator="\n")
    writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
    return text.getvalue()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, str) and (span := _ODS_DURATION.fullmatch(cell)):  # of a day or more
        cell = datetime.timedelta(hours=int(span[1]), minutes=int(span[2]), seconds=float(span[3]))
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
    return "" if cell is None else " ".join(str(cell)[:_LONGEST_CELL].split())
