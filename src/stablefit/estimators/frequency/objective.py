"""The weighted error of a rational model of a frequency table, by variable projection.

Each input-output pair p has its own numerator and dead time, and all share the denominator:

    Gₚ(s) = Nₚ(s) / D(s) × exp(−s τₚ),        cost = ½ Σₚ Σₖ wₚₖ² |Hₚ(sₖ) − Gₚ(sₖ)|²

D is a product of sections that are stable whatever their parameters are (`dynamics.rational`).
The numerators enter linearly, so they are eliminated by least squares (Golub and Pereyra, 1973),
and the optimiser moves only D and the dead times. The Jacobian is Kaufman's (1975).
`UnconstrainedFit` is the same objective with poles that may be unstable.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from stablefit._typing import Array, Complex, Mask
from stablefit.dynamics.rational import (
    log_denominator_derivatives,
    numerator_basis,
    parameters_from_poles,
    poles_from_parameters,
)
from stablefit.estimators.frequency import constants
from stablefit.estimators.frequency.problem import Problem, weighted_qr
from stablefit.numerics.correlation import variance_inflation
from stablefit.numerics.variable_projection import kaufman_derivatives


@dataclass(frozen=True, eq=False)
class RationalFit:
    """The cost above at one set of poles and dead times, as an `Objective` of the optimiser.

    Attributes
    ----------
    at : (order + free dead times,) array
        The parameters of D, then the dead times that are estimated. Those of D are log ω and log ζ
        of each second-order section, and then log ω of a first-order one if the order is odd.
    zeros : int
        The degree of every numerator.
    has_free_dead_time : (pairs,) mask
    fixed_dead_time : (pairs,) array
        The dead times of the other pairs, in the table's unit of time.
    """

    problem: Problem
    at: Array
    zeros: int
    has_free_dead_time: Mask
    fixed_dead_time: Array

    @property
    def order(self) -> int:
        """The number of poles."""
        return len(self.at) - int(self.has_free_dead_time.sum())

    @property
    def denominator(self) -> Array:
        """The parameters of D, (order,)."""
        return self.at[: self.order]

    @property
    def poles(self) -> Complex:
        """(order,), in which a pole above the real axis is followed by its conjugate."""
        return poles_from_parameters(self.denominator)

    @staticmethod
    def parameters_of(poles: Complex) -> Array:
        """Return the parameters of D for these poles."""
        return parameters_from_poles(poles)

    @property
    def dead_time(self) -> Array:
        """Each pair's dead time, (pairs,)."""
        dead_time = self.fixed_dead_time.copy()
        dead_time[self.has_free_dead_time] = self.at[self.order :]
        return dead_time

    @property
    def unknowns(self) -> int:
        """The number of estimated parameters, with the numerators' coefficients."""
        return len(self.at) + self.problem.pairs * (self.zeros + 1)

    @property
    def box(self) -> tuple[Array, Array]:
        lowest, highest = self.problem.band
        frequency_limits = [lowest / constants.POLE_RANGE, highest * constants.POLE_RANGE]
        # With this damping ratio, a section's two real poles span the whole range of frequencies.
        max_damping = constants.POLE_RANGE * (highest / lowest) ** 0.5
        limits = np.tile(np.log(frequency_limits), (len(self.at), 1))
        limits[1 : self.order : 2] = np.log([constants.MIN_DAMPING, max_damping])
        limits[self.order :] = 0, np.inf
        return limits[:, 0], limits[:, 1]

    @property
    def reach(self) -> Array:
        lowest, highest = self.problem.band
        long_steps = np.ones(len(self.at))
        # A long step moves a resonance by about its own width.
        damping = np.exp(self.denominator[1::2])
        long_steps[: 2 * len(damping) : 2] = np.clip(3 * damping, 1e-3, 1)
        # For a dead time, it turns the phase by one radian across the table.
        long_steps[self.order :] = 1 / (highest - lowest)
        return long_steps

    def moved(self, at: Array) -> Self:
        return type(self)(
            self.problem, at, self.zeros, self.has_free_dead_time, self.fixed_dead_time
        )

    def with_problem(self, problem: Problem) -> Self:
        """Return the same poles and dead times under other weights."""
        return replace(self, problem=problem)

    def _denominator_derivatives(self) -> Complex:
        """Those of −log D in its parameters, (points, order)."""
        return log_denominator_derivatives(self.denominator, self.problem.s)

    @cached_property
    def _basis(self) -> Complex:
        """(points, zeros + 1): functions that span all N(s) / D(s)."""
        return numerator_basis(self.denominator, self.zeros, self.problem.s)

    @cached_property
    def _qr_factors(self) -> Array:
        """Each pair's R of the columns [basis, response], (pairs, zeros + 2, zeros + 2).

        The last diagonal entry is the norm of the residuals under the best numerator.
        """
        problem, dead_time = self.problem, self.dead_time
        factors = []
        for pair, response in enumerate(problem.without_dead_time(dead_time)):
            columns = np.column_stack([self._basis, response])
            factors.append(problem.factorise(pair, columns, dead_time[pair], self.zeros + 1))
        return np.array(factors)

    @property
    def value(self) -> float:
        return float((self._qr_factors[:, -1, -1] ** 2).sum() / 2)

    def coefficients(self, noise: Array | float = 0.0) -> Array:
        """Return the numerators' least-squares coefficients in the basis, (pairs, zeros + 1).

        With standard normal `noise` of that shape, the result is an exact draw from their
        posterior, given the poles and the dead times.
        """
        triangles = self._qr_factors[:, :-1, :-1]
        right_sides = self._qr_factors[:, :-1, -1] + noise
        pairs = zip(triangles, right_sides, strict=True)
        return np.array([solve_triangular(R, right, check_finite=False) for R, right in pairs])

    @cached_property
    def fitted(self) -> Complex:
        """The model's response, (pairs, points)."""
        delay = np.exp(-self.dead_time[:, None] * self.problem.s)
        return self.coefficients() @ self._basis.T * delay

    @property
    def weighted_residuals(self) -> Complex:
        """(pairs, points), with real and imaginary parts of variance 1 under the noise model."""
        return self.problem.whitened(self.problem.response - self.fitted)

    def derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and the Gauss-Newton Hessian, summed over the pairs.

        Kaufman's Jacobian is the model's derivative at fixed coefficients, projected off the
        basis. The projection is the trailing block of R for [basis, derivatives, residuals].
        """
        problem, basis_size, dead_time = self.problem, self.zeros + 1, self.dead_time
        residuals = problem.without_dead_time(dead_time) - self.coefficients() @ self._basis.T
        gradient = np.zeros(len(self.at))
        hessian = np.zeros((len(self.at), len(self.at)))
        for pair, jacobian in enumerate(self._jacobians()):
            indices = self._parameter_indices(pair)
            columns = np.column_stack([jacobian, residuals[pair]])
            factor = problem.factorise(pair, columns, dead_time[pair], basis_size)
            pair_gradient, pair_hessian = kaufman_derivatives(factor, basis_size)
            gradient[indices] += pair_gradient
            hessian[np.ix_(indices, indices)] += pair_hessian
        return gradient, hessian

    def leverages(self) -> Array:
        """Return how closely the fit follows a change in each point, from 0 to 1, (pairs, points).

        It is the larger eigenvalue of the point's 2 × 2 block of the hat matrix, had the pair been
        fitted alone. Near 1, some part of the model rests on that point only.
        """
        leverages = []
        for jacobian, weights in zip(self._jacobians(), self.problem.weights, strict=True):
            R = weighted_qr(jacobian, weights, jacobian.shape[1])
            Q = solve_triangular(R, jacobian.T * weights, trans="T", check_finite=False)
            leverages.append(((np.abs(Q) ** 2).sum(0) + np.abs((Q**2).sum(0))) / 2)
        return np.array(leverages)

    def _jacobians(self) -> Iterator[Complex]:
        """Each pair's derivatives of N / D in its coefficients and then in its parameters."""
        # The derivatives of log G in the parameters of D, and last in the pair's dead time.
        log_derivatives = np.column_stack([self._denominator_derivatives(), -self.problem.s])
        for pair, model in enumerate(self.coefficients() @ self._basis.T):
            count = self.order + int(self.has_free_dead_time[pair])
            yield np.column_stack([self._basis, model[:, None] * log_derivatives[:, :count]])

    def _parameter_indices(self, pair: int) -> list[int]:
        """The parameters that one pair depends on: those of D, and its own dead time if free."""
        indices = list(range(self.order))
        if self.has_free_dead_time[pair]:
            indices.append(self.order + int(self.has_free_dead_time[:pair].sum()))
        return indices

    def variance_inflation(self) -> float:
        """Return the factor on the posterior's variances.

        It allows for the degrees of freedom that the fit used, and for residuals that are
        correlated along the frequency. The fitted response stands for the derivatives in all the
        parameters. Its phase is taken out of both, so that a dead time does not hide a correlation.
        """
        problem = self.problem
        aligned = self.weighted_residuals * np.exp(-1j * np.angle(self.fitted))
        errors = np.where(problem.measured, aligned, complex(np.nan, np.nan))
        sensitivity = np.abs(self.fitted) * problem.weights * (1 + 1j)
        factor = float(variance_inflation(errors, sensitivity[None])[0])
        # Residuals that are smaller than the noise model expects, as on exact data, count for less.
        factor = max(factor * min(2 * self.value / problem.count, 1), 1)
        return factor * problem.count / max(problem.count - self.unknowns - 2, 1)


