"""The defaults' error on each kind of plant, between the floor's and the kernel predictor's."""

import pandas as pd
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.tables.plants import parts_with


def against_floor(results: Results) -> Figure:
    parts = parts_with(results, "error", "floor")
    figure, (axes,) = style.panels(style.PAGE * 0.75, 1.2 + 0.16 * len(parts))
    if not parts:
        style.say(axes, "No kind with a floor was fitted.")
        return figure
    errors = {
        kind.replace("_", " "): {m: part.median("error", m) for m in ("auto", "direct", "floor")}
        for kind, part in parts.items()
    }
    style.dot_rows(axes, pd.DataFrame(errors).T, "auto")
    axes.set_xlabel("Median relative error of the step response")
    style.log_axis(axes, "x")
    style.shared_legend(figure, axes)
    return figure
