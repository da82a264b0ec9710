"""An analyser's systematic error, as a Gaussian process along the frequency.

Calibration, leads and drift multiply the response by a factor that is near 1, and that changes
slowly from one frequency to the next:

    H(jω) = G(jω) (1 + δ(ω)) + ε

The real and the imaginary part of δ are independent Ornstein-Uhlenbeck processes in log ω, and ε is
the independent noise. A scalar Kalman filter along the table turns G δ + ε into independent
innovations, whose sum of squares is the exact likelihood's. So a broad feature of a percent counts
for little however precise the table is, while a sharp or a large one counts almost in full.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array, Complex
from stablefit.estimators.frequency import constants


@dataclass(frozen=True, eq=False)
class Whitener:
    """The filter of one pair, for errors zₖ that are already divided by the noise's deviation.

    With xₖ the prediction of δ at point k, in its own standard deviations, and x₀ = 0:

        innovationₖ = (zₖ − loadingₖ xₖ) / spreadₖ,        xₖ₊₁ = memoryₖ xₖ + gainₖ zₖ

    All four attributes are (points,).
    """

    loading: Complex
    spread: Array
    memory: Array
    gain: Complex

    @classmethod
    def of(cls, log_frequency: Array, loading: Complex) -> "Whitener":
        """Run the variance's recursion. `loading` is G times δ's deviation, over the noise's."""
        length = constants.SYSTEMATIC_CORRELATION_LENGTH * np.ptp(log_frequency)
        correlations = np.append(np.exp(-np.diff(log_frequency) / length), 0).tolist()
        powers = (np.abs(loading) ** 2).tolist()
        variances, variance = np.empty(len(loading)), 1.0
        for point, (power, correlation) in enumerate(zip(powers, correlations, strict=True)):
            variances[point] = variance
            variance = correlation**2 * variance / (1 + power * variance)
            variance += 1 - correlation**2
        innovation_variances = 1 + np.array(powers) * variances
        memory = np.array(correlations) / innovation_variances
        gain = memory * variances * loading.conj()
        return cls(loading, np.sqrt(innovation_variances), memory, gain)

    def apply(self, columns: Complex) -> Complex:
        """Return the innovations of each column, (points, columns)."""
        driving = np.zeros(columns.shape, complex, order="F")
        driving[1:] = self.gain[:-1, None] * columns[:-1]
        # The recursion of x is a lower bidiagonal system with a unit diagonal.
        bands = np.array([np.ones(len(self.memory)), -self.memory], complex)
        predictions = lapack.ztbtrs(bands, driving, uplo="L", diag="U", overwrite_b=1)[0]
        return np.asarray((columns - self.loading[:, None] * predictions) / self.spread[:, None])


def estimate(
    log_frequency: Array, weights: Array, fitted: Complex, errors: Complex
) -> tuple[Array, Whitener]:
    """Split one pair's errors into noise and a systematic part, by maximum likelihood on a grid.

    A fit takes up whatever systematic error it can follow, so its residuals may show too little.
    Hence δ is never taken to be smaller than a good analyser's.

    Parameters
    ----------
    log_frequency, weights, fitted, errors : (points,) arrays
        The `weights` are those under which all of the `errors` of the model `fitted` were noise.

    Returns
    -------
    The weights of the independent noise alone, and the filter that goes with them.
    """
    candidates = []
    for deviation, share in product(constants.SYSTEMATIC_DEVIATIONS, constants.NOISE_SHARES):
        noise_weights = weights / share
        whitener = Whitener.of(log_frequency, deviation * fitted * noise_weights)
        innovations = whitener.apply((errors * noise_weights)[:, None])
        log_determinant = 2 * np.log(share * whitener.spread[weights > 0]).sum()
        cost = np.sum(np.abs(innovations) ** 2) / 2 + log_determinant
        candidates.append((cost, noise_weights, whitener))
    _, noise_weights, whitener = min(candidates, key=lambda candidate: candidate[0])
    return noise_weights, whitener
