"""What a frequency table states is honoured or refused; and records of time are not such tables."""

import numpy as np
import pandas as pd
import pytest

import stablefit
from stablefit.errors import DataError, FrequencyTableFound
from stablefit.reading.channels import load_recordings
from stablefit.reading.frequency_tables import FrequencyHints, possible_readings
from stablefit.reading.opening import open_table
from stablefit.reading.peaks import peak_frequencies
from stablefit.reading.table import ReaderOptions

F = np.geomspace(5, 500, 40)
OMEGA = 2 * np.pi * F
H = 30 / (1 - (F / 50) ** 2 + 0.2j * F / 50)
GAIN, DECIBELS, DEGREES = np.abs(H), 20 * np.log10(np.abs(H)), np.degrees(np.angle(H))
BODE = {
    "frequency": ("Frequency (Hz)", F),
    "magnitude": ("Gain (dB)", DECIBELS),
    "phase": ("Phase (deg)", DEGREES),
}
BY_NUMBER = {"frequency": ["1"], "magnitude": ["2"], "phase": ["3"]}


@pytest.fixture
def write(tmp_path):
    def write(columns, above="", **options):
        text = above + pd.DataFrame(dict(columns)).to_csv(index=False, **options)
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return path

    return write


def readings(path, columns=None, **units):
    table = open_table(path, None, ReaderOptions())[0]
    return possible_readings(table, FrequencyHints(columns or {}, units))


def assert_is_the_response(path, columns=None, **units):
    (reading,) = readings(path, columns, **units)  # No unit is left to a guess.
    assert reading.table.frequency == pytest.approx(F)
    assert reading.table.response.ravel() == pytest.approx(H)


STATED = {
    "frequency": {
        **{"Freq (mHz)": F * 1e3, "Freq (MHz)": F / 1e6, "FREQ_MHZ": F / 1e6, "freq_mhz": F / 1e6},
        **{"f [µHz]": F * 1e6, "FreqkHz": F / 1e3, "f/THz": F / 1e12, "freq (kilohertz)": F / 1e3},
        **{"Frequency (rpm)": F * 60, "freq_cpm": F * 60, "f (1/min)": F * 60, "f (min⁻¹)": F * 60},
        **{"freq (cycles per day)": F * 86400, "Frequency (1/s)": F, "Frequency（kHz）": F / 1e3},
        **{"Angular frequency": OMEGA, "ω (1/s)": OMEGA, "Ω": OMEGA, "omega_rad": OMEGA},
        **{"freq (rad s⁻¹)": OMEGA, "w (krad/s)": OMEGA / 1e3, "freq (rad/min)": OMEGA * 60},
        **{"Frequency (deg/s)": F * 360, "omega/2pi (Hz)": F, "Frequency (measured)": F},
    },
    "magnitude": {
        **{"Attenuation (dB)": -DECIBELS, "Insertion loss [dB]": -DECIBELS, "Z (Ω)": GAIN},
        **{"Attenuation (V/V)": 1 / GAIN, "Magnitude (dBV)": DECIBELS, "GaindB": DECIBELS},
        **{"Log Mag": DECIBELS, "Impedance (k\u2126)": GAIN, "Amplitude (m/N)": GAIN},
    },
    "phase": {
        **{"Phase lag (deg)": -DEGREES, "PhaseLag_deg": -DEGREES, "Phase lead (°)": DEGREES},
        **{"–Phase (º)": -DEGREES, "Phase (-deg)": -DEGREES, "Phase (Grad)": DEGREES},
        **{"Phase (mrad)": 1e3 * np.angle(H), "Phase (cycles)": DEGREES / 360},
    },
}


@pytest.mark.parametrize(("role", "name"), [(r, name) for r in STATED for name in STATED[r]])
def test_a_stated_unit_or_convention_is_honoured(write, role, name):
    path = write((BODE | {role: (name, STATED[role][name])}).values())
    assert_is_the_response(path)
    with pytest.raises(FrequencyTableFound):
        load_recordings(path)


