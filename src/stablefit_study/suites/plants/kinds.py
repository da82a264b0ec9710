"""The kinds of experiment, each a function from a random generator to its records and its truth.

Unless a kind says otherwise, the plant has two lags of about 20 and 4 samples, the input holds
random levels for about 30 over 1500 rows, and the sensor adds white noise of 5% of the output's
spread. Every plant starts from rest, at an input that the record does not show.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from stablefit._typing import Array
from stablefit_study.suites.plants.plant import Plant

_NOISE = 0.05


@dataclass(frozen=True, eq=False)
class Experiment:
    """What was logged, one entry for each recording, and what only the floor may know.

    Attributes
    ----------
    plants : one for each input; with no input, the one whose modes are sought
    sound : the outputs with NaN for each damaged sample, if they differ from `y`
    whitening : the numerator and the denominator that make the noise white
    setpoint, gains : of a loop, where the fit is told them: its set points, and kp and ki
    """

    plants: list[Plant]
    y: list[Array]
    u: list[Array] | None
    u_before: float | None = None
    sound: list[Array] | None = None
    whitening: tuple[list[float], list[float]] = ([1.0], [1.0])
    ramp: bool = False
    setpoint: list[Array] | None = None
    gains: tuple[float, float] | None = None


Kind = Callable[[Generator], Experiment]


def _about(rng: Generator, *values: float) -> tuple[float, ...]:
    return tuple(value * rng.uniform(0.7, 1.4) for value in values)


def _plant(rng: Generator, *lags: float, dead_time: float = 0.0) -> Plant:
    gain = rng.choice([-1, 1]) * rng.uniform(0.5, 3)
    return Plant(gain, _about(rng, *(lags or (20, 4))), _about(rng, dead_time)[0])


def _levels(rng: Generator, rows: int = 1500, hold: float = 30) -> Array:
    lengths = np.ceil(hold * rng.uniform(0.3, 1.7, math.ceil(rows / hold * 4))).astype(int)
    return np.repeat(rng.uniform(-1, 1, len(lengths)), lengths)[:rows]


def _logged(
    rng: Generator, plants: list[Plant], *inputs: Array, noise: float = _NOISE
) -> Experiment:
    clean = sum(plant.respond(u) for plant, u in zip(plants, inputs, strict=True)) + np.zeros(1)
    y = rng.uniform(-50, 50) + clean + noise * clean.std() * rng.standard_normal(len(clean))
    return Experiment(plants, [y], [np.column_stack(inputs)])


def plain(rng: Generator) -> Experiment:
    return _logged(rng, [_plant(rng)], _levels(rng))


def lag_with_delay(rng: Generator) -> Experiment:
    return _logged(rng, [_plant(rng, 30, dead_time=15)], _levels(rng, hold=50))


def sampled_fast(rng: Generator) -> Experiment:
    return _logged(rng, [_plant(rng, 300, 60)], _levels(rng, 4000, 300))


def dead_time(rng: Generator) -> Experiment:
    return _logged(rng, [_plant(rng, dead_time=90)], _levels(rng))


def step_test(rng: Generator, row: int = 10, lag: float = 100, rows: int = 600) -> Experiment:
    plant = _plant(rng, lag, 15, dead_time=12)
    logged = _logged(rng, [plant], 1.0 * (np.arange(rows) >= row))
    return replace(logged, u_before=None if row else 0.0)


def recordings(rng: Generator) -> Experiment:
    """Three step tests of different sizes, each at its own level."""
    plant = _plant(rng, 80, dead_time=5)
    inputs = [size * (np.arange(400) >= 40) for size in (1.0, 2.0, -1.0)]
    noise = _NOISE * plant.respond(inputs[0]).std()
    outputs = [
        rng.uniform(18, 28) + plant.respond(u) + noise * rng.standard_normal(400) for u in inputs
    ]
    return Experiment([plant], outputs, [u[:, None] for u in inputs])


def resonance(rng: Generator) -> Experiment:
    plant = replace(_plant(rng), lags=(), modes=(_about(rng, 100, 0.02),))  # type: ignore[arg-type]
    return _logged(rng, [plant], _levels(rng, 6000))


def direct_term(rng: Generator) -> Experiment:
    plant = _plant(rng, 20)
    return _logged(
        rng, [replace(plant, zeros=(plant.lags[0] * rng.uniform(0.3, 0.7),))], _levels(rng)
    )


def inverse_response(rng: Generator) -> Experiment:
    return _logged(rng, [replace(_plant(rng, 20, 6), zeros=_about(rng, -12))], _levels(rng))


def four_lags(rng: Generator) -> Experiment:
    return _logged(rng, [_plant(rng, 25, 12, 6, 3)], _levels(rng, hold=40))


def integrator(rng: Generator) -> Experiment:
    """A motor's position."""
    plant = replace(_plant(rng, 10), integrates=True)
    return _logged(rng, [replace(plant, gain=plant.gain / 50)], _levels(rng), noise=_NOISE / 5)


