"""Stage 5: score every fit of a block."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from stablefit.dynamics.ensemble import Ensemble
from stablefit.dynamics.inversion import recover_predictor
from stablefit_study.runs.method_results import Fit, unpack_fits
from stablefit_study.runs.netcdf import described
from stablefit_study.runs.outcomes import Note, Status, pack_outcomes
from stablefit_study.runs.run_data import Trial, unpack_trials
from stablefit_study.scoring import scores
from stablefit_study.scoring.root_check import independent_radius

SCORES = {
    "error": "relative impulse-response error at the headline horizon; NaN without a model",
    "error_se": "Monte Carlo standard error of `error`, for a mean over draws",
    "spectral_radius": "largest pole modulus, by an independent root check",
    "prediction_fit": "one-step fit on the held-out samples, in percent",
    "forecast_fit": "fit `forecast_steps` ahead on the held-out samples, in percent",
    "forecast_mse": "mean squared error `forecast_steps` ahead",
    "simulation_fit": "free-run fit on the held-out samples, in percent",
    "spectrum_error": "mean distance from the held-out samples' spectrum, in dB",
    "coverage": "share of the true plant response inside the 90% band",
    "order": "lags of a predictor, or states of a state-space model",
}
_NOT_MINIMUM_PHASE = "The mean noise model is not minimum phase, so the draws predicted instead."


def measure(
    data: xr.Dataset, packed: Mapping[str, xr.Dataset], settings: Mapping[str, Any]
) -> xr.Dataset:
    """Scores over (seed, method), from each method's packed fits; "eb" comes first."""
    trials, horizons = unpack_trials(data), settings["horizons"]
    fits = {method: unpack_fits(each) for method, each in packed.items()}
    shape = (len(trials), len(fits))
    table = {name: np.full(shape, np.nan) for name in SCORES}
    by_horizon, status = np.full((*shape, len(horizons)), np.nan), np.zeros(shape, np.int8)
    notes: list[Note] = []
    for row, trial in enumerate(trials):
        truth = trial.truth.impulse(max(horizons)) if trial.truth else None
        for column, (method, by_run) in enumerate(fits.items()):
            if (fit := by_run.get(trial.seed)) is None:
                continue
            inverted = bool(packed[method].attrs.get("inverted"))
            with np.errstate(all="ignore"):  # an unstable model may run off
                scored = _score(inverted, fit, trial, truth, settings)
            values, by_horizon[row, column], note = scored
            for name, value in values.items():
                table.setdefault(name, np.full(shape, np.nan))[row, column] = value
            outcome = Status.FALLBACK if note else Status.FITTED
            status[row, column] = Status.FAILED if fit.model is None else outcome
            notes += [(trial.seed, method, note)] if note else []

    unstable = table["spectral_radius"][:, 0] >= 1
    variables = {
        name: described("seed method", values, SCORES.get(name, f"the method's own {name}"))
        for name, values in table.items()
    }
    variables |= {
        "error_by_horizon": described("seed method horizon", by_horizon, "`error` at each horizon"),
        "true_fit": data.true_fit.variable,
        **pack_outcomes(status, unstable, notes),
        **_example(trials[unstable.argmax()], fits, horizons[0]),
    }
    return xr.Dataset(variables, {"seed": data.seed, "method": list(fits), "horizon": horizons})


def _score(
    inverted: bool,
    fit: Fit,
    trial: Trial,
    truth: scores.Responses | None,
    settings: Mapping[str, Any],
) -> tuple[dict[str, float], list[float] | float, str]:
    """One fit's scores, its errors by horizon, and its note."""
    model, note, horizons = fit.model, fit.note, settings["horizons"]
    if model is None:
        return {}, np.nan, note
    values = {**fit.diagnostics, "spectral_radius": independent_radius(model)}
    values["order"] = model.order if isinstance(model, Ensemble) else len(model.A)
    predictor = fit
    if isinstance(model, Ensemble) and inverted:
        if recovered := recover_predictor(model, 100):
            predictor = replace(fit, model=recovered)
        else:
            note = f"{note} {_NOT_MINIMUM_PHASE}".strip()
    values["prediction_fit"] = scores.prediction_fit(predictor, trial)
    if truth is None:
        return values | scores.on_a_record(fit, trial, settings), np.nan, note
    found = scores.impulse_with_resamples(model, max(horizons))
    values |= scores.against_truth(found, truth, horizons[0])
    if settings["coverage"] and isinstance(model, Ensemble) and len(model) > 1:
        values.setdefault("coverage", scores.coverage(model, truth[0]))  # `auto` brings its own
    return values, [scores.relative_error(found[0], truth, lags) for lags in horizons], note


def _example(
    trial: Trial, fits: Mapping[str, Mapping[int, Fit]], lags: int
) -> dict[str, xr.Variable]:
    """The plant responses of the first unstable run, or else of the first run."""
    if trial.truth is None:
        return {}
    curves = np.full((len(fits), lags), np.nan)
    for curve, by_run in zip(curves, fits.values(), strict=True):
        if (fit := by_run.get(trial.seed)) and fit.model is not None:
            with np.errstate(all="ignore"):
                curve[:] = scores.impulse_with_resamples(fit.model, lags)[0][0][:, 0, 0]
    truth = trial.truth.impulse(lags)[0][:, 0, 0]
    return {
        "example_seed": described("", trial.seed, "the run that the example shows"),
        "example_truth": described("lag", truth, "its true plant response, first channels"),
        "example_estimate": described("method lag", curves, "each method's estimate of that"),
    }
