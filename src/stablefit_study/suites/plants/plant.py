"""Continuous-time plants behind a hold, simulated exactly from their step responses.

Nothing here uses the library, so that it can stand as the truth against it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import fftconvolve

from stablefit._typing import Array, Complex


@dataclass(frozen=True)
class Plant:
    """gain Π(1 + z s) e^(−dead_time s) / (Π(1 + τ s) Π(1 + 2ζ s/ω + s²/ω²)), in samples.

    `modes` are (period, damping) pairs. One that `integrates` is also divided by s, and its gain
    is a slope.
    """

    gain: float
    lags: tuple[float, ...] = ()
    dead_time: float = 0.0
    zeros: tuple[float, ...] = ()
    modes: tuple[tuple[float, float], ...] = ()
    integrates: bool = False
    #: (period, damping) of each pair of complex zeros.
    notches: tuple[tuple[float, float], ...] = ()

    @property
    def horizon(self) -> int:
        """Until it has settled, which for an integrator is 20 times its lags."""
        decay = max((period / (2 * math.pi * damping) for period, damping in self.modes), default=0)
        return int(self.dead_time + (20 if self.integrates else 5) * (sum(self.lags) + decay)) + 20

    def step(self, lags: int) -> Array:
        time = np.arange(lags) - self.dead_time
        poles, zeros = _roots(self.lags, self.modes), _roots(self.zeros, self.notches)
        held = np.maximum(time, 0)
        response = (held if self.integrates else np.ones(lags)).astype(complex)
        for place, pole in enumerate(poles):
            weight = np.prod(1 - pole / zeros) / np.prod(1 - pole / np.delete(poles, place))
            response -= weight * (
                np.expm1(pole * held) / pole if self.integrates else np.exp(pole * held)
            )
        return self.gain * response.real * (time >= 0)

    def respond(self, u: Array) -> Array:
        """From rest at 0."""
        return fftconvolve(np.diff(u, prepend=0), self.step(len(u)))[: len(u)]

    def vector(self) -> Array:
        """All but the dead time, for a search."""
        return np.array([self.gain, *self.lags, *self.zeros, *np.ravel(self.modes + self.notches)])

    def at(self, vector: Array) -> "Plant":
        counts = np.cumsum([1, len(self.lags), len(self.zeros), 2 * len(self.modes)])
        gain, lags, zeros, modes, notches = np.split(vector, counts)
        return replace(
            self,
            gain=gain[0],
            lags=tuple(np.abs(lags)),
            zeros=tuple(zeros),
            modes=tuple(map(tuple, np.abs(modes).reshape(-1, 2))),
            notches=tuple(map(tuple, notches.reshape(-1, 2))),
        )


def _roots(times: tuple[float, ...], pairs: tuple[tuple[float, float], ...]) -> Complex:
    roots: list[complex] = [-1 / time for time in times]
    for period, damping in pairs:
        roots += [
            *2 * math.pi / period * (np.array([1, -1]) * np.sqrt(complex(damping**2 - 1)) - damping)
        ]
    return np.array(roots, dtype=complex)
