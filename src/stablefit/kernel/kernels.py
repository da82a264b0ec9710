"""The kernels: prior covariances K(i, j) of an impulse response (Section II of the paper).

Over the lags i, j = 1..order, with a decay rate β, a correlation ρ and a frequency ω:

==========  ==========================  ====================================================
`ss`        second-order stable spline  β^(i + j + max(i, j)) / 2 − β^(3 max(i, j)) / 6
`tc`        tuned and correlated        β^max(i, j)
`dc`        diagonal and correlated     β^((i + j) / 2) ρ^|i − j|
`resonant`  `dc` that oscillates        β^((i + j) / 2) ρ^|i − j| cos ω(i − j)
==========  ==========================  ====================================================

"The paper", Romeres, Pillonetto and Chiuso (arXiv:1507.00507), uses `ss` (Pillonetto and De
Nicolao, 2010). For `tc` and `dc` see Chen, Ohlsson and Ljung (2012). The scale λ that multiplies K
is applied in `likelihood`.

Each kernel is the real part of a sum of terms c · β^a(i, j) · ρ^b(i, j) ···, in its *shape
parameters* β, ρ and exp(iω). A kernel only lists the coefficient c and the exponents of each term.
`KernelFactor` derives the Cholesky factor and the derivatives from that list.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import ClassVar, NamedTuple

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array
from stablefit.kernel import constants

#: A coefficient, and for each shape parameter its exponents as an (order, order) array.
Term = tuple[float, list[Array]]

#: Prior standard deviations stop falling here, where they can still be divided by.
_LOG_SMALLEST_DEVIATION = -150.0


@dataclass(frozen=True)
class Rate:
    """A shape parameter in (0, 1), searched as its logit x from the best of `starts`."""

    starts: tuple[float, ...]
    box: ClassVar = constants.RATE_LOGIT_BOX

    @staticmethod
    def logarithm(x: float) -> tuple[complex, complex, complex]:
        """The parameter's logarithm, and its first and second derivatives in x."""
        rate = 1 / (1 + math.exp(-x))
        return math.log(rate), 1 - rate, rate * (rate - 1)


@dataclass(frozen=True)
class Rotation:
    """A shape parameter exp(iω), searched as x = cos ω from the best of `starts`.

    In ω itself the likelihood's slope vanishes at 0 and π by symmetry, which traps a search.
    """

    starts: tuple[float, ...]
    box: ClassVar = constants.COSINE_BOX

    @staticmethod
    def logarithm(x: float) -> tuple[complex, complex, complex]:
        """The parameter's logarithm iω, and its first and second derivatives in x."""
        sine = math.sqrt(1 - x * x)
        return 1j * math.acos(x), -1j / sine, -1j * x / sine**3


@dataclass(frozen=True)
class Kernel:
    """A family of prior covariances whose correlation depends on |i − j| alone.

    Attributes
    ----------
    terms : callable
        Gives the terms from the (order, order) grids of i and j. The first term must dominate the
        diagonal.
    shapes : tuple
        The shape parameters. The first is the decay rate.
    """

    terms: Callable[[Array, Array], list[Term]]
    shapes: tuple[Rate | Rotation, ...]

    def starting_shapes(self) -> list[tuple[float, ...]]:
        """Every combination of the shape parameters' starting values."""
        return list(product(*(shape.starts for shape in self.shapes)))


def _stable_spline(i: Array, j: Array) -> list[Term]:
    later = np.maximum(i, j)
    return [(1 / 2, [i + j + later]), (-1 / 6, [3 * later])]


def _tuned_correlated(i: Array, j: Array) -> list[Term]:
    return [(1.0, [np.maximum(i, j)])]


def _diagonal_correlated(i: Array, j: Array) -> list[Term]:
    return [(1.0, [(i + j) / 2, np.abs(i - j)])]


def _resonant(i: Array, j: Array) -> list[Term]:
    return [(1.0, [(i + j) / 2, np.abs(i - j), np.abs(i - j)])]


KERNELS = {
    "ss": Kernel(_stable_spline, (Rate((1.1,)),)),
    "tc": Kernel(_tuned_correlated, (Rate((0.8,)),)),
    "dc": Kernel(_diagonal_correlated, (Rate((0.8,)), Rate((0.0,)))),
    "resonant": Kernel(
        _resonant, (Rate((0.8,)), Rate((1.5,)), Rotation((0.95, 0.45, -0.45, -0.95)))
    ),
}


class _Exponents(NamedTuple):
    """A kernel's terms, split as K = D C D with D diagonal and C constant along its diagonals."""

    coefficients: Array  # (terms, 1, 1)
    of_kernel: Array  # (shapes, terms, order, order)
    of_deviations: Array  # of D's diagonal: (shapes, order)
    of_correlation: Array  # of C's first row: (shapes, terms · order)
    lag_distance: Array  # |i − j|, which spreads that row over C: (order, order)


