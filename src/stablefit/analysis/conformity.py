"""Which members of a set of systems agree with what is known, measured on their own responses.

It asks nothing of how the members were estimated, so it is both the rejection step that serves
every method, and the check on those estimators that impose the knowledge themselves. A *pair* is
one input with one output, and `limits[output][input]` holds what is known of it. Times are in
samples.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis import constants, dead_time
from stablefit.analysis.characteristics import (
    SETTLING_BAND,
    Characteristics,
    jump_and_lag,
    lags_to_settle,
)
from stablefit.analysis.knowledge import RANGES, TIMES, Limits, Range
from stablefit.dynamics.mixture import Mixture
from stablefit.dynamics.systems import Systems

Table = Sequence[Sequence[Limits]]
#: The relative error within which a value meets a bound: for what is linear in the coefficients,
#: and for what is read off a sampled step response.
_LINEAR_TOLERANCE, _SHAPE_TOLERANCE = 1e-6, 1e-3
#: The lags over which the size of an impulse response is taken, beyond the delays.
_EARLY_LAGS = 64


@dataclass(frozen=True, eq=False)
class DataAlone:
    """What the record says without the knowledge, where that is not mostly possible.

    Attributes
    ----------
    characteristics : Characteristics
        Of the fit with no knowledge, with 90% intervals.
    costs : sequence of float
        For each output, the nats of evidence that the knowledge costs its Box-Jenkins model. It is
        empty if there is no such model.
    is_extrapolated : (nu,) mask
        The inputs that are too poor to determine their gains.
    responds : (ny, nu) mask
        The pairs whose step response is clearly not zero at some lag.
    """

    characteristics: Characteristics
    costs: Sequence[float]
    is_extrapolated: Mask
    responds: Mask


class Conformity:
    """The test of systems against the `limits`.

    Parameters
    ----------
    draws : Systems
        Posterior draws. They tell how long a response must be followed, and for a kind that states
        no dead time, where the response begins.
    rows : int
        The length of the fitted record.
    """

    def __init__(self, limits: Table, draws: Systems, rows: int) -> None:
        self._limits = limits
        pairs = [pair for row in limits for pair in row]
        earliest = max(pair.dead_time.lower for pair in pairs)
        self._lags = int(max(*draws.delays, min(earliest, rows))) + _EARLY_LAGS
        self._onset = np.zeros((3, draws.outputs, draws.inputs))
        if any(pair.bounds_shape or not pair.dead_time.is_open for pair in pairs):
            self._lags = max(
                self._lags, lags_to_settle(draws, rows, draws.integrates, SETTLING_BAND)
            )
            if np.isnan(draws.dead_times()).any():
                self._onset = dead_time.from_band(draws, self._lags)

    def of(self, systems: Systems) -> Mask:
        """Whether each pair of each member agrees with its limits, (members, ny, nu)."""
        entries = self._lags * systems.outputs * systems.inputs
        return np.concatenate([self._of_batch(batch) for batch in systems.batches(entries)])

    def _of_batch(self, systems: Systems) -> Mask:
        steps, gains = systems.plant_impulses(self._lags).cumsum(1), systems.gains()
        dead_times, integrates = systems.dead_times(), systems.integrates
        agrees = np.ones(gains.shape, dtype=bool)
        for row, column in np.ndindex(integrates.shape):
            if limits := self._limits[row][column]:
                pair = np.s_[..., row, column]
                agrees[pair] = _agrees(
                    limits,
                    steps[pair],
                    gains[pair],
                    dead_times[pair],
                    self._onset[pair],
                    bool(integrates[pair]),
                )
        return agrees


def agrees_throughout(systems: Systems, draws: Systems, limits: Table, rows: int) -> bool:
    """Whether every member of `systems` agrees with the `limits`. The rest is as in `Conformity`.

    A mixture is judged part by part, since each has its own way to state a dead time or to
    integrate.
    """
    if not (isinstance(systems, Mixture) and isinstance(draws, Mixture)):
        return bool(Conformity(limits, draws, rows).of(systems).all())
    return all(
        agrees_throughout(part, of_draws, for_outputs(limits, shares > 0), rows)
        for part, of_draws, shares in zip(systems.parts, draws.parts, systems.shares, strict=True)
    )


def for_outputs(limits: Table, outputs: Mask) -> Table:
    """The `limits` with nothing known of any but these `outputs`, (ny,)."""
    return [
        row if used else [Limits()] * len(row) for row, used in zip(limits, outputs, strict=True)
    ]


def step_shape(steps: Array, gains: Array, dead_times: Array) -> tuple[Array, Array]:
    """The time constants and the overshoots in percent, (members,), of `steps` (members, lags).

    They are defined as in `characteristics`. A lag behind a jump is measured by itself.
    """
    unit_steps = steps / np.where(gains == 0, np.inf, gains)[:, None]
    as_pair = unit_steps[..., None, None], np.ones((len(gains), 1, 1)), dead_times[:, None, None]
    jumps, lags = (values[:, 0, 0] for values in jump_and_lag(*as_pair))
    lags = np.where(np.abs(1 - jumps) > SETTLING_BAND, lags, 0)
    return lags, np.maximum(100 * (unit_steps.max(1) - 1), 0)


def confined(characteristics: Characteristics, limits: Table) -> Characteristics:
    """The characteristics of a model whose draws agree with the `limits`, cut back to those.

    Intervals are widened beyond the draws where the sampling leaves a time open, or the plant is
    not linear. What is known to be impossible is taken out of them again.
    """
    values = {name: table.copy() for name, table in characteristics.values.items()}
    for row, column in np.ndindex(characteristics.integrates.shape):
        pair = limits[row][column]
        if pair.connected is False:  # With no response, there is nothing to wait for.
            for name in (*TIMES, "settling_time"):
                values[name][:, row, column] = 0
        for name in RANGES:
            values[name][:, row, column] = values[name][:, row, column].clip(*getattr(pair, name))
    return replace(characteristics, values=values)


def _agrees(
    limits: Limits, steps: Array, gains: Array, dead_times: Array, onset: Array, integrates: bool
) -> Mask:
    """For one pair. `steps` is (members, lags), and `onset` the set's own with its two limits."""
    if limits.connected is False:
        return np.asarray(~steps.any(1) & (gains == 0))
    size = np.abs(steps).max(1)
    agrees = np.full(len(gains), limits.integrates in (None, integrates))
    if integrates:
        agrees &= np.where(gains > 0, limits.allows_integrator(1), limits.allows_integrator(-1))
    else:
        agrees &= _within(gains, limits.gain, _LINEAR_TOLERANCE * np.maximum(size, np.abs(gains)))
    agrees &= _within(steps[:, 0], limits.direct_term, _LINEAR_TOLERANCE * size)

    # Every member must be at rest until the earliest dead time. If they state none, the response of
    # the whole set must be able to have begun by the latest.
    is_stated = ~np.isnan(dead_times)
    at_rest = ~steps[:, : math.ceil(max(limits.dead_time.lower, 0))].any(1)
    begins_in_time = np.where(
        is_stated,
        _within(dead_times, limits.dead_time, _SHAPE_TOLERANCE),
        onset[1] <= limits.dead_time.upper,
    )
    agrees &= at_rest & begins_in_time

    if limits.bounds_shape and not integrates:
        dead_times = np.where(is_stated, dead_times, limits.dead_time.clip(onset[0]))
        lags, overshoots = step_shape(steps, gains, dead_times)
        agrees &= _within(lags, limits.time_constant, _SHAPE_TOLERANCE * (1 + lags.clip(0, 1e9)))
        slack = constants.MIN_OVERSHOOT + _SHAPE_TOLERANCE * overshoots
        agrees &= _within(overshoots, limits.overshoot, slack)
    return agrees


def _within(values: Array, bounds: Range, slack: Array | float) -> Mask:
    return np.asarray((values >= bounds.lower - slack) & (values <= bounds.upper + slack))
