"""The paper's three figures, the prediction fit that it left out, and an example."""

from typing import Any

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import maximum_filter, minimum_filter

from stablefit._typing import Array
from stablefit.kernel.stabilisers import penalised
from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.systems.families import PAPER_RADIUS

#: The example shows so many lags one by one, and takes the truth's envelope over so many.
_FIRST_LAGS, _ENVELOPE_LAGS = 31, 7


def penalty(results: Results) -> Figure:
    figure, (axes,) = style.panels(style.COLUMN, 2.5)
    barriers = ((1.0, 1.2, "-"), (1.0, 1.0, "--"), (0.5, 1.0, "-."), (0.1, 1.0, ":"))
    for (alpha, delta, line), tint in zip(barriers, sns.color_palette("colorblind"), strict=False):
        radii = delta * (1 - np.geomspace(1, 1e-12, 600))
        values = np.minimum(penalised.penalty(radii, alpha, delta), 20)
        axes.plot(radii, values, line, color=tint, label=f"α = {alpha:g}, δ = {delta:g}")
    axes.axvspan(1, 1.25, color="#eeeeee", linewidth=0, zorder=0)
    axes.text(1.125, 0.4, "unstable", ha="center", color="#555555", fontsize=7)
    axes.set(xlim=(0, 1.25), ylim=(0, 12), xlabel="Spectral radius ρ", ylabel="Penalty J(ρ)")
    axes.legend(loc="upper left")
    return figure


def _width(runs: Results) -> float:
    """One column holds the boxes of five methods."""
    return style.COLUMN * max(len(runs.methods) / 5, 1)


def poles(results: Results) -> Figure:
    """Each dominant pole's distance from the unit circle, which lies between the two panels."""
    runs = results.scenario("main").unstable
    if not len(runs):
        figure, (axes,) = style.panels(style.COLUMN, 2.7)
        style.say(axes, "No run was unstable.")
        return figure
    figure, (outside, inside) = style.panels(
        _width(runs), 3.1, 2, sharex=True, height_ratios=(1, 2.2)
    )
    radii, names = runs.scores("spectral_radius"), []
    for place, method in enumerate(runs.methods):
        moduli = radii[method].to_numpy()
        moduli = moduli[np.isfinite(moduli)]
        _distances(outside, place, method, moduli[moduli >= 1] - 1)
        _distances(inside, place, method, 1 - moduli[moduli < 1])
        lost = f"\n({len(runs) - len(moduli)} not shown)" * (len(moduli) < len(runs))
        names.append(style.label(method).replace(" ", "\n") + lost)
    system = results.settings["scenarios"]["main"]["system"]
    if system["family"] == "paper" and (radius := system.get("radius", PAPER_RADIUS)) < 1:
        text = f"True pole, ρ = {radius}"
        inside.axhline(np.log10(1 - radius), color=style.INK, ls="--", lw=0.8, label=text)
        inside.legend(loc="upper left", handlelength=1.6, borderaxespad=0.2)
    for axes, ticks in ((outside, 4), (inside, 8)):
        axes.yaxis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1))
    inside.invert_yaxis()
    inside.set_xticks(range(len(names)), names)
    inside.set(xlim=(-0.5, len(names) - 0.5), ylabel="Stable\nlog₁₀(1 − ρ)")
    outside.set_ylabel("Unstable\nlog₁₀(ρ − 1)")
    outside.tick_params(bottom=False)
    outside.spines.bottom.set(color=style.GREY, linewidth=0.6)
    outside.annotate(
        "Unit circle", (1, 0), (0, 2), "axes fraction", "offset points", ha="right", fontsize=7.5
    )
    return figure


def _distances(axes: Axes, place: int, method: str, distances: Array) -> None:
    """A dot for each run under a box, so that a method whose runs all agree can still be seen."""
    if not len(distances):
        return
    decades = np.log10(np.maximum(distances, np.finfo(float).eps))
    across = place + np.linspace(-0.25, 0.25, len(decades) + 2)[1:-1]
    axes.scatter(across, decades, s=7, color=style.colour(method), alpha=0.7, linewidths=0)
    line = {"color": style.INK, "linewidth": 0.7}
    lines: dict[str, Any] = dict.fromkeys(
        ("boxprops", "whiskerprops", "capprops", "medianprops"), line
    )
    axes.boxplot(
        decades, positions=[place], widths=0.6, showfliers=False, manage_ticks=False, **lines
    )


def errors(results: Results) -> Figure:
    runs = results.scenario("main").unstable
    figure, (axes,) = style.panels(_width(runs), 2.7)
    title = f"Impulse-response error, {results.settings['horizons'][0]} lags"
    if style.boxes(axes, runs.scores("error"), runs.methods, title):
        style.reference(axes, 1, "Zero model")
        style.log_axis(axes, "y")
    return figure


def prediction(results: Results) -> Figure:
    runs = results.scenario("main").unstable
    figure, (axes,) = style.panels(_width(runs) * 1.15, 2.7)
    scores = runs.scores("prediction_fit").assign(truth=runs.data.true_fit.values)
    style.boxes(axes, scores, [*runs.methods, "truth"], "One-step fit on the test set, %")
    return figure


def example(results: Results) -> Figure:
    return draw_run(results.data)


def draw_run(data: xr.Dataset) -> Figure:
    """Each method's plant response and the true one, for the example run of these metrics.

    The left panels have the first lags. The right ones have all, with the truth as its envelope,
    since one oscillation would hide the other. Each panel has the range that its traces need.
    """
    run, truth = data.sel(seed=data.example_seed.item()), data.example_truth.values
    drawn = data.example_estimate.notnull().any("lag").values
    methods = [str(method) for method in data.method.values[drawn]]
    rows = max(len(methods), 1)
    figure, grid = style.panels(
        style.PAGE, 0.7 + 1.05 * rows, rows, 2, sharex="col", width_ratios=(1, 3)
    )
    envelope = np.transpose([f(truth, _ENVELOPE_LAGS) for f in (maximum_filter, minimum_filter)])
    for first, whole, method in zip(grid[::2], grid[1::2], methods, strict=False):
        estimate = data.example_estimate.sel({"method": method}).values
        first.plot(estimate[:_FIRST_LAGS], color=style.colour(method), linewidth=1)
        first.plot(truth[:_FIRST_LAGS], ".", color=style.INK, ms=2.5, label="True response")
        first.set_title(style.label(method), loc="left", fontweight="bold")
        whole.plot(estimate, color=style.colour(method), linewidth=0.45)
        whole.plot(envelope, color=style.INK, linewidth=0.9, label=["Its envelope", None])
        scores = run.sel({"method": method})
        margin = f"{1 - scores.spectral_radius.item():.2g}".replace("-", "−").replace("e−0", "e−")
        whole.set_title(f"error {scores.error.item():.2f}, 1 − ρ = {margin}", loc="left")
        whole.set_xlim(0, len(truth))
    verdict = "unstable" if run.eb_unstable else "stable"
    grid[-2].set_xlabel("Lag")
    grid[-1].set_xlabel(f"Lag (run {data.example_seed.item()}, whose first estimate is {verdict})")
    if methods:
        figure.supylabel("Plant impulse response", fontsize=8)
        figure.legend(
            handles=[grid[0].lines[1], grid[1].lines[1]], loc="outside upper center", ncols=2
        )
    else:
        style.say(grid[0], "")
        style.say(grid[1], "Every method failed on this run.")
    return figure
