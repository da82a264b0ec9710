"""The suite `modes` counts each mode once, and its structures have the modes that they state."""

import numpy as np
import pytest
from scipy.signal import welch

from stablefit.reading.arrays import make_record
from stablefit.records.damage import without_damage
from stablefit_study.suites import modes
from stablefit_study.suites.modes import structures


def test_a_true_mode_is_matched_by_one_listed_mode_at_most():
    assert modes.matches(np.array([1.0, 1.004, 3.0]), np.array([1.003, 2.0])) == [(1, 0)]


def test_a_simulated_structure_peaks_at_its_modes():
    case = modes.KINDS["ambient"](np.random.default_rng(0))
    cycles, power = welch(case.y, axis=0, nperseg=1024)
    for true in case.frequency:
        near = np.abs(cycles - true) < 0.015
        assert cycles[near][power[near].sum(1).argmax()] == pytest.approx(true, rel=0.03)


def test_the_first_swings_after_a_tap_are_no_spikes_but_a_later_glitch_is():
    y = structures.tap(np.random.default_rng([777, 8])).y[:, 0]
    y[7900] += 20 * y.std()
    _, (spikes,) = without_damage(make_record(y, None, None, None, None))
    assert spikes.rows.tolist() == [7900]
