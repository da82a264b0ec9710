"""The proposal of the chain on the coefficients (the paper's equation 27).

"The paper" is Romeres, Pillonetto and Chiuso (arXiv:1507.00507). The coefficients θ = (g, f) are
those of the predictor ŷ(t) = F(z) y(t) + G(z) u(t), and f alone decides whether its model is
stable. Their prior is N(0, K), where K depends on h hyperparameters η.

For one output, the proposal is the unconstrained posterior as an equal mixture of Gaussians,

    p(θ | y) ≈ (1 / N) Σᵢ Nᵢ(θ),

where the *component* Nᵢ is the posterior at the sampled hyperparameters ηᵢ (equations 28 and 29).
"""

import math

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array, Mask
from stablefit.kernel.likelihood import Equation
from stablefit.numerics.roots import is_stable, is_stable_by_radius

#: Densities are computed for this many draws at a time, which fit in the processor's cache.
_BATCH = 128
#: Real points on or outside the limiting circle, in units of its radius, for a quick first test.
_TEST_POINTS = np.array([1, 1.2, 1.5, 2, 3, -1, -1.5])


class MixtureProposal:
    """The mixture of an equation's posteriors at the rows of `hyperparameters` (components, h)."""

    def __init__(self, equation: Equation, hyperparameters: Array) -> None:
        self._equation, self.order = equation, equation.order
        components = [equation(eta) for eta in hyperparameters]
        self._means = np.array([component.mean for component in components])
        self._roots = np.array([component.root() for component in components])
        self._kernel_factors = np.array([component.factor.upper for component in components])
        self._amplitudes = np.array([component.amplitudes for component in components])  # √λ
        self._costs = np.array([component.value for component in components])  # −log p(y | ηᵢ)

        # Each kernel's inverse, packed as its upper triangle with the off-diagonal entries doubled.
        inverse_factors = np.array([lapack.dtrtri(factor)[0] for factor in self._kernel_factors])
        precisions = (inverse_factors.mT @ inverse_factors) * (2 - np.eye(self.order))
        self._packed_precisions = precisions[:, *np.triu_indices(self.order)]
        diagonals = self._amplitudes[:, :, None] * self._kernel_factors.diagonal(0, 1, 2)[:, None]
        self._half_log_determinants = np.log(diagonals).sum((1, 2))  # of each prior covariance

    def __len__(self) -> int:
        return len(self._means)

    def propose(
        self, count: int, radius: float, rng: np.random.Generator
    ) -> tuple[Array, Mask, int]:
        """Draw at least `count` proposals, equally many from each component, in random order.

        Stability depends on f alone. So f is drawn first, and g only where f is kept.

        Returns
        -------
        theta : (kept, regressors) array
            The proposals whose poles lie inside `radius`.
        inside : (proposals,) bool array
            Which of all the proposals those are.
        stable_count : int
            How many proposals have their poles inside the unit circle.
        """
        order, regressors = self.order, self._means.shape[1]
        per_component = math.ceil(count / len(self))
        z_of_f = rng.standard_normal((len(self), per_component, order))
        f = self._means[:, None, -order:] + z_of_f @ self._roots[:, -order:, -order:].mT
        inside, stable = is_stable_by_radius(f.reshape(-1, order, 1, 1), (radius, 1.0))
        kept = []
        for component, keep in enumerate(inside.reshape(len(self), per_component)):
            z_of_g = rng.standard_normal((keep.sum(), regressors - order))
            z = np.hstack([z_of_g, z_of_f[component][keep]])
            kept.append(self._means[component] + z @ self._roots[component].T)
        shuffle = rng.permutation(len(inside))
        index_among_kept = np.cumsum(inside) - 1
        theta = np.concatenate(kept)[index_among_kept[shuffle][inside[shuffle]]]
        return theta, inside[shuffle], int(stable.sum())

    def log_densities(self, theta: Array) -> Array:
        """log Nᵢ(θ) for θ (draws, regressors), up to one constant: (draws, components).

        By Bayes's rule Nᵢ(θ) = p(y | θ) p(θ | ηᵢ) / p(y | ηᵢ). The first factor is common to all
        the components, and the prior is block diagonal, so this is cheaper than N full Gaussians.
        """
        equation, channels = self._equation, self._amplitudes.shape[1]
        residuals = theta @ equation.triangle[:-1, :-1].T - equation.triangle[:-1, -1]
        log_likelihood = -np.vecdot(residuals, residuals) / (2 * equation.noise_variance)
        # θ'K⁻¹θ is linear in the products θᵢ θⱼ, so one matrix product gives it for all components.
        quadratic_forms = []
        for start in range(0, len(theta), _BATCH):
            batch = theta[start : start + _BATCH].T.reshape(channels, self.order, -1).copy()
            by_channel = self._packed_precisions @ _products_of_pairs(batch)
            quadratic_forms.append((by_channel / self._amplitudes.T[:, :, None] ** 2).sum(0))
        log_normalisers = self._costs - self._half_log_determinants
        return log_likelihood[:, None] - np.hstack(quadratic_forms).T / 2 + log_normalisers

    def stable_prior_counts(self, draws: int, radius: float, rng: np.random.Generator) -> Array:
        """How many of `draws` from each component's prior are stable: (components,).

        Over `draws`, this estimates Pr(stable | ηᵢ), which is 1 / k(ηᵢ) in equation 22. All the
        components use the same random numbers, so that their errors largely cancel in ratios.
        """
        z = rng.standard_normal((draws, self.order))
        # If f is stable, 1 − F(x) is positive at every real x outside the circle. That cheap test
        # rules out most draws before the full one.
        powers = (radius * _TEST_POINTS[:, None]) ** -np.arange(1.0, self.order + 1)
        plausible = []
        for factor, amplitudes in zip(self._kernel_factors, self._amplitudes, strict=True):
            prior_root = amplitudes[-1] * factor
            passes = (powers @ prior_root @ z.T).max(0) < 1
            plausible.append(z[passes] @ prior_root.T)
        stable = is_stable(np.concatenate(plausible)[:, :, None, None], radius)
        component_of_draw = np.repeat(np.arange(len(self)), [len(f) for f in plausible])
        return np.bincount(component_of_draw, weights=stable, minlength=len(self))


def _products_of_pairs(theta: Array) -> Array:
    """θᵢ θⱼ for i ≤ j, row by row, from θ (channels, order, draws): (channels, pairs, draws)."""
    channels, order, draws = theta.shape
    products, first = np.empty((channels, order * (order + 1) // 2, draws)), 0
    for i in range(order):
        np.multiply(theta[:, i, None], theta[:, i:], out=products[:, first : first + order - i])
        first += order - i
    return products
