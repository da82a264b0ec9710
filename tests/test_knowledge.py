"""`known=`: the model, its intervals and all that is made from it obey what the caller knows."""

import pickle
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import least_squares
from scipy.signal import lfilter

import stablefit
from stablefit import StablefitError, StablefitWarning
from stablefit.estimators import knowing

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")


def levels(rng, rows, hold=12):
    return rng.uniform(-1, 1, rows // hold + 1).repeat(hold)[:rows]


def lag(u, gain=2.0, time_constant=8.0, dead_time=3):
    pole = np.exp(-1 / time_constant)
    return lfilter([0] * (dead_time + 1) + [gain * (1 - pole)], [1, -pole], u)


def record(seed=0, rows=300, noise=0.1):
    """A gain of 2, a time constant of 8 samples, and a dead time of 3."""
    rng = np.random.default_rng(seed)
    u = levels(rng, rows)
    return 5 + lag(u) + noise * rng.standard_normal(rows), u


def two_by_two():
    """`wind` has no effect on `head`."""
    rng = np.random.default_rng(1)
    pump, wind = levels(rng, 400, 25), levels(rng, 400, 7)
    head, flow = lag(pump, -0.5), lag(pump, 1.0, 3, 0) + lag(wind, 0.7, 5, 6)
    y = pd.DataFrame({"head": head, "flow": flow}) + 0.05 * rng.standard_normal((400, 2))
    return y[["flow", "head"]], pd.DataFrame({"wind": wind, "pump": pump})


def interval(model, name, **pair):
    numbers = model.characteristics().sel(pair)
    return tuple(numbers[name + end].item() for end in ("", "_lower", "_upper"))


def codes(model):
    return [finding.code for finding in model.findings]


def steps_of_draws(model, lags=3000):
    return model.uncertainty.draws.plant_impulses(lags).cumsum(1)


@pytest.mark.parametrize("method", ["auto", "structured", "state_space", "direct"])
@pytest.mark.parametrize("gain", [(2.5, 3.0), 1.5, (None, 0)])
def test_a_gain_against_the_data_is_obeyed_and_reported(method, gain):
    y, u = record()
    model = stablefit.fit(y, u, method=method, known={"gain": gain})
    lower, upper = (gain, gain) if np.isscalar(gain) else (gain[0] or -np.inf, gain[1])
    lower, upper = lower - 1e-4, upper + 1e-4

    ones = np.ones(150_000 if method == "direct" else 2000)
    settled = (model.simulate(ones) - model.simulate(0 * ones))[-1]
    numerator, denominator = model.continuous().coefficients()
    reduced = model.reduce().to_control().dcgain()
    draws = model.uncertainty.draws.gains().ravel()
    for value in (settled, numerator[-1] / denominator[-1], reduced, *draws):
        assert lower <= value <= upper
    (finding,) = (item for item in model.findings if item.code == "against_knowledge")
    assert finding.grade == "caution"
    assert float(finding.words.split("a gain of ")[1].split()[0]) == pytest.approx(2, abs=0.1)


def test_true_knowledge_that_the_data_confirm_changes_nothing():
    y, u = record()
    free, told = stablefit.fit(y, u), stablefit.fit(y, u, known={"gain": (0, None)})
    xr.testing.assert_identical(free.step_response(50, 0.9), told.step_response(50, 0.9))
    assert codes(free) == codes(told)


def test_on_a_step_test_that_is_cut_short_the_time_constant_follows_the_gain():
    u = 1.0 * (np.arange(200) >= 10)
    y = lag(u, 2.0, 500) + 0.02 * np.random.default_rng(3).standard_normal(200)
    for gain in (2.0, 3.0):
        model = stablefit.fit(y, u, method="structured", known={"gain": gain, "dead_time": 3})
        errors = lambda x, gain=gain: y - x[0] - lag(u, gain, x[1])  # noqa: E731
        _, expected = least_squares(errors, [0, 500]).x
        assert interval(model, "time_constant")[0] == pytest.approx(expected, rel=0.02)
        assert "unsettled" not in codes(model)

    model = stablefit.fit(y, u, known={"gain": (1.8, 2.2)})
    gains = model.uncertainty.draws.gains()
    assert 1.8 - 1e-6 <= gains.min() < 1.9 and 2.1 < gains.max() <= 2.2 + 1e-6
    _, lower, upper = interval(model, "time_constant")
    assert 300 < lower < 500 < upper < 700
    assert "against_knowledge" not in codes(model)


@pytest.mark.parametrize("dead_time", [(6, 9), 5.3, 4])
def test_no_draw_responds_before_a_known_dead_time(dead_time):
    y, u = record()
    model = stablefit.fit(y, u, dt=0.5, known={"dead_time": np.multiply(dead_time, 0.5).tolist()})
    earliest, latest = np.broadcast_to(dead_time, 2)
    steps = steps_of_draws(model, 20)
    assert not steps[:, : int(np.ceil(earliest))].any() and steps[:, int(latest) + 3].all()
    for function in (model.continuous(), model.continuous(poles=1)):
        assert earliest - 0.01 <= function.dead_time / 0.5 <= latest + 0.01
    reduced = model.reduce().impulse_response(20)["plant"].values
    assert np.abs(reduced[: int(np.ceil(earliest))]).max() < 1e-9


def test_a_reduction_that_is_too_small_for_the_knowledge_says_so():
    model = stablefit.fit(*record(), method="structured", known={"dead_time": (2.5, 4)})
    with pytest.warns(stablefit.StablefitWarning, match="breaks what is known"):
        assert "against_knowledge" in codes(model.reduce(1))


def test_a_known_time_constant_is_that_of_the_simulated_response():
    y, u = record()
    model = stablefit.fit(y, u, method="structured", known={"time_constant": 12, "dead_time": 3})
    steps = steps_of_draws(model)[:, :, 0, 0]
    np.testing.assert_allclose(steps[:, 15] / steps[:, -1], 1 - 1 / np.e, atol=1e-3)
    assert "against_knowledge" in codes(model)


@pytest.mark.parametrize("bounds", [(0, 0), (40, 50)])
def test_a_known_overshoot_holds_for_every_draw(bounds):
    rng = np.random.default_rng(2)
    u = levels(rng, 300, 20)
    y = lfilter([0, 0.1], [1, -1.65, 0.75], u) + 0.1 * rng.standard_normal(300)  # about 20%
    steps = steps_of_draws(stablefit.fit(y, u, method="structured", known={"overshoot": bounds}))
    overshoots = 100 * ((steps / steps[:, -1:]).max(1) - 1)
    assert bounds[0] - 0.1 <= overshoots.min() and overshoots.max() <= bounds[1] + 0.1


@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.parametrize("direct_term", [0, 0.45])
def test_a_known_direct_term(method, direct_term):
    y, u = record()
    model = stablefit.fit(y + 0.5 * u, u, method=method, known={"direct_term": direct_term})
    np.testing.assert_allclose(steps_of_draws(model, 2)[:, 0], direct_term, atol=1e-8)


def test_integrates_decides_what_the_record_leaves_open():
    u = 1.0 * (np.arange(200) >= 10)
    y = lag(u, 50, 5000) + 0.05 * np.random.default_rng(4).standard_normal(200)
    for integrates in (True, False):
        model = stablefit.fit(y, u, method="structured", known={"integrates": integrates})
        assert model.characteristics()["integrates"].item() == integrates
        assert "against_knowledge" not in codes(model)
        assert model.step_response(190)["step"].values[-1].item() == pytest.approx(1.83, rel=0.05)


def test_pairs_are_found_by_name_and_kept_in_the_file(tmp_path):
    y, u = two_by_two()
    known = {("head", "wind"): {"connected": False}, ("head", "pump"): {"gain": -0.5}}
    model = stablefit.fit(y, u, known=known)
    assert model.known == known and "against_knowledge" not in codes(model)
    assert not steps_of_draws(model, 100)[:, :, 1, 0].any()
    assert interval(model, "gain", output="head", input="pump") == (-0.5, -0.5, -0.5)
    assert interval(model, "gain", output="flow", input="wind")[0] == pytest.approx(0.7, abs=0.03)

    reduced = model.reduce()
    steps = reduced.impulse_response(500)["plant"].values.cumsum(0)
    assert np.abs(steps[:, 1, 0]).max() < 1e-9 and steps[-1, 1, 1] == pytest.approx(-0.5)
    with pytest.raises(StablefitError, match="known to have no effect"):
        model.tune(output="head", input="wind")

    model.save(tmp_path / "model.nc")
    reduced.save(tmp_path / "reduced.nc")
    assert stablefit.load(tmp_path / "reduced.nc").summary.known == model.summary.known
    for copy in (stablefit.load(tmp_path / "model.nc"), pickle.loads(pickle.dumps(model))):
        assert copy.known == known
        xr.testing.assert_identical(copy.characteristics(), model.characteristics())


def test_only_a_model_with_knowledge_needs_format_4(tmp_path):
    y, u = record()
    for known, version in ((None, 3), ({"gain": (0, None)}, 4)):
        stablefit.fit(y, u, method="structured", known=known).save(tmp_path / "model.nc")
        attributes = xr.load_dataset(tmp_path / "model.nc", engine="scipy").attrs
        assert (attributes["format_version"], '"known"' in attributes["summary"]) == (
            version,
            bool(known),
        )


@pytest.mark.parametrize("is_lasting", [True, False])
def test_an_effect_that_is_denied_is_reported(is_lasting):
    y, u = two_by_two()
    flow = y["flow"] if is_lasting else y["flow"] - lag(u["wind"], 0.7, 1, 6)
    known = {("flow", "wind"): {"connected": False}}
    model = stablefit.fit(flow, u, method="structured", known=known)
    (finding,) = (item for item in model.findings if item.code == "against_knowledge")
    assert finding.channels == ("flow", "wind")
    assert not steps_of_draws(model, 50)[..., 0].any()


def test_the_controller_is_tuned_for_the_known_gain():
    y, u = record()
    known = {"gain": 4, "time_constant": 8, "dead_time": 3}
    told = stablefit.fit(y, u, method="structured", known=known).tune("pi")
    assert told.kp == pytest.approx(stablefit.fit(y, u).tune("pi").kp / 2, rel=0.1)


def test_a_closed_loop_obeys_too():
    rng = np.random.default_rng(5)
    setpoint, noise = levels(rng, 400, 40), 0.05 * rng.standard_normal(400)
    impulse = lag(np.eye(1, 200)[0])
    u = lfilter([0.5], np.append(1, 0.5 * impulse[1:]), setpoint - noise)
    model = stablefit.fit(lag(u) + noise, u, setpoint=setpoint, known={"gain": 2.02})
    np.testing.assert_allclose(model.uncertainty.draws.gains(), 2.02)
    assert "setpoint" in codes(model) and "against_knowledge" not in codes(model)


@pytest.mark.parametrize(
    "settings", [{"method": "state_space"}, {"method": "lmi"}, {"nonlinear": "input"}]
)
def test_other_methods_obey_by_rejection_or_refuse(settings):
    y, u = record()
    free = stablefit.fit(y, u, **settings)
    bound = np.quantile(free.uncertainty.draws.gains(), 0.85)
    model = stablefit.fit(y, u, known={"gain": (None, bound)}, **settings)
    assert model.uncertainty.draws.gains().max() <= bound + 1e-5
    with pytest.raises(StablefitError, match=r"cannot honour what is known \(from u to y: time"):
        stablefit.fit(y, u, known={"time_constant": 30}, **settings)


@pytest.mark.parametrize("method", ["state_space", "direct"])
def test_draws_of_several_outputs_are_shifted_to_a_gain_that_the_data_allow(method):
    y, u = two_by_two()
    y, u = y.assign(flow=lag(u["pump"], 1.0, 3, 3) + 0.05 * np.sin(np.arange(400) ** 2)), u["pump"]
    free = stablefit.fit(y, u, method=method, delay=4)
    gains = free.uncertainty.draws.gains()[:, 1, 0]
    gain = gains.mean() + gains.std()
    model = stablefit.fit(y, u, method=method, delay=4, known={("head", "pump"): {"gain": gain}})
    np.testing.assert_allclose(steps_of_draws(model)[:, -1, 1], gain, rtol=1e-5)
    assert model.step_response(3000)["step"].values[-1, 1, 0] == pytest.approx(gain, rel=1e-5)
    fits = [one.validate(y, u).free_run.fit for one in (free, model)]
    np.testing.assert_allclose(*fits, atol=1)


def test_a_modal_model_stays_where_the_data_allow_the_gain():
    rng = np.random.default_rng(6)
    u = rng.standard_normal(4000)
    modes = [lfilter([0, 0.1], [1, -1.98 * np.cos(turn), 0.9801], u) for turn in (0.3, 0.8, 1.4)]
    gain = sum(0.1 / (1.9801 - 1.98 * np.cos(turn)) for turn in (0.3, 0.8, 1.4))
    model = stablefit.fit(sum(modes) + 0.3 * rng.standard_normal(4000), u, known={"gain": gain})
    assert any("a modal model" in finding.words for finding in model.findings)
    np.testing.assert_allclose(model.uncertainty.draws.gains(), gain, rtol=1e-6)


def test_auto_records_the_candidates_that_drop_out():
    y, u = record()
    model = stablefit.fit(y, u, known={"dead_time": 0.5, "integrates": True})
    assert model.method == "structured"
    assert any("left out" in text and "kernel predictor" in text for text in model.fallbacks)


def test_the_finished_model_is_checked_whatever_restricted_it(monkeypatch):
    monkeypatch.setattr(knowing, "possible_part", lambda posterior, *_, **__: posterior)
    with pytest.raises(StablefitError, match="does not agree with what is known"):
        stablefit.fit(*record(), known={"gain": 3})


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"gian": 1}, "Unknown key in known 'gian'.*Did you mean 'gain'"),
        ({"gain": (2, 1)}, "range of gain in known is empty"),
        ({"gain": np.nan}, "must be a number, or a pair"),
        ({"gain": "negative"}, "must be a number, or a pair"),
        ({"gain": (1, 2, 3)}, "must be a number, or a pair"),
        ({"gain": True}, "must be a number, or a pair"),
        ({"dead_time": -1}, "never negative"),
        ({"integrates": 1}, "True or False"),
        ({("head", "pomp"): {"gain": 1}}, "Unknown input in known 'pomp'.*Did you mean 'pump'"),
        ({("pump", "head"): {"gain": 1}}, r"write \('head', 'pump'\)"),
        ({(0, 2): {"gain": 1}}, "at most 1"),
        ({("head", "pump"): 1}, "takes a mapping"),
        ({"pump": {"gain": 1}}, "Name both channels"),
        ({"connected": False, "gain": 1}, "contradicts itself"),
        ({"integrates": True, "gain": (1, 2)}, "contradicts itself"),
        ({"direct_term": 1, "dead_time": 2}, "contradicts itself"),
        ([("gain", 1)], "must be a mapping"),
    ],
)
def test_bad_knowledge_is_refused(known, message):
    with pytest.raises(StablefitError, match=message):
        stablefit.fit(*two_by_two(), known=known)


