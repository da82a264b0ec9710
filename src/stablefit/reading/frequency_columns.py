"""Apply to the columns of a frequency table the units and signs that were stated for them.

The user's flag comes first, then the column's heading, and then a remark above the table. Each
function adds to `notes` what a user might not expect.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.errors import DataError
from stablefit.reading import frequency_units
from stablefit.reading.frequency_names import DECIBELS, POWER_WORDS, heading_text, lower_words
from stablefit.reading.names import quote_names
from stablefit.reading.table import Column, Table

#: What a positive number means in a column that describes 1 / G, and the usual column's name.
_INVERSE_WORDS = {"magnitude": ("an attenuation", "gain"), "phase": ("a lag", "phase")}


def hertz_of(table: Table, column: Column, given_unit: str | None, notes: list[str]) -> Array:
    """The (rows,) frequencies of a column in Hz. `given_unit` is the user's, if there is one."""
    unit = unit_of(table, [column], "frequency", given_unit, notes)
    if unit is None:
        notes.append("The frequency was taken to be in Hz. If it is not, give --frequency-unit.")
        return table.channel(column)
    scale = frequency_units.hertz_per(unit, frequency_units.is_angular(heading_text(column)))
    if scale is None:
        raise DataError(f"{unit!r} is no unit of frequency, such as Hz, kHz, rad/s or rpm.")
    if unit == "mhz":
        notes.append("'mhz' was taken as megahertz. For millihertz, give --frequency-unit mHz.")
    elif scale != 1:
        notes.append(f"The frequency is in {unit}, which is {scale:.6g} Hz.")
    return table.channel(column) * scale


def unit_of(
    table: Table, columns: Sequence[Column], role: str, given_unit: str | None, notes: list[str]
) -> str | None:
    """The one unit of a role's columns, as `frequency_units.stated_unit` gives it, or None."""
    headings = list(map(heading_text, columns))
    if given_unit:
        with suppress(DataError):  # The flag is also the way past a heading that is refused.
            stated = frequency_units.stated_unit(headings[0], role)
            if stated and stated != given_unit:
                notes.append(f"--{role}-unit {given_unit} overrules the {stated} of its column.")
        return given_unit
    if not any(frequency_units.stated_unit(heading, role) for heading in headings):
        headings = frequency_units.remarks_on(role, table.remarks)
        if headings:
            notes.append(f"The unit of the {role} is from the remark {headings[0]!r:.60}.")
    units = {frequency_units.stated_unit(heading, role) for heading in headings} - {None}
    if len(units) > 1:
        raise DataError(
            f"{quote_names(headings)} give the {role} different units. Choose columns with "
            f"--{role}, or the unit with --{role}-unit."
        )
    return units.pop() if units else None


def signed_values(
    table: Table, columns: Sequence[Column], role: str, notes: list[str]
) -> tuple[Array, Mask]:
    """The numbers of a role's columns, with the sign reversed where a heading has a minus.

    Returns
    -------
    values : (rows, columns) array
    is_inverse : (columns,) boolean array
        The columns that describe 1 / G: an attenuation, or a phase lag.
    """
    signed, is_inverse = [], []
    for column in columns:
        heading = heading_text(column)
        if column.name.isdecimal() and role in _INVERSE_WORDS:
            heading = next(iter(frequency_units.remarks_on(role, table.remarks)), heading)
        signed.append(table.channel(column) * frequency_units.sign_of(heading))
        is_inverse.append(frequency_units.is_of_inverse(heading, role))
        if not is_inverse[-1]:
            continue
        meaning, usual_name = _INVERSE_WORDS[role]
        # Some write a loss of 3 dB as −3, and a lag of 45° as −45.
        if not (signed[-1] > 0).any():
            raise DataError(
                f"{heading!r} says that a positive number is {meaning}, but has none, so its sign "
                f"is in doubt. Rename it '{usual_name}' if a negative number is {meaning}, and "
                f"otherwise '-{usual_name}'."
            )
        notes.append(f"In {heading!r}, a positive number was taken as {meaning}.")
    return np.column_stack(signed), np.array(is_inverse)


def share_scale(deviations: Sequence[Column], responses: Sequence[Column]) -> bool:
    """Whether the deviations may be in the responses' unit, and not an angle, a share or in dB."""

    def words_in(columns: Sequence[Column]) -> set[str]:
        return lower_words(" ".join(map(heading_text, columns)).replace("%", " percent "))

    other_scales = {"percent", "rel", "relative", "phase", "°", "deg", "degrees", "rad"}
    response_words = words_in(responses)
    extra_words = words_in(deviations) - response_words
    is_in_decibels = any(map(DECIBELS.fullmatch, response_words))
    adds_decibels = "db" in extra_words and not is_in_decibels
    return not (extra_words & other_scales or adds_decibels)


def decibels_of(table: Table, column: Column, given_unit: str | None) -> Array:
    """The (rows,) level in dB of a spectrum: of an amplitude, a power, or one that is in dB."""
    values, heading = table.channel(column), heading_text(column)
    sign = -1 if frequency_units.is_of_inverse(heading, "magnitude") else 1
    words = lower_words(heading)
    is_in_decibels = given_unit == "dB" if given_unit else any(map(DECIBELS.fullmatch, words))
    if is_in_decibels or (values < 0).any():
        return sign * values
    per_decade = 10 if words & POWER_WORDS else 20
    return sign * per_decade * np.log10(np.where(values > 0, values, np.nan))
