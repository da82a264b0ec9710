"""The poles of a predictor: the roots of det(I − Σ f[k] z^−(k+1))."""

import math
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from stablefit._progress import track
from stablefit._typing import Array, Complex, Mask

_BATCH = 2048  # keeps the Schur-Cohn table in the processor's cache
_SQUARINGS = 15
_WORST_CANCELLATION = 1e-4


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
        return np.array([_within_one(one, radii) for one in track(f, "Testing the poles")]).T
    inside = np.ones((len(radii), len(f)), dtype=bool)
    doubtful = np.arange(len(f))
    for row, radius in zip(inside, radii, strict=True):
        row[doubtful] = _schur_cohn(f[doubtful, :, 0, 0], radius) > 0
        doubtful = np.flatnonzero(~row)
    return inside


def _schur_cohn(f: Array, radius: float) -> Array:
    """Step down the polynomials f (count, order), and give the least 1 − κ² of each.

    That is positive exactly if every reflection coefficient κ is below 1, which is stability.
    """
    order = f.shape[1]
    scale, least = radius ** np.arange(1, order + 1)[:, None], np.empty(len(f))
    # An unstable polynomial may overflow on the way down, which leaves its verdict as it is.
    with np.errstate(all="ignore"):
        for start in range(0, len(f), _BATCH):
            table = np.ascontiguousarray(f[start : start + _BATCH].T) / scale
            room = np.empty_like(table)
            for degree in range(order - 1, -1, -1):
                reflection, lower = table[degree], table[:degree]
                room[degree] = 1 - reflection * reflection
                table = lower[::-1] * reflection
                table += lower
                table /= room[degree]
            least[start : start + _BATCH] = room.min(0)
    return least


def _within_one(f: Array, radii: tuple[float, ...]) -> list[bool]:
    for lower, upper in _radius_bounds(f):
        if all(not lower < radius <= upper for radius in radii):
            return [upper < radius for radius in radii]
    found = spectral_radius(f)
    return [found < radius for radius in radii]


def _radius_bounds(f: Array) -> Iterator[tuple[float, float]]:
    """Ever closer bounds |tr Cᵐ| / n ≤ ρᵐ ≤ |Cᵐ|, from squaring the companion matrix C.

    All the squarings together cost a fifth of the eigenvalues. They stop as soon as one cancels
    so many digits that its bounds could not be trusted.
    """
    power, log_size, exponent = companion(f), 0.0, 1
    for _ in range(_SQUARINGS):
        size = math.sqrt(np.vdot(power, power))
        if not _WORST_CANCELLATION < size < math.inf:
            return
        power /= size
        log_size += math.log(size)
        upper = math.exp(log_size / exponent)
        yield upper * (abs(power.trace()) / len(power)) ** (1 / exponent), upper
        power, log_size, exponent = power @ power, 2 * log_size, 2 * exponent


def largest_radius(f: Array) -> float:
    """The largest pole modulus among the predictors f (count, order, ny, ny).

    It comes from eigenvalues, but only of the predictors that the cheaper tests cannot rule out.
    """
    largest = 0.0
    if f.shape[2] > 1:
        for one in track(f, "Checking the poles"):
            if not (largest and any(upper < largest for _, upper in _radius_bounds(one))):
                largest = max(largest, spectral_radius(one))
        return largest
    while len(f) > 4:
        room = np.nan_to_num(_schur_cohn(f[:, :, 0, 0], largest or 1.0), nan=-1.0)
        order = np.argsort(room)
        f = f[order[room[order] <= 0] if largest else order]
        if len(f):
            largest, f = max(largest, spectral_radius(f[0])), f[1:]
    return max([largest, *map(spectral_radius, f)])


def pole_derivatives(f: Array, count: int) -> tuple[Complex, Complex]:
    """The `count` largest poles of f, and each one's derivative in f: (count, order, ny, ny)."""
    order, outputs, _ = f.shape
    values, left, right = linalg.eig(companion(f), left=True, check_finite=False)
    largest = np.argsort(-np.abs(values), kind="stable")[:count]
    left, right = left[:, largest].conj().T, right[:, largest].T
    overlap = (left * right).sum(1)
    rows = left[:, :outputs] / np.where(np.abs(overlap) < 1e-100, np.inf, overlap)[:, None]
    return values[largest], rows[:, None, :, None] * right.reshape(-1, order, 1, outputs)
