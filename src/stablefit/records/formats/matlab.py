"""MAT files of versions 4 to 7."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from stablefit.errors import DataError
from stablefit.records.formats.variables import tabulate
from stablefit.records.limits import check_bytes
from stablefit.records.table import ReaderOptions, Table

_HEADER = 128
_COMPRESSED = 15


def read_mat(data: bytes, options: ReaderOptions) -> Table:
    """Read numeric variables, and the fields of structures as ``name.field``."""
    from scipy.io import loadmat

    if data.startswith(b"MATLAB 7.3"):
        raise DataError("MAT files of version 7.3 cannot be read. Save it again with '-v7'.")
    if data.startswith(b"MATLAB"):
        check_bytes(sum(_expanded_sizes(data)))
    with warnings.catch_warnings(action="ignore"):  # about MATLAB objects, which are left out
        contents = loadmat(io.BytesIO(data), simplify_cells=True)
    variables = {name: value for name, value in contents.items() if not name.startswith("__")}
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        variables = only
    return tabulate(dict(_flatten(variables)), options.sheet)


def _expanded_sizes(data: bytes) -> Iterator[int]:
    """The bytes in each variable, from the tag that opens it: a type and a length."""
    tag = struct.Struct("<II" if data[_HEADER - 2 : _HEADER] == b"IM" else ">II")
    position = _HEADER
    while position + tag.size <= len(data):
        kind, size = tag.unpack_from(data, position)
        position += tag.size
        if kind == _COMPRESSED:
            opening = zlib.decompressobj().decompress(data[position : position + 4096], tag.size)
            yield tag.unpack(opening)[1]
        else:
            yield size
        position += size


def _flatten(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | float | int):
            yield prefix + name, np.asarray(value)
