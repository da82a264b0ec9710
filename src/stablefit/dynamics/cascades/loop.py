"""Nonlinear feedback in a cascade: friction or a restoring force that opposes one input.

    x = x₀ − L w        x₀ is the output that there would be with no feedback
    w = f(s)            the force, a bounded static curve
    s = x, or c (1 − z⁻¹) x    the sensed signal: the output, or its rate with a scale c

L is the filter of the opposed input, with a delay of its own. If that delay is under one sample,
w(t) affects s(t), and each sample's equation is implicit. It is solved exactly, since f is
piecewise linear, so that friction sticks and does not chatter (Acary and Brogliato, 2008).

Below, B(z⁻¹) / A(z⁻¹) is the filter from w to −s, and s₀ is the sensed signal of x₀, so that

    A s + B f(s) = A s₀.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array
from stablefit.dynamics.cascades.curves.base import Curve, linear_pieces
from stablefit.dynamics.cascades.filters import Filter
from stablefit.numerics.feedback_loop import run_loop
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import delayed, product

#: The search closes a loop around a filter with up to this many poles and numerator terms, and with
#: a delay under two samples.
MAX_LOOP_ORDER = 4
MAX_LOOP_DELAY = 1.999


@dataclass(frozen=True, eq=False)
class Loop:
    """The feedback above. Its methods take L as `feedback`, which `feedback_filter` makes.

    Attributes
    ----------
    curve : Curve
        The force f, in units of the standardised input.
    path : int
        The index of the input that the force opposes.
    rate : float
        The scale c if the output's rate is sensed, and 0 if the output itself is.
    delay : float
        The delay of L, in samples.
    sign : float
        The sign of the path's gain. L includes it, so that a positive force lowers the output.
    """

    curve: Curve
    path: int
    rate: float
    delay: float
    sign: float

    def feedback_filter(self, paths: tuple[Filter, ...]) -> Filter:
        """Return L, given the filter of each input."""
        path = paths[self.path]
        return replace(path, numerator=self.sign * path.numerator, delay=self.delay)

    def solve(self, feedback: Filter, open_loop: Array) -> tuple[Array, Array]:
        """Return the force w and the sensed signal s, given x₀ as `open_loop`. All are (samples,).

        The loop starts in its steady state, or with no force if the filter integrates.
        """
        taps, denominator = self._polynomials(feedback)
        static_gain = self._static_gain(feedback)
        sensed = open_loop
        if self.rate:
            sensed = self.rate * np.diff(open_loop, prepend=open_loop[..., :1])
        initial_force = 0.0 if feedback.integrates else self.steady_force(sensed[0], static_gain)

        # The solver starts from rest, so it works on the force's change from its initial value.
        knots, values = self.curve.corners()
        sensed = sensed - static_gain * initial_force
        values = values - initial_force
        # The loop gives s(t) under the earlier forces alone, from which w(t) follows explicitly.
        pieces = _implicit_pieces(knots, values, taps[0])
        force_change, predicted = run_loop(sensed, taps, denominator, pieces)
        return initial_force + force_change, predicted - taps[0] * force_change

    def steady_force(self, open_loop: float, gain: float) -> float:
        """Solve w = f(`open_loop` − `gain` × w) for a constant force w."""
        knots, intercepts, slopes = _implicit_pieces(*self.curve.corners(), gain)
        piece = knots.searchsorted(open_loop)
        return float(intercepts[piece] + slopes[piece] * open_loop)

    def force_sensitivity(
        self, feedback: Filter, sensed: Array, changes: Array, earlier_changes: Array
    ) -> Array:
        """Return the changes of the force that small changes of x₀ cause, (count, samples).

        Linearised about a solution, the loop is a linear time-varying system with the gain
        f′(s(t)). All the changes are therefore found by one banded triangular solve.

        Parameters
        ----------
        sensed : (samples,) array
            The solution s.
        changes : (count, samples) array
            Of x₀.
        earlier_changes : (count, 1) array
            Their values before the first sample, which the rate of an integrator needs.
        """
        taps, denominator = self._polynomials(feedback)
        slope = self.curve.slope(sensed)
        static_gain = self._static_gain(feedback)
        if self.rate:
            previous = earlier_changes if feedback.integrates else changes[:, :1]
            changes = self.rate * np.diff(changes, prepend=previous)

        # Split the change of s into that of the initial steady state, and a remainder from rest.
        open_loop_initial = changes[:, :1] if static_gain else np.zeros((len(changes), 1))
        initial = open_loop_initial / (1 + static_gain * slope[0])
        right_side = filtered(denominator, [1.0], changes - open_loop_initial)
        slope_change = slope - slope[0]
        right_side -= initial * sum(tap * delayed(slope_change, k) for k, tap in enumerate(taps))
        return slope * (initial + _solve_time_varying(taps, denominator, slope, right_side))

    def _polynomials(self, feedback: Filter) -> tuple[Array, Array]:
        """B and the monic A, in rising powers of z⁻¹."""
        taps = np.append(np.zeros(int(feedback.delay)), feedback.taps)
        if self.rate:
            taps = self.rate * np.convolve(taps, [1.0, -1.0])
        denominator = product(feedback.factors)
        return taps / denominator[0], denominator / denominator[0]

    def _static_gain(self, feedback: Filter) -> float:
        """The gain from w to −s at the start. It is 0 for a rate, and for an integrator."""
        return 0.0 if self.rate or feedback.integrates else feedback.gain


def _implicit_pieces(knots: Array, values: Array, gain: float) -> tuple[Array, Array, Array]:
    """The solution w(v) of w = f(v − gain × w), which is piecewise linear too, as its pieces.

    Where there are several solutions, it takes the one that is reached first as v rises.
    """
    return linear_pieces(np.maximum.accumulate(knots + gain * values), values, bounded=True)


def _solve_time_varying(taps: Array, denominator: Array, slope: Array, right_side: Array) -> Array:
    """Solve A s + B (slope × s) = `right_side` for s, for each row of the right side."""
    band = np.zeros((len(slope), max(len(taps), len(denominator))))
    band[:, : len(denominator)] = denominator
    band[:, : len(taps)] += np.outer(slope, taps)
    return np.asarray(lapack.dtbtrs(band.T, right_side.T, uplo="L")[0].T)
