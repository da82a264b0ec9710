"""One array, list, pandas or xarray object as a block of floats with its labels."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading import electrophysiology
from stablefit.reading.limits import check_size
from stablefit.reading.names import is_time_name
from stablefit.reading.unit_names import unit_in


@dataclass(frozen=True, eq=False)
class Block:
    """Numbers as the caller gave them, with time along the first axis.

    Attributes
    ----------
    values : (rows, channels) array
        A view of the caller's data where that is possible.
    flat : bool
        Whether the data were 1-D.
    names : tuple of str, or None
    index : pandas.Index or None
    attrs : mapping
        As `stablefit.read` sets them. "left_out" says what was left out of an MNE object.
    """

    values: Array
    flat: bool
    names: tuple[str, ...] | None = None
    index: Any = None
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def unit(self, name: str) -> str | None:
        """The unit of a channel or of the index, from the attrs or else from the name."""
        units = self.attrs.get("units")
        if isinstance(units, Mapping):
            units = units.get(name)
        elif self.index is not None and name == self.index.name:  # a plain unit is the values'
            units = None
        return units if isinstance(units, str) and units else unit_in(name)


def to_block(data: Any, what: str, wanted: Sequence[str] = ()) -> Block:
    """Convert `data`, which errors call `what`.

    Labelled data that have all the `wanted` channels are reduced to those, in that order.
    """
    if electrophysiology.is_mne(data):
        data = electrophysiology.to_frame(data, what, wanted)
    if _is(data, "xarray", "DataArray") or _is(data, "xarray", "Dataset"):
        units = _xarray_units(data)
        data = _from_xarray(data, what, wanted)
        if isinstance(unit := units.pop(None, None), str):  # one for all the channels of an array
            labels = [data.name or what] if data.ndim == 1 else data.columns
            units |= dict.fromkeys(map(_text, labels), unit)
        data.attrs = {"units": units}
    if _is(data, "pandas", "Series"):
        names = _names([data.name], what)
        return Block(_from_series(data, what)[:, None], True, names, data.index, data.attrs)
    if _is(data, "pandas", "DataFrame"):
        return _from_frame(data, what, wanted)
    values = _from_array(data, what)
    return Block(values[:, None] if values.ndim == 1 else values, values.ndim == 1)


def _is(data: Any, module: str, name: str) -> bool:
    """`isinstance` without the import: nobody holds an object of a library not yet loaded."""
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _names(labels: Iterable[Any], what: str) -> tuple[str, ...] | None:
    """Labels as text, or None for the placeholders that pandas makes up."""
    labels = list(labels)
    if all(label is None or isinstance(label, int | np.integer) for label in labels):
        return None
    names = tuple(_text(label) for label in labels)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise DataError(f"{what} has the channel {name!r} {count} times. Keep one, or rename them.")
    return names


def _text(label: Any) -> str:
    return " ".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _xarray_units(data: Any) -> dict[str | None, Any]:
    """The units of the coordinates and variables by name, and under None that of an array."""
    variables = {**data.coords, **getattr(data, "data_vars", {})}
    units: dict[str | None, Any] = {str(k): v.attrs.get("units") for k, v in variables.items()}
    return units | {None: None if hasattr(data, "data_vars") else data.attrs.get("units")}


def _from_xarray(data: Any, what: str, wanted: Sequence[str]) -> Any:
    """The pandas twin of a DataArray or a Dataset."""
    if _is(data, "xarray", "Dataset"):
        data = data[list(wanted)] if wanted and set(wanted) <= set(data) else data
        if len(data.sizes) != 1:
            raise DataError(
                f"{what} has the dimensions {tuple(data.sizes)}; the variables of a Dataset must "
                "share one, time. Select the variables to use."
            )
        check_size(*data.sizes.values(), len(data), what)  # type: ignore[call-arg]
        return data.reset_coords(drop=True).to_dataframe()
    _check_shape(data.shape, what)
    along = next((dim for dim in data.dims if is_time_name(str(dim))), data.dims[0])
    converted = data.transpose(along, ...).to_pandas()
    if along not in data.coords:
        converted.index.name = None  # a bare count of rows says nothing of the sample time
    return converted


def _from_frame(frame: Any, what: str, wanted: Sequence[str]) -> Block:
    labels = [_text(label) for label in frame.columns]
    if wanted and all(labels.count(name) == 1 for name in wanted):
        frame = frame.iloc[:, [labels.index(name) for name in wanted]]
    _check_shape(frame.shape, what)
    names = _names(frame.columns, what)
    if all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
        return Block(frame.to_numpy(dtype=float), False, names, frame.index, frame.attrs)
    columns = [_from_series(column, f"{what}[{label!r}]") for label, column in frame.items()]
    return Block(np.column_stack(columns), False, names, frame.index, frame.attrs)


def _from_series(series: Any, what: str) -> Array:
    _check_shape(series.shape, what)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return _from_array(series.to_numpy(), what)
    if series.dtype.kind in "fiub":
        return series.to_numpy(dtype=float, na_value=np.nan)
    return _from_array(series.astype(object).where(series.notna(), None).to_numpy(), what)


def _from_array(data: Any, what: str) -> Array:
    if data is None or isinstance(data, str | bytes | PathLike | Mapping):
        raise DataError(
            f"{what} is a {type(data).__name__}; expected an array, a list of numbers, or a "
            "pandas or xarray object. To load a file, use stablefit.read."
        )
    try:
        array = np.asarray(data)
    except ValueError:
        raise DataError(
            f"The rows of {what} differ in length. Give every row one value for each channel, "
            "with NaN for a missing sample."
        ) from None
    _check_shape(array.shape, what)
    kind = array.dtype.kind
    if kind == "c":
        row = np.unravel_index(np.argmax(array.imag != 0), array.shape)[0] if array.size else 0
        raise DataError(
            f"{what} holds complex numbers (row {row}); expected real ones. Pass the real and "
            "imaginary parts as separate channels."
        )
    if kind in "mM":
        raise DataError(f"{what} holds times, not measurements. Make them the index, or pass dt.")
    if kind == "V":
        raise DataError(f"{what} is a structured array. Pass its fields, or a DataFrame of it.")
    values = array.astype(float, copy=False) if kind in "fiub" else _from_objects(array, what)
    if _is(data, "numpy.ma", "MaskedArray") and data.mask.any():
        return np.where(data.mask, np.nan, values)
    return values


def _from_objects(array: np.ndarray, what: str) -> Array:
    values = np.empty(array.shape)
    for place, cell in np.ndenumerate(array.astype(object)):
        try:
            values[place] = np.nan if cell is None else float(cell)
        except (TypeError, ValueError, OverflowError):
            raise DataError(
                f"{what} has {'the text ' if isinstance(cell, str) else ''}{cell!r:.60} at row "
                f"{place[0]}; expected a real number. Use NaN for a missing sample."
            ) from None
    return values


def _check_shape(shape: tuple[int, ...], what: str) -> None:
    if len(shape) not in (1, 2):
        raise DataError(
            f"{what} has the shape {shape}; expected (samples,) or (samples, channels). "
            "Separate recordings go in a list."
        )
    # Either way round, so that a transposed array is later called that, and not too wide.
    check_size(max(shape), min(shape) if len(shape) == 2 else 1, what)