@lru_cache(maxsize=4)
def _exponents(kernel: Kernel, order: int) -> _Exponents:
    lags = np.arange(1.0, order + 1)
    terms = kernel.terms(*np.meshgrid(lags, lags, indexing="ij"))
    coefficients = np.array([coefficient for coefficient, _ in terms])[:, None, None]
    of_kernel = np.array([exponents for _, exponents in terms]).transpose(1, 0, 2, 3).copy()
    of_deviations = np.diagonal(of_kernel[:, 0], axis1=1, axis2=2) / 2
    of_correlation = of_kernel - of_deviations[:, None, :, None] - of_deviations[:, None, None, :]
    first_row = of_correlation[:, :, 0]
    lag_distance = np.abs(np.arange(order) - np.arange(order)[:, None])
    is_toeplitz = np.allclose(of_correlation, first_row[..., lag_distance])
    assert is_toeplitz, "a correlation must depend on |i − j|"
    return _Exponents(
        coefficients, of_kernel, of_deviations, first_row.reshape(len(first_row), -1), lag_distance
    )


class PriorParts:
    """The prior of all the channels, each as S C S, with S diagonal and C as in `KernelFactor`.

    `groups` (scales, channels) is 1 where a channel takes a scale λ, which S includes as √λ.
    """

    def __init__(self, kernel: Kernel, order: int, groups: Array) -> None:
        exponents = _exponents(kernel, order)
        self._shapes, self._coefficients = kernel.shapes, exponents.coefficients.ravel()
        self._scales, self._regressors = len(groups), groups.shape[1] * order
        # Every entry of S and of C's terms is a product of powers of each λ and each shape.
        none_in_correlation = np.zeros((len(groups), exponents.of_correlation.shape[1]))
        of_scales = [groups.repeat(order, 1) / 2, none_in_correlation]
        of_shapes = [np.tile(exponents.of_deviations, groups.shape[1]), exponents.of_correlation]
        self._exponents = np.block([of_scales, of_shapes])

    def __call__(self, eta: list[float]) -> tuple[Array, Array]:
        """The diagonals of S (regressors,) and the first row of C (order,), at η."""
        shapes = zip(self._shapes, eta[self._scales :], strict=True)
        logs = [*eta[: self._scales], *[shape.logarithm(x)[0] for shape, x in shapes]]
        powers = np.ascontiguousarray(np.exp(np.array(logs).dot(self._exponents)).real)
        terms = powers[self._regressors :].reshape(len(self._coefficients), -1)
        return powers[: self._regressors], self._coefficients.dot(terms)


class KernelFactor:
    """The upper triangular factor U of K = U U', at given shape parameters.

    The diagonal of K can span hundreds of decades. So K is split as D C D, with the decay in the
    diagonal D, and only the well-conditioned C is factorised.

    Parameters
    ----------
    shape_values : (shapes,) array
        In the coordinates of the search: a logit for a `Rate`, a cosine for a `Rotation`.

    Attributes
    ----------
    upper : (order, order) array
    """

    def __init__(self, kernel: Kernel, order: int, shape_values: Array) -> None:
        exponents = _exponents(kernel, order)
        self._exponents = exponents.of_kernel
        shapes = zip(kernel.shapes, shape_values.tolist(), strict=True)
        logs, self._log_slopes, self._log_curvatures = np.array(
            [shape.logarithm(x) for shape, x in shapes]
        ).T
        first_rows = np.exp(logs @ exponents.of_correlation).reshape(-1, order)
        self._terms = exponents.coefficients * first_rows.take(exponents.lag_distance, axis=1)
        # Reversing the lags turns LAPACK's lower factor L L' into the upper U U'.
        reversed_factor, failed = lapack.dpotrf(self._terms.real.sum(0)[::-1, ::-1], lower=1)
        if failed:
            raise np.linalg.LinAlgError("the kernel is not positive definite")
        self._correlation_factor = reversed_factor[::-1, ::-1]
        log_deviations = np.maximum(logs.real @ exponents.of_deviations, _LOG_SMALLEST_DEVIATION)
        self.upper: Array = np.exp(log_deviations)[:, None] * self._correlation_factor

    def derivatives(self, weights: Array) -> tuple[Array, Array]:
        """The derivatives of K in the shape parameters, whitened by U.

        Parameters
        ----------
        weights : (order, order) array

        Returns
        -------
        first : (shapes, order, order) array
            Eᵢ = U⁻¹ (∂ᵢK) U⁻'.
        second : (shapes, shapes) array
            tr(weights · Eᵢⱼ), with Eᵢⱼ = U⁻¹ (∂ᵢ∂ⱼK) U⁻'. The Hessian needs only these traces.
        """
        shapes, slopes = len(self._exponents), self._log_slopes
        inverse, _ = lapack.dtrtri(self._correlation_factor)
        # A term's derivative in the logarithm of a shape parameter is its exponent times itself.
        by_logarithm = self._exponents * self._terms
        first = (slopes[:, None, None] * by_logarithm.sum(1)).real.copy()
        weighted = (by_logarithm * (inverse.T @ weights @ inverse)).reshape(shapes, -1)
        second = weighted @ self._exponents.reshape(shapes, -1).T
        second *= slopes * slopes[:, None]
        second.flat[:: shapes + 1] += self._log_curvatures * weighted.sum(1)
        return inverse @ first @ inverse.T, second.real
