"""Drawing signals over time, however long or full of gaps they are."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.lines import Line2D

from stablefit._durations import TimeUnit
from stablefit._typing import Array
from stablefit.plots import canvas as style
from stablefit.records.record import Record

#: Longer series are drawn as pixels even in a vector format, which keeps files small.
_MAX_VECTOR_POINTS = 3000
#: A series of more than twice so many samples is drawn by the extremes of so many stretches.
_STRETCHES = 10_000


def draw_series(axes: Axes, time: Array, values: Array, **line: Any) -> Line2D:
    line = {"linewidth": 0.9, "rasterized": len(values) > _MAX_VECTOR_POINTS} | line
    repeats = 1
    if len(values) > 2 * _STRETCHES:
        edges = np.linspace(0, len(values), _STRETCHES, endpoint=False).astype(int)
        extremes = [extreme.reduceat(values, edges) for extreme in (np.fmin, np.fmax)]
        time, values = np.repeat(time[edges], 2), np.column_stack(extremes).ravel()
        repeats = 2
    near = np.pad(np.isfinite(values[::repeats]), 1)
    # No line reaches a sample between two gaps, as from a sensor that is logged on every fifth row.
    if (alone := near[1:-1] & ~near[:-2] & ~near[2:]).any():
        alone = np.repeat(alone, repeats)
        line |= {"marker": "o", "markevery": alone, "markersize": 3, "markeredgewidth": 0}
    drawn = axes.plot(time, values, **line)[0]
    if time.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return drawn


def mark_joins(axes: Axes, time: Array, firsts: Iterable[int]) -> None:
    """`firsts` are the places in `time` at which another recording begins."""
    for first in firsts:
        axes.axvline(time[first], color=style.MUTED, linewidth=0.8, linestyle=":")


def time_axis(record: Record, rows: Array) -> tuple[Array, str]:
    """Where to draw these rows, counted from 0 through all the recordings, and the axis's label."""
    joined = ", recordings end to end" * (len(record.segments) > 1)
    if not record.dt:
        return rows + 1.0, "row" + joined
    if record.start is not None and record.time_unit == "s" and not joined:
        return record.start + np.rint(rows * record.dt * 1e6).astype("timedelta64[us]"), "date"
    unit = TimeUnit.suiting(rows[-1] * record.dt / 2, record.dt, record.time_unit)
    return rows * record.dt / unit.size, style.time_label(unit.name) + joined


def on_scale(values: Array, measured: Array) -> Array:
    """Hide the part of a diverging run that would flatten the measurements to a line."""
    present = measured[np.isfinite(measured)]
    if not present.size or np.ptp(present) == 0:
        return np.where(np.isfinite(values), values, np.nan)
    return np.where(np.abs(values - present.mean()) < 20 * np.ptp(present), values, np.nan)
