"""How well an experiment's inputs determine the static gains, from its Fisher information.

A low-order fit extrapolates to frequency 0, and is sure of the result. So the experiment is judged
with a more flexible model, in which each input acts through a few first-order lags:

    y = Σⱼ Σₖ θⱼₖ (1 − pⱼₖ) / (1 − pⱼₖ z⁻¹) uⱼ(t − delayⱼ) + e

The lags' time constants are spread about the plant's own. For an input that is integrated, the
last lag is an integrator. The gains θ have independent normal priors, and the noise e has a fixed
nominal size, so that only the design of the experiment is judged. With X the inputs filtered by the
lags, in units of the priors, the posterior precision of θ is XᵀX / σ² + I. Input j's static gain is
Σₖ θⱼₖ.

The lags' initial states are unknown too, unless the plant began at rest: its inputs were held at
first, or its outputs show the start-up. Recordings that share one level each add a row for their
mean output, so that different mean inputs show the gains as well.

One sine, a step that has not settled, and inputs that move together then all show in the same
way: the posterior of a gain stays near its prior.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis import constants
from stablefit.analysis.start_up import StartUp, find_start_up
from stablefit.analysis.summary import Scaled
from stablefit.dynamics.systems import Systems
from stablefit.numerics.filtering import filtered
from stablefit.numerics.laplace import symmetric_root
from stablefit.numerics.sections import delayed
from stablefit.records.record import Record, Segment
from stablefit.records.rest import inputs_start_held

#: Limits on the work. Longer records are averaged over blocks of rows, and only the longest
#: recordings are filtered.
_MAX_ROWS = 20_000
_MAX_RECORDINGS = 50
_MAX_DRAWS = 16
#: A recording with fewer rows after that averaging is passed over.
_MIN_ROWS = 4


@dataclass(frozen=True, eq=False)
class GainInformation:
    """What an experiment determines. Gains are between standardised inputs and outputs.

    Attributes
    ----------
    poles : (nu, lags) array
        The lags' poles p in the z plane.
    covariance_root : (nu · lags, nu · lags) array
        A square root R of the posterior covariance R Rᵀ of the lags' gains θ.
    gain_deviation : (nu,) array
        The posterior standard deviation of each input's gain or slope, relative to its response.
    gain_deviation_alone : (nu,) array
        The same if the other inputs' effects were known.
    period : (nu,) array
        Each input's period in samples, or infinity if it is not periodic.
    peak : (ny, nu) array
        The largest magnitude of each of the plant's frequency responses.
    rests_on_start_up : bool
        Whether the gain is determined only by the transient of `start_up.find_start_up`.
    """

    poles: Array
    covariance_root: Array
    gain_deviation: Array
    gain_deviation_alone: Array
    period: Array
    peak: Array
    rests_on_start_up: bool = False

    @property
    def is_poor(self) -> Mask:
        """The inputs (nu,) whose gain the experiment leaves open."""
        return self.gain_deviation > constants.POOR_INPUT_DEVIATION

    @property
    def is_confounded(self) -> Mask:
        """The poor inputs (nu,) that are so because other inputs move with them."""
        limit = constants.MAX_VARIANCE_INFLATION * self.gain_deviation_alone**2
        return self.is_poor & (self.gain_deviation**2 > limit)


def gain_information_of(
    record: Record, systems: Systems, summary: Scaled, shares_level: bool = True
) -> GainInformation:
    """Judge the inputs of `record`, for a plant with the time scales and delays of `systems`.

    `shares_level` says whether the outputs' offset is the same in all recordings.
    """
    plain = _information(record, systems, summary, shares_level, seeks_start_up=False)
    # With several inputs, one transient could not be shared out among them.
    if plain.is_poor.tolist() == [True] and not systems.integrates.any():
        from_start_up = _information(record, systems, summary, shares_level, seeks_start_up=True)
        if not from_start_up.is_poor.any():
            return replace(from_start_up, rests_on_start_up=True)
    return plain


def _information(
    record: Record, systems: Systems, summary: Scaled, shares_level: bool, seeks_start_up: bool
) -> GainInformation:
    by_length = sorted(record.segments, key=lambda segment: -len(segment.u))
    segments = by_length[:_MAX_RECORDINGS]
    longest = len(segments[0].u)
    block = sum(len(segment.u) for segment in segments) // _MAX_ROWS + 1
    longest_u = _averaged_inputs(segments[0].u, record.u_before, summary, min(block, longest))
    integrates = np.asarray(systems.integrates.any(0))

    # Choose the lags. What is slower than a periodic input shows in no fit to it, so the slowest
    # lag is at least one period long.
    time_scales, peak = _time_scales_and_peaks(systems, summary, longest)
    leaders = _strongest_similar_inputs(longest_u, peak.max(0))
    time_constants = np.outer(time_scales[leaders], constants.LAG_TIME_MULTIPLES)
    period = _periods(longest_u, longest)
    slowest = np.maximum(time_constants[:, -1], np.nan_to_num(period, posinf=0))
    time_constants[:, -1] = np.where(integrates, math.inf, slowest)
    delays = np.array(systems.delays)[leaders]

    # Sum XᵀX over the recordings.
    block_poles = np.exp(-block / time_constants)
    gram = np.zeros((time_constants.size, time_constants.size))
    last_lag_variance = np.zeros(len(integrates))
    mean_regressors = _settled_regressors(by_length, summary)
    for recording, segment in enumerate(segments):
        u = _averaged_inputs(segment.u, record.u_before, summary, block)
        if len(u) < _MIN_ROWS:
            continue
        starts_at_rest = inputs_start_held(segment.u[:_MAX_ROWS]) | (record.u_before is not None)
        unknown_responses = _free_responses(block_poles[~starts_at_rest], len(u))
        if seeks_start_up and not starts_at_rest[0]:
            start_up = _start_up(segment, u, systems, summary, block)
            if start_up is not None:
                u, unknown_responses = u + start_up.jump, start_up.step_responses
        regressors = _lag_responses(u, block_poles, delays // block)
        variances = regressors.var(1).reshape(block_poles.shape)
        last_lag_variance += variances[:, -1] * len(u) / longest * block
        # From rest, a slow lag's mean falls short of its input's.
        shortfall = u.mean(0)[:, None] - regressors.mean(1).reshape(block_poles.shape)
        mean_regressors[recording, starts_at_rest] -= shortfall[starts_at_rest]
        regressors -= _nuisance_fit(regressors, unknown_responses, integrates.any())
        gram += block * regressors @ regressors.T
    if shares_level:
        # An integrator's output has no level that goes with a level of its input.
        between = (mean_regressors - mean_regressors.mean(0)) * ~integrates[:, None]
        between = between.reshape(len(by_length), -1)
        gram += between.T @ between

    # Set the priors. A lag's is the peak of its input's response. An integrator's is the gain at
    # which it would make up the outputs' whole spread.
    response_size = np.maximum(peak.max(0)[leaders], _least_gains(segments, summary))
    prior_deviation = response_size[:, None] * np.ones(time_constants.shape)
    prior_deviation[integrates, -1] = 1 / np.sqrt(last_lag_variance[integrates] + 1e-300)

    gram = gram * np.outer(prior_deviation, prior_deviation)
    precision = gram / constants.NOMINAL_NOISE**2 + np.eye(time_constants.size)
    root = symmetric_root(precision, floor=1.0, inverse=True)

    # The static gain is the sum of all the lags' gains, and the slope is the integrator's alone.
    gain_weights = np.where(integrates[:, None], np.isinf(time_constants), 1.0)
    deviation, deviation_alone = _gain_deviations(gain_weights, precision, root)
    return GainInformation(
        poles=np.exp(-1 / time_constants),
        covariance_root=prior_deviation.reshape(-1, 1) * root,
        gain_deviation=deviation,
        gain_deviation_alone=deviation_alone,
        period=period,
        peak=peak,
    )


def _averaged_inputs(u: Array, before: Array | None, summary: Scaled, block: int) -> Array:
    """The standardised changes of u from its earlier level, averaged over blocks, with no gaps."""
    u = u[: len(u) // block * block].reshape(-1, block, u.shape[1]).mean(1)
    for column, level in zip(u.T, summary.input_level, strict=True):
        known = np.flatnonzero(~np.isnan(column))
        column[:] = np.interp(np.arange(len(u)), known, column[known]) if len(known) else level
    return (u - (u[:1] if before is None else before)) / summary.input_scale


def _time_scales_and_peaks(systems: Systems, summary: Scaled, rows: int) -> tuple[Array, Array]:
    """Each input's time scale (nu,) in samples, and each standardised pair's peak (ny, nu).

    With the delay taken out, the time scale is the largest |P(ω) − P(0)| / (ω peak). For a
    first-order lag that is its time constant.
    """
    cycles = np.append(0, np.geomspace(0.01 / rows, 0.5, 40))
    plant = systems.at_most(_MAX_DRAWS).frequency_responses(cycles)[0]
    plant = plant * np.exp(2j * np.pi * cycles[:, None, None] * np.array(systems.delays))
    plant = plant * summary.input_scale / summary.output_scale[:, None]
    # A pair that integrates is differenced, and its lowest frequency stands for 0.
    rate = plant[:, 1:] * (1 - np.exp(-2j * np.pi * cycles[1:, None, None]))
    plant = np.where(systems.integrates, np.concatenate([rate[:, :1], rate], axis=1), plant)

    peaks = np.abs(plant).max(1)
    slopes = np.abs(plant[:, 1:] - plant[:, :1]) / (2 * np.pi * cycles[1:, None, None])
    # A pair is measured against its input's strongest pair, so a faint and noisy one sets no scale.
    reference = np.where(systems.integrates, peaks, peaks.max(2, keepdims=True)) + 1e-300
    time_scales = np.median(slopes.max(1) / reference, axis=0).max(0)
    return time_scales.clip(1, rows), np.median(peaks, axis=0)


def _strongest_similar_inputs(u: Array, strength: Array) -> Array:
    """For each input, the index of the strongest among those that move like it, itself included.

    A fit cannot tell apart the dynamics of such inputs, so all are given the strongest one's.
    """
    centred = u - u.mean(0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-300
    is_similar = np.abs(centred.T @ centred) > constants.SIMILAR_INPUT_CORRELATION
    np.fill_diagonal(is_similar, True)
    return np.asarray((is_similar * (strength + 1e-300)).argmax(1))


def _periods(u: Array, rows: int) -> Array:
    """The period (nu,) of each input's strongest line, where u spans `rows` samples.

    It is infinite unless the line repeats and the spectrum well below it is all but empty.
    """
    power = np.abs(np.fft.rfft(u - u.mean(0), axis=0)) ** 2
    cycles_per_record = power.argmax(0)
    is_well_below = np.arange(len(power))[:, None] < cycles_per_record / 2
    power_below = np.sum(power, axis=0, where=is_well_below)
    is_periodic = cycles_per_record >= constants.PERIODIC_MIN_CYCLES
    is_periodic &= power_below < constants.PERIODIC_MAX_POWER_BELOW * power.max(0)
    return np.where(is_periodic, rows / np.maximum(cycles_per_record, 1), np.inf)


def _lag_responses(u: Array, poles: Array, delays: Array) -> Array:
    """Each input through each of its lags of unit gain, or its integrator: (nu · lags, rows)."""
    responses = []
    for signal, input_poles, delay in zip(u.T, poles, delays, strict=True):
        for pole in input_poles:
            numerator = 1.0 if pole == 1 else 1 - pole
            responses.append(delayed(filtered([numerator], [1, -pole], signal), delay))
    return np.array(responses)


def _free_responses(poles: Array, rows: int) -> Array:
    """How the lags with these poles decay from their initial states, (rows, lags)."""
    return np.asarray(poles.ravel() ** np.arange(rows)[:, None])


def _start_up(
    segment: Segment, u: Array, systems: Systems, summary: Scaled, block: int
) -> StartUp | None:
    """Apply `find_start_up` to one recording, whose input `u` (rows, 1) is averaged over blocks."""
    rows = len(u) * block
    impulse = systems.at_most(_MAX_DRAWS).mean_impulse(rows)[0][..., 0]
    impulse = impulse.reshape(len(u), block, -1).sum(1) * summary.input_scale / summary.output_scale
    y = segment.y[:rows].reshape(len(u), block, -1).mean(1) / summary.output_scale
    return find_start_up(y, u[:, 0], impulse)


def _nuisance_fit(regressors: Array, transients: Array, with_drift: bool | np.bool_) -> Array:
    """The part of `regressors` (count, rows) that a recording's own unknowns could explain.

    Those are its level, a drift if the plant integrates, and the size of each of the `transients`
    (rows, count) that its initial state may leave.
    """
    time = np.arange(regressors.shape[1])
    columns: list[Array] = [np.ones(len(time))]
    if with_drift:
        columns.append(time.astype(float))
    basis = np.column_stack([*columns, transients])
    return np.asarray(basis @ np.linalg.lstsq(basis, regressors.T, rcond=1e-9)[0]).T


def _least_gains(segments: list[Segment], summary: Scaled) -> Array:
    """The gain (nu,) at which each input's amplitude would make up the outputs' spread, up to 1.

    It is the floor on the prior, for an input that shows little or no effect.
    """
    ranges = [np.fmax.reduce(segment.u) - np.fmin.reduce(segment.u) for segment in segments]
    amplitude = np.nan_to_num(ranges).max(0) / 2
    return np.minimum(summary.input_scale / (amplitude + 1e-300), 1)


def _settled_regressors(segments: list[Segment], summary: Scaled) -> Array:
    """Each lag's mean (recordings, nu, lags) if it has settled, which is that of its input."""
    means = [
        np.nansum(segment.u - summary.input_level, axis=0)
        / np.maximum((~np.isnan(segment.u)).sum(0), 1)
        for segment in segments
    ]
    levels = np.array(means) / summary.input_scale
    return np.repeat(levels[..., None], len(constants.LAG_TIME_MULTIPLES), axis=2)


def _gain_deviations(weights: Array, precision: Array, root: Array) -> tuple[Array, Array]:
    """The standard deviations (nu,) of Σₖ weights[j, k] θⱼₖ: marginal, and given the other inputs.

    `root` is a square root of the inverse of `precision`, and both are (nu · lags, nu · lags).
    """
    root_by_input = root.reshape(*weights.shape, -1)
    marginal = np.linalg.norm(np.einsum("jk,jkn->jn", weights, root_by_input), axis=1)
    diagonal_blocks = np.einsum("jkjl->jkl", precision.reshape(*weights.shape, *weights.shape))
    solved = np.linalg.solve(diagonal_blocks, weights[..., None])[..., 0]
    return marginal, np.sqrt(np.abs(np.vecdot(weights, solved)))
