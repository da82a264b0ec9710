"""One conformance suite over every method, then what `fit` promises besides."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from oracles import armax, build_models, model_radius, two_by_two, unstable_estimates
from scipy.signal import lfilter

import stablefit
from stablefit import StabilityWarning, StablefitError, StablefitWarning
from stablefit.estimators.methods import METHODS
from stablefit.kernel.stabilisers.base import Solution, Stabiliser
from stablefit.kernel.stabilisers.registry import STABILISERS

STABLE = [method for method in METHODS if method != "eb"]
SHORT = {"hyper_steps": 200, "components": 20, "effective_draws": 150, "prior_draws": 200}


def fit(y, u=None, *, method="auto", **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", StablefitWarning)
        options = SHORT if method.startswith("mcmc") else None
        return stablefit.fit(y, u, method=method, options=options, **settings)


def score(y, simulated):
    return 100 * (1 - np.linalg.norm(y - simulated) / np.linalg.norm(y - y.mean()))


@pytest.mark.parametrize("method", METHODS)
class TestEveryMethod:
    def test_recovers_a_plain_system(self, method):
        y, u, plant = armax(0, 600)
        y.flags.writeable = u.flags.writeable = False
        model = fit(y, u, method=method)
        response = model.impulse_response(200)
        assert response.plant.dims == ("lag", "output", "input")
        assert response.noise.dims == ("lag", "output", "innovation")
        assert np.linalg.norm(response.plant.squeeze() - plant) < 0.2 * np.linalg.norm(plant)
        assert model.simulate(u).shape == model.predict(y, u, horizon=3).shape == y.shape
        assert model.stability_probability > 0.99
        assert model.spectral_radius == pytest.approx(model_radius(model))
        assert pickle.loads(pickle.dumps(model)).margin == model.margin

    def test_is_repeatable_and_free_of_units(self, method):
        y, u, _ = armax(1)
        first, again = (fit(y, u, method=method, order=6).simulate(u) for _ in range(2))
        np.testing.assert_array_equal(first, again)
        volts = 1e-6 * (u + 3)
        other = fit(1e6 * (y - 40), volts, method=method, order=6).simulate(volts)
        np.testing.assert_allclose(other / 1e6 + 40, first, atol=1e-6)


@pytest.mark.parametrize("method", STABLE)
class TestEveryStableMethod:
    @pytest.mark.parametrize("radius", [0.5, 0.95])
    def test_meets_the_margin(self, method, radius):
        y, u, _ = armax(2, radius=0.99)
        assert model_radius(fit(y, u, method=method, order=6, max_radius=radius)) < radius

    def test_stays_stable_against_the_data_and_says_so(self, method):
        y, u, _ = armax(3, radius=1.02)
        model = fit(y, u, method=method, order=6)
        assert model_radius(model) < 0.9999
        assert model.stability_probability < 0.01
        assert "contradict stability" in model.warnings[0]

    def test_several_outputs_are_served_or_refused(self, method):
        y, u = two_by_two(0, scale=1.29)
        if method.startswith("mcmc"):
            with pytest.raises(StablefitError, match="'direct'"):
                fit(y, u, method=method, order=3)
        else:
            assert fit(y, u, method="eb", order=3).spectral_radius > 1
            # Only if that limit is stated does it hold for a structured model's integrator too.
            limit = 0.9999 if method == "structured" else None
            model = fit(y, u, method=method, order=3, max_radius=limit)
            assert model_radius(model) < 0.9999
            assert model.simulate(u).shape == y.shape


@settings(max_examples=20, phases=[Phase.generate])  # shrinking a failure takes minutes
@given(
    st.lists(st.sampled_from([1.0, -1.0, 1.01, 0.999, 0.5]), min_size=1, max_size=3),
    st.sampled_from([0.0, 1e-6, 1.0]),
    st.sampled_from([15, 60, 300]),
    st.integers(0, 999),
)
def test_auto_is_stable_on_hard_records(poles, noise, samples, seed):
    u, e = np.random.default_rng(seed).standard_normal((2, samples))
    model = fit(lfilter([0, 1], np.poly(poles), u) + noise * e, u)
    assert model_radius(model) < 1
    assert np.isfinite(model.simulate(u)).all()


def test_the_last_check_overrules_a_stabiliser(monkeypatch):
    def idle(found, *_):
        return (Solution(found.mean[None]),)

    monkeypatch.setitem(STABILISERS, "lmi", Stabiliser(("lmi",), idle, STABILISERS["lmi"].settings))
    model = build_models(unstable_estimates(1)[0], STABILISERS["lmi"])["lmi"]
    assert model_radius(model) < 0.9999
    assert "last check" in model.fallbacks[0]


@pytest.mark.parametrize(("method", "text"), [("eb", "unstable"), ("auto", "contradict")])
def test_warns_about_stability(method, text):
    with pytest.warns(StabilityWarning, match=text):
        stablefit.fit(*armax(3, radius=1.02)[:2], method=method)


def test_noise_free_data_give_the_system_and_a_warning():
    y, u, plant = armax(0, noise=0.0)
    with pytest.warns(StablefitWarning, match="noise-free"):
        model = stablefit.fit(y, u)
    np.testing.assert_allclose(model.impulse_response(200).plant.squeeze(), plant, atol=1e-4)


@pytest.mark.parametrize("delay", [0, 1, 4])
def test_delay_and_offset(delay):
    u, e = np.random.default_rng(0).standard_normal((2, 500))
    y = lfilter(np.r_[np.zeros(delay), 2], [1, -0.5], u + 1) + lfilter([1], [1, -0.5], 0.01 * e + 3)
    model = fit(y, u + 1, method="eb", order=1, delay=delay)
    np.testing.assert_allclose(
        [model.f.item(), model.g.item(), model.offset.item()], [0.5, 2, 3], atol=0.01
    )
    assert np.flatnonzero(model.impulse_response(9).plant)[0] == delay


def test_recordings_are_not_joined_and_gaps_are_counted():
    (y1, u1, _), (y2, u2, _) = armax(0), armax(1)
    y1[100] = np.nan
    forward = fit([y1, y2], [u1, u2], method="eb", order=5)
    backward = fit([y2, y1], [u2, u1], method="eb", order=5)
    np.testing.assert_allclose(forward.f, backward.f, atol=1e-7)
    assert (forward.rows_used, forward.rows_dropped) == (584, 6)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "mcmc"}, "Did you mean"),
        ({"kernel": "rbf"}, "Unknown kernel"),
        ({"order": 2.5}, "whole number"),
        ({"order": 200}, "Too few rows"),
        ({"delay": -1}, "delay"),
        ({"delay": 10**9}, "Too few rows"),
        ({"max_radius": 1.1}, "max_radius"),
        ({"offset": "no"}, "offset"),
        ({"seed": None}, "seed"),
        ({"options": {"draw": 3}}, "no option 'draw'"),
        ({"options": {"draws": 0}}, "positive integer"),
        ({"method": "eb", "options": {"draws": 3}}, "no options"),
        ({"method": "lmi", "order": 100}, "'direct'"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(StablefitError, match=message):
        stablefit.fit(*armax(0)[:2], **settings)


def test_a_kernel_fit_imports_nothing_heavy():
    program = (
        "import sys, numpy, stablefit; y = numpy.random.default_rng(0).normal(size=99);"
        "stablefit.fit(y, method='direct');"
        "print({'cvxpy', 'seaborn', 'pandas', 'matplotlib', 'scipy.signal'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "set()"


@pytest.mark.parametrize(("name", "least"), [("dryer.dat", 84.0), ("robot_arm.dat", 96.0)])
def test_free_run_on_measured_records(measured, name, least):
    u, y = np.loadtxt(measured(name)).T
    half = len(y) // 2
    model = fit(y[:half], u[:half])
    assert score(y[half:], model.simulate(u[half:], y[:half], u[:half])) >= least


@pytest.mark.parametrize("method", STABLE)
def test_ball_and_beam_is_stable_and_still_predicts(measured, method):
    u, y = np.loadtxt(measured("ballbeam.dat")).T
    model = fit(y[:500], u[:500], method=method)
    assert model_radius(model) < 1
    assert "contradict stability" in "".join(model.warnings)
    if method in ("auto", "mcmc_mean"):
        assert score(y[500:], model.predict(y, u)[500:]) > 95


def test_a_chosen_order_stays_within_the_methods_size():
    u, e = np.random.default_rng(0).standard_normal((2, 2000))
    y = np.roll(u, 25) + 0.3 * e
    assert fit(y, u, method="lmi").order == 30 < fit(y, u, method="direct").order
