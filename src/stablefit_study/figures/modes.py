"""True and false modes, and the time that they take, beside pyOMA2's."""

import pandas as pd
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.tables.modes import mean, parts_with

_PANELS = {"found": "True modes found (%)", "false": "False modes", "seconds": "CPU time (s)"}


def true_and_false(results: Results) -> Figure:
    kinds = parts_with(results, "found", "pyoma2")
    figure, panels = style.panels(style.PAGE, 1.2 + 0.2 * len(kinds), columns=3)
    if not kinds:
        style.say(panels[0], "No structure was fitted beside the peer.")
        return figure
    for axes, (score, title) in zip(panels, _PANELS.items(), strict=True):
        values = {
            kind.replace("_", " "): {
                method: mean(parts, score, method)
                * (100 / mean(parts, "modes") if score == "found" else 1)
                for method in ("auto", "pyoma2")
            }
            for kind, parts in kinds.items()
        }
        style.dot_rows(axes, pd.DataFrame(values).T, "auto")
        axes.set_xlabel(title)
        axes.tick_params(labelleft=axes is panels[0])
    style.log_axis(panels[-1], "x")
    style.shared_legend(figure, panels[0])
    return figure
