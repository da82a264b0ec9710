"""Split lines into cells, and find the separator that does it."""

import csv
import re
from collections import Counter

from stablefit.errors import DataError
from stablefit.reading.formats.cells import MISSING, is_number, is_value, tidy

#: The start of a comment line. A spreadsheet's #N/A or #DIV/0! is a cell.
COMMENT = r"[ \t]*\"?(?:#(?!N/A|NV\b|[A-Z/0]+[!?])|%|//)"
_CANDIDATES = ("\t", ";", "|", ",", " ")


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
    """The separator that leaves the fewest digits stranded in cells that are not values."""
    if declared := re.fullmatch(r'"?sep=([\t;|, ])"?[;,]*', lines[0], re.IGNORECASE):
        return declared[1]
    lines = [line for line in lines if line.strip(" \t,;|") and not re.match(COMMENT, line)]
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 2 :][-40:]
    tables = {mark: [split(line, mark) for line in body] for mark in _CANDIDATES}
    usable = [mark for mark, rows in tables.items() if _splits(rows, mark)]
    if not usable:
        return "\t"  # a single column
    best = min(usable, key=lambda mark: _stranded(tables[mark]))
    if best == "\t" and " " in usable and _is_aligned_with_tabs(tables["\t"], tables[" "]):
        return " "
    if best == "," and all(is_number(tidy(line)) for line in body):
        return {",": "\t", ".": ","}[decimal] if decimal else _one_column_or_two(lines)
    return best


def _splits(rows: list[list[str]], mark: str) -> bool:
    """Whether `mark` divides most of the rows, and what it leaves makes sense."""
    if mark == " ":  # spaces also turn up in text, in dates, and after the real separator
        rows = [[] if any(map(_has_separator, row)) else row for row in rows]
    return sum(len(row) > 1 and any(map(is_value, row)) for row in rows) > len(rows) / 2


def _has_separator(cell: str) -> bool:
    return bool(re.search("[,;|]", cell)) and not is_value(cell)


def _stranded(rows: list[list[str]]) -> int:
    texts = (cell for row in rows for cell in row if cell not in MISSING and not is_value(cell))
    return sum(character.isdigit() for cell in texts for character in cell)


def _is_aligned_with_tabs(by_tab: list[list[str]], by_space: list[list[str]]) -> bool:
    """Whether runs of tabs only line the columns up, rather than enclose empty cells."""
    return len(Counter(map(len, by_space))) == 1 < len(Counter(map(len, by_tab))) and all(
        [cell for cell in tabbed if cell] == spaced
        for tabbed, spaced in zip(by_tab, by_space, strict=True)
    )


def _one_column_or_two(lines: list[str]) -> str:
    """Lines such as 1,5 are one number or two. Only a header can tell."""
    first = next(k for k, line in enumerate(lines) if is_number(tidy(line)))
    if first:
        return "," if len(split(lines[first - 1], ",")) > 1 else "\t"
    if sum(not is_number(tidy(line)) for line in lines) > len(lines) / 10:
        return ","
    raise DataError(
        f"a line such as {lines[0]!r} is ambiguous: it may be two columns, or one number with a "
        "decimal comma. Say which with --separator ',' or --decimal ','."
    )
