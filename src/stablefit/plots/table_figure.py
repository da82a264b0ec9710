"""The Bode plot of a model that was fitted to a frequency-response table, over its points."""

import numpy as np
from matplotlib.figure import Figure

from stablefit._typing import Array
from stablefit.models.frequency_model import FrequencyModel
from stablefit.plots import canvas as style
from stablefit.plots.canvas import Canvas, Names, caption, label
from stablefit.records.frequency_table import FrequencyTable

# Each pair takes two panels, so fewer channels are shown than in the other figures.
_MAX_OUTPUTS = 4
_MAX_INPUTS = 3
#: A longer table is thinned to about so many dots, and no more bad rows are marked.
_MAX_DOTS, _MAX_MARKS = 8000, 50


def bode(
    model: FrequencyModel,
    *,
    level: float | None = 0.9,
    outputs: Names = None,
    inputs: Names = None,
    figure: Figure | None = None,
) -> Figure:
    """The magnitude and the phase of each pair, with the table's points under the model's line.

    The frequency axis is linear if the table's points are evenly spaced, and otherwise logarithmic.
    A dotted line marks a row that the fit left out.

    Parameters
    ----------
    level
        The probability inside the band, or None for no band.
    outputs, inputs
        The channels to draw; by default the first four and three.
    figure
        An empty figure to draw in.
    """
    canvas = Canvas(figure)
    table = model.table
    rows = canvas.choose(model.output_names, outputs, "output", _MAX_OUTPUTS)
    columns = canvas.choose(model.input_names, inputs, "input", _MAX_INPUTS)
    shown = _shown_points(table)
    points = table.frequency[shown]
    is_linear = _is_evenly_spaced(table.frequency[table.frequency > 0])
    grid = _frequency_grid(model, points, is_linear)
    at_points = np.searchsorted(grid, points)
    response = model.frequency_response(grid, level)

    panels = canvas.panels(2 * len(rows), len(columns), row_height=2.2 if len(rows) < 2 else 1.5)
    dots = {"color": style.GREY, "marker": ".", "linestyle": "", "rasterized": len(points) > 1000}
    x_label = style.frequency_label(1.0, table.time_unit)
    accepted = table.accepted[shown]
    for i, j in np.ndindex(len(rows), len(columns)):
        pair = response.isel(output=rows[i], input=columns[j])
        measured = accepted[:, rows[i], columns[j]]
        # Each measured phase is drawn on the turn that is nearest to the model's unwrapped phase.
        phase_error = np.degrees(np.angle(measured * pair["response"].values[at_points].conj()))
        measured_phase = pair["phase"].values[at_points] + phase_error
        magnitude_axes, phase_axes = panels[2 * i : 2 * i + 2, j]
        for axes, name, values in (
            (magnitude_axes, "magnitude", np.abs(measured)),
            (phase_axes, "phase", measured_phase),
        ):
            axes.plot(points, values, markersize=3 if len(points) > 200 else 6, **dots)
            axes.plot(grid, pair[name], color=style.BLUE, linewidth=1.2)
            if level is not None:
                style.band(axes, grid, pair[f"{name}_lower"], pair[f"{name}_upper"])
            axes.set_xscale("linear" if is_linear else "log")
            if table.rejected is not None:
                # A bad row may be off by many decades, so only its frequency is drawn.
                bad = table.frequency[table.rejected[:, rows[i], columns[j]]]
                for frequency in bad[bad > 0][:_MAX_MARKS]:
                    axes.axvline(frequency, color=style.GREY, linestyle=":", linewidth=1)
        if pair["magnitude"].min() > 0:
            magnitude_axes.set_yscale("log")
        title = f"{label(pair['output'].item())} / {label(pair['input'].item())}"
        caption(magnitude_axes, title, y="magnitude")
        caption(phase_axes, x=x_label if i == len(rows) - 1 else "", y="phase (°)")
    style.legend(panels[0, 0], ["measured", "model"])
    return canvas.finish()


def _shown_points(table: FrequencyTable) -> Array:
    """The indices above frequency 0. Of a long table, each stretch keeps its extreme magnitudes."""
    points = np.flatnonzero(table.frequency > 0)
    if len(points) <= _MAX_DOTS:
        return points
    magnitudes = np.nansum(np.abs(table.accepted), axis=(1, 2))
    stretches = np.array_split(points, _MAX_DOTS // 4)
    ends_and_extremes = [
        stretch[[0, magnitudes[stretch].argmin(), magnitudes[stretch].argmax(), -1]]
        for stretch in stretches
    ]
    return np.unique(ends_and_extremes)


def _is_evenly_spaced(frequencies: Array) -> bool:
    """Whether the last quarter of the steps is less than three times as wide as the first."""
    steps = np.diff(frequencies)
    return bool(steps[-len(steps) // 4 :].mean() < 3 * steps[: len(steps) // 4 + 1].mean())


def _frequency_grid(model: FrequencyModel, points: Array, is_linear: bool) -> Array:
    """The table's frequencies, a fine grid between them, and those of the model's resonances."""
    spacing = np.linspace if is_linear else np.geomspace
    peaks = model.poles().imag / (2 * np.pi)
    peaks = peaks[(peaks > points[0]) & (peaks < points[-1])]
    return np.unique(np.concatenate([points, spacing(points[0], points[-1], 600), peaks]))
