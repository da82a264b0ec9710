"""A model and its validation in plain words, for the terminal and the report alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.validation import Validation
from stablefit.models.model import Model

#: Each family of residual tests raises a false alarm this often, however many channels it has.
FALSE_ALARM_RATE = 0.01
#: Fit percentages from which a model is said to follow the data closely, or roughly.
CLOSE_FIT, ROUGH_FIT = 75, 40
#: Posterior probabilities of stability from which the data support it, or leave it open.
SUPPORTED, OPEN = 0.9, 0.05

Grade = Literal["good", "note", "caution"]


@dataclass(frozen=True)
class Finding:
    """One conclusion, and the figures or advice behind it."""

    grade: Grade
    headline: str
    detail: str


def findings(
    model: Model, validation: Validation | None = None, held_out: bool | None = None
) -> list[Finding]:
    """The verdict. `held_out` says whether the scored rows were kept from the fit, if known."""
    found = [_stability(model)]
    if validation is not None:
        found += [_accuracy(validation, held_out), _whiteness(validation)]
        if validation.input_names:
            found.append(_input_independence(validation, model.delay))
    found += [Finding("caution", "Warning.", text) for text in model.warnings]
    return found + [Finding("note", "Fallback.", text) for text in model.fallbacks]


def facts(model: Model) -> dict[str, str]:
    """What every fit reports, as labelled text."""
    return {
        "Outputs": name_channels(model.output_names),
        "Inputs": name_channels(model.input_names) or "none",
        "Method": f"{model.method}, kernel {model.kernel}",
        "Order": f"{model.order}" + (f", delay {model.delay}" if model.input_names else ""),
        "Sample time": "not given" if model.dt is None else f"{model.dt:.6g}",
        "Rows used": str(model.rows_used),
        "Rows dropped": f"{model.rows_dropped}, for missing samples" if model.rows_dropped else "0",
        "Largest pole": f"{model.spectral_radius:.6f}",
        "Stability margin": f"{model.margin:.3g}",
        "Probability of stability": _format_probability(model.stability_probability),
        "Fallbacks": str(len(model.fallbacks) or "none"),
        "Warnings": str(len(model.warnings) or "none"),
    }


def score_table(validation: Validation) -> list[list[str]]:
    """A header and one row of text for each output: its fits and its residual tests."""
    columns = {"Output": list(map(spoken, validation.output_names))}
    for score in validation.scores:
        columns[f"{score.kind} fit"] = [format_fit(fit) for fit in score.fit]
    columns["whiteness p"] = [format_p(p) for p in validation.whiteness]
    if validation.input_names:
        columns["input p"] = [format_p(_combined(p)) for p in validation.input_independence]
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def scored_rows(validation: Validation, held_out: bool | None = None) -> str:
    """Such as "held-out rows 501-1000"."""
    kind = {True: "held-out ", False: "fitted ", None: ""}[held_out]
    return kind + format_rows(validation.rows)


def format_rows(rows: Sequence[range]) -> str:
    """Rows as people count them: from 1, both ends included."""
    spans = [f"{part.start + 1}-{part.stop}" for part in rows]
    if len(spans) == 1:
        return f"rows {spans[0]}"
    return f"rows {name_some(spans)} of {len(spans)} recordings"


def format_fit(fit: float) -> str:
    if np.isnan(fit):
        return "n/a"
    return "below -999%" if fit < -999 else f"{fit:.{3 if fit > 99.9 else 1}f}%"


def format_p(p: float) -> str:
    if np.isnan(p):
        return "n/a"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def spoken(name: str) -> str:
    """A channel's name in a sentence. Those of a file without a header are bare numbers."""
    return f"column {name}" if name.isdecimal() else name


def name_channels(names: Iterable[str]) -> str:
    return name_some(map(spoken, names))


def name_some(names: Iterable[str], limit: int = 6) -> str:
    """A list of names that stays short for a hundred channels."""
    names = list(names)
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def _format_probability(probability: float) -> str:
    """It is counted from a few hundred draws, which can show neither 0 nor 1."""
    if 0.01 <= probability <= 0.99:
        return f"{probability:.0%}"
    return "below 1%" if probability < 0.01 else "above 99%"


