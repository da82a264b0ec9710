"""The outputs and inputs that a person chose from a file, on a regular time grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from stablefit.errors import DataError
from stablefit.records.arrays import checked_dt
from stablefit.records.clocks import Clock, find_clock, is_bookkeeping
from stablefit.records.formats.detection import read_table
from stablefit.records.names import listing
from stablefit.records.reading import Choice, choose, gap_notes, naming, to_frame
from stablefit.records.table import Column, ReaderOptions, Table
from stablefit.records.timing import Grid


@dataclass(frozen=True, eq=False)
class Channels:
    """Outputs and inputs with one row for each sample time, and NaN rows in the gaps.

    Attributes
    ----------
    y : DataFrame
    u : DataFrame or None
    dt : float or None
        In the unit of the time column; in seconds for dates.
    notes : tuple of str
        What was detected, assumed or left out, in sentences for the user.
    name : str
        What to call the recording in a message: the name of its file.
    """

    y: pd.DataFrame
    u: pd.DataFrame | None
    dt: float | None
    notes: tuple[str, ...]
    name: str


def load_channels(
    path: str | PathLike[str],
    outputs: Choice | Sequence[Choice] | None = None,
    inputs: Choice | Sequence[Choice] | None = (),
    *,
    time: Choice | None = None,
    dt: float | None = None,
    **reader_options: Any,
) -> Channels:
    """Read the chosen columns of a file. The others may hold anything.

    Parameters
    ----------
    path : str or path
    outputs, inputs : names, or numbers that count all the file's columns from 1
        With no outputs given, every numeric column that is neither a time nor an input is one.
    time : name, number or "none", optional
        By default a column of dates, one named as a time, or a first column that rises evenly.
    dt : float, optional
        Replaces the file's sample time. Gaps are still taken from the time column.
    **reader_options
        `separator`, `decimal`, `encoding`, `sheet` and `date_format`, as for `stablefit.read`.
    """
    dt = checked_dt(dt)
    with naming(path):
        table = read_table(Path(path).expanduser(), ReaderOptions(**reader_options))
        y, u = choose(table, outputs), choose(table, inputs)
        if both := [column.name for column in y if column in u]:
            raise DataError(f"column {both[0]!r} is chosen as both an output and an input.")
        clock = find_clock(table, time, y + u, unmarked=True)
        grid = clock.grid(table) if clock else Grid()
        notes = [*table.notes, *_clock_notes(clock, grid, dt), *gap_notes(table, grid)]
        y = y or _remaining(table, [*u, clock.column] if clock else u, notes)
        return Channels(
            to_frame(table, y, grid),
            to_frame(table, u, grid) if u else None,
            dt or grid.dt or table.dt,
            tuple(notes),
            Path(path).name,
        )


def _remaining(table: Table, taken: list[Column], notes: list[str]) -> list[Column]:
    """The numeric columns that are not taken. Adds a note that names the others."""
    free = [column for column in table.columns if column not in taken]
    channels = [column for column in free if column.is_numeric and not is_bookkeeping(column)]
    if others := [column.name for column in free if column not in channels]:
        notes.append(f"Left out {listing(others)}: text, times, row numbers or nothing.")
    return channels


def _clock_notes(clock: Clock | None, grid: Grid, dt: float | None) -> list[str]:
    if clock is None:
        return []
    name = clock.column.name
    if grid.dt is None:
        return [f"Column {name!r} numbers the rows."]
    note = f"Column {name!r} is the time, in steps of {grid.dt:.6g}"
    note += " s" if clock.column.is_temporal else ""
    return [f"{note}; dt = {dt:g} is used, as given." if dt else f"{note}."]
