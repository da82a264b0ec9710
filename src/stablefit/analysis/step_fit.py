"""A continuous-time transfer function with a dead time, fitted to one pair's step response.

A *pair* is one input with one output of a fitted discrete-time model. `step_function` has the form
of the function. Time is in samples.

Behind a zero-order hold, a sampled model's step response is the plant's own at the sampling
instants. So the two are compared directly. The "distance" between them is the root mean square of
their difference, in units of the posterior standard deviation at each lag.

1. Try numbers of poles and zeros from the simplest up, until one is close. Each is fitted by
   variable projection: nonlinear least squares for the denominator and the dead time, with the
   numerator solved linearly at every step.
2. Give it the gain that the model reports, and its times too if the distance allows it. If its own
   step response then contradicts another reported number, go on with step 1.
3. Carry the posterior draws over to the function's parameters, to first order.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.analysis import constants
from stablefit.analysis.knowledge import Limits
from stablefit.analysis.step_function import DelayedTransferFunction, missed_characteristics
from stablefit.analysis.step_poles import denominator_parameters, hankel_poles
from stablefit.numerics.least_squares import least_squares

MAX_POLES = 8
#: The responses are compared at this many even lags, and at a quarter as many early ones.
_POINTS = 400
#: The optimiser's bounds on the logarithm of a coefficient a₁ or a₂.
_LOG_COEFFICIENT_BOUNDS = (-8, 50)
#: The optimiser starts this far inside its bounds.
_BOUND_MARGIN = 1e-3


@dataclass(frozen=True, eq=False)
class StepResponse:
    """One pair's step response, with the characteristics that the model reports for it.

    Attributes
    ----------
    mean : (lags,) array
    draws : (count, lags) array
        The step responses of the posterior draws.
    reported : mapping of (3,) arrays
        The pair's `Characteristics`: each value with its lower and upper limit, in samples.
    poles : array or None
        In the s plane and without the integrator, if the model is of low order.
    limits : Limits
        What is known of the pair. It holds even for a function with too few poles.
    """

    mean: Array
    draws: Array
    reported: Mapping[str, Array]
    integrates: bool
    poles: Complex | None = None
    limits: Limits = field(default_factory=Limits)

    @property
    def gain(self) -> float:
        """The static gain, or the slope if the pair `integrates`."""
        return float(self.reported["slope" if self.integrates else "gain"][0])

    @property
    def dead_time(self) -> float:
        return float(self.reported["dead_time"][0])


@dataclass(frozen=True, eq=False)
class StepFit:
    """The result of `fit_step`.

    Attributes
    ----------
    best : DelayedTransferFunction
    draws : list of DelayedTransferFunction
        The function that each posterior draw would give, to first order.
    distance : float
        From the step response, in posterior standard deviations.
    error : float
        The norm of the difference between the step responses, relative to that of the model's.
    missed : tuple of str
        The reported characteristics that `best` does not have.
    """

    best: DelayedTransferFunction
    draws: list[DelayedTransferFunction]
    distance: float
    error: float
    missed: tuple[str, ...]


class _Trial(NamedTuple):
    distance: float
    function: DelayedTransferFunction


@dataclass(frozen=True, eq=False)
class _Target:
    """A step response's `values` at some `lags`, with their inverse standard deviations.

    Uncertainty in the gain alone says nothing about the shape. So it is scaled out of each draw
    before the `weights` are found, and is kept apart as the relative `gain_deviation`.
    """

    lags: Array
    values: Array
    weights: Array
    gain_deviation: float
    dead_time_bounds: tuple[float, float]

    @classmethod
    def of(
        cls, step: StepResponse, lags: Array, dead_time_bounds: tuple[float, float]
    ) -> "_Target":
        mean = step.mean[lags]
        draws = step.draws[:, lags]
        relative_gains = draws @ mean / (mean @ mean + 1e-300)
        shape_errors = draws - np.outer(relative_gains, mean)
        deviation = shape_errors.std(0) / max(np.abs(relative_gains).mean(), 1)
        floor = max(
            constants.STEP_FIT_MIN_SCATTER_OF_PEAK * np.abs(step.mean).max(),
            constants.STEP_FIT_MIN_SCATTER_OF_MEDIAN * np.median(deviation),
            1e-150,
        )
        gain_deviation = max(float(relative_gains.std()), constants.STEP_FIT_MIN_SCATTER_OF_PEAK)
        return cls(lags, mean, 1 / np.maximum(deviation, floor), gain_deviation, dead_time_bounds)


def fit_step(step: StepResponse, poles: int | None, zeros: int | None) -> StepFit:
    """Fit a function with that many `poles` (an integrator included) and `zeros`.

    Where either is None, the fewest that come close are taken. The gain is always the model's, and
    the dead time stays within the model's interval. Only with a given number of poles may it grow,
    to stand for the lags that are left out.
    """
    length = len(step.mean)
    even_lags = np.linspace(0, length - 1, _POINTS).astype(int)
    since_dead_time = np.geomspace(1, length, _POINTS // 4).astype(int) - 1
    early_lags = np.minimum(int(step.dead_time) + since_dead_time, length - 1)
    lags = np.union1d(early_lags, even_lags)
    _, earliest, latest = np.minimum(step.reported["dead_time"], length)
    if poles is not None:
        earliest, latest = step.limits.dead_time.clip(0), step.limits.dead_time.clip(length)
    target = _Target.of(step, lags, (earliest, latest))

    distance, best = _with_known_times(step, target, _choose(step, target, poles, zeros))
    wanted = step.mean[even_lags]
    error = np.linalg.norm(best.step(even_lags) - wanted) / (np.linalg.norm(wanted) or 1)
    missed = missed_characteristics(best, step.reported, length)
    return StepFit(best, _propagate_draws(best, step, target), distance, float(error), missed)


def _with_known_times(step: StepResponse, target: _Target, trial: _Trial) -> _Trial:
    """Refit with the dead time, and a single lag's time constant, at any bound that they pass."""
    fixed: list[int] = []
    while True:  # Fixing one of the two times may move the other past its bound.
        function = trial.function
        order, terms, values = function.order, len(function.numerator), function.values.copy()
        values[order] = step.limits.dead_time.clip(function.dead_time)
        is_single_lag = order == 1 and terms == 1 and not step.integrates
        if is_single_lag and not step.limits.time_constant.holds(lag := function.factors[0][1]):
            values[0] = math.log(max(step.limits.time_constant.clip(lag), _BOUND_MARGIN))
        moved = [i for i in range(order + 1) if values[i] != function.values[i] and i not in fixed]
        if not moved:
            return trial
        fixed += moved
        trial = _fit(target, replace(function, values=values), terms, step.gain, tuple(fixed))


