"""Stages 2 and 3: the empirical-Bayes fit of every run, and the test of its stability."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from stablefit._threads import one_thread
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.kernel.estimate import Estimate
from stablefit.numerics.roots import spectral_radius
from stablefit_study.runs.method_results import Fit, attempt, pack_fits, unpack_fits
from stablefit_study.runs.netcdf import described
from stablefit_study.runs.run_data import unpack_trials


@one_thread()
def fit_eb(data: xr.Dataset, estimator: Mapping[str, Any]) -> xr.Dataset:
    """The predictors, with the hyperparameters from which a stabiliser rebuilds the posterior."""
    fits, hyperparameters = {}, []
    for trial in unpack_trials(data):
        result = attempt(partial(trial.estimate, estimator), trial.seed)
        if isinstance(result, Estimate):
            hyperparameters.append(result.hyperparameters)
            result = Fit(ArxCoefficients.single(*result.predictor(result.mean), estimator["delay"]))
        fits[int(trial.seed)] = result
    packed = pack_fits(fits)
    if hyperparameters:
        packed["hyperparameters"] = described(
            "seed output hyperparameter",
            hyperparameters,
            "log scales, kernel shapes and log noise variance of the standardised record",
        )
    return packed


def flag_unstable(eb: xr.Dataset) -> xr.Dataset:
    """Which estimates have a pole on or outside the unit circle. A failed fit has no poles."""
    fits = unpack_fits(eb)
    radii = np.array(
        [
            spectral_radius(fit.model.f[0]) if isinstance(fit.model, ArxCoefficients) else np.nan
            for fit in fits.values()
        ]
    )
    variables = {
        "spectral_radius": described("seed", radii, "largest pole modulus of the estimate"),
        "unstable": described("seed", radii >= 1, "whether the estimate is unstable"),
    }
    return xr.Dataset(variables, {"seed": list(fits)})
