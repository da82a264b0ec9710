"""Records in two files or with gaps, and the comparison with the best peer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

from stablefit import DataError
from stablefit_study.runs.answers import Answers
from stablefit_study.runs.outcomes import pack_outcomes
from stablefit_study.runs.run_data import Trial, unpack_trials
from stablefit_study.runs.selection import Case
from stablefit_study.scoring.scores import on_held_out
from stablefit_study.stages.empirical_bayes import fit_eb
from stablefit_study.stages.metrics import measure
from stablefit_study.stages.peers import fit_peers
from stablefit_study.stages.windows import cut_windows
from stablefit_study.summaries.results import Results
from stablefit_study.tables import measured

WELL = {"channels": [{"outputs": ["head"], "inputs": ["rain"]}], "window": 400}
ESTIMATOR = {"order": None, "kernel": "resonant", "delay": 1, "offset": True}


@pytest.fixture
def well(tmp_path):
    """Daily rain with one day missing, and a head that is read weekly from day 10 on."""
    rain = np.random.default_rng(0).exponential(size=800)
    rain[50] = rain[49]
    head = 300 + lfilter([0, 0.02], [1, -0.98], rain - 1)
    frame = pd.DataFrame(
        {"rain": rain, "head": head}, pd.date_range("2001", periods=800, name="day")
    )
    frame["head"].iloc[10:760:7].to_csv(tmp_path / "heads.csv")
    frame.assign(rain=np.where(np.arange(800) == 50, np.nan, rain)).to_csv(tmp_path / "rain.csv")
    return frame.iloc[10:760], tmp_path / "heads.csv", tmp_path / "rain.csv"


@pytest.mark.parametrize("hold", [False, True])
def test_the_inputs_file_gives_the_grid(well, hold):
    frame, heads, rain = well
    (trial,) = unpack_trials(cut_windows(heads, [0], WELL | {"hold_inputs": hold}, rain))
    is_read = np.arange(750) % 7 == 0
    np.testing.assert_allclose(trial.y_test[:, 0], frame["head"].where(is_read))
    is_known = hold | (np.arange(750) != 40)
    np.testing.assert_allclose(trial.u_test[:, 0], frame["rain"].where(is_known))


@pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
def test_outputs_off_the_grid_and_an_uneven_grid_are_refused(well):
    frame, heads, rain = well
    frame.shift(12, "h").to_csv(rain)
    with pytest.raises(DataError, match="has a row at 2001-01-11"):
        cut_windows(heads, [0], WELL, rain)
    late = np.random.default_rng(0).integers(20, size=750) * (np.arange(750) % 7 > 0)
    frame.set_axis(frame.index + pd.to_timedelta(late, "h")).to_csv(rain)
    with pytest.raises(DataError, match="not evenly spaced"):
        cut_windows(heads, [0], WELL, rain)


@pytest.mark.parametrize("peer", ["arx", "n4sid_bic"])
def test_a_peer_gets_the_missing_outputs_interpolated(well, peer):
    if peer != "arx":
        pytest.importorskip("sippy_unipi")
    holed = cut_windows(well[1], [0], WELL | {"hold_inputs": True}, well[2])
    filled, days = holed.copy(deep=True), np.arange(400)
    line = np.interp(days, days[::7], holed.y.values[0, ::7, 0])
    filled.y[0, :, 0] = filled.y_test[0, :400, 0] = line

    def free_run_fit(data):
        cases = {0: Case(unpack_trials(data)[0], ESTIMATOR, None, 0)}
        fits = {"eb": fit_eb(data, ESTIMATOR), **fit_peers(cases, [peer])}
        found = measure(data, fits, {"horizons": [20], "forecast_steps": 3, "coverage": False})
        return found.simulation_fit[0, 1].item()

    assert -np.inf < free_run_fit(holed) == pytest.approx(free_run_fit(filled), abs=1e-3)


def test_filling_gaps_shows_no_prediction_its_future():
    y = np.array([[0, np.nan, 2, np.nan, np.nan, 9]]).T
    filled = Trial(0, y[:4], y[:4, :0], y, y[:, :0], 4).without_gaps()
    assert filled.y.ravel().tolist() == [0, 1, 2, 2]
    assert filled.y_test.ravel().tolist() == [0, 1, 2, 2, 2, 9]


def test_a_free_run_that_stops_being_a_number_ranks_worst():
    y = np.arange(8.0)[:, None]
    trial, exact = Trial(0, y[:4], y[:4], y, y, 4), Answers(0.5, 1, free_run=y[4:])
    assert on_held_out(exact, trial)["simulation_fit"] == 100
    broken = replace(exact, free_run=np.where(y < 7, y, np.nan)[4:])
    assert on_held_out(broken, trial)["simulation_fit"] == -np.inf


@pytest.mark.parametrize("mark", [{"corpus": True}, {"release": {"simulation_fit": 80}}])
def test_the_tables_name_the_best_peer_and_count_against_it(mark):
    methods = ["auto", "jax_sysid", "arx"]
    fits = {"a": [90, -500, 93], "b": [50, 51, 20], "c": [-30, -40, -50], "unmarked": [1, 1, 1]}
    data = xr.Dataset(
        {
            "simulation_fit": (("seed", "method"), list(fits.values())),
            "scenario": ("seed", range(4)),
            **pack_outcomes(np.ones((4, 3), int), [False] * 4, []),
        },
        {"seed": range(4), "method": methods},
    )
    scenarios = {
        name: {"peers": methods, "record": {} if name == "unmarked" else mark} for name in fits
    }
    results = Results(data, {"scenarios": scenarios})
    best = [(row["best peer"], row["lead over it"]) for row in measured.free_runs(results).rows]
    assert best == [("arx", -3), ("jax_sysid", -1), ("jax_sysid", 10)]
    found = [row["found"] for row in measured.aims(results).rows]
    assert found == [2]
