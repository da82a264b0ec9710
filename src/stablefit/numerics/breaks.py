"""The sup-Wald test for a break in a regression's coefficients at an unknown row (Andrews, 1993).

The regression is y = X β + 1[t in the second side] Z δ + v, with autoregressive noise v, and the
test is of δ = 0. X holds all the regressors, and Z those whose coefficients may change. The *second
side* is the span of rows after the break. The rows come in pieces, such as recordings, across which
no filter runs.

Andrews, D. W. K. (1993). Tests for parameter instability and structural change with unknown change
point. Econometrica 61, 821-856.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import chdtrc

from stablefit._typing import Array
from stablefit.numerics.autoregression import fit_burg
from stablefit.numerics.filtering import filtered

#: Added to the Gram matrix of columns of unit norm, so that redundant columns do no harm.
_RIDGE = 1e-9
#: The same for a Schur complement, which has lost digits.
_SCORE_RIDGE = 1e-6
_MAX_NOISE_ORDER = 12
_ROWS_PER_NOISE_LAG = 20
_REWHITENINGS = 3


@dataclass(frozen=True, eq=False)
class Regression:
    """A least-squares fit to whitened rows.

    Attributes
    ----------
    columns : (rows, p) array
        The whitened regressors, each divided by its entry in `norms`.
    innovations : (rows,) array
        The whitened residuals.
    coefficients : (p,) array
        Those of the regressors as they were given.
    polynomial : array
        The whitening filter A(z).
    """

    columns: Array
    norms: Array
    innovations: Array
    coefficients: Array
    polynomial: Array

    @property
    def variance(self) -> float:
        """Of the innovations."""
        rows, count = self.columns.shape
        return float(self.innovations @ self.innovations) / max(rows - count, 1) + 1e-300

    def squares_without(self, dropped: list[int]) -> float:
        """The sum of squared innovations, had some regressors been left out."""
        root = _inverse_root(_regular(self.columns.T @ self.columns))[:, dropped]
        lost = (self.coefficients * self.norms)[dropped]
        return float(
            self.innovations @ self.innovations + lost @ np.linalg.solve(root.T @ root, lost)
        )

    def covariance(self, wanted: slice, blocks: int) -> Array:
        """The covariance of the `wanted` coefficients, which allows for an imperfect model.

        In each direction it is the larger of the textbook σ² (XᵀX)⁻¹ and the jackknife's, which
        leaves out one of `blocks` runs of rows at a time. The jackknife's is large wherever an
        estimate rests on one event, or on events that disagree.
        """
        gram = _regular(self.columns.T @ self.columns)
        parts = zip(
            np.array_split(self.columns, blocks),
            np.array_split(self.innovations, blocks),
            strict=True,
        )
        shifts = np.array([np.linalg.solve(gram - X.T @ X, X.T @ e)[wanted] for X, e in parts])
        root = np.linalg.qr(_inverse_root(gram)[:, wanted]).R.T * math.sqrt(self.variance)
        _, ratios, directions = np.linalg.svd(np.linalg.solve(root, shifts.T).T, False)
        root = root @ directions.T * np.maximum(ratios, 1) / self.norms[wanted, None]
        return np.asarray(root @ root.T)


def whiten(polynomial: Array, values: Array, starts: Sequence[int]) -> Array:
    """Filter (rows, p) values by A(z), from rest at each of the rows `starts`."""
    pieces = np.split(values, starts[1:])
    return np.concatenate([filtered(polynomial, [1.0], piece.T).T for piece in pieces])


def regress(
    y: Array, columns: Array, starts: Sequence[int], polynomial: Array | None = None
) -> Regression:
    """Fit y (rows,) on `columns` (rows, p) by generalised least squares.

    Unless its `polynomial` is given, the noise's autoregression and the coefficients are estimated
    in turn (Cochrane and Orcutt, 1949). That minimises the prediction error, so it holds in a
    closed loop too. `starts` has the first row of each piece.
    """
    if polynomial is None:
        polynomial = np.ones(1)
        max_order = min(_MAX_NOISE_ORDER, len(y) // _ROWS_PER_NOISE_LAG + 1)
        for _ in range(_REWHITENINGS):
            residuals = y - columns @ regress(y, columns, starts, polynomial).coefficients
            polynomial = fit_burg(np.split(residuals, starts[1:]), max_order).polynomial
    white = whiten(polynomial, np.column_stack([columns, y]), starts)
    norms = np.linalg.norm(white[:, :-1], axis=0) + 1e-100
    X, target = white[:, :-1] / norms, white[:, -1]
    solution = np.linalg.solve(_regular(X.T @ X), X.T @ target)
    return Regression(X, norms, target - X @ solution, solution / norms, polynomial)


def significant_columns(fit: Regression, whitened: Array, penalty: float) -> list[int]:
    """Forward selection: which further regressors each lower −2 log likelihood by `penalty`."""
    X = fit.columns
    rest = whitened / (np.linalg.norm(whitened, axis=0) + 1e-100)
    rest -= X @ np.linalg.solve(_regular(X.T @ X), X.T @ rest)
    residuals, chosen = fit.innovations, []
    for _ in range(rest.shape[1]):
        falls = (residuals @ rest) ** 2 / (np.vecdot(rest.T, rest.T) + _SCORE_RIDGE)
        best = int(falls.argmax())
        if falls[best] * (len(X) - X.shape[1]) <= penalty * (residuals @ residuals):
            break
        chosen.append(best)
        direction = rest[:, best] / np.linalg.norm(rest[:, best])
        residuals = residuals - direction * (direction @ residuals)
        rest -= np.outer(direction, direction @ rest)
    return chosen


def break_scores(null: Regression, changing: Array, spans: Array) -> Array:
    """By how much the sum of squares falls if some coefficients may differ in a span of rows.

    Parameters
    ----------
    null : Regression
        The fit with no break.
    changing : (rows, k) array
        The whitened regressors Z whose coefficients may differ.
    spans : (candidates, 2) array of int
        The first row and the stop of each span.

    Returns
    -------
    (candidates, k) array
        What each column of Z adds to the fall that the columns before it bring.
    """
    X, k = null.columns, changing.shape[1]
    Z = changing / (np.linalg.norm(changing, axis=0) + 1e-100)
    together = np.column_stack([Z, X, null.innovations])
    edges = np.unique(spans)
    cells = [Z[first:stop].T @ together[first:stop] for first, stop in pairwise(edges)]
    running = np.cumsum([np.zeros_like(cells[0]), *cells], axis=0)
    firsts, stops = np.searchsorted(edges, spans.T)
    sums = running[stops] - running[firsts]
    span_gram, cross, scores = sums[..., :k], sums[..., k:-1], sums[..., -1:]
    # The Schur complement leaves what the null's regressors cannot imitate.
    imitated = cross @ _inverse_root(_regular(X.T @ X)).T
    information = span_gram - imitated @ imitated.mT + _SCORE_RIDGE * np.eye(k)
    return np.asarray(np.linalg.solve(np.linalg.cholesky(information), scores)[..., 0] ** 2)


def sup_wald_p_value(statistic: float, count: int, trim: float) -> float:
    """The chance that the largest Wald statistic of `count` coefficients reaches `statistic`.

    The break is sought in all but the share `trim` at each end. The limit of the statistic is the
    supremum of a squared, standardised Brownian bridge. With f the χ² density, its upper tail is

        P(χ² > c) + 2 f(c) (c − count) log((1 − trim) / trim),

    the chance of starting above c, plus the expected number of excursions that reach it.
    """
    if statistic <= count + 2:
        return 1.0
    half = count / 2
    density = math.exp((half - 1) * math.log(statistic / 2) - statistic / 2 - math.lgamma(half)) / 2
    excursions = 2 * density * (statistic - count) * math.log((1 - trim) / trim)
    return min(float(chdtrc(count, statistic)) + excursions, 1.0)


def _inverse_root(gram: Array) -> Array:
    """The matrix R for which RᵀR is the inverse of `gram`."""
    return np.linalg.inv(np.linalg.cholesky(gram))


def _regular(gram: Array) -> Array:
    return np.asarray(gram + np.diag(_RIDGE * np.maximum(gram.diagonal(), 1)))
