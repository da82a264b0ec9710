"""Logs of loops that simple-pid closes, fitted from the set point, the output and the gains."""

import numpy as np
import pytest
from simple_pid import PID

import stablefit

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
GAINS = {"kp": 1.2, "ki": 0.06, "kd": 2.0, "filter": 0}
STEPS, HELD = np.repeat([0.0, 1, -1, 1], [20, 130, 150, 100]), np.ones(400)
QUICK = {"method": "structured", "options": {"draws": 64}}


def logged(setpoint, b=1, c=1, period=1, gains=GAINS):
    """y and u of a lag of 20 samples with a gain of 2, which starts at rest at 0."""
    pid = PID(gains["kp"], gains.get("ki", 0), gains.get("kd", 0), 0, None)
    pid.proportional_on_measurement, pid.differential_on_measurement = not b, not c
    pid(0, dt=period)
    y = 0.005 * np.random.default_rng(0).standard_normal(len(setpoint))
    u, state = np.zeros(len(setpoint)), 0.0
    for row, pid.setpoint in enumerate(setpoint):
        y[row] += state
        if row % period == 0:
            u[row:] = pid(y[row], dt=period)
        state = 0.95 * state + 0.1 * (u[row - 2] if row > 1 else 0)
    return y, u


def fitted(y, setpoint, controller, u=None, **arguments):
    """The model, its gain, and what is said about the stated controller."""
    model = stablefit.fit(
        50 + y, u, setpoint=50 + setpoint, controller=controller, **QUICK | arguments
    )
    findings = [finding for finding in model.findings if finding.code == "stated_controller"]
    return model, model.characteristics().gain.item(), " ".join(map(str, findings))


@pytest.mark.parametrize("weights", [{}, {"c": 0}, {"b": 0, "c": 0}])
def test_the_true_weights_give_the_plant_and_are_stored(weights, tmp_path):
    model, gain, _ = fitted(logged(STEPS, **weights)[0], STEPS, GAINS | weights)
    assert gain == pytest.approx(2, rel=0.02) and not model.warnings
    model.save(tmp_path / "model.nc")
    present = stablefit.load(tmp_path / "model.nc").assess()
    assert {"b": present.b, "c": present.c} == {"b": 1, "c": 1} | weights


@pytest.mark.parametrize(
    ("weights", "named"), [({"b": 0, "c": 0}, "b=0,c=0"), ({"c": 0}, "b=1,c=0")]
)
def test_weights_that_were_left_out_are_named_in_a_caution(weights, named):
    model, _, words = fitted(logged(STEPS, **weights)[0], STEPS, GAINS)
    assert named in words and words in model.warnings


def test_a_logged_input_shows_whether_the_stated_law_made_it():
    y, u = logged(STEPS, b=0, c=0)
    _, gain, words = fitted(y, STEPS, GAINS, u)
    assert gain == pytest.approx(2, rel=0.02) and "does not explain" in words
    assert not fitted(y, STEPS, GAINS | {"b": 0, "c": 0}, u)[2]


def test_a_controller_that_is_slower_than_the_log_is_simulated_at_its_period():
    model, gain, words = fitted(logged(STEPS, period=4)[0], STEPS, GAINS | {"period": 4})
    assert gain == pytest.approx(2, rel=0.02) and "at which rows it ran" in words
    assert model.delays == (3,) and model.assess().period == 4


def test_a_controller_that_is_faster_than_the_log_is_simulated_at_its_period():
    y, setpoint = logged(STEPS, c=0)[0][::2], STEPS[::2]
    model, gain, _ = fitted(y, setpoint, GAINS | {"b": 1, "c": 0, "period": 1}, dt=2.0)
    assert gain == pytest.approx(2, rel=0.02) and not model.warnings


@pytest.mark.parametrize("b", [0, 1])
def test_a_log_may_begin_with_its_only_step(b):
    model, gain, _ = fitted(logged(HELD, b, c=0)[0], HELD, GAINS | {"b": b, "c": 0})
    assert gain == pytest.approx(2, rel=0.02) and not model.warnings


@pytest.mark.parametrize("rows_before", [0, 1, 5])
def test_an_early_step_with_a_logged_input_gives_the_plant(rows_before):
    setpoint = 1.0 * (np.arange(400) >= rows_before)
    y, u = logged(setpoint)
    model, gain, _ = fitted(y, setpoint, None, u, u_before=None if rows_before else 0)
    assert gain == pytest.approx(2, rel=0.03)
    assert not {"only_feedback", "weak_setpoint"} & {finding.code for finding in model.findings}


@pytest.mark.parametrize(("gains", "missed"), [(GAINS, 6), ({"kp": 1.2}, 0)])
def test_a_first_step_that_may_not_start_from_rest_gets_a_caution(gains, missed):
    y = logged(HELD, gains=gains)[0][missed:]
    assert "before the step" in fitted(y, HELD[missed:], gains)[2]


def test_a_loop_that_only_holds_its_set_point_is_refused():
    with pytest.raises(stablefit.StablefitError, match="never moves"):
        fitted(logged(0 * HELD)[0], 0 * HELD, GAINS)
