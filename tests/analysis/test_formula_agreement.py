"""The printed formula, simulated by SciPy, has the numbers that are printed under it."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from stablefit.analysis.step_fit import StepResponse, fit_step
from stablefit.analysis.step_function import DelayedTransferFunction, missed_characteristics
from stablefit.models.text.answer import Answer


def random_plant(seed):
    """Lags or a resonance, with a lead, an inverse response or a jump, and perhaps a dead time."""
    rng = np.random.default_rng(seed)
    lag = np.exp(rng.uniform(np.log(0.8), np.log(25)))
    denominator = [
        [lag, 1],
        np.polymul([lag, 1], [lag * rng.uniform(0.1, 0.8), 1]),
        [lag**2, 2 * rng.uniform(0.2, 0.8) * lag, 1],
    ][seed % 3]
    numerator = [[1], [lag * rng.uniform(0.3, 0.8), 1], [1], [lag * rng.choice([-1, 2]), 1]]
    gain = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 2)
    dead_time = rng.choice([0, 0, 3, 4.6])
    return gain * np.array(numerator[seed % 4]), denominator, dead_time, rng.choice([0.02, 0.4])


def parsed(formula):
    """The numerator, the denominator and the dead time of the text."""
    delay = re.search(r" exp\(-(\S+) s\)", formula)
    rational = formula.replace(delay[0], "") if delay else formula
    code = re.sub(r"(?<=[\ds)]) (?=[s(])", "*", rational).replace("^", "**")
    sides = [eval(side, {"s": np.poly1d([1, 0])}) for side in [*code.split(" / "), "1"][:2]]
    return *(np.poly1d(side).coeffs for side in sides), float(delay[1]) if delay else 0.0


def numbers_of(formula):
    numerator, denominator, dead_time = parsed(formula)
    gain = numerator[-1] / denominator[-1]
    if len(denominator) == 1:
        return {"gain": gain, "dead time": dead_time, "time constant": 0, "overshoot": 0}
    time = np.linspace(0, 8 / -np.roots(denominator).real.max(), 4000)
    step = signal.step((numerator, denominator), T=time)[1]
    return {
        "gain": gain,
        "dead time": dead_time,
        "direct term": step[0] if dead_time < 0.1 else 0,
        "time constant": time[np.argmax((step - step[0]) / (gain - step[0]) > 1 - 1 / np.e)],
        "overshoot": max(100 * (step / gain).max() - 100, 0),
    }


def contradictions(pair):
    """The formula's numbers that are further from their intervals than its rounding explains."""
    of_formula = numbers_of(pair.formula)
    slacks = {"gain": 0, "dead time": 0.01, "time constant": 0.3, "overshoot": 3}
    slacks["direct term"] = 0.03 * abs(of_formula["gain"])
    for label in of_formula.keys() & pair.numbers.keys():
        printed = [*map(float, re.findall(r"-?\d[\d.]*(?:e[+-]\d+)?|inf", pair.numbers[label]))]
        slack = slacks[label] + (0 if label == "gain" else 0.06 * abs(of_formula[label]))
        lower, upper = min(printed or [0]), max(printed or [0])
        if not lower - slack <= of_formula[label] <= upper + slack:
            yield label, of_formula[label], pair


@pytest.mark.parametrize("seed", range(12))
def test_the_formula_has_the_numbers_under_it(identified, seed):
    method = "direct" if seed % 5 == 2 else "structured"
    (pair,) = Answer(identified(*random_plant(seed), method=method)).pairs()
    assert pair.formula
    assert not list(contradictions(pair))


@pytest.mark.parametrize(("jump", "dead_time"), [(0.6, 0), (0.9, 0), (2.5, 0), (0.6, 4)])
def test_the_time_constant_behind_a_jump_is_that_of_the_lag(identified, jump, dead_time):
    model = identified([jump * 5, 1], [5, 1], dead_time, method="structured")
    assert model.characteristics().time_constant.item() == pytest.approx(5, rel=0.1)
    (pair,) = Answer(model).pairs()
    assert -1 / np.roots(parsed(pair.formula)[1]).max() == pytest.approx(5, rel=0.1)


def lag_with(gain=2.0, time_constant=10.0, overshoot=0.0, settling_time=40.0, direct_term=0.0):
    values = {**locals(), "dead_time": 0.0}
    return {name: value * np.array([1, 0.99, 1.01]) for name, value in values.items()}


def test_the_gain_is_the_reported_one_though_a_few_members_drag_the_mean_away():
    lags = np.arange(200)
    mean = 2 * -np.expm1(-lags / 10) + 0.3 * -np.expm1(-lags / 150)
    draws = mean * (1 + 1e-3 * np.random.default_rng(0).standard_normal((32, 1)))
    fit = fit_step(StepResponse(mean, draws, lag_with(), integrates=False), None, None)
    assert fit.best.numerator[0] == 2
    assert set(fit.missed) <= {"settling_time"}


@pytest.mark.parametrize(
    "other",
    [
        {},
        {"time_constant": 12},
        {"overshoot": 10},
        {"direct_term": 0.3},
        {"settling_time": 25},
        {"settling_time": 60},
    ],
)
def test_each_number_that_a_function_lacks_is_named(other):
    function = DelayedTransferFunction(np.array([np.log(10), 0, 2]), 1, False)
    assert missed_characteristics(function, lag_with(**other), 100) == tuple(other)


@pytest.mark.parametrize("missed", ["time_constant", "settling_time"])
def test_a_formula_that_lacks_a_number_is_withheld_or_says_so(identified, missed):
    answer = Answer(identified([2], [8, 1], method="structured"))
    fits = answer.continuous._functions.fits[0]
    fits[0] = replace(fits[0], missed=(missed,))
    (pair,) = answer.pairs()
    assert bool(pair.formula) == (missed == "settling_time")
    assert ("this settling time" if pair.formula else "No formula") in pair.remark
