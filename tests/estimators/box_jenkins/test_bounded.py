"""The Box-Jenkins objective and draws within bounds, against a plain model written out here."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.signal import lfilter

from stablefit.analysis.knowledge import Limits, Range
from stablefit.estimators.box_jenkins.bounded import evaluate
from stablefit.estimators.box_jenkins.bounded_draws import draw_within_bounds
from stablefit.estimators.box_jenkins.known_paths import BoundedProblem
from stablefit.estimators.box_jenkins.structure import Path, Problem, Stretch, Structure
from stablefit.numerics.marquardt import descend

ROWS, NOISE = 150, 0.03
U = 1.0 * (np.arange(ROWS) >= 10)


def response(time_constant):
    return lfilter([0, 1], [time_constant + 0.5, 0.5 - time_constant], U)


Y = 2 * response(150) + NOISE * np.random.default_rng(0).standard_normal(ROWS)


def optimum(limits):
    problem = Problem((Stretch(Y, None, U[None], np.zeros(1)),), (1,), 1 - 1e-12, 1 - 1e-12)
    bounded = BoundedProblem.of(problem, [limits], np.ones(1))
    start = evaluate(bounded, Structure((Path(((np.log(50),),), fixed_delay=True),)))
    return descend(start, 100, 1e-7)


@pytest.mark.parametrize(
    ("limits", "lower", "upper"),
    [
        (Limits(gain=Range(3, 4)), [3, 1], [4, 1e4]),
        (Limits(gain=Range(upper=1.5)), [-9, 1], [1.5, 1e4]),
        (Limits(time_constant=Range(20, 90)), [-9, 20], [9, 90]),
    ],
)
def test_the_optimum_is_that_of_bounded_least_squares(limits, lower, upper):
    def errors(x):
        error = Y - x[0] * response(x[1])
        return error - error.mean()

    reference = least_squares(errors, np.add(lower, 0.1), bounds=(lower, upper))
    point = optimum(limits)
    assert [point.coefficients[0], np.exp(point.at[0])] == pytest.approx(reference.x, rel=1e-3)
    assert point.squares == pytest.approx(2 * reference.cost, rel=1e-3)


@pytest.mark.parametrize("bounds", [(2.1, 3.0), (1.0, 1.7)])
def test_the_draws_follow_the_posterior_on_a_grid(bounds):
    point = optimum(Limits(gain=Range(*bounds)))
    gains, logs = np.linspace(*bounds, 400), np.linspace(4, 6, 400)
    errors = Y - gains[:, None, None] * np.array([response(lag) for lag in np.exp(logs)])
    log_density = -ROWS * errors.var(2) / (2 * point.variance)
    density = np.exp(log_density - log_density.max())
    draws = draw_within_bounds(point, 400, np.random.default_rng(1))
    for grid, weights, drawn in (
        (gains, density.sum(1), draws.linear[:, 0]),
        (logs, density.sum(0), draws.nonlinear[:, 0]),
    ):
        mean = np.average(grid, weights=weights)
        deviation = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert drawn.mean() == pytest.approx(mean, abs=0.3 * deviation)
        assert drawn.std() == pytest.approx(deviation, rel=0.25)
