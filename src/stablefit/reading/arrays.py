"""Build a checked `Record` from the caller's arrays, lists, pandas, xarray or MNE objects.

`make_record` prepares data for a fit. It splits them into recordings, converts each to floats, puts
its rows on an even grid, and checks that the recordings agree and that every channel is usable.
`as_channels` prepares data for an existing model, whose channels are already named.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError, StablefitWarning
from stablefit.reading import electrophysiology
from stablefit.reading.conversion import Block, to_block
from stablefit.reading.indexes import IndexedRecording, read_index, split_at_pauses
from stablefit.reading.limits import check_size
from stablefit.reading.names import quote_names
from stablefit.reading.time.constants import SAME_RATE
from stablefit.records.checks import check_channels, check_finite, checked_u_before, seconds_of
from stablefit.records.origin import ORIGIN, Origin
from stablefit.records.record import Record, Segment, default_names


class _Converted(NamedTuple):
    """One argument of `make_record`: a block for each recording, and the channels' names."""

    blocks: list[Block]
    names: tuple[str, ...]


def make_record(
    y: Any, u: Any = None, dt: float | None = None, u_before: Any = None, setpoint: Any = None
) -> Record:
    """Check outputs and inputs, and gather them in a record.

    Parameters
    ----------
    y, u : array_like, pandas, xarray or MNE object, or a list of them
        (samples,) or (samples, channels), with NaN for a missing sample. A list of arrays or
        frames holds separate recordings. Gaps in a time index become NaN rows, and an uneven
        one is resampled.
    dt : float, optional
        The sample time, or the grid for an uneven index. By default that of the index, if there
        is one, in seconds if its unit is known.
    u_before : float, or one for each input, optional
        The inputs' steady level before the first sample.
    setpoint : like `y`, or a number, optional
        The set point of the closed loop in which the data were recorded.
    """
    is_duration = seconds_of(dt) is not None
    dt = checked_dt(dt)
    outputs, inputs = _convert_outputs_and_inputs(y, u)
    setpoints = _convert_setpoints(setpoint, outputs.blocks)
    recordings = _on_common_grid(outputs.blocks, inputs.blocks, setpoints, dt)

    nu = len(inputs.names)  # In each recording, any set points follow the inputs.
    segments = tuple(Segment(recording.y, recording.u[:, :nu]) for recording in recordings)
    n_samples = sum(len(segment.y) for segment in segments)
    check_size(n_samples, len(outputs.names) + nu, "The record")
    if n_samples < 2:
        raise DataError(f"y has too few rows ({n_samples}) to fit a model.")
    index_dt = shared_sample_time(
        [recording.dt for recording in recordings if recording.dt is not None]
    )
    dt = dt or index_dt
    is_in_seconds = is_duration or all(recording.is_in_seconds(dt) for recording in recordings)

    blocks = outputs.blocks + inputs.blocks
    notes = [note for block in blocks for note in block.attrs.get("left_out", ())]
    notes += [note for recording in recordings for note in recording.notes]
    units = _shared_units(outputs, notes) | _shared_units(inputs, notes)
    if u_before is None and nu:
        level = shared_u_before([recording.u_before for recording in recordings])
        u_before = None if level is None else level[:nu]
    record = Record(
        segments,
        outputs.names,
        inputs.names,
        dt,
        flat_output=all(block.flat for block in outputs.blocks),
        u_before=checked_u_before(u_before, inputs.names),
        units=units,
        time_unit="s" if is_in_seconds else None,
        notes=tuple(dict.fromkeys(notes)),
        setpoints=tuple(recording.u[:, nu:] for recording in recordings) if setpoints else (),
        origins=tuple(block.attrs.get(ORIGIN, Origin()) for block in outputs.blocks),
    )
    check_channels(record)
    return record


