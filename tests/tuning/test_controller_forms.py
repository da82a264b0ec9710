"""Each form, period and filter, built from its printed law and judged on a continuous plant."""

import control
import numpy as np
import pytest
from scipy.signal import lfilter
from simple_pid import PID
from synthetic_models import model_of

import stablefit
from stablefit import StablefitError, plots
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.tuning.plant import Plant

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
LAGS, DEAD_TIME = control.tf([0.8], np.polymul([60, 1], [12, 1])), 10


def sampled(period, lags=LAGS, dead_time=DEAD_TIME):
    delay = control.tf([1], np.eye(round(dead_time / period) + 1)[0], period)
    return control.c2d(lags, period) * delay


def exact_model(lags=LAGS, dead_time=DEAD_TIME, dt=1.0):
    plant = control.c2d(lags, dt)
    f, g = -plant.den[0][0][1:], plant.num[0][0]
    shape, delay = (1, -1, 1, 1), round(dead_time / dt) + 1
    draws = ArxCoefficients(f.reshape(shape), g.reshape(shape), np.zeros((1, 1)), np.ones(1), delay)
    return model_of(draws, dt=dt, rows_used=2000, noise_covariance=1e-10 * np.eye(1))


def law(tuning):
    s = control.tf([1, -1], [tuning.period, 0], tuning.period)
    lag = tuning.filter * s + 1
    if tuning.form == "series":
        kp, ti, td = tuning.series
        return kp * (1 + 1 / (ti * s)) * (td * s + 1) / lag
    if tuning.form == "standard":
        return tuning.kp * (1 + 1 / (tuning.ti * s) + tuning.td * s / lag)
    return tuning.kp + tuning.ki / s + tuning.kd * s / lag


def true_peak(plant, controller):
    assert np.abs(control.feedback(control.ss(plant) * control.ss(controller)).poles()).max() < 1
    z = np.exp(1j * np.geomspace(1e-3, np.pi, 4000))
    return 1 / np.abs(1 + plant(z) * controller(z)).min()


@pytest.mark.parametrize(
    ("form", "period", "filter"),
    [
        ("parallel", 5, None),
        ("parallel", 0.5, 0),
        ("standard", 2.5, 4),
        ("series", 1, None),
        ("series", 5, 0),
        ("series", 2, 3),
    ],
)
def test_the_limit_holds_for_the_controller_that_was_stated(form, period, filter):
    tuning = exact_model().tune("pid", form=form, period=period, filter=filter)
    assert true_peak(sampled(period), law(tuning)) == pytest.approx(1.6, rel=0.01)
    td = tuning.series.td if form == "series" else tuning.td
    assert tuning.filter == pytest.approx(td / 10 if filter is None else filter) and td > 5
    z = np.exp(1j * np.array([0.01, 0.3, 3]))
    np.testing.assert_allclose(tuning.to_control()(z), law(tuning)(z))
    assert tuning.to_control().dt == period
    step = control.step_info(
        control.feedback(control.ss(sampled(period)) * control.ss(law(tuning))),
        period * np.arange(2000),
    )
    assert tuning.overshoot.value == pytest.approx(step["Overshoot"], abs=0.3)
    assert tuning.settling_time.value == pytest.approx(step["SettlingTime"], abs=period)


def test_no_series_controller_on_a_grid_has_more_integral_gain():
    tuning = exact_model().tune("pid", form="series", period=5, filter=0)
    z = np.exp(1j * np.geomspace(5e-3, np.pi, 200))
    s, td = (1 - 1 / z) / 5, tuning.series.td
    kp, ti = np.meshgrid(np.linspace(0.5, 4, 80), np.geomspace(td, 100, 80))
    loops = kp[..., None] * (1 + 1 / (ti[..., None] * s)) * (td * s + 1) * sampled(5)(z)
    encircles = np.unwrap(np.angle(1 + loops))[..., -1] < -np.pi
    best = (kp / ti)[(np.abs(1 + loops).min(-1) >= 1 / 1.6) & ~encircles].max()
    assert 0.99 * best < tuning.ki < 1.04 * best


def test_the_series_form_exists_only_with_real_zeros():
    model = exact_model()
    assert model.assess(1, ti=30, td=10, filter=0).series is None
    assert model.assess(-1, ti=50, td=8, filter=0).series == pytest.approx((-0.8, 40, 10))
    stated = model.assess(2, ti=40, td=10, form="series")
    assert stated.series == (2, 40, 10) and stated.filter == 1
    parallel = model.assess(stated.kp, stated.ki, stated.kd, filter=1)
    assert parallel.series == pytest.approx(stated.series)
    assert model.tune("pi", form="series").ki == pytest.approx(model.tune("pi").ki)


@pytest.mark.parametrize("samples", [3, 40, 2.5, 0.25, 0.7])
def test_a_resampled_plant_has_one_response_in_time_and_in_frequency(samples):
    """The resonance lies above the slower controllers' Nyquist frequency, and so aliases."""
    lags = control.tf([1], [1, 0.2, 2])
    plant = Plant([exact_model(lags, 0).ensemble], 0, 0).sampled_every(samples)
    impulse, cycles = plant.impulse_responses(2000)[0], np.linspace(0, 0.5, 21)
    transform = np.exp(-2j * np.pi * np.outer(cycles, np.arange(2000))) @ impulse
    np.testing.assert_allclose(plant.frequency_responses(cycles)[0], transform, atol=1e-8)
    if samples == round(samples):
        exact = control.c2d(lags, samples)(np.exp(2j * np.pi * cycles))
        np.testing.assert_allclose(transform, exact, atol=1e-8)


