"""How well a model explains a record: fit percentages and tests of its residuals."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from stablefit._checks import whole_number
from stablefit._typing import Array, Mask
from stablefit.analysis import residuals
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems
from stablefit.errors import DataError
from stablefit.records.record import Record, Segment

#: The residual tests look this far back, or over a tenth of the rows if that is less.
MAX_LAGS = 20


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
    def scores(self) -> tuple[Score, ...]:
        """The scores that exist, from the easiest task to the hardest."""
        return tuple(score for score in (self.one_step, self.k_step, self.free_run) if score)

    @property
    def residuals(self) -> Array:
        """The one-step prediction errors, shape (rows, ny)."""
        return self.measured - self.one_step.values

    def p_values(self, held_out: bool | None) -> tuple[Array, Array]:
        """Of whiteness and of independence, with the allowance unless the rows were fitted."""
        if held_out is False:
            return self.whiteness, self.input_independence
        return self.whiteness_held_out, self.input_independence_held_out


def fit_percent(y: Array, estimate: Array) -> Array:
    """100 (1 − ‖y − ŷ‖ / ‖y − mean y‖) for each column of (samples, ny) arrays."""
    return 100 * (1 - np.linalg.norm(y - estimate, axis=0) / y.std(0) / np.sqrt(len(y)))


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
) -> Validation:
    """Score several recordings as one, each from its own start and on its own past.

    Where the rows before a start are fewer than the model remembers, its initial state is
    estimated from the whole recording. A predictor has an unknown for every lag, and would copy
    the first rows, so its scores begin after them; `Validation.rows` says where. `u_before` is the
    inputs' level before each recording, and `logged` the recordings with their damage.
    """
    horizon = 1 if horizon is None else whole_number("horizon", horizon)
    history = ensemble.history and ensemble.history + horizon - 1
    rows = tuple(
        _scored_rows(len(segment.y), start, history)
        for segment, start in zip(segments, starts, strict=True)
    )
    measured = _gather([segment.y for segment in segments], rows)

    whole, shifted = _from_rest(segments, rows, u_before)

    def predicted(steps: int) -> Score:
        runs = [
            ensemble.predict(summary.past(part.y, part.u), steps, _lacks_past(ensemble, part, own))
            for part, own in zip(whole, shifted, strict=True)
        ]
        kind = "one-step" if steps == 1 else f"{steps}-step"
        return _score(kind, measured, _gather(runs, shifted))

    one_step, free_run = predicted(1), None
    if not one_step.samples.any():
        raise DataError(
            "No row can be scored: none has a measured output and the inputs that it needs. "
            "Validate on a more complete stretch, or fit a lower order."
        )
    if ensemble.inputs:
        runs = [_run_freely(ensemble, summary, *pair) for pair in zip(whole, shifted, strict=True)]
        values = _gather([values for values, _ in runs], shifted)
        free_run = _score("free-run", measured, values, sum(restarts for _, restarts in runs))

    lags = min(MAX_LAGS, int(one_step.samples.max()) // 10)
    errors = _space_out(measured - one_step.values, rows, lags)
    inputs = _space_out(_gather([segment.u for segment in segments], rows), rows, lags)
    record = Record(
        tuple(segments),
        summary.output_names,
        summary.input_names,
        summary.dt,
        u_before=u_before,
        units=summary.units,
        time_unit=summary.time_unit,
        start=first_date,
    )
    return Validation(
        output_names=summary.output_names,
        input_names=summary.input_names,
        rows=rows,
        one_step=one_step,
        k_step=predicted(horizon) if horizon > 1 else None,
        free_run=free_run,
        measured=measured,
        lags=lags,
        record=record,
        logged=tuple(logged or segments),
        **_test_residuals(errors, inputs, lags, 1 + one_step.samples / summary.rows_used),
    )


def left_out(checked: Validation) -> list[Array]:
    """For each recording, the rows that would have been scored but for a damaged sample."""
    found = []
    for kept, logged, rows in zip(
        checked.record.segments, checked.logged, checked.rows, strict=True
    ):
        lost = np.hstack(
            [np.isnan(kept.y) > np.isnan(logged.y), np.isnan(kept.u) > np.isnan(logged.u)]
        )
        found.append(rows.start + np.flatnonzero(lost[rows.start :].any(1)))
    return found


def _from_rest(
    segments: Sequence[Segment], rows: Sequence[range], u_before: Array | None
) -> tuple[Sequence[Segment], Sequence[range]]:
    """With a first row at `u_before`: a model takes the inputs to have stood as they begin."""
    if u_before is None:
        return segments, rows
    longer = [
        Segment(np.insert(part.y, 0, np.nan, axis=0), np.insert(part.u, 0, u_before, axis=0))
        for part in segments
    ]
    return longer, [range(part.start + 1, part.stop + 1) for part in rows]


def _scored_rows(length: int, start: int, past: int) -> range:
    rows = range(max(whole_number("start", start, least=0), past), length)
    if len(rows) < 2:
        raise DataError(
            f"Too few rows to validate on: the recording has {length}, scoring was to start after "
            f"{start}, and a prediction needs {past} rows of past. At least 2 must remain."
        )
    return rows


def _gather(arrays: Sequence[Array], rows: Sequence[range]) -> Array:
    return np.concatenate([array[part.start :] for array, part in zip(arrays, rows, strict=True)])


def _space_out(gathered: Array, rows: Sequence[range], lags: int) -> Array:
    """Put missing samples between recordings, so that no lag reaches across a join."""
    joins = np.cumsum([len(part) for part in rows])[:-1]
    return np.insert(gathered, np.repeat(joins, lags), np.nan, axis=0)


def _lacks_past(ensemble: Systems, segment: Segment, rows: range) -> bool:
    """Whether too few outputs were measured before the rows to tell the state at their start."""
    measured = np.isfinite(segment.y[: rows.start]).any(1).sum()
    return not ensemble.history and bool(measured < ensemble.memory)


def _run_freely(
    ensemble: Systems, summary: Summary, segment: Segment, rows: range
) -> tuple[Array, int]:
    """Simulate over `rows` from the measured samples before them, and count the restarts.

    A missing output costs nothing but its own comparison. A missing input ends the run, and the
    next starts as a recording does.
    """
    values, runs = np.full(segment.y.shape, np.nan), 0
    for first, stop in np.flatnonzero(
        np.diff(_complete(segment.u), prepend=False, append=False)
    ).reshape(-1, 2):
        y, u = segment.y[first:stop], segment.u[first:stop]
        origin = max(rows.start - first, ensemble.history)
        if origin >= len(y):
            continue
        if _lacks_past(ensemble, Segment(y, u), range(origin, len(y))):
            run = ensemble.predict(summary.past(y, u), None, hindsight=True)[origin:]
        else:
            run = ensemble.simulate(u[origin:], summary.past(y[:origin], u[:origin]))
        # NaN here is an unstable model's overflow, and must not pass for a missing sample.
        values[first + origin : stop] = np.where(np.isnan(run), np.inf, run)
        runs += 1
    return values, max(runs - 1, 0)


def _complete(signal: Array) -> Mask:
    return np.asarray(np.isfinite(signal).all(axis=1))


def _score(kind: str, measured: Array, values: Array, restarts: int = 0) -> Score:
    compared = ~np.isnan(measured) & ~np.isnan(values)
    fit, rmse = np.full((2, measured.shape[1]), np.nan)
    for output in np.flatnonzero(compared.any(axis=0)):
        truth, guess = measured[compared[:, output], output], values[compared[:, output], output]
        with np.errstate(over="ignore"):
            rmse[output] = np.sqrt(np.mean((truth - guess) ** 2))
            if np.ptp(truth) > 0:
                fit[output] = fit_percent(truth, guess)
    return Score(kind, fit, rmse, compared.sum(axis=0), values, restarts)


def _test_residuals(errors: Array, inputs: Array, lags: int, inflation: Array) -> dict[str, Array]:
    """The fields of a `Validation` that describe its residuals.

    A model takes up the chance correlations of the N rows that it was fitted to, and hands them on
    to n new rows, beside their own. So the variance of a correlation there is at most 1/n + 1/N.
    """
    factors = np.column_stack([np.ones_like(inflation), inflation])
    whiteness = np.array(
        [
            residuals.whiteness(error, lags, each)
            for error, each in zip(errors.T, factors, strict=True)
        ]
    )
    shape = (errors.shape[1], inputs.shape[1])
    independence, spread = np.empty((*shape, 2)), np.empty(shape)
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
        "autocorrelation": np.column_stack([residuals.correlation(e, e, lags) for e in errors.T]),
        "input_correlation": cross,
        "input_correlation_spread": spread,
    }
