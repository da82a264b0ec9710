"""Detect a frozen sensor: a held value where the output should have moved.

A sound sensor also holds its value, when the plant rests and the noise is below one count. So a run
of equal samples is damage only if it passes two tests.

1. It looks like a fault: the samples beside it are too noisy to repeat by chance, or it ends in a
   jump. Most records have no such run, and cost nothing more.
2. A model of the other samples says that the output moved. The model is a least-squares fit on
   first-order lags of the inputs, with time constants from one sample to the whole record:

       y = Σⱼ Σₖ θⱼₖ (1 − pₖ) / (1 − pₖ z⁻¹) uⱼ + level + transients + ε

   It needs no past outputs, so it runs through the suspect rows, and it is always stable. It only
   has to be roughly right, since its forecast is held against its own errors ε elsewhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.numerics.filtering import filtered
from stablefit.records import constants
from stablefit.records.patterns import is_noisy, repeat_share, true_runs

#: Limits on the work: the rows of the regression, and the pairs of rows that show its errors.
_MAX_TRAINING_ROWS = 5000
#: Distances that agree to so many decimals of the output's range are the same.
_DECIMALS = 6


def find_frozen(y: Array, u: Array, rows: Array) -> Mask:
    """Mark the frozen samples among the measured samples of one output.

    Parameters
    ----------
    y : (samples,) array
        The output, with its missing samples removed.
    u : (rows of the recording, nu) array
        The inputs at every row, since they also act where the output is missing.
    rows : (samples,) integer array
        The row of `u` that goes with each sample.

    Returns
    -------
    (samples,) boolean array
        The first sample of a run is a true reading, and is not marked.
    """
    suspects = _suspect_runs(y, u[rows])
    is_frozen = np.zeros(len(y), dtype=bool)
    for first, last in suspects:
        is_frozen[first + 1 : last + 1] = True
    if not suspects:
        return is_frozen
    is_sound = ~is_frozen
    y = (y - y[0]) / np.ptp(y)
    model = _Forecast(y, _forced_response(y, u, rows, is_sound), is_sound, _count_of(y))
    for first, last in suspects:
        is_frozen[first + 1 : last + 1] = model.should_have_moved(first, last)
    return is_frozen


def _suspect_runs(y: Array, u: Array) -> list[tuple[int, int]]:
    """The first and last sample of each run that is too long for chance, or ends in a jump."""
    steps = np.abs(np.diff(y))
    moves = steps[steps > 0]
    least_jump = np.inf
    if len(moves) > constants.FROZEN_MIN_STEPS:
        large_move = np.quantile(moves, constants.FROZEN_STEP_QUANTILE)
        least_jump = constants.FROZEN_JUMP_RATIO * large_move

    suspects = []
    for first, last in true_runs(steps == 0):
        if last - first < constants.MIN_RUN_LENGTH or first == 0:
            continue
        ends_in_jump = last < len(steps) and steps[last] > least_jump
        if (ends_in_jump and not _input_steps_at(u, last)) or _is_improbable_run(y, first, last):
            suspects.append((first, last))
    return suspects


def _is_improbable_run(y: Array, first: int, last: int) -> bool:
    """Whether the samples beside a run of equal values are too noisy to have produced it.

    A signal that really comes to rest already repeats values on the way there.
    """
    if first >= constants.FROZEN_MIN_CONTEXT:
        context = y[max(first - constants.FROZEN_CONTEXT, 0) : first + 1]
    else:
        context = y[last + 1 : last + 1 + constants.FROZEN_CONTEXT]
    expected_runs = repeat_share(context) ** (last - first) * len(y)
    return bool(
        expected_runs < constants.FROZEN_SIGNIFICANCE
        and is_noisy(context)
        and len(np.unique(context)) > constants.FROZEN_MIN_DISTINCT_SHARE * len(context)
    )


def _input_steps_at(u: Array, row: int) -> bool:
    """Whether an input that had been held makes a step at about this row."""
    # Resampling spreads a step between two points of the grid over both their rows.
    before = u[row - constants.MIN_RUN_LENGTH : row - 1]
    move = np.abs(u[row : row + 2] - before[-1]).max(axis=0)
    return bool((move > constants.INPUT_STEP_RATIO * np.ptp(before, axis=0)).any())


@dataclass(frozen=True, eq=False)
class _Forecast:
    """An output beside the model's response to the inputs.

    Attributes
    ----------
    y, response : (samples,) arrays
    is_sound : (samples,) boolean array
        The samples that are in no suspect run.
    count : float
        The resolution of a sensor that rests on one count after another, and 0 for any other.
    """

    y: Array
    response: Array
    is_sound: Mask
    count: float

    def should_have_moved(self, first: int, last: int) -> bool:
        """Whether the output moved while the samples from `first` to `last` were equal.

        It did if the inputs drove it further than the model's error and the sensor's resolution
        allow, or if the reading has to catch up afterwards. A sensor that does not rest by habit
        must also show what no input explains, as in a signal that is mostly noise.
        """
        forced_move = np.abs(self.response[first : last + 1] - self.response[first]).max()
        unforced_move = self._typical_error((last - first) // 2, forced_move)
        if forced_move > constants.FROZEN_MARGIN * max(unforced_move, self.count):
            return True
        if self._catches_up(last):
            return True
        visible_move = constants.FROZEN_VISIBLE_MOVE * self.y[self.is_sound].std()
        return not self.count and bool(np.hypot(forced_move, unforced_move) > visible_move)

    def _typical_error(self, horizon: int, forced_move: float) -> float:
        """The standard error of the forecast of a change over `horizon` samples.

        It is measured on sound samples between which the inputs move the output no further than
        `forced_move`, or else least, since a rough model errs most where it moves most.
        """
        starts = np.flatnonzero(self.is_sound[:-horizon] & self.is_sound[horizon:])
        if not len(starts):
            return np.inf
        starts = starts[:: len(starts) // _MAX_TRAINING_ROWS + 1]
        forecasts = self.response[starts + horizon] - self.response[starts]
        errors = self.y[starts + horizon] - self.y[starts] - forecasts
        is_alike = np.abs(forecasts) <= max(forced_move, np.quantile(np.abs(forecasts), 0.25))
        return float(np.quantile(np.abs(errors[is_alike]), constants.ONE_SIGMA_QUANTILE))

    def _catches_up(self, last: int) -> bool:
        """Whether the reading jumps after sample `last`, as neither inputs nor noise make it do."""
        # A resampled jump is spread over several rows, and the filter's ripple comes before it.
        recovery = slice(last, last + constants.MIN_RUN_LENGTH + 1)
        steps, forecasts = np.diff(self.y[recovery]), np.diff(self.response[recovery])
        unexplained = np.abs(steps - forecasts) - np.abs(forecasts)
        return bool(unexplained.max(initial=0) > constants.FROZEN_MARGIN * self._large_error)

    @cached_property
    def _large_error(self) -> float:
        """A large error of the forecast of one step between sound samples, and at least a count."""
        errors = np.diff(self.y - self.response)[self.is_sound[:-1] & self.is_sound[1:]]
        return max(float(np.quantile(np.abs(errors), constants.FROZEN_STEP_QUANTILE)), self.count)


def _count_of(y: Array) -> float:
    """The resolution of a sensor that rests on one count after another, and 0 for any other.

    It is the commonest distance from one level of rest to the next. The least step would not do,
    since resampling leaves far smaller ones on the way. A sensor that freezes often, or repeats a
    value by chance, does not go on from there by the same distance most of the time.
    """
    is_resting = y[1:] == y[:-1]
    longest_rest = np.diff(true_runs(is_resting)).max()
    moves = np.abs(np.diff(y[1:][is_resting])).round(_DECIMALS)
    moves = moves[moves > 0]
    if is_resting.sum() - longest_rest <= constants.COARSE_REPEAT_SHARE / 2 * len(y):
        return 0.0
    distances, occurrences = np.unique(moves, return_counts=True)
    if occurrences.max(initial=0) < constants.FROZEN_MIN_RESTS:
        return 0.0
    count = float(distances[occurrences.argmax()])
    return count if np.median(moves) < constants.FROZEN_MARGIN * count else 0.0


def _forced_response(y: Array, u: Array, rows: Array, is_sound: Mask) -> Array:
    """Fit the model to the sound samples, and return its response (samples,) at all of them."""
    if not u.shape[1]:
        return np.zeros(len(y))
    training = np.flatnonzero(is_sound)
    training = training[:: len(training) // _MAX_TRAINING_ROWS + 1]
    regressors = np.column_stack([signal[rows[training]] for signal in _regressors(u)])
    regressors -= regressors.mean(axis=0)
    gram = regressors.T @ regressors
    # Neighbouring lags are nearly collinear, and would cancel only in the rows that were fitted.
    gram += constants.FROZEN_RIDGE * len(training) * np.eye(len(gram))
    weights = np.linalg.solve(gram, regressors.T @ y[training])
    terms = (weight * signal for weight, signal in zip(weights, _regressors(u), strict=True))
    return np.asarray(sum(terms))[rows]


def _regressors(u: Array) -> Iterator[Array]:
    """Each lag's free response, and its response to each input, scaled to a range of about 1."""
    time = np.arange(len(u))
    time_constants = 2.0 ** np.arange(-1, np.log2(len(u)) + 1)
    poles = np.exp(-1 / time_constants)
    for time_constant in time_constants:
        yield np.exp(-time / time_constant)
    for column in u.T:
        is_known = ~np.isnan(column)
        if not is_known.any():
            continue
        signal = np.interp(time, time[is_known], column[is_known])
        signal = (signal - signal[0]) / (np.ptp(signal) or 1)
        yield signal
        for pole in poles:
            yield filtered([0, 1 - pole], [1, -pole], signal)
