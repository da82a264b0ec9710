"""`stablefit.read`: any supported file as a DataFrame of numeric channels, indexed by time.

It opens the table, chooses the columns, finds the time and aligns the rows. It cannot know which
channels are inputs, so it leaves uneven rows as they are, for `fit` to resample.
"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stablefit.errors import DataError, StablefitWarning
from stablefit.reading.alignment import Aligned, GridOptions, align, likely_inputs
from stablefit.reading.names import find_column, quote_names
from stablefit.reading.opening import Source, name_of, open_table, prefix_errors_with_path
from stablefit.reading.selection import Choice, as_list, choose, default_channels
from stablefit.reading.steps import parse_steps, stated_column
from stablefit.reading.table import Column, ReaderOptions, Table
from stablefit.reading.time.columns import (
    Clock,
    find_clock,
    is_time_or_counter,
    unused_time_notes,
    with_own_clocks,
)
from stablefit.reading.time.grids import find_grid, float_times
from stablefit.reading.unit_names import unit_in


def read(
    path: Source,
    *,
    columns: Choice | Sequence[Choice] | None = None,
    time: Choice | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Choice | None = None,
    date_format: str | None = None,
    header_row: int | None = None,
    skip_rows: int | None = None,
    long: Choice | None = None,
    step: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read a file of measurements: text, a workbook, MAT, TDMS, EDF, netCDF and more.

    The format and layout are found from the contents. The options are needed only where a file
    is ambiguous, and the error then names the one to set.

    Parameters
    ----------
    path : str or path, or a list of them
        The channels of several files are joined by their time.
    columns : list of names or of numbers from 1, optional
        The channels to read. By default every numeric column, a numeric time included. One that
        is asked for by its label, or by its place in a structure, comes back under that name.
    time : name, number from 1, or "none", optional
        The time column. By default one that holds dates or is named as a time.
    separator : str, optional
        One character, "tab" or "space".
    decimal : {".", ","}, optional
    encoding : str, optional
    sheet : name or number from 1, optional
        The sheet of a workbook. In a file whose variables differ in length, one of those to read.
    date_format : str, optional
        A `strftime` pattern, such as ``"%d/%m/%Y %H:%M"``.
    header_row : int, optional
        The line with the names, counted from 1; 0 if there is none.
    skip_rows : int, optional
        The number of lines at the top that hold no data.
    long : name or number from 1, optional
        In a table with one row for each channel and time, the column that names the channel.
    step : str, or a list of them, optional
        Adds an input that was not logged: ``"pwm=0,255@1.5,0@20"`` is 0 at first, 255 from time
        1.5 and 0 from 20. Times are as in the file. ``"0,255"`` steps in the first row.

    Returns
    -------
    pandas.DataFrame
        Floats, with NaN for missing samples and NaN rows in the gaps of the time column. The
        index is the time, if known, so that `stablefit.fit` finds `dt` in any of the columns.
        Uneven rows are kept as they are, and `fit` resamples them. ``attrs["units"]`` has the
        channels' units by name, and ``attrs["time_unit"]`` is "s", or None if it is unknown.

    Warns
    -----
    StablefitWarning
        For each thing that was assumed or dropped.
    """
    options = ReaderOptions(
        separator, decimal, encoding, sheet, date_format, header_row, skip_rows, long
    )
    stated = parse_steps(step)
    wanted = [choice for choice in as_list(columns) if choice not in stated]
    table, time = open_table(path, time, options, wanted)
    with prefix_errors_with_path(path):
        notes = list(table.notes)
        chosen = choose(table, wanted, notes)
        new_names = _names_as_asked(table, wanted, chosen)
        clock = _find_clock(table, time, chosen, bool(stated), notes)
        if chosen and time is None:
            chosen = with_own_clocks(table, chosen, clock)
        chosen = chosen or default_channels(table.columns, clock, notes)
        held = likely_inputs(chosen) + [True] * len(stated)
        chosen += [stated_column(steps, table, clock, chosen, dt=None) for steps in stated.values()]
        aligned = align(table, chosen, held, clock, GridOptions(keep_uneven=True))
        aligned = _with_row_before_step(aligned, notes)
    frame = aligned.to_frame([_renamed(column, new_names) for column in chosen])
    if aligned.stamps is not None:
        frame.index = pd.Index(aligned.stamps)
    if clock and clock.is_guess:
        frame.attrs["guessed_time"] = clock.column.name
    notes += aligned.notes
    if aligned.is_resampled and any(held):
        inputs = [column.name for column, is_held in zip(chosen, held, strict=True) if is_held]
        notes.append(f"{quote_names(inputs)} change seldom, and were taken as the inputs.")
    elif aligned.stamps is not None and aligned.dt is None and len(frame) > 1:
        notes.append("The rows are as they were logged. Given the index, fit resamples them.")
    for note in notes:
        warnings.warn(f"{name_of(path)}: {note}", StablefitWarning, stacklevel=2)
    return frame


def _names_as_asked(
    table: Table, wanted: Sequence[Choice], chosen: Sequence[Column]
) -> dict[str, str]:
    """Map the name of each column that was chosen by a second name to that second name.

    A column that was chosen by its number, or by another spelling of its name, keeps its name.
    """
    names = [column.name for column in table.columns]
    new_names = {}
    for choice, column in zip(wanted, chosen, strict=True):
        try:
            find_column(choice, names)
        except DataError:
            new_names[column.name] = str(choice)
    return new_names


def _renamed(column: Column, new_names: Mapping[str, str]) -> Column:
    name = new_names.get(column.name, column.name)
    return replace(column, name=name, unit=column.unit or unit_in(column.name))


def _with_row_before_step(aligned: Aligned, notes: list[str]) -> Aligned:
    """Fill in the stamps, and put any steady state before a first step in a row of its own.

    That row shares the first stamp, which is how `fit` finds `u_before` in an index.
    """
    stamps = aligned.stamps
    if stamps is None and aligned.dt:
        stamps = np.arange(len(aligned.values)) * aligned.dt
    before = aligned.values_before
    if before is None or np.array_equal(before, aligned.values[0], equal_nan=True):
        return replace(aligned, stamps=stamps)
    if stamps is None:
        notes.append("With no time, the rows cannot show the level before them: give fit u_before.")
        return aligned
    notes.append("The first two rows share their stamp: they are before and after a step.")
    values = np.vstack([before, aligned.values])
    return replace(aligned, values=values, stamps=np.concatenate([stamps[:1], stamps]))


def _find_clock(
    table: Table, time: Choice | None, chosen: Sequence[Column], needs_time: bool, notes: list[str]
) -> Clock | None:
    """Find the time column. A mere guess is kept only where it makes a difference.

    An unmarked, even ramp in a text file may be an input, so it stays an ordinary channel unless
    the caller `needs_time` for a stated step.
    """
    # A chosen column may be the time itself, but then it says so, or is first in its table.
    channels = [
        column
        for column in chosen
        if not is_time_or_counter(column) and column is not table.columns[0]
    ]
    clock = find_clock(table, time, channels)
    if clock is None:
        if time is None:
            notes += unused_time_notes(table, ())
        return None
    if clock.is_guess:
        times = float_times(clock.stamps)
        steps = np.diff(times)
        if clock.is_counter or not (steps >= 0).all():
            return None
        grid = find_grid(times) if steps.all() else None
        is_even = grid is not None and grid.positions is None
        if is_even and not (table.has_variables or table.dt or needs_time):
            return None
        notes.append(f"Column {clock.column.name!r} rises throughout, and was taken as the time.")
    notes += clock.notes
    return clock
