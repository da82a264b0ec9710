"""The method `ml_pf`: marginal likelihood with a penalty function (Section IV of the paper).

"The paper" is Romeres, Pillonetto and Chiuso (arXiv:1507.00507). The one-step predictor
ŷ(t) = F(z) y(t) + G(z) u(t) has the coefficients θ = (g, f), of which f decides the model's poles.
Their Gaussian prior has the hyperparameters η, among them λ_f, the scale of the prior variance of
f.

The method looks for the most likely hyperparameters η whose posterior mean is stable (equation 15).
With ρ(η) the spectral radius of that mean, Algorithm 1 repeatedly minimises (equation 18)

    −log p(y | η) + J(ρ(η)),

where the barrier J of equation 17 is infinite from ρ = δ on, and a smaller exponent α confines it
closer to δ. Each round puts δ just above the current ρ, which pushes ρ down, until the model is
stable. A last minimisation has δ at the limit.

Three things differ from the paper:

- The minimiser is Newton's method, not Nelder-Mead, and a round takes only a few steps of it.
- The rounds can stall outside the stable set, so their number is limited. The last minimisation is
  also started from a small scale λ_f, which is always stable (Remark 1), and the better end wins.
- The limit on ρ is the given radius, not 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from stablefit._typing import Array
from stablefit.kernel import constants
from stablefit.kernel.estimate import Estimate
from stablefit.kernel.stabilisers.base import Settings, Solution
from stablefit.numerics.newton import minimise
from stablefit.numerics.roots import pole_derivatives, poles

_NEWTON_STEPS_PER_ROUND = 3
_NEWTON_STEPS_PER_FINAL_STAGE = 15
#: The smallest (δ − ρ) / ρ, which keeps the barrier finite at the current point.
_MIN_RELATIVE_GAP = 1e-9
#: The search for a stable start lowers log λ_f in steps of at least the first, by up to the second.
_MIN_LOG_SCALE_STEP, _MAX_LOG_SCALE_DROP = 0.5, 400


@dataclass(frozen=True)
class PenaltySettings(Settings):
    """The options of `ml_pf`: the schedule of Algorithm 1, for which the paper gives no values.

    Attributes
    ----------
    epsilon : float
        The paper's ε. The barrier starts at δ = ρ (1 + ε), and α ends at ε.
    alpha_step : float
        Δα, which a round that stalls takes off α.
    delta_step : float
        The share of the gap δ − ρ that a round that stalls takes off δ.
    max_iterations : int
        The limit on the number of rounds.
    """

    epsilon: float = 1e-2
    alpha_step: float = 0.05
    delta_step: float = 0.5
    max_iterations: int = 12


def penalty(radius: ArrayLike, alpha: float, delta: float) -> Array:
    """The barrier of equation 17: J(ρ) = (α (δ − ρ))^−α − (α δ)^−α, and infinite for ρ ≥ δ."""
    gap = delta - np.asarray(radius, dtype=float)
    value = (alpha * np.where(gap > 0, gap, 1.0)) ** -alpha - (alpha * delta) ** -alpha
    return np.where(gap > 0, value, np.inf)


def stabilise(
    estimate: Estimate, radius: float, rng: np.random.Generator, settings: PenaltySettings
) -> tuple[Solution]:
    """The posterior mean at the most likely η for which its poles lie inside `radius`."""
    problem = _Problem(estimate)
    unconstrained = problem.unconstrained
    if unconstrained.radius < radius:
        return (Solution(estimate.mean[None]),)
    after_rounds, rounds = _move_barrier_inward(problem, radius, settings)
    # Even if the rounds end in the stable set, they may end in a poor local minimum.
    starts = (after_rounds, problem.stable_start(radius))
    minima = [
        _final_minimisation(problem, start, radius, settings.epsilon)
        for start in starts
        if start.radius < radius
    ]
    best = min(minima, key=lambda point: point.cost, default=after_rounds)
    fallbacks: tuple[str, ...] = ()
    if after_rounds.radius >= radius:
        fallbacks = ("The barrier stalled outside the stable set, so a small λ_f was the start.",)
    diagnostics = {"iterations": rounds, "likelihood_loss": best.cost - unconstrained.cost}
    if len(minima) == 2:  # The second start supplies the answer if this is positive.
        diagnostics["second_start_gain"] = minima[0].cost - minima[1].cost
    return (Solution(best.theta[None], fallbacks=fallbacks, diagnostics=diagnostics),)


def _move_barrier_inward(
    problem: "_Problem", radius: float, settings: PenaltySettings
) -> tuple["_Point", int]:
    """Steps 1 and 2 of Algorithm 1. Returns the last point and the number of rounds."""
    point = problem.unconstrained
    alpha, relative_gap = 1.0, settings.epsilon
    rounds = 0
    while point.radius >= radius and rounds < settings.max_iterations:
        delta = point.radius * (1 + relative_gap)
        before = _PenalisedPoint(point, alpha, delta)
        after = problem.minimise(before, _NEWTON_STEPS_PER_ROUND)
        least_gain = constants.STALLED_SHARE_OF_PENALTY * penalty(point.radius, alpha, delta)
        if before.value - after.value < least_gain:
            alpha = max(alpha - settings.alpha_step, settings.epsilon)
            relative_gap = max(relative_gap * (1 - settings.delta_step), _MIN_RELATIVE_GAP)
        point = after.point
        rounds += 1
    return point, rounds


def _final_minimisation(
    problem: "_Problem", point: "_Point", radius: float, epsilon: float
) -> "_Point":
    """Step 3 of Algorithm 1: from a stable point, minimise with δ at the radius and α = ε.

    So thin a barrier would stop Newton's method where it first touches the curved boundary. So α
    comes down to ε in stages.
    """
    first_alpha = max(constants.FINAL_ALPHA_START, epsilon)
    for alpha in np.geomspace(first_alpha, epsilon, constants.FINAL_ALPHA_STAGES):
        start = _PenalisedPoint(point, alpha, radius)
        point = problem.minimise(start, _NEWTON_STEPS_PER_FINAL_STAGE).point
    return point


class _Problem:
    """The search space. The poles depend on every output's η, so all are joined in one vector."""

    def __init__(self, estimate: Estimate) -> None:
        self.regression = estimate.regression
        outputs = range(self.regression.outputs)
        self.equations = [estimate.likelihood(output).equation for output in outputs]
        lower, upper = np.concatenate([equation.box for equation in self.equations], axis=1)
        self.box = (lower, upper)
        self.unconstrained = _Point(self, estimate.hyperparameters[:, :-1].ravel())

    def minimise(self, start: "_PenalisedPoint", steps: int) -> "_PenalisedPoint":
        """Take Newton steps on equation 18, under the barrier of `start`."""

        def objective(eta: Array) -> _PenalisedPoint:
            return _PenalisedPoint(_Point(self, eta), start.alpha, start.delta)

        return minimise(objective, start, self.box, steps)

    def stable_start(self, radius: float) -> "_Point":
        """Lower every λ_f from its optimum until the mean is stable. In the limit f = 0."""
        equation = self.equations[0]
        is_scale_of_f = np.zeros(len(equation.box[0]))
        is_scale_of_f[self.regression.inputs : len(equation.groups)] = 1
        direction = np.tile(is_scale_of_f, len(self.equations))
        point, drop = self.unconstrained, _MIN_LOG_SCALE_STEP
        while point.radius >= radius and drop < _MAX_LOG_SCALE_DROP:
            point = _Point(self, self.unconstrained.eta - drop * direction)
            drop += max(_MIN_LOG_SCALE_STEP, drop / 4)
        return point


