"""A Gaussian that is truncated by linear bounds: its mode, and draws from it.

Everything is in whitened coordinates, where w is standard normal and the bounds read

    lower ≤ G w ≤ upper,

with one row of G for each bound. Equal ends fix a value, and an infinite end is no bound.

The draws follow the sequential scheme of Geweke, Hajivassiliou and Keane (GHK). Each bounded
direction is drawn from its truncated normal given the earlier ones, so no draw is ever rejected,
however far in the tail the bounds lie. With one bound that is exact. With several it is exact once
each draw is weighted by its `log_mass`.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from stablefit._typing import Array

#: In standard deviations: a narrower range is treated as its midpoint.
_MIN_WIDTH = 1e-6
#: A bound with less than this share of its row outside the earlier rows adds no direction.
_MIN_INDEPENDENCE = 1e-8
_MAX_NEWTON_STEPS, _STEPS_PER_JACOBIAN = 16, 5


def truncated_normal(normals: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Map standard `normals` to the same quantiles of the normal between `lower` and `upper`.

    Also returns the log probability of each range, or the log density where it is one point.
    """
    # The upper tail is mirrored into the lower, where the distribution function keeps its digits.
    sign = np.where(lower > -upper, -1.0, 1.0)
    start, end = np.minimum(sign * lower, sign * upper), np.maximum(sign * lower, sign * upper)
    width = end - start
    with np.errstate(all="ignore"):
        below, to_end = log_ndtr(start), log_ndtr(end)
        log_mass = to_end + np.log1p(-np.exp(below - to_end))
        values = ndtri_exp(np.logaddexp(below, log_ndtr(sign * normals) + log_mass))
        middle = (start + end) / 2
        log_density = -(middle**2 + math.log(2 * math.pi)) / 2
        of_narrow = log_density + np.log(np.where(width > 0, width, 1))
    is_narrow = (width < _MIN_WIDTH) | ~np.isfinite(log_mass)
    values = np.where(is_narrow, middle, np.clip(values, start, end))
    return sign * values, np.where(is_narrow, of_narrow, log_mass)


class Truncation:
    """The bounded directions `rows` (bounds, n), which are G. The tightest should come first."""

    def __init__(self, rows: Array) -> None:
        # Gram-Schmidt, twice over for accuracy. Unlike QR, it can pass over a dependent row.
        basis = np.empty((0, rows.shape[1]))
        self._independent = []
        for index, row in enumerate(rows):
            rest = row - (basis @ row) @ basis
            rest -= (basis @ rest) @ basis
            length = np.linalg.norm(rest)
            if length > _MIN_INDEPENDENCE * np.linalg.norm(row):
                basis = np.vstack([basis, rest / length])
                self._independent.append(index)
        self._basis = basis
        self._triangle = rows[self._independent] @ basis.T

    def draw(self, normals: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Carry standard `normals` (draws, n) into the bounds, (bounds,) or (draws, bounds).

        Returns w (draws, n) and `log_mass` (draws,). A bound whose row depends on the earlier ones
        is not imposed.
        """
        free = normals @ self._basis.T
        bounded, log_mass = np.zeros(free.shape), np.zeros(len(normals))
        for place, index in enumerate(self._independent):
            centre = bounded[:, :place] @ self._triangle[place, :place]
            deviation = self._triangle[place, place]
            ends = ((end[..., index] - centre) / deviation for end in (lower, upper))
            bounded[:, place], of_bound = truncated_normal(free[:, place], *ends)
            log_mass += of_bound
        return normals + (bounded - free) @ self._basis, log_mass


def nearest(rows: Array, lower: Array, upper: Array) -> Array:
    """The shortest w with `lower` ≤ `rows` w ≤ `upper`, which is the truncated Gaussian's mode.

    It is found by an active-set method. If the bounds cannot all hold, the result violates some.
    """
    norms = np.linalg.norm(rows, axis=1)
    usable = norms > 0
    rows = rows[usable] / norms[usable, None]
    lower, upper = lower[usable] / norms[usable], upper[usable] / norms[usable]
    is_fixed = lower == upper
    side = is_fixed.astype(int)  # 1 where the lower end is held, and −1 where the upper is
    w = np.zeros(rows.shape[1])
    for _ in range(4 * len(rows)):
        active = np.flatnonzero(side)
        w = np.zeros(rows.shape[1])
        if len(active):
            inverse = np.linalg.pinv(rows[active], _MIN_INDEPENDENCE)
            w = inverse @ np.where(side > 0, lower, upper)[active]
            forces = np.where(is_fixed[active], 0, side[active] * (w @ inverse))
            if forces.min() < 0:  # That bound pulls, where it could only push.
                side[active[forces.argmin()]] = 0
                continue
        values = rows @ w
        violations = np.where(side == 0, np.maximum(lower - values, values - upper), 0)
        worst = violations.argmax()
        if violations[worst] <= 0:
            break
        side[worst] = 1 if values[worst] < lower[worst] else -1
    return w


def restored(
    start: Array,
    root: Array,
    measure: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    bounds: tuple[Array, Array],
    slack: Array,
    max_step: float = math.inf,
    slopes: Array | None = None,
) -> Array | None:
    """Move x from `start` until the nonlinear `measure`(x) lies within `slack` of the `bounds`.

    Each Newton step is the shortest for the covariance `root` `root`ᵀ that meets the linearised
    bounds, but moves no entry by more than `max_step`. Returns None if they are not reached.
    The `jacobian` is costly, so Broyden's update stands in for it on most steps, starting from any
    given `slopes`.
    """
    x, (lower, upper) = start, bounds
    values = measure(x)
    for number in range(_MAX_NEWTON_STEPS):
        if ((values >= lower - slack) & (values <= upper + slack)).all():
            return x
        if slopes is None or number % _STEPS_PER_JACOBIAN == _STEPS_PER_JACOBIAN - 1:
            slopes = jacobian(x)
        rows = slopes @ root
        if not np.isfinite(rows).all():
            return None
        step = root @ nearest(rows, lower - values, upper - values)
        if not step.any():
            return None
        step *= min(1.0, max_step / np.abs(step).max())
        x, before = x + step, values
        values = measure(x)
        slopes = slopes + np.outer(values - before - slopes @ step, step) / (step @ step)
    return None
