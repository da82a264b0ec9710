"""Stage 1 for a measured record: cut it into windows, each with the samples that follow it."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import stablefit
from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.channels import load_channels
from stablefit_study.runs.run_data import Trial, pack_trials

Location = str | PathLike[str]


def cut_windows(
    path: Location,
    groups: Iterable[int],
    record: Mapping[str, Any],
    inputs_path: Location | None = None,
) -> xr.Dataset:
    """One run for each window of each of the record's channel `groups`, numbered in that order."""
    trials, reader = [], record.get("reader", {})
    for group in groups:
        parts = [
            _read_two(path, inputs_path, part, reader) if inputs_path else _read(path, part, reader)
            for part in filter(None, [record["channels"][group], record.get("continued_by")])
        ]
        y, u = map(np.vstack, zip(*parts, strict=True))
        if record.get("hold_inputs"):
            u = pd.DataFrame(u).ffill().to_numpy()
        window = record.get("window") or len(y) // 2
        held_out = record.get("test_samples") or min(window, len(y) - window)
        if held_out < 2 or window + held_out > len(y):
            raise DataError(
                f"{path} has {len(y)} samples, too few for a window of {window} and its held-out "
                "samples. Lower `window` or `test_samples`."
            )
        starts = range(0, len(y) - window - held_out + 1, window)[: record.get("max_windows")]
        for index, start in enumerate(starts, group * len(starts)):
            fit, test = slice(start, start + window), slice(start, start + window + held_out)
            trials.append(Trial(index, y[fit], u[fit], y[test], u[test], window))
    return pack_trials(trials)


def _read(
    path: Location, chosen: Mapping[str, Any], reader: Mapping[str, Any]
) -> tuple[Array, Array]:
    channels = load_channels(path, chosen["outputs"], chosen.get("inputs", ()), **reader)
    y = channels.y.to_numpy()
    return y, np.empty((len(y), 0)) if channels.u is None else channels.u.to_numpy()


def _read_two(
    path: Location, inputs_path: Location, chosen: Mapping[str, Any], reader: Mapping[str, Any]
) -> tuple[Array, Array]:
    """The inputs' rows from the first output to the last, with NaN where no output was read."""
    if regridding := {"dt", "resample"} & set(reader):
        raise DataError(f"With inputs_path the inputs' rows are the grid: drop {min(regridding)}.")
    y = stablefit.read(path, columns=chosen["outputs"], **reader).dropna(how="all")
    u = stablefit.read(inputs_path, columns=chosen["inputs"], **reader)
    if len(strays := y.index.difference(u.index)):
        raise DataError(f"{path} has a row at {strays[0]}, and {inputs_path} has none then.")
    u = u.loc[y.index[0] : y.index[-1]]
    if len(np.unique(np.round((steps := np.diff(u.index)) / steps[0], 2))) > 1:
        raise DataError(f"The rows of {inputs_path} are the grid, but they are not evenly spaced.")
    return y.reindex(u.index).to_numpy(), u.to_numpy()
