"""The criterion by which Box-Jenkins structures are compared: −log evidence, in nats.

The model is y = Σ z^−delay · B / A · u + level + C / D · e, with one *path* B / A for each input. A
*structure* is a choice of its orders, delays and initial state, and the structure's *evidence* is
its marginal likelihood. The criterion is Schwarz's approximation (half of BIC), with the
structure's prior:

    criterion = V + ½ k log N − log prior(structure) + corrections

V is the fit's cost, its negative log likelihood with a weak prior on the damping. k is the number
of parameters and N that of the measured rows. The prior is against long delays and unusual
features. One correction pays for first rows that a structure leaves out, and the other for zeros of
the noise near the unit circle. Lower is better.
"""

import math

import numpy as np

from stablefit.estimators.box_jenkins import constants, guesses
from stablefit.estimators.box_jenkins.projection import Evaluation
from stablefit.estimators.box_jenkins.structure import Path, Start

#: Two structures can be the same model, as both unknown starts are for a single lag, and yet lead
#: to other moves. Rounded to this many decimals they tie on any processor, and the first one stays.
_DECIMALS = 4


def criterion(point: Evaluation) -> float:
    """−log evidence of a fitted structure, in nats, up to a constant."""
    return round(point.value + penalty(point), _DECIMALS)


def penalty(point: Evaluation) -> float:
    """All of the criterion but the fit's cost V."""
    problem = point.problem
    paths = [path for path in point.structure.paths if path.terms]

    # A fixed delay counts as a parameter too. The search weighs it against a free one at its end.
    parameter_count = point.parameter_count + sum(path.fixed_delay for path in paths)
    if problem.given_order:  # At a given order, an integrator saves no parameter.
        parameter_count += sum(path.integrates for path in paths)

    excess_delays = [max(path.delay - max(path.min_delay, 1), 0) for path in paths]
    return (
        skipped_rows_cost(point)
        + parameter_count * math.log(problem.rows) / 2
        + sum(float(guesses.delay_cost(delay)) for delay in excess_delays)
        + constants.UNUSUAL_FEATURE_COST * _unusual_features(point, paths)
        + _noise_zero_cost(point)
    )


def skipped_rows_cost(point: Evaluation) -> float:
    """A first row that is left out is charged as if it were predicted by the sample before it."""
    problem = point.problem
    variance = max(problem.naive_prediction_variance, point.squares / point.rows)
    return (problem.rows - point.rows) * (math.log(variance) / 2)


def start_cost(point: Evaluation) -> float:
    """The part of the `penalty` that pays for an unknown initial state."""
    levels = len(point.blocks) if point.problem.offset and point.structure.separate else 0
    states = sum(block.local_count for block in point.blocks) - levels
    prior = constants.UNUSUAL_FEATURE_COST * _start_features(point)
    return states * math.log(point.problem.rows) / 2 + prior


def _unusual_features(point: Evaluation, paths: list[Path]) -> float:
    """The weighted count of the features that most records lack."""
    problem, structure = point.problem, point.structure
    log_max_lag = math.log(constants.INTEGRATOR_TIME_CONSTANT * problem.longest)
    count = 0.0
    for path in paths:
        if path.integrates or any(section[0] > log_max_lag for section in path.sections):
            count += 1
        if path.min_delay == 0:  # a direct term
            count += 1
    if structure.ramp:
        count += constants.RAMP_FEATURES
    if structure.shares_poles:
        count += 1
    return count + _start_features(point)


def _start_features(point: Evaluation) -> float:
    """Whoever logs an early step has waited for steady state.

    So an unknown start counts the more, the more of the step's response it could hide.
    """
    if point.structure.start is Start.HELD:
        return 0.0
    return 1 / math.sqrt(point.problem.gain_information_share)


def _noise_zero_cost(point: Evaluation) -> float:
    """What Schwarz's approximation misses if the noise is said to vanish at some frequency.

    Whitening then amplifies a regressor, so that its coefficient is known far better than usual.
    The Occam factor charges ½ log of the gain in energy. Without it, a chance zero on the unit
    circle would give the plant's gain far too narrow an interval.
    """
    if not point.structure.noise_zeros:
        return 0.0
    longest = max(point.blocks, key=lambda block: len(block.stretch.y))
    cost = 0.0
    for block in point.blocks:
        # Every stretch pays for its own initial state, and the longest for the shared coefficients.
        regressors = slice(-1 if block is longest else block.local_count)
        whitened, plain = block.whitened[regressors], block.table[regressors]
        gain = (np.vecdot(whitened, whitened) + 1e-300) / (np.vecdot(plain, plain) + 1e-300)
        cost += float(np.log(np.maximum(gain, 1)).sum()) / 2
    return cost
