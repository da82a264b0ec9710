"""The innovations of ARMA noise v = (C / D) e, exactly even where samples are missing.

With every sample measured, e = (D / C) v is a plain filter. Otherwise a Kalman filter gives them,
and with them the exact Gaussian likelihood, at a fixed cost for each row (Jones, "Maximum
likelihood fitting of ARMA models to time series with missing observations", Technometrics, 1980).
A missing sample thus loses no more than its own information. In observer form the noise is

    x(t + 1) = A x(t) + K e(t),    v(t) = x₁(t) + e(t),    x(0) = 0,

where A shifts the state up and has −(d₁, d₂, …) as its first column, and K = (c₁ − d₁, c₂ − d₂, …).
For innovations of variance 1, let P be the covariance of the error of the predicted state. Then

    F = P₁₁ + 1                   is the variance of the prediction error ν = v − x₁,
    G = A P[:, 1] + K             is the covariance of the next state with ν,
    x ← A x + G ν / F,   P ← A P A' + K K' − G G' / F    at a measured sample,
    x ← A x,             P ← A P A' + K K'               at a missing one.
"""

from inspect import unwrap

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.numerics.compiled import Flags, Matrix, Vector, compiled
from stablefit.numerics.filtering import filter_rows


class Whitener:
    """The map from noise to its innovations, for one stretch of samples that starts from rest.

    The innovations are ν / √F, which have the variance of e, and 0 at a missing sample.

    Parameters
    ----------
    zeros, poles : arrays
        The coefficients of C and of D in rising powers of z⁻¹. Both start with 1.
    known : (samples,) bool array or None
        Which samples are measured. None means all of them.

    Attributes
    ----------
    log_determinant : float
        Σ log F, which is that of the covariance of the measured samples. Then
        −2 log likelihood = measured · log 2πσ² + |innovations|² / σ² + log_determinant.
    """

    def __init__(self, zeros: Array, poles: Array, known: Mask | None) -> None:
        self._known = known
        self._order = max(len(zeros), len(poles)) - 1
        self.log_determinant = 0.0
        #: The rows are D and C, with equally many terms.
        self._polynomials = np.zeros((2, self._order + 1))
        self._polynomials[0, : len(poles)], self._polynomials[1, : len(zeros)] = poles, zeros
        if known is not None and self._order:
            self._gains, variances = np.empty((len(known), self._order + 1)), np.empty(len(known))
            kalman_gains(self._polynomials, known, self._gains, variances)
            with np.errstate(invalid="ignore"):  # NaN if P has outgrown the arithmetic's digits
                self.log_determinant = float(np.log(variances).sum())

    def __call__(self, signals: Array) -> Array:
        """The innovations of signals (samples,) or (count, samples), in the same shape."""
        if not self._order:
            return signals if self._known is None else signals * self._known
        rows = np.ascontiguousarray(signals).reshape(-1, signals.shape[-1])
        innovations = np.empty(rows.shape)
        if self._known is None:
            filter_rows(self._polynomials, rows, innovations)
        else:
            gains = self._gains.reshape(rows.shape[1], self._order + 1)  # which checks the length
            kalman_innovations(self._polynomials[0], gains, rows, innovations)
        return innovations.reshape(signals.shape)

    def derivatives(self, noise: Array, of_poles: Array, of_zeros: Array) -> tuple[Array, Array]:
        """The derivatives of the innovations of `noise` (samples,) in the parameters of D and C.

        `of_poles` and `of_zeros` are (parameters, terms), the derivatives of D's coefficients in
        its parameters and of C's in its own. Returns those of the innovations (all parameters,
        samples), and those of `log_determinant` (all parameters,).
        """
        known = np.ones(len(noise), dtype=bool) if self._known is None else self._known
        count = len(of_poles) + len(of_zeros)
        changes = np.zeros((count, *self._polynomials.shape))
        changes[: len(of_poles), 0, : of_poles.shape[1]] = of_poles
        changes[len(of_poles) :, 1, : of_zeros.shape[1]] = of_zeros
        of_innovations, of_determinant = np.empty((count, len(known))), np.empty(count)
        kalman_derivatives(
            self._polynomials,
            changes.reshape(count, self._polynomials.size),
            known,
            noise.reshape(len(known)),
            of_innovations,
            of_determinant,
        )
        return of_innovations, of_determinant

    def interpolate(self, noise: Array) -> Array:
        """The `noise` (samples,) with each missing sample replaced by its conditional mean."""
        if self._known is None:
            return noise
        result = np.where(self._known, noise, 0.0)
        if self._order:
            kalman_smooth(self._polynomials[0], self._gains, result, np.empty(len(result)))
        return result


