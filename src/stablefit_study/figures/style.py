"""The look that the studies' figures share, and their commonest panel."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from itertools import cycle
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from stablefit._atomic import atomic_path
from stablefit_study.summaries.names import METHOD_NAMES

#: Inches across one column of a journal's page, and across two.
COLUMN, PAGE = 3.6, 7.2
INK, GREY = "#222222", "#8a8a8a"
# Okabe and Ito's colours. Ours are blue and green, so that they stand out among peers.
_COLOURS = {
    "eb": GREY,
    "lmi": "#e69f00",
    "ml_pf": "#d55e00",
    "mcmc_map": "#cc79a7",
    "mcmc_mean": "#0072b2",
    "direct": "#009e73",
    "h2_map": INK,
    "auto": "#0072b2",
    "curves": "#0072b2",
    "reweighted": "#d55e00",
    "least_squares": "#d55e00",
    "arx": "#e69f00",
    "reflection": GREY,
    "var": "#cc79a7",
    "armax": "#d55e00",
    "armax_bic": "#56b4e9",
    "n4sid": "#cc79a7",
    "n4sid_bic": "#009e73",
    "jax_sysid": "#d55e00",
    "pyoma2": "#d55e00",
    "floor": INK,
    "truth": "#ffffff",
    "published": INK,
}
_SPARE_COLOURS = ("#882255", "#56b4e9", "#332288", "#999933", "#44aa99", "#aa4499", "#661100")


def journal() -> AbstractContextManager[None]:
    """Small serif type, embedded as TrueType. No label is read as a formula."""
    sizes: dict[Any, float] = dict.fromkeys(
        ("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 7.5
    )
    settings: dict[Any, Any] = {
        "font.family": "serif",
        "font.size": 8,
        "axes.labelsize": 8,
        "axes.titlesize": 8,
    }
    settings |= {"axes.spines.top": False, "axes.spines.right": False, "legend.frameon": False}
    settings |= {"pdf.fonttype": 42, "text.parse_math": False}
    return mpl.rc_context(
        {**sns.axes_style("ticks"), **sns.plotting_context("paper"), **sizes, **settings}
    )


def label(method: str) -> str:
    return METHOD_NAMES.get(method, method)


def colour(method: str) -> str:
    return _COLOURS.get(method, "#56b4e9")


def distinct_marks(methods: Sequence[str]) -> dict[str, dict[str, Any]]:
    """A marker and a colour for each method. Those with no colour of their own take unused ones."""
    used = {_COLOURS[method] for method in methods if method in _COLOURS}
    spare = cycle([tint for tint in _SPARE_COLOURS if tint not in used])
    return {
        method: {
            "color": colour(method) if method in _COLOURS else next(spare),
            "marker": marker,
            "markersize": 4,
            "linestyle": "none",
        }
        for method, marker in zip(methods, cycle("osD^vP<>Xh*"), strict=False)
    }


def panels(
    width: float, height: float, rows: int = 1, columns: int = 1, **shared: Any
) -> tuple[Figure, list[Axes]]:
    figure = Figure((width, height), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **shared).flat)


def save(figure: Figure, *paths: Path) -> None:
    for path in paths:
        undated = {"CreationDate": None} if path.suffix == ".pdf" else {}
        with atomic_path(path) as scratch:
            figure.savefig(scratch, dpi=220, metadata=undated)
        figure.set_layout_engine(None)  # The layout is costly, and serves every format.


def log_axis(axes: Axes, which: str) -> None:
    """A logarithmic axis labelled in plain numbers."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 2000 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def say(axes: Axes, text: str) -> None:
    """A sentence in place of a panel."""
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)
    axes.set_axis_off()


def boxes(axes: Axes, scores: pd.DataFrame, methods: Sequence[str], title: str) -> bool:
    """A box for each method, and whether there was anything to draw."""
    if scores.empty or not methods:
        say(axes, "No run was unstable.")
        return False
    finite = scores[list(methods)].replace([np.inf, -np.inf], np.nan)
    sns.boxplot(
        finite,
        ax=axes,
        palette=[colour(method) for method in methods],
        saturation=0.9,
        width=0.6,
        linewidth=0.7,
        linecolor=INK,
        flierprops={"marker": ".", "markersize": 3},
    )
    names = [label(method).replace(" ", "\n") for method in methods]
    lost = finite.isna().sum()
    ticks = [f"{n}\n({k} not shown)" if k else n for n, k in zip(names, lost, strict=True)]
    axes.set_xticks(range(len(methods)), ticks)
    axes.set(xlabel="", ylabel=title)
    return True


def reference(axes: Axes, value: float, text: str) -> None:
    axes.axhline(value, color=INK, linestyle="--", linewidth=0.8, label=text, zorder=0)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 0.98), borderaxespad=0, ncols=2)


def dot_rows(axes: Axes, table: pd.DataFrame, lead: str) -> None:
    """A line of dots for each row of a table whose columns are methods; `lead` stands out."""
    for method, marker in zip(table, "s^vDP<>Xhsp*" * 3, strict=False):
        style: dict[str, Any] = {"marker": marker, "s": 14, "alpha": 0.85, "linewidths": 0}
        style |= {"marker": "o", "s": 38, "zorder": 0.9} if method == lead else {}
        style |= {"marker": "|", "s": 90, "linewidths": 1.2} if method == "published" else {}
        axes.scatter(
            table[method], range(len(table)), color=colour(method), label=label(method), **style
        )
    axes.set_yticks(range(len(table)), list(table.index))
    axes.set_ylim(len(table) - 0.5, -0.5)
    axes.grid(axis="y", color="#e8e8e8")
    axes.set_axisbelow(True)


def shared_legend(figure: Figure, axes: Axes, columns: int = 4) -> None:
    if (entries := axes.get_legend_handles_labels())[0]:
        figure.legend(*entries, loc="outside upper center", ncols=columns)
