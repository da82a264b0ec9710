"""Uneven time, against a lag that is solved exactly between any two instants."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stablefit
from stablefit import DataError, StablefitWarning
from stablefit.reading.arrays import as_channels, make_record
from stablefit.reading.channels import load_channels

GAIN, LAG = 2.0, 20.0
STEPS = {
    "random": lambda rng: rng.uniform(0.5, 1.5, 1500),
    "wandering": lambda rng: 1 + 0.3 * np.sin(np.arange(1500) / 30) + rng.uniform(0, 0.05, 1500),
    "solver": lambda rng: (
        np.tile(np.geomspace(1e-4, 3, 30).clip(max=2), 120) * rng.uniform(0.9, 1.1, 3600)
    ),
    "two rates": lambda rng: np.repeat([0.25, 2.0], [2000, 500]),
}


def lag(times, rng, dwell=30):
    """The response to an input that switches at some of the times, and holds between them."""
    switches = rng.random(len(times)) < np.diff(times, prepend=times[0]) / dwell
    u = np.where(np.cumsum(switches) % 2, 1.0, -1.0)
    y = np.full(len(times), -GAIN)
    for k, decay in enumerate(np.exp(-np.diff(times) / LAG)):
        y[k + 1] = decay * y[k] + (1 - decay) * GAIN * u[k]
    return pd.DataFrame({"u": u, "y": y}, times)


def identified(y, u, dt):
    """Gain, lag, and the delay that the input shows beyond a hold's own, by least squares."""
    y, u = np.ravel(y), np.ravel(u)
    rows = np.c_[y[1:-1], u[2:], u[1:-1], u[:-2], y[2:]]
    rows = rows[np.isfinite(rows).all(axis=1)]
    pole, *taps = np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]
    return sum(taps) / (1 - pole), -dt / np.log(pole), dt * (taps[2] - taps[0]) / sum(taps)


def of(record):
    return identified(record.segments[0].y, record.segments[0].u, record.dt)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("dt", [None, 4])
@pytest.mark.parametrize("kind", STEPS)
def test_resampling_keeps_the_gain_and_the_lag_and_adds_no_delay(kind, dt, seed):
    rng = np.random.default_rng(seed)
    frame = lag(np.cumsum(STEPS[kind](rng)), rng)
    record = make_record(frame.y, frame.u, dt)
    gain, time_constant, delay = of(record)
    assert gain == pytest.approx(GAIN, rel=0.01) and time_constant == pytest.approx(LAG, rel=0.02)
    assert abs(delay) < 0.1 * record.dt  # the input's value at each point would give 0.5
    assert record.dt == (dt or record.dt) and "Resampled" in record.notes[0]


@pytest.mark.parametrize("seed", range(10))
def test_nothing_is_invented_in_a_gap_and_little_else_is_lost(seed):
    rng = np.random.default_rng(seed)
    steps = STEPS["wandering"](rng)
    pauses = 50 * rng.choice(np.arange(1, 29), 4, replace=False)
    steps[pauses] = rng.uniform(4, 200, 4)
    times = np.cumsum(steps)
    record = make_record(pd.Series(3 * times + 1, times))
    grid = times[0] + record.dt * np.arange(len(record.segments[0].y))
    in_gap = ((grid[:, None] > times[pauses - 1]) & (grid[:, None] < times[pauses])).any(axis=1)
    y = record.segments[0].y[:, 0]
    assert np.isnan(y[in_gap]).all() and np.isnan(y).sum() <= in_gap.sum() + 4 * 4
    np.testing.assert_allclose(y[~np.isnan(y)], (3 * grid + 1)[~np.isnan(y)], rtol=1e-5)


