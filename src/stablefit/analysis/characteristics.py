"""The numbers that describe a step response, for each draw and so with intervals."""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.dynamics.blend import Blend, parts_of
from stablefit.dynamics.members import interval
from stablefit.dynamics.systems import Systems
from stablefit.dynamics.transfers import Transfers, roots_of

NAMES = ("gain", "dead_time", "time_constant", "settling_time", "overshoot", "slope")
#: A response has settled once it stays this close to its end, as a share of the gain.
SETTLED = 0.02
_RISEN = 1 - 1 / math.e
_DRAWS, _MOST_LAGS, _MOST_ENTRIES = 128, 2**21, 50_000_000
#: Stands for "never" in a quantile, which cannot interpolate towards infinity.
_NEVER = 1e200


@dataclass(frozen=True, eq=False)
class Characteristics:
    """Each of `NAMES` as (3, ny, nu): the value, and its lower and upper limit. Times are samples.

    A pair that `integrates` has only a dead time and a slope, and any other has no slope.
    """

    values: dict[str, Array]
    integrates: Mask


def characterise(systems: Systems, draws: Systems, rows: int, level: float) -> Characteristics:
    """The values are the model's own if it is one system, and else the draws' medians."""
    integrates = integrating(systems)
    lags = horizon(draws, rows, integrates)
    count = int(np.clip(_MOST_ENTRIES // (lags * integrates.size), 20, _DRAWS))
    draws = draws.at_most(count)
    scatter = draws.at_most(32).plant_impulses(min(lags, max(draws.delays) + 200)).cumsum(1).std(0)
    each = _measured(draws, lags, scatter)
    own = _measured(systems.at_most(count), lags, scatter) if systems is not draws else each
    values = {}
    for name in NAMES:
        value, (lower, upper) = np.median(own[name], axis=0), interval(each[name], level)
        triple = np.stack([value, np.minimum(lower, value), np.maximum(upper, value)])
        undefined = ~integrates if name == "slope" else integrates & (name != "dead_time")
        values[name] = np.where(undefined, np.nan, np.where(triple > _NEVER**0.5, np.inf, triple))
    return Characteristics(values, integrates)


def integrating(systems: Systems) -> Mask:
    """(ny, nu): where the output goes on moving for as long as the record lasts."""
    transfers = parts_of(systems)[1]
    if transfers is None or not systems.inputs:
        return np.zeros((systems.outputs, systems.inputs), dtype=bool)
    return (transfers.centre.integrates[0] > 0) & structured_outputs(systems)[:, None]


def structured_outputs(systems: Systems) -> Mask:
    """(ny,): the outputs for which the transfer functions are at least half of the model."""
    if isinstance(systems, Blend):
        return systems.shares > 0.45
    return np.full(systems.outputs, isinstance(systems, Transfers))


def horizon(draws: Systems, rows: int, integrates: Mask) -> int:
    """Lags enough for most draws to settle, but no more than several records."""
    few, lags = draws.at_most(8), 2 * max(draws.delays) + 128
    gains = few.gains()[:, None]
    while lags < min(max(8 * rows, 1024), _MOST_LAGS):
        steps = few.plant_impulses(lags).cumsum(1)
        moving = np.abs(steps[:, lags // 2 :] - gains).max(1) > SETTLED * np.abs(steps).max(1)
        if not (moving.mean(0) > 0.25)[~integrates].any():
            break
        lags *= 2
    return lags


def _measured(systems: Systems, lags: int, scatter: Array) -> dict[str, Array]:
    """Each of `NAMES` for each member."""
    parts = [_of_batch(part, lags, scatter) for part in systems.batches(lags * scatter[0].size)]
    return {name: np.concatenate([part[name] for part in parts]) for name in NAMES}


def _of_batch(systems: Systems, lags: int, scatter: Array) -> dict[str, Array]:
    gain, steps = systems.gains(), systems.plant_impulses(lags).cumsum(1)
    shares = steps / np.where(gain == 0, np.inf, gain)[:, None]
    # A predictor knows no dead time but the one before its response stands out from its scatter.
    clear = np.abs(steps[:, : len(scatter)]) > np.maximum(
        3 * scatter, 0.01 * np.abs(steps).max(1)[:, None]
    )
    onset = np.where(clear.any(1), clear.argmax(1), np.array(systems.delays))
    dead_time, slope = np.maximum(onset - 1.0, 0), np.zeros(gain.shape)
    if transfers := parts_of(systems)[1]:
        dead_time = transfers.dead_time
        slope = transfers.gains() * (1 - roots_of(transfers.sections).real.max((-1, -2)))
    risen, outside = shares >= _RISEN, np.abs(shares - 1) > SETTLED
    after = risen.argmax(1)[:, None]
    high, low = (
        np.take_along_axis(shares, np.maximum(after - back, 0), 1)[:, 0] for back in (0, 1)
    )
    crossing = after[:, 0] - (high - _RISEN) / np.where(high > low, high - low, np.inf)
    settling = (lags - outside[:, ::-1].argmax(1)) * outside.any(1)
    return {
        "gain": gain,
        "dead_time": dead_time,
        "time_constant": np.where(risen.any(1), np.maximum(crossing - dead_time, 0), _NEVER),
        "settling_time": np.where(settling < 0.9 * lags, settling, _NEVER),
        "overshoot": np.round(100 * np.maximum(shares.max(1) - 1, 0), 6),
        "slope": slope,
    }
