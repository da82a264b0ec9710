"""Convert the columns of a frequency table to complex numbers.

Each column has a role, from its heading or from the user. A response is given either as
real + j·imaginary or as magnitude·exp(j·phase), and may come with a deviation or a coherence.

A file may not say whether its magnitude is in dB, or its phase in degrees. There is then one
`Reading` for each possibility, and the fit chooses among them by their likelihood.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading import constants, frequency_units
from stablefit.reading.frequency_columns import (
    decibels_of,
    hertz_of,
    share_scale,
    signed_values,
    unit_of,
)
from stablefit.reading.frequency_names import (
    CARTESIAN,
    MATRIX_ENTRY,
    POLAR,
    ColumnsByRole,
    columns_by_role,
    complete_forms,
    heading_of,
    heading_text,
    unreadable_columns,
)
from stablefit.reading.limits import MAX_CHANNELS
from stablefit.reading.names import find_column, quote_names
from stablefit.reading.peaks import peak_frequencies
from stablefit.reading.table import Column, Table
from stablefit.records.frequency_table import FrequencyTable, make_frequency_table

_UNIT_IN_WORDS = {"deg": "degrees", "rad": "radians", "plain": "plain ratios"}
#: Magnitudes in dB are capped at this, so that they do not overflow.
_OVERFLOW_DECIBELS = 2000


@dataclass(frozen=True)
class FrequencyHints:
    """What the user says about a frequency table.

    Attributes
    ----------
    columns, units : mappings
        The columns and the unit of each role, such as "magnitude".
    outputs, inputs : sequences of str
        The responses, or the ports of a matrix, to keep. Empty means all.
    """

    columns: Mapping[str, Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    outputs: Sequence[str] = ()
    inputs: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Reading:
    """The response that a file holds, under one assumption about its units.

    Attributes
    ----------
    table : FrequencyTable
    notes : tuple of str
    guessed_units : mapping
        The unit that was assumed for each role whose unit the file leaves open.
    log_jacobian : (points,) array
        log |∂(Re G, Im G) / ∂(the file's numbers)|, summed over the responses. Added to the log
        likelihood of G, it gives that of the file's numbers, which is comparable between readings.
    """

    table: FrequencyTable
    notes: tuple[str, ...]
    guessed_units: Mapping[str, str]
    log_jacobian: Array


def possible_readings(table: Table, hints: FrequencyHints) -> list[Reading]:
    """List every reading that the names, units and values leave possible, the usual one first."""
    notes = list(table.notes)
    frequency_column, by_role = _assign_roles(table, hints, notes)
    given_roles = [role for role, names in hints.columns.items() if names]
    labels, by_role = _match_columns(by_role, given_roles)
    outputs, inputs, positions = _select_responses(labels, by_role, hints)
    by_role = {role: [columns[k] for k in positions] for role, columns in by_role.items()}

    if 2 * len(positions) > MAX_CHANNELS:
        raise DataError(
            f"it has {len(positions):,} responses, and at most {MAX_CHANNELS // 2} can be fitted "
            "together. Choose with --output and --input: -y 2 -u 1 is S21."
        )
    _check_parts(by_role)
    hertz = hertz_of(table, frequency_column, hints.units.get("frequency"), notes)
    has_frequency = ~np.isnan(hertz)
    hertz = hertz[has_frequency]
    order = np.argsort(hertz, kind="stable")

    values, possible_units, inverses = {}, {}, {}
    shape = (len(outputs), len(inputs))
    for role, columns in by_role.items():
        notes.append(f"{role.capitalize()}: {quote_names([column.name for column in columns])}.")
        given_unit = hints.units.get(role)
        unit = unit_of(table, columns, role, given_unit, notes) if role in POLAR else None
        numbers, is_inverse = signed_values(table, columns, role, notes)
        values[role] = numbers[has_frequency].reshape(len(hertz), *shape)
        inverses[role] = is_inverse.reshape(shape)
        if role in POLAR:
            possible_units[role] = [unit] if unit else _possible_units(role, values[role])
    readings = []
    for combination in product(*possible_units.values()):
        units = dict(zip(possible_units, combination, strict=True))
        guessed = {role: unit for role, unit in units.items() if len(possible_units[role]) > 1}
        response, deviation, log_jacobian = _complex_response(values, units, inverses)
        coherence = values.get("coherence")
        checked = make_frequency_table(
            hertz, response, deviation, coherence, outputs, inputs, time_unit="s"
        )
        # The checked table has sorted its rows and left out the empty ones.
        log_jacobian = log_jacobian[order[np.searchsorted(hertz[order], checked.frequency)]]
        all_notes = (*notes, *_unit_notes(units, guessed))
        readings.append(Reading(checked, all_notes, guessed, log_jacobian))
    return readings


def _assign_roles(
    table: Table, hints: FrequencyHints, notes: list[str]
) -> tuple[Column, ColumnsByRole]:
    """Return the frequency column, and the columns of the responses: equally many in each role.

    The user's hints override the headings.
    """
    given = {role: list(map(table.find, names)) for role, names in hints.columns.items() if names}
    given_columns = [column for columns in given.values() for column in columns]
    available = dict(given)
    for role, columns in columns_by_role(table).items():
        if remaining := [column for column in columns if column not in given_columns]:
            available.setdefault(role, remaining)
    forms = complete_forms(available)
    if "frequency" not in available or not forms:
        raise DataError(_describe_missing(table, available, hints))

    def rank(form: tuple[str, str]) -> tuple[int, bool]:
        """The user's form comes first, and then one with no faulty cell."""
        has_fault = any(column.problem for role in form for column in available[role])
        return -len(set(form) & set(given)), has_fault

    form = min(forms, key=rank)
    frequency = available["frequency"][0]
    notes.append(f"This is a frequency table, with the frequency in column {frequency.name!r}.")

    used = {role: available[role] for role in form}
    n_responses = len(used[form[0]])
    for role in ("deviation", "coherence"):
        if role not in available:
            continue
        is_usable = len(available[role]) == n_responses and "deviation" not in used
        if role == "deviation" and not share_scale(available[role], used[form[0]]):
            if role in given:
                raise DataError(
                    f"the deviation must be in the unit of the {form[0]} column, but its heading "
                    "states another. Convert it, or leave out --deviation."
                )
            is_usable = False
        if is_usable or role in given:
            used[role] = available[role]
        else:
            names = quote_names([column.name for column in available[role]])
            notes.append(f"Left out {names}; see --{role}.")
    if len({len(columns) for columns in used.values()}) > 1:
        counts = " and ".join(f"{len(columns)} for --{role}" for role, columns in used.items())
        raise DataError(f"each response needs one column of each kind, but there are {counts}.")
    return frequency, used


def _describe_missing(table: Table, available: ColumnsByRole, hints: FrequencyHints) -> str:
    """The message for a table that lacks the frequency, or half of each complex number."""
    missing = [] if "frequency" in available else ["frequency"]
    if not complete_forms(available):
        form = max((POLAR, CARTESIAN), key=lambda form: len(set(form) & set(available)))
        missing += [role for role in form if role not in available]
    listing = f"The columns are {quote_names([column.name for column in table.columns])}."
    if missing == ["phase"]:
        return (
            "a model needs a phase beside the magnitude, and no column is named as one. "
            f"{_describe_peaks(table, available, hints)}If there is a phase, name it with --phase. "
            f"Otherwise fit the record of time from which the spectrum came. {listing}"
        )
    if unreadable := unreadable_columns(table, missing):
        return f"column {unreadable[0].name!r} {unreadable[0].problem}"
    *others, last = (f"--{role}" for role in missing)
    flags = f"{', '.join(others)} and {last}" if others else last
    if set(POLAR) <= set(missing):
        flags += ", or --real and --imaginary in place of the last two"
    advice = "" if hints.columns else " If it is a record of time, give --time or --dt."
    return (
        "this looks like a frequency table, but not all the columns that it needs are named. "
        f"Give {flags}. {listing}{advice}"
    )


def _describe_peaks(table: Table, available: ColumnsByRole, hints: FrequencyHints) -> str:
    """A sentence on the peaks of the first magnitude, in the unit of the frequency column."""
    frequency, magnitude = available["frequency"][0], available["magnitude"][0]
    level = decibels_of(table, magnitude, hints.units.get("magnitude"))
    peaks = peak_frequencies(table.channel(frequency), level)
    if not len(peaks):
        return f"{magnitude.name!r} has no clear peak. "
    places = ", ".join(f"{peak:.4g}" for peak in peaks)
    return f"{magnitude.name!r} has its peak(s) where {frequency.name!r} is {places}. "


def _check_parts(by_role: ColumnsByRole) -> None:
    """Refuse real and imaginary parts that cannot be added as they stand."""
    for parts in zip(by_role.get("real", ()), by_role.get("imaginary", ()), strict=True):
        units = {frequency_units.physical_unit(heading_text(part)) for part in parts} - {None}
        if len(units) > 1 or "dB" in units:
            raise DataError(
                f"{quote_names([part.name for part in parts])} must be in one linear unit to be a "
                f"real and an imaginary part, but are in {' and '.join(sorted(map(str, units)))}. "
                "Convert them, or give --magnitude and --phase."
            )


def _match_columns(
    by_role: ColumnsByRole, given_roles: Sequence[str]
) -> tuple[list[str], ColumnsByRole]:
    """Label the responses, and put each role's columns in the order of those labels.

    Columns keep their order if the user gave it, or if their labels do not match.
    """

    def labels_of(columns: list[Column]) -> list[str]:
        return ["" if column.name.isdecimal() else heading_of(column).label for column in columns]

    labels = labels_of(next(iter(by_role.values())))
    if len(set(labels)) < len(labels) or not all(labels):
        if len(labels) == 1:
            return ["response"], by_role
        return [str(number) for number in range(1, len(labels) + 1)], by_role
    matched = dict(by_role)
    for role, columns in by_role.items():
        by_label = dict(zip(labels_of(columns), columns, strict=True))
        if set(by_label) == set(labels) and role not in given_roles:
            matched[role] = [by_label[label] for label in labels]
    return labels, matched


def _select_responses(
    labels: list[str], by_role: ColumnsByRole, hints: FrequencyHints
) -> tuple[list[str], list[str], list[int]]:
    """Return the outputs, the inputs, and the position in `labels` of each pair, output by output.

    Labels such as S11 to S22 make a matrix, unless the user picks entries by those labels.
    Otherwise each response is an output of one shared input.
    """
    entries = [MATRIX_ENTRY.fullmatch(label) for label in labels]
    pairs = [tuple(f"port {n}" for n in entry.groups() if n) for entry in entries if entry]
    output_ports = list(dict.fromkeys(output for output, _ in pairs))
    input_ports = list(dict.fromkeys(source for _, source in pairs))
    all_pairs = product(output_ports, input_ports)
    is_matrix = len(pairs) == len(labels) > 1 and sorted(pairs) == sorted(all_pairs)
    picks_entries = {name.lower() for name in hints.outputs} & {label.lower() for label in labels}
    if is_matrix and not picks_entries:
        outputs = _select_ports(hints.outputs, output_ports)
        inputs = _select_ports(hints.inputs, input_ports)
        position_of = {pair: position for position, pair in enumerate(pairs)}
        return outputs, inputs, [position_of[pair] for pair in product(outputs, inputs)]

    # A response answers to its label, and to the name of any of its columns.
    by_name = {column.name: k for columns in by_role.values() for k, column in enumerate(columns)}
    chosen = [
        by_name[name] if name in by_name else find_column(name, labels, "response")
        for name in hints.outputs
    ]
    positions = list(dict.fromkeys(chosen)) or list(range(len(labels)))
    return [labels[k] for k in positions], ["input"], positions


def _select_ports(choices: Sequence[str], ports: list[str]) -> list[str]:
    return [ports[find_column(choice, ports, "port")] for choice in choices] or ports


def _possible_units(role: str, values: Array) -> list[str]:
    """The units that a magnitude or a phase of these `values` may have, the usual one first."""
    if role == "magnitude":
        if (values < 0).any():
            return ["dB"]
        return ["plain"] if (values > constants.MAX_DECIBELS).any() else ["plain", "dB"]
    if (np.abs(np.diff(values, axis=0)) > constants.MAX_RADIAN_STEP * math.pi).any():
        return ["deg"]
    exceeds_a_turn = (np.abs(values) > constants.MAX_WRAPPED_RADIANS * math.pi).any()
    return ["deg", "rad"] if exceeds_a_turn else ["rad", "deg"]


def _complex_response(
    values: Mapping[str, Array], units: Mapping[str, str], inverses: Mapping[str, Array]
) -> tuple[Array, Array | None, Array]:
    """Convert the (points, ny, nu) `values` of each role.

    `inverses` has a (ny, nu) mask for each role, of the columns that describe 1 / G.

    Returns the response G, the deviation of its complex error, and the (points,) log Jacobian.
    """
    # A stated deviation is that of the magnitude or of one part, which has half the variance.
    deviation = values["deviation"] * math.sqrt(2) if "deviation" in values else None
    if "real" in values:
        return values["real"] + 1j * values["imaginary"], deviation, np.zeros(len(values["real"]))
    magnitude = values["magnitude"]
    magnitude_slope = np.ones(magnitude.shape)  # The derivative of |G| by the file's number.
    if units["magnitude"] == "dB":
        magnitude = 10 ** (np.minimum(magnitude, _OVERFLOW_DECIBELS) / 20)
        magnitude_slope = magnitude * math.log(10) / 20
    elif (magnitude < 0).any():
        raise DataError("a magnitude is negative. If it is in dB, give --magnitude-unit dB.")
    if inverses["magnitude"].any():
        # An attenuation of 0 would be an infinite gain, and counts as missing.
        divisor = np.where(inverses["magnitude"], np.where(magnitude > 0, magnitude, np.nan), 1.0)
        magnitude, magnitude_slope = magnitude / divisor**2, magnitude_slope / divisor**2
    radians_per_unit = frequency_units.RADIANS[units["phase"]]
    phase = radians_per_unit * np.where(inverses["phase"], -values["phase"], values["phase"])
    response = magnitude * np.exp(1j * phase)
    jacobian = np.where(np.abs(response) > 0, magnitude * magnitude_slope * radians_per_unit, 1.0)
    if deviation is not None:
        deviation = deviation * magnitude_slope
    return response, deviation, np.log(jacobian).sum(axis=(1, 2))


def _unit_notes(units: Mapping[str, str], guessed: Mapping[str, str]) -> list[str]:
    notes = [f"The {role} is in {_UNIT_IN_WORDS.get(unit, unit)}." for role, unit in units.items()]
    return notes + [
        f"The file does not state the unit of its {role}, so the likelier one was taken. "
        f"--{role}-unit sets it."
        for role in guessed
    ]
