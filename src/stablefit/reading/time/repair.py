"""Time stamps as loggers write them (rounded, repeated or newest first) as the times of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.time.grids import Grid, find_gaps, find_grid

# Gaps may make a record this many times longer. Beyond that a stamp is more likely to be wrong.
_MAX_GROWTH = 1000
# Steps that stray from the sample time by more than this share of it are worth a note.
_JITTER = 0.12
# The step of the system clock on Windows, in seconds.
_WINDOWS_TICK = 1 / 64


@dataclass(frozen=True, eq=False)
class Timeline:
    """When the rows of a table were measured.

    Attributes
    ----------
    times : array
        Strictly rising, one for each row that is kept.
    rows : integer array or None
        The rows that are kept, in order; None for all of them as they are.
    grid : Grid or None
        None if the rows are uneven.
    is_repaired : bool
        Whether the times differ from the stamps, or rows were dropped.
    notes : tuple of str
    before : int or None
        A dropped row that has the first stamp too: the state before a step, if an input differs.
    """

    times: Array
    rows: NDArray[np.intp] | None
    grid: Grid | None
    is_repaired: bool = False
    notes: tuple[str, ...] = ()
    before: int | None = None

    def kept(self, values: np.ndarray) -> np.ndarray:
        """The rows of `values` that go with the times."""
        return values if self.rows is None else values[self.rows]


def find_timeline(
    times: Array, channels: Sequence[Array], what: str, place: Callable[[int], str], advice: str
) -> Timeline:
    """Make sense of (rows,) stamps. The (rows,) `channels` tell a repeated row from a new sample.

    Errors call the stamps `what`, locate row i by ``place(i)``, and end with `advice`.
    """

    def where(row: int | np.integer) -> str:
        return place(int(row if rows is None else rows[row]))

    def refuse(problem: str, row: int | np.integer, remedy: str) -> DataError:
        return DataError(f"{what} {problem} at {where(row)}. {remedy}, or {advice}.")

    rows, notes = None, []
    if not np.isfinite(times).all():
        raise refuse("has no value", np.argmin(np.isfinite(times)), "Fill in or remove that row")
    if len(times) < 2:
        return Timeline(times, None, Grid())
    if times[0] > times[-1] and len(times) > 2 and (np.diff(times) <= 0).all():
        rows, times = np.arange(len(times))[::-1], times[::-1]
        channels = [values[::-1] for values in channels]
        notes.append("The newest row comes first, so the rows were reversed.")
    steps = np.diff(times)
    if steps.min() < 0:
        remedy = "Sort the rows by time, or split separate recordings"
        raise refuse("runs backwards", np.argmax(steps < 0) + 1, remedy)
    if steps.max() == 0:
        raise refuse("repeats a value", 1, "Save the time with more digits")
    if times[-1] - times[0] > _MAX_GROWTH * len(times) * steps[steps > 0].min():
        # A solver's steps span many decades too, but its longest is one among many.
        longest = np.argmax(steps)
        usual = np.quantile(steps[steps > 0], 0.9, method="lower")
        if steps[longest] > _MAX_GROWTH * len(times) * usual:
            problem = f"jumps by {steps[longest] / usual:.3g} sample times"
            raise refuse(problem, longest + 1, "Correct that stamp, or split separate recordings")

    repeats = steps == 0
    if repeats.any() and _are_samples(repeats, channels):
        times = _spread_repeats(times)
        notes.append(
            f"The stamps are too coarse to tell the rows apart ({repeats.sum()} repeat), so rows "
            "with the same stamp were spread evenly up to the next."
        )
        return Timeline(times, rows, find_grid(times), True, tuple(notes))
    before = (0 if rows is None else int(rows[0])) if repeats[0] else None
    if repeats.any():
        notes.append(
            f"{repeats.sum()} row(s) repeat the stamp before them, the first at "
            f"{where(np.argmax(repeats) + 1)}. The last row with each stamp was kept."
        )
        last = np.flatnonzero(np.append(~repeats, True))
        rows, times = last if rows is None else rows[last], times[last]
        channels = [values[last] for values in channels]

    grid = find_grid(times)
    if (grid is None or grid.positions is not None) and (even := _unround(times, channels)):
        counted = np.arange(len(times)) if even.positions is None else even.positions
        notes.append(
            "The long steps of the time come regularly, as they do when stamps are rounded, so "
            "they were not taken for gaps."
        )
        spaced = times[0] + counted * (even.dt or 0)
        if (drift := np.abs(spaced - times).max() / (even.dt or 1)) > 2:
            notes.append(f"The rate wanders, so some rows lie {drift:.0f} steps from their stamps.")
        return Timeline(spaced, rows, even, True, tuple(notes), before)
    if grid is not None:
        notes += _jitter_notes(times, grid)
    return Timeline(times, rows, grid, bool(repeats.any()), tuple(notes), before)


def level_before(earlier: Array, first: Array) -> Array | None:
    """The (nu,) inputs of a row with the `first` row's stamp, if they show a step between them."""
    return earlier if np.isfinite(earlier).all() and (earlier != first).any() else None


