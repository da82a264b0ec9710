"""Any supported file as a DataFrame of numeric channels."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from stablefit.errors import StablefitWarning
from stablefit.reading.alignment import Pace, Sampled, sample, seldom_changed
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
from stablefit.reading.steps import parse_steps, stated_column
from stablefit.reading.table import Column, ReaderOptions, Table
from stablefit.reading.time.columns import (
    Clock,
    find_clock,
    is_bookkeeping,
    unused_time_notes,
    with_own_clocks,
)
from stablefit.reading.time.grids import elapsed, find_grid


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
        The channels to read. By default every numeric column, a numeric time included.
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
    wanted = [each for each in as_list(columns) if each not in stated]
    table, time = open_table(path, time, options, wanted)
    with naming(path):
        notes = list(table.notes)
        chosen = choose(table, wanted, notes)
        clock = _find_clock(table, time, chosen, bool(stated), notes)
        if chosen and time is None:
            chosen = with_own_clocks(table, chosen, clock)
        chosen = chosen or default_channels(table, table.columns, clock, notes)
        held = seldom_changed(chosen) + [True] * len(stated)
        chosen += [stated_column(each, table, clock, chosen, None) for each in stated.values()]
        sampled = _with_row_before(sample(table, chosen, held, clock, Pace(never=True)), notes)
    frame = sampled.frame(chosen)
    if sampled.stamps is not None:
        frame.index = pd.Index(sampled.stamps)
    if clock and clock.is_guess:
        frame.attrs["guessed_time"] = clock.column.name
    notes += sampled.notes
    if sampled.is_resampled and any(held):
        inputs = [column.name for column, is_held in zip(chosen, held, strict=True) if is_held]
        notes.append(f"{listing(inputs)} change seldom, and were taken as the inputs.")
    elif sampled.stamps is not None and sampled.dt is None and len(frame) > 1:
        notes.append("The rows are as they were logged. Given the index, fit resamples them.")
    for note in notes:
        warnings.warn(f"{name_of(path)}: {note}", StablefitWarning, stacklevel=2)
    return frame


def _with_row_before(sampled: Sampled, notes: list[str]) -> Sampled:
    """With stamps, and the state before a first step in a row of its own, as `fit` takes it."""
    stamps, values = sampled.stamps, sampled.values
    if stamps is None and sampled.dt:
        stamps = np.arange(len(values)) * sampled.dt
    if sampled.before is None or np.array_equal(sampled.before, values[0], equal_nan=True):
        return replace(sampled, stamps=stamps)
    if stamps is None:
        notes.append("With no time, the rows cannot show the level before them: give fit u_before.")
        return sampled
    notes.append("The first two rows share their stamp: they are before and after a step.")
    values, stamps = np.vstack([sampled.before, values]), np.concatenate([stamps[:1], stamps])
    return replace(sampled, values=values, stamps=stamps)


def _find_clock(
    table: Table, time: Choice | None, chosen: Sequence[Column], is_needed: bool, notes: list[str]
) -> Clock | None:
    """The clock. Any column may be a channel here, so a guess must matter to be made."""
    # A chosen column may be the time itself, but then it says so, or is first in its table.
    channels = [c for c in chosen if not is_bookkeeping(c) and c is not table.columns[0]]
    clock = find_clock(table, time, channels)
    if clock is None:
        notes += unused_time_notes(table, ()) if time is None else []
        return None
    if clock.is_guess:
        times = elapsed(clock.stamps)
        steps = np.diff(times)
        if clock.is_counter or not (steps >= 0).all():
            return None
        grid = find_grid(times) if steps.all() else None
        if grid and grid.positions is None and not (table.has_variables or table.dt or is_needed):
            return None
        notes.append(f"Column {clock.column.name!r} rises throughout, and was taken as the time.")
    notes += clock.notes
    return clock
