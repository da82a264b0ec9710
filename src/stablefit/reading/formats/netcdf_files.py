"""netCDF files, classic or HDF5-based."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from stablefit.reading.formats.settings import stated_step
from stablefit.reading.formats.variables import Variable, tabulate
from stablefit.reading.limits import check_bytes, check_size
from stablefit.reading.names import is_time_name
from stablefit.reading.table import ReaderOptions, Table

VALID = ("valid_range", "valid_min", "valid_max")


def read_netcdf(data: bytes, options: ReaderOptions) -> Table:
    """Read the variables along the time dimension, with their masks and scales applied."""
    import netCDF4

    found: dict[str, Variable] = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        file = netCDF4.Dataset("record", memory=data)
    notes = [f"Left out a variable: {warning.message}" for warning in caught]
    with file, warnings.catch_warnings(action="ignore"):
        groups = list(_groups(file))
        # Compressed or unwritten variables can be far larger than the file.
        stored = [variable for group in groups for variable in group.variables.values()]
        sizes = (math.prod(v.shape) * max(np.dtype(v.dtype).itemsize, 8) for v in stored)
        check_bytes(sum(sizes), len(data))
        for group in groups:
            shapes = Counter(v.shape for v in group.variables.values() if math.prod(v.shape) > 1)
            check_size(0, max(shapes.values(), default=0), "the file")
            prefix = "".join(f"{part}." for part in group.path.split("/") if part)
            found |= {prefix + name: variable for name, variable in variables(_load(group, notes))}
    return tabulate(found, options, notes)


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _load(group: Any, notes: list[str]) -> Any:
    import xarray as xr

    masks = {name: _implied_mask(variable) for name, variable in group.variables.items()}
    dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(group), decode_times=False).load()
    for name, mask in masks.items():
        if mask is None or not (mask := mask & dataset[name].notnull().to_numpy()).any():
            continue
        dataset[name] = dataset[name].variable.copy(data=np.where(mask, np.nan, dataset[name]))
        notes.append(
            f"{mask.sum()} value(s) of {name!r} were never written or are outside its valid "
            "range, and were taken as missing."
        )
    return with_dates(dataset)


def with_dates(dataset: Any) -> Any:
    """Dates in other calendars or in months stay plain numbers, which still give dt."""
    import xarray as xr

    with suppress(ValueError):
        coder = xr.coders.CFDatetimeCoder(use_cftime=False)
        dataset = xr.decode_cf(dataset, decode_times=coder, decode_timedelta=False).load()
    return dataset


def _implied_mask(variable: Any) -> np.ndarray | None:
    """Where a variable has the default fill value or leaves its range, which xarray ignores."""
    dtype = np.dtype(variable.dtype)
    has_range = any(name in variable.ncattrs() for name in VALID)
    if dtype.kind not in "fiu" or not isinstance(variable.datatype, np.dtype):
        return None
    if dtype.itemsize == 1 and not has_range:  # bytes have no default fill value
        return None
    return np.ma.getmaskarray(variable[...])


def variables(dataset: Any) -> Iterator[tuple[str, Variable]]:
    """The time coordinate, then the data. A labelled second dimension names the channels."""
    for name, value in dataset.attrs.items():
        if _stated({name: value}):
            yield name, Variable(np.asarray(value))
    along = max(dataset.sizes, key=lambda d: (is_time_name(str(d)), dataset.sizes[d]), default=None)
    coordinates = {name: each for name, each in dataset.coords.items() if each.dims == (along,)}
    for name, variable in (coordinates | dict(dataset.data_vars)).items():
        if along in variable.dims:
            variable = variable.transpose(along, ...)
        unit = variable.attrs.get("units", variable.attrs.get("unit"))
        values, parts = variable.to_numpy(), {}
        if variable.ndim == 2 and variable.dims[0] == along and variable.dims[1] in dataset.coords:
            prefix = f"{name}_" if len(dataset) > 1 else ""
            labels = variable[variable.dims[1]].to_numpy().astype(str)
            parts = {prefix + label: each for label, each in zip(labels, values.T, strict=True)}
        elif values.dtype.names:
            parts = {f"{name}.{field}": values[field] for field in values.dtype.names}
        for label, each in (parts or {str(name): values}).items():
            text = unit if isinstance(unit, str) and unit else None
            yield label, Variable(each, text, step=_stated(variable.attrs))


def _stated(attributes: dict[str, Any]) -> Any:
    numbers = {k: v for k, v in attributes.items() if isinstance(v, int | float | np.number)}
    return next(filter(None, (stated_step(key, float(v)) for key, v in numbers.items())), None)
