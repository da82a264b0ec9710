"""The probability that the plant behind a frequency table is stable, had that not been imposed.

It is the product of two factors.

1. A pole of the stable fit may lie near the imaginary axis. Its distance from the axis is extended
   across it, as in `numerics.margins`, and the most doubtful pole counts.
2. A model that is far from the stable fit may do better. The mirror image of an unstable pole has
   the same magnitude, and with a shorter dead time and more poles a stable model can even imitate
   the phase. So the search is repeated with no constraint. If it finds an unstable model, the two
   are weighed by BIC, tempered for correlated residuals.

Both are judged with an allowance for the analyser's `systematic_error`, on models that are pruned
under it. Such errors need not be causal, so a fit to a precise table can follow them only with
poles that are unstable or nearly so, and these say nothing about the plant. A pole above the
table's frequencies does not count either, since it only shapes the response below it.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import expit

from stablefit._typing import Array
from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.estimators.frequency import constants, posterior, search, vector_fitting
from stablefit.estimators.frequency.objective import RationalFit
from stablefit.estimators.frequency.problem import Problem
from stablefit.numerics import margins
from stablefit.numerics.constants import CERTAIN_DECAY, DECAY_UNCERTAINTY
from stablefit.numerics.correlation import variance_inflation
from stablefit.numerics.marquardt import descend
from stablefit.records.frequency_table import FrequencyTable


def stable_probability(fit: RationalFit, dead_time: Array | None) -> float:
    """Return the probability, for the best stable `fit` and any dead times (pairs,) given."""
    is_dead_time_free = dead_time is None
    rival = _best_unconstrained(fit, dead_time)
    # The better of the two models shows how large the independent noise is.
    closest = rival.fit if rival.cost < search.score(fit).cost else fit
    problem = closest.problem.with_systematic_error(closest.fitted)
    constrained = replace(problem, imposes_stability=True)
    free = search.simplify(replace(problem, imposes_stability=False), rival.fit, is_dead_time_free)
    # The second search may only have been luckier, so its result is also tried when mirrored.
    candidates = [
        search.simplify(constrained, start, is_dead_time_free) for start in (fit, free.fit)
    ]
    stable = min(candidates, key=lambda candidate: candidate.cost)

    judged = descend(stable.fit, tolerance=1e-3)
    near_axis = (margins.stable_probability(judged, [margin], 1) for margin in _margins(judged))
    probability = min(near_axis, default=1.0)
    if any(_shows_growth(problem, pole) for pole in free.fit.poles):
        probability *= float(expit((free.cost - stable.cost) / _tempering(free.fit, stable.fit)))
    return probability


def stable_probability_of_model(table: FrequencyTable, rationals: ContinuousTransfers) -> float:
    """Return the probability for a finished model, with its dead times taken as estimated."""
    return stable_probability(posterior.fit_of_model(table, rationals), None)


def _margins(fit: RationalFit) -> Iterator[tuple[float, Array]]:
    """Each rate that must be positive, times the span of time that shows it, and its gradient.

    A section has two: ζ ω, the decay rate of a resonance, and ω / 2ζ, which is about that of the
    slower of two real poles. Both are linear in the section's coefficients.
    """
    unit_vectors = np.eye(len(fit.at))
    for index in range(0, fit.order - 1, 2):
        frequency, damping = np.exp(fit.at[index : index + 2])
        of_frequency, of_damping = unit_vectors[index : index + 2]
        if frequency < fit.problem.band[1]:
            decay = damping * frequency * _span(fit.problem, frequency if damping < 1 else 0.0)
            yield decay, decay * (of_frequency + of_damping)
        creep = frequency / (2 * damping) * _span(fit.problem, 0.0)
        yield creep, creep * (of_frequency - of_damping)
    if fit.order % 2:
        decay = math.exp(fit.at[fit.order - 1]) * _span(fit.problem, 0.0)
        yield decay, decay * unit_vectors[fit.order - 1]


def _span(problem: Problem, frequency: float) -> float:
    """The length of a record of time that would tell as much about a pole at this frequency.

    Below the table it is one period of the lowest frequency. Within, it depends on the table's
    step there.
    """
    lowest, _ = problem.band
    if frequency <= lowest:
        return 2 * math.pi / lowest
    omega = problem.s.imag
    above = np.searchsorted(omega, frequency)
    return CERTAIN_DECAY / (constants.CERTAIN_DECAY_PER_STEP * (omega[above] - omega[above - 1]))


def _best_unconstrained(fit: RationalFit, dead_time: Array | None) -> search.ScoredFit:
    """The best model whose poles may lie anywhere.

    Beyond two, it has no more poles than the stable fit. A model that is too large for a second
    search starts from the stable fit's poles.
    """
    problem = replace(fit.problem, imposes_stability=False)
    max_order = min(max(fit.order, 2), constants.MAX_UNSTABLE_ORDER)
    rivals = [search.search(problem, None, dead_time, max_order)]
    if fit.order > max_order:
        poles = vector_fitting.relocate(problem, fit.poles, fit.dead_time)
        rivals.append(search.refit(problem, fit, poles))
    return min(rivals, key=lambda rival: rival.cost)


def _tempering(unstable: RationalFit, stable: RationalFit) -> float:
    """The factor by which the residuals overstate the evidence between two fits of one problem.

    That evidence is the residuals' component along the fits' difference. It counts for less where
    they are correlated, or larger than elsewhere.
    """
    problem = unstable.problem
    phase = np.exp(-1j * np.angle(unstable.fitted))
    errors = np.where(
        problem.measured, unstable.weighted_residuals * phase, complex(np.nan, np.nan)
    )
    difference = problem.whitened(stable.fitted - unstable.fitted) * phase
    factor = float(variance_inflation(errors, difference[None])[0])
    # Residuals that are smaller than the noise model expects, as on exact data, count for less.
    return max(factor * 2 * unstable.value / problem.count, 1)


def _shows_growth(problem: Problem, pole: complex) -> bool:
    """Whether this pole is in the table's band, and clearly unstable."""
    in_band = abs(pole) < problem.band[1]
    return in_band and pole.real * _span(problem, abs(pole.imag)) > DECAY_UNCERTAINTY
