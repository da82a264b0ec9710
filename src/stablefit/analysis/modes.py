"""The modes of a model: the poles on which the posterior agrees, and which show in the response.

A fitted model has poles that only describe noise or cancel a zero. They are told from physical
modes in these steps:

1. Expand the model in partial fractions. A high-order predictor is reduced first.
2. Keep the poles that the sampling and the record's length can resolve.
3. Keep those that nearly every posterior draw has in the same place. This plays the part that a
   stabilisation diagram has in modal analysis.
4. Merge the poles that several input-output paths have in common.
5. Keep a complex pair only if it is a resonance that the record excited.

If the fit included a modal analysis of the record (`summary.resonances`), its modes are reported
instead. `systems` is the fitted model, and `draws` is a sample of systems from its posterior.

A mode's pole is s = log z, per sample. Its natural frequency is |s| / 2π, its damping ratio is
−Re s / |s|, and its time constant is −1 / Re s. A "source" is an input, or an innovation if the
model has no input.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.analysis import constants, reduction
from stablefit.analysis.input_power import BAND_EDGES, pole_power_gain
from stablefit.analysis.intervals import value_with_interval
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems
from stablefit.errors import StablefitError

MODE_MEASURES = ("frequency", "damping", "time_constant")
#: Limits on the work: the draws whose responses are computed, and the lags of the noise response.
_FEW_DRAWS = 20
_MAX_NOISE_LAGS = 1000
#: The poles of this many draws are computed, or only of a few if each has more states than this.
_MAX_POLE_DRAWS = 128
_MAX_CHEAP_STATES = 128


@dataclass(frozen=True, eq=False)
class Mode:
    """A real pole, or the upper one of a complex pair, with its uncertainty.

    Attributes
    ----------
    pole : complex
        In the s plane.
    draws : (draws,) array
        The nearest pole of each posterior draw.
    residue : (ny, sources) array
        For a model of a time record, it is per standard deviation of each source.
    share : float
        Its part of the outputs' variance, with each output standardised.
    """

    pole: complex
    draws: Complex
    residue: Complex
    share: float = 0.0

    @property
    def is_oscillatory(self) -> bool:
        return bool(self.pole.imag)

    @property
    def shape(self) -> Complex:
        """The mode shape (ny,), scaled to a largest entry of 1, from the residue's SVD."""
        shape = np.linalg.svd(self.residue)[0][:, 0]
        return np.asarray(shape / shape[np.abs(shape).argmax()], dtype=complex)

    @property
    def draws_agree(self) -> bool:
        """Whether nearly all the draws have a pole near this one."""
        tolerance = max(
            constants.MODE_NEAR_DECAY_RATES * -self.pole.real,
            constants.MODE_NEAR_FREQUENCY_SHARE * self.pole.imag,
        )
        is_near = np.abs(self.draws - self.pole) < tolerance
        return bool(is_near.mean() >= constants.MODE_AGREEMENT)

    def measures(self, level: float) -> Array:
        """A row for each of `MODE_MEASURES`, with the value and its lower and upper limit: (3, 3).

        A real pole has the frequency 0 and the damping ratio 1.
        """
        poles = np.append(self.pole, self.draws)
        if self.is_oscillatory:
            frequency = np.abs(poles) / (2 * math.pi)
            damping = -poles.real / np.abs(poles)
        else:
            frequency = np.zeros(len(poles))
            damping = np.ones(len(poles))
        table = np.column_stack([frequency, damping, -1 / poles.real])
        return value_with_interval(table[0], table[1:], level).T


def find_modes(systems: Systems, draws: Systems, summary: Summary) -> list[Mode]:
    """The modes of the plant, or with no input those of the signals, in no particular order."""
    from_modal_analysis = [
        Mode(resonance.pole, resonance.draws(), resonance.shape[:, None], resonance.share)
        for resonance in summary.resonances
        if not resonance.is_tone
    ]
    if from_modal_analysis:
        return from_modal_analysis

    fractions = draws.partial_fractions()
    if fractions is None:
        candidates = _candidates_of_predictors(systems, draws, summary)
    else:
        scale = summary.input_scale if draws.inputs else 1.0
        candidates = [
            _mode_from_z(term.pole, term.member_poles, term.residue * scale) for term in fractions
        ]
    agreed = [
        mode
        for mode in _with_shares(candidates, summary)
        if _is_resolved(mode, summary) and mode.draws_agree and mode.residue.any()
    ]
    return [
        mode
        for mode in _merge_duplicates(agreed)
        if not mode.is_oscillatory or _is_resonance(mode, draws, summary)
    ]


