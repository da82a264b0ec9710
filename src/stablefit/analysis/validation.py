"""How well a model explains a record: fit percentages and tests of its residuals.

The model is run in up to three ways, from the easiest to the hardest: predicting one step ahead,
predicting k steps ahead, and simulating from the inputs alone (a free run). Each is scored by

    fit = 100 (1 − ‖y − ŷ‖ / ‖y − mean y‖).

The one-step residuals are then tested for whiteness and for independence of the inputs, with the
tests in `residuals`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stablefit._checks import whole_number
from stablefit._progress import activity
from stablefit._typing import Array
from stablefit.analysis import constants, residuals
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems
from stablefit.errors import DataError
from stablefit.records.origin import Origin
from stablefit.records.patterns import true_runs
from stablefit.records.record import Record, Segment


@dataclass(frozen=True, eq=False)
class Score:
    """One way of running the model, compared with the measurements.

    Attributes
    ----------
    kind : str
        ``"one-step"``, ``"free-run"``, or a horizon such as ``"5-step"``.
    fit : (ny,) array
        100 (1 − ‖y − ŷ‖ / ‖y − mean y‖): 100 is perfect, and 0 no better than the mean.
        NaN for an output that is constant on the scored rows, −inf for a run that overflowed.
    rmse : (ny,) array
        Root mean square error, in each output's units.
    samples : (ny,) array of int
        How many samples were compared. Missing ones, and those that need them, were not.
    values : (rows, ny) array
        ŷ, row by row as in `Validation.measured`.
    restarts : int
        How often a free run had to start again from measurements, after a gap in an input.
    """

    kind: str
    fit: Array
    rmse: Array
    samples: np.ndarray
    values: Array = field(repr=False)
    restarts: int = 0


@dataclass(frozen=True, eq=False)
class Validation:
    """What `Model.validate` found.

    Attributes
    ----------
    rows : tuple of range
        The rows that were scored in each recording, counted from 0.
    one_step, k_step, free_run : Score
        `k_step` is None unless a horizon above 1 was given, `free_run` if there is no input.
    whiteness : (ny,) array
        Ljung-Box p-values. A small one says that the residuals can still be predicted.
    input_independence : (ny, nu) array
        p-values. A small one says that the input still explains some of the residuals.
        Either test gives NaN where there is too little data, or no variation.
    whiteness_held_out, input_independence_held_out : arrays
        The same for rows that the model has not seen. Those above take the model for exact, and
        on such rows they also detect the chance error that every estimate has. These allow for it.
    inflation : (ny,) array
        That allowance, 1 + scored samples / fitted rows, as a factor on a correlation's variance.
    lags : int
        How far back both tests looked.
    measured : (rows, ny) array
        The outputs on the scored rows, one recording after another.
    autocorrelation : (lags + 1, ny) array
    input_correlation : (lags + 1, ny, nu) array
        Of the residual at t with the input at t − lag.
    input_correlation_spread : (ny, nu) array
        The standard deviation that `input_correlation` has by chance.
    record : Record
        All the rows, scored or not.
    logged : tuple of Segment
        The same with the damaged samples, if any were left out of `record`.
    """

    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    rows: tuple[range, ...]
    one_step: Score
    k_step: Score | None
    free_run: Score | None
    whiteness: Array
    input_independence: Array
    whiteness_held_out: Array
    input_independence_held_out: Array
    inflation: Array = field(repr=False)
    lags: int
    measured: Array = field(repr=False)
    autocorrelation: Array = field(repr=False)
    input_correlation: Array = field(repr=False)
    input_correlation_spread: Array = field(repr=False)
    record: Record = field(repr=False)
    logged: tuple[Segment, ...] = field(repr=False)

    @property
    def uncropped_rows(self) -> tuple[range, ...]:
        """`rows`, counting those that were cropped from the start of a file too."""
        return tuple(self.record.origin(k).uncropped(rows) for k, rows in enumerate(self.rows))

    @property
    def scores(self) -> tuple[Score, ...]:
        """The scores that exist, from the easiest task to the hardest."""
        return tuple(score for score in (self.one_step, self.k_step, self.free_run) if score)

    @property
    def residuals(self) -> Array:
        """The one-step prediction errors, shape (rows, ny)."""
        return self.measured - self.one_step.values

    def p_values(self, held_out: bool | None) -> tuple[Array, Array]:
        """The p-values of both tests: those for held-out rows, unless `held_out` is False."""
        if held_out is False:
            return self.whiteness, self.input_independence
        return self.whiteness_held_out, self.input_independence_held_out


def fit_percent(y: Array, estimate: Array) -> Array:
    """100 (1 − ‖y − ŷ‖ / ‖y − mean y‖) for each column of (samples, ny) arrays."""
    return 100 * (1 - np.linalg.norm(y - estimate, axis=0) / y.std(0) / np.sqrt(len(y)))


@activity("Scoring the model")
def validate(
    ensemble: Systems,
    summary: Summary,
    segments: Sequence[Segment],
    starts: Sequence[int],
    horizon: int | None = None,
    *,
    u_before: Array | None = None,
    logged: Sequence[Segment] = (),
    first_date: np.datetime64 | None = None,
    origins: Sequence[Origin] = (),
) -> Validation:
    """Score several recordings as one, each from its own start and on its own past.

    Where the rows before a start are fewer than the model remembers, its initial state is
    estimated from the whole recording. A predictor has an unknown for every lag, and would copy
    the first rows, so its scores begin after them; `Validation.rows` says where.

    Parameters
    ----------
    segments : sequence of Segment
        The recordings, with NaN for missing or damaged samples.
    starts : sequence of int
        The first row to score in each.
    horizon : int, optional
        If above 1, the prediction this many steps ahead is scored too.
    u_before : (nu,) array, optional
        The inputs' level before each recording. By default it is their first sample.
    logged : sequence of Segment
        The recordings with their damaged samples. They, `first_date` and `origins` are only kept
        for plots and reports.
    """
    horizon = 1 if horizon is None else whole_number("horizon", horizon)
    needed_past = ensemble.unscored_rows + horizon - 1 if ensemble.unscored_rows else 0
    rows = tuple(
        _scored_rows(len(segment.y), start, needed_past)
        for segment, start in zip(segments, starts, strict=True)
    )
    measured = _gather([segment.y for segment in segments], rows)
    run_segments, run_rows = _prepend_input_level(segments, rows, u_before)

    def score_prediction(steps: int) -> Score:
        predictions = []
        for segment, scored in zip(run_segments, run_rows, strict=True):
            past = summary.past(segment.y, segment.u)
            hindsight = _lacks_past(ensemble, segment.y[: scored.start])
            predictions.append(ensemble.predict(past, steps, hindsight))
        kind = "one-step" if steps == 1 else f"{steps}-step"
        return _score(kind, measured, _gather(predictions, run_rows))

    one_step = score_prediction(1)
    if not one_step.samples.any():
        raise DataError(
            "No row can be scored: none has a measured output and the inputs that it needs. "
            "Validate on a more complete stretch, or fit a lower order."
        )
    free_run = None
    if ensemble.inputs:
        runs = [
            _run_freely(ensemble, summary, segment, scored)
            for segment, scored in zip(run_segments, run_rows, strict=True)
        ]
        simulated = _gather([values for values, _ in runs], run_rows)
        free_run = _score("free-run", measured, simulated, sum(restarts for _, restarts in runs))

    affordable_lags = int(one_step.samples.max()) // constants.ROWS_PER_RESIDUAL_LAG
    lags = min(constants.RESIDUAL_LAGS, affordable_lags)
    errors = _separate_recordings(measured - one_step.values, rows, lags)
    inputs = _separate_recordings(_gather([segment.u for segment in segments], rows), rows, lags)
    record = Record(
        tuple(segments),
        summary.output_names,
        summary.input_names,
        summary.dt,
        u_before=u_before,
        units=summary.units,
        time_unit=summary.time_unit,
        start=first_date,
        origins=tuple(origins),
    )
    return Validation(
        output_names=summary.output_names,
        input_names=summary.input_names,
        rows=rows,
        one_step=one_step,
        k_step=score_prediction(horizon) if horizon > 1 else None,
        free_run=free_run,
        measured=measured,
        lags=lags,
        record=record,
        logged=tuple(logged or segments),
        **_test_residuals(errors, inputs, lags, 1 + one_step.samples / summary.rows_used),
    )


def damaged_scored_rows(checked: Validation) -> list[Array]:
    """For each recording, the rows that would have been scored but for a damaged sample."""
    damaged_rows = []
    for kept, logged, rows in zip(
        checked.record.segments, checked.logged, checked.rows, strict=True
    ):
        is_missing = np.isnan(np.hstack([kept.y, kept.u]))
        was_logged = ~np.isnan(np.hstack([logged.y, logged.u]))
        is_damaged = (is_missing & was_logged).any(1)
        damaged_rows.append(rows.start + np.flatnonzero(is_damaged[rows.start :]))
    return damaged_rows


def _prepend_input_level(
    segments: Sequence[Segment], rows: Sequence[range], u_before: Array | None
) -> tuple[Sequence[Segment], Sequence[range]]:
    """Put a row with the inputs at `u_before` ahead of each recording, and shift `rows` to match.

    A model takes the inputs to have stood at their first row, so this tells it their earlier level.
    """
    if u_before is None:
        return segments, rows
    extended = [
        Segment(np.insert(segment.y, 0, np.nan, axis=0), np.insert(segment.u, 0, u_before, axis=0))
        for segment in segments
    ]
    return extended, [range(scored.start + 1, scored.stop + 1) for scored in rows]


def _scored_rows(length: int, start: int, past: int) -> range:
    rows = range(max(whole_number("start", start, least=0), past), length)
    if len(rows) < 2:
        raise DataError(
            f"Too few rows to validate on: the recording has {length}, scoring was to start after "
            f"{start}, and a prediction needs {past} rows of past. At least 2 must remain."
        )
    return rows


def _gather(arrays: Sequence[Array], rows: Sequence[range]) -> Array:
    """The scored rows of each recording's array, one recording after another."""
    pairs = zip(arrays, rows, strict=True)
    return np.concatenate([array[scored.start :] for array, scored in pairs])


