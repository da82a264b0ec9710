"""What an experiment cannot tell, whatever is fitted to it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis.findings import Finding, name_channels, spoken
from stablefit.records.record import Record
from stablefit.structured.feedback import Coupling

_MOST_ROWS = 200_000
#: An input moves with the others if they explain this share of its variance.
_TOGETHER = 0.97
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


def _joint_inputs(record: Record) -> Array | None:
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
    if (u := _joint_inputs(record)) is not None:
        variances, directions = np.linalg.eigh(u.T @ u / len(u))
        for direction in directions.T[variances < (1 - _TOGETHER) / 2]:
            yield direction * (np.abs(direction) > 0.01), u @ direction


def moving_together(record: Record) -> Iterator[Finding]:
    if (u := _joint_inputs(record)) is None:
        return
    inflation = np.linalg.inv(u.T @ u / len(u) + 1e-12 * np.eye(u.shape[1])).diagonal()
    if names := tuple(compress(record.input_names, 1 - 1 / inflation > _TOGETHER)):
        yield Finding(
            "inputs_together",
            "caution",
            f"The effects of {name_channels(names)} cannot be told apart: they move together.",
            "Only their joint effect is known. Repeat the experiment and move each on its own, or "
            "fit one of them alone.",
            names,
        )


def feedback(record: Record, couplings: list[list[Coupling]]) -> Iterator[Finding]:
    for source, name in enumerate(record.input_names):
        column = [row[source] for row in couplings]
        if outputs := tuple(compress(record.output_names, (each.only_answers for each in column))):
            yield Finding(
                "only_feedback",
                "caution",
                f"{spoken(name)} seems only to answer {name_channels(outputs)}, like a controller.",
                "The fit then finds the controller's inverse, not the plant. Move the set point, "
                "or add a test signal to the controller's output.",
                (name, *outputs),
            )
        elif outputs := tuple(
            compress(record.output_names, (e.answers and e.together for e in column))
        ):
            yield Finding(
                "feedback",
                "note",
                f"{spoken(name)} follows {name_channels(outputs)}, as under feedback.",
                "What they do within one sample may be the controller or a direct term. Give "
                "delay=0 if the plant has one, and delay=1 if it has none.",
                (name, *outputs),
            )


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


def poor_input(gap: Gap, record: Record, settling: Array) -> Iterator[Finding]:
    """`settling` (ny, nu) is how long each pair takes, in samples."""
    if gap.held and settling[:, gap.source].max() < gap.period / 2:
        return
    name = record.input_names[gap.source]
    period = (
        f"{gap.period * record.dt:.3g} {record.time_unit or 'units of time'}"
        if record.dt
        else f"{gap.period:.3g} samples"
    )
    yield Finding(
        "poor_input",
        "caution",
        f"{spoken(name)} holds nothing slower than a period of {period}, so only that frequency "
        "and any faster ones in it are known.",
        "The gain and the time constants are extrapolated. Add a step that is held until the "
        "output settles, or random levels.",
        (name,),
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
