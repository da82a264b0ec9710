"""stablefit as a user calls it: with no hints, and through its public interface alone."""

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

import stablefit
from stablefit._typing import Array
from stablefit_study.runs.answers import SEGMENT, Answers
from stablefit_study.runs.method_results import Fit
from stablefit_study.runs.selection import Case
from stablefit_study.scoring.scores import BAND_LEVEL, coverage


@lru_cache(maxsize=1)
def _fitted(case: Case) -> Any:
    y, u, seed = case.trial.y, case.trial.u, int(case.stream("auto").generate_state(1)[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stablefit.StablefitWarning)
        return stablefit.fit(y, u if u.size else None, seed=seed)


def auto(case: Case) -> Fit:
    """`stablefit.fit` with its defaults."""
    model, truth = _fitted(case), case.trial.truth
    fit = Fit(_ask(model, case), " ".join(model.fallbacks))
    if truth is None:
        return fit

    def band(lags: int) -> tuple[Array, Array]:
        found = model.impulse_response(lags, level=BAND_LEVEL)
        return found.plant_lower.values, found.plant_upper.values

    return replace(fit, diagnostics={"coverage": coverage(band, truth.impulse(case.lags)[0])})


def auto_reduced(case: Case) -> Fit:
    """`auto`, then `reduce` at its automatic order."""
    return Fit(_ask(_fitted(case).reduce(), case))


def _ask(model: Any, case: Case) -> Answers:
    """The radius comes from the poles, and not from the model's own word for it."""
    y, start = case.trial.y_test, case.trial.test_start
    u = case.trial.u_test if case.trial.u.size else None
    radius = float(np.abs(model.poles()).max(initial=0))
    found = Answers(radius, model.order, one_step=model.predict(y, u)[start:])
    if case.trial.truth:
        impulse = model.impulse_response(case.lags)
        return replace(found, plant=impulse.plant.values, noise=impulse.noise.values)
    found = replace(found, ahead=model.predict(y, u, case.forecast_steps)[start:])
    if u is not None:
        return replace(found, free_run=model.simulate(u[start:], y[:start], u[:start]))
    if isinstance(model, stablefit.Model):  # a reduced model gives no spectrum
        spectrum = model.frequency_response(np.fft.rfftfreq(SEGMENT)).spectrum
        return replace(found, spectrum=spectrum.values)
    return found
