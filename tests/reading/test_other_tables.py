"""Columns are found by name in whichever of a file's tables has them."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import stablefit
from stablefit import DataError
from stablefit.reading.channels import load_channels

U, Y = np.random.default_rng(0).normal(size=(2, 30)).round(3)
WANTED = pd.DataFrame({"time": np.arange(30) / 4, "force": U, "accel": Y})
LARGER = pd.DataFrame(np.random.default_rng(1).random((50, 4)), columns=list("abcd"))


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for title, frame in sheets.items():
            frame.to_excel(writer, sheet_name=title, index=False)
    return path


def arrays(*frames):
    return {name: frame[name].to_numpy() for frame in frames for name in frame}


WRITERS = {
    "log.mat": lambda path: savemat(path, arrays(LARGER, WANTED)),
    "log.npz": lambda path: np.savez(path, **arrays(LARGER, LARGER[:40].add_prefix("x"), WANTED)),
    "log.xlsx": lambda path: workbook(path, spectra=LARGER, signals=WANTED),
    "log.csv": lambda path: path.write_text(
        "\n".join(frame.to_csv(index=False) for frame in (pd.concat([LARGER] * 4), WANTED))
    ),
}


@pytest.mark.filterwarnings("ignore::stablefit.StablefitWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_named_columns_are_found_outside_the_main_table(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    channels = load_channels(path, "accel", "force")
    np.testing.assert_array_equal(np.hstack([channels.u, channels.y]), np.c_[U, Y])
    assert channels.dt == 0.25
    np.testing.assert_array_equal(stablefit.read(path, columns="accel")["accel"], Y)
    with pytest.raises(DataError, match=r"no column 'speed'|all hold data"):
        load_channels(path, "speed")


def test_names_that_several_tables_have_need_a_choice(tmp_path):
    path = workbook(tmp_path / "log.xlsx", first=WANTED, second=WANTED)
    with pytest.raises(DataError, match="--sheet 'first' or --sheet 'second'"):
        load_channels(path, "accel", "force")


def test_columns_of_two_tables_are_joined_only_by_their_times(tmp_path):
    late = WANTED[["time", "accel"]][5:]
    path = workbook(tmp_path / "log.xlsx", drive=WANTED[["time", "force"]], sensor=late)
    channels = load_channels(path, "accel", "force")
    np.testing.assert_allclose(np.hstack([channels.u, channels.y]), np.c_[U, Y][5:])
    savemat(tmp_path / "log.mat", {"force": U, "accel": Y[5:], "Ts": 0.25})
    with pytest.raises(DataError, match="different lengths"):
        load_channels(tmp_path / "log.mat", "accel", "force")
