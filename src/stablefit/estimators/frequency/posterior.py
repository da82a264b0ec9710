"""Posterior draws of a rational model of a frequency table.

The poles and the dead times are drawn by `numerics.sampler`, about the maximum of the likelihood.
Given those, the numerators are exactly Gaussian. Both are widened for the degrees of freedom that
the fit used, and for residuals that are correlated along the frequency.
"""

import math

import numpy as np

from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.estimators.frequency import constants
from stablefit.estimators.frequency.objective import RationalFit
from stablefit.estimators.frequency.problem import Problem
from stablefit.numerics.laplace import balanced_normals
from stablefit.numerics.marquardt import descend
from stablefit.numerics.sampler import Sampler, chain_budget
from stablefit.records.frequency_table import FrequencyTable

#: The limit on a Markov chain's work, in entries of the regressors that it evaluates.
_MAX_CHAIN_ENTRIES = 2e7


def refine_to_maximum(fit: RationalFit) -> RationalFit:
    """Converge to the maximum of the likelihood, with the noise scaled by the fitted response."""
    for _ in range(2):
        problem, _ = fit.problem.reweighted(fit.fitted, is_final=True)
        fit = descend(fit.with_problem(problem), tolerance=1e-3)
    return fit


def fit_of_model(table: FrequencyTable, rationals: ContinuousTransfers) -> RationalFit:
    """Rebuild the fit behind a finished model, with its dead times taken as estimated."""
    dead_time = rationals.dead_time[0].ravel()
    is_free = dead_time > 0
    parameters = np.append(rationals.parameters[0], dead_time[is_free])
    fit = RationalFit(Problem.of(table), parameters, rationals.zeros, is_free, 0 * dead_time)
    return refine_to_maximum(fit)


def draw(fit: RationalFit, shape: tuple[int, ...], rng: np.random.Generator) -> ContinuousTransfers:
    """Return the fit itself and then `DRAWS` draws, in the units of the table of shape (ny, nu)."""
    problem, size = fit.problem, len(fit.at)
    inflation = fit.variance_inflation()
    normals = balanced_normals(constants.DRAWS + 1, fit.unknowns, rng)
    affordable = _MAX_CHAIN_ENTRIES / (problem.count * (fit.zeros + 2))
    # A chain that starts on a bound has most of its proposals rejected, and comes to a halt.
    is_on_bound = np.isclose(fit.at, fit.box, rtol=1e-12, atol=0).any()
    budget = 0 if is_on_bound else chain_budget(len(normals), size, affordable)
    prior_deviations = constants.PRIOR_DEVIATION * fit.reach
    sampler = Sampler(fit, normals[:, :size], prior_deviations, budget, inflation)
    denominators, numerators, dead_times = [], [], []
    for drawn, for_numerators in zip(sampler.points(rng), normals[:, size:], strict=True):
        noise = math.sqrt(inflation) * for_numerators.reshape(problem.pairs, -1)
        coefficients = drawn.coefficients(noise)
        denominators.append(drawn.denominator)
        numerators.append(coefficients * problem.peak)
        dead_times.append(drawn.dead_time)
    return ContinuousTransfers(
        np.array(denominators),
        np.reshape(numerators, (len(numerators), *shape, -1)),
        np.reshape(dead_times, (-1, *shape)),
    )
