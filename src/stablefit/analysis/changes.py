"""Whether a plant changed during its record, or between its recordings, and if so how.

A *pair* is one output with one input, the `source`. A change multiplies the size of its step
response by a *scale*, slows it by a *stretch* and delays it by a *shift*. It occurs at a *break*,
which divides the rows into two *sides*. Each output is regressed on the model's `sensitivities`:
its derivatives in those three, which stand for the gain, the time constant and the dead time.

1. Find the row, or the recording, at which new coefficients would explain the most.
2. Test them by Andrews's sup-Wald test (`numerics.breaks`). The regression has
   autoregressive noise, a level for each side, and any load steps, static nonlinearities (*curves*)
   and first-order lags that the data ask for. So none of those is mistaken for a change.
3. For a pair whose constancy is rejected, fit the scale, stretch and shift of its step response to
   each side by Gauss-Newton steps, and keep the fewest differences that explain the data.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis import constants
from stablefit.analysis.sensitivities import OutputRows, output_rows
from stablefit.numerics import breaks
from stablefit.records.record import Record

#: The indices of what may change, and their number.
SCALE, STRETCH, SHIFT = range(3)
_TERMS = 3
#: In a fit of both sides, the columns that are derivatives.
_DERIVATIVES = [STRETCH, SHIFT, _TERMS + STRETCH, _TERMS + SHIFT]
#: Limits on the work: the rows at which a break is tried, and the Gauss-Newton steps.
_CANDIDATES = 200
_MAX_STEPS = 12
_CONVERGED = 0.02
#: The longest such step: in log(stretch), and in shift as a share of the rise time.
_MAX_STEP = 0.5
_MAX_LOG_STRETCH = 2.0


@dataclass(frozen=True, eq=False)
class Change:
    """How the response of one output to one input differs between two sides of a record.

    Attributes
    ----------
    output, source : int
        The indices of the output and the input.
    recording, row : int
        Where the second side begins, counted from 0. It runs to the end of the last recording.
    is_one_recording : bool
        Whether the second side is that recording alone instead.
    sides : (2, 3) array
        For each side, the gain or the slope per sample, the factor on the model's time constant,
        and the samples added to its dead time.
    differs : (3,) array of bool
        Which of those differ by enough to matter.
    """

    output: int
    source: int
    recording: int
    row: int
    is_one_recording: bool
    sides: Array
    differs: Mask


@dataclass(frozen=True, eq=False)
class _Trial:
    """A regression in which the rows of `span` have coefficients of their own.

    Those differences are its first coefficients. `starts` has the first row of each piece, and
    `curves` and `loads` (rows, p) the regressors for curves and for load steps that it needed.
    `misfit` is the innovations' variance without the loads, which could hide a misplaced break.
    """

    span: slice
    starts: list[int]
    fit: breaks.Regression
    curves: Array
    loads: Array
    misfit: float


def find_changes(record: Record, impulse: Array, integrates: Mask) -> Iterator[Change]:
    """Test every pair of a model for constancy, given its impulse response (lags, ny, nu).

    `integrates` (ny, nu) marks the pairs whose slope stands for their gain.
    """
    level = constants.CHANGE_TEST_LEVEL / integrates.size
    for output in range(len(integrates)):
        rows = output_rows(record, output, impulse[:, output], integrates[output])
        if len(rows.y) < constants.MIN_ROWS_FOR_CHANGE:
            continue
        sources = range(len(rows.shapes))
        sensitivities = np.hstack([rows.sensitivities(source) for source in sources])
        trials = sorted(_likeliest_breaks(rows, sensitivities), key=lambda trial: trial.misfit)
        for source in sources:
            # The closest fit may be a break at a load step, which a new level alone explains.
            testable = (trial for trial in trials if _is_testable(rows, trial, source))
            for trial in testable:
                if _is_rejected(trial.fit, sensitivities, source, level):
                    sides, differs = _compare_sides(rows, trial, sensitivities, source)
                    if differs.any():
                        yield Change(output, source, *_place(rows, trial.span), sides, differs)
                    break


def _likeliest_breaks(rows: OutputRows, sensitivities: Array) -> Iterator[_Trial]:
    """Fit the breaks that explain the most: in all, beyond a new level, and by the gains alone."""
    response = sensitivities[:, SCALE::_TERMS].sum(1)
    curves = rows.curves(response)
    model_errors = np.hstack([curves, rows.other_lags()])

    def fit_with_errors(
        columns: Array, starts: list[int], chosen: list[int]
    ) -> tuple[breaks.Regression, list[int]]:
        """Fit with the `chosen` model errors, and with any others that prove significant."""
        columns = np.hstack([columns, rows.initial_states(starts), model_errors[:, chosen]])
        fit = breaks.regress(rows.y, columns, starts)
        whitened = breaks.whiten(fit.polynomial, model_errors, starts)
        if more := breaks.significant_columns(fit, whitened, constants.PARAMETER_PENALTY):
            fit = breaks.regress(rows.y, np.hstack([columns, model_errors[:, more]]), starts)
        return fit, chosen + more

    null, null_errors = fit_with_errors(sensitivities, rows.starts, [])
    if len(rows.y) < 2 * (len(null.coefficients) + sensitivities.shape[1]):
        return
    timing = np.delete(sensitivities, np.s_[SCALE::_TERMS], axis=1)
    changing = np.column_stack([np.ones(len(rows.y)), sensitivities[:, SCALE::_TERMS], timing])
    spans = _candidate_spans(rows)
    scores = breaks.break_scores(null, breaks.whiten(null.polynomial, changing, rows.starts), spans)
    criteria = (scores, scores[:, 1:], scores[:, 1 : 1 + len(rows.shapes)])
    for best in sorted({int(criterion.sum(1).argmax()) for criterion in criteria}):
        span = slice(*spans[best].tolist())
        starts = sorted({*rows.starts, span.start})
        columns = np.hstack([_within(span, sensitivities), sensitivities])
        fit, errors = fit_with_errors(columns, starts, null_errors)
        needed = [index for index in errors if index < curves.shape[1]]
        loads, misfit = _needed_loads(rows, fit, starts), fit.variance
        if loads.size:
            fit, _ = fit_with_errors(np.hstack([columns, loads]), starts, errors)
        yield _Trial(span, starts, fit, curves[:, needed], loads, misfit)


def _needed_loads(rows: OutputRows, fit: breaks.Regression, starts: list[int]) -> Array:
    """Regressors (rows, p) for the lasting steps in the level that stand out of a fit's noise.

    Left in the noise, a few load steps would make all of it look slow, and hide a change of gain.
    Each passes through a lag of half the plant's rise, since where it enters is unknown.
    """
    count = len(rows.y)
    age = np.arange(count)[:, None] - np.arange(0, count, count // _CANDIDATES + 1)
    loads = -np.expm1(-2 * age.clip(0) / min(shape.rise for shape in rows.shapes))
    whitened = breaks.whiten(fit.polynomial, loads, starts)
    return loads[:, breaks.significant_columns(fit, whitened, constants.LOAD_STEP_PENALTY)]


def _candidate_spans(rows: OutputRows) -> Array:
    """The first row and the stop (candidates, 2) of each recording, and of all after a break."""
    count = len(rows.y)
    recordings = list(pairwise([*rows.starts, count]))
    spans = [(first, count) for first in rows.starts[1:]]
    if len(recordings) > 2:
        spans += recordings[:-1]
    for first, stop in recordings:
        trim = math.ceil(constants.CHANGE_TRIM * max(stop - first, constants.MIN_ROWS_FOR_CHANGE))
        spacing = count // _CANDIDATES + 1
        spans += [(row, count) for row in range(first + trim, stop - trim, spacing)]
    return np.array(spans)


def _is_testable(rows: OutputRows, trial: _Trial, source: int) -> bool:
    """Whether the input goes both up and down on each side of a break within a recording.

    Otherwise a plant that responds differently to each direction or level would look the same.
    """
    if trial.span.start in rows.starts:
        return True
    for side in np.split(rows.smoothed_input(source), [trial.span.start]):
        moves = np.diff(side)
        rise, fall = moves[moves > 0].sum(), -moves[moves < 0].sum()
        if min(rise, fall) <= constants.MIN_RETURN_SHARE * np.ptp(side):
            return False
    return True


def _is_rejected(fit: breaks.Regression, sensitivities: Array, source: int, level: float) -> bool:
    """Whether an input's coefficients differ, both significantly and by enough to show.

    The `level` is shared between a test of all three, and a sharper one of the gain alone.
    """
    terms = slice(_TERMS * source, _TERMS * (source + 1))
    difference = fit.coefficients[terms]
    response = sensitivities[:, SCALE::_TERMS].sum(1)
    if (sensitivities[:, terms] @ difference).std() <= constants.MIN_CHANGE_EFFECT * response.std():
        return False
    precision = np.linalg.inv(fit.covariance(terms, constants.JACKKNIFE_BLOCKS))
    score = precision @ difference
    p_value = min(
        breaks.sup_wald_p_value(float(score @ difference), _TERMS, constants.CHANGE_TRIM),
        breaks.sup_wald_p_value(
            score[SCALE] ** 2 / precision[SCALE, SCALE], 1, constants.CHANGE_TRIM
        ),
    )
    return p_value < level / 2


def _compare_sides(
    rows: OutputRows, trial: _Trial, sensitivities: Array, source: int
) -> tuple[Array, Mask]:
    """Return `Change.sides` and `Change.differs` for one input."""
    model_rise = rows.shapes[source].rise
    nuisance = _nuisance(rows, trial, sensitivities, source)
    rows = _without_needless_tail(rows, trial, nuisance, source)
    sides, deviations = _fewest_differences(*_fit_sides(rows, trial, nuisance, source))
    least_gap = np.abs(sides[1] - sides[0]) - constants.CHANGE_DEVIATIONS * deviations
    sides[:, STRETCH] = np.exp(sides[:, STRETCH].clip(-_MAX_LOG_STRETCH, _MAX_LOG_STRETCH))
    shape = rows.shapes[source]
    smaller = np.abs(sides).min(0)
    least_gap[STRETCH] = smaller[STRETCH] * np.expm1(min(least_gap[STRETCH], 2 * _MAX_LOG_STRETCH))
    # A dead time that is short beside the rise matters only as a part of that.
    smaller[SHIFT] = max(shape.onset + sides[:, SHIFT].min(), shape.rise / 2)
    is_large = least_gap > constants.MIN_CHANGE * smaller
    is_large[STRETCH] &= least_gap[STRETCH] * shape.rise > constants.MIN_CHANGE_ROWS
    is_large[SHIFT] &= least_gap[SHIFT] > constants.MIN_CHANGE_ROWS
    gain = shape.step[-1] / (rows.block if rows.integrates[source] else 1)
    sides *= [gain, shape.rise / model_rise, rows.block]
    return sides, is_large


def _nuisance(rows: OutputRows, trial: _Trial, sensitivities: Array, source: int) -> Array:
    """The regressors (rows, p) that go beside one input's in a fit of both sides."""
    others = np.delete(sensitivities, np.s_[_TERMS * source : _TERMS * (source + 1)], axis=1)
    # Without their linear part, the curves leave each side its mean gain over the whole range.
    linear = np.column_stack([np.ones(len(rows.y)), sensitivities[:, SCALE::_TERMS]])
    curves = trial.curves - linear @ np.linalg.lstsq(linear, trial.curves)[0]
    return np.hstack(
        [
            others,
            _within(trial.span, others),
            curves,
            trial.loads,
            rows.initial_states(trial.starts),
        ]
    )


