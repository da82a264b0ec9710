"""Modal analysis of simulated and measured structures, through `fit`."""

import pickle
import re

import numpy as np
import pytest
from scipy import signal
from scipy.io import loadmat

import stablefit
from stablefit.estimators.modal.survey import identify_modes
from stablefit.reading.arrays import make_record

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")


def responses(cycles, damping, forces):
    """Each mode's answer to its column of `forces`, with unit variance."""
    roots = np.exp(2 * np.pi * np.array(cycles) * (-damping + 1j * np.sqrt(1 - damping**2)))
    pairs = zip(roots, forces.T, strict=True)
    parts = [signal.lfilter([0, 1], np.poly([r, r.conj()]), force) for r, force in pairs]
    return np.column_stack(parts) / np.std(parts, axis=1)


def test_close_modes_far_below_the_rate_have_their_own_shapes_and_a_tone_is_none(tmp_path):
    rng, cycles = np.random.default_rng(1), [0.010, 0.0104, 0.03]
    shapes = np.array([[1, 0.6, -0.3], [-0.5, 0.4, 1], [0.2, 1, -0.7]])
    y = responses(cycles, 0.01, rng.standard_normal((16000, 3))) @ shapes
    y += np.sin(0.1 * np.pi * np.arange(16000))[:, None] + 0.05 * rng.standard_normal(y.shape)
    model = stablefit.fit(y, outliers="keep")
    found = model.modes()
    assert found.frequency.values == pytest.approx(cycles, rel=0.01)
    own = found["shape"].values
    assurance = abs(np.vecdot(own, shapes)) ** 2 / np.vecdot(own, own).real / (shapes**2).sum(1)
    assert (assurance > 0.95).all()
    assert any(each.code == "tone" and "at 0.05 " in each.words for each in model.findings)
    assert model.modes(band=(0.02, 0.5)).sizes["mode"] == 1
    assert model.method == "state_space" and np.abs(model.poles()).max() < 1
    assert np.std(y[100:2000] - model.predict(y[:2000])[100:]) < 0.1
    model.save(tmp_path / "model.nc")
    assert stablefit.load(tmp_path / "model.nc").modes().equals(found)
    assert pickle.loads(pickle.dumps(model)).modes().equals(found)


def test_only_what_the_inputs_drive_is_a_mode_of_the_plant():
    rng, cycles = np.random.default_rng(2), [0.03, 0.07, 0.12, 0.2, 0.31]
    u = rng.standard_normal((3000, 2))
    clean = responses(cycles, 0.02, u @ rng.standard_normal((2, 5))) @ rng.standard_normal((5, 2))
    noise = 0.3 * responses([0.16], 0.01, rng.standard_normal((3000, 1)))
    y = clean + noise + 0.05 * rng.standard_normal((3000, 2))
    model = stablefit.fit(y, u, outliers="keep")
    found = model.modes()
    assert found.frequency.values == pytest.approx(cycles, rel=0.002)
    assert found.damping.values == pytest.approx([0.02] * 5, rel=0.1)
    assert np.std((model.simulate(u) - clean)[300:]) < 0.03 * clean.std()
    errors = (y - model.predict(y, u))[300:]
    assert errors.var(0) == pytest.approx(model.noise_covariance.diagonal(), rel=0.1)


def test_the_steel_frame_has_its_eleven_modes(measured):
    published = [1.228, 1.436, 2.1, 4.018, 4.77, 6.682, 7.616, 9.665, 12.166, 12.598, 13.854]
    y = np.load(measured("steel_frame.npy"))[:, :5]
    found = stablefit.fit(y, dt=1 / 256, outliers="keep").modes()
    assert found.frequency.values == pytest.approx(published, rel=0.005)


def test_a_hammer_test_leads_with_its_modes_and_says_nothing_of_steps(run):
    force = np.eye(1024)[2]
    y = responses([0.05, 0.12, 0.2], 0.01, np.tile(force[:, None], 3)) @ [0.5, 1, 0.3]
    y += 0.01 * np.random.default_rng(0).standard_normal(1024)
    np.savetxt("hit.csv", np.c_[force, y], delimiter=",", header="force,a", comments="")
    text = run("fit hit.csv -u force --outliers keep").stdout
    assert text.startswith("Modes") and text.splitlines()[2].startswith("2 ")
    assert " step " not in text and "= 0" not in text


def test_a_dead_time_adds_no_mode_and_a_drift_hides_none():
    rng, cycles = np.random.default_rng(3), [0.05, 0.12, 0.2, 0.26, 0.33]
    u, noise = rng.standard_normal((2, 2500, 1))
    y = responses(cycles, 0.02, np.tile(u, 5)).sum(1, keepdims=True) + 0.05 * noise
    model = stablefit.fit(y[:-12], u[12:], outliers="keep")
    assert model.modes().frequency.values == pytest.approx(cycles, rel=0.002)
    assert model.delays[0] in (12, 13) and model.validate(y[:-12], u[12:]).free_run.fit > 95
    drifting = make_record(y + np.linspace(0, 100, 2500)[:, None], None, None, None)
    found = sorted(each.turn / (2 * np.pi) for each in identify_modes(drifting, rng).light_modes)
    assert found == pytest.approx(cycles, rel=0.02)


