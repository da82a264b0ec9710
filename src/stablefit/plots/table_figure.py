"""The model of a frequency table over its points."""

import numpy as np
from matplotlib.figure import Figure

from stablefit.models.frequency_model import FrequencyModel
from stablefit.plots import canvas as style
from stablefit.plots.canvas import Canvas, Names, caption, label

_MOST_OUTPUTS, _MOST_INPUTS = 4, 3


def bode(
    model: FrequencyModel,
    *,
    level: float | None = 0.9,
    outputs: Names = None,
    inputs: Names = None,
    figure: Figure | None = None,
) -> Figure:
    """The magnitude and the phase of each pair, with the table's points under the model's line."""
    canvas, table = Canvas(figure), model.table
    rows = canvas.choose(model.output_names, outputs, "output", _MOST_OUTPUTS)
    columns = canvas.choose(model.input_names, inputs, "input", _MOST_INPUTS)
    shown = table.frequency > 0
    points = table.frequency[shown]
    steps = np.diff(points)
    is_even = steps[-len(steps) // 4 :].mean() < 3 * steps[: len(steps) // 4 + 1].mean()
    between = (np.linspace if is_even else np.geomspace)(points[0], points[-1], 600)
    peaks = model.poles().imag / (2 * np.pi)
    grid = np.unique(np.r_[points, between, peaks[(peaks > points[0]) & (peaks < points[-1])]])
    found, places = model.frequency_response(grid, level), np.searchsorted(grid, points)
    panels = canvas.panels(2 * len(rows), len(columns), row_height=2.2 if len(rows) < 2 else 1.5)
    dots = {"color": style.GREY, "marker": ".", "linestyle": "", "rasterized": len(points) > 1000}
    for down, across in np.ndindex(len(rows), len(columns)):
        own = found.isel(output=rows[down], input=columns[across])
        measured = table.response[shown, rows[down], columns[across]]
        turn = np.degrees(np.angle(measured * own["response"].values[places].conj()))
        drawn = {"magnitude": np.abs(measured), "phase": own["phase"].values[places] + turn}
        pair = f"{label(own['output'].item())} / {label(own['input'].item())}"
        for axes, name in zip(panels[2 * down : 2 * down + 2, across], drawn, strict=True):
            axes.plot(points, drawn[name], markersize=3 if len(points) > 200 else 6, **dots)
            axes.plot(grid, own[name], color=style.BLUE, linewidth=1.2)
            if level is not None:
                style.band(axes, grid, own[f"{name}_lower"], own[f"{name}_upper"])
            axes.set_xscale("linear" if is_even else "log")
            if name == "magnitude" and own[name].min() > 0:
                axes.set_yscale("log")
            is_last = name == "phase" and down == len(rows) - 1
            x = style.frequency_label(1.0, table.time_unit) * is_last
            caption(axes, pair * (name == "magnitude"), x, name + " (°)" * (name == "phase"))
    style.legend(panels[0, 0], ["measured", "model"])
    return canvas.finish()
