"""Each benchmark's error, and the best published one, over that of the best linear model."""

import pandas as pd
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.tables.nonlinear import benchmarks


def over_the_linear(results: Results) -> Figure:
    rows = benchmarks(results).rows
    figure, (axes,) = style.panels(style.PAGE * 0.75, 1.2 + 0.2 * len(rows))
    if not rows:
        style.say(axes, "No benchmark was fitted.")
        return figure
    table = pd.DataFrame(rows).set_index("record")
    ratios = table[["stablefit", "best published"]].div(table["best linear"], axis=0)
    ratios.columns = ["curves", "published"]
    style.dot_rows(axes, ratios.rename(index=lambda name: name.replace("_", " ")), "curves")
    axes.axvline(1, color="0.5", linewidth=0.8)
    axes.set_xlabel("RMS error over that of the best linear model")
    style.log_axis(axes, "x")
    style.shared_legend(figure, axes)
    return figure
