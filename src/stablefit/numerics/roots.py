"""The poles of an autoregression y(t) = Σ f[k] y(t − 1 − k) + …, and tests of its stability.

The coefficients f are (order, ny, ny). The order · ny poles are the roots of
det(I − Σ f[k] z^−(k+1)), and the eigenvalues of the companion matrix.

Eigenvalues are too slow for the thousands of draws of a posterior, so stability is tested without
them: for one output by the Schur-Cohn recursion, and for several by bounds on the spectral radius
from powers of the companion matrix. A spectral radius that is returned always comes from
eigenvalues.
"""

import heapq
import math
from collections.abc import Sequence

import numpy as np
from scipy import linalg

from stablefit._threads import one_thread, parallel_map
from stablefit._typing import Array, Complex, Mask
from stablefit.numerics.compiled import LANES, Matrix, Vector, compiled
from stablefit.numerics.realisation import matrix_spectral_radius

#: For this many polynomials or fewer, eigenvalues cost less than ruling them out first.
_FEW_POLYNOMIALS = 4
#: Bounds give way to eigenvalues beyond this power of the companion matrix, or once squaring a
#: matrix of norm 1 leaves a norm below this, since cancellation has then cost too many digits.
_MAX_POWER, _MIN_NORM_OF_SQUARE = 2**24, 1e-4
#: Above this ny · (order · ny)², it is quicker to keep only the last block row of each power.
_MIN_WORK_FOR_ONE_BLOCK_ROW = 100_000


def companion(f: Array) -> Array:
    """The companion matrix of f (order, ny, ny), with f[0], f[1], … across its first block row."""
    order, outputs, _ = f.shape
    matrix = np.eye(order * outputs, k=-outputs)
    matrix[:outputs] = f.transpose(1, 0, 2).reshape(outputs, -1)
    return matrix


def poles(f: Array) -> Complex:
    """The order · ny poles of f (order, ny, ny)."""
    return np.linalg.eigvals(companion(f)).astype(complex)


def spectral_radius(f: Array) -> float:
    """The largest pole modulus of f (order, ny, ny)."""
    return matrix_spectral_radius(companion(f))


def contract(f: Array, factor: float) -> Array:
    """The coefficients (..., order, ny, ny) whose poles are those of f times `factor`."""
    return f * (factor ** np.arange(1, f.shape[-3] + 1))[:, None, None]


def pole_derivatives(f: Array, count: int) -> tuple[Complex, Complex]:
    """The `count` largest poles of f, and the derivative of each in f: (count, order, ny, ny).

    With the left and right eigenvectors l and r of the companion matrix C, a pole moves by
    l* (dC) r / (l* r). A repeated pole, for which l* r = 0, is given the derivative 0.
    """
    order, outputs, _ = f.shape
    values, left, right = linalg.eig(companion(f), left=True, check_finite=False)
    largest = np.argsort(-np.abs(values), kind="stable")[:count]
    left, right = left[:, largest].conj().T, right[:, largest].T
    overlap = (left * right).sum(1)
    by_row = left[:, :outputs] / np.where(np.abs(overlap) < 1e-100, np.inf, overlap)[:, None]
    return values[largest], by_row[:, None, :, None] * right.reshape(-1, order, 1, outputs)


def is_stable(f: Array, radius: float = 1.0) -> Mask:
    """Which of the models f (count, order, ny, ny) have every pole inside `radius`: (count,)."""
    return is_stable_by_radius(f, (radius,))[0]


def is_stable_by_radius(f: Array, radii: tuple[float, ...]) -> Mask:
    """`is_stable` for several radii, which must be in rising order: (radii, count)."""
    if f.shape[2] > 1:
        return bounds_within([RadiusBounds(model) for model in f], radii)
    inside = np.ones((len(radii), len(f)), dtype=bool)
    undecided = np.arange(len(f))  # Whatever is inside one radius is inside the next.
    for inside_radius, radius in zip(inside, radii, strict=True):
        inside_radius[undecided] = _schur_cohn_margin(f[undecided, :, 0, 0], radius) > 0
        undecided = np.flatnonzero(~inside_radius)
    return inside


def largest_radius(f: Array) -> float:
    """The largest pole modulus among the models f (count, order, ny, ny).

    Eigenvalues are computed only for the models that the cheaper tests cannot rule out.
    """
    if f.shape[2] > 1 and len(f) > 1:
        return largest_bounded_radius([RadiusBounds(model) for model in f])
    largest = 0.0
    while len(f) > _FEW_POLYNOMIALS:
        # Drop the models inside the largest radius so far, and try the least stable of the rest.
        margins = np.nan_to_num(_schur_cohn_margin(f[:, :, 0, 0], largest or 1.0), nan=-1.0)
        ranking = np.argsort(margins)
        if largest > 0:
            ranking = ranking[margins[ranking] <= 0]
        f = f[ranking]
        if len(f) > 0:
            largest = max(largest, spectral_radius(f[0]))
            f = f[1:]
    return max([largest, *map(spectral_radius, f)])


