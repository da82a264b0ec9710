"""A piecewise-linear curve in the feedback of a linear filter, run one sample after another."""

import numpy as np

from stablefit._typing import Array
from stablefit.numerics.compiled import Matrix, Vector, compiled


def run_loop(
    open_loop: Array, taps: Array, denominator: Array, pieces: tuple[Array, ...]
) -> tuple[Array, Array]:
    """Solve v = `open_loop` − (B / A − b₀) w and w = curve(v) from rest, for w and v.

    B has the `taps`, and A is the monic `denominator`. The curve's `pieces` are its rising knots
    (n,), and the intercepts and slopes (n + 1,) of the lines before, between and after them.
    """
    polynomials = np.zeros((2, max(len(taps), len(denominator), 2)))
    polynomials[0, : len(taps)], polynomials[1, : len(denominator)] = taps, denominator
    knots, intercepts, slopes = pieces
    curve = np.array([np.append(knots, np.inf), intercepts, slopes])
    forces, arguments = np.empty(len(open_loop)), np.array(open_loop, dtype=float)
    step_loop(polynomials, curve, arguments, forces)
    return forces, arguments


@compiled
def step_loop(polynomials: Matrix, curve: Matrix, arguments: Vector, forces: Vector) -> None:
    """Turn `arguments` from the open loop's signal into v, and fill in the `forces` w.

    A column of `curve` has a piece's end, intercept and slope.
    """
    (b, a), state = polynomials, np.zeros(polynomials.shape[1])
    for t in range(len(arguments)):
        arguments[t] -= state[0]
        _, intercept, slope = curve[:, curve[0, :-1].searchsorted(arguments[t])]
        forces[t] = intercept + slope * arguments[t]
        response = state[0] + b[0] * forces[t]
        state[:-1] = state[1:] + b[1:] * forces[t] - a[1:] * response
