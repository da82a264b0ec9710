"""Stage 1 for a measured record: cut it into windows, each with the samples that follow it."""

from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.selection import load_channels
from stablefit_study.runs.run_data import Trial, pack_trials


def cut_windows(
    path: str | PathLike[str], groups: Iterable[int], record: Mapping[str, Any]
) -> xr.Dataset:
    """One run for each window of each of the record's channel `groups`, numbered in that order."""
    trials = []
    for group in groups:
        parts = filter(None, [record["channels"][group], record.get("continued_by")])
        ys, us = zip(*(_read(path, part, record.get("reader", {})) for part in parts), strict=True)
        y, u = np.vstack(ys), np.vstack(us)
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
    path: str | PathLike[str], chosen: Mapping[str, Any], reader: Mapping[str, Any]
) -> tuple[Array, Array]:
    channels = load_channels(path, chosen["outputs"], chosen.get("inputs", ()), **reader)
    y = channels.y.to_numpy()
    return y, np.empty((len(y), 0)) if channels.u is None else channels.u.to_numpy()
