"""How often models of EEG are unstable, and what stabilising them changes."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from stablefit.plots.studies import style
from stablefit.study.results import Results
from stablefit.study.tables.eeg import windows


def instability(results: Results) -> Figure:
    table = pd.DataFrame(list(windows(results).rows)).query("windows == 'all'")
    groups = table.assign(share=100 * table["unstable models"] / table["count"]).groupby("channels")
    figure, grid = style.panels(style.PAGE * 0.85, 2.6, 1, len(groups))
    for axes, (channels, group) in zip(grid, groups, strict=True):
        for (method, rows), marker in zip(
            group.groupby("method", sort=False), "osD^v<>" * 2, strict=False
        ):
            line: dict[str, Any] = {
                "color": style.colour(method),
                "label": style.label(method),
                "markersize": 4,
            }
            axes.plot(rows["samples"].astype(str), rows["share"], marker=marker, **line)
        axes.set(
            title=f"{channels} channels", xlabel="Samples in a window", ylabel="Unstable models, %"
        )
    style.shared_legend(figure, grid[0])
    return figure


def stabilising(results: Results) -> Figure:
    runs = results.unstable
    figure, grid = style.panels(style.PAGE * 0.85, 2.9, 1, 2)
    titles = {"forecast_fit": "Forecast fit, %", "spectrum_error": "Spectrum error, dB"}
    for axes, (name, title) in zip(grid, titles.items(), strict=True):
        scores = runs.scores(name).replace([np.inf, -np.inf], np.nan)
        if "direct" not in runs.methods or scores["direct"].isna().all():
            style.say(axes, "No run was unstable.")
            continue
        sns.scatterplot(scores, x="eb", y="direct", ax=axes, color=style.colour("direct"), s=14)
        limits = min(axes.get_xlim() + axes.get_ylim()), max(axes.get_xlim() + axes.get_ylim())
        axes.plot(limits, limits, color=style.INK, linestyle="--", linewidth=0.8)
        axes.set(title=title, xlabel="Empirical Bayes, unstable", ylabel="Direct, stable")
        axes.set(xlim=limits, ylim=limits, aspect="equal")
    return figure
