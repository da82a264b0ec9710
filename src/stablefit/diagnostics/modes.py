"""The check that the list of modes accounts for each sharp peak of the outputs' spectra."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.findings import Finding, channel_label
from stablefit.analysis.modes import find_modes
from stablefit.diagnostics import constants
from stablefit.diagnostics.case import Case

#: The modes of a predictor with more outputs would take longer than its fit.
_MAX_OUTPUTS = 8


def check_unlisted_peaks(case: Case) -> Iterator[Finding]:
    """Caution about a sharp peak with much of an output's variance, that is no mode and no tone.

    It applies where the modes are the answer: with no input, or for a plant that mostly rings.
    """
    summary, record = case.summary, case.record
    is_narrow = len(record.output_names) <= _MAX_OUTPUTS
    has_only_modes = summary.automatic and not record.input_names and is_narrow
    if not (summary.is_resonant or has_only_modes):
        return
    longest = max(record.segments, key=lambda segment: len(segment.y))
    of_inputs = [frequency for u in longest.u.T for frequency, _ in sharp_peaks(u)]
    peaks = [
        (share, frequency, name)
        for name, y in zip(record.output_names, longest.y.T, strict=True)
        for frequency, share in sharp_peaks(y)
    ]
    explained = [*of_inputs, *(resonance.turn for resonance in summary.resonances)]
    peaks = [peak for peak in peaks if not _is_near(peak[1], explained)]
    if not peaks:
        return
    explained = [mode.pole.imag for mode in find_modes(case.systems, case.draws, summary)]
    for share, frequency, name in sorted(peaks, reverse=True):
        if _is_near(frequency, explained):
            continue
        explained.append(frequency)
        unit = {"s": "Hz", "samples": "cycles per sample"}.get(case.time_unit)
        cycles = frequency / (2 * math.pi * (record.dt or 1))
        yield Finding(
            "unlisted_peak",
            "caution",
            f"{channel_label(name)} has a peak at {cycles:.3g} {unit or 'cycles per unit of time'} "
            f"with {share:.0%} of its variance, which is not among the modes.",
            "It may be a mode whose damping could not be determined, or a disturbance. Log a "
            "longer record, or fit one decay alone.",
            (name,),
        )


def unless_structure(
    check: Callable[[Case], Iterable[Finding]],
) -> Callable[[Case], Iterable[Finding]]:
    """Skip a search for sines in a structure's response, whose modes were broadly excited."""

    def guarded(case: Case) -> Iterable[Finding]:
        return () if case.summary.is_vibrating_structure else check(case)

    return guarded


def sharp_peaks(signal: Array) -> Iterator[tuple[float, float]]:
    """Yield (frequency in radians per sample, share of the variance) for each strong, sharp peak.

    A peak is a window of the periodogram about its highest bin, with far more power than the equal
    windows on either side. A missing sample of `signal` (rows,) counts as its mean.
    """
    is_measured = ~np.isnan(signal)
    if not is_measured.any():
        return
    centred = np.where(is_measured, signal - signal[is_measured].mean(), 0)
    power = np.abs(np.fft.rfft(centred / (np.abs(centred).max() or 1))) ** 2
    cumulative = np.append(0, power.cumsum()) / (power.sum() or 1)
    bins = np.arange(constants.PEAK_MIN_CYCLES, len(power))
    half_width = np.maximum((constants.PEAK_HALF_WIDTH * bins).astype(int), 2)
    width = 2 * half_width + 1
    edges = np.clip(bins - half_width + np.outer([-1, 0, 1, 2], width), 0, len(power))
    below, within, above = np.diff(cumulative[edges], axis=0)
    is_peak = within > np.maximum(
        constants.PEAK_MIN_SHARE, constants.PEAK_POWER_RATIO * np.maximum(below, above)
    )
    while is_peak.any():
        top = int(np.argmax(np.where(is_peak, power[bins], -1)))
        yield 2 * math.pi * bins[top] / len(signal), float(within[top])
        is_peak &= np.abs(bins - bins[top]) > 2 * width[top]


def _is_near(frequency: float, others: list[float]) -> bool:
    return any(abs(other / frequency - 1) < 2 * constants.PEAK_HALF_WIDTH for other in others)
