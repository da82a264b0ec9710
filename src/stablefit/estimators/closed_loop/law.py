"""The PID controller that a log implies, and how much of the input it leaves unexplained.

With the error e = r − y, the difference Δ over one sample and the filtered difference F, the
controller's velocity form is fitted by generalised least squares:

    Δu = c + kp Δe + ki dt e + (kd / dt) Δ F e  (+ further terms in Δr and Δ F r)

In this form, a gap or a spell at an actuator's limit costs only its own rows, and an unknown but
constant set point r goes into c. Terms that the record does not need are then dropped.
"""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array
from stablefit.dynamics.pid import PID
from stablefit.estimators.closed_loop import constants
from stablefit.estimators.closed_loop.regression import (
    Regression,
    autoregression,
    complete_rows,
    varies,
)
from stablefit.numerics.filtering import filtered

#: The columns of the regression: c, the three terms on the error, and two on the set point.
_CONSTANT, _P, _I, _D, _P_SETPOINT, _D_SETPOINT = range(6)
#: The best of the derivative's filters is refined by trying it times and over each of these.
_FILTER_REFINEMENTS = (2**0.5, 2**0.25, 2**0.125, 2**0.0625)


@dataclass(frozen=True)
class Law:
    """A fitted controller, and how much of the input is independent of it.

    The independent part is what neither the controller nor the log's rounding explains, such as a
    test signal or an operator's moves.

    Attributes
    ----------
    independent_innovation_share : float
        The independent part's share of the variance that the input's own past leaves unpredicted.
    independent_change_share : float
        Its share of the variance of the input's changes over several samples.
    explained : float
        The share of that variance that the controller accounts for, with no allowance for rounding.
    """

    controller: PID
    independent_innovation_share: float
    independent_change_share: float
    explained: float

    @property
    def has_integral_action(self) -> bool:
        """Whether it has a real controller's integral action, and so is no plant's inverse.

        If kp and ki had opposite signs it could invert a lead, and with complex zeros a resonance.
        """
        pid = self.controller
        kp = pid.kp + pid.ki * pid.dt / 2  # by the trapezoid rule, as a slow log sees a fast loop
        return kp * pid.ki > 0 and pid.kd * pid.ki < kp**2


def control_law(y: Array, u: Array, setpoint: Array | None, dt: float) -> Law | None:
    """Fit a PID controller from the output y and the set point to the input u.

    All three are (samples,), with NaN at gaps, and `dt` is the sample time. Returns None if there
    are too few rows, or if no such controller explains much of the input.
    """
    unsaturated = np.where(_is_saturated(u), np.nan, u)
    if len(y) < constants.MIN_ROWS or np.isnan(y + unsaturated).all():
        return None
    filter_lag = constants.USUAL_DERIVATIVE_FILTER
    table = _velocity_table(y, unsaturated, setpoint, filter_lag)
    if len(complete_rows(table)) < constants.MIN_ROWS or not _is_promising(table):
        return None

    # A controller may need a sample to compute its output.
    delay, fit = 0, Regression.generalised(table)
    delayed_fit = Regression.generalised(_with_delay(table, 1))
    if delayed_fit.variance < constants.CLEARLY_BETTER_VARIANCE * fit.variance:
        delay, fit = 1, delayed_fit

    terms = _needed_terms(fit)
    input_innovations = autoregression(u, constants.INPUT_AR_ORDER)[1]
    if _D in terms and fit.variance < constants.CLEARLY_BETTER_VARIANCE * input_innovations:
        filter_lag = _best_filter_lag(y, unsaturated, setpoint, delay)
        table = _velocity_table(y, unsaturated, setpoint, filter_lag)
        fit = Regression.generalised(_with_delay(table, delay))
    table = _with_delay(table, delay)[:, [*terms, -1]]
    fit = fit.with_only(terms)

    gains = dict(zip(terms, fit.coefficients.tolist(), strict=True))
    kd = gains.get(_D, 0.0) * dt
    controller = PID(gains[_P], gains.get(_I, 0.0) / dt, kd, filter_lag * dt if kd else 0.0, dt)

    residuals = fit.residuals(table)
    rounding = _rounding_variance(controller, y, u)
    residual_innovations = autoregression(residuals, constants.RESIDUAL_AR_ORDER)[1]
    independent_innovations = max(residual_innovations - constants.ROUNDING_MARGIN * rounding, 0)
    unexplained, total = _change_variances(residuals), _change_variances(table[:, -1])
    return Law(
        controller,
        independent_innovations / max(input_innovations, 1e-300),
        # A change holds the rounding of both its ends. Each share is the largest over the spans.
        float(np.fmax.reduce((unexplained - 2 * rounding) / total, initial=0)),
        float(np.fmax.reduce(1 - unexplained / total, initial=0)),
    )


def unexplained_share(u: Array, computed: Array) -> float:
    """The share of the variance of an input's changes that a `computed` input does not have.

    It is the largest over the spans, and leaves out the rows in which the input is at a limit.
    """
    changes = _change(np.where(_is_saturated(u), np.nan, u))
    shares = _change_variances(changes - _change(computed)) / _change_variances(changes)
    return float(np.fmax.reduce(shares, initial=0))