def _choose(step: StepResponse, target: _Target, poles: int | None, zeros: int | None) -> _Trial:
    """The first of the `_free_fits` that can take the model's gain, and has its other numbers.

    If there is none, the fewest missed numbers decide, and then the penalised distance.
    """
    rejected = []
    for free_fit in _free_fits(step, target, poles, zeros):
        trial = _adopt_characteristics(step, target, free_fit.function)
        missed = missed_characteristics(trial.function, step.reported, len(step.mean))
        # A slow tail of a few percent is not worth a further pole, nor can given poles help it.
        miss_count = len(set(missed) - {"settling_time"}) if poles is None else 0
        allowed = constants.STEP_FIT_GAIN_COST * max(free_fit.distance, constants.STEP_FIT_CLOSE)
        if not miss_count and trial.distance <= math.hypot(allowed, constants.STEP_FIT_TIMES_COST):
            return trial
        rejected.append((miss_count, trial))
    return min(rejected, key=lambda pair: (pair[0], _penalised_distance(pair[1])))[1]


def _free_fits(
    step: StepResponse, target: _Target, poles: int | None, zeros: int | None
) -> Iterator[_Trial]:
    """Yield the close fits from the simplest up, and then the others by penalised distance."""
    trials: list[_Trial] = []
    for order, terms in _structures(step, poles, zeros):
        fits = [_fit(target, start, terms) for start in _starts(step, order, trials)]
        trials.append(min(fits, key=lambda fit: fit.distance))
        if trials[-1].distance <= constants.STEP_FIT_CLOSE:
            yield trials[-1]
    distant = [trial for trial in trials if not trial.distance <= constants.STEP_FIT_CLOSE]
    yield from sorted(distant, key=_penalised_distance)


def _penalised_distance(trial: _Trial) -> float:
    return trial.distance * constants.STEP_FIT_PARAMETER_PENALTY ** len(trial.function.values)


def _structures(step: StepResponse, poles: int | None, zeros: int | None) -> list[tuple[int, int]]:
    """The proper structures to try, as (order, terms of the numerator), the simplest first."""
    integrators = int(step.integrates)
    if poles is None:
        known_order = 0 if step.poles is None else len(step.poles)
        orders = list(range(max(constants.STEP_FIT_SEARCHED_POLES, known_order, zeros or 0) + 1))
    else:
        orders = [max(poles - integrators, 0)]
    structures = [
        (order, zero_count + 1)
        for order in orders
        for zero_count in range(order + integrators + 1)
        if zeros is None or zero_count == zeros
    ]
    return sorted(structures, key=lambda structure: (sum(structure), structure[1]))


def _starts(step: StepResponse, order: int, trials: list[_Trial]) -> list[DelayedTransferFunction]:
    """Starting points with no numerator: from the model's poles, its response and earlier fits."""
    guesses = []
    if step.poles is not None:
        guesses.append((step.poles, step.dead_time))
    if step.poles is None or len(step.poles) != order:
        after_dead_time = step.mean[int(step.dead_time) :]
        guesses.append((hankel_poles(after_dead_time, order, step.integrates), step.dead_time))
    simpler = [trial for trial in trials if trial.function.order <= order]
    if simpler:
        best = min(simpler, key=lambda trial: trial.distance).function
        guesses.append((best.poles[1:] if best.integrates else best.poles, best.dead_time))
    return [
        DelayedTransferFunction(
            denominator_parameters(poles, dead_time, order), order, step.integrates
        )
        for poles, dead_time in guesses
    ]


