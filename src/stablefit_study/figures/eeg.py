"""How often models of EEG are unstable, and what stabilising them changes."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.tables.eeg import windows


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
            if method == "direct":  # drawn larger, since others share its zeros
                line |= {"markersize": 7, "zorder": 1.9}
            axes.plot(rows["samples"].astype(str), rows["share"], marker=marker, **line)
        axes.set(
            title=f"{channels} channels", xlabel="Samples in a window", ylabel="Unstable models, %"
        )
    style.shared_legend(figure, grid[0])
    return figure


def stabilising(results: Results) -> Figure:
    runs = results.unstable
    figure, grid = style.panels(style.PAGE * 0.85, 2.9, 1, 2)
    # An unstable forecast can be off by orders of magnitude, which only an error can show.
    errors = {
        "Relative forecast error": 1 - runs.scores("forecast_fit") / 100,
        "Spectrum error, dB": runs.scores("spectrum_error"),
    }
    for axes, (title, scores) in zip(grid, errors.items(), strict=True):
        scores = scores.replace([np.inf, -np.inf], np.nan)
        if "direct" not in runs.methods or scores["direct"].isna().all():
            style.say(axes, "No run was unstable.")
            continue
        sns.scatterplot(scores, x="eb", y="direct", ax=axes, color=style.colour("direct"), s=14)
        both = scores[["eb", "direct"]]
        limits = both.min().min() / 1.4, both.max().max() * 1.4
        axes.plot(limits, limits, color=style.INK, linestyle="--", linewidth=0.8)
        axes.set(title=title, xlabel="Empirical Bayes, unstable", ylabel="Direct, stable")
        axes.set(xlim=limits, ylim=limits, box_aspect=1)
        if limits[1] > 10 * limits[0]:
            style.log_axis(axes, "x")
            style.log_axis(axes, "y")
    return figure
