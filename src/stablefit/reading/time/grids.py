"""From time stamps to a regular grid: jitter is accepted, and gaps stay open."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stablefit._typing import Array
from stablefit.reading.limits import check_size

# Jitter cancels or stays small, whereas a change of rate adds up: over any so many steps, the
# clock may gain or lose so many sample times against the grid.
_MAX_DRIFT = {10: 1.75, 50: 5.0}
# So many gaps in a row are a slower rate.
_SLOWER = 10
# A pause is _PAUSE times longer than this percentile of so many neighbours on either side, or
# _SUDDEN times longer than the two steps next to it.
_PAUSE, _PERCENTILE, _NEIGHBOURS, _SUDDEN = 1.8, 88, 21, 12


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

    @classmethod
    def of_counts(cls, dt: float, counts: NDArray[np.int64]) -> "Grid":
        """The grid on which each step advances by its count of samples."""
        positions = np.concatenate([[0], np.cumsum(counts)]) if counts.max() > 1 else None
        return cls(tidy_step(dt), positions)

    def spread(self, values: Array) -> Array:
        """Lay (rows, channels) values on the grid, with NaN rows in the gaps."""
        if self.positions is None:
            return values
        shape = (int(self.positions[-1]) + 1, values.shape[1])
        check_size(*shape, "with its gaps, the record")
        filled = np.full(shape, np.nan)
        filled[self.positions] = values
        return filled


class Run(NamedTuple):
    """A stretch of samples whose clock a file states."""

    start: float
    step: float
    count: int  # type: ignore[assignment]


def stamps_of_runs(runs: Sequence[Run]) -> tuple[Array, bool]:
    """The time of each sample, and whether they all follow at the first step.

    A run that repeats the start before it says nothing new, and so follows on. So does one that
    starts within half a step of that, since starts are written with few digits.
    """
    stamps, end, is_even = [], runs[0].start, True
    for run, earlier in zip(runs, [runs[0], *runs], strict=False):
        follows = (
            run.start == earlier.start or abs(run.start - end) < min(run.step, earlier.step) / 2
        )
        start = end if follows and (run.count > 1 or run.start == earlier.start) else run.start
        stamps.append(start + run.step * np.arange(run.count))
        is_even &= run.step == runs[0].step and abs(start - end) <= 1e-3 * run.step
        end = start + run.step * run.count
    return np.concatenate(stamps), is_even


def plain_stamps(labelled: Any) -> np.ndarray:
    """A pandas index or series as an array. Dates with a time zone become UTC."""
    return labelled.to_numpy("datetime64[ns]" if hasattr(labelled.dtype, "tz") else None)


def elapsed(stamps: np.ndarray) -> Array:
    """Time stamps as floats. Dates and durations become seconds since the first one."""
    if stamps.dtype.kind in "mM":
        return (stamps - stamps[:1]) / np.timedelta64(1, "s")
    if stamps.dtype.kind == "i":  # nanosecond counters need more digits than a float has
        return (stamps - stamps[:1]).astype(float)
    times = np.asarray(stamps, dtype=float)
    return np.where(np.isinf(times), np.nan, times) if np.isinf(times).any() else times


def find_grid(times: Array) -> Grid | None:
    """The sample time and the gaps of rising (rows,) times, or None if they keep to no grid.

    A step of more than one and a half sample times is a gap, unless a short step beside it
    makes up for it.
    """
    if len(times) < 2:
        return Grid()
    steps = np.diff(times)
    if steps.max() < 1.01 * steps.min():
        return Grid(tidy_step((times[-1] - times[0]) / len(steps)))

    typical = np.quantile(steps, 0.5, method="lower")
    typical = steps[np.abs(steps / typical - 1) < 0.55].mean()
    steps /= typical
    counts = _count_samples(steps)
    if np.diff(np.flatnonzero(np.concatenate([[True], counts == 1, [True]]))).max() > _SLOWER:
        return None
    drift = np.cumsum(np.concatenate([[0], steps - counts]))
    for window, allowed in _MAX_DRIFT.items():
        window = min(window, len(steps))
        if np.abs(drift[window:] - drift[:-window]).max() > allowed:
            return None
    return Grid.of_counts(typical * steps[counts == 1].mean(), counts)


def find_gaps(times: Array) -> NDArray[np.bool_]:
    """Which steps between uneven times are pauses: far longer than those before and after."""
    from scipy.ndimage import percentile_filter

    steps = np.diff(times)
    if len(steps) < 3:
        return np.zeros(len(steps), dtype=bool)
    padded = np.pad(steps, _NEIGHBOURS, mode="median", stat_length=_NEIGHBOURS)

    def shifted(values: Array, by: int) -> Array:
        return values[_NEIGHBOURS + by :][: len(steps)]

    # A window on each side, so that the first steps at a slower rate are no pause.
    side = _NEIGHBOURS // 2 + 1
    usual, middle = (percentile_filter(padded, share, _NEIGHBOURS) for share in (_PERCENTILE, 50))
    around = np.maximum(shifted(usual, -side), shifted(usual, side))
    earlier, before, after = (shifted(padded, by) for by in (-2, -1, 1))
    # A solver works its way up to a long step. And between bursts, pauses are the usual thing.
    has_grown = (steps < 6 * before) & (np.minimum(earlier, before) > 2 * shifted(middle, -side))
    is_sudden = steps > _SUDDEN * np.maximum(before, after)
    stands_out = ((steps > _PAUSE * around) & ~has_grown) | is_sudden
    return stands_out & (steps > _PAUSE * np.median(steps))


def _count_samples(steps: Array) -> NDArray[np.int64]:
    """How many samples each step, in sample times, advances."""
    counts = np.maximum(np.rint(steps), 1).astype(np.int64)
    # One late or early stamp makes a long step and a short one, and no sample is missing.
    late = (counts[:-1] == 2) & (counts[1:] == 1) & (steps[:-1] + steps[1:] < 2.5)
    early = (counts[1:] == 2) & (counts[:-1] == 1) & (steps[:-1] + steps[1:] < 2.5)
    counts[:-1][late] = 1
    counts[1:][early & (steps[1:] < 1.75)] = 1
    return counts


def tidy_step(dt: float) -> float:
    """Drop the rounding error of the subtraction, so that 0.1 stays 0.1."""
    return float(f"{dt:.10g}")
