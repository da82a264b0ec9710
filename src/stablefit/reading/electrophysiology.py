"""MNE's Raw and Epochs as frames. Whoever holds one has imported MNE, so this module never does."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.limits import check_size
from stablefit.reading.names import listing

# The codes of the FIF format, in which MNE keeps each channel's unit.
_UNITS = {107: "V", 112: "T", 201: "T/m", 6: "mol", 114: "°C", 110: "S"}


@dataclass(frozen=True, eq=False)
class _Epoch:
    """The (channels, samples) values of one of the `epochs`, with NaN where it is marked bad."""

    epochs: Any
    values: Array


def is_mne(data: Any) -> bool:
    """Whether `data` is a Raw, an Epochs, or one recording of the latter."""
    return isinstance(data, _Epoch) or _is_epochs(data) or _is(data, "mne.io.base", "BaseRaw")


def recordings_of(data: Any) -> list[Any]:
    """Each epoch as a recording of its own."""
    if not _is_epochs(data):
        return [data]
    check_size(len(data.events) * len(data.times), len(data.ch_names), "The Epochs object")
    epochs = data if data.preload else data.copy()  # loading drops the rejected ones, in place
    values = epochs.get_data(picks=np.arange(len(epochs.ch_names)), copy=True, verbose="error")
    if not len(values):
        raise DataError("The Epochs object is empty: every epoch was dropped.")
    for each, marks in zip(values, epochs.get_annotations_per_epoch(), strict=True):
        _blank(each, epochs.times, marks)
    return [_Epoch(epochs, each) for each in values]


def to_frame(data: Any, what: str, wanted: Sequence[str]) -> Any:
    """The `wanted` channels if it has them all, and else its good data channels."""
    import pandas as pd

    if _is_epochs(data):
        data, *others = recordings_of(data)
        if others:
            raise DataError(
                f"{what} holds {len(others) + 1} epochs, but this takes one recording. Pass one, "
                "such as epochs[0]."
            )
    source = data.epochs if isinstance(data, _Epoch) else data
    names, notes = _choose(source, what, wanted)
    picks = [source.ch_names.index(name) for name in names]
    if isinstance(data, _Epoch):
        values = data.values[picks]
    else:
        check_size(data.n_times, len(picks), what)
        values, marks = np.array(data.get_data(picks, verbose="error")), data.annotations
        onsets = marks.onset - data.first_time
        _blank(values, data.times, zip(onsets, marks.duration, marks.description, strict=True))
    if np.isnan(values).all(axis=0).any():
        notes.append("The samples under BAD annotations were taken as missing.")
    times = np.arange(values.shape[1]) / source.info["sfreq"]
    frame = pd.DataFrame(values.T, times, names, copy=False)
    codes = {channel["ch_name"]: channel["unit"] for channel in source.info["chs"]}
    units = {name: _UNITS[codes[name]] for name in names if codes[name] in _UNITS}
    frame.attrs = {"units": units, "time_unit": "s", "left_out": tuple(notes)}
    return frame


def _is(data: Any, module: str, name: str) -> bool:
    return isinstance(data, getattr(sys.modules.get(module), name, ()))


def _is_epochs(data: Any) -> bool:
    return _is(data, "mne.epochs", "BaseEpochs")


def _choose(source: Any, what: str, wanted: Sequence[str]) -> tuple[list[str], list[str]]:
    bad = source.info["bads"]
    if wanted and set(wanted) <= set(source.ch_names):
        if marked := [name for name in wanted if name in bad]:
            raise DataError(
                f"{what} marks {listing(marked)} as bad, but all of {listing(wanted)} are needed. "
                "Interpolate the bad channels, or leave them out everywhere."
            )
        return list(wanted), []
    kinds = dict(zip(source.ch_names, source.get_channel_types(), strict=True))
    try:
        measured = set(source.get_channel_types(only_data_chs=True))
    except ValueError:
        measured = set()
    # An object without any data channel was picked on purpose, such as a stimulus for an input.
    other = [name for name, kind in kinds.items() if measured and kind not in measured]
    names = [name for name in kinds if name not in bad and name not in other]
    if not names:
        raise DataError(f"{what} has no good data channel: {listing(bad)} are marked as bad.")
    left_out = {"marked as bad": bad, "not data channels": [n for n in other if n not in bad]}
    return names, [f"Left out {listing(found)}: {why}." for why, found in left_out.items() if found]


def _blank(values: Array, times: Array, marks: Iterable[tuple[float, float, str]]) -> None:
    """Set NaN under each BAD annotation. One of no length, such as a seam, takes one sample."""
    half_step = (times[1] - times[0]) / 2 if len(times) > 1 else 0
    for onset, duration, description in marks:
        if description.lower().startswith("bad") and onset + duration >= times[0] - half_step:
            start, stop = np.searchsorted(times, np.array([onset, onset + duration]) - half_step)
            values[:, start : max(stop, start + 1)] = np.nan
