"""One conformance suite for the verdict: every estimator in `ESTIMATORS` has every property here.

Where a property does not apply, `EXEMPT` says why, and pytest reports that as the reason to skip.
"""

import warnings
from dataclasses import dataclass, field
from functools import cache

import experiments
import numpy as np
import pytest

import stablefit
from stablefit.estimators.methods import METHODS

SHORT_CHAIN = {"hyper_steps": 200, "components": 20, "effective_draws": 150, "prior_draws": 200}


@dataclass(frozen=True)
class Estimator:
    """An experiment, the arguments of `fit`, and a sign in the model that this path was taken."""

    experiment: experiments.Experiment
    arguments: dict = field(default_factory=dict)
    sign: str = ""


def kernel(method):
    options = SHORT_CHAIN if method.startswith("mcmc") else None
    return Estimator(experiments.LAG, {"method": method, "order": 6, "options": options})


KERNEL = [name for name in METHODS if name not in ("auto", "structured", "state_space", "eb")]
ESTIMATORS = {
    **{method: kernel(method) for method in KERNEL},
    "structured": Estimator(experiments.LAG, {"method": "structured"}),
    "state_space": Estimator(experiments.LAG, {"method": "state_space"}),
    "state_space_no_input": Estimator(experiments.OSCILLATOR, {"method": "state_space"}),
    "modal_forced": Estimator(experiments.SHAKER, sign="chose a modal model"),
    "modal_ambient": Estimator(experiments.AMBIENT, sign="chose a modal model"),
    "curves": Estimator(experiments.LIMITED_LAG, {"nonlinear": "input"}),
    "closed_loop": Estimator(experiments.LOOP, sign="The set point causes"),
    "frequency": Estimator(experiments.TABLE),
    "auto": Estimator(experiments.LAG),
}
EXEMPT = {
    ("frequency", "recordings"): "a table is one measurement, and is fitted alone",
    ("frequency", "draws"): "fit_frequency_response takes no options",
    **{
        (method, "draws"): "it has options of its own, and refuses this one by name"
        for method in KERNEL
        if method != "direct"
    },
}


def every_estimator(property_name):
    cases = []
    for name in ESTIMATORS:
        key, marks = (name, property_name), []
        if key in EXEMPT:
            marks.append(pytest.mark.skip(reason=EXEMPT[key]))
        cases.append(pytest.param(name, marks=marks))
    return pytest.mark.parametrize("name", cases)


def simulate(name, seed=0, growth=None, factor=1.0, rows=None):
    experiment = ESTIMATORS[name].experiment
    growth = experiment.stable if growth is None else growth
    rng = np.random.default_rng([seed, 2026])
    return experiment.simulate(rng, rows or experiment.rows, growth, factor)


def fit(name, signals, **more):
    estimator = ESTIMATORS[name]
    function = stablefit.fit_frequency_response if name == "frequency" else stablefit.fit
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", stablefit.StablefitWarning)
        model = function(**signals, **estimator.arguments | more)
    assert estimator.sign in " ".join(finding.words for finding in model.findings)
    return model


@cache
def plain(name):
    return fit(name, simulate(name))


def figure(name, model):
    """The lower end of the 90% interval, the estimate, and the upper end."""
    experiment = ESTIMATORS[name].experiment
    if name == "curves":
        model = model.at()
    if experiment.figure == "gain":
        numbers = model.characteristics()
    else:
        modes = model.modes()
        numbers = modes.isel(mode=np.abs(modes.frequency.values - experiment.truth).argmin())
    return np.array([numbers[experiment.figure + end].item() for end in ("_lower", "", "_upper")])


def cautions(model):
    """Their codes, but for the one that `SHORT_CHAIN` earns."""
    return {
        finding.code
        for finding in model.findings
        if finding.grade == "caution" and "have not mixed" not in finding.words
    }


def test_every_exemption_names_an_estimator_and_those_of_draws_are_refusals():
    assert {name for name, _ in EXEMPT} <= set(ESTIMATORS)
    for name in KERNEL:
        if (name, "draws") in EXEMPT:
            with pytest.raises(stablefit.StablefitError, match="option"):
                fit(name, simulate(name), options={"draws": 40})


@every_estimator("stable")
def test_a_stable_plant_is_called_stable_and_gets_no_caution(name):
    model = plain(name)
    assert model.stability_probability > 0.95
    assert not cautions(model)
    assert figure(name, model)[1] == pytest.approx(ESTIMATORS[name].experiment.truth, rel=0.05)


@every_estimator("marginal")
def test_a_marginal_plant_leaves_stability_open(name):
    assert 0.01 < fit(name, simulate(name, growth=0.0)).stability_probability < 0.99


