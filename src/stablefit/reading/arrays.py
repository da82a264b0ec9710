"""The caller's arrays, lists, pandas and xarray objects as a checked record."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError, StablefitWarning
from stablefit.reading import electrophysiology
from stablefit.reading.conversion import Block, to_block
from stablefit.reading.indexes import Timed, read_index, split_at_pauses
from stablefit.reading.limits import check_size
from stablefit.reading.names import listing
from stablefit.reading.time.resampling import SAME_RATE
from stablefit.records.checks import check_channels, check_finite, checked_before
from stablefit.records.record import Record, Segment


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
    """
    is_duration = isinstance(dt, np.timedelta64) or hasattr(dt, "total_seconds")
    dt = checked_dt(dt)
    outputs, inputs = recordings_of(y), recordings_of(u)
    if u is None:
        inputs = [None] * len(outputs)
    if len(outputs) != len(inputs):
        raise DataError(
            f"y holds {len(outputs)} recording(s) and u holds {len(inputs)}; expected as many of "
            "each. A list of arrays means separate recordings: to join channels, use "
            "numpy.column_stack."
        )
    output_blocks, output_names = _blocks(outputs, "y")
    if not output_names:
        raise DataError("y has no channels; expected at least one output.")
    if u is None:
        input_blocks = [Block(np.empty((len(block.values), 0)), False) for block in output_blocks]
        input_names: tuple[str, ...] = ()
    else:
        input_blocks, input_names = _blocks(inputs, "u")

    wanted, width = _setpoints(setpoint, output_blocks), len(input_names)
    recordings = []
    for number, pair in enumerate(zip(output_blocks, input_blocks, strict=True)):
        suffix = f"[{number}]" if len(outputs) > 1 else ""
        labelled = _labelled(*pair, suffix)
        held = np.hstack([pair[1].values, wanted[number]]) if wanted else pair[1].values
        recordings.append(read_index(labelled, pair[0].values, held, f"y{suffix}"))
    grid = dt or _common_step(recordings)
    recordings = [each.on_grid(grid if each.is_uneven else dt) for each in recordings]
    segments = [Segment(recording.y, recording.u[:, :width]) for recording in recordings]
    samples = sum(len(segment.y) for segment in segments)
    check_size(samples, len(output_names + input_names), "The record")
    if samples < 2:
        raise DataError(f"y has too few rows ({samples}) to fit a model.")
    rate = shared_rate([recording.dt for recording in recordings if recording.dt is not None])
    step = dt or rate
    notes = [n for block in output_blocks + input_blocks for n in block.attrs.get("left_out", ())]
    notes += [note for recording in recordings for note in recording.notes]
    units = _units(output_blocks, output_names, notes) | _units(input_blocks, input_names, notes)
    if u_before is None:
        u_before = shared_level([recording.u_before for recording in recordings])
        u_before = u_before[:width] if u_before is not None and width else None
    record = Record(
        tuple(segments),
        output_names,
        input_names,
        step,
        all(block.flat for block in output_blocks),
        checked_before(u_before, input_names),
        units,
        "s" if is_duration or all(recording.in_seconds(step) for recording in recordings) else None,
        tuple(dict.fromkeys(notes)),
        setpoints=tuple(recording.u[:, width:] for recording in recordings if wanted),
    )
    check_channels(record)
    return record


