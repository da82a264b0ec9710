"""Find the block of data in a text table: below its titles and settings, or beside them."""

import re
from collections import Counter
from dataclasses import dataclass

from stablefit.errors import DataError
from stablefit.reading.formats.cells import MISSING, is_number, is_value
from stablefit.reading.formats.dates import DATE
from stablefit.reading.formats.headers import Header, find_header, given_header
from stablefit.reading.formats.separators import COMMENT, split
from stablefit.reading.names import is_time_name

WAY_OUT = "To say where the table is, give --header-row, --skip-rows or --separator."
# So few rows of the data's form, with another header after them, are settings.
_SETTINGS_ROWS = 3

Rows = dict[int, list[str]]


@dataclass(frozen=True)
class Form:
    """What a row of data looks like.

    Attributes
    ----------
    width : int
        The usual number of cells.
    valued, dated : list of int
        The columns that hold numbers or dates, and those of them that hold dates.
    """

    width: int
    valued: list[int]
    dated: list[int]

    def tally(self, row: list[str]) -> tuple[int, int]:
        """How many of a row's cells, in the columns of values, are values and are text."""
        cells = [row[k] for k in self.valued if k < len(row)]
        values = sum(map(is_value, cells))
        return values, sum(cell not in MISSING for cell in cells) - values

    def reaches(self, row: list[str]) -> bool:
        """Whether a row has a cell for every column of values."""
        return len(row) > self.valued[-1]

    def is_heading(self, row: list[str]) -> bool:
        values, texts = self.tally(row)
        return not values and texts > len(self.valued) / 2

    def is_data(self, row: list[str]) -> bool:
        values, texts = self.tally(row)
        return values > texts and self.reaches(row) and not is_time_name(row[0])

    def is_labelled(self, row: list[str]) -> bool:
        """Whether a word stands where the first value should, as in ``Gain,2,5``."""
        is_word = re.match(r"[^\W\d]", row[0]) and not (is_value(row[0]) or row[0] in MISSING)
        return self.valued[0] == 0 and bool(is_word)


@dataclass(frozen=True)
class Layout:
    """The shape of a text table, judged from its first lines.

    Attributes
    ----------
    start : int
        The number of lines before the data.
    labels, units : list of str
        One for each column, blank where the file gives none.
    form : Form
    rows : list of list of str
        The cells of the first lines of data.
    beside : list of int
        The columns that hold settings, beside the first rows of data.
    notes : list of str
    """

    start: int
    labels: list[str]
    units: list[str]
    form: Form
    rows: list[list[str]]
    beside: list[int]
    notes: list[str]


def find_layout(lines: list[str], separator: str, header_row: int | None = None) -> Layout:
    """Find where the data start, and what their columns are called."""
    lines = _join_quoted(lines)
    rows = {
        number: cells
        for number, line in enumerate(lines)
        if number >= (header_row or 0)
        and not re.match(COMMENT, line)
        and any(cells := split(line, separator))
    }
    body = _typical_rows(rows, is_at_top=bool(header_row))
    if not body:
        raise DataError(
            f"there is no row of numbers in the first {len(lines)} lines. {WAY_OUT} If the text "
            "looks wrong, check --encoding."
        )
    form = _form_of(body)
    start = _first_data_line(rows, form, has_header=bool(header_row))
    header: Header | None = Header([], [])
    if header_row:
        header = given_header(lines[header_row - 1 : start], separator, form.valued, lines[start])
    elif header_row is None:
        header = find_header(lines[:start], separator, form.valued, lines[start])

    above = [number for number in rows if number < start]
    notes = _skipped_notes([k for k in above if not (header and rows[k] == header.names)], rows)
    if header is None and _is_numbered_header(rows, start):
        notes.append(f"Line {start + 1} only numbers the columns, and was skipped.")
        start += 1
    elif header is None and above:
        _check_decimal_commas(rows[above[-1]], body, separator, form.width)
        notes.append(
            f"Line {above[-1] + 1} does not have one name for each column, so it was taken as a "
            "title and the columns are numbered. To take names from a line, give --header-row."
        )
    if header and header_row and len(header.names) <= form.valued[-1]:
        notes.append(f"Line {header_row} has too few names; they were given from the left.")
    header = header or Header([], [])
    width = max(form.width, form.valued[-1] + 1, len(header.names))
    labels, units = ((cells + [""] * width)[:width] for cells in (header.names, header.units))
    first_rows = [row for number, row in rows.items() if number >= start]
    beside = _settings_beside(first_rows[0], body, labels) if first_rows else []
    return Layout(start, labels, units, form, first_rows, beside, notes)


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


