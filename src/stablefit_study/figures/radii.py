"""Each cure's error against its own radius, for each true radius and selection."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stablefit_study.figures import style
from stablefit_study.summaries.radii import SELECTIONS, medians
from stablefit_study.summaries.results import Results


def errors_by_radius(results: Results) -> Figure:
    """A column for each scenario. A method that needs no radius is a level line."""
    table = medians(results)
    if table.empty:
        figure, (axes,) = style.panels(style.COLUMN, 2)
        style.say(axes, "No run was unstable.")
        return figure
    scenarios = list(table.scenario.unique())
    figure, grid = style.panels(style.PAGE, 5.4, 2, len(scenarios), sharey="row")
    radii = sorted(table.cure_radius.dropna().unique())
    marks = style.distinct_marks(list(table.cure.unique()))
    places = [(selection, scenario) for selection in SELECTIONS for scenario in scenarios]
    for axes, (selection, scenario) in zip(grid, places, strict=True):
        rows = table[(table.selection == selection) & (table.scenario == scenario)]
        if rows.empty:
            style.say(axes, f"No run is {selection}.")
            continue
        for cure, cure_rows in rows.groupby("cure", sort=False):
            _draw_cure(axes, str(cure), cure_rows, radii, marks[str(cure)])
        true_radius = rows.true_radius.iloc[0]
        if true_radius in radii:
            axes.axvline(radii.index(true_radius), color="#eeeeee", linewidth=10, zorder=0)
        name = scenario if pd.isna(true_radius) else f"True radius {true_radius:g}"
        axes.set_title(f"{name}\n{rows.runs.iloc[0]} {selection} runs")
        axes.set_xticks(range(len(radii)), [f"{radius:g}" for radius in radii])
        axes.set_xlim(-0.4, len(radii) - 0.6)
        axes.tick_params(labelleft=True)
    for axes in grid:
        if axes.axison:
            style.log_axis(axes, "y")
    figure.supxlabel("The radius that the cure is given (shaded: the true one)", fontsize=8)
    lags = results.settings["horizons"][0]
    figure.supylabel(f"Median impulse-response error over {lags} lags", fontsize=8)
    lines = {
        line.get_label(): line for axes in grid for line in axes.get_legend_handles_labels()[0]
    }
    figure.legend(handles=list(lines.values()), loc="outside upper center", ncols=4)
    return figure


def _draw_cure(
    axes: Axes, cure: str, rows: pd.DataFrame, radii: list[float], mark: dict[str, Any]
) -> None:
    if rows.cure_radius.isna().all():
        for median in rows["median"]:
            axes.axhline(median, color=mark["color"], linestyle="--", label=style.label(cure))
        return
    rows = rows.dropna(subset="cure_radius").sort_values("cure_radius")
    positions = [radii.index(radius) for radius in rows.cure_radius]
    line = mark | {"linestyle": "-", "linewidth": 0.9}
    axes.plot(positions, rows["median"], label=style.label(cure), **line)
