"""Figures of a tuned control loop, and the HTML report that gathers them.

A `Tuning` holds a controller C and posterior draws of the plant G. Each figure shows the median and
a credible band over the draws whose closed loop is stable. The proposed controller is blue, and the
one that is `present` on the plant, if given, is red.
"""

import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stablefit._text import printable
from stablefit._typing import Array
from stablefit.models.text import verdict
from stablefit.numerics.samples import interval
from stablefit.plots import canvas as style
from stablefit.plots.canvas import Canvas, caption, label
from stablefit.plots.page import Section, render
from stablefit.tuning import comparison
from stablefit.tuning.nyquist import Crossings
from stablefit.tuning.result import LEVEL, Tuning
from stablefit.tuning.transients import Transients

_MAX_POINTS = 2000
#: A slower present controller stretches the time axis by at most this factor.
_MAX_STRETCH = 3
#: The sensitivity is drawn from this many cycles per length of the step response.
_LOWEST_CYCLES = 0.03
_BAND_REMARK = f"Lines are medians, and bands hold {LEVEL:.0%} of the draws whose loop is stable."


class _Loop(NamedTuple):
    name: str
    tuning: Tuning
    colour: str


def closed_loop(
    tuning: Tuning, present: Tuning | None = None, *, figure: Figure | None = None
) -> Figure:
    """The closed loop's responses to unit steps, beside those with the `present` controller.

    The panels show the output and the actuator after a step in the set point, and the output after
    a step in a load at the plant's input. `figure` is an empty figure to draw in.
    """
    canvas = Canvas(figure)
    panels = canvas.panels(3, 1, row_height=2.0)[:, 0]
    setpoint_axes, effort_axes, load_axes = panels
    duration = tuning.lags * tuning.period
    if present:
        duration = min(max(duration, present.lags * present.period), _MAX_STRETCH * duration)
    loops = _stable_loops(canvas, tuning, present)
    for loop in loops:
        controller = loop.tuning.controller
        horizon = max(round(duration / controller.dt), 2)
        lags = np.arange(0, horizon, horizon // _MAX_POINTS + 1)
        transients = Transients.of(loop.tuning.sweep, controller, horizon)
        responses = (transients.setpoint, transients.control_effort, transients.load)
        for axes, draws in zip(panels, responses, strict=True):
            shown = lags[lags < draws.shape[1]]
            _draw_median_and_band(axes, shown * controller.dt, draws[:, shown], loop.colour)
    if present is not None and loops:
        style.legend(setpoint_axes, [loop.name for loop in loops])
    setpoint_axes.axhline(1, color=style.MUTED, linewidth=0.8, linestyle="--")
    load_axes.axhline(0, color=style.MUTED, linewidth=0.8, linestyle="--")

    labels = tuning.labels
    output_label = style.label_with_unit(labels.output, labels.units.get(labels.output))
    input_label = style.label_with_unit(labels.input, labels.units.get(labels.input))
    caption(setpoint_axes, "After the set point rises by 1", y=output_label)
    caption(effort_axes, "What the actuator does meanwhile", y=input_label)
    load_title = f"After a load that acts like 1 more of {label(labels.input)}"
    caption(load_axes, load_title, style.time_label(printable(labels.time_label)), output_label)
    return canvas.finish()


def sensitivity(
    tuning: Tuning, present: Tuning | None = None, *, figure: Figure | None = None
) -> Figure:
    """The sensitivity |1 / (1 + G C)| over frequency, with its limit `tuning.ms` dashed.

    The arguments are those of `closed_loop`.
    """
    canvas = Canvas(figure)
    axes = canvas.panels(1, 1)[0, 0]
    loops = _stable_loops(canvas, tuning, present)
    for loop in loops:
        sweep, controller = loop.tuning.sweep, loop.tuning.controller
        shown = sweep.cycles > _LOWEST_CYCLES / max(tuning.lags, loop.tuning.lags)
        loop_gain = sweep.loop(controller)  # (draws, frequencies)
        is_stable = Crossings.of(loop_gain).stable()
        magnitudes = 1 / np.abs(1 + loop_gain[is_stable][:, shown])
        _draw_median_and_band(axes, sweep.cycles[shown] / controller.dt, magnitudes, loop.colour)
    if present is not None and loops:
        style.legend(axes, [loop.name for loop in loops])
    axes.axhline(tuning.ms, color=style.MUTED, linewidth=0.8, linestyle="--")
    top = min(max(axes.get_ylim()[1], 1.1 * tuning.ms), 4 * tuning.ms)
    axes.set(xscale="log", ylim=(0, top))
    x_label = style.frequency_label(tuning.labels.dt, tuning.labels.time_unit)
    caption(axes, f"Sensitivity; the limit is {tuning.ms:g}", x_label)
    return canvas.finish()


def tuning_report(
    tuning: Tuning,
    path: str | os.PathLike[str],
    present: Tuning | None = None,
    *,
    title: str = "Tuning report",
    notes: Sequence[str] = (),
) -> None:
    """Write a self-contained HTML page about a controller, and the `present` one if it is known."""
    sections = [
        Section(
            "Responses",
            "Changes from the operating point, with an actuator that never saturates.",
            partial(closed_loop, tuning, present),
        ),
        Section(
            "Sensitivity",
            "Feedback shrinks a disturbance where this is below 1, and enlarges it where it is "
            "above. The lower the peak, the further the loop is from instability.",
            partial(sensitivity, tuning, present),
        ),
    ]
    findings = comparison.findings(tuning, present)
    render(
        "tuning.html",
        path,
        sections,
        title=title,
        tuning=tuning,
        cells=comparison.table(tuning, present),
        remarks=comparison.remarks(tuning, present),
        doubt=verdict.caution_notice(findings),
        findings=findings,
        notes=[notes] if isinstance(notes, str) else notes,
    )


def _stable_loops(canvas: Canvas, tuning: Tuning, present: Tuning | None) -> list[_Loop]:
    """The loops that are more likely stable than not. The others get a remark on the canvas."""
    loops = [_Loop("proposed", tuning, style.BLUE)]
    if present is not None:
        loops.append(_Loop("present", present, style.RED))
    stable = []
    for loop in loops:
        if loop.tuning.stability_probability > 0.5:
            stable.append(loop)
        else:
            subject = "The loop" if present is None else f"The {loop.name} loop"
            canvas.remarks.append(f"{subject} is unstable, and is not drawn.")
    canvas.remarks.append(_BAND_REMARK)
    return stable


def _draw_median_and_band(axes: Axes, x: Array, draws: Array, colour: str) -> None:
    """Summarise (draws, points) values, in which an unstable draw is a row of NaN."""
    draws = draws[~np.isnan(draws[:, 0])]
    if len(draws):
        axes.plot(x, np.median(draws, axis=0), color=colour, linewidth=1.3)
        style.band(axes, x, *interval(draws, LEVEL), colour)
