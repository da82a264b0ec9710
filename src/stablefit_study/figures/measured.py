"""The public records' held-out fits, beside published figures."""

import pandas as pd
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.tables.measured import published


def beside_published(results: Results) -> Figure:
    table = pd.DataFrame(list(published(results).rows)).query("method != 'eb'")
    records = table["record"].unique()
    figure, grid = style.panels(style.PAGE, 1.1 + 0.24 * len(records), 1, 2, sharey=True)
    for axes, score in zip(grid, ("one-step fit", "free-run fit"), strict=True):
        wide = table.pivot(index="record", columns="method", values=score)
        style.dot_rows(axes, wide.loc[records, table["method"].unique()].clip(lower=0), "auto")
        axes.set(xlim=(-3, 103), xlabel=f"{score.capitalize()}, % (negative fits at 0)")
    style.shared_legend(figure, grid[0], 4)
    return figure