@pytest.mark.parametrize("cycles", [0.7, 0.95, 1.4, 2.05])
def test_a_tone_above_the_new_rate_does_not_alias(cycles):
    times = np.cumsum(np.repeat([0.05, 0.1], 2000))
    slow = np.sin(2 * np.pi * 0.03 * times)
    record = make_record(pd.Series(slow + np.sin(2 * np.pi * cycles * times), times), dt=1)
    expected = np.sin(2 * np.pi * 0.03 * (times[0] + np.arange(300)))
    np.testing.assert_allclose(record.segments[0].y[4:-4, 0], expected[4:-4], atol=0.02)


@pytest.mark.parametrize("period", [0.1, 0.37, 0.94, 1.06, 1.5, 1.93])
def test_stamps_cut_to_the_second_keep_their_rows(period):
    values = np.random.default_rng(0).normal(size=400)
    stamps = pd.to_datetime(np.floor(0.55 + period * np.arange(400)), unit="s")
    record = make_record(pd.Series(values, stamps))
    np.testing.assert_array_equal(record.segments[0].y[:, 0], values)
    assert record.dt == pytest.approx(period, rel=0.01) and record.notes


def test_skipped_ticks_are_uneven_times_and_random_losses_are_gaps():
    rng = np.random.default_rng(0)
    ticks = np.cumsum(1 + (rng.random(400) < 0.3))
    ticks[300:] += 20  # one real gap
    times = 2.0 * ticks
    u = pd.Series(np.arange(400.0), times)
    record = make_record(pd.Series(0.5 * times, times), u)
    (segment,), grid = record.segments, np.arange(ticks[0], ticks[-1] + 1)
    is_known = (grid <= ticks[299]) | (grid >= ticks[300])
    assert record.dt == 2 and (np.isnan(segment.y[:, 0]) == ~is_known).all()
    np.testing.assert_allclose(segment.y[is_known, 0], grid[is_known])
    held = np.searchsorted(ticks, grid, side="right") - 1
    np.testing.assert_allclose(segment.u[is_known, 0], held[is_known])

    kept = np.flatnonzero(rng.random(500) > 0.25)
    record = make_record(pd.Series(rng.random(len(kept)), 2.0 * kept))
    assert np.isfinite(record.segments[0].y).sum() == len(kept)


@pytest.mark.parametrize("lost", [[150], [20, 31, 90, 97, 180, 260, 275], range(9, 290, 10)])
def test_lost_samples_are_not_taken_for_rounding(lost):
    series = pd.Series(np.sin(np.arange(300) / 9), np.arange(300.0)).drop(list(lost))
    record = make_record(series)
    assert (np.flatnonzero(np.isnan(record.segments[0].y)).tolist(), record.dt) == (list(lost), 1)


@pytest.mark.parametrize("repeated", [[99], range(100)])
def test_a_row_written_twice_counts_once(repeated):
    frame = lag(np.arange(100.0), np.random.default_rng(0), dwell=5)
    twice = frame.iloc[sorted([*range(100), *repeated])]
    record = make_record(twice.y, twice.u)
    np.testing.assert_array_equal(record.segments[0].y[:, 0], frame.y)
    assert record.dt == 1 and "repeat" in record.notes[0]


def test_a_log_of_changes_holds_its_values_but_not_through_an_outage(tmp_path):
    frame = lag(np.arange(4000.0), np.random.default_rng(3), dwell=200).round(2)
    moving = int(frame.u.diff().abs().iloc[1000:].idxmax()) + 5
    logged = [
        values[values.diff() != 0].to_frame("value").assign(tag=name)
        for name, values in frame.drop(frame.index[moving : moving + 60]).items()
    ]
    pd.concat(logged).to_csv(tmp_path / "log.csv", index_label="time")
    channels = load_channels(tmp_path / "log.csv", "y", "u")
    y, truth = channels.y["y"].to_numpy(), frame.iloc[: len(channels.y)]
    assert np.flatnonzero(np.isnan(y)).tolist() == list(range(moving, moving + 60))
    assert channels.dt == 1 and np.nanmax(np.abs(y - truth.y.to_numpy())) < 0.0101


