"""The report: one HTML page that holds its own style and figures."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import jinja2
import matplotlib.style
from matplotlib.figure import Figure

from stablefit._atomic import atomic_path
from stablefit._progress import track
from stablefit._version import __version__
from stablefit.analysis.validation import Validation
from stablefit.models import verdict
from stablefit.models.model import Model
from stablefit.plots import checks
from stablefit.plots import model as model_plots

# Text stays text, so that the browser finds a font for any script and names can be searched.
_SVG_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "stablefit", "savefig.dpi": 160}


@dataclass(frozen=True)
class _Section:
    title: str
    explanation: str
    draw: Callable[[], Figure]


def report(
    model: Model,
    path: str | os.PathLike[str],
    validation: Validation | None = None,
    *,
    held_out: bool | None = None,
    title: str = "Model report",
    notes: Sequence[str] = (),
) -> None:
    """Write a self-contained HTML page about a model.

    Parameters
    ----------
    validation
        The result of `Model.validate`. Without it the page has no scores and no residuals.
    held_out
        Whether the validation's rows were kept from the fit. None claims neither.
    title, notes
        Plain text for the heading, and for a list of remarks about the data.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stablefit.plots", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    sections = list(_sections(model, validation))
    with atomic_path(path) as scratch:
        with matplotlib.style.context(["default", _SVG_STYLE]), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            images = [_embed(section.draw()) for section in track(sections, "Drawing the report")]
        page = environment.get_template("page.html").render(
            title=title,
            findings=verdict.findings(model, validation, held_out),
            facts=verdict.facts(model),
            diagnostics=model.diagnostics,
            notes=[notes] if isinstance(notes, str) else notes,
            scores=validation and verdict.score_table(validation),
            rows=validation and verdict.scored_rows(validation, held_out),
            sections=sections,
            images=images,
            version=__version__,
        )
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _sections(model: Model, validation: Validation | None) -> Iterator[_Section]:
    if validation is not None:
        yield _Section(
            "Validation",
            "A one-step prediction sees every earlier measurement, and a k-step one those up to k "
            "samples back. A free run sees only the input, after starting from the samples that "
            "precede it; a model without input has none.",
            partial(checks.validation, validation),
        )
    yield _Section(
        "Poles",
        "A stable model has every pole inside the unit circle. Those near the circle are the slow "
        "or ringing modes. The others mostly stand in for the noise model, and mean little singly.",
        partial(model_plots.poles, model),
    )
    if model.input_names:
        yield _Section(
            "Step response",
            "What each output does after an input rises by one unit and stays there.",
            partial(model_plots.step, model),
        )
    cause = "an input" if model.input_names else "the unpredictable part of a channel"
    yield _Section(
        "Impulse response",
        f"What each output does after {cause} rises by one unit for a single sample.",
        partial(model_plots.impulse, model),
    )
    if model.input_names:
        yield _Section(
            "Frequency response",
            "How a sine wave at an input is scaled and shifted. The band is wide at frequencies "
            "that the experiment hardly excited.",
            partial(model_plots.frequency, model),
        )
    part = "the part of each output that no input explains" if model.input_names else "each channel"
    yield _Section(
        "Disturbance spectrum" if model.input_names else "Spectrum",
        f"How the variance of {part} is spread over frequency.",
        partial(model_plots.frequency, model, noise=True),
    )
    if validation is not None:
        yield _Section(
            "Residuals",
            "What the one-step predictions missed. If the model has learnt all it can, this is "
            "noise, correlated neither with its own past nor with any input.",
            partial(checks.residuals, validation),
        )


def _embed(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
