"""An angle or a counter that wraps round, and its unwrapping."""

import math

import numpy as np

from stablefit._typing import Array

#: Revolutions, radians, degrees, and counters of 8 to 32 bits.
_USUAL_PERIODS = (1.0, 2 * math.pi, 360.0, *(2.0**bits for bits in (8, 10, 12, 14, 16, 32)))


def unwrapped(y: Array) -> tuple[Array, float] | None:
    """The measured samples made continuous, and their period; None if they do not wrap.

    A wrap leaves at one end of the range and comes back at the other, at the speed that it had. A
    square wave jumps as far, but is at rest on either side and seldom anywhere in between.
    """
    steps, span = np.diff(y), float(np.ptp(y))
    jumps = np.flatnonzero(np.abs(steps) > span / 2)
    if not 0 < len(jumps) < len(y) / 4 or not np.histogram(y, 8)[0].all():
        return None
    calm = np.delete(np.arange(len(steps)), jumps)
    speeds = np.interp(jumps, calm, steps[calm])
    period = float(np.median(np.abs(steps[jumps] - speeds)))
    usual = min(_USUAL_PERIODS, key=lambda each: abs(math.log(each / period)))
    period = usual if span <= usual < 1.02 * period else period
    whole = np.unwrap(y, period=period)
    left = np.abs(np.diff(whole)[jumps] - speeds)
    smooth = left.max() < span / 10 and period > 0.999 * span
    # It must have been heading for the end at which it left.
    return (whole, period) if smooth and steps[jumps] @ speeds < 0 else None