def test_uneven_rows_that_are_read_first_give_the_same_record(tmp_path):
    rng = np.random.default_rng(0)
    lag(np.cumsum(STEPS["random"](rng)), rng).to_csv(tmp_path / "a.csv", index_label="time (min)")
    with pytest.warns(StablefitWarning):
        frame = stablefit.read(tmp_path / "a.csv")
    record, channels = make_record(frame.y, frame.u), load_channels(tmp_path / "a.csv", "y", "u")
    np.testing.assert_allclose(record.segments[0].y, channels.y)
    assert (record.dt, record.time_unit) == (channels.dt, "s")
    assert of(record)[1] == pytest.approx(60 * LAG, rel=0.02)
    with pytest.warns(StablefitWarning, match="Resampled"):
        np.testing.assert_allclose(as_channels(frame, ["u"], "u", record.dt), channels.u)
    with pytest.raises(DataError, match="same unit"):
        make_record(frame.y, frame.u, dt=1)


def test_uneven_recordings_share_one_grid():
    rng = np.random.default_rng(0)
    frames = [lag(np.cumsum(scale * STEPS["random"](rng)), rng) for scale in (1, 2)]
    record = make_record([frame.y for frame in frames], [frame.u for frame in frames])
    lengths = [len(segment.y) for segment in record.segments]
    assert record.dt == 2 and lengths == pytest.approx([750, 1500], rel=0.03)


def test_units_reach_the_record(tmp_path):
    frame = lag(20.0 * np.arange(50), np.random.default_rng(0))
    header, *rows = frame.to_csv(index_label="time").splitlines()
    (tmp_path / "log.csv").write_text("\n".join([header, "ms,V,mm", *rows]))
    read, channels = stablefit.read(tmp_path / "log.csv"), load_channels(tmp_path / "log.csv", 3, 2)
    time = ("time", frame.index.to_numpy(), {"units": "ms"})
    variables = {"y": ("time", frame.y, {"units": "mm"}), "u": ("time", frame.u, {"units": "V"})}
    dataset = xr.Dataset(variables, {"time": time})
    for record in (
        make_record(read["y"][:40], read[["u"]][:40]),
        make_record(read.set_index("time")["y"], read.set_index("time")["u"]),
        make_record(channels.y, channels.u, channels.dt),
        make_record(dataset.y, dataset[["u"]]),
    ):
        assert (record.units, record.dt, record.time_unit) == ({"y": "mm", "u": "V"}, 0.02, "s")
    assert make_record(read["y"], dt=7).time_unit is make_record(frame.y).time_unit is None


def test_a_rising_first_column_is_no_time_once_it_is_fitted(tmp_path):
    np.savetxt(tmp_path / "log.txt", np.c_[1 - 0.9 ** np.arange(40), np.arange(40) > 0])
    with pytest.warns(StablefitWarning):
        frame = stablefit.read(tmp_path / "log.txt")
    record = make_record(frame["1"], frame["2"])
    assert (len(record.segments[0].y), record.dt, record.notes) == (40, None, ())


def test_even_rows_change_their_rate_only_on_request(tmp_path):
    frame = lag(np.arange(3000.0), np.random.default_rng(0))
    frame.to_csv(tmp_path / "log.csv", index_label="time (s)")
    renamed = load_channels(tmp_path / "log.csv", "y", "u", dt=2.5)
    assert (len(renamed.y), renamed.dt) == (3000, 2.5) and "--resample" in renamed.notes[-1]
    slower = load_channels(tmp_path / "log.csv", "y", "u", dt=2.5, resample=True)
    assert len(slower.y) == 1200 and "filtered" in slower.notes[-1]
    estimate = identified(slower.y, slower.u, slower.dt)
    assert estimate == pytest.approx((GAIN, LAG, 0), rel=0.02, abs=0.05)
