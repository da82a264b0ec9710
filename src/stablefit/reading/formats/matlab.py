"""MAT files. SciPy reads versions 4 to 7, and mat-io their objects and version 7.3."""

import io
import tempfile
import warnings
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stablefit.reading.formats.extras import installing, require
from stablefit.reading.formats.hdf5 import survey
from stablefit.reading.formats.mat_elements import check_elements
from stablefit.reading.formats.refusals import EEGLAB, refusal
from stablefit.reading.formats.signal_forms import Instance
from stablefit.reading.formats.trees import flatten
from stablefit.reading.formats.variables import tabulate
from stablefit.reading.limits import MAX_CHANNELS, check_bytes, check_parts
from stablefit.reading.table import ReaderOptions, Table

# Objects can refer to one another in a circle. No signal lies this deep.
_DEEPEST = 24
_EEGLAB = {"nbchan", "pnts", "srate", "trials"}


@dataclass
class _Seen:
    """Objects may share their parts, so a small file can hold a vast tree."""

    stored: int
    size: int = 0
    parts: int = 0
    users: Counter[int] = field(default_factory=Counter)

    def add(self, value: Any) -> None:
        self.parts += 1
        self.size += 8 * value.size if isinstance(value, np.ndarray | pd.DataFrame) else 0
        check_parts(self.parts // 20)
        check_bytes(self.size, self.stored)


def read_mat(data: bytes, options: ReaderOptions) -> Table:
    """Read numeric variables, the fields of structures as ``name.field``, and logged signals."""
    notes: list[str] = []
    with warnings.catch_warnings(action="ignore"):  # about the objects, which get a note
        contents = _load_hdf5(data) if data.startswith(b"\x89HDF", 512) else _load(data, notes)
    seen = _Seen(len(data))
    tree = {k: _plain(v, 0, seen) for k, v in contents.items() if not k.startswith("__")}
    if any(isinstance(each, dict) and set(each) >= _EEGLAB for each in (tree, tree.get("EEG"))):
        raise refusal(EEGLAB)
    return tabulate(flatten(tree, notes), options, notes)


def _load(data: bytes, notes: list[str]) -> dict[str, Any]:
    from scipy.io import loadmat

    has_objects = False
    if b"\0" not in data[:4]:  # from version 5 on
        check_elements(data)
        has_objects = bool(data[116:124].strip(b"\0 "))  # where their properties are stored
    if has_objects and find_spec("matio") is None:
        command = installing("matio")
        notes.append(f"Left out MATLAB objects, such as timeseries. To read them, run: {command}")
    elif has_objects:
        try:
            return _load_with_objects(data)
        except Exception as error:  # the plain variables are still to be had
            notes.append(f"Left out MATLAB objects, on which mat-io failed ({error!r:.100}).")
    return loadmat(io.BytesIO(data))


def _load_hdf5(data: bytes) -> dict[str, Any]:
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        survey(file, len(data))
    return _load_with_objects(data)


def import_matio() -> Any:
    """Left to itself, it switches pandas 2 to experimental strings for the whole process."""
    with ExitStack() as restore:
        if pd.__version__.startswith("2."):
            option = "future.infer_string"
            restore.callback(pd.set_option, option, pd.get_option(option))
        return require("matio", "a MAT file of version 7.3")


def _load_with_objects(data: bytes) -> dict[str, Any]:
    matio = import_matio()
    with tempfile.TemporaryDirectory() as folder:  # it takes only paths
        path = Path(folder) / "record.mat"
        path.write_bytes(data)
        return matio.load_from_mat(str(path), add_table_attrs=True)


def _plain(value: Any, depth: int, seen: _Seen) -> Any:
    """What either library returns, as a tree for `flatten`."""
    seen.add(value)
    if depth > _DEEPEST:
        return None
    if isinstance(value, pd.DataFrame | str) or value is None:
        return value
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1, seen) for key, item in value.items()}
    if isinstance(value, np.generic | int | float):
        value = np.asarray(value)
    if not isinstance(value, np.ndarray):  # an object, or a sparse matrix
        properties = getattr(value, "properties", None)
        seen.users[id(value)] += 1  # every channel may share one, but no object has more users
        is_open = isinstance(properties, Mapping) and seen.users[id(value)] <= MAX_CHANNELS
        fields = _plain(properties, depth + 1, seen) if is_open else {}
        return Instance(getattr(value, "classname", type(value).__name__), fields)
    if value.dtype.kind in "UT":
        return "" if not value.size else str(value.item()) if value.size == 1 else np.ravel(value)
    if value.dtype.kind not in "OV" or not value.size:
        return np.asarray(value) if value.size else np.empty(0)

    elements, names = np.asarray(value).ravel(order="F"), value.dtype.names
    items = [{name: each[name] for name in names} if names else each for each in elements]
    items = [_plain(item, depth + 1, seen) for item in items]
    if names and (class_name := getattr(value, "classname", None)):
        items = [Instance(class_name, item) for item in items]
    return items[0] if len(items) == 1 else items