def counted_grid(numbers: Array, what: str, place: Callable[[int], str], advice: str) -> Grid:
    """The gaps that (rows,) row numbers show. They give no sample time."""
    line = find_timeline(numbers, (), what, place, advice)
    steps = np.diff(numbers).astype(np.int64)
    if (steps <= 0).any():
        where = place(int(np.argmax(steps <= 0)) + 1)
        raise DataError(f"{what} does not rise at {where}. Correct that row, or {advice}.")
    if line.grid is None or line.is_repaired:
        return Grid(None, Grid.of_counts(1, steps // np.gcd.reduce(steps)).positions)
    return Grid(None, line.grid.positions)


def _are_samples(repeats: NDArray[np.bool_], channels: Sequence[Array]) -> bool:
    """Whether rows with one stamp are successive samples, rather than one instant twice."""
    if repeats.sum() < max(3, 0.01 * len(repeats)):
        return False
    moves = [np.abs(np.diff(values)) > 0 for values in channels]
    # A solver writes an event twice: the input jumps between the rows, and the state stays.
    stays = any(move[~repeats].mean() > 0.5 and not move[repeats].any() for move in moves)
    jumps = any(move[repeats].all() and move[~repeats].mean() < 0.05 for move in moves)
    return not (stays or jumps) and (
        repeats.mean() > 0.5 or any(move[repeats].any() for move in moves)
    )


def _spread_repeats(times: Array) -> Array:
    ticks, first, sizes = np.unique(times, return_index=True, return_counts=True)
    lengths = np.diff(ticks)
    usual = np.median(lengths / sizes[:-1])
    # The ticks in which logging starts or stops are only partly filled.
    pauses = find_gaps(ticks)
    starts, stops = np.append(True, pauses), np.append(pauses, True)
    lengths = np.append(lengths, usual * sizes[-1])
    each = np.where(starts | stops, np.minimum(usual, lengths / sizes), lengths / sizes)
    begins = ticks + np.where(starts & ~stops, lengths - each * sizes, 0)
    within = np.arange(len(times)) - np.repeat(first, sizes)
    return np.repeat(begins, sizes) + within * np.repeat(each, sizes)


def _unround(times: Array, channels: Sequence[Array]) -> Grid | None:
    """The even grid behind stamps such as 0, 1, 2, 4, 5, 6, 8, if rounding explains them.

    Rounding makes a step of two ticks at regular intervals, while samples get lost at random.
    """
    steps = np.diff(times)
    tick = steps.min()
    is_digit = abs(np.log10(tick) - np.rint(np.log10(tick))) < 1e-3 or tick == 60
    tick, slack = (tick, 0.01) if is_digit else (_WINDOWS_TICK, 0.08)
    ticks = np.rint(steps / tick)
    if np.abs(steps / tick - ticks).max() > slack or np.mean((ticks == 1) | (ticks == 2)) < 0.95:
        return None
    short, long = ticks == 1, ticks == 2
    spacing = np.diff(np.flatnonzero(min(long, short, key=np.count_nonzero)))
    if len(spacing) < 4:
        return None
    # The logger's rate may wander, so each interval is compared only with the next.
    allowed = np.maximum(0.4 * np.maximum(spacing[:-1], spacing[1:]), 1)
    if np.mean(np.abs(np.diff(spacing)) <= allowed) < 0.9:
        return None
    if np.ptp(spacing) == 0 and channels:
        # Every n-th sample may really be lost. The signal then moves further in the long steps.
        moves = max((np.nan_to_num(np.abs(np.diff(c))) for c in channels), key=np.count_nonzero)
        if moves[long].mean() > 1.3 * moves[short].mean():
            return None
    counts = np.where(ticks <= 2, 1, np.rint(steps / steps[short | long].mean())).astype(np.int64)
    # A line through all the stamps averages their rounding away.
    slope = np.polyfit(np.append(0, np.cumsum(counts)), times - times[0], 1)[0]
    return Grid.of_counts(float(f"{slope:.4g}"), counts)


def _jitter_notes(times: Array, grid: Grid) -> list[str]:
    if grid.dt is None:
        return []
    steps = np.diff(times) / (1 if grid.positions is None else np.diff(grid.positions))
    if np.abs(steps / grid.dt - 1).max() <= _JITTER:
        return []
    return [
        f"The steps of the time run from {steps.min():.3g} to {steps.max():.3g}, but keep to one "
        "rate, so the rows were taken as evenly spaced."
    ]
