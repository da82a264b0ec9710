"""Draws from the posterior of a state-space model, by `numerics.sampler`.

A change of the states' coordinates leaves a model as it is. The data say nothing in those
directions, and a straight step along one does change the model. So the coordinates are fixed: for
each block of A, one output's entries of C are held at their estimates.
"""

from collections.abc import Iterator

import numpy as np

from stablefit._typing import Array
from stablefit.estimators.state_space.inflation import direct_term_inflation, plant_inflation
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.estimators.state_space.prediction_error import PredictionError
from stablefit.numerics.laplace import balanced_normals
from stablefit.numerics.realisation import observability
from stablefit.numerics.sampler import Sampler, chain_budget

#: The most samples × states × evaluations that a chain may cost, which is about half a second.
_MAX_CHAIN_WORK = 4e6


def draw_output_error(
    optimum: OutputError, count: int, rng: np.random.Generator
) -> tuple[Iterator[tuple[OutputError, Array]], bool]:
    """Draw the poles and C, and then the linear coefficients from their exact Gaussian.

    Returns
    -------
    members : iterator of `count` pairs
        The model and its linear coefficients. Each model holds arrays as long as the record, so
        they are made one at a time.
    uses_chain : bool
    """
    size = len(optimum.at)
    normals = balanced_normals(count, size + len(optimum.linear), rng)
    # The objective has already been divided by the errors' correlation time.
    scale = optimum.rows / (optimum.rows - optimum.parameter_count) / optimum.setting.correlation
    inflation = scale * plant_inflation(optimum)
    of_D = scale * direct_term_inflation(optimum)
    of_linear = np.append(np.full(len(optimum.linear) - len(of_D), inflation), of_D)
    sampler = Sampler(
        optimum, normals[:, :size], _prior_deviations(optimum), _budget(optimum, count), inflation
    )
    pairs = zip(sampler.points(rng), np.sqrt(of_linear) * normals[:, size:], strict=True)
    members = ((model, model.draw_linear(normal[None])[0]) for model, normal in pairs)
    return members, sampler.uses_chain


def draw_prediction_error(
    optimum: PredictionError, count: int, rng: np.random.Generator
) -> tuple[Iterator[PredictionError], bool]:
    """Draw `count` models in innovation form, and say whether they come from a chain."""
    normals = balanced_normals(count, len(optimum.at), rng)
    sampler = Sampler(optimum, normals, _prior_deviations(optimum), _budget(optimum, count))
    return sampler.points(rng), sampler.uses_chain


def _prior_deviations(optimum: OutputError | PredictionError) -> Array:
    """The optimiser's long steps, with 0 for the entries of C that fix the coordinates."""
    deviations, order = optimum.reach.copy(), optimum.C.shape[1]
    if len(deviations) > order:  # C is among the parameters, and follows those of the blocks.
        of_C = deviations[order : order + optimum.C.size].reshape(optimum.C.shape)  # a view
        first = 0
        for block in optimum.blocks:
            states = slice(first, first + len(block.A))
            of_C[_best_observer(block.A, optimum.C[:, states]), states] = 0
            first = states.stop
    return deviations


def _budget(optimum: OutputError | PredictionError, count: int) -> int:
    free_parameters = int(np.sum(_prior_deviations(optimum) > 0))
    affordable = _MAX_CHAIN_WORK / (optimum.rows * optimum.C.shape[1])
    return chain_budget(count, free_parameters, affordable)


def _best_observer(A: Array, C: Array) -> int:
    """The row of C whose observability matrix has the largest determinant."""
    matrices = observability(A, C, len(A)).swapaxes(0, 1)
    return int(np.abs(np.linalg.det(matrices)).argmax())
