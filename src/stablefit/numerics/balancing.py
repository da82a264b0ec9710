"""Removal of the states that a system does not need, by square-root balanced truncation.

The Gramians are summed over a finite horizon, so an integrator is no obstacle. Only their square
roots are formed, which resolves Hankel singular values down to rounding error.
"""

import numpy as np
from scipy import linalg

from stablefit._typing import Array
from stablefit.numerics.realisation import squared


def balanced(
    A: Array, B: Array, C: Array, lags: int, tolerance: float
) -> tuple[Array, Array, Array, float]:
    """Balance x(t + 1) = A x + B u, y = C x over at least `lags` lags, and drop the faint states.

    A state is faint if its Hankel singular value is at most `tolerance` times the largest. Returns
    the new A, B and C, and the largest value dropped, as such a share.
    """
    # The powers of a triangular matrix lose far fewer digits than those of a companion matrix.
    A, basis = linalg.schur(A)
    B, C = basis.T @ B, C @ basis
    reached, seen = _gramian_root(A.T, B.T, lags), _gramian_root(A, C, lags)
    left, values, right = np.linalg.svd(seen @ reached.T, full_matrices=False)
    count = int((values > tolerance * values[0]).sum())
    to_new = (left[:, :count] / np.sqrt(values[:count])).T @ seen
    to_old = reached.T @ (right[:count].T / np.sqrt(values[:count]))
    dropped = float(values[count] / values[0]) if 0 < count < len(values) else 0.0
    return to_new @ A @ to_old, to_new @ B, C @ to_old, dropped


def _gramian_root(A: Array, C: Array, lags: int) -> Array:
    """R with RᵀR = Σ (C Aᵏ)ᵀ C Aᵏ. Each pass doubles the number of lags in the sum."""
    root, power = C, A
    for _ in range(max(lags - 1, 1).bit_length()):
        root = linalg.qr(np.vstack([root, root @ power]), mode="r")[0][: len(A)]
        power = squared(power)
    return root
