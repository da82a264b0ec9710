import numpy as np
import pytest
from oracles import armax, two_by_two
from scipy.integrate import trapezoid

import stablefit
from stablefit import StablefitError


@pytest.fixture(scope="module")
def model():
    return stablefit.fit(*armax(0)[:2], order=8, dt=0.5)


@pytest.mark.heavy
def test_bands_cover_the_true_response():
    inside = {"impulse": [], "step": [], "magnitude": [], "phase": []}
    for seed in range(40):
        y, u, plant = armax(seed)
        fitted, gain = stablefit.fit(y, u, seed=seed), np.fft.rfft(plant)[5:50:5]
        frequency = fitted.frequency_response(np.fft.rfftfreq(200)[5:50:5], level=0.9)
        for key, data, name, truth in (
            ("impulse", fitted.impulse_response(15, level=0.9), "plant", plant[:15]),
            ("step", fitted.step_response(15, level=0.9), "step", plant[:15].cumsum()),
            ("magnitude", frequency, "magnitude", np.abs(gain)),
            ("phase", frequency, "phase", np.degrees(np.unwrap(np.angle(gain)))),
        ):
            lower, upper = (data[f"{name}_{side}"].values.ravel() for side in ("lower", "upper"))
            inside[key].append(((lower <= truth) & (truth <= upper))[1:])
    for key, hits in inside.items():
        assert 0.8 < np.mean(hits) < 0.97, key


def test_forecasts_cover_the_future(model):
    y, u, _ = armax(1, 3000)
    inside = []
    for now in range(50, 2990, 20):
        forecast = model.forecast(y[:now], u[:now], steps=6, u_future=u[now:]).squeeze()
        inside.append(
            (forecast.lower.values < y[now : now + 6]) & (y[now : now + 6] < forecast.upper.values)
        )
    assert 0.85 < np.mean(inside) < 0.95
    assert forecast["mean"][-1] == pytest.approx(model.predict(y, u, horizon=6)[now + 5])


def test_spectrum_integrates_to_the_variance():
    y, _ = two_by_two(0, 3000)
    grid = np.linspace(0, 50, 400)
    spectrum = stablefit.fit(y, order=4, dt=0.01).frequency_response(grid, level=0.5).spectrum
    np.testing.assert_allclose(trapezoid(spectrum, grid, axis=0), y.var(0), rtol=0.05)


def test_a_model_with_no_input_runs_for_a_number_of_samples():
    y = 100 + armax(0)[0]
    run = stablefit.fit(y).simulate(200, y_past=y)
    assert run.shape == (200,)
    assert run[-1] == pytest.approx(100, abs=0.5)


def test_a_missing_output_is_bridged_and_a_missing_input_is_not(model):
    y, u, _ = armax(2)
    whole = model.predict(y, u)
    y[100] = u[200] = np.nan
    found = model.predict(y, u)
    np.testing.assert_array_equal(np.flatnonzero(np.isnan(found)), range(201, 209))
    np.testing.assert_allclose(found[109:200], whole[109:200])
    assert np.abs(found - whole)[101:109].max() < 2 * abs(armax(2)[0] - whole)[100]


def test_a_mixture_has_no_single_predictor(model):
    with pytest.raises(AttributeError, match="reduce"):
        _ = model.f


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.simulate(None), "needs u"),
        (lambda m: m.simulate([1.0, np.nan, 2.0]), "sample 2 of u is missing"),
        (lambda m: m.predict(np.ones(9), np.ones(8)), "unequal"),
        (lambda m: m.predict(np.ones(9), np.ones(9), horizon=0), "horizon"),
        (lambda m: m.forecast(np.ones(9), np.ones(9), steps=3), "u_future"),
        (lambda m: m.forecast(np.ones(9), np.ones(9), steps=3, u_future=[1.0]), "3 steps"),
        (lambda m: m.impulse_response(10**12), "at most"),
        (lambda m: m.step_response(10, level=90), "level"),
        (lambda m: m.frequency_response([np.inf]), "finite"),
    ],
)
def test_bad_arguments_are_named(model, call, message):
    with pytest.raises(StablefitError, match=message):
        call(model)
