"""From time stamps to a regular grid: jitter is accepted, and gaps stay open."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.records.limits import check_size

# Jitter cancels or stays small, whereas a change of rate adds up: over any _WINDOW steps the
# clock may gain or lose _MAX_DRIFT sample times against the grid.
_WINDOW = 10
_MAX_DRIFT = 1.75
# Gaps may make a record this many times longer. Beyond that a stamp is more likely to be wrong.
_MAX_GROWTH = 1000


@dataclass(frozen=True, eq=False)
class Grid:
    """Where the rows of a table fall in regular time.

    Attributes
    ----------
    dt : float or None
        The mean step outside gaps; None with fewer than two rows.
    positions : (rows,) integer array or None
        The sample number of each row; None when there is no gap.
    """

    dt: float | None = None
    positions: NDArray[np.int64] | None = None

    def spread(self, values: Array) -> Array:
        """Lay (rows, channels) values on the grid, with NaN rows in the gaps."""
        if self.positions is None:
            return values
        shape = (int(self.positions[-1]) + 1, values.shape[1])
        check_size(*shape, "with its gaps, the record")
        filled = np.full(shape, np.nan)
        filled[self.positions] = values
        return filled


def elapsed(stamps: np.ndarray) -> Array:
    """Time stamps as floats. Dates and durations become seconds since the first one."""
    if stamps.dtype.kind in "mM":
        return (stamps - stamps[:1]) / np.timedelta64(1, "s")
    if stamps.dtype.kind == "i":  # nanosecond counters need more digits than a float has
        return (stamps - stamps[:1]).astype(float)
    return np.asarray(stamps, dtype=float)


def find_grid(times: Array, what: str, place: Callable[[int], str], advice: str) -> Grid:
    """Find the sample time and the gaps of (rows,) time stamps.

    A step of more than one and a half sample times is a gap, unless a short step beside it
    makes up for it. Errors call the stamps `what`, locate row i by ``place(i)``, and end with
    `advice`.
    """

    def refuse(problem: str, row: int | np.integer, remedy: str) -> DataError:
        return DataError(f"{what} {problem} at {place(int(row))}. {remedy}, or {advice}.")

    if not np.isfinite(times).all():
        raise refuse("has no value", np.argmin(np.isfinite(times)), "Fill in or remove that row")
    if len(times) < 2:
        return Grid()
    steps = np.diff(times)
    shortest, longest = steps.min(), steps.max()
    if shortest < 0:
        remedy = "Sort the rows by time, or split separate recordings"
        raise refuse("runs backwards", np.argmax(steps < 0) + 1, remedy)
    if shortest == 0:
        remedy = "Remove repeated rows, or save the time with more digits"
        raise refuse("repeats a value", np.argmin(steps) + 1, remedy)
    if longest < 1.01 * shortest:
        return Grid(_tidy((times[-1] - times[0]) / len(steps)))

    typical = np.quantile(steps, 0.5, method="lower")
    typical = steps[np.abs(steps / typical - 1) < 0.55].mean()
    steps /= typical
    if steps.sum() > _MAX_GROWTH * len(times):
        row = np.argmax(steps)
        problem = f"jumps by {steps[row]:.3g} sample times"
        raise refuse(problem, row + 1, "Correct that stamp, or split separate recordings")
    counts = _count_samples(steps)
    drift = np.cumsum(np.concatenate([[0], steps - counts]))
    window = min(_WINDOW, len(steps))
    uneven = np.abs(drift[window:] - drift[:-window]) > _MAX_DRIFT
    if uneven.any():
        first = np.argmax(uneven)
        row = first + 1 + np.argmax(np.abs(steps - counts)[first : first + window])
        raise refuse("is not evenly spaced", row, "Resample the record at one rate")
    dt = _tidy(typical * steps[counts == 1].mean())
    return Grid(dt, np.concatenate([[0], np.cumsum(counts)]) if counts.max() > 1 else None)


def _count_samples(steps: Array) -> NDArray[np.int64]:
    """How many samples each step, in sample times, advances."""
    counts = np.maximum(np.rint(steps), 1).astype(np.int64)
    # One late or early stamp makes a long step and a short one, and no sample is missing.
    late = (counts[:-1] == 2) & (counts[1:] == 1) & (steps[:-1] + steps[1:] < 2.5)
    early = (counts[1:] == 2) & (counts[:-1] == 1) & (steps[:-1] + steps[1:] < 2.5)
    counts[:-1][late] = 1
    counts[1:][early & (steps[1:] < 1.75)] = 1
    return counts


def _tidy(dt: float) -> float:
    """Drop the rounding error of the subtraction, so that 0.1 stays 0.1."""
    return float(f"{dt:.10g}")
