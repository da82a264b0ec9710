"""One score for every scenario of a suite, including those that the suite's own figure omits."""

from collections import defaultdict

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results

#: The scores to show, by preference, with their axis labels.
_HEADLINES = {
    "error": "relative error",
    "run_error": "relative error of a free run",
    "rms_error": "RMS error",
    "found": "number of true modes found",
    "rings": "a false oscillating mode",
    "frequency": "relative error of the modes' frequencies",
    "prediction_fit": "one-step fit, %",
    "peak": "peak sensitivity",
}
#: These are 0 or 1 in each run, so that a median would hide what happens in a minority of runs.
_EVENTS = ("rings",)


def suite_scores(results: Results) -> Figure:
    """A panel for each headline score, with a row of medians or shares for each scenario."""
    panels: dict[str, dict[str, dict[str, float]]] = defaultdict(dict)
    for name, _, runs in results.scenarios("suite"):
        score = _headline(runs)
        panels[score][name] = {method: _summary(runs, score, method) for method in runs.methods}
    heights = [0.2 + 0.15 * len(rows) for rows in panels.values()] or [1]
    size = style.PAGE * 0.8, 0.6 + sum(heights) + 0.5 * len(heights)
    figure, grid = style.panels(*size, len(heights), height_ratios=heights)
    if not panels:
        style.say(grid[0], "No suite ran.")
        return figure

    for axes, (score, rows) in zip(grid, panels.items(), strict=True):
        # Every panel has all methods as columns, so that each keeps its marker.
        medians = pd.DataFrame(rows).T.reindex(columns=results.methods)
        finite = medians.replace([np.inf, -np.inf], np.nan)
        style.dot_rows(axes, finite, "auto")
        omitted = "" if finite.equals(medians) else " (not drawn where most runs failed)"
        statistic = "Share of runs with" if score in _EVENTS else "Median"
        axes.set_xlabel(f"{statistic} {_HEADLINES.get(score, score)}{omitted}")
        if score in _EVENTS:
            axes.set_xlim(-0.03, 1.03)
        elif 0 < 20 * finite.min().min() < finite.max().max():
            style.log_axis(axes, "x")
    style.shared_legend(figure, grid[0])
    return figure


def _summary(runs: Results, score: str, method: str) -> float:
    median = runs.median(score, method)
    if score in _EVENTS and not np.isnan(median):
        return float(runs.scores(score)[method].mean())
    return median


def _headline(runs: Results) -> str:
    scores = [
        str(name)
        for name, score in runs.data.items()
        if score.dims == ("seed", "method") and score.notnull().any()
    ]
    others = [name for name in scores if name not in ("status", "spectral_radius")]
    return next(
        name for name in (*_HEADLINES, *others, "spectral_radius", "status") if name in scores
    )
