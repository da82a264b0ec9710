"""Named arrays, as MAT, netCDF and most binary files hold them, as the columns of one table."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stablefit.errors import DataError
from stablefit.reading.formats.cells import parse_column, tidy
from stablefit.reading.formats.settings import Stated, stated_step
from stablefit.reading.limits import check_size
from stablefit.reading.names import find_column, is_time_name, listing
from stablefit.reading.table import Column, ReaderOptions, Table, distinct_names, sample_number
from stablefit.reading.time.grids import plain_stamps

# Plain variables this long are a record, whatever the structures beside them hold.
_RECORD = 20


@dataclass(frozen=True, eq=False)
class Variable:
    """An array, and what its file says about it.

    Attributes
    ----------
    values : array
    unit, alias : str or None
    stamps : (samples,) array or None
        The time of each sample: seconds, dates or durations.
    step : Stated or None
    is_nested : bool
        Whether it was found inside an array of structures, a cell or an object.
    path : str or None
        Its place in the structures, if it goes by its label.
    """

    values: np.ndarray
    unit: str | None = None
    alias: str | None = None
    stamps: np.ndarray | None = None
    step: Stated | None = None
    is_nested: bool = False
    path: str | None = None


def tabulate(
    variables: Mapping[str, Variable], options: ReaderOptions, notes: list[str] | None = None
) -> Table:
    """Put vectors and matrices side by side. A scalar such as ``Ts`` gives the sample time."""
    notes, choice = list(notes or ()), options.sheet
    arrays = _arrays(variables, notes)
    if inside := {name: v for name, v in arrays.items() if name.startswith(f"{choice}.")}:
        arrays, choice = inside, None
    numeric = {name: v for name, v in arrays.items() if v.values.dtype.kind not in "OSUT"}
    if not numeric:
        raise DataError(" ".join(["the file has no vector or matrix of numbers.", *notes]))
    length = _length(numeric, choice)
    shared, apart = _share_time(arrays, length)
    left = {n: len(v.values) for n, v in numeric.items() if n not in shared and n not in apart}
    others = other_lengths(left, length, options, notes)
    widths = (v.values.size // len(v.values) for v in (shared | apart).values())
    check_size(length, sum(widths), "the file")

    shared = _unpair(shared)
    scalars = {name: step for name, v in variables.items() if (step := _step_of(name, v))}
    steps = {name: v.step or _step_beside(name, scalars, notes) for name, v in shared.items()}
    stated = next(filter(None, steps.values()), None)
    for name, step in steps.items():
        if step and stated and step.dt != stated.dt:
            apart[name] = replace(shared.pop(name), stamps=np.arange(length) * step.dt)
    columns = _columns(shared | apart, options)
    unit = stated.time_unit if stated else "s" if apart else None
    dt = stated.dt if stated else None
    return Table(columns, sample_number, dt, tuple(dict.fromkeys(notes)), unit, True, others)


def shared_length(lengths: Mapping[str, int], choice: str | int | None) -> int:
    """The length of the `choice` variable, else the one that holds most of the samples."""
    if choice is not None:
        return list(lengths.values())[find_column(choice, list(lengths), "variable")]
    counts = Counter(lengths.values())
    return max(counts, key=lambda n: n * counts[n])


def other_lengths(
    left: Mapping[str, int], length: int, options: ReaderOptions, notes: list[str]
) -> tuple[ReaderOptions, ...]:
    """How to read the variables that were `left` out for their length. Adds a note on them."""
    if left:
        notes.append(
            f"Left out {listing(list(left))}, of a length other than {length}. To read those "
            "instead, name them as columns, or one of them with --sheet."
        )
    firsts = {each: name for name, each in reversed(list(left.items()))}
    longest_first = sorted(firsts, reverse=True) if options.sheet is None else ()
    return tuple(replace(options, sheet=firsts[each]) for each in longest_first)


def frame_variables(frame: pd.DataFrame) -> dict[str, Variable]:
    """The columns of a frame, after its index if that is more than a count."""
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name is not None:
        frame = frame.reset_index(allow_duplicates=True)
    variables = {}
    for name, (_, column) in zip(distinct_names(list(map(str, frame))), frame.items(), strict=True):
        if column.dtype.kind in "fiub":
            values = column.to_numpy(dtype=float, na_value=np.nan)
        elif column.dtype.kind in "mMc":
            values = plain_stamps(column)
        else:
            values = column.astype(object).where(column.notna(), "").to_numpy()
        variables[name] = Variable(values)
    return variables


def _arrays(variables: Mapping[str, Variable], notes: list[str]) -> dict[str, Variable]:
    """The vectors and matrices, with time down the first axis. Adds notes on the rest."""
    arrays, scalars = {}, []
    for name, variable in sorted(variables.items(), key=lambda item: item[1].is_nested):
        array = np.squeeze(variable.values)
        if variable.stamps is not None and array.ndim == 2:
            array = array if len(array) == len(variable.stamps) else array.T
        elif array.ndim == 2 and 0 < array.shape[0] < array.shape[1]:
            notes.append(f"{name!r} is transposed, {array.shape}; its rows were read as channels.")
            array = array.T
        if array.ndim > 2:
            notes.append(f"Left out {name!r}, which has {array.ndim} dimensions.")
        elif array.size <= 1:
            is_number = array.size and array.dtype.kind in "fiuc"
            scalars += [name] if is_number and not _step_of(name, variable) else []
        elif variable.stamps is not None and len(array) != len(variable.stamps):
            notes.append(f"Left out {name!r}, which is not as long as its time.")
        else:
            arrays[name] = replace(variable, values=array)
            if array.dtype.kind == "c":
                notes.append(f"{name!r} holds complex numbers, and cannot be a channel.")
    if scalars:
        notes.append(f"Left out the single number(s) {listing(scalars)}.")
    return arrays


def _length(arrays: Mapping[str, Variable], choice: str | int | None) -> int:
    lengths = {name: len(variable.values) for name, variable in arrays.items()}
    plain = {name: n for name, n in lengths.items() if not arrays[name].is_nested and n >= _RECORD}
    return shared_length(plain if plain and choice is None else lengths, choice)


def _share_time(
    arrays: Mapping[str, Variable], length: int
) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables that make the rows, with their time among them, and those logged apart."""
    timed = {name: v for name, v in arrays.items() if v.stamps is not None}
    shared = {n: v for n, v in arrays.items() if n not in timed and len(v.values) == length}
    stamps: Any = next((v.stamps for v in timed.values() if len(v.values) == length), None)
    if stamps is None:
        return shared, timed
    clocks = [n for n, v in shared.items() if n == "time" or is_time_name(v.alias or n)]
    same = [name for name in clocks if np.array_equal(shared[name].values, stamps)]
    if clocks != same or "time" in timed or ("time" in shared and not same):
        return shared, timed
    for name in same:
        shared[name] = replace(shared[name], unit="s")
    if not same:
        shared["time"] = Variable(stamps, "s")
    for name in [name for name, v in timed.items() if np.array_equal(v.stamps, stamps)]:  # type: ignore[arg-type]
        shared[name] = replace(timed.pop(name), stamps=None)
    return shared, timed


