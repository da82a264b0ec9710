"""One file, or several joined by their time, as a table from which to choose channels."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from os import PathLike
from pathlib import Path

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.formats.cells import is_number
from stablefit.reading.formats.detection import read_table
from stablefit.reading.long_tables import refuse_stacked, separate_channels
from stablefit.reading.names import listing
from stablefit.reading.table import Column, ReaderOptions, Table, distinct_names
from stablefit.reading.time.columns import Clock, find_clock, is_bookkeeping

Choice = str | int
Source = str | PathLike[str] | Sequence[str | PathLike[str]]
# The file is read again for each table in which names are looked for.
_MOST_TABLES = 32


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
    source: Source, time: Choice | None, options: ReaderOptions, wanted: Sequence[Choice] = ()
) -> tuple[Table, Choice | None]:
    """The table with the `wanted` columns, and the choice of `time`: None once they carry it."""
    paths, tables = paths_of(source), []
    for path in paths:
        with naming(path):
            table, left = _open(path.expanduser(), time, options, wanted if len(paths) == 1 else ())
            if len(paths) == 1:
                return table, left
            tables.append(_with_own_stamps(table, left, wanted))
    with naming(source):
        return _join(paths, tables), None


def as_list(choices: Choice | Sequence[Choice] | None) -> list[Choice]:
    return [choices] if isinstance(choices, str | int) else list(() if choices is None else choices)


def _open(
    path: Path, time: Choice | None, options: ReaderOptions, wanted: Sequence[Choice]
) -> tuple[Table, Choice | None]:
    """The file's main table if it has the names, or else the table or tables that do."""
    names = _names(wanted)
    is_open = names and options.sheet is None and options.header_row is None
    queue, opened, failure = [options], [], None
    for each in islice(queue, _MOST_TABLES):
        others: tuple[ReaderOptions, ...] = ()
        try:
            whole = read_table(path, each)
            others = whole.others
            table = separate_channels(whole, options.long, time)
            if each is options and (not is_open or all(map(table.has, names))):
                return table, time if table is whole else None
            opened.append((each, table, time if table is whole else None))
        except DataError as error:
            others = getattr(error, "others", others)
            if each is options and not (is_open and others):
                raise
            failure = error if each is options else failure
        queue += [other for other in others if other not in queue]

    holders = {name: [found for found in opened if found[1].has(name)] for name in names}
    whole_sets = [found for found in opened if all(map(found[1].has, names))]
    if len(whole_sets) == 1:
        return whole_sets[0][1:]
    if whole_sets:
        ways = " or ".join(_flag(each) for each, _, _ in whole_sets[:4])
        raise DataError(f"several tables have {listing(names)}. Choose one: {ways}.")
    if len(names) == len(wanted) and all(len(found) == 1 for found in holders.values()):
        parts = [found[1:] for found in opened if [found] in holders.values()]
        return _side_by_side(parts, names), None
    if failure:
        raise failure
    return opened[0][1:]


def _names(choices: Sequence[Choice]) -> list[str]:
    """The choices that mean the same in any table, as numbers do not."""
    return [choice for choice in map(str, choices) if not choice.strip().isdecimal()]


def _flag(options: ReaderOptions) -> str:
    return (
        f"--header-row {options.header_row}" if options.header_row else f"--sheet {options.sheet!r}"
    )


def _side_by_side(parts: list[tuple[Table, Choice | None]], names: list[str]) -> Table:
    """The named columns of several tables of one file, each with its time."""
    chosen = [[table.find(name) for name in names if table.has(name)] for table, _ in parts]
    pairs = list(zip(parts, chosen, strict=True))
    # One sample time for arrays of two lengths says that they are two experiments.
    steps = [part[0].dt for part, columns in pairs if not find_clock(*part, columns)]
    if None in steps or len(set(steps)) < len(steps):
        raise DataError(
            f"{listing(names)} are in tables of different lengths, which have no times of their "
            "own by which to match them. Choose columns of one table."
        )
    tables = [
        _with_own_stamps(table, time, [column.name for column in columns], columns)
        for (table, time), columns in pairs
    ]
    notes = [note for table in tables for note in table.notes]
    notes.append(f"{listing(names)} are in different tables, and were joined by their time.")
    columns = tuple(column for table in tables for column in table.columns)
    unit = _shared_unit(tables, "tables", notes)
    return Table(columns, notes=tuple(dict.fromkeys(notes)), time_unit=unit)


