"""When a step response begins: for systems that state no dead time, where it leaves its band."""

import numpy as np

from stablefit._typing import Array
from stablefit.dynamics.systems import Systems

#: In posterior standard deviations: a response that has surely begun, and one that may not have.
_CLEAR, _FAINT = 4.0, 2.0
#: The slowest start that is allowed for rises as this power of time, like three lags in a row.
_SLOWEST_START = 3
_DRAWS, _MOST_LAGS = 64, 1024


def of_band(draws: Systems, lags: int) -> Array:
    """The dead time with its lower and upper limit, (3, ny, nu), for systems that state none.

    The limits are all that the band allows. The upper is infinite if no response stands out
    within `lags`.
    """
    lags = min(lags, max(draws.delays) + _MOST_LAGS)
    steps = draws.at_most(_DRAWS).plant_impulses(lags).cumsum(1)
    mean, scatter = steps.mean(0), steps.std(0)
    found = np.empty((3, draws.outputs, draws.inputs))
    for row, column in np.ndindex(found.shape[1:]):
        earliest = max(draws.delays[column] - 1, 0)
        found[:, row, column] = _onset(mean[:, row, column], scatter[:, row, column], earliest)
    return found


def _onset(step: Array, scatter: Array, earliest: int) -> tuple[float, float, float]:
    scatter = np.maximum(scatter, 1e-9 * np.abs(step).max())
    clear = np.abs(step[:-1]) > _CLEAR * scatter[:-1]
    if not clear.any():
        return earliest, earliest, np.inf
    first = int(clear.argmax())
    if not first:
        return 0, 0, 0
    step = step * np.sign(step[first])
    # From a start at L, step[j] / step[k] is at least ((j − L) / (k − L))³, which bounds L.
    before, after = np.arange(first)[:, None], np.arange(first, min(first + 32, len(step)))
    highest = np.abs(step[before]) + _FAINT * scatter[before]
    ratio = (highest / np.maximum(step[after], highest)) ** (1 / _SLOWEST_START)
    lower = np.max(after - (after - before) / np.maximum(1 - ratio, 1e-9), initial=earliest)
    # The rise is followed back to zero, but not past a sample that shows nothing yet.
    still = first - 1 if step[first - 1] < _FAINT * scatter[first - 1] else 0
    return max(first - _rising_for(step[first:]), lower, still), lower, first


def _rising_for(step: Array) -> float:
    """How long before its first sample a rise began, if it follows a power of time."""
    doubled = max(int(np.argmax(step >= 2 * step[0])), 1)
    heights = step[: 2 * doubled + 1 : doubled]
    if len(heights) < 3 or (np.diff(heights) <= 0).any():
        return 1.0
    lines = heights ** (1 / np.arange(1, _SLOWEST_START + 1))[:, None]
    straightest = lines[np.abs(np.diff(np.log(np.diff(lines)))).argmin()]
    return float(doubled * straightest[0] / (straightest[1] - straightest[0]))
