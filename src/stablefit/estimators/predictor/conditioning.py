"""The kernel predictor of one output, conditioned on what is known of its plant.

The predictor is y = F(z) y + G(z) u + e, and the posterior of its coefficients θ = (g, f) is
Gaussian. A stable one has a = 1 − F(1) > 0, so bounds on the gain G(1) / a of an input,

    lower · a ≤ G(1) ≤ upper · a,

are linear in θ. So are bounds on a direct term g[0], and so is g = 0 for an input with no effect.
The draws therefore come from the truncated Gaussian itself, however little of it is left:

1. a is drawn from its density within the bounds, which is tabulated on a grid.
2. Given a, the bounds are a box, and `numerics.truncated` draws θ within it.
3. The draws are resampled by their importance weights, and unstable ones get no weight.

Whatever else is known is left to rejection.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.knowledge import Limits, Range
from stablefit.dynamics.systems import Systems
from stablefit.estimators.candidate import CannotHonour
from stablefit.estimators.constants import CONTRADICTING_SIGMAS
from stablefit.estimators.posterior import Posterior
from stablefit.estimators.predictor import constants
from stablefit.estimators.predictor.candidate import DIRECT, Predictor
from stablefit.estimators.predictor.posteriors import stabilise
from stablefit.kernel.estimate import Estimate
from stablefit.kernel.stabilisers.base import Solution
from stablefit.kernel.stabilisers.direct import DirectSettings
from stablefit.numerics import truncated
from stablefit.numerics.roots import is_stable_by_radius

#: The grid of a has this many points, and closes in on its density this many times.
_GRID_POINTS, _GRID_PASSES = 200, 4
#: In nats: the grid covers the values of a whose log density is within this much of the peak.
_GRID_DEPTH = 12.0
#: The proposals for each draw that is wanted.
_PROPOSALS_PER_DRAW = 16
#: Why a predictor may be unable to honour what is known.
PREDICTOR_LIMITS = (
    "A kernel predictor can be held to a gain, a direct term, an earliest dead time or an input "
    "with no effect, while it stays stable; with several outputs, only to gains that the data "
    "allow."
)


def conditioned(predictor: Predictor) -> Predictor:
    """The predictor under the request's knowledge, if any of that is linear in its coefficients."""
    limits = predictor.request.limits(predictor.fit.record)
    is_linear = any(
        pair.connected is False or not (pair.gain.is_open and pair.direct_term.is_open)
        for pair in limits[0]
    )
    if len(limits) > 1 or not is_linear:
        return predictor
    return ConditionedPredictor(predictor.fit, predictor.request, predictor.coverage)


def contradicts_gain(predictor: Predictor) -> bool:
    """Whether the known gains lie far out in the tail of a conditioned predictor's posterior."""
    if not isinstance(predictor, ConditionedPredictor):
        return False
    gains = [Limits(gain=pair.gain) for pair in predictor.request.limits(predictor.fit.record)[0]]
    return _BoundedGaussian(predictor.fit.estimate, gains).distance > CONTRADICTING_SIGMAS


