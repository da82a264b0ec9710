"""The numbers that describe each step response, with their credible intervals.

A model is a weighted set of systems, its *members*, with the plant P(z). Each number is given for
each *pair* of an input and an output. Its value is the median over the members, and its interval is
the central one over the posterior draws, widened where the sampling leaves a time open. Times are
in samples.

    gain            the static gain P(1)
    dead_time       the time before the output begins to respond
    time_constant   the time from the end of the dead time to 63% of the gain; for a response that
                    begins with a jump, to 63% of the way from that jump to the gain
    settling_time   the time after which the response stays within 2% of the gain
    overshoot       the peak beyond the gain, in percent of the gain
    slope           the final rise per sample, for a pair that integrates
    direct_term     the response within the same sample

A low-order model states its dead time. For other models, `dead_time` finds where the step
response leaves its uncertainty band.
"""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis import constants, dead_time
from stablefit.analysis.intervals import value_with_interval
from stablefit.dynamics.systems import Systems

NAMES = ("gain", "dead_time", "time_constant", "settling_time", "overshoot", "slope", "direct_term")
_UNDEFINED_FOR_INTEGRATOR = ("gain", "time_constant", "settling_time", "overshoot")
#: A response has settled once it stays this close to its end, as a share of the gain.
SETTLING_BAND = 0.02
#: One that stays this close over the second half of the lags has long passed its time constant.
_RISEN_BAND = 0.2
#: The share of its gain that a first-order lag reaches after one time constant.
_RISE_LEVEL = 1 - 1 / math.e
#: Limits on the work: the draws that are measured, the lags of each, and the numbers in all.
_MIN_DRAWS = 20
_MAX_DRAWS = 128
_MAX_LAGS = 2**21
_MAX_ENTRIES = 50_000_000
#: Stands for an infinite time in a quantile, which cannot interpolate towards infinity.
_NEVER = 1e200


@dataclass(frozen=True, eq=False)
class Characteristics:
    """The step-response characteristics of every input-output pair.

    Attributes
    ----------
    values : dict of (3, ny, nu) arrays
        For each of `NAMES`, the value and its lower and upper limit. Times are in samples. A pair
        that integrates has NaN for its gain, time constant, settling time and overshoot, and any
        other pair has NaN for its slope.
    integrates : (ny, nu) array of bool
    """

    values: dict[str, Array]
    integrates: Mask


