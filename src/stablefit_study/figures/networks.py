"""How well the links of sparse networks are ranked, and what the sparse prior does to the error."""

import pandas as pd
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.tables.networks import scenarios


def link_ranking(results: Results) -> Figure:
    figure, (ranking, error) = style.panels(style.PAGE, 2.8, columns=2, sharey=True)
    parts = {
        f"{suite['channels']} channels, {suite['samples']} samples": part
        for suite, part in scenarios(results, "sparse")
        if "ranking" in part.data
    }
    if not parts:
        for axes in (ranking, error):
            style.say(axes, "No sparse network was fitted.")
        return figure
    methods = ["auto", "var", "least_squares"]
    areas = pd.DataFrame({name: part.scores("ranking").mean() for name, part in parts.items()})
    errors = pd.DataFrame({name: part.scores("error").median() for name, part in parts.items()})
    style.dot_rows(ranking, areas.T[methods], "auto")
    style.dot_rows(error, errors.T[[*methods, "direct"]], "auto")
    ranking.set_xlabel("Area under the ROC curve for the links")
    error.set_xlabel("Relative error of the responses")
    style.log_axis(error, "x")
    style.shared_legend(figure, error)
    return figure
