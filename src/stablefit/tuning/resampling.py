"""A sampled plant, as a controller with another period sees it.

A controller holds its output for one period, and reads the plant at the end of it. So it sees the
plant's step response at multiples of the period. If the period is p / q samples, that is

1. the step response interpolated linearly onto a *fine grid* of q points to a sample, and
2. every p-th point of it.

For a whole number of samples q is 1, and the result is exact. In frequency, step 2 adds up the p
frequencies of the fine grid that alias to one. With f in cycles per fine point,

    P_controller(cycles) = Σ P_fine(f) Mₚ(f)   over f = (cycles + l) / p,  l = 0 … p − 1,

where Mₙ is the response of a moving average over n points.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.tuning import constants

#: The plant is evaluated at about this many frequencies at a time, which bounds the memory.
_FREQUENCIES_AT_ONCE = 2048


@dataclass(frozen=True)
class Resampling:
    """A period of p / q samples. The plant is also delayed by `added_delay` fine points."""

    p: int = 1
    q: int = 1
    added_delay: int = 0

    @classmethod
    def of(cls, samples_per_period: float, delay: float) -> Self:
        """Choose the simplest fraction for a period, given the plant's `delay` in samples.

        If the output moves within the first sample, the log shows no dead time, and yet may hide
        one. A controller that is faster than the log would then get gains that no measurement
        supports. So the lag that its shorter hold saves is added to the plant as dead time.
        """
        for q in count(max(math.floor(1 / samples_per_period), 1)):
            p = round(samples_per_period * q)
            if abs(p / q / samples_per_period - 1) <= constants.PERIOD_TOLERANCE:
                break
        return cls(p, q, math.ceil((q - p) / 2) if q > p and delay <= 1 else 0)

    @property
    def samples_per_period(self) -> float:
        return self.p / self.q

    def delay(self, samples: float) -> float:
        """Convert a dead time in samples to periods."""
        return (samples * self.q + self.added_delay) / self.p

    def samples_for(self, periods: int) -> int:
        """The lags of the plant's impulse response from which `periods` lags follow."""
        return math.ceil((periods - 1) * self.p / self.q) + 1

    def impulse_responses(self, impulses: Array, periods: int) -> Array:
        """Convert impulse responses (rows, samples), which are 0 at lag 0, to (rows, periods)."""
        if self.p == self.q:
            return impulses
        times = np.maximum(np.arange(periods) * self.p - self.added_delay, 0) / self.q
        samples = np.arange(impulses.shape[1])
        steps = np.array([np.interp(times, samples, step) for step in impulses.cumsum(1)])
        return np.diff(steps, prepend=0)

    def frequency_responses(self, plant: Callable[[Array], Complex], cycles: Array) -> Complex:
        """Compute the responses (rows, frequencies) at `cycles` per period.

        `plant` gives the responses at frequencies from 0 to 1/2, in cycles per sample.
        """
        if self.p == self.q:
            return plant(cycles)
        aliases = np.arange(self.p) - self.p // 2
        groups = np.array_split(aliases, math.ceil(self.p * len(cycles) / _FREQUENCIES_AT_ONCE))
        terms = (self._alias_sum(plant, cycles, group) for group in groups if len(group))
        return np.asarray(sum(terms))

    def _alias_sum(
        self, plant: Callable[[Array], Complex], cycles: Array, aliases: Array
    ) -> Complex:
        fine = _wrapped((cycles + aliases[:, None]) / self.p)  # (aliases, frequencies)
        per_sample = _wrapped(fine * self.q)
        responses = plant(np.abs(per_sample).ravel()).reshape(-1, *fine.shape)
        responses = np.where(per_sample < 0, responses.conj(), responses)
        # Interpolation spreads each sample's rise over the q fine points that end at it.
        advance = np.exp(2j * np.pi * fine * (self.q - 1 - self.added_delay))
        weights = advance * _moving_average(self.q, fine) * _moving_average(self.p, fine)
        return np.asarray(np.einsum("raf,af->rf", responses, weights))


def _wrapped(cycles: Array) -> Array:
    """The alias of each frequency that lies between −1/2 and 1/2."""
    return cycles - np.round(cycles)


def _moving_average(points: int, cycles: Array) -> Complex:
    """The frequency response of the mean of the latest `points` values, for |cycles| ≤ 1/2."""
    return np.exp(-1j * np.pi * cycles * (points - 1)) * np.sinc(points * cycles) / np.sinc(cycles)
