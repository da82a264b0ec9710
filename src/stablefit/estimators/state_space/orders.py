"""Output-error state-space models of rising order, for as long as further states lower BIC.

Each order starts from the best of a few guesses (see `starts`): the model of the order below with
further poles, and a realisation of a first estimate of the impulse response. Levenberg-Marquardt
then minimises the output error, and the outputs' weights are estimated again from the residuals.
"""

import math
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from stablefit._typing import Array
from stablefit.estimators.state_space import constants, starts
from stablefit.estimators.state_space.output_error import OutputError, evaluate
from stablefit.estimators.state_space.setting import Setting
from stablefit.numerics.marquardt import descend

#: The numbers of states that are tried.
ORDERS = (1, 2, 3, 4, 6, 8, 12, 16)


def criterion(point: OutputError, correlation: float) -> float:
    """Half of BIC, in nats, if one row in `correlation` is independent. Lower is better.

    That is ½ Σ over the outputs (N / τ) log(mean square error) + ½ k log(all N / τ), for N measured
    samples, k parameters and the correlation time τ. Models compare only at the same τ.
    """
    samples = point.setting.known.sum(1)
    deviance = samples @ np.log(point.squares / np.maximum(samples, 1) + 1e-300) / correlation
    independent_rows = max(point.rows / correlation, math.e)
    return float(deviance + point.parameter_count * math.log(independent_rows)) / 2


def fit_rising_orders(
    settings: Sequence[Setting],
    impulse: Array | None,
    choices: Sequence[str],
    sizes: Sequence[int],
    insist: bool = False,
) -> list[OutputError]:
    """Fit the best model of each order, until further orders stop lowering the criterion.

    Parameters
    ----------
    settings : the same data under different dead times
        They compete up to the first order above 1, after which only the best goes on.
    impulse : (lags, ny, nu) array, or None
        A first estimate of the standardised impulse response.
    choices : names of boolean fields of `Setting`
        At each order, each is switched if that lowers the criterion.
    sizes : the orders to try, rising
    insist : whether to try them all, whatever the criterion says

    Returns
    -------
    One model for each order that was reached. It is empty if the rows are too few for any.
    """
    bases = {}
    if impulse is not None:
        for setting in settings:
            bases[setting.lags] = starts.observability_basis(_after_dead_times(impulse, setting))
    first_order = [_best_start(setting, starts.first_order_lags(setting)) for setting in settings]
    parents = [point for point in first_order if point]

    models: list[OutputError] = []
    failures = 0
    for order in sizes:
        fits = []
        for parent in parents:
            start = _start_of_order(order, parent, bases.get(parent.setting.lags))
            if start:
                fits.append(_with_best_choices(_optimised(start), choices))
        if not fits:
            break
        # Take the correlation time from the smaller models: a large one fits slow noise too.
        correlation = min(point.setting.correlation for point in models or fits)
        score = partial(criterion, correlation=correlation)
        fits.sort(key=score)
        is_better = score(fits[0]) < min(map(score, models), default=math.inf)
        failures = 0 if is_better else failures + 1
        models.append(fits[0])
        parents = fits if order == 1 else fits[:1]
        if failures == constants.MAX_FAILED_ORDERS and not insist:
            break
    return models


def _after_dead_times(impulse: Array, setting: Setting) -> Array:
    """The Markov parameters C B, C A B, …: each input's response from just after its dead time."""
    length = len(impulse) - max(setting.lags) - 1
    responses = [impulse[lag + 1 :][:length, :, index] for index, lag in enumerate(setting.lags)]
    return np.stack(responses, axis=2)


def _start_of_order(order: int, parent: OutputError, basis: Array | None) -> OutputError | None:
    """The best start from a smaller model, and from the impulse response's observability basis."""
    if order == 1:
        return parent
    guesses = list(starts.with_further_poles(parent, order))
    if basis is not None:
        guesses += starts.kung_realisation(basis, order)
    return _best_start(parent.setting, guesses)


def _best_start(setting: Setting, guesses: Iterable[starts.Guess]) -> OutputError | None:
    points = filter(None, (evaluate(setting, *guess) for guess in guesses))
    return min(points, key=lambda point: point.value, default=None)


def _optimised(point: OutputError) -> OutputError:
    """A rough descent to learn the outputs' weights, and then a finer one under them."""
    rough = descend(point, 6, 0.1).reweighted()
    return descend(rough, 12, 0.05).reweighted()


def _with_best_choices(point: OutputError, choices: Sequence[str]) -> OutputError:
    """Switch each of these boolean fields of the setting in turn, if that lowers the criterion."""
    for name in choices:
        correlation = point.setting.correlation
        switched = point.with_setting(**{name: not getattr(point.setting, name)})
        if switched and criterion(switched, correlation) < criterion(point, correlation):
            point = _optimised(switched)
    return point
