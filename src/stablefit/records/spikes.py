"""Detect spikes in an output, as additive outliers in a robustly fitted ARX model.

A real shock is carried forward by the plant's dynamics, and a glitch of the sensor is not. These
are the innovation outliers and additive outliers of Fox (1972). To tell them apart:

1. Fit the ARX model A(q) y(t) = B(q) u(t) + c + e(t), with Student-t innovations e. Under that
   distribution, real shocks and model errors cost little likelihood.
2. A spike of height h at time s adds h·a(t − s) to the residuals, where a = (1, a₁, …, aₙ) are the
   coefficients of A. At each large residual, fit the heights of a short burst of spikes.
3. Accept a burst if its gain in likelihood outweighs the prior odds against it, and it is visible
   in the output itself.
4. Discard them all if they are so many that they are the signal's nature, or if they follow the
   inputs' jumps, as the response to a hammer does. With no input, discard those after which the
   output rings, as after a tap.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array, Mask
from stablefit.records import constants

#: Limits on the work: the rows of a regression, and the spikes or jumps that are compared.
_MAX_TRAINING_ROWS, _MAX_EVENTS = 10_000, 1000
_REWEIGHTING_ITERATIONS = 3


class _Burst(NamedTuple):
    """Spikes in successive samples, from row `start` of the padded residuals.

    Column k of `signatures` (window, spikes) is what spike k adds to the residuals from `start` on,
    per unit of its height.
    """

    log_odds: float
    start: int
    heights: Array
    signatures: Array


def find_spikes(y: Array, u: Array, rows: Array) -> Mask:
    """Mark the spikes among the measured samples of one output.

    Parameters
    ----------
    y : (samples,) array
        The output, with its missing samples removed.
    u : (samples, nu) array
        The inputs at the same instants.
    rows : (samples,) integer array
        The row of each sample in its recording, which shows where the gaps are.

    Returns
    -------
    (samples,) boolean array
    """
    no_spikes = np.zeros(len(y), dtype=bool)
    order = _arx_order(len(y), u.shape[1])
    if order < 1 or np.ptp(y) == 0:
        return no_spikes
    y = (y - np.median(y)) / np.ptp(y)
    a_polynomial, residuals, scale = _fit_robust_arx(y, _normalise(u), order)

    # At the start and after a gap, the lagged values are not the true past, and predict no better
    # than the last sample would. The residual scale there includes the signal's typical increment.
    follows_gap = np.diff(rows, prepend=-len(rows)) > np.median(np.diff(rows))
    out_of_step = np.convolve(follows_gap, np.ones(order + 1))[: len(y)] > 0
    typical_step = _local_scale(np.diff(y, prepend=y[0]))
    scale = np.where(out_of_step, np.hypot(scale, typical_step), scale)

    # With no input, a real shock at either end of the record looks just like a spike.
    first, stop = (0, len(y)) if u.size else (order, len(y) - 1)
    width = order + constants.MAX_BURST_LENGTH
    residuals = np.pad(residuals, width)
    scale = np.pad(scale, width, constant_values=np.inf)
    is_spike = no_spikes.copy()
    # There are two passes, since a spike can only be judged once its neighbours are removed.
    for _ in range(2):
        starts = np.flatnonzero(np.abs(residuals / scale) > constants.SPIKE_CANDIDATE_SCORE)
        starts = starts[(starts - width >= first) & (starts - width < stop)]
        corrected = np.zeros(len(residuals), dtype=bool)
        for burst in _probable_bursts(residuals, scale, a_polynomial, starts):
            window = slice(burst.start, burst.start + width)
            row, length = burst.start - width, len(burst.heights)
            if not corrected[window].any() and _is_visible(y, row, length, typical_step):
                residuals[window] -= burst.signatures @ burst.heights
                corrected[window] = True
                is_spike[row : row + length] = True
        if not corrected.any():
            break
    if is_spike.mean() > constants.MAX_SPIKE_SHARE or _follow_input_jumps(is_spike, u):
        return no_spikes
    if not u.size:
        is_spike[is_spike] = ~_sets_ringing(y, np.flatnonzero(is_spike))
    return is_spike


def explains_outputs_better(y: Array, u: Array, alternative: Array) -> bool:
    """Whether the outputs `y` (samples, ny) follow the input `u` rather than its `alternative`.

    The `alternative` is the same input with suspect samples replaced. Each output gets a
    least-squares ARX fit on each (samples,) version of the input. The likelihood ratio in favour of
    `u` must outweigh the prior odds against a spike.
    """
    rows = np.flatnonzero(~np.isnan(y).any(axis=1))[:_MAX_TRAINING_ROWS]
    order = _arx_order(len(rows), n_inputs=1)
    if order < 1:
        return False
    log_variances = []
    for version in _normalise(np.column_stack([u, alternative])).T:
        input_regressors = np.column_stack([np.ones(len(rows)), _lagged(version, order)[rows]])
        per_output = []
        for output in _normalise(y).T:
            lagged = _lagged(output[rows], order)
            regressors, target = np.hstack([lagged[:, 1:], input_regressors]), lagged[:, 0]
            residuals = target - regressors @ np.linalg.lstsq(regressors, target)[0]
            per_output.append(np.log(np.var(residuals) + 1e-30))
        log_variances.append(sum(per_output))
    log_likelihood_ratio = len(rows) * (log_variances[1] - log_variances[0]) / 2
    return bool(log_likelihood_ratio > -math.log(constants.SPIKE_PRIOR_ODDS))


def _arx_order(n_samples: int, n_inputs: int) -> int:
    """The order that leaves eight samples for each output lag, and four for each input lag."""
    return min(constants.SPIKE_ARX_ORDER, n_samples // (8 + 4 * n_inputs))


def _fit_robust_arx(y: Array, u: Array, order: int) -> tuple[Array, Array, Array]:
    """Fit an ARX model with Student-t errors, by iteratively reweighted least squares.

    Returns
    -------
    a_polynomial : (order + 1,) array
        The coefficients of A(q), beginning with 1.
    residuals, scale : (samples,) arrays
        The one-step prediction errors of `y`, and the standard deviation expected of each.
    """
    lagged_output = _lagged(_hampel_filter(y), order)
    input_regressors = np.hstack([np.ones((len(y), 1)), *(_lagged(x, order) for x in u.T)])
    training = slice(order, None, len(y) // _MAX_TRAINING_ROWS + 1)
    regressors = np.hstack([lagged_output[training, 1:], input_regressors[training]])
    target = lagged_output[training, 0]
    weights = np.ones(len(target))
    for _ in range(_REWEIGHTING_ITERATIONS):
        gram = (regressors.T * weights) @ regressors
        gram += np.diag(1e-12 * gram.diagonal() + 1e-100)  # A held input makes it singular.
        coefficients = np.linalg.solve(gram, regressors.T @ (weights * target))
        errors = target - regressors @ coefficients
        scores = errors / (_local_scale(errors) + 1e-9)
        weights = 1 / (1 + scores**2 / constants.STUDENT_DOF)
    a_polynomial = np.append(1, -coefficients[:order])
    residuals = _lagged(y, order) @ a_polynomial - input_regressors @ coefficients[order:]

    steps = np.abs(np.diff(y))
    is_quantised = np.mean(steps == 0) > constants.QUANTISED_REPEAT_SHARE
    floor = constants.QUANTISED_SCALE_FLOOR if is_quantised else constants.SCALE_FLOOR
    scale = np.maximum(_local_scale(residuals), np.median(steps[steps > 0]) * floor)
    # The response to a rare move of an input, such as a hammer's hit, is poorly predicted.
    inverse_gram = np.linalg.inv(gram[order:, order:])
    leverage = np.einsum("ti,ti->t", input_regressors @ inverse_gram, input_regressors)
    return a_polynomial, residuals, scale * np.sqrt(1 + leverage)


def _probable_bursts(
    residuals: Array, scale: Array, a_polynomial: Array, starts: Array
) -> list[_Burst]:
    """Fit bursts of each length at each start. Return those with odds above 1, the best first."""
    max_length = constants.MAX_BURST_LENGTH
    width = len(a_polynomial) - 1 + max_length
    windows = sliding_window_view(residuals, width)[starts]  # (starts, width)
    scales = sliding_window_view(scale, width)[starts]
    scores = windows / scales
    all_signatures = np.column_stack(
        [np.pad(a_polynomial, (delay, max_length - 1 - delay)) for delay in range(max_length)]
    )
    bursts = []
    for length in range(1, max_length + 1):
        signatures = all_signatures[:, :length]
        weighted = signatures / scales[..., None]
        precision = weighted.mT @ weighted + 1e-9 * np.eye(length)
        heights = np.linalg.solve(precision, weighted.mT @ scores[..., None])[..., 0]
        corrected_scores = (windows - heights @ signatures.T) / scales
        log_likelihood_gain = _student_loss(scores) - _student_loss(corrected_scores)
        # Under a log-uniform prior, a fitted height costs about the logarithm of its size in
        # standard errors. The 1 that is added keeps that cost from being negative.
        height_scores = np.abs(heights) * np.sqrt(np.einsum("bii->bi", precision))
        penalties = np.log1p(height_scores) - math.log(constants.SPIKE_PRIOR_ODDS)
        log_odds = log_likelihood_gain - penalties.sum(axis=1)
        for k in np.flatnonzero(log_odds > 0):
            bursts.append(_Burst(log_odds[k], starts[k], heights[k], signatures))
    return sorted(bursts, key=lambda burst: -burst.log_odds)


def _is_visible(y: Array, first: int, length: int, typical_step: Array) -> bool:
    """Whether the output itself shows a burst. A glitch of an input leaves the same residuals."""
    burst = y[first : first + length]
    min_prominence = constants.SPIKE_MIN_PROMINENCE * typical_step[first]
    if 0 < first < len(y) - length:
        reference = y[[first - 1, first + length]]
    else:
        # At an end of the record it could be a step, unless it is far beyond all other samples.
        reference = np.delete(y, slice(first, first + length))
        min_prominence = max(min_prominence, np.ptp(reference))
    prominence = np.maximum(burst - reference.max(), reference.min() - burst)
    return bool(prominence.min() > min_prominence)


def _follow_input_jumps(is_spike: Mask, u: Array) -> bool:
    """Whether most spikes follow an input's rare jumps by one delay, and so are a real response."""
    onsets = np.flatnonzero(np.diff(is_spike, prepend=False) & is_spike)
    jumps = np.flatnonzero((np.abs(np.diff(u, axis=0)) > 0).any(axis=1))
    max_jumps = min(constants.MAX_JUMPS_PER_SPIKE * len(onsets), _MAX_EVENTS)
    if len(onsets) < 2 or not 2 <= len(jumps) <= max_jumps:
        return False
    onsets = onsets[:_MAX_EVENTS]
    delays = np.subtract.outer(onsets, jumps).ravel()
    count_at_commonest_delay = np.bincount(delays[delays > 0], minlength=1).max()
    return bool(count_at_commonest_delay > max(constants.SPIKE_RESPONSE_SHARE * len(onsets), 1))


