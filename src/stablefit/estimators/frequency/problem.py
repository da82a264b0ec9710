"""A frequency table as a weighted least-squares problem, and the noise model behind its weights.

Each input-output pair is measured as H(jω) = G(jω) + ε, with independent circular complex Gaussian
errors ε. Their variance is a level, which is estimated for each pair, times one of these shapes:

    deviation²              if the table gives standard deviations
    (1 / γ² − 1) |H|²       if it gives the squared coherence γ², as for the H1 estimate
                            (Bendat and Piersol, Random Data)
    |H|² + knee²            otherwise: relative plus additive noise, with the likeliest knee

A long table is first reduced to fewer points (`reduction`), each of which stands for several rows
and has that much less variance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array, Complex, Mask
from stablefit.estimators.frequency import constants, reduction, systematic_error
from stablefit.estimators.frequency.systematic_error import Whitener
from stablefit.records.frequency_table import FrequencyTable

#: A ridge at the level of rounding, relative to a column's norm.
_RIDGE = 1e-11
_QR_BLOCK_SIZE = 16


@dataclass(frozen=True, eq=False)
class Problem:
    """The responses of a table's input-output pairs, each scaled to a peak of 1, with weights.

    Attributes
    ----------
    s : (points,) complex array
        jω, in radians per unit of time and in rising order.
    response : (pairs, points) complex array
        It has no meaning where it is not `measured`.
    measured : (pairs, points) mask
    peak : (pairs, 1) array
        What each response was divided by.
    weights : (pairs, points) array
        One over the standard deviation of the real and of the imaginary part; 0 if not measured.
    variance : (pairs, points) array
        If `is_variance_stated`, the variance up to a factor. Otherwise it is one over the number
        of rows that a point stands for.
    is_variance_stated : bool
        Whether the table gives deviations or coherences.
    source : (points,) integer array
        Each point's index in the table, or −1 if it stands for several rows.
    has_lost_detail : bool
        Whether a reduction had to smooth over more than noise.
    imposes_stability : bool
        Whether the poles are held in the left half-plane.
    has_fixed_weights : bool
        Whether the noise is taken as known, and not estimated from each model's residuals.
    whiteners : tuple of Whitener
        One for each pair, if the errors have a systematic part beside the independent noise.
    """

    s: Complex
    response: Complex
    measured: Mask
    peak: Array
    weights: Array
    variance: Array
    is_variance_stated: bool
    source: Array
    has_lost_detail: bool = False
    imposes_stability: bool = True
    has_fixed_weights: bool = False
    whiteners: tuple[Whitener, ...] = ()

    @classmethod
    def of(cls, table: FrequencyTable) -> "Problem":
        """Reduce the table if it is long, scale it, and estimate the first weights.

        Raises
        ------
        DataError
            If the table is too large.
        """

        def by_pair(values: Array) -> Array:
            return values.reshape(len(values), -1).T

        reduction.check_size(len(table.frequency), table.response[0].size)
        response = by_pair(table.accepted)
        measured = np.isfinite(response)
        response = np.where(measured, response, 0)
        peak = _peaks(response, measured)
        response = response / peak
        variance = np.ones(response.shape)
        if table.deviation is not None:
            variance = np.where(measured, by_pair(table.deviation) / peak, 1) ** 2
        elif table.coherence is not None:
            # The measured |H|² is safe here: over γ² it is the ratio of the output's spectrum to
            # the input's, which is never near 0.
            relative = 1 / np.where(measured, by_pair(table.coherence), 0.5) - 1
            variance = relative * np.maximum(np.abs(response) ** 2, 1e-200)

        points = reduction.reduce_rows(table.frequency, response, measured / variance)
        measured = points.precision > 0
        unweighted = cls(
            2j * np.pi * points.frequency,
            points.response,
            measured,
            peak,
            weights=measured,
            variance=1 / np.where(measured, points.precision, 1),
            is_variance_stated=table.deviation is not None or table.coherence is not None,
            source=points.source,
            has_lost_detail=points.has_lost_detail,
        )
        return unweighted.without(~measured)

    def without(self, left_out: Mask) -> "Problem":
        """Leave out some points (pairs, points), and scale and weight the others afresh."""
        measured = self.measured & ~left_out
        peak = _peaks(self.response, measured)
        response = self.response / peak
        # Until there is a model, the mean of each point's two neighbours stands in for it.
        smoothed = response.copy()
        for of_pair, is_measured in zip(smoothed, measured, strict=True):
            padded = np.pad(of_pair[is_measured], 1, "reflect")
            of_pair[is_measured] = (padded[:-2] + padded[2:]) / 2
        variance = self.variance / peak**2 if self.is_variance_stated else self.variance
        scaled = replace(
            self, response=response, measured=measured, peak=self.peak * peak, variance=variance
        )
        return scaled.reweighted(smoothed)[0]

    def with_systematic_error(self, fitted: Complex) -> "Problem":
        """Fix the noise, with a systematic part, from the errors of `fitted` (pairs, points)."""
        log_frequency = np.log(np.maximum(self.s.imag, self.band[0]))
        pairs = zip(self.weights, fitted, self.response - fitted, strict=True)
        estimates = [systematic_error.estimate(log_frequency, *pair) for pair in pairs]
        weights, whiteners = zip(*estimates, strict=True)
        return replace(self, weights=np.array(weights), has_fixed_weights=True, whiteners=whiteners)

    @property
    def pairs(self) -> int:
        return len(self.response)

    @property
    def count(self) -> int:
        """The number of real values that were measured, which is two for each point."""
        return 2 * int(self.measured.sum())

    @property
    def band(self) -> tuple[float, float]:
        """The lowest angular frequency above 0, and the highest."""
        omega = self.s.imag
        return float(omega[omega > 0][0]), float(omega[-1])

    def reweighted(self, fitted: Complex, is_final: bool = False) -> tuple["Problem", float]:
        """Estimate the noise model by maximum likelihood from the residuals of a model.

        Parameters
        ----------
        fitted : (pairs, points) complex array
            The model's response.
        is_final : bool
            Whether relative noise scales with the fitted response, rather than the measured one.
            The measured one biases the gain, but is safer while the model may still be poor.

        Returns
        -------
        The problem with the new weights, and the negative log likelihood up to a constant.
        """
        if self.has_fixed_weights:
            return self, float(np.sum(np.abs(self.whitened(self.response - fitted)) ** 2) / 2)
        deviations, cost = self.noise_deviations(fitted, is_final)
        return replace(self, weights=self.measured / deviations), cost

    def noise_deviations(self, fitted: Complex, is_final: bool) -> tuple[Array, float]:
        """As `reweighted`, but return the noise's deviation at every point, measured or not."""
        response = np.where(self.measured, self.response, fitted)
        power = np.abs(response) ** 2
        squares = np.abs(response - fitted) ** 2 + constants.RELATIVE_PRECISION**2 * power
        squares = squares * self.measured

        # The candidates for the variance's shape, (candidates, pairs, points).
        shapes = self.variance[None]
        if not self.is_variance_stated:
            signal_power = np.abs(fitted) ** 2 if is_final else power
            shapes = shapes * (signal_power + constants.NOISE_KNEES[:, None, None] ** 2)

        points = self.measured.sum(1)
        levels = np.maximum((squares / shapes).sum(2) / points, 1e-40)
        costs = points * np.log(levels) + (np.log(shapes) * self.measured).sum(2)
        best = costs.argmin(0), np.arange(self.pairs)
        return np.sqrt(levels[best][:, None] * shapes[best] / 2), float(costs[best].sum())

    def whitened(self, errors: Complex) -> Complex:
        """Return errors (pairs, points) as independent ones of variance 1 under the noise model."""
        weighted = errors * self.weights
        for pair, whitener in enumerate(self.whiteners):
            weighted[pair] = whitener.apply(weighted[pair, :, None])[:, 0]
        return weighted

    def factorise(self, pair: int, columns: Complex, dead_time: float, regularised: int) -> Array:
        """Return R of one pair's whitened `columns`, from which `dead_time` is divided out.

        The other arguments and the result are those of `weighted_qr`.
        """
        if not self.whiteners:
            return weighted_qr(columns, self.weights[pair], regularised)
        delayed = columns * (self.weights[pair] * np.exp(-dead_time * self.s))[:, None]
        return weighted_qr(self.whiteners[pair].apply(delayed), np.ones(len(self.s)), regularised)

    def without_dead_time(self, dead_time: Array) -> Complex:
        """Return the responses (pairs, points) with each pair's dead time (pairs,) divided out."""
        return self.response * np.exp(dead_time[:, None] * self.s)


def _peaks(response: Complex, measured: Mask) -> Array:
    """Each pair's largest measured magnitude, or 1 if that is 0, (pairs, 1)."""
    peak = np.abs(response * measured).max(1, keepdims=True)
    return np.where(peak > 0, peak, 1.0)


def weighted_qr(columns: Complex, weights: Array, regularised: int) -> Array:
    """Return R (n, n) of the QR factorisation of a complex regression with real coefficients.

    The rows of `columns` (points, n) are multiplied by `weights` (points,), and their real and
    imaginary parts are stacked. The first `regularised` columns get a tiny ridge, so that
    coinciding poles leave R invertible.
    """
    points, size = columns.shape
    rows = np.zeros((2 * points + size, size), order="F")
    weighted = columns * weights[:, None]
    rows[:points] = weighted.real
    rows[points : 2 * points] = weighted.imag
    norms = np.sqrt(np.einsum("ij,ij->j", rows[:, :regularised], rows[:, :regularised]))
    diagonal = np.arange(regularised)
    rows[2 * points + diagonal, diagonal] = _RIDGE * norms + 1e-150
    factored = lapack.dgeqrt(min(size, _QR_BLOCK_SIZE), rows, overwrite_a=1)[0]
    return np.triu(factored[:size])
