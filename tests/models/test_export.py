import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from synthetic_models import random_model, resonant_mixture

from stablefit import StablefitError


def plant_output(model, u):
    """What the input alone causes, with the constant term taken out."""
    return model.simulate(u) - model.simulate(np.zeros_like(u))


def through_control(system, u):
    return control.forced_response(system, inputs=u.T, squeeze=False).outputs.T


@given(
    seed=st.integers(0, 1000),
    outputs=st.integers(1, 3),
    inputs=st.integers(1, 3),
    order=st.integers(1, 4),
    delay=st.integers(0, 6),
)
def test_a_single_predictor_is_exported_exactly(seed, outputs, inputs, order, delay):
    model = random_model(seed, outputs, inputs, order=order, delay=delay, dt=0.25)
    u = np.random.default_rng(seed).standard_normal((40, inputs))
    expected = plant_output(model, u)
    np.testing.assert_allclose(through_control(model.to_control(), u), expected, atol=1e-10)
    np.testing.assert_allclose(signal.dlsim(model.to_scipy(), u)[1], expected, atol=1e-10)


@pytest.mark.parametrize("delay", [0, 1, 25])
@pytest.mark.parametrize(("outputs", "inputs"), [(1, 1), (2, 3)])
def test_a_mixture_is_exported_closely(outputs, inputs, delay):
    model = random_model(1, outputs, inputs, members=30, delay=delay, radius=0.97)
    u = np.random.default_rng(2).standard_normal((400, inputs))
    system, expected = model.to_control(), plant_output(model, u)
    assert np.linalg.norm(through_control(system, u) - expected) < 1e-4 * np.linalg.norm(expected)
    assert np.abs(system.poles()).max() < 1


def test_the_slow_tail_of_a_mixture_is_exported_too():
    model = resonant_mixture(3)
    u = np.random.default_rng(4).standard_normal((20_000, 1))
    system, expected = model.to_scipy(), plant_output(model, u)
    assert np.linalg.norm(signal.dlsim(system, u)[1] - expected) < 1e-4 * np.linalg.norm(expected)
    assert len(system.A) < 100


def test_an_unstable_predictor_is_exported_as_it_is():
    system = random_model(0, radius=1.05, method="eb").to_control()
    assert np.abs(system.poles()).max() == pytest.approx(1.05)


def test_names_and_sample_time_carry_over():
    model = random_model(0, 2, 1, output_names=("T [°C]", "<b>$x_{&"), dt=0.08)
    system = model.to_control()
    assert system.output_labels == ["T [°C]", "<b>$x_{&"]
    assert system.input_labels == ["u1"]
    assert system.dt == model.to_scipy().dt == 0.08


def test_without_a_sample_time_the_system_is_still_discrete():
    assert random_model(0).to_control().dt is True
    assert random_model(0).to_scipy().dt == 1


def test_dots_in_names_give_way_and_the_names_stay_distinct():
    model = random_model(0, 5, 1, output_names=("C3..", "C3", "a.b", "a_b", "."))
    assert model.to_control().output_labels == ["C3_", "C3", "a_b_", "a_b", "_"]


def test_a_model_without_input_points_to_its_noise_model():
    model = random_model(0, 2, 0)
    with pytest.raises(StablefitError, match=r"no input.*reduce\(\).to_scipy\(noise=True\)"):
        model.to_scipy()
    system = model.reduce(6).to_control(noise=True)
    assert system.input_labels == ["e_y1", "e_y2"]
    pulse = np.eye(20, 1) * [0, 1]
    expected = model.impulse_response(20).noise[:, :, 1]
    np.testing.assert_allclose(through_control(system, pulse), expected, atol=1e-12)


def test_changing_an_exported_system_leaves_the_model_alone():
    reduced = random_model(0).reduce(2)
    reduced.to_scipy().A[:] = 9
    assert np.abs(reduced.poles()).max() < 1