def _sets_ringing(y: Array, rows: Array) -> Mask:
    """Whether the output's second differences are far larger after each row than a while before."""
    span = constants.LOCAL_SCALE_ROWS // 2
    padded = np.pad(np.abs(np.diff(y, 2)), 2 * span + 2, "reflect")
    windows = sliding_window_view(padded, span)
    before, after = (np.median(windows[rows + shift], axis=1) for shift in (0, 2 * span + 2))
    return np.asarray(after > constants.RINGING_RATIO * before)


def _student_loss(scores: Array) -> Array:
    """The negative log density of Student's t, up to a constant, summed along the last axis."""
    dof = constants.STUDENT_DOF
    return (dof + 1) / 2 * np.log1p(scores**2 / dof).sum(axis=-1)


def _normalise(signals: Array) -> Array:
    """Scale each column's change from its first value to at most 1. Missing values become 0."""
    changes = signals - np.nan_to_num(signals[0])
    return np.nan_to_num(changes / (np.fmax.reduce(np.abs(changes), axis=0) + 1e-300))


def _lagged(x: Array, order: int) -> Array:
    """The rows x(t), x(t − 1), …, x(t − order). Before the start, x is at its initial level."""
    history = np.full(order, np.median(x[:3]))
    return sliding_window_view(np.append(history, x), order + 1)[:, ::-1]


