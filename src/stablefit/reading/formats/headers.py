"""Find the column names and units among the lines above a block of text data.

::

    Test rig 3              a title
    time,flow,level         the names
    s,l/min,mm              the units (optional)
    Gain,2,2                a setting (optional)
    0.0,1.5,20.1            the first line of data

The search goes upwards from the data and collects the *headings*: the lines that have a cell over
most columns of values. The names are the heading above the units if there are units, and otherwise
the heading nearest to the data that is not a setting. A header may be commented out.

Throughout, `value_columns` are the indices of the columns that hold numbers or dates, and
`first_line` is the first line of data.
"""

import re
from dataclasses import dataclass
from itertools import pairwise

from stablefit.reading.formats.cells import is_number, is_value
from stablefit.reading.formats.dates import DATE
from stablefit.reading.formats.separators import COMMENT, split
from stablefit.reading.names import is_time_name, narrow
from stablefit.reading.unit_names import is_unit, seconds_per, unit_in

# Other cells that stand in a row of units: brackets, symbols, dashes, or the format of a date.
_UNIT_LIKE = re.compile(r"[(\[（［【].*[)\]）］】]|.*[°%/^²³℃].*|-*|(?i:units?)|[yY]{2,4}-.*|hh:.*")
# "Temperature (°C)" and "Level h / m" are names, although they contain a unit.
_NAME_WITH_UNIT = re.compile(r".+[(\[（［【]|\S+ \S+ / |\w{4,} / ")
# This many other lines, such as messages, may stand between the header and the data.
_MAX_REMARKS = 3
# The first cell of a setting that lists the units, such as "Vertical Units".
_UNITS_KEY = re.compile(r"(?i)(y|vertical)?[ _]?units?([ _]label)?:?")


@dataclass(frozen=True)
class Header:
    """The name and the unit of each column, as far as the file gives them."""

    names: list[str]
    units: list[str]


def find_header(
    lines: list[str], separator: str, value_columns: list[int], first_line: str
) -> Header | None:
    """Find the header among the `lines` above the data, or return None if there is none."""
    headings = _headings(lines, separator, value_columns, first_line)
    if not headings:
        return None
    worded = [cells for cells in headings if not _is_setting(cells, value_columns)]
    if not worded:
        # Channels that are only numbered, as in "x-axis,1,2", look like a setting.
        nearest = headings[0]
        is_numbered = all(cell.isdigit() for cell in nearest[1:] if cell)
        return Header(nearest, []) if is_numbered and not re.search("[:=]", nearest[0]) else None
    if not any(map(_names_time, worded[0])):
        position = headings.index(worded[0])
        for below, above in pairwise(headings[position : position + 3]):
            if _is_units_row(below, value_columns) and not _is_units_row(above, value_columns):
                return Header(above, _bare_units(below))
    return Header(worded[0], _units_in_settings(lines, separator))


def given_header(
    lines: list[str], separator: str, value_columns: list[int], first_line: str
) -> Header:
    """Take the names from the first of the `lines`, and the units from any of the others."""
    names_line = _uncommented(lines[0])
    names = _header_cells(names_line, separator, first_line) or split(names_line, separator)
    for line in lines[1:]:
        cells = _header_cells(line, separator, first_line) if line.strip() else []
        if any(cells) and _is_units_row(cells, value_columns):
            return Header(names, _bare_units(cells))
    return Header(names, [])


def _headings(
    lines: list[str], separator: str, value_columns: list[int], first_line: str
) -> list[list[str]]:
    """The cells of the lines that line up with the data, from the data upwards."""
    data_width = len(split(first_line, separator))
    headings: list[list[str]] = []
    remarks = 0
    for line in reversed(lines):
        is_comment = _uncommented(line) != line
        cells = _header_cells(_uncommented(line), separator, first_line)
        if not any(re.search(r"\w|[%°]", cell) for cell in cells):
            continue
        filled = sum(bool(cells[k]) for k in value_columns if k < len(cells))
        is_units = _is_units_row(cells, value_columns)
        lines_up = len(cells) > value_columns[-1] and (filled > len(value_columns) / 2 or is_units)
        if is_comment and not (lines_up and len(cells) <= data_width):
            continue
        # The programs that comment with stars write prose there, and give any names with units.
        is_starred = is_comment and line.lstrip(' \t"').startswith("*")
        if is_starred and (cells[0].endswith(":") or not any(map(_names_quantity, cells))):
            continue
        if not lines_up:
            if headings or remarks == _MAX_REMARKS:
                break
            remarks += 1
            continue
        # Above a remark, only a time column or units tell a header from a title.
        if remarks and not headings and not (is_units or any(map(is_time_name, cells))):
            break
        # A comment above other headings counts only as the names above their units.
        if is_comment and headings and not _is_units_row(headings[-1], value_columns):
            break
        headings.append(cells)
    return headings