def test_a_step_before_the_first_row_is_left_to_the_other_methods():
    y = responses([0.05], 0.02, np.ones((400, 1)))
    assert identify_modes(make_record(y, np.ones(400), None, 0.0), np.random.default_rng(0)) is None


def with_one_pole_at(exponent, is_forced, seed=4, rows=2000):
    """Five damped modes and that pole, on two sensors."""
    rng = np.random.default_rng(seed)
    u = rng.standard_normal((rows, 1))
    forces = np.tile(u, 6) if is_forced else rng.standard_normal((rows, 6))
    poles = np.exp([exponent, np.conj(exponent)][: 2 if exponent.imag else 1])
    odd = signal.lfilter([0, 1], np.poly(poles), forces[:, 5])
    modes = np.c_[responses([0.1, 0.15, 0.21, 0.28, 0.36], 0.01, forces[:, :5]), odd / odd.std()]
    y = modes @ rng.uniform(0.5, 1, (6, 2)) * [1, -1] + 0.05 * rng.standard_normal((rows, 2))
    return y, u if is_forced else None


@pytest.mark.parametrize("is_forced", [False, True])
def test_a_growing_mode_is_named_with_its_rate_and_is_no_tone(is_forced):
    model = stablefit.fit(*with_one_pole_at(0.003 + 0.3j, is_forced), outliers="keep")
    words = {finding.code: finding.words for finding in model.findings}
    assert "modal" in words["choice"] and "tone" not in words
    frequency, doubling = map(float, re.findall(r"\d+\.?\d*", words["growing_mode"]))
    assert frequency == pytest.approx(0.3 / (2 * np.pi), rel=0.002)
    assert doubling == pytest.approx(np.log(2) / 0.003, rel=0.1)


@pytest.mark.parametrize("is_forced", [False, True])
def test_a_divergence_beside_the_modes_contradicts_stability(is_forced):
    model = stablefit.fit(*with_one_pole_at(0.003 + 0j, is_forced), outliers="keep")
    assert any("modal" in finding.words for finding in model.findings)
    assert model.stability_probability < 0.01


def test_a_steady_tone_does_not_count_against_stability():
    y, _ = with_one_pole_at(-0.03 + 0.3j, False)
    model = stablefit.fit(y + np.sin(2.7 * np.arange(2000))[:, None], outliers="keep")
    assert {"tone", "choice"} == {finding.code for finding in model.findings}
    assert model.stability_probability > 0.99


def test_a_recording_that_is_too_short_is_not_counted_and_is_named():
    y, u = with_one_pole_at(-0.03 + 0.3j, True)
    model = stablefit.fit([y[:1900], y[1900:]], [u[:1900], u[1900:]], outliers="keep")
    assert model.rows_used == 1900 and "leaves out 100 rows" in model.fallbacks[0]


def test_an_unknown_option_is_refused():
    with pytest.raises(stablefit.StablefitError, match="no option 'draw'"):
        stablefit.fit(*with_one_pole_at(-0.03 + 0.3j, False), options={"draw": 3})


def test_short_decays_give_their_time_constants_and_honest_forecasts():
    rng, t = np.random.default_rng(5), np.arange(60)
    amplitudes = rng.uniform([2, -8], [8, -2], (9, 2))
    decays = 1 + amplitudes @ np.exp(-t / [[18], [3]]) + 0.05 * rng.standard_normal((9, 60))
    model = stablefit.fit(list(decays[:8]))
    assert model.modes().time_constant.values == pytest.approx([18, 3], rel=0.06)
    forecast = model.forecast(decays[8, :12], steps=48).squeeze()
    assert np.abs(forecast["lower"] + forecast["upper"] - 2 * decays[8, 12:]).mean() < 0.3


def test_the_f16_has_both_published_modes_though_one_is_not_linear(measured):
    record = loadmat(measured("F16_Level1.mat"))
    signals = make_record(record["Acceleration"].T, record["Force"].ravel(), None, None)
    modes = identify_modes(signals, np.random.default_rng(0)).light_modes
    hertz = np.array([400 * mode.turn / (2 * np.pi) for mode in modes])
    assert np.abs(hertz - 5.2).min() < 0.05
    assert hertz[np.argmax([mode.share for mode in modes])] == pytest.approx(7.3, abs=0.05)


def test_the_hammer_test_is_its_three_modes_though_its_sensors_droop(measured):
    data = loadmat(measured("hammer_test.mat"))
    y, u = data["Time_chan_2"].ravel(), data["Time_chan_1"].ravel()
    model = stablefit.fit(y, u, dt=1 / 1280)
    assert model.modes().frequency.values == pytest.approx([34.1, 212.1, 579], rel=0.003)
    assert "modal model" in model.findings[0].words
    assert model.uncertainty.stability_probability > 0.25
