"""The target of a model reduction: the mean impulse response without units, and its uncertainty.

The model is a weighted set of systems y = P u + H e, the `ensemble`. The plant P and the noise
model H are set side by side, as one system [P H] with nu + ny columns. Each row is divided by its
output's standard deviation, and each column is multiplied by that of its input or innovation. The
plant and the noise, the two *parts*, are then each scaled to an H₂ norm of 1, so that an absolute
error in either part is a relative one.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems

_MAX_DRAWS = 32
#: This floor keeps a response that the data fix exactly from asking for every state.
_MIN_VARIANCE = 1e-14


@dataclass(frozen=True, eq=False)
class FrequencyMoments:
    """The posterior mean and variance of the frequency response of [P H], in the record's units.

    A record pins a model down far better at some frequencies than at others, and simulations and
    predictions depend on just those. One figure for the whole response would overlook them.

    Attributes
    ----------
    cycles : (frequencies,) array
        In cycles per sample.
    mean, variance : (frequencies, ny, nu + ny) arrays
    """

    cycles: Array
    mean: Complex
    variance: Array

    @classmethod
    def of(cls, ensemble: Systems, draws: Systems) -> FrequencyMoments:
        """The mean of `ensemble` and the variance of `draws`, which may be the same set."""
        count = max(96, 4 * ensemble.order) if ensemble.outputs <= 8 else 32
        # The grid is denser at low frequencies, where a slow plant has all of its response.
        cycles = 0.5 * ((np.arange(count) + 0.5) / count) ** 2
        mean, variance = _mean_and_variance(ensemble, cycles)
        if draws is not ensemble:
            _, variance = _mean_and_variance(draws.at_most(_MAX_DRAWS), cycles)
        return cls(cycles, mean, variance)

    def floored(self, summary: Summary) -> FrequencyMoments:
        """Raise the variance to that of a single coefficient, Φᵥ / (N σ²).

        Φᵥ is an output's noise spectrum, σ² the variance of an input or an innovation, and N the
        number of rows. The record cannot show a smaller error. The draws of a low-order structure
        agree more closely wherever it has no parameter, as in a noise model that is white.
        """
        noise_variances = summary.noise_covariance.diagonal()
        spectra = np.abs(self.mean[..., -len(noise_variances) :]) ** 2 @ noise_variances
        powers = np.append(summary.input_scale**2, noise_variances)
        floor = spectra[..., None] / (summary.rows_used * powers)
        return replace(self, variance=np.maximum(self.variance, floor))


@dataclass(frozen=True, eq=False)
class TargetPart:
    """The plant or the noise within a `Target`. Everything is scaled, and leaves out lag 0.

    Attributes
    ----------
    columns : slice
        Its columns in the target's response.
    tail : float
        An estimate of the norm of its impulse response beyond the last lag.
    frequency_response : (frequencies, ny, columns) array or None
    weights : (frequencies, ny, 1) array or None
        The inverse of that response's posterior standard deviation, pooled over the columns.
    gain : (ny, columns) array or None
        The sum of its impulse response, which a reduction must keep wherever it is not NaN.
    """

    columns: slice
    tail: float
    frequency_response: Complex | None
    weights: Array | None
    gain: Array | None


@dataclass(frozen=True, eq=False)
class Target:
    """The scaled mean impulse response that a reduced model is to match.

    Attributes
    ----------
    response : (lags, ny, nu + ny) array
        From lag 1 on. It has only nu columns if the noise is left out.
    direct : (ny, nu) array
        The plant at lag 0, in the record's units.
    row_scale, column_scale : (ny,) and (columns,) arrays
        `response` is the model's, divided by the first and multiplied by the second.
    parts : tuple of TargetPart
        The plant if there is an input, and then the noise if it is included.
    cycles : (frequencies,) array or None
        Where the parts' frequency responses are taken, in cycles per sample.
    """

    response: Array
    direct: Array
    row_scale: Array
    column_scale: Array
    parts: tuple[TargetPart, ...]
    cycles: Array | None

    @classmethod
    def of(
        cls,
        ensemble: Systems,
        summary: Summary,
        lags: int,
        with_noise: bool,
        moments: FrequencyMoments | None,
        known_gains: Array | None,
        set_aside: Array | float = 0.0,
    ) -> Target:
        """Scale `lags` of the mean response.

        With `moments`, a reduction is also compared with the uncertainty at each frequency.
        `known_gains` (ny, nu) are static gains that it must keep, with NaN for the free ones.
        `set_aside` (ny, nu + ny) is the response per lag of any integrators that were taken out. It
        counts toward the norms, so that rounding error which they left is not scaled up to 1.
        """
        plant, noise = ensemble.mean_impulse(lags + 1)
        response = plant
        column_scale = summary.input_scale.copy()
        plant_columns = slice(0, ensemble.inputs)
        column_groups = [plant_columns] if ensemble.inputs else []
        if with_noise:
            response = np.concatenate([plant, noise], axis=2)
            column_scale = np.append(column_scale, np.sqrt(np.diag(summary.noise_covariance)))
            column_groups.append(slice(ensemble.inputs, response.shape[2]))
        scale = column_scale / summary.output_scale[:, None]

        # Each further half of the lags is taken to have at most this share of the energy of the
        # half before it, as it would under the slowest pole. The tail is their geometric sum.
        energy_ratio = summary.spectral_radius**lags
        tail_factor = math.sqrt(energy_ratio / (1 - energy_ratio))

        parts = []
        set_aside = np.broadcast_to(set_aside, scale.shape)
        for columns in column_groups:
            whole = response[..., columns], set_aside[:, columns]
            norm = math.hypot(*(np.linalg.norm(term * scale[:, columns]) for term in whole)) or 1.0
            column_scale[columns] /= norm
            scale[:, columns] /= norm
            part_scale = scale[:, columns]
            last_half = response[lags // 2 + 1 :, :, columns] * part_scale
            tail = float(np.linalg.norm(last_half)) * tail_factor

            gain = frequency_response = weights = None
            if known_gains is not None and columns is plant_columns:
                gain = (known_gains - plant[0]) * part_scale
            if moments is not None:
                without_direct = moments.mean[..., columns] - response[0, :, columns]
                frequency_response = without_direct * part_scale
                variance = (moments.variance[..., columns] * part_scale**2).mean(2, keepdims=True)
                weights = 1 / np.sqrt(np.maximum(variance, _MIN_VARIANCE))
            parts.append(TargetPart(columns, tail, frequency_response, weights, gain))

        cycles = None if moments is None else moments.cycles
        return cls(
            response[1:] * scale, plant[0], summary.output_scale, column_scale, tuple(parts), cycles
        )

    @property
    def tail(self) -> float:
        """The relative error that comes from cutting the response short, in the worse part."""
        return max(part.tail for part in self.parts)


def _mean_and_variance(ensemble: Systems, cycles: Array) -> tuple[Complex, Array]:
    """Of the members' frequency responses [P H]."""
    shape = len(cycles), ensemble.outputs, ensemble.inputs + ensemble.outputs
    mean = np.zeros(shape, dtype=complex)
    mean_square = np.zeros(shape)
    for batch in ensemble.batches(4 * mean.size):
        responses = np.concatenate(batch.frequency_responses(cycles), axis=3)
        mean += np.tensordot(batch.weights, responses, 1)
        mean_square += np.tensordot(batch.weights, np.abs(responses) ** 2, 1)
    return mean, mean_square - np.abs(mean) ** 2
