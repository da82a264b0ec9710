"""Cells of text as numbers, however people write them."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from stablefit.reading.formats.dates import DATE, parse_dates
from stablefit.reading.table import Column

MISSING = frozenset(
    spelling
    for word in ("", "NaN", "-NaN", "NA", "N/A", "#N/A", "#NV", "<NA>", "n.a.", "NaT", "Null")
    for spelling in (word, word.lower(), word.upper())
) | {"None", "-", "--", "---", "–", "—", "?", "."}
_SWITCH = {"true": "1", "false": "0", "on": "1", "off": "0"}
_SPELLING = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# The full-width forms of ASCII, as Japanese and Chinese keyboards type digits.
_SPELLING |= {ord(mark) + 0xFEE0: mark for mark in "0123456789+-."}
_EXPONENT = r"(?:[eEdD][-+]?\d+)?"
_UNIT = r" ?(?:[%°℃€$£][A-Za-z]?|[^\W\d_]{1,4}(?:/[^\W\d_]{1,3})?)"
_OTHER = {".": ",", ",": "."}


def _grouped(decimal: str) -> str:
    """The pattern of a number with marks between its thousands."""
    return rf"[-+]?[1-9]\d{{0,2}}(?:[{_OTHER[decimal]} ']\d{{3}})+(?:[{decimal}]\d*)?"


_NUMBER = {
    mark: re.compile(rf"[-+]?(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}|{_grouped(mark)}")
    for mark in ".,"
}
_QUANTITY = re.compile(rf"([-+]?[\d.,' ]*\d{_EXPONENT})({_UNIT})")


def tidy(cell: str) -> str:
    """A cell without its padding and typographic marks."""
    return (cell if cell.isascii() else cell.translate(_SPELLING)).strip(" \t'\"")


def is_number(cell: str) -> bool:
    """Whether a tidy cell is a number, with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def is_value(cell: str) -> bool:
    """Whether a tidy cell belongs in a row of data rather than in a title or a header."""
    return (
        is_number(cell)
        or cell.lower().lstrip("+-") in ("inf", "infinity", *_SWITCH)
        or bool(_QUANTITY.fullmatch(cell) or DATE.fullmatch(cell))
    )


def find_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark of most cells that can be read in only one way, if there are any."""
    votes = dict.fromkeys(".,", 0)
    for cell in cells:
        quantity = _QUANTITY.fullmatch(cell)
        number = quantity[1] if quantity else cell
        marks = [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(number)]
        if len(marks) == 1:
            votes[marks[0]] += 1
            if votes[marks[0]] >= 200:
                break
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse_column(
    name: str,
    cells: pd.Series,
    place: Callable[[int], str],
    decimal: str | None,
    date_format: str | None,
) -> Column:
    """Read tidy cells as numbers or dates, or find that they are text.

    `decimal` is the mark to assume where the column itself does not show one. With None, such
    a column is ambiguous.
    """
    present = cells[~cells.isin(MISSING)]
    if present.empty:
        return Column(name, None, "is empty.")
    if dates := parse_dates(name, present, len(cells), place, date_format):
        return dates
    text, unit = _without_unit(present)
    decimal = find_decimal(text) or decimal
    values = np.full(len(cells), np.nan)
    values[text.index] = numbers = _to_numbers(text, decimal or ".")
    stray = present[np.isnan(numbers)]
    if len(stray):
        found = f"{stray.iloc[0]!r:.60} at {place(stray.index[0])}"
        if len(stray) > len(present) / 2:
            return Column(name, None, f"holds text, not numbers: {found}.", cells=cells)
        return Column(
            name,
            values,
            f"has the text {found}; expected a number. Correct it, or leave the cell empty for "
            "a missing sample.",
            unit,
            cells=cells,
        )
    if decimal is None and len(unclear := text[text.str.contains("[.,]")]):
        return Column(
            name,
            values,
            f"is ambiguous: the mark in {unclear.iloc[0]!r} at {place(unclear.index[0])} may be "
            "a decimal mark or separate thousands. Say which is the decimal mark with --decimal.",
        )
    return Column(name, values, unit=unit)


def _without_unit(cells: pd.Series) -> tuple[pd.Series, str | None]:
    """Take off a unit that follows most of the numbers, and read a switch as 0 and 1."""
    head = cells.iloc[:50]
    if head.str.lower().isin(_SWITCH).mean() > 0.5:
        return cells.str.lower().replace(_SWITCH), None
    quantity = _QUANTITY.fullmatch(head.iloc[0])
    if quantity and head.str.endswith(quantity[2]).mean() > 0.5:
        return cells.str.removesuffix(quantity[2]), quantity[2].strip()
    return cells, None


def _to_numbers(cells: pd.Series, decimal: str) -> np.ndarray:
    """Floats, with NaN for the cells that are not numbers."""
    grouped = cells.str.fullmatch(_grouped(decimal))
    fractional = cells.str.contains(decimal, regex=False)
    # Among cells such as 1.5, a lone 1,234 is more likely a slip than a thousand.
    if fractional.any() and not (grouped & fractional).any():
        grouped &= ~cells.str.contains(_OTHER[decimal], regex=False)
    marks = str.maketrans("", "", f"{_OTHER[decimal]} '")
    point = str.maketrans(f"{decimal}dD", ".ee")

    def convert(cell: str, has_groups: bool) -> float:
        if not has_groups and (_OTHER[decimal] in cell or "_" in cell):
            return np.nan
        try:
            return float((cell.translate(marks) if has_groups else cell).translate(point))
        except ValueError:
            return np.nan

    return np.fromiter(map(convert, cells.tolist(), grouped.tolist()), float, len(cells))
