"""The Kalman filter that finds a model's initial state and predicts across missing samples.

It works on the *disturbance* d: the measured output less the response to the inputs. Its model is

    d(t) = C x(t) + e(t) + S(t) a + b,    x(t + 1) = A x(t) + K e(t),    x(0) = 0,

with white innovations e. S(t) a is the free response from an unknown initial state, and b is an
unknown constant *level*. Both a and b have Gaussian priors.

1. The filter of `square_root_filter` predicts the part that e drives.
2. The regressors of a and b go through the same filter, and a and b are estimated from the
   innovations, as in the augmented filter of de Jong (1991).
3. Three hypotheses are averaged by their evidence: a start from rest, an unknown state, and an
   unknown state with a level. So a plant that was at rest gets no error from an estimated state.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur
from scipy.special import softmax

from stablefit._typing import Array
from stablefit.numerics import constants
from stablefit.numerics.realisation import observability
from stablefit.numerics.square_root_filter import SquareRootFilter, narrowed

#: The initial state and the level are estimated anew whenever the past has grown by this factor.
_UPDATE_GROWTH = 1.1
#: A free response has died out once every entry of Aᵗ is below this.
_NEGLIGIBLE_RESPONSE = 1e-9


@dataclass(frozen=True, eq=False)
class Disturbance:
    """The model of a disturbance, in the module's notation. A − K C must be stable.

    Attributes
    ----------
    A : (order, order) array
    K : (order, ny) array
    C : (ny, order) array
    covariance : (ny, ny) array
        The covariance of e.
    free_responses : (length, ny, unknowns) array
        S(t), scaled so that a has a standard normal prior. It is 0 beyond its length.
    level_deviation : (ny,) array
        The prior standard deviation of b, which is 0 for an output that has no level.
    level_varies : bool
        Whether the level is known to differ between recordings.
    """

    A: Array
    K: Array
    C: Array
    covariance: Array
    free_responses: Array
    level_deviation: Array
    level_varies: bool = False


def predict_disturbance(
    model: Disturbance, signals: Array, horizon: int | None, hindsight: bool, wanted: int = 0
) -> Array:
    """Predict a disturbance: E[d(t) | the measured samples up to t − horizon], for every t.

    Parameters
    ----------
    signals : (samples, ny, runs) array
        Several disturbances with the same model. NaN marks a missing sample, in all runs alike.
    horizon : int or None
        In samples. With None, only the free response and the level are predicted, and not the
        noise. They are then estimated once, from all the measured samples.
    hindsight : bool
        Whether the initial state is estimated from all the samples, later ones too.
    wanted : int
        The first row that the caller needs. Earlier rows may lack the free response and the level.

    Returns
    -------
    (samples, ny, runs) array
    """
    samples, _, runs = signals.shape
    missing = np.isnan(signals[..., 0])
    if missing.all():
        return np.zeros(signals.shape)
    # In hindsight, a new level would hide an error that a score should show.
    allows_level = model.level_varies or not hindsight
    levels = np.diag(model.level_deviation)[:, (model.level_deviation > 0) & allows_level]
    starts = model.free_responses[:samples]
    state_unknowns = starts.shape[2]
    unknowns = state_unknowns + levels.shape[1]

    # Step 1, for the levels' regressors and the signals together.
    level_regressors = np.broadcast_to(levels, (samples, *levels.shape))
    columns = np.dstack([level_regressors, np.nan_to_num(signals)])
    kalman = SquareRootFilter(model.A, model.K, model.C, model.covariance, horizon)
    predictions, innovations = kalman(columns, missing)
    result = predictions[..., -runs:].copy()
    if unknowns == 0:
        return result

    # Step 2. The unknowns add to a prediction only what the filter has not predicted of them.
    start_predictions, start_innovations = kalman(starts, missing[: len(starts)])
    start_effects = starts - start_predictions
    level_effects = (columns - predictions)[..., :-runs]
    informative_rows = samples - int(np.asarray(missing.all(1))[::-1].argmin())
    if levels.size == 0:
        informative_rows = min(informative_rows, len(starts))
    if hindsight or horizon is None:
        updates = [informative_rows]
    else:
        updates = _update_times(max(wanted, 1), informative_rows)

    gram = np.zeros((unknowns + runs, unknowns + runs))
    lead = (horizon or 0) - 1  # The first n rows may be used from row n + lead on.
    previous_updates, next_updates = [0, *updates[:-1]], [*updates[1:], samples + 1]
    for previous, update, following in zip(previous_updates, updates, next_updates, strict=True):
        new_rows = _joined_rows(start_innovations, innovations, slice(previous, update))
        new_rows = new_rows.reshape(-1, len(gram))
        gram += new_rows.T @ new_rows
        measured = int((~missing[:update]).sum())
        estimate = _estimate_unknowns(gram, state_unknowns, unknowns, measured, model.level_varies)
        served = slice(0 if hindsight else update + lead, following + lead)
        result[served] += _joined_rows(start_effects, level_effects, served) @ estimate
    return result


def _update_times(first: int, last: int) -> list[int]:
    """Numbers of rows from `first` to `last` that grow geometrically."""
    times = [min(first, last)]
    while times[-1] < last:
        grown = max(int(times[-1] * _UPDATE_GROWTH), times[-1] + 1)
        times.append(min(grown, last))
    return times


def _joined_rows(short: Array, long: Array, rows: slice) -> Array:
    """Join some rows of two arrays along the last axis. `short` counts as 0 beyond its end."""
    padded = np.zeros((len(long[rows]), *short.shape[1:]))
    padded[: len(short[rows])] = short[rows]
    return np.dstack([padded, long[rows]])


def _estimate_unknowns(
    gram: Array, state_unknowns: int, unknowns: int, measured: int, level_varies: bool
) -> Array:
    """Step 3: the posterior mean (unknowns, runs) of a and b, averaged over the hypotheses.

    `gram` holds the inner products of the standardised innovations of the regressors of a, those of
    b, and the signals, in that order. `measured` is the number of values behind it.
    """
    normal_matrix, moments = gram[:unknowns, :unknowns], gram[:unknowns, unknowns:]

    def posterior(count: int, noise_variance: float) -> tuple[Array, Array]:
        """With only the first `count` unknowns: the mean, and the log evidence against none."""
        # The larger diagonal keeps it regular where regressors coincide and there is little noise.
        regularised = normal_matrix[:count, :count] * (1 + 1e-13 * np.eye(count))
        precision = regularised / noise_variance + np.eye(count)
        mean = np.linalg.solve(precision, moments[:count] / noise_variance)
        explained = (moments[:count] * mean).sum(0) / noise_variance
        log_evidence = (explained - np.linalg.slogdet(precision)[1]) / 2
        return np.pad(mean, ((0, unknowns - count), (0, 0))), log_evidence

    # If the normalised innovation variance exceeds 1, the noise variance is inflated by it. This
    # shrinks the initial state toward zero.
    full_mean, _ = posterior(unknowns, 1.0)
    misfit = gram.diagonal()[unknowns:] - (moments * full_mean).sum(0)
    noise_variance = max(float(np.median(misfit)) / max(measured, 1), 1.0)

    mean, log_evidence = posterior(state_unknowns, noise_variance)
    means, log_odds = [mean], [log_evidence]
    if unknowns > state_unknowns:
        mean, log_evidence = posterior(unknowns, noise_variance)
        prior_log_odds = 0.0 if level_varies else -constants.LOG_ODDS_AGAINST_NEW_LEVEL
        means.append(mean)
        log_odds.append(log_evidence + prior_log_odds)
    at_rest = np.zeros_like(log_evidence)  # Its mean is 0, so only its weight matters.
    weights = softmax([at_rest, *log_odds], axis=0)[1:]
    return np.einsum("hr,hur->ur", weights, means)


def _to_schur_form(
    A: Array, B: Array, C: Array, output_scale: Array | float
) -> tuple[Array, Array, Array]:
    """Change to the basis of A's real Schur form, in which its powers are accurate.

    Repeated squaring of a companion matrix would carry clustered poles out of the unit circle.
    The new basis mixes the states, so those of several outputs are first brought to one unit: their
    effect on the outputs, relative to `output_scale` (ny,).
    """
    if len(A) < 3:
        return A, B, C
    if len(C) > 1:
        effects = np.linalg.norm(_observability_root(A, (C.T / output_scale).T), axis=0)
        scale = np.where(effects > 0, effects, 1.0)
        A, B, C = scale[:, None] * A / scale, scale[:, None] * B, C / scale
    triangle, basis = schur(A, check_finite=False)
    return triangle, basis.T @ B, C @ basis


def _observability_root(A: Array, C: Array) -> Array:
    """W with W' W = Σ (C Aᵗ)' C Aᵗ, over at least as many rows t as there are states."""
    root, power = C.T, A.T
    for _ in range(len(A).bit_length()):
        root, power = narrowed(np.hstack([root, power @ root])), power @ power
    return root.T


def stationary_free_responses(
    A: Array, drive: Array, C: Array, samples: int, output_scale: Array | float = 1.0
) -> Array:
    """The free responses S(t) of a system that has been running for long before the record.

    The prior on the state of x(t + 1) = A x(t) + drive · w(t) is the sum of two parts: the state
    under white w of unit variance, and the state under a constant w of that variance, since a
    measured input may hold its level for any time. Both are summed by repeated doubling.

    Parameters
    ----------
    drive : (order, sources) array
        The effect on the state of one standard deviation of each input and innovation.
    output_scale : (ny,) array
        The outputs' sizes, if their units may differ. It only limits rounding errors.

    Returns
    -------
    (length, ny, unknowns) array
        C Aᵗ times a square root of that prior's covariance. It ends at `samples`, or earlier if the
        responses have died out.
    """
    A, drive, C = _to_schur_form(A, drive, C, output_scale)
    white_root, constant_root, power = drive, drive, A
    for _ in range(math.ceil(math.log2(max(samples, constants.MIN_SAMPLES_BEFORE_START)))):
        white_root = narrowed(np.hstack([white_root, power @ white_root]))
        constant_root = constant_root + power @ constant_root
        power = power @ power
    length = min(samples, 16 * len(A))
    while (
        length < samples and np.abs(np.linalg.matrix_power(A, length)).max() > _NEGLIGIBLE_RESPONSE
    ):
        length *= 4
    state_root = narrowed(np.hstack([white_root, constant_root]))
    return observability(A, C, min(length, samples)) @ state_root
