"""Whether an input u and an output y are in a feedback loop, judged from the record alone.

There is feedback if the output's past helps to predict the input, which is Granger's (1969) test.
It compares regressions of u(t) on its own past, and on the past of both signals, by BIC.

An input and an output that move together within one sample fit a direct term and a controller
equally well. BIC then decides between two models of the input. A controller's takes the present
output and little else, while an experimenter's takes no present output at all. A tie goes to the
controller if the direct term would oppose the plant's later response.

The feedback is pure if nothing else excites the input: it has no innovation of its own, or follows
a PID law to within the log's rounding. A fit may then find the controller's inverse, not the plant.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array
from stablefit.estimators.closed_loop import constants
from stablefit.estimators.closed_loop.cycles import sine_periods
from stablefit.estimators.closed_loop.first_step import all_start_with_steps
from stablefit.estimators.closed_loop.law import Law, control_law, is_held
from stablefit.estimators.closed_loop.regression import (
    Regression,
    complete_rows,
    join_recordings,
    qr_triangle,
    varies,
)
from stablefit.records.record import Record

_MAX_TESTED_ROWS = 20_000
#: An input with less than this share of its variance in its innovations is deterministic.
_DETERMINISTIC_SHARE = 1e-9
#: The first columns of a lagged table, which goes on with y(t − 1), u(t − 2), y(t − 2) and so on.
_U_NOW, _Y_NOW, _U_PREVIOUS = range(3)


@dataclass(frozen=True)
class Coupling:
    """How one input and one output are related, beyond the plant's delayed response.

    Attributes
    ----------
    is_instant : bool
        They move together within one sample, by a direct term or by a controller.
    has_feedback : bool
        There is feedback from the output to the input.
    is_pure_feedback : bool
        The feedback is pure: nothing else excites the input.
    law : Law or None
        The PID controller between them, if the record shows one.
    """

    is_instant: bool = False
    has_feedback: bool = False
    is_pure_feedback: bool = False
    law: Law | None = None


class _GrangerResult(NamedTuple):
    """`independent_share` is the share of the input's innovation variance that y leaves."""

    is_instant: bool
    has_feedback: bool
    independent_share: float


class _NestedFits(NamedTuple):
    """In nats, for regressions of u(t) on the first 0, 1, 2, … of some columns."""

    #: −log likelihood with all the columns.
    full_cost: float
    #: Half of BIC, for each number of columns.
    criteria: Array


def couplings(record: Record) -> list[list[Coupling]]:
    """Test every pair of channels for feedback. The result is indexed as [output][input]."""
    if not record.input_names:
        return [[] for _ in record.output_names]
    outputs = join_recordings(part.y for part in record.segments).T
    inputs = join_recordings(part.u for part in record.segments).T
    setpoints = join_recordings(record.setpoints).T if record.setpoints else [None] * len(outputs)
    has_first_step = all_start_with_steps(record)
    return [
        [_coupling(y, u, setpoint, record.dt or 1.0, has_first_step) for u in inputs]
        for y, setpoint in zip(outputs, setpoints, strict=True)
    ]


def _coupling(
    y: Array, u: Array, setpoint: Array | None, dt: float, has_first_step: bool
) -> Coupling:
    table = _lagged_table(y, u)
    if len(table) < constants.MIN_ROWS or not np.ptp(table, axis=0).all():
        return Coupling()
    input_is_held = is_held(u)
    is_instant, has_feedback, independent_share = _granger_test(table, input_is_held)
    if not has_feedback and independent_share < constants.MAX_INDEPENDENT_SHARE_PI:
        # If y is a few sines, the rest of it is noise, which an input shares only in a loop.
        has_feedback = bool(sine_periods(y))
    if has_feedback and _is_designed(y, u):
        has_feedback = False

    # A set point that moves excites the loop, so no feedback is pure.
    if setpoint is not None and (has_first_step or varies(setpoint)):
        law = control_law(y, u, setpoint, dt)
        if law and law.explained > constants.MIN_EXPLAINED_SHARE:
            return Coupling(is_instant, True, False, law)
        # After a single step, feedback is too regular for Granger's test to see.
        return Coupling(is_instant, has_feedback or has_first_step)

    law = None if input_is_held else control_law(y, u, None, dt)
    if law and _is_whole_input(law, table):
        return Coupling(is_instant, True, True, law)
    is_dependent = independent_share < constants.MAX_INDEPENDENT_SHARE
    is_pure = has_feedback and is_dependent and not sine_periods(y)
    return Coupling(is_instant, has_feedback, is_pure)