def two_inputs(rng: Generator) -> Experiment:
    plants = [_plant(rng, dead_time=3), _plant(rng, 40, dead_time=100)]
    return _logged(rng, plants, _levels(rng, 2500), _levels(rng, 2500, 60))


def _disturbed(rng: Generator, disturbance: Array, **truth: object) -> Experiment:
    """`plain`, with a `disturbance` in units of the output's spread."""
    logged = plain(rng)
    return replace(logged, y=[logged.y[0] + logged.y[0].std() * disturbance], **truth)  # type: ignore[arg-type]


def _whitening(pole: float, step: float) -> tuple[list[float], list[float]]:
    """Of an autoregression with innovations of deviation `step`, under the sensor's noise."""
    ratio = (1 + pole**2 + (step / _NOISE) ** 2) / (2 * pole)
    return [1, -pole], [1, math.sqrt(ratio**2 - 1) - ratio]


def coloured_noise(rng: Generator, pole: float = 0.95, step: float = 0.03) -> Experiment:
    noise = lfilter([step], [1, -pole], rng.standard_normal(1500))
    return _disturbed(rng, noise, whitening=_whitening(pole, step))


def ramp(rng: Generator) -> Experiment:
    return _disturbed(rng, np.linspace(0, rng.uniform(-2, 2), 1500), ramp=True)


def closed_loop(rng: Generator) -> Experiment:
    """A proportional controller follows random set points, against a coloured disturbance."""
    plant, pole = _plant(rng), 0.95
    impulse, gain = np.diff(plant.step(400), prepend=0), 2 / plant.gain
    sensed = lfilter([0.03], [1, -pole], rng.standard_normal(1500)) + _NOISE * rng.standard_normal(
        1500
    )
    u = lfilter([gain], np.append(1, gain * impulse[1:]), _levels(rng) - 0.3 * sensed)
    return Experiment(
        [plant], [plant.respond(u) + 0.3 * sensed], [u[:, None]], whitening=_whitening(pole, 0.03)
    )


def _damaged(logged: Experiment, rows: Array | slice, values: Array | float) -> Experiment:
    y, sound = logged.y[0].copy(), logged.y[0].copy()
    y[rows], sound[rows] = values, np.nan
    return replace(logged, y=[y], sound=[sound])


def spikes(rng: Generator) -> Experiment:
    logged, rows = plain(rng), rng.choice(1500, 15, replace=False)
    heights = logged.y[0].std() * rng.uniform(1, 10, 15) * rng.choice([-1, 1], 15)
    return _damaged(logged, rows, logged.y[0][rows] + heights)


def sentinels(rng: Generator) -> Experiment:
    first = rng.integers(100, 1400)
    return _damaged(plain(rng), np.append(rng.choice(1500, 3), first + np.arange(20)), -9999)


def frozen(rng: Generator) -> Experiment:
    logged, first = plain(rng), rng.integers(100, 1200)
    return _damaged(logged, slice(first + 1, first + 200), logged.y[0][first])


def missing(rng: Generator) -> Experiment:
    return _damaged(plain(rng), rng.random(1500) < 0.15, np.nan)


def slow_sensor(rng: Generator) -> Experiment:
    return _damaged(plain(rng), np.arange(1500) % 5 > 0, np.nan)


def coarse_sensor(rng: Generator) -> Experiment:
    logged = plain(rng)
    quantum = 0.5 * logged.y[0].std()
    return replace(logged, y=[quantum * np.round(logged.y[0] / quantum)])


def _two_modes(rng: Generator) -> Plant:
    slow = rng.uniform(20, 40)
    periods, dampings = (slow, slow / rng.uniform(2, 3.5)), rng.uniform(0.01, 0.05, 2)
    notch = math.sqrt(periods[0] * periods[1]), 0.03
    return Plant(1.0, modes=tuple(zip(periods, dampings, strict=True)), notches=(notch,))


