"""Tap tests have every mode, a distortion makes none, and a lost peak is cautioned."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import stablefit
from stablefit.diagnostics.modes import sharp_peaks
from stablefit.estimators.modal import survey
from stablefit.estimators.modal.bands import Band
from stablefit.estimators.modal.decays import free_decays
from stablefit.reading.arrays import make_record

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
CYCLES = np.array([0.006, 0.017, 0.033, 0.052, 0.08])


def ringing(force, damping=0.008):
    """Each mode's response, (rows, modes)."""
    roots = np.exp(2 * np.pi * CYCLES * (-damping + 1j * np.sqrt(1 - damping**2)))
    return np.transpose([signal.lfilter([1], [1, -root], force).imag for root in roots])


def tapped(taps, contact=1, rows=6000):
    force = np.zeros(rows)
    for row in taps:
        force[row : row + contact] = np.sin(np.pi * (np.arange(contact) + 0.5) / contact)
    parts = ringing(force) * [1, -1, 1, 0.8, -1]
    y = parts.sum(1)
    return y + 0.01 * y.std() * np.random.default_rng(0).standard_normal(rows), parts


def analysed(y, u=None):
    return survey.identify_modes(make_record(y, u, None, None, None), np.random.default_rng(0))


@pytest.mark.parametrize(
    ("taps", "contact"), [([0], 1), ([40], 1), ([1500], 10), ([300, 2300, 4100], 3)]
)
def test_a_tap_test_has_each_mode_with_its_damping_and_its_share(taps, contact):
    y, parts = tapped(taps, contact)
    model = stablefit.fit(y, outliers="keep")
    modes = model.modes()
    assert modes.frequency.values == pytest.approx(CYCLES, rel=1e-3)
    assert modes.damping.values == pytest.approx(0.008, rel=0.03)
    assert modes.share.values == pytest.approx(parts.var(0) / y.var(), abs=0.03)
    assert not model.warnings


def test_samples_that_are_missing_just_after_a_tap_bend_no_mode():
    y, _ = tapped([40])
    y[[42, 43, 44, 50]] = np.nan
    poles = np.sort([abs(mode.pole) for mode in analysed(y).resonances])
    assert poles / (2 * np.pi) == pytest.approx(CYCLES, rel=1e-3)


def test_one_knock_does_not_make_a_free_decay_of_ambient_vibration():
    force = np.random.default_rng(0).standard_normal(8000)
    force[7500] = 30
    assert not free_decays(Band((ringing(force).sum(1)[:, None],), 1))


def test_a_strong_peak_that_the_analysis_lost_is_cautioned(monkeypatch):
    complete = survey._plant_resonances
    monkeypatch.setattr(
        survey, "_plant_resonances", lambda *a: [m for m in complete(*a) if m.turn > 0.05]
    )
    y, parts = tapped([40], rows=4000)
    with pytest.warns(stablefit.StablefitWarning, match="not among the modes"):
        model = stablefit.fit(y, dt=0.5, order=12, outliers="keep")
    (words,) = [finding.words for finding in model.findings if finding.code == "unlisted_peak"]
    assert "at 0.012 " in words
    (_, share), *_ = sharp_peaks(y)
    assert share == pytest.approx(parts[:, 0].var() / y.var(), abs=0.06)


@pytest.mark.parametrize("pole", [0, 0.9, 0.99, 1])
def test_coloured_noise_has_no_sharp_peak(pole):
    for white in np.random.default_rng(0).standard_normal((50, 200)):
        assert not list(sharp_peaks(signal.lfilter([1], [1, -pole], white)))


def lagged(u):
    return signal.lfilter([0, 0, 0.03], np.poly([0.88, 0.75]), u)


@pytest.mark.parametrize("seed", range(6))
def test_the_harmonics_of_a_curve_are_no_modes(seed):
    rng, time = np.random.default_rng(seed), np.arange(2000)
    square = np.sign(np.sin(np.pi * (time + 0.5) / 40)) * np.repeat(rng.uniform(0.5, 1, 10), 200)
    sines = sum(np.sin(2 * np.pi * time / period) for period in rng.uniform(30, 200, 3)) / 3
    u, y = (square, np.exp(1.5 * lagged(square))) if seed % 2 else (sines, lagged(sines**3))
    assert analysed(y + 0.003 * y.std() * rng.standard_normal(2000), u) is None


@pytest.mark.parametrize("seed", range(3))
def test_the_end_of_a_noisy_inputs_band_is_no_mode(seed):
    misread, noise = np.random.default_rng(seed).standard_normal((2, 400))
    u = signal.chirp(np.arange(400), 0.003, 400, 0.07, phi=-90)
    y = signal.lfilter([0] * 9 + [0.065], [1, -0.935], u)
    model = stablefit.fit(y + 0.001 * noise, u + 0.035 * misread, method="structured")
    assert not model.modes().frequency.any()


def test_a_broad_pair_is_a_mode_only_of_a_plant_without_a_curve():
    rng = np.random.default_rng(0)
    u = np.repeat(rng.standard_normal(100), 4)
    y = signal.lfilter([0, 0.1], np.poly(np.exp(0.3 * np.roots([1, 1.1, 1]))).real, u)
    model = stablefit.fit(y + 0.01 * rng.standard_normal(400), u, method="structured")
    assert model.modes().damping.values == pytest.approx([0.55], abs=0.02)
    curved = replace(model, summary=replace(model.summary, spreads=((0, 0, "gain", 0.5, 2.0),)))
    assert not curved.modes().frequency.any()