def _schur_cohn_margin(f: Array, radius: float) -> Array:
    """The smallest 1 − κ² over the reflection coefficients κ of each scalar f (count, order).

    It is positive exactly if every pole is inside `radius`. The κ come from the step-down (reverse
    Levinson) recursion, which lowers the degree of the polynomial by one at a time.
    """
    order, smallest = f.shape[1], np.empty(len(f))
    scale = float(radius) ** -np.arange(1, order + 1)
    step_down(np.ascontiguousarray(f, dtype=float), scale, smallest, np.empty((order, LANES)))
    return smallest


@compiled
def step_down(f: Matrix, scale: Vector, smallest: Vector, coefficients: Matrix) -> None:
    """Fill in the `smallest` margin of each row of f · `scale`. `coefficients` is working space.

    An unstable polynomial may overflow on the way down. Its result is then still not positive.
    """
    remaining, smallest[:] = (f * scale).T, 1
    while len(remaining):
        reflection, remaining = remaining[-1], remaining[:-1]
        margin = 1 - reflection * reflection
        remaining = (remaining + remaining[::-1] * reflection) / margin
        np.minimum(smallest, margin, out=smallest)


class RadiusBounds:
    """Bounds on the spectral radius ρ of one model f (order, ny, ny), tightened on demand.

    For the n × n companion matrix C, any power m and the Frobenius norm,

        |tr Cᵐ| / n ≤ ρᵐ ≤ |Cᵐ|.

    Each `tighten` doubles m by squaring. When that can no longer be trusted, it takes eigenvalues.

    Parameters
    ----------
    spread : (ny,) array, optional
        The outputs' scales. C is balanced by the nearest powers of two, which moves no pole.

    Attributes
    ----------
    lower, upper : float
    exact : bool
        Whether both are the spectral radius itself.
    """

    def __init__(self, f: Array, spread: Array | None = None) -> None:
        self.f = f
        self.lower, self.upper = 0.0, math.inf
        self.exact = False
        binary_exponents = 0 if spread is None else np.frexp(spread)[1]
        balanced = np.ldexp(f, -np.subtract.outer(binary_exponents, binary_exponents))
        self._first_block_row = balanced.transpose(1, 0, 2).reshape(f.shape[1], -1)
        outputs, states = self._first_block_row.shape
        # `_rows` times exp(`_log_scale`) is C to the power `_exponent`, or only its last block row.
        if states**2 * outputs > _MIN_WORK_FOR_ONE_BLOCK_ROW:
            # The last block row of C to the power `order` is the first block row of C.
            self._rows, self._exponent = self._first_block_row, len(f)
        else:
            self._rows = np.vstack([self._first_block_row, np.eye(states - outputs, states)])
            self._exponent = 1
        self._log_scale = 0.0

    def tighten(self) -> None:
        """Update the bounds from the current power of C, and then square it."""
        power = self._full_power()
        norm = math.sqrt(np.vdot(power, power))
        if self._exponent > _MAX_POWER or not _MIN_NORM_OF_SQUARE < norm < math.inf:
            self.lower = self.upper = spectral_radius(self.f)
            self.exact = True
            return
        self._log_scale += math.log(norm)
        self.upper = math.exp(self._log_scale / self._exponent)
        self.lower = self.upper * (abs(power.trace()) / norm / len(power)) ** (1 / self._exponent)
        self._rows = (self._rows / norm**2) @ power
        self._log_scale *= 2
        self._exponent *= 2

    def _full_power(self) -> Array:
        """The whole of the current power. Each of its block rows is the one below it times C."""
        height, states = self._rows.shape
        if height == states:
            return self._rows
        block_rows = np.empty((states // height, height, states))
        block_rows[-1] = self._rows
        for above, below in zip(block_rows[-2::-1], block_rows[::-1], strict=False):
            np.matmul(below[:, :height], self._first_block_row, out=above)
            above[:, :-height] += below[:, height:]
        return block_rows.reshape(states, states)

    def within(self, radius: float) -> bool:
        """Whether every pole is inside `radius`. The bounds are tightened until they decide."""
        while self.lower < radius <= self.upper:
            self.tighten()
        return self.upper < radius


def bounds_within(bounds: Sequence[RadiusBounds], radii: tuple[float, ...]) -> Mask:
    """Which of the bounded models have every pole inside each radius: (radii, count)."""

    def test(bound: RadiusBounds) -> list[bool]:
        return [bound.within(radius) for radius in radii]

    order, outputs, _ = bounds[0].f.shape
    return np.array(parallel_map(test, bounds, order * outputs, "Testing the poles")).T


@one_thread()
def largest_bounded_radius(bounds: Sequence[RadiusBounds]) -> float:
    """The largest spectral radius among the bounded models, by branch and bound.

    The highest upper bound is tightened until it is exact.
    """
    queue = [(-bound.upper, index) for index, bound in enumerate(bounds)]
    heapq.heapify(queue)
    while True:
        _, index = queue[0]
        highest = bounds[index]
        if highest.exact:
            return highest.upper
        highest.tighten()
        heapq.heapreplace(queue, (-highest.upper, index))
