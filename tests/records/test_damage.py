"""Damaged samples are found and named, and real ones are left alone."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from logs import cautions, fit, lag, levels, plain, read_off
from scipy.signal import lfilter

from stablefit.reading.arrays import make_record
from stablefit.records.damage import without_damage
from stablefit.records.gaps import bridged

SEEDS = st.integers(0, 10**6)


def damage(y, u=None):
    return {each.kind: each.rows.tolist() for each in without_damage(make_record(y, u))[1]}


def spiked(y):
    rows = [100, 333, 334, 700]
    y[rows] += [3, -4, -4, 8]
    return rows


def coded(y):
    y[250] = -9999
    return [250]


def frozen(y):
    y[301:450] = y[300]
    return list(range(301, 450))


def clipped(y):
    np.minimum(y, 0.6, out=y)
    return np.flatnonzero(y == 0.6).tolist()


@pytest.mark.parametrize(
    ("code", "spoil"),
    [("spike", spiked), ("sentinel", coded), ("frozen", frozen), ("clipped", clipped)],
)
def test_damage_is_left_out_and_named_by_row(code, spoil):
    y, u = plain(3)
    rows = spoil(y)
    before, model = y.copy(), fit(y, u)
    assert list(cautions(model)[code].rows) == rows
    assert str(rows[0] + 1) in cautions(model)[code].headline
    assert read_off(model) == pytest.approx(2, rel=0.03)
    np.testing.assert_array_equal(y, before)


def test_damage_is_kept_on_request_and_by_a_named_method():
    y, u = plain(3, 300)
    coded(y)
    for asked in ({"outliers": "keep", "order": 5}, {"method": "direct"}):
        assert fit(y, u, **asked).rows_dropped == 0
    assert "sentinel" in cautions(fit(y, u, method="direct", outliers="drop"))


def test_a_sensor_that_is_held_between_its_readings():
    y, u = plain(4)
    assert damage(np.repeat(y[::5], 5), u) == {"repeated": [r for r in range(800) if r % 5]}


def test_a_glitch_of_many_channels_is_one_finding():
    y = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal((600, 6)), axis=0)
    y[200] += 30
    (finding,) = [each for each in fit(y, order=3).findings if each.code == "spike"]
    assert finding.rows == (200,) and len(finding.channels) == 6


@settings(phases=[Phase.generate])
@given(SEEDS)
def test_sound_records_have_no_damage(seed):
    rng = np.random.default_rng(seed)
    y, u = plain(seed)
    assert damage(y, u) == damage(np.round(y, 1), u) == {}
    white = rng.standard_normal(800)
    quick = lfilter([0, 1, 0.5], [1, -1.2, 0.7], white) + 0.02 * rng.standard_normal(800)
    quick[rng.integers(800, size=5)] = np.nan
    assert damage(quick, white) == {}


def test_the_kinks_of_a_response_with_no_noise_are_seldom_taken_for_spikes():
    inputs = [plain(seed)[1] for seed in range(30)]
    assert sum(bool(damage(lag(u, 2, 5, 30), u)) for u in inputs) <= 3


def test_real_shocks_that_the_dynamics_carry_on_are_kept():
    shocks = np.random.default_rng(0).standard_t(2.5, 20_000)
    assert (np.abs(shocks) > 10).sum() > 50
    dropped = damage(lfilter([1], [1, -1.5, 0.8], shocks)).get("spike", [])
    assert len(dropped) < 0.002 * len(shocks) and np.abs(shocks[dropped]).max(initial=0) < 25


def test_only_a_calm_input_is_bridged():
    rng = np.random.default_rng(0)
    u = np.column_stack([levels(rng, 300), rng.standard_normal(300)])
    holed = u.copy()
    holed[100] = np.nan
    filled = bridged(make_record(rng.standard_normal(300), holed)).segments[0].u
    assert filled[100, 0] == u[100, 0] and np.isnan(filled[100, 1])
