"""The defaults against the peers, and how often their bands hold the truth."""

import pandas as pd
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.results import Results
from stablefit_study.tables.extended import COVERAGE_AIM, RIVALS, describe, mean_coverage

_WORST_RATIO = 8


def against_peers(results: Results) -> Figure:
    medians = pd.DataFrame(
        {
            describe(spec): {
                m: part.unselected.median("error", m) for m in ("auto", *RIVALS, "reflection")
            }
            for _, spec, part in results.scenarios("system")
        }
    ).T
    ratios = medians.div(medians["auto"], axis=0).dropna(axis=1, how="all")
    figure, (axes,) = style.panels(style.PAGE, 1.1 + 0.24 * len(ratios))
    style.dot_rows(axes, ratios.clip(upper=_WORST_RATIO), "auto")
    axes.axvline(1, color=style.colour("auto"), linewidth=0.7, zorder=0)
    axes.set_xlim(0.4, 1.1 * _WORST_RATIO)
    style.log_axis(axes, "x")
    axes.set_xlabel(
        f"Median error over that of the defaults (ratios above {_WORST_RATIO} at the edge)"
    )
    style.shared_legend(figure, axes)
    return figure


def band_coverage(results: Results) -> Figure:
    shares = {
        describe(spec): 100 * mean_coverage(part.unselected, "auto")
        for _, spec, part in results.scenarios("system")
    }
    figure, (axes,) = style.panels(style.PAGE * 0.75, 0.7 + 0.2 * len(shares))
    axes.axvspan(*(100 * limit for limit in COVERAGE_AIM), color="#e3eef6", zorder=0)
    axes.axvline(90, color=style.INK, linestyle="--", linewidth=0.8)
    style.dot_rows(axes, pd.DataFrame({"auto": shares}), "auto")
    axes.set(
        xlim=(min(70, axes.get_xlim()[0]), 100), xlabel="Coverage of the 90% band, % (aim shaded)"
    )
    return figure
