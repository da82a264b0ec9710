"""The modal candidate, and when it takes the place of the others.

A record that rings gets a modal analysis first. Its modes and steady tones are kept with whichever
model is fitted. The modal model itself is the answer where the other searches would be far slower,
could not hold every mode, or would have nothing left to explain.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from stablefit.analysis.constants import DOMINANT_MODES_SHARE
from stablefit.analysis.findings import FALLBACK, Finding, join_names
from stablefit.analysis.resonances import Resonance
from stablefit.analysis.summary import Precomputed
from stablefit.estimators.candidate import Candidate, Restricted
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.bins import Bins
from stablefit.estimators.modal.stability import stable_probability
from stablefit.estimators.modal.survey import IdentifiedModes, identify_modes
from stablefit.estimators.modal.systems import state_space_draws
from stablefit.estimators.posterior import Posterior, parametric_posterior
from stablefit.estimators.request import Request
from stablefit.records.record import Record


@dataclass(frozen=True, eq=False)
class ModalAnalysis:
    """The record's modes and tones, a note on the tones, and the modal model if it suffices."""

    resonances: tuple[Resonance, ...]
    tones: tuple[Finding, ...]
    candidate: Candidate | None


def for_auto(record: Record, request: Request) -> ModalAnalysis | None:
    """None for a record that has neither a lightly damped mode nor a tone."""
    rng = np.random.default_rng(request.seed)
    modes = _identify(record, request, rng)
    if modes is None:
        return None
    posterior, candidate = None, None
    if _may_stand_in(record, request) and _suffices(modes):
        posterior = _posterior(modes, record, request, rng)
    if posterior:
        findings = (*posterior.findings, _choice(modes))
        candidate = Restricted(replace(posterior, findings=findings, automatic=True))
    return ModalAnalysis(modes.resonances, _tones(modes, record), candidate)


def for_state_space(record: Record, request: Request) -> ModalAnalysis | None:
    """None unless the record has more modes than that method's own search could hold."""
    rng = np.random.default_rng(request.seed)
    modes = _identify(record, request, rng) if _may_stand_in(record, request) else None
    if modes is None or len(modes.light_modes) < constants.MANY_MODES or not _suffices(modes):
        return None
    posterior = _posterior(modes, record, request, rng)
    if posterior is None:
        return None
    return ModalAnalysis(modes.resonances, _tones(modes, record), Restricted(posterior))


def _identify(record: Record, request: Request, rng: np.random.Generator) -> IdentifiedModes | None:
    """The modes' own intervals rest on the usual number of draws, even if the model has fewer."""
    return identify_modes(record, rng, max(_draws(request), constants.DRAWS))


def _draws(request: Request) -> int:
    """The modal model has a default of its own."""
    return request.draws if request.options else constants.DRAWS


def _may_stand_in(record: Record, request: Request) -> bool:
    """Whether the caller asked for nothing that only another model could honour."""
    if request.needs_predictor or record.u_before is not None:
        return False
    return all(delay is None for delay in request.delays) and request.offset in (True, "constant")


def _suffices(modes: IdentifiedModes) -> bool:
    """Whether the modes dominate the record, and another search is not worth its cost."""
    count, plant, band = len(modes.light_modes), modes.plant, modes.full_band
    if not count:
        return False
    # Terms that cancel can add up to more than the record's variance, and the modes must then
    # dominate that sum. A slow pole that is offset by the transient would ruin a free run.
    total = max(sum(peak.share for peak in modes.resonances), 1.0)
    total -= sum(peak.share for peak in modes.resonances if peak.is_tone)
    if sum(mode.share for mode in modes.light_modes) < DOMINANT_MODES_SHARE * total:
        return False

    is_large = band.rows * band.outputs >= constants.LARGE_RECORD_SAMPLES
    if count >= constants.MANY_MODES or (count > 1 and is_large):
        return True
    if plant is None or not band.inputs:
        return False
    # Another search would gain nothing where the modes leave little of a hit, or only noise.
    if plant.fit.bins.impacts and count > 1:
        logged = Bins.of(band, as_logged=True)
        relative_error = np.linalg.norm(plant.fit.errors(logged)) / np.linalg.norm(logged.outputs)
        if relative_error < constants.MAX_IMPACT_ERROR:
            return True
    return count * band.outputs > 2 and plant.leaves_only_noise


def _posterior(
    modes: IdentifiedModes, record: Record, request: Request, rng: np.random.Generator
) -> Posterior | None:
    """None if a pole lies beyond the radius that the caller allows."""
    draws = state_space_draws(modes, _draws(request), rng)
    limit = request.max_radius
    if limit and not max(draws.radius(), draws.point_estimate.radius()) < limit:
        return None
    probability, growing = stable_probability(modes)
    from_chain = not modes.components and modes.plant is not None and modes.plant.from_chain
    posterior = parametric_posterior(
        "state_space",
        record,
        request,
        systems=draws.point_estimate,
        draws=draws,
        noise_covariance=draws.covariance,
        rows_used=modes.full_band.rows - modes.full_band.interpolated,
        findings=(*_growing_modes(growing, record), *_short_stretches(modes, record)),
        diagnostics={"chain_share": float(from_chain)},
    )
    return replace(posterior, stable_share=Precomputed(probability))


def _growing_modes(exponents: list[complex], record: Record) -> Iterator[Finding]:
    for exponent in exponents:
        subject = "A mode that does not oscillate"
        if exponent.imag:
            subject = f"The mode at {_frequencies([exponent.imag], record)}"
        yield Finding(
            "growing_mode",
            "note",
            f"{subject} grows: it doubles every {math.log(2) / exponent.real:.0f} samples.",
            "The model is stable as asked, so it gets this mode's damping wrong or leaves it out.",
        )


def _short_stretches(modes: IdentifiedModes, record: Record) -> Iterator[Finding]:
    band = modes.full_band
    complete = sum(
        int((~np.isnan(part.y.sum(1) + part.u.sum(1))).sum()) for part in record.segments
    )
    left_out = complete - (band.rows - band.interpolated) - modes.dead_time * len(band.runs)
    if left_out:
        yield Finding(
            FALLBACK,
            "note",
            f"The modal model leaves out {left_out} rows, in unbroken stretches of fewer than "
            f"{constants.MIN_RUN_ROWS}.",
        )


def _choice(modes: IdentifiedModes) -> Finding:
    share = min(sum(mode.share for mode in modes.light_modes), 1)
    reason = (
        f"The record's {len(modes.light_modes)} lightly damped modes make up {share:.0%} of its "
        "variance."
    )
    return Finding("choice", "note", "auto chose a modal model.", reason)


def _tones(modes: IdentifiedModes, record: Record) -> tuple[Finding, ...]:
    turns = sorted(peak.turn for peak in modes.resonances if peak.is_tone)
    if not turns:
        return ()
    note = Finding(
        "tone",
        "note",
        f"There is a steady tone at {_frequencies(turns, record)}, which is not listed as a mode.",
        "Its amplitude hardly varies, as with a machine's rotation, the mains or a season.",
    )
    return (note,)


def _frequencies(turns: Iterable[float], record: Record) -> str:
    """Frequencies in radians per sample, as a list in the record's own unit."""
    if record.dt is None:
        unit = "cycles per sample"
    else:
        unit = "Hz" if record.time_unit == "s" else "cycles per unit of time"
    cycles = join_names(f"{turn / (2 * math.pi) / (record.dt or 1):.5g}" for turn in turns)
    return f"{cycles} {unit}"
