"""CSV, TSV, TXT and DAT files: find the layout, then let pandas parse the body."""

import io
import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stablefit.errors import DataError
from stablefit.reading.formats import serial
from stablefit.reading.formats.annotations import annotate
from stablefit.reading.formats.cells import MISSING, find_decimal, is_value, parse_column, tidy
from stablefit.reading.formats.decoding import to_utf8
from stablefit.reading.formats.layout import WAY_OUT, Layout, find_layout
from stablefit.reading.formats.separators import COMMENT, find_separator, split
from stablefit.reading.formats.strays import find_strays
from stablefit.reading.limits import check_size
from stablefit.reading.table import Column, ReaderOptions, Table, distinct_names

_HEAD_LINES = 1000
_HEAD_BYTES = 1 << 21
_FOOTER_LINES = 20
_SKIPPED = re.compile(
    rf"\n(?:[ \t,;|]*|(?:\"\"[,;\t])+\"\"|[-=*_.]{{4,}}|{COMMENT}[^\n]*)(?=\n)".encode()
)
_REMARK = re.compile(rb" +# [^\n\",;\t]*(?=\n)")
_SUMMARY = re.compile(r"(totals?|sum|summe|mean|average|avg|min|max|std|count)\b", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class _Body:
    """The lines of data alone, and the way back to their numbers in the file."""

    data: bytes
    separator: str
    first_line: int
    #: For each empty or comment line that was taken out, how many rows come before it.
    skipped: np.ndarray
    line_word: str

    def place(self, row: int) -> str:
        line = self.first_line + row + np.searchsorted(self.skipped, row, side="right")
        return f"{self.line_word} {line}"

    def parse(self, width: int, **options: Any) -> pd.DataFrame:
        try:
            # The columns of mixed types that pandas warns of are parsed again, as text.
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                warnings.simplefilter("error", pd.errors.ParserWarning)
                return pd.read_csv(
                    io.BytesIO(self.data),
                    sep=r"\s+" if self.separator == " " else self.separator,
                    names=range(width),
                    index_col=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    **options,
                )
        except pd.errors.ParserWarning:  # it would drop what the first line has too many
            raise self.ragged(0, "more") from None
        except pd.errors.ParserError as error:
            if found := re.search(r"in line (\d+)", str(error)):
                raise self.ragged(int(found[1]) - 1, "more") from None
            if found := re.search(r"inside string starting at row (\d+)", str(error)):
                where = self.place(int(found[1]))
                raise DataError(f"the quotation mark at {where} is never closed.") from None
            raise

    def ragged(self, row: int, comparison: str) -> DataError:
        return DataError(
            f"{self.place(row)} has {comparison} cells than the others, so its columns cannot be "
            f"told apart. Correct it, with NaN for a missing sample. {WAY_OUT}"
        )


def read_text(data: bytes, options: ReaderOptions, line_word: str = "line") -> Table:
    """Read a table of delimited text."""
    data, notes = to_utf8(data, options.encoding)
    data, skipped = _without_top(data, options)
    head = _head(data, len(skipped))
    if not any(line.strip() for line in head):
        raise DataError(
            "there is nothing after the skipped lines." if skipped else "the file is empty."
        )
    if options.header_row is None and serial.has_pairs(head):
        return serial.read_pairs(data, options).noting(*notes)
    if plain := serial.as_table(data, head, options.separator):
        data, head = plain, _head(plain, len(skipped))
    separator = options.separator or find_separator(head, options.decimal)
    check_size(0, max(len(split(line, separator)) for line in head[-3:]), "the table")
    layout = find_layout(head, separator, options.header_row)
    body, body_notes, next_header = _find_body(data, layout, separator, line_word)
    del data
    columns = _parse_columns(body, layout, options)
    others = (replace(options, header_row=next_header),) if next_header else ()
    table = Table(columns, body.place, notes=(*notes, *layout.notes, *body_notes), others=others)
    return annotate(table, layout, skipped + head[len(skipped) : layout.start], separator)


def _without_top(data: bytes, options: ReaderOptions) -> tuple[bytes, list[str]]:
    """Empty the lines that the caller rules out, but for the header, and return them too."""
    header = options.header_row or 0
    count = max(header, options.skip_rows or 0)
    if not count:
        return data, []
    *top, rest = data.split(b"\n", min(count, len(data)))
    if len(top) < count:
        raise DataError(
            f"there is no line after line {count}; the file has {len(top) + bool(rest)}."
        )
    kept = [line if number == header else b"" for number, line in enumerate(top, 1)]
    return b"\n".join([*kept, rest]), [line.decode() for line in top]


def _head(data: bytes, skipped: int) -> list[str]:
    return (
        data[: skipped + _HEAD_BYTES].decode(errors="ignore").split("\n")[: skipped + _HEAD_LINES]
    )


def _find_body(
    data: bytes, layout: Layout, separator: str, line_word: str
) -> tuple[_Body, list[str], int | None]:
    """Cut off the header and any footer, and take out empty lines, comments and messages.

    Returns the body, the notes, and the line that heads the next table if there is one.
    """
    begin = 0
    for _ in range(layout.start):
        begin = data.index(b"\n", begin) + 1
    end, notes = _find_end(data, begin, layout, separator)
    strays = find_strays(b"".join([memoryview(data)[begin:end], b"\n"]), layout, separator)
    data = b"\n" + strays.data
    for number, line in list(strays.lines.items())[:1]:
        place = f"{line_word} {layout.start + number + 1}"
        notes.append(serial.stray_note(len(strays.lines), line, place))
    header = None if strays.next_table is None else layout.start + strays.next_table + 1
    if header:
        notes.append(
            f"Another table begins at {line_word} {header}, and was left out. To read it instead, "
            f"give --header-row {header}."
        )
    del strays

    skipped: list[int] = []
    lines = position = empty = 0
    for found in _SKIPPED.finditer(data):
        lines += data.count(b"\n", position, found.start())
        position = found.start()
        skipped.append(lines - len(skipped))
        empty += not found[0].strip(b'\n \t,;|"')
    if empty:
        notes.append(
            f"Skipped {empty} empty {line_word}(s) among the data. To mark a missing sample, "
            "write NaN."
        )
    data = _REMARK.sub(b"", _SKIPPED.sub(b"", data) if skipped else data)[1:]
    return _Body(data, separator, layout.start + 1, np.array(skipped), line_word), notes, header


def _find_end(data: bytes, begin: int, layout: Layout, separator: str) -> tuple[int, list[str]]:
    """Where the data stop, and closing remarks or totals begin."""
    end = len(data)
    footer: list[str] = []
    while (start := data.rfind(b"\n", begin, end)) >= 0 and len(footer) <= _FOOTER_LINES:
        line = data[start + 1 : end].decode()
        cells = split(line, separator)
        if any(cells) and not re.match(COMMENT, line):
            valued = [cells[k] for k in layout.form.valued if k < len(cells)]
            label = next(filter(None, cells))
            short = len(cells) < len(layout.rows[0]) or separator == " "
            is_remark = re.search(r"[^\W\d]", label) and not (is_value(label) or label in MISSING)
            replaces_value = cells.index(label) in layout.form.valued
            has_values = any(map(is_value, valued))
            if not is_remark or (
                has_values and not (replaces_value and (short or _SUMMARY.match(label)))
            ):
                break
            if not replaces_value and not short:
                break
            footer.append(line)
        end = start
    if len(footer) > _FOOTER_LINES:  # too long for a footer: let its text be reported
        return len(data), []
    note = "Skipped {} closing line(s), from {!r:.60} on."
    return end, [note.format(len(footer), footer[-1])] if footer else []


def _parse_columns(body: _Body, layout: Layout, options: ReaderOptions) -> tuple[Column, ...]:
    names = distinct_names(layout.labels)
    # One column more than the first lines have, so that a cell too many comes to light.
    width = max(len(names), *map(len, layout.rows)) + 1
    check_size(body.data.count(b"\n"), width - 1, "the table")
    decimal = options.decimal or find_decimal(cell for row in layout.rows for cell in row)
    fast = "." if body.separator == "," else decimal or "."
    frame = body.parse(width, decimal=fast, na_values=list(MISSING))

    # Plain numbers are done. Where points may separate thousands, only integers are plain.
    doubtful = decimal != fast and (body.separator == ";" or decimal == ",")
    slow = [
        k
        for k, column in frame.items()
        if column.dtype.kind not in ("iu" if doubtful else "iuf") and column.notna().any()
    ]
    cells: dict[int, pd.Series] = {}
    if slow:
        text = body.parse(width, dtype=dict.fromkeys(slow, object), na_values=[""])
        cells = {k: text[k].fillna("").map(tidy).astype(object) for k in slow}
        for column in cells.values():
            decimal = decimal or find_decimal(column)
    _check_widths(body, frame, cells, layout)

    columns = []
    for k, name in enumerate(names):
        if k in cells:
            usual = "." if body.separator != ";" and not _has_commas(cells[k]) else None
            column = parse_column(name, cells[k], body.place, decimal or usual, options.date_format)
        elif frame[k].isna().all():
            column = Column(name, None, "is empty.")
        else:
            column = Column(name, frame[k].to_numpy(dtype=float))
            if frame[k].dtype.kind == "i" and options.date_format:  # such as 20240131
                dates = parse_column(name, frame[k].map(str), body.place, ".", options.date_format)
                column = dates if dates.is_temporal and not dates.problem else column
        columns.append(column)
    while not layout.labels[len(columns) - 1] and columns[-1].problem == "is empty.":
        columns.pop()  # left by trailing separators
    return tuple(columns)


def _has_commas(cells: pd.Series) -> bool:
    return bool(cells.str.contains(",", regex=False).any())


def _check_widths(
    body: _Body, frame: pd.DataFrame, cells: dict[int, pd.Series], layout: Layout
) -> None:
    """Refuse lines whose numbers may have slid into the wrong column."""
    for k in frame.columns[len(layout.labels) :]:
        extra = cells[k].map(is_value) if k in cells else frame[k].notna()
        ends_in_text = body.separator == " " and layout.form.valued[-1] < len(layout.labels) - 1
        if extra.any() and not ends_in_text:
            raise body.ragged(int(extra.argmax()), "more")
    last = layout.form.valued[-1]
    if body.separator == " " and frame[last].isna().any():
        lines = body.data.split(b"\n")
        for row in np.flatnonzero(frame[last].isna()):
            if len(lines[row].split()) <= last:
                raise body.ragged(int(row), "fewer")
