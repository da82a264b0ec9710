"""Signals with any times, on one even grid.

An output is interpolated, but never across a gap, nor over a step that the grid divides. An input
holds its value until its next sample, and enters as its mean over each step of the grid: its value
at the start of the step would show every change half a step late. On the way to a lower rate,
inputs and outputs pass the same low-pass filter, which leaves the system between them as it is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.limits import check_size
from stablefit.reading.time.antialiasing import low_pass, oversampling
from stablefit.reading.time.grids import find_gaps
from stablefit.reading.time.pauses import row_budget
from stablefit.reading.time.repair import Timeline

#: Sample times this close are the same one, measured with jitter.
SAME_RATE = 0.02
# A time within this share of a step from a point of the grid is on it.
_ON_GRID = 1e-4
# A grid this many times finer than any channel's samples was given in the wrong unit.
_FINEST = 30
# Readings this many times faster than the usual ones are another rate, and not jitter.
_FASTER = 4
# Sums of larger values overflow.
_LARGEST = 1e290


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
        Whether it is an input.
    lasts : bool
        Whether a value stays valid until the next, however late, as in a log of changes.
    """

    times: Array
    values: Array
    gaps: NDArray[np.bool_]
    step: float
    is_held: bool
    lasts: bool = False


@dataclass(frozen=True, eq=False)
class Resampled:
    """(rows, channels) values at the times ``start + dt * row``, and what was done to get them."""

    values: Array
    start: float
    dt: float
    notes: tuple[str, ...]


def needs_resampling(line: Timeline, dt: float | None) -> bool:
    """Whether the rows are uneven, or their times were estimated and `dt` asks for others."""
    if line.grid is None:
        return True
    found = line.grid.dt
    return bool(line.is_repaired and dt and found and abs(dt / found - 1) > SAME_RATE)


def sampled_signal(line: Timeline, values: Array, is_held: bool) -> Signal:
    """The signal of (samples,) values, one for each of the timeline's times."""
    if line.grid is not None and line.grid.dt is not None:
        positions = np.arange(len(values)) if line.grid.positions is None else line.grid.positions
        return Signal(line.times, values, np.diff(positions) > 1, line.grid.dt, is_held)
    return _uneven_signal(line.times, values, is_held)


def resample_rows(
    line: Timeline, channels: Sequence[Array], held: Sequence[bool], dt: float | None
) -> Resampled:
    """Resample (rows,) channels that share a timeline. The grid covers all of it."""
    shared = sampled_signal(line, line.times, False)
    signals = []
    for values, is_held in zip(map(line.kept, channels), held, strict=True):
        present = ~np.isnan(values)
        if 2 <= present.sum() < 2 / 3 * len(values):  # the empty cells are other channels' rows
            signal = _uneven_signal(line.times[present], values[present], is_held)
            if is_held:
                pauses = np.append(0, np.cumsum(shared.gaps))[present]
                signal = replace(signal, gaps=np.diff(pauses) > 0, lasts=True)
            signals.append(signal)
        else:
            signals.append(replace(shared, values=values, is_held=is_held))
    return resample(signals, dt, (line.times[0], line.times[-1]))