def _hampel_filter(y: Array) -> Array:
    """Replace each sample that is far from the running median by that median."""
    half_width = constants.MAX_BURST_LENGTH
    windows = sliding_window_view(np.pad(y, half_width, "reflect"), 2 * half_width + 1)
    median = np.sort(windows)[:, half_width]
    # A smooth signal mostly equals its running median, and then its steps give the scale.
    scale = np.maximum(_local_scale(y - median), _local_scale(np.diff(y, prepend=y[0])) / 2)
    return np.where(np.abs(y - median) > constants.HAMPEL_THRESHOLD * scale, median, y)


def _local_scale(errors: Array) -> Array:
    """A robust standard deviation for each sample: that nearby, or the overall one if larger."""
    magnitudes = np.abs(errors)
    width = constants.LOCAL_SCALE_ROWS
    # Windows start a quarter of their width apart. Each sample takes the larger of two neighbouring
    # windows that hold it.
    hop = width // 4
    windows = sliding_window_view(np.pad(magnitudes, (hop, width), "reflect"), width)[::hop]
    per_window = _one_sigma_quantile(windows)
    with_previous = np.maximum(per_window, np.append(per_window[0], per_window[:-1]))
    nearby = np.repeat(with_previous, hop)[: len(magnitudes)]
    return np.maximum(nearby, _one_sigma_quantile(magnitudes))


def _one_sigma_quantile(values: Array) -> Array:
    """`np.quantile` along the last axis, by a sort, which takes a fraction of its time."""
    ordered, last = np.sort(values), values.shape[-1] - 1
    below, share = divmod(constants.ONE_SIGMA_QUANTILE * last, 1)
    lower, upper = ordered[..., int(below)], ordered[..., min(int(below) + 1, last)]
    return lower + share * (upper - lower)