@pytest.mark.parametrize(
    ("role", "name"),
    [
        *(("frequency", name) for name in ("w (rad/sample)", "Freq (10^3 Hz)", "log f (Hz)")),
        *(
            ("frequency", name)
            for name in ("Period (s)", "Normalized frequency", "f (кГц)", "ω/2π")
        ),
        *(("magnitude", name) for name in ("Gain (Np)", "Power gain", "|H|^2", "log10|Z|")),
        *(("phase", name) for name in ("Phase (gon)", "Phase (π rad)", "Phase delay (ms)")),
    ],
)
def test_a_unit_that_cannot_be_converted_is_refused_until_a_flag_states_one(write, role, name):
    path = write((BODE | {role: (name, BODE[role][1])}).values())
    with pytest.raises(DataError, match=f"--{role}-unit"):
        readings(path, BY_NUMBER)
    if "delay" not in name:
        assert_is_the_response(path, BY_NUMBER, frequency="Hz", magnitude="dB", phase="deg")


def test_a_lag_that_is_never_positive_is_refused(write):
    with pytest.raises(DataError, match="sign is in doubt"):
        readings(write((BODE | {"phase": ("Phase lag (deg)", DEGREES)}).values()))


@pytest.mark.parametrize(
    ("above", "header"),
    [
        ("f,a,phi\nrpm,dB,deg\n", False),
        ("f,a,phi\n（rpm）,（dB）,（deg）\n", False),
        ("# Frequency unit: rpm\n# Start frequency (kHz): 5\n# Units: dB, deg\n", True),
        ("* by me\n* Data: Frequency (rpm), Gain (dB), Phase (degrees)\n", False),
    ],
)
def test_units_may_stand_above_the_table(write, above, header):
    path = write({"f": F * 60, "a": DECIBELS, "phi": DEGREES}, above, header=header)
    assert_is_the_response(path, BY_NUMBER)


def test_the_flag_tells_millihertz_from_megahertz(write, run, ask):
    path = write((BODE | {"frequency": ("freq", F * 1e3)}).values())
    (mode,) = ask(f"fit {path} --frequency-unit mHz --order 2 --dead-time 0")["model"]["modes"]
    assert mode["frequency"] == pytest.approx(50, rel=0.01)
    assert "no unit of frequency" in run(f"fit {path} --frequency-unit ms", 2).stderr


@pytest.mark.parametrize("ohm", ["\u03a9", "\u2126"])
def test_an_impedance_meters_table_may_have_a_time_and_the_sign_for_ohms(write, ohm):
    columns = {"Index": np.arange(40), "Cs (F)": GAIN, "Frequency (Hz)": F, f"Z' ({ohm})": H.real}
    columns |= {f"-Z'' ({ohm})": -H.imag, f"Z ({ohm})": GAIN, "Time (s)": np.arange(40) / 2}
    path = write(columns | {"Phase std (deg)": GAIN})
    with pytest.raises(FrequencyTableFound):
        load_recordings(path)
    assert_is_the_response(path)
    assert readings(path)[0].table.deviation is None


def test_a_series_of_angular_frequency_gets_a_warning(write):
    frame = stablefit.read(
        write({"x": OMEGA, "y": GAIN}, "x,y\nrad/s,V\n", header=False), time="none"
    )
    with pytest.warns(stablefit.StablefitWarning, match="'rad/s'.*divide them by 2π"):
        stablefit.fit_frequency_response(frame["x"], H, order=2, dead_time=0)


def test_parts_in_different_units_are_refused(write):
    with pytest.raises(DataError, match="one linear unit"):
        readings(write({"f": F, "Re (kΩ)": H.real / 1e3, "Im (Ω)": H.imag}))


def test_a_table_with_no_phase_is_told_so_with_its_peak(write):
    frequency = np.arange(200.0)
    power = np.abs(1 - (frequency / 58) ** 2 + 0.1j * frequency / 58) ** -2
    path = write({"freq": frequency, "psd_x": power})
    for columns in (None, {"frequency": ["freq"], "magnitude": ["psd_x"]}):
        with pytest.raises(DataError, match=r"needs a phase.*'freq' is 58\.") as caught:
            readings(path, columns)
        assert "--magnitude" not in str(caught.value)
    with pytest.raises(DataError, match=r"Give --imaginary\."):
        readings(path, {"real": ["psd_x"]})


