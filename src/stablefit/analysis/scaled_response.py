"""What a reduction aims at: a model's mean response, free of units, and how well it is known."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems

_DRAWS = 32


@dataclass(frozen=True, eq=False)
class Spread:
    """The plant and the noise side by side, (frequencies, ny, nu + ny), and their variance.

    A record pins a model down far better at some frequencies than at others, and simulations and
    predictions depend on just those. One figure for the whole response would overlook them.
    """

    cycles: Array
    mean: Complex
    variance: Array

    @classmethod
    def of(cls, ensemble: Systems, draws: Systems) -> Spread:
        """The mean of `ensemble`, and the variance of `draws`, which may be the same."""
        count = max(96, 4 * ensemble.order) if ensemble.outputs <= 8 else 32
        # Denser at low frequencies, where a slow plant has all of its response.
        cycles = 0.5 * ((np.arange(count) + 0.5) / count) ** 2
        mean, variance = _moments(ensemble, cycles)
        if draws is not ensemble:
            variance = _moments(draws.at_most(_DRAWS), cycles)[1]
        return cls(cycles, mean, variance)


@dataclass(frozen=True, eq=False)
class Part:
    """The plant or the noise within a target.

    Attributes
    ----------
    columns : slice
    tail : float
        The size of its response beyond the last lag.
    values, precision : (frequencies, ny, columns) arrays, optional
        Its frequency response from lag 1 on, and the inverse of that response's posterior
        standard deviation, which all columns share.
    gain : (ny, columns) array, optional
        The sum of its response from lag 1 on, which a reduction must keep wherever it is not NaN.
    """

    columns: slice
    tail: float
    values: Complex | None = None
    precision: Array | None = None
    gain: Array | None = None


@dataclass(frozen=True, eq=False)
class Target:
    """The mean impulse response from lag 1 on, scaled so that each part has a size of 1.

    Attributes
    ----------
    response : (lags, ny, nu + ny) array
        Only nu columns if the noise is left out.
    direct : (ny, nu) array
        The plant at lag 0, in the record's units.
    row_scale, column_scale : arrays
        `response` is the model's, divided by the one and multiplied by the other.
    cycles : array, optional
        The frequencies of the parts' values, in cycles per sample.
    """

    response: Array
    direct: Array
    row_scale: Array
    column_scale: Array
    parts: tuple[Part, ...]
    cycles: Array | None

    @classmethod
    def of(
        cls,
        ensemble: Systems,
        summary: Summary,
        lags: int,
        with_noise: bool,
        spread: Spread | None,
        gain: Array | None,
    ) -> Target:
        inputs = ensemble.inputs
        plant, noise = ensemble.mean_impulse(lags + 1)
        response, column_scale = plant, summary.input_scale.copy()
        slices = [slice(0, inputs)] if inputs else []
        if with_noise:
            response = np.concatenate([plant, noise], axis=2)
            column_scale = np.append(column_scale, np.sqrt(np.diag(summary.noise_covariance)))
            slices.append(slice(inputs, None))
        scale = column_scale / summary.output_scale[:, None]
        # What follows the last half is taken to decay no faster than the slowest pole.
        decay = summary.spectral_radius**lags
        parts = []
        for columns in slices:
            size = np.linalg.norm(response[..., columns] * scale[:, columns]) or 1.0
            column_scale[columns] /= size
            scale[:, columns] /= size
            last_half = response[lags // 2 + 1 :, :, columns] * scale[:, columns]
            tail = float(np.linalg.norm(last_half)) * math.sqrt(decay / (1 - decay))
            kept = None
            if gain is not None and columns.stop:
                kept = (gain - plant[0]) * scale[:, columns]
            if spread is None:
                parts.append(Part(columns, tail, gain=kept))
                continue
            shown = slice(response.shape[2])
            values = ((spread.mean[..., shown] - response[0]) * scale)[..., columns]
            variance = (spread.variance[..., shown] * scale**2)[..., columns].mean(2, keepdims=True)
            # The floor keeps a response that the data fix exactly from asking for every state.
            parts.append(
                Part(columns, tail, values, 1 / np.sqrt(np.maximum(variance, 1e-14)), kept)
            )
        cycles = None if spread is None else spread.cycles
        return cls(
            response[1:] * scale, plant[0], summary.output_scale, column_scale, tuple(parts), cycles
        )

    @property
    def tail(self) -> float:
        return max(part.tail for part in self.parts)


def _moments(ensemble: Systems, cycles: Array) -> tuple[Complex, Array]:
    """The mean and the variance of the members' frequency responses."""
    shape = len(cycles), ensemble.outputs, ensemble.inputs + ensemble.outputs
    mean, power = np.zeros(shape, dtype=complex), np.zeros(shape)
    for part in ensemble.batches(4 * mean.size):
        values = np.concatenate(part.frequency_responses(cycles), axis=3)
        mean += np.tensordot(part.weights, values, 1)
        power += np.tensordot(part.weights, np.abs(values) ** 2, 1)
    return mean, power - np.abs(mean) ** 2
