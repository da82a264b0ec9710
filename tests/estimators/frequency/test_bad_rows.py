"""Gross errors in a frequency table are left out and named, and true resonances are not."""

import numpy as np
import pytest

import stablefit
from stablefit import plots
from stablefit.estimators.frequency.objective import RationalFit
from stablefit.estimators.frequency.problem import Problem
from stablefit.records.frequency_table import make_frequency_table

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
F = np.linspace(5, 2000, 48)
LAG = 3 / (1 + 1j * F / 400)
NOISE = 1 + 0.01 * np.random.default_rng(11).standard_normal((48, 2)) @ [1, 1j]


def bad_rows(model):
    return [finding for finding in model.findings if finding.code == "bad_row"]


@pytest.mark.parametrize(
    ("rows", "factor", "grade"),
    [
        ([0], 1e-30, "note"),
        ([0], 0.5, "note"),
        ([20], -1, "note"),
        ([47], 1e37, "caution"),
        ([9, 10, 30], 4j, "caution"),
    ],
)
def test_a_bad_row_gives_the_model_of_the_table_without_it(rows, factor, grade):
    response, missing = LAG * NOISE, LAG * NOISE
    response[rows] *= factor
    missing[rows] = np.nan
    model = stablefit.fit_frequency_response(F, response)
    reference = stablefit.fit_frequency_response(F, missing)
    assert model.order == 1 and model.poles() == pytest.approx(reference.poles(), rel=1e-4)
    assert model.error == pytest.approx(reference.error, rel=1e-3)
    (finding,) = bad_rows(model)
    assert finding.grade == grade and not bad_rows(reference)
    assert all(f"{row + 1} (at {F[row]:.6g})" in finding.words for row in rows)


def test_one_pairs_bad_row_is_named_as_given_stored_and_kept_off_the_axes(tmp_path):
    response = np.column_stack([1j * F * LAG * NOISE[::-1], LAG * NOISE])
    response[0, 1] *= 1e-30
    model = stablefit.fit_frequency_response(F[::-1], response[::-1], order=1)
    assert "Row 48 (at 5)" in bad_rows(model)[0].words
    model.save(tmp_path / "model.nc")
    loaded = stablefit.load(tmp_path / "model.nc")
    assert np.argwhere(loaded.table.rejected).tolist() == [[0, 1, 0]]
    assert loaded.error == model.error and loaded.frequency_response().sizes["frequency"] == 48
    assert plots.bode(loaded).axes[2].get_ylim()[0] > 0.1


def test_a_dropout_where_the_response_is_smallest_does_not_pass_for_a_noise_floor():
    response = 1j * F * LAG * NOISE
    response[0] = 0
    assert np.flatnonzero(stablefit.fit_frequency_response(F, response).table.rejected) == [0]


@pytest.mark.parametrize(
    ("offset", "damping", "is_kept"), [(0, 2e-3, True), (20, 2e-3, True), (0, 1e-6, False)]
)
def test_a_narrow_resonance_is_kept_if_a_second_row_shows_it_and_else_named(
    offset, damping, is_kept
):
    peak = F[20] + offset
    resonance = 20 * damping / (1 - (F / peak) ** 2 + 2j * damping * F / peak)
    model = stablefit.fit_frequency_response(F, (LAG + resonance) * NOISE)
    if is_kept:
        assert not bad_rows(model) and "narrow_peak" in {finding.code for finding in model.findings}
        assert model.poles().imag.max() / (2 * np.pi) == pytest.approx(peak, rel=2e-3)
    else:
        assert model.order == 1 and "resonance" in model.warnings[0]


def test_a_stretch_that_no_stable_model_follows_is_not_taken_for_bad_rows():
    ratio = F / 900
    assert not bad_rows(stablefit.fit_frequency_response(F, NOISE / (1 - ratio**2 - 0.1j * ratio)))


def test_leverages_are_those_of_the_dense_hat_matrix():
    problem = Problem.of(make_frequency_table(F, LAG * NOISE))
    fit = RationalFit(problem, np.log([2500.0]), 0, np.zeros(1, bool), np.zeros(1))
    lag = 1 / (1 + problem.s / 2500)
    jacobian = np.column_stack([lag, lag**2]) * problem.weights.T
    stacked = np.stack([jacobian.real, jacobian.imag], 1)
    blocks = stacked @ np.linalg.inv((jacobian.conj().T @ jacobian).real) @ stacked.swapaxes(1, 2)
    assert fit.leverages()[0] == pytest.approx(np.linalg.eigvalsh(blocks)[:, 1])
