"""The two filters of an ARX model, for many models at once.

`convolve` applies the input coefficients, a finite impulse response. `recurse` applies the feedback
of the past outputs. The models, such as the draws of a posterior, are called members.
"""

import numpy as np

from stablefit._typing import Array
from stablefit.numerics.samples import BATCH_ENTRIES
from stablefit.numerics.scalar_recursion import (
    NEGLIGIBLE,
    SAMPLES_BETWEEN_CHECKS,
    recurse_one_output,
)


def recurse(f: Array, signal: Array) -> Array:
    """Solve y(t) = Σ f[k] y(t − 1 − k) + d(t) from rest, overwriting the drive d with y.

    Parameters
    ----------
    f : (members, order, ny, ny) array
    signal : (members, samples, ny, columns) C-contiguous array
        Each column is a separate drive. This same array is returned.
    """
    members, order, outputs, _ = f.shape
    samples, columns = signal.shape[1], signal.shape[3]
    if outputs == 1:
        recurse_one_output(f[:, :, 0, 0], signal[:, :, 0])
        return signal
    oldest_first = f[:, ::-1].transpose(0, 2, 1, 3).reshape(members, outputs, -1)
    stacked = signal.reshape(members, samples * outputs, columns)  # a view
    for t in range(1, samples):
        past_values = min(t, order) * outputs
        past = stacked[:, t * outputs - past_values : t * outputs]
        signal[:, t] += oldest_first[:, :, -past_values:] @ past
        if t % SAMPLES_BETWEEN_CHECKS == 0:
            recent = signal[:, max(t + 1 - order, 0) : t + 1]
            recent[np.abs(recent) < NEGLIGIBLE] = 0
    return signal


def convolve(taps: Array, signal: Array) -> Array:
    """Σ taps[k] x(t − k), for every t at which the whole sum lies within the signal x.

    Parameters
    ----------
    taps : (members, length, ny, channels) array
    signal : (samples, channels) array

    Returns
    -------
    (members, samples − length + 1, ny) array
    """
    members, length, outputs, channels = taps.shape
    samples = len(signal) - length + 1
    result = np.zeros((members, samples, outputs))
    if channels == 0 or samples == 0:
        return result
    # The signal's Hankel matrix times all the members' taps, a batch of rows at a time.
    all_taps = taps[:, ::-1].transpose(1, 3, 0, 2).reshape(length * channels, -1)
    windows = np.lib.stride_tricks.sliding_window_view(signal, length, axis=0).mT
    batch_rows = max(BATCH_ENTRIES // (length * channels), 1)
    for start in range(0, samples, batch_rows):
        rows = slice(start, start + batch_rows)
        hankel = np.ascontiguousarray(windows[rows]).reshape(-1, length * channels)
        result[:, rows] = (hankel @ all_taps).reshape(-1, members, outputs).transpose(1, 0, 2)
    return result