def _is_whole_input(law: Law, table: Array) -> bool:
    """Whether the law is all there is to the input, and could not as well be a plant's inverse."""
    pid = law.controller
    independent_share = max(law.independent_innovation_share, law.independent_change_share)
    if pid.ki:
        return (
            law.has_integral_action
            and independent_share < constants.MAX_INDEPENDENT_SHARE_PI
            and law.explained > constants.MIN_EXPLAINED_SHARE
        )
    # A static plant obeys a proportional law too, so the demands on one are stricter.
    max_share = constants.MAX_INDEPENDENT_SHARE
    if pid.kp <= 0:
        max_share *= constants.NEGATIVE_KP_FACTOR
    autocorrelation = np.corrcoef(table[:, _U_NOW], table[:, _U_PREVIOUS])[0, 1]
    return (
        autocorrelation > constants.SMOOTH_INPUT_CORRELATION
        and not pid.kd
        and independent_share < max_share
        and law.explained > constants.MIN_EXPLAINED_SHARE_P
    )


def _lagged_table(y: Array, u: Array) -> Array:
    """The rows [u(t), y(t), u(t − 1), y(t − 1), …], for each t at which all are known."""
    width = 2 * constants.GRANGER_LAGS + 2
    pairs = np.column_stack([y[:_MAX_TESTED_ROWS], u[:_MAX_TESTED_ROWS]])
    if len(pairs) <= constants.GRANGER_LAGS:
        return np.empty((0, width))
    return complete_rows(sliding_window_view(pairs.ravel(), width)[::2, ::-1])


def _granger_test(table: Array, input_is_held: bool) -> _GrangerResult:
    """Compare regressions of u(t) on the columns of a `_lagged_table`."""
    rows, width = table.shape
    centred = table - table.mean(0)
    gram = centred.T @ centred
    norms = np.resize(np.sqrt(gram.diagonal()[:2]), width)  # of u and of y, in turn
    gram /= np.outer(norms, norms)

    def fits_on(*columns: int) -> _NestedFits:
        return _nested_fits(gram, rows, columns)

    past_u, past_y, past_both = range(2, width, 2), range(3, width, 2), range(2, width)
    on_past_u = fits_on(*past_u)
    on_past_both = fits_on(*past_both)
    on_everything = fits_on(_Y_NOW, *past_both)
    instant_gain = on_past_both.full_cost - on_everything.full_cost
    granger_gain = on_past_u.criteria.min() - on_past_both.criteria.min()
    has_feedback = (
        granger_gain > constants.CLEAR_EVIDENCE + constants.INSTANT_GAIN_SHARE * instant_gain
    )

    if not has_feedback and not input_is_held and instant_gain > constants.MIN_INSTANT_GAIN:
        # With all their lags, a controller and a direct term explain the two signals equally well.
        # So each is judged by how far its best model of the input lies above its full one.
        with_present_y = on_everything, fits_on(_Y_NOW, *past_u), fits_on(_Y_NOW, *past_y)
        best_controller = min(fits.criteria[1:].min() for fits in with_present_y)
        best_experimenter = min(on_past_u.criteria.min(), on_past_both.criteria.min())
        controller_cost = best_controller - on_everything.full_cost
        experimenter_cost = best_experimenter - on_past_both.full_cost
        is_opposed = _opposes_later_response(gram, rows)
        margin = -constants.CLEAR_EVIDENCE / 2 if is_opposed else constants.CLEAR_EVIDENCE
        has_feedback = experimenter_cost - controller_cost > margin

    return _GrangerResult(
        is_instant=bool(instant_gain > constants.CLEAR_EVIDENCE),
        has_feedback=bool(has_feedback),
        independent_share=math.exp(2 * (on_everything.full_cost - on_past_u.full_cost) / rows),
    )