class UnconstrainedFit(RationalFit):
    """The same cost, for a denominator whose poles may lie on either side of the imaginary axis.

    The parameters of D are a₀ and a₁ of each section s² + a₁ s + a₀, and then a₀ of s + a₀ if the
    order is odd. They may have any sign.
    """

    @property
    def _sections(self) -> tuple[Array, Array, Array]:
        """a₀ and a₁ of the second-order sections, and a₀ of the first-order one, (0 or 1,)."""
        paired = self.order // 2 * 2
        return self.at[0:paired:2], self.at[1:paired:2], self.at[paired : self.order]

    @cached_property
    def poles(self) -> Complex:
        a0, a1, lag = self._sections
        # The product of the roots is a₀, which gives the smaller one accurately.
        larger = -(a1 + np.copysign(1, a1) * np.sqrt(a1**2 - 4 * a0 + 0j)) / 2
        upper = larger.real + 1j * np.abs(larger.imag)
        other = np.where(upper.imag > 0, upper.conj(), a0 / upper)
        return np.append(np.column_stack([upper, other]), -lag)

    @staticmethod
    def parameters_of(poles: Complex) -> Array:
        upper, real = poles[poles.imag > 0], poles[poles.imag == 0].real
        real = real[np.abs(real).argsort()]
        paired = len(real) // 2 * 2
        first, second = real[0:paired:2], real[1:paired:2]
        a0 = np.append(np.abs(upper) ** 2, first * second)
        a1 = -np.append(2 * upper.real, first + second)
        return np.append(np.column_stack([a0, a1]), -real[paired:])

    @property
    def box(self) -> tuple[Array, Array]:
        lower = np.where(np.arange(len(self.at)) < self.order, -np.inf, 0)
        return lower, np.full(len(self.at), np.inf)

    @property
    def reach(self) -> Array:
        # A long step changes a section by about its least magnitude along the table.
        sections, lag = self._factors
        of_a0 = np.abs(sections).min(0)
        of_a1 = 1 / np.abs(self.problem.s[:, None] / sections).max(0)
        lowest, highest = self.problem.band
        of_dead_times = np.full(len(self.at) - self.order, 1 / (highest - lowest))
        of_sections = np.column_stack([of_a0, of_a1]).ravel()
        return np.concatenate([of_sections, np.abs(lag).min(0), of_dead_times])

    @cached_property
    def _factors(self) -> tuple[Complex, Complex]:
        """The values of the second-order sections (points, sections), and of the other."""
        a0, a1, lag = self._sections
        s = self.problem.s[:, None]
        return s**2 + a1 * s + a0, s + lag

    def _denominator_derivatives(self) -> Complex:
        sections, lag = self._factors
        s = self.problem.s[:, None]
        of_sections = np.stack([1 / sections, s / sections], -1).reshape(len(s), -1)
        return -np.hstack([of_sections, 1 / lag])

    @cached_property
    def _basis(self) -> Complex:
        """That of the mirrored poles, times the all-pass factor that moves them back."""
        s, unstable = self.problem.s[:, None], self.poles[self.poles.real > 0]
        all_pass = ((s + unstable.conj()) / (s - unstable)).prod(1, keepdims=True)
        mirrored = parameters_from_poles(self.poles)
        return numerator_basis(mirrored, self.zeros, self.problem.s) * all_pass
