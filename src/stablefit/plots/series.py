"""Drawing signals over time, however long or full of gaps they are."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stablefit._typing import Array
from stablefit.plots import canvas as style
from stablefit.records.record import Record

#: Longer series are drawn as pixels even in a vector format, which keeps files small.
_MAX_VECTOR_POINTS = 3000
#: A series of more than twice so many samples is drawn by the extremes of so many stretches.
_STRETCHES = 10_000


def draw_series(axes: Axes, time: Array, values: Array, **line: Any) -> Line2D:
    line = {"linewidth": 0.9, "rasterized": len(values) > _MAX_VECTOR_POINTS} | line
    if len(values) > 2 * _STRETCHES:
        edges = np.linspace(0, len(values), _STRETCHES, endpoint=False).astype(int)
        extremes = [extreme.reduceat(values, edges) for extreme in (np.fmin, np.fmax)]
        time, values = np.repeat(time[edges], 2), np.column_stack(extremes).ravel()
    present = np.pad(np.isfinite(values), 1)
    # No line reaches a sample between two gaps, as from a sensor that is logged on every fifth row.
    if (alone := present[1:-1] & ~present[:-2] & ~present[2:]).any():
        line |= {"marker": "o", "markevery": alone, "markersize": 3, "markeredgewidth": 0}
    return axes.plot(time, values, **line)[0]


def mark_joins(axes: Axes, time: Array, firsts: Iterable[int]) -> None:
    """`firsts` are the places in `time` at which another recording begins."""
    for first in firsts:
        axes.axvline(time[first], color=style.MUTED, linewidth=0.8, linestyle=":")


def time_label(record: Record) -> str:
    name = style.time_label(record.time_unit) if record.dt else "row"
    return name + ", recordings end to end" * (len(record.segments) > 1)


def on_scale(values: Array, measured: Array) -> Array:
    """Hide the part of a diverging run that would flatten the measurements to a line."""
    present = measured[np.isfinite(measured)]
    if not present.size or np.ptp(present) == 0:
        return np.where(np.isfinite(values), values, np.nan)
    return np.where(np.abs(values - present.mean()) < 20 * np.ptp(present), values, np.nan)
