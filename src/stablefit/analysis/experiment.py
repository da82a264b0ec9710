"""What an experiment cannot tell, whatever is fitted to it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.records.record import Record

_MOST_ROWS = 200_000
#: An input moves with the others if they explain this share of its variance.
TOGETHER = 0.97
#: An input begins at the frequency below which it has this share of its variance. It leaves a gap
#: if that is so many cycles in the record, and either the density below is this small beside its
#: mean, or one line holds this much.
_BEGINS, _CYCLES, _EMPTY, _LINE = 0.05, 2, 0.02, 0.95


@dataclass(frozen=True)
class Gap:
    """An input with nothing slower than `period` samples. A `held` one rests between its steps."""

    source: int
    period: float
    held: bool


def joint_inputs(record: Record) -> Array | None:
    """The standardised rows in which all are known, if there are several inputs and enough rows."""
    if len(record.input_names) < 2:
        return None
    u = np.concatenate([part.u[:: len(part.u) // _MOST_ROWS + 1] for part in record.segments])
    u = u[~np.isnan(u.sum(1))]
    if record.u_before is not None:
        u = np.vstack([np.tile(record.u_before, (len(u), 1)), u])
    if len(u) < 5 * u.shape[1] or not np.ptp(u, axis=0).all():
        return None
    return np.asarray((u - u.mean(0)) / u.std(0))


def blind_directions(record: Record) -> Iterator[tuple[Array, Array]]:
    """Each combination of the standardised inputs that hardly moves, and how it does move."""
    if (u := joint_inputs(record)) is not None:
        variances, directions = np.linalg.eigh(u.T @ u / len(u))
        for direction in directions.T[variances < (1 - TOGETHER) / 2]:
            yield direction * (np.abs(direction) > 0.01), u @ direction


def gaps(record: Record) -> Iterator[Gap]:
    """The inputs that hold nothing slow, such as one sine or a daily cycle."""
    if record.u_before is not None or not record.input_names:
        return
    longest = max((part.u for part in record.segments), key=len)
    u = longest[:: len(longest) // _MOST_ROWS + 1]
    if len(u) < 50:
        return
    levels = np.array(
        [np.nansum(p.u, axis=0) / np.maximum((p.u == p.u).sum(0), 1) for p in record.segments]
    )
    centred = np.nan_to_num(u - np.nansum(u, axis=0) / np.maximum((u == u).sum(0), 1))
    window = np.hanning(len(u))[:, None]
    powers = (
        np.abs(np.fft.rfft(window * (centred - (window * centred).sum(0) / window.sum()), axis=0))
        ** 2
    )
    for source, power in enumerate(powers.T):
        total = np.cumsum(power)
        first, peak = int(np.searchsorted(total, _BEGINS * total[-1])), int(power.argmax())
        # Recordings at different levels of the input show the gain, whatever each holds.
        if first < _CYCLES or np.ptp(levels[:, source]) > 0.5 * centred[:, source].std():
            continue
        empty = first > 7 and power[: first // 2].mean() < _EMPTY * power.mean()
        if empty or (peak > _CYCLES and power[peak - 1 : peak + 2].sum() > _LINE * total[-1]):
            held = np.mean(np.diff(u[:, source]) == 0) > 0.5
            yield Gap(
                source, len(longest) / (first + power[first : first + 3].argmax()), bool(held)
            )


def _changes(record: Record) -> Iterator[tuple[int, Mask]]:
    """Each recording's length, and where each input changes in its first rows: (rows, nu)."""
    for part in record.segments:
        u = part.u[:200_000]
        steps = np.abs(
            np.diff(u, axis=0, prepend=u[:1] if record.u_before is None else [record.u_before])
        )
        yield len(part.u), steps > 0.2 * np.fmax.reduce(steps, axis=0)


def watched(record: Record) -> Array:
    """For each input, the most rows that follow its first real change in any recording."""
    return np.max(
        [
            np.where(changes.any(0), rows - changes.argmax(0), 0)
            for rows, changes in _changes(record)
        ],
        axis=0,
    )


def moves(record: Record) -> Array:
    """For each input, the most real changes in any recording."""
    return np.max([changes.sum(0) for _, changes in _changes(record)], axis=0)