def _separate_recordings(gathered: Array, rows: Sequence[range], lags: int) -> Array:
    """Put missing samples between recordings, so that no lag reaches across a join."""
    joins = np.cumsum([len(scored) for scored in rows])[:-1]
    return np.insert(gathered, np.repeat(joins, lags), np.nan, axis=0)


def _lacks_past(ensemble: Systems, earlier_y: Array) -> bool:
    """Whether too few of the earlier outputs were measured to estimate the state after them."""
    measured_rows = np.isfinite(earlier_y).any(1).sum()
    return not ensemble.unscored_rows and bool(measured_rows < ensemble.memory)


def _run_freely(
    ensemble: Systems, summary: Summary, segment: Segment, rows: range
) -> tuple[Array, int]:
    """Simulate over `rows` from the measured samples before them, and count the restarts.

    A missing output costs nothing but its own comparison. A missing input ends the run, and the
    next starts as a recording does.
    """
    simulated = np.full(segment.y.shape, np.nan)
    run_count = 0
    for first, stop in true_runs(np.asarray(np.isfinite(segment.u).all(axis=1))):
        y, u = segment.y[first:stop], segment.u[first:stop]
        origin = max(rows.start - first, ensemble.unscored_rows)
        if origin >= len(y):
            continue
        if _lacks_past(ensemble, y[:origin]):
            run = ensemble.predict(summary.past(y, u), None, hindsight=True)[origin:]
        else:
            run = ensemble.simulate(u[origin:], summary.past(y[:origin], u[:origin]))
        # NaN here is an unstable model's overflow, and must not pass for a missing sample.
        simulated[first + origin : stop] = np.where(np.isnan(run), np.inf, run)
        run_count += 1
    return simulated, max(run_count - 1, 0)


