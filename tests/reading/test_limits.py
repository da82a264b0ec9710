"""Small files that would crash a library, or take all the memory, are read or refused at once."""

import gzip
import json
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import pytest

# One process reads them all, under caps of 2 GB and of 20 s of processor time.
READER = """
import json, resource, sys, warnings
import stablefit
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
warnings.simplefilter("ignore")
for path in sys.argv[1:]:
    try:
        print(json.dumps(str(stablefit.read(path).shape)), flush=True)
    except stablefit.DataError as error:
        print(json.dumps(str(error)), flush=True)
"""
TABLE = "u,y\n" + "1,2.5\n0,1.5\n" * 10
MAT = b"MATLAB 5.0 MAT-file".ljust(116) + bytes(8) + b"\x00\x01IM"


def matrix_opening(kind, shape, rest):
    """Up to the contents, which are `rest` bytes long."""
    flags, name = struct.pack("<4I", 6, 8, kind, 0), struct.pack("<HH4s", 1, 1, b"x")
    return struct.pack("<II", 14, 40 + rest) + flags + struct.pack("<4I", 5, 8, *shape) + name


def nested_mat(path):
    cells = b"".join(matrix_opening(1, (1, 1), 8 + 48 * k) for k in reversed(range(20_000)))
    packed = zlib.compress(cells + struct.pack("<II", 14, 0))
    path.write_bytes(MAT + struct.pack("<II", 15, len(packed)) + packed)


def declaring(kind, shape, element):
    return lambda path: path.write_bytes(MAT + matrix_opening(kind, shape, 8) + element)


def in_hdf5(fill, is_mat=False):
    def write(path):
        with h5py.File(path, "w", userblock_size=512 * is_mat) as file:
            fill(file)
        if is_mat:
            with path.open("r+b") as file:
                file.write(MAT.replace(b"5.0", b"7.3").replace(b"\x01IM", b"\x02IM"))

    return write


def shared_array(file):
    array = file.create_dataset("#refs#/a", (1, 10**6), "f8", chunks=True)
    array.attrs["MATLAB_class"] = np.bytes_("double")
    cells = file.create_dataset("cells", data=[[array.ref] * 2000], dtype=h5py.ref_dtype)
    cells.attrs["MATLAB_class"] = np.bytes_("cell")


def doubling_links(file):
    group = file.create_group("end")
    group.create_dataset("y", (10**6,), "f8", chunks=True)
    for level in range(40):
        above = file.create_group(f"a{99 - level}")
        above["left"] = above["right"] = group
        group = above


def parquet(column):
    def write(path):
        arrow, files = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
        files.write_table(arrow.table({"y": column(arrow)}), path, store_schema=False)

    return write


def ods(rows, text):
    def write(path):
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr(
                "content.xml",
                f'<table:table table:name="a"><table:table-row table:number-rows-repeated="{rows}">'
                f'<table:table-cell office:value-type="string"><text:p>{text}</text:p>'
                "</table:table-cell></table:table-row></table:table>",
            )

    return write


def vast_xls(path):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("log")
    for row in range(20):
        sheet.write(row, 0, row % 3)
    book.save(str(path))
    dimensions = struct.pack("<HHIIHH", 0x200, 14, 0, 20, 0, 1)
    data = path.read_bytes()
    assert dimensions in data
    vast = struct.pack("<HHIIHH", 0x200, 14, 0, 2**31 - 1, 0, 255)
    path.write_bytes(data.replace(dimensions, vast))


def wav(channels, declared):
    form = struct.pack("<IHHIIHH", 16, 1, channels, 8, 8 * channels, channels, 8)
    head = b"RIFF" + struct.pack("<I", declared + 36) + b"WAVEfmt " + form + b"data"
    return lambda path: path.write_bytes(head + struct.pack("<I", declared) + bytes(10_000))


def paused(path):
    stamps = (start + k / 1000 for start in (0, 86400) for k in range(500))
    rows = (f"{stamp:.3f},{k % 2},{k % 3},{k % 5}\n" for k, stamp in enumerate(stamps))
    path.write_text("time,a,b,c\n" + "".join(rows))


CASES = {
    "nested.mat": (nested_mat, "100 levels"),
    "cells.mat": (declaring(1, (40_000, 40_000), struct.pack("<II", 14, 0)), "limit"),
    "text.mat": (declaring(4, (40_000, 40_000), struct.pack("<II", 4, 0)), "limit"),
    "bytes.mat": (declaring(6, (1, 1), struct.pack("<II", 9, 2**32 - 8)), "limit"),
    "type.mat": (declaring(6, (1, 1), struct.pack("<II", 999, 0)), "unknown type"),
    "shared.mat": (in_hdf5(shared_array, is_mat=True), "limit"),
    "half.h5": (in_hdf5(lambda file: file.update(y=np.arange(9, dtype="f2") % 2)), "(9, 1)"),
    "cycle.h5": (in_hdf5(lambda file: file.update({"g/up": h5py.SoftLink("/g")})), "links back"),
    "links.h5": (in_hdf5(doubling_links), "limit"),
    "wide.h5": (in_hdf5(lambda f: f.update({f"c{k}": [0, 1] for k in range(1100)})), "channels"),
    "text.parquet": (
        parquet(lambda a: a.DictionaryArray.from_arrays(np.zeros(25_000, "i1"), ["x" * 100_000])),
        "limit",
    ),
    "text.ods": (ods(100_000, "x" * 100_000), "limit"),
    "spaces.ods": (ods(1, '<text:s text:c="4000000000"/>'), "limit"),
    "vast.xls": (vast_xls, "(20, 1)"),
    "long.wav": (wav(1, 2**32 - 100), "(10000, 1)"),
    "wide.wav": (wav(5000, 10_000), "channels"),
    "zeros.gz": (lambda path: path.write_bytes(gzip.compress(b"0\n" * 10**6) * 900), "limit"),
    "deep.json": (lambda path: path.write_text("[" * 20_000 + "]" * 20_000), "nested"),
    "padded.csv": (lambda path: path.write_text(("a" + " " * 499 + "\n") * 40 + TABLE), "(20, 2)"),
    "digits.csv": (lambda path: path.write_text("1" * 100_000 + "x\n" + TABLE), "(20, 2)"),
    "paused.csv": (paused, "(1000, 4)"),
}


def test_no_file_ends_the_process_or_takes_its_memory(tmp_path):
    pytest.importorskip("resource")
    for name, (write, _) in CASES.items():
        write(tmp_path / name)
    command = [sys.executable, "-c", READER, *(str(tmp_path / name) for name in CASES)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    said = dict(zip(CASES, map(json.loads, done.stdout.splitlines()), strict=False))
    wrong = {name: said.get(name) for name in CASES if CASES[name][1] not in said.get(name, "")}
    assert not wrong and not done.returncode, done.stderr[-500:]