def modes_in_band(
    modes: list[Mode], band: tuple[float, float] | None, dt: float | None = None
) -> list[Mode]:
    """The modes with a natural frequency within `band`, in cycles per unit of time.

    Real poles come first, the slowest first, and then the resonances by rising frequency.
    """
    try:
        lowest, highest = (0.0, math.inf) if band is None else map(float, band)
    except (TypeError, ValueError):
        lowest = highest = math.nan
    if not 0 <= lowest < highest:
        raise StablefitError(f"band must be a lower and a higher frequency, not {band!r}.")

    # Modes that overlap may partly cancel, so that their shares add up to more than 1.
    total_share = max(sum(mode.share for mode in modes), 1.0)
    selected = []
    for mode in modes:
        frequency = abs(mode.pole) / (2 * math.pi * (dt or 1.0)) if mode.is_oscillatory else 0.0
        if lowest <= frequency <= highest:
            selected.append(replace(mode, share=mode.share / total_share))
    return sorted(selected, key=lambda mode: (mode.pole.imag, -mode.pole.real))


def nearest_poles(pole: complex, member_poles: Complex) -> Complex:
    """The pole nearest to `pole` in each row of `member_poles` (members, poles)."""
    return member_poles[np.arange(len(member_poles)), np.abs(member_poles - pole).argmin(1)]


def _mode_from_z(pole: complex, member_poles: Complex, residue: Complex) -> Mode:
    """The mode of a pole in the z plane. Each draw's pole is taken in the upper half-plane."""
    drawn_z = nearest_poles(pole, member_poles)
    drawn_s = np.log(np.where(drawn_z == 0, 1e-9, drawn_z))
    return Mode(complex(np.log(complex(pole))), drawn_s.real + 1j * np.abs(drawn_s.imag), residue)


def _candidates_of_predictors(systems: Systems, draws: Systems, summary: Summary) -> list[Mode]:
    """The poles of a high-order model's reduction, each moved to the median of the draws' poles."""
    reduced = reduction.essential_realisation(systems, summary, draws)
    poles, eigenvectors = np.linalg.eig(reduced.A)
    shapes = (reduced.C @ eigenvectors).T
    participations = np.linalg.lstsq(eigenvectors, reduced.B if systems.inputs else reduced.K)[0]

    posterior = systems if len(systems) > 1 else draws
    is_cheap = systems.order * systems.outputs <= _MAX_CHEAP_STATES
    member_poles = posterior.at_most(_MAX_POLE_DRAWS if is_cheap else _FEW_DRAWS).poles()

    candidates = []
    for pole, shape, participation in zip(
        poles.astype(complex), shapes, participations, strict=True
    ):
        if pole.imag < 0 or pole == 0:
            continue
        residue = np.outer(shape, participation)
        mode = _mode_from_z(pole, member_poles, residue)
        if mode.draws_agree and _stands_out(pole, residue, draws, summary):
            frequency = np.median(mode.draws.imag) if pole.imag else 0.0
            median_pole = complex(np.median(mode.draws.real), frequency)
            scaled_residue = residue * _source_scales(systems, summary)
            candidates.append(Mode(median_pole, mode.draws, scaled_residue))
    return candidates


def _stands_out(pole: complex, residue: Complex, draws: Systems, summary: Summary) -> bool:
    """Whether a pole in z shows in the response, unlike one that a zero nearly cancels."""
    responses = _responses_at(float(np.angle(pole)), draws)
    scales = _source_scales(draws, summary)
    peak = np.linalg.norm(residue / (1 - abs(pole)) * scales, axis=1)
    magnitude = np.linalg.norm(responses.mean(0) * scales, axis=1)
    deviation = np.linalg.norm(responses.std(0) * scales, axis=1)
    if (peak > constants.MODE_PROMINENCE * magnitude).any():
        return True
    # With no input, a sensor's own noise makes broad humps that are well measured but not modes.
    if not draws.inputs and pole.imag:
        return False
    return bool((peak > constants.MODE_CLEAR_SIGMAS * deviation).any())


def _is_resolved(mode: Mode, summary: Summary) -> bool:
    """Whether the sampling and the record's length can show the pole, and it is no steady tone."""
    return (
        -mode.pole.real < constants.MODE_MAX_DECAY_RATE
        and abs(mode.pole) > constants.MODE_MIN_RATE / summary.rows_used
        and mode.pole.imag < constants.MODE_MAX_FREQUENCY * math.pi
        and all(
            abs(mode.pole - tone.pole) > constants.TONE_WIDTH * tone.turn
            for tone in summary.resonances
        )
    )


def _merge_duplicates(modes: list[Mode]) -> list[Mode]:
    """Make one mode of a pole that several paths have, with the best-measured path's estimate."""
    merged: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: mode.draws.std()):
        for index, kept in enumerate(merged):
            if _is_same_mode(mode, kept):
                is_larger = np.abs(mode.residue) > np.abs(kept.residue)
                residue = np.where(is_larger, mode.residue, kept.residue)
                merged[index] = replace(kept, residue=residue, share=mode.share + kept.share)
                break
        else:
            merged.append(mode)
    return merged


def _is_same_mode(mode: Mode, other: Mode) -> bool:
    tolerance = min(
        constants.SAME_MODE_SIGMAS * (mode.draws.std() + other.draws.std()),
        constants.SAME_MODE_RELATIVE_DISTANCE * abs(other.pole),
    )
    return abs(mode.pole - other.pole) < tolerance and mode.is_oscillatory == other.is_oscillatory


