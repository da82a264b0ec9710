"""The named arrays of a MAT, NumPy or netCDF file as the columns of one table."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from stablefit.errors import DataError
from stablefit.records.limits import check_size
from stablefit.records.names import find_column, listing
from stablefit.records.table import Column, Table, distinct_names

_SAMPLE_TIMES = ("dt", "Ts")


def tabulate(variables: Mapping[str, np.ndarray], choice: str | int | None) -> Table:
    """Put vectors and matrices side by side. A scalar ``dt`` or ``Ts`` is the sample time."""
    notes: list[str] = []
    arrays, dt = {}, None
    for name, variable in variables.items():
        array = np.squeeze(variable)
        if array.ndim > 2:
            notes.append(f"Left out {name!r}, which has {array.ndim} dimensions.")
        elif array.ndim == 2 and array.shape[0] < array.shape[1]:
            notes.append(f"{name!r} is transposed, {array.shape}; its rows were read as channels.")
            arrays[name] = array.T
        elif array.size > 1:
            arrays[name] = array
        elif name in _SAMPLE_TIMES and array.size and array.dtype.kind in "fiu":
            dt = float(array) if 0 < array < np.inf else None
    lengths = {name: len(array) for name, array in arrays.items() if array.dtype.kind not in "OSU"}
    if not lengths:
        raise DataError(" ".join(["the file has no vector or matrix of numbers.", *notes]))
    length = shared_length(lengths, choice, notes)
    arrays = {name: array for name, array in arrays.items() if len(array) == length}
    check_size(length, sum(array.size for array in arrays.values()) // length, "the file")

    arrays = _unpair(arrays)
    vectors = [
        (name if array.ndim == 1 else f"{name}_{k}" if len(arrays) > 1 else "", vector)
        for name, array in arrays.items()
        for k, vector in enumerate(array.reshape(length, -1).T, 1)
    ]
    names = distinct_names([name for name, _ in vectors])
    columns = tuple(_column(name, v) for name, (_, v) in zip(names, vectors, strict=True))
    return Table(columns, dt=dt, notes=tuple(notes))


def shared_length(lengths: Mapping[str, int], choice: str | int | None, notes: list[str]) -> int:
    """The length of the `choice` variable, else the one that holds most of the samples.

    Adds a note that names the variables of other lengths.
    """
    if choice is None:
        counts = Counter(lengths.values())
        length = max(counts, key=lambda n: n * counts[n])
    else:
        length = list(lengths.values())[find_column(choice, list(lengths), "variable")]
    if others := [name for name in lengths if lengths[name] != length]:
        notes.append(
            f"Left out {listing(others)}, of a length other than {length}. To read those instead, "
            "name one of them with --sheet."
        )
    return length


def _unpair(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Reduce [time, value] matrices to their values, if the file repeats that time elsewhere."""
    clocks = {
        name: clock
        for name, array in arrays.items()
        if array.shape[1:] in ((), (2,)) and array.dtype.kind in "fiu"
        if ((clock := array.reshape(len(array), -1)[:, 0])[1:] > clock[:-1]).all()
    }
    pairs = [name for name in clocks if arrays[name].ndim == 2]
    if not pairs:
        return arrays
    time = clocks[pairs[0]].astype(float)
    slack = 0.01 * np.diff(time).min()
    same = [name for name, clock in clocks.items() if np.abs(clock - time).max() <= slack]
    if len(same) < 2:
        return arrays
    values = {name: arrays[name][:, 1] for name in pairs if name in same}
    return ({"time": time} if len(values) == len(same) else {}) | arrays | values


def _column(name: str, vector: np.ndarray) -> Column:
    kind = vector.dtype.kind
    if kind in "fiub":
        return Column(name, vector.astype(float, copy=False))
    if kind in "mM":
        return Column(name, vector)
    return Column(name, None, f"holds {'complex numbers' if kind == 'c' else 'text'}.")
