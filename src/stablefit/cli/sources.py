"""From file names and column arguments to recordings."""

from __future__ import annotations

import csv
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from stablefit.cli import console
from stablefit.errors import DataError

if TYPE_CHECKING:
    from stablefit.reading.channels import Channels
    from stablefit.records.record import Segment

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


def check_one_recording(paths: Sequence[Path], reading: Mapping[str, Any]) -> None:
    """Refuse several files for a command that takes a single recording."""
    if len(paths) > 1 and not reading.get("join"):
        raise click.UsageError("This takes one file, or several with --join.")


def reader_options(reading: Mapping[str, Any], usual_dt: float | None = None) -> dict[str, Any]:
    """The reading flags as the keywords of `load_channels`."""
    if reading.get("resample") and not (reading.get("dt") or usual_dt):
        raise click.UsageError("--resample needs the new sample time: give --dt.")
    sheet, *others = reading.get("sheet") or [None]
    if others:
        raise click.UsageError("This takes one recording, and so one --sheet.")
    return {name: value for name, value in reading.items() if name != "join"} | {"sheet": sheet}


def load(
    paths: Sequence[Path],
    outputs: Sequence[str] | None,
    inputs: Sequence[str],
    reading: Mapping[str, Any],
    usual_dt: float | None = None,
) -> Channels:
    """Read one recording, and pass on what the reader has to say about it."""
    from stablefit.reading.channels import load_channels

    options = reader_options(reading, usual_dt)
    return _told(load_channels(paths, outputs, inputs, usual_dt=usual_dt, **options))


def load_all(
    paths: Sequence[Path], outputs: Sequence[str], inputs: Sequence[str], reading: Mapping[str, Any]
) -> list[Channels]:
    """Read separate recordings, each with its channels in the order of the first."""
    from stablefit.reading.names import UnknownName

    files = [paths] if reading.get("join") else [[path] for path in paths]
    chosen = columns(outputs) or None, columns(inputs)
    sheets = reading.get("sheet") or [None]
    groups = [(each, *chosen, {**reading, "sheet": [sheet]}) for each in files for sheet in sheets]
    try:
        loaded = [_load(*group) for group in groups]
    except UnknownName as error:
        hint = " If the files are channels of one recording, give --join." * (len(files) > 1)
        raise DataError(f"{error}{hint}") from None
    # Uneven recordings take the grid of the even ones, or else the coarsest of their own.
    even = shared_dt([parts[0] for parts in loaded if not parts[0].is_resampled])
    grid = even or max((parts[0].dt or 0 for parts in loaded), default=None)
    first, *others = (
        _told(part)
        for group, parts in zip(groups, loaded, strict=True)
        for part in (
            _load(*group, grid) if parts[0].is_resampled and parts[0].dt != grid else parts
        )
    )
    recordings = [first]
    for other in others:
        if not outputs and set(other.y) != set(first.y):
            raise DataError(
                f"{other.name} and {first.name} have different columns. Choose with --output, or "
                "give --join if they are channels of one recording."
            )
        recordings.append(replace(other, y=_like(other.y, first.y), u=_like(other.u, first.u)))
    return recordings


def shared_dt(recordings: Sequence[Channels]) -> float | None:
    """The sample time of the recordings that have one, on which they must agree."""
    from stablefit.reading.arrays import shared_rate

    return shared_rate([recording.dt for recording in recordings if recording.dt is not None])


def level_before(recordings: Sequence[Channels]) -> dict[str, Any]:
    """`u_before` for `fit`, if all the recordings show the same level before a first step."""
    from stablefit.reading.arrays import shared_level

    level = shared_level([recording.u_before for recording in recordings])
    return {} if level is None else {"u_before": level.tolist()}


def as_segment(recording: Channels) -> Segment:
    from stablefit.records.record import Segment

    y = recording.y.to_numpy(float)
    return Segment(y, y[:, :0] if recording.u is None else recording.u.to_numpy(float))


def _load(
    paths: Sequence[Path],
    outputs: Sequence[str] | None,
    inputs: Sequence[str],
    reading: Mapping[str, Any],
    usual_dt: float | None = None,
) -> list[Channels]:
    from stablefit.reading.channels import load_recordings

    options = reader_options(reading, usual_dt)
    return load_recordings(paths, outputs, inputs, usual_dt=usual_dt, **options)


def _told(recording: Channels) -> Channels:
    notes = tuple(f"{recording.name}: {note}" for note in recording.notes)
    for note in notes:
        console.tell(note)
    return replace(recording, notes=notes)


def _like(frame: Any, first: Any) -> Any:
    """Match by name where the names agree. Otherwise the user's choice of columns pairs them."""
    if frame is None:
        return None
    if set(frame) == set(first):
        return frame[first.columns]
    renamed, names = (
        frame.set_axis(first.columns, axis="columns"),
        dict(zip(frame, first, strict=True)),
    )
    units = {names[name]: unit for name, unit in frame.attrs["units"].items()}
    renamed.attrs = frame.attrs | {"units": units}
    return renamed
