"""Draws from the posterior of one Box-Jenkins structure, truncated to what is known.

The parameters x = (β, θ) are the linear coefficients and the nonlinear parameters. Laplace's
approximation of their posterior, and the bounded quantities, are linearised at a point within the
bounds. `numerics.truncated` carries standard normal numbers z into that truncated Gaussian, and a
few Newton steps then put each draw within the true bounds.

As without knowledge, a few pilot draws are compared with the true likelihood. If they differ, a
Markov chain on z takes over, which leaves the bounds intact since every z maps into them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stablefit._typing import Array
from stablefit.estimators.box_jenkins import constants, projection
from stablefit.estimators.box_jenkins.bounded import BoundedEvaluation
from stablefit.estimators.box_jenkins.draws import MAX_CHAIN_WORK, Draws
from stablefit.estimators.box_jenkins.known_paths import with_delay_in_range
from stablefit.numerics import truncated, variable_projection
from stablefit.numerics.laplace import balanced_normals, covariance_root
from stablefit.numerics.sampler import Sampler

#: A bound that cuts off less than this share of the Gaussian is met by the Newton steps alone.
_LOOSE_SHARE = 0.01
#: In standard deviations. A median that is further from the optimum is linearised at afresh.
_FAR = 0.5


def draw_within_bounds(optimum: BoundedEvaluation, count: int, rng: np.random.Generator) -> Draws:
    """`count` draws. The first is the posterior's median, since its mode may lie on a bound."""
    gaussian = _TruncatedGaussian(optimum)
    gaussian = gaussian.about_its_median()
    size, linear_count = len(gaussian.mean), len(optimum.coefficients)
    normals, linear_normals = np.hsplit(balanced_normals(count, size + linear_count, rng), [size])

    centre = _Point(gaussian, np.zeros(size), gaussian.exact(np.zeros(size)))
    can_check = centre.fit is not None and optimum.rows * count < MAX_CHAIN_WORK
    sampler = Sampler(centre, normals, np.full(size, np.inf), 2 * count if can_check else 0)
    if sampler.uses_chain:
        points = zip(sampler.points(rng), linear_normals, strict=True)
        draws = [gaussian.with_linear_scatter(point.fit, scatter) for point, scatter in points]
    else:
        draws = list(map(gaussian.within_bounds, gaussian.parameters(normals)[0]))
    linear, nonlinear = np.hsplit(np.array(draws), [linear_count])
    return Draws(gaussian.point, nonlinear, linear, sampler.uses_chain)


class _Fit(NamedTuple):
    """The true likelihood at one draw of θ and of the tightly bounded quantities.

    `x` has the best β for those, `ends` are the bounds with those quantities fixed, `linear_root`
    is the root of β's covariance there, and `excess` is −log posterior less −log Gaussian.
    """

    x: Array
    ends: tuple[Array, Array]
    linear_root: Array
    excess: float


