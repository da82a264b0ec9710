"""Reduce a high-order predictor or a mixture to a small, stable state-space model.

The model, the `ensemble`, is a weighted set of systems y = P u + H e, its *members*. A *mixture* is
such a set whose members come from several kinds of model. The result is x(t + 1) = A x + B u + K e,
y = C x + D u + e.

Dead times, zero pairs and integrators are set aside (`skeleton`). The mean impulse response of the
rest is scaled (`scaled_response`) and realised at each order by a form of balanced truncation
(`truncation`). The result is compared with the model's bands (`band_check`). This module chooses
the length of that response and the order:

- With a given order, that order is used.
- With a tolerance, it is the lowest order whose relative H₂ error is within the tolerance.
- Otherwise it is the lowest order whose error is small beside the posterior uncertainty.

The response is lengthened until the part that is cut off no longer matters to the error. A model
that has an exact state-space form is returned in that form if no smaller one will do.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import linalg

from stablefit._checks import fraction, whole_number
from stablefit._threads import one_thread
from stablefit._typing import Array
from stablefit.analysis import constants
from stablefit.analysis.band_check import Bands, settling_lags
from stablefit.analysis.findings import Finding
from stablefit.analysis.known_check import KnownCheck
from stablefit.analysis.scaled_response import FrequencyMoments, Target
from stablefit.analysis.skeleton import Skeleton
from stablefit.analysis.summary import Summary
from stablefit.analysis.truncation import MAX_ENTRIES, StateBasis, Truncation
from stablefit.dynamics.systems import Systems
from stablefit.errors import StablefitError, StablefitWarning
from stablefit.numerics.realisation import Realisation, matrix_spectral_radius

#: The multiplications that the members' responses may take, which last some seconds.
_MAX_WORK = 1e11
#: A mixture runs its multi-output predictors lag by lag, which takes some seconds at this length.
_MAX_MIXTURE_LAGS = 2**13
#: The response must be short enough for its Hankel matrix to hold this many shifts.
_MIN_SHIFTS = 24
#: Orders up to this are tried one by one, since half of a complex pair can do harm.
_MAX_STEPWISE_ORDER = 12
#: The longest response to begin with. It is lengthened only if its tail matters.
_MAX_FIRST_LAGS = 1024
_MAX_GAIN_DRAWS = 128


def reducible(ensemble: Systems) -> Systems:
    """The set itself, or its point estimate if it integrates and so never dies away."""
    return ensemble.point_estimate if len(ensemble) > 1 and ensemble.integrates.any() else ensemble


def reduce(
    ensemble: Systems,
    summary: Summary,
    draws: Callable[[], Systems],
    order: int | None,
    tolerance: float | None,
) -> tuple[Truncation, tuple[Finding, ...]]:
    """Reduce the plant and the noise model together, as `Model.reduce` describes.

    `draws` gives posterior draws, and is not called if the result is exact. Returns the reduction,
    and a caution if it is far outside the bands or breaks what is known.
    """
    if order is not None and tolerance is not None:
        raise StablefitError("Give reduce an order or a tolerance, not both.")
    order = None if order is None else whole_number("order", order)
    tolerance = None if tolerance is None else fraction("tolerance", tolerance)
    if summary.spectral_radius >= 1:
        raise StablefitError(
            f"An unstable model (spectral radius {summary.spectral_radius:.6f}) has no stable "
            "reduction. Fit with any method but 'eb', or export this one with to_control()."
        )

    estimate = reducible(ensemble)
    with one_thread():
        exact = _exact_realisation(estimate)
        # With `is_minimal`, the estimator's search for a structure has found the lowest order.
        is_exact = exact and (
            order >= exact.system.order if order else estimate.is_minimal and not tolerance
        )
        if exact and is_exact and estimate is ensemble:
            return exact, ()
        # Only a set of predictors is its own posterior. A mixture has its low-order parts as point
        # estimates, so its members may agree on an output far better than the record warrants.
        is_predictor = ensemble.autoregression is ensemble
        posterior = ensemble if is_predictor and len(ensemble) > 1 else draws()
        bands = Bands.of(ensemble, posterior, summary)
        known = KnownCheck(estimate, summary)
        if exact and is_exact:
            reduced = exact
        else:
            reduced = _truncate(estimate, posterior, summary, exact, bands, known, order, tolerance)
        departure, cautions = bands.departure(reduced.system), known.findings(reduced.system)

    if estimate is not ensemble:
        max_error = tolerance or constants.REDUCTION_MAX_ERROR
        added_error = _point_estimate_error(estimate, ensemble, summary, max_error)
        reduced = replace(reduced, error=reduced.error + added_error)
    if not departure.excess <= 1:
        cautions += (departure.finding(summary, reduced.system.order),)
    for caution in cautions:
        warnings.warn(caution.words, StablefitWarning, stacklevel=3)
    return reduced, cautions


def _truncate(
    ensemble: Systems,
    posterior: Systems,
    summary: Summary,
    exact: Truncation | None,
    bands: Bands,
    known: KnownCheck,
    order: int | None,
    tolerance: float | None,
) -> Truncation:
    """Reduce with as much of the skeleton as the order allows.

    A given order may leave too few states beside the skeleton to stay within the bands. Then less
    of it is kept. With no order given, short dead times are given up if that saves a state. What
    is `known` comes before both.
    """
    # A kernel method that was asked for by name is reduced with no constraint of its own.
    is_plain = ensemble.autoregression is ensemble and not (summary.automatic or summary.known)
    skeletons = [Skeleton.empty(ensemble, summary)]
    known_gains = None
    if ensemble.inputs and not is_plain:
        known_gains = _known_gains(ensemble, posterior, summary)
        has_dead_times = any(pair.dead_time.lower > 0 for row in summary.limits for pair in row)
        max_absorbed = 0 if has_dead_times else constants.MAX_ABSORBED_DELAY
        whole = Skeleton.of(ensemble, summary, exact.system if exact else None, max_absorbed)
        skeletons = (whole.merged(summary) if order else whole).with_fallbacks(order, skeletons[0])
        if has_dead_times:
            skeletons = skeletons[:1]  # The others give up the delay lines.

    attempts = []
    for skeleton in skeletons:
        moments = None
        if tolerance is None:
            remainder = skeleton.remainder(ensemble)
            draws = remainder if posterior is ensemble else posterior
            moments = FrequencyMoments.of(remainder, draws)
            moments = moments if is_plain else moments.floored(summary)
        reduced = _search(
            ensemble,
            summary,
            with_noise=True,
            skeleton=skeleton,
            moments=moments,
            known_gains=known_gains,
            bands=None if is_plain or tolerance else bands,
            known=known,
            min_lags=1 if is_plain else settling_lags(ensemble, skeleton.radius),
            order=order,
            tolerance=tolerance,
        )
        shortcoming = bands.departure(reduced.system).excess if order else reduced.system.order
        broken = len(known.broken_facts(reduced.system))
        if order and shortcoming <= 1 and not broken:
            return reduced
        attempts.append(((broken, shortcoming), reduced))
    return min(attempts, key=lambda attempt: attempt[0])[1]


def faithful_realisation(ensemble: Systems) -> Realisation | None:
    """A single system's state-space form, unless rounding has changed its step responses.

    That happens where many slow poles are multiplied out into one polynomial. Short of that, the
    powers of its companion matrix may lose their digits, and then its Schur form is taken.
    """
    system = ensemble.realisation()
    if not system or ensemble.autoregression is ensemble:
        return system
    impulses = ensemble.mean_impulse(settling_lags(ensemble, ensemble.radius()))
    error = _step_error(system, impulses)
    if error > constants.COMPANION_FORM_TOLERANCE:
        A, basis = linalg.schur(system.A)
        rotated = Realisation(A, basis.T @ system.B, system.C @ basis, system.D, basis.T @ system.K)
        if (rotated_error := _step_error(rotated, impulses)) < error:
            system, error = rotated, rotated_error
    return system if error <= constants.EXACT_FORM_TOLERANCE else None


def _step_error(system: Realisation, impulses: tuple[Array, Array]) -> float:
    """The largest error of any step response of plant or noise, as a share of its peak."""
    steps = np.dstack(impulses).cumsum(0)
    peaks = np.abs(steps).max(0)
    peaks = np.where(peaks > 0, peaks, peaks.max(1, keepdims=True))
    with np.errstate(over="ignore", invalid="ignore"):
        errors = np.abs(np.dstack(system.impulse(len(steps))).cumsum(0) - steps) / peaks
    return float(np.nan_to_num(errors.max(), nan=np.inf))


def essential_realisation(ensemble: Systems, summary: Summary, draws: Systems) -> Realisation:
    """The plant, or with no input the noise, with the fewest states that the posterior needs."""
    with one_thread(), warnings.catch_warnings():
        warnings.simplefilter("ignore", StablefitWarning)
        moments = FrequencyMoments.of(ensemble, draws)
        return _search(ensemble, summary, with_noise=not ensemble.inputs, moments=moments).system


def reduce_plant(ensemble: Systems, summary: Summary, tolerance: float) -> Realisation:
    """The plant alone, within a relative error of `tolerance`. K may have no columns."""
    estimate = reducible(ensemble)
    if estimate is not ensemble:
        _point_estimate_error(estimate, ensemble, summary, tolerance)  # for its warning
        exact = _exact_realisation(estimate)
        if exact:
            return exact.system
    with one_thread():
        return _search(estimate, summary, with_noise=False, tolerance=tolerance).system


def _point_estimate_error(
    estimate: Systems, ensemble: Systems, summary: Summary, max_error: float
) -> float:
    """The relative error of taking `estimate` for the mean plant, with a warning if it is large.

    It is that of the worst output's impulse responses, over the record's length.
    """
    lags = min(summary.rows_used, _MAX_MIXTURE_LAGS)
    of_estimate = estimate.mean_impulse(lags)[0] * summary.input_scale
    of_mean = ensemble.mean_impulse(lags)[0] * summary.input_scale
    differences = np.linalg.norm(of_estimate - of_mean, axis=(0, 2))
    norms = np.linalg.norm(of_mean, axis=(0, 2))
    error = float(np.max(differences / np.maximum(norms, 1e-300)))
    if error > max_error:
        warnings.warn(
            "A mixture that integrates has no small state-space form, so its likeliest low-order "
            f"structure stands for it, with a relative error of {error:.2g} over {lags} lags. "
            "Fit each output on its own, or with method='structured'.",
            StablefitWarning,
            stacklevel=4,
        )
    return error


def _search(
    ensemble: Systems,
    summary: Summary,
    *,
    with_noise: bool,
    skeleton: Skeleton | None = None,
    moments: FrequencyMoments | None = None,
    known_gains: Array | None = None,
    bands: Bands | None = None,
    known: KnownCheck | None = None,
    min_lags: int = 1,
    order: int | None = None,
    tolerance: float | None = None,
) -> Truncation:
    """Reduce ever longer responses, until the tail that is cut off is a small part of the error.

    With a `skeleton`, the `moments` are those of its remainder, and `order` includes its states.
    With `bands`, an order that is far outside them is never chosen, nor one that breaks what is
    `known`.
    """
    exact = _exact_realisation(ensemble)
    skeleton = skeleton or Skeleton.empty(ensemble, summary)
    ensemble = skeleton.remainder(ensemble)
    states = order and order - skeleton.order
    known_gains = None if known_gains is None else skeleton.remaining_gains(known_gains)
    # The method "eb" pays no heed to max_radius, and neither can its reduction.
    radius = 1.0 if summary.spectral_radius > summary.max_radius else summary.max_radius
    summary = replace(summary, spectral_radius=skeleton.radius)
    max_error = tolerance or constants.REDUCTION_MAX_ERROR
    # A finer tolerance or a higher order needs more shifts in the Hankel matrix.
    shifts_per_octave = 4 if tolerance is None else math.ceil(-6 * math.log10(tolerance)) + 4
    shifts_per_octave = max(shifts_per_octave, (states or 0) // 2)

    memory = max(ensemble.order, 1) + max(ensemble.delays, default=0)
    lags, max_lags = _lag_range(ensemble, summary.spectral_radius, memory, with_noise)
    # The estimate of the tail is too low for as long as repeated poles are still rising.
    while lags < min(min_lags, max_lags, _MAX_FIRST_LAGS):
        lags *= 2
    max_tail = constants.REDUCTION_TAIL_SHARE * max_error

    def is_acceptable(reduced: Truncation) -> bool:
        if not (
            reduced.error <= max_error and reduced.distance <= constants.REDUCTION_MAX_DISTANCE
        ):
            return False
        if known and known.broken_facts(reduced.system):
            return False
        return bands is None or bands.departure(reduced.system).excess <= 1

    def truncate(basis: StateBasis, kept: int) -> Truncation:
        reduced = basis.truncate(kept, radius)
        system = skeleton.attach(reduced.system, basis.state_groups[:kept])
        return replace(reduced, system=system)

    while True:
        target = Target.of(
            ensemble, summary, lags, with_noise, moments, known_gains, skeleton.integrator_slopes
        )
        if target.tail <= max_tail or lags >= max_lags:
            basis = StateBasis.of(target, memory, shifts_per_octave, states, skeleton.groups)
            if order:
                reduced, is_accepted = truncate(basis, len(basis)), True
            else:
                reduced, is_accepted = _lowest_order(
                    partial(truncate, basis), is_acceptable, len(basis)
                )
            # The error reached may be far below the one allowed, and then the tail must be too.
            max_tail = constants.REDUCTION_TAIL_SHARE * max(reduced.error, 1e-7)
            if target.tail <= max_tail or lags >= max_lags or (is_accepted and tolerance):
                break
        growth = 4 if target.tail > 10 * max_tail else 2
        lags = min(lags * growth, max_lags)

    reduced = replace(reduced, error=reduced.error + skeleton.error)
    if exact and (reduced.system.order >= exact.system.order or not is_accepted):
        return exact
    if not is_accepted:
        aim = f"within the tolerance {tolerance:g}" if tolerance else "small beside the uncertainty"
        warnings.warn(
            f"The closest state-space model within reach, of order {reduced.system.order}, has a "
            f"relative error of up to {reduced.error:.2g}, which is not {aim}. A lower max_radius "
            "or a single predictor is easier to reduce.",
            StablefitWarning,
            stacklevel=5,
        )
    return reduced


def _exact_realisation(ensemble: Systems) -> Truncation | None:
    """A single system as it is, unless rounding makes its state-space form unstable."""
    system = faithful_realisation(ensemble)
    return Truncation(system, 0.0) if system and matrix_spectral_radius(system.A) < 1 else None


def _lowest_order(
    truncate: Callable[[int], Truncation], is_acceptable: Callable[[Truncation], bool], most: int
) -> tuple[Truncation, bool]:
    """The smallest acceptable truncation, or else the largest one, and whether it is acceptable.

    The order is raised by one at first, then doubled, and at last bisected to within 2%.
    """
    truncation = cache(truncate)
    too_low = 0
    order = 1
    while not is_acceptable(truncation(order)):
        if order == most:
            return truncation(order), False
        too_low = order
        order = min(order + 1 if order < _MAX_STEPWISE_ORDER else 2 * order, most)
    while order - too_low > 1 + order // 50:
        middle = (too_low + order) // 2
        if is_acceptable(truncation(middle)):
            order = middle
        else:
            too_low = middle
    return truncation(order), True


def _lag_range(ensemble: Systems, radius: float, memory: int, with_noise: bool) -> tuple[int, int]:
    """The first length of response to try, and the longest that is affordable: powers of 2."""
    outputs, inputs = ensemble.outputs, ensemble.inputs
    entries_per_lag = outputs * (inputs + outputs if with_noise else inputs)
    work_per_lag = len(ensemble) * max(ensemble.order, 1) * outputs**2 * (inputs + outputs)
    shifts = max(_MIN_SHIFTS, 256 // entries_per_lag)
    affordable = min(MAX_ENTRIES / (entries_per_lag * shifts), _MAX_WORK / work_per_lag)
    wraps_predictors = ensemble.autoregression not in (None, ensemble)
    if wraps_predictors and outputs > 1:
        affordable = min(affordable, _MAX_MIXTURE_LAGS)

    shortest = 2 ** math.ceil(math.log2(4 * memory))
    longest = max(2 ** round(math.log2(affordable)), shortest)
    slowest_time_constant = 2 ** math.ceil(-math.log2(1 - radius))
    first = max(shortest, min(4 * slowest_time_constant, _MAX_FIRST_LAGS))
    return min(first, longest), longest


def _known_gains(ensemble: Systems, draws: Systems, summary: Summary) -> Array:
    """The static gains (ny, nu) that are well determined or were bounded, and otherwise NaN."""
    gains = draws.at_most(_MAX_GAIN_DRAWS).gains()
    lower, median, upper = np.quantile(gains, [0.16, 0.5, 0.84], axis=0)
    is_known = upper - lower < constants.KNOWN_GAIN_WIDTH * np.abs(median)
    is_known |= [[not pair.gain.is_open for pair in row] for row in summary.limits]
    values = np.median(ensemble.at_most(_MAX_GAIN_DRAWS).gains(), axis=0)
    return np.where(is_known & ~ensemble.integrates, values, np.nan)
