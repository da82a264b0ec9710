"""What the cells and settings around a block of text data say about its columns."""

import re
from dataclasses import replace
from itertools import pairwise, takewhile

import numpy as np

from stablefit.reading.formats.cells import is_number
from stablefit.reading.formats.layout import Layout
from stablefit.reading.formats.separators import split
from stablefit.reading.formats.settings import Stated, stated_in_text, stated_step
from stablefit.reading.table import Column, Table, distinct_names
from stablefit.reading.unit_names import is_unit

# No instrument writes more lines of settings beside its data.
_SETTINGS_ROWS = 60


def annotate(table: Table, layout: Layout, above: list[str], separator: str) -> Table:
    """Add the units, names and sample time that are stated `above` the data, or beside them."""
    columns = [
        replace(column, unit=unit or column.unit)
        for column, unit in zip(table.columns, layout.units, strict=False)
    ]
    beside = [
        (key, row[key : key + 3])
        for row in layout.rows[:_SETTINGS_ROWS]
        for key in layout.beside
        if key - 1 not in layout.beside and key + 1 < len(row) and row[key]
    ]
    for k in layout.beside:
        if k < len(columns):
            columns[k] = Column(columns[k].name, None, "holds settings, not samples.")
    for key, (name, value, *_) in beside:
        _apply(columns, layout, key, name, value)
    _name_by_neighbours(columns, layout)
    names = distinct_names([column.name for column in columns])
    columns = [replace(column, name=name) for column, name in zip(columns, names, strict=True)]

    lines = [*above, *_upright(above, separator), *("\t".join(cells) for _, cells in beside)]
    stated = stated_in_text(lines, separator != ",") or _stated_in_column(columns)
    dt, unit = (stated.dt, stated.time_unit) if stated else (None, None)
    return replace(table, columns=tuple(columns), dt=dt, time_unit=unit)


def _apply(columns: list[Column], layout: Layout, key: int, name: str, value: str) -> None:
    """Settings beside the data describe the next two columns: a time, and a channel."""
    following = [k for k in layout.form.valued if key < k < len(columns)][:2]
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
    """In rows such as ``level: 1.5 mm``, the unchanging words are a name and a unit."""

    def word(k: int) -> str:
        if not 0 <= k < len(columns) or layout.labels[k] or columns[k].cells is None:
            return ""
        words = columns[k].cells.unique()
        return words[0] if len(words) == 1 and columns[k].values is None else ""

    for k, column in enumerate(columns):
        if column.is_numeric and not layout.labels[k]:
            words = list(takewhile(bool, map(word, range(k - 1, -1, -1))))[::-1]
            if len(words) > 1 and (is_unit(words[0]) or words[0] == "->"):
                del words[0]  # it belongs to the value before
            label = " ".join(words)
            name = label[:-1].strip() if label.endswith((":", "=")) else ""
            unit = word(k + 1) if is_unit(word(k + 1)) else None
            columns[k] = replace(column, name=name or column.name, unit=column.unit or unit)


def _upright(lines: list[str], separator: str) -> list[str]:
    """Settings written with their names in one line and their values in the next, as pairs."""
    rows = [split(line, separator) for line in lines[-_SETTINGS_ROWS:] if line.strip()]
    return [
        f"{name}={value}"
        for names, values in pairwise(rows)
        for name, value in zip(names, values, strict=False)
        if re.match(r"\+?\d", value)
    ]


def _stated_in_column(columns: list[Column]) -> Stated | None:
    """A column such as ``Ts`` that has a value in its first row alone."""
    for column in columns:
        if column.is_numeric and stated_step(column.name, 1.0) and not column.problem:
            values = column.checked()
            if len(values) > 1 and np.isnan(values[1:]).all():
                return stated_step(column.name, float(values[0]), column.unit)
    return None
