"""Structures with known modes: simulated under ambient load, a shaker or a hammer, and measured."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.random import Generator
from scipy.io import loadmat
from scipy.signal import lfilter

from stablefit._typing import Array


@dataclass(frozen=True, eq=False)
class Structure:
    """A record at `rate` samples a second, and the modes in it.

    Attributes
    ----------
    damping : array, optional
        Known only for a simulation.
    decimation : int
        By which an engineer would prepare the record for the peer.
    is_complete : bool
        Whether the structure has no mode but those of `frequency`.
    """

    y: Array
    u: Array | None
    rate: float
    frequency: Array
    damping: Array | None = None
    decimation: int = 1
    is_complete: bool = True


def _simulated(
    rng: Generator, cycles: Array, sensors: int, rows: int, force: Array | None = None
) -> Structure:
    """Accelerations of a beam with random sensors, damping of 0.5% to 2%, and 5% of noise."""
    damping = rng.uniform(0.005, 0.02, len(cycles))
    roots = np.exp(2 * np.pi * cycles * (-damping + 1j * np.sqrt(1 - damping**2)))
    places = (np.arange(sensors) + rng.uniform(0.2, 0.8, sensors)) / sensors
    shapes = np.sin(np.pi * np.outer(np.arange(len(cycles)) + 0.5, places))
    parts = []
    for root in roots:
        load = rng.standard_normal(2 * rows) if force is None else force
        part = lfilter([1, -2, 1], np.poly([root, root.conj()]).real, load)[-rows:]
        parts.append(
            part
            * rng.uniform(0.4, 1)
            * rng.choice([-1, 1])
            * (1 - abs(root)) ** 0.5
            / abs(1 - root)
        )
    y = np.transpose(parts) @ shapes
    y += 0.05 * y.std(0) * rng.standard_normal(y.shape)
    u = None if force is None else force[-rows:, None]
    return Structure(y, u, 1.0, cycles, damping, max(int(0.35 / cycles.max()), 1))


def _spaced(rng: Generator, count: int, lowest: float, highest: float) -> Array:
    step = (highest - lowest) / (count - 1)
    return np.linspace(lowest, highest, count) + step * rng.uniform(-0.15, 0.15, count)


def ambient(rng: Generator) -> Structure:
    return _simulated(rng, _spaced(rng, 6, 0.04, 0.3), 4, 10_000)


def sampled_fast(rng: Generator) -> Structure:
    """Twenty times as fast as its highest mode needs."""
    return _simulated(rng, _spaced(rng, 4, 0.006, 0.025), 3, 60_000)


def close_modes(rng: Generator) -> Structure:
    """Two pairs, each 3% apart, so that their peaks overlap."""
    return _simulated(rng, np.outer(_spaced(rng, 2, 0.1, 0.25), [1, 1.03]).ravel(), 4, 10_000)


def tone(rng: Generator) -> Structure:
    """A machine runs between two modes, and is about as strong as all of them."""
    plain = _simulated(rng, _spaced(rng, 4, 0.05, 0.3), 3, 10_000)
    wave = np.sin(2 * np.pi * plain.frequency[1:3].mean() * np.arange(len(plain.y)))
    return replace(plain, y=plain.y + np.outer(wave, plain.y.std(0) * rng.standard_normal(3)))


def thirty_modes(rng: Generator) -> Structure:
    return _simulated(rng, _spaced(rng, 30, 0.03, 0.42), 16, 20_000)


def shaker(rng: Generator) -> Structure:
    return _simulated(rng, _spaced(rng, 6, 0.04, 0.3), 3, 4000, rng.standard_normal(8000))


def hammer(rng: Generator) -> Structure:
    """A short hit in the first rows, logged with noise."""
    force = np.zeros(2048)
    force[rng.integers(1, 20) :][:3] = 0.3, 1.0, 0.3
    hit = _simulated(rng, _spaced(rng, 4, 0.04, 0.25), 2, 2048, force)
    return replace(hit, u=force[:, None] + 0.001 * rng.standard_normal((2048, 1)))


def tap(rng: Generator) -> Structure:
    """One to three taps that are not logged, on a beam whose modes span a factor of 30."""
    force, cycles = np.zeros(8192), np.geomspace(0.008, 0.24, 5) * rng.uniform(0.9, 1.1, 5)
    for row in rng.choice(3, rng.integers(1, 4), replace=False) * 2500 + rng.integers(50, 500):
        force[row : row + 3] = rng.uniform(0.5, 1) * np.array([0.3, 1.0, 0.3])
    return replace(_simulated(rng, cycles, 2, len(force), force), u=None)


def steel_frame(path: Path) -> Structure:
    """With the frequencies that pyOMA finds in it."""
    found = [1.228, 1.436, 2.100, 4.018, 4.770, 6.682, 7.616, 9.665, 12.166, 12.598, 13.854]
    return Structure(np.load(path)[:, :5], None, 256.0, np.array(found), decimation=8)


def f16(path: Path) -> Structure:
    """Two of its modes are published, among about ten below 15 Hz."""
    data = loadmat(path)
    signals = data["Acceleration"].T, data["Force"].T
    return Structure(*signals, 400.0, np.array([5.2, 7.3]), decimation=10, is_complete=False)


def hammer_test(path: Path) -> Structure:
    data = loadmat(path)
    return Structure(data["Time_chan_2"], data["Time_chan_1"], 1280.0, np.array([34.1, 212.1, 579]))


SIMULATED: dict[str, Callable[[Generator], Structure]] = {
    kind.__name__: kind
    for kind in (ambient, sampled_fast, close_modes, tone, thirty_modes, shaker, hammer, tap)
}
MEASURED: dict[str, Callable[[Path], Structure]] = {
    kind.__name__: kind for kind in (steel_frame, f16, hammer_test)
}
