"""Channels that are logged apart from one another, and perhaps only when they change."""

from dataclasses import replace

import numpy as np

from stablefit._typing import Array
from stablefit.reading.time.repair import Timeline
from stablefit.reading.time.resampling import Signal, sampled_signal


def is_log_of_changes(times: Array, values: Array) -> bool:
    """Whether silence means "as before", rather than that a periodic sample is missing."""
    steps = np.diff(times)
    if len(steps) < 5:
        return True
    is_periodic = np.mean(np.abs(steps / np.median(steps) - 1) < 0.2) >= 0.7
    switches = np.diff(values).all() and len(np.unique(values)) <= len(values) / 2
    return bool(switches or not is_periodic)


def logged_signal(line: Timeline, stamps: Array, values: Array, is_held: bool) -> Signal:
    """The signal of a channel's own (samples,) stamps and values, given their timeline."""
    stamps, values = line.kept(stamps), line.kept(values)
    if not (np.diff(stamps).all() and is_log_of_changes(stamps, values)):
        return sampled_signal(line, values, is_held)
    if is_held:
        signal = sampled_signal(Timeline(stamps, None, None), values, is_held)
        return replace(signal, gaps=np.zeros_like(signal.gaps), lasts=True)
    changes = np.abs(np.diff(values))
    moves = changes[changes > 0]
    if len(moves) < 5 or np.mean(moves < 2.5 * moves.min()) < 0.1:  # no dead band to be seen
        return sampled_signal(line, values, is_held)
    return _through_silences(stamps, values, 2.5 * moves.min())


def _through_silences(times: Array, values: Array, dead_band: float) -> Signal:
    """An output that keeps its value while it stays within the logger's dead band.

    That explains a silence if the output had come to rest before it, and goes on from where it
    was. Any other silence that stands out is a gap.
    """
    uneven = sampled_signal(Timeline(times, None, None), values, False)
    steps, changes = np.diff(times), np.abs(np.diff(values))
    step = float(f"{np.quantile(steps, 0.25, method='lower'):.2g}")
    at_rest = np.append(0, changes[:-1]) < dead_band
    goes_on = changes < np.fmax(dead_band, 2 * np.append(changes[1:], 0))
    silent = np.flatnonzero((steps > 1.5 * step) & at_rest & goes_on)
    gaps = uneven.gaps.copy()
    gaps[silent] = False
    return Signal(
        np.insert(times, silent + 1, times[silent + 1] - step),
        np.insert(values, silent + 1, values[silent]),
        np.insert(gaps, silent, False),
        step,
        is_held=False,
        lasts=True,
    )
