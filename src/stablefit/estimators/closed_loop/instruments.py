"""The first stage of two-stage identification: the part of an input that the set points cause.

In a loop, the disturbances reach the input through the controller. The set points, and inputs that
no controller sets, are free of them, and so serve as instruments r. The input is regressed on them,

    u(t) = level + Σₖ h(k) (r(t − k) − r(0)) + coloured noise,

and the fitted part û is then free of the disturbances too. To cover a long response with few
parameters, h is constant within each of a row of ever longer windows of lags. BIC chooses how many.
"""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array
from stablefit.dynamics.systems import convolve_responses
from stablefit.estimators.closed_loop import constants
from stablefit.estimators.closed_loop.regression import MAX_ROWS, Regression


@dataclass(frozen=True, eq=False)
class Projection:
    """The regression of one input on the present and past of its instruments.

    Attributes
    ----------
    fitted : list of (samples,) arrays
        û, for each recording.
    strength : float
        The regression's F statistic. Below about 10, the instruments are called weak.
    """

    fitted: list[Array]
    strength: float


def project(inputs: list[Array], instruments: list[Array]) -> Projection:
    """Regress one input on its instruments, which are taken to rest before their first sample.

    For each recording, `inputs` holds (samples,) and `instruments` holds (samples, signals).
    """
    recordings, signals = len(inputs), instruments[0].shape[1]
    deviations = [r - r[0] for r in instruments]
    edges = _window_edges(min(max(map(len, inputs)), MAX_ROWS), signals)
    tables = map(_table, inputs, deviations, np.eye(recordings), [edges] * recordings)
    full_fit = Regression.generalised(np.concatenate(list(tables)))

    # For 0, 1, 2, … windows: the number of coefficients in h, and the sum of squares that is left.
    counts = signals * np.arange(len(edges))
    squares = np.cumsum(full_fit.triangle[::-1, -1] ** 2)[::-1][recordings + counts]
    rows = max(full_fit.rows, 2)
    windows = int(np.argmin(rows * np.log(squares) + counts * math.log(rows)))
    fit = full_fit.with_only(range(recordings + counts[windows]))

    heights = fit.coefficients[recordings:].reshape(windows, signals)
    impulse = np.repeat(heights, np.diff(edges[: windows + 1]).astype(int), axis=0)
    fitted = [_caused_part(u, r, impulse) for u, r in zip(inputs, deviations, strict=True)]
    explained_per_coefficient = (squares[0] - squares[windows]) / max(counts[windows], 1)
    return Projection(fitted, float(explained_per_coefficient / fit.variance))


def _window_edges(rows: int, signals: int) -> list[int]:
    """The lags at which windows begin: up to half the record, with 8 rows for each coefficient."""
    edges = [0]
    while edges[-1] < rows / 2 and len(edges) * signals < rows / 8:
        edges.append(max(edges[-1] + 1, round(edges[-1] * constants.WINDOW_GROWTH)))
    return edges


def _table(u: Array, instruments: Array, indicator: Array, edges: list[int]) -> Array:
    """One recording's rows: the `indicator` of its level, each window's sums, and the input.

    A last row of NaN keeps the whitening filter from reaching into the next recording. That
    filter also uses up the first rows, so if an instrument moves in them, rows at rest go before.
    """
    if instruments[: constants.RESIDUAL_AR_ORDER + 1].any():
        rest = constants.RESIDUAL_AR_ORDER
        u, instruments = np.pad(u, (rest, 0), "edge"), np.pad(instruments, ((rest, 0), (0, 0)))
    longest_lag = edges[-1]
    running_sums = np.pad(instruments[:MAX_ROWS].cumsum(0), ((longest_lag, 0), (0, 0)))
    rows = len(running_sums) - longest_lag
    at_edges = np.stack([running_sums[longest_lag - edge :][:rows] for edge in edges], axis=1)
    window_sums = -np.diff(at_edges, axis=1).reshape(rows, -1)
    table = np.column_stack([np.tile(indicator, (rows, 1)), window_sums, u[:rows]])
    return np.vstack([table, np.full(table.shape[1], np.nan)])


def _caused_part(u: Array, instruments: Array, impulse: Array) -> Array:
    """The response to the instruments through `impulse` (lags, signals), at the mean level of u."""
    response = np.zeros(len(u))
    if len(impulse):
        response = convolve_responses(impulse[None, :, None], instruments)[0, :, 0]
    remainder = (u - response)[~np.isnan(u)]
    return response + (remainder.mean() if len(remainder) else np.nan)
