"""netCDF files, classic or HDF5-based."""

import math
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from stablefit.records.formats.variables import tabulate
from stablefit.records.limits import check_bytes
from stablefit.records.names import is_time_name
from stablefit.records.table import ReaderOptions, Table


def read_netcdf(data: bytes, options: ReaderOptions) -> Table:
    """Read the variables along the time dimension, with their fill values and scales applied."""
    import netCDF4
    import xarray as xr

    with netCDF4.Dataset("record", memory=data) as file, warnings.catch_warnings(action="ignore"):
        # Compressed or unwritten variables can be far larger than the file.
        check_bytes(8 * sum(math.prod(variable.shape) for variable in file.variables.values()))
        dataset = xr.open_dataset(xr.backends.NetCDF4DataStore(file), decode_times=False).load()
    # Dates in other calendars or in months stay plain numbers, which still give dt.
    with suppress(ValueError):
        coder = xr.coders.CFDatetimeCoder(use_cftime=False)
        dataset = xr.decode_cf(dataset, decode_times=coder, decode_timedelta=False).load()
    variables = dict(_variables(dataset))
    if "dt" in dataset.attrs:
        variables.setdefault("dt", np.asarray(dataset.attrs["dt"]))
    return tabulate(variables, options.sheet)


def _variables(dataset: Any) -> Iterator[tuple[str, np.ndarray]]:
    """The time coordinate, then the data. A labelled second dimension names the channels."""
    if not dataset.sizes:
        return
    along = max(dataset.sizes, key=lambda dim: (is_time_name(str(dim)), dataset.sizes[dim]))
    for name, coordinate in dataset.coords.items():
        if coordinate.dims == (along,):
            yield str(name), coordinate.to_numpy()
    for name, variable in dataset.data_vars.items():
        if along in variable.dims:
            variable = variable.transpose(along, ...)
        if variable.ndim == 2 and variable.dims[0] == along and variable.dims[1] in dataset.coords:
            prefix = f"{name}_" if len(dataset) > 1 else ""
            labels = variable[variable.dims[1]].to_numpy().astype(str)
            for label, values in zip(labels, variable.to_numpy().T, strict=True):
                yield prefix + label, values
        else:
            yield str(name), variable.to_numpy()
