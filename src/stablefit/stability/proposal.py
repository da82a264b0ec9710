"""The second chain's proposal: the Gaussian posteriors at sampled hyperparameters, mixed evenly."""

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array, Mask
from stablefit.bayes.likelihood import Equation
from stablefit.stability.roots import within


class MixtureProposal:
    """One output's p(θ | y) ≈ the mean of Nᵢ(θ), with Nᵢ the posterior at ηᵢ."""

    def __init__(self, equation: Equation, hyperparameters: Array) -> None:
        self._equation, self.order = equation, equation.order
        components = (equation(at) for at in hyperparameters)
        parts = [(c.mean, c.root(), c.factor.upper, c.amplitudes, c.value) for c in components]
        self._means, self._roots, self._factors, self._amplitudes, self._costs = (
            np.array(part) for part in zip(*parts, strict=True)
        )

    def __len__(self) -> int:
        return len(self._means)

    def propose(
        self, count: int, radius: float, rng: np.random.Generator
    ) -> tuple[Array, Mask, int]:
        """Draw `count` times.

        Returns the θ inside the radius, which of the draws those are, and how many draws were
        inside the unit circle. Since f comes last in θ, g is drawn only where f is kept.
        """
        order, size = self._equation.order, self._means.shape[1]
        each = -(-count // len(self))
        z = rng.standard_normal((len(self), each, order))
        f = self._means[:, None, -order:] + z @ self._roots[:, -order:, -order:].mT
        inside, stable = within(f.reshape(-1, order, 1, 1), (radius, 1.0))
        kept = []
        for mean, root, rows, keep in zip(
            self._means, self._roots, z, inside.reshape(len(self), each), strict=True
        ):
            for_inputs = rng.standard_normal((keep.sum(), size - order))
            kept.append(mean + np.hstack([for_inputs, rows[keep]]) @ root.T)
        # The draws were made component by component; the chain must meet them in no order.
        shuffle = rng.permutation(len(inside))
        position = np.cumsum(inside) - 1
        theta = np.concatenate(kept)[position[shuffle][inside[shuffle]]]
        return theta, inside[shuffle], int(stable.sum())

    def log_densities(self, theta: Array) -> Array:
        """log Nᵢ(θ) up to one constant, (draws, components).

        Nᵢ(θ) = p(y | θ) p(θ | ηᵢ) / p(y | ηᵢ), so only the small prior factor differs between them.
        """
        equation = self._equation
        residuals = theta @ equation.triangle[:-1, :-1].T - equation.triangle[:-1, -1]
        data = -np.vecdot(residuals, residuals) / (2 * equation.noise_variance)
        blocks = theta.reshape(-1, equation.order)
        priors = []
        with np.errstate(over="ignore"):  # a density of zero
            for factor, amplitudes in zip(self._factors, self._amplitudes, strict=True):
                white = blocks @ lapack.dtrtri(factor)[0].T
                squares = np.vecdot(white, white).reshape(len(theta), -1) @ amplitudes**-2
                volume = np.log(amplitudes[:, None] * factor.diagonal()).sum()
                priors.append(-squares / 2 - volume)
        return data[:, None] + np.array(priors).T + self._costs

    def stable_prior_counts(self, draws: int, radius: float, rng: np.random.Generator) -> Array:
        """How many of `draws` prior draws are stable under each component.

        All components share the same normal numbers, so that their errors cancel in ratios.
        """
        z = rng.standard_normal((draws, self._equation.order))
        counts = [
            within((z @ (amplitudes[-1] * factor).T)[:, :, None, None], (radius,)).sum()
            for factor, amplitudes in zip(self._factors, self._amplitudes, strict=True)
        ]
        return np.array(counts, dtype=float)
