"""The state-space method, against finite differences and plants that are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from logs import cautions, fit, lag, levels, noisy, read_off
from scipy.signal import dlsim, lfilter

from stablefit.estimators.state_space.blocks import Block
from stablefit.estimators.state_space.output_error import evaluate
from stablefit.estimators.state_space.prediction_error import PredictionError
from stablefit.estimators.state_space.setting import Setting

SECTIONS = ((2.0, 3.0), (1.0,))


def slopes(point):
    steps = 1e-6 * np.eye(len(point.at))
    return [
        (point.moved(point.at + e).value - point.moved(point.at - e).value) / 2e-6 for e in steps
    ]


@given(st.floats(-9, 12), st.floats(-9, 12))
def test_a_block_is_stable_whatever_its_parameters(first, second):
    for section in ((first,), (first, second)):
        assert np.abs(np.linalg.eigvals(Block.of(section, 0.999).A)).max() < 0.9991


@pytest.mark.parametrize("outputs", [1, 2])
def test_the_output_errors_gradient(outputs):
    rng = np.random.default_rng(0)
    y, u, known = (
        rng.normal(size=(outputs, 200)),
        rng.normal(size=(2, 200)),
        rng.random((outputs, 200)) > 0.2,
    )
    fixed = (0, 120, 200), 0.999, 0.9999, True, (0, 3), (True, False), np.ones(outputs), 1e-7
    setting = Setting(y * known, known, u, rng.normal(size=(2, 2)), *fixed)
    point = evaluate(setting, SECTIONS, rng.normal(size=(outputs, 3)))
    expected = slopes(point)
    np.testing.assert_allclose(point.derivatives()[0], expected, atol=1e-3 * np.abs(expected).max())


def test_the_prediction_errors_gradient():
    rng = np.random.default_rng(0)
    y, C, K = rng.normal(size=(200, 2)), rng.normal(size=(2, 3)), 0.02 * rng.normal(size=(3, 2))
    point = PredictionError(y, np.arange(200) > 9, 0.999, SECTIONS, C, K)
    np.testing.assert_allclose(point.derivatives()[0], slopes(point), atol=1e-4)


def test_outputs_share_their_poles_and_the_bands_cover_them():
    rng = np.random.default_rng(1)
    A = np.array([[0.9, 0.3, 0], [-0.3, 0.9, 0], [0, 0, 0.95]])
    system = A, rng.normal(size=(3, 2)), rng.normal(size=(4, 3)), rng.normal(size=(4, 2)), 1
    u = rng.standard_normal((800, 2))
    y = 5 + dlsim(system, u)[1] + 0.3 * rng.standard_normal((800, 4))
    y[rng.random(y.shape) < 0.05] = np.nan
    model = fit(y, u, method="state_space")
    assert (model.method, model.order, model.delays) == ("state_space", 3, (0, 0))
    poles = np.sort_complex(sorted(model.poles()[0], key=abs)[-3:])
    np.testing.assert_allclose(poles, np.sort_complex(np.linalg.eigvals(A)), atol=0.003)
    truth = np.stack([dlsim(system, np.outer(np.eye(1, 40), e))[1] for e in np.eye(2)], axis=2)
    band = model.impulse_response(40, level=0.9)
    assert 0.75 < ((band.plant_lower < truth) & (band.plant_upper > truth)).mean() < 0.99


def test_a_dead_time_and_an_integrator():
    rng = np.random.default_rng(2)
    u = levels(rng, 1000)
    late = fit(noisy(rng, lag(u, 2, 20, 60)), u, method="state_space")
    assert read_off(late) == pytest.approx(2, rel=0.02)
    assert read_off(late, "dead_time") == pytest.approx(60, abs=3)
    y = noisy(rng, np.cumsum(lag(u, 0.05, 10)), 0.005)
    motor = fit(y[:700], u[:700], method="state_space")
    assert read_off(motor, "slope") == pytest.approx(0.05, rel=0.03)
    assert motor.validate(y, u, start=700).free_run.rmse < 0.05 * y.std()


def test_a_record_with_no_input():
    e = np.random.default_rng(3).standard_normal((3000, 3))
    y = lfilter([1], [1, -1.6, 0.9], e[:, :1], axis=0) * [1, -2] + e[:, 1:]
    model = fit(y, method="state_space")
    assert model.order == 2 and model.stability_probability > 0.9
    np.testing.assert_allclose(np.poly(model.poles()[0]).real, [1, -1.6, 0.9], atol=0.02)
    np.testing.assert_allclose(model.modes()["shape"], [[-0.5, 1]], atol=0.05)


def test_feedback_is_said_to_bias_an_output_error():
    reference, e = np.random.default_rng(5).standard_normal((2, 1000))
    y = lfilter([0, 0.4], [1, -0.4], reference) + lfilter([0.5], [1, -0.4], e)
    assert "biased" in cautions(fit(y, reference - y, method="state_space"))["feedback"].headline


def test_slow_poles_start_where_the_fit_did():
    """A lag far slower than the record never forgets the input at which it rested."""
    time = np.arange(400)
    u = 5.0 * (time >= 20) - 3.0 * (time >= 250)
    y = 20 + lag(u, 1, 8) + lag(u, 4, 1500) + 0.002 * np.random.default_rng(6).standard_normal(400)
    model = fit(y, u, method="state_space", order=2)
    assert model.characteristics().integrates.item()
    np.testing.assert_allclose(model.simulate(u), y, atol=0.02)


def test_a_slow_disturbance_widens_the_gain_but_not_the_direct_term():
    """The direct term is told by the input's edges, which a slow disturbance hardly touches."""
    figures = []
    for seed in range(12):
        rng = np.random.default_rng([seed, 31])
        u = np.repeat(rng.standard_normal(40), 20)
        disturbance = lfilter([0.03], [1, -0.99], rng.standard_normal(800))
        y = 0.5 * u + lfilter([0, 0.1], [1, -0.9], u) + disturbance
        model = fit(y, u, method="state_space", order=1, delay=0)
        step = model.step_response(1, level=0.9).squeeze()
        figures.append([step.step_lower.item(), step.step.item(), step.step_upper.item()])
    lower, estimate, upper = np.transpose(figures)
    assert np.sum((lower < 0.5) & (upper > 0.5)) >= 9
    assert np.median(upper - lower) < 2 * 3.29 * np.sqrt(np.mean((estimate - 0.5) ** 2))
