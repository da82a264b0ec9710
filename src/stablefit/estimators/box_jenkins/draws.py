"""Draws from the posterior of one Box-Jenkins structure's parameters.

The model is y = Σ z^−delay · B / A · u + level (+ ramp) + C / D · e, and a *structure* fixes its
orders.

The nonlinear parameters θ (poles, delays, noise model) come from `numerics.sampler`: from Laplace's
Gaussian approximation or, if that fails a check, from a Markov chain. Given θ, the linear
coefficients β (numerators, level, ramp) are Gaussian. Under Laplace's approximation their mean
follows θ to first order, so that a draw costs no pass over the rows. The noise model has whitened
the errors, so they need no correction for correlation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from stablefit._typing import Array
from stablefit.estimators.box_jenkins import constants
from stablefit.estimators.box_jenkins.projection import Evaluation
from stablefit.estimators.box_jenkins.structure import Structure
from stablefit.numerics import variable_projection
from stablefit.numerics.laplace import balanced_normals
from stablefit.numerics.sampler import Sampler

#: The most rows × draws that a chain may cost, which is a few seconds.
MAX_CHAIN_WORK = 2e7


@dataclass(frozen=True, eq=False)
class Draws:
    """Posterior draws of one structure. Iterating gives each draw's structure and its β.

    Attributes
    ----------
    optimum : the fit about which they were drawn
    nonlinear : (draws, len(θ)) array
        In the order of `Structure.to_vector`.
    linear : (draws, len(β)) array
        In the order of `Evaluation.coefficients`.
    from_chain : bool
        Whether Laplace's approximation failed its check.
    """

    optimum: Evaluation
    nonlinear: Array
    linear: Array
    from_chain: bool = False

    def __iter__(self) -> Iterator[tuple[Structure, Array]]:
        structures = map(self.optimum.structure.with_vector, self.nonlinear)
        return zip(structures, self.linear, strict=True)


def draw(optimum: Evaluation, count: int, rng: np.random.Generator) -> Draws:
    """`count` posterior draws, of which the first is the optimum itself."""
    if count == 1:
        return Draws(optimum, optimum.at[None], optimum.coefficients[None])
    size, linear_count = len(optimum.at), len(optimum.coefficients)
    normals, linear_normals = np.hsplit(balanced_normals(count, size + linear_count, rng), [size])
    at_optimum = _conditional_linear_draws(optimum, linear_normals)
    slopes = variable_projection.coefficient_slopes(optimum.linearised, linear_count)

    def linear_error(point: Evaluation, index: int) -> float:
        linear = at_optimum[index] + slopes @ (point.at - optimum.at)
        distance = point.triangle[:-1, :-1] @ (linear - point.coefficients)
        true_square = distance @ distance / optimum.variance
        return float(true_square - linear_normals[index] @ linear_normals[index]) / 2

    delay_deviation = optimum.problem.longest / constants.DELAY_DEVIATIONS_PER_RECORD
    sampler = Sampler(
        optimum,
        normals,
        np.where(optimum.is_delay, delay_deviation, constants.SECTION_PRIOR_DEVIATION),
        max_evaluations=count if optimum.rows * count < MAX_CHAIN_WORK else 0,
        # N / (N − k) flattens the likelihood of N rows for the k parameters fitted to them.
        inflation=optimum.variance * optimum.rows / optimum.squares,
        linear_error=linear_error,
    )
    if not sampler.uses_chain:
        nonlinear = sampler.gaussian
        return Draws(optimum, nonlinear, at_optimum + (nonlinear - optimum.at) @ slopes.T)
    points = list(sampler.points(rng))
    linear = np.array(list(map(_conditional_linear_draws, points, linear_normals)))
    return Draws(optimum, np.array([point.at for point in points]), linear, from_chain=True)


def _conditional_linear_draws(point: Evaluation, normals: Array) -> Array:
    """Exact draws β̂ + σ R⁻¹ n of β at the θ of `point`, from standard `normals` (..., len(β))."""
    scatter = solve_triangular(point.triangle[:-1, :-1], normals.T, check_finite=False)
    return point.coefficients + math.sqrt(point.variance) * scatter.T
