"""Touchstone files against the format's specification, and against circuits solved by hand."""

import numpy as np
import pytest

from stablefit.errors import DataError, FrequencyTableFound
from stablefit.reading.channels import load_recordings
from stablefit.reading.frequency_tables import FrequencyHints, possible_readings
from stablefit.reading.opening import open_table
from stablefit.reading.table import ReaderOptions

F = np.arange(1.0, 9)


def network(ports):
    return np.random.default_rng(0).normal(size=(len(F), ports, ports, 2)) @ [1, 1j]


def data_lines(entries, pairs_per_line=4):
    """The (frequencies, entries) numbers as real and imaginary parts."""
    text = ""
    for frequency, row in zip(F, entries, strict=True):
        pairs = [f"{entry.real:.15g} {entry.imag:.15g}" for entry in row]
        starts = range(0, len(pairs), pairs_per_line)
        text += f"{frequency} " + "\n".join(" ".join(pairs[k : k + pairs_per_line]) for k in starts)
        text += " ! a comment\n"
    return text


def version_2(ports, entries, keywords="", parameter="S"):
    return (
        f"[Version] 2.0\n# Hz {parameter} RI R 50\n[Number of Ports] {ports}\n{keywords}\n"
        f"[Number of Frequencies] {len(F)}\n[Network Data]\n{data_lines(entries, 3)}[End]\n"
    )


@pytest.fixture
def read(tmp_path):
    def read(name, text, encoding="utf-8", **choices):
        (tmp_path / name).write_text(text, encoding=encoding)
        table = open_table(tmp_path / name, None, ReaderOptions())[0]
        return possible_readings(table, FrequencyHints(**choices))[0].table

    return read


@pytest.mark.parametrize(
    ("options", "hertz", "expected"),
    [
        ("#", 1e9, 0.5j),
        ("# Hz RI", 1, 0.5 + 90j),
        ("#r 75 db khz", 1e3, 10**0.025 * 1j),
        ("# RI S mHz\n# GHz MA", 1e6, 0.5 + 90j),
    ],
)
def test_options_may_be_left_out_or_reordered(read, options, hertz, expected):
    table = read("a.s1p", f"{options}\n" + "".join(f"{f} 0.5 90\n" for f in F))
    assert table.frequency == pytest.approx(hertz * F)
    assert table.response.ravel() == pytest.approx([expected] * len(F))


@pytest.mark.parametrize("parameter", "ZYHG")
@pytest.mark.parametrize("ohms", [(50, 50), (50, 20)], ids=["version 1", "version 2"])
def test_other_parameters_give_the_scattering_of_the_same_circuit(read, parameter, ohms):
    # A series impedance z from port 1 to port 2, and an admittance y across port 2.
    z, y, one, (r1, r2) = 30 + 4j * F, 0.01 + 0.002j * F, np.ones(len(F)), ohms
    z_in, z_out = z + 1 / (y + 1 / r2), 1 / (y + 1 / (z + r1))
    through = 2 * np.sqrt(r1 / r2) * (z_in - z) / (z_in + r1)
    expected = [[(z_in - r1) / (z_in + r1), through], [through, (z_out - r2) / (z_out + r2)]]
    entries, powers_of_ohms = {  # in the order 11, 21, 12, 22
        "Z": ([z + 1 / y, 1 / y, 1 / y, 1 / y], [1, 1, 1, 1]),
        "Y": ([1 / z, -1 / z, -1 / z, 1 / z + y], [-1, -1, -1, -1]),
        "H": ([z, -one, one, y], [1, 0, 0, -1]),
        "G": ([y, one, -one, z] / (1 + z * y), [-1, 0, 0, 1]),
    }[parameter]
    entries = np.transpose(entries)
    if r1 == r2:
        normalised = entries / 50.0 ** np.array(powers_of_ohms)
        table = read("a.s2p", f"# Hz {parameter} RI R 50\n{data_lines(normalised)}")
    else:
        keywords = "[Two-Port Data Order] 21_12\n[Reference] 50\n20"
        table = read("a.ts", version_2(2, entries, keywords, parameter))
    assert table.response == pytest.approx(np.moveaxis(expected, -1, 0))


