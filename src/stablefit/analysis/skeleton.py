"""The parts of a model that a reduction keeps exactly: dead times, zero pairs and integrators.

A truncation would turn a dead time into a ripple, couple a pair that is not connected, and spend
all its states on an integrator, whose response never dies away. So each pair of the plant is
written as

    Pᵢⱼ(z) = z^−shiftᵢⱼ (Iᵢⱼ(z) + Rᵢⱼ(z)),

where I holds the integrators. Only the *remainder* R is truncated, and the rest is put back.

Outputs with the same shifts and connections form a *group*. Each state of the reduced remainder
belongs to one group, so that it can take its inputs from that group's taps of the delay lines.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from stablefit._typing import Array, Complex, Mask
from stablefit.analysis import constants
from stablefit.analysis.summary import Summary
from stablefit.analysis.truncation import confine
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.systems import Systems
from stablefit.numerics.balancing import balanced
from stablefit.numerics.realisation import Realisation, observability, resolvent


@dataclass(frozen=True, eq=False)
class Skeleton:
    """What is set aside before a truncation.

    Attributes
    ----------
    shifts : (ny, nu) array of int
        The samples of each pair's dead time that a delay line holds.
    connected : (ny, nu) array of bool
        False where a pair's response is zero.
    integrators : Realisation or None
        The slowest modes of plant and noise.
    radius : float
        The spectral radius of the remainder.
    kept : Realisation or None
        The integrators as they are put back. Those that the record cannot tell apart may be merged.
    error : float
        The relative error of that merging.
    """

    shifts: NDArray[np.intp]
    connected: Mask
    integrators: Realisation | None
    radius: float
    kept: Realisation | None = None
    error: float = 0.0

    @classmethod
    def empty(cls, ensemble: Systems, summary: Summary) -> Skeleton:
        """The skeleton that keeps nothing, so that the remainder is the whole model."""
        shape = ensemble.outputs, ensemble.inputs
        return cls(np.zeros(shape, int), np.ones(shape, bool), None, summary.spectral_radius)

    @classmethod
    def of(
        cls, ensemble: Systems, summary: Summary, exact: Realisation | None, max_absorbed: int
    ) -> Skeleton:
        """Read the skeleton off the mean impulse response, and the `exact` realisation if any.

        A pair's dead time that exceeds its input's shortest by at most `max_absorbed` samples
        leaves that excess to the remainder.
        """
        lags = 4 * (ensemble.memory + 1)
        sizes = np.abs(ensemble.mean_impulse(lags)[0]) * summary.input_scale
        responds = sizes > constants.ZERO_RESPONSE_SHARE * sizes.max((0, 2), initial=0)[:, None]
        connected = responds.any(0)
        # One sample of a dead time is left to the remainder, whose states take that long to act.
        shifts = np.maximum(responds.argmax(0) - 1, 0)
        shortest = shifts.min(0, where=connected, initial=lags) * connected.any(0)

        integrators, radius = None, summary.spectral_radius
        if exact and ensemble.integrates.any():
            integrators, radius = _slow_modes(exact, float(np.nanmin(ensemble.integrator_poles())))
            max_absorbed = lags  # outputs may share an integrator, and so its tap
        shifts = np.where(shifts - shortest > max_absorbed, shifts, shortest)
        return cls(shifts, connected, integrators, radius, integrators)

    def merged(self, summary: Summary) -> Skeleton:
        """The same with the fewest integrators that act alike over the record's length."""
        slow = self.integrators
        if not slow or slow.order == 1:
            return self
        column_scale = np.append(summary.input_scale, np.sqrt(summary.noise_covariance.diagonal()))
        row_scale = summary.output_scale[:, None]
        A, excitation, C, error = balanced(
            slow.A,
            np.hstack([slow.B, slow.K]) * column_scale,
            slow.C / row_scale,
            summary.rows_used,
            constants.MERGED_INTEGRATOR_SHARE,
        )
        if not 0 < len(A) < slow.order:
            return self
        # The merged poles may lie beyond max_radius. Least squares makes up for moving them.
        wanted = observability(A, C, summary.rows_used).reshape(-1, len(A)) @ excitation
        A = confine(A, max(summary.max_radius, summary.spectral_radius))
        design = observability(A, C, summary.rows_used).reshape(-1, len(A))
        excitation = np.linalg.lstsq(design, wanted)[0]
        error += float(np.linalg.norm(design @ excitation - wanted) / np.linalg.norm(wanted))
        B, K = np.split(excitation / column_scale, [slow.B.shape[1]], axis=1)
        return replace(self, kept=Realisation(A, B, row_scale * C, slow.D, K), error=error)

    def with_fallbacks(self, order: int | None, empty: Skeleton) -> list[Skeleton]:
        """Those that fit in `order` states, of: this, this with no shifts, and the `empty` one."""
        undelayed = replace(self, shifts=0 * self.shifts)
        candidates = [self, undelayed] if self.shifts.any() else [self]
        if order is None:
            return candidates if self.shifts.max() <= constants.MAX_ABSORBED_DELAY else [self]
        # Integrators can stand alone, but delay lines need a state to feed.
        fitting = [skeleton for skeleton in candidates if skeleton.order + (not self.kept) <= order]
        # A truncation cannot do better with integrators than to keep them.
        if not fitting or not (self.kept or undelayed.is_empty):
            fitting.append(empty)
        return fitting

    @property
    def order(self) -> int:
        """The number of states in the delay lines and the integrators."""
        return int(self.shifts.max(0).sum()) + (self.kept.order if self.kept else 0)

    @property
    def is_empty(self) -> bool:
        return not self.order and bool(self.connected.all())

    @property
    def groups(self) -> NDArray[np.intp]:
        """Each output's group (ny,), named by the first output in it."""
        patterns = np.where(self.connected, self.shifts, -1)
        return (patterns[:, None] == patterns).all(2).argmax(1)

    @property
    def integrator_slopes(self) -> Array | float:
        """The integrators' impulse response (ny, nu + ny) at lag 1."""
        slow = self.integrators
        return slow.C @ np.hstack([slow.B, slow.K]) if slow else 0.0

    def remainder(self, ensemble: Systems) -> Systems:
        """The set of systems that is left to truncate."""
        return ensemble if self.is_empty else _Remainder(ensemble, self, ensemble.weights)

    def remaining_gains(self, gains: Array) -> Array:
        """The remainder's share of the plant's static gains (ny, nu)."""
        return gains - self.integrator_response(np.zeros(1))[0][0].real

    def integrator_response(self, cycles: Array) -> tuple[Complex, Complex]:
        """The integrators' part of P (frequencies, ny, nu) and of H (frequencies, ny, ny)."""
        slow = self.integrators
        if not slow:
            return np.zeros((1, 1, 1), complex), np.zeros((1, 1, 1), complex)
        state_to_output = resolvent(slow.A, slow.C, cycles)
        return state_to_output @ self._advanced_input_matrix(slow), state_to_output @ slow.K

    def integrator_impulse(self, lags: int) -> tuple[Array, Array]:
        """Their part of the impulse responses, (lags, ny, nu) and (lags, ny, ny)."""
        slow = self.integrators
        if not slow:
            return np.zeros((1, 1, 1)), np.zeros((1, 1, 1))
        plant, noise = replace(slow, B=self._advanced_input_matrix(slow)).impulse(lags)
        noise[0] = 0
        return plant, noise

    def attach(self, remainder: Realisation, state_groups: NDArray[np.intp]) -> Realisation:
        """Join a reduced remainder, whose states are in `state_groups`, with what was set aside."""
        A, C, K = remainder.A, remainder.C, remainder.K
        B = remainder.B * self.connected[state_groups]
        taps = self.shifts[state_groups]
        if slow := self.kept:
            A, C, K = linalg.block_diag(A, slow.A), np.hstack([C, slow.C]), np.vstack([K, slow.K])
            B = np.vstack([B, self._advanced_input_matrix(slow)])
            taps = np.vstack([taps, np.tile(self.shifts[0], (slow.order, 1))])

        # State k of an input's delay line is that input k + 1 samples ago.
        states, lengths = len(A), self.shifts.max(0)
        A = linalg.block_diag(A, *(np.eye(length, k=-1) for length in lengths))
        added_rows = (0, len(A) - states), (0, 0)
        undelayed = np.pad(B * (taps == 0), added_rows)
        starts = states + np.cumsum(lengths) - lengths
        for source in np.flatnonzero(lengths):
            undelayed[starts[source], source] = 1
            delayed = np.flatnonzero(taps[:, source])
            A[delayed, starts[source] + taps[delayed, source] - 1] = B[delayed, source]
        C = np.pad(C, added_rows[::-1])
        return Realisation(A, undelayed, C, remainder.D, np.pad(K, added_rows))

    def _advanced_input_matrix(self, slow: Realisation) -> Array:
        """The integrators' B, for inputs that have passed through the delay lines."""
        B = slow.B.copy()
        for source, shift in enumerate(self.shifts[0]):
            B[:, source] = np.linalg.matrix_power(slow.A, shift) @ B[:, source]
        return B


