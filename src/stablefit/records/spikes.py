"""Spikes: a few samples that are wrong, after which the signal goes on as if nothing had happened.

A real shock is carried forward by the dynamics, and a glitch of the sensor is not. The two leave
different patterns in the residuals of an autoregression, and the better fit tells which it was
(Fox, 1972).
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array, Mask

#: In standard deviations. Gaussian noise gets this far once in 10⁹ samples.
_THRESHOLD = 6.0
_WIDEST, _LAGS, _TRAINING_ROWS = 4, 8, 10_000
#: With more spikes than this share, they are the signal's nature.
_MOST = 0.1
#: In χ², for each further sample of a burst: a wide one can mimic any short transient.
_MARGIN = 50.0


def find_spikes(y: Array, u: Array, rows: Array) -> Mask:
    """Among the measured samples `y` of some `rows`, beside their inputs (samples, nu)."""
    found, lags = np.zeros(len(y), dtype=bool), min(_LAGS, len(y) // (8 + 4 * u.shape[1]))
    if lags < 1 or not np.ptp(y):
        return found
    y = (y - np.median(y[:_TRAINING_ROWS])) / np.ptp(y)
    pattern, residuals, deviation = _autoregression(y, _standardised(u), lags)
    residuals = np.append(residuals, np.zeros(lags + _WIDEST)) / deviation
    scores = np.abs(np.correlate(residuals, pattern)[: len(y)]) / np.linalg.norm(pattern)
    suspects = np.flatnonzero(scores > _THRESHOLD)
    # The ends lack a past or a future, and with no input a knock there looks just like a spike.
    judged = range(len(y)) if u.size else range(lags, len(y) - 1)
    # Twice, since a spike can only be judged once those just before it are gone.
    for row in np.tile(suspects[np.argsort(-scores[suspects])][: int(_MOST * len(y) * lags)], 2):
        if abs(residuals[row : row + lags + 1] @ pattern) > _THRESHOLD * np.linalg.norm(pattern):
            found[_remove(residuals, pattern, row, judged)] = True
    found[:lags] &= np.abs(y[:lags]) > 0.5  # with a made-up past, only the wildest is sure
    found[2:-2] &= ~_corners(y) | found[1:-3] | found[3:-1]
    if found.any() and (joins := np.diff(rows, prepend=rows[0]) > np.median(np.diff(rows))).any():
        # Across a gap the lags are out of step, so there a spike must show without them.
        found &= (np.convolve(joins, np.ones(2 * lags + 1), "same") == 0) | (_tamed(y) != y)
    return found & (found.mean() <= _MOST and not _follow_an_input(found, u))


def _standardised(u: Array) -> Array:
    u = u - np.nan_to_num(u[0])
    return np.nan_to_num(u / (np.fmax.reduce(np.abs(u), axis=0) + 1e-300))


def _corners(y: Array) -> Mask:
    """Whether each inner sample only ends one straight line or starts another, as at a kink."""
    bends = np.abs(np.diff(y, 2))
    return np.asarray(np.minimum(bends[:-2], bends[2:]) < 0.15 * bends[1:-1])


def _tamed(y: Array) -> Array:
    """With each wild sample replaced by its neighbours' median."""
    median = np.median(sliding_window_view(np.pad(y, _WIDEST, "reflect"), 2 * _WIDEST + 1), 1)
    # A smooth signal is mostly its own median, and then its steps give the scale.
    usual = max(_size(y - median), _size(np.diff(y)) / 2)
    return np.where(np.abs(y - median) > _THRESHOLD * usual, median, y)


def _autoregression(y: Array, u: Array, lags: int) -> tuple[Array, Array, float]:
    """What a unit spike leaves in the residuals, the residuals, and their usual size."""
    head = y[:_TRAINING_ROWS]

    def past(x: Array) -> Array:
        """Rows of x(t), x(t − 1), …, with the first samples taken to have lasted."""
        return sliding_window_view(np.append(np.full(lags, np.median(x[:3])), x), lags + 1)[:, ::-1]

    own = past(_tamed(head))
    columns = np.hstack([own[:, 1:], np.ones((len(head), 1)), *(past(x[: len(head)]) for x in u.T)])
    usable = np.arange(len(head)) >= lags
    for _ in range(2):
        rows = columns[usable]
        gram = rows.T @ rows
        ridge = np.diag(1e-12 * gram.diagonal() + 1e-200)
        weights = np.linalg.solve(gram + ridge, rows.T @ own[usable, 0])
        errors = own[:, 0] - columns @ weights
        usable &= np.abs(errors) <= _THRESHOLD * _size(errors)
    pattern = np.append(1, -weights[:lags])
    residuals = past(y) @ pattern - weights[lags]
    for x, taps in zip(u.T, weights[lags + 1 :].reshape(-1, lags + 1), strict=True):
        residuals -= past(x) @ taps
    steps = np.abs(np.diff(head))
    # A coarse sensor mostly repeats itself, and one step of it is no spike.
    quantum = steps[steps > 0].min(initial=1.0) if np.mean(steps == 0) > 0.1 else 0.0
    return pattern, residuals, max(_size(errors), quantum / 2, _size(steps) / 10, 1e-9)


def _size(errors: Array) -> float:
    """A standard deviation that a tenth of wild samples cannot move."""
    return float(np.quantile(np.abs(errors), 0.85)) / 1.44


def _remove(residuals: Array, pattern: Array, row: int, judged: range) -> slice:
    """Take the narrowest burst around `row` out of the residuals, if that leaves them calm."""
    first = max(row - _WIDEST - 1, 0)
    window = residuals[first : row + _WIDEST + len(pattern)]
    for width in range(1, _WIDEST + 1):
        for start in range(max(row - width + 1, judged.start), min(row, judged.stop - width) + 1):
            at = start - first
            shapes = np.zeros((len(window), width))
            for column in range(width):
                shapes[at + column : at + column + len(pattern), column] = pattern
            heights = np.linalg.lstsq(shapes, window)[0]
            left = window - shapes @ heights
            shock = window[at : at + width] @ window[at : at + width]
            near = np.abs(left[max(at - 2, 0) : at + width + 3]).max()
            calm = near < max(4.0, np.abs(heights).min() / 8)
            # Within a real burst all residuals are large, and a spike must stand out from those.
            local = _THRESHOLD * max(np.median(np.abs(left)) / 0.675, 1)
            if calm and window @ window - left @ left > max(
                0.95 * shock + _MARGIN * (width - 1), local**2
            ):
                window[:] = left
                return slice(start, start + width)
    return slice(0)


def _follow_an_input(found: Mask, u: Array) -> bool:
    """Whether most of the spikes come one same delay after one of an input's rare jumps."""
    spikes = np.flatnonzero(np.diff(found, prepend=False) & found)
    jumps = np.flatnonzero((np.abs(np.diff(u, axis=0)) > 0).any(1))
    if len(spikes) < 2 or not 2 <= len(jumps) <= min(3 * len(spikes), 1000):
        return False
    delays = np.subtract.outer(spikes[:1000], jumps).ravel()
    return bool(
        np.bincount(delays[delays > 0], minlength=1).max() > max(0.7 * len(spikes[:1000]), 1)
    )
