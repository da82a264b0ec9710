"""One channel with its own sample times, and its value between the samples.

An output is interpolated linearly, and an input is held until its next sample (a zero-order hold).
Neither has a value within a gap.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stablefit._typing import Array, Mask
from stablefit.reading.time import constants
from stablefit.reading.time.grids import find_gaps
from stablefit.reading.time.repair import Timeline

#: A time within this share of a step from a point of a grid is on it.
GRID_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Signal:
    """One channel with its own times.

    Attributes
    ----------
    times, values : (samples,) arrays
        The times rise strictly. NaN marks a missing value.
    gaps : (samples − 1,) boolean array
        The steps during which nothing is known.
    step : float
        The sample time that suits the signal.
    is_held : bool
        True for an input, and False for an output.
    is_logged_on_change : bool
        Whether a value stays valid until the next one, however late that comes.
    """

    times: Array
    values: Array
    gaps: Mask
    step: float
    is_held: bool
    is_logged_on_change: bool = False

    @property
    def is_held_indefinitely(self) -> bool:
        """Whether this is an input whose last value stays valid after its last sample."""
        return self.is_held and self.is_logged_on_change


def sampled_signal(timeline: Timeline, values: Array, is_held: bool) -> Signal:
    """Build the signal of (samples,) values, one for each of the timeline's times."""
    if timeline.tick:
        gaps = np.rint(np.diff(timeline.times) / timeline.tick) > 2
        return Signal(timeline.times, values, gaps, timeline.tick, is_held)
    grid = timeline.grid
    if grid is None or grid.dt is None:
        return uneven_signal(timeline.times, values, is_held)
    positions = np.arange(len(values)) if grid.positions is None else grid.positions
    return Signal(timeline.times, values, np.diff(positions) > 1, grid.dt, is_held)


def uneven_signal(times: Array, values: Array, is_held: bool) -> Signal:
    """Build the signal of (samples,) values at uneven times: find its gaps and choose its step."""
    gaps = find_gaps(times)
    steps = np.sort(np.diff(times)[~gaps])
    if not len(steps):
        return Signal(times, values, gaps, math.inf, is_held)
    # The mean step keeps the number of rows. But where most of the time passes in longer steps,
    # that grid would be filled by interpolation, which a fit mistakes for smooth dynamics.
    step = steps.mean()
    time_weighted_median = steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2)]
    if time_weighted_median > constants.SKEWED_STEP_RATIO * step:
        step = time_weighted_median
    return Signal(times, values, gaps, float(f"{step:.2g}"), is_held)


def interpolate(signal: Signal, edges: Array) -> Array:
    """Interpolate linearly at the start of each interval between (intervals + 1,) even `edges`."""
    latest, age = _latest_sample(signal.times, edges)
    latest, age = latest[:-1], age[:-1]
    increments = np.append(np.where(signal.gaps, np.nan, np.diff(signal.values)), np.nan)
    fractions = age / np.diff(signal.times, append=np.inf)[latest]
    change = np.where(age > 0, fractions * increments[latest], 0)
    return np.where(age < 0, np.nan, signal.values[latest] + change)


def hold_and_average(signal: Signal, edges: Array) -> Array:
    """Average the held signal over each interval between (intervals + 1,) even `edges`."""
    # The value before a gap lasts for one usual step, and is unknown from then on.
    gaps = np.flatnonzero(signal.gaps & (np.diff(signal.times) > signal.step))
    times = np.insert(signal.times, gaps + 1, signal.times[gaps] + signal.step)
    values = np.insert(signal.values, gaps + 1, np.nan)
    latest, age = _latest_sample(times, edges)

    def interval_means(levels: Array) -> Array:
        integral = np.append(0, np.cumsum(levels[:-1] * np.diff(times)))
        return np.diff(integral[latest] + levels[latest] * age) / np.diff(edges)

    is_unknown = np.isnan(values)
    reference = values[np.argmin(is_unknown)]  # Integrating about it avoids cancellation.
    means = reference + interval_means(np.where(is_unknown, 0, values - reference))
    # An interval in which no new sample arrives gets the held value exactly.
    last_before_end = np.where(age[1:] == 0, latest[1:] - 1, latest[1:])
    means = np.where(last_before_end <= latest[:-1], values[latest[:-1]], means)
    is_missing = interval_means(is_unknown.astype(float)) > constants.MAX_UNKNOWN_SHARE
    return np.where(is_missing | (age[:-1] < 0), np.nan, means)


def _latest_sample(times: Array, edges: Array) -> tuple[NDArray[np.intp], Array]:
    """The latest sample at each edge, and its age: 0 on the edge, and negative before the first."""
    tolerance = GRID_TOLERANCE * (edges[1] - edges[0])
    latest = np.maximum(np.searchsorted(times, edges + tolerance, side="right") - 1, 0)
    age = edges - times[latest]
    return latest, np.where(np.abs(age) <= tolerance, 0, age)