def as_channels(data: Any, names: Sequence[str], role: str, dt: float | None = None) -> Array:
    """Convert one recording of a model's channels to a (samples, len(names)) array.

    Labelled data are matched by name, and may hold other channels too. Data that carry none of
    the names are matched by position. NaN is kept, and gaps in a time index become NaN rows.
    An uneven index is resampled to `dt`, with a warning. The `role` is "y" for outputs, or "u"
    for inputs, which are held.
    """
    names = tuple(names)
    block = to_block(data, role, names)
    values = block.values
    if block.names and block.names != names and set(block.names) & set(names):
        absent = [name for name in names if name not in block.names]
        raise DataError(f"{role} lacks {quote_names(absent)}; it has {quote_names(block.names)}.")
    if values.shape[1] != len(names):
        message = f"{role} has {values.shape[1]} channel(s); the model expects {len(names)}"
        message += f": {quote_names(names)}." if names else "."
        if not block.flat and len(values) == len(names):
            message += " It looks transposed: time must run down the first axis."
        raise DataError(message)
    check_finite(values, role, names)
    is_input = role.startswith("u")
    no_channels = values[:, :0]
    y, u = (no_channels, values) if is_input else (values, no_channels)
    recording = read_index(_block_with_index(block, block, ""), y, u, role)
    is_repaired = recording.timeline is not None and recording.timeline.is_repaired
    gridded = recording.on_grid(dt)
    if recording.is_uneven or is_repaired:
        warnings.warn(" ".join(gridded.notes), StablefitWarning, stacklevel=2)
    return gridded.u if is_input else gridded.y


def checked_dt(dt: Any) -> float | None:
    """Convert a sample time to a positive float. A duration is taken in seconds."""
    if dt is None:
        return None
    if (seconds := seconds_of(dt)) is not None:
        dt = seconds
    if isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < math.inf:
        raise DataError(f"dt is {dt!r}; expected a positive, finite sample time, or None.")
    return float(dt)


def split_recordings(data: Any) -> list[Any]:
    """Split the caller's data into a list with one item for each recording.

    A list of arrays, frames or MNE objects holds several recordings, and so do MNE's Epochs and a
    frame with long pauses. A list of numbers or of rows is one recording.
    """
    if electrophysiology.is_mne(data):
        return electrophysiology.recordings_of(data)
    if not isinstance(data, list | tuple) or not data:
        return split_at_pauses(data)
    first = data[0]
    if electrophysiology.is_mne(first):
        return [recording for item in data for recording in split_recordings(item)]
    if getattr(first, "ndim", 0) or hasattr(first, "data_vars"):
        return [recording for item in data for recording in split_at_pauses(item)]
    if isinstance(first, list | tuple) and all(isinstance(item, list | tuple) for item in data):
        lengths = {len(item) for item in data}
        too_long_for_rows = len(lengths) > 1 and min(lengths) > len(data)
        holds_rows = first and isinstance(first[0], list | tuple)
        if too_long_for_rows or holds_rows:
            return list(data)
    return [data]


def shared_u_before(levels: Sequence[Array | None]) -> Array | None:
    """The inputs' (nu,) level before the first row, if every recording shows the same one."""
    first = levels[0]
    if first is None or any(level is None or not np.array_equal(first, level) for level in levels):
        return None
    return first


