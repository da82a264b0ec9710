"""The first of the two chains: a sample of one output's hyperparameters."""

from dataclasses import dataclass

import numpy as np

from stablefit._progress import track
from stablefit._typing import Array
from stablefit.bayes.likelihood import Likelihood
from stablefit.stability.chains import convergence, random_walk

TARGET_ACCEPTANCE = 0.3
_CHAINS = 2
_PILOTS, _PILOT_STEPS = 4, 75
#: Where the likelihood is flat, steps are as long as if its standard deviation were 5.
_LEAST_CURVATURE = 1 / 25


@dataclass(frozen=True, eq=False)
class HyperSample:
    """Draws (steps, h) of η from p(η | y), the chains end to end."""

    draws: Array
    diagnostics: dict[str, float]


def sample_hyperparameters(best: Likelihood, steps: int, rng: np.random.Generator) -> HyperSample:
    """Walk with proposals N(η, γ H⁻¹), where H is the Hessian at the maximum.

    Pilot runs tune γ and serve as the burn-in.
    """
    equation = best.equation
    lower, upper = equation.box

    def cost(at: Array) -> float:
        return equation(at).value if ((lower <= at) & (at <= upper)).all() else np.inf

    curvatures, axes = np.linalg.eigh(best.derivatives()[1])
    root = axes / np.sqrt(np.maximum(curvatures, _LEAST_CURVATURE))
    root *= 2.38 / np.sqrt(len(root))
    starts = [best.at]
    for pilot in range(_PILOTS):
        path, rate = random_walk(cost, starts[-1], root, _PILOT_STEPS, rng)
        root *= np.exp(2.5 * (rate - TARGET_ACCEPTANCE) / (1 + pilot / 2))
        starts.append(path[-1])
    runs = [
        random_walk(cost, start, root, max(steps // _CHAINS, 1), rng)
        for start in track(starts[-_CHAINS:], "Sampling the hyperparameters")
    ]
    paths = np.array([path for path, _ in runs])
    effective, rhat = convergence(paths)
    diagnostics = {
        "hyper_acceptance": float(np.mean([rate for _, rate in runs])),
        "hyper_ess": effective,
        "hyper_rhat": rhat,
    }
    return HyperSample(paths.reshape(-1, len(root)), diagnostics)
