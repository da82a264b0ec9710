"""Pauses too long to fill with missing rows. Either side is a recording of its own."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stablefit._typing import Array
from stablefit.reading.time.grids import elapsed

# A shortened pause is this many usual steps long, which no rule mistakes for jitter.
_SHORTENED = 50
# So few rows beside a pause are more likely a wrong stamp than a recording.
_FEWEST_ROWS = 3


def row_budget(samples: int) -> int:
    """The rows of an even grid that so many samples may be spread over."""
    return max(1_000_000, 10 * samples)


def rows_after_pauses(times: Array) -> NDArray[np.intp]:
    """Where to cut (rows,) times so that what is left of their gaps fits the budget."""
    steps = np.diff(times)
    steps = -steps if (steps <= 0).all() else steps
    if not ((steps >= 0).all() and np.isfinite(steps).all() and steps.any()):
        return np.empty(0, np.intp)
    steps, budget = steps / _usual(steps), row_budget(len(times))
    if steps.sum() <= budget:
        return np.empty(0, np.intp)
    longest = max(budget / max(int((steps > 10).sum()), 1), 2 * _SHORTENED)
    firsts = np.flatnonzero(steps > longest) + 1
    is_recording = np.diff(firsts, prepend=0, append=len(times)) >= _FEWEST_ROWS
    return firsts[is_recording[:-1] & is_recording[1:]]


@dataclass(frozen=True, eq=False)
class Pauses:
    """A map to a time in which the pauses are short, so that one grid can serve all recordings.

    Attributes
    ----------
    stops, resumes : (pauses,) arrays of stamps
        The last stamp before each pause, and the first after it.
    removed : (pauses + 1,) array
        The time taken out before each recording.
    """

    stops: np.ndarray
    resumes: np.ndarray
    removed: np.ndarray

    @classmethod
    def among(cls, clocks: Sequence[np.ndarray]) -> "Pauses":
        """The pauses in which none of the `clocks` has a stamp."""
        stamps = np.sort(clocks[0]) if len(clocks) == 1 else np.unique(np.concatenate(clocks))
        times = elapsed(stamps)
        firsts = rows_after_pauses(times)
        stops, resumes = stamps[firsts - 1], stamps[firsts]
        kept = _SHORTENED * _usual(np.diff(times)) if len(firsts) else 0
        length = kept if stamps.dtype.kind == "f" else np.timedelta64(round(kept * 1e9), "ns")
        removed = np.cumsum(resumes - stops - length)
        return cls(stops, resumes, np.concatenate([np.zeros(1, removed.dtype), removed]))

    def shorten(self, stamps: np.ndarray) -> np.ndarray:
        if not len(self.stops):
            return stamps
        return stamps - self.removed[np.searchsorted(self.resumes, stamps, side="right")]

    def restore(self, stamps: np.ndarray) -> tuple[NDArray[np.intp], np.ndarray, tuple[int, ...]]:
        """Of shortened stamps: those outside the pauses, their true values, and the new starts."""
        stops, resumes = self.shorten(self.stops), self.shorten(self.resumes)
        slack = (resumes - stops) / (10 * _SHORTENED)
        recording = np.searchsorted(resumes - slack, stamps)
        rows = np.flatnonzero(recording == np.searchsorted(stops + slack, stamps))
        starts = np.flatnonzero(np.diff(recording[rows])) + 1
        return rows, stamps[rows] + self.removed[recording[rows]], tuple(starts.tolist())


def _usual(steps: Array) -> float:
    """A solver's steps span many decades, so this is one of the longer ones."""
    return float(np.quantile(steps[steps > 0], 0.9, method="lower"))
