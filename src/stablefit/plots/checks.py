"""Figures of a validation: the model against the measurements, and its residuals."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stablefit._typing import Array
from stablefit.analysis.validation import Validation
from stablefit.errors import StablefitError
from stablefit.models.verdict import format_fit, format_p, format_rows
from stablefit.plots import canvas as style
from stablefit.plots.canvas import MAX_INPUTS, MAX_OUTPUTS, Canvas, Names, caption, label

#: Longer series are drawn as pixels even in a vector format, which keeps files small.
_MAX_VECTOR_POINTS = 3000
_NORMAL_99 = 2.576


def validation(
    checked: Validation, *, outputs: Names = None, figure: Figure | None = None
) -> Figure:
    """The measurements beside the hardest test: the free run, or else the longest prediction.

    `checked` is what `Model.validate` returns. `outputs` names the channels to draw, by default
    the first six, and `figure` is an empty figure to draw in.
    """
    canvas, rows = _start(checked, outputs, figure)
    hardest = checked.scores[-1]
    grid = canvas.panels(len(rows), 1)[:, 0]
    for row, axes in zip(rows, grid, strict=True):
        measured = checked.measured[:, row]
        _draw_series(axes, checked, measured, color="#9aa5b1", linewidth=1.6)
        _draw_series(axes, checked, _on_scale(hardest.values[:, row], measured), color=style.BLUE)
        _mark_joins(axes, checked)
        fits = ", ".join(
            f"{score.kind} fit {format_fit(score.fit[row])}" for score in checked.scores
        )
        x = _row_label(checked) if row == rows[-1] else ""
        caption(axes, f"{label(checked.output_names[row])}:  {fits}", x)
    style.legend(grid[0], ["measured", f"model, {hardest.kind}"])
    canvas.remarks.insert(0, f"Scored on {format_rows(checked.rows)}.")
    return canvas.finish()


def residuals(
    checked: Validation,
    *,
    outputs: Names = None,
    inputs: Names = None,
    figure: Figure | None = None,
) -> Figure:
    """The one-step residuals, and their correlation with their own past and with the inputs."""
    canvas, rows = _start(checked, outputs, figure)
    sources = canvas.choose(checked.input_names, inputs, "input", MAX_INPUTS)
    grid = canvas.panels(len(rows), 3 if sources else 2)
    lags, errors = np.arange(checked.lags + 1), checked.residuals
    for row, (series, own, *cross) in zip(rows, grid, strict=True):
        x, lag = (_row_label(checked), "lag") if row == rows[-1] else ("", "")
        _draw_series(series, checked, errors[:, row], color=style.INK, linewidth=0.6)
        _mark_joins(series, checked)
        caption(series, label(checked.output_names[row]), x)

        own.bar(lags[1:], checked.autocorrelation[1:, row], width=0.5, color=style.INK)
        _draw_chance(own, checked.lags, _NORMAL_99 / np.sqrt(checked.one_step.samples[row] or 1))
        caption(own, f"autocorrelation (p: {format_p(checked.whiteness[row])})", lag)

        for axes in cross:
            for index, source in enumerate(sources):
                spread = checked.input_correlation_spread[row, source]
                colour = style.COLOURS[index % len(style.COLOURS)]
                scaled = checked.input_correlation[:, row, source] / spread
                axes.plot(lags, scaled, color=colour, linewidth=1, marker="o", markersize=2.5)
            _draw_chance(axes, checked.lags, _NORMAL_99)
            caption(axes, "correlation with the input", lag, "standard errors")
    if sources:
        style.legend(grid[0, 2], [label(checked.input_names[source]) for source in sources])
    canvas.remarks.insert(
        0,
        f"One-step residuals on {format_rows(checked.rows)}. "
        "Shaded: where 99% of chance correlations lie.",
    )
    return canvas.finish()


def _start(checked: Validation, outputs: Names, figure: Figure | None) -> tuple[Canvas, list[int]]:
    if not isinstance(checked, Validation):
        raise StablefitError(
            f"Expected the result of model.validate(y, u), not a {type(checked).__name__}."
        )
    canvas = Canvas(figure)
    return canvas, canvas.choose(checked.output_names, outputs, "output", MAX_OUTPUTS)


def _draw_series(axes: Axes, checked: Validation, values: Array, **line: object) -> None:
    first = checked.rows[0].start + 1 if len(checked.rows) == 1 else 1
    line = {"linewidth": 0.9, "rasterized": len(values) > _MAX_VECTOR_POINTS} | line
    axes.plot(first + np.arange(len(values)), values, **line)  # type: ignore[arg-type]


def _mark_joins(axes: Axes, checked: Validation) -> None:
    for join in np.cumsum([len(part) for part in checked.rows])[:-1]:
        axes.axvline(join + 0.5, color=style.MUTED, linewidth=0.8, linestyle=":")


def _row_label(checked: Validation) -> str:
    return "row" if len(checked.rows) == 1 else "scored rows, end to end"


def _on_scale(values: Array, measured: Array) -> Array:
    """Hide the part of a diverging run that would flatten the measurements to a line."""
    present = measured[np.isfinite(measured)]
    if not present.size or np.ptp(present) == 0:
        return np.where(np.isfinite(values), values, np.nan)
    return np.where(np.abs(values - present.mean()) < 20 * np.ptp(present), values, np.nan)


def _draw_chance(axes: Axes, lags: int, reach: float) -> None:
    style.band(axes, [-0.5, lags + 0.5], -reach, reach, style.MUTED)
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
