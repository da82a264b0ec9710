"""Linear least squares on time series in which NaN marks a gap, and helpers for such series.

A regression is given as a table (rows, regressors + 1), whose last column is the target. Rows with
a gap are left out. Only the triangle R of the table's QR factorisation is kept, from which the fit
on any subset of the regressors follows without another pass over the rows.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array
from stablefit.estimators.closed_loop import constants
from stablefit.numerics.autoregression import complete_windows, fit_least_squares
from stablefit.numerics.householder import table_triangle

#: A loop is examined on at most this many first rows.
MAX_ROWS = 100_000
_WHITENING_PASSES = 2


def join_recordings(parts: Iterable[Array]) -> Array:
    """Recordings end to end, with a row of NaN after each so that no lag crosses over."""
    rows = [np.insert(part[:MAX_ROWS], min(len(part), MAX_ROWS), np.nan, 0) for part in parts]
    return np.concatenate(rows)[:MAX_ROWS]


def forward_filled(values: Array) -> Array:
    """Fill each gap with the sample before it, and a gap at the start with the first one known."""
    known = ~np.isnan(values)
    positions = np.where(known, np.arange(len(values)), known.argmax())
    return values[np.maximum.accumulate(positions)]


def complete_rows(rows: Array) -> Array:
    """The rows of a table that hold no NaN."""
    return rows[~np.isnan(rows.sum(1))]


def varies(series: Array) -> bool:
    """Whether a single series takes more than one value, apart from its gaps."""
    return bool(np.fmax.reduce(series) > np.fmin.reduce(series))


def qr_triangle(table: Array) -> Array:
    """R of the QR factorisation of a table, or of each table in a stack."""
    return np.asarray(np.linalg.qr(table, mode="r"))


def autoregression(series: Array, order: int) -> tuple[Array, float]:
    """Fit an autoregression by least squares, at a lower order if it lacks 5 rows for each lag.

    Returns the whitening filter [1, −a₁, …, −aₙ] and the variance of the innovations.
    """
    order = min(order, len(series) // 6)
    while order:
        windows = complete_windows(series, order)
        if len(windows) >= 5 * order:
            return fit_least_squares(windows - windows.mean())
        order //= 2
    return np.ones(1), float(np.nanvar(series))


@dataclass(frozen=True, eq=False)
class Regression:
    """The least-squares fit of a table's last column on its other columns.

    Attributes
    ----------
    triangle : (regressors + 1, regressors + 1) array
        R of the table's QR factorisation.
    rows : int
        The number of complete rows.
    """

    triangle: Array
    rows: int

    @classmethod
    def ordinary(cls, table: Array) -> Self:
        """Ordinary least squares."""
        table = complete_rows(table)
        return cls(table_triangle(table), len(table))

    @classmethod
    def generalised(cls, table: Array) -> Self:
        """Least squares with autocorrelated errors, by Cochrane and Orcutt's iteration.

        Each pass fits an autoregression to the residuals, and filters every column with it.
        """
        fit = cls.ordinary(table)
        for _ in range(_WHITENING_PASSES):
            taps = autoregression(fit.residuals(table), constants.RESIDUAL_AR_ORDER)[0]
            fit = cls.ordinary(sliding_window_view(table, len(taps), axis=0) @ taps[::-1])
        return fit

    @property
    def coefficients(self) -> Array:
        return np.linalg.solve(self.triangle[:-1, :-1], self.triangle[:-1, -1])

    @property
    def squares(self) -> float:
        """The residual sum of squares."""
        return float(self.triangle[-1, -1] ** 2)

    @property
    def variance(self) -> float:
        """The residual variance, corrected for the number of regressors."""
        return self.squares / max(self.rows - len(self.triangle) + 1, 1)

    def residuals(self, table: Array) -> Array:
        """The residuals of this fit on a table with the same columns, with NaN at its gaps."""
        return table[:, -1] - table[:, :-1] @ self.coefficients

    def with_only(self, regressors: Iterable[int]) -> Self:
        """The fit of the same rows on only these columns."""
        return type(self)(qr_triangle(self.triangle[:, [*regressors, -1]]), self.rows)
