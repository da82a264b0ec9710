"""Binary and structured formats, written by their own libraries."""

import datetime
import json
import subprocess
import sys
import zipfile
from decimal import Decimal

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
from edfio import Bdf, BdfSignal
from scipy.io import savemat, wavfile
from scipy.io.matlab import MatlabObject

import stablefit
from stablefit import DataError, StablefitWarning
from stablefit.reading import limits
from stablefit.reading.channels import load_channels
from stablefit.reading.formats.matlab import import_matio

U, Y = np.random.default_rng(2).uniform(-1, 1, size=(2, 60)).round(3)
T = 0.25 * np.arange(60)
FRAME = pd.DataFrame({"time": T, "drive": U, "level": Y})


def structures(*items):
    array = np.empty(len(items), [(name, object) for name in items[0]])
    for k, item in enumerate(items):
        array[k] = tuple(item.values())
    return array


def cell(*items):
    array = np.empty((1, len(items)), object)
    array[0, :] = [None] * len(items)
    for k, item in enumerate(items):
        array[0, k] = item
    return array


def instance(name, **properties):
    return import_matio().utils.matclass.MatlabOpaque(
        {
            k: np.atleast_2d(v)
            if isinstance(v, float)
            else np.array([v])
            if isinstance(v, str)
            else v
            for k, v in properties.items()
        },
        name,
    )


def timeseries(values, times=None, name="unnamed"):
    """As MATLAB stores one: an even time is only its start, increment and length."""
    about = {"Time_": np.empty((0, 0)), "Start_": 0.0, "Increment_": 250.0, "Units": "milliseconds"}
    if times is not None:
        about = {"Time_": times[:, None], "Increment_": np.nan, "Units": "seconds"}
    about = instance("tsdata.timemetadata", Length=float(len(values)), **about)
    return instance("timeseries", Name=name, Data_=values[None, None, :], TimeInfo=about)


def with_matio(version, variables):
    return lambda path: import_matio().save_to_mat(str(path), variables(), version)


def dataset():
    signals = [
        instance("Simulink.SimulationData.Signal", Name=name, Values=timeseries(values))
        for name, values in (("drive", U), ("level", Y))
    ]
    logs = instance("Simulink.SimulationData.Dataset", Name="logs", Elements=cell(*signals))
    return {"out": instance("Simulink.SimulationOutput", logsout=logs)}


def tdms(path, level=Y, step=0.25):
    nptdms = pytest.importorskip("nptdms")
    channels = [
        nptdms.ChannelObject("rig", name, values, {"wf_increment": dt, "unit_string": "V"})
        for name, values, dt in (("drive", U, 0.25), ("level", level, step))
    ]
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment(channels)


def parquet(path):
    pytest.importorskip("pyarrow")
    dates = pd.date_range("2024-03-31", periods=60, freq="250ms", tz="Europe/Paris")
    FRAME.drop(columns="time").set_index(dates).assign(state="run").to_parquet(path)