def shaken(rng: Generator) -> Experiment:
    """Two modes under a measured random force."""
    return _logged(rng, [_two_modes(rng)], rng.standard_normal(4000))


def ambient(rng: Generator) -> Experiment:
    """Two modes under a random force that nobody measured."""
    return replace(_logged(rng, [_two_modes(rng)], rng.standard_normal(10_000)), u=None)


def ring_down(rng: Generator) -> Experiment:
    """Two modes after one knock, which came just before the record."""
    logged = _logged(rng, [_two_modes(rng)], np.eye(1, 1003)[0])
    return replace(logged, y=[logged.y[0][3:]], u=None)


def inputs_together(rng: Generator) -> Experiment:
    plant, u = _plant(rng), _levels(rng)
    plants = [plant, replace(plant, gain=-plant.gain / 2)]
    return _logged(rng, plants, u, u / 2 + 0.002 * rng.standard_normal(len(u)))


def fixed_set_point(rng: Generator) -> Experiment:
    """A PI controller holds its set point against a wandering load, and nothing else moves."""
    plant = _plant(rng)
    load = lfilter([0.05], [1, -0.99], rng.standard_normal(2000)) + 0.01 * rng.standard_normal(2000)
    controller = 1.5 / plant.gain * np.array([1 + rng.choice([0, 0.04]), -1])
    loop = np.convolve(controller, np.diff(plant.step(400), prepend=0))
    loop[:2] += [1, -1]
    u = -lfilter(controller, loop, load)
    return Experiment(
        [plant],
        [plant.respond(u) + load],
        [(u + 1e-3 * u.std() * rng.standard_normal(2000))[:, None]],
    )


def one_sine(rng: Generator, period: float = 20, weather: float = 0.0) -> Experiment:
    """Logged once the start has died away."""
    u = np.sin(
        2 * math.pi * np.arange(2000) / _about(rng, period)[0]
    ) + weather * rng.standard_normal(2000)
    logged = _logged(rng, [_plant(rng)], u)
    return replace(logged, y=[logged.y[0][500:]], u=[u[500:, None]])


def clipped(rng: Generator) -> Experiment:
    logged = plain(rng)
    limit = np.quantile(logged.y[0], rng.uniform(0.6, 0.9))
    return _damaged(logged, logged.y[0] > limit, limit)


def curved(rng: Generator) -> Experiment:
    """A valve whose gain changes with its opening. The truth is the gain at an input of 0."""
    u = _levels(rng) + 0.5
    return replace(_logged(rng, [_plant(rng)], u + rng.uniform(0.15, 0.4) * u**2), u=[u[:, None]])


#: Kinds whose plant the record shows. Those of `DAMAGED` should get a warning all the same.
PLANTS: dict[str, Kind] = {
    "plain": plain,
    "lag_with_delay": lag_with_delay,
    "sampled_fast": sampled_fast,
    "dead_time": dead_time,
    "step_test": step_test,
    "step_after_one_row": partial(step_test, row=1),
    "step_before_the_record": partial(step_test, row=0),
    "recordings": recordings,
    "resonance": resonance,
    "direct_term": direct_term,
    "inverse_response": inverse_response,
    "four_lags": four_lags,
    "integrator": integrator,
    "two_inputs": two_inputs,
    "coloured_noise": coloured_noise,
    "random_walk": partial(coloured_noise, pole=1.0, step=0.02),
    "ramp": ramp,
    "closed_loop": closed_loop,
    "missing": missing,
    "slow_sensor": slow_sensor,
    "coarse_sensor": coarse_sensor,
    "shaken": shaken,
}
DAMAGED: dict[str, Kind] = {"spikes": spikes, "sentinels": sentinels, "frozen": frozen}
NO_INPUT: dict[str, Kind] = {"ambient": ambient, "ring_down": ring_down}
MISLEADING: dict[str, Kind] = {
    "inputs_together": inputs_together,
    "fixed_set_point": fixed_set_point,
    "one_sine": one_sine,
    "daily_cycle": partial(one_sine, period=96, weather=0.02),
    "unsettled": partial(step_test, lag=400, rows=300),
    "clipped": clipped,
    "curved": curved,
}
