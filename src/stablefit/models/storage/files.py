"""Writing, opening and checking the netCDF file of any stored model.

A file holds plain arrays and text. Its attributes name the `format` and the `format_version`, and
give a SHA-256 `checksum` of the contents. A file is read only if all three are in order, and any
other fault in it becomes a `DataError` that says so.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from stablefit._atomic import atomic_path
from stablefit._version import __version__
from stablefit.errors import DataError

if TYPE_CHECKING:
    import xarray as xr

Restored = TypeVar("Restored")
Location = str | os.PathLike[str]

#: The attribute `format` for the model of a record, and for that of a frequency table.
FORMAT = "stablefit model"
FREQUENCY_FORMAT = "stablefit frequency model"
#: The newest version of each format. This release reads that one and all before it.
_VERSIONS = {FORMAT: 4, FREQUENCY_FORMAT: 1}

#: xarray's reader for a file that begins with these bytes: classic netCDF, or netCDF-4.
_ENGINES: Mapping[bytes, Any] = {b"CDF": "scipy", b"\x89HD": "netcdf4"}


def write(path: Location, dataset: xr.Dataset, version: int | None = None) -> None:
    """Add the version and the checksum to a dataset that names its format, and write it.

    By default the `version` is the newest.
    An existing file at `path` is replaced only once the new one is complete.
    """
    version = version or _VERSIONS[dataset.attrs["format"]]
    dataset.attrs |= {"format_version": version, "source": f"stablefit {__version__}"}
    dataset.attrs["checksum"] = checksum(dataset)
    with atomic_path(path) as scratch:
        # The classic format needs no file locks, and a damaged file cannot crash its reader.
        scratch.write_bytes(dataset.to_netcdf(engine="scipy"))


def read(path: Location, restorers: Mapping[str, Callable[[xr.Dataset], Restored]]) -> Restored:
    """Open and check a file, and rebuild its model.

    Parameters
    ----------
    path : str or path
    restorers : mapping
        For each format, the function that builds a model from the dataset. It may raise a
        `KeyError`, a `TypeError` or a `ValueError`, which are reported as damage to the file.
    """
    dataset = _open(Path(path))
    file_format = str(dataset.attrs.get("format"))
    if file_format not in restorers:
        raise DataError(
            f"{path} is a netCDF file but no stablefit model, or is damaged. Models are written "
            "by model.save() or `stablefit fit --save`."
        )
    version = dataset.attrs.get("format_version")
    newest = _VERSIONS[file_format]
    if isinstance(version, int | np.integer) and version > newest:
        raise DataError(
            f"{path} has model format {version}, newer than the format {newest} that "
            f"stablefit {__version__} reads. Upgrade stablefit."
        )
    try:
        if str(dataset.attrs.get("checksum")) != checksum(dataset):
            raise ValueError("its contents do not match its checksum")
        return restorers[file_format](dataset)
    except KeyError as error:
        raise _damaged(path, f"it lacks {error}") from error
    except (TypeError, ValueError) as error:
        raise _damaged(path, str(error)) from error


def is_model_file(path: Path) -> bool:
    """Tell a stored model from a record or any other file, by the format that it names."""
    try:
        return str(_open(path).attrs.get("format")) in _VERSIONS
    except DataError:
        return False


def checksum(dataset: xr.Dataset) -> str:
    """Compute the SHA-256 of all that a model is rebuilt from.

    It is taken over values and not over the file's bytes, so it survives a netCDF tool that lays
    the file out anew. Stored files depend on every detail of it: `delay` is an attribute of formats
    1 and 2, and `systems` of format 3.
    """
    digest = hashlib.sha256()
    for name in ("format_version", "kind", "delay", "summary"):
        digest.update(f"{name}={dataset.attrs.get(name)}\n".encode())
    digest.update(str(dataset.attrs.get("systems", "")).encode())
    for key in sorted(dataset.data_vars, key=str):
        variable = dataset[key]
        digest.update(f"{key}{variable.dims}{variable.shape}\n".encode())
        digest.update(variable.to_numpy().astype("<f8").tobytes())
    return digest.hexdigest()


def read_summary(dataset: xr.Dataset) -> dict[str, Any]:
    """Parse the JSON in the attribute `summary`, with every list as a tuple."""
    return _lists_to_tuples(json.loads(dataset.attrs["summary"]))


def _lists_to_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _lists_to_tuples(item) for key, item in value.items()}
    if isinstance(value, list):
        return tuple(_lists_to_tuples(item) for item in value)
    return value


def _open(path: Path) -> xr.Dataset:
    import xarray as xr

    try:
        with path.open("rb") as file:
            engine = _ENGINES.get(file.read(3))
        if engine is None:
            raise DataError(
                f"{path} is no stablefit model, or is damaged: it does not begin like a netCDF "
                "file. Models are written by model.save() or `stablefit fit --save`."
            )
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read the model {path}: {error.strerror}.") from error
    try:
        if engine == "scipy":
            return xr.load_dataset(io.BytesIO(content), engine=engine, decode_cf=False)
        import netCDF4

        # Given a path, HDF5 would lock the file, which many shared file systems refuse.
        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("model", memory=content))
        return xr.load_dataset(store, decode_cf=False)
    except Exception as error:  # a broken header makes the readers raise almost anything
        raise _damaged(path, "it cannot be read as netCDF, and may have been cut short") from error


def _damaged(path: object, reason: str) -> DataError:
    return DataError(
        f"The model file {path} is damaged: {reason}. Restore it from a copy, or fit it again."
    )