def _score(kind: str, measured: Array, values: Array, restarts: int = 0) -> Score:
    """Compare each output on the rows where both it and the model's value exist."""
    is_compared = ~np.isnan(measured) & ~np.isnan(values)
    fit = np.full(measured.shape[1], np.nan)
    rmse = np.full(measured.shape[1], np.nan)
    for output in np.flatnonzero(is_compared.any(axis=0)):
        y = measured[is_compared[:, output], output]
        estimate = values[is_compared[:, output], output]
        with np.errstate(over="ignore"):
            rmse[output] = np.sqrt(np.mean((y - estimate) ** 2))
            if np.ptp(y) > 0:
                fit[output] = fit_percent(y, estimate)
    return Score(kind, fit, rmse, is_compared.sum(axis=0), values, restarts)


def _test_residuals(errors: Array, inputs: Array, lags: int, inflation: Array) -> dict[str, Array]:
    """The fields of a `Validation` that describe its residuals.

    A model takes up the chance correlations of the N rows that it was fitted to, and hands them on
    to n new rows, beside their own. So the variance of a correlation there is at most 1/n + 1/N.
    """
    # Each test is made twice: with no allowance, and with that for held-out rows.
    factors = np.column_stack([np.ones_like(inflation), inflation])
    outputs = errors.shape[1]
    whiteness = np.empty((outputs, 2))
    autocorrelation = np.empty((lags + 1, outputs))
    for output, error in enumerate(errors.T):
        whiteness[output] = residuals.whiteness(error, lags, factors[output])
        autocorrelation[:, output] = residuals.correlation(error, error, lags)

    shape = (outputs, inputs.shape[1])
    independence = np.empty((*shape, 2))
    spread = np.empty(shape)
    cross = np.empty((lags + 1, *shape))
    for output, source in np.ndindex(shape):
        pair = errors[:, output], inputs[:, source]
        independence[output, source] = residuals.independence(*pair, lags, factors[output])
        spread[output, source] = residuals.correlation_spread(*pair, lags)
        cross[:, output, source] = residuals.correlation(*pair, lags)
    return {
        "whiteness": whiteness[:, 0],
        "whiteness_held_out": whiteness[:, 1],
        "input_independence": independence[..., 0],
        "input_independence_held_out": independence[..., 1],
        "inflation": inflation,
        "autocorrelation": autocorrelation,
        "input_correlation": cross,
        "input_correlation_spread": spread,
    }
