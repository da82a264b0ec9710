"""Prior covariances of an impulse response, and their factors.

A kernel is a sum of terms c · β^A(i, j) · ρ^B(i, j) … over the lags i, j = 1..order, with shape
parameters in (0, 1). It states its terms; the factor and its derivatives follow from them.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array

#: A coefficient, and the exponent of each shape parameter.
Term = tuple[float, list[Array]]

# Standard deviations stop falling here, where they mean nothing but can still be divided by.
_LOG_SMALLEST_DEVIATION = -150.0


@dataclass(frozen=True)
class Kernel:
    """A family of covariances. The first term must dominate the diagonal."""

    terms: Callable[[Array, Array], list[Term]]
    #: Where the search for the shape parameters starts.
    start: tuple[float, ...]


def _stable_spline(i: Array, j: Array) -> list[Term]:
    later = np.maximum(i, j)
    return [(1 / 2, [i + j + later]), (-1 / 6, [3 * later])]


def _tuned_correlated(i: Array, j: Array) -> list[Term]:
    return [(1.0, [np.maximum(i, j)])]


def _diagonal_correlated(i: Array, j: Array) -> list[Term]:
    return [(1.0, [(i + j) / 2, np.abs(i - j)])]


KERNELS = {
    "ss": Kernel(_stable_spline, start=(0.75,)),
    "tc": Kernel(_tuned_correlated, start=(0.7,)),
    "dc": Kernel(_diagonal_correlated, start=(0.7, 0.5)),
}


@lru_cache(maxsize=16)
def _exponents(kernel: Kernel, order: int) -> tuple[Array, Array, Array, Array]:
    """Coefficients (terms,), and exponents: whole, of the diagonal's root, and of the rest."""
    lags = np.arange(1.0, order + 1)
    terms = kernel.terms(*np.meshgrid(lags, lags, indexing="ij"))
    whole = np.array([exponents for _, exponents in terms]).transpose(1, 0, 2, 3).copy()
    root = np.diagonal(whole[:, 0], axis1=1, axis2=2) / 2
    rest = whole - root[:, None, :, None] - root[:, None, None, :]
    coefficients = np.array([coefficient for coefficient, _ in terms])
    return coefficients[:, None, None], whole, root, rest.reshape(len(rest), -1)


class KernelFactor:
    """The upper triangular U with K = U U', at given logits of the shape parameters.

    K spans hundreds of decades along its diagonal, so that decay is taken out first and only a
    well-conditioned correlation is factorised.
    """

    def __init__(self, kernel: Kernel, order: int, logits: Array) -> None:
        coefficients, self._whole, root, rest = _exponents(kernel, order)
        self._shape = 1 / (1 + np.exp(-logits))
        logs = np.log(self._shape)
        self._terms = coefficients * np.exp(logs @ rest).reshape(-1, order, order)
        reversed_factor, failed = lapack.dpotrf(self._terms.sum(0)[::-1, ::-1], lower=1)
        if failed:
            raise np.linalg.LinAlgError("the kernel is not positive definite")
        self._correlation_factor = reversed_factor[::-1, ::-1]
        deviations = np.exp(np.maximum(logs @ root, _LOG_SMALLEST_DEVIATION))
        self.upper: Array = deviations[:, None] * self._correlation_factor

    def derivatives(self) -> tuple[Array, Array]:
        """U⁻¹ (∂K) U⁻' in the logits: first (s, order, order) and second (s, s, order, order)."""
        slopes = (1 - self._shape)[:, None, None, None] * self._whole
        weighted = slopes * self._terms
        first = weighted.sum(1)
        second = (weighted[:, None] * slopes).sum(2)
        for index, shape in enumerate(self._shape):
            second[index, index] -= shape * first[index]
        inverse, _ = lapack.dtrtri(self._correlation_factor)
        return inverse @ first @ inverse.T, inverse @ second @ inverse.T
