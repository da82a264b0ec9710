"""Recognise and parse the cells of a text table.

A *value* is a cell that belongs in a row of data:

- a number with either decimal mark, such as ``1.5``, ``1,5``, ``1.234,5`` or Fortran's ``1.5D3``;
- a number with its unit, such as ``21.5 °C``;
- a switch (``on``, ``off``, ``true``, ``false``), which is read as 1 or 0;
- a date or a time of day (see `dates`).

The decimal mark is voted on by the cells that can be read in only one way. A column in which every
cell could be read both ways, such as ``1,234``, is reported as ambiguous.
"""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from stablefit.reading.formats.dates import DATE, parse_dates
from stablefit.reading.table import Column

#: The cells that stand for a missing sample.
MISSING = frozenset(
    spelling
    for word in ("", "NaN", "-NaN", "NA", "N/A", "#N/A", "#NV", "<NA>", "n.a.", "NaT", "Null")
    for spelling in (word, word.lower(), word.upper())
) | {"None", "-", "--", "---", "–", "—", "?", "."}
_SWITCH_VALUES = {"true": "1", "false": "0", "on": "1", "off": "0"}
_TO_ASCII = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# The full-width forms of ASCII, as Japanese and Chinese keyboards type digits.
_TO_ASCII |= {ord(mark) + 0xFEE0: mark for mark in "0123456789+-."}
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_UNIT = r" ?(?:[%°℃€$£][A-Za-z]?|[^\W\d_]{1,4}(?:/[^\W\d_]{1,3})?)"
#: For each decimal mark, the mark that may separate thousands.
_THOUSANDS_MARK = {".": ",", ",": "."}
# The vote on the decimal mark stops when one mark has this many cells.
_DECISIVE_VOTES = 200
# Whether a column holds switches, or has a unit, is judged from this many cells.
_PROBE_CELLS = 50


def _grouped_pattern(decimal: str) -> str:
    """The pattern of a number with marks between its thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{_THOUSANDS_MARK[decimal]} ']\d{{3}})+(?:[{decimal}]\d*)?"


_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}|{_grouped_pattern(mark)}"
    )
    for mark in ".,"
}
_QUANTITY = re.compile(rf"([-+]?[\d.,' ]*\d{_EXPONENT})({_UNIT})")


def tidy(cell: str) -> str:
    """Strip a cell's padding and quotes, and replace typographic marks by their ASCII forms."""
    return (cell if cell.isascii() else cell.translate(_TO_ASCII)).strip(" \t'\"")


def is_number(cell: str) -> bool:
    """Whether a tidy cell is a number, with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    """Whether a tidy cell belongs in a row of data rather than in a title or a header."""
    return (
        is_number(cell)
        or cell.lower().lstrip("+-") in ("inf", "infinity", *_SWITCH_VALUES)
        or bool(_QUANTITY.fullmatch(cell) or DATE.fullmatch(cell))
    )


def find_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of most cells that can be read in only one way, or None if none can."""
    votes = dict.fromkeys(".,", 0)
    for cell in cells:
        quantity = _QUANTITY.fullmatch(cell)
        number = quantity[1] if quantity else cell
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(number)]
        if len(marks) == 1:
            votes[marks[0]] += 1
            if votes[marks[0]] >= _DECISIVE_VOTES:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse_column(
    name: str,
    cells: pd.Series,
    place: Callable[[int], str],
    decimal: str | None,
    date_format: str | None,
) -> Column:
    """Parse a column of text as numbers or dates.

    Parameters
    ----------
    cells : Series of str
        The cells after `tidy`, indexed by row from 0.
    place : callable
        Says where a row is in the file, for messages.
    decimal : ".", "," or None
        The mark to assume if the column does not show one. With None, such a column is ambiguous.
    date_format : str or None
        The user's `strptime` format.

    Returns
    -------
    Column
        With NaN for missing samples. A faulty cell is recorded in `Column.problem` and not raised,
        since the column may never be used.
    """
    present = cells[~cells.isin(MISSING)]
    if present.empty:
        return Column(name, None, "is empty.")
    if dates := parse_dates(name, present, len(cells), place, date_format):
        return dates
    text, unit = _without_unit(present)
    decimal = find_decimal(text) or decimal
    numbers = _to_numbers(text, decimal or ".")
    values = np.full(len(cells), np.nan)
    values[text.index] = numbers

    unparsed = present[np.isnan(numbers)]
    if len(unparsed):
        example = f"{unparsed.iloc[0]!r:.60} at {place(unparsed.index[0])}"
        if len(unparsed) > len(present) / 2:
            return Column(name, None, f"holds text, not numbers: {example}.", cells=cells)
        problem = (
            f"has the text {example}; expected a number. Correct it, or leave the cell empty for "
            "a missing sample."
        )
        return Column(name, values, problem, unit, cells=cells)
    if decimal is None:
        marked = text[text.str.contains("[.,]")]
        if len(marked):
            problem = (
                f"is ambiguous: the mark in {marked.iloc[0]!r} at {place(marked.index[0])} may be "
                "a decimal mark or separate thousands. Say which is the decimal mark with "
                "--decimal."
            )
            return Column(name, values, problem)
    return Column(name, values, unit=unit)


def _without_unit(cells: pd.Series) -> tuple[pd.Series, str | None]:
    """Split off a unit that follows most of the numbers, and write switches as 0 and 1."""
    probe = cells.iloc[:_PROBE_CELLS]
    if probe.str.lower().isin(_SWITCH_VALUES).mean() > 0.5:
        return cells.str.lower().replace(_SWITCH_VALUES), None
    quantity = _QUANTITY.fullmatch(probe.iloc[0])
    if quantity and probe.str.endswith(quantity[2]).mean() > 0.5:
        return cells.str.removesuffix(quantity[2]), quantity[2].strip()
    return cells, None


def _to_numbers(cells: pd.Series, decimal: str) -> np.ndarray:
    """Convert to floats, with NaN for the cells that are not numbers."""
    thousands = _THOUSANDS_MARK[decimal]
    grouped = cells.str.fullmatch(_grouped_pattern(decimal))
    fractional = cells.str.contains(decimal, regex=False)
    # Among cells such as 1.5, the cell 1,234 is more likely a typing error than a thousand,
    # unless some cell such as 1,234.5 has both marks.
    if fractional.any() and not (grouped & fractional).any():
        grouped &= ~cells.str.contains(thousands, regex=False)
    drop_groups = str.maketrans("", "", f"{thousands} '")
    to_python_syntax = str.maketrans(f"{decimal}dD", ".ee")

    def convert(cell: str, has_groups: bool) -> float:
        if has_groups:
            cell = cell.translate(drop_groups)
        elif thousands in cell or "_" in cell:  # `float` would accept 1_000.
            return np.nan
        try:
            return float(cell.translate(to_python_syntax))
        except ValueError:
            return np.nan

    return np.fromiter(map(convert, cells.tolist(), grouped.tolist()), float, len(cells))
