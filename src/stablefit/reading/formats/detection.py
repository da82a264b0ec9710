"""Recognise a file's format, and call the reader for it.

A gzip file, or a zip archive of one file, is unpacked first. The format is then recognised from the
contents, mostly by the signature in the first bytes. The suffix counts only for formats that have
no signature. A file of no known format is read as delimited text.
"""

import gzip
import io
import re
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

from stablefit._progress import activity
from stablefit.errors import DataError
from stablefit.reading.formats import (
    edf,
    hdf5,
    json_files,
    labview,
    matlab,
    netcdf_files,
    numpy_files,
    parquet,
    tdms,
    text,
    touchstone,
    wav,
    workbook,
)
from stablefit.reading.formats.refusals import refuse_known
from stablefit.reading.limits import check_bytes
from stablefit.reading.table import ReaderOptions, Table

Reader = Callable[[bytes, ReaderOptions], Table]

#: A pattern for a file's first bytes, with the format's name and its reader.
_SIGNATURES: dict[bytes, tuple[str, Reader]] = {
    rb"\x93NUMPY": ("NPY", numpy_files.read_npy),
    rb"MATLAB \d\.\d MAT|[ -~]{4}.{120}(\x00[\x01\x02]IM|\x01\x00MI)": ("MAT", matlab.read_mat),
    rb"\x89HDF": ("HDF5 or netCDF", hdf5.read_hdf5),
    rb"CDF[\x01\x02\x05]": ("netCDF", netcdf_files.read_netcdf),
    rb"TDSm": ("TDMS", tdms.read_tdms),
    rb"PAR1[\x00-\x08\x0e-\x1f]": ("Parquet", parquet.read_parquet),
    rb"(RIF[FX]|RF64)....WAVE": ("WAV", wav.read_wav),
    rb"\xd0\xcf\x11\xe0": ("XLS", workbook.read_xls),
}
_BLOCK_BYTES = 1 << 22


@activity("Reading the file")
def read_table(path: Path, options: ReaderOptions) -> Table:
    """Read a file of any supported format. An unreadable or damaged file raises a `DataError`."""
    try:
        check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            data = _read_all(stream)
    except OSError as error:
        raise DataError(f"cannot open the file: {error.strerror}.") from None
    kind = "archive"
    try:
        data = _unpack(data)
        kind, reader = _choose_reader(data, [suffix.lower() for suffix in path.suffixes])
        return reader(data, options)
    except (DataError, MemoryError, ImportError):
        raise
    except RecursionError:
        raise DataError("it is nested too deep. Save the signals alone.") from None
    except Exception as error:  # each library has its own, undocumented, errors
        raise DataError(
            f"the {kind} reader stopped with {type(error).__name__}: {error!s:.200}. Either it "
            "lacks a feature that the file uses, or the file was cut short. Export the data again, "
            "as CSV if possible."
        ) from error


def _read_all(stream: io.BufferedIOBase) -> bytes:
    """Read in blocks and check the limit on size, since a pipe does not know its length."""
    contents = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        check_bytes(contents.tell() + len(block))
        contents.write(block)
    return contents.getvalue()


def _unpack(data: bytes) -> bytes:
    """The contents of a gzip file, or of a zip archive that holds one file."""
    if data.startswith(b"\x1f\x8b"):
        # The size that gzip records wraps at 4 GB, so measure in a first pass that keeps nothing.
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while stream.read(_BLOCK_BYTES):
                check_bytes(stream.tell(), len(data))
        return gzip.decompress(data)
    if members := _zip_members(data):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if len(members) == 1 and not members[0].endswith(".npy"):
                return archive.read(members[0])
    return data


def _zip_members(data: bytes) -> list[str]:
    """The names in a zip archive, or none for other data. Refuses one that expands too far."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), len(data))
        names = archive.namelist()
    return [name for name in names if not name.endswith("/") and "__MACOSX" not in name]


def _choose_reader(data: bytes, suffixes: list[str]) -> tuple[str, Reader]:
    """The name of the format and its reader. `suffixes` are in lower case, with their dots."""
    if data.startswith(b"\xd0\xcf\x11\xe0") and "EncryptedPackage".encode("utf-16-le") in data:
        raise DataError("this workbook is protected by a password. Save it without one.")
    for signature, choice in _SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            return choice
    # LVM may be in any encoding, so ignore a byte-order mark and the zero bytes of UTF-16.
    if data[:80].translate(None, b"\0\xef\xbb\xbf\xfe\xff").startswith(b"LabVIEW Measurement"):
        return "LVM", labview.read_lvm
    # HDF5 may follow a user block of 512, 1024, 2048, ... bytes.
    if any(data.startswith(b"\x89HDF\r\n\x1a\n", 512 << k) for k in range(20)):
        return "HDF5", hdf5.read_hdf5
    if edf.is_edf(data):
        return "EDF", edf.read_edf
    if suffix := touchstone.suffix_of(data, suffixes):
        return "Touchstone", partial(touchstone.read_touchstone, suffix=suffix)
    refuse_known(data, suffixes)
    if members := _zip_members(data):
        if any(name.startswith("xl/") for name in members):
            return "XLSX", workbook.read_xlsx
        if "content.xml" in members:
            return "ODS", workbook.read_ods
        if all(name.endswith(".npy") for name in members):
            return "NPZ", numpy_files.read_npz
        raise DataError("this archive holds several files. Unpack it, and name the one to read.")
    if ".mat" in suffixes and b"\0" in data[:4]:  # version 4 has no signature
        return "MAT", matlab.read_mat
    if ".json" in suffixes or json_files.is_json(data):
        return "JSON", json_files.read_json
    return "text", text.read_text