def _typical_rows(rows: Rows, is_at_top: bool) -> list[list[str]]:
    """Some rows of the shape that holds most of the values, from well inside their block."""
    counts = (sum(map(is_value, row[:8])) or any(map(is_value, row)) for row in rows.values())
    valued = [(row, count) for row, count in zip(rows.values(), counts, strict=True) if count]
    families: dict[tuple[int, bool], list[list[str]]] = {}
    weights: Counter[tuple[int, bool]] = Counter()
    for row, count in valued[: 120 if is_at_top else None]:
        opens_with_word = row[0][:1].isalpha() and not is_value(row[0]) and row[0] not in MISSING
        families.setdefault(shape := (len(row), opens_with_word), []).append(row)
        weights[shape] += count if opens_with_word else 8 * count  # settings open with their name
    if not families:
        return []
    family = families[max(reversed(weights), key=weights.__getitem__)]
    return family[len(family) // 2 :][-60:]


def _form_of(body: list[list[str]]) -> Form:
    counts = Counter(k for row in body for k, cell in enumerate(row) if is_value(cell))
    valued = sorted(k for k, count in counts.items() if count >= max(counts.values()) / 3)
    return Form(len(body[-1]), valued, [k for k in valued if DATE.fullmatch(body[-1][k])])


def _first_data_line(rows: Rows, form: Form, has_header: bool) -> int:
    numbers, cells = list(rows), list(rows.values())

    def is_start(k: int) -> bool:
        return form.is_data(cells[k]) and not form.is_labelled(cells[k])

    first = next(filter(is_start, range(len(cells))), -1)
    if first < 0:
        raise DataError(f"no line is mostly numbers. {WAY_OUT}")
    # Settings can pass for data, but then the header is still to come.
    passing = 0
    for k in range(first, len(cells) if len(form.valued) > 1 and not has_header else 0):
        row = cells[k]
        passing += len(row) == form.width and is_start(k)
        if passing > _SETTINGS_ROWS:
            break
        is_new = form.reaches(row) and len(set(row)) > 1 and row not in cells[:k]
        is_set_off = (
            not passing or numbers[k] - numbers[k - 1] > 1 or not form.is_data(cells[k - 1])
        )
        is_first = not any(map(form.is_heading, cells[:first]))
        if form.is_heading(row) and is_new and (is_first or is_set_off):
            first, passing = next(filter(is_start, range(k, len(cells))), first), 0

    # Faulty or missing first samples are data too, to be reported rather than skipped.
    while first:
        row = cells[first - 1]
        values, texts = form.tally(row)
        under_header = form.is_heading(cells[first - 2]) if first > 1 else has_header
        is_placed = form.reaches(row) and (
            is_number(row[0]) or any(DATE.fullmatch(row[k]) for k in form.dated)
        )
        all_missing = not values and not texts and "nan" in map(str.lower, row)
        is_fault = values and (is_placed or (under_header and form.reaches(row)))
        if not (all_missing or is_fault) or is_time_name(row[0]):
            break
        first -= 1
    return numbers[first]


def _skipped_notes(above: list[int], rows: Rows) -> list[str]:
    """A note if lines above the block could be data themselves."""
    numeric = [k for k in above if 2 * sum(map(is_number, rows[k])) > sum(map(bool, rows[k]))]
    if sum(sum(map(is_number, rows[k])) for k in numeric) < 4:
        return []
    return [
        f"Skipped {len(numeric)} line(s) of numbers above the table, from line {numeric[0] + 1} "
        "on, as settings. If they are data, give --header-row."
    ]


def _settings_beside(first: list[str], body: list[list[str]], labels: list[str]) -> list[int]:
    """Unnamed columns that open with a word and soon end, with the blank ones after them."""
    beside: list[int] = []
    for k, cell in enumerate(first[: len(body[0])]):
        is_blank = not labels[k] and not any(row[k] for row in body)
        if is_blank and (k - 1 in beside or (cell[:1].isalpha() and not is_value(cell))):
            beside.append(k)
    return beside


def _is_numbered_header(rows: Rows, start: int) -> bool:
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
