"""A step that rings until friction stops it has the gain at which it rests."""

from functools import cache

import numpy as np
import pytest

import stablefit

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")


def sticking_arm(seed, rows=1200):
    """A pendulum with dry friction under a step, whose sensor rattles when the motor starts."""
    rng = np.random.default_rng(seed)
    turn, friction, first = rng.uniform(0.018, 0.026), rng.uniform(0.07, 0.11), rng.integers(50, 90)
    u, y = np.where(np.arange(rows) >= first, 30.0, 0), np.zeros(rows)
    speed = 0.0
    for row in range(first + 1, rows):
        speed += turn**2 * (1 - y[row - 1]) - 0.1 * turn * speed
        speed -= np.clip(speed, -friction * turn**2, friction * turn**2)
        y[row] = y[row - 1] + speed
    age = np.maximum(np.arange(rows) - first, 0)
    y += 0.06 * np.exp(-age / 15) * np.sin(0.9 * age)
    return np.round(43 * y - 80 + 0.004 * rng.standard_normal(rows), 2), u, turn / (2 * np.pi)


@cache
def fitted(seed):
    y, u, cycles = sticking_arm(seed)
    return stablefit.fit(y, u), (y[-1] - y[0]) / 30, cycles


@pytest.mark.parametrize("seed", range(3))
def test_the_gain_is_that_of_the_rest(seed):
    model, gain, _ = fitted(seed)
    numbers = model.characteristics().squeeze()
    assert numbers.gain.item() == pytest.approx(gain, rel=0.15)
    assert gain / 2 < numbers.gain_lower and numbers.gain_upper < 2 * gain


SPLIT = pytest.mark.xfail(reason="Eight states draw the stop with two pairs about the true one.")


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=SPLIT), 2])
def test_the_ringing_is_a_mode(seed):
    model, _, cycles = fitted(seed)
    assert np.isclose(model.modes().frequency, cycles, rtol=0.2).any()
