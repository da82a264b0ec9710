"""What the reader makes of a file, as plain facts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stablefit.errors import DataError, FrequencyTableFound
from stablefit.reading.arrays import checked_dt
from stablefit.reading.channels import Channels, Choices, select
from stablefit.reading.frequency_tables import Hints, readings_of, refuse_frequency_table
from stablefit.reading.opening import Choice, Source, as_list, name_of, open_table
from stablefit.reading.steps import parse_steps
from stablefit.reading.table import Column, ReaderOptions, Table
from stablefit.reading.time.columns import is_bookkeeping
from stablefit.reading.unit_names import unit_in


@dataclass(frozen=True)
class Channel:
    """One column. Its `role` is "output", "input", "time", "unused" or, of frequency, "table"."""

    name: str
    number: int
    role: str
    alias: str | None
    unit: str | None
    problem: str | None
    missing: int | None = None
    lowest: float | None = None
    highest: float | None = None


@dataclass(frozen=True)
class Inspection:
    """A recording as a fit would get it. Each gap is its first and last row, counted from 1."""

    name: str
    rows: int
    dt: float | None
    time_unit: str | None
    resampled: bool
    gaps: tuple[tuple[int, int], ...]
    channels: tuple[Channel, ...]
    notes: tuple[str, ...]


def inspect_source(
    path: Source,
    outputs: Choices = None,
    inputs: Choices = (),
    *,
    time: Choice | None = None,
    dt: float | None = None,
    resample: bool = False,
    step: str | Sequence[str] | None = None,
    **reader_options: Any,
) -> Inspection:
    """Read as `load_recordings` does, but report a faulty column unless it was asked for."""
    stated = parse_steps(step)
    wanted = [each for each in as_list(outputs) + as_list(inputs) if each not in stated]
    table, time = open_table(path, time, ReaderOptions(**reader_options), wanted)
    if time is None and not stated:
        try:
            refuse_frequency_table(table, name_of(path), as_list(inputs))
        except FrequencyTableFound:
            return _of_frequency(table, name_of(path))
    usable = table
    if outputs is None:
        usable = replace(table, columns=tuple(_or_unusable(table, c) for c in table.columns))
    parts = select(usable, path, outputs, inputs, stated, time, checked_dt(dt), resample)
    u = None if parts[0].u is None else pd.concat([part.u for part in parts])
    found = replace(parts[0], y=pd.concat([part.y for part in parts]), u=u)
    columns = (*usable.columns, *(Column(name, None) for name in stated))
    frames = [frame for frame in (found.y, found.u) if frame is not None]
    lacking = np.any([frame.isna().any(axis="columns") for frame in frames], axis=0)
    edges = np.flatnonzero(np.diff(lacking, prepend=False, append=False)).reshape(-1, 2)
    return Inspection(
        found.name,
        len(found.y),
        found.dt,
        found.y.attrs["time_unit"],
        found.is_resampled,
        tuple((first + 1, last) for first, last in edges.tolist()),
        tuple(_describe(column, k, found) for k, column in enumerate(columns, 1)),
        found.notes,
    )


def _of_frequency(table: Table, name: str) -> Inspection:
    """With the notes that all its readings share: only a fit can weigh the units left open."""
    try:
        first, *others = readings_of(table, Hints())
        notes = tuple(note for note in first.notes if all(note in each.notes for each in others))
    except DataError as error:
        notes = (f"As it stands, a fit would stop: {error}",)
    channels = []
    for number, column in enumerate(table.columns, 1):
        channel = _listed(column, number, "table")
        channels.append(_with_range(channel, column.values) if column.is_numeric else channel)
    rows = max(len(column.values) for column in table.columns if column.values is not None)
    return Inspection(name, rows, None, None, False, (), tuple(channels), notes)


def _or_unusable(table: Table, column: Column) -> Column:
    """The column, without its values if they hold a fault that would stop the reading."""
    if column.is_numeric and not is_bookkeeping(column):
        try:
            table.channel(column)
        except DataError as error:
            problem = str(error).removeprefix(f"column {column.name!r} ")
            return replace(column, values=None, cells=None, problem=problem)
    return column


def _describe(column: Column, number: int, found: Channels) -> Channel:
    for role, frame in (("output", found.y), ("input", found.u)):
        if frame is not None and column.name in frame:
            return _with_range(_listed(column, number, role), frame[column.name])
    return _listed(column, number, "time" if column.name == found.time_column else "unused")


def _listed(column: Column, number: int, role: str) -> Channel:
    alias = None if column.alias == column.name else column.alias
    unit = column.unit or unit_in(column.name)
    return Channel(column.name, number, role, alias, unit, column.problem)


def _with_range(channel: Channel, values: Any) -> Channel:
    series = pd.Series(values)
    missing = int(series.isna().sum())
    return replace(channel, missing=missing, lowest=series.min(), highest=series.max())
