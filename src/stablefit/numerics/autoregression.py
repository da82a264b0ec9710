"""Autoregressive (AR) models of a series, which every estimator uses for its residuals.

The model is A(z) x(t) = e(t), with A(z) = 1 + a₁ z⁻¹ + … + aₙ z⁻ⁿ and white innovations e, so
A is the filter that whitens x. A polynomial is held as the array [1, a₁, …, aₙ], and NaN marks a
missing sample. There are three ways to fit it:

- `fit_burg` keeps every root inside the unit circle, as a noise model must.
- `fit_least_squares` is unbiased on a nearly periodic series, but may not be stable.
- `fit_vector` is least squares for several channels at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array
from stablefit.numerics.householder import table_triangle


@dataclass(frozen=True, eq=False)
class BurgFit:
    """An AR model that several series share.

    Attributes
    ----------
    polynomial : (order + 1,) array
    variance_ratio : float
        The variance of the innovations over that of the series.
    innovations : sequence of arrays
        For each series, e(t) from t = order on.
    """

    polynomial: Array
    variance_ratio: float
    innovations: Sequence[Array]


def fit_burg(
    series: Sequence[Array],
    max_order: int,
    *,
    white_noise: float = 0.0,
    min_variance_ratio: float = 0.0,
    max_reflection: float = 1 - 1e-7,
) -> BurgFit:
    """Fit one AR model to zero-mean series by Burg's method (1975), with the order of least BIC.

    Each stage of the lattice filter adds the reflection coefficient

        k = −2 Σ f(t) b(t−1) / Σ (f(t)² + b(t−1)²),

    where f and b are the forward and backward prediction errors of the stage before. Since |k| ≤ 1,
    the model is stable. The order stops rising once gaps leave under a quarter of the samples.

    Parameters
    ----------
    white_noise : float
        Fit as if white noise were added, with this share of the series' variance. It limits how
        much the whitening filter amplifies the frequencies at which the series are weak.
    min_variance_ratio : float
        A floor on `variance_ratio`, so that BIC does not chase rounding errors.
    max_reflection : float
        The limit on |k|, which keeps the roots off the unit circle.
    """
    measured = [values[~np.isnan(values)] for values in series]
    samples = max(sum(map(len, measured)), 2)
    added_energy = white_noise * sum(values @ values for values in measured)

    forward = backward = series
    polynomial, variance_ratio = np.ones(1), 1.0
    best, best_bic = BurgFit(polynomial, variance_ratio, series), 0.0
    for order in range(1, max_order + 1):
        pairs = [(f[1:], b[:-1]) for f, b in zip(forward, backward, strict=True)]
        complete = [_where_both_known(f, b) for f, b in pairs]
        if sum(len(f) for f, _ in complete) < samples / 4:
            break
        forward_filter, backward_filter = np.append(polynomial, 0), np.append(0, polynomial[::-1])
        energy = sum(f @ f + b @ b for f, b in complete)
        energy += 2 * added_energy * forward_filter @ forward_filter
        cross = sum(f @ b for f, b in complete) + added_energy * forward_filter @ backward_filter
        reflection = float(np.clip(-2 * cross / (energy + 1e-300), -max_reflection, max_reflection))

        forward = [f + reflection * b for f, b in pairs]
        backward = [b + reflection * f for f, b in pairs]
        polynomial = forward_filter + reflection * backward_filter
        variance_ratio = max(variance_ratio * (1 - reflection**2), min_variance_ratio)
        bic = samples * math.log(variance_ratio) + order * math.log(samples)
        if bic < best_bic:
            best, best_bic = BurgFit(polynomial, variance_ratio, forward), bic
    return best


def _where_both_known(first: Array, second: Array) -> tuple[Array, Array]:
    missing = np.isnan(first + second)
    return (first[~missing], second[~missing]) if missing.any() else (first, second)


def complete_windows(series: Array, order: int) -> Array:
    """The rows [x(t−order), …, x(t)] that hold no missing sample, as (rows, order + 1)."""
    windows = sliding_window_view(series, order + 1)
    return windows[~np.isnan(windows.sum(1))]


def fit_least_squares(windows: Array) -> tuple[Array, float]:
    """The polynomial and the innovations' variance, from `complete_windows` of zero-mean data."""
    order = windows.shape[1] - 1
    triangle = table_triangle(windows)
    coefficients = np.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
    variance = float(triangle[-1, -1] ** 2) / max(len(windows) - order, 1)
    return np.append(1, -coefficients[::-1]), variance


def fit_vector(gram: Array, windows: int, channels: int) -> tuple[Array, Array]:
    """Fit x(t) = Σ Fₖ x(t−k) + e(t) by least squares, with the order of least AIC.

    Parameters
    ----------
    gram : (size, size) array, with size = (max_order + 1) · channels
        The mean of w wᵀ over the windows w = [x(t−max_order), …, x(t)].
    windows : int
        How many windows that mean is over.

    Returns
    -------
    F : (channels, order · channels) array
        [F₁ … Fₙ]. It may be unstable.
    covariance : (channels, channels) array
        Of the innovations e.
    """
    newest_first = np.arange(len(gram)).reshape(-1, channels)[::-1].ravel()
    gram = gram[np.ix_(newest_first, newest_first)] + np.diag(1e-10 * gram.diagonal() + 1e-20)
    present = slice(channels)
    fits = []
    for stop in range(2 * channels, len(gram) + 1, channels):
        past = slice(channels, stop)
        F = np.linalg.solve(gram[past, past], gram[past, present]).T
        covariance = gram[present, present] - F @ gram[past, present]
        aic = windows * np.linalg.slogdet(covariance)[1] + 2 * F.size
        fits.append((aic, F, covariance))
    _, F, covariance = min(fits, key=lambda fit: fit[0])
    return F, (covariance + covariance.T) / 2