@pytest.mark.parametrize("order", ["12_21", "21_12"])
@pytest.mark.parametrize("ports", [2, 3])
@pytest.mark.parametrize("shape", ["Full", "Lower", "Upper"])
def test_each_matrix_format_and_order(read, shape, ports, order):
    s = network(ports) if shape == "Full" else network(ports) + network(ports).transpose(0, 2, 1)
    places = [
        (column, row) if (shape, ports, order) == ("Full", 2, "21_12") else (row, column)
        for row, column in np.ndindex(ports, ports)
        if {"Full": True, "Lower": column <= row, "Upper": column >= row}[shape]
    ]
    keywords = f"[Two-Port Data Order] {order}\n[Matrix Format] {shape}\n"
    keywords += "[Begin Information]\n[Anything] at all\n[End Information]"
    text = version_2(ports, np.transpose([s[:, *place] for place in places]), keywords)
    assert read("a.ts", text, "utf-16").response == pytest.approx(s)


@pytest.mark.parametrize("first", [2, 8])
def test_noise_data_are_left_out(read, first):
    s, noise = network(2), f"{first} 0.7 0.64 69 0.38\n18 2.7 0.46 -33 0.4\n"
    entries = s.transpose(0, 2, 1).reshape(-1, 4)
    assert read("a.s2p", f"# Hz RI\n{data_lines(entries)}{noise}").response == pytest.approx(s)
    text = version_2(2, entries).replace("[End]", f"[Noise Data]\n{noise}[End]")
    assert read("a.ts", text).response == pytest.approx(s)


def test_mixed_modes_take_the_places_of_their_ports_and_their_own_references(read):
    impedances = np.diag([25j, 50, 200])  # The references are 25, 50 and 100 ohms.
    entries = np.tile(impedances.ravel(), (len(F), 1))
    table = read("a.ts", version_2(3, entries, "[Mixed-Mode Order] C1,3 S2 D1,3", "Z"))
    assert table.response[0] == pytest.approx(np.diag([1 / 3, 0, 1j]))


def test_a_full_line_of_options_marks_a_file_of_any_suffix(read):
    s = network(3)
    table = read("a.txt", f"! saved\n# kHz S RI R 50\n{data_lines(s.reshape(-1, 9), 3)}")
    assert table.frequency == pytest.approx(1e3 * F) and table.response == pytest.approx(s)


def test_one_pair_of_a_large_network_is_read(read, tmp_path):
    s = network(24)
    text = f"# Hz RI\n{data_lines(s.reshape(len(F), -1))}"
    table = read("a.s24p", text, outputs=["23"], inputs=["2"])
    assert table.response.ravel() == pytest.approx(s[:, 22, 1])
    with pytest.raises(FrequencyTableFound):
        load_recordings(tmp_path / "a.s24p", "23", "2")
    with pytest.raises(DataError, match="-y 2 -u 1"):
        read("a.s24p", text)


ONE_PORT = data_lines(network(1)[:, 0])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s1p", f"# Hz RI MA\n{ONE_PORT}", "options has 'ma'"),
        ("a.s1p", f"# THz RI\n{ONE_PORT}", "options has 'thz'"),
        ("a.s1p", f"# Hz H RI\n{ONE_PORT}", "need 2 ports"),
        ("a.s2p", f"# Hz RI\n{ONE_PORT}9 1 1\n", "line 3 do not fit a network of 2"),
        ("a.s1p", f"# Hz RI\n0.5 1\n{ONE_PORT}9 1 1 1\n", "line 2 do not fit"),
        ("a.s1p", f"# Hz RI\n0,5 1 1\n{ONE_PORT}", "line 2 is '0,5 1 1'"),
        ("a.s1p", "# Hz Z RI\n1 -1 0\n", "no S parameters"),
        ("a.s1p", "# Hz RI\n", "no frequencies"),
        ("a.ts", version_2(1, network(1)[:, 0]).replace("s] 8", "s] 9"), "is 9, but there are 8"),
        ("a.ts", version_2(1, network(1)[:, 0], "[Matrix Format] Band"), "expected full or"),
        ("a.ts", version_2(1, network(1)[:, 0], "[Reference] -5", "Z"), "positive resistance"),
        ("a.ts", version_2(1, network(1)[:, 0], "[Binary] 32-bit"), r"keyword \[binary\]"),
    ],
    ids=lambda value: value[:12],
)
def test_a_faulty_file_is_refused_with_its_fault(read, name, text, message):
    with pytest.raises(DataError, match=message):
        read(name, text)
