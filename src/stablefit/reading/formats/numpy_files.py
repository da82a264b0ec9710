"""NPY and NPZ files, without pickle."""

import io
import math
import zipfile

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.formats.variables import Variable, tabulate
from stablefit.reading.table import ReaderOptions, Table


def read_npy(data: bytes, options: ReaderOptions) -> Table:
    """Read one array: a vector, a matrix, or records with named fields."""
    array = _load(data)
    if array is None:
        raise DataError("the array holds pickled Python objects. Save it as an array of floats.")
    if array.ndim == 1 and not array.dtype.names:
        return tabulate({"1": Variable(array)}, ReaderOptions())
    return tabulate(_fields("array", array), options)


def read_npz(data: bytes, options: ReaderOptions) -> Table:
    """Read the arrays of an archive, except those that are pickled."""
    variables: dict[str, Variable] = {}
    notes = []
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for member in archive.namelist():
            if (array := _load(archive.read(member))) is not None:
                variables |= _fields(member.removesuffix(".npy"), array)
            else:
                notes.append(f"Left out {member!r}, which holds pickled Python objects.")
    return tabulate(variables, options, notes)


def _load(data: bytes) -> np.ndarray | None:
    """The array, or None if it is pickled. NumPy would allocate whatever the header claims."""
    stream, npy = io.BytesIO(data), np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, _, dtype = header(stream)
    if dtype.hasobject:
        return None
    if math.prod(shape) * dtype.itemsize > len(data):
        raise DataError(f"the file is damaged: it is too short for an array of shape {shape}.")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _fields(name: str, array: np.ndarray) -> dict[str, Variable]:
    fields = {field: Variable(array[field]) for field in array.dtype.names or ()}
    return fields or {name: Variable(array)}