def _units_in_settings(lines: list[str], separator: str) -> list[str]:
    """The units in a setting such as ``Vertical Units,V,A``, which has one for each column."""
    for line in lines:
        cells = split(line, separator)
        if cells and _UNITS_KEY.fullmatch(cells[0]) and not any(":" in cell for cell in cells[1:]):
            return _bare_units(["", *cells[1:]])
    return []


def _uncommented(line: str) -> str:
    """The line without its comment mark. A mark that is a whole cell, as in ``#,u,y``, stays."""
    mark = re.match(COMMENT + "[#%]*", line)
    if not mark or re.match(r'"?[,;\t|]', line[mark.end() :]):
        return line
    return line[mark.end() :]


def _header_cells(line: str, separator: str, first_line: str) -> list[str]:
    """Split a heading so that its cells line up with the data. Empty for a line of prose."""
    cells = split(line, separator)
    first_row = split(first_line, separator)
    is_one_short = len(cells) == len(first_row) - 1
    if is_one_short and line.startswith('"') and first_row[-1]:
        # R writes no heading above its row names. It quotes them, and leaves numbers bare.
        unquoted = re.sub(r'"[^"]*"', "", first_line)
        has_row_name = first_line.startswith('"') and any(map(str.isdigit, unquoted))
        if first_row[0] == "1" or (has_row_name and not DATE.fullmatch(first_row[0])):
            return ["", *cells]
    if separator == " " and len(cells) != len(first_row):
        # Names with spaces in them are set further apart, or end in a unit in brackets.
        for gap in (r"\s{2,}|\t", r"\s+(?![(\[])", r"(?<=[)\]])\s+"):
            names = re.split(gap, line.strip())
            if len(names) == len(first_row):
                return names
        if is_one_short and ":" in first_row[1]:
            return ["", *cells]  # A date and its time of day share one name.
        if len(cells) > len(first_row) and all(map(is_value, first_row)):
            return []
    return cells


def _names_time(cell: str) -> bool:
    """Whether a cell is the name of a time column, and not a unit of time such as "s"."""
    return is_time_name(cell) and not seconds_per(cell)


def _names_quantity(cell: str) -> bool:
    return bool(is_time_name(cell) or unit_in(cell) or cell.lower().startswith("freq"))


def _is_setting(cells: list[str], value_columns: list[int]) -> bool:
    """Whether a heading is a word followed by numbers, as in ``Gain,2,2``."""
    numbers = sum(is_number(cells[k]) for k in value_columns if k > 0)
    return numbers >= max(len(value_columns) - 1, 1) and not is_time_name(cells[0])


def _is_units_row(cells: list[str], value_columns: list[int]) -> bool:
    """Whether at least half of the filled cells are units, and none names the time."""
    filled = [cell for cell in cells[: value_columns[-1] + 1] if cell]
    filled = filled or [cell for cell in cells if cell]
    candidates = [cell for cell in filled if not _NAME_WITH_UNIT.match(cell)]
    units = [cell for cell in candidates if is_unit(cell) or _UNIT_LIKE.fullmatch(cell)]
    return len(units) >= len(filled) / 2 and not any(map(_names_time, filled))


def _bare_units(cells: list[str]) -> list[str]:
    """The units without their brackets, and "" for a cell that only fills the row."""
    units = []
    for cell in cells:
        unit = re.sub(r"^[(\[](.*)[)\]]$", r"\1", narrow(cell)).strip()
        is_filler = is_value(unit) or re.fullmatch(r"(?i)-*|units?|sequence|value", unit)
        units.append("" if is_filler else unit)
    return units
