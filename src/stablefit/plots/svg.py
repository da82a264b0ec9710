"""A figure as SVG for a page: once as it is, and once for a telephone."""

import base64
import io

from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

# Text stays text, so that the browser finds a font for any script and names can be searched.
STYLE = {"svg.fonttype": "none", "svg.hashsalt": "stablefit", "savefig.dpi": 160}
#: In inches: the narrow figure's width, and its room for a last tick label.
_NARROW, _OVERHANG = 4.2, 0.25
#: A remark of this many characters still takes one line of the narrow figure.
_ONE_LINE = 60
_POINTS_PER_INCH = 72


def addresses(figure: Figure) -> tuple[str, str | None]:
    """Data URLs of the figure, and of a narrow one if its panels are one below the other.

    Measuring the labels is most of the work. Left to `savefig`, it would be done for each size,
    and in a rehearsal of the whole drawing.
    """
    FigureCanvasSVG(figure)
    figure.set_dpi(_POINTS_PER_INCH)
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)
    figure.set_layout_engine(None)
    wide = _as_address(figure)
    if figure.axes[0].get_gridspec().ncols > 1:  # type: ignore[union-attr]
        return wide, None
    if len(figure.get_supxlabel()) > _ONE_LINE:
        figure.set_figwidth(_NARROW)
        engine.execute(figure)
    else:
        _narrow(figure)
    return wide, _as_address(figure)


def _narrow(figure: Figure) -> None:
    """At the same height the labels beside the panels stay as they are, and so do the margins."""
    width = figure.get_figwidth()
    figure.set_figwidth(_NARROW)
    for axes in figure.axes:
        box = axes.get_position(original=True)
        left = box.x0 * width / _NARROW
        right = 1 - max((1 - box.x1) * width, _OVERHANG) / _NARROW
        axes.set_position((left, box.y0, right - left, box.height))


def _as_address(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
