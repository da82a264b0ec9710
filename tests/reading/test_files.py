"""An ordinary file reads like its clean twin, and an ambiguous one says why it cannot."""

import gzip

import numpy as np
import pandas as pd
import pytest
from edfio import Edf, EdfSignal
from scipy.io import savemat

import stablefit
from stablefit import DataError
from stablefit.reading import limits
from stablefit.reading.channels import load_channels

RANDOM = np.random.default_rng(0).normal(size=(40, 2)).round(4)
CLEAN = pd.DataFrame({"time": 0.5 * np.arange(40), "heater": RANDOM[:, 0], "level": RANDOM[:, 1]})
TEXT = CLEAN.to_csv(index=False)
HEADER, *LINES = TEXT.splitlines()
TWINS = {
    "tabs": TEXT.replace(",", "\t").encode(),
    "spaces": TEXT.replace(",", "   ").encode(),
    "bars": TEXT.replace(",", "|").encode(),
    "decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "code page": TEXT.replace("level", "Level (°C)").encode("cp1252"),
    "CR": TEXT.replace("\n", "\r").encode(),
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "title and comments": f"Rig 3, 2024\n# by hand\n\n{TEXT}# end\n".encode(),
    "units": "\n".join([HEADER, "s,%,°C", *LINES]).encode(),
    "empty rows": "\n".join([HEADER, *LINES[:9], "", ",,", *LINES[9:]]).encode(),
    "trailing separators": TEXT.replace("\n", ",\n").encode(),
    "a column of text": CLEAN.assign(state="on hold").to_csv(index=False).encode(),
    "full-width digits": TEXT.replace("1", "１").replace(".", "．").encode(),
    "gzip": gzip.compress(TEXT.encode()),
}
WRITERS = {
    "xlsx": lambda path: CLEAN.to_excel(path, index=False),
    "mat": lambda path: savemat(path, {name: CLEAN[name].to_numpy() for name in CLEAN}),
    "npz": lambda path: np.savez(path, **{name: CLEAN[name].to_numpy() for name in CLEAN}),
    "npy": lambda path: np.save(path, CLEAN.to_records(index=False)),
    "nc": lambda path: CLEAN.set_index("time").to_xarray().to_netcdf(path),
    "edf": lambda path: Edf(
        [EdfSignal(CLEAN[n].to_numpy(), 2, label=n) for n in ("heater", "level")]
    ).write(path),
}


def assert_clean(channels, atol=0.0):
    np.testing.assert_allclose(np.hstack([channels.u, channels.y]), RANDOM, atol=atol, rtol=0)
    assert channels.dt == pytest.approx(0.5)


@pytest.fixture
def written(tmp_path):
    def write(content):
        (tmp_path / "log.csv").write_bytes(
            content.encode() if isinstance(content, str) else content
        )
        return tmp_path / "log.csv"

    return write


@pytest.mark.parametrize("name", TWINS)
def test_text_twins(written, name):
    assert_clean(load_channels(written(TWINS[name]), " LEVEL", "heater"))


def test_no_header(written):
    assert_clean(load_channels(written("\n".join(LINES)), 3, 2))


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats_whole_and_cut_short(tmp_path, suffix):
    WRITERS[suffix](path := tmp_path / f"log.{suffix}")
    assert_clean(load_channels(path, "level", "heater"), atol=1e-3 * (suffix == "edf"))
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(DataError, match=path.name):
        load_channels(path, "level", "heater")


def test_dates_give_the_sample_time_and_a_gap_stays_open(written):
    dated = CLEAN.assign(time=pd.date_range("2024-03-01", periods=40, freq="10s")).drop([20, 21])
    with pytest.warns(stablefit.StablefitWarning, match="2 sample"):
        frame = stablefit.read(written(dated.to_csv(index=False)))
    model = stablefit.fit(frame["level"], frame["heater"], order=1)
    assert (len(frame), model.dt, model.rows_dropped) == (40, 10, 3)


def test_jitter_is_no_gap(written):
    shaky = CLEAN.assign(time=CLEAN.time + 0.02 * RANDOM[:, 0])
    channels = load_channels(written(shaky.to_csv(index=False)), "level")
    assert (len(channels.y), channels.dt) == (40, pytest.approx(0.5, rel=0.01))


def with_line(number, text):
    return "\n".join([HEADER, *LINES[: number - 2], text, *LINES[number - 1 :]])


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (with_line(12, "5.0,1.0,oops"), "'oops' at line 12"),
        (with_line(12, "5.0,inf,1.0"), "infinite value at line 12"),
        (with_line(12, "5.0,1.0,1.0,1.0"), "line 12"),
        (with_line(12, "1.0,1.0,1.0"), "line 12"),
        (TEXT.replace("level", "levle"), "levle"),
        ("heater;level\n" + "1,234;2,345\n3,456;4,567\n" * 9, "--decimal"),
        (
            "day,heater,level\n" + "".join(f"0{k}/02/2024,{k % 2},{k % 3}\n" for k in range(1, 9)),
            "--date-format",
        ),
        ("", "empty"),
    ],
    ids=range(8),
)
def test_faults_are_named(written, content, words):
    with pytest.raises(DataError, match=words):
        load_channels(written(content), "level", "heater")


def test_a_file_that_expands_past_the_limit_is_refused(written, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 5000)
    with pytest.raises(DataError, match="limit"):
        stablefit.read(written(gzip.compress(TEXT.encode() * 20)))


def test_one_record_in_two_formats(measured):
    text, workbook = (stablefit.read(measured(f"data_step_test.{end}")) for end in ("csv", "xlsx"))
    np.testing.assert_allclose(text, workbook)


def test_the_padding_of_an_edf_file_is_dropped(measured):
    channels = load_channels(measured("S001R01.edf"))
    assert (channels.y.shape, channels.dt) == ((9632, 64), 1 / 160)
