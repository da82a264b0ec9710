"""Load a file's bytes, and hand them to the reader that their contents call for."""

import gzip
import io
import zipfile
from collections.abc import Callable
from pathlib import Path

from stablefit.errors import DataError
from stablefit.records.formats import edf, matlab, netcdf, numpy_files, text, workbook
from stablefit.records.limits import check_bytes
from stablefit.records.table import ReaderOptions, Table

Reader = Callable[[bytes, ReaderOptions], Table]

_SIGNATURES: dict[bytes, tuple[str, Reader]] = {
    b"\x93NUMPY": ("NPY", numpy_files.read_npy),
    b"MATLAB 5.0 MAT": ("MAT", matlab.read_mat),
    b"MATLAB 7.3 MAT": ("MAT", matlab.read_mat),
    b"\x89HDF": ("netCDF", netcdf.read_netcdf),
    b"CDF\x01": ("netCDF", netcdf.read_netcdf),
    b"CDF\x02": ("netCDF", netcdf.read_netcdf),
    b"CDF\x05": ("netCDF", netcdf.read_netcdf),
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF document",
    b"\x80\x04\x95": "a pickle, which could run code when loaded",
    b"\x80\x05\x95": "a pickle, which could run code when loaded",
}
_BLOCK = 1 << 22


def read_table(path: Path, options: ReaderOptions) -> Table:
    """Read any supported file."""
    try:
        check_bytes(path.stat().st_size)
        with path.open("rb") as stream:
            data = _read_all(stream)
    except OSError as error:
        raise DataError(f"cannot open the file: {error.strerror}.") from None
    kind = "compressed"
    try:
        data = _unpack(data)
        kind, reader = _choose(data, [suffix.lower() for suffix in path.suffixes])
        return reader(data, options)
    except (DataError, MemoryError, ImportError):
        raise
    except Exception as error:  # each library has its own, undocumented, errors for bad bytes
        raise DataError(
            f"this {kind} file is damaged or incomplete ({error!s:.200}). Save it again."
        ) from error


def _read_all(stream: io.BufferedIOBase) -> bytes:
    contents = io.BytesIO()
    while block := stream.read(_BLOCK):
        check_bytes(contents.tell() + len(block))
        contents.write(block)
    return contents.getvalue()


def _unpack(data: bytes) -> bytes:
    """The contents of a gzip file, or of a zip archive that holds one file."""
    if data.startswith(b"\x1f\x8b"):
        # The size that gzip records wraps at 4 GB, so measure in a first pass that keeps nothing.
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while stream.read(_BLOCK):
                check_bytes(stream.tell())
        return gzip.decompress(data)
    if members := _members(data):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if len(members) == 1 and not members[0].endswith(".npy"):
                return archive.read(members[0])
    return data


def _members(data: bytes) -> list[str]:
    """The files in a zip archive whose expanded size is within the limit."""
    if not data.startswith(b"PK\x03\x04"):
        return []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    return [name for name in names if not name.endswith("/") and "__MACOSX" not in name]


def _choose(data: bytes, suffixes: list[str]) -> tuple[str, Reader]:
    for signature, choice in _SIGNATURES.items():
        if data.startswith(signature):
            return choice
    for signature, description in _UNSUPPORTED.items():
        if data.startswith(signature):
            raise DataError(f"this is {description}. Save the data as CSV or XLSX.")
    if members := _members(data):
        if any(name.startswith("xl/") for name in members):
            return "XLSX", workbook.read_workbook
        if all(name.endswith(".npy") for name in members):
            return "NPZ", numpy_files.read_npz
        raise DataError("this archive is neither XLSX nor NPZ. Unpack it, or save it as CSV.")
    if edf.is_edf(data):
        return "EDF", edf.read_edf
    if ".mat" in suffixes and b"\0" in data[:4]:  # version 4 has no signature
        return "MAT", matlab.read_mat
    return "text", text.read_text
