"""`auto`: fit what the record may need, and weigh the kernel predictor against the structure."""

from dataclasses import replace
from functools import partial

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.findings import Finding, name_channels
from stablefit.analysis.summary import Uncertainty
from stablefit.bayes.estimate import Estimate
from stablefit.dynamics.mixture import Mixture
from stablefit.errors import DataError
from stablefit.estimators import collinear, kernel, preparation, structured, weighing
from stablefit.estimators.request import Request
from stablefit.estimators.structured import Structured
from stablefit.findings.stability import CONTRADICTED
from stablefit.models.model import Model
from stablefit.records.record import Record
from stablefit.stability.base import Stabiliser
from stablefit.stability.registry import KERNEL_METHOD, STABILISERS
from stablefit.structured.feedback import Coupling

AVERAGED = "averaged"
_DIRECT = STABILISERS[KERNEL_METHOD]
_MOST_INPUTS, _MOST_PAIRS = 8, 64
_CLEARLY = 4.0


def fit_automatically(
    record: Record, request: Request, couplings: list[list[Coupling]]
) -> tuple[Model, Structured | None]:
    """The model, and the structured fit if one was made."""
    draws = getattr(_DIRECT.configure("auto", request.options), "draws")  # noqa: B009
    found = search_structure(record, request, couplings)
    why = _only_predictor(record, request, found)
    try:
        estimate, delays = best_estimate(
            *preparation.for_predictor(record, request, found), couplings, found, _DIRECT
        )
    except DataError:
        if found is None or why:
            raise
        alone = structured.sharpened(structured.build_model(found, request, draws, 1.0))
        return _chosen(alone, "The kernel predictor has too few complete rows."), found
    model = kernel.build_models(
        estimate,
        _DIRECT,
        max_radius=request.radius,
        seed=request.seed,
        options=request.options,
        shifts=kernel.shifts_of(delays),
    )[KERNEL_METHOD]
    if (wider := collinear.widened(model, record, request.seed)) is not model:
        model, why = wider, why or "Inputs that move together would mislead a structure."
    if found is None or why:
        return _chosen(model, why), found
    doubted = model.stability_probability < CONTRADICTED
    probability = 0.0 if doubted and found.nears_the_circle else 1.0
    other = structured.build_model(found, request, draws, probability)
    leads = weighing.leads(found, estimate)
    shares = weighing.shares(found, leads, other.ensemble, model.ensemble, model.summary, doubted)
    reason = _reason(found, leads, shares)
    if not shares.any():
        return _chosen(model, reason), found
    if shares.min() == 1:
        return _chosen(structured.sharpened(other), reason), found
    return _chosen(_averaged(model, other, shares), reason), found


def search_structure(
    record: Record, request: Request, couplings: list[list[Coupling]]
) -> Structured | None:
    """None where the record is too wide or too short, or holds nothing for a structure."""
    outputs, inputs = len(record.output_names), len(record.input_names)
    narrowed = request.order or request.kernel or request.sparse
    if inputs > _MOST_INPUTS or outputs * max(inputs, 8 * (not inputs)) > _MOST_PAIRS:
        return None
    if narrowed and None not in request.delays:
        return None
    if not inputs and outputs > 1 and not _dies_away(record):
        return None
    try:
        return structured.fit_structured(record, replace(request, order=None), couplings)
    except DataError:
        return None


def best_estimate(
    record: Record,
    request: Request,
    couplings: list[list[Coupling]],
    found: Structured | None,
    stabiliser: Stabiliser,
) -> tuple[Estimate, tuple[int, ...]]:
    """The kernel estimate and its delays: the plainest, unless others have clearly more support."""
    fits, failure = [], None
    for delays in preparation.candidate_delays(record, request, couplings, found):
        try:
            fits.append((kernel.estimate_at(record, request, delays, stabiliser), delays))
        except DataError as error:
            failure = error
    if failure and not fits:
        raise failure
    rows = min(fit.regression.free_rows for fit, _ in fits)
    evidence = [fit.log_likelihood * rows / fit.regression.free_rows for fit, _ in fits]
    return fits[int(np.argmax(evidence - _CLEARLY * (np.arange(len(fits)) > 0)))]


def _dies_away(record: Record) -> bool:
    """Whether the outputs begin far from where they end, as after a knock or a switch-off."""
    y = record.segments[0].y
    quarter = max(len(y) // 4, 2)
    start, end = np.nan_to_num(y[:quarter] - y[-1]), np.nan_to_num(y[-quarter:] - y[-1])
    return bool(np.median(start.var(0) / (end.var(0) + 1e-300)) > 25)


def _only_predictor(record: Record, request: Request, found: Structured | None) -> str:
    """Why no structure may compete, or nothing."""
    if request.order or request.kernel or request.sparse:
        return "An order, a kernel or a sparse prior was asked for, and those belong to it."
    if found is not None:
        return ""
    if not record.input_names and len(record.output_names) > 1:
        return "It alone describes how outputs drive one another."
    return (
        "The record is too short or has too many channels for the structured search, so no long "
        "dead time was looked for. Give one as delay."
    )


def _reason(found: Structured, leads: Array, shares: Array) -> str:
    names = found.record.output_names
    if len(names) == 1:
        lead = f"{'leads' if leads[0] > 0 else 'trails'} by {abs(leads[0]):.0f}"
        text = f"The best low-order structure has {structured.describe(found, 0)}. It {lead} in "
        if 0 < shares[0] < 1:
            return f"{text}log evidence, and has a share of {shares[0]:.0%}."
        if shares[0] == (leads[0] > 0):
            return f"{text}log evidence."
        but = "it explains the record with far fewer numbers" if shares[0] else "may not generalise"
        return f"{text}log evidence, but {but}."
    listed = (
        f"{name_channels([name])} {share:.0%}" for name, share in zip(names, shares, strict=True)
    )
    return (
        f"By evidence and free runs, the low-order structure's share is: {name_channels(listed)}."
    )


def _chosen(model: Model, reason: str) -> Model:
    what = {KERNEL_METHOD: "the kernel predictor", structured.METHOD: "a low-order structure"}
    choice = what.get(model.method, "an average of a low-order structure and the kernel predictor")
    finding = Finding("choice", "note", f"auto chose {choice}.", reason)
    findings = (*model.summary.findings, finding)
    return replace(model, summary=replace(model.summary, findings=findings, automatic=True))


def _averaged(predictor: Model, structure: Model, shares: Array) -> Model:
    parts, both = (predictor.ensemble, structure.ensemble), np.array([1 - shares, shares])
    blend = Mixture.of(parts, both, len(structure.ensemble))
    first, second = predictor.summary, structure.summary
    findings = {(f.code, f.channels, f.headline): f for f in first.findings + second.findings}
    summary = replace(
        first,
        method=AVERAGED,
        max_radius=max(first.max_radius, second.max_radius),
        spectral_radius=float(max(first.spectral_radius, second.spectral_radius)),
        rows_used=second.rows_used,
        rows_dropped=second.rows_dropped,
        findings=tuple(findings.values()),
        diagnostics={**second.diagnostics, "structured_share": float(shares.mean())},
    )
    source = partial(_averaged_uncertainty, blend, predictor)
    return replace(predictor, ensemble=blend, summary=summary, uncertainty_source=source)


def _averaged_uncertainty(blend: Mixture, predictor: Model) -> Uncertainty:
    parts = predictor.uncertainty.draws, *blend.parts[1:]
    return replace(predictor.uncertainty, draws=Mixture.of(parts, blend.shares, len(blend)))