def _step_of(name: str, variable: Variable) -> Stated | None:
    if variable.values.size != 1 or variable.values.dtype.kind not in "fiu":
        return None
    return stated_step(name.rpartition(".")[2], float(variable.values.item()), variable.unit)


def _step_beside(name: str, stated: Mapping[str, Stated], notes: list[str]) -> Stated | None:
    """The sample time in the structure nearest to a variable, or else the file's only one."""
    homes = {key: key[: key.rfind(".") + 1] for key in stated}
    around = [key for key in stated if name.startswith(homes[key])]
    depth = max((len(homes[key]) for key in around), default=0)
    keys = [key for key in around if len(homes[key]) == depth] or list(stated)
    if not keys:
        return None
    chosen = max(reversed(keys), key=lambda key: key.endswith(("dt", "Ts")))
    agreeing = [key for key in keys if np.isclose(stated[key].dt, stated[chosen].dt, 1e-3, 0)]
    if agreeing != keys:
        taken = f"{chosen!r} was taken" if around else "None was taken"
        notes.append(f"{listing(keys)} state different sample times. {taken}; --dt overrules.")
        if not around:
            return None
    return Stated(stated[chosen].dt, "s" if any(stated[k].time_unit for k in agreeing) else None)


def _unpair(variables: dict[str, Variable]) -> dict[str, Variable]:
    """Reduce [time, value] matrices to their values, if the file repeats that time elsewhere."""
    arrays = {name: variable.values for name, variable in variables.items()}
    clocks = {
        name: clock
        for name, array in arrays.items()
        if array.shape[1:] in ((), (2,)) and array.dtype.kind in "fiu"
        if ((clock := array.reshape(len(array), -1)[:, 0])[1:] > clock[:-1]).all()
    }
    pairs = [name for name in clocks if arrays[name].ndim == 2]
    if not pairs:
        return variables
    time = clocks[pairs[0]].astype(float)
    slack = 0.01 * np.diff(time).min()
    same = [name for name, clock in clocks.items() if np.abs(clock - time).max() <= slack]
    if len(same) < 2:
        return variables
    values = {n: replace(variables[n], values=arrays[n][:, 1]) for n in pairs if n in same}
    return ({"time": Variable(time)} if len(values) == len(same) else {}) | variables | values


def _columns(variables: Mapping[str, Variable], options: ReaderOptions) -> tuple[Column, ...]:
    columns = []
    for name, variable in variables.items():
        is_vector = variable.values.ndim == 1
        for k, vector in enumerate(variable.values.reshape(len(variable.values), -1).T, 1):
            label = name if is_vector else f"{name}_{k}" if len(variables) > 1 else ""
            alias, path = (
                text and (text if is_vector else f"{text}_{k}")
                for text in (variable.alias, variable.path or name)
            )
            column = _column(label, vector, options)
            unit = variable.unit or column.unit
            columns.append(
                replace(column, unit=unit, alias=alias, stamps=variable.stamps, path=path)
            )
    names = distinct_names([column.name for column in columns])
    return tuple(replace(column, name=name) for column, name in zip(columns, names, strict=True))


def _column(name: str, vector: np.ndarray, options: ReaderOptions) -> Column:
    kind = vector.dtype.kind
    if kind in "fiub":
        return Column(name, vector.astype(float, copy=False))
    if kind in "mM":
        return Column(name, vector)
    if kind == "c":
        return Column(name, None, "holds complex numbers.")
    texts = (cell.decode(errors="replace") if isinstance(cell, bytes) else cell for cell in vector)
    cells = pd.Series([tidy(str(text)) for text in texts], dtype=object)
    return parse_column(name, cells, sample_number, options.decimal or ".", options.date_format)