def resample(
    signals: Sequence[Signal], dt: float | None, span: tuple[float, float] | None = None
) -> Resampled:
    """Put signals on a grid, by default that of the slowest output over the time that all cover."""
    outputs = [signal for signal in signals if not signal.is_held]
    if any((np.abs(signal.values) > _LARGEST).any() for signal in signals):
        raise DataError(
            f"a value beyond {_LARGEST:g} cannot be resampled. If it marks a failed reading, "
            "replace it with NaN."
        )
    pace = max(outputs, key=_step) if outputs else min(signals, key=_step)
    notes = []
    if dt is None:
        dt = _step_for_moves(signals, pace) if outputs else pace.step
        if dt < pace.step:
            notes.append(
                f"The grid follows the readings where inputs move, not those {pace.step:g} apart."
            )
    elif not (pace.lasts and pace.is_held) and dt < min(map(_short_step, signals)) / _FINEST:
        raise DataError(
            f"dt = {dt:g} is far below the steps of the time, about {pace.step:g}. Give it in the "
            "same unit, which is seconds if the data state one."
        )
    start, end = span or _shared_span(signals, pace, dt)
    count = math.floor((end - start) / dt + _ON_GRID) + 1
    if count < 2:
        raise DataError(f"dt = {dt:g} is longer than the whole record, {end - start:g}.")
    check_size(count, len(signals), "resampled, the record")

    factor = max(oversampling(signal.times, dt) for signal in outputs or [pace])
    edges = start + np.arange(count * factor + 1) * (dt / factor)
    values, sparse = np.empty((count, len(signals))), 0
    logged, signals = signals, [_with_phases(signal, dt) for signal in signals]
    for column, signal in zip(values.T, signals, strict=True):
        slow = _slow_steps(signal, dt)
        opened = replace(signal, gaps=signal.gaps | slow)
        fine = _held(signal, edges) if signal.is_held else _interpolated(opened, edges)
        if factor > 1:
            fine = low_pass(fine, factor, signal.is_held)
        column[:] = fine.reshape(count, factor).mean(1) if signal.is_held else fine[::factor]
        if slow.any():
            lone = np.append(slow, False) | np.append(False, slow)
            _place(column, (signal.times[lone] - start) / dt, signal.values[lone])
            sparse = max(sparse, int(np.isnan(column).sum()))

    actions = ["outputs interpolated"] * bool(outputs) + ["inputs held"] * (
        len(outputs) < len(signals)
    )
    actions += ["all low-pass filtered first"] * (factor > 1)
    notes.insert(0, f"Resampled to {count} rows in steps of {dt:.6g}: {', '.join(actions)}.")
    if sparse:
        notes.append(f"Between slower readings the outputs are missing, in {sparse} row(s).")
    if any(new is not old for new, old in zip(signals, logged, strict=True)):
        notes.append(
            "An input has changed by the first of some slower readings. It was taken to change "
            "when the logger slowed down."
        )
    if sparse and any(_unseen_moves(signal, dt).any() for signal in signals):
        notes.append(
            "An input changes between two slow readings. It was taken to change at the second; if "
            "it did so sooner, add a row at that time."
        )
    if gaps := max(np.count_nonzero(signal.gaps) for signal in signals):
        missing = np.isnan(values).any(axis=1).sum()
        notes.append(f"{gaps} gap(s) were left open; {missing} row(s) lack a sample.")
    return Resampled(values, start, dt, tuple(notes))


def _step(signal: Signal) -> float:
    return signal.step


def _short_step(signal: Signal) -> float:
    steps = np.diff(signal.times)
    return min(signal.step, np.quantile(steps, 0.1)) if len(steps) else signal.step


def _step_for_moves(signals: Sequence[Signal], pace: Signal) -> float:
    """The output's step; or a shorter one, if it was read far faster while the inputs moved."""
    fast = pace.step
    for signal in signals:
        times, values = (each[~np.isnan(signal.values)] for each in (signal.times, signal.values))
        if not (signal.is_held and len(values) and np.ptp(values)) or len(pace.times) < 2:
            continue
        # A move crosses a tenth of the range, and counts by its size. Noise then counts for little.
        moves = np.flatnonzero(np.diff(np.floor((values - values.min()) / np.ptp(values) * 10))) + 1
        sizes = np.abs(np.diff(values[moves], prepend=values[0]))
        # A rate lasts, whereas the tiny steps that a solver takes after a move keep growing.
        lasting = np.minimum(np.diff(times[moves], append=np.inf), pace.step)
        probes = times[moves] + np.outer([0.25, 0.75], lasting)
        rows = np.searchsorted(pace.times, probes).clip(1, len(pace.times) - 1)
        early, steps = pace.times[rows] - pace.times[rows - 1]
        is_fast = (steps < pace.step / _FASTER) & (np.abs(np.log2(steps / early)) < 1)
        if sizes[is_fast].sum() >= sizes.sum() / 4:
            usual = np.quantile(steps[is_fast], 0.5, weights=sizes[is_fast], method="inverted_cdf")
            affordable = np.ptp(pace.times) / row_budget(len(pace.times))
            fast = min(fast, float(f"{max(usual, affordable):.2g}"))
    return fast


def _unseen_moves(signal: Signal, dt: float) -> NDArray[np.bool_]:
    """The steps, far longer than the grid's, within which a sampled input makes a large move."""
    if signal.lasts or not signal.is_held:
        return np.zeros_like(signal.gaps)
    values = signal.values[~np.isnan(signal.values)]
    is_large = np.abs(np.diff(signal.values)) > (np.ptp(values) if len(values) else 0) / 10
    return is_large & (np.diff(signal.times) > 10 * dt)


