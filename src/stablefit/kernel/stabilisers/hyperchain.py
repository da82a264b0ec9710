"""The Markov chain on the hyperparameters (steps 1 to 3 of the paper's Algorithm 2).

"The paper" is Romeres, Pillonetto and Chiuso (arXiv:1507.00507). The model is the regression
y = Φ θ + e, with noise of variance σ² and the prior θ ~ N(0, K). The h hyperparameters η set the
scales and the shape of K.

The chain samples p(η | y) of equation 23 for one output, with no regard to stability. The prior on
η is flat within a box, so the target is the marginal likelihood there. The sampler is random-walk
Metropolis with the proposal N(η, γ H⁻¹), where H is the Hessian at the maximum (equation 26). Pilot
runs tune γ to an acceptance rate of about 30%, and serve as the burn-in.
"""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._progress import track
from stablefit._typing import Array
from stablefit.kernel import constants
from stablefit.kernel.kernels import PriorParts
from stablefit.kernel.likelihood import Equation, Likelihood
from stablefit.numerics.chains import convergence, random_walk
from stablefit.numerics.toeplitz_prior import ToeplitzPriorCost

#: While their trace is below this, normal equations move the cost by under 10⁻⁷ through rounding.
_MAX_SUM_OF_SQUARES = 1e8


@dataclass(frozen=True, eq=False)
class HyperSample:
    """Draws (steps, h) of η, one chain after another, with the chains' convergence diagnostics."""

    draws: Array
    diagnostics: dict[str, float]


def sample_hyperparameters(
    maximum: Likelihood, steps: int, rng: np.random.Generator
) -> HyperSample:
    """Draw η from p(η | y), with `steps` in all the chains together, starting at the `maximum`."""
    cost = _NegativeLogPosterior(maximum.equation)
    curvatures, axes = np.linalg.eigh(maximum.derivatives()[1])
    step_root = axes / np.sqrt(np.maximum(curvatures, constants.MIN_CURVATURE))  # of γ H⁻¹
    step_root *= constants.RANDOM_WALK_SCALE / np.sqrt(len(step_root))

    starts = [maximum.at]
    for pilot in range(constants.PILOT_RUNS):
        path, acceptance = random_walk(cost, starts[-1], step_root, constants.PILOT_STEPS, rng)
        excess = acceptance - constants.TARGET_ACCEPTANCE
        step_root *= np.exp(constants.PILOT_ADAPTATION_GAIN * excess / (1 + pilot / 2))
        starts.append(path[-1])

    chains = constants.HYPERPARAMETER_CHAINS
    runs = [
        random_walk(cost, start, step_root, max(steps // chains, 1), rng)
        for start in track(starts[-chains:], "Sampling the hyperparameters")
    ]
    paths = np.array([path for path, _ in runs])
    effective_draws, rhat = convergence(paths)
    diagnostics = {
        "hyper_acceptance": float(np.mean([acceptance for _, acceptance in runs])),
        "hyper_ess": effective_draws,
        "hyper_rhat": rhat,
    }
    return HyperSample(paths.reshape(-1, len(step_root)), diagnostics)


class _NegativeLogPosterior:
    """−log p(y | η) inside the prior's box, and infinite outside it.

    This is `Likelihood.value`, made quick for a chain that needs nothing else. It works on the
    normal equations. Where those would lose too many digits, `Likelihood` is used.
    """

    def __init__(self, equation: Equation) -> None:
        self._equation = equation
        self._limits = np.column_stack(equation.box).tolist()
        self._prior = PriorParts(equation.kernel, equation.order, equation.groups)
        gram = equation.triangle.T @ equation.triangle / equation.noise_variance
        self._cost = ToeplitzPriorCost(gram, equation.order, _MAX_SUM_OF_SQUARES)
        self._constant = equation.rows * math.log(2 * math.pi * equation.noise_variance) / 2

    def __call__(self, eta: Array) -> float:
        values = eta.tolist()
        for value, (lower, upper) in zip(values, self._limits, strict=True):
            if not lower <= value <= upper:
                return math.inf
        deviations, correlation = self._prior(values)
        cost = self._cost(correlation, deviations)
        return self._equation(eta).value if cost is None else cost + self._constant
