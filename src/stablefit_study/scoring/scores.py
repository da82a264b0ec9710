"""How good one fit is: against the truth where there is one, and on held-out samples."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.dynamics import responses, simulation
from stablefit.dynamics.ensemble import Ensemble
from stablefit_study.runs.method_results import Fit
from stablefit_study.runs.run_data import Trial, mean_fit
from stablefit_study.systems.innovation_form import System, filtered

Responses = tuple[Array, Array]
BAND_LEVEL = 0.9
_BATCHES = 8
_SEGMENT = 64


def relative_error(estimate: Responses, truth: Responses, lags: int) -> float:
    """The paper's measure: the mean of the plant's and the noise's relative errors."""
    shares = [
        np.linalg.norm(own[:lags] - true[:lags]) / np.linalg.norm(true[:lags])
        for own, true in zip(estimate, truth, strict=True)
    ]
    return float(np.nan_to_num(np.mean(shares), nan=np.inf, posinf=np.inf))


def impulse_with_resamples(model: Ensemble | System, lags: int) -> list[Responses]:
    """The responses, then for a sample those of the jackknife over consecutive batches."""
    if isinstance(model, System):
        return [model.impulse(lags)]
    if len(model) < 2 * _BATCHES:
        return [responses.mean_impulse(model, lags)]
    edges = np.linspace(0, len(model), _BATCHES + 1).astype(int)
    parts = [model[span] for span in map(slice, edges, edges[1:])]
    plants, noises = zip(*(responses.mean_impulse(part, lags) for part in parts), strict=True)
    plant, noise = np.sum(plants, axis=0), np.sum(noises, axis=0)
    rest = [max(1 - part.weights.sum(), 1e-12) for part in parts]
    left_out = zip(plants, noises, rest, strict=True)
    return [(plant, noise), *(((plant - p) / w, (noise - h) / w) for p, h, w in left_out)]


def against_truth(found: Sequence[Responses], truth: Responses, horizon: int) -> dict[str, float]:
    """The error, and its Monte Carlo standard error if the model is a sample."""
    error, *resampled = (relative_error(each, truth, horizon) for each in found)
    spread = np.std(resampled) * np.sqrt(len(resampled) - 1) if resampled else np.nan
    return {"error": error, "error_se": float(spread)}


def coverage(draws: Ensemble, plant: Array) -> float:
    """The share of the true plant inside the band, over the lags that hold 99% of its energy."""
    energy = np.cumsum((plant**2).sum((1, 2)))
    lags = 1 + int(np.searchsorted(energy, 0.99 * energy[-1]))
    lower, upper = responses.band(
        draws, lambda part: responses.plant_impulses(part, lags), plant[:lags].size, BAND_LEVEL
    )
    return float(((lower <= plant[:lags]) & (plant[:lags] <= upper))[draws.delay :].mean())


def _errors(fit: Fit, y: Array, u: Array, horizon: int) -> Array:
    """y less its prediction from `horizon` steps back."""
    model = fit.model
    if isinstance(model, Ensemble):
        return y - simulation.predict(model, y, u, horizon, y[0], u[0])
    assert model is not None and fit.levels is not None
    errors = model.innovations(y - fit.levels[: y.shape[1]], u - fit.levels[y.shape[1] :])
    return filtered(model.impulse(horizon)[1], errors)


def prediction_fit(fit: Fit, trial: Trial, horizon: int = 1) -> float:
    scored = slice(trial.test_start, None)
    predicted = trial.y_test - _errors(fit, trial.y_test, trial.u_test, horizon)
    value = mean_fit(trial.y_test[scored], predicted[scored])
    # With every sample at hand, only a predictor that has run off gives no number.
    return -np.inf if np.isnan(value) and trial.truth else value


def on_a_record(fit: Fit, trial: Trial, settings: Mapping[str, Any]) -> dict[str, float]:
    """Forecasts, and then the free run or, with no input, the spectrum."""
    y, u, start, model = trial.y_test, trial.u_test, trial.test_start, fit.model
    errors = _errors(fit, y, u, settings["forecast_steps"])[start:]
    scores = {
        "forecast_fit": mean_fit(y[start:], y[start:] - errors),
        "forecast_mse": float(np.nanmean(errors**2)),
    }
    if isinstance(model, System):
        # A free run is the output less the effect of the innovations since it began.
        noise = filtered(model.impulse(len(errors))[1], _errors(fit, y, u, 1)[start:])
        scores["simulation_fit"] = mean_fit(y[start:], y[start:] - noise)
    elif model is not None and u.size:
        free_run = simulation.simulate(model, u[start:], y[:start], u[:start])
        scores["simulation_fit"] = mean_fit(y[start:], free_run)
    elif model is not None and len(errors) >= 2 * _SEGMENT:
        scores["spectrum_error"] = _spectrum_error(fit, model, trial)
    return scores


def _spectrum_error(fit: Fit, model: Ensemble, trial: Trial) -> float:
    """The mean distance in dB from Welch's spectrum of the held-out samples."""
    from scipy.signal import welch

    cycles, measured = welch(trial.y_test[trial.test_start :], nperseg=_SEGMENT, axis=0)
    residuals = _errors(fit, trial.y, trial.u, 1)[model.order :]
    residuals = residuals[~np.isnan(residuals).any(1)]
    noise = responses.frequency_responses(model, cycles)[1]
    densities = 2 * np.vecdot(noise, noise @ (residuals.T @ residuals / len(residuals))).real
    ratio = np.tensordot(model.weights, densities, 1) / measured
    return float(np.abs(10 * np.log10(ratio[1:-1])).mean())
