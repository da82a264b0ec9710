"""Decide whether a file is a record of time or a frequency table.

The log of a drive may have the columns frequency, amplitude and phase too, so names alone do not
settle it. The first of these that applies decides:

1. The user gives a sample time or an input, or takes the frequency as an output: a record.
2. The file has a time column: a record, unless the column only dates an impedance meter's sweep.
3. A column that is named as a frequency runs one way: a table.
4. With nothing chosen, an unnamed first column runs in equal ratios: a table.
"""

import re
from collections.abc import Sequence

import numpy as np

from stablefit._typing import Array
from stablefit.errors import FrequencyTableFound
from stablefit.reading import constants
from stablefit.reading.frequency_names import (
    CARTESIAN,
    MATRIX_ENTRY,
    ColumnsByRole,
    columns_by_role,
    complete_forms,
    heading_of,
    unreadable_columns,
)
from stablefit.reading.selection import Choice
from stablefit.reading.table import Column, Table
from stablefit.reading.time.columns import is_marked
from stablefit.reading.time.grids import find_grid, float_times


def as_time_record(
    table: Table, name: str, outputs: Sequence[Choice], inputs: Sequence[Choice], dt: float | None
) -> Table:
    """Return the table of the file `name` as a record of time, with a note if that is in doubt.

    `outputs`, `inputs` and `dt` are what the user gave.

    Raises
    ------
    FrequencyTableFound
        If it is a frequency table.
    """
    by_role = columns_by_role(table)
    if dt or (inputs and not _are_ports(inputs, by_role)):
        return table
    sweep = _find_sweep(table, by_role)
    if sweep is None or any(table.has(y) and table.find(y) is sweep for y in outputs):
        return table
    is_named = heading_of(sweep).role == "frequency"
    clock = next(filter(is_marked, table.columns), None)
    if clock:
        names_column = any(table.has(choice) for choice in outputs)
        is_table = is_named and not names_column and _dates_a_sweep(clock, sweep, by_role)
    elif is_named:
        is_table = not table.dt or bool(complete_forms(by_role))
    else:
        is_bare = sweep.name.isdecimal() and len(table.columns) > 2
        is_table = not (outputs or table.dt) and (is_bare or bool(complete_forms(by_role)))

    reason = "is a frequency" if is_named else "runs in equal ratios, as a sweep of frequency does"
    if is_table:
        error = FrequencyTableFound(
            f"{name} is no record of time: its column {sweep.name!r} {reason}. `stablefit fit` "
            "takes such a table, one file at a time. If it is a record of time after all, give "
            "--time or --dt."
        )
        error.table = table
        raise error
    if (clock or table.dt) and not complete_forms(by_role):
        return table
    return table.with_notes(
        f"This was taken as a record of time, although column {sweep.name!r} {reason}. For a "
        "frequency table, give `stablefit fit` the option --frequency."
    )


def _are_ports(inputs: Sequence[Choice], by_role: ColumnsByRole) -> bool:
    """Whether the inputs are the ports of a network, whose responses have labels such as S21."""
    forms = complete_forms(by_role)
    return (
        bool(forms)
        and all(re.fullmatch(r"(?i)(port ?)?\d+", str(choice)) for choice in inputs)
        and all(MATRIX_ENTRY.fullmatch(heading_of(column).label) for column in by_role[forms[0][0]])
    )


def _find_sweep(table: Table, by_role: ColumnsByRole) -> Column | None:
    """The column that would be the frequency, if its name and its values allow that."""
    first = next((column for column in table.columns if column.is_numeric), None)
    if "frequency" not in by_role:
        # Cells in several units, such as 900 Hz and 1 kHz, are text. The fit will name them.
        if complete_forms(by_role) and (texts := unreadable_columns(table, ["frequency"])):
            return texts[0]
        return first if first and _is_logarithmic(_known_values(first)) else None
    frequency = by_role["frequency"][0]
    steps = np.diff(_known_values(frequency))
    one_way_share = max((steps > 0).mean(), (steps < 0).mean()) if len(steps) else 0
    # With no response beside it, a lone f or w could be anything.
    is_clearly_named = frequency is first and (len(frequency.name) > 1 or frequency.unit)
    is_plausible = complete_forms(by_role) or is_clearly_named
    return frequency if is_plausible and one_way_share > constants.MIN_SWEEP_SHARE else None


def _dates_a_sweep(clock: Column, frequency: Column, by_role: ColumnsByRole) -> bool:
    """Whether a time column only says when each point of a sweep was measured.

    An impedance meter gives real and imaginary parts, or else dwells longer at low frequencies.
    """
    forms, values = complete_forms(by_role), _known_values(frequency)
    steps = np.diff(values)
    if not (forms and len(steps)) or not ((steps > 0).all() or (steps < 0).all()):
        return False
    if CARTESIAN in forms:
        return True
    times = np.unique(float_times(_known_values(clock)))
    return _is_logarithmic(values) and find_grid(times) is None


def _known_values(column: Column) -> Array:
    """A column's values without the faulty ones, which matter only if the column is used."""
    values = np.empty(0) if column.values is None else column.values
    return values[np.isfinite(values)]


def _is_logarithmic(values: Array) -> bool:
    if len(values) < constants.MIN_SWEEP_POINTS or not (values > 0).all():
        return False
    steps = np.diff(np.log(values))
    median = np.median(steps)
    even_share = (np.abs(steps - median) < constants.SWEEP_JITTER * abs(median)).mean()
    is_wide = values.max() > constants.MIN_SWEEP_RANGE * values.min()
    return bool(even_share > constants.MIN_SWEEP_SHARE and is_wide)
