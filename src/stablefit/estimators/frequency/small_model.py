"""A model with few enough poles for a formula, in place of one that has many.

A precise table earns a pole for every ripple. The small model is fitted to the same table, with the
variance (e |G|)² + σ² at each point, for the full model G, its noise σ and the tolerated relative
error e. It keeps the full model's dead times.
"""

from dataclasses import replace

import numpy as np

from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.estimators.frequency import constants, posterior, search
from stablefit.records.frequency_table import FrequencyTable


def fit_small_model(table: FrequencyTable, full: ContinuousTransfers) -> ContinuousTransfers | None:
    """Return the small model and its draws, or None if no formula comes near the `full` model."""
    fit = posterior.fit_of_model(table, full)
    noise, _ = fit.problem.noise_deviations(fit.fitted, is_final=True)
    tolerance = np.hypot(constants.SMALL_MODEL_ERROR * np.abs(fit.fitted), noise)
    problem = replace(fit.problem, weights=fit.problem.measured / tolerance, has_fixed_weights=True)
    dead_time = full.dead_time[0].ravel()

    small, allowed = None, constants.MAX_SMALL_MODEL_ERROR
    for order in range(constants.MAX_FORMULA_ORDER, -1, -1):
        candidate = search.search(problem, order, dead_time).fit
        squares = np.abs(problem.whitened(candidate.fitted - fit.fitted)) ** 2
        worst_pair = np.sqrt(squares.sum(1) / problem.measured.sum(1)).max()
        if constants.SMALL_MODEL_ERROR * worst_pair > allowed:
            break
        small, allowed = candidate, constants.SMALL_MODEL_ERROR
    if small is None:
        return None
    small = posterior.refine_to_maximum(small)
    return posterior.draw(small, table.response.shape[1:], np.random.default_rng(0))