class _TruncatedGaussian:
    """x = mean + root w, with w standard normal but for the bounds, linearised at `point`."""

    def __init__(self, point: BoundedEvaluation) -> None:
        self.point, self._bounds = point, point.bounds
        self._x = np.append(point.coefficients, point.at)
        linear_count = len(point.coefficients)
        # N / (N − k) flattens the likelihood of N rows for the k parameters fitted to them.
        self._inflation = point.variance * point.rows / point.squares
        delay_deviation = point.problem.longest / constants.DELAY_DEVIATIONS_PER_RECORD
        self._prior = np.where(point.is_delay, delay_deviation, constants.SECTION_PRIOR_DEVIATION)

        regressors, errors = np.hsplit(point.unbounded_linearised, [-1])
        gradient = -(regressors.T @ errors[:, 0]) / point.variance
        hessian = regressors.T @ regressors / point.variance
        prior_gradient, prior_hessian = self._damping_prior()
        nonlinear = np.s_[linear_count:]
        gradient[nonlinear] += prior_gradient
        hessian[nonlinear, nonlinear] += prior_hessian + np.diag(self._prior**-2.0)
        self._root = covariance_root(hessian)
        self.mean = self._x - self._root @ (self._root.T @ gradient)

        # The bounds on the quantities, and then those on the delays.
        of_nonlinear = np.eye(len(self._x))[nonlinear]
        self._slopes = self._bounds.slopes(self._x)
        slopes = np.vstack([self._slopes, of_nonlinear[point.is_delay]])
        values = np.append(self._bounds.measure(self._x), point.at[point.is_delay])
        values += slopes @ (self.mean - self._x)
        lower = np.append(self._bounds.lower, point.box[0][point.is_delay]) - values
        upper = np.append(self._bounds.upper, point.box[1][point.is_delay]) - values
        rows = slopes @ self._root
        deviations = np.linalg.norm(rows, axis=1) + 1e-150
        _, log_mass = truncated.truncated_normal(
            np.zeros(len(lower)), lower / deviations, upper / deviations
        )
        log_mass[lower == upper] = -np.inf
        tight = np.argsort(log_mass, kind="stable")[: np.sum(log_mass < math.log1p(-_LOOSE_SHARE))]
        self._truncation, self._ends = (
            truncated.Truncation(rows[tight]),
            (lower[tight], upper[tight]),
        )
        self._is_tight = np.isin(np.arange(len(self._bounds.lower)), tight)
        # The chain's state is θ and the tight quantities. This picks their part of w.
        state = np.vstack([rows[tight], self._root[nonlinear]])
        state /= np.linalg.norm(state, axis=1, keepdims=True) + 1e-150
        self._state_part = np.linalg.pinv(state, 1e-10) @ state

    def about_its_median(self) -> "_TruncatedGaussian":
        """The approximation at the median, if that is far from the point that this one is at."""
        median = self.within_bounds(self.parameters(np.zeros((1, len(self._x))))[0][0])
        if np.linalg.norm(np.linalg.solve(self._root, median - self._x)) < _FAR:
            return self
        moved = self.point.moved(median[self._bounds.linear_count :])
        return _TruncatedGaussian(moved) if isinstance(moved, BoundedEvaluation) else self

    def parameters(self, normals: Array) -> tuple[Array, Array]:
        """The draws of x for `normals` (draws, len(x)), and −log density of each one's state."""
        w, log_mass = self._truncation.draw(normals, *self._ends)
        return self.mean + w @ self._root.T, ((w @ self._state_part) ** 2).sum(1) / 2 + log_mass

    def within_bounds(self, x: Array) -> Array:
        """The nearest x within the true bounds. If none is found, the last check rejects it."""
        bounds, x = self._bounds, self._with_delays_in_range(x)
        nearest = truncated.restored(
            x,
            self._root_at_fixed_delays,
            lambda x: bounds.measure(self._with_delays_in_range(x)),
            bounds.slopes,
            (bounds.lower, bounds.upper),
            bounds.slack,
            slopes=self._slopes,
        )
        return bounds.with_exact_gains(
            x if nearest is None else self._with_delays_in_range(nearest)
        )

    def exact(self, normals: Array) -> _Fit | None:
        """The true likelihood at the draw for one vector of `normals`."""
        (x,), (gaussian_cost,) = self.parameters(normals[None])
        bounds, point = self._bounds, self.point
        x = self.within_bounds(x)
        at = x[bounds.linear_count :]
        free = projection.evaluate(point.problem, point.structure.with_vector(at))
        if free is None:
            return None
        values = bounds.measure(x).clip(bounds.lower, bounds.upper)
        ends = (
            np.where(self._is_tight, values, bounds.lower),
            np.where(self._is_tight, values, bounds.upper),
        )
        upper = free.triangle[:-1, :-1]
        root = np.linalg.inv(upper) * math.sqrt(free.variance)
        linear = bounds.nearest_linear(free.coefficients, root, at, ends)
        if linear is None:
            return None
        added_squares = np.sum((upper @ (linear - free.coefficients)) ** 2)
        value = free.value + free.rows * math.log1p(added_squares / free.squares) / 2
        prior = np.sum(((at - point.at) / self._prior) ** 2) / 2
        excess = (value - point.value) / self._inflation + prior - gaussian_cost
        return _Fit(np.append(linear, at), ends, root, float(excess))

    def with_linear_scatter(self, fit: _Fit | None, normals: Array) -> Array:
        """Complete a state of the chain by a draw of the rest of β, given that state."""
        assert fit
        linear, at = np.split(fit.x, [self._bounds.linear_count])
        start = linear + fit.linear_root @ normals
        scattered = self._bounds.nearest_linear(start, fit.linear_root, at, fit.ends)
        return fit.x if scattered is None else np.append(scattered, at)

    @cached_property
    def _root_at_fixed_delays(self) -> Array:
        """The Newton steps leave the delays alone, whose bounds are not among the quantities."""
        is_delay = np.append(np.zeros(self._bounds.linear_count, dtype=bool), self.point.is_delay)
        root = self._root - self._root @ np.linalg.pinv(self._root[is_delay]) @ self._root[is_delay]
        return np.where(is_delay[:, None], 0.0, root)

    def _with_delays_in_range(self, x: Array) -> Array:
        point = self.point
        linear, at = np.split(x, [self._bounds.linear_count])
        structure = point.structure.with_vector(at.clip(*point.box))
        for index, path in enumerate(structure.paths):
            in_range = with_delay_in_range(point.problem, index, path)
            if in_range and not path.fixed_delay:
                structure = structure.with_path(index, delay=in_range.delay)
        return np.append(linear, structure.to_vector())

    def _damping_prior(self) -> tuple[Array, Array]:
        """The gradient and the curvature in θ that the objective has beyond its sum of squares."""
        point = self.point
        free = projection.Evaluation(point.problem, point.structure)
        of_squares = variable_projection.kaufman_derivatives(
            free.linearised, len(free.coefficients)
        )
        gradient, hessian = (
            (total - part * free.rows / free.squares) / self._inflation
            for total, part in zip(free.derivatives(), of_squares, strict=True)
        )
        return gradient, hessian


@dataclass(frozen=True, eq=False)
class _Point:
    """The posterior as an `Objective` of the standard normal numbers `at`, for the sampler."""

    gaussian: _TruncatedGaussian
    at: Array
    fit: _Fit | None

    @property
    def value(self) -> float:
        return self.fit.excess + float(self.at @ self.at) / 2 if self.fit else math.inf

    @property
    def box(self) -> tuple[Array, Array]:
        return np.full(len(self.at), -np.inf), np.full(len(self.at), np.inf)

    @property
    def reach(self) -> Array:
        return np.ones(len(self.at))

    def derivatives(self) -> tuple[Array, Array]:
        return self.at, np.eye(len(self.at))

    def moved(self, at: Array) -> "_Point | None":
        fit = self.gaussian.exact(at)
        return _Point(self.gaussian, at, fit) if fit else None
