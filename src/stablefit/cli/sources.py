"""From file names and column arguments to recordings."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stablefit.cli import console
from stablefit.errors import DataError

if TYPE_CHECKING:
    from stablefit.records.record import Segment
    from stablefit.records.selection import Channels

_RANGE = re.compile(r"([0-9]{1,4})-([0-9]{1,4})")
_BRACKETS = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
#: No command line can hold this character, so it can stand in for a comma that separates nothing.
_KEPT_COMMA = "\0"


def columns(arguments: Sequence[str]) -> list[str]:
    """Split lists such as ``a,b`` and ``5-10``. Brackets and double quotes keep a name whole."""
    found: list[str] = []
    for argument in arguments:
        guarded = _BRACKETS.sub(lambda match: match[0].replace(",", _KEPT_COMMA), argument)
        items = next(csv.reader([" ".join(guarded.splitlines())], skipinitialspace=True))
        for item in items or [""]:
            name = item.strip().replace(_KEPT_COMMA, ",")
            span = _RANGE.fullmatch(name)
            if span and int(span[1]) < int(span[2]) and f'"{name}"' not in argument:
                found += map(str, range(int(span[1]), int(span[2]) + 1))
            else:
                found.append(name)
    return found


def load(
    path: Path, outputs: Sequence[str], inputs: Sequence[str], reading: Mapping[str, Any]
) -> Channels:
    """Read one file, and pass on what the reader has to say about it."""
    from stablefit.records.selection import load_channels

    recording = load_channels(path, outputs or None, inputs, **reading)
    notes = tuple(f"{path.name}: {note}" for note in recording.notes)
    for note in notes:
        console.tell(note)
    return replace(recording, notes=notes)


def load_all(
    paths: Sequence[Path], outputs: Sequence[str], inputs: Sequence[str], reading: Mapping[str, Any]
) -> list[Channels]:
    """Read separate recordings, each with its channels in the order of the first."""
    first, *others = (load(path, columns(outputs), columns(inputs), reading) for path in paths)
    recordings = [first]
    for path, other in zip(paths[1:], others, strict=True):
        if not outputs and set(other.y) != set(first.y):
            raise DataError(f"{path} and {paths[0]} have different columns. Choose with --output.")
        recordings.append(replace(other, y=_like(other.y, first.y), u=_like(other.u, first.u)))
    return recordings


def shared_dt(recordings: Sequence[Channels]) -> float | None:
    """The sample time of the recordings that have one, on which they must agree."""
    from stablefit.records.arrays import shared_rate

    return shared_rate([recording.dt for recording in recordings if recording.dt is not None])


def as_segment(recording: Channels) -> Segment:
    from stablefit.records.record import Segment

    y = recording.y.to_numpy(float)
    return Segment(y, y[:, :0] if recording.u is None else recording.u.to_numpy(float))


def _like(frame: Any, first: Any) -> Any:
    """Match by name where the names agree. Otherwise the user's choice of columns pairs them."""
    if frame is None:
        return None
    if set(frame) == set(first):
        return frame[first.columns]
    return frame.set_axis(first.columns, axis="columns")
