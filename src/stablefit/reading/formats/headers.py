"""The names and the units among the lines above a block of data."""

import re
from dataclasses import dataclass
from itertools import pairwise

from stablefit.reading.formats.cells import is_number, is_value
from stablefit.reading.formats.dates import DATE
from stablefit.reading.formats.separators import COMMENT, split
from stablefit.reading.names import is_time_name
from stablefit.reading.unit_names import is_unit, seconds_per

# What else stands in a row of units: brackets, dashes, or how a date is written.
_FILLER = re.compile(r"[(\[].*[)\]]|.*[°%/^²³℃].*|-*|(?i:units?)|[yY]{2,4}-.*|hh:.*")
# So many other lines, such as a message, may stand between the header and the data.
_REMARKS = 3
_UNITS_LINE = re.compile(r"(?i)(y|vertical)?[ _]?units?([ _]label)?:?")


@dataclass(frozen=True)
class Header:
    """The name and the unit of each column, as far as the file gives them."""

    names: list[str]
    units: list[str]


def find_header(lines: list[str], separator: str, valued: list[int], first: str) -> Header | None:
    """The header among the `lines` above the `first` line of data, if there is one."""
    first_row = split(first, separator)
    headings: list[list[str]] = []  # from the data upwards
    remarks = 0
    for line in reversed(lines):
        comment = _uncommented(line) != line
        cells = _header_cells(_uncommented(line), separator, first)
        if not any(re.search(r"\w|[%°]", cell) for cell in cells):
            continue
        filled = sum(bool(cells[k]) for k in valued if k < len(cells))
        fits = len(cells) > valued[-1] and (filled > len(valued) / 2 or _is_units(cells, valued))
        if comment and not (fits and len(cells) <= len(first_row)):
            continue
        if not fits and not headings and remarks < _REMARKS:
            remarks += 1
            continue
        # Further from the data, it takes a time to tell a header from a title.
        if (
            remarks
            and not headings
            and not (any(map(is_time_name, cells)) or _is_units(cells, valued))
        ):
            break
        if not fits or (comment and headings and not _is_units(headings[-1], valued)):
            break
        headings.append(cells)
    # Lines such as "Gain,2,2" may stand between the names and the data.
    worded = [cells for cells in headings if not _is_setting(cells, valued)]
    if not worded:
        is_numbered = headings and all(cell.isdigit() for cell in headings[0][1:] if cell)
        is_header = is_numbered and not re.search("[:=]", headings[0][0])
        return Header(headings[0], []) if is_header else None
    if not any(is_time_name(cell) and not seconds_per(cell) for cell in worded[0]):
        # The names are just above the units, if there are units; else nearest to the data.
        for below, cells in pairwise(headings[headings.index(worded[0]) :][:3]):
            if _is_units(below, valued) and not _is_units(cells, valued):
                return Header(cells, _units(below))
    return Header(worded[0], stated_units(lines, separator))


def given_header(lines: list[str], separator: str, valued: list[int], first: str) -> Header:
    """The names in the first of the `lines`, and the units in any of the others."""
    line = _uncommented(lines[0])
    below = (_header_cells(each, separator, first) for each in lines[1:] if each.strip())
    units = next((_units(cells) for cells in below if any(cells) and _is_units(cells, valued)), [])
    return Header(_header_cells(line, separator, first) or split(line, separator), units)


def stated_units(lines: list[str], separator: str) -> list[str]:
    """The units in a line of settings such as ``Vertical Units,V,A``, one under each column."""
    for line in lines:
        cells = split(line, separator)
        if cells and _UNITS_LINE.fullmatch(cells[0]) and not any(":" in c for c in cells[1:]):
            return _units(["", *cells[1:]])
    return []


def _uncommented(line: str) -> str:
    comment = re.match(COMMENT + "[#%]*", line)
    is_prefix = comment and not re.match(r'"?[,;\t|]', line[comment.end() :])
    return line[comment.end() :] if comment and is_prefix else line


def _header_cells(line: str, separator: str, first: str) -> list[str]:
    cells, first_row = split(line, separator), split(first, separator)
    if len(cells) == len(first_row) - 1 and line.startswith('"') and first_row[-1]:
        # Only the numbers are bare, so quotes around the first cell make it a name.
        bare = re.sub(r'"[^"]*"', "", first)
        has_row_name = first.startswith('"') and any(map(str.isdigit, bare))
        if first_row[0] == "1" or (has_row_name and not DATE.fullmatch(first_row[0])):
            return ["", *cells]  # R leaves out the name of its row names
    if separator == " " and len(cells) != len(first_row):
        # Names with spaces in them are set further apart, or end in a unit in brackets.
        for gap in (r"\s{2,}|\t", r"\s+(?![(\[])", r"(?<=[)\]])\s+"):
            if len(names := re.split(gap, line.strip())) == len(first_row):
                return names
        if len(cells) == len(first_row) - 1 and ":" in first_row[1]:
            return ["", *cells]  # one name for a date and its time of day
        if len(cells) > len(first_row) and all(map(is_value, first_row)):
            return []
    return cells


def _is_setting(cells: list[str], valued: list[int]) -> bool:
    numbers = sum(is_number(cells[k]) for k in valued if k)
    return numbers >= max(len(valued) - 1, 1) and not is_time_name(cells[0])


def _is_units(cells: list[str], valued: list[int]) -> bool:
    filled = [cell for cell in cells[: valued[-1] + 1] if cell] or list(filter(None, cells))
    # "Temperature (°C)" and "Level h / m" are names, for all that they hold a unit.
    plain = [cell for cell in filled if not re.match(r".+[(\[]|\S+ \S+ / |\w{4,} / ", cell)]
    units = [cell for cell in plain if is_unit(cell) or _FILLER.fullmatch(cell)]
    has_time = any(is_time_name(cell) and not seconds_per(cell) for cell in filled)
    return len(units) >= len(filled) / 2 and not has_time


def _units(cells: list[str]) -> list[str]:
    bare = [re.sub(r"^[(\[](.*)[)\]]$", r"\1", cell).strip() for cell in cells]
    return [
        "" if is_value(c) or re.fullmatch(r"(?i)-*|units?|sequence|value", c) else c for c in bare
    ]