def _adopt_characteristics(
    step: StepResponse, target: _Target, function: DelayedTransferFunction
) -> _Trial:
    """Refit with the model's own gain, and then with its times too if that fits well."""
    order, terms = function.order, len(function.numerator)
    with_gain = _fit(target, function, terms, step.gain)

    # Each choice maps indices into its `values` to the values at which they are fixed.
    choices = [{order: step.dead_time}]
    time_constant = step.reported["time_constant"][0]
    if order == 1 and 0 < time_constant < math.inf:
        choices.insert(0, {0: math.log(time_constant), order: step.dead_time})
    for fixed in choices:
        values = with_gain.function.values.copy()
        values[list(fixed)] = list(fixed.values())
        with_times = _fit(target, replace(function, values=values), terms, step.gain, tuple(fixed))
        if with_times.distance <= math.hypot(with_gain.distance, constants.STEP_FIT_TIMES_COST):
            return with_times
    return with_gain


def _fit(
    target: _Target,
    start: DelayedTransferFunction,
    terms: int,
    gain: float | None = None,
    fixed: tuple[int, ...] = (),
) -> _Trial:
    """Fit one structure, with b₀ at `gain` if given, and the `fixed` indices of `start` unmoved."""
    order = start.order
    nonlinear = start.values[: order + 1].copy()
    free = np.setdiff1d(np.arange(order + 1), fixed)

    def project(free_values: Array) -> tuple[Array, Array]:
        nonlinear[free] = free_values
        return _solve_numerator(target, replace(start, values=nonlinear), terms, gain)

    earliest, latest = target.dead_time_bounds
    dead_time_bounds = earliest, max(latest, earliest + 3 * _BOUND_MARGIN)
    bounds = np.array([*[_LOG_COEFFICIENT_BOUNDS] * order, dead_time_bounds])[free].T
    optimum = np.clip(nonlinear[free], bounds[0] + _BOUND_MARGIN, bounds[1] - _BOUND_MARGIN)
    if free.size:
        # A long step is a factor e in a coefficient, or a twentieth of the response in dead time.
        long_steps = np.where(free < order, 1.0, max((target.lags[-1] + 1) / 20, 1))
        optimum = least_squares(lambda values: project(values)[0], optimum, bounds, long_steps)
    residuals, numerator = project(optimum)

    may_be_zero = order not in fixed and earliest <= 0
    if may_be_zero and nonlinear[order] <= constants.STEP_FIT_MIN_DEAD_TIME:
        nonlinear[order] = 0
    distance = float(np.sqrt(np.mean(residuals**2)))
    return _Trial(distance, replace(start, values=np.append(nonlinear, numerator)))


def _solve_numerator(
    target: _Target, function: DelayedTransferFunction, terms: int, gain: float | None
) -> tuple[Array, Array]:
    """The weighted residuals and the best numerator (terms,), for `function`'s other parameters."""
    with np.errstate(all="ignore"):
        steps = function.basis_steps(target.lags, terms)
    design = np.nan_to_num(target.weights[:, None] * steps, posinf=0, neginf=0)
    weighted_values = target.weights * target.values
    wanted = weighted_values
    if gain is not None:
        # b₀ is known. Its column is given to a relative rescaling of the target, which one more row
        # penalises according to the uncertainty of the gain.
        wanted = np.append(weighted_values - gain * design[:, 0], 0)
        design = np.vstack([design, np.zeros(terms)])
        penalty = math.sqrt(len(weighted_values)) / target.gain_deviation
        design[:, 0] = np.append(weighted_values, penalty)
    column_sizes = np.abs(design).max(0) + 1e-300
    solution = np.linalg.lstsq(design / column_sizes, wanted)[0] / column_sizes
    residuals = design @ solution - wanted
    return residuals, solution if gain is None else np.append(gain, solution[1:])


def _propagate_draws(
    best: DelayedTransferFunction, step: StepResponse, target: _Target
) -> list[DelayedTransferFunction]:
    """What the fit would be for each posterior draw, by one Gauss-Newton step from `best`."""
    is_numerator = np.arange(len(best.values)) > best.order
    increments = 1e-6 * np.where(is_numerator, np.abs(best.values) + 1e-300, 1)
    best_step = best.step(target.lags)
    differences = [
        replace(best, values=best.values + increment).step(target.lags) - best_step
        for increment in np.diag(increments)
    ]
    jacobian = np.nan_to_num(np.array(differences).T * target.weights[:, None])  # per increment

    draws = step.draws[:, target.lags]
    deviations = (draws - draws.mean(0)) * target.weights
    shifts = np.linalg.lstsq(jacobian, deviations.T, rcond=1e-9)[0].T * increments
    return [replace(best, values=best.values + shift) for shift in shifts]
