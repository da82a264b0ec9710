"""The outputs and inputs that a person chose from a file, on a regular time grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stablefit.errors import DataError
from stablefit.reading.alignment import Pace, Sampled, sample, seldom_changed
from stablefit.reading.arrays import checked_dt
from stablefit.reading.names import listing
from stablefit.reading.opening import (
    Choice,
    Source,
    choose,
    default_channels,
    name_of,
    naming,
    open_table,
)
from stablefit.reading.table import Column, ReaderOptions, Table
from stablefit.reading.time.columns import Clock, find_clock, is_bookkeeping, unused_time_notes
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
    """

    y: pd.DataFrame
    u: pd.DataFrame | None
    dt: float | None
    notes: tuple[str, ...]
    name: str
    time_column: str | None = None
    time_scale: float = 1.0
    is_resampled: bool = False


def load_channels(
    path: Source,
    outputs: Choices = None,
    inputs: Choices = (),
    *,
    time: Choice | None = None,
    dt: float | None = None,
    resample: bool = False,
    usual_dt: float | None = None,
    **reader_options: Any,
) -> Channels:
    """Read the chosen columns of a file, or of several joined. The others may hold anything.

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
    **reader_options
        The other options of `stablefit.read`.
    """
    table, time = open_table(path, time, ReaderOptions(**reader_options))
    return select(table, path, outputs, inputs, time, checked_dt(dt), resample, usual_dt)


def select(
    table: Table,
    path: Source,
    outputs: Choices,
    inputs: Choices,
    time: Choice | None,
    dt: float | None,
    resample: bool,
    usual_dt: float | None = None,
) -> Channels:
    """The work of `load_channels`, on the table that was opened from `path`."""
    with naming(path):
        notes = list(table.notes)
        y, u = choose(table, outputs, notes), choose(table, inputs, notes)
        if both := [column.name for column in y if column in u]:
            raise DataError(f"column {both[0]!r} is chosen as both an output and an input.")
        clock = find_clock(table, time, y + u)
        if time is None and (clock is None or clock.is_counter):
            notes += unused_time_notes(table, y + u)
        if outputs is None or not (y or u):
            y = _remaining(table, u, clock, notes)
            u = u if y else []  # so that the lack of an output is reported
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
        sampled = replace(sampled, dt=dt, time_unit=sampled.time_unit if is_same else None)
        scale = 1.0
    frames = sampled.frame(y), sampled.frame(u, len(y)) if u else None
    column = clock.column.name if clock else None
    return Channels(
        *frames, sampled.dt, tuple(notes), name_of(path), column, scale, sampled.is_resampled
    )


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
    channels = [column for column in default_channels(free, notes) if column in measured]
    if others := [column.name for column in free if column not in measured]:
        notes.append(f"Left out {listing(others)}: text, times, row numbers, settings or nothing.")
    return channels


def _clock_notes(clock: Clock | None, sampled: Sampled) -> list[str]:
    steps = ""
    if sampled.dt and not sampled.is_resampled:
        steps = f", in steps of {sampled.dt:.6g}" + (" s" if sampled.time_unit else "")
    unknown = "" if sampled.time_unit else "; its unit is unknown"
    if clock and not clock.is_counter:
        return [f"Column {clock.column.name!r} is the time{steps}{unknown}.", *clock.notes]
    notes = [f"Column {clock.column.name!r} numbers the rows."] if clock else []
    return [*notes, f"The file states its time{steps}{unknown}."] if steps else notes
