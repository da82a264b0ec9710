"""The two filters of an ARX model, for many models at once.

`convolve` applies the input coefficients, a finite impulse response. `recurse` applies the feedback
of the past outputs. The models, such as the draws of a posterior, are called members.
"""

from inspect import unwrap

import numpy as np

from stablefit._typing import Array
from stablefit.numerics.compiled import LANES, Matrix, compiled
from stablefit.numerics.samples import BATCH_ENTRIES

#: A response is set to 0 below this, before it becomes subnormal, which is slow. That is checked
#: once in so many samples. The C file has the same numbers.
_NEGLIGIBLE, _SAMPLES_BETWEEN_CHECKS = 1e-150, 64
#: With more outputs, a sample is enough work for a matrix product, which is then the quicker.
_MAX_COMPILED_OUTPUTS = 8


def recurse(f: Array, signal: Array) -> Array:
    """Solve y(t) = Σ f[k] y(t − 1 − k) + d(t) from rest, overwriting the drive d with y.

    Parameters
    ----------
    f : (members, order, ny, ny) array
    signal : (members, samples, ny, columns) array
        Each column is a separate drive. This same array is returned.
    """
    members, order, outputs, _ = f.shape
    if signal.size == 0 or order == 0:
        return signal
    samples, columns = signal.shape[1], signal.shape[3]
    oldest_first = np.ascontiguousarray(f[:, ::-1].transpose(0, 2, 1, 3), dtype=float)
    drives = np.ascontiguousarray(signal).reshape(members, samples * outputs * columns)
    workspace = np.empty(((order * (outputs + 1) + _SAMPLES_BETWEEN_CHECKS) * outputs, LANES))
    loop = feed_back if outputs <= _MAX_COMPILED_OUTPUTS else unwrap(feed_back)
    loop(oldest_first.reshape(members, -1), drives, outputs, columns, workspace)
    if not signal.flags.c_contiguous:  # Otherwise `drives` is a view of it.
        signal[:] = drives.reshape(signal.shape)
    return signal


@compiled
def feed_back(
    oldest_first: Matrix, drives: Matrix, outputs: int, columns: int, workspace: Matrix
) -> None:
    """The recursion in place, with one member in each row of `oldest_first` and of `drives`.

    Those rows are flattened from (ny, order, ny) and from (samples, ny, columns).
    """
    taps = oldest_first.reshape(len(drives), outputs, -1)
    values = drives.reshape(len(drives), drives.shape[1] // max(columns, 1), columns)  # a view
    for row in range(outputs, values.shape[1], outputs):
        first = max(row - taps.shape[2], 0)
        values[:, row : row + outputs] += taps[:, :, first - row :] @ values[:, first:row]
        if row // outputs % _SAMPLES_BETWEEN_CHECKS == 0:
            recent = values[:, first : row + outputs]
            recent[np.abs(recent) < _NEGLIGIBLE] = 0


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
