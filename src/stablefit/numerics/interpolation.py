"""The filling of a series' gaps from its autoregression A(z) x = e, of any order.

The conditional mean of the missing samples is the one that makes |A x|² least (Janssen, Veldhuis
and Vries, IEEE Transactions on ASSP, 1986). Its normal equations are banded, and have one row for
each missing sample. Unlike a Kalman filter, this needs no stable A.
"""

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array, Mask
from stablefit.numerics.filtering import filtered

#: The lags of a whitening filter's impulse response over which its norm is taken.
_NORM_LAGS = 100


def interpolate(polynomial: Array, series: Array, is_missing: Mask) -> Array:
    """A zero-mean `series` (samples,) that starts from rest, with its missing samples filled."""
    filled, times = np.where(is_missing, 0.0, series), np.flatnonzero(is_missing)
    order, count = len(polynomial) - 1, len(times)
    if not count:
        return filled
    # Entry [lag, n] is Σ a[k] a[k + lag] over k ≤ n. In A'A it is cut short at the series' end.
    shifted = np.lib.stride_tricks.sliding_window_view(
        np.pad(polynomial, (0, order + 1)), order + 1
    )
    partial_sums = np.cumsum(shifted * polynomial, axis=1)
    width = int((np.searchsorted(times, times + order, "right") - np.arange(count)).max()) - 1
    band = np.zeros((3 * width + 1, count), order="F")  # as LAPACK's banded LU stores it
    for offset in range(width + 1):
        earlier, later = times[: count - offset], times[offset:]
        diagonal = partial_sums[
            np.minimum(later - earlier, order + 1), np.minimum(len(series) - 1 - later, order)
        ]
        band[2 * width - offset, offset:] = band[2 * width + offset, : count - offset] = diagonal
    factors, row_swaps, _ = lapack.dgbtrf(band, width, width, overwrite_ab=1)
    # If A is unstable, the end of a long final gap is undetermined to within rounding.
    pivots = factors[2 * width]
    pivots[pivots == 0] = np.finfo(float).eps
    errors = filtered(polynomial, [1.0], filled)
    gradient = filtered(polynomial, [1.0], errors[::-1])[::-1]
    filled[times] = lapack.dgbtrs(factors, width, width, -gradient[times], row_swaps)[0]
    return filled


def interpolation_deviation(zeros: Array, poles: Array) -> float:
    """The standard deviation of filling one isolated sample of (C / D) e, over that of e."""
    return float(1 / np.linalg.norm(filtered(poles, zeros, np.eye(1, _NORM_LAGS))))
