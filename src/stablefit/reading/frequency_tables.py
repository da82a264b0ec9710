"""Tell a table of frequency from a record of time, and take the response from its columns."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError, FrequencyTableFound
from stablefit.reading.frequency_names import HERTZ, heading_of
from stablefit.reading.names import find_column, is_time_name, listing
from stablefit.reading.table import Column, Table
from stablefit.records.frequency_table import FrequencyTable, make_table

_FORMS = ("real", "imaginary"), ("magnitude", "phase")
_HOW = "--frequency, with --magnitude and --phase or with --real and --imaginary"
_WORDS = {"deg": "degrees", "rad": "radians", "dB": "dB", "plain": "plain ratios"}
#: No magnitude in dB is above this.
_MOST_DECIBELS = 250


@dataclass(frozen=True)
class Hints:
    """The user's `columns` and `units` by role, and choice of `outputs` and `inputs`."""

    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    outputs: Sequence[str] = ()
    inputs: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to understand a table's numbers.

    Attributes
    ----------
    guessed : mapping
        The units that the file leaves open, by role.
    log_jacobian : (points,) array
        From the file's numbers to the response, by which readings' likelihoods are compared.
    """

    table: FrequencyTable
    notes: tuple[str, ...]
    guessed: Mapping[str, str]
    log_jacobian: Array


def refuse_frequency_table(table: Table, name: str, inputs: Sequence[str | int]) -> None:
    """Stop a table of frequency from being taken as a record of time."""
    roles = _roles(table)
    own = [column for columns in roles.values() for column in columns]
    # An input that is another column makes it a record. The ports of a network are no columns.
    is_network = any(re.fullmatch(r"S\d+(_\d+)? real", column.name) for column in own)
    if not is_network and any(not table.has(u) or table.find(u) not in own for u in inputs):
        return
    has_time = any(c.is_temporal or is_time_name(c.name) for c in table.columns) or table.dt
    first = next((column for column in table.columns if column.is_numeric), None)
    if frequency := next(iter(roles.get("frequency", ())), None):
        steps = np.diff(frequency.checked())
        has_response = any(set(form) <= set(roles) for form in _FORMS)
        if has_time:  # a drive's log may have all these names too
            is_table = has_response and not inputs and bool((steps > 0).all() or (steps < 0).all())
        else:
            is_sweep = max((steps > 0).mean(), (steps < 0).mean()) > 0.9 if len(steps) else False
            is_named = heading_of(frequency).unit or len(frequency.name) > 1
            is_table = bool(is_sweep and (has_response or (is_named and frequency is first)))
        if not is_table:
            return
        reason = f"its column {frequency.name!r} is a frequency"
    elif first and not has_time and _is_logarithmic(first.checked()):
        reason = f"its column {first.name!r} runs in equal ratios, as a sweep of frequency does"
    else:
        return
    error = FrequencyTableFound(
        f"{name} is no record of time: {reason}. `stablefit fit` takes such a table, one file at "
        "a time. If it is a record of time after all, give --time."
    )
    error.table = table
    raise error


def readings_of(table: Table, hints: Hints) -> list[Reading]:
    """Every reading that the names, the units and the values leave possible, the usual first."""
    given = {role: list(map(table.find, names)) for role, names in hints.columns.items() if names}
    taken = [column for columns in given.values() for column in columns]
    roles = {
        r: free for r, own in _roles(table).items() if (free := [c for c in own if c not in taken])
    }
    roles |= given
    forms = [form for form in _FORMS if set(form) <= set(roles)]
    forms.sort(key=lambda form: set(form).isdisjoint(given))
    if "frequency" not in roles or not forms:
        raise DataError(
            f"this looks like a frequency table, but its names do not say which column is which. "
            f"Give {_HOW}. The columns are {listing([column.name for column in table.columns])}. "
            "If it is a record of time, give --time."
        )
    form, frequency = forms[0], roles["frequency"][0]
    used = {r: roles[r] for r in (*form, "deviation", "coherence") if r in roles}
    notes = [f"This is a frequency table, with the frequency in column {frequency.name!r}."]
    for role in ("deviation", "coherence"):
        is_second = role == "coherence" and "deviation" in used
        if (
            role in used
            and (is_second or len(used[role]) != len(used[form[0]]))
            and role not in given
        ):
            notes.append(f"Left out {listing([c.name for c in used.pop(role)])}; see --{role}.")
    if len({len(columns) for columns in used.values()}) > 1:
        counts = " and ".join(f"{len(columns)} for --{role}" for role, columns in used.items())
        raise DataError(f"each response needs one column of each kind, but there are {counts}.")
    labels, used = _paired(used, given)
    outputs, inputs, places = _arranged(labels, used, hints)
    used = {role: [columns[place] for place in places] for role, columns in used.items()}
    values = {
        role: np.column_stack([table.channel(c) * heading_of(c).sign for c in columns])
        for role, columns in used.items()
    }
    notes += [f"{role.capitalize()}: {listing([c.name for c in used[role]])}." for role in used]
    unit = hints.units.get("frequency") or heading_of(frequency).unit
    if unit not in HERTZ:
        notes.append("The frequency was taken to be in Hz. If it is not, give --frequency-unit.")
    cycles = table.channel(frequency) * HERTZ.get(unit or "", 1.0)
    rows = ~np.isnan(cycles)
    values = {
        role: each[rows].reshape(-1, len(outputs), len(inputs)) for role, each in values.items()
    }
    options = {r: _units(r, used[r], values[r], hints) for r in form if r in _FORMS[1]}
    readings = []
    for chosen in product(*options.values()):
        units = dict(zip(options, chosen, strict=True))
        response, deviation, log_jacobian = _response(values, units)
        named = outputs, inputs, "s"
        found = make_table(cycles[rows], response, deviation, values.get("coherence"), *named)
        # In the order of the table, which has sorted its rows and left out the empty ones.
        order = np.argsort(cycles[rows], kind="stable")
        log_jacobian = log_jacobian[order[np.searchsorted(cycles[rows][order], found.frequency)]]
        said = [f"The {role} is in {_WORDS[own]}." for role, own in units.items()]
        guessed = {role: own for role, own in units.items() if len(options[role]) > 1}
        readings.append(Reading(found, (*table.notes, *notes, *said), guessed, log_jacobian))
    return [_with_guesses(each) for each in readings]


def _with_guesses(reading: Reading) -> Reading:
    notes = [
        f"The file does not state the unit of its {role}, so the likelier one was taken. "
        f"--{role}-unit sets it."
        for role in reading.guessed
    ]
    return replace(reading, notes=(*reading.notes, *notes))


def _roles(table: Table) -> dict[str, list[Column]]:
    roles: dict[str, list[Column]] = {}
    for column in table.columns:
        is_usable = column.is_numeric and not column.problem and column.stamps is None
        if is_usable and (role := heading_of(column).role):
            roles.setdefault(role, []).append(column)
    return roles


def _is_logarithmic(values: Array) -> bool:
    if len(values) < 8 or not (np.isfinite(values) & (values > 0)).all():
        return False
    steps = np.diff(np.log(values))
    usual = np.median(steps)
    is_even = (np.abs(steps - usual) < 0.25 * abs(usual)).mean() > 0.9
    return bool(is_even and values.max() > 30 * values.min())


def _paired(
    used: dict[str, list[Column]], given: Mapping[str, list[Column]]
) -> tuple[list[str], dict[str, list[Column]]]:
    """Each response's label, and its columns: by label where those agree, and else in order."""
    labels = {
        role: [heading_of(c).label * (not c.name.isdecimal()) for c in columns]
        for role, columns in used.items()
    }
    first = next(iter(labels.values()))
    if len(set(first)) < len(first) or not all(first):
        return ["response"] if len(first) == 1 else [str(n + 1) for n in range(len(first))], used
    return first, {
        role: [columns[labels[role].index(label)] for label in first]
        if set(labels[role]) == set(first) and role not in given
        else columns
        for role, columns in used.items()
    }


