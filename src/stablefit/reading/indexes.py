"""What the index of a pandas or xarray object says about the time of its rows."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.conversion import Block
from stablefit.reading.names import is_time_name
from stablefit.reading.time.grids import elapsed, plain_stamps
from stablefit.reading.time.pauses import rows_after_pauses
from stablefit.reading.time.repair import Timeline, counted_grid, find_timeline, level_before
from stablefit.reading.time.resampling import SAME_RATE, needs_resampling, resample_rows
from stablefit.reading.unit_names import seconds_in_name, seconds_per, seconds_per_count

_ADVICE = "pass plain arrays to take the rows as evenly spaced"


@dataclass(frozen=True, eq=False)
class Timed:
    """The (rows, channels) outputs and inputs of one recording, with what is known of their time.

    Attributes
    ----------
    line : Timeline or None
        None once the rows are on a grid, or if they have no time.
    dt : float or None
    time_unit : "s" or None
    stated_dt : float or None
        The sample time that the data were read with, if they have no index to show it.
    u_before : (nu,) array or None
        The inputs in a row that shares the first stamp, and so shows the state before a step.
    """

    y: Array
    u: Array
    what: str
    line: Timeline | None = None
    dt: float | None = None
    time_unit: str | None = None
    stated_dt: float | None = None
    notes: tuple[str, ...] = ()
    u_before: Array | None = None

    @property
    def is_uneven(self) -> bool:
        return self.line is not None and self.line.grid is None

    def in_seconds(self, dt: float | None) -> bool:
        """Whether `dt` is this recording's own sample time, and that is in seconds."""
        own = self.dt or self.stated_dt
        return bool(self.time_unit and dt and own and math.isclose(dt, own, rel_tol=SAME_RATE))

    def on_grid(self, dt: float | None) -> "Timed":
        """With NaN rows in the gaps, or resampled if need be: to `dt`, if that is given."""
        line, outputs = self.line, self.y.shape[1]
        if line is None:
            return self
        notes = line.notes
        if line.grid is not None and not needs_resampling(line, dt):
            y, u = (line.grid.spread(line.kept(values)) for values in (self.y, self.u))
            step = self.dt
        else:
            held = [False] * outputs + [True] * self.u.shape[1]
            done = resample_rows(line, [*self.y.T, *self.u.T], held, dt)
            y, u, step = done.values[:, :outputs], done.values[:, outputs:], done.dt
            notes += ("The time is uneven.",) * self.is_uneven + done.notes
        notes = (f"In the index of {self.what}: {' '.join(notes)}",) if notes else ()
        return replace(self, y=y, u=u, line=None, dt=step, notes=notes)


def read_index(block: Block, y: Array, u: Array, what: str) -> Timed:
    """The recording whose rows have the index of `block`.

    Dates, durations and floats are times. Rising integers are row numbers, unless the index is
    named as a time: they show gaps, such as those that ``dropna`` leaves, but give no `dt`.
    """
    index, attrs = block.index, block.attrs
    unit = "s" if attrs.get("time_unit") == "s" else None
    plain = Timed(y, u, what, time_unit=unit, stated_dt=attrs.get("dt") if unit else None)
    if index is None:
        return plain
    if hasattr(index, "to_timestamp"):
        index = index.to_timestamp()
    kind, name = index.dtype.kind, str(index.name)
    describe = (f"The index of {what}", lambda row: f"row {row} ({index[row]})", _ADVICE)
    scale = seconds_per(block.unit(name)) or (is_time_name(name) and seconds_in_name(name))
    if not scale and kind in "iuf" and is_time_name(name) and len(index):
        scale = seconds_per_count(index[0])
    if not (kind in "mMf" or (kind in "iu" and (scale or is_time_name(name)))):
        is_range = hasattr(index, "step")
        if kind not in "iu" or is_range or not (index.is_monotonic_increasing and index.is_unique):
            return plain
        grid = counted_grid(elapsed(plain_stamps(index)), *describe)
        return replace(plain, y=grid.spread(y), u=grid.spread(u))

    times = elapsed(plain_stamps(index))
    if kind in "mM":
        unit = "s"
    elif scale:
        times, unit = times * scale, "s"
    elif index.name is not None:  # no longer the index that the attrs describe
        unit = None
    if len(firsts := rows_after_pauses(times)):
        raise DataError(
            f"{describe[0]} has a long pause before {describe[1](firsts[0])}, so it holds several "
            "recordings. Pass one at a time."
        )
    line = find_timeline(times, [*y.T, *u.T], *describe)
    before = None if line.before is None else level_before(u[line.before], line.kept(u)[0])
    return Timed(y, u, what, line, line.grid.dt if line.grid else None, unit, u_before=before)


def first_date(data: Any) -> np.datetime64 | None:
    """The earliest date in the index of a pandas or xarray object, if it has dates."""
    indexes = [data.index] if hasattr(data, "iloc") else getattr(data, "indexes", {}).values()
    dated = (plain_stamps(index) for index in indexes if index.dtype.kind == "M" and len(index))
    return next((stamps.min() for stamps in dated), None)


def split_at_pauses(data: Any) -> list[Any]:
    """A frame or series, cut wherever its time pauses for too long to be filled."""
    index = data.index if hasattr(data, "iloc") else None
    kind = "" if index is None else index.dtype.kind
    if index is None or not (kind in "mMf" or (kind in "iu" and is_time_name(str(index.name)))):
        return [data]
    firsts = rows_after_pauses(elapsed(plain_stamps(index))).tolist()
    return [data.iloc[a:b] for a, b in pairwise([0, *firsts, len(data)])] if firsts else [data]