@every_estimator("unstable")
def test_an_unstable_plant_gets_a_stable_model_a_caution_and_no_gains(name):
    model = fit(name, simulate(name, growth=ESTIMATORS[name].experiment.unstable))
    poles = model.poles()
    assert poles.real.max() < 0 if name == "frequency" else np.abs(poles).max() < 1
    assert model.stability_probability < 0.01
    assert "against_stability" in cautions(model)
    if model.input_names:
        with pytest.raises(stablefit.StablefitError, match="contradict stability"):
            model.tune(output=0)
        with pytest.warns(stablefit.StablefitWarning):
            assessed = model.assess(0.01, output=0)
        assert "unstable_plant" in cautions(assessed)
        assert assessed.numbers()["stable"].startswith("unknown")


@every_estimator("recordings")
def test_every_recording_counts(name):
    """The last and shortest quarter of 20 recordings is of another plant, and moves the figure."""
    experiment = ESTIMATORS[name].experiment
    change = experiment.change
    rows = 400 if name.startswith("modal") else 60
    # Short records differ widely in what they tell of a gain, so each quarter has the same inputs.
    seeds = 5 if experiment.figure == "gain" else 20
    parts = [
        simulate(name, number % seeds, factor=1 + change * (number >= 15), rows=rows + 20 - number)
        for number in range(20)
    ]
    model = fit(name, {key: [part[key] for part in parts] for key in parts[0]})
    assert 0.1 < (figure(name, model)[1] / experiment.truth - 1) / change < 0.45
    # A one-step predictor needs the first rows of each recording to start from.
    lags = max(model.order if model.kernel != "none" else 0, 10)
    assert model.rows_used >= sum(len(part["y"]) - lags for part in parts)


@pytest.mark.parametrize("name", ["state_space", "curves"])
def test_a_fit_that_cannot_afford_every_recording_says_so(name, monkeypatch):
    monkeypatch.setattr("stablefit.estimators.box_jenkins.problems._MAX_STRETCH_WORK", 0)
    parts = [simulate(name, seed, rows=30) for seed in range(17)]
    model = fit(name, {key: [part[key] for part in parts] for key in parts[0]})
    assert "longest of the 17 unbroken stretches" in " ".join(model.fallbacks)


@every_estimator("units")
def test_other_units_give_the_same_answer(name):
    signals = simulate(name)
    scaled, unit = dict(signals), 1.0
    if name == "frequency":
        scaled = {"frequency": 1e4 * signals["frequency"], "response": 1e-7 * signals["response"]}
        unit = 1e-7
    else:
        scales = np.array([1e6, 1e-5]) if signals["y"].ndim == 2 else 1e6
        scaled |= {key: scales * (signals[key] + 40) for key in {"y", "setpoint"} & set(signals)}
        if "u" in signals:
            scaled["u"] = 1e-3 * (signals["u"] - 3)
        if ESTIMATORS[name].experiment.figure == "gain":
            unit = 1e9
    model, expected = fit(name, scaled), figure(name, plain(name))
    assert figure(name, model) / unit == pytest.approx(expected, abs=0.1 * np.ptp(expected))
    assert model.stability_probability == pytest.approx(plain(name).stability_probability, abs=0.01)
    assert cautions(model) == cautions(plain(name))


@every_estimator("missing")
def test_a_few_missing_samples_change_little(name):
    signals = simulate(name)
    output = signals["response" if name == "frequency" else "y"]
    output[np.arange(1, 5) * len(output) // 5] = np.nan
    model, expected = fit(name, signals), figure(name, plain(name))
    assert figure(name, model) == pytest.approx(expected, abs=0.5 * np.ptp(expected))
    assert model.stability_probability > 0.95 and not cautions(model)
    if name != "frequency":
        assert model.rows_dropped >= 4 and model.rows_used <= len(output) - 4


@every_estimator("draws")
def test_the_number_of_draws_is_honoured(name):
    model = fit(name, simulate(name), options={"draws": 200})
    draws = model.uncertainty.draws
    assert len(draws) == 200
    radii = np.sort(np.abs(draws.poles()), axis=1)
    assert len(np.unique(radii.round(12), axis=0)) > 100


@pytest.mark.heavy
@every_estimator("coverage")
def test_the_intervals_hold_the_truth_and_are_not_far_too_wide(name):
    """Honest 90% intervals hold fewer than 14 of 20 in one such test of 400."""
    truth = ESTIMATORS[name].experiment.truth
    figures = [figure(name, fit(name, simulate(name, seed))) for seed in range(1, 21)]
    lower, estimate, upper = np.transpose(figures)
    assert np.sum((lower <= truth) & (truth <= upper)) >= 14
    assert np.median(upper - lower) < 3 * 3.29 * np.sqrt(np.mean((estimate - truth) ** 2))
