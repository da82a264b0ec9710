"""The marginal likelihood of a regression whose prior correlation is a Toeplitz matrix.

The model is y = X z + e, with e ~ N(0, I). The coefficients z come in blocks of equal size, each
with the prior N(0, C), where C is constant along its diagonals. With P = blockdiag(C⁻¹),

    −2 log p(y) = log det(X'X + P) − log det P + misfit + a constant,
    misfit = y'y − y'X (X'X + P)⁻¹ X'y.

Durbin's recursion gives det C, and Trench's formula C⁻¹, from the first row of C (Golub and Van
Loan, Matrix Computations, section 4.7). One symmetric elimination gives the rest. This serves a
Markov chain that wants thousands of values, each too small a task for a call of LAPACK.
"""

import math

import numpy as np
from scipy.linalg import toeplitz

from stablefit._typing import Array
from stablefit.numerics.compiled import Matrix, Vector, compiled

#: Columns that are eliminated at a time. The C file has the same number.
_BLOCK_COLUMNS = 16


class ToeplitzPriorCost:
    """−log p(y), less its constant, as a function of the prior. Not for several threads at once.

    Parameters
    ----------
    gram : (n + 1, n + 1) array
        [Φ y]'[Φ y], where X is Φ with each column times its prior's scale.
    order : int
        The size of C, which divides n.
    max_trace : float
        The largest trace of X'X + P, and the largest y'y, at which rounding is acceptable. The
        error of the cost is about 10⁻¹⁶ times these.
    """

    def __init__(self, gram: Array, order: int, max_trace: float) -> None:
        size = len(gram)
        if gram.shape != (size, size) or (size - 1) % order:
            raise ValueError(f"A matrix of shape {gram.shape} has no blocks of {order} columns.")
        self._gram, self._order, self._max_trace = np.ascontiguousarray(gram), order, max_trace
        self._workspace = np.zeros((size + 3, size + _BLOCK_COLUMNS))
        self._result = np.empty(4)

    def __call__(self, first_row: Array, scales: Array) -> float | None:
        """The cost, or None if too many digits would be lost.

        `first_row` (order,) is that of C, and `scales` (n,) multiply the columns of Φ.
        """
        if len(first_row) != self._order or len(scales) != len(self._gram) - 1:
            raise ValueError("The prior does not have the shape of the regression.")
        determinant_and_misfit(self._gram, first_row, scales, self._workspace, self._result)
        mantissa, exponent, misfit, trace = self._result.tolist()
        if not (trace < self._max_trace and mantissa > 0):
            return None
        return (math.log(mantissa) + exponent * math.log(2) + misfit) / 2


@compiled
def determinant_and_misfit(
    gram: Matrix, first_row: Vector, scales: Vector, workspace: Matrix, result: Vector
) -> None:
    """Fill `result` (4,) with a mantissa, an exponent, the misfit, and the trace of all the matrix.

    det(X'X + P) / det P is the mantissa times 2 to the exponent, which is a multiple of 64. The
    trace is infinite if a pivot is not positive.
    """
    blocks, correlation = len(scales) // len(first_row), toeplitz(first_row)
    matrix = gram * np.outer(np.append(scales, 1), np.append(scales, 1))
    try:
        prior_pivots = np.linalg.cholesky(correlation).diagonal() ** 2
        matrix[:-1, :-1] += np.kron(np.eye(blocks), np.linalg.inv(correlation))
        pivots = np.linalg.cholesky(matrix).diagonal() ** 2
    except np.linalg.LinAlgError:
        result[-1] = np.inf
        return
    log_ratio = np.log2(pivots[:-1]).sum() + blocks * np.log2(prior_pivots).sum()
    exponent = 64 * max(log_ratio // 64, 0)
    result[:] = 2 ** (log_ratio - exponent), exponent, pivots[-1], matrix.trace()