def ods(path, repeated=1, hours=None):
    pytest.importorskip("python_calamine")
    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"/>'
    rows = ["".join(map(text.format, FRAME))]
    rows += ["".join(map(number.format, row)) for row in FRAME.to_numpy()]
    if hours:
        span = '<table:table-cell office:value-type="time" office:time-value="PT{:02}H00M00S"/>'
        rows[1:] = [span.format(k * hours) + number.format(U[k]) * 2 for k in range(60)]
    opening = f'<table:table-row table:number-rows-repeated="{repeated}">'
    body = "".join(f"{opening}{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml",
            "<office:document-content><office:body><office:spreadsheet>"
            f'<table:table table:name="run">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def xls(path):
    xlwt = pytest.importorskip("xlwt")
    sheet = (book := xlwt.Workbook()).add_sheet("run")
    stamps = pd.Timestamp("2024-03-01") + pd.to_timedelta(T, "s")
    dated = xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss.000")
    for column, name in enumerate(FRAME):
        sheet.write(0, column, name)
    for row, stamp in enumerate(stamps):
        sheet.write(row + 1, 0, (stamp - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D"), dated)
        sheet.write(row + 1, 1, U[row])
        sheet.write(row + 1, 2, Y[row])
    book.save(str(path))


def decimals(path):
    pytest.importorskip("pyarrow")
    index = pd.RangeIndex(0, 60 * 250, 250, name="time_ms")
    FRAME[["drive", "level"]].map(lambda x: Decimal(str(x))).set_index(index).to_parquet(path)


def hdf5(path, **layout):
    with h5py.File(path, "w", **layout) as file:
        file["run/drive"], file["run/level"] = U, Y
        file["run"].attrs["sample_rate"] = 4


SIGNALS = [("drive", U), ("level", Y)]
IDDATA = {
    "Domain": "Time",
    "OutputData": cell(Y[:, None]),
    "OutputName": cell("level"),
    "InputData": cell(U[:, None]),
    "InputName": cell("drive"),
    "Ts": cell(250.0),
    "TimeUnit": "milliseconds",
}
WRITERS = {
    "scope.mat": lambda path: savemat(
        path,
        {
            "gains": np.ones(3),
            "scope": {
                "time": T,
                "signals": structures(*({"values": v, "label": n} for n, v in SIGNALS)),
            },
        },
    ),
    "dspace.mat": lambda path: savemat(
        path,
        {
            "rec": {
                "X": structures({"Data": T[::2], "Unit": "s"}, {"Data": T, "Unit": "s"}),
                "Y": structures(*({"Name": n, "Data": v, "XIndex": 2} for n, v in SIGNALS)),
            }
        },
    ),
    "iddata.mat": lambda path: savemat(path, {"z": MatlabObject(structures(IDDATA), "iddata")}),
    "rate.mat": lambda path: savemat(path, {"drive": U, "level": Y, "Fs": 4}),
    "samples.mat": lambda path: savemat(path, {"log": structures(*FRAME.to_dict("records"))}),
    "late_time.mat": lambda path: savemat(path, {"drive": U, "level": Y, "axis": T}),
    "timeseries_7.mat": with_matio(
        "v7", lambda: {"drive": timeseries(U), "y": timeseries(Y, T, "level")}
    ),
    "timeseries_7_3.mat": with_matio(
        "v7.3", lambda: {"drive": timeseries(U), "level": timeseries(Y, T)}
    ),
    "dataset.mat": with_matio("v7.3", dataset),
    "timetable.mat": with_matio(
        "v7.3",
        lambda: {"log": FRAME[["drive", "level"]].set_index(pd.to_timedelta(T, "s").as_unit("ms"))},
    ),
    "log.tdms": tdms,
    "log.parquet": parquet,
    "log.ods": ods,
    "log.xls": xls,
    "decimals.parquet": decimals,
    "log.h5": hdf5,
    "user_block.h5": lambda path: hdf5(path, userblock_size=1024),
    "columns.json": lambda path: FRAME.to_json(path),
    "indexed.json": lambda path: FRAME.set_index("time").to_json(path),
    "vectors.jsonl": lambda path: FRAME.assign(acc=[[0, 9.8]] * 60).to_json(
        path, orient="records", lines=True
    ),
    "log.bdf": lambda path: Bdf([BdfSignal(v, 4, label=n) for n, v in SIGNALS]).write(path),
    "records.json": lambda path: FRAME.to_json(path, orient="records"),
    "split.json": lambda path: FRAME.to_json(path, orient="split", index=False),
    "lines.txt": lambda path: FRAME.to_json(path, orient="records", lines=True),
    "arrays.json": lambda path: path.write_text(json.dumps({"run": FRAME.to_dict("list")})),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_channels_and_the_sample_time_are_read(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    prefix = "log." * (name == "samples.mat") + "run." * (name == "log.h5")
    channels = load_channels(path, f"{prefix}level", f"{prefix}drive")
    np.testing.assert_allclose(np.hstack([channels.u, channels.y]), np.c_[U, Y], atol=1e-6)
    assert channels.dt == pytest.approx(0.25)


@pytest.mark.skipif(pd.__version__ >= "3", reason="the option is for pandas 2, as in .ci/lowest")
def test_reading_matlab_objects_leaves_the_options_of_pandas_alone(tmp_path):
    WRITERS["dataset.mat"](path := tmp_path / "dataset.mat")
    program = (
        "import sys, pandas, stablefit; stablefit.read(sys.argv[1]); "
        "assert not pandas.options.future.infer_string"
    )
    subprocess.run([sys.executable, "-c", program, path], check=True)


@pytest.mark.parametrize("name", ["dataset.mat", "log.tdms", "log.parquet", "log.ods", "log.h5"])
def test_a_file_cut_short_is_refused_or_noted(tmp_path, name):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:-100])
    try:
        assert "never finished" in " ".join(load_channels(path).notes)
    except DataError as error:
        assert "cut short" in str(error) and "damaged" not in str(error)


@pytest.mark.parametrize(
    "name", ["dataset.mat", "log.tdms", "log.parquet", "log.ods", "split.json"]
)
def test_the_limits_hold(tmp_path, monkeypatch, name):
    WRITERS[name](path := tmp_path / name)
    monkeypatch.setattr(limits, "MAX_VALUES", 100)
    with pytest.raises(DataError, match="limit"):
        load_channels(path)


def test_small_files_that_claim_huge_tables_are_refused(tmp_path):
    ods(tmp_path / "log.ods", repeated=10**6)
    WRITERS["timeseries_7_3.mat"](tmp_path / "log.mat")
    with h5py.File(tmp_path / "log.mat", "a") as file:
        file.create_dataset("vast", (10**6, 10**5), "f8", chunks=True)
    for name in ("log.ods", "log.mat"):
        with pytest.raises(DataError, match="limit"):
            load_channels(tmp_path / name)


def test_a_missing_library_names_its_command(tmp_path, monkeypatch):
    tdms(tmp_path / "log.tdms")
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(DataError, match=r"nptdms.*pip install npTDMS"):
        load_channels(tmp_path / "log.tdms")


def test_channels_at_two_rates_meet_on_the_outputs_grid(tmp_path):
    tdms(tmp_path / "log.tdms", Y[::2], 0.5)
    channels = load_channels(tmp_path / "log.tdms", "level", "drive")
    np.testing.assert_allclose(channels.y["level"], Y[::2])
    np.testing.assert_allclose(channels.u["drive"], (U[::2] + U[1::2]) / 2)
    assert (channels.dt, channels.y.attrs["units"]) == (0.5, {"level": "V"})


@pytest.mark.parametrize("prefix", ["", "z."])
def test_the_fields_of_iddata_answer_to_their_own_names(tmp_path, prefix):
    fields = IDDATA | {"OutputData": np.c_[Y, -Y], "InputData": U, "UserData": 2 * U}
    savemat(tmp_path / "log.mat", {"z": MatlabObject(structures(fields), "iddata")})
    names = [prefix + name for name in ("OutputData_1", "OutputData_2", "InputData", "UserData")]
    frame = stablefit.read(tmp_path / "log.mat", columns=names)
    np.testing.assert_array_equal(frame, np.c_[Y, -Y, U, 2 * U])
    assert list(frame) == names


def test_each_structure_keeps_its_own_sample_time(tmp_path):
    savemat(tmp_path / "log.mat", {"a": {"y": U, "Ts": 0.1}, "b": {"y": Y, "Ts": 0.5}})
    assert [load_channels(tmp_path / "log.mat", f"{n}.y").dt for n in "ab"] == [0.1, 0.5]
    savemat(tmp_path / "log.mat", {"a": {"y": U, "t": T}, "b": {"y": Y, "t": 2 * T}})
    assert [load_channels(tmp_path / "log.mat", f"{n}.y").dt for n in "ab"] == [0.25, 0.5]


def test_nothing_in_a_mat_file_is_left_out_in_silence(tmp_path):
    model = MatlabObject(structures({"A": np.eye(2)}), "ss")
    others = {"model": model, "gain": 2.0, "runs": cell(U[:9], Y[:7]), "spectrum": U + 1j}
    savemat(tmp_path / "log.mat", {"level": Y, **others})
    with pytest.warns(StablefitWarning) as caught:
        assert list(stablefit.read(tmp_path / "log.mat")) == ["level"]
    assert all(f"'{name}" in " ".join(str(w.message) for w in caught) for name in others)


@pytest.mark.parametrize(
    ("dtype", "scale", "zero"), [("i2", 2**15, 0), ("u1", 128, 128), ("f4", 1, 0)]
)
def test_sound_is_read_at_full_scale(tmp_path, dtype, scale, zero):
    wavfile.write(tmp_path / "log.wav", 4, (0.9 * np.c_[U, Y] * scale + zero).astype(dtype))
    frame = stablefit.read(tmp_path / "log.wav")
    np.testing.assert_allclose(frame, 0.9 * np.c_[U, Y], atol=0.01)
    np.testing.assert_array_equal(frame.index, T)


def test_unwritten_and_invalid_values_of_netcdf_are_missing(tmp_path):
    with netCDF4.Dataset(tmp_path / "log.nc", "w") as file:
        file.createDimension("time", 60)
        time, level = (file.createVariable(name, "f4", "time") for name in ("time", "level"))
        time.units, level.units, level.valid_max = "minutes", "m", 5
        time[:], level[:59], level[9] = T, Y[:59], 99
    channels = load_channels(tmp_path / "log.nc")
    assert np.flatnonzero(channels.y.isna()).tolist() == [9, 59]
    assert (channels.dt, channels.y.attrs["units"]) == (15, {"level": "m"})


def test_a_workbook_with_clock_times_past_midnight_and_unsaved_formulas(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "level", "doubled"])
    for k, level in enumerate(Y):
        book.active.append([(20 + k) / 24, level, f"=2*B{k + 2}"])
        book.active.cell(k + 2, 1).number_format = "h:mm:ss"
    book.save(tmp_path / "log.xlsx")
    with pytest.warns(StablefitWarning, match="60 formula.*C2"):
        frame = stablefit.read(tmp_path / "log.xlsx")
    assert set(np.diff(frame.index.to_pytimedelta())) == {datetime.timedelta(hours=1)}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"Brain Vision Data Exchange Header File Version 1.0\n" + b"E1: 4\n" * 50, "BrainVision"),
        (b"    -1\n    58\n" + b" 1.0 2.0\n" * 50, "UFF"),
        (b"MDF     4.10    \0\0", "MDF"),
        (b"# Created by Octave\n# name: a\n1\n2\n# name: b\n3\n4\n", "Octave"),
        (b'{"level": [1, 2', "JSON"),
        (b'{"level": 1}\n{"level": 2}\n{"level": 3,}', "JSON .line 3"),
        (bytes(range(256)) * 20, "no binary format"),
    ],
    ids=range(7),
)
def test_other_formats_are_refused_by_name(tmp_path, content, words):
    (tmp_path / "log.dat").write_bytes(content)
    with pytest.raises(DataError, match=words) as caught:
        stablefit.read(tmp_path / "log.dat")
    assert "damaged" not in str(caught.value)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_eeglab_is_refused_with_the_way_through_mne(tmp_path, is_wrapped):
    fields = {"nbchan": 2, "pnts": 60, "trials": 1, "srate": 4, "data": "a.fdt", "times": T}
    with (tmp_path / "a.set").open("wb") as file:
        savemat(file, {"EEG": fields} if is_wrapped else fields)
    with pytest.raises(DataError, match=r"EEGLAB.*mne\.io\.read_raw_eeglab"):
        stablefit.read(tmp_path / "a.set")


