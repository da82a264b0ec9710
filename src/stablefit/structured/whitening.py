"""From noise v = (C / D) e back to e, exactly also where samples are missing."""

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array, Mask
from stablefit.dynamics.sections import filtered

#: The weight of a measured sample against an innovation: all but infinite.
_CERTAIN = 1e7


class Whitener:
    """The innovations of signals on one stretch, under monic polynomials C and D.

    Where samples are missing, they are the least innovations that explain the others. With
    v = C w and e = D w, that is a banded least-squares problem in w, whose determinant completes
    the likelihood. So a missing sample costs one sample.
    """

    def __init__(self, zeros: Array, poles: Array, known: Mask | None) -> None:
        self._zeros, self._poles, self._known = zeros, poles, known
        self._is_white = len(zeros) == len(poles) == 1
        self.log_determinant = 0.0
        if known is None or self._is_white:
            return
        width = max(len(zeros), len(poles))
        band = _CERTAIN * _gram(zeros, known, width) + _gram(poles, np.ones(len(known)), width)
        # Roots that crowd the circle leave it definite in theory only, and then it gets a nudge.
        for nudge in (0.0, 1e-13, 1e-10, 1e-7):
            band[0] *= 1 + nudge
            self._factor, failed = lapack.dpbtrf(band, lower=1)
            if not failed:
                break
        self.log_determinant = 2 * np.log(self._factor[0]).sum() - known.sum() * np.log(_CERTAIN)

    def __call__(self, signals: Array) -> Array:
        """Along the last axis."""
        if self._is_white:
            return signals if self._known is None else signals * self._known
        if self._known is None:
            return filtered(self._poles, self._zeros, signals)
        return filtered(self._poles, [1.0], self._latent(signals))

    @property
    def doubt(self) -> float:
        """The deviation of a lone missing sample from its expected value, per unit of e."""
        return float(1 / np.linalg.norm(filtered(self._poles, self._zeros, np.eye(1, 100))))

    def interpolate(self, signal: Array) -> Array:
        """The noise with its missing samples at their expected values."""
        if self._known is None or self._is_white:
            return self(signal) if self._is_white else signal
        return filtered(self._zeros, [1.0], self._latent(signal))

    def _latent(self, signals: Array) -> Array:
        pulled = filtered(_CERTAIN * self._zeros, [1.0], (signals * self._known)[..., ::-1])
        return lapack.dpbtrs(self._factor, pulled[..., ::-1].T, lower=1)[0].T


def _gram(polynomial: Array, weights: Array, width: int) -> Array:
    """P' diag(weights) P in LAPACK's lower band form, for P the polynomial's filter from rest."""
    band = np.zeros((width, len(weights)))
    padded = np.concatenate([weights, np.zeros(len(polynomial))])
    for offset in range(len(polynomial)):
        products = polynomial[offset:] * polynomial[: len(polynomial) - offset]
        band[offset] = np.correlate(padded[offset:], products)[: len(weights)]
    return band
