"""One file, or several joined by their time, as a table from which to choose channels."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.formats.cells import is_number
from stablefit.reading.formats.detection import read_table
from stablefit.reading.long_tables import refuse_stacked, separate_channels
from stablefit.reading.names import listing
from stablefit.reading.table import Column, ReaderOptions, Table, distinct_names
from stablefit.reading.time.columns import find_clock, is_bookkeeping

Choice = str | int
Source = str | PathLike[str] | Sequence[str | PathLike[str]]


def paths_of(source: Source) -> list[Path]:
    """The one path, or the several to be joined."""
    paths = [source] if isinstance(source, str | PathLike) else source
    if not paths:
        raise DataError("There is no file to read.")
    return list(map(Path, paths))


def name_of(source: Source) -> str:
    """What to call a source in a note."""
    return " + ".join(path.name for path in paths_of(source))


@contextmanager
def naming(source: Source) -> Iterator[None]:
    """Begin every error with the name of the file."""
    try:
        yield
    except DataError as error:
        name = " + ".join(map(str, paths_of(source)))
        raise type(error)(f"{name}: {error}") from error.__cause__


def open_table(
    source: Source, time: Choice | None, options: ReaderOptions
) -> tuple[Table, Choice | None]:
    """The table, and what is left of the choice of `time`: None once the channels carry it."""
    paths, tables = paths_of(source), []
    for path in paths:
        with naming(path):
            whole = read_table(path.expanduser(), options)
            table = separate_channels(whole, options.long, time)
            left = time if table is whole else None
            tables.append(_with_own_stamps(table, left) if len(paths) > 1 else table)
    if len(paths) == 1:
        return table, left
    with naming(source):
        return _join(paths, tables), None


def choose(
    table: Table, choices: Choice | Sequence[Choice] | None, notes: list[str]
) -> list[Column]:
    """The columns with these names or numbers. Adds a note where a number is also a name."""
    if choices is None:
        return []
    names = [column.name for column in table.columns]
    columns: list[Column] = []
    for choice in [choices] if isinstance(choices, str | int) else choices:
        column = table.find(choice)
        if column in columns:
            raise DataError(f"column {column.name!r} is chosen twice. Leave out the duplicate.")
        columns.append(column)
        text = str(choice).strip()
        if text.isdecimal() and text in names and 0 < int(text) <= len(names):
            named, number = names.index(text) + 1, int(text)
            if named != number:
                notes.append(
                    f"{text} is both the name of column {named} and the number of the column named "
                    f"{names[number - 1]!r}. The {'name' if column.name == text else 'number'} "
                    "was taken."
                )
    return columns


def default_channels(columns: Sequence[Column], notes: list[str]) -> list[Column]:
    """The numeric columns. Adds a note on any numbers that this leaves out."""
    numeric = [column for column in columns if column.is_numeric]
    shared = [column for column in numeric if column.stamps is None]
    if any(not is_bookkeeping(column) for column in shared) and len(shared) < len(numeric):
        apart = listing([column.name for column in numeric if column not in shared])
        notes.append(f"Left out {apart}, logged at other times. To use them, choose them by name.")
        numeric = shared
    for column in columns:
        is_text = column.values is None and column.cells is not None
        if is_text and any(map(_has_number, column.cells.unique())):
            notes.append(f"Left out {column.name!r}, which has some numbers but {column.problem}")
    return numeric


def _has_number(cell: str) -> bool:
    return is_number(cell) or re.search(r"(?<![\w.:])\d+[.,]\d", cell) is not None


def _with_own_stamps(table: Table, time: Choice | None) -> Table:
    """The channels of a file that is to be joined, each with its time."""
    clock = find_clock(table, time, ())
    notes: list[str] = []
    channels = [c for c in table.columns if not (clock and c is clock.column)]
    default_channels(channels, notes)
    channels = [column for column in channels if column.is_numeric and not is_bookkeeping(column)]
    if not (shared := [column for column in channels if column.stamps is None]):
        return replace(table, columns=tuple(channels))
    if clock and not clock.is_counter:
        refuse_stacked(table, clock)
        stamps, unit = clock.stamps, clock.time_unit
        notes += [f"Column {clock.column.name!r} is the time.", *clock.notes]
    elif table.dt:
        stamps, unit = np.arange(np.size(shared[0].values)) * table.dt, table.time_unit  # type: ignore[arg-type]
        notes.append("It states only a sample time, so its first row was put at time 0.")
    else:
        raise DataError("there is no time by which to join this file. Name it with --time.")
    columns = tuple(replace(c, stamps=stamps) if c in shared else c for c in channels)
    return Table(columns, notes=(*table.notes, *notes), time_unit=unit)


def _join(paths: list[Path], tables: list[Table]) -> Table:
    """Channels side by side. A name that several files use gets that of its file before it."""
    pairs = list(zip(paths, tables, strict=True))
    owned = [(path, column) for path, table in pairs for column in table.columns]
    are_dates = {column.stamps.dtype.kind == "M" for _, column in owned}  # type: ignore[union-attr]
    if len(are_dates) > 1:
        raise DataError("some files have dates and others do not, so their times cannot be joined.")
    notes = [f"In {path.name}: {note}" for path, table in pairs for note in table.notes]
    units = {table.time_unit for table in tables}
    if len(units) > 1:
        notes.append("Only some of the files state a unit of time. All were taken as seconds.")
    counts = Counter(column.name for _, column in owned)
    names = distinct_names(
        [
            f"{p.stem}.{c.name}" if counts[c.name] > 1 or c.name.isdigit() else c.name
            for p, c in owned
        ]
    )
    files = Counter(path for path, _ in owned)
    columns = tuple(
        replace(column, name=name, alias=path.stem if files[path] == 1 else column.alias)
        for name, (path, column) in zip(names, owned, strict=True)
    )
    notes.append(f"Joined {listing(names)} by their time.")
    return Table(columns, notes=tuple(notes), time_unit="s" if "s" in units else None)
