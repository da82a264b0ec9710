"""JSON and JSON Lines: arrays of numbers, of rows or of records, anywhere in the document."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.formats.decoding import to_utf8
from stablefit.reading.formats.trees import flatten
from stablefit.reading.formats.variables import tabulate
from stablefit.reading.limits import check_cells
from stablefit.reading.table import ReaderOptions, Table

_OPENING = re.compile(rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{]|\[[-+\d\s.,eE]*(\]\s*$|$))')
_LABEL = re.compile(r"-?\d[-+\d.:TZe ]*")


def is_json(data: bytes) -> bool:
    """Whether the text opens as JSON does, and not with a stamp in brackets."""
    return _OPENING.match(data[:4096]) is not None


def read_json(data: bytes, options: ReaderOptions) -> Table:
    """Read the arrays of a document, or of a log with one document on each line."""
    check_cells(data.count(b",") + data.count(b"\n") // 4, "the document")
    data, notes = to_utf8(data, options.encoding)
    try:
        document = json.loads(data)
    except ValueError as error:
        document = []
        for number, line in enumerate(data.splitlines(), 1):
            try:
                document += [json.loads(line)] if line.strip() else []
            except ValueError as fault:
                reason = f"line {number}: {getattr(fault, 'msg', fault)}" if document else error
                raise DataError(
                    f"this is not valid JSON ({reason}). Correct it, or save as CSV."
                ) from None
    tree = _plain(document)
    tree = tree if isinstance(tree, dict) else {"data": tree}
    return tabulate(flatten(tree, notes), options, notes)


def _plain(node: Any) -> Any:
    """A document as a tree for `flatten`."""
    if isinstance(node, dict):
        names, rows = node.get("columns"), node.get("data")
        if isinstance(names, list) and _is_matrix(rows) and len(rows[0]) == len(names):  # type: ignore[index]
            columns = dict(zip(map(str, names), map(list, zip(*rows, strict=True)), strict=True))  # type: ignore[misc]
            node = {key: item for key, item in node.items() if key not in ("columns", "data")}
            node |= columns
        node = _by_row_label(node)
        return {key: _plain(item) for key, item in node.items()}
    if not isinstance(node, list):
        return node if isinstance(node, str) or node is None else np.asarray(float(node))
    if node and all(isinstance(item, dict) for item in node):
        records = [dict(_leaves(item, "", len(node))) for item in node]
        if len(node) > 1 and not any(isinstance(v, list) for r in records for v in r.values()):
            names = dict.fromkeys(name for record in records for name in record)
            check_cells(len(names) * len(records), "the table of records")
            return {name: _plain([record.get(name) for record in records]) for name in names}
    if _is_matrix(node) and any(isinstance(cell, str) for row in node for cell in row):
        return {str(k): _plain(list(cells)) for k, cells in enumerate(zip(*node, strict=True), 1)}
    if _is_matrix(node) or not any(isinstance(item, list | dict) for item in node):
        cells = np.array(node, dtype=object)
        with suppress(TypeError, ValueError):
            return cells.astype(float)
        if cells.ndim == 1:
            return cells
    return [_plain(item) for item in node]


def _is_matrix(node: Any) -> bool:
    return bool(
        isinstance(node, list)
        and node
        and all(isinstance(row, list) and len(row) == len(node[0]) for row in node)
    )


def _by_row_label(node: dict[str, Any]) -> dict[str, Any]:
    """Make lists of columns that map each row's label to its value, as pandas writes them."""
    first = next(iter(node.values()), None)
    if not isinstance(first, dict) or len(first) < 2 or not all(map(_LABEL.fullmatch, first)):
        return node
    if not all(isinstance(cells, dict) and cells.keys() == first.keys() for cells in node.values()):
        return node
    columns = {name: [cells[label] for label in first] for name, cells in node.items()}
    is_count = list(first) == list(map(str, range(len(first))))
    return columns if is_count else {"index": list(first)} | columns


def _leaves(record: dict[str, Any], prefix: str, records: int) -> Iterator[tuple[str, Any]]:
    """A record's fields. A list shorter than the log is one sample's vector, and no signal."""
    for key, item in record.items():
        if isinstance(item, dict):
            yield from _leaves(item, f"{prefix}{key}.", records)
        elif isinstance(item, list) and len(item) < records:
            yield from _leaves(
                {f"{key}_{k}": each for k, each in enumerate(item, 1)}, prefix, records
            )
        else:
            yield prefix + key, item
