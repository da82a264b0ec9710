"""Refuse channels that no estimator can use: infinite, empty, constant or duplicated ones.

The record is read in chunks, so that a large one is never copied whole.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.records import constants
from stablefit.records.record import Record

_CHUNK_VALUES = 1 << 18
#: Squares of values beyond this, or of spreads below its inverse, leave too little float range.
_MAX_MAGNITUDE = 1e100
#: A channel that varies by no more than this share of its magnitude holds only rounding error.
_ROUNDING_ERROR = 8 * np.finfo(float).eps


def check_finite(values: Array, what: str, names: tuple[str, ...]) -> None:
    """Refuse infinity in (rows, channels) values, naming the first row that has it."""
    chunk_rows = max(_CHUNK_VALUES // max(values.shape[1], 1), 1)
    for start in range(0, len(values), chunk_rows):
        infinite = np.isinf(values[start : start + chunk_rows])
        if infinite.any():
            row, channel = np.argwhere(infinite)[0]
            raise DataError(
                f"{what} has an infinite value at row {start + row} of {names[channel]!r}. "
                "Correct it, or use NaN for a missing sample."
            )


def checked_u_before(u_before: Any, names: tuple[str, ...]) -> Array | None:
    """Convert `u_before` (a number, sequence or mapping by name) to a finite (nu,) array."""
    if u_before is None:
        return None
    if not names:
        raise DataError("u_before is the level of the inputs, but there are none. Leave it out.")
    try:
        is_by_name = hasattr(u_before, "keys") and set(names) <= set(u_before.keys())
        levels = np.array(
            [u_before[name] for name in names] if is_by_name else u_before, dtype=float
        )
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if levels.shape not in ((), (len(names),)) or not np.isfinite(levels).all():
        raise DataError(
            f"u_before is {u_before!r}; expected a finite number, or one for each of the "
            f"{len(names)} input(s)."
        )
    return np.broadcast_to(levels, len(names)).copy()


def check_channels(record: Record) -> None:
    """Refuse channels that are empty, constant, too extreme to square, or copies of one another."""
    n_outputs = len(record.output_names)
    n_channels = n_outputs + len(record.input_names)
    minima, maxima = np.full((2, n_channels), np.nan)
    if record.u_before is not None:  # A constant input is a step if its earlier level differs.
        minima[n_outputs:] = maxima[n_outputs:] = record.u_before
    for chunk in _chunks(record, n_channels):
        np.fmin(minima, np.fmin.reduce(chunk, axis=1), out=minima)
        np.fmax(maxima, np.fmax.reduce(chunk, axis=1), out=maxima)
    for channel in range(n_channels):
        _check_range(record, channel, float(minima[channel]), float(maxima[channel]))
    if n_channels > 1 and (pair := _find_duplicate(record, n_channels)):
        first, second = (_label(record, channel) for channel in pair)
        raise DataError(
            f"The {second} is a duplicate of the {first}: a copy, up to scale and offset, so "
            "their effects cannot be told apart. Leave one of them out."
        )


def _check_range(record: Record, channel: int, low: float, high: float) -> None:
    magnitude = max(abs(low), abs(high))
    if np.isnan(low):
        problem = "has no values: every sample is missing. Leave it out."
    elif high - low <= _ROUNDING_ERROR * magnitude:
        problem = f"is constant ({low:g}), so " + (
            "there is nothing to model. Choose a channel that varies."
            if channel < len(record.output_names)
            else "its effect cannot be told from an offset. Leave it out; for a step test, "
            "include samples from before the step, or give its earlier level as u_before "
            "(--u-before)."
        )
    elif magnitude > _MAX_MAGNITUDE or high - low < 1 / _MAX_MAGNITUDE:
        problem = f"runs from {low:g} to {high:g}, which is too extreme to square. Rescale it."
    else:
        return
    raise DataError(f"The {_label(record, channel)} {problem}")


def _find_duplicate(record: Record, n_channels: int) -> tuple[int, int] | None:
    """The first two channels that are perfectly correlated over the complete rows."""
    n_rows = 0
    total = np.zeros(n_channels)
    products = np.zeros((n_channels, n_channels))
    for chunk in _chunks(record, n_channels):
        missing = np.isnan(chunk)
        if missing.any():
            chunk = chunk[:, ~missing.any(axis=0)]
        if not chunk.size:
            continue
        if n_rows == 0:  # Summing about a level near the mean avoids cancellation.
            level = chunk.sum(axis=1, keepdims=True) / chunk.shape[1]
        chunk -= level
        n_rows += chunk.shape[1]
        total += chunk.sum(axis=1)
        products += chunk @ chunk.T
    if n_rows < constants.MIN_ROWS_FOR_DUPLICATE:
        return None
    scatter = products - total[:, None] * total / n_rows
    spread = np.sqrt(np.abs(scatter.diagonal()))
    is_copy = np.abs(scatter) > (1 - constants.DUPLICATE_TOLERANCE) * spread[:, None] * spread
    for first, second in np.argwhere(is_copy).tolist():
        if first < second and spread[first] and spread[second]:
            return first, second
    return None


def _chunks(record: Record, n_channels: int) -> Iterator[Array]:
    """Yield copies of successive parts of the record, as (channels, rows) with outputs first."""
    chunk_rows = _CHUNK_VALUES // n_channels
    n_outputs = len(record.output_names)
    for segment in record.segments:
        for start in range(0, len(segment.y), chunk_rows):
            y = segment.y[start : start + chunk_rows]
            chunk = np.empty((n_channels, len(y)))
            chunk[:n_outputs] = y.T
            chunk[n_outputs:] = segment.u[start : start + chunk_rows].T
            yield chunk


def _label(record: Record, channel: int) -> str:
    role = "output" if channel < len(record.output_names) else "input"
    return f"{role} {(record.output_names + record.input_names)[channel]!r}"


def seconds_of(value: Any) -> float | None:
    """The seconds in a duration of Python, NumPy or pandas; None for anything else."""
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    return value.total_seconds() if hasattr(value, "total_seconds") else None
