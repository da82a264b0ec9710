"""The square-root Kalman filter (Morf and Kailath, 1975), for any pattern of missing samples.

    d(t) = C x(t) + e(t),    x(t + 1) = A x(t) + K e(t),    x(0) = 0.

Let N be a square root of the covariance of e, and E one of the error of the predicted state. At
each row, reflections of the columns turn the measured outputs' rows of

    [N      C E]        [root of the innovations' covariance    0        ]
    [K N    A E]  into  [gain for standardised innovations      the new E].

E has no columns until a sample is missing, and is dropped once it has died away. Only the entries
of A and C that are not 0 are visited, so a row of a predictor of high order costs little.
"""

from collections.abc import Iterator

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array, Mask
from stablefit.numerics.compiled import Flags, Indices, Matrix, Vector, compiled

#: E is dropped once it has added less than this share to every innovation's standard deviation for
#: as many rows as there are states. Its effect is then 10⁻⁵ of a standard deviation.
_NEGLIGIBLE_SHARE = 5e-11
#: In a long gap, E crosses so many rows at once.
_GAP_ROWS = 64


class SquareRootFilter:
    """The filter of one model, with A (n, n), K (n, ny), C (ny, n) and the `covariance` of e.

    It predicts `horizon` samples ahead. With None, it gives only the innovations.
    """

    def __init__(
        self, A: Array, K: Array, C: Array, covariance: Array, horizon: int | None
    ) -> None:
        deviations = np.sqrt(covariance.diagonal())
        # Outputs with the very same innovations would make the correlation singular.
        correlation = covariance / np.outer(deviations, deviations) + 1e-12 * np.eye(len(C))
        noise_root = deviations[:, None] * np.linalg.cholesky(correlation)
        self._A, self._noise = A, np.vstack([noise_root, K @ noise_root])
        # The one-step state estimate for row t gives the prediction for row t + lead.
        self._lead = horizon - 1 if horizon else 0
        readout = C if horizon else np.zeros_like(C)
        for _ in range(self._lead):  # Repeated squaring would lose a companion matrix's digits.
            readout = readout @ A
        system = np.vstack([C, A, readout])
        self._places = np.flatnonzero(system)
        self._entries = system.ravel()[self._places]

    def __call__(self, signals: Array, missing: Mask) -> tuple[Array, Array]:
        """Filter each column of `signals` (samples, ny, columns). `missing` is (samples, ny).

        Returns the predictions at the horizon, and the standardised one-step innovations, which
        are 0 for what is missing. Both are shaped like `signals`.
        """
        samples, outputs, columns = signals.shape
        predictions, innovations = (
            np.zeros((samples + self._lead, outputs, columns)),
            np.zeros(signals.shape),
        )
        if signals.size == 0:
            return innovations, innovations
        order, flat = len(self._A), (-1, columns)
        signals, missing = np.ascontiguousarray(signals), np.ascontiguousarray(missing)
        state, work = np.zeros((order, columns)), np.empty((order + 2 * outputs, columns))
        room = 2 * (order + outputs) if missing.any() else 0
        error_root, array = np.zeros((order, room)), np.empty((outputs + order, room + outputs))
        counters = np.zeros(2, dtype=np.intp)
        for rows, is_long_gap in _pieces(missing):
            filter_samples(
                *(self._places, self._entries, self._noise, _NEGLIGIBLE_SHARE, is_long_gap),
                *(signals[rows].reshape(flat), missing[rows].reshape(-1)),
                *(state, error_root, counters, work, array),
                predictions[self._lead :][rows].reshape(flat),
                innovations[rows].reshape(flat),
            )
            if is_long_gap and rows.stop < samples and order:
                root = error_root[:, : counters[0]]
                transition, added_root = self._across_gap
                for _ in range((rows.stop - rows.start) // _GAP_ROWS):
                    root = narrowed(np.hstack([transition @ root, added_root]))
                error_root[:, : root.shape[1]], counters[:] = root, (root.shape[1], 0)
        return predictions[:samples], innovations

    @cached
    def _across_gap(self) -> tuple[Array, Array]:
        """A to the power `_GAP_ROWS`, and the root of the error that so many rows add."""
        transition, added = np.eye(len(self._A)), []
        for _ in range(_GAP_ROWS):
            added.append(transition @ self._noise[-len(self._A) :])
            transition = self._A @ transition
        return transition, narrowed(np.hstack(added))


def _pieces(missing: Mask) -> Iterator[tuple[slice, bool]]:
    """Cut the rows at each final gap and each whole number of `_GAP_ROWS` without a measurement."""
    edges = np.flatnonzero(np.diff(missing.all(1), prepend=False, append=False)).reshape(-1, 2)
    is_long = (edges[:, 1] - edges[:, 0] >= _GAP_ROWS) | (edges[:, 1] == len(missing))
    done = 0
    for first, stop in edges[is_long].tolist():
        if stop < len(missing):
            first += (stop - first) % _GAP_ROWS
        yield slice(done, first), False
        yield slice(first, stop), True
        done = stop
    yield slice(done, len(missing)), False


def narrowed(root: Array) -> Array:
    """A square root of the same covariance that has no more columns than rows."""
    return root if root.shape[1] <= len(root) else np.asarray(np.linalg.qr(root.T, mode="r")).T


@compiled
def filter_samples(
    places: Indices,
    entries: Vector,
    noise: Matrix,
    negligible_share: float,
    leaves_error: bool,
    signals: Matrix,
    missing: Flags,
    state: Matrix,
    error_root: Matrix,
    counters: Indices,
    work: Matrix,
    array: Matrix,
    predictions: Matrix,
    innovations: Matrix,
) -> None:
    """Advance the filter over some samples.

    Parameters
    ----------
    places, entries : arrays
        The flat indices and the values of the entries of [C; A; readout] that are not 0.
    noise : (ny + n, ny) array
        [N; K N], with a lower triangular N.
    leaves_error : bool
        Whether to leave E as it is, in a gap for which the caller accounts.
    signals, predictions, innovations : (samples · ny, columns) arrays
    missing : (samples · ny,) array
    state, error_root, counters : (n, columns), (n, room) and (2,) arrays
        The filter's state, which is updated. The counters are the columns of E that are in use, and
        the rows for which it has been negligible.
    work, array : (2 ny + n, columns) and (ny + n, ny + room) arrays
        Working space.
    """
    order, outputs = len(state), noise.shape[1]
    system = np.zeros((order + 2 * outputs, order))
    system.flat[places] = entries
    root, quiet_rows = error_root[:, : counters[0]], counters[1]
    for first in range(0, len(signals), outputs):
        measured = np.flatnonzero(~missing[first : first + outputs])
        count, predicted = len(measured), system @ state
        predictions[first : first + outputs], state[:] = (
            predicted[-outputs:],
            predicted[outputs:-outputs],
        )
        if leaves_error:
            continue
        kept = np.append(measured, outputs + np.arange(order))
        before = np.hstack([noise, system[:-outputs] @ root])[kept]
        after = np.asarray(np.linalg.qr(before.T, mode="r")).T
        after = after * np.where(after.diagonal() < 0, -1, 1)
        errors = signals[first + measured] - predicted[measured]
        innovations[first + measured] = np.linalg.solve(after[:count, :count], errors)
        state += after[count:, :count] @ innovations[first + measured]
        is_quiet = count == outputs and all(
            after.diagonal()[:count] <= noise.diagonal() * (1 + negligible_share)
        )
        quiet_rows = quiet_rows + 1 if is_quiet else 0
        root = after[count:, count : count if quiet_rows >= order else None]
    error_root[:, : root.shape[1]], counters[:] = root, (root.shape[1], quiet_rows)