def _stability(model: Model) -> Finding:
    probability = model.stability_probability
    figures = (
        f"The largest pole has modulus {model.spectral_radius:.6f}. Without the constraint, the "
        f"posterior probability of stability is {_format_probability(probability)}."
    )
    if model.spectral_radius >= 1:
        advice = "Its simulations diverge; every method but eb returns a stable model."
        return Finding("caution", "The model is unstable.", f"{figures} {advice}")
    if probability >= SUPPORTED:
        return Finding("good", "The model is stable, and the data agree.", figures)
    if probability >= OPEN:
        advice = "Its slowest behaviour is uncertain; a longer record would tell more."
        headline = "The model is stable, but the data leave stability open."
        return Finding("note", headline, f"{figures} {advice}")
    advice = "The system may be unstable, integrate or drift, so distrust long simulations."
    headline = "The model is stable, but the data speak against stability."
    return Finding("caution", headline, f"{figures} {advice}")


def _accuracy(validation: Validation, held_out: bool | None) -> Finding:
    score, rows = validation.scores[-1], scored_rows(validation, held_out)
    if np.isnan(score.fit).all():
        detail = f"No output both varies and has a {score.kind} value on {rows}."
        return Finding("caution", "The accuracy is unknown.", detail)
    worst, best = np.nanargmin(score.fit), np.nanargmax(score.fit)
    detail = f"The {score.kind} fit on {rows} is {format_fit(score.fit[worst])}"
    if worst != best:
        names = list(map(spoken, validation.output_names))
        detail += f" at worst ({names[worst]}) and {format_fit(score.fit[best])} at best"
    detail += "; 100% is perfect, and 0% no better than the mean."
    if score.restarts:
        detail += f" Gaps in the input made the run restart {score.restarts} time(s)."
    if held_out is False:
        detail += " The model has seen these rows, so hold some out for a fair test."
    subject = "Simulations follow" if validation.free_run else "Predictions follow"
    data = "the data" if worst == best else "the hardest output"
    if score.fit[worst] >= CLOSE_FIT:
        return Finding(
            "note" if held_out is False else "good", f"{subject} the data closely.", detail
        )
    if score.fit[worst] >= ROUGH_FIT:
        return Finding("note", f"{subject} {data} roughly.", detail)
    return Finding("caution", f"{subject} {data} poorly.", detail)


def _whiteness(validation: Validation) -> Finding:
    if np.isnan(validation.whiteness).all():
        return Finding("note", "Whiteness was not tested.", "The residuals are too few or flat.")
    test = f"Ljung-Box test over {validation.lags} lags"
    if failed := _failures(validation.whiteness, map(spoken, validation.output_names)):
        detail = (
            f"The {test} fails for {failed}. A higher order may help, unless the system is "
            "nonlinear or changes over time. Read the bands as too narrow."
        )
        return Finding("note", "The residuals are not white.", detail)
    return Finding("good", "The residuals look white.", f"The {test} finds no pattern left.")


def _input_independence(validation: Validation, delay: int) -> Finding:
    p_values = validation.input_independence
    if np.isnan(p_values).all():
        detail = "The scored rows are too few, or no input varies on them."
        return Finding("note", "Correlation with the input was not tested.", detail)
    pairs = [
        f"{spoken(u)} → {spoken(y)}"
        for y in validation.output_names
        for u in validation.input_names
    ]
    if failed := _failures(p_values.ravel(), pairs):
        remedy = "a shorter delay or a higher order" if delay else "a higher order"
        detail = (
            f"The test fails for {failed}. Try {remedy}; feedback and nonlinearity show "
            "in the same way."
        )
        return Finding("note", "The input still explains some of the residuals.", detail)
    detail = f"No correlation is found at lags 0 to {validation.lags}."
    return Finding("good", "The residuals look unrelated to the input.", detail)


def _failures(p_values: Array, names: Iterable[str]) -> str:
    failed = p_values < FALSE_ALARM_RATE / np.isfinite(p_values).sum()
    return name_some(compress(names, failed))


def _combined(p_values: Array) -> float:
    """One p-value for several tests, by Bonferroni's bound."""
    tested = p_values[np.isfinite(p_values)]
    return min(1.0, tested.min() * tested.size) if tested.size else np.nan
