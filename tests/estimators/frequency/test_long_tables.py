"""A long frequency table is reduced with no loss, and one that is too large is refused."""

import tracemalloc

import numpy as np
import pytest

import stablefit
from stablefit.estimators.frequency import constants
from stablefit.estimators.frequency.reduction import reduce_rows


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal((count, 2)) @ [1, 1j]


def resonance(frequency, peak, damping):
    return 1 / (1 - (frequency / peak) ** 2 + 2j * damping * frequency / peak)


@pytest.mark.parametrize("repeats", [1, 7, 50])
def test_the_reduction_keeps_differences_of_the_sum_of_squares(repeats):
    frequency = np.repeat(np.linspace(100, 200, 9001 // repeats), repeats)
    response = 1 / (1 + 1j * frequency / 150) + 0.01 * noise(len(frequency))
    points = reduce_rows(frequency, response[None], np.ones((1, len(frequency))))
    assert len(points.frequency) < 1200 and points.precision.sum() == pytest.approx(len(frequency))

    def change(frequency, response, precision):
        errors = [response - 1 / (1 + 1j * frequency / corner) for corner in (149, 150)]
        return np.sum(precision * (np.abs(errors[0]) ** 2 - np.abs(errors[1]) ** 2))

    reduced = change(points.frequency, points.response, points.precision)
    assert reduced == pytest.approx(change(frequency, response, 1), rel=1e-6)


def test_estimates_and_intervals_are_those_of_all_the_rows(monkeypatch):
    frequency = np.geomspace(1, 1000, 4500)
    deviation = np.where(np.arange(4500) % 3, 0.02, 0.2)
    response = resonance(frequency, 70, 0.05) + deviation * noise(4500)
    response[::11] *= np.where(np.arange(410) < 300, np.nan, 1)
    arguments = {"order": 2, "dead_time": 0, "deviation": deviation}
    reduced = stablefit.fit_frequency_response(frequency, response, **arguments)
    monkeypatch.setattr(constants, "MAX_POINTS", 5000)
    whole = stablefit.fit_frequency_response(frequency, response, **arguments)
    assert [finding.code for finding in reduced.findings] == ["merged_rows", "fit"]
    assert [finding.code for finding in whole.findings] == ["fit"]
    modes, expected = reduced.modes(), whole.modes()
    for name in ("frequency", "damping"):
        width = (expected[f"{name}_upper"] - expected[f"{name}_lower"]).item()
        assert modes[name].item() == pytest.approx(expected[name].item(), abs=0.05 * width)
        assert (modes[f"{name}_upper"] - modes[f"{name}_lower"]).item() == pytest.approx(
            width, rel=0.15
        )


def test_a_narrow_resonance_and_bad_rows_outlast_the_reduction_in_little_memory():
    frequency = np.linspace(0, 1000, 60_000)
    response = resonance(frequency, 70, 0.05) + 2e-5 * resonance(frequency, 612.3, 5e-5)
    response += 0.003 * noise(60_000)
    response[1000::2000] = 0.5j
    tracemalloc.start()
    try:
        with pytest.warns(stablefit.StablefitWarning, match="and 25 more"):
            model = stablefit.fit_frequency_response(frequency, response)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 1000 * len(frequency)
    assert np.flatnonzero(model.table.rejected).tolist() == list(range(1000, 60_000, 2000))
    modes = model.modes()
    assert modes.frequency.values == pytest.approx([70, 612.3], rel=1e-4)
    assert modes.damping.values == pytest.approx([0.05, 5e-5], rel=0.05)


def test_detail_that_does_not_fit_into_the_points_is_recorded():
    frequency = np.linspace(100, 200, 20_000)
    points = reduce_rows(frequency, np.exp(-200j * frequency)[None], np.ones((1, 20_000)))
    assert points.has_lost_detail and len(points.frequency) <= constants.MAX_POINTS


@pytest.mark.parametrize(
    ("shape", "message"), [((500_001, 2, 2), "2,000,000 values"), ((3000, 10, 10), "2,500 freq")]
)
def test_a_table_past_the_stated_size_is_refused(shape, message):
    with pytest.raises(stablefit.DataError, match=message):
        stablefit.fit_frequency_response(np.arange(shape[0]), np.broadcast_to(1j, shape))
