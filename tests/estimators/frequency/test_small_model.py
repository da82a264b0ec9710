"""What is printed for a frequency table: a small model, what it leaves out, and its corners."""

import numpy as np
import pytest

import stablefit
from stablefit.diagnostics.frequency import format_percent
from stablefit.models.continuous.transfer_function import scipy_transfer_function
from stablefit.models.text.frequency_answer import FrequencyAnswer

F = np.geomspace(10, 10_000, 160)
NOISE = 1 + 1e-3 * np.random.default_rng(4).standard_normal((160, 2)) @ [1, 1j]


def band_pass(peak, damping):
    term = 2j * damping * F / peak
    return term / (1 - (F / peak) ** 2 + term)


def test_a_precise_table_leads_with_a_small_model_and_says_what_that_leaves_out(ask):
    plain = 5 + 30 * band_pass(80, 0.15)
    ripples = 0.4 * band_pass(2000, 0.03) + 0.1 * band_pass(700, 0.03) + 0.1 * band_pass(6000, 0.03)
    model = stablefit.fit_frequency_response(F, (plain + ripples) * NOISE)
    small = model.small_model()
    assert model.order == 8 and model.error < small.error < 0.02
    numerator, denominator = small.coefficients()
    s = 2j * np.pi * F
    assert np.polyval(numerator, s) / np.polyval(denominator, s) == pytest.approx(plain, rel=0.01)
    (pair,) = FrequencyAnswer(model).pairs()
    assert pair.formula == small.formula() and len(denominator) == 3
    assert float(pair.numbers["poles"].split()[0]) == pytest.approx(80, abs=0.2)
    assert pair.numbers["poles"].endswith("(a pair, damping 0.15)")
    assert "The full one has 8" in pair.remark and "% at 2000," in pair.remark
    model.save("model.nc")
    document = ask("show model.nc")["model"]
    assert document["continuous"][0]["formula"] is None
    assert document["small_model"][0]["denominator"] == pytest.approx(denominator)


def test_many_strong_modes_have_no_small_model():
    response = sum(band_pass(peak, 0.05) for peak in (30, 100, 300, 1000, 3000))
    model = stablefit.fit_frequency_response(F, response * NOISE)
    assert model.small_model() is None and not FrequencyAnswer(model).pairs()[0].formula


def test_corners_are_in_hertz_with_their_side_and_place(run):
    response = (1 - 1j * F / 300) / (1 + 1j * F / 2) / (1 + 1j * F / 2500) * NOISE
    columns = np.c_[F, response.real, response.imag]
    np.savetxt("bode.csv", columns, delimiter=",", header="Freq (Hz),Re,Im", comments="")
    lines = run("fit bode.csv").stdout.splitlines()
    poles, zeros = (next(line for line in lines if label in line) for label in ("poles", "zeros"))
    assert " Hz (below the table), 2.50" in poles and poles.endswith("kHz")
    assert float(zeros.split()[1]) == pytest.approx(300, abs=1) and "right half-plane" in zeros


@pytest.mark.parametrize(("share", "text"), [(1.5, "150%"), (0.996, "100%"), (0.0123, "1.2%")])
def test_a_large_percentage_has_no_exponent(share, text):
    assert format_percent(share) == text


def test_scipy_gets_the_small_leading_terms_of_a_numerator():
    system = scipy_transfer_function(np.array([0, 1e-9, 1e-10]), np.array([1e6, 2e3, 1]))
    assert system.num == pytest.approx([1e-15, 1e-16], abs=0, rel=1e-12)
    assert system.freqresp([1.0])[1] * 1e10 == pytest.approx([(10j + 1) / (1e3j + 1) ** 2])
