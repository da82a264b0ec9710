"""HDF5 files: measured before anything is loaded, and read here unless they are netCDF."""

import io
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.formats import netcdf_files
from stablefit.reading.formats.variables import Variable, tabulate
from stablefit.reading.limits import check_bytes, check_depth, check_parts, check_size
from stablefit.reading.table import ReaderOptions, Table

# Attributes that the netCDF library writes, or that only it applies.
_OF_NETCDF = {"_NCProperties", "DIMENSION_LIST", "_Netcdf4Dimid", *netcdf_files.VALID}


def read_hdf5(data: bytes, options: ReaderOptions) -> Table:
    """Read the datasets of every group, named ``group.dataset``."""
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        items = survey(file, len(data))
        groups = {path: item for path, item in items if isinstance(item, h5py.Group)}
        datasets = [(path, item) for path, item in items if isinstance(item, h5py.Dataset)]
        home = "" if options.sheet is None else f"{options.sheet}."
        lengths = Counter(item.size for path, item in datasets if path.startswith(home))
        check_size(0, max((n for size, n in lengths.items() if (size or 0) > 1), default=0), "it")
        # The netCDF library crashes on half precision, and cannot skip a user block.
        is_safe = not file.userblock_size and not any(_is_half(item.dtype) for _, item in datasets)
        if is_safe and any(_OF_NETCDF & set(item.attrs) for _, item in items):
            return netcdf_files.read_netcdf(data, options)
        variables: dict[str, Variable] = {}
        notes: list[str] = []
        for path, group in groups.items():
            variables |= {path + name: v for name, v in netcdf_files.variables(_load(group, notes))}
    return tabulate(variables, options, notes)


def survey(file: Any, stored: int) -> list[tuple[str, Any]]:
    """Every group and dataset under its path. Refuses a file whose links or sizes have no end.

    What several links or MATLAB's cells share is counted for each of them, as it would be loaded.
    """
    import h5py

    items, size = [], 0
    stack: list[tuple[str, Any, tuple[Any, ...]]] = [("", file["/"], ())]
    while stack:
        path, item, above = stack.pop()
        if item.id in above:
            raise DataError(f"{path!r:.60} links back to what holds it. Remove that link.")
        check_depth(len(above))
        items.append((path, item))
        children: list[tuple[str, Any]] = []
        if isinstance(item, h5py.Group):
            for name, child in _members(item):
                children.append((path + name + "." * isinstance(child, h5py.Group), child))
        elif isinstance(item, h5py.Dataset):
            if item.is_virtual or item.external:
                raise DataError(f"the values of {path!r} are in other files. Copy them into one.")
            size += (item.size or 0) * max(item.dtype.itemsize, 8)
            check_bytes(size, stored)
            if h5py.check_ref_dtype(item.dtype) is h5py.Reference and item.size:
                check_parts(item.size)
                children = [(path, file[each]) for each in np.ravel(item[()]) if each]
        check_parts(len(items) + len(stack) + len(children))
        stack += [(name, child, (*above, item.id)) for name, child in reversed(children)]
    return items


def _members(group: Any) -> Iterator[tuple[str, Any]]:
    import h5py

    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
            raise DataError(f"{name!r} links to another file. Read that one, or remove the link.")
        # MATLAB keeps the contents of its cells here, where the cells themselves lead.
        if name != "#refs#" and (child := group.get(name)) is not None:
            yield name, child


def _is_half(dtype: np.dtype) -> bool:
    fields = (dtype[name] for name in dtype.names or ())
    return (dtype.base.kind, dtype.base.itemsize) == ("f", 2) or any(map(_is_half, fields))


def _load(group: Any, notes: list[str]) -> Any:
    """A group as xarray would have it from netCDF, where a dimension is known by its length."""
    import h5py
    import xarray as xr

    arrays = {}
    for name, item in _members(group):
        if not isinstance(item, h5py.Dataset) or not item.size:
            continue
        is_text = h5py.check_string_dtype(item.dtype)
        if item.dtype.kind == "O" and not is_text:
            notes.append(f"Left out {name!r}, whose cells are lists or references.")
            continue
        values = np.asarray(item.asstr(errors="replace")[()] if is_text else item[()])
        dimensions = [f"{n}.{values.shape[:k].count(n)}" for k, n in enumerate(values.shape)]
        arrays[name] = xr.Variable(dimensions, values, _attributes(item))
    dataset = xr.Dataset(arrays, attrs=_attributes(group))
    return netcdf_files.with_dates(
        xr.decode_cf(dataset, concat_characters=False, decode_times=False)
    )


def _attributes(item: Any) -> dict[str, Any]:
    """Those that are one number or one text."""
    found = {}
    for name in item.attrs:
        about = item.attrs.get_id(name)
        if about.shape in ((), (1,)) and about.dtype.kind in "fiuSO":
            value = np.ravel(item.attrs[name])[0]
            found[name] = value.decode(errors="replace") if isinstance(value, bytes) else value
    return found
