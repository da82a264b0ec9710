"""Operational modal analysis: the modes and the steady tones of a record with no measured input.

Stochastic subspace identification (`subspace.py`) gives more poles than there are modes. One is
kept if it passes three tests:

1. It is well determined, and lightly damped unless it is real.
2. A Hankel matrix with fewer lags has it too, as in a stabilisation diagram.
3. It makes up a good part of the measured spectrum near its frequency, along its mode shape.

It is a tone, such as a machine's rotation, if its peak has no width or its envelope is steady. A
component that grows is neither of those, and so is a mode.
Frequencies and decay rates are in radians per sample.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.bands import Band, octave_bands
from stablefit.estimators.modal.subspace import (
    MIN_LAGS,
    Hankel,
    Pole,
    affordable_lags,
    merge_bands,
)

#: The Lorentzian weights of the bins near a pole are cut off at so many half widths.
_WEIGHTED_HALF_WIDTHS = 8


@dataclass(frozen=True, eq=False)
class Component:
    """A mode or a tone. It adds Re(shape × x(t)) to the outputs, and E|x|² is its `variance`.

    `estimate` is its pole as identified, which may grow, and `pole` is the nearest that decays.
    """

    estimate: Pole
    pole: Pole
    variance: float
    is_tone: bool

    @property
    def share(self) -> float:
        """Its part of the standardised outputs' variance, averaged over the outputs."""
        power = self.variance * float(np.mean(np.abs(self.pole.shape) ** 2))
        return power / 2 if self.pole.frequency else power


def find_components(record: Band) -> list[Component]:
    """Return the modes and tones of a record at its full rate that pass the three tests."""
    poles_by_band = [(band, _consistent_poles(band, record.rows)) for band in octave_bands(record)]
    components = [_confirm_in_spectrum(pole, record) for pole in merge_bands(poles_by_band)]
    return [component for component in components if component]