def _transition(polynomial: Array) -> Array:
    """The matrix that shifts a state up, with −polynomial[1:] as its first column."""
    matrix = np.eye(len(polynomial) - 1, k=1, dtype=polynomial.dtype)
    matrix[:, 0] = -polynomial[1:]
    return matrix


@compiled
def kalman_gains(polynomials: Matrix, known: Flags, gains: Matrix, variances: Vector) -> None:
    """Run the recursion of P, which does not depend on the data.

    The rows of `polynomials` are D and C. At a measured sample, the row of `gains` (samples,
    order + 1) becomes [1, G] / √F, and `variances` F. At a missing one they become [0, G] and 1.
    """
    A, K = _transition(polynomials[0]), polynomials[1, 1:] - polynomials[0, 1:]
    closed_loop, P = _transition(polynomials[1]), np.zeros_like(A)  # That is A − K [1, 0, …].
    for t, is_measured in enumerate(known):
        F, G = 1 + P[0, 0], A @ P[:, 0] + K
        if is_measured:
            gains[t], variances[t] = np.append(1, G) / np.sqrt(F), F
            # This equals the module's formula, but leaves no rounding error of K K' in a small P.
            P = closed_loop @ (P - np.outer(P[0], P[0]) / F) @ closed_loop.T
        else:
            gains[t], variances[t] = np.append(0, G), 1
            P = A @ P @ A.T + np.outer(K, K)
        P = (P + P.T) / 2


@compiled
def kalman_innovations(poles: Vector, gains: Matrix, signals: Matrix, innovations: Matrix) -> None:
    """Filter each row of `signals` into `innovations`, with the `gains` of `kalman_gains`."""
    A = _transition(poles)
    x = np.zeros((len(A), len(signals)), dtype=A.dtype)
    for t, gain in enumerate(gains):
        innovations[:, t] = gain[0] * (signals[:, t] - x[0])
        x = A @ x + gain[1:, None] * innovations[:, t]


@compiled
def kalman_derivatives(
    polynomials: Matrix,
    changes: Matrix,
    known: Flags,
    noise: Vector,
    of_innovations: Matrix,
    of_determinant: Vector,
) -> None:
    """Differentiate the innovations and Σ log F, as `polynomials` move by each row of `changes`.

    The twin carries the derivatives of x and P through the recursion. This reference takes a tiny
    imaginary step, which is as exact (Squire and Trapp, SIAM Review, 1998).
    """
    step = 1e-30
    gains = np.empty((len(known), polynomials.shape[1]), dtype=complex)
    variances, innovations = np.empty(len(known), complex), np.empty((1, len(known)), complex)
    for index, change in enumerate(changes):
        moved = polynomials + 1j * step * change.reshape(polynomials.shape)
        unwrap(kalman_gains)(moved, known, gains, variances)
        unwrap(kalman_innovations)(moved[0], gains, noise[None], innovations)
        of_innovations[index] = innovations[0].imag / step
        of_determinant[index] = np.log(variances).sum().imag / step


@compiled
def kalman_smooth(poles: Vector, gains: Matrix, noise: Vector, innovations: Vector) -> None:
    """Fill the missing samples of `noise` with their means given all the measured ones.

    A forward pass leaves the predictions x₁ there. A backward pass adds G' r, where r sums what the
    later innovations say of the next state (de Jong, JASA, 1989). `innovations` is working space.
    """
    A = _transition(poles)
    x = r = np.zeros(len(A))
    for t, gain in enumerate(gains):
        innovations[t] = gain[0] * (noise[t] - x[0])
        if gain[0] == 0:
            noise[t] = x[0]
        x = A @ x + gain[1:] * innovations[t]
    for t in reversed(range(len(gains))):
        explained = gains[t, 1:] @ r
        if gains[t, 0] == 0:
            noise[t] += explained
        r = A.T @ r
        r[0] += gains[t, 0] * (innovations[t] - explained)
