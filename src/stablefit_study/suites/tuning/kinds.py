"""The plants that are tuned, and the three experiments on each. Times are in samples."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from stablefit._typing import Array
from stablefit_study.suites.plants.kinds import _about, _plant
from stablefit_study.suites.plants.loops import pi_controller, run_loop
from stablefit_study.suites.plants.plant import Plant

EXPERIMENTS, NOISES = ("step", "pulse", "loop"), (0.03, 0.15)
_ROWS, _AT_REST = 400, 40


def _integrating(rng: Generator, lag: float, dead_time: float) -> Plant:
    plant = _plant(rng, lag, dead_time=dead_time)
    return replace(plant, gain=plant.gain / 50, integrates=True)


def _resonant(rng: Generator, damping: float, *lags: float) -> Plant:
    period, damping = _about(rng, 50, damping)
    return replace(_plant(rng, dead_time=3), lags=_about(rng, *lags), modes=((period, damping),))


KINDS: dict[str, Callable[[Generator], Plant]] = {
    "lag_dominant": lambda rng: _plant(rng, 60, dead_time=6),
    "balanced": lambda rng: _plant(rng, 25, dead_time=20),
    "long_dead_time": lambda rng: _plant(rng, 8, dead_time=50),
    "two_lags": lambda rng: _plant(rng, 40, 10, dead_time=3),
    "four_lags": lambda rng: _plant(rng, 25, 12, 6, 3),
    "inverse_response": lambda rng: replace(_plant(rng, 25, 8), zeros=_about(rng, -15)),
    "integrating": lambda rng: _integrating(rng, 20, 3),
    "integrating_dead_time": lambda rng: _integrating(rng, 3, 20),
    "underdamped": lambda rng: _resonant(rng, 0.4),
    "resonant": lambda rng: _resonant(rng, 0.08, 10),
}


def records(
    plant: Plant, best: tuple[float, float], rng: Generator
) -> Iterator[tuple[str, float, dict[str, Any]]]:
    """Each experiment and noise level, with its keywords for `stablefit.fit`.

    The sensor's white noise is that share of the clean output's standard deviation. The step and
    the pulse come after a rest. The loop runs at half of the `best` PI gains, and its set point
    makes the same pulse.
    """
    time = np.arange(_ROWS) - _AT_REST
    step, pulse = 1.0 * (time >= 0), 1.0 * ((time >= 0) & (time < 120))

    def in_loop(noise: Array) -> tuple[Array, Array]:
        return run_loop(plant, pi_controller(best[0] / 2, best[1] / 2), pulse, noise)

    for level in NOISES:
        for name, u in (("step", step), ("pulse", pulse)):
            y = plant.respond(u)
            yield name, level, {"y": y + level * y.std() * rng.standard_normal(_ROWS), "u": u}
        y, u = in_loop(level * in_loop(np.zeros(_ROWS))[0].std() * rng.standard_normal(_ROWS))
        yield "loop", level, {"y": y, "u": u, "setpoint": pulse}
