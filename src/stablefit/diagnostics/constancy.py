"""The finding that the plant changed: when or in which recording, and its numbers on each side."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stablefit._durations import TimeUnit
from stablefit._text import printable
from stablefit.analysis.changes import SCALE, SHIFT, STRETCH, Change, find_changes
from stablefit.analysis.characteristics import Characteristics, characterise
from stablefit.analysis.findings import CHANGED, Finding, channel_label
from stablefit.analysis.spreads import widen_characteristics
from stablefit.diagnostics.case import Case
from stablefit.records.record import Record

#: The members whose mean response stands for the model's.
_MEMBERS = 32
#: The probability of the intervals that a fit prints.
_PRINTED_LEVEL = 0.9


@dataclass(frozen=True)
class _Quantity:
    """A characteristic's value on each side, and whether either is outside its printed interval."""

    name: str
    sides: tuple[str, ...]
    is_outside: bool


def check_constancy(case: Case) -> Iterator[Finding]:
    """A finding for each pair that changed. It is a caution if the interval misses a side."""
    if not case.was_tested_for_feedback or case.summary.spectral_radius >= 1:
        return
    record, systems = case.record, case.systems
    impulse, _ = systems.at_most(_MEMBERS).mean_impulse(max(len(s.y) for s in record.segments))
    changes = list(find_changes(record, impulse, systems.integrates))
    if not changes:
        return
    printed = widen_characteristics(
        characterise(systems, case.draws, case.summary.rows_used, _PRINTED_LEVEL, until_risen=True),
        [spread for curve in case.missing_curves for spread in curve.spreads],
    )
    for change in changes:
        if quantities := list(_quantities(change, printed, record)):
            yield _finding(change, quantities, record)


def _quantities(change: Change, printed: Characteristics, record: Record) -> Iterator[_Quantity]:
    """Turn a change into the characteristics that a fit prints."""
    pair, dt = (change.output, change.source), record.dt or 1.0
    gain_name = "slope" if printed.integrates[pair] else "gain"
    for term, name in ((SCALE, gain_name), (STRETCH, "time_constant"), (SHIFT, "dead_time")):
        value, lower, upper = printed.values[name][:, *pair]
        if not (change.differs[term] and math.isfinite(value)):
            continue
        sides = change.sides[:, term]
        if term != SCALE:
            sides = value * sides if term == STRETCH else np.maximum(value + sides, 0)
        if _rough(sides[0]) == _rough(sides[1]):
            continue
        is_outside = bool(sides.min() < lower or sides.max() > upper)
        unit = TimeUnit.for_duration(sides.max() * dt, record.dt, record.time_unit)
        if name == "slope":
            per = TimeUnit.for_duration(dt, record.dt, record.time_unit)
            texts = [f"{_rough(side / dt * per.size)} per {per.singular}" for side in sides]
        elif name == "gain":
            texts = [_rough(side) for side in sides]
        else:
            texts = [f"{_rough(side * dt / unit.size)} {unit.name}".strip() for side in sides]
        yield _Quantity(name.replace("_", " "), tuple(texts), is_outside)


def _rough(number: float) -> str:
    """Two significant digits, which is as much as the sides are known to."""
    return f"{float(f'{number:.2g}'):g}"


def _finding(change: Change, quantities: list[_Quantity], record: Record) -> Finding:
    output, source = record.output_names[change.output], record.input_names[change.source]
    names = " and ".join(quantity.name for quantity in quantities)
    subject = f"The {names} from {channel_label(source)} to {channel_label(output)}"
    recording = _name_recording(record, change.recording)
    rows = len(record.segments[change.recording].y)
    origin = record.origin(change.recording)

    if change.is_one_recording:
        is_pair = len(record.segments) == 2
        others = _name_recording(record, 1 - change.recording) if is_pair else "the others"
        headline = f"{subject} {'differ' if len(quantities) > 1 else 'differs'} in {recording}."
        places = f"in {others}", "there"
        advice = "Fit that recording on its own, and the rest without it."
        if origin.is_part:
            advice += f" It is --from {origin.format_time(0)} --to {origin.format_time(rows - 1)}."
    elif change.row == 0:
        headline = f"{subject} changed before {recording}."
        places = "before it", "from it on"
        advice = "Fit the earlier and the later recordings apart."
    else:
        time = origin.format_time(change.row)
        place = f"row {origin.row_number(change.row)}"
        if origin.times is not None:
            place = f"time {time} ({place})"
        if len(record.segments) > 1:
            place += f" of {recording}"
        headline = f"{subject} changed near {place}."
        places = "before", "after"
        advice = "Fit each side on its own."
        if origin.name:
            which = f" of {printable(origin.name)}" if len(record.segments) > 1 else ""
            flags = f"--to {origin.format_time(change.row - 1)}, and then with --from {time}"
            advice = f"Fit each side{which} on its own: with {flags}."

    numbers = " ".join(
        f"The {quantity.name} is about {quantity.sides[0]} {places[0]}, and {quantity.sides[1]} "
        f"{places[1]}."
        for quantity in quantities
    )
    is_outside = any(quantity.is_outside for quantity in quantities)
    effect = "does not cover both" if is_outside else "covers both"
    return Finding(
        CHANGED,
        "caution" if is_outside else "note",
        headline,
        f"{numbers} The model is an average, whose interval {effect}. {advice}",
        (output, source),
        ((origin.skipped + change.row, origin.skipped + rows),),
        change.recording,
    )


def _name_recording(record: Record, recording: int) -> str:
    """A recording's file, or its number if it has no file to itself."""
    names = [origin.name for origin in record.origins]
    name = record.origin(recording).name
    return printable(name) if name and names.count(name) == 1 else f"recording {recording + 1}"