def _arranged(
    labels: list[str], used: Mapping[str, list[Column]], hints: Hints
) -> tuple[list[str], list[str], list[int]]:
    """The outputs, the inputs, and each pair's place. Labels S11 to S22 make a matrix."""
    cells = [re.fullmatch(r"[A-Za-z]+(?:(\d)(\d)|(\d+)_(\d+))", label) for label in labels]
    pairs = [tuple(f"port {n}" for n in cell.groups() if n) for cell in cells if cell]
    sides = [list(dict.fromkeys(side)) for side in zip(*pairs, strict=True)]
    wanted = [list(hints.outputs), list(hints.inputs)]
    is_matrix = len(pairs) == len(labels) > 1 and sorted(pairs) == sorted(product(*sides))
    if is_matrix and not {name.lower() for name in wanted[0]} & {each.lower() for each in labels}:
        outputs, inputs = (
            [side[find_column(name, side, "port")] for name in names] or side
            for names, side in zip(wanted, sides, strict=True)
        )
        return outputs, inputs, [pairs.index(pair) for pair in product(outputs, inputs)]
    owners = {c.name: place for columns in used.values() for place, c in enumerate(columns)}
    chosen = [owners[n] if n in owners else find_column(n, labels, "response") for n in wanted[0]]
    places = list(dict.fromkeys(chosen)) or list(range(len(labels)))
    return [labels[place] for place in places], ["input"], places


def _units(role: str, columns: list[Column], values: Array, hints: Hints) -> list[str]:
    """Of the magnitude or the phase: the one that is stated, or those possible, the usual first."""
    known = ("plain", "dB") if role == "magnitude" else ("deg", "rad")
    stated = {unit for column in columns if (unit := heading_of(column).unit) in known}
    if role in hints.units:
        return [hints.units[role]]
    if len(stated) > 1:
        raise DataError(f"the columns of the {role} have different units. Choose with --{role}.")
    if stated:
        return list(stated)
    if role == "magnitude":
        if (values < 0).any():
            return ["dB"]
        return ["plain"] if (values > _MOST_DECIBELS).any() else list(known)
    steps = np.abs(np.diff(values, axis=0))
    # No sweep turns by more than a full circle from one point to the next.
    if (steps > 4 * math.pi).any():
        return ["deg"]
    return ["deg", "rad"] if (np.abs(values) > 2.01 * math.pi).any() else ["rad", "deg"]


def _response(
    values: Mapping[str, Array], units: Mapping[str, str]
) -> tuple[Array, Array | None, Array]:
    """The response, the deviation of its complex error, and the log Jacobian."""
    # A stated deviation is that of the magnitude or of one part, and so of half the error.
    deviation = values["deviation"] * math.sqrt(2) if "deviation" in values else None
    if not units:
        return values["real"] + 1j * values["imaginary"], deviation, np.zeros(len(values["real"]))
    size, slope = values["magnitude"], np.ones(values["magnitude"].shape)
    if units["magnitude"] == "dB":
        size = 10 ** (np.minimum(size, 2000) / 20)
        slope = size * math.log(10) / 20
    elif (size < 0).any():
        raise DataError("a magnitude is negative. If it is in dB, give --magnitude-unit dB.")
    turn = math.pi / 180 if units["phase"] == "deg" else 1.0
    response = size * np.exp(1j * turn * values["phase"])
    stretch = np.where(np.abs(response) > 0, size * slope * turn, 1.0)
    return response, None if deviation is None else deviation * slope, np.log(stretch).sum((1, 2))
