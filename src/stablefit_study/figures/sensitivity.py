"""The paper's comparison under each open choice, and the selection effect."""

import pandas as pd
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import PAPER_METHODS, Results
from stablefit_study.tables.sensitivity import robustness


def choices(results: Results) -> Figure:
    table = pd.DataFrame(list(robustness(results).rows)).set_index("choice")[list(PAPER_METHODS)]
    figure, (axes,) = style.panels(style.PAGE * 0.75, 1.0 + 0.22 * len(table))
    style.dot_rows(axes, table, "mcmc_mean")
    axes.axvline(1, color=style.INK, linestyle="--", linewidth=0.8, label="Zero model")
    style.log_axis(axes, "x")
    axes.set_xlabel("Median impulse-response error on the unstable runs")
    style.shared_legend(figure, axes, 5)
    return figure


def selection_effect(results: Results) -> Figure:
    whole = results.scenario("selection")
    figure, grid = style.panels(style.PAGE * 0.8, 2.6, 1, 2, sharey=True)
    parts = {"unstable": whole.unstable, "unselected": whole.unselected}
    for axes, (name, runs) in zip(grid, parts.items(), strict=True):
        if style.boxes(axes, runs.scores("error"), runs.methods, "Impulse-response error"):
            style.log_axis(axes, "y")
        axes.set_title(f"{len(runs)} {name} runs")
    return figure
