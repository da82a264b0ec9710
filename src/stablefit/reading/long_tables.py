"""Tables whose channels do not share rows: stacked under a label, or each beside its own time."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from stablefit.errors import DataError
from stablefit.reading.formats.cells import find_decimal, parse_column
from stablefit.reading.limits import MAX_CHANNELS, check_size
from stablefit.reading.names import listing
from stablefit.reading.table import Column, Table, distinct_names
from stablefit.reading.time.columns import Clock, clock_of, is_bookkeeping, is_marked, is_no_time
from stablefit.reading.time.grids import elapsed

_LABEL = re.compile(
    r"(?i)[\W_]*((entity|tag|channel|sensor|signal|variable|var|parameter|metric|point|item|series"
    r"|field|topic|device)[\W_]*(id|name|path|index)?|name|key)"
)
_VALUE = re.compile(r"(?i)[\W_]*(var|tag)?[\W_]*(val|value|state|reading|wert)\W*(\(.*\)|\[.*\])?")
_UNIT = re.compile(r"(?i)(eng\w*?)?units?(_of_measurement)?|uom|einheit")


def separate_channels(table: Table, label: str | int | None, time: str | int | None) -> Table:
    """Give each channel its own stamps, if it has any. `label` is the column that names them."""
    if is_no_time(time) and label is None:
        return table
    shared = [column for column in table.columns if column.stamps is None]
    times = [table.find(time)] if time is not None else list(filter(is_marked, shared))
    if label is None and (paired := _beside_own_times(table, times)):
        return paired
    usable = [column for column in times if not column.problem]
    if label is None and not any(c.cells is not None or _LABEL.fullmatch(c.name) for c in shared):
        return table
    if not usable:
        if label is None:
            return table
        reasons = [f"Column {column.name!r} {column.problem}" for column in times]
        raise DataError(" ".join(["a long table needs a time. Name it with --time.", *reasons]))
    # Beside the time of each value there may be the day, the query's span, or a vendor's count.
    clock = clock_of(table, max(usable, key=lambda c: (c.is_temporal, len(pd.unique(c.checked())))))
    others = [column for column in shared if column not in times]
    labels = _find_labels(others, clock) if label is None else table.find(label)
    if labels is None:
        return table
    return _unstack(table, clock, labels, [column for column in others if column is not labels])


def refuse_stacked(table: Table, clock: Clock) -> None:
    """Refuse rows that share their stamps because they belong to numbered channels."""
    repeats = np.diff(elapsed(clock.stamps)) == 0
    if not len(repeats) or repeats.mean() < 0.3:
        return
    for column in table.columns:
        if column.is_numeric and column.stamps is None and not column.problem:
            numbers = column.checked()
            if np.isin(numbers, np.arange(65)).all() and np.diff(numbers)[repeats].all():
                raise DataError(
                    f"rows with the same time differ in column {column.name!r}. If it numbers the "
                    f"channels, give --long {column.name!r}; if the samples, give --time none."
                )


def _beside_own_times(table: Table, times: list[Column]) -> Table | None:
    """Read time, value, time, value, …, where the times are not all the same."""
    if len(times) < 2 or table.has_variables or any(column.problem for column in times):
        return None
    filled = [column for column in table.columns if column.values is not None]
    names = {re.sub(r"[\W\d_]", "", column.name) for column in times}
    alternates = len(filled) == 2 * len(times) and filled[::2] == times
    if filled[0] is not times[0] or any(a in times and b in times for a, b in pairwise(filled)):
        return None
    if not (len(names) == 1 or (alternates and all(column.is_temporal for column in times))):
        return None
    if all(np.array_equal(column.checked(), times[0].checked()) for column in times):
        return None
    columns, clock = [], clock_of(table, times[0])
    for column in table.columns:
        if column in times:
            clock = clock_of(table, column)
            column = Column(column.name, None, "holds times, not measurements.")
        elif column.values is not None:
            logged = np.isfinite(clock.stamps)
            column = replace(column, values=column.values[logged], stamps=clock.stamps[logged])
        columns.append(column)
    table = replace(table, columns=tuple(columns), dt=None, time_unit=clock.time_unit)
    return table.noting("Each channel has its own time, in the column before it.")


def _find_labels(columns: list[Column], clock: Clock) -> Column | None:
    """The column that tells channels apart: by its name, or as the key to a time that repeats."""
    times = elapsed(clock.stamps)
    steps = np.diff(times)
    is_one_series = (steps > 0).all() or (steps < 0).all()
    has_value = any(_VALUE.fullmatch(column.name) for column in columns)
    for column in sorted(columns, key=lambda column: not _LABEL.fullmatch(column.name)):
        is_named = bool(_LABEL.fullmatch(column.name))
        is_text = column.values is None and column.cells is not None
        is_number = column.is_numeric and is_named and has_value
        if not (is_text or is_number) or _VALUE.fullmatch(column.name):
            continue
        codes, names = pd.factorize(_labels(column))
        if not 2 <= len(names) <= len(codes) / 3:
            continue
        if is_named and has_value and (is_text or not (column.checked() % 1).any()):
            return column
        takes_turns = np.mean(np.diff(codes) != 0) > 0.75
        if is_text and takes_turns and is_one_series and sum(c.is_numeric for c in columns) == 1:
            return column
        if is_text and not is_one_series and len(names) <= MAX_CHANNELS:
            order = np.argsort(codes, kind="stable")
            own = np.diff(times[order])[np.diff(codes[order]) == 0]
            overlap = np.mean(np.diff(np.sort(times)) == 0) > 0.2 or is_named
            if overlap and max(np.mean(own > 0), np.mean(own < 0)) > 0.98:
                return column
    return None


def _labels(column: Column) -> np.ndarray:
    if column.cells is not None:
        return column.cells.to_numpy()
    if column.is_temporal:
        raise DataError(f"column {column.name!r} holds times, and so names no channels.")
    codes, numbers = pd.factorize(column.checked(), use_na_sentinel=False)
    return np.array([f"{column.name} {number:.15g}" for number in numbers], dtype=object)[codes]


def _unstack(table: Table, clock: Clock, labels: Column, others: list[Column]) -> Table:
    values = [column for column in others if _VALUE.fullmatch(column.name)]
    values = [column for column in values if column.is_numeric] or values
    values = values or [c for c in others if c.is_numeric and not is_bookkeeping(c)]
    if not values:
        raise DataError(f"there is no column of values beside the labels in {labels.name!r}.")
    if not np.isfinite(clock.stamps).all():
        row = int(np.argmin(np.isfinite(clock.stamps)))
        raise DataError(f"the time has no value at {table.place(row)}. Remove that row.")
    units = next((c.cells for c in others if _UNIT.fullmatch(c.name)), None)
    codes, names = pd.factorize(_labels(labels))
    check_size(0, len(names) * len(values), "the long table")
    order = np.lexsort((clock.stamps, codes))
    groups = np.split(order, np.cumsum(np.bincount(codes))[:-1])

    columns, states = [], []
    for name, rows in zip(distinct_names(list(names)), groups, strict=True):
        for value in values:
            column = _part(table, value, rows)
            if column.is_numeric and column.cells is not None:
                found = column.cells[pd.isna(column.values)].tolist()
                # A state such as "unavailable" is a missing value, but a garbled number is a fault.
                if not any(re.fullmatch(r"[\W\d]*\d[\W\d]*", cell) for cell in found):
                    states += found
                    column = replace(column, problem=None, cells=None)
            unit = column.unit if units is None else units.iloc[rows[0]] or None
            title = name if len(values) == 1 else f"{name}.{value.name}"
            short = re.split(r"[./\\:]", name)[-1] if len(values) == 1 else None
            stamps = clock.stamps[rows]
            columns.append(replace(column, name=title, alias=short, unit=unit, stamps=stamps))
    notes = [
        f"Read as a long table: {labels.name!r} names the channel of each row, and "
        f"{clock.column.name!r} is its time. To keep the rows as they are, give --time none.",
        *clock.notes,
    ]
    if unused := [column.name for column in others if column not in values and column.is_numeric]:
        notes.append(f"Left out {listing(unused)}, beside the values.")
    if states:
        notes.append(f"{len(states)} value(s) such as {states[0]!r:.40} were taken as missing.")
    return Table(tuple(columns), notes=(*table.notes, *notes), time_unit=clock.time_unit)


def _part(table: Table, column: Column, rows: np.ndarray) -> Column:
    """Some rows of a column. Text is read again, since one channel may be a switch."""
    if column.cells is None:
        return replace(column, values=None if column.values is None else column.values[rows])
    cells = column.cells.iloc[rows].reset_index(drop=True)
    decimal = find_decimal(cells) or (None if cells.str.contains(",").any() else ".")
    part = parse_column(column.name, cells, lambda row: table.place(int(rows[row])), decimal, None)
    return replace(part, unit=part.unit or column.unit)
