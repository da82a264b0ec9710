"""Find the separator of a text table, and split its lines into cells.

A sample of lines is split with each of tab, semicolon, bar, comma and space. A wrong separator
leaves digits in cells that are not values: the comma splits ``1,5;2,5`` into ``1``, ``5;2`` and
``5``. The separator that leaves the fewest such digits is chosen. Excel's first line ``sep=;``
overrides the search.
"""

import csv
import re

from stablefit.errors import DataError
from stablefit.reading.formats.cells import MISSING, is_number, is_value, tidy

#: The start of a comment line. A spreadsheet's #N/A or #DIV/0! is a cell. So are the stars that
#: stand for an overflow, unless a word follows them or they rule the whole line.
COMMENT = (
    r"[ \t]*\"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//"
    r"|\*+(?= +[A-Za-z(]|[A-Za-z]{2,}[: ])|\*{4,}(?![^\n]))"
)
# In order of preference, which decides a tie.
_CANDIDATES = ("\t", ";", "|", ",", " ")
# The separator is judged from this many lines, in the second half of those that have digits.
_PROBE_LINES = 40


def split(line: str, separator: str) -> list[str]:
    """The tidy cells of a line. A space as the separator stands for any run of white space."""
    if separator == " ":
        line = " ".join(re.split(r"[ \t]+", line.strip()))
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a cell of more than 128 kB
        cells = line.split(separator)
    return [tidy(cell) for cell in cells]


def find_separator(lines: list[str], decimal: str | None) -> str:
    """Choose the separator from a file's first lines. A single column gets a tab.

    `decimal` is the user's decimal mark, which decides whether ``1,5`` is one number or two.
    """
    if declared := re.fullmatch(r'"?sep=([\t;|, ])"?[;,]*', lines[0], re.IGNORECASE):
        return declared[1]
    lines = [line for line in lines if line.strip(" \t,;|") and not re.match(COMMENT, line)]
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 2 :][-_PROBE_LINES:]
    tables = {mark: [split(line, mark) for line in body] for mark in _CANDIDATES}
    usable = [mark for mark, rows in tables.items() if _divides_most_rows(rows, mark)]
    if not usable:
        return "\t"  # a single column
    best = min(usable, key=lambda mark: _unparsed_digits(tables[mark]))
    if best == "\t" and " " in usable and _is_aligned_with_tabs(tables["\t"], tables[" "]):
        return " "
    if best == "," and all(is_number(tidy(line)) for line in body):
        if not decimal:
            return _one_column_or_two(lines)
        return "\t" if decimal == "," else ","
    return best


def _divides_most_rows(rows: list[list[str]], mark: str) -> bool:
    """Whether `mark` divides most of the rows, and what it leaves makes sense."""
    if mark == " ":  # spaces also turn up in text, in dates, and after the real separator
        rows = [[] if any(map(_has_separator, row)) else row for row in rows]
    return sum(len(row) > 1 and any(map(is_value, row)) for row in rows) > len(rows) / 2


def _has_separator(cell: str) -> bool:
    return bool(re.search("[,;|]", cell)) and not is_value(cell)


def _unparsed_digits(rows: list[list[str]]) -> int:
    texts = (cell for row in rows for cell in row if cell not in MISSING and not is_value(cell))
    return sum(character.isdigit() for cell in texts for character in cell)


def _is_aligned_with_tabs(by_tab: list[list[str]], by_space: list[list[str]]) -> bool:
    """Whether runs of tabs only line the columns up, rather than enclose empty cells."""
    widths_by_tab = {len(row) for row in by_tab}
    widths_by_space = {len(row) for row in by_space}
    if len(widths_by_space) != 1 or len(widths_by_tab) == 1:
        return False
    return [[cell for cell in row if cell] for row in by_tab] == by_space


def _one_column_or_two(lines: list[str]) -> str:
    """The separator for lines such as ``1,5``, as the header or the other lines show it."""
    first = next(k for k, line in enumerate(lines) if is_number(tidy(line)))
    if first:
        return "," if len(split(lines[first - 1], ",")) > 1 else "\t"
    if sum(not is_number(tidy(line)) for line in lines) > len(lines) / 10:
        return ","
    raise DataError(
        f"a line such as {lines[0]!r} is ambiguous: it may be two columns, or one number with a "
        "decimal comma. Say which with --separator ',' or --decimal ','."
    )
