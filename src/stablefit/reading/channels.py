"""The outputs and inputs that a person chose from a file, on a regular time grid."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stablefit._durations import sample_time
from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.alignment import Pace, Sampled, sample, seldom_changed
from stablefit.reading.arrays import checked_dt
from stablefit.reading.frequency_tables import refuse_frequency_table
from stablefit.reading.names import listing
from stablefit.reading.opening import (
    Choice,
    Source,
    as_list,
    choose,
    default_channels,
    name_of,
    naming,
    open_table,
)
from stablefit.reading.steps import Steps, parse_steps, stated_column
from stablefit.reading.table import Column, ReaderOptions, Table
from stablefit.reading.time.columns import (
    Clock,
    find_clock,
    is_bookkeeping,
    unused_time_notes,
    with_own_clocks,
)
from stablefit.reading.time.repair import level_before
from stablefit.reading.time.resampling import SAME_RATE

Choices = Choice | Sequence[Choice] | None


@dataclass(frozen=True, eq=False)
class Channels:
    """Outputs and inputs with one row for each sample time, and NaN rows in the gaps.

    Attributes
    ----------
    y : DataFrame
    u : DataFrame or None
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


def load_channels(path: Source, *columns: Choices, **options: Any) -> Channels:
    """As `load_recordings`, for a file that must hold just one."""
    first, *others = load_recordings(path, *columns, **options)
    if others:
        raise DataError(
            f"{name_of(path)}: long pauses divide it into {len(others) + 1} recordings, and this "
            f"takes one. Split the file; the first has {len(first.y)} rows."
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
    step, **reader_options
        As for `stablefit.read`. A stated input need not be among the `inputs`.
    """
    stated = parse_steps(step)
    wanted = [each for each in as_list(outputs) + as_list(inputs) if each not in stated]
    table, time = open_table(path, time, ReaderOptions(**reader_options), wanted)
    if time is None and not stated:
        refuse_frequency_table(table, name_of(path), as_list(inputs))
    return select(table, path, outputs, inputs, stated, time, checked_dt(dt), resample, usual_dt)


def select(
    table: Table,
    path: Source,
    outputs: Choices,
    inputs: Choices,
    stated: Mapping[str, Steps],
    time: Choice | None,
    dt: float | None,
    resample: bool,
    usual_dt: float | None = None,
) -> list[Channels]:
    """The work of `load_recordings`, on the table that was opened from `path`."""
    with naming(path):
        notes = list(table.notes)
        logged = [each for each in as_list(inputs) if each not in stated]
        y, u = choose(table, outputs, notes), choose(table, logged, notes)
        if both := [column.name for column in y if column in u]:
            raise DataError(f"column {both[0]!r} is chosen as both an output and an input.")
        clock = find_clock(table, time, y + u)
        if time is None and (clock is None or clock.is_counter):
            notes += unused_time_notes(table, y + u)
        if outputs is None or not (y or u or stated):
            y = _remaining(table, u, clock, notes)
            u = u if y else []  # so that the lack of an output is reported
        elif time is None:
            timed = with_own_clocks(table, y + u, clock)
            y, u = timed[: len(y)], timed[len(y) :]
        made = {name: stated_column(each, table, clock, y + u, dt) for name, each in stated.items()}
        found = dict(zip(logged, u, strict=False)) | made
        u = [found[each] for each in dict.fromkeys([*as_list(inputs), *made]) if each in found]
        held = [False] * len(y) + [True] * len(u)
        held = seldom_changed(y) if outputs is None and not u else held
        sampled = sample(table, y + u, held, clock, Pace(dt or usual_dt, always=resample))
    notes += [*_clock_notes(clock, sampled), *sampled.notes]
    scale = clock.scale if clock else 1.0
    if dt and not sampled.is_resampled:
        is_same = sampled.dt and math.isclose(dt, sampled.dt, rel_tol=SAME_RATE)
        if sampled.dt and not is_same:
            notes.append(
                f"dt = {dt:g} replaces the file's {sampled.dt:.6g}, and the rows stay as they "
                "are. To change the rate instead, add --resample."
            )
            sampled = replace(sampled, stamps=None)
        sampled = replace(sampled, dt=dt, time_unit=sampled.time_unit if is_same else None)
        scale = 1.0
    before = None
    if sampled.before is not None:
        before = level_before(sampled.before[len(y) :], sampled.values[0, len(y) :])
    if before is not None and not stated:
        notes.append(
            "The input steps at the first stamp; the plant was taken to be at rest before."
        )
    whole = Channels(
        sampled.frame(y),
        sampled.frame(u, len(y)) if u else None,
        sampled.dt,
        tuple(notes),
        name_of(path),
        clock.column.name if clock else None,
        scale,
        sampled.is_resampled,
        before,
    )
    bounds = pairwise([0, *sampled.starts, len(whole.y)])
    return [_part(whole, sampled.stamps, first, stop) for first, stop in bounds]


def _part(whole: Channels, stamps: np.ndarray | None, first: int, stop: int) -> Channels:
    """The recording in these rows. The notes, and the state at the start, go with the first."""
    y, u = (
        f if f is None else f.iloc[first:stop].reset_index(drop=True) for f in (whole.y, whole.u)
    )
    start = stamps[first] if stamps is not None and stamps.dtype.kind == "M" else None
    part = replace(whole, y=y, u=u, start=start)
    return replace(part, notes=(), u_before=None) if first else part


def _remaining(
    table: Table, inputs: list[Column], clock: Clock | None, notes: list[str]
) -> list[Column]:
    """The measurements that are no inputs. Adds a note that names the other columns."""

    def is_measured(column: Column) -> bool:
        if column.values is None or not column.is_numeric or is_bookkeeping(column):
            return False
        is_setting = table.dt and np.isnan(column.values[1:]).all()  # a lone Ts, say
        return not (is_setting or (clock and np.array_equal(column.values, clock.column.checked())))

    free = [c for c in table.columns if c not in inputs and not (clock and c is clock.column)]
    measured = list(filter(is_measured, free))
    channels = [
        column for column in default_channels(table, free, clock, notes) if column in measured
    ]
    if others := [column.name for column in free if column not in measured]:
        notes.append(f"Left out {listing(others)}: text, times, row numbers, settings or nothing.")
    return channels


def _clock_notes(clock: Clock | None, sampled: Sampled) -> list[str]:
    steps = ""
    if sampled.dt and not sampled.is_resampled:
        steps = f", in steps of {sample_time(sampled.dt, sampled.time_unit)}"
    unknown = "" if sampled.time_unit else "; its unit is unknown"
    if clock and not clock.is_counter:
        return [f"Column {clock.column.name!r} is the time{steps}{unknown}.", *clock.notes]
    notes = [f"Column {clock.column.name!r} numbers the rows."] if clock else []
    return [*notes, f"The file states its time{steps}{unknown}."] if steps else notes
