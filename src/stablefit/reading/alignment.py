"""Chosen columns of a table, side by side in time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.long_tables import refuse_stacked
from stablefit.reading.table import Column, Table, sample_number
from stablefit.reading.time.changes import is_log_of_changes, logged_signal
from stablefit.reading.time.columns import Clock
from stablefit.reading.time.grids import Grid, elapsed
from stablefit.reading.time.pauses import Pauses
from stablefit.reading.time.repair import Timeline, counted_grid, find_timeline
from stablefit.reading.time.resampling import Resampled, needs_resampling, resample, resample_rows
from stablefit.reading.unit_names import unit_in

_ADVICE = "use --time none to take the rows as evenly spaced"
_LATER_LINE = ". To read from a later line on, give --header-row and --skip-rows"


@dataclass(frozen=True)
class Pace:
    """What to do about the sample time.

    Attributes
    ----------
    dt : float or None
        The step of the grid, for rows that are resampled.
    always : bool
        Whether to resample even rows too.
    never : bool
        Whether to leave uneven rows as they are, if the channels share them.
    """

    dt: float | None = None
    always: bool = False
    never: bool = False


@dataclass(frozen=True, eq=False)
class Sampled:
    """Channels with one row for each instant.

    Attributes
    ----------
    values : (rows, channels) array
    dt : float or None
        None if the file has no time, or the rows are uneven.
    time_unit : "s" or None
    stamps : (rows,) array or None
        Floats, dates or durations, if the file has a column of them.
    notes : tuple of str
    is_resampled : bool
    before : (channels,) array or None
        The state before a step in the first row.
    starts : tuple of int
        The rows that follow a pause too long to fill, and so begin another recording.
    """

    values: Array
    dt: float | None
    time_unit: str | None
    stamps: np.ndarray | None = None
    notes: tuple[str, ...] = ()
    is_resampled: bool = False
    before: Array | None = None
    starts: tuple[int, ...] = ()

    def frame(self, columns: Sequence[Column], first: int = 0) -> pd.DataFrame:
        """The channels from number `first` on, which are these `columns`, with their units."""
        values = self.values[:, first : first + len(columns)]
        frame = pd.DataFrame(values, columns=[column.name for column in columns], copy=False)
        units = {c.name: unit for c in columns if (unit := c.unit or unit_in(c.name))}
        frame.attrs = {"units": units, "time_unit": self.time_unit, "dt": self.dt}
        return frame


def sample(
    table: Table, columns: Sequence[Column], held: Sequence[bool], clock: Clock | None, pace: Pace
) -> Sampled:
    """Put channels on one grid. Those that are `held` are inputs, should they be resampled."""
    if not columns:
        reasons = [f"Column {c.name!r} {c.problem}" for c in table.columns if c.problem]
        words = ["there is no column of measurements to read.", *reasons[:2], *table.notes]
        raise DataError(" ".join(words))
    channels = [table.channel(column) for column in columns]
    if any(column.stamps is not None for column in columns):
        clocks = _stamps_of(table, columns, clock)
        pauses = Pauses.among(clocks)
        unit = clock.time_unit if clock and not clock.is_counter else table.time_unit
        sampled = _sample_apart(
            columns, channels, held, list(map(pauses.shorten, clocks)), pace, unit
        )
        sampled = _cut(sampled, pauses)
    elif clock and not clock.is_counter:
        refuse_stacked(table, clock)
        pauses = Pauses.among([clock.stamps])
        stamps = pauses.shorten(clock.stamps)
        measured = [v for c, v in zip(columns, channels, strict=True) if c is not clock.column]
        what = f"the time in column {clock.column.name!r}"
        advice = _ADVICE if table.has_variables else _ADVICE + _LATER_LINE
        line = find_timeline(elapsed(stamps), measured, what, table.place, advice)
        sampled = _sample_rows(line, stamps, channels, held, table.place, pace, clock.time_unit)
        sampled = _cut(sampled, pauses)
    else:
        sampled = _sample_counted(table, channels, held, clock, pace)
    if all(column.before is None for column in columns):
        return sampled
    first = sampled.values[0] if sampled.before is None else sampled.before
    stated = [v if c.before is None else c.before for c, v in zip(columns, first, strict=True)]
    return replace(sampled, before=np.array(stated))


def _cut(sampled: Sampled, pauses: Pauses) -> Sampled:
    """Undo the shortening of the pauses, and drop the rows within them."""
    if sampled.stamps is None or not len(pauses.stops):
        return sampled
    rows, stamps, starts = pauses.restore(sampled.stamps)
    note = f"The time has long pauses, so the rows are {len(starts) + 1} separate recordings."
    values, notes = sampled.values[rows], (*sampled.notes, note)
    return replace(sampled, values=values, stamps=stamps, notes=notes, starts=starts)


def _sample_counted(
    table: Table, channels: Sequence[Array], held: Sequence[bool], clock: Clock | None, pace: Pace
) -> Sampled:
    """Rows that have no stamps, and at most a number."""
    grid = Grid()
    if clock:
        what = f"the row number in column {clock.column.name!r}"
        grid = counted_grid(clock.stamps, what, table.place, _ADVICE)
    values, notes = grid.spread(np.stack(channels).T), _gap_notes(grid, table.place)
    if not pace.always:
        return Sampled(values, table.dt, table.time_unit, None, notes)
    if not table.dt:
        raise DataError("there is no time from which to resample. Name its column with --time.")
    times = np.arange(len(values)) * table.dt
    done = resample_rows(Timeline(times, None, Grid(table.dt)), list(values.T), held, pace.dt)
    return _of_resampled(done, times, table.time_unit, notes)


def seldom_changed(columns: Sequence[Column]) -> list[bool]:
    """Which channels to hold, when nothing says which are inputs: the rare logs of changes."""
    busiest = max((len(c.values) for c in columns if c.values is not None), default=0)
    return [
        column.stamps is not None
        and column.is_numeric
        and len(column.stamps) < busiest / 2
        and is_log_of_changes(elapsed(column.stamps), column.checked())
        for column in columns
    ]


def _sample_rows(
    line: Timeline,
    stamps: np.ndarray,
    channels: Sequence[Array],
    held: Sequence[bool],
    place: Callable[[int], str],
    pace: Pace,
    unit: str | None,
) -> Sampled:
    notes = line.notes
    before = None if line.before is None else np.array([each[line.before] for each in channels])
    if line.grid is None:
        steps = np.diff(line.times)
        notes += (f"The time is uneven, in steps from {steps.min():.3g} to {steps.max():.3g}.",)
    if not pace.never and (pace.always or needs_resampling(line, pace.dt)):
        done = resample_rows(line, channels, held, pace.dt)
        return replace(_of_resampled(done, stamps, unit, notes), before=before)
    grid = line.grid or Grid()
    values = grid.spread(np.stack([line.kept(each) for each in channels]).T)
    if grid.positions is not None:
        stamps = _like(stamps, np.interp(np.arange(len(values)), grid.positions, line.times))
    else:
        stamps = _like(stamps, line.times) if line.is_repaired else line.kept(stamps)
    rows = line.kept(np.arange(len(channels[0])))
    notes += _gap_notes(grid, lambda row: place(int(rows[row])))
    return Sampled(values, grid.dt, unit, stamps, notes, before=before)


def _stamps_of(table: Table, columns: Sequence[Column], clock: Clock | None) -> list[np.ndarray]:
    """The time of each channel, where some have stamps of their own."""
    stamps = []
    for column in columns:
        if column.stamps is not None:
            stamps.append(column.stamps)
        elif clock and not clock.is_counter:
            stamps.append(clock.stamps)
        elif table.dt:
            stamps.append(np.arange(len(column.checked())) * table.dt)
        else:
            raise DataError(f"{column.name!r} has no time, so it cannot go with the others.")
    kinds = {each.dtype.kind for each in stamps}
    if "M" in kinds and len(kinds) > 1:
        raise DataError("some of the channels have dates and others do not. Choose one kind.")
    if len(kinds) > 1:  # durations beside seconds
        return [s if s.dtype.kind == "f" else s / np.timedelta64(1, "s") for s in stamps]
    return stamps


def _sample_apart(
    columns: Sequence[Column],
    channels: Sequence[Array],
    held: Sequence[bool],
    stamps: Sequence[np.ndarray],
    pace: Pace,
    unit: str | None,
) -> Sampled:
    """Channels that each have their `stamps`."""
    find = partial(find_timeline, place=sample_number, advice="leave that channel out")
    first = stamps[0]
    if all(np.array_equal(each, first) for each in stamps) and not all(held):
        line = find(elapsed(first), channels, f"the time of {columns[0].name!r}")
        return _sample_rows(line, first, channels, held, sample_number, pace, unit)

    signals, notes = [], []
    for column, own, values, is_held in zip(columns, stamps, channels, held, strict=True):
        times = elapsed(np.concatenate([first[:1], own]))[1:]
        line = find(times, [values], f"the time of {column.name!r}")
        signals.append(logged_signal(line, times, values, is_held))
        if line.rows is not None:
            notes += [f"In {column.name!r}: {note}" for note in line.notes[:1]]
        if len(signals[-1].times) > len(line.times):
            notes.append(f"{column.name!r} is logged on change, and keeps its value while at rest.")
    return _of_resampled(resample(signals, pace.dt), first, unit, tuple(notes))


def _of_resampled(
    done: Resampled, stamps: np.ndarray, unit: str | None, notes: tuple[str, ...]
) -> Sampled:
    times = done.start + done.dt * np.arange(len(done.values))
    return Sampled(done.values, done.dt, unit, _like(stamps, times), notes + done.notes, True)


def _like(stamps: np.ndarray, times: Array) -> np.ndarray:
    """Times, as `elapsed` gives them, in the form of the `stamps` again."""
    if stamps.dtype.kind == "f":
        return times
    is_fine = len(times) > 1 and np.abs(np.diff(times)).min() < 1e-3
    ticks, kind = (1e9, "timedelta64[ns]") if is_fine else (1e6, "timedelta64[us]")
    return stamps[0] + np.rint(times * ticks).astype(kind)


def _gap_notes(grid: Grid, place: Callable[[int], str]) -> tuple[str, ...]:
    if grid.positions is None:
        return ()
    missing = np.diff(grid.positions) - 1
    return (
        f"The time has {np.count_nonzero(missing)} gap(s), the first before "
        f"{place(int(np.argmax(missing > 0)) + 1)}; {missing.sum()} sample(s) are missing.",
    )