def is_held(u: Array) -> bool:
    """Whether an input is constant on most samples, as in a step test.

    A coarsely rounded input is too, but it moves by about its least step, and does not count.
    """
    steps = np.abs(np.diff(u))
    moves = steps[steps > 0]
    if len(moves) >= np.sum(steps == 0):
        return False
    is_rounded = len(moves) and np.median(moves) < constants.ROUNDED_MOVE_STEPS * _resolution(u)
    return not is_rounded


def _resolution(values: Array) -> float:
    """The step to which a series was rounded, or 0 if it does not seem to be."""
    known = values[~np.isnan(values)]
    levels = np.unique(known)
    if constants.MIN_ROUNDED_LEVELS < len(levels) < len(known) / constants.MIN_LEVEL_RECURRENCE:
        return float(np.median(np.diff(levels)))
    return 0.0


def _rounding_variance(controller: PID, y: Array, u: Array) -> float:
    """The variance that the log's rounding adds to the input: q² / 12 for a step q.

    That of y passes through the controller, whose gain is taken at half the Nyquist frequency.
    """
    gain = abs(controller.response(np.array([0.25]))[0])
    return (_resolution(u) ** 2 + (gain * _resolution(y)) ** 2) / 12


def _is_saturated(u: Array) -> Array:
    """Where the input is at its highest or lowest value, if it ever stays there for two samples."""
    saturated = np.zeros(len(u), dtype=bool)
    for limit in (np.fmax.reduce(u), np.fmin.reduce(u)):
        at_limit = u == limit
        if (at_limit[1:] & at_limit[:-1]).any():
            saturated |= at_limit
    return saturated


def _velocity_table(y: Array, u: Array, setpoint: Array | None, filter_lag: float) -> Array:
    """The regressors of the velocity form, and then Δu. `filter_lag` is that of F, in samples."""
    if setpoint is None:
        setpoint = np.full(len(y), np.nanmean(y))
    error = setpoint - y
    columns = [np.ones(len(y)), _change(error), error, _derivative_change(error, filter_lag)]
    if varies(setpoint):
        # Many controllers weigh the set point less in these two terms, or leave it out.
        columns += [_change(setpoint), _derivative_change(setpoint, filter_lag)]
    return np.column_stack([*columns, _change(u)])


def _change(values: Array) -> Array:
    return np.diff(values, prepend=np.nan)


def _derivative_change(values: Array, filter_lag: float) -> Array:
    """Δ F of a series. It is NaN after a gap for as long as the filter remembers that."""
    steps = _change(values)
    pole = filter_lag / (1 + filter_lag)
    derivative = filtered([1 - pole], [1, -pole], np.nan_to_num(steps))
    memory = np.ones(1 + round(4 * filter_lag))
    remembers_gap = np.convolve(np.isnan(steps), memory)[: len(steps)] > 0
    return _change(np.where(remembers_gap, np.nan, derivative))


def _with_delay(table: Array, delay: int) -> Array:
    """The table with each Δu beside the regressors from `delay` rows earlier."""
    return np.column_stack([table[: len(table) - delay, :-1], table[delay:, -1]])


def _best_filter_lag(y: Array, u: Array, setpoint: Array | None, delay: int) -> float:
    """The time constant of the derivative's filter, in samples, that leaves the least variance."""

    def variance(filter_lag: float) -> float:
        table = _with_delay(_velocity_table(y, u, setpoint, filter_lag), delay)
        return Regression.generalised(table).variance

    best = min(constants.DERIVATIVE_FILTERS, key=variance)
    for ratio in _FILTER_REFINEMENTS:
        best = min((best, best * ratio, best / ratio), key=variance)
    return best


def _over_span(changes: Array, span: int) -> Array:
    """Changes over `span` rows, from those over one."""
    count = len(changes) - span
    return sum((changes[shift : count + shift] for shift in range(1, span)), changes[:-span])


def _change_variances(changes: Array) -> Array:
    """The variance of the changes over each span; NaN where it is 0, or the rows are too few."""
    variances = []
    for span in constants.CHANGE_SPANS:
        sums = _over_span(changes, span)
        known = sums[~np.isnan(sums)]
        variance = float(known.var()) if len(known) >= constants.MIN_ROWS / 2 else 0.0
        variances.append(variance or math.nan)
    return np.array(variances)


def _is_promising(table: Array) -> bool:
    """A quick ordinary fit, which spares most pairs of a wide record the full one."""
    fit = Regression.ordinary(_over_span(table, constants.CHANGE_SPANS[0]))
    if fit.rows < constants.MIN_ROWS / 2:
        return False
    return fit.squares < constants.MAX_SCREENING_SHARE * fit.with_only([_CONSTANT]).squares


def _needed_terms(fit: Regression) -> list[int]:
    """The columns that the record needs, by backward elimination. The constant and kp stay."""
    terms = list(range(len(fit.triangle) - 1))
    for candidate in (_D_SETPOINT, _D, _P_SETPOINT, _I):
        others = [term for term in terms if term != candidate]
        growth = fit.with_only(others).squares / fit.with_only(terms).squares - 1
        if candidate == _I:
            needed_growth = constants.MIN_INTEGRAL_CHI_SQUARE / fit.rows
        else:
            needed_growth = constants.MIN_TERM_SHARE
        if growth < needed_growth:
            terms = others
    return terms
