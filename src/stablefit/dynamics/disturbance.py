"""Predicting what the inputs leave unexplained: ARMA noise, and the traces of an unknown start."""

import numpy as np
from scipy.special import expit

from stablefit._typing import Array
from stablefit.structured.sections import filtered

#: The unknown start is estimated anew whenever the record has grown by this factor.
_GROWTH = 1.1


def expected(signals: Array, zeros: Array, poles: Array, traces: Array, horizon: int) -> Array:
    """Each sample of `signals` (count, samples) from those at least `horizon` rows before it.

    Parameters
    ----------
    signals : in units of the innovations' deviation, and NaN together where a sample is missing
    zeros, poles : the noise's monic polynomials
    traces : (unknowns, length) array
        What each unknown of the start adds, per prior deviation. They are 0 beyond their length.
        Whether there is any such start is weighed by its evidence, so a plant at rest pays nothing.
    """
    missing = np.isnan(signals[0])
    result, innovations = _predicted(np.nan_to_num(signals), missing, zeros, poles, horizon)
    if not traces.size:
        return result
    length = traces.shape[1]
    foreseen, surprises = _predicted(traces, missing[:length], zeros, poles, horizon)
    unforeseen = traces - foreseen
    precision, pull = np.eye(len(traces)), np.zeros((len(traces), len(signals)))
    first, last = 0, length - int(np.argmin(missing[:length][::-1]))
    while first < last:
        stop = min(max(int(first * _GROWTH), first + 1), last)
        seen = surprises[:, first:stop]
        # The nudge keeps it regular where traces coincide and there is next to no noise.
        precision += seen @ seen.T * (1 + 1e-13 * np.eye(len(seen)))
        pull += seen @ innovations[:, first:stop].T
        start = np.linalg.solve(precision, pull)
        start *= expit(((pull * start).sum(0) - np.linalg.slogdet(precision)[1]) / 2)
        until = length if stop == last else min(max(int(stop * _GROWTH), stop + 1), last)
        rows = slice(min(stop - 1 + horizon, length), min(until - 1 + horizon, length))
        result[:, rows] += start.T @ unforeseen[:, rows]
        first = stop
    return result


def _predicted(
    signals: Array, missing: Array, zeros: Array, poles: Array, horizon: int
) -> tuple[Array, Array]:
    """The predictions from rest, and the innovations, which are 0 at a missing sample."""
    size = max(len(zeros), len(poles))
    if size == 1:
        return np.zeros(signals.shape), signals * ~missing
    from scipy.signal import lfilter, oaconvolve

    filled, innovations = signals.copy(), np.zeros(signals.shape)
    state = np.zeros((len(signals), size - 1))
    edges = [0, *np.flatnonzero(np.diff(missing)) + 1, len(missing)]
    for rows in map(slice, edges, edges[1:]):
        # The filter and its inverse have the same state, but for the sign.
        if missing[rows.start]:
            filled[:, rows], state = lfilter(zeros, poles, innovations[:, rows], zi=-state)
            state = -state
        else:
            innovations[:, rows], state = lfilter(poles, zeros, signals[:, rows], zi=state)
    if horizon == 1:
        return filled - innovations, innovations
    head = filtered(zeros, poles, np.eye(1, min(horizon, len(missing))))
    return filled - oaconvolve(innovations, head, axes=1)[:, : len(missing)], innovations