def test_durations_of_a_workbook_run_on_past_a_day(tmp_path):
    ods(tmp_path / "log.ods", hours=2)
    channels = load_channels(tmp_path / "log.ods", "drive")
    assert (channels.y["drive"].tolist(), channels.dt) == (U.tolist(), 7200)


def test_a_vector_in_each_record_gives_a_channel_for_each_entry(tmp_path):
    WRITERS["vectors.jsonl"](tmp_path / "log.jsonl")
    assert stablefit.read(tmp_path / "log.jsonl")["acc_2"].tolist() == [9.8] * 60


def test_a_trigger_channel_is_read_only_on_request(tmp_path):
    signals = [BdfSignal(Y, 4, label="level"), BdfSignal(np.arange(60.0) % 4, 4, label="Status")]
    Bdf(signals).write(tmp_path / "log.bdf")
    channels = load_channels(tmp_path / "log.bdf")
    assert list(channels.y) == ["level"] and "'Status'" in channels.notes[0]
    assert list(load_channels(tmp_path / "log.bdf", "level", "Status").u) == ["Status"]


def test_a_structure_that_only_resembles_a_known_form_keeps_its_fields(tmp_path):
    savemat(tmp_path / "axes.mat", {"sensor": {"x": {"data": U}, "y": {"data": Y}}})
    assert list(stablefit.read(tmp_path / "axes.mat")) == ["x.data", "y.data"]
    savemat(tmp_path / "more.mat", {"scope": {"time": T, "signals": {"values": Y}, "drive": U}})
    assert set(stablefit.read(tmp_path / "more.mat")) == {"time", "signals.values", "drive"}


def test_a_solvers_time_overrules_a_sample_time_beside_it(tmp_path):
    savemat(tmp_path / "log.mat", {"log": np.c_[T**1.5, U, Y], "Ts": 0.01})
    assert load_channels(tmp_path / "log.mat", 3, 2).is_resampled
