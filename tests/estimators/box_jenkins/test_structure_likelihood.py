"""The structured likelihood against dense Gaussian formulas, and its derivatives against steps."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz
from scipy.signal import lfilter

from stablefit.estimators.box_jenkins import guesses
from stablefit.estimators.box_jenkins.projection import Evaluation
from stablefit.estimators.box_jenkins.structure import Path, Problem, Start, Stretch, Structure
from stablefit.numerics import kalman, sections
from stablefit.numerics.interpolation import interpolate
from stablefit.numerics.laplace import balanced_normals
from stablefit.numerics.realisation import observer_form
from stablefit.numerics.whitening import Whitener

SEEDS = st.integers(0, 10**6)
LOGS = st.floats(sections.MIN_LOG_COEFFICIENT, 12)


def noise_covariance(zeros, poles, samples):
    response = np.tril(toeplitz(lfilter(zeros, poles, np.eye(1, samples)[0])))
    return response @ response.T


def random_noise(rng):
    return (np.poly(rng.uniform(-0.9, 0.9, rng.integers(1, 4))) for _ in range(2))


@given(st.one_of(st.tuples(LOGS), st.tuples(LOGS, LOGS)), st.floats(0.1, 0.9999))
def test_a_section_is_stable_whatever_its_parameters(section, radius):
    assert np.abs(np.roots(sections.monic(section, radius))).max(initial=0) < radius * (1 + 1e-6)


@given(SEEDS)
def test_sections_keep_their_roots(seed):
    rng = np.random.default_rng(seed)
    pair = rng.uniform(0.1, 0.99) * np.exp(np.array([1j, -1j]) * rng.uniform(0.1, 3))
    values = [*pair, *rng.uniform(-0.9, 0.99, rng.integers(4))]
    recovered = sections.roots(sections.from_roots(values))
    np.testing.assert_allclose(np.poly(recovered), np.poly(values), atol=1e-6)


@given(SEEDS)
def test_whitening_across_gaps_is_the_gaussian_of_the_measured_samples(seed):
    rng = np.random.default_rng(seed)
    (zeros, poles), known, x = random_noise(rng), rng.random(40) < 0.7, rng.standard_normal(40)
    full = noise_covariance(zeros, poles, 40)
    measured, whitener = full[np.ix_(known, known)], Whitener(zeros, poles, known)
    weights = np.linalg.solve(measured, x[known])
    assert np.sum(whitener(x) ** 2) == pytest.approx(x[known] @ weights, rel=1e-6)
    assert whitener.log_determinant == pytest.approx(np.linalg.slogdet(measured)[1], abs=1e-6)
    expected = full[:, known] @ weights
    np.testing.assert_allclose(whitener.interpolate(x), expected, atol=1e-6 * np.ptp(expected))


def test_the_likelihood_of_weekly_readings_is_smooth_enough_for_differences():
    known = np.arange(5000) % 7 == 0
    x = np.random.default_rng(0).standard_normal(5000).cumsum()
    values = []
    for pole in 0.99 + 1e-9 * np.arange(8):
        whitener = Whitener(np.poly([0.65, 0.6]), np.poly([pole, 0.93, 0.7]), known)
        values.append(whitener.log_determinant + known.sum() * np.log(np.sum(whitener(x) ** 2)))
    assert np.abs(np.diff(values, 2)).max() < 1e-8


def test_a_long_last_gap_under_an_unstable_autoregression_spoils_no_other_gap():
    x = np.random.default_rng(0).standard_normal(2000)
    known = (np.arange(2000) < 100) & (np.arange(2000) != 50)
    filled = interpolate(np.array([1.0, -2.0]), x, ~known)
    assert filled[50] == pytest.approx(2 * (x[49] + x[51]) / 5)


@given(SEEDS, st.integers(1, 5))
def test_the_disturbance_is_predicted_by_its_conditional_mean(seed, horizon):
    rng = np.random.default_rng(seed)
    (zeros, poles), x = random_noise(rng), rng.standard_normal(25)
    full, past = noise_covariance(zeros, poles, 25), slice(25 - horizon)
    noise = observer_form(poles, [], zeros)
    model = kalman.Disturbance(
        noise.A, noise.K, noise.C, np.eye(1), np.empty((0, 1, 0)), np.zeros(1)
    )
    predicted = kalman.predict_disturbance(model, x[:, None, None], horizon, False)[-1].item()
    expected = full[-1, past] @ np.linalg.solve(full[past, past], x[past])
    assert predicted == pytest.approx(expected, rel=1e-5, abs=1e-6)


def case(gaps, **choices):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.standard_normal(30), 5)
    y = lfilter([0, 0, 0, 0.3], [1, -0.8], u) + lfilter([0.1], [1, -0.5], rng.standard_normal(150))
    known = rng.random(150) < 0.8 if gaps else None
    stretch = Stretch(y if known is None else y * known, known, u[None], np.zeros(1))
    path = Path(sections.from_roots([0.75, 0.2]), 2, 2.3)
    structure = Structure(
        (path,), sections.from_roots([0.4]), sections.from_roots([-0.2]), **choices
    )
    return Problem((stretch,), (1,), 1.0, 1.0), structure


@pytest.mark.parametrize("gaps", [False, True])
def test_the_likelihood_is_generalised_least_squares(gaps):
    problem, structure = case(gaps)
    (stretch,) = problem.stretches
    known = np.ones(150, bool) if stretch.known is None else stretch.known
    driven = lfilter([0, 0, 0.7, 0.3], np.poly([0.75, 0.2]), stretch.u[0])
    columns = np.column_stack([driven, np.append(0, driven[:-1]), np.ones(150), stretch.y])[known]
    root = np.linalg.cholesky(noise_covariance([1, 0.2], [1, -0.4], 150)[np.ix_(known, known)])
    white = np.linalg.solve(root, columns)
    squares = np.linalg.lstsq(white[:, :-1], white[:, -1])[1][0]
    assert Evaluation(problem, structure).squares == pytest.approx(squares, rel=1e-4)


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize(
    "choices",
    [
        {},
        {"start": Start.LEVEL, "ramp": True},
        {"start": Start.FREE, "skipped_rows": 2},
        {"shares_poles": True},
    ],
)
def test_the_gradient_is_that_of_the_value(gaps, choices):
    problem, structure = case(gaps, **choices)
    point, step = Evaluation(problem, structure), 1e-4
    slopes = [
        np.subtract(
            *(Evaluation(problem, structure.with_vector(point.at + s * e)).value for s in (1, -1))
        )
        for e in step * np.eye(len(point.at))
    ]
    np.testing.assert_allclose(point.derivatives()[0], np.divide(slopes, 2 * step), 1e-5, 1e-5)


@given(SEEDS, st.integers(0, 100))
def test_the_share_at_each_delay_is_the_squared_correlation(seed, delay):
    rng = np.random.default_rng(seed)
    source, target = rng.standard_normal((2, 200)).cumsum(1)
    known = rng.random(200) < 0.8
    shares = guesses.shares_by_delay([target], [source[None]], [1.0 * known])
    late = np.append(np.zeros(delay), source)[:200]
    expected = np.corrcoef(late[known], target[known])[0, 1] ** 2
    assert shares[0, delay] == pytest.approx(expected, abs=1e-8)


@given(SEEDS, st.integers(1, 8))
def test_no_seed_gives_draws_that_are_narrow_by_chance(seed, size):
    draws = balanced_normals(129, size, np.random.default_rng(seed))
    assert not draws[0].any()
    np.testing.assert_allclose(draws.mean(0), 0, atol=1e-12)
    np.testing.assert_allclose(np.cov(draws.T), np.eye(size), atol=1e-12)