@dataclass(frozen=True, eq=False)
class ConditionedPredictor(Predictor):
    """The mean of the stable posterior within the bounds. Its evidence pays for the restriction."""

    def restrict(self, draws: int) -> Posterior:
        if draws not in self._posteriors:
            estimate, request = self.fit.estimate, self.request
            posterior = stabilise(
                replace(estimate, mean=self._gaussian.mode[None]),
                replace(DIRECT, run=partial(_sample, self._limits)),
                max_radius=request.radius,
                seed=request.seed,
                options={"draws": draws},
                shifts=self.fit.shifts,
                draw=partial(_sample, self._limits),
            )[self.method]
            covariance = posterior.noise_covariance * self._variance_growth
            self._posteriors[draws] = replace(posterior, noise_covariance=covariance)
        return self._posteriors[draws]

    @cached_property
    def log_evidence(self) -> Array:
        """Less the likelihood that is lost at the best possible θ, as for a Box-Jenkins model."""
        rows = self.fit.estimate.regression.rows
        covered = 1.0 if self.coverage is None else rows / max(self.coverage.measured[0], rows)
        return np.asarray(super().log_evidence - covered * math.log(self._variance_growth) / 2)

    @cached_property
    def likeliest(self) -> Systems:
        """The predictor with the mean of a few possible draws, since the mode may have a = 0."""
        theta = self._held_out_solution(self.fit.estimate).theta.mean(0, keepdims=True)
        return self._systems(self.fit.estimate, Solution(theta))

    def _held_out_solution(self, estimate: Estimate) -> Solution:
        rng = np.random.default_rng(self.request.seed)
        gaussian = _BoundedGaussian(estimate, self._limits)
        try:
            return gaussian.sample(constants.HELD_OUT_DRAWS, self.request.radius, rng)
        except CannotHonour:  # Fewer rows may leave too few stable draws.
            return Solution(gaussian.mode[None, None])

    @cached_property
    def _limits(self) -> list[Limits]:
        """Each input's limits, but for those on a direct term that its delay makes 0 anyway."""
        limits, delay = self.request.limits(self.fit.record)[0], self.fit.estimate.regression.delay
        return [
            replace(pair, direct_term=Range()) if delay + shift else pair
            for pair, shift in zip(limits, self.fit.shifts or [0] * len(limits), strict=True)
        ]

    @cached_property
    def _gaussian(self) -> "_BoundedGaussian":
        return _BoundedGaussian(self.fit.estimate, self._limits)

    @cached_property
    def _variance_growth(self) -> float:
        """The factor by which the bounds raise the variance of the one-step errors."""
        return 1 + self._gaussian.distance**2 / self.fit.estimate.regression.free_rows


def _sample(
    limits: Sequence[Limits],
    estimate: Estimate,
    radius: float,
    rng: np.random.Generator,
    settings: DirectSettings,
) -> tuple[Solution]:
    """Takes the place of `direct.stabilise`."""
    return (_BoundedGaussian(estimate, limits).sample(max(settings.draws, 2), radius, rng),)


