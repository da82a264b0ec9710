"""Names, units and the sample time that a text file states outside its header row.

Three conventions are recognised. Settings may stand above the data (see `settings`). They may stand
in the first columns, beside the data, as Tektronix oscilloscopes write them::

    Sample Interval,1e-4,,0.0000,0.52
    Vertical Units,V,,0.0001,0.54

Or every row may repeat a name and a unit around its value, as in ``level: 1.5 mm``.
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stablefit.reading.formats.cells import is_number
from stablefit.reading.formats.layout import Layout
from stablefit.reading.formats.separators import split
from stablefit.reading.formats.settings import (
    SampleTime,
    sample_time_in_text,
    sample_time_of_setting,
)
from stablefit.reading.table import Column, Table, distinct_names
from stablefit.reading.unit_names import is_unit

# No instrument writes more lines of settings than this.
_MAX_SETTINGS_ROWS = 60


def annotate(table: Table, layout: Layout, lines_above: list[str], separator: str) -> Table:
    """Return the table with the units, names and sample time that the file's settings state.

    `lines_above` are all the lines before the first row of data.
    """
    columns = [
        replace(column, unit=unit or column.unit)
        for column, unit in zip(table.columns, layout.units, strict=False)
    ]
    for k in layout.settings_columns:
        if k < len(columns):
            columns[k] = Column(columns[k].name, None, "holds settings, not samples.")
    side_settings = _side_settings(layout)
    for name_column, (name, value, *_) in side_settings:
        _apply_side_setting(columns, layout, name_column, name, value)
    _name_by_neighbours(columns, layout)
    names = distinct_names([column.name for column in columns])
    columns = [replace(column, name=name) for column, name in zip(columns, names, strict=True)]

    settings = [
        *lines_above,
        *_two_line_settings(lines_above, separator),
        *("\t".join(cells) for _, cells in side_settings),
    ]
    sample_time = sample_time_in_text(settings, decimal_comma=separator != ",")
    sample_time = sample_time or _sample_time_in_column(columns)
    dt, unit = (sample_time.dt, sample_time.time_unit) if sample_time else (None, None)
    labels = [label for label in layout.labels if label]
    remarks = tuple(
        line for line in lines_above if not (labels and all(label in line for label in labels))
    )
    return replace(table, columns=tuple(columns), dt=dt, time_unit=unit, remarks=remarks)


def _side_settings(layout: Layout) -> list[tuple[int, list[str]]]:
    """For each setting beside the data: the column of its name, and its name, value and unit."""
    name_columns = [k for k in layout.settings_columns if k - 1 not in layout.settings_columns]
    return [
        (k, row[k : k + 3])
        for row in layout.rows[:_MAX_SETTINGS_ROWS]
        for k in name_columns
        if k + 1 < len(row) and row[k]
    ]


def _apply_side_setting(
    columns: list[Column], layout: Layout, name_column: int, name: str, value: str
) -> None:
    """Apply a setting to the two columns of values on its right, a time and a channel."""
    following = [k for k in layout.pattern.value_columns if name_column < k < len(columns)][:2]
    if len(following) < 2 or not value or is_number(value):
        return
    time, channel = following
    match name.lower():
        case "source":
            columns[channel] = replace(columns[channel], name=value)
        case "vertical units":
            columns[channel] = replace(columns[channel], unit=value)
        case "horizontal units":
            columns[time] = replace(columns[time], unit=value)


def _name_by_neighbours(columns: list[Column], layout: Layout) -> None:
    """Take the constant words in rows such as ``level: 1.5 mm`` as the value's name and unit."""

    def constant_word(k: int) -> str:
        if not 0 <= k < len(columns) or layout.labels[k] or columns[k].cells is None:
            return ""
        words = columns[k].cells.unique()
        return words[0] if len(words) == 1 and columns[k].values is None else ""

    for k, column in enumerate(columns):
        if not column.is_numeric or layout.labels[k]:
            continue
        words: list[str] = []
        while word := constant_word(k - 1 - len(words)):
            words.insert(0, word)
        if len(words) > 1 and (is_unit(words[0]) or words[0] == "->"):
            del words[0]  # It belongs to the previous value.
        label = " ".join(words)
        name = label[:-1].strip() if label.endswith((":", "=")) else ""
        word_after = constant_word(k + 1)
        unit = word_after if is_unit(word_after) else None
        columns[k] = replace(column, name=name or column.name, unit=column.unit or unit)


def _two_line_settings(lines: list[str], separator: str) -> list[str]:
    """Rewrite a line of names above a line of numbers as ``name=value`` settings."""
    rows = [split(line, separator) for line in lines[-_MAX_SETTINGS_ROWS:] if line.strip()]
    return [
        f"{name}={value}"
        for names, values in pairwise(rows)
        for name, value in zip(names, values, strict=False)
        if re.match(r"\+?\d", value)
    ]


def _sample_time_in_column(columns: list[Column]) -> SampleTime | None:
    """The sample time in a column such as ``Ts`` that has a value in its first row only."""
    for column in columns:
        if column.is_numeric and sample_time_of_setting(column.name, 1.0) and not column.problem:
            values = column.checked_values()
            if len(values) > 1 and np.isnan(values[1:]).all():
                return sample_time_of_setting(column.name, float(values[0]), column.unit)
    return None
