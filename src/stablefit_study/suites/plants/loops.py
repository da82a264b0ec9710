"""Kinds of experiment from a running loop, simulated sample by sample.

Unless a kind says otherwise, a PI controller holds a lag of about 40 samples with a dead time of
about 6, against a wandering load and white sensor noise.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from stablefit._typing import Array
from stablefit_study.suites.plants.kinds import Experiment, Kind, _about, _levels, _plant
from stablefit_study.suites.plants.plant import Plant

#: From the error to the input. It is called once for each sample, in order.
Controller = Callable[[float], float]


def pi_controller(kp: float, ki: float) -> Controller:
    integral = 0.0

    def answer(error: float) -> float:
        nonlocal integral
        integral += ki * error
        return kp * error + integral

    return answer


def run_loop(
    plant: Plant, controller: Controller, setpoint: Array, disturbance: Array
) -> tuple[Array, Array]:
    """The measured output and the input, from rest. The plant must have no direct term."""
    rows = len(setpoint)
    impulse = np.diff(plant.step(rows if plant.integrates else 3 * plant.horizon), prepend=0)
    y, u = np.append(disturbance, np.zeros(len(impulse))), np.zeros(rows)
    for row in range(rows):
        u[row] = controller(setpoint[row] - y[row])
        y[row + 1 : row + len(impulse)] += u[row] * impulse[1:]
    return y[:rows], u


def _pi_loop(rng: Generator, setpoint: Array, load: float = 0.01) -> Experiment:
    plant, rows = _plant(rng, 40, dead_time=6), len(setpoint)
    kp = _about(rng, 2.0)[0] / plant.gain
    ki = kp / _about(rng, 35)[0]
    wandering = plant.respond(lfilter([load / plant.gain], [1, -0.99], rng.standard_normal(rows)))
    sensed = wandering + 0.02 * rng.standard_normal(rows)
    y, u = run_loop(plant, pi_controller(kp, ki), setpoint, sensed)
    return Experiment(
        [plant], [50 + y], [40 + u[:, None]], setpoint=[50 + setpoint], gains=(kp, ki)
    )


def setpoint_logged(rng: Generator) -> Experiment:
    return replace(_pi_loop(rng, _levels(rng, 1200, 150)), gains=None)


def setpoint_only(rng: Generator) -> Experiment:
    """The controller's gains are known, and its output was not logged."""
    return replace(_pi_loop(rng, _levels(rng, 1200, 150)), u=None)


def setpoint_as_input(rng: Generator) -> Experiment:
    logged = setpoint_logged(rng)
    assert logged.u and logged.setpoint
    u = np.column_stack([logged.u[0], logged.setpoint[0]])
    no_effect = replace(logged.plants[0], gain=1e-9)  # an error is relative, so not quite 0
    return Experiment([logged.plants[0], no_effect], logged.y, [u])


def historian(rng: Generator) -> Experiment:
    """A fixed set point. Every few samples, the last or their mean is logged, and rounded."""
    every, averaged = int(rng.choice([1, 3, 5, 10])), rng.random() < 0.5
    logged = _pi_loop(rng, np.zeros(800 * every), load=0.05)
    assert logged.u

    def stored(values: Array) -> Array:
        blocks = values.reshape(-1, every)
        step = 0.15 * values.std()
        return step * np.round((blocks.mean(1) if averaged else blocks[:, -1]) / step)

    plant = logged.plants[0]
    slower = replace(plant, lags=(plant.lags[0] / every,), dead_time=plant.dead_time / every)
    return Experiment([slower], [stored(logged.y[0])], [stored(logged.u[0])[:, None]])


def relay_cycles(rng: Generator) -> Experiment:
    """A thermostat with hysteresis, logged once the approach to its set point is over."""
    plant = replace(_plant(rng, 200, 12, dead_time=2), gain=_about(rng, 400)[0])
    band, bias, on = _about(rng, 2.0)[0], rng.uniform(0.35, 0.65), True

    def relay(error: float) -> float:
        nonlocal on
        on = error > -band if on else error > band
        return on - bias

    y, u = run_loop(plant, relay, np.zeros(1100), 0.05 * rng.standard_normal(1100))
    return Experiment([plant], [200 + y[600:]], [u[600:, None] + bias])


def sines_as_setpoint(rng: Generator) -> Experiment:
    """Two sines, which nobody logged."""
    time = 2 * math.pi * np.arange(1500)
    slow, fast = _about(rng, 300, 90)
    logged = _pi_loop(rng, np.sin(time / slow) + 0.5 * np.sin(time / fast), load=0.002)
    return Experiment(logged.plants, logged.y, logged.u)


#: Loops whose plant the record shows, and those in which it should get the truth or a caution.
LOOPS: dict[str, Kind] = {"setpoint_logged": setpoint_logged, "setpoint_only": setpoint_only}
MISLEADING_LOOPS: dict[str, Kind] = {
    "setpoint_as_input": setpoint_as_input,
    "historian": historian,
    "relay_cycles": relay_cycles,
    "sines_as_setpoint": sines_as_setpoint,
}