def test_a_controller_faster_than_the_log_survives_a_dead_time_within_a_sample():
    true_plant = sampled(0.1, control.tf([1], [20, 1]), 0.6)
    step = control.step_response(true_plant, 0.1 * np.arange(21)).outputs[[10, 20]]
    pole = np.exp(-1 / 20)
    f, g = np.array([pole, 0]), np.array([step[0], step[1] - (1 + pole) * step[0]])
    shape = (1, 2, 1, 1)
    draws = ArxCoefficients(f.reshape(shape), g.reshape(shape), np.zeros((1, 1)), np.ones(1), 1)
    tuning = model_of(draws, dt=1.0).tune("pi", period=0.1)
    assert true_peak(true_plant, tuning.to_control()) < 1.68
    assert "fast_period" in [finding.code for finding in tuning.findings]


@pytest.mark.parametrize("b", [0, 1])
def test_simple_pid_closes_the_loop_as_promised(b):
    """Its derivative acts on the measurement, and has no filter. It runs at every fifth sample."""
    plant, rng = sampled(1), np.random.default_rng(0)
    numerator, denominator = plant.num[0][0], plant.den[0][0]
    numerator = np.pad(numerator, (len(denominator) - len(numerator), 0))
    u = 10.0 * (np.arange(600) % 300 >= 30)
    y = lfilter(numerator, denominator, u) + 0.03 * rng.standard_normal(600)
    model = stablefit.fit(y, u, dt=1.0, method="structured", options={"draws": 64})
    tuning = model.tune("pid", period=5, filter=0, b=b, c=0)
    assert 1.5 < true_peak(sampled(5), law(tuning)) < 1.65

    pid = PID(tuning.kp, tuning.ki, tuning.kd, 1, None, proportional_on_measurement=not b)
    u = np.zeros(900)
    for row in range(0, 900, 5):
        u[row:] = pid(lfilter(numerator, denominator, u)[row], dt=5)
    y = lfilter(numerator, denominator, u)[::5]
    assert tuning.overshoot.value == pytest.approx(100 * (y.max() - 1), abs=1)
    settled = 5 * (np.flatnonzero(np.abs(y - 1) > 0.02)[-1] + 1)
    assert tuning.settling_time.lower - 5 <= settled <= tuning.settling_time.upper + 5


def test_weights_in_the_series_form_move_the_set_points_path_alone():
    settings = {"kp": 2, "ti": 40, "td": 10, "form": "series", "period": 2}
    plain, weighted = exact_model().assess(**settings), exact_model().assess(**settings, b=0.9, c=0)
    assert weighted.peak_sensitivity == plain.peak_sensitivity
    assert weighted.noise_gain == plain.noise_gain
    s, plant = control.tf([1, -1], [2, 0], 2), control.ss(sampled(2))
    closed = control.feedback(plant, control.ss(law(plain))) * control.ss(2 * (0.9 + 1 / (40 * s)))
    step = control.step_response(closed, 2 * np.arange(1000)).outputs
    assert weighted.overshoot.value == pytest.approx(100 * (step.max() - 1), abs=0.01)
    expected = "u = kp (0.9 + 1 / (ti s)) r − kp (1 + 1 / (ti s)) (td s + 1) / (filter s + 1) y."
    assert expected in str(weighted)


def test_the_printed_law_has_the_filter_the_weights_and_the_period():
    text = str(exact_model().assess(2, 0.05, 10, b=0.5, c=0, period=4))
    assert "u = kp (0.5 r − y) + ki e / s + kd s (−y) / (filter s + 1)." in text
    assert "runs every 4 " in text and "s = (1 − z⁻¹) / period" in text
    text = str(exact_model().assess(2, 0.05, 10, filter=0))
    assert "u = kp (e + e / (ti s) + td s e)." in text and "has no filter" in text


def test_the_command_reads_the_present_gains_in_the_same_form_and_period(ask, tmp_path):
    model = exact_model()
    model.save(tmp_path / "model.nc")
    flags = "--kind pid --form series --period 5 --filter 0 --controller kp=2,ti=40,td=10,c=0"
    answer = ask(f"tune model.nc {flags}")
    expected = model.tune("pid", form="series", period=5, filter=0, c=0)
    assert answer["tuning"]["series"] == pytest.approx(expected.series._asdict())
    assert answer["tuning"]["overshoot"] == pytest.approx(expected.overshoot.value)
    present = {key: answer["present"][key] for key in ("kp", "kd", "filter", "period", "c")}
    assert present == {"kp": 2.5, "kd": 20, "filter": 0, "period": 5, "c": 0}


def test_loops_with_different_periods_are_drawn_over_the_same_time():
    model = exact_model()
    figure = plots.closed_loop(model.tune(period=5), model.assess(1, 0.02))
    proposed, present = (line.get_xdata()[-1] for line in figure.axes[0].lines[:2])
    assert proposed == pytest.approx(present, rel=0.03)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda model: model.tune(form="ideal"), "series"),
        (lambda model: model.tune(period=0), "above 0"),
        (lambda model: model.tune(period=1e4), "same unit"),
        (lambda model: model.tune("pid", filter=-1), "at least 0"),
        (lambda model: model.tune("p", b=0), "no lasting effect"),
        (lambda model: model.assess(1, 0.1, td=3, form="series"), "no ki or kd"),
        (lambda model: model.assess(1, 0.1, c=np.nan), "c must be"),
    ],
)
def test_bad_settings_are_refused(call, words):
    with pytest.raises(StablefitError, match=words):
        call(exact_model())
