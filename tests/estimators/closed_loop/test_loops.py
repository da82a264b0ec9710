"""Records of running loops, simulated here from their transfer functions."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import chirp, lfilter

import stablefit
from stablefit.dynamics.pid import PID, parse_pid
from stablefit.estimators import loop_fits
from stablefit.estimators.closed_loop.cycles import relay_cycles
from stablefit.estimators.closed_loop.feedback import couplings
from stablefit.estimators.closed_loop.law import control_law
from stablefit.reading.arrays import make_record
from stablefit_study.suites.plants import loops

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
B, A = np.array([0, 0, 0, 0.1]), np.array([1, -0.95])  # gain 2
PI = PID(1.2, 0.06)
QUICK = {"method": "structured", "order": 1, "options": {"draws": 64}}


def closed(setpoint, disturbance, pid=PI, weight=1.0):
    """y and u. The derivative ignores the set point, and the proportional term weighs it."""
    b, a = pid.polynomials()
    ahead = lfilter(*PID(weight * pid.kp, pid.ki).polynomials(), setpoint)
    loop = np.polynomial.polynomial.polyadd(np.convolve(a, A), np.convolve(b, B))
    u = lfilter(np.convolve(a, A), loop, ahead - lfilter(b, a, disturbance))
    return lfilter(B, A, u) + disturbance, u


def steps(rng, rows, hold=100):
    return np.repeat(np.append(0, rng.uniform(-3, 3, rows // hold - 1)), hold)


def load(rng, rows):
    return lfilter([0.03], [1, -0.98], rng.standard_normal(rows)) + 0.05 * rng.standard_normal(rows)


def coupling(y, u):
    return couplings(make_record(y, u))[0][0]


def codes(model, grade="caution"):
    return {finding.code for finding in model.findings if finding.grade == grade}


def test_the_set_point_removes_a_bias_that_no_noise_model_can():
    """In averages of four samples, the input holds the answer to the present disturbance."""
    rng = np.random.default_rng(0)
    r = steps(rng, 8000, 200) / 2
    y, u, r = np.reshape([*closed(r, 4 * load(rng, 8000)), r], (3, -1, 4)).mean(2)
    direct, model = (stablefit.fit(y, u, setpoint=setpoint, **QUICK) for setpoint in (None, r))
    gain = model.characteristics().squeeze()
    assert 1.5 < gain.gain_lower < 2 < gain.gain_upper < 2.6
    assert direct.characteristics().gain_upper < 1.5


def test_gains_and_set_point_stand_in_for_the_input(run, ask, tmp_path):
    rng = np.random.default_rng(1)
    r = steps(rng, 600)
    y = closed(r, 0.05 * rng.standard_normal(600))[0]
    pd.DataFrame({"time (s)": 2 * np.arange(600), "sp": 50 + r, "pv": 50 + y}).to_csv(
        tmp_path / "loop.csv", index=False
    )
    line = "fit loop.csv -y pv --setpoint sp --method structured --order 1 --option draws=64"
    answer = ask(f"{line} --controller kp=1.2,ti=40 --validate 0.2 --save model.nc")
    assert answer["model"]["characteristics"][0]["gain"] == pytest.approx(2, rel=0.03)
    assert stablefit.load(tmp_path / "model.nc").assess().ki == pytest.approx(0.03)
    assert "--controller" in run(line, 1).stderr


@pytest.mark.parametrize("pid", [PID(-1.0), PI, PID(1.5, 0.05, 3.0, 0.7)], ids=lambda c: c.kind)
def test_the_log_gives_the_controller(pid):
    rng = np.random.default_rng(2)
    r, y = steps(rng, 600), load(rng, 600)
    u = lfilter(*PID(0.6 * pid.kp, pid.ki).polynomials(), r) - lfilter(*pid.polynomials(), y)
    y[[50, 300]] = np.nan
    law = control_law(y, np.minimum(u, np.quantile(u, 0.9)), r, 1.0)
    assert vars(law.controller) == pytest.approx(vars(pid), rel=0.05)
    assert law.independent_change_share < 0.01


def test_a_test_signal_is_the_inputs_own_movement():
    rng = np.random.default_rng(3)
    r = steps(rng, 2000)
    y, u = closed(r, load(rng, 2000))
    dither = np.std(u[4:] - u[:-4]) / np.sqrt(2) * rng.standard_normal(2000)
    assert control_law(y, u + dither, r, 1.0).independent_change_share == pytest.approx(
        0.5, abs=0.07
    )


@pytest.mark.parametrize(("every", "averaged"), [(1, False), (5, False), (5, True), (15, True)])
@pytest.mark.parametrize("sign", [1, -1])
def test_pure_feedback_shows_through_a_historian(every, averaged, sign):
    rng = np.random.default_rng(4)
    blocks = np.reshape(closed(np.zeros(600 * every), load(rng, 600 * every)), (2, -1, every))
    y, u = np.round((blocks.mean(2) if averaged else blocks[..., 0]) / 0.04) * 0.04
    assert coupling(y, sign * u).is_pure_feedback


def test_a_loop_whose_set_point_moves_unlogged_is_not_pure():
    rng = np.random.default_rng(5)
    pair = coupling(*closed(steps(rng, 1500, 300), load(rng, 1500)))
    assert pair.has_feedback and not pair.is_pure_feedback


TIME = np.arange(1500)
DESIGNED = {
    "chirp": chirp(TIME, 0.001, 1500, 0.3),
    "multisine": sum(np.sin(2 * np.pi * k * TIME / 500 + k * k) for k in range(1, 31)),
    "ramp": TIME / 1500,
}


@pytest.mark.parametrize("name", DESIGNED)
@pytest.mark.parametrize("plant", [(B, A), ([0, 0.01], [1, -1]), ([-0.5, 0.45], A)])
def test_a_designed_input_is_no_feedback(name, plant):
    y = lfilter(*plant, u := DESIGNED[name])
    pair = coupling(y + 0.002 * y.std() * np.random.default_rng(6).standard_normal(1500), u)
    assert not (pair.has_feedback or pair.is_pure_feedback)


def test_a_relay_gives_one_frequency_and_a_wide_gain(tmp_path):
    logged = loops.relay_cycles(np.random.default_rng(7))
    (plant,), (cycle,) = logged.plants, relay_cycles(make_record(logged.y, logged.u))
    s = 2j * np.pi / cycle.period
    true = plant.gain * np.exp(-s * (plant.dead_time + 0.5)) / np.prod(1 + s * np.array(plant.lags))
    assert cycle.response == pytest.approx(true, rel=0.05)

    stablefit.fit(logged.y, logged.u, **QUICK | {"order": 2}).save(tmp_path / "relay.nc")
    model = stablefit.load(tmp_path / "relay.nc")
    gain = model.characteristics().squeeze()
    assert "relay" in codes(model) and 5 * gain.gain_lower < plant.gain < gain.gain_upper / 5
    band = model.frequency_response(1 / cycle.period, level=0.9).squeeze()
    assert band.magnitude_upper < 1.05 * band.magnitude_lower


@pytest.mark.parametrize(("spell", "start"), [(100, 0), (25, 500), (6, 0)])
def test_a_square_wave_that_shows_the_gain_is_no_relay(spell, start):
    """The output settles, or bends, or is seen to come from rest."""
    u = np.resize(np.repeat([0.0, 1.0], spell), 1000)
    assert not relay_cycles(make_record(lfilter(B, A, u)[start:], u[start:]))


def test_weak_feedback_in_a_short_record_is_not_taken_for_a_designed_input():
    r, e = np.random.default_rng(12).standard_normal((2, 100))
    y = lfilter([0, 0.5], [1, -0.3], r) + lfilter([0.5, -0.35], [1, -0.3], e)
    assert coupling(y, r - 0.8 * y).has_feedback


def test_a_set_point_that_is_misused_or_tells_little_is_named():
    rng = np.random.default_rng(8)
    r, noise = steps(rng, 600), 0.05 * rng.standard_normal(600)
    y, u = closed(r, noise)
    plain = {"method": "direct", "order": 8}
    model = stablefit.fit(y, np.column_stack([r, u]), **plain)
    assert any("u1 seems to be the set point" in text for text in model.warnings)
    assert "setpoint_as_input" in codes(stablefit.fit(y, pd.Series(r, name="TIC1.SP"), **plain))
    assert "setpoint_as_input" not in codes(stablefit.fit(y, pd.Series(r, name="speed"), **plain))
    assert "weak_setpoint" in codes(stablefit.fit(*closed(0 * r, noise), setpoint=0, **plain))
    sines = np.sin(np.arange(600) / 20) + np.sin(np.arange(600) / 7)
    assert "periodic_setpoint" in codes(stablefit.fit(*closed(sines, noise / 2), **plain))


def test_two_loops_in_two_recordings_with_gaps():
    rng = np.random.default_rng(9)
    r = [np.column_stack([steps(rng, 300, 50), steps(rng, 300, 30)]) for _ in range(2)]
    runs = np.array(
        [[closed(setpoint, 0.02 * rng.standard_normal(300)) for setpoint in x.T] for x in r]
    )
    y, u = (list(runs[:, :, role].mT) for role in (0, 1))
    y[0][100, 0] = r[1][7, 1] = np.nan
    model = stablefit.fit(y, u, setpoint=r, method="direct", order=10)
    np.testing.assert_allclose(model.step_response(150).step[-1], 2 * np.eye(2), atol=0.1)
    assert model.assess(output=1, input=1).kp == pytest.approx(1.2, rel=0.01)


@pytest.mark.parametrize(
    "arguments",
    [
        {"u": TIME**2, "setpoint": TIME[1:]},
        {"u": TIME**2, "setpoint": TIME * np.nan},
        {"setpoint": 3.0, "controller": (1, 0.1)},
        {"controller": (1, 0.1)},
        {"setpoint": TIME, "controller": {"kp": 1, "tau": 3}},
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(stablefit.StablefitError):
        stablefit.fit(np.sin(TIME), **arguments)


def test_a_loop_weighs_its_candidates_only_once(monkeypatch):
    rng, weighed = np.random.default_rng(0), []
    r = steps(rng, 600)
    y, u = closed(r, 0.05 * rng.standard_normal(600))
    weigh = loop_fits.weigh
    monkeypatch.setattr(loop_fits, "weigh", lambda rivals: weighed.append(rivals) or weigh(rivals))
    gain = stablefit.fit(y, u, setpoint=r).characteristics().gain
    assert len(weighed) == 1 and gain == pytest.approx(2, rel=0.02)


def test_the_two_forms_give_one_controller():
    assert (
        parse_pid({"kp": 2, "ti": 4, "td": 3}, 0.5)
        == parse_pid((2, 0.5, 6), 0.5)
        == PID(2, 0.5, 6, 0.3, 0.5)
    )


def test_a_log_too_slow_to_show_the_law_is_still_not_trusted():
    rng = np.random.default_rng(10)
    y, u = np.array(closed(np.zeros(16_000), load(rng, 16_000)))[:, ::20]
    assert not coupling(y, u).is_pure_feedback
    assert "only_feedback" in codes(stablefit.fit(y, u, **QUICK))


def test_a_set_point_that_tracks_the_output_in_manual_is_no_instrument():
    rng = np.random.default_rng(11)
    u = steps(rng, 600, 50)
    y = lfilter(B, A, u) + 0.05 * rng.standard_normal(600)
    model = stablefit.fit(y, u, setpoint=y, **QUICK)
    assert "weak_setpoint" in codes(model, "note") and not model.warnings
    assert model.characteristics().gain.item() == pytest.approx(2, rel=0.01)
