"""PI and PID gains from one short experiment, judged on the true plant.

A method's name is its design, the experiment and the noise level, as in "posterior step 3%". The
`DESIGNS` are PI controllers at the rate of the log. Each experiment also gets one of the `BUILDS`,
which are PID controllers with a stated form, period and filter.
"""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

import stablefit
from stablefit.models.model import Model
from stablefit.tuning.nyquist import Margins
from stablefit_study.suites import Score
from stablefit_study.suites.plants.plant import Plant
from stablefit_study.suites.tuning.judge import (
    OMEGA,
    Verdict,
    best_pi,
    judge,
    judge_loop,
    pid,
    sampled,
)
from stablefit_study.suites.tuning.kinds import KINDS, records

MS, PROBABILITY = 1.6, 0.9
DESIGNS = ("posterior", "mean_model", "simc")
_COUNT = Score("1 if so, and else 0", tolerance=(0, 1))
SCORES = {
    "peak": Score("peak sensitivity on the true plant; infinite if unstable", np.inf, (0.25, 0)),
    "speed": Score("integral gain over the best for the true plant", 0.0, (0.25, 0.02)),
    "covered": Score("share of the true gain and phase margins in their intervals", 0.0, (0, 1)),
    "disagreement": Score("relative, of our margins and python-control's", tolerance=(0, 0.02)),
    **dict.fromkeys(("warned", "refused"), _COUNT),
}


class Build(NamedTuple):
    """A PID controller's form, and its period and filter in samples. None leaves it at td / 10."""

    form: str
    period: int
    filter: float | None


#: By the experiment that each is tuned from, so that a run takes only six further designs.
BUILDS = {
    "step": Build("series", 1, None),
    "pulse": Build("series", 4, 0),
    "loop": Build("standard", 4, 6),
}
STATED = "stated"


def method_name(design: str, experiment: str, noise: float) -> str:
    return f"{design} {experiment} {noise:.0%}"


def run(kind: str, rng: np.random.Generator) -> dict[str, Any]:
    plant = KINDS[kind](rng)
    truth = sampled(plant)
    best = best_pi(truth(np.exp(1j * OMEGA)), MS)

    def scores(kp: float, ki: float) -> dict[str, float]:
        return {"peak": judge(truth, kp, ki, margins=False).peak, "speed": ki / best[1]}

    found: dict[str, Any] = {}
    for experiment, noise, record in records(plant, best, rng):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", stablefit.StablefitWarning)
            model = stablefit.fit(**record, seed=int(rng.integers(2**31)))
            each = (
                _posterior(model, truth, best[1]),
                scores(*_on_the_mean(model)),
                scores(*simc(model)),
            )
            found[method_name(STATED, experiment, noise)] = _stated(
                model, plant, BUILDS[experiment]
            )
        found |= {
            method_name(name, experiment, noise): x for name, x in zip(DESIGNS, each, strict=True)
        }
    return found


def _posterior(model: Model, truth: Any, best_ki: float) -> dict[str, float]:
    """A refusal gives no loop, and so no peak."""
    try:
        tuning = model.tune("pi", MS, PROBABILITY)
    except stablefit.StablefitError:
        return {"speed": 0.0, "warned": 1.0, "refused": 1.0}
    verdict = judge(truth, tuning.kp, tuning.ki)
    scores = {"peak": verdict.peak, "speed": tuning.ki / best_ki, "refused": 0.0}
    pairs = (tuning.gain_margin, verdict.gain_margin), (tuning.phase_margin, verdict.phase_margin)
    scores["covered"] = float(np.mean([own.lower <= true <= own.upper for own, true in pairs]))
    scores["warned"] = float(bool(tuning.warnings))
    if math.isfinite(verdict.peak):
        loop = truth(np.exp(1j * OMEGA)) * tuning.controller.response(OMEGA / (2 * np.pi))
        scores["disagreement"] = _disagreement(loop, verdict)
    return scores


def _stated(model: Model, plant: Plant, build: Build) -> dict[str, float]:
    """The loop is built from the settings that an engineer would type in."""
    try:
        tuning = model.tune("pid", MS, PROBABILITY, **build._asdict())
    except stablefit.StablefitError:
        return {"warned": 1.0, "refused": 1.0}
    settings = tuning.series if build.form == "series" else (tuning.kp, tuning.ti, tuning.td)
    assert settings
    controller = pid(build.form, *settings, tuning.filter, build.period)
    peak = judge_loop(sampled(plant, build.period) * controller, margins=False).peak
    return {"peak": peak, "warned": float(bool(tuning.warnings)), "refused": 0.0}


def _disagreement(loop: Any, verdict: Verdict) -> float:
    """The library's reading of the true loop's curve, whose start is joined to frequency 0."""
    found = Margins.of(np.append(1e30, loop)[None], np.append(0, OMEGA / (2 * np.pi)))
    own, other = np.array([found.peak[0], found.gain[0], found.phase[0]]), np.array(verdict)
    return float(np.abs(own / other - 1)[np.isfinite(other)].max())


def _on_the_mean(model: Model) -> tuple[float, float]:
    """The same goal, with the model's mean response taken for the truth."""
    systems = model.ensemble.at_most(64)
    responses = systems.frequency_responses(OMEGA / (2 * np.pi))[0][..., 0, 0]
    return best_pi(responses.mean(0), MS)


def simc(model: Model) -> tuple[float, float]:
    """Skogestad's rule on one lag and a dead time θ, with the closed loop's time constant at θ.

    The hold adds half a sample to θ.
    """
    function = model.continuous(poles=1, zeros=0)
    numerator, denominator = function.coefficients()
    theta = function.dead_time + 0.5
    gain, lag, level = numerator[-1], *np.append(0.0, denominator)[-2:]
    kp = lag / (2 * theta * gain)
    return kp, max(level / (2 * theta * gain), kp / (8 * theta), key=abs)