def _is_resonance(mode: Mode, draws: Systems, summary: Summary) -> bool:
    """Whether a complex pair is a resonance, and not a model's way to draw a lag or its own error.

    It must make up much of the response at its own frequency, in the draws of every candidate
    model, and the record must have excited it.
    """
    damping = -mode.pole.real / abs(mode.pole)
    is_curved = bool(summary.spreads)
    if damping > (constants.MODE_MAX_CURVED_DAMPING if is_curved else constants.MODE_MAX_DAMPING):
        return False
    responses = _responses_at(mode.pole.imag, draws) * _source_scales(draws, summary)
    peak = np.abs(mode.residue) / -math.expm1(mode.pole.real)  # |residue| / (1 − |z|)

    if not draws.inputs:
        # Only each output's spectrum has a meaning here, and not a phase or a single innovation.
        magnitude = np.linalg.norm(responses, axis=2).mean(0)
        is_prominent = np.linalg.norm(peak, axis=1) > constants.MODE_PROMINENCE * magnitude
        return bool(mode.share >= constants.MODE_MIN_SHARE and is_prominent.any())

    magnitude = np.abs(responses.mean(0))
    is_prominent = peak > constants.MODE_PROMINENCE * magnitude
    if damping < constants.LIGHT_DAMPING:
        is_prominent &= peak > constants.MODE_CLEAR_SIGMAS * responses.std(0)
    else:
        # Candidates that trade a lag against a dead time differ in phase, and agree on the peak.
        is_prominent &= peak > constants.MODE_CLEAR_SIGMAS * np.abs(responses).std(0)
        is_prominent &= magnitude > constants.MODE_MIN_RESPONSE_TO_PEAK * peak

    variances, frequency = _band_variances(mode, summary), abs(mode.pole)
    if _is_past_the_inputs_band(frequency, summary):
        # Noise in a logged input makes the fitted response fall off there, and a complex pair draws
        # that corner. So only the variance beyond the corner counts, and it must be considerable.
        is_excited = variances[:, BAND_EDGES[1:] > frequency].sum(1) > constants.MODE_MIN_SHARE
    else:
        # Only the variance from half its frequency upward is ringing. The rest follows the input.
        ringing = variances[:, BAND_EDGES[1:] > frequency / 2].sum(1)
        least = np.minimum(_noise_variances(draws, summary), constants.MODE_MIN_SHARE)
        is_excited = ringing > least
    return bool((is_prominent.any(1) & is_excited).any())


def _is_past_the_inputs_band(frequency: float, summary: Summary) -> bool:
    """Whether every input's spectrum is far lower in the octave above a frequency than below it."""
    if not summary.input_power:
        return False
    cumulative = np.cumsum(np.pad(summary.input_power, ((0, 0), (1, 0))), axis=1)
    edges = np.minimum(frequency * np.array([0.25, 1, 2]), math.pi)
    variances = np.diff([np.interp(edges, BAND_EDGES, row) for row in cumulative])
    below, above = (variances / np.diff(edges)).T
    return bool((below > constants.BAND_END_POWER_RATIO * above).all())


def _with_shares(modes: list[Mode], summary: Summary) -> list[Mode]:
    """Give each mode a share in proportion to the variance that it would cause alone."""
    variances = [float(_band_variances(mode, summary).sum()) for mode in modes]
    total = sum(variances) or 1.0
    return [
        replace(mode, share=variance / total)
        for mode, variance in zip(modes, variances, strict=True)
    ]


def _band_variances(mode: Mode, summary: Summary) -> Array:
    """The variance (ny, bands) that a mode causes in the standardised outputs.

    The sources have the spectra of the record's inputs if those are known, and are otherwise white.
    """
    if summary.input_power:
        source_power = np.array(summary.input_power) / summary.input_scale[:, None] ** 2
    else:
        source_power = np.diff(BAND_EDGES) / math.pi * np.ones((mode.residue.shape[1], 1))
    real_part = min(mode.pole.real, -constants.MODE_MIN_DECAY / summary.rows_used)
    power_gain = pole_power_gain(complex(real_part, mode.pole.imag))
    return np.abs(mode.residue / summary.output_scale[:, None]) ** 2 @ source_power * power_gain


def _noise_variances(draws: Systems, summary: Summary) -> Array:
    """The share (ny,) of each output's variance that one draw puts down to noise."""
    lags = min(summary.rows_used, _MAX_NOISE_LAGS)
    noise = draws.at_most(_FEW_DRAWS).at_most(1).noise_impulses(lags)[0]
    return np.vecdot(noise @ summary.noise_covariance, noise).sum(0) / summary.output_scale**2


def _responses_at(frequency: float, draws: Systems) -> Complex:
    """A few draws' responses (draws, ny, sources) at one frequency, in radians per sample."""
    cycles = np.array([frequency / (2 * math.pi)])
    plant, noise = draws.at_most(_FEW_DRAWS).frequency_responses(cycles)
    return plant[:, 0] if draws.inputs else noise[:, 0]


def _source_scales(systems: Systems, summary: Summary) -> Array:
    """The standard deviation of each input, or with no input of each innovation."""
    return summary.input_scale if systems.inputs else np.sqrt(np.diag(summary.noise_covariance))
