"""The look that a model's figures share, set on each figure so that no global style changes."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullLocator
from numpy.typing import ArrayLike

from stablefit._text import printable
from stablefit.analysis.findings import name_some, spoken
from stablefit.errors import StablefitError
from stablefit.reading.unit_names import unit_in

INK, MUTED, GREY, FAINT = "#1f2933", "#66727f", "#9aa5b1", "#e4e8ec"
#: Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, RED, *_ = COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
WIDTH = 9.0
#: How many channels get a panel unless the caller names them.
MAX_OUTPUTS, MAX_INPUTS = 6, 4
_MAX_LABEL = 28
#: On a longer logarithmic axis the minor ticks are a crowd, and most of the time to draw it.
_MOST_RULED_DECADES = 2
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

Names = str | Sequence[str] | None


class Canvas:
    """A figure in the making, with the remarks that go at its foot."""

    def __init__(self, figure: Figure | None) -> None:
        self._sized_by_caller = figure is not None
        self._figure = Figure() if figure is None else figure
        self.remarks: list[str] = []

    def choose(self, names: Sequence[str], wanted: Names, role: str, limit: int) -> list[int]:
        """The positions of the channels to draw: those wanted, or else the first few."""
        if wanted is None:
            if len(names) > limit:
                self.remarks.append(f"The first {limit} of {len(names)} {role}s are shown.")
            return list(range(min(len(names), limit)))
        wanted = [wanted] if isinstance(wanted, str) else list(wanted)
        if not wanted or any(name not in names for name in wanted):
            known = name_some(names, 12) or "none"
            raise StablefitError(f"Cannot draw the {role}s {wanted}. The model has: {known}.")
        return [names.index(name) for name in wanted]

    def panels(
        self,
        rows: int,
        columns: int,
        row_height: float | None = None,
        ratios: Sequence[float] | None = None,
    ) -> np.ndarray:
        """A styled (rows, columns) grid of axes, whose rows have heights in these `ratios`."""
        if not self._sized_by_caller:
            height = row_height or (2.7 if rows == 1 else 1.7)
            self._figure.set_size_inches(WIDTH, 0.7 + rows * height)
        self._figure.set_layout_engine("constrained")
        grid = self._figure.subplots(rows, columns, squeeze=False, height_ratios=ratios)
        for axes in grid.flat:
            axes.spines[["top", "right"]].set_visible(False)
            axes.spines[["left", "bottom"]].set_color(MUTED)
            axes.tick_params(which="both", colors=MUTED, labelsize=8)
            axes.xaxis.get_offset_text().set_fontsize(8)
            axes.yaxis.get_offset_text().set_fontsize(8)
            axes.grid(color=FAINT, linewidth=0.6)
            axes.set_axisbelow(True)
            axes.margins(x=0)
        return grid

    def finish(self) -> Figure:
        for axes in self._figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    _plain_decades(axis)
        if self.remarks:
            self._figure.supxlabel(
                " ".join(self.remarks), x=0.005, ha="left", fontsize=8, color=MUTED, wrap=True
            )
        return self._figure


class _Decades(LogFormatter):
    """Labels the ticks that Matplotlib would, as text: its formulas take long to typeset."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        if not super().__call__(x, pos):
            return ""
        digits, power = f"{x:.3e}".split("e")
        if abs(int(power)) < 4:
            return f"{x:.4g}"
        factor = "" if float(digits) == 1 else f"{float(digits):g}×"
        return f"{factor}10{str(int(power)).translate(_RAISED)}"


def _plain_decades(axis: Axis) -> None:
    axis.set_major_formatter(_Decades())
    axis.set_minor_formatter(_Decades())
    low, high = sorted(axis.get_view_interval())
    if high > 10**_MOST_RULED_DECADES * low:
        axis.set_minor_locator(NullLocator())


def label(name: str) -> str:
    """A channel's name, printable and short enough for a panel."""
    text = spoken(name)
    half = _MAX_LABEL // 2
    return text if len(text) <= _MAX_LABEL else f"{text[: half - 1]}…{text[-half:]}"


def label_with_unit(name: str, unit: str | None) -> str:
    text = label(name)
    return text if not unit or unit_in(text) == unit else f"{text} ({printable(unit)})"


def time_label(unit: str | None) -> str:
    return f"time ({unit})" if unit else "time"


def frequency_label(dt: float | None, unit: str | None) -> str:
    cycles = f"cycles per {'sample' if dt is None else unit or 'unit of time'}"
    return f"frequency ({'Hz' if dt and unit == 's' else cycles})"


def caption(axes: Axes, title: str = "", x: str = "", y: str = "") -> None:
    """Title a panel and its axes. A dollar sign in a channel's name starts no formula."""
    axes.set_title(title, loc="left", fontsize=9, color=INK, parse_math=False, usetex=False)
    axes.set_xlabel(x, fontsize=8.5, color=MUTED)
    axes.set_ylabel(y, fontsize=8.5, color=MUTED, parse_math=False, usetex=False)


def legend(axes: Axes, names: Sequence[str], handles: Sequence[Artist] = ()) -> None:
    """Name the `handles`, or else the first lines of a panel, above the whole figure."""
    # Filled in afterwards, because matplotlib hides labels that begin with an underscore.
    box = axes.figure.legend(
        handles or axes.lines[: len(names)],
        ["-"] * len(names),
        loc="outside upper right",
        ncols=len(names),
        frameon=False,
        columnspacing=1.2,
        handlelength=1.4,
        fontsize=8.5,
    )
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, color=INK, parse_math=False, usetex=False)


def band(axes: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, colour: str = BLUE) -> None:
    # As pixels, because a vector format keeps every vertex of a filled outline.
    axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0, rasterized=True)
