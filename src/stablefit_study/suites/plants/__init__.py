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
from stablefit_study.suites.plants.curved import CURVED, Curved
from stablefit_study.suites.plants.floor import floor
from stablefit_study.suites.plants.imperfect import IMPERFECT
from stablefit_study.suites.plants.kinds import DAMAGED, MISLEADING, NO_INPUT, PLANTS, Experiment
from stablefit_study.suites.plants.loops import LOOPS, MISLEADING_LOOPS
from stablefit_study.suites.plants.plant import Plant

_LINEAR = PLANTS | DAMAGED | NO_INPUT | MISLEADING | IMPERFECT | LOOPS | MISLEADING_LOOPS
KINDS = {**_LINEAR, **CURVED}
_RELATIVE = Score("relative error", worst=np.inf, tolerance=(0.25, 2e-3))
_COUNT = Score("1 if so, and else 0", tolerance=(0, 0.51))
SCORES = {
    "error": Score("relative error of the step response until it settles", np.inf, (0.25, 2e-4)),
    **dict.fromkeys(("gain", "time_constant", "dead_time", "frequency", "damping"), _RELATIVE),
    "covered": Score("share of the true gains inside their 90% intervals", 0.0, (0, 0.51)),
    **dict.fromkeys(("warned", "silently_wrong", "spurious", "structured"), _COUNT),
    **dict.fromkeys(("called_nonlinear", "named"), _COUNT),
    "run_error": Score("relative error of a free run under a fresh input", np.inf, (0.25, 2e-4)),
}
#: A gain further from the truth than this share is wrong, and a frequency belongs to another mode.
_WRONG = 0.05


def run(kind: str, rng: np.random.Generator, curves: bool = False) -> dict[str, Any]:
    """With `curves`, a linear kind is also fitted with ``nonlinear="auto"``."""
    if kind in CURVED:
        return _of_curved(CURVED[kind](rng), rng)
    experiment, seed = _LINEAR[kind](rng), int(rng.integers(2**31))
    scores: dict[str, Any] = {"auto": _scores(experiment, "auto", seed)}
    if curves:
        scores["curves"] = _scores(experiment, "auto", seed, nonlinear="auto")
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


def _of_curved(plant: Curved, rng: np.random.Generator) -> dict[str, Any]:
    (y, u, offset), seed = plant.logged(rng), int(rng.integers(2**31))
    fresh = plant.logged(rng)[1].clip(u.min(), u.max())
    truth, scores = offset + plant.respond(plant.truth, fresh), {}
    runs = {"floor": plant.floor(y, u, fresh)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", stablefit.StablefitWarning)
        for name, nonlinear in (("auto", None), ("curves", "auto")):
            model = fit(y, u, nonlinear=nonlinear, seed=seed)
            runs[name] = model.simulate(fresh, u_past=[0.0])
            scores[name] = {"spectral_radius": float(np.abs(model.poles()).max())}
            if not nonlinear:
                said = [finding.words for finding in model.findings if finding.code == "nonlinear"]
                place, kind = plant.named
                right = any(kind in words and f"--nonlinear {place}" in words for words in said)
                scores[name]["named"] = float(right)
    for name, run in runs.items():
        scores.setdefault(name, {})["run_error"] = math.sqrt(
            np.mean((run - truth) ** 2) / truth.var()
        )
    return scores


def _scores(experiment: Experiment, method: str, seed: int, **more: Any) -> dict[str, float]:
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
            **more,
        ).at()
    scores = {
        "spectral_radius": float(np.abs(model.poles()).max())
        if method == "auto"
        else model.spectral_radius,
        "warned": float(bool(model.warnings)),
        "called_nonlinear": float(
            any(finding.code in ("nonlinear", "operating_point") for finding in model.findings)
        ),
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
    characteristics = model.characteristics().isel(output=0)
    name = "slope" if first.integrates else "gain"
    value, lower, upper = (characteristics[name + end].values for end in ("", "_lower", "_upper"))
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
            scores[name] = float(
                np.nan_to_num(abs(characteristics[name].values[0] / true - 1), nan=np.inf)
            )
    return scores


def _of_the_modes(model: Model, plant: Plant) -> dict[str, float]:
    """The worse of the two modes' errors, and whether any other mode is listed."""
    fitted_modes = model.modes()
    frequency, damping, matched = 0.0, 0.0, set()
    for period, true in plant.modes:
        apart = np.abs(fitted_modes.frequency.values * period - 1)
        if not len(apart) or apart.min() > _WRONG:
            frequency = damping = math.inf
            continue
        matched.add(int(apart.argmin()))
        frequency = max(frequency, apart.min())
        damping = max(damping, abs(fitted_modes.damping.values[apart.argmin()] / true - 1))
    return {
        "frequency": frequency,
        "damping": damping,
        "spurious": float(fitted_modes.sizes["mode"] > len(matched)),
    }
