"""Covariance-driven stochastic subspace identification (SSI), with the uncertainty of each pole.

1. The block Hankel matrix H is the covariance of future outputs with past outputs and inputs,
   after the future inputs have been regressed out of both.
2. It is weighted as in canonical variate analysis (Van Overschee and De Moor, 1996). The singular
   values are then canonical correlations, and the significant ones give the order.
3. The state matrix follows from the shift invariance of H, and its eigenvalues λ are the poles.
4. To first order, a pole's error is the mean of (a(t+1) − λ a(t)) b(t), where a and b are its modal
   coordinate as estimated from the future and from the past. That gives its standard deviation;
   compare Reynders, Pintelon and De Roeck (2008).
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from stablefit._typing import Array, Complex
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.bands import Band

#: A band that has data for fewer lags than this is not analysed.
MIN_LAGS = 3
#: Limits on the cost. With many channels, the limit on the columns still leaves so many lags.
_MAX_LAGS = 40
_MAX_COLUMNS = 320
_LAGS_FOR_MANY_CHANNELS = 6
_MAX_STATES = 100
#: Neighbouring bands both report the poles within this factor of their border.
_OVERLAP = 1.1


@dataclass(frozen=True, eq=False)
class Pole:
    """A real pole λ, or the upper one of a conjugate pair.

    Attributes
    ----------
    exponent : complex
        log λ = −decay + j frequency, per sample of the record.
    deviation : float
        The standard deviation of the exponent's real part, and of its imaginary part. It is NaN
        unless it was asked for.
    shape, reference : (ny,) complex arrays
        The pole's term in the outputs' covariance at lag k is shape × referenceᵀ × λᵏ.
    """

    exponent: complex
    deviation: float
    shape: Complex
    reference: Complex

    @property
    def decay(self) -> float:
        return -self.exponent.real

    @property
    def frequency(self) -> float:
        """In radians per sample, and 0 for a real pole."""
        return self.exponent.imag

    @property
    def corner_frequency(self) -> float:
        """The frequency that assigns it to a band. That of a real pole is its decay rate."""
        return self.frequency or abs(self.decay)


def affordable_lags(band: Band) -> int:
    """Return as many block rows for the Hankel matrix as the band's length and the cost allow."""
    by_cost = min(_MAX_LAGS, max(_MAX_COLUMNS // band.channels, _LAGS_FOR_MANY_CHANNELS))
    by_all_runs = band.rows // (constants.ROWS_PER_COLUMN * band.channels)
    by_longest_run = len(band.runs[0]) // constants.RUN_ROWS_PER_LAG
    return min(by_cost, by_all_runs, by_longest_run)


class Hankel:
    """The matrix H of `lags` + 1 future rows and `lags` past ones, and its canonical variates.

    Attributes
    ----------
    correlations : (lags × ny,) array
        The canonical correlations between the past and the first `lags` future rows, largest first.
    """

    def __init__(self, band: Band, lags: int) -> None:
        self._band = band
        self._lags = lags
        ny, past_size = band.outputs, lags * band.channels
        gram, self._windows = band.gram(2 * lags + 1)
        covariance, from_window = _regress_out_future_inputs(gram, band, lags)
        self._past_from_window = from_window[:past_size]
        self._future_from_window = from_window[past_size:]
        self._hankel = covariance[past_size:, :past_size]

        past_root = np.linalg.cholesky(covariance[:past_size, :past_size])
        future_root = np.linalg.cholesky(covariance[past_size:-ny, past_size:-ny])
        half_weighted = solve_triangular(future_root, self._hankel[:-ny], lower=True)
        weighted = solve_triangular(past_root, half_weighted.T, lower=True)
        past_axes, self.correlations, future_axes = np.linalg.svd(weighted, full_matrices=False)
        # The canonical variates are the rows of the first and the columns of the second.
        self._future_variates = solve_triangular(future_root.T, future_axes.T).T
        self._past_variates = solve_triangular(past_root.T, past_axes)

    @cached_property
    def order(self) -> int:
        """The number of canonical correlations above the largest of independent signals.

        With a and b as the sizes of the past and the future over the number of windows, that tends
        to √(a (1 − b)) + √(b (1 − a)) (Wachter, 1980).
        """
        past_size, future_size = len(self._past_variates), len(self._future_variates)
        ratios = np.array([past_size, future_size]) / self._windows / self._band.effective_share
        a, b = np.minimum(ratios, 0.5)
        threshold = math.sqrt(a * (1 - b)) + math.sqrt(b * (1 - a))
        return min(int((self.correlations > threshold).sum()), _MAX_STATES, future_size - 1)

    def poles(
        self, order: int, with_deviations: bool = False, max_damping: float = 1.0
    ) -> list[Pole]:
        """Return the poles of a model with `order` states that lie in or near the band's range.

        Complex poles with a damping ratio above `max_damping` are left out.
        """
        band, ny = self._band, self._band.outputs
        # These are scaled so that left @ H[:-ny] @ right = I. One row later, the product is A.
        left = self._future_variates[:order] / self.correlations[:order, None]
        right = self._past_variates[:, :order]
        roots, eigenvectors = np.linalg.eig(left @ self._hankel[ny:] @ right)
        exponents = np.log(roots.astype(complex) + 1e-300) / band.decimation
        corners = np.where(exponents.imag > 0, exponents.imag, np.abs(exponents.real))
        in_band = (band.lowest / _OVERLAP <= corners) & (corners < band.highest * _OVERLAP)
        is_light = np.abs(exponents.real) <= max_damping * np.abs(exponents)
        kept = in_band & (roots.imag >= 0) & (is_light | (exponents.imag == 0))

        # In modal coordinates, a(t) = left @ future and b(t) = rightᵀ @ past.
        left = np.linalg.solve(eigenvectors, left)[kept]
        right = (right @ eigenvectors)[:, kept]
        roots = roots[kept]
        shapes = (self._hankel[:ny] @ right).T
        newest_row = len(right) - band.channels
        references = left @ self._hankel[:-ny, newest_row : newest_row + ny] / roots[:, None]
        deviations = np.full(len(roots), np.nan)
        if with_deviations and len(roots):
            of_roots = self._root_deviations(left, right, roots)
            deviations = of_roots / np.abs(roots) / band.decimation
        return [*map(Pole, exponents[kept].tolist(), deviations.tolist(), shapes, references)]

    def _root_deviations(self, left: Complex, right: Complex, roots: Complex) -> Array:
        """The standard deviation of each λ's real and imaginary part (step 4).

        By Bartlett's formula, the variance of the mean of a product is the sum over the lags of the
        two autocovariances' product. The first factor, a(t+1) − λ a(t), is a moving average over
        the future's rows, so only those lags count.
        """
        ny = self._band.outputs
        next_coordinate = np.pad(left, ((0, 0), (ny, 0)))
        coordinate = np.pad(left, ((0, 0), (0, ny)))
        error_taps = (next_coordinate - roots[:, None] * coordinate) @ self._future_from_window
        regressor_taps = right.T @ self._past_from_window

        length = 2 * self._lags + 1
        lags = np.arange(-self._lags, self._lags + 1)
        lagged_products = np.zeros((2, len(roots), len(lags)), complex)
        for run in self._band.runs:
            if len(run) <= 2 * length:
                continue
            for index, signals in enumerate(
                _filter_windows(run, length, error_taps, regressor_taps)
            ):
                spectra = np.abs(np.fft.fft(signals, 1 << signals.shape[1].bit_length())) ** 2
                lagged_products[index] += np.fft.ifft(spectra)[:, lags]
        of_errors, of_regressors = lagged_products
        variances = (of_errors * of_regressors).sum(1).real / self._windows**3
        return np.asarray(np.sqrt(np.abs(variances / self._band.effective_share) / 2))


def _regress_out_future_inputs(gram: Array, band: Band, lags: int) -> tuple[Array, Array]:
    """The partial covariance of [past signals, future outputs], given the future inputs.

    The second result is the matrix that takes a whole window to the residuals of that regression.
    """
    ny = band.outputs
    indices = np.arange(len(gram)).reshape(-1, band.channels)
    variances = gram.diagonal().reshape(indices.shape).max(0)
    gram = gram + np.diag(np.tile(constants.NOISE_FLOOR * variances + 1e-30, len(indices)))
    kept = np.append(indices[:lags], indices[lags:, :ny])
    future_inputs = indices[lags:, ny:].ravel()
    covariance = gram[np.ix_(kept, kept)]
    from_window = np.eye(len(gram))[kept]
    if band.inputs:
        cross = gram[np.ix_(future_inputs, kept)]
        coefficients = cho_solve(cho_factor(gram[np.ix_(future_inputs, future_inputs)]), cross)
        from_window[:, future_inputs] = -coefficients.T
        covariance = covariance - cross.T @ coefficients
    return covariance, from_window


def _filter_windows(run: Array, length: int, *filter_banks: Complex) -> list[Complex]:
    """Apply each bank (filters, length × channels) to every window of a run: (filters, windows).

    This is a convolution by the overlap-save method.
    """
    windows, channels = len(run) - length + 1, run.shape[1]
    size = 1 << (2 * length + 255).bit_length()
    windows_per_piece = size - length + 1
    padded = np.pad(run, ((0, -windows % windows_per_piece), (0, 0)))
    pieces = np.fft.fft(sliding_window_view(padded, size, axis=0)[::windows_per_piece])
    results = []
    for taps in filter_banks:
        responses = np.fft.ifft(taps.reshape(-1, length, channels), size, axis=1) * size
        spectra = pieces.transpose(2, 0, 1) @ responses.transpose(1, 2, 0)  # (bin, piece, filter)
        filtered = np.fft.ifft(spectra, axis=0)[:windows_per_piece]
        results.append(filtered.transpose(2, 1, 0).reshape(len(taps), -1)[:, :windows])
    return results


def merge_bands(poles_by_band: list[tuple[Band, list[Pole]]]) -> list[Pole]:
    """List each pole once, given the poles of each band from the highest band down.

    Two bands overlap near their border. They are cut in the widest gap between the poles there, so
    that no pole is lost or doubled when its two estimates differ a little.
    """
    cuts = [math.inf]
    for (band, upper_poles), (_, lower_poles) in pairwise(poles_by_band):
        low, high = band.lowest / _OVERLAP, band.lowest * _OVERLAP
        corners = [pole.corner_frequency for pole in upper_poles + lower_poles]
        marks = np.sort([low, high, *(corner for corner in corners if low < corner < high)])
        widest = int(np.diff(marks).argmax())
        cuts.append(marks[widest : widest + 2].mean())
    cuts.append(-math.inf)
    merged = []
    for (_, poles), (top, bottom) in zip(poles_by_band, pairwise(cuts), strict=True):
        merged += [pole for pole in poles if bottom <= pole.corner_frequency < top]
    return merged
