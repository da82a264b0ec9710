"""Tuning refuses a plant that the data show to be unstable, and no plant that is only slow."""

import experiments
import numpy as np
import pytest
from logs import fit
from scipy.signal import cont2discrete, lfilter
from synthetic_models import model_of

import stablefit
from stablefit import StablefitError
from stablefit.analysis.findings import Finding
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.pid import PID

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")


def test_the_command_refuses_and_advises_no_open_loop_step_nor_other_gains(run):
    log = experiments.loop(np.random.default_rng(0), 300, growth=0.03, factor=1)
    np.savetxt("loop.csv", np.c_[log["y"], log["u"]], delimiter=",", header="pv,op", comments="")
    result = run("tune loop.csv -y pv -u op --method direct --controller kp=2,ki=0.2", code=1)
    text = " ".join(result.output.split())
    assert "No gains are given" in text and "keep that loop closed" in text
    assert "stable unknown" in text and "of the draws" not in text
    assert " step" not in text and "hold it" not in text


@pytest.mark.parametrize("pole", [1, 0.998])
def test_an_integrator_and_a_plant_that_has_not_settled_are_tuned(pole):
    u = 1.0 * (np.arange(400) >= 40)
    y = lfilter([0, 0, 0.001], np.poly([pole, 0.9]), u)
    tuning = fit(y + 0.01 * np.random.default_rng(0).standard_normal(400), u).tune()
    assert tuning.kp > 0 and tuning.stability_probability > 0.95


def lags(gains, probability, poles=(0.9,)):
    """Draws of an unsettled plant, for which the data give this probability of stability."""
    f = np.tile(-np.poly(poles)[1:], (len(gains), 1))[..., None, None]
    g = np.outer(gains, 0.1 * np.eye(len(poles))[0])[..., None, None]
    draws = ArxCoefficients(f, g, np.zeros((len(gains), 1)), np.ones(len(gains)) / len(gains), 5)
    unsettled = Finding("unsettled", "caution", "It has not settled.", "Hold the step in u1.")
    return model_of(draws, stability_probability=probability, findings=(unsettled,))


@pytest.mark.parametrize("probability", [0.012, 0.3, 0.85, 1.0])
def test_only_a_plant_that_is_known_to_be_stable_is_to_be_moved_by_hand(probability, run):
    lags(np.linspace(-1, 2, 10), probability).save("unknown_sign.nc")
    refusal = " ".join(run("tune unknown_sign.nc", code=1).output.split())
    with pytest.raises(StablefitError, match="No useful") as too_slow:
        lags([0.01], probability, [1 - 1e-7, 1 - 2e-7]).tune("pi")
    warnings = " ".join(lags(np.geomspace(0.1, 100, 20), probability).tune().warnings)

    is_stable = probability == 1
    for text, by_hand in (
        (refusal, "large step in u1"),
        (refusal, "Hold the step"),
        (str(too_slow.value), "step in u1"),
        (warnings, "switch u1"),
        (warnings, "Hold the step"),
    ):
        assert (by_hand in text) == is_stable != ("loop closed" in text)
    assert ("speak against stability" in warnings) == (probability < 0.05)


def test_a_balanced_pendulum_is_refused_when_its_set_point_is_given():
    """The plant is 30 / (s² − 25), which a PID controller holds upright."""
    rng, dt = np.random.default_rng(1), 0.01
    b, a, _ = cont2discrete(([30], [1, 0, -25]), dt)
    top, bottom = PID(4, 6, 0.5, 0.01, dt).polynomials()
    closed = np.convolve(a, bottom) + np.convolve(b[0], top)
    setpoint = 0.03 * np.repeat(np.append(0, rng.choice([-1, 1], 14)), 100)
    noise = 0.001 * rng.standard_normal(1500)
    u = lfilter(np.convolve(a, top), closed, setpoint - noise)
    y = lfilter(np.convolve(b[0], top), closed, setpoint - noise) + noise
    with pytest.raises(StablefitError, match="keep that loop closed"):
        stablefit.fit(y, u, setpoint=setpoint, dt=dt).tune("pid")
