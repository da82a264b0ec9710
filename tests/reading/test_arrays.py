import numpy as np
import pandas as pd
import pytest
import xarray as xr

from stablefit import DataError
from stablefit.reading.arrays import as_channels, make_record

Y, U = np.random.default_rng(0).normal(size=(2, 50))


def test_labelled_data_bring_names_and_the_sample_time():
    times = pd.date_range("2024", periods=50, freq="2min")
    frame = pd.DataFrame({"level": Y, "heater": U}, times)
    dataset = xr.Dataset({"level": ("time", Y), "heater": ("time", U)}, {"time": times})
    for source in (frame, dataset):
        record = make_record(source["level"], source[["heater"]])
        assert (record.output_names, record.input_names, record.dt) == (
            ("level",),
            ("heater",),
            120,
        )
        assert record.flat_output
    np.testing.assert_array_equal(as_channels(frame, ("heater", "level"), "y"), np.c_[U, Y])


def test_lists_are_recordings_unless_they_hold_numbers():
    assert len(make_record([Y, Y[:30]], [U, U[:30]]).segments) == 2
    assert len(make_record(Y.tolist()).segments) == 1


def test_masked_samples_are_missing_and_the_callers_array_is_untouched():
    masked = np.ma.array(Y.copy(), mask=np.arange(50) == 7)
    assert np.flatnonzero(np.isnan(make_record(masked).segments[0].y)).tolist() == [7]
    np.testing.assert_array_equal(masked.data, Y)


@pytest.mark.parametrize(
    ("y", "u", "words"),
    [
        (Y, U[:40], "40"),
        (np.array([Y, U]), None, "(?i)transpose"),
        (np.where(np.arange(50) == 9, np.inf, Y), U, "infinit"),
        (np.full(50, 3.0), U, "constant"),
        (Y, np.zeros(50), "constant"),
        (Y, np.c_[U, 1e6 * U + 2], "(?i)duplicate|copy"),
        (Y + 1j, U, "complex"),
        (np.full(50, np.nan), U, "missing"),
        (np.broadcast_to(1.0, 10**9), None, "limit"),
    ],
    ids=range(9),
)
def test_faults_are_named(y, u, words):
    with pytest.raises(DataError, match=words):
        make_record(y, u)
