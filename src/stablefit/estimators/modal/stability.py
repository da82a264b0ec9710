"""The probability that a record's modes are stable, had they been free to grow.

Each mode's decay rate has a normal posterior that extends below 0, with an allowance for model
error as in `numerics.margins`. The probability is that of the most doubtful mode. A product over
the modes would fall with their number alone, where all decay too slowly for the record to show it.

- With no input, subspace identification imposes no stability, so its estimates serve as they are.
  A steady tone belongs to the load, and does not count. A divergence is too slow to be found as a
  mode, so the record's block means are tested for one.
- With inputs or free decays, the fit holds every pole inside the unit circle, where the mirror
  image of a growing pole is a local optimum. So each growing pole of the subspace identification is
  tried in the fit, on both sides of the circle, and these fits are averaged by BIC.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtr, softmax

from stablefit._typing import Array
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.bands import Band
from stablefit.estimators.modal.forced import ModalFit
from stablefit.estimators.modal.plant import mirrored
from stablefit.estimators.modal.survey import IdentifiedModes
from stablefit.numerics import margins
from stablefit.numerics.constants import DECAY_UNCERTAINTY
from stablefit.numerics.marquardt import descend

#: The optimiser's steps and its tolerance in nats, for a fit with one pole on trial.
_STEPS, _TOLERANCE = 10, 0.2
_NEGLIGIBLE_WEIGHT = 1e-12


def stable_probability(modes: IdentifiedModes) -> tuple[float, list[complex]]:
    """Return the probability of stability, and the exponents of the modes that clearly grow."""
    if modes.plant:
        fit = modes.plant.fit
        return _with_inputs(fit, modes.starts, round(2 * math.pi / fit.bins.resolution))
    rows = len(modes.full_band.runs[0])
    poles = [component.estimate for component in modes.components if not component.is_tone]
    by_pole = [
        float(ndtr(pole.decay / math.hypot(pole.deviation, DECAY_UNCERTAINTY / rows)))
        for pole in poles
    ]
    probability = min([*by_pole, _without_divergence(modes.full_band)])
    return probability, _growing([pole.exponent for pole in poles], by_pole)


def _without_divergence(record: Band) -> float:
    """The probability that the slowest real pole decays, for the output where that is least sure.

    An output's block means x go into the augmented regression of Dickey and Fuller (1979),

        Δx(t) = −γ x(t−1) + Σₖ φₖ Δx(t−k) + each run's constant + e(t).

    Stability needs γ > 0, and under a flat prior γ is about normal.
    """
    lags, longest, shortest = constants.DIVERGENCE_LAGS, len(record.runs[0]), len(record.runs[-1])
    block = min(longest // constants.DIVERGENCE_BLOCKS, shortest // (4 * lags))
    by_run = []
    for run in record.runs:
        means = run[: len(run) // block * block].reshape(-1, block, record.outputs).mean(1)
        changes = sliding_window_view(np.diff(means, axis=0), lags + 1, axis=0)
        # The columns are the earlier changes, x(t−1) and Δx(t), for each row and output.
        columns = np.insert(changes, lags, means[lags:-1], axis=2)
        by_run.append(columns - columns.mean(0))
    table = np.concatenate(by_run)
    # The last 2 × 2 block of R holds the regression of Δx(t) on x(t−1), given the earlier changes.
    R = np.asarray(np.linalg.qr(table.swapaxes(0, 1), mode="r"))
    pivot = np.where(R[:, -2, -2] == 0, 1e-300, R[:, -2, -2])
    gamma = -R[:, -2, -1] / pivot
    deviation = R[:, -1, -1] / pivot / math.sqrt(len(table) - lags - 1 - len(by_run))
    return float(ndtr(gamma / np.hypot(deviation, DECAY_UNCERTAINTY * block / longest)).min())


def _with_inputs(
    fit: ModalFit, starts: tuple[complex, ...], rows: int
) -> tuple[float, list[complex]]:
    fits = [fit]
    for exponent in starts:
        if exponent.real > 0 and abs(exponent) >= fit.bins.lowest_informative:
            fits += _trials(fit, exponent)
    costs = np.array([trial.value + _penalty(trial) for trial in fits])
    best = fits[costs.argmin()]
    inflation = best.variance_inflation().max() if len(fits) > 1 else 1.0
    weights = softmax(-costs / inflation)
    weighted = [pair for pair in zip(weights, fits, strict=True) if pair[0] > _NEGLIGIBLE_WEIGHT]
    probability = float(sum(weight * _by_pole(trial, rows).min() for weight, trial in weighted))
    if probability >= constants.GROWTH_LEVEL:
        return min(probability, 1.0), []
    return probability, _growing(best.exponents.tolist(), _by_pole(best, rows).tolist())


def _trials(fit: ModalFit, growing: complex) -> list[ModalFit]:
    """The fit with a growing pole, and with its mirror image, in place of any pole near that."""
    image = mirrored(np.array([growing]))
    tolerance = constants.MIRROR_DISTANCE * max(growing.real, fit.bins.resolution)
    distances = np.abs(fit.exponents - image)
    others = fit.exponents[distances > min(distances.min(), tolerance)]
    trials = []
    for exponent in (growing, image):
        start = ModalFit(fit.bins, np.append(others, exponent))
        start = start.moved(np.clip(start.at, *start.box))
        goal = fit.value + _penalty(fit) - _penalty(start)
        trials.append(descend(start, _STEPS, _TOLERANCE, goal))
    return trials


def _penalty(fit: ModalFit) -> float:
    """Half of BIC's penalty."""
    return fit.unknowns * math.log(2 * fit.bins.outputs.size) / 2


def _by_pole(fit: ModalFit, rows: int) -> Array:
    """The probability (poles,) that each pole decays.

    A pole outside the excited frequencies only shapes the response within them, and counts as 1.
    """
    lowest, highest = fit.bins.lowest_informative, fit.bins.frequencies.max()
    probabilities = np.ones(len(fit.exponents))
    for pole, exponent in enumerate(fit.exponents):
        if lowest <= abs(exponent) <= highest:
            # The pole's first parameter is the log of its rate.
            slope = np.zeros(len(fit.at))
            slope[np.argmax(fit.pole_of_state == pole)] = -exponent.real
            probabilities[pole] = margins.stable_probability(fit, [(-exponent.real, slope)], rows)
    return probabilities


def _growing(exponents: list[complex], probabilities: list[float]) -> list[complex]:
    return [
        exponent
        for exponent, probability in zip(exponents, probabilities, strict=True)
        if exponent.real > 0 and probability < constants.GROWTH_LEVEL
    ]
