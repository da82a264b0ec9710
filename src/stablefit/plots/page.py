"""The report on a model: one HTML page that needs no other file.

A page is a Jinja template of this folder, filled with the model's results in words (an `Answer`),
its findings, and a list of sections. Each `Section` has a figure, which is embedded as SVG.
"""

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
from stablefit.diagnostics.formatting import format_scored_rows
from stablefit.errors import StablefitWarning
from stablefit.models.frequency_model import FrequencyModel
from stablefit.models.model import Model
from stablefit.models.nonlinear_model import NonlinearModel
from stablefit.models.text import knowledge, verdict
from stablefit.models.text.answer import Answer
from stablefit.models.text.frequency_answer import FrequencyAnswer
from stablefit.plots import figures, links, resonance, scores, static_curves, svg, traces
from stablefit.plots.table_figure import bode

_MAX_FINDINGS_OF_A_KIND = 6


@dataclass(frozen=True)
class Section:
    """A part of a page: a heading, a paragraph, and a function that draws its figure.

    The figure is drawn only by `render`, so that the page's style applies to it.
    """

    title: str
    explanation: str
    draw: Callable[[], Figure]


def report(
    model: Model | FrequencyModel,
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
        The result of `Model.validate`. Without it the page has no record, scores or residuals.
    held_out
        Whether the validation's rows were kept from the fit. None claims neither.
    title, notes
        Plain text for the heading, and for a list of remarks about the data.
    """
    if isinstance(model, FrequencyModel):
        write_frequency_page(FrequencyAnswer(model), path, title, notes)
        return
    write_model_page(Answer(model), path, validation, held_out, title, notes)


def write_model_page(
    answer: Answer,
    path: str | os.PathLike[str],
    validation: Validation | None,
    held_out: bool | None,
    title: str,
    notes: Sequence[str],
) -> None:
    """Write the page of `report` from an `Answer`, which the caller may have computed already."""
    model = answer.model
    findings = verdict.findings(model, validation, held_out)
    render(
        "page.html",
        path,
        list(_sections(answer, validation, held_out)),
        title=title,
        pairs=answer.pairs() + answer.curve_blocks(),
        gains=answer.gain_table(),
        modes=answer.mode_table(),
        remarks=answer.remarks(),
        known=knowledge.known_facts(model.summary),
        known_title=knowledge.TITLE,
        doubt=verdict.caution_notice(findings),
        findings=verdict.condense_findings(findings, _MAX_FINDINGS_OF_A_KIND),
        leading=answer.resonance_count,
        facts=verdict.facts(model),
        diagnostics=model.diagnostics,
        notes=[notes] if isinstance(notes, str) else notes,
        scores=validation and verdict.score_table(validation, held_out),
        rows=validation and format_scored_rows(validation, held_out),
    )


def write_frequency_page(
    answer: FrequencyAnswer, path: str | os.PathLike[str], title: str, notes: Sequence[str]
) -> None:
    """Write the page of `report` for a model that was fitted to a frequency-response table."""
    model = answer.model
    explanation = (
        "How a sine wave at an input is scaled and shifted. The band holds 90% of the posterior, "
        "and is narrower than the points' scatter."
    )
    render(
        "table.html",
        path,
        [Section("Frequency response", explanation, partial(bode, model))],
        title=title,
        pairs=answer.pairs(),
        modes=answer.mode_table(),
        remarks=answer.remarks(),
        doubt=verdict.caution_notice(model.findings),
        findings=model.findings,
        notes=[notes] if isinstance(notes, str) else notes,
    )


def render(
    template: str, path: str | os.PathLike[str], sections: Sequence[Section], **fields: object
) -> None:
    """Draw the sections' figures, fill the `template` with them and the `fields`, and write it."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stablefit.plots", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    with atomic_path(path) as temporary_path:
        with matplotlib.style.context(["default", svg.STYLE]), warnings.catch_warnings():
            # The browser sets the text, so glyphs that Matplotlib lacks do no harm.
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            progress = track(sections, "Drawing the report")
            images = [svg.data_urls(section.draw()) for section in progress]
        page = environment.get_template(template).render(
            fields, sections=sections, images=images, version=__version__
        )
        temporary_path.write_text(page, encoding="utf-8", errors="replace")


def _sections(
    answer: Answer, validation: Validation | None, held_out: bool | None
) -> Iterator[Section]:
    """The sections that apply to this model, in the order of the page."""
    model = answer.model
    if answer.resonance_count:
        record = validation.record if validation else None
        yield Section("Resonances", resonance.TEXT, partial(resonance.resonances, answer, record))
    if validation is not None:
        explanation = (
            "The simulation is a free run: after its start it sees only the inputs, so it is the "
            "hardest test. A one-step prediction also sees every earlier measurement."
            if model.input_names
            else "Each prediction sees the measurements up to the sample before it."
        )
        yield Section("Record", explanation, partial(traces.record, model, validation, held_out))
    if isinstance(model, NonlinearModel):
        yield Section("Curves", static_curves.TEXT, partial(static_curves.curves, model))
    if answer.has_linear_model:
        yield from _response_sections(answer)
    if validation is not None:
        yield Section(
            "Residuals",
            "What the one-step predictions missed. If the model has learnt all it can, this is "
            "noise, correlated neither with its own past nor with any input.",
            partial(scores.residuals, validation, held_out=held_out),
        )
    if answer.has_linear_model:
        yield Section(
            "Poles",
            "A stable model has every pole inside the unit circle. Those near the circle are the "
            "slow or ringing modes. The others mostly stand in for the noise model, and mean "
            "little singly.",
            partial(figures.poles, model.at()),
        )


def _response_sections(answer: Answer) -> Iterator[Section]:
    """The responses of the model, which is linearised if it has curves."""
    model = answer.model.at()
    if model.input_names and answer.resonance_count <= 1:
        yield Section(
            "Step response",
            "What each output does after an input rises by one unit and stays there.",
            partial(figures.step, model),
        )
    if model.input_names:
        yield Section(
            "Frequency response",
            "How a sine wave at an input is scaled and shifted. The band is wide at frequencies "
            "that the experiment hardly excited.",
            partial(figures.frequency, model),
        )
    part = "the part of each output that no input explains" if model.input_names else "each channel"
    yield Section(
        "Disturbance spectrum" if model.input_names else "Spectrum",
        f"How the variance of {part} is spread over frequency.",
        partial(figures.frequency, model, noise=True),
    )
    yield from _link_sections(model)
    cause = "an input" if model.input_names else "the unpredictable part of a channel"
    yield Section(
        "Impulse response",
        f"What each output does after {cause} rises by one unit for a single sample.",
        partial(figures.impulse, model),
    )


def _link_sections(model: Model) -> Iterator[Section]:
    """The sections on links, which need a stable predictor model with several outputs."""
    predictors = model.ensemble.autoregression
    if predictors is None or predictors.outputs == 1 or model.spectral_radius >= 1:
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", StablefitWarning)  # The figure has them at its foot.
        connectivity = model.connectivity()
    yield Section("Links", links.LINKS_TEXT, partial(links.links, connectivity))
    spectra = partial(links.link_spectra, connectivity, time_unit=model.summary.time_unit)
    yield Section("Spectra of the links", links.SPECTRA_TEXT, spectra)
