"""Load the outputs and inputs that the user chose from a file, on an even time grid.

This is the reader of the command line and the workflow. Unlike `stablefit.read`, it knows which
channels are inputs, so it can resample uneven rows, and it returns its notes instead of warning.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stablefit._durations import format_sample_time
from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.alignment import Aligned, GridOptions, align, likely_inputs
from stablefit.reading.arrays import checked_dt
from stablefit.reading.cropping import Crop
from stablefit.reading.frequency_detection import as_time_record
from stablefit.reading.opening import Source, name_of, open_table, prefix_errors_with_path
from stablefit.reading.selection import Choice, Choices, as_list, choose, default_outputs
from stablefit.reading.steps import StatedInput, parse_steps, stated_column
from stablefit.reading.table import Column, ReaderOptions, Table
from stablefit.reading.time.columns import Clock, find_clock, unused_time_notes, with_own_clocks
from stablefit.reading.time.constants import SAME_RATE
from stablefit.reading.time.repair import level_before
from stablefit.records.origin import Origin


@dataclass(frozen=True, eq=False)
class Channels:
    """Outputs and inputs with one row for each sample time, and NaN rows in the gaps.

    Attributes
    ----------
    y : (rows, ny) DataFrame
    u : (rows, nu) DataFrame or None
        Both have the attrs "units" and "time_unit", as from `stablefit.read`.
    dt : float or None
        In seconds if the file gives the unit of its time.
    notes : tuple of str
        What was detected, assumed or left out, in sentences for the user.
    name : str
        What to call the recording in a message: the name of its file.
    time_column : str or None
    time_scale : float
        The units of `dt` in one of the time column's own, such as 0.001 for milliseconds.
    is_resampled : bool
    u_before : (nu,) array or None
        The inputs' level before a step in the first row, if the file or the caller states it.
    start : numpy.datetime64 or None
        The date of the first row, if the file has dates.
    origin : Origin
        Where the rows stand in the file.
    """

    y: pd.DataFrame
    u: pd.DataFrame | None
    dt: float | None
    notes: tuple[str, ...]
    name: str
    time_column: str | None = None
    time_scale: float = 1.0
    is_resampled: bool = False
    u_before: Array | None = None
    start: np.datetime64 | None = None
    origin: Origin = field(default_factory=Origin)


def load_channels(path: Source, *columns: Choices, **options: Any) -> Channels:
    """As `load_recordings`, for a file that must hold just one."""
    first, *others = load_recordings(path, *columns, **options)
    if others:
        raise DataError(
            f"{name_of(path)}: long pauses divide it into {len(others) + 1} recordings, and this "
            f"takes one. Split the file, or choose one with --from and --to; the first has "
            f"{len(first.y)} rows, up to {first.origin.format_time(len(first.y) - 1)}."
        )
    return first


def load_recordings(
    path: Source,
    outputs: Choices = None,
    inputs: Choices = (),
    *,
    time: Choice | None = None,
    dt: float | None = None,
    resample: bool = False,
    usual_dt: float | None = None,
    step: str | Sequence[str] | None = None,
    start: str | None = None,
    end: str | None = None,
    **reader_options: Any,
) -> list[Channels]:
    """Read the chosen columns of a file, or of several joined. The others may hold anything.

    There is one recording, unless the time pauses for too long to be filled with missing rows.

    Parameters
    ----------
    path : str or path, or a list of them
    outputs, inputs : names, or numbers that count all the file's columns from 1
        With None for the outputs, every numeric column that is no time and no input is one.
    time : name, number or "none", optional
        By default a column of dates, one named as a time, or a first column that rises.
    dt : float, optional
        The grid for uneven rows. For even ones, it replaces the file's sample time.
    resample : bool
        Whether even rows are resampled to `dt` too.
    usual_dt : float, optional
        The grid for uneven rows if `dt` is not given, such as that of other recordings.
    start, end : str, optional
        The first and the last time to keep, as `cropping` reads them.
    step, **reader_options
        As for `stablefit.read`. A stated input need not be among the `inputs`.
    """
    stated = parse_steps(step)
    wanted = [choice for choice in as_list(outputs) + as_list(inputs) if choice not in stated]
    table, time = open_table(path, time, ReaderOptions(**reader_options), wanted)
    if time is None and not stated:
        table = as_time_record(table, name_of(path), as_list(outputs), as_list(inputs), dt)
    dt = checked_dt(dt)
    crop = Crop(start, end, reader_options.get("date_format"))
    return recordings_from_table(
        table, path, outputs, inputs, stated, time, dt, resample, crop, usual_dt
    )


def recordings_from_table(
    table: Table,
    path: Source,
    outputs: Choices,
    inputs: Choices,
    stated: Mapping[str, StatedInput],
    time: Choice | None,
    dt: float | None,
    resample: bool,
    crop: Crop,
    usual_dt: float | None = None,
) -> list[Channels]:
    """Do the work of `load_recordings` on the table that was opened from `path`."""
    notes = list(table.notes)
    with prefix_errors_with_path(path):
        y, u, clock = _choose_columns(table, outputs, inputs, stated, time, dt, notes)
        has_roles = outputs is not None or u
        held = [False] * len(y) + [True] * len(u) if has_roles else likely_inputs(y)
        options = GridOptions(dt or usual_dt, always_resample=resample)
        aligned = align(table, y + u, held, clock, options)
        origin = _origin(name_of(path), aligned, clock, y + u)
        kept = crop.rows(origin, len(aligned.values))
    notes += [*_clock_notes(clock, aligned), *aligned.notes]
    if crop:
        first, last = origin.format_time(kept[0]), origin.format_time(kept[-1])
        extent = f"from {'row' if origin.times is None else 'time'} {first} to {last}"
        notes.append(f"Kept {len(kept)} of the {len(aligned.values)} rows, {extent}.")
    time_scale = clock.scale if clock else 1.0
    if dt and not aligned.is_resampled:
        aligned = _override_dt(aligned, dt, notes)
        time_scale = 1.0

    ny = len(y)
    u_before = None
    if aligned.values_before is not None:
        u_before = level_before(aligned.values_before[ny:], aligned.values[0, ny:])
    if u_before is not None and not (stated or kept.start):
        notes.append(
            "The input steps at the first stamp; the plant was taken to be at rest before."
        )
    all_rows = Channels(
        y=aligned.to_frame(y),
        u=aligned.to_frame(u, first=ny) if u else None,
        dt=aligned.dt,
        notes=tuple(notes),
        name=name_of(path),
        time_column=clock.column.name if clock else None,
        time_scale=time_scale,
        is_resampled=aligned.is_resampled,
        u_before=u_before,
        origin=origin,
    )
    bounds = pairwise([0, *aligned.recording_starts, len(all_rows.y)])
    parts = [range(first, stop) for first, stop in bounds]
    return _take_recordings(all_rows, aligned.stamps, parts, kept)


def _choose_columns(
    table: Table,
    outputs: Choices,
    inputs: Choices,
    stated: Mapping[str, StatedInput],
    time: Choice | None,
    dt: float | None,
    notes: list[str],
) -> tuple[list[Column], list[Column], Clock | None]:
    """Return the output columns, the input columns with the stated ones, and the clock."""
    logged_inputs = [choice for choice in as_list(inputs) if choice not in stated]
    y = choose(table, outputs, notes)
    u = choose(table, logged_inputs, notes)
    if both := [column.name for column in y if column in u]:
        raise DataError(f"column {both[0]!r} is chosen as both an output and an input.")
    clock = find_clock(table, time, y + u)
    if time is None and (clock is None or clock.is_counter):
        notes += unused_time_notes(table, y + u)
    if outputs is None or not (y or u or stated):
        y = default_outputs(table, u, clock, notes)
        if not y:
            u = []  # With no columns at all, `align` reports why there is no output.
    elif time is None:
        timed = with_own_clocks(table, y + u, clock)
        y, u = timed[: len(y)], timed[len(y) :]

    # The inputs keep the user's order. Stated ones that the user did not list come last.
    by_choice = dict(zip(logged_inputs, u, strict=False))
    for name, stated_input in stated.items():
        by_choice[name] = stated_column(stated_input, table, clock, y + u, dt)
    order = dict.fromkeys([*as_list(inputs), *stated])
    return y, [by_choice[choice] for choice in order if choice in by_choice], clock


def _override_dt(aligned: Aligned, dt: float, notes: list[str]) -> Aligned:
    """Replace the sample time of even rows. The file's unit and stamps hold only if it agrees."""
    if not aligned.dt:
        return replace(aligned, dt=dt, time_unit=None)
    if math.isclose(dt, aligned.dt, rel_tol=SAME_RATE):
        return replace(aligned, dt=dt)
    notes.append(
        f"dt = {dt:g} replaces the file's {aligned.dt:.6g}, and the rows stay as they "
        "are. To change the rate instead, add --resample."
    )
    return replace(aligned, dt=dt, time_unit=None, stamps=None)


