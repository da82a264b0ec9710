"""Recover the times of a table's rows from its stamps, as loggers write them.

`find_timeline` takes these steps, and notes each one that changes anything:

1. Rows that come newest first are reversed.
2. Stamps that are missing, run backwards or jump absurdly far are refused.
3. Rows that share a stamp are spread out if the clock is coarse. Otherwise only the last is kept.
4. An even grid is fitted. Long steps that come from rounding the stamps are not taken for gaps.
   Nor are those of a logger that often skips a tick of its clock; its times are uneven.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stablefit._typing import Array, Mask
from stablefit.errors import DataError
from stablefit.reading.time import constants
from stablefit.reading.time.grids import Grid, find_gaps, find_grid, usual_long_step

#: The step of the system clock on Windows, in seconds.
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
    row_before_step : int or None
        A dropped row that has the first stamp too. If its inputs differ from those of the first
        row that is kept, it shows the steady state before a step.
    tick : float or None
        For uneven rows that come after one or two ticks of a clock, the length of a tick.
    """

    times: Array
    rows: NDArray[np.intp] | None
    grid: Grid | None
    is_repaired: bool = False
    notes: tuple[str, ...] = ()
    row_before_step: int | None = None
    tick: float | None = None

    def select(self, values: np.ndarray) -> np.ndarray:
        """Take the rows of `values` that go with the times."""
        return values if self.rows is None else values[self.rows]


def find_timeline(
    times: Array, channels: Sequence[Array], what: str, place: Callable[[int], str], advice: str
) -> Timeline:
    """Check and repair the stamps of a table's rows.

    Parameters
    ----------
    times : (rows,) array
        The stamps as floats, in the order of the file.
    channels : sequence of (rows,) arrays
        The measurements, which tell a duplicated row from a new sample.
    what, place, advice : str, callable, str
        Errors call the stamps `what`, locate row i by ``place(i)``, and end with `advice`.
    """
    rows: NDArray[np.intp] | None = None
    notes: list[str] = []

    def locate(row: int) -> str:
        return place(row if rows is None else int(rows[row]))

    def error(problem: str, row: int, remedy: str) -> DataError:
        return DataError(f"{what} {problem} at {locate(row)}. {remedy}, or {advice}.")

    if not np.isfinite(times).all():
        first_missing = int(np.argmin(np.isfinite(times)))
        raise error("has no value", first_missing, "Fill in or remove that row")
    if len(times) < 2:
        return Timeline(times, None, Grid())
    if times[0] > times[-1] and len(times) > 2 and (np.diff(times) <= 0).all():
        rows = np.arange(len(times))[::-1]
        times = times[::-1]
        channels = [values[::-1] for values in channels]
        notes.append("The newest row comes first, so the rows were reversed.")
    _check_steps(times, error)

    repeats = np.diff(times) == 0
    if repeats.any() and _is_coarse_clock(repeats, channels):
        times = _spread_repeats(times)
        notes.append(
            f"The stamps are too coarse to tell the rows apart ({repeats.sum()} repeat), so rows "
            "with the same stamp were spread evenly up to the next."
        )
        return Timeline(times, rows, find_grid(times), is_repaired=True, notes=tuple(notes))
    row_before_step = None
    if repeats[0]:
        row_before_step = 0 if rows is None else int(rows[0])
    if repeats.any():
        notes.append(
            f"{repeats.sum()} row(s) repeat the stamp before them, the first at "
            f"{locate(int(np.argmax(repeats)) + 1)}. The last row with each stamp was kept."
        )
        kept = np.flatnonzero(np.append(~repeats, True))
        rows = kept if rows is None else rows[kept]
        times = times[kept]
        channels = [values[kept] for values in channels]

    is_repaired = bool(repeats.any())
    grid = find_grid(times)
    is_irregular = grid is None or grid.positions is not None
    if is_irregular and (unrounded := _grid_behind_rounding(times, channels)):
        grid, is_repaired = unrounded, True
        times = _times_on_grid(times, grid, notes)
    elif grid is not None and _skips_ticks(grid):
        notes.append(f"The logger often skips one of its ticks of {grid.dt:.6g}.")
        return Timeline(times, rows, None, is_repaired, tuple(notes), row_before_step, grid.dt)
    elif grid is not None:
        notes += _jitter_notes(times, grid)
    return Timeline(times, rows, grid, is_repaired, tuple(notes), row_before_step)