def characterise(
    systems: Systems, draws: Systems, rows: int, level: float, *, until_risen: bool = False
) -> Characteristics:
    """Measure the characteristics of a model.

    Parameters
    ----------
    systems : Systems
        The model. Each value is the median over its members.
    draws : Systems
        Posterior draws, which give the intervals. They may be `systems` itself.
    rows : int
        The length of the fitted record, which limits how long a response is followed.
    level : float
        The posterior probability of each interval.
    until_risen : bool
        Follow the responses only until well past their rise, which can take a tenth of the time.
        The settling time and the overshoot then mean nothing.
    """
    integrates = systems.integrates
    lags = lags_to_settle(draws, rows, integrates, _RISEN_BAND if until_risen else SETTLING_BAND)
    count = int(np.clip(_MAX_ENTRIES // (lags * integrates.size), _MIN_DRAWS, _MAX_DRAWS))
    draws = draws.at_most(count)
    of_draws = _measure(draws, lags)
    of_model = of_draws if systems is draws else _measure(systems.at_most(count), lags)

    estimates = {}
    for name in of_draws:
        median = np.median(_fill_missing(of_model[name]), axis=0)
        estimates[name] = value_with_interval(median, _fill_missing(of_draws[name]), level)

    # The response settled at some time since the sample before the one that shows it.
    value, lower, upper = estimates["settling_time"]
    estimates["settling_time"] = np.stack(
        [np.ceil(value), np.maximum(lower // 1 - 1, 0), np.ceil(upper)]
    )

    # The lag behind a jump is measured by itself, if the model is sure that there are both.
    jump, rest = estimates["jump"], estimates["after_jump"]
    lags_behind_jump = (jump[1] * jump[2] > 0) & (rest[1] * rest[2] > 0)
    lags_behind_jump &= np.abs(rest[0]) > SETTLING_BAND * np.abs(estimates["gain"][0])
    for name in ("rise_time", "time_constant"):
        estimates[name][:, lags_behind_jump] = estimates[f"{name}_after_jump"][:, lags_behind_jump]

    is_stated = np.isnan(of_model["dead_time"]).mean(0) < constants.MAX_SHARE_WITHOUT_DEAD_TIME
    estimates |= _dead_time_and_time_constant(
        estimates, dead_time.from_band(draws, lags), is_stated
    )

    values = {}
    for name in NAMES:
        values[name] = np.where(estimates[name] > _NEVER**0.5, np.inf, estimates[name])
    for name in _UNDEFINED_FOR_INTEGRATOR:
        values[name][:, integrates] = np.nan
    values["slope"][:, ~integrates] = np.nan
    return Characteristics(values, integrates)


def lags_to_settle(draws: Systems, rows: int, integrates: Mask, band: float) -> int:
    """Enough lags for most draws to stay within `band`, but few more than eight records have."""
    few_draws = draws.at_most(8)
    gains = few_draws.gains()[:, None]
    lags = 2 * max(draws.delays) + 128
    while lags < min(max(8 * rows, 1024), _MAX_LAGS):
        steps = few_draws.plant_impulses(lags).cumsum(1)
        late_error = np.abs(steps[:, lags // 2 :] - gains).max(1)
        unsettled_share = (late_error > band * np.abs(steps).max(1)).mean(0)
        if not (unsettled_share[~integrates] > constants.MAX_UNSETTLED_SHARE).any():
            break
        lags *= 2
    return lags


def _measure(systems: Systems, lags: int) -> dict[str, Array]:
    """Each member's characteristics, (members, ny, nu), from `lags` of its step responses.

    Beside `NAMES` there are two times since the step: `last_at_rest`, the last sample that has no
    response, and `rise_time`, when the response reaches 63%. The `jump` is that of `jump_and_lag`,
    and the names that end in `after_jump` are of the response less that.
    """
    entries = lags * systems.outputs * systems.inputs
    batches = [_measure_batch(batch, lags) for batch in systems.batches(entries)]
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _measure_batch(systems: Systems, lags: int) -> dict[str, Array]:
    gain = systems.gains()
    steps = systems.plant_impulses(lags).cumsum(1)
    unit_steps = steps / np.where(gain == 0, np.inf, gain)[:, None]
    dead_times = systems.dead_times()
    rise_time = _rise_time(unit_steps)
    jump, lag_behind_jump = jump_and_lag(steps, gain, dead_times)
    is_outside = np.abs(unit_steps - 1) > SETTLING_BAND
    settling_time = np.where(is_outside.any(1), lags - is_outside[:, ::-1].argmax(1), 0)
    has_settled = settling_time < constants.LATEST_SETTLING * lags
    overshoot = 100 * (unit_steps.max(1) - 1)
    return {
        "gain": gain,
        "dead_time": dead_times,
        "time_constant": np.maximum(rise_time - dead_times, 0),
        "settling_time": np.where(has_settled, settling_time, _NEVER),
        "overshoot": np.where(overshoot < constants.MIN_OVERSHOOT, 0, overshoot),
        "slope": gain * (1 - systems.integrator_poles()),
        "direct_term": steps[:, 0].copy(),
        "last_at_rest": np.where(np.isnan(dead_times), np.nan, systems.pair_delays - 1),
        "rise_time": rise_time,
        "jump": jump,
        "after_jump": gain - jump,
        "rise_time_after_jump": np.nan_to_num(dead_times) + lag_behind_jump,
        "time_constant_after_jump": np.where(np.isnan(dead_times), np.nan, lag_behind_jump),
    }


def jump_and_lag(steps: Array, gain: Array, dead_times: Array) -> tuple[Array, Array]:
    """Split step responses into the jump with which they begin, if any, and the lag behind it.

    A response jumps if it has moved by the end of its dead time. A dead time is known only within
    a sample, so it also jumps if the next sample is far above the exponential through the later.

    Parameters
    ----------
    steps : (members, lags, ny, nu) array
    gain, dead_times : (members, ny, nu) arrays
        A dead time that is NaN counts as 0.

    Returns
    -------
    jump, lag : (members, ny, nu) arrays
        The lag is the time from the jump, or else from the dead time, to 63% of the way from there.
    """
    lags, start = steps.shape[1], np.nan_to_num(dead_times)
    onset = np.clip(start, 0, lags - 4).astype(int)
    at_onset, *later = (np.take_along_axis(steps, onset[:, None] + k, 1)[:, 0] for k in range(4))
    first, second, third = np.diff([at_onset, *later], axis=0) * np.sign(gain)
    smooth_first = second * np.maximum(second / np.where(third > 0, third, np.inf), 1)
    is_late = (at_onset == 0) & (third > 0) & ~np.isnan(dead_times)
    is_late &= first - smooth_first > constants.MIN_LATE_JUMP * np.abs(gain)
    jump, start = np.where(is_late, later[0], at_onset), np.where(is_late, onset + 1, start)

    rest = np.where(gain == jump, np.inf, gain - jump)[:, None]
    has_begun = np.arange(lags)[:, None, None] >= start[:, None]
    return jump, np.maximum(_rise_time((steps - jump[:, None]) * has_begun / rest) - start, 0)


def _rise_time(unit_steps: Array) -> Array:
    """When step responses (members, lags, ny, nu) with a gain of 1 first reach 63%.

    The time is interpolated on the exponential through the three samples about the crossing, which
    is exact for a first-order lag.
    """
    has_risen = unit_steps[:, :-1] >= _RISE_LEVEL
    first_above = has_risen.argmax(1)[:, None]
    below, above, after = (
        np.take_along_axis(unit_steps, np.maximum(first_above + offset, 0), 1)[:, 0]
        for offset in (-1, 0, 1)
    )
    increment = np.where(above > below, above - below, np.inf)
    linear_fraction = (_RISE_LEVEL - below) / increment
    # On an exponential, each increment is the one before it times the pole.
    pole = np.clip((after - above) / increment, 0.05, 3)
    is_curved = np.abs(pole - 1) > 1e-6
    curved_fraction = np.log1p(linear_fraction * (pole - 1)) / np.log(np.where(is_curved, pole, 2))
    fraction = np.where(is_curved, curved_fraction, linear_fraction)
    crossing = np.maximum(first_above[:, 0] - 1 + fraction, 0)
    return np.where(has_risen.any(1), crossing, _NEVER)


def _fill_missing(values: Array) -> Array:
    """Replace the NaNs in (members, ny, nu) by resampling the members that have a value.

    The members' order is lost. A pair for which no member has a value gets 0.
    """
    members = len(values)
    count = np.maximum((~np.isnan(values)).sum(0), 1)
    ranks = (np.arange(members)[:, None, None] + 0.5) * count // members
    return np.nan_to_num(np.take_along_axis(np.sort(values, axis=0), ranks.astype(int), 0))


def _dead_time_and_time_constant(
    estimates: dict[str, Array], onset: Array, is_stated: Mask
) -> dict[str, Array]:
    """Split the rise time into a dead time and a time constant, each (3, ny, nu) with its limits.

    Where the model's structure states a dead time, that is used with widened limits. Elsewhere the
    dead time is the `onset` (3, ny, nu) of the step response.
    """
    dead, dead_lower, dead_upper = estimates["dead_time"]
    lag, lag_lower, lag_upper = estimates["time_constant"]
    rise, rise_lower, rise_upper = estimates["rise_time"]
    _, gain_lower, gain_upper = estimates["gain"]

    # A structure may fix its delay at a whole sample, but knows it no better than the rise time.
    is_fixed = dead_lower == dead_upper
    margin = np.minimum((rise_upper - rise_lower) / 2, 0.5) * is_fixed
    # Discrete lags may be continuous ones behind a dead time that lasts until the output stirs.
    latest = np.maximum(dead_upper, estimates["last_at_rest"][0])
    stated_dead_time = np.stack([dead, np.maximum(dead_lower - margin, 0), latest + margin])
    stated_time_constant = np.stack([lag, np.clip(rise - latest, 0, lag_lower), lag_upper])

    # A path with no significant effect has a delay all the same, which means nothing.
    has_no_effect = np.isinf(onset[2]) & (gain_lower < 0) & (gain_upper > 0)
    stated_dead_time[1, has_no_effect] = 0
    stated_dead_time[2, has_no_effect] = np.inf

    # The shortest time constant goes with the latest onset, and the longest with the earliest.
    after_onset = np.maximum(estimates["rise_time"] - onset[[0, 2, 1]], 0)
    return {
        "dead_time": np.where(is_stated, stated_dead_time, onset),
        "time_constant": np.where(is_stated, stated_time_constant, after_onset),
    }
