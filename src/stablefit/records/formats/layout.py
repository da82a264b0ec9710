"""Tell the titles, the header and the units at the top of a table from its data."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

from stablefit.errors import DataError
from stablefit.records.formats.cells import MISSING, is_number, is_value
from stablefit.records.formats.separators import COMMENT, split
from stablefit.records.names import is_time_name

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°%/^²³℃].*|deg.*|-*|units?|a\.?u\.?|[yY]{2,4}-.*|hh:.*"
    r"|[nuµμmchkMG]?(s|V|A|W|Wh|J|N|Nm|Pa|bar|Hz|g|m|l|L|K|Ohm|Ω|mol|rad)|[CFh]|psi|pp[mb]|dB"
    r"|(?i:(sec|second|min|minute|hour|day|volt|amp|watt|metre|meter|count)s?"
    r"|rpm|kelvin|celsius|percent|pct)"
)


@dataclass(frozen=True)
class Layout:
    """The shape of a text table, judged from its first lines.

    Attributes
    ----------
    start : int
        The number of lines before the data.
    labels : list of str
        One for each column, blank where the file gives none.
    valued : list of int
        The columns that hold numbers or dates.
    rows : list of list of str
        The cells of the first lines of data.
    notes : list of str
    """

    start: int
    labels: list[str]
    valued: list[int]
    rows: list[list[str]]
    notes: list[str]


def find_layout(lines: list[str], separator: str) -> Layout:
    """Find where the data start, and what their columns are called."""
    lines = _join_quoted(lines)
    rows = {
        number: cells
        for number, line in enumerate(lines)
        if not re.match(COMMENT, line) and any(cells := split(line, separator))
    }
    body = [row for row in rows.values() if any(map(is_value, row))]
    if not body:
        raise DataError(
            f"there is no row of numbers in the first {len(lines)} lines. If there should be, "
            "check --separator and --encoding."
        )
    body = body[len(body) // 2 :][-60:]
    counts = Counter(k for row in body for k, cell in enumerate(row) if is_value(cell))
    valued = sorted(k for k, count in counts.items() if count >= max(counts.values()) / 3)
    width = Counter(map(len, body)).most_common(1)[0][0]

    start = _first_data_line(rows, valued)
    notes = []
    labels = _find_header(lines[:start], separator, valued, rows[start])
    if labels is None and _is_numbered_header(rows, start):
        notes.append(f"Line {start + 1} only numbers the columns, and was skipped.")
        start += 1
    elif labels is None and (above := [number for number in rows if number < start]):
        _check_decimal_commas(rows[above[-1]], body, separator, width)
        notes.append(
            f"Line {above[-1] + 1} does not have one name for each column, so it was taken as a "
            "title and the columns are numbered."
        )
    labels = labels or []
    labels += [""] * (max(width, valued[-1] + 1) - len(labels))
    return Layout(start, labels, valued, [row for k, row in rows.items() if k >= start], notes)


def _join_quoted(lines: list[str]) -> list[str]:
    """Rejoin quoted cells that span a few lines, leaving blank lines to keep the count."""
    lines = list(lines)
    for k in range(len(lines) - 1):
        if lines[k].count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', lines[k]):
            for end in range(k + 2, min(k + 20, len(lines)) + 1):
                if (joined := " ".join(lines[k:end])).count('"') % 2 == 0:
                    lines[k:end] = [joined] + [""] * (end - k - 1)
                    break
    return lines


def _first_data_line(rows: dict[int, list[str]], valued: list[int]) -> int:
    def tally(number: int) -> tuple[int, int]:
        """How many of a line's cells, in the columns of values, are values and are text."""
        cells = [rows[number][k] for k in valued if k < len(rows[number])]
        values = sum(map(is_value, cells))
        return values, sum(cell not in MISSING for cell in cells) - values

    def is_heading(number: int) -> bool:
        values, texts = tally(number)
        return not values and texts > len(valued) / 2

    def is_data(number: int) -> bool:
        values, texts = tally(number)
        row = rows[number]
        return values > texts and len(row) > valued[-1] and not is_time_name(row[0])

    numbers = list(rows)
    first = next((k for k, number in enumerate(numbers) if is_data(number)), None)
    if first is None:
        raise DataError("no line is mostly numbers. Check --separator.")
    # A date or a setting among the titles can pass for data, but the header is still to come.
    if len(valued) > 1 and not any(map(is_heading, numbers[:first])):
        header = next((k for k in range(first, len(numbers))[:30] if is_heading(numbers[k])), 0)
        if header and sum(map(is_data, numbers[:header])) <= 3:
            first = next((k for k in range(header, len(numbers)) if is_data(numbers[k])), first)
    # Faulty or missing first samples are data too, to be reported rather than skipped.
    while first:
        above = numbers[first - 1]
        values, texts = tally(above)
        under_header = first > 1 and is_heading(numbers[first - 2])
        whole = len(rows[above]) > valued[-1] and is_number(rows[above][0])
        all_missing = not values and not texts and "nan" in map(str.lower, rows[above])
        if not (all_missing or (values and (under_header or whole))):
            break
        if is_time_name(rows[above][0]):
            break
        first -= 1
    return numbers[first]


