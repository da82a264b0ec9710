"""Tuning on posteriors whose draws are known, against python-control and brute force."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from synthetic_models import model_of, random_model

from stablefit import StablefitError, StablefitWarning, fit, plots
from stablefit.dynamics.arx import ArxCoefficients

pytestmark = pytest.mark.filterwarnings("ignore:stability_margins")
PLANTS = {
    "two lags": ([0.02, 0.01], [0.95, 0.7], 4),
    "negative": ([-0.1], [0.9], 12),
    "inverse": ([-0.2, 0.23], [0.9, 0.7], 1),
    "integrating": ([0.004], [1 - 1e-9, 0.8], 3),
    "resonant": ([0.05], 0.995 * np.exp([0.2j, -0.2j]), 2),
}


def posterior(b, poles, delay, gains=(1.0,), **changes):
    """z^−delay b / a, with one draw for each of the `gains`."""
    order, count = max(len(b), len(poles)), len(gains)
    f, g = (np.pad(x, (0, order - len(x))) for x in (-np.poly(poles).real[1:], b))
    f, g = np.tile(f, (count, 1))[..., None, None], np.outer(gains, g)[..., None, None]
    draws = ArxCoefficients(f, g, np.zeros((count, 1)), np.full(count, 1 / count), delay)
    return model_of(draws, **{"noise_covariance": np.eye(1) * 1e-8, "rows_used": 2000} | changes)


def transfer(b, poles, delay, dt=True):
    b, a = np.append(np.zeros(delay), b), np.poly(poles).real
    size = max(len(a), len(b))
    return control.tf(*(np.pad(x, (0, size - len(x))) for x in (b, a)), dt)


def peak(loop):
    return np.abs(1 / (1 + loop(np.exp(1j * np.geomspace(1e-4, np.pi, 6000))))).max()


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        *((name, "pi") for name in PLANTS),
        ("integrating", "pid"),
        ("resonant", "p"),
        ("resonant", "pd"),
    ],
)
def test_the_loop_is_as_python_control_finds_it(name, kind):
    tuning = posterior(*PLANTS[name], dt=0.5).tune(kind, ms=1.5)
    plant, controller = transfer(*PLANTS[name], 0.5), tuning.to_control()
    loop, closed = plant * controller, control.feedback(plant * controller)
    assert tuning.kind == kind and np.abs(closed.poles()).max() < 1
    assert peak(loop) == pytest.approx(1.5, rel=0.01)
    assert tuning.peak_sensitivity.value == pytest.approx(peak(loop), rel=0.01)

    omega = np.geomspace(1e-4, np.pi, 1500)
    values = control.frd(loop(np.exp(1j * omega)), omega / 0.5)
    gains, phases, _, _, crossovers, _ = control.stability_margins(values, returnall=True)
    assert tuning.gain_margin.value == pytest.approx(min(gains[gains > 1]), rel=0.02)
    assert tuning.phase_margin.value == pytest.approx(min(abs(phases), default=np.inf), rel=0.02)
    delay = min(np.radians(phases % 360) / crossovers, default=np.inf)
    assert tuning.delay_margin.value == pytest.approx(delay, rel=0.03)

    step = control.step_info(closed, 0.5 * np.arange(3000))
    assert tuning.overshoot.value == pytest.approx(step["Overshoot"], abs=0.05)
    assert tuning.settling_time.value == step["SettlingTime"]
    noise = control.norm(control.feedback(control.ss(controller), control.ss(plant)), 2, False)
    assert name == "integrating" or tuning.noise_gain.value == pytest.approx(noise, rel=0.01)


def test_no_pi_on_a_grid_has_more_integral_gain():
    tuning = posterior(*PLANTS["two lags"]).tune()
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 200))
    kp, ki = np.meshgrid(np.linspace(0.01, 2, 30), np.linspace(0.001, 0.06, 200))
    loops = (kp[..., None] + ki[..., None] * z / (z - 1)) * transfer(*PLANTS["two lags"])(z)
    encircles = np.unwrap(np.angle(1 + loops))[..., -1] < -np.pi
    best = ki[(np.abs(1 + loops).min(-1) >= 1 / 1.6) & ~encircles].max()
    assert 0.995 * best < tuning.ki < 1.03 * best


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.floats(-2, 2), st.floats(-0.3, 0.3), st.floats(0, 2))
@pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
def test_stability_agrees_with_the_closed_loops_poles(seed, kp, ki, kd):
    model = random_model(seed, delay=1 + seed % 7, radius=0.98)
    found = model.assess(round(kp, 2) or 0.1, round(ki, 2), round(kd, 2))
    poles = control.feedback(model.to_control() * found.to_control()).poles()
    assert found.stability_probability == (np.abs(poles).max() < 1)


@pytest.mark.parametrize("probability", [0.5, 0.9, 1.0])
def test_the_limit_holds_on_the_share_that_was_asked(probability):
    gains = np.linspace(0.7, 1.3, 20)
    tuning = posterior(*PLANTS["negative"], gains).tune(probability=probability)
    loop = transfer(*PLANTS["negative"]) * tuning.to_control()
    assert np.mean([peak(gain * loop) < 1.603 for gain in gains]) == probability
    assert tuning.probability == probability and tuning.kp < 0 and tuning.ti > 0


def test_a_dead_time_of_many_turns_is_resolved():
    tuning = posterior([0.5], [0.5], 400).tune()
    z = np.exp(1j * np.linspace(1e-5, np.pi, 200_000))
    loop = 0.5 * z**-400 / (1 - 0.5 / z) * tuning.to_control()(z)
    assert 1 / np.abs(1 + loop).min() == pytest.approx(1.6, rel=0.01)


def test_a_direct_term_reaches_the_controller_a_sample_later():
    at_once, later = (posterior([2.0], [0.0], delay).tune("p") for delay in (0, 1))
    assert at_once.kp == pytest.approx(later.kp) == pytest.approx(0.375 / 2, rel=0.01)


def test_both_forms_are_printed_with_their_units():
    model = posterior(*PLANTS["two lags"], dt=2.0, time_unit="s", units={"y1": "K", "u1": "W"})
    text = str(model.assess(0.5, 0.01, 2.0))
    assert "kp = 0.5 W/K, ki = 0.01 W/K per s, kd = 2 W/K × s, filter = 0.4 s" in text
    assert "kp = 0.5 W/K, ti = 50 s, td = 4 s" in text


def test_what_puts_the_gains_in_doubt_is_said():
    with pytest.warns(StablefitWarning, match="frozen"):
        assert posterior(*PLANTS["two lags"], warnings=["It is frozen."]).tune().warnings
    with pytest.warns(StablefitWarning, match="wrong sign"):
        assert posterior(*PLANTS["negative"]).assess(0.3, 0.01).stability_probability == 0
    with pytest.warns(StablefitWarning, match="between two levels about every"):
        posterior(*PLANTS["negative"], np.geomspace(0.1, 100, 20)).tune()
    with pytest.warns(StablefitWarning, match="Sensor noise"):
        posterior(*PLANTS["two lags"], noise_covariance=np.eye(1) * 100).tune()
    with pytest.raises(StablefitError, match=r"sign of the gain.*Make a large step"):
        posterior(*PLANTS["negative"], np.linspace(-1, 2, 10)).tune()


def test_a_double_integrator_needs_a_derivative():
    model = posterior([1e-3], [1 - 1e-7, 1 - 2e-7], 2)
    with pytest.raises(StablefitError, match="derivative"):
        model.tune("pi")
    loop = transfer([1e-3], [1, 1], 2) * model.tune("pd").to_control()
    assert peak(loop) < 1.61 and np.abs(control.feedback(loop).poles()).max() < 0.99


def test_several_loops_get_the_relative_gain_array():
    gains = np.array([[12.8, -18.9], [6.6, -19.4]])  # Wood and Berry's column
    f, g = 0.9 * np.eye(2)[None, None], 0.1 * gains[None, None]
    model = model_of(ArxCoefficients(f, g, np.zeros((1, 2)), np.ones(1), 3))
    with pytest.warns(StablefitWarning, match="taken as open"):
        tuning = model.tune(output="y2", input=1)
    np.testing.assert_allclose(tuning.relative_gains, [[2.01, -1.01], [-1.01, 2.01]], atol=0.005)
    assert tuning.ki == pytest.approx(posterior([-1.94], [0.9], 3).tune().ki, rel=0.01)
    with pytest.raises(StablefitError, match="Name one output"):
        model.tune()


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.tune("lead"),
        lambda model: model.tune(ms=1),
        lambda model: model.tune(probability=90),
        lambda model: model.assess(0, 0, 0),
        lambda model: model.assess(np.nan),
        lambda model: model.assess(1, 0, 1, filter=-1),
    ],
)
def test_bad_arguments_are_refused(call):
    with pytest.raises(StablefitError):
        call(posterior(*PLANTS["two lags"]))


def test_the_figure_shows_both_controllers():
    model = posterior(*PLANTS["two lags"], np.linspace(0.9, 1.1, 8))
    figure = plots.closed_loop(model.tune(), model.assess(0.25))
    ends = [line.get_ydata()[-1] for line in figure.axes[0].lines[:2]]
    assert ends == pytest.approx([1, 0.5 / 1.5], abs=0.01)


def test_the_command_tunes_a_saved_model_beside_the_present_gains(run, ask, tmp_path):
    model = posterior(*PLANTS["two lags"], dt=2.0, output_names=("<b>level",))
    model.save(tmp_path / "model.nc")
    found = ask("tune model.nc --ms 1.4 --controller kp=0.5,ti=50 --report page.html")
    assert found["tuning"]["ki"] == pytest.approx(model.tune(ms=1.4).ki)
    assert found["present"]["ki"] == 0.01 and found["present"]["phase_margin"] > 30
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;level" in page and "<b>" not in page
    assert "Present gains: The loop is unstable" in run("tune model.nc --controller kp=50").stdout
    assert "is for a log" in run("tune model.nc --delay 2", 2).stderr
    assert "or else kp and ti" in run("tune model.nc --controller kp=1,ki=1,ti=1", 1).stderr


def test_the_present_law_and_period_are_stated_where_they_differ(run, tmp_path):
    posterior(*PLANTS["two lags"], dt=2.0).save(tmp_path / "model.nc")
    command = "tune model.nc --period 4 --controller kp=0.5,ti=50,td=3,form=series,period=2"
    printed = run(f"{command} --form standard --report page.html").stdout
    for text in (printed, (tmp_path / "page.html").read_text("utf-8")):
        proposed, present = " ".join(text.split()).split("For the present gains:")
        assert "runs every 4 " in proposed and "runs every 2 " in present
        assert "Series: u = kp (1 + 1 / (ti s)) (td s + 1)" in present
    assert "For the present" not in run("tune model.nc --controller kp=0.5,ti=50").stdout


def test_the_command_tunes_from_a_log(ask, log):
    found = ask("tune log.csv -y temperature -u heater --kind p --method direct")["tuning"]
    assert found["kp"] == pytest.approx(0.375 * 1.7, rel=0.1)  # |L| = 1 − 1/ms at Nyquist


@pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
def test_with_a_curve_the_limit_holds_over_the_range_of_gains():
    rng = np.random.default_rng(0)
    u = np.repeat(np.r_[0, 1, rng.uniform(0, 1, 18)], 30)
    y = lfilter([0, 0, 0, 0.1], [1, -0.9], u + u**2) + 0.005 * rng.standard_normal(600)
    model = fit(y, u, nonlinear="input", method="structured", options={"draws": 32})
    tuning, local = model.tune(), model.at(0.2).tune()
    steepest = 2.9 * transfer([0.1], [0.9], 3)
    assert 1.45 < peak(steepest * tuning.to_control()) < 1.68 < peak(steepest * local.to_control())
    assert [finding.code for finding in tuning.findings] == ["gain_range"]
