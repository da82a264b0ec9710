"""Files of frequency on the command line: names, units, Touchstone, and what is no such table."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from stablefit.errors import FrequencyTableFound
from stablefit.reading.channels import load_recordings
from stablefit.reading.frequency_tables import FrequencyHints, possible_readings
from stablefit.reading.opening import open_table
from stablefit.reading.table import ReaderOptions

F = np.geomspace(5, 500, 40)
H = 30 / (1 - (F / 50) ** 2 + 0.2j * F / 50)
GAIN, ANGLE = np.abs(H), np.angle(H)


def table_of(path, hints=FrequencyHints()):  # noqa: B008
    return possible_readings(open_table(path, None, ReaderOptions())[0], hints)[0].table


@pytest.mark.parametrize(
    "columns",
    [
        {
            "Frequency (kHz)": F / 1e3,
            "Gain (dB)": 20 * np.log10(GAIN),
            "Phase (°)": np.degrees(ANGLE),
        },
        {"omega": 2 * np.pi * F, "mag": GAIN, "phase_rad": ANGLE % (2 * np.pi)},
        {"w [rad/s]": 2 * np.pi * F, "|H|": GAIN, "arg(H)": np.degrees(ANGLE)},
        {"freq/Hz": F, "Re(Z)/Ohm": H.real, "-Im(Z)/Ohm": -H.imag, "time/s": np.cumsum(1 / F)},
        {"f_MHz": F[::-1] / 1e6, "Z' (Ohm)": H.real[::-1], "Z'' (Ohm)": H.imag[::-1]},
    ],
)
def test_names_and_units_give_the_same_table(columns, tmp_path):
    pd.DataFrame(columns).to_csv(path := tmp_path / "table.csv", index=False)
    with pytest.raises(FrequencyTableFound):
        load_recordings(path)
    table = table_of(path)
    assert table.frequency == pytest.approx(F) and table.response.ravel() == pytest.approx(H)


def test_a_drive_that_logs_its_frequency_is_a_record_of_time(tmp_path):
    columns = {"time": np.arange(40), "frequency": F, "amplitude": GAIN, "phase": ANGLE}
    pd.DataFrame(columns).to_csv(path := tmp_path / "drive.csv", index=False)
    assert len(load_recordings(path, "amplitude", "frequency")[0].y) == 40


def test_the_fit_finds_decibels_that_no_name_or_sign_gives_away(run, ask):
    scatter = 0.05 * np.random.default_rng(0).standard_normal((2, 30))
    columns = {"freq": F[:30], "gain": 20 * np.log10(GAIN[:30]), "phase": np.degrees(ANGLE[:30])}
    (pd.DataFrame(columns) + np.c_[np.zeros(30), scatter.T]).to_csv("bode.csv", index=False)
    found = ask("fit bode.csv --save model.nc")
    assert "--magnitude-unit" in " ".join(found["notes"])
    (mode,) = found["model"]["modes"]
    assert [mode["frequency"], mode["damping"]] == pytest.approx([50, 0.1], rel=0.01)
    assert "damping ratio" in run("show model.nc --report page.html").stdout
    assert "Frequency response" in Path("page.html").read_text(encoding="utf-8")
    assert "no sample time" in run("predict model.nc bode.csv", 1).stderr
    assert "record of time" in run("fit bode.csv --validate 0.5", 2).stderr


def test_inspect_shows_a_frequency_table_as_one_and_does_not_resample_it(run, ask):
    columns = {"Frequency (Hz)": F, "Re": H.real, "Im": H.imag}
    pd.DataFrame(columns).to_csv("sweep.csv", index=False)
    found = ask("inspect sweep.csv")
    assert (found["rows"], found["dt"], found["resampled"]) == (40, None, False)
    assert found["channels"][0]["highest"] == pytest.approx(500)
    assert "40, of a frequency table" in run("inspect sweep.csv").stdout
    assert ask("inspect sweep.csv --time 1")["channels"][0]["role"] == "time"
    np.savetxt("bare.csv", np.c_[F, H.real, H.imag], delimiter=",")
    assert "--frequency" in run("inspect bare.csv").stdout


def test_bare_columns_are_refused_with_the_flags_that_name_them(run, ask):
    np.savetxt("bare.csv", np.c_[F, H.real, H.imag], delimiter=",")
    assert "--frequency" in run("fit bare.csv", 1).stderr
    found = ask("fit bare.csv --frequency 1 --real 2 --imaginary 3 --order 2 --dead-time 0")
    assert found["model"]["characteristics"][0]["gain"] == pytest.approx(30)


def test_touchstone_has_its_two_ports_in_columns(tmp_path):
    cells = [part for scale in (1, 2, 3, 4) for part in (scale * GAIN, np.degrees(ANGLE))]
    path = tmp_path / "network.s2p"
    np.savetxt(path, np.c_[F, *cells], header="! a comment\n# MHz S MA R 50", comments="")
    table = table_of(path)
    assert table.frequency == pytest.approx(1e6 * F)
    assert table.response == pytest.approx(H[:, None, None] * [[1, 3], [2, 4]])
    chosen = table_of(path, FrequencyHints(outputs=["2"], inputs=["1"]))
    assert chosen.response.ravel() == pytest.approx(2 * H)
