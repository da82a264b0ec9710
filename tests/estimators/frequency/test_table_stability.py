"""A frequency table's probability of stability, and the unconstrained fit behind it."""

from pathlib import Path

import numpy as np
import pytest

import stablefit
from stablefit.estimators.frequency.constants import SYSTEMATIC_CORRELATION_LENGTH
from stablefit.estimators.frequency.objective import UnconstrainedFit
from stablefit.estimators.frequency.problem import Problem
from stablefit.estimators.frequency.systematic_error import Whitener
from stablefit.models.frequency_model import FrequencyModel
from stablefit.records.frequency_table import make_frequency_table

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
F = np.geomspace(0.005, 1, 70)
S = 2j * np.pi * F
NOISE = 1 + 0.01 * np.random.default_rng(3).standard_normal((70, 2)) @ [1, 1j]


def test_the_unconstrained_fit_is_exact_at_the_true_poles_and_its_gradient_is_right():
    poles = np.array([0.1 + 1j, 0.1 - 1j, 0.5, -0.5, 2])
    response = (S + 3) * np.exp(-2 * S) / np.polyval(np.poly(poles), S)
    problem = Problem.of(make_frequency_table(F, response, None, None, None, None))
    at = np.append(UnconstrainedFit.parameters_of(poles), 2)
    exact = UnconstrainedFit(problem, at, 1, np.ones(1, bool), np.zeros(1))
    assert np.sort_complex(exact.poles) == pytest.approx(np.sort_complex(poles))
    assert exact.fitted == pytest.approx(problem.response)
    fit = exact.moved(at + 0.02)
    slopes = [fit.moved(fit.at + h).value - fit.moved(fit.at - h).value for h in 1e-6 * np.eye(6)]
    assert fit.derivatives()[0] == pytest.approx(np.array(slopes) / 2e-6, rel=1e-4)


@pytest.mark.parametrize(
    ("plant", "is_stable"),
    [
        (np.exp(-8 * S) / (S - 1), False),
        (np.exp(-3 * S) / (S**2 - 0.2 * S + 1), False),
        (np.exp(-8 * S) / (S + 1), True),
        (np.exp(-3 * S) * (1 - S) / (S + 1) ** 2, True),
    ],
)
def test_a_dead_time_neither_hides_nor_feigns_an_unstable_pole(plant, is_stable, tmp_path):
    model = stablefit.fit_frequency_response(F, plant * NOISE)
    assert model.stability_probability == pytest.approx(float(is_stable), abs=1e-3)
    assert any(finding.code == "against_stability" for finding in model.findings) != is_stable
    model.save(tmp_path / "model.nc")
    assert stablefit.load(tmp_path / "model.nc").stable_share == model.stability_probability


def test_a_model_that_does_not_hold_the_probability_gets_it_from_its_table():
    stored = stablefit.load(Path(__file__).parents[2] / "compatibility/stored/frequency/v1.nc")
    assert stored.stable_share is None and stored.stability_probability > 0.999
    model = stablefit.fit_frequency_response(F, np.exp(-3 * S) / (S - 1) * NOISE)
    with pytest.raises(stablefit.StablefitError, match="contradict stability"):
        FrequencyModel(model.table, model.rationals, ()).tune()


def test_an_integrator_leaves_stability_open_and_can_be_tuned():
    model = stablefit.fit_frequency_response(F, np.exp(-S) / S * NOISE)
    assert 0.1 < model.stability_probability < 0.9
    assert model.findings[0].code == "stability" and model.tune().kp > 0


def test_an_analysers_systematic_error_feigns_no_unstable_pole():
    """An error in the gain with none in the phase is not causal, so no stable model follows it."""
    noise = 1 + (NOISE - 1) / 100
    gain_error = 1 + 0.005 / (1 - (S / 0.5) ** 2)
    model = stablefit.fit_frequency_response(F, gain_error / (S + 1) * noise)
    assert model.stability_probability > 0.99
    weak_unstable_part = 1 + 0.05 / (S - 0.5)
    model = stablefit.fit_frequency_response(F, weak_unstable_part / (S + 1) * noise)
    assert model.stability_probability < 0.01


@pytest.mark.parametrize(
    "gain_error", [0.003 * np.log(F), 0.01 * (F > 0.2)], ids=["drift", "change of range"]
)
def test_the_poles_that_follow_a_precise_tables_errors_do_not_count(gain_error):
    model = stablefit.fit_frequency_response(F, (1 + gain_error + (NOISE - 1) / 100) / (S + 1))
    assert model.order > 4 and model.stability_probability > 0.99


def test_the_filter_of_systematic_errors_whitens_as_the_dense_covariance_does():
    rng = np.random.default_rng(0)
    position = np.sort(rng.uniform(0, 5, 30)).round(1)
    loading, errors = rng.standard_normal((2, 30, 2)) @ [1, 1j]
    loading[7] = 0
    length = SYSTEMATIC_CORRELATION_LENGTH * np.ptp(position)
    kernel = np.exp(-np.abs(position[:, None] - position) / length)
    root = np.linalg.cholesky(np.eye(30) + np.outer(loading, loading.conj()) * kernel)
    whitener = Whitener.of(position, loading)
    assert whitener.apply(errors[:, None])[:, 0] == pytest.approx(np.linalg.solve(root, errors))
    assert whitener.spread == pytest.approx(root.diagonal().real)