def _without_needless_tail(
    rows: OutputRows, trial: _Trial, nuisance: Array, source: int
) -> OutputRows:
    """Cut the step response off at twice the lag from which its tail explains nothing.

    A single model of a changed plant often has a slow tail that neither side has, and each side's
    gain would inherit it.
    """
    shape = rows.shapes[source]
    lags = shape.onset + 2 ** np.arange(2, math.ceil(math.log2(max(len(shape.step), 4))) + 1)
    squares = []
    for lag in lags.tolist():
        slopes = rows.with_shape(source, shape.held_from(lag)).sensitivities(source)
        columns = np.hstack([slopes, _within(trial.span, slopes), nuisance])
        fit = breaks.regress(rows.y, columns, trial.starts, trial.fit.polynomial)
        squares.append(fit.innovations @ fit.innovations)
    suffices = np.array(squares) <= min(squares) * (1 + constants.PARAMETER_PENALTY / len(rows.y))
    return rows.with_shape(source, shape.held_from(2 * int(lags[suffices.argmax()]) - shape.onset))


def _fit_sides(
    rows: OutputRows, trial: _Trial, nuisance: Array, source: int
) -> tuple[Array, Array]:
    """Each side's scale, log(stretch) and shift (2, 3) for one input, and their covariance."""
    shape, span = rows.shapes[source], trial.span
    longest_step = _MAX_STEP * np.array([1, shape.rise])
    limits = [-_MAX_LOG_STRETCH, -shape.onset - 1], [_MAX_LOG_STRETCH, np.inf]

    def fit_at(warps: Array) -> breaks.Regression:
        first, second = (
            rows.sensitivities(source, math.exp(log_stretch), shift) for log_stretch, shift in warps
        )
        columns = [first - _within(span, first), _within(span, second), nuisance]
        return breaks.regress(rows.y, np.hstack(columns), trial.starts)

    warps = np.zeros((2, 2))  # for each side, log(stretch) and shift
    fit, damping = fit_at(warps), 1.0
    for _ in range(_MAX_STEPS):
        # A derivative's coefficient is the scale times the step in its parameter.
        coefficients = fit.coefficients[: 2 * _TERMS].reshape(2, _TERMS)
        step = np.clip(coefficients[:, 1:] / _scales(fit), -longest_step, longest_step)
        proposal = np.clip(warps + damping * step, *limits)
        if (np.abs(proposal - warps) < _CONVERGED * longest_step).all():
            break
        proposed_fit = fit_at(proposal)
        if proposed_fit.squares_without(_DERIVATIVES) < fit.squares_without(_DERIVATIVES):
            warps, fit = proposal, proposed_fit
        else:
            damping /= 2
    scales = _scales(fit)
    to_parameters = np.hstack([np.ones((2, 1)), 1 / scales, 1 / scales]).ravel()
    covariance = fit.covariance(slice(2 * _TERMS), constants.JACKKNIFE_BLOCKS)
    return np.hstack([scales, warps]), covariance * np.outer(to_parameters, to_parameters)