def _find_header(
    lines: list[str], separator: str, valued: list[int], first_row: list[str]
) -> list[str] | None:
    """The names among the lines above the data."""
    headings: list[list[str]] = []  # from the data upwards
    for line in reversed(lines):
        comment = re.match(COMMENT + "[#%]*", line)
        if comment and not line[comment.end() :].startswith(tuple(",;\t|")):
            line = line[comment.end() :]
        cells = _header_cells(line, separator, first_row)
        if not any(re.search(r"\w|[%°]", cell) for cell in cells):
            continue
        filled = sum(bool(cells[k]) for k in valued if k < len(cells))
        fits = len(cells) > valued[-1] and (filled > len(valued) / 2 or _is_units(cells))
        if comment and not (fits and len(cells) <= len(first_row)):
            continue
        if not fits or (comment and headings and not _is_units(headings[-1])):
            break
        headings.append(cells)
    # The names are just above the units, if there are units; else they are nearest to the data.
    for below, cells in pairwise(headings[:3]):
        if _is_units(below) and not _is_units(cells):
            return cells
    return headings[0] if headings else None


def _header_cells(line: str, separator: str, first_row: list[str]) -> list[str]:
    cells = split(line, separator)
    if separator == " " and len(cells) != len(first_row):
        # Names with spaces in them are set further apart, or end in a unit in brackets.
        for gap in (r"\s{2,}|\t", r"\s+(?![(\[])", r"(?<=[)\]])\s+"):
            if len(names := re.split(gap, line.strip())) == len(first_row):
                return names
        if len(cells) == len(first_row) - 1 and ":" in first_row[1]:
            return ["", *cells]  # one name for a date and its time of day
        if len(cells) > len(first_row) and all(map(is_value, first_row)):
            return []
    if len(cells) == len(first_row) - 1 and first_row[0] == "1" and line.startswith('"'):
        return ["", *cells]  # R leaves out the name of its row numbers
    return cells


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    # "Temperature (°C)" is a name, for all that it has a degree sign.
    units = [cell for cell in filled if _UNIT.fullmatch(cell) and not re.match(r".+[(\[]", cell)]
    return len(units) >= len(filled) / 2 and not any(map(is_time_name, filled))


def _is_numbered_header(rows: dict[int, list[str]], start: int) -> bool:
    """Whether the first row is the 0, 1, 2 that pandas writes above unnamed columns."""
    first, following = rows[start], rows.get(start + 1, [])
    offset = int(first[0] == "")
    counts = first[offset:] == [str(k) for k in range(len(first) - offset)]
    fractions = len(following) > 1 and all(re.search("[.,]", cell) for cell in following[offset:])
    return counts and fractions


def _check_decimal_commas(
    header: list[str], body: list[list[str]], separator: str, width: int
) -> None:
    whole = all(re.fullmatch(r"-?\d*", cell) for row in body for cell in row)
    if separator == "," and whole and 1 < len(header) < width <= 2 * len(header):
        raise DataError(
            f"the header has {len(header)} names but the rows have {width} cells. Commas seem to "
            "be both the separator and the decimal mark: save the file with semicolons."
        )