def level_before(earlier: Array, first: Array) -> Array | None:
    """Return the `earlier` (nu,) inputs if they are known and step to the `first` row's."""
    return earlier if np.isfinite(earlier).all() and (earlier != first).any() else None


def counted_grid(numbers: Array, what: str, place: Callable[[int], str], advice: str) -> Grid:
    """Find the gaps that (rows,) row numbers show. Such a grid has no sample time.

    The other arguments word the errors, as in `find_timeline`.
    """
    timeline = find_timeline(numbers, (), what, place, advice)
    steps = np.diff(numbers).astype(np.int64)
    if (steps <= 0).any():
        where = place(int(np.argmax(steps <= 0)) + 1)
        raise DataError(f"{what} does not rise at {where}. Correct that row, or {advice}.")
    # Row numbers have neither jitter nor rounding, so every long step is a gap.
    if timeline.grid is None or timeline.is_repaired:
        return Grid(None, Grid.of_counts(1, steps // np.gcd.reduce(steps)).positions)
    return Grid(None, timeline.grid.positions)


def _check_steps(times: Array, error: Callable[[str, int, str], DataError]) -> None:
    """Raise ``error(problem, row, remedy)`` if the times fall, never rise, or jump too far."""
    steps = np.diff(times)
    if steps.min() < 0:
        remedy = "Sort the rows by time, or split separate recordings"
        raise error("runs backwards", int(np.argmax(steps < 0)) + 1, remedy)
    if steps.max() == 0:
        raise error("repeats a value", 1, "Save the time with more digits")
    max_rows = constants.MAX_GROWTH * len(times)
    if times[-1] - times[0] > max_rows * steps[steps > 0].min():
        # A solver's steps span many decades too, but its longest is one among many.
        longest = int(np.argmax(steps))
        usual_step = usual_long_step(steps)
        if steps[longest] > max_rows * usual_step:
            problem = f"jumps by {steps[longest] / usual_step:.3g} sample times"
            raise error(problem, longest + 1, "Correct that stamp, or split separate recordings")


def _is_coarse_clock(repeats: Mask, channels: Sequence[Array]) -> bool:
    """Whether rows that share a stamp are successive samples, rather than one instant twice."""
    if repeats.sum() < max(constants.MIN_REPEATS, constants.MIN_REPEAT_SHARE * len(repeats)):
        return False
    changes = [np.abs(np.diff(values)) > 0 for values in channels]
    # A solver writes an event twice: the input jumps between the two rows, and the state stays.
    state_stays = any(
        changed[~repeats].mean() > constants.STATE_CHANGE_SHARE and not changed[repeats].any()
        for changed in changes
    )
    input_jumps = any(
        changed[repeats].all() and changed[~repeats].mean() < constants.SWITCH_CHANGE_SHARE
        for changed in changes
    )
    if state_stays or input_jumps:
        return False
    mostly_repeats = repeats.mean() > 0.5
    return mostly_repeats or any(changed[repeats].any() for changed in changes)


def _spread_repeats(times: Array) -> Array:
    """Space the rows of each tick of a coarse clock evenly up to the next tick."""
    ticks, first_rows, counts = np.unique(times, return_index=True, return_counts=True)
    usual_step = np.median(np.diff(ticks) / counts[:-1])
    durations = np.append(np.diff(ticks), usual_step * counts[-1])
    steps = durations / counts

    # A tick in which logging starts or stops is only partly filled, so its rows keep the usual
    # step. Where logging starts, they fill the end of the tick.
    gaps = find_gaps(ticks)
    starts_logging = np.append(True, gaps)
    stops_logging = np.append(gaps, True)
    steps = np.where(starts_logging | stops_logging, np.minimum(usual_step, steps), steps)
    first_times = ticks + np.where(starts_logging & ~stops_logging, durations - steps * counts, 0)
    row_in_tick = np.arange(len(times)) - np.repeat(first_rows, counts)
    return np.repeat(first_times, counts) + row_in_tick * np.repeat(steps, counts)


def _grid_behind_rounding(times: Array, channels: Sequence[Array]) -> Grid | None:
    """Find the even grid behind stamps such as 0, 1, 2, 4, 5, 6, 8, if rounding explains them.

    Rounding makes a step of two ticks at regular intervals, while samples get lost at random.
    """
    steps = np.diff(times)
    ticks = _steps_in_ticks(steps)
    if ticks is None:
        return None
    is_short, is_long = ticks == 1, ticks == 2
    if np.mean(is_short | is_long) < constants.MIN_ROUNDED_SHARE:
        return None
    is_rarer_kind = min(is_long, is_short, key=np.count_nonzero)
    intervals = np.diff(np.flatnonzero(is_rarer_kind))
    if len(intervals) < constants.MIN_INTERVALS:
        return None
    # The logger's rate may wander, so each interval is compared only with the next.
    longer_of_pair = np.maximum(intervals[:-1], intervals[1:])
    tolerance = np.maximum(constants.INTERVAL_TOLERANCE * longer_of_pair, 1)
    if np.mean(np.abs(np.diff(intervals)) <= tolerance) < constants.MIN_STEADY_INTERVAL_SHARE:
        return None
    if np.ptp(intervals) == 0 and channels:
        # Every n-th sample may really be lost. The signal then moves further in the long steps.
        moves_by_channel = (np.nan_to_num(np.abs(np.diff(values))) for values in channels)
        moves = max(moves_by_channel, key=np.count_nonzero)
        if moves[is_long].mean() > constants.LOST_SAMPLE_MOVE_RATIO * moves[is_short].mean():
            return None
    mean_step = steps[is_short | is_long].mean()
    counts = np.where(ticks <= 2, 1, np.rint(steps / mean_step)).astype(np.int64)
    # A least-squares line through all the stamps averages their rounding away.
    dt = np.polyfit(np.append(0, np.cumsum(counts)), times - times[0], 1)[0]
    return Grid.of_counts(float(f"{dt:.4g}"), counts)


def _skips_ticks(grid: Grid) -> bool:
    """Whether the grid's single gaps are the logger's own uneven pace, and not lost samples.

    If samples are lost independently, the numbers of steps of 1, 2 and 3 samples fall in equal
    ratios: n₃ = n₂² / n₁. A logger that writes after one tick or two has no such steps of 3.
    """
    if grid.positions is None:
        return False
    counts = np.diff(grid.positions)
    single, double, triple = (np.count_nonzero(counts == count) for count in (1, 2, 3))
    expected = double**2 / single
    if expected < constants.MIN_EXPECTED_DOUBLE_LOSSES:
        return False
    return bool(triple <= constants.MAX_DOUBLE_LOSS_SHARE * expected)


def _steps_in_ticks(steps: Array) -> Array | None:
    """Count the ticks in each step, if a power of ten, a minute or the Windows tick divides all."""
    tick, tolerance = steps.min(), constants.DECIMAL_TICK_TOLERANCE
    is_power_of_ten = abs(np.log10(tick) - np.rint(np.log10(tick))) < 1e-3
    if not (is_power_of_ten or tick == 60):
        tick, tolerance = _WINDOWS_TICK, constants.WINDOWS_TICK_TOLERANCE
    ticks = np.rint(steps / tick)
    return None if np.abs(steps / tick - ticks).max() > tolerance else ticks


def _times_on_grid(rounded_times: Array, grid: Grid, notes: list[str]) -> Array:
    """Replace rounded times by those of their grid, and add notes that say so."""
    positions = np.arange(len(rounded_times)) if grid.positions is None else grid.positions
    times = rounded_times[0] + positions * (grid.dt or 0)
    notes.append(
        "The long steps of the time come regularly, as they do when stamps are rounded, so "
        "they were not taken for gaps."
    )
    drift = np.abs(times - rounded_times).max() / (grid.dt or 1)
    if drift > constants.NOTABLE_DRIFT:
        notes.append(f"The rate wanders, so some rows lie {drift:.0f} steps from their stamps.")
    return times


def _jitter_notes(times: Array, grid: Grid) -> list[str]:
    if grid.dt is None:
        return []
    steps = np.diff(times)
    if grid.positions is not None:
        steps = steps / np.diff(grid.positions)
    if np.abs(steps / grid.dt - 1).max() <= constants.NOTABLE_JITTER:
        return []
    return [
        f"The steps of the time run from {steps.min():.3g} to {steps.max():.3g}, but keep to one "
        "rate, so the rows were taken as evenly spaced."
    ]
