"""The studies' own check of stability, which shares no code or method with the library's tests."""

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array
from stablefit.dynamics.ensemble import Ensemble
from stablefit_study.systems.innovation_form import System

#: The share of its trace by which a matrix must be positive definite for rounding not to matter.
_CLEARLY = 1e-12


def independent_radius(model: Ensemble | System) -> float:
    """The largest pole modulus over all members."""
    if isinstance(model, System):
        return float(np.abs(np.linalg.eigvals(model.A)).max())
    if model.outputs > 1:
        shift = np.eye(model.order * model.outputs, k=model.outputs)[:, model.outputs :]
        observers = (np.hstack([f.reshape(-1, model.outputs), shift]) for f in model.f)
        return max(np.abs(np.linalg.eigvals(observer)).max() for observer in observers)
    powers = np.arange(model.order + 1)
    diagonals = np.subtract.outer(powers[:-1], powers[:-1])
    toeplitz = np.where(diagonals >= 0, diagonals, -1)
    largest = 0.0
    for polynomial in np.insert(-model.f[:, :, 0, 0], 0, 1.0, axis=1):
        if largest < 0.5 or not _clearly_stable(polynomial / largest**powers, toeplitz):
            largest = max(largest, np.abs(np.roots(polynomial)).max(initial=0))
    return largest


def _clearly_stable(polynomial: Array, toeplitz: Array) -> bool:
    """Whether L L' − M M' ≻ 0, for the triangular Toeplitz matrices of the coefficients and of
    their reverse. That holds exactly if all roots are inside the circle, and is far cheaper."""
    forward, backward = (np.append(each, 0)[toeplitz] for each in (polynomial, polynomial[::-1]))
    matrix = forward @ forward.T - backward @ backward.T
    matrix.flat[:: len(matrix) + 1] -= _CLEARLY * np.vdot(forward, forward)
    return lapack.dpotrf(matrix, overwrite_a=1, clean=0)[1] == 0