def _origin(name: str, aligned: Aligned, clock: Clock | None, columns: Sequence[Column]) -> Origin:
    """The origin of all the rows, with their times as the file writes them."""
    times = aligned.stamps
    if times is None and aligned.dt:
        times = np.arange(len(aligned.values)) * aligned.dt
    elif times is not None and times.dtype.kind not in "mM":
        times = times / (clock.scale if clock else 1.0)
    is_utc = any(column.has_zone for column in ([clock.column] if clock else columns))
    return Origin(name, 0, times, is_utc, is_part=bool(aligned.recording_starts))


def _take_recordings(
    channels: Channels, stamps: np.ndarray | None, parts: Sequence[range], kept: range
) -> list[Channels]:
    """What is `kept` of each of the `parts`.

    The notes go with the first recording, and `u_before` with the file's first row.
    """
    recordings: list[Channels] = []
    times = channels.origin.times
    for part in parts:
        first, stop = max(part.start, kept.start), min(part.stop, kept.stop)
        if first >= stop:
            continue
        rows = slice(first, stop)
        origin = replace(
            channels.origin,
            skipped=first - part.start,
            times=None if times is None else times[rows],
        )
        recording = replace(
            channels,
            y=channels.y.iloc[rows].reset_index(drop=True),
            u=None if channels.u is None else channels.u.iloc[rows].reset_index(drop=True),
            notes=() if recordings else channels.notes,
            u_before=None if first else channels.u_before,
            start=stamps[first] if stamps is not None and stamps.dtype.kind == "M" else None,
            origin=origin,
        )
        recordings.append(recording)
    return recordings


def _clock_notes(clock: Clock | None, aligned: Aligned) -> list[str]:
    """Say where the time came from."""
    step_clause = ""
    if aligned.dt and not aligned.is_resampled:
        step_clause = f", in steps of {format_sample_time(aligned.dt, aligned.time_unit)}"
    unit_clause = "" if aligned.time_unit else "; its unit is unknown"
    if clock and not clock.is_counter:
        name = clock.column.name
        return [f"Column {name!r} is the time{step_clause}{unit_clause}.", *clock.notes]
    notes = [f"Column {clock.column.name!r} numbers the rows."] if clock else []
    if step_clause:
        notes.append(f"The file states its time{step_clause}{unit_clause}.")
    return notes
