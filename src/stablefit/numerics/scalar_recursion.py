"""The feedback of one output's past, for many models at once, each with its own coefficients."""

import numpy as np
from scipy.linalg import blas

from stablefit._typing import Array
from stablefit.numerics.compiled import Matrix, compiled

#: A response is set to 0 below this, before it becomes subnormal, which is slow. That is checked
#: once in so many samples. The C file has the same numbers.
NEGLIGIBLE, SAMPLES_BETWEEN_CHECKS = 1e-150, 64
#: The recursions that the compiled loop runs side by side.
_LANES = 4


def recurse_one_output(f: Array, signal: Array) -> None:
    """Solve y(t) = Σ f[k] y(t − 1 − k) + d(t) from rest, overwriting the drive d with y.

    Parameters
    ----------
    f : (members, order) array
    signal : (members, samples, columns) array
        Each column is a separate drive.
    """
    members, samples, columns = signal.shape
    if len(f) != members:
        raise ValueError(f"{len(f)} models got {members} drives.")
    workspace = np.empty((2 * f.shape[1] + SAMPLES_BETWEEN_CHECKS, _LANES))
    drives = np.ascontiguousarray(signal).reshape(members, samples * columns)
    feed_back(np.ascontiguousarray(f, dtype=float), drives, columns, workspace)
    if not signal.flags.c_contiguous:  # Otherwise `drives` is a view of it.
        signal[:] = drives.reshape(signal.shape)


@compiled
def feed_back(f: Matrix, drives: Matrix, columns: int, workspace: Matrix) -> None:
    """The recursion as a banded triangular solve. A row of `drives` interleaves its columns."""
    for coefficients, row in zip(f, drives, strict=True):
        for column in range(columns if row.size else 0):
            drive = row[column::columns]
            band = np.tile(np.append(1, -coefficients), (len(drive), 1))
            drive[:] = blas.dtbsv(len(coefficients), band.T, drive, lower=1, diag=1)
