"""The arrays in nested structures, with the names, units and times that stand beside them.

A tree is made of dictionaries, lists, objects, arrays, strings and frames.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stablefit.reading.formats.signal_forms import Found, Instance, known_signals
from stablefit.reading.formats.variables import Variable, frame_variables
from stablefit.reading.names import listing
from stablefit.reading.time.grids import plain_stamps

# In an object or beside known signals, an array is a setting unless it has this many values.
_SIGNAL = 20


def flatten(tree: dict[str, Any], notes: list[str]) -> dict[str, Variable]:
    """Every array under its path, or under its label where the path is only a position."""
    if len(tree) == 1 and isinstance(only := next(iter(tree.values())), dict):
        tree = only
    skipped: list[str] = []
    found = list(_walk(tree, "", False, skipped))
    if skipped:
        notes.append(f"Left out {listing(skipped)}: objects with no signal of a known form.")
    taken = Counter(name for path, v in found for name in {path, v.alias if v.is_nested else path})
    variables = {}
    for path, variable in found:
        if variable.is_nested and variable.alias and taken[variable.alias] == 1:
            path, variable = variable.alias, replace(variable, alias=path, path=path)
        variables[path] = variable
    return variables


def _walk(node: Any, path: str, is_nested: bool, skipped: list[str]) -> Found:
    prefix = f"{path}." if path else ""
    if isinstance(node, np.ndarray):
        yield path, Variable(node, is_nested=is_nested)
    elif isinstance(node, pd.DataFrame):
        yield from _table(node, prefix)
    elif isinstance(node, list):
        for name, item in _items(node):
            inner = path + name if path else name.lstrip(".")
            yield from _walk(item, inner, True, skipped)
    elif isinstance(node, dict | Instance):
        is_nested = is_nested or isinstance(node, Instance)
        signals, used = known_signals(node)
        for name, variable in signals:
            marked = replace(variable, is_nested=variable.is_nested or is_nested)
            yield prefix + name if name else path, marked
        if isinstance(node, Instance) and not signals:
            yield from _inside(node, path, skipped)
        elif isinstance(node, dict) or node.class_name == "iddata":
            for name, child in (node if isinstance(node, dict) else node.properties).items():
                found = () if name in used else _walk(child, prefix + name, is_nested, skipped)
                yield from (each for each in found if not signals or each[1].values.size >= _SIGNAL)


def _inside(instance: Instance, path: str, skipped: list[str]) -> Found:
    """The signals in an object such as a simulation's output, without its many settings."""
    found = [
        (name, variable)
        for name, variable in _walk(instance.properties, path, True, [])
        if variable.stamps is not None or variable.step or variable.values.size >= _SIGNAL
    ]
    label = instance.properties.get("Name")
    if not found:
        skipped.append(f"{path} ({instance.class_name})")
    for name, variable in found:
        alias = variable.alias or name.rpartition(".")[2]
        is_wrapper = isinstance(label, str) and label and name == f"{path}.Values"
        yield name, replace(variable, alias=label if is_wrapper else alias)


def _items(items: list[Any]) -> Iterator[tuple[str, Any]]:
    """The members of a list; or its columns, if each member is one sample."""
    if len(items) > 1 and all(isinstance(item, dict) and _is_sample(item) for item in items):
        for name in dict.fromkeys(key for item in items for key in item):
            yield f".{name}", _stack([item.get(name) for item in items])
    elif len(items) > 1 and all(map(_is_scalar, items)):
        yield "", _stack(items)
    else:
        yield from ((f"({number})", item) for number, item in enumerate(items, 1))


def _is_sample(fields: dict[str, Any]) -> bool:
    return all(map(_is_scalar, fields.values()))


def _is_scalar(node: Any) -> bool:
    return node is None or isinstance(node, str) or (isinstance(node, np.ndarray) and node.size < 2)


def _stack(scalars: list[Any]) -> np.ndarray:
    cells = [
        s if isinstance(s, str) else np.nan if s is None or not s.size else s.item()
        for s in scalars
    ]
    return np.array(cells, dtype=object if any(isinstance(c, str) for c in cells) else None)


def _table(frame: pd.DataFrame, prefix: str) -> Found:
    """MATLAB's table, or its timetable."""
    is_timed = frame.index.dtype.kind in "mM"
    stamps = plain_stamps(frame.index) if is_timed else None
    units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or ()
    unit_of = dict(zip(frame, units, strict=True)) if len(units) == frame.shape[1] else {}
    for name, column in frame_variables(frame.reset_index(drop=True)).items():
        yield prefix + name, Variable(column.values, unit_of.get(name), name, stamps, None, True)