def _with_phases(signal: Signal, dt: float) -> Signal:
    """A test's phases each have a rate of logging, so a new rate dates the input's unseen move.

    The old level lasts for one more of the old steps at most.
    """
    steps = np.diff(signal.times)
    moves = np.flatnonzero(_unseen_moves(signal, dt) & ~signal.gaps)
    moves = moves[(moves >= 2) & (moves < len(steps) - 1)]
    earlier, before, own, after = (steps[moves + by] for by in (-2, -1, 0, 1))
    moves = moves[np.minimum(own, after) > _FASTER * np.maximum(earlier, before)]
    if not len(moves):
        return signal
    return replace(
        signal,
        times=np.insert(signal.times, moves + 1, signal.times[moves] + steps[moves - 1]),
        values=np.insert(signal.values, moves + 1, signal.values[moves + 1]),
        gaps=np.insert(signal.gaps, moves, False),
    )


def _slow_steps(signal: Signal, dt: float) -> NDArray[np.bool_]:
    """The steps of an output over which a line would be invention, on this grid."""
    if signal.is_held or signal.lasts:
        return np.zeros_like(signal.gaps)
    longest = 1.5 * dt if signal.step > 1.5 * dt else 4 * dt
    return ~signal.gaps & (np.diff(signal.times) > longest)


def _place(column: Array, positions: Array, readings: Array) -> None:
    """Put each reading in the nearest row, if that has none."""
    rows = np.rint(positions).astype(int)
    free = (rows >= 0) & (rows < len(column))
    free[free] = np.isnan(column[rows[free]])
    column[rows[free]] = readings[free]


def _uneven_signal(times: Array, values: Array, is_held: bool) -> Signal:
    gaps = find_gaps(times)
    steps = np.sort(np.diff(times)[~gaps])
    if not len(steps):
        return Signal(times, values, gaps, math.inf, is_held)
    # The mean keeps the number of rows. But where most of the time passes in longer steps, that
    # grid would be filled with interpolation, which a fit mistakes for smooth dynamics.
    mostly = steps[np.searchsorted(np.cumsum(steps), steps.sum() / 2)]
    step = mostly if mostly > 1.3 * steps.mean() else steps.mean()
    return Signal(times, values, gaps, float(f"{step:.2g}"), is_held)


def _shared_span(signals: Sequence[Signal], pace: Signal, dt: float) -> tuple[float, float]:
    start = max(signal.times[0] for signal in signals)
    ends = [signal.times[-1] for signal in signals if not (signal.lasts and signal.is_held)]
    end = min(ends) if ends else max(signal.times[-1] for signal in signals)
    # Begin on a sample of the signal that sets the pace, which then needs no interpolation.
    later = pace.times[pace.times >= start - _ON_GRID * dt]
    if len(later) and not pace.is_held:
        start = later[0]
    if not start < end:
        raise DataError("the channels cover no time in common. Choose some that do.")
    return start, end


def _before(times: Array, edges: Array) -> tuple[NDArray[np.intp], Array]:
    """The last sample up to each edge, and the time since, which is 0 if it is on the edge."""
    slack = _ON_GRID * (edges[1] - edges[0])
    last = np.maximum(np.searchsorted(times, edges + slack, side="right") - 1, 0)
    since = edges - times[last]
    return last, np.where(np.abs(since) <= slack, 0, since)


def _interpolated(signal: Signal, edges: Array) -> Array:
    last, since = (each[:-1] for each in _before(signal.times, edges))
    rises = np.append(np.where(signal.gaps, np.nan, np.diff(signal.values)), np.nan)
    shares = since / np.diff(signal.times, append=np.inf)[last]
    change = np.where(since > 0, shares * rises[last], 0)
    return np.where(since < 0, np.nan, signal.values[last] + change)


def _held(signal: Signal, edges: Array) -> Array:
    """The mean of the held signal between each edge and the next."""
    # The value before a gap lasts for one usual step.
    gaps = np.flatnonzero(signal.gaps & (np.diff(signal.times) > signal.step))
    times = np.insert(signal.times, gaps + 1, signal.times[gaps] + signal.step)
    values = np.insert(signal.values, gaps + 1, np.nan)
    last, since = _before(times, edges)
    unknown = np.isnan(values)
    level = values[np.argmin(unknown)]  # sums about a level keep their digits

    def mean(levels: Array) -> Array:
        area = np.append(0, np.cumsum(levels[:-1] * np.diff(times)))
        return np.diff(area[last] + levels[last] * since) / np.diff(edges)

    means = level + mean(np.where(unknown, 0, values - level))
    is_steady = last[1:] - (since[1:] == 0) <= last[:-1]
    means = np.where(is_steady, values[last[:-1]], means)
    return np.where((mean(unknown.astype(float)) > 0.01) | (since[:-1] < 0), np.nan, means)