def shared_sample_time(rates: list[float]) -> float | None:
    """The median of the recordings' sample times, which must agree. None if there are none."""
    if not rates:
        return None
    if max(rates) > (1 + SAME_RATE) * min(rates):
        raise DataError(
            f"The recordings have different sample times, from {min(rates):g} to {max(rates):g}. "
            "Resample them at one rate."
        )
    return sorted(rates)[len(rates) // 2]


def _convert_outputs_and_inputs(y: Any, u: Any) -> tuple[_Converted, _Converted]:
    """Convert both to equally many blocks. With no `u`, the inputs' blocks have no columns."""
    y_recordings, u_recordings = split_recordings(y), split_recordings(u)
    if u is not None and len(y_recordings) != len(u_recordings):
        raise DataError(
            f"y holds {len(y_recordings)} recording(s) and u holds {len(u_recordings)}; expected "
            "as many of each. A list of arrays means separate recordings: to join channels, use "
            "numpy.column_stack."
        )
    outputs = _convert(y_recordings, "y")
    if not outputs.names:
        raise DataError("y has no channels; expected at least one output.")
    if u is None:
        empty = [Block(np.empty((len(block.values), 0)), flat=False) for block in outputs.blocks]
        return outputs, _Converted(empty, names=())
    return outputs, _convert(u_recordings, "u")


def _convert(recordings: list[Any], role: str) -> _Converted:
    """Convert the recordings of `role`, which must all have the same channels."""
    blocks: list[Block] = []
    names: tuple[str, ...] = ()
    for number, data in enumerate(recordings):
        what = f"{role}[{number}]" if len(recordings) > 1 else role
        block = to_block(data, what, names)
        rows, width = block.values.shape
        if 0 < rows < width and not blocks and not electrophysiology.is_mne(data):
            raise DataError(
                f"{what} has {rows} row(s) and {width} channels: it is transposed, or has too few "
                "rows. Time must run down the first axis; separate recordings go in a list of "
                "arrays."
            )
        if blocks and width != blocks[0].values.shape[1]:
            raise DataError(
                f"{what} has {width} channel(s) and {role}[0] has {blocks[0].values.shape[1]}; "
                "every recording must have the same channels."
            )
        if width > 1 and names and block.names and block.names != names:
            raise DataError(
                f"{what} has the channels {quote_names(block.names)}; expected those of the "
                f"earlier recordings, {quote_names(names)}."
            )
        names = names or block.names or ()
        check_finite(block.values, what, names or default_names(role, width))
        blocks.append(block)
    return _Converted(blocks, names or default_names(role, width))


def _convert_setpoints(setpoint: Any, outputs: list[Block]) -> list[Array]:
    """Return a (samples, ny) array for each recording, or an empty list with no `setpoint`."""
    if setpoint is None:
        return []
    if isinstance(setpoint, Real):
        setpoint = [np.full(block.values.shape, setpoint) for block in outputs]
    blocks = _convert(split_recordings(setpoint), "setpoint").blocks
    given = " + ".join(str(block.values.shape) for block in blocks)
    expected = " + ".join(str(block.values.shape) for block in outputs)
    if given != expected:
        raise DataError(f"setpoint has the shape {given}; expected that of y, {expected}.")
    for block, output in zip(blocks, outputs, strict=True):
        if _indexes_differ(block, output):
            raise DataError("y and setpoint have different indexes. Align them.")
    if all(np.isnan(block.values).all() for block in blocks):
        raise DataError("setpoint has no values: every sample is missing. Leave it out.")
    return [block.values for block in blocks]


def _on_common_grid(
    outputs: list[Block], inputs: list[Block], setpoints: list[Array], dt: float | None
) -> list[IndexedRecording]:
    """Read each recording's index, and fill its gaps or resample it.

    Set points are appended to the inputs, since they too are held between their samples.
    """
    recordings = []
    for number, (y, u) in enumerate(zip(outputs, inputs, strict=True)):
        suffix = f"[{number}]" if len(outputs) > 1 else ""
        indexed = _block_with_index(y, u, suffix)
        held = np.hstack([u.values, setpoints[number]]) if setpoints else u.values
        recordings.append(read_index(indexed, y.values, held, f"y{suffix}"))
    step = dt or _common_step(recordings)
    return [recording.on_grid(step if recording.is_uneven else dt) for recording in recordings]


def _common_step(recordings: list[IndexedRecording]) -> float | None:
    """The step for uneven recordings: that of the even ones, or else the longest of their own."""
    even_steps = [recording.dt for recording in recordings if recording.dt is not None]
    if even_steps or len(recordings) == 1:
        return shared_sample_time(even_steps)
    steps = [recording.on_grid(None).dt for recording in recordings if recording.is_uneven]
    return max((step for step in steps if step), default=None)


def _block_with_index(y: Block, u: Block, suffix: str) -> Block:
    """Check that outputs and inputs share their rows, and return the block that has the index."""
    if len(y.values) != len(u.values):
        raise DataError(
            f"y{suffix} has {len(y.values)} samples and u{suffix} has {len(u.values)}; their "
            "lengths must be equal, with one row for each instant."
        )
    if _indexes_differ(y, u):
        raise DataError(
            f"y{suffix} and u{suffix} have different indexes, so their rows may not be the same "
            "instants. Align them, or pass plain arrays to pair the rows by position."
        )
    block = u if y.index is None else y
    # `read` may have taken a column for the time only because it rises. If the caller uses that
    # column as a channel, the guess was wrong, and the index is dropped.
    channel_names = (*(y.names or ()), *(u.names or ()))
    if block.attrs.get("guessed_time") in channel_names:
        return replace(block, index=None, attrs={})
    return block


def _indexes_differ(first: Block, second: Block) -> bool:
    if first.index is None or second.index is None:
        return False
    return not first.index.equals(second.index)


def _shared_units(channels: _Converted, notes: list[str]) -> dict[str, str]:
    """The unit of each channel that has one. Adds a note where the recordings disagree."""
    units = {}
    for name in channels.names:
        stated = sorted({unit for block in channels.blocks if (unit := block.unit(name))})
        if len(stated) > 1:
            notes.append(
                f"The recordings give {name!r} in {quote_names(stated)}. None was converted."
            )
        elif stated:
            units[name] = stated[0]
    return units
