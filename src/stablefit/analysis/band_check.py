"""Whether a reduced model lies far outside the credible bands of the model that it came from.

One norm over all channels can hide a pair that is quite wrong. So each pair's step response and
frequency response are compared with that pair's own bands. With no input, the noise model is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.analysis import constants
from stablefit.analysis.findings import Finding, channel_label
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems
from stablefit.numerics.realisation import Realisation, resolvent


@dataclass(frozen=True)
class Departure:
    """Where a reduced model is furthest outside the bands.

    Attributes
    ----------
    excess : float
        Its distance from the model over the distance allowed. Above 1 it is far outside.
    share : float
        That distance as a share of the response's peak.
    response : str
        "step" or "frequency".
    output, source : int
        The pair. With no input, the source is an innovation.
    """

    excess: float
    share: float
    response: str
    output: int
    source: int

    def finding(self, summary: Summary, order: int) -> Finding:
        """The caution that describes it."""
        pair = f"of {channel_label(summary.output_names[self.output])}"
        if summary.input_names:
            pair += f" to {channel_label(summary.input_names[self.source])}"
        headline = (
            f"The reduced model, of order {order}, is far outside the fitted model's bands: the "
            f"{self.response} response {pair} is off by {self.share:.0%} of its peak."
        )
        return Finding("warning", "caution", headline, "Reduce to a higher order.")


@dataclass(frozen=True, eq=False)
class _Band:
    """A mean response (points, ny, columns), the distance allowed from it, and each pair's peak."""

    centre: Array | Complex
    allowed: Array
    peak: Array

    @classmethod
    def of(cls, centre: Array | Complex, draws: Array | Complex, column_scale: Array) -> _Band:
        half_width = np.quantile(np.abs(draws - centre), 0.9, axis=0)
        peak = np.abs(centre).max(0)
        # A pair that is zero, or nearly, is measured against its output's strongest pair.
        strongest = (peak * column_scale).max(1, keepdims=True) / column_scale
        peak = np.maximum(peak, constants.WEAK_PAIR_SHARE * strongest) + np.finfo(float).tiny
        allowed = constants.FAR_HALF_WIDTHS * half_width + constants.FAR_PEAK_SHARE * peak
        return cls(centre, allowed, peak)

    def departure(self, values: Array | Complex, response: str) -> Departure:
        distance = np.abs(values - self.centre)
        with np.errstate(over="ignore"):
            excess = distance / self.allowed
        worst = point, output, source = np.unravel_index(excess.argmax(), excess.shape)
        share = float(distance[point, output, source]) / float(self.peak[output, source])
        return Departure(float(excess[worst]), share, response, int(output), int(source))


@dataclass(frozen=True, eq=False)
class Bands:
    """A model's bands: at the frequencies `cycles`, in cycles per sample, and after a step."""

    cycles: Array
    frequency: _Band
    step: _Band | None

    @classmethod
    def of(cls, ensemble: Systems, draws: Systems, summary: Summary) -> Bands:
        """Centre them on the mean of `ensemble`, with the spread of the posterior `draws`."""
        draws = draws.at_most(constants.BAND_CHECK_DRAWS)
        count = 96 if ensemble.outputs <= 8 else 32
        cycles = np.geomspace(0.25 / summary.rows_used, 0.5, count)
        part = 0 if ensemble.inputs else 1
        scale = summary.input_scale if ensemble.inputs else summary.output_scale
        entries = 4 * count * ensemble.outputs * (ensemble.inputs + ensemble.outputs)
        centre = sum(
            np.tensordot(batch.weights, batch.frequency_responses(cycles)[part], 1)
            for batch in ensemble.batches(entries)
        )
        drawn = [batch.frequency_responses(cycles)[part] for batch in draws.batches(entries)]
        frequency = _Band.of(np.asarray(centre), np.concatenate(drawn), scale)
        if not ensemble.inputs:
            return cls(cycles, frequency, None)

        lags = min(settling_lags(ensemble, summary.spectral_radius), summary.rows_used)
        steps = draws.plant_impulses(lags).cumsum(1)
        step = _Band.of(ensemble.mean_impulse(lags)[0].cumsum(0), steps, scale)
        return cls(cycles, frequency, step)

    def departure(self, system: Realisation) -> Departure:
        """Find where `system` is furthest outside."""
        state_to_output = resolvent(system.A, system.C, self.cycles)
        if self.step is None:
            noise = state_to_output @ system.K + np.eye(len(system.C))
            return self.frequency.departure(noise, "frequency")
        step = system.impulse(len(self.step.centre))[0].cumsum(0)
        in_time = self.step.departure(step, "step")
        in_frequency = self.frequency.departure(state_to_output @ system.B + system.D, "frequency")
        return in_time if in_time.excess >= in_frequency.excess else in_frequency


def settling_lags(ensemble: Systems, radius: float) -> int:
    """The lags over which responses are compared.

    They are the dead time and five slowest time constants, and two more for each pole, since
    several may be about as slow.
    """
    time_constants = 5 + 2 * min(ensemble.order, constants.MAX_EQUAL_POLES)
    decay = math.ceil(time_constants / max(1 - radius, 1e-12))
    return ensemble.memory + min(decay, constants.BAND_CHECK_MAX_LAGS)
