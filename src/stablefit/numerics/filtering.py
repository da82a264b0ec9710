"""A linear filter for many signals at once, four of which run side by side in vector lanes.

It gives the very results of `scipy.signal.lfilter`. That takes one signal at a time, and its import
takes longer than a small fit. `benchmarks/solvers.py` measures both.
"""

from collections.abc import Sequence
from inspect import unwrap

import numpy as np

from stablefit._typing import Array
from stablefit.numerics.compiled import Matrix, compiled

#: The compiled loop keeps a filter's state on the stack, which has room for this many terms.
_MAX_TERMS = 2000


def filtered(
    numerator: Array | Sequence[float], denominator: Array | Sequence[float], x: Array
) -> Array:
    """Filter a real x along its last axis by numerator(z⁻¹) / denominator(z⁻¹), from rest."""
    polynomials = np.zeros((2, max(len(numerator), len(denominator), 2)))
    polynomials[0, : len(numerator)] = numerator
    polynomials[1, : len(denominator)] = denominator
    result = np.empty(x.shape)
    if x.size:
        signals = np.ascontiguousarray(x, dtype=float).reshape(-1, x.shape[-1])
        loop = filter_rows if polynomials.shape[1] <= _MAX_TERMS else unwrap(filter_rows)
        loop(polynomials, signals, result.reshape(signals.shape))
    return result


@compiled
def filter_rows(polynomials: Matrix, signals: Matrix, result: Matrix) -> None:
    """Filter each row of `signals` into `result`. `polynomials` is [numerator, denominator]."""
    from scipy.signal import lfilter

    result[:] = lfilter(*polynomials, signals)