@pytest.mark.parametrize("averages", [1, 4, 30])
def test_scatter_alone_makes_no_peak(averages):
    rng = np.random.default_rng(0)
    levels = 10 * np.log10(rng.gamma(averages, size=(20, 1000)))
    assert not any(len(peak_frequencies(np.arange(1000.0), level)) for level in levels)


TIME, NOISE = np.arange(40) / 10, np.random.default_rng(0).normal(size=(2, 40))
DECAY = 100 * np.exp(-TIME)
DRIVE = {"freq": F, "amplitude": NOISE[0], "phase": NOISE[1]}


@pytest.mark.parametrize(
    ("columns", "arguments", "is_noted"),
    [
        ({"pressure": DECAY, "y": NOISE[0]}, {"outputs": "pressure"}, False),
        ({"pressure": DECAY, "y": NOISE[0], "z": NOISE[1]}, {}, True),
        ({"Hz": F, "flow": NOISE[0]}, {"inputs": "Hz"}, False),
        ({"Frequency (Hz)": F, "load": NOISE[0]}, {"outputs": "Frequency"}, False),
        (DRIVE, {"dt": 1}, False),
        (DRIVE, {"outputs": "amplitude", "inputs": "freq"}, False),
        ({"time (s)": TIME, **DRIVE}, {"outputs": "amplitude"}, True),
        ({**DRIVE, "time (s)": TIME}, {}, True),
    ],
)
def test_a_time_a_sample_time_or_an_input_makes_a_record(write, columns, arguments, is_noted):
    (recording,) = load_recordings(write(columns), **arguments)
    assert len(recording.y) == 40
    assert any("--frequency" in note for note in recording.notes) == is_noted


def test_a_bad_cell_matters_only_in_a_column_that_is_used(write):
    faulty = [*F[:9], "ERR", *F[10:]]
    (recording,) = load_recordings(write({"other": faulty, "y": NOISE[0]}), "y")
    assert recording.y["y"].to_numpy() == pytest.approx(NOISE[0])
    with pytest.raises(DataError, match="'ERR' at line 11"):
        readings(write((BODE | {"frequency": ("freq", faulty)}).values()))


def test_frequencies_in_several_units_are_refused_and_not_taken_for_a_record(write):
    cells = [f"{f:.1f} Hz" if f < 10 else f"{f / 1e3:.4f} kHz" for f in F]
    path = write((BODE | {"frequency": ("freq", cells)}).values())
    with pytest.raises(FrequencyTableFound):
        load_recordings(path)
    with pytest.raises(DataError, match=r"'freq' holds text.*Hz' at line 2"):
        readings(path)


def test_a_flag_that_overrules_a_heading_is_noted(write):
    (reading,) = readings(write(BODE.values()), frequency="kHz")
    assert reading.table.frequency == pytest.approx(1e3 * F)
    assert "--frequency-unit kHz overrules the Hz of its column." in reading.notes


@pytest.mark.parametrize(
    ("above", "names"),
    [
        ("* made up\n* Unit: demo\n* measured by hand\n", ["1", "2", "3"]),
        ("*****\n* Data: Impedance (ohms), Phase (degrees)\n*****\n", ["1", "2", "3"]),
        ("* made up\n* Freq(Hz) Z(Ohms) Phase(deg)\n", ["Freq(Hz)", "Z(Ohms)", "Phase(deg)"]),
    ],
)
def test_a_star_begins_a_comment(write, above, names):
    path = write({"f": F, "z": GAIN, "phi": DEGREES}, above, header=False, sep=" ")
    assert [column.name for column in open_table(path, None, ReaderOptions())[0].columns] == names


def test_full_width_brackets_hold_units(write):
    frame = stablefit.read(write({"時間（ms）": TIME, "温度（℃）": NOISE[0]}), columns="温度")
    assert frame.attrs == {"units": {"温度（℃）": "℃"}, "time_unit": "s", "dt": pytest.approx(1e-4)}
