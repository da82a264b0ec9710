"""Plants as engineers log them: the defaults with no hints, against a floor and the predictor."""

import math
import warnings
from typing import Any

import numpy as np

import stablefit
from stablefit._typing import Array
from stablefit.fitting import fit
from stablefit.models.model import Model
from stablefit_study.suites import Score
from stablefit_study.suites.plants.floor import floor
from stablefit_study.suites.plants.imperfect import IMPERFECT
from stablefit_study.suites.plants.kinds import DAMAGED, MISLEADING, NO_INPUT, PLANTS, Experiment
from stablefit_study.suites.plants.loops import LOOPS, MISLEADING_LOOPS
from stablefit_study.suites.plants.plant import Plant

KINDS = PLANTS | DAMAGED | NO_INPUT | MISLEADING | IMPERFECT | LOOPS | MISLEADING_LOOPS
_RELATIVE = Score("relative error", worst=np.inf, tolerance=(0.25, 2e-3))
_COUNT = Score("1 if so, and else 0", tolerance=(0, 0.51))
SCORES = {
    "error": Score("relative error of the step response until it settles", np.inf, (0.25, 2e-4)),
    **dict.fromkeys(("gain", "time_constant", "dead_time", "frequency", "damping"), _RELATIVE),
    "covered": Score("share of the true gains inside their 90% intervals", 0.0, (0, 0.51)),
    **dict.fromkeys(("warned", "silently_wrong", "spurious", "structured"), _COUNT),
}
#: A gain further from the truth than this share is wrong, and a frequency belongs to another mode.
_WRONG = 0.05


def run(kind: str, rng: np.random.Generator) -> dict[str, Any]:
    experiment, seed = KINDS[kind](rng), int(rng.integers(2**31))
    scores: dict[str, Any] = {"auto": _scores(experiment, "auto", seed)}
    if experiment.u is not None and kind not in LOOPS | MISLEADING_LOOPS:
        try:
            scores["direct"] = _scores(experiment, "direct", seed)
        except stablefit.DataError as error:
            scores["direct"] = error
    if kind in PLANTS | DAMAGED:
        lags = max(plant.horizon for plant in experiment.plants)
        steps = np.column_stack([plant.step(lags) for plant in floor(experiment)])
        scores["floor"] = {"error": _error(steps, experiment.plants)}
    return scores


def _scores(experiment: Experiment, method: str, seed: int) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stablefit.StablefitWarning)
        model = fit(
            experiment.y,
            experiment.u,
            method=method,
            u_before=experiment.u_before,
            setpoint=experiment.setpoint,
            controller=experiment.gains,
            seed=seed,
        )
    scores = {
        "spectral_radius": float(np.abs(model.poles()).max())
        if method == "auto"
        else model.spectral_radius,
        "warned": float(bool(model.warnings)),
        "structured": float(model.method == "structured"),
    }
    if model.input_names:
        scores |= _of_the_step(model, experiment.plants)
    if len(experiment.plants[0].modes) == 2 and method == "auto":
        scores |= _of_the_modes(model, experiment.plants[0])
    return scores


def _error(steps: Array, plants: list[Plant]) -> float:
    truth = np.column_stack([plant.step(len(steps)) for plant in plants])
    return float(np.linalg.norm(steps - truth) / np.linalg.norm(truth))


def _of_the_step(model: Model, plants: list[Plant]) -> dict[str, float]:
    lags, first = max(plant.horizon for plant in plants), plants[0]
    found = model.characteristics().isel(output=0)
    name = "slope" if first.integrates else "gain"
    value, lower, upper = (found[name + end].values for end in ("", "_lower", "_upper"))
    truth = np.array([plant.gain for plant in plants])
    covered, apart = (
        (lower <= truth) & (truth <= upper),
        np.nan_to_num(np.abs(value / truth - 1), nan=np.inf),
    )
    scores = {
        "error": _error(model.step_response(lags).step.values[:, 0], plants),
        "gain": float(apart.max()),
        "covered": float(covered.mean()),
        "silently_wrong": float((~covered & (apart > _WRONG)).any() and not model.warnings),
    }
    if len(first.lags) == 1 and first.dead_time:
        for name, true in (("time_constant", first.lags[0]), ("dead_time", first.dead_time)):
            scores[name] = float(np.nan_to_num(abs(found[name].values[0] / true - 1), nan=np.inf))
    return scores


def _of_the_modes(model: Model, plant: Plant) -> dict[str, float]:
    """The worse of the two modes' errors, and whether any other mode is listed."""
    found = model.modes()
    frequency, damping, matched = 0.0, 0.0, set()
    for period, true in plant.modes:
        apart = np.abs(found.frequency.values * period - 1)
        if not len(apart) or apart.min() > _WRONG:
            frequency = damping = math.inf
            continue
        matched.add(int(apart.argmin()))
        frequency = max(frequency, apart.min())
        damping = max(damping, abs(found.damping.values[apart.argmin()] / true - 1))
    return {
        "frequency": frequency,
        "damping": damping,
        "spurious": float(found.sizes["mode"] > len(matched)),
    }
