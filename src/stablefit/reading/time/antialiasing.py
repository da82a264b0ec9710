"""The low-pass filter on the way to a lower rate, and the finer grid on which it works."""

import math

import numpy as np

from stablefit._typing import Array

# The filter reaches this many steps each way, and halves this share of the new Nyquist frequency.
_REACH, _CUTOFF = 4, 0.8


def oversampling(times: Array, dt: float) -> int:
    """How many times finer a grid must be to keep what the samples hold; 1 if it need not be."""
    window = 16
    _, counts = np.unique((times - times[0]) // (window * dt), return_counts=True)
    if np.mean(counts > 1.35 * window) <= 0.05:
        return 1
    density = np.quantile(counts, 0.95, method="higher") / min(window, np.ptp(times) / dt)
    # The bound keeps the work linear in the samples, where a short stretch is very dense.
    most = max(2, math.ceil(8 * len(times) * dt / np.ptp(times)))
    exact = dt / np.median(np.diff(times))
    return min(math.ceil((exact if abs(exact / density - 1) < 0.1 else density) - 0.01), most)


def low_pass(values: Array, factor: int, is_held: bool) -> Array:
    """Filter without delay. A value is missing where it would lean on missing ones."""
    from scipy.signal import firwin, oaconvolve

    known = np.flatnonzero(~np.isnan(values))
    if not len(known):
        return values
    reach = _REACH * factor
    weights = firwin(2 * reach + 1, _CUTOFF / factor, window=("kaiser", 5))
    smooth = np.full(len(values), np.nan)
    # Nothing passes a gap that is longer than the filter.
    for rows in np.split(known, np.flatnonzero(np.diff(known) > 2 * reach) + 1):
        level, inside = values[rows[0]], slice(rows[0], rows[-1] + 1)
        filled = np.interp(np.arange(rows[0], rows[-1] + 1), rows, values[rows] - level)
        # Past the ends, an input keeps its level and an output its slope.
        if is_held:
            padded = np.pad(filled, reach, mode="edge")
        else:
            padded = np.pad(filled, reach, mode="reflect", reflect_type="odd")
        missing = np.pad(np.isnan(values[inside]).astype(float), reach)
        leans = oaconvolve(missing, np.abs(weights), mode="valid") > 0.15
        smooth[inside] = np.where(leans, np.nan, level + oaconvolve(padded, weights, "valid"))
    return smooth
