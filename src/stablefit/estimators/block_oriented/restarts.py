"""Further starting cascades, for plants that mislead a linear model too far to start from it.

A *cascade* is a block-oriented model of one output: each input passes through an optional static
curve and a linear filter, its *path*, and their sum may pass through a curve too, or be fed back
through one.

- An output that is an absolute value is nearly uncorrelated with its inputs. These starts are
  second-order lags of several time constants, behind which the sign is lost.
- Strong Coulomb friction distorts a linear model's poles. These starts come from least squares on
  the inverse dynamic model (Gautier, Janot and Vandanjon, 2013), with the output taken as the speed
  v or as the position:

      input = inertia × dv/dt + damping × v + friction × sign(v) + bias

All signals are standardised, and time is in samples.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stablefit.dynamics.cascades.cascade import Cascade
from stablefit.dynamics.cascades.curves import Friction, Magnitude
from stablefit.dynamics.cascades.curves.base import FEEDBACK, OUTPUT
from stablefit.dynamics.cascades.loop import Loop
from stablefit.estimators.block_oriented.constants import (
    EXPLAINED_SHARE,
    MIN_FRICTION,
    MIN_SPEED,
    SMOOTHING_SAMPLES,
)
from stablefit.estimators.block_oriented.moves import FRICTION_DELAY_GUESS, Signals
from stablefit.estimators.block_oriented.objective import CascadeFit
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import INTEGRATOR


def starting_cascades(
    linear: CascadeFit, signals: Signals, places: Sequence[str]
) -> Iterator[Cascade]:
    """Yield the starts that the record supports, given the fitted cascade with no curve."""
    if OUTPUT in places and linear.mean_square > 1 - EXPLAINED_SHARE:
        yield from _absolute_values(linear, signals)
    if FEEDBACK in places and len(linear.cascade.paths) == 1:
        yield from _position_with_friction(linear)
        yield from _speed_with_friction(linear, signals)


def _absolute_values(linear: CascadeFit, signals: Signals) -> Iterator[Cascade]:
    """Critically damped paths, with gains such that the inputs share the output's size equally."""
    zeros = signals.input_zeros
    changes_sign = (signals.u.min(1) < zeros) & (zeros < signals.u.max(1))
    if not changes_sign.any():
        return
    size_per_input = np.abs(signals.y - signals.output_zero).mean() / len(signals.u)
    for curve in Magnitude.initial_guesses(signals.y, signals.output_zero):
        for time_constant in np.geomspace(1.5, max(len(signals.y) / 40, 3), 4):
            double_pole = (math.log(2 * time_constant), 2 * math.log(time_constant))
            paths, level = [], signals.output_zero
            for index, template in enumerate(linear.cascade.paths):
                delay = linear.problem.delay_limits[index, 0] + 0.5
                path = replace(template, sections=(double_pole,), numerator=np.ones(1), delay=delay)
                size = np.abs(path(signals.u[index] - zeros[index])).mean() + 1e-100
                path = replace(path, numerator=np.array([size_per_input / size]))
                paths.append(path)
                level -= path.gain * zeros[index]
            yield replace(Cascade.linear(tuple(paths)), level=level, output_curve=curve)


def _speed_with_friction(linear: CascadeFit, signals: Signals) -> Iterator[Cascade]:
    """A first-order lag with friction, from the rows in which the plant moves. There is no bias."""
    standstill, input_zero = signals.output_zero, signals.input_zeros[0]
    moving_average = np.full(SMOOTHING_SAMPLES, 1 / SMOOTHING_SAMPLES)
    trimmed = SMOOTHING_SAMPLES // 2
    tables = []
    for stretch in linear.problem.stretches:
        has_no_gap = stretch.is_scored[stretch.is_scored.argmax() :].all()
        if len(stretch.y) > 4 * SMOOTHING_SAMPLES and has_no_gap:
            speed = np.convolve(stretch.y - standstill, moving_average, "valid")
            u = stretch.u[0, stretch.is_scored][trimmed:-trimmed]
            table = np.array([np.gradient(speed), speed, np.sign(speed), u])
            tables.append(table[:, np.abs(speed) > MIN_SPEED])
    if sum(table.shape[1] for table in tables) < 10 * SMOOTHING_SAMPLES:
        return

    table = np.hstack(tables)
    regressors, u = table[:-1], table[-1] - input_zero
    coefficients = np.linalg.lstsq(regressors.T, u)[0]
    inertia, damping, friction = coefficients
    is_explained = np.mean((u - coefficients @ regressors) ** 2) < (1 - EXPLAINED_SHARE) * u.var()
    if not is_explained or inertia * damping <= 0 or friction * np.sign(damping) < MIN_FRICTION:
        return

    path = replace(
        linear.cascade.paths[0],
        sections=((math.log(inertia / damping),),),
        numerator=np.ones(1),
        delay=max(linear.problem.delay_limits[0, 0], 0.5),
    )
    path = replace(path, numerator=np.array([1 / damping / path.gain]))
    curve = Friction(np.array([abs(friction), standstill]), signals.y.min(), signals.y.max())
    loop = Loop(curve, 0, rate=0.0, delay=FRICTION_DELAY_GUESS, sign=math.copysign(1, damping))
    yield Cascade((path,), (None,), level=standstill - input_zero / damping, loop=loop)


def _position_with_friction(linear: CascadeFit) -> Iterator[Cascade]:
    """An integrator and a lag, with friction on the output's rate, from the longest stretch."""
    stretch = linear.problem.stretches[0]
    scored_rows = np.flatnonzero(stretch.is_scored)
    rows = np.arange(scored_rows[0], scored_rows[-1] + 1)
    speed = np.diff(np.interp(rows, scored_rows, stretch.y))
    if len(speed) < 20 * SMOOTHING_SAMPLES or not speed.any():
        return

    # Both sides of the equation pass through the same low-pass filter.
    table = np.array(
        [np.gradient(speed), speed, np.sign(speed), np.ones(len(speed)), stretch.u[0, rows[:-1]]]
    )
    pole = 1 - 1 / SMOOTHING_SAMPLES
    table = filtered([(1 - pole) ** 2], np.poly([pole, pole]), table)
    regressors, u = table[:-1], table[-1]
    coefficients = np.linalg.lstsq(regressors.T, u)[0]
    inertia, damping, friction, bias = coefficients
    is_unexplained = np.var(u - coefficients @ regressors) > (1 - EXPLAINED_SHARE) * u.var()
    if is_unexplained or friction * np.sign(inertia) < MIN_FRICTION:
        return

    time_constant = inertia / damping if inertia * damping > 0 else len(speed)
    path = replace(
        linear.cascade.paths[0],
        sections=(INTEGRATOR, (math.log(time_constant),)),
        numerator=np.ones(1),
        delay=linear.problem.delay_limits[0, 0] + 0.5,
    )
    steady_speed = path.gain * (1 - path.radius)  # under a unit input
    path = replace(path, numerator=np.array([time_constant / inertia / steady_speed]))
    rate = 1 / math.sqrt(np.mean(speed**2))
    low, high = rate * min(speed.min(), 0), rate * max(speed.max(), 0)
    curve = Friction(np.array([abs(friction), 0]), low, high)
    loop = Loop(curve, 0, rate, delay=FRICTION_DELAY_GUESS, sign=math.copysign(1, inertia))
    yield Cascade((path,), (None,), level=stretch.y[0], bias=bias, loop=loop)
