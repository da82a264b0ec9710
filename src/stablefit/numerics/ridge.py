"""The triangle of a ridge regression, from that of the plain regression.

If R is the upper triangle of [X y], then that of [[X, y], [I, 0]] belongs to the problem of
minimising |y − X m|² + |m|². Householder reflections merge the identity into R. LAPACK's blocked
routine does that well for a large R, and a plain compiled loop is quicker for a small one.
"""

import numpy as np
from scipy.linalg import lapack

from stablefit._threads import LARGE_MATRIX_ROWS
from stablefit._typing import Array
from stablefit.numerics.compiled import Matrix, compiled

#: Columns that are reflected at a time. The C file has the same number.
_BLOCK_COLUMNS = 16


def ridge_triangle(triangle: Array) -> Array:
    """The triangle (n + 1, n + 1) with the ridge, up to the signs of its rows.

    The argument (n + 1, n + 1) may be overwritten.
    """
    size = len(triangle)
    if triangle.shape != (size, size):
        raise ValueError(f"A triangle must be square, not {triangle.shape}.")
    if size > LARGE_MATRIX_ROWS:
        return _by_lapack(triangle)
    triangle = np.ascontiguousarray(triangle)
    merge_identity(triangle, np.zeros((size + 1, size + _BLOCK_COLUMNS)))
    return triangle


def _by_lapack(triangle: Array) -> Array:
    size = len(triangle) - 1
    identity, block_size = np.eye(size, size + 1, order="F"), min(size, 8 + size // 32)
    return lapack.dtpqrt(size, block_size, triangle, identity, overwrite_a=1, overwrite_b=1)[0]


@compiled
def merge_identity(triangle: Matrix, workspace: Matrix) -> None:
    """Overwrite the triangle by that with the ridge. The `workspace` starts at 0."""
    triangle[:] = _by_lapack(triangle)