def choose(
    table: Table, choices: Choice | Sequence[Choice] | None, notes: list[str]
) -> list[Column]:
    """The columns with these names or numbers. Adds a note where a number is also a name."""
    names = [column.name for column in table.columns]
    columns: list[Column] = []
    for choice in as_list(choices):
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


def default_channels(
    table: Table, columns: Sequence[Column], clock: Clock | None, notes: list[str]
) -> list[Column]:
    """The numeric ones of the table's `columns`. Adds a note on any numbers that are left out."""
    numeric = [column for column in columns if column.is_numeric and not column.is_trigger]
    if triggers := [column.name for column in columns if column.is_trigger]:
        notes.append(f"Left out {listing(triggers)}: the codes of events, and no signal.")
    if any(column.stamps is None and not is_bookkeeping(column) for column in numeric):
        apart = [c for c in numeric if c.stamps is not None and not _goes_with(c.stamps, clock)]
        if apart:
            names = listing([column.name for column in apart])
            notes.append(
                f"Left out {names}, logged at other times. To use them, choose them by name."
            )
        numeric = [column for column in numeric if column not in apart]
    for column in columns:
        is_text = column.values is None and column.cells is not None
        if is_text and any(map(_has_number, column.cells.unique())):
            notes.append(f"Left out {column.name!r}, which has some numbers but {column.problem}")
    return numeric


def _goes_with(stamps: np.ndarray, clock: Clock | None) -> bool:
    """Whether a channel has the rate of the table's rows, and covers most of them."""
    if not clock or clock.stamps.dtype.kind != stamps.dtype.kind or len(stamps) < 2:
        return False
    rows = np.count_nonzero((stamps[0] <= clock.stamps) & (clock.stamps <= stamps[-1]))
    own = np.count_nonzero((clock.stamps[0] <= stamps) & (stamps <= clock.stamps[-1]))
    return bool(rows > len(clock.stamps) / 2 and abs(rows - own) <= 1)


def _has_number(cell: str) -> bool:
    return is_number(cell) or re.search(r"(?<![\w.:])\d+[.,]\d", cell) is not None


def _with_own_stamps(
    table: Table, time: Choice | None, wanted: Sequence[Choice], only: Sequence[Column] = ()
) -> Table:
    """The channels of a table that is to be joined, each with its time."""
    clock = find_clock(table, time, [c for c in table.columns if c.name in _names(wanted)])
    notes: list[str] = []
    channels = [c for c in only or table.columns if not (clock and c is clock.column)]
    default_channels(table, channels, clock, notes)
    channels = [c for c in channels if c in only or (c.is_numeric and not is_bookkeeping(c))]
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
    notes = [f"In {path.name}: {note}" for path, table in pairs for note in table.notes]
    unit = _shared_unit(tables, "files", notes)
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
    return Table(columns, notes=tuple(notes), time_unit=unit)


def _shared_unit(tables: list[Table], what: str, notes: list[str]) -> str | None:
    """The unit of time of tables whose channels all have stamps."""
    if len({c.stamps.dtype.kind == "M" for table in tables for c in table.columns}) > 1:  # type: ignore[union-attr]
        raise DataError(
            f"some {what} have dates and others do not, so their times cannot be joined."
        )
    units = {table.time_unit for table in tables}
    if len(units) > 1:
        notes.append(f"Only some of the {what} state a unit of time. All were taken as seconds.")
    return "s" if "s" in units else None