class _Point:
    """At one η: the `cost` −log p(y | η), the mean `theta` (equation 16), and its `radius` ρ."""

    def __init__(self, problem: _Problem, eta: Array) -> None:
        self.eta, self._regression = eta, problem.regression
        by_output = zip(problem.equations, eta.reshape(len(problem.equations), -1), strict=True)
        self._likelihoods = [equation(output_eta) for equation, output_eta in by_output]
        self.cost = sum(likelihood.value for likelihood in self._likelihoods)
        self.theta = np.array([likelihood.mean for likelihood in self._likelihoods])
        self._f = self._regression.feedback(self.theta)
        all_poles = poles(self._f)
        self._largest_pole = all_poles[np.abs(all_poles).argmax()]
        self.radius = float(np.abs(all_poles).max())

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        """The gradient and the Hessian of the cost, and the gradient of ρ, all in η."""
        by_output = [likelihood.derivatives() for likelihood in self._likelihoods]
        gradients, hessians = zip(*by_output, strict=True)
        hessian = hessians[0] if len(hessians) == 1 else block_diag(*hessians)
        radius_by_f = self._regression.columns(self._radius_derivatives())
        radius_by_eta = [
            row @ likelihood.mean_derivatives()[-len(row) :]
            for row, likelihood in zip(radius_by_f, self._likelihoods, strict=True)
        ]
        return np.concatenate(gradients), hessian, np.concatenate(radius_by_eta)

    def _radius_derivatives(self) -> Array:
        """∂ρ / ∂f (order, ny, ny), which is the radial part of the largest pole's movement."""
        if self._regression.outputs > 1:
            (pole,), (pole_by_f,) = pole_derivatives(self._f, 1)
        else:  # A root z of A(z) = zᵖ − Σ f[k] z^(p−1−k) moves by z^(p−1−k) / A'(z).
            pole, exponents = self._largest_pole, np.arange(len(self._f), 0, -1)
            powers = pole ** (exponents - 1)
            slope = (exponents * np.append(1, -self._f.ravel()[:-1])) @ powers
            pole_by_f = (powers / slope if slope else 0 * powers)[:, None, None]
        return (np.exp(-1j * np.angle(pole)) * pole_by_f).real


class _PenalisedPoint:
    """The objective of equation 18 at a point, in the form that Newton's method takes."""

    def __init__(self, point: _Point, alpha: float, delta: float) -> None:
        self.point, self.alpha, self.delta = point, alpha, delta
        self.at = point.eta
        self.value = point.cost + float(penalty(point.radius, alpha, delta))

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient, and the Hessian without the second derivatives of ρ."""
        gradient, hessian, radius_gradient = self.point.derivatives
        alpha, gap = self.alpha, self.delta - self.point.radius
        slope = alpha * (alpha * gap) ** -alpha / gap  # J'(ρ)
        curvature = slope * (alpha + 1) / gap  # J''(ρ)
        return (
            gradient + slope * radius_gradient,
            hessian + curvature * np.outer(radius_gradient, radius_gradient),
        )
