"""Channels that no estimator can use. The record is read in chunks and never copied whole."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.records.record import Record

_CHUNK_VALUES = 1 << 18
# Squares of values beyond this, or of spreads below its inverse, leave too little range.
_LARGEST = 1e100
# A channel that varies by no more than this share of its size holds only rounding error.
_ROUNDING = 8 * np.finfo(float).eps
# 1 − |correlation| of a copy: it differs from the original by about 1e-5 of its spread.
_COPY = 1e-10
# Fewer rows than this can be proportional by chance.
_ROWS_TO_COMPARE = 10


def check_finite(values: Array, what: str, names: tuple[str, ...]) -> None:
    """Refuse infinity in (rows, channels) values, naming the first row that has it."""
    rows = max(_CHUNK_VALUES // max(values.shape[1], 1), 1)
    for start in range(0, len(values), rows):
        infinite = np.isinf(values[start : start + rows])
        if infinite.any():
            row, channel = np.argwhere(infinite)[0]
            raise DataError(
                f"{what} has an infinite value at row {start + row} of {names[channel]!r}. "
                "Correct it, or use NaN for a missing sample."
            )


def checked_before(u_before: Any, names: tuple[str, ...]) -> Array | None:
    """One finite level for each input, from a number, a sequence or a mapping by name."""
    if u_before is None:
        return None
    if not names:
        raise DataError("u_before is the level of the inputs, but there are none. Leave it out.")
    try:
        named = hasattr(u_before, "keys") and set(names) <= set(u_before.keys())
        levels = np.array([u_before[name] for name in names] if named else u_before, dtype=float)
    except (TypeError, ValueError):
        levels = np.array(np.nan)
    if levels.shape not in ((), (len(names),)) or not np.isfinite(levels).all():
        raise DataError(
            f"u_before is {u_before!r}; expected a finite number, or one for each of the "
            f"{len(names)} input(s)."
        )
    return np.broadcast_to(levels, len(names)).copy()


def check_channels(record: Record) -> None:
    """Refuse channels that are empty, constant or copies of one another."""
    size = len(record.output_names) + len(record.input_names)
    low, high = np.full((2, size), np.nan)
    if record.u_before is not None:
        low[len(record.output_names) :] = high[len(record.output_names) :] = record.u_before
    for chunk in _chunks(record, size):
        np.fmin(low, np.fmin.reduce(chunk, axis=1), out=low)
        np.fmax(high, np.fmax.reduce(chunk, axis=1), out=high)
    for channel, (least, most) in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
        _check_range(record, channel, least, most)
    if size > 1 and (pair := _find_copy(record, size)):
        first, second = (_label(record, channel) for channel in pair)
        raise DataError(
            f"The {second} is a duplicate of the {first}: a copy, up to scale and offset, so "
            "their effects cannot be told apart. Leave one of them out."
        )


def _check_range(record: Record, channel: int, low: float, high: float) -> None:
    size = max(abs(low), abs(high))
    if np.isnan(low):
        problem = "has no values: every sample is missing. Leave it out."
    elif high - low <= _ROUNDING * size:
        problem = f"is constant ({low:g}), so " + (
            "there is nothing to model. Choose a channel that varies."
            if channel < len(record.output_names)
            else "its effect cannot be told from an offset. Leave it out; for a step test, "
            "include samples from before the step, or give its earlier level as u_before "
            "(--u-before)."
        )
    elif size > _LARGEST or high - low < 1 / _LARGEST:
        problem = f"runs from {low:g} to {high:g}, which is too extreme to square. Rescale it."
    else:
        return
    raise DataError(f"The {_label(record, channel)} {problem}")


def _find_copy(record: Record, size: int) -> tuple[int, int] | None:
    """The first two channels that are perfectly correlated over the complete rows."""
    count, total, products = 0, np.zeros(size), np.zeros((size, size))
    for chunk in _chunks(record, size):
        missing = np.isnan(chunk)
        if missing.any():
            chunk = chunk[:, ~missing.any(axis=0)]
        if not chunk.size:
            continue
        if not count:  # sums about a level near the mean keep their digits
            level = chunk.sum(axis=1, keepdims=True) / chunk.shape[1]
        chunk -= level
        count += chunk.shape[1]
        total += chunk.sum(axis=1)
        products += chunk @ chunk.T
    if count < _ROWS_TO_COMPARE:
        return None
    covariance = products - total[:, None] * total / count
    spread = np.sqrt(np.abs(covariance.diagonal()))
    copies = np.abs(covariance) > (1 - _COPY) * spread[:, None] * spread
    pairs = zip(*copies.nonzero(), strict=True)
    return next(((int(i), int(j)) for i, j in pairs if i < j and spread[i] and spread[j]), None)


def _chunks(record: Record, size: int) -> Iterator[Array]:
    """Fresh (channels, rows) pieces of the record, outputs first."""
    rows, outputs = _CHUNK_VALUES // size, len(record.output_names)
    for segment in record.segments:
        for start in range(0, len(segment.y), rows):
            y = segment.y[start : start + rows]
            chunk = np.empty((size, len(y)))
            chunk[:outputs], chunk[outputs:] = y.T, segment.u[start : start + rows].T
            yield chunk


def _label(record: Record, channel: int) -> str:
    role = "output" if channel < len(record.output_names) else "input"
    return f"{role} {(record.output_names + record.input_names)[channel]!r}"
