"""The poles of a predictor: the roots of det(I − Σ f[k] z^−(k+1))."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from stablefit._progress import track
from stablefit._typing import Array, Mask

Complex = NDArray[np.complex128]
_BATCH = 2048  # keeps the Schur-Cohn table in the processor's cache


def companion(f: Array) -> Array:
    """The state matrix of f (order, ny, ny), with f[0], f[1], … across its first block row."""
    order, outputs, _ = f.shape
    matrix = np.eye(order * outputs, k=-outputs)
    matrix[:outputs] = f.transpose(1, 0, 2).reshape(outputs, -1)
    return matrix


def poles(f: Array) -> Complex:
    """The order · ny poles of f (order, ny, ny)."""
    return np.linalg.eigvals(companion(f)).astype(complex)


def spectral_radius(f: Array) -> float:
    """The largest pole modulus of f (order, ny, ny)."""
    return float(np.abs(poles(f)).max())


def contract(f: Array, factor: float) -> Array:
    """The predictor (..., order, ny, ny) whose poles are those of f times `factor`."""
    return f * (factor ** np.arange(1, f.shape[-3] + 1))[:, None, None]


def is_stable(f: Array, radius: float = 1.0) -> Mask:
    """Which of the predictors f (count, order, ny, ny) have every pole inside `radius`."""
    return within(f, (radius,))[0]


def within(f: Array, radii: tuple[float, ...]) -> Mask:
    """`is_stable` for several radii in rising order at once: (radii, count)."""
    if f.shape[2] > 1:
        found = np.array([spectral_radius(one) for one in track(f, "Testing the poles")])
        return found < np.array(radii)[:, None]
    inside = np.ones((len(radii), len(f)), dtype=bool)
    doubtful = np.arange(len(f))
    for row, radius in zip(inside, radii, strict=True):
        for start in range(0, len(doubtful), _BATCH):
            batch = doubtful[start : start + _BATCH]
            row[batch] = _schur_cohn(f[batch, :, 0, 0], radius)
        doubtful = np.flatnonzero(~row)
    return inside


def _schur_cohn(f: Array, radius: float) -> Mask:
    """Step each polynomial down; it is stable if every reflection coefficient is below 1."""
    order = f.shape[1]
    reflections = np.empty((order, len(f)))
    # An unstable polynomial may overflow on the way down, which leaves its verdict as it is.
    with np.errstate(all="ignore"):
        table = np.ascontiguousarray(f.T) / radius ** np.arange(1, order + 1)[:, None]
        for degree in range(order - 1, -1, -1):
            reflection = reflections[degree] = table[degree]
            lower = table[:degree]
            table = lower[::-1] * reflection
            table += lower
            table *= 1 / (1 - reflection * reflection)
        return (np.abs(reflections) < 1).all(0)


def largest_radius(f: Array) -> float:
    """The largest pole modulus among the predictors f (count, order, ny, ny), by eigenvalues."""
    if f.shape[2] > 1:
        return max(spectral_radius(one) for one in track(f, "Checking the poles"))
    # Each radius found rules out half of the rest on average, at a fraction of its own cost.
    largest = 0.0
    while len(f):
        largest, f = max(largest, spectral_radius(f[0])), f[1:]
        if len(f) > 1 and largest > 0:
            f = f[~is_stable(f, largest)]
    return largest


def pole_derivatives(f: Array, count: int) -> tuple[Complex, Complex]:
    """The `count` largest poles of f, and each one's derivative in f: (count, order, ny, ny)."""
    order, outputs, _ = f.shape
    values, left, right = linalg.eig(companion(f), left=True, check_finite=False)
    largest = np.argsort(-np.abs(values), kind="stable")[:count]
    left, right = left[:, largest].conj().T, right[:, largest].T
    overlap = (left * right).sum(1)
    rows = left[:, :outputs] / np.where(np.abs(overlap) < 1e-100, np.inf, overlap)[:, None]
    return values[largest], rows[:, None, :, None] * right.reshape(-1, order, 1, outputs)
