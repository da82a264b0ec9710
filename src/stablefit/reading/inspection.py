"""Report how a file is read, without fitting: its columns, sample time, gaps and notes.

The fields of `Inspection` and `Channel` are the keys of ``stablefit inspect --json``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stablefit.errors import DataError, FrequencyTableFound
from stablefit.reading.arrays import checked_dt
from stablefit.reading.channels import Channels, recordings_from_table
from stablefit.reading.cropping import Crop
from stablefit.reading.frequency_detection import as_time_record
from stablefit.reading.frequency_tables import FrequencyHints, possible_readings
from stablefit.reading.opening import Source, name_of, open_table
from stablefit.reading.selection import Choice, Choices, as_list
from stablefit.reading.steps import parse_steps
from stablefit.reading.table import Column, ReaderOptions, Table
from stablefit.reading.time.columns import is_time_or_counter
from stablefit.reading.unit_names import unit_in
from stablefit.records.patterns import true_runs


@dataclass(frozen=True)
class Channel:
    """One column of a file.

    Attributes
    ----------
    number : int
        Its position, counted from 1.
    role : str
        "output", "input", "time" or "unused"; or "table" for any column of a frequency table.
    alias : str or None
        A second name to which it answers.
    problem : str or None
        Why it cannot be used.
    missing, lowest, highest : int, float, float, or None
        The number of missing samples and the range, for a column that was read.
    """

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
    start: str | None = None,
    end: str | None = None,
    **reader_options: Any,
) -> Inspection:
    """Read as `load_recordings` does, but report a faulty column unless it was asked for."""
    stated = parse_steps(step)
    wanted = [choice for choice in as_list(outputs) + as_list(inputs) if choice not in stated]
    table, time = open_table(path, time, ReaderOptions(**reader_options), wanted)
    crop = Crop(start, end, reader_options.get("date_format"))
    if time is None and not stated:
        try:
            table = as_time_record(table, name_of(path), as_list(outputs), as_list(inputs), dt)
        except FrequencyTableFound:
            if crop:
                raise DataError(
                    f"{crop} is for a record of time, but this is a frequency table."
                ) from None
            hints = FrequencyHints(
                outputs=list(map(str, as_list(outputs))), inputs=list(map(str, as_list(inputs)))
            )
            return _inspect_frequency_table(table, name_of(path), hints)
    if outputs is None:
        columns = tuple(_disable_if_faulty(table, column) for column in table.columns)
        table = replace(table, columns=columns)
    dt = checked_dt(dt)
    recordings = recordings_from_table(
        table, path, outputs, inputs, stated, time, dt, resample, crop
    )
    y = pd.concat([recording.y for recording in recordings])
    u = None if recordings[0].u is None else pd.concat([recording.u for recording in recordings])
    loaded = replace(recordings[0], y=y, u=u)

    frames = [y] if u is None else [y, u]
    is_incomplete = np.any([frame.isna().any(axis="columns") for frame in frames], axis=0)
    gaps = loaded.origin.skipped + true_runs(is_incomplete)
    columns = (*table.columns, *(Column(name, None) for name in stated))
    return Inspection(
        name=loaded.name,
        rows=len(y),
        dt=loaded.dt,
        time_unit=y.attrs["time_unit"],
        resampled=loaded.is_resampled,
        gaps=tuple((first + 1, stop) for first, stop in gaps.tolist()),
        channels=tuple(_describe(column, k, loaded) for k, column in enumerate(columns, 1)),
        notes=loaded.notes,
    )


def _inspect_frequency_table(table: Table, name: str, hints: FrequencyHints) -> Inspection:
    """Report the notes that all readings share, since only a fit can choose among open units."""
    try:
        first, *others = possible_readings(table, hints)
        notes = tuple(note for note in first.notes if all(note in other.notes for other in others))
    except DataError as error:
        notes = (f"As it stands, a fit would stop: {error}",)
    channels = []
    for number, column in enumerate(table.columns, 1):
        channel = _channel_of(column, number, "table")
        channels.append(_with_range(channel, column.values) if column.is_numeric else channel)
    rows = max(len(column.values) for column in table.columns if column.values is not None)
    return Inspection(
        name,
        rows,
        dt=None,
        time_unit=None,
        resampled=False,
        gaps=(),
        channels=tuple(channels),
        notes=notes,
    )


def _disable_if_faulty(table: Table, column: Column) -> Column:
    """The column, without its values if they hold a fault that would stop the reading."""
    if column.is_numeric and not is_time_or_counter(column):
        try:
            table.channel(column)
        except DataError as error:
            problem = str(error).removeprefix(f"column {column.name!r} ")
            return replace(column, values=None, cells=None, problem=problem)
    return column


def _describe(column: Column, number: int, loaded: Channels) -> Channel:
    for role, frame in (("output", loaded.y), ("input", loaded.u)):
        if frame is not None and column.name in frame:
            return _with_range(_channel_of(column, number, role), frame[column.name])
    return _channel_of(column, number, "time" if column.name == loaded.time_column else "unused")


def _channel_of(column: Column, number: int, role: str) -> Channel:
    alias = None if column.alias == column.name else column.alias
    unit = column.unit or unit_in(column.name)
    return Channel(column.name, number, role, alias, unit, column.problem)


def _with_range(channel: Channel, values: Any) -> Channel:
    series = pd.Series(values)
    missing = int(series.isna().sum())
    return replace(channel, missing=missing, lowest=series.min(), highest=series.max())
