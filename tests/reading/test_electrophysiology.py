import subprocess
import sys

import numpy as np
import pytest

from stablefit import DataError
from stablefit.reading.arrays import as_channels, make_record

mne = pytest.importorskip("mne")
VALUES = 1e-5 * np.random.default_rng(0).normal(size=(5, 600))


@pytest.fixture
def raw():
    info = mne.create_info(["Fz", "Cz", "Pz", "EOG", "STI"], 100, ["eeg"] * 3 + ["eog", "stim"])
    info["bads"] = ["Cz"]
    raw = mne.io.RawArray(VALUES.copy(), info, first_samp=250, verbose="error")
    return raw.set_annotations(mne.Annotations([1.2, 3.0], [0.3, 0.5], ["BAD_blink", "task"]))


def test_raw_gives_its_good_data_channels_as_mne_would(raw):
    record = make_record(raw)
    expected = raw.get_data(["Fz", "Pz"], reject_by_annotation="NaN", verbose="error").T
    np.testing.assert_array_equal(record.segments[0].y, expected)
    assert np.isnan(expected).sum() == 60
    assert (record.output_names, record.dt, record.time_unit) == (("Fz", "Pz"), 0.01, "s")
    assert record.units == {"Fz": "V", "Pz": "V"}
    assert all(word in " ".join(record.notes) for word in ("'Cz'", "'EOG', 'STI'", "BAD"))
    np.testing.assert_array_equal(raw.get_data(), VALUES)


def test_each_epoch_is_a_recording(raw):
    options = {"duration": 1, "verbose": "error"}
    epochs = mne.make_fixed_length_epochs(raw, reject_by_annotation=False, **options)
    joined = np.vstack([segment.y for segment in make_record(epochs).segments])
    np.testing.assert_array_equal(joined, make_record(raw).segments[0].y)
    rejecting = mne.make_fixed_length_epochs(raw, **options)
    assert (len(make_record(rejecting).segments), len(rejecting.events)) == (5, 6)
    with pytest.raises(DataError, match="6 epochs"):
        as_channels(epochs, ["Fz"], "y")


def test_a_models_channels_are_found_by_name(raw):
    np.testing.assert_array_equal(as_channels(raw, ["STI", "Fz"], "u")[:99], VALUES[[4, 0], :99].T)
    assert make_record(raw, raw.copy().pick("stim")).input_names == ("STI",)
    with pytest.raises(DataError, match="'Cz' as bad"):
        as_channels(raw, ["Cz"], "y")


def test_mne_is_never_imported():
    code = "import sys, stablefit.reading.arrays as a; a.make_record([1, 2, 4]); "
    subprocess.run([sys.executable, "-c", code + "assert 'mne' not in sys.modules"], check=True)


def test_epochs_may_be_shorter_than_they_are_wide():
    values = np.random.default_rng(1).normal(size=(9, 12, 8))
    epochs = mne.EpochsArray(values, mne.create_info(12, 50, "eeg"), verbose="error")
    np.testing.assert_array_equal(make_record(epochs).segments[8].y, values[8].T)
