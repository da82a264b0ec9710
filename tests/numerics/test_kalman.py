"""The one filter that starts every run, against dense Gaussian conditioning and true plants."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs import fit, lag, levels
from oracles import armax

from stablefit.numerics.kalman import Disturbance, predict_disturbance
from stablefit.numerics.realisation import markov_parameters


def dense(model, d, horizon):
    """E[d(t) | the measured samples up to t − horizon], from the joint covariance."""
    samples, outputs = d.shape
    h = markov_parameters(model.A, model.K, model.C, np.eye(outputs), samples)
    H = np.block([[h[i - j] * (i >= j) for j in range(samples)] for i in range(samples)])
    covariance, flat = H @ np.kron(np.eye(samples), model.covariance) @ H.T, d.ravel()
    found = np.zeros(d.shape)
    for row in range(horizon, samples):
        seen = np.flatnonzero(~np.isnan(flat[: (row - horizon + 1) * outputs]))
        weights = np.linalg.solve(covariance[np.ix_(seen, seen)], flat[seen])
        found[row] = covariance[row * outputs : (row + 1) * outputs, seen] @ weights
    return found


@given(st.integers(0, 999), st.integers(1, 2), st.integers(1, 4), st.sampled_from([0, 0.1, 0.8]))
def test_the_filter_conditions_on_whatever_was_measured(seed, outputs, horizon, lost):
    rng = np.random.default_rng(seed)
    A, K, C = (0.25 * rng.uniform(-1, 1, shape) for shape in ((3, 3), (3, outputs), (outputs, 3)))
    covariance = np.cov(rng.standard_normal((outputs, 9))).reshape(outputs, outputs)
    model = Disturbance(A, K, C, covariance, np.empty((0, outputs, 0)), np.zeros(outputs))
    d = np.where(rng.random((30, outputs)) < lost, np.nan, rng.standard_normal((30, outputs)))
    found = predict_disturbance(model, d[..., None], horizon, False)[..., 0]
    np.testing.assert_allclose(found, dense(model, d, horizon), atol=1e-4)


def test_a_long_gap_is_crossed_as_exactly_as_a_short_one():
    A, K, C = np.array([[1.97, 1], [-0.9702, 0]]), np.array([[1.97], [-0.9702]]), np.eye(1, 2)
    model = Disturbance(A, K, C, np.eye(1), np.empty((0, 1, 0)), np.zeros(1))
    d = np.random.default_rng(0).standard_normal((170, 1)).cumsum(0)
    d[10:160] = np.nan
    predicted = predict_disturbance(model, d[..., None], 1, False)[..., 0]
    np.testing.assert_allclose(predicted, dense(model, d, 1), atol=1e-6)


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


@pytest.fixture(scope="module")
def slow():
    rng = np.random.default_rng(1)
    u = levels(rng, 3000, 60)
    clean = 10 + lag(u, 2, 80, 5)
    y = clean + 0.01 * rng.standard_normal(3000)
    return fit(y[:1500], u[:1500]), y, u, clean


def test_twenty_samples_start_a_slow_plant(slow):
    model, y, u, clean = slow
    assert rms(model.simulate(u[2020:], y[2000:2020], u[2000:2020]) - clean[2020:]) < 0.015


def test_a_new_level_is_found_in_a_long_past(slow):
    model, y, u, clean = slow
    assert rms(model.simulate(u[2500:], y[2000:2500] + 1, u[2000:2500]) - clean[2500:] - 1) < 0.01


def test_a_past_with_missing_inputs_still_starts_a_run(slow):
    model, y, u, clean = slow
    holed = u[:2500].copy()
    holed[[2300, 2301, 2498]] = np.nan
    assert rms(model.simulate(u[2500:], y[:2500], holed) - clean[2500:]) < 0.02


def test_a_score_covers_the_whole_record_from_an_estimated_start(slow):
    model, y, u, _ = slow
    checked = model.validate(y[2000:], u[2000:])
    assert checked.rows == (range(1000),) and checked.free_run.samples == 1000
    assert checked.free_run.rmse < 0.012 and checked.one_step.rmse < 0.012


@pytest.mark.parametrize("kept", [slice(None, None, 7), slice(-4, None), slice(None, -1)])
def test_a_predictor_starts_from_a_short_or_holed_past(kept):
    y, u, _ = armax(4, 900, radius=0.97, noise=0.05)
    model, past = fit(y[:600], u[:600], method="direct", order=12), np.full(800, np.nan)
    past[kept] = y[:800][kept]
    whole, found = (model.simulate(u[800:], each, u[:800]) for each in (y[:800], past))
    assert rms(found - whole) < 0.03 * y.std()
    assert rms(model.simulate(u[800:], y[794:800], u[794:800]) - whole) < 0.05 * y.std()


def test_weekly_readings_give_a_free_run(slow):
    _, y, u, clean = slow
    weekly = np.where(np.arange(3000) % 7, np.nan, y)
    model = fit(weekly[:2000], u[:2000])
    assert rms(model.simulate(u[2000:], weekly[:2000], u[:2000]) - clean[2000:]) < 0.01
    assert model.validate(weekly, u).free_run.fit > 97


@pytest.mark.parametrize("coupling", [0, 0.2])
@pytest.mark.parametrize("units", [1e-7, 1e7])
def test_the_filter_does_not_depend_on_the_outputs_units(units, coupling):
    """Each output has two states in its own unit, and only the second has missing samples."""
    rng, scale = np.random.default_rng(0), np.array([1, units])
    A = np.kron([[1, coupling], [-coupling, 1]], [[0.8, 0.3], [-0.3, 0.8]])
    K, C = np.kron(np.eye(2), [[0.9], [0.2]]), np.kron(np.eye(2), [1.0, 0])
    d = rng.standard_normal((40, 2))
    d[[5, 6, 20], 1] = np.nan
    no_start = np.empty((0, 2, 0)), np.zeros(2)
    states = scale.repeat(2)[:, None]
    matrices = states * A / states.T, states * K / scale, scale[:, None] * C / states.T
    scaled = Disturbance(*matrices, np.diag(scale**2), *no_start)
    predicted = predict_disturbance(scaled, (d * scale)[..., None], 1, False)[..., 0] / scale
    expected = dense(Disturbance(A, K, C, np.eye(2), *no_start), d, 1)
    np.testing.assert_allclose(predicted, expected, atol=1e-4)