def _scales(fit: breaks.Regression) -> Array:
    """The scales (2, 1) in a fit of both sides, kept away from zero."""
    scales = fit.coefficients[[0, _TERMS], None]
    return np.asarray(np.copysign(np.maximum(np.abs(scales), 1e-6), scales))


def _fewest_differences(sides: Array, covariance: Array) -> tuple[Array, Array]:
    """Make equal those parameters of the `sides` (2, 3) that need not differ.

    Each choice costs its Wald statistic, and a penalty for each parameter that it leaves free.
    Returns the sides given the cheapest choice, and the standard deviations of their differences.
    """
    contrasts = np.hstack([-np.eye(_TERMS), np.eye(_TERMS)])
    estimate = sides.ravel()
    options = [(_TERMS * constants.PARAMETER_PENALTY, estimate, covariance)]
    for count in range(1, _TERMS + 1):
        for equal in combinations(range(_TERMS), count):
            tied = contrasts[list(equal)]
            weight = tied.T @ np.linalg.solve(tied @ covariance @ tied.T, tied)
            cost = estimate @ weight @ estimate + (_TERMS - count) * constants.PARAMETER_PENALTY
            conditioning = np.eye(len(estimate)) - covariance @ weight
            options.append((float(cost), conditioning @ estimate, conditioning @ covariance))
    _, estimate, covariance = min(options, key=lambda option: option[0])
    variances = np.diagonal(contrasts @ covariance @ contrasts.T)
    return estimate.reshape(sides.shape), np.sqrt(np.abs(variances))


def _place(rows: OutputRows, span: slice) -> tuple[int, int, bool]:
    """The `recording`, `row` and `is_one_recording` of a `Change` with this second side."""
    recording = int(rows.recording[span.start])
    if span.start not in rows.starts:
        return recording, int(rows.position[span.start]) * rows.block, False
    return recording, 0, bool(rows.recording[span.stop - 1] == recording)


def _within(span: slice, columns: Array) -> Array:
    """The columns (rows, k), with zeros outside a span of rows."""
    return np.pad(columns[span], ((span.start, len(columns) - span.stop), (0, 0)))