def _consistent_poles(band: Band, record_rows: int) -> list[Pole]:
    """One band's poles that pass the first two tests."""
    lags = affordable_lags(band)
    if lags < MIN_LAGS:
        return []
    deep = Hankel(band, lags)
    if not deep.order:
        return []
    order = deep.order + constants.SPARE_STATES
    poles = deep.poles(order, with_deviations=True, max_damping=constants.MAX_AMBIENT_DAMPING)
    poles = [pole for pole in poles if _is_well_determined(pole)]
    if not poles:
        return []
    shallow = Hankel(band, 2 * lags // 3)
    shallow_poles = shallow.poles(max(shallow.order, deep.order) + constants.SHALLOW_SPARE_STATES)
    return [pole for pole in poles if _is_among(pole, shallow_poles, record_rows)]


def _is_well_determined(pole: Pole) -> bool:
    if not pole.frequency:
        return pole.deviation < constants.MAX_REAL_POLE_DEVIATION * abs(pole.decay)
    max_deviation = max(
        constants.MAX_DEVIATION_OF_DECAY * abs(pole.decay),
        constants.MAX_DEVIATION_OF_FREQUENCY * pole.frequency,
    )
    return pole.deviation < max_deviation


def _is_among(pole: Pole, others: list[Pole], rows: int) -> bool:
    tolerance = (
        constants.AGREEMENT_DEVIATIONS * pole.deviation
        + constants.AGREEMENT_DECAY_SHARE * abs(pole.decay)
        + 1 / rows
    )
    return any(abs(other.exponent - pole.exponent) < tolerance for other in others)


def _confirm_in_spectrum(pole: Pole, record: Band) -> Component | None:
    """The pole as a mode or a tone, or None if it fails the third test."""
    rows = len(record.runs[0])
    is_too_fast = pole.frequency > constants.MAX_NYQUIST_SHARE * math.pi
    is_too_slow = abs(pole.exponent) * rows < 2 * math.pi * constants.MIN_CYCLES
    if is_too_fast or is_too_slow:
        return None

    half_width = max(pole.decay, 2 * math.pi / rows)
    spectrum = _local_spectrum(record, pole.frequency, half_width)
    # The minimum-variance combination of the outputs that has a gain of 1 along the mode shape.
    modal_filter = np.linalg.solve(spectrum + 1e-30 * np.eye(len(spectrum)), pole.shape).conj()
    modal_filter /= modal_filter @ pole.shape
    variance = float((modal_filter.conj() @ pole.reference).real)
    # The mode's own spectrum is a Lorentzian, and this is its mean under the Lorentzian weights.
    predicted = 2 * variance / (max(pole.decay, 0) + half_width)
    measured = (modal_filter @ spectrum @ modal_filter.conj()).real
    if not predicted > constants.MIN_AMBIENT_PROMINENCE * measured:
        return None
    decay = max(pole.decay, pole.deviation / 2, constants.MIN_DECAY_PER_RUN / rows)
    stable_pole = replace(pole, exponent=complex(-decay, pole.frequency))
    if not pole.frequency:
        return Component(pole, stable_pole, variance, is_tone=False)

    is_tone = _has_no_width(pole, rows) or (
        _envelope_variance(record, pole, modal_filter) < constants.MAX_TONE_ENVELOPE_VARIANCE
    )
    # With its conjugate, the pole adds twice the real part, which has four times the variance.
    return Component(pole, stable_pole, 4 * variance, is_tone)


def _local_spectrum(record: Band, frequency: float, half_width: float) -> Complex:
    """The outputs' spectral density (ny, ny) near a frequency, under Lorentzian weights."""
    nearby_bins: list[Complex] = []
    nearby_weights: list[Array] = []
    for run, transform in zip(record.runs, record.transforms, strict=True):
        distances = (2 * np.pi * np.arange(len(transform)) / len(run) - frequency) / half_width
        is_near = np.abs(distances) < _WEIGHTED_HALF_WIDTHS
        nearby_bins.append(transform[is_near] / math.sqrt(len(run)))
        nearby_weights.append(1 / (1 + distances[is_near] ** 2))
    bins, weights = np.vstack(nearby_bins), np.concatenate(nearby_weights)
    spectrum = (bins.T * weights) @ bins.conj() / weights.sum()
    # Few bins and many sensors would make it singular, so its diagonal is raised by up to a tenth.
    spectrum += np.diag(spectrum.diagonal()) * min(len(spectrum) / weights.sum(), 1) / 10
    return np.asarray(spectrum)


def _has_no_width(pole: Pole, rows: int) -> bool:
    rate = abs(pole.decay)
    is_unresolved = (rate + constants.TONE_WIDTH_DEVIATIONS * pole.deviation) * rows < 1
    return is_unresolved and rate < constants.TONE_DECAY_DEVIATIONS * pole.deviation


def _envelope_variance(record: Band, pole: Pole, modal_filter: Complex) -> float:
    """The relative variance of the mode's squared envelope in the longest run.

    It is 1 for narrow-band Gaussian noise and 0 for a sinusoid (compare Brincker et al., 2000). The
    envelope is the inverse transform of the bins about the pole, under a Hann window.
    """
    rows, transform = len(record.runs[0]), record.transforms[0]
    centre = round(pole.frequency * rows / (2 * math.pi))
    half_width = min(int(12 + 2 * abs(pole.decay) * rows), centre // 2)
    bins = np.arange(centre - half_width, min(centre + half_width + 1, len(transform)))
    window = np.cos(np.pi / 2 * (bins - centre) / (half_width + 1)) ** 2
    power = np.abs(np.fft.ifft(transform[bins] @ modal_filter * window, 8 * half_width)) ** 2
    # The transform joins the run's two ends, and the jump there disturbs the envelope.
    inner = power[len(power) // 12 : -len(power) // 12]
    return float(inner.var() / inner.mean() ** 2)
