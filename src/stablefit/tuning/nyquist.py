"""Stability and margins, read off the Nyquist curves of loops around stable plants."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from stablefit._typing import Array, Complex, Mask


@dataclass(frozen=True, eq=False)
class Crossings:
    """Where the curves cross the negative real axis.

    Once the gain of loop `rows[i]` is raised by the factor `gains[i]`, `poles[i]` more of its
    closed-loop poles are outside the unit circle; or fewer, if that is negative.
    """

    count: int
    rows: Array
    gains: Array
    poles: Array

    @classmethod
    def of(cls, loop: Complex) -> Self:
        """`loop` is (rows, frequencies), from 0 to the Nyquist frequency, where it is real."""
        height = loop.imag.copy()
        height[:, [0, -1]] = 0
        # A crossing between the ends has a mirror image, and so counts twice.
        poles = np.diff(np.sign(height))
        rows, at = np.nonzero(poles)
        share = height[rows, at] / (height[rows, at] - height[rows, at + 1])
        first, second = loop[rows, at], loop[rows, at + 1]
        left = (first + share * (second - first)).real < 0
        size = np.abs(first) ** (1 - share) * np.abs(second) ** share
        gains = 1 / np.maximum(size[left], 1e-300)
        return cls(len(loop), rows[left], gains, poles[rows, at][left])

    def stable(self, gain: float = 1.0) -> Mask:
        """By the Nyquist criterion, with each loop multiplied by `gain`."""
        return np.bincount(self.rows, self.poles * (self.gains <= gain), self.count) == 0

    def gain_margins(self) -> Array:
        """The factor up to the next crossing; for an unstable loop, down to the first."""
        margins = np.full(self.count, np.inf)
        counted = (self.gains > 1) | ~self.stable()[self.rows]
        np.minimum.at(margins, self.rows[counted], self.gains[counted])
        return margins


@dataclass(frozen=True, eq=False)
class Margins:
    """Of each loop. An unstable one has an infinite `peak`, and no margin of phase or delay.

    Attributes
    ----------
    peak : the peak sensitivity, max |1 / (1 + L)|
    gain, phase, delay : as a factor, in degrees, and in samples
    crossover : the lowest frequency at which |L| passes 1, in cycles per sample; else infinite
    """

    stable: Mask
    peak: Array
    gain: Array
    phase: Array
    delay: Array
    crossover: Array

    @classmethod
    def of(cls, loop: Complex, cycles: Array) -> Self:
        crossings, size = Crossings.of(loop), np.log(np.abs(loop) + 1e-300)
        rows, at = np.nonzero(np.diff(size > 0))
        share = size[rows, at] / (size[rows, at] - size[rows, at + 1])
        first, second = loop[rows, at], loop[rows, at + 1]
        lead = (np.angle(-first) + share * np.angle(second * first.conj())) % (2 * np.pi)
        low = np.where(at > 0, cycles[at], cycles[1])
        frequency = low * (cycles[at + 1] / low) ** share

        def least(values: Array) -> Array:
            found = np.full(len(loop), np.inf)
            np.minimum.at(found, rows, values)
            return found

        stable = crossings.stable()
        return cls(
            stable,
            np.where(stable, 1 / np.maximum(np.abs(1 + loop).min(1), 1e-300), np.inf),
            crossings.gain_margins(),
            np.where(stable, least(np.degrees(np.minimum(lead, 2 * np.pi - lead))), 0),
            np.where(stable, least(lead / (2 * np.pi * frequency)), 0),
            least(frequency),
        )
