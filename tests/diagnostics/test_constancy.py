"""The finding `changed`: it names a real change with its numbers, and nothing else."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import stablefit
from stablefit.analysis.changes import SCALE, find_changes
from stablefit.analysis.summary import Uncertainty
from stablefit.diagnostics.case import Case, MissingCurve
from stablefit.diagnostics.constancy import check_constancy
from stablefit.reading.arrays import make_record

pytestmark = pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
ROWS, BREAK = 600, 360


def steps(seed, rows=ROWS):
    return np.repeat(np.random.default_rng(seed).uniform(-1, 1, rows // 20), 20)


def noise(seed, rows=ROWS):
    return 0.03 * np.random.default_rng(100 + seed).standard_normal(rows)


def respond(u, gain=1.0, lag=6.0, dead=3):
    pole = np.exp(-1 / lag)
    return lfilter([0] * (dead + 1) + [gain * (1 - pole)], [1, -pole], u)


def switched(u, **after):
    return np.where(np.arange(len(u)) < BREAK, respond(u), respond(u, **after))


def changes(y, u, **arguments):
    return [f for f in stablefit.fit(y, u, **arguments).findings if f.code == "changed"]


def sides(finding, name):
    found = re.search(rf"The {name} is about (-?[\d.]+)\D+, and (-?[\d.]+)", finding.detail)
    return [float(number) for number in found.groups()]


@pytest.mark.parametrize(
    ("name", "after", "expected"),
    [
        ("gain", {"gain": 1.5}, [1, 1.5]),
        ("time constant", {"lag": 12}, [6, 12]),
        ("dead time", {"dead": 7}, [3, 7]),
    ],
)
def test_a_change_is_named_with_its_row_and_both_values(name, after, expected):
    u = steps(1)
    (finding,) = changes(switched(u, **after) + noise(1), u)
    assert finding.grade == "caution"
    assert finding.headline.startswith(f"The {name} from u to y changed near row")
    assert abs(finding.rows[0] - BREAK) <= 20
    assert sides(finding, name) == pytest.approx(expected, rel=0.25)


@pytest.mark.parametrize("method", ["structured", "state_space", "direct"])
def test_every_method_finds_it_despite_gaps_and_a_jump_in_level(method):
    u = 50 + steps(2)
    y = np.where(np.arange(ROWS) < BREAK, 1, 2) * (respond(u - 50) + 1) + noise(2)
    y[::31], u[100:120] = np.nan, np.nan
    (finding,) = changes(y, u, method=method)
    before, after = sides(finding, "gain")
    assert after / before == pytest.approx(2, rel=0.1)


def test_only_the_pair_that_changed_is_named():
    first, second = steps(3), np.roll(steps(4), 7)
    y1 = respond(first) + respond(second, -0.5) + noise(3)
    y2 = respond(first, 0.7) + switched(second, gain=0.5) + noise(4)
    u = np.column_stack([first, second])
    (finding,) = changes(np.column_stack([y1, y2]), u, method="structured")
    assert finding.channels == ("y2", "u2")
    assert sides(finding, "gain") == pytest.approx([1, 0.5], rel=0.1)


def test_the_recording_that_differs_is_named_even_with_one_step_in_each():
    u = np.repeat([0.0, 1], [20, 80])
    y = [k + respond(u, gain) + noise(k, 100) for k, gain in enumerate([1, 2, 1])]
    (finding,) = changes(y, [u] * 3)
    assert finding.headline == "The gain from u to y differs in recording 2."
    assert finding.recording == 1
    assert sides(finding, "gain") == pytest.approx([1, 2], rel=0.1)


def test_an_integrator_has_a_slope_on_each_side():
    u = steps(5)
    y = 0.1 * switched(u, gain=2).cumsum() + noise(5)
    (finding,) = changes(y, u, method="structured")
    assert sides(finding, "slope") == pytest.approx([0.1, 0.2], rel=0.2)


@pytest.mark.parametrize("gain_after", [1, 2])
def test_in_a_loop_a_change_of_plant_is_found_and_one_of_controller_is_not(gain_after):
    setpoint, disturbance = steps(6), lfilter([1], [1, -0.9], noise(6))
    y, u, state = np.zeros(ROWS), np.zeros(ROWS), 0.0
    for row in range(ROWS):
        y[row] = state + disturbance[row]
        u[row] = (0.7 if row < 200 else 1.5) * (setpoint[row] - y[row])
        state += 0.15 * ((1 if row < BREAK else gain_after) * u[row] - state)
    found = [sides(finding, "gain") for finding in changes(y, u)]
    assert found == ([] if gain_after == 1 else [pytest.approx([1, 2], rel=0.2)])


@pytest.mark.parametrize("kind", ["input curve", "output curve", "random walk", "load", "small"])
def test_a_plant_that_is_constant_or_nearly_so_gets_no_finding(kind):
    u = 0.7 * steps(7) + np.linspace(-1, 1, ROWS)  # The level rises with time.
    y = {
        "input curve": respond(np.exp(u)),
        "output curve": np.tanh(respond(u)),
        "random walk": respond(u) + noise(8).cumsum(),
        "load": respond(u) + respond(np.arange(ROWS) >= BREAK),
        "small": switched(u, gain=1.1),
    }[kind]
    assert changes(y + noise(7), u, method="structured") == []


def test_one_step_each_way_cannot_show_a_change():
    u = np.repeat([0.0, 1, 0], [40, 160, 160])
    up, down = respond(np.maximum.accumulate(u)), respond(u - np.maximum.accumulate(u), lag=20)
    assert changes(up + down + noise(8, len(u)) / 3, u, method="structured") == []


def test_it_is_only_a_note_if_the_interval_covers_both_sides():
    u = steps(9)
    y = switched(u, gain=2) + noise(9)
    model = stablefit.fit(y, u, method="structured")
    estimate = model.ensemble.point_estimate  # With no draws, the interval is the curve's range.
    fitted = make_record(y, u), estimate, model.summary, lambda: Uncertainty(estimate, 1.0), 1.0
    for least, grade in ((0.5, "note"), (1.2, "caution")):
        curve = MissingCurve(0, 0, "input", "spline", 1.0, ((0, 0, "gain", least, 3.0),))
        case = Case(*fitted, couplings=[[None]], missing_curves=[curve])
        assert [finding.grade for finding in check_constancy(case)] == [grade]


def test_a_tuning_has_one_caution_whatever_the_grade_in_the_fit():
    u = steps(9)
    model = stablefit.fit(switched(u, gain=2) + noise(9), u, method="structured")
    for grade in ("caution", "note"):
        findings = tuple(replace(finding, grade=grade) for finding in model.findings)
        tuning = replace(model, summary=replace(model.summary, findings=findings)).tune("pi")
        assert [f.grade for f in tuning.findings if f.code == "changed"] == ["caution"]


def test_load_steps_neither_hide_a_change_nor_pass_for_one():
    """The test is given the plant's first response, so that no model has to be fitted."""
    impulse = respond(np.eye(1, ROWS)[0])[:, None, None]
    counts = {1.0: 0, 1.5: 0}
    for seed in range(10):
        rng, u, shocks = np.random.default_rng([seed, 5]), steps(seed), np.zeros(ROWS)
        shocks[rng.integers(ROWS, size=5)] = 2 * rng.standard_normal(5)
        disturbance = lfilter([0.3], [1, -0.7], shocks.cumsum()) + 2 * noise(seed)
        for gain in counts:
            record = make_record(switched(u, gain=gain) + disturbance, u, None, None, None)
            detected = find_changes(record, impulse, np.zeros((1, 1), bool))
            counts[gain] += any(change.differs[SCALE] for change in detected)
    # The loads far exceed the change. Without regressors for them, it is never detected.
    assert counts[1.0] <= 1 and counts[1.5] >= 4
