"""LVM, LabVIEW's text format: a table that may be cut into segments, each with its settings."""

import re
from dataclasses import replace

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.formats.decoding import to_utf8
from stablefit.reading.formats.text import read_text
from stablefit.reading.table import ReaderOptions, Table

_NAMES = re.compile(r"^X_Value[\t,;].*", re.MULTILINE)
# No row of data opens with a word.
_NOT_DATA = re.compile(r"^(?!NaN|Inf)[A-Za-z*].*|^[\t,;]+$", re.MULTILINE)


def read_lvm(data: bytes, options: ReaderOptions) -> Table:
    """Read the segments one after another, with the units and the step that the first states."""
    data, notes = to_utf8(data, options.encoding)
    text = data.decode()
    headers = list(_NAMES.finditer(text))
    if not headers or options.header_row is not None:
        return read_text(data, replace(options, encoding=None)).noting(*notes)
    first, separator = headers[0], headers[0][0][len("X_Value")]
    if other := next((each for each in headers if each[0].strip() != first[0].strip()), None):
        line = text.count("\n", 0, other.start()) + 1
        notes.append(
            f"Other channels begin at line {line}. To read them, give --header-row {line}."
        )
        text, headers = text[: other.start()], headers[: headers.index(other)]
    settings = {
        key: cells
        for line in text[: first.start()].split("\n")
        for key, *cells in [[cell.strip() for cell in line.split(separator)]]
    }
    body = _NOT_DATA.sub("#", re.sub(r"\n(?=\n)", "\n#", text[first.end() :]))
    decimal = options.decimal or next(iter(settings.get("Decimal_Separator", [])), "") or None
    header_row = text.count("\n", 0, first.start()) + 1
    plain = replace(
        options, encoding=None, separator=separator, decimal=decimal, header_row=header_row
    )
    table = read_text((text[: first.end()] + body).encode(), plain)
    if len(headers) > 1:
        notes.append(f"Joined {len(headers)} segments, one after another.")
    return _with_settings(table, settings).noting(*notes)


def _with_settings(table: Table, settings: dict[str, list[str]]) -> Table:
    """Each line of settings has a cell above each channel."""

    def setting(key: str, number: int) -> str:
        return next(iter(settings.get(key, [])[number - 1 : number]), "") if number else ""

    if (axis := setting("X_Dimension", 1)) not in ("", "Time"):
        raise DataError(f"its rows run along {axis!r}, not along time. Export the time signals.")
    has_times = table.columns[0].is_numeric
    columns, dt = [], None
    for number, column in enumerate(table.columns):
        if column.name.startswith("X_Value"):
            column = replace(column, unit="s", alias="time")
        elif column.is_numeric:
            column = replace(column, unit=setting("Y_Unit_Label", number) or None)
            step = float(setting("Delta_X", number).replace(",", ".") or 0)
            dt = dt or step
            is_multiple = settings.get("X_Columns", [""])[0] == "Multi"
            if step and step != dt and not is_multiple and not column.problem:
                values = column.checked()
                values = values[: np.flatnonzero(~np.isnan(values))[-1] + 1]
                start = table.columns[0].checked()[0] if has_times else 0
                column = replace(
                    column, values=values, stamps=start + step * np.arange(len(values))
                )
        columns.append(column)
    if dt == 1 and setting("Samples", 1) == "1":  # what LabVIEW writes for a loop's single values
        dt = None
        if not has_times:
            table = table.noting(
                "Delta_X is only LabVIEW's default, so the sample time is unknown."
            )
    return replace(table, columns=tuple(columns), dt=dt or None, time_unit="s")
