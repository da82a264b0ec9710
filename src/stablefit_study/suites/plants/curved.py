"""Plants with a static curve, and their floor: least squares that knows the curve's form.

The input holds random levels from −1 to 1, and the sensor adds white noise of 5% of the output's
spread. The error is that of a free run under a fresh input. Nothing here uses the library.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.optimize import least_squares

from stablefit._typing import Array
from stablefit_study.suites.plants.kinds import _NOISE, _about, _levels, _plant
from stablefit_study.suites.plants.plant import Plant


@dataclass(frozen=True)
class Curved:
    """`respond(truth, u)` is the output from rest, and `named` what a finding should say."""

    respond: Callable[[Array, Array], Array]
    truth: Array
    named: tuple[str, str]

    def logged(self, rng: Generator) -> tuple[Array, Array, float]:
        """The output, the input, and the sensor's offset."""
        u, offset = _levels(rng), rng.uniform(-50, 50) * (self.named[0] != "feedback")
        clean = self.respond(self.truth, u)
        return offset + clean + _NOISE * clean.std() * rng.standard_normal(len(u)), u, offset

    def floor(self, y: Array, u: Array, fresh: Array) -> Array:
        """Its run under the `fresh` input, from a fit that starts at the truth."""

        def errors(vector: Array) -> Array:
            error = y - self.respond(vector, u)
            return error - error.mean()

        parameters = least_squares(errors, self.truth, x_scale=np.abs(self.truth), ftol=1e-6).x
        return self.respond(parameters, fresh) + np.mean(y - self.respond(parameters, u))


def _behind(
    rng: Generator, curve: Callable[..., Array], numbers: tuple[float, ...], kind: str
) -> Curved:
    plant = _plant(rng)

    def respond(vector: Array, u: Array) -> Array:
        return plant.at(vector[:3]).respond(curve(u, *vector[3:]))

    return Curved(respond, np.append(plant.vector(), numbers), ("input", kind))


def valve(rng: Generator) -> Curved:
    """Equal percentage, over a part of its travel in which the gain grows about fivefold."""
    return _behind(rng, lambda u, rate: np.expm1(rate * u) / rate, _about(rng, 0.8), "curve")


def dead_band(rng: Generator) -> Curved:
    edges = _about(rng, -0.25, 0.25)
    return _behind(rng, lambda u, low, high: u - u.clip(low, high), edges, "dead band")


def limit(rng: Generator) -> Curved:
    return _behind(rng, np.clip, _about(rng, -0.55, 0.55), "limit")


def curved_sensor(rng: Generator) -> Curved:
    plant = _plant(rng)

    def respond(vector: Array, u: Array) -> Array:
        x = Plant(1.0, tuple(np.abs(vector[1:3]))).respond(u)
        return np.asarray(vector[0] * np.expm1(vector[3] * x) / vector[3])

    return Curved(respond, np.append(plant.vector(), _about(rng, -0.8)), ("output", "curve"))


def friction(rng: Generator) -> Curved:
    """A motor's speed, which sticks at 0 while the input is smaller than the friction."""
    truth = np.array([rng.uniform(0.5, 3), *_about(rng, 20, 0.25)])
    return Curved(_motor, truth, ("feedback", "friction"))


def _motor(vector: Array, u: Array) -> Array:
    """Exactly, in continuous time behind a hold."""
    gain, lag, force = np.abs(vector).tolist()
    speed, speeds = 0.0, []
    for push in u.tolist():
        speeds.append(speed)
        left = 1.0
        if speed:
            target = gain * (push - math.copysign(force, speed))
            stop = lag * math.log(1 - speed / target) if target * speed < 0 else math.inf
            speed = target + (speed - target) * math.exp(-1 / lag) if stop > 1 else 0.0
            left = max(1 - stop, 0.0)
        if not speed and abs(push) > force:
            speed = -gain * (push - math.copysign(force, push)) * math.expm1(-left / lag)
    return np.array(speeds)


CURVED: dict[str, Callable[[Generator], Curved]] = {
    kind.__name__: kind for kind in (valve, dead_band, limit, curved_sensor, friction)
}