@dataclass(frozen=True, eq=False)
class _Remainder(Systems):
    """The members of `inner`, with each pair advanced by its shift, less the integrators."""

    inner: Systems
    skeleton: Skeleton
    weights: Array

    def take(self, members: slice | Array, weights: Array) -> Self:
        return replace(self, inner=self.inner.take(members, weights), weights=weights)

    @property
    def outputs(self) -> int:
        return self.inner.outputs

    @property
    def inputs(self) -> int:
        return self.inner.inputs

    @property
    def order(self) -> int:
        return self.inner.order

    @property
    def delays(self) -> tuple[int, ...]:
        """For each input, the longest dead time that is left in any of its pairs."""
        remaining = (self.inner.pair_delays - self.skeleton.shifts) * self.skeleton.connected
        return tuple(remaining.max(0).clip(0).tolist())

    @property
    def autoregression(self) -> ArxCoefficients | None:
        return self.inner.autoregression

    def poles(self) -> Complex:
        return self.inner.poles()

    def plant_impulses(self, lags: int) -> Array:
        shifts = self.skeleton.shifts
        delayed = self.inner.plant_impulses(lags + int(shifts.max(initial=0)))
        advanced = np.take_along_axis(delayed, np.arange(lags)[None, :, None, None] + shifts, 1)
        return (advanced - self.skeleton.integrator_impulse(lags)[0]) * self.skeleton.connected

    def noise_impulses(self, lags: int) -> Array:
        return self.inner.noise_impulses(lags) - self.skeleton.integrator_impulse(lags)[1]

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        plant, noise = self.inner.frequency_responses(cycles)
        slow_plant, slow_noise = self.skeleton.integrator_response(cycles)
        advance = np.exp(2j * np.pi * cycles[:, None, None] * self.skeleton.shifts)
        return plant * advance - slow_plant, noise - slow_noise


def _slow_modes(system: Realisation, pole: float) -> tuple[Realisation, float]:
    """Split off the modes that are about as slow as `pole`, or slower.

    The real Schur form [[T₁, T₁₂], [0, T₂]] has them in T₁. The solution X of T₁ X − X T₂ = T₁₂
    decouples the two blocks. Returns those modes, with D = 0, and the spectral radius of T₂.
    """
    limit = 1 - max(2 * (1 - pole), constants.INTEGRATOR_MARGIN)
    T, basis, count = linalg.schur(system.A, sort=lambda re, im: math.hypot(re, im) >= limit)
    slow, fast = slice(count), slice(count, None)
    coupling = linalg.solve_sylvester(T[slow, slow], -T[fast, fast], T[slow, fast])
    projection = basis[:, slow].T + coupling @ basis[:, fast].T
    B, K = projection @ system.B, projection @ system.K
    modes = Realisation(T[slow, slow], B, system.C @ basis[:, slow], 0 * system.D, K)
    return modes, float(np.abs(np.linalg.eigvals(T[fast, fast])).max(initial=0))
