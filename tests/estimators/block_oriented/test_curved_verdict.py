"""What a model with curves says of its stability, and which curve it names under model error."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import lfilter

import stablefit
from stablefit import StablefitError
from stablefit.cli import main
from stablefit.dynamics.cascades.cascade import Cascade
from stablefit.dynamics.cascades.curves import DeadBand, Spline
from stablefit.dynamics.cascades.filters import Filter
from stablefit.estimators.block_oriented.model_error import spline_only_absorbs_errors
from stablefit.estimators.block_oriented.objective import CascadeFit
from stablefit.estimators.block_oriented.output_fit import OutputSearch
from stablefit.estimators.block_oriented.problem import Problem, Stretch

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")


def codes(model):
    return {finding.code for finding in model.findings}


def behind_a_valve(pole, seed, **keywords):
    rng = np.random.default_rng(seed)
    u = rng.uniform(-2, 2, 50).repeat(10)
    y = lfilter([0, 0.1], [1, -pole], u + 0.3 * u**2) + 0.03 * rng.standard_normal(len(u))
    return stablefit.fit(y, u, **keywords)


@pytest.mark.parametrize("nonlinear", ["input", ("output", "feedback")])
def test_a_plant_that_is_unstable_behind_a_curve_is_called_so(nonlinear):
    model = behind_a_valve(1.007, 31, nonlinear=nonlinear)
    assert model.stable_share < 0.01
    assert "against_stability" in codes(model)


def test_an_integrator_behind_a_curve_is_neither_stable_nor_unstable():
    assert 0.01 < behind_a_valve(1.0, 32, nonlinear="input").stable_share < 0.9


def test_a_stable_plant_behind_a_curve_has_its_draws_and_no_caution():
    model = behind_a_valve(0.9, 33, nonlinear="input", options={"draws": 200})
    assert model.stable_share > 0.999
    assert "against_stability" not in codes(model)
    assert len(np.unique(model.uncertainty.draws.parameters, axis=0)) == 200


@pytest.fixture(scope="module")
def self_excited():
    """An oscillator whose damping is negative at small speeds, so that it never comes to rest."""
    rng = np.random.default_rng(11)
    u, x = lfilter([0.6], [1, -0.8], rng.standard_normal(500)), np.zeros(500)
    for t in range(2, len(x)):
        push = 0.25 * np.tanh(2 * (x[t - 1] - x[t - 2]))
        x[t] = 1.5 * x[t - 1] - 0.7 * x[t - 2] + 0.3 * u[t - 1] + push
    return pd.DataFrame({"u": u, "y": x + 0.02 * rng.standard_normal(len(x))})


def test_a_model_with_no_stable_steady_state_is_returned(self_excited, tmp_path):
    data, saved, report = (str(tmp_path / name) for name in ("log.csv", "model.nc", "page.html"))
    self_excited.to_csv(data, index=False)
    flags = ["-y", "y", "-u", "u", "--nonlinear", "feedback", "--save", saved, "--report", report]
    result = CliRunner().invoke(main, ["fit", data, *flags])
    assert result.exit_code == 0, result.output
    assert "unstable at" in result.output
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "no stable steady state" in page
    assert "Step response" not in page
    shown = json.loads(CliRunner().invoke(main, ["show", saved, "--json"]).stdout)
    assert shown["model"]["characteristics"] is None

    model = stablefit.load(saved)
    assert "unstable_steady_state" in codes(model)
    assert model.stability_probability < 0.01
    assert model.validate(self_excited["y"], self_excited["u"]).free_run.fit.item() > 95
    assert model.curves()["gain"].isnull().all()
    for needs_a_linear_model in (model.at, model.step_response, model.tune):
        with pytest.raises(StablefitError, match="steady state"):
            needs_a_linear_model()


def test_a_limit_is_named_despite_a_start_up_and_a_motor_that_only_coasts_down():
    rng, time = np.random.default_rng(34), np.arange(900)
    u = 10 + sum(1.3 * np.sin(rate * time + rng.uniform(0, 6)) for rate in (0.021, 0.07, 0.17))
    speed = np.zeros(len(u))
    for t in range(5, len(u)):
        driven = 0.7 * speed[t - 1] + 0.3 * 3 * min(u[t - 1], 11)
        speed[t] = max(driven, 0.98 * speed[t - 1])
    model = stablefit.fit(speed + 0.05 * rng.standard_normal(len(u)), u, nonlinear="input")
    curves = model.curves()
    assert curves["kind"].item() == "limit"
    assert curves["upper_edge"].item() == pytest.approx(11, abs=0.2)
    assert curves["gain"].sel(level="middle").item() == pytest.approx(3, rel=0.1)
    assert any("without the first" in finding.headline for finding in model.findings)


@pytest.mark.parametrize("lower_limit", [None, 35])
def test_a_motor_that_coasts_gets_only_the_limits_that_it_has(lower_limit):
    rng, time = np.random.default_rng(36), np.arange(1500)
    u = 50 + sum(7 * np.sin(rate * time + rng.uniform(0, 6)) for rate in (0.013, 0.04, 0.11, 0.19))
    drive, speed = 2 * u.clip(lower_limit, 58), np.full(len(u), 100.0)
    for t in range(1, len(u)):
        speed[t] = max(0.65 * speed[t - 1] + 0.35 * drive[t - 1], 0.97 * speed[t - 1])
    y = speed + 0.4 * rng.standard_normal(len(u))
    curves = stablefit.fit(y, u, nonlinear="auto").curves()
    assert curves["kind"].values.tolist() == ["limit"]
    assert curves["upper_edge"].item() == pytest.approx(58, abs=1)
    assert curves["lower_edge"].item() == pytest.approx(lower_limit or np.nan, abs=1, nan_ok=True)


@pytest.mark.parametrize(
    ("quiet_rows", "gap", "in_search", "in_full_fit"),
    [(0, False, True, True), (600, False, False, True), (0, True, False, False)],
)
def test_a_known_rest_holds_for_the_rows_that_begin_the_recording(
    quiet_rows, gap, in_search, in_full_fit, monkeypatch
):
    """The search of a long record sees one window, a later one if the start is quiet."""
    rng = np.random.default_rng(37)
    u = rng.uniform(-2, 2, 500).repeat(2)
    u[:quiet_rows] = 0
    y = lfilter([0, 0.5], [1, -0.5], u + 0.1 * u**3) + 0.03 * rng.standard_normal(len(u))
    if gap:
        u[500:560] = np.nan
    at_rest, on_full_record = [], OutputSearch.on_full_record

    def watched(search, point, refits):
        full_fit = on_full_record(search, point, refits)
        at_rest.extend(fit.problem.starts_at_rest for fit in (point, full_fit))
        return full_fit

    monkeypatch.setattr(OutputSearch, "on_full_record", watched)
    monkeypatch.setattr("stablefit.estimators.block_oriented.candidate._SEARCH_ROWS", 300)
    model = stablefit.fit(y, u, u_before=0, method="structured", nonlinear="input")
    assert at_rest == [in_search, in_full_fit]
    assert model.at(0.0).characteristics().gain.item() == pytest.approx(1, abs=0.15)


def test_a_dead_band_is_preferred_only_to_a_spline_that_is_flat_there_too():
    rng = np.random.default_rng(35)
    u, errors = np.linspace(-1, 1, 400), rng.standard_t(3, 400)
    stretch = Stretch(u[None], np.ones(400, bool), u + errors)
    problem = Problem((stretch,), 1, np.array([[0, 1]]), True, False, white_noise=0.0)
    path = Filter((), np.ones(1), 0.0, 0.99, 1.0)

    def through(curve):
        return CascadeFit.from_rest(problem, Cascade((path,), (curve,)))

    dead_band = through(DeadBand(np.array([-0.1, 0.1]), -1, 1))
    straight = through(Spline(np.zeros(12), -1, 1))
    flat_at_zero = through(Spline(2 * np.eye(12)[1], -1, 1))
    assert spline_only_absorbs_errors(flat_at_zero, dead_band)
    assert not spline_only_absorbs_errors(straight, dead_band)
