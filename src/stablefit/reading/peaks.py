"""The peaks of a spectrum, which are all that can be told from a table with no phase."""

import numpy as np

from stablefit._typing import Array
from stablefit.reading import constants

#: The median of |x| for a standard normal x.
_NORMAL_MEDIAN_SIZE = 0.6745


def peak_frequencies(frequency: Array, level: Array) -> Array:
    """The frequencies of the most prominent peaks that stand out of the scatter, in rising order.

    Parameters
    ----------
    frequency, level : (points,) arrays
        The level is in dB. Points that are not finite are left out.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks

    is_known = np.isfinite(frequency) & np.isfinite(level)
    order = np.argsort(frequency[is_known])
    frequency, level = frequency[is_known][order], level[is_known][order]
    if len(level) < 3:
        return np.empty(0)
    # Second differences of white scatter have 6 times its variance, and a smooth curve adds little.
    scatter = np.median(np.abs(np.diff(level, 2))) / (_NORMAL_MEDIAN_SIZE * np.sqrt(6))
    # The extremes of n normal values are about 2 √(2 ln n) deviations apart, before smoothing.
    threshold = max(constants.MIN_PEAK_DECIBELS, 2 * np.sqrt(2 * np.log(len(level))) * scatter)
    peaks, properties = find_peaks(gaussian_filter1d(level, 1.0), prominence=threshold)
    highest = np.argsort(properties["prominences"])[-constants.MAX_LISTED_PEAKS :]
    return np.sort(frequency[peaks[highest]])