def _nested_fits(gram: Array, rows: int, columns: tuple[int, ...]) -> _NestedFits:
    """Regress u(t) on ever more of the `columns`, by one Cholesky factorisation of their `gram`."""
    chosen = np.ix_([*columns, _U_NOW], [*columns, _U_NOW])
    last_row = np.linalg.cholesky(gram[chosen] + 1e-12 * np.eye(len(columns) + 1))[-1]
    # The first k columns leave the sum of squares of that row's entries from k on.
    squares = np.cumsum(last_row[::-1] ** 2)[::-1]
    costs = rows / 2 * np.log(squares)
    return _NestedFits(costs[-1], costs + math.log(rows) / 2 * np.arange(len(costs)))


def _opposes_later_response(gram: Array, rows: int) -> bool:
    """Whether y moves with u(t) against its response to earlier u, as under negative feedback.

    Both are read off partial correlations, which the inverse of the table's `gram` matrix holds.
    """
    precision = np.linalg.inv(gram[1:, 1:] + 1e-12 * np.eye(len(gram) - 1))  # without u(t)
    with_y_now = -precision[0] / np.sqrt(precision[0, 0] * precision.diagonal())
    with_past_u = with_y_now[1::2]
    later = with_past_u[np.abs(with_past_u).argmax()]
    instant = -np.linalg.inv(gram + 1e-12 * np.eye(len(gram)))[_U_NOW, _Y_NOW]
    return bool(later * instant < 0 and later**2 * rows > 2 * constants.CLEAR_EVIDENCE)


def _is_designed(y: Array, u: Array) -> bool:
    """Whether much more of the input's own past predicts it, and leaves nothing for y to add.

    Granger's test is fooled by a chirp or a multisine, which any filtered copy helps to predict.
    """
    y = y[:_MAX_TESTED_ROWS] - np.nanmean(y)
    u = u[:_MAX_TESTED_ROWS] - np.nanmean(u)
    short_lags, lags = constants.GRANGER_LAGS, min(constants.DESIGNED_INPUT_LAGS, len(u) // 8)
    if lags <= short_lags:
        return False
    u_windows, y_windows = sliding_window_view(u, lags + 1), sliding_window_view(y, lags + 1)
    # u(t) on u(t − lags) … u(t − 1), and then on y(t − short_lags) … y(t).
    columns = [u_windows[:, :-1], y_windows[:, -short_lags - 1 :], u_windows[:, -1]]
    with_y = Regression.ordinary(np.column_stack(columns))
    if with_y.rows < 4 * lags:
        return False

    long_variance = min(with_y.with_only(range(lags)).variance, _local_innovation_variance(u))
    if long_variance < _DETERMINISTIC_SHARE * np.nanvar(u):
        return True
    short_variance = with_y.with_only(range(lags - short_lags, lags)).variance
    if not long_variance < constants.DESIGNED_INPUT_VARIANCE_RATIO * short_variance:
        return False
    gain_from_y = with_y.rows / 2 * math.log(long_variance / with_y.variance)
    return gain_from_y < 2 * constants.CLEAR_EVIDENCE


def _local_innovation_variance(u: Array) -> float:
    """The innovation variance under a separate autoregression for each short block of rows."""
    lags, block_rows = constants.LOCAL_LAGS, constants.LOCAL_BLOCK_ROWS
    table = complete_rows(sliding_window_view(u, lags + 1))
    blocks = table[: len(table) // block_rows * block_rows].reshape(-1, block_rows, lags + 1)
    squares = qr_triangle(blocks)[:, -1, -1] ** 2
    return max(float(squares.mean()) / (block_rows - lags), 1e-300)
