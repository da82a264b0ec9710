"""The record itself: every channel over time, with the model's run on top."""

from contextlib import suppress

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stablefit._typing import Array, Mask
from stablefit.analysis.validation import Score, Validation, validate
from stablefit.errors import DataError
from stablefit.models.model import Model
from stablefit.plots import canvas as style
from stablefit.plots.canvas import MAX_INPUTS, MAX_OUTPUTS, Canvas, caption, label_with_unit
from stablefit.plots.series import draw_series, mark_joins, on_scale, time_axis
from stablefit.records.record import Segment

_MOST_MARKS = 2000
_SHADE = "#fdf3d9"


def record(model: Model, checked: Validation, held_out: bool | None = None) -> Figure:
    """All the rows that `checked` was given. Those that it scored are shaded, unless fitted."""
    canvas, data = Canvas(None), checked.record
    outputs = canvas.choose(data.output_names, None, "output", MAX_OUTPUTS)
    inputs = canvas.choose(data.input_names, None, "input", MAX_INPUTS)
    heights = [2.4 if len(outputs) == 1 else 1.4] * len(outputs) + [1.0] * len(inputs)
    grid = canvas.panels(len(heights), 1, float(np.mean(heights)), heights)[:, 0]
    starts = np.cumsum([0, *(len(part.y) for part in data.segments)])
    time, time_label = time_axis(data, np.arange(starts[-1]))
    run = _run(model, checked)
    keys: dict[str, Artist] = {}

    panels = [("y", index) for index in outputs] + [("u", index) for index in inputs]
    for axes, (role, index) in zip(grid, panels, strict=True):
        kept, logged = (
            np.concatenate([getattr(part, role)[:, index] for part in segments])
            for segments in (data.segments, checked.logged)
        )
        if role == "y":
            keys["measured"] = draw_series(axes, time, kept, color=style.GREY, linewidth=1.6)
            keys["simulated" if checked.free_run else "predicted one step ahead"] = draw_series(
                axes, time, on_scale(run[:, index], kept), color=style.BLUE, linewidth=1.1
            )
        else:
            draw_series(axes, time, kept, color=style.INK, drawstyle="steps-post")
        if (dropped := np.isnan(kept) & ~np.isnan(logged)).any():
            keys["left out"] = _mark_dropped(axes, time, logged, dropped)
        mark_joins(axes, time, starts[1:-1])
        if held_out is not False:
            for first, rows in zip(starts, checked.rows, strict=False):
                ends = time[first + rows.start], time[first + rows.stop - 1]
                shade = axes.axvspan(*ends, color=_SHADE, linewidth=0, zorder=0)
            keys["held out" if held_out else "scored"] = shade
        name = (data.output_names if role == "y" else data.input_names)[index]
        title = "input: " * (role == "u") + label_with_unit(name, data.units.get(name))
        caption(axes, title, time_label if axes is grid[-1] else "")
        axes.set_xlim(time[0], time[-1])
        axes.tick_params(labelbottom=axes is grid[-1])
        axes.xaxis.get_offset_text().set_visible(axes is grid[-1])
    style.legend(grid[0], list(keys), list(keys.values()))
    return canvas.finish()


def _run(model: Model, checked: Validation) -> Array:
    """The run that was scored, and before it another from the start of each recording."""
    runs, data = [], checked.record
    scored = np.split(_shown(checked).values, np.cumsum([len(rows) for rows in checked.rows]))
    for part, rows, values in zip(data.segments, checked.rows, scored, strict=False):
        earlier = np.full((rows.start, values.shape[1]), np.nan)
        head = Segment(part.y[: rows.start], part.u[: rows.start])
        with suppress(DataError):  # the first rows are too few to run on
            run = validate(model.ensemble, model.summary, [head], [0], u_before=data.u_before)
            earlier[run.rows[0].start :] = _shown(run).values
        runs += [earlier, values]
    return np.concatenate(runs)


def _shown(checked: Validation) -> Score:
    return checked.free_run or checked.one_step


def _mark_dropped(axes: Axes, time: Array, values: Array, dropped: Mask) -> Artist:
    """A cross for each sample, or a dot among many. One far off the scale goes on the edge."""
    low, high = axes.get_ylim()
    rows = np.flatnonzero(dropped)
    reach = len(time) // 100 + 1
    crowded = np.searchsorted(rows, rows + reach) - np.searchsorted(rows, rows - reach) > 4
    for chosen, marker, size in ((rows[crowded], ".", 2), (rows[~crowded], "x", 6)):
        chosen = chosen[:: len(chosen) // _MOST_MARKS + 1]
        (marks,) = axes.plot(
            time[chosen],
            np.clip(values[chosen], low, high),
            marker,
            color=style.RED,
            markersize=size,
            markeredgewidth=1.4,
            clip_on=False,
            in_layout=False,
            rasterized=len(chosen) > 500,
        )
    axes.set_ylim(low, high)
    return marks