def test_knowledge_needs_an_input_and_a_delay_that_allows_it():
    y, u = record()
    with pytest.raises(StablefitError, match="there is none"):
        stablefit.fit(y, known={"gain": 1})
    with pytest.raises(StablefitError, match="the record has only 300"):
        stablefit.fit(y, u, dt=0.001, known={"dead_time": 3})
    with pytest.raises(StablefitError, match="acts sooner"):
        stablefit.fit(y, u, delay=9, known={"dead_time": (2, 4)})


def daily_record():
    days = pd.date_range("2020-01-01", periods=300)
    return [pd.Series(values, days, name=name) for values, name in zip(record(), "yu", strict=True)]


def test_a_known_time_may_be_a_duration():
    known = {"dead_time": (timedelta(days=2), np.timedelta64(96, "h"))}
    model = stablefit.fit(*daily_record(), method="structured", known=known)
    assert model.known == model.reduce().known == {("y", "u"): {"dead_time": (172800, 345600)}}
    assert interval(model, "dead_time")[0] == pytest.approx(3 * 86400, rel=0.1)
    with pytest.raises(StablefitError, match="unit of the record's time is unknown"):
        stablefit.fit(*record(), dt=1, known=known)


def test_seconds_that_seem_meant_as_days_get_a_warning():
    with pytest.warns(StablefitWarning, match="in seconds .dead time 0 to 5 s.*takes 1 day"):
        stablefit.fit(*daily_record(), method="structured", known={"dead_time": (0, 5)})


def test_a_radius_that_would_make_a_lag_of_a_known_integrator_is_refused():
    with pytest.raises(StablefitError, match="takes a pole at 1"):
        stablefit.fit(*record(), max_radius=0.9, known={"integrates": True})


def test_a_time_constant_beyond_the_slowest_pole_is_refused():
    with pytest.raises(StablefitError, match="Check the bounds and their units"):
        stablefit.fit(*record(noise=1.0), method="structured", known={"time_constant": 1e9})