class _BoundedGaussian:
    """θ = mean + root w for the standardised record, with w standard normal but for the bounds.

    Each bound is  lower₀ + lower₁ a ≤ row · θ ≤ upper₀ + upper₁ a.

    Attributes
    ----------
    mode : (regressors,) array
    distance : float
        |w| at the mode, in standard deviations.
    """

    def __init__(self, estimate: Estimate, limits: Sequence[Limits]) -> None:
        self._regression = regression = estimate.regression
        likelihood, order = estimate.likelihood(0), regression.order
        self._mean, self._root = likelihood.mean, likelihood.root()
        unit = np.eye(regression.regressors)
        self._sum_of_f = unit[-order:].sum(0)
        self._is_zero = np.zeros(regression.regressors, dtype=bool)

        # F(1) = 1 − a comes first, as a bound of its own.
        rows, ends = [self._sum_of_f], [(1.0, -1.0, 1.0, -1.0)]
        spread = regression.scaling.spread
        for index, pair in enumerate(limits):
            taps, scale = unit[index * order : (index + 1) * order], spread[index] / spread[-1]
            if pair.connected is False:
                self._is_zero |= taps.any(0)
                rows[1:1], ends[1:1] = taps, [(0.0, 0.0, 0.0, 0.0)] * order
                continue
            if not pair.gain.is_open:
                lower, upper = pair.gain.scaled(scale)
                rows.append(taps.sum(0))
                ends.append((0.0, lower, 0.0, upper))
            if not pair.direct_term.is_open:
                lower, upper = pair.direct_term.scaled(scale)
                rows.append(taps[0])
                ends.append((lower, 0.0, upper, 0.0))
        self._rows, self._ends = np.array(rows), np.array(ends).T
        self._truncation = truncated.Truncation(self._rows @ self._root)
        w = self._nearest()
        self.mode, self.distance = self._coefficients(w), float(np.linalg.norm(w))

    def sample(self, count: int, radius: float, rng: np.random.Generator) -> Solution:
        """`count` draws of equal weight with their poles inside `radius`."""
        grid, log_density = self._density_of_a()
        proposals, spacing = _PROPOSALS_PER_DRAW * count, grid[1] - grid[0]
        cells = _systematic(np.exp(log_density - log_density.max()), proposals)
        a = grid[cells] + spacing * rng.uniform(-0.5, 0.5, proposals)
        w, log_mass = self._draw(rng.standard_normal((proposals, len(self._mean))), a)
        theta = self._coefficients(w)[:, None]
        inside, stable = is_stable_by_radius(self._regression.feedback(theta), (radius, 1.0))

        log_weights = log_mass - log_density[cells]
        weights = np.exp(log_weights - log_weights.max())
        stable_share, weights = weights @ stable / weights.sum(), weights * inside
        if not weights.sum() ** 2 > constants.MIN_EFFECTIVE_SHARE * count * (weights @ weights):
            raise CannotHonour(PREDICTOR_LIMITS)
        chosen = rng.permutation(_systematic(weights, count))
        return Solution(
            theta[chosen], np.full(count, 1 / count), float(stable_share), (), (), {"draws": count}
        )

    def _coefficients(self, w: Array) -> Array:
        return np.where(self._is_zero, 0.0, self._mean + w @ self._root.T)

    def _draw(self, normals: Array, a: Array) -> tuple[Array, Array]:
        """w for each value of a, (draws,), and the log of its density within the bounds."""
        lower, lower_slope, upper, upper_slope = self._ends
        centre = self._rows @ self._mean
        ends = lower + np.outer(a, lower_slope) - centre, upper + np.outer(a, upper_slope) - centre
        return self._truncation.draw(normals, *ends)

    def _density_of_a(self) -> tuple[Array, Array]:
        """The midpoints of even cells of a, and the log density there. It has a single peak."""
        deviation = np.linalg.norm(self._sum_of_f @ self._root)
        first = 0.0
        last = max(1 - self._sum_of_f @ self.mode, 0) + math.sqrt(4 * _GRID_DEPTH) * deviation
        for _ in range(_GRID_PASSES):
            edges = np.linspace(first, last, _GRID_POINTS + 1)
            grid = (edges[:-1] + edges[1:]) / 2
            log_density = self._draw(np.zeros((len(grid), len(self._mean))), grid)[1]
            kept = np.flatnonzero(log_density >= log_density.max() - _GRID_DEPTH)
            first, last = edges[max(kept[0] - 1, 0)], edges[min(kept[-1] + 2, _GRID_POINTS)]
        return grid, log_density

    def _nearest(self) -> Array:
        """w at the mode. With a = 1 − F(1), each end of a bound is a linear inequality in θ."""
        rows, lowest, highest = [self._sum_of_f], [-math.inf], [1.0]
        for row, (lower, lower_slope, upper, upper_slope) in zip(
            self._rows[1:], self._ends.T[1:], strict=True
        ):
            is_fixed = (lower, lower_slope) == (upper, upper_slope)
            if math.isfinite(lower + lower_slope):
                rows.append(row + lower_slope * self._sum_of_f)
                lowest.append(lower + lower_slope)
                highest.append(lowest[-1] if is_fixed else math.inf)
            if math.isfinite(upper + upper_slope) and not is_fixed:
                rows.append(row + upper_slope * self._sum_of_f)
                lowest.append(-math.inf)
                highest.append(upper + upper_slope)
        matrix = np.array(rows)
        centre = matrix @ self._mean
        return truncated.nearest(matrix @ self._root, lowest - centre, highest - centre)


def _systematic(weights: Array, count: int) -> Array:
    """The indices of `count` items, chosen in proportion to their `weights` with no randomness."""
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + 0.5) / count * cumulative[-1])