def as_channels(data: Any, names: Sequence[str], role: str, dt: float | None = None) -> Array:
    """One recording of a model's channels, as a (samples, len(names)) array.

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
        raise DataError(f"{role} lacks {listing(absent)}; it has {listing(block.names)}.")
    if values.shape[1] != len(names):
        transposed = not block.flat and len(values) == len(names)
        raise DataError(
            f"{role} has {values.shape[1]} channel(s); the model expects {len(names)}"
            + (f": {listing(names)}." if names else ".")
            + (" It looks transposed: time must run down the first axis." if transposed else "")
        )
    check_finite(values, role, names)
    is_input = role.startswith("u")
    pair = (values[:, :0], values) if is_input else (values, values[:, :0])
    timed = read_index(_labelled(block, block, ""), *pair, role)
    is_changed = timed.is_uneven or (timed.line is not None and timed.line.is_repaired)
    timed = timed.on_grid(dt)
    if is_changed:
        warnings.warn(" ".join(timed.notes), StablefitWarning, stacklevel=2)
    return timed.u if is_input else timed.y


def checked_dt(dt: Any) -> float | None:
    """A sample time as a positive float; a duration is taken in seconds."""
    if dt is None:
        return None
    if isinstance(dt, np.timedelta64):
        dt = dt / np.timedelta64(1, "s")
    elif hasattr(dt, "total_seconds"):
        dt = dt.total_seconds()
    if isinstance(dt, bool) or not isinstance(dt, Real) or not 0 < float(dt) < math.inf:
        raise DataError(f"dt is {dt!r}; expected a positive, finite sample time, or None.")
    return float(dt)


def recordings_of(data: Any) -> list[Any]:
    """Tell a list of recordings from a list of numbers or of rows."""
    if electrophysiology.is_mne(data):
        return electrophysiology.recordings_of(data)
    if not isinstance(data, list | tuple) or not data:
        return split_at_pauses(data)
    first = data[0]
    if electrophysiology.is_mne(first):
        return [recording for item in data for recording in recordings_of(item)]
    if getattr(first, "ndim", 0) or hasattr(first, "data_vars"):
        return [recording for item in data for recording in split_at_pauses(item)]
    if isinstance(first, list | tuple) and all(isinstance(item, list | tuple) for item in data):
        lengths = {len(item) for item in data}
        too_long_for_rows = len(lengths) > 1 and min(lengths) > len(data)
        if too_long_for_rows or (first and isinstance(first[0], list | tuple)):
            return list(data)
    return [data]


def _blocks(recordings: list[Any], role: str) -> tuple[list[Block], tuple[str, ...]]:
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
                f"{what} has the channels {listing(block.names)}; expected those of the earlier "
                f"recordings, {listing(names)}."
            )
        names = names or block.names or ()
        check_finite(block.values, what, names or _default_names(role, width))
        blocks.append(block)
    return blocks, names or _default_names(role, width)


def _setpoints(setpoint: Any, outputs: list[Block]) -> list[Array]:
    """One array for each recording, shaped like its outputs; or none at all."""
    if setpoint is None:
        return []
    if isinstance(setpoint, Real):
        setpoint = [np.full(block.values.shape, setpoint) for block in outputs]
    blocks = _blocks(recordings_of(setpoint), "setpoint")[0]
    given, expected = (
        " + ".join(str(block.values.shape) for block in each) for each in (blocks, outputs)
    )
    if given != expected:
        raise DataError(f"setpoint has the shape {given}; expected that of y, {expected}.")
    for block, output in zip(blocks, outputs, strict=True):
        if not (block.index is None or output.index is None or block.index.equals(output.index)):
            raise DataError("y and setpoint have different indexes. Align them.")
    if all(np.isnan(block.values).all() for block in blocks):
        raise DataError("setpoint has no values: every sample is missing. Leave it out.")
    return [block.values for block in blocks]


def _default_names(role: str, count: int) -> tuple[str, ...]:
    return (role,) if count == 1 else tuple(f"{role}{k + 1}" for k in range(count))


def _units(blocks: list[Block], names: tuple[str, ...], notes: list[str]) -> dict[str, str]:
    """The unit of each channel that has one. Adds a note where the recordings disagree."""
    units = {}
    for name in names:
        found = sorted({unit for block in blocks if (unit := block.unit(name))})
        if len(found) > 1:
            notes.append(f"The recordings give {name!r} in {listing(found)}. None was converted.")
        elif found:
            units[name] = found[0]
    return units


def _common_step(recordings: list[Timed]) -> float | None:
    """The grid for uneven recordings: that of the even ones, or else the coarsest of their own."""
    even = [recording.dt for recording in recordings if recording.dt is not None]
    if even or len(recordings) == 1:
        return shared_rate(even)
    steps = [recording.on_grid(None).dt for recording in recordings if recording.is_uneven]
    return max(filter(None, steps), default=None)


def _labelled(y: Block, u: Block, suffix: str) -> Block:
    """The block with the index of one recording, on which its outputs and inputs must agree."""
    if len(y.values) != len(u.values):
        raise DataError(
            f"y{suffix} has {len(y.values)} samples and u{suffix} has {len(u.values)}; their "
            "lengths must be equal, with one row for each instant."
        )
    if y.index is not None and u.index is not None and not y.index.equals(u.index):
        raise DataError(
            f"y{suffix} and u{suffix} have different indexes, so their rows may not be the same "
            "instants. Align them, or pass plain arrays to pair the rows by position."
        )
    block = u if y.index is None else y
    # A column that was taken for the time only because it rises turns out to be a channel.
    is_channel = block.attrs.get("guessed_time") in (*(y.names or ()), *(u.names or ()))
    return replace(block, index=None, attrs={}) if is_channel else block


def shared_level(levels: Sequence[Array | None]) -> Array | None:
    """The inputs' level before the first row, if every recording shows the same one."""
    first = levels[0]
    is_shared = first is not None and all(np.array_equal(first, each) for each in levels)  # type: ignore[arg-type]
    return first if is_shared else None


def shared_rate(rates: list[float]) -> float | None:
    if not rates:
        return None
    if max(rates) > (1 + SAME_RATE) * min(rates):
        raise DataError(
            f"The recordings have different sample times, from {min(rates):g} to {max(rates):g}. "
            "Resample them at one rate."
        )
    return sorted(rates)[len(rates) // 2]
