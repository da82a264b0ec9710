"""The noise model of an output-error fit: an autoregression of what it leaves."""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.dynamics.roots import contract, spectral_radius
from stablefit.structured.projection import NOISE_FLOOR

_MOST_LAGS = 6


@dataclass(frozen=True, eq=False)
class Autoregression:
    """In observer form, with the coefficients down the first column of `A`."""

    A: Array
    variance: float
    innovations: Array


def autoregression(residuals: Array, known: Mask, radius: float) -> Autoregression:
    """By Burg's method, which is stable by construction, at the order that BIC chooses."""
    rows = max(int(known.sum()), 2)
    forward = backward = innovations = np.where(known, residuals, np.nan)
    variance = float(residuals @ residuals) / rows + NOISE_FLOOR
    taps, best = np.zeros(0), (rows * math.log(variance), np.zeros(0), variance)
    for lags in range(1, _MOST_LAGS + 1):
        forward, backward = forward[1:], backward[:-1]
        energy = np.nansum(forward**2 + backward**2)
        if np.isfinite(forward + backward).sum() < rows / 4 or not energy:
            break
        reflection = 2 * np.nansum(forward * backward) / energy
        forward, backward = forward - reflection * backward, backward - reflection * forward
        taps = np.append(taps - reflection * taps[::-1], reflection)
        variance = max(variance * (1 - reflection**2), NOISE_FLOOR)
        if (cost := rows * math.log(variance) + lags * math.log(rows)) < best[0]:
            best, innovations = (cost, taps, variance), np.pad(forward, (lags, 0))
    taps = best[1]
    if len(taps) and (largest := spectral_radius(taps[:, None, None])) > radius:
        taps = contract(taps[:, None, None], (1 - 1e-6) * radius / largest).ravel()
    A = np.eye(len(taps), k=1)
    A[:, :1] = taps[:, None]
    return Autoregression(A, best[2], np.nan_to_num(innovations))
