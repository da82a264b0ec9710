"""Any supported file as a DataFrame of numeric channels."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from stablefit.errors import DataError, StablefitWarning
from stablefit.records.clocks import Clock, find_clock
from stablefit.records.formats.detection import read_table
from stablefit.records.table import Column, ReaderOptions, Table
from stablefit.records.timing import Grid, elapsed

Choice = str | int


def read(
    path: str | PathLike[str],
    *,
    columns: Choice | Sequence[Choice] | None = None,
    time: Choice | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: Choice | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Read a text, XLSX, MAT, EDF, netCDF, NPY or NPZ file.

    The format and layout are found from the contents. The options are needed only where a file
    is ambiguous, and the error then names the one to set.

    Parameters
    ----------
    path : str or path
    columns : list of names or of numbers from 1, optional
        The channels to read. By default every numeric column, a numeric time included.
    time : name, number from 1, or "none", optional
        The time column. By default one that holds dates or is named as a time.
    separator : str, optional
        One character, "tab" or "space".
    decimal : {".", ","}, optional
    encoding : str, optional
    sheet : name or number from 1, optional
        The sheet of a workbook. In a file whose variables differ in length, one of those to read.
    date_format : str, optional
        A `strftime` pattern, such as ``"%d/%m/%Y %H:%M"``.

    Returns
    -------
    pandas.DataFrame
        Floats, with NaN for missing samples and NaN rows in the gaps of the time column. The
        index is the time, if known, so that `stablefit.fit` finds `dt` in any of the columns.

    Warns
    -----
    StablefitWarning
        For each thing that was assumed or dropped.
    """
    with naming(path):
        options = ReaderOptions(separator, decimal, encoding, sheet, date_format)
        table = read_table(Path(path).expanduser(), options)
        chosen = choose(table, columns) or [c for c in table.columns if c.is_numeric]
        clock = find_clock(table, time, (), unmarked=False)
        grid = clock.grid(table) if clock else Grid(table.dt)
        frame = to_frame(table, chosen, grid)
    if clock:
        frame.index = _time_index(clock, grid)
    elif table.dt:
        frame.index = pd.Index(np.arange(len(frame)) * table.dt)
    for note in (*table.notes, *gap_notes(table, grid)):
        warnings.warn(f"{Path(path).name}: {note}", StablefitWarning, stacklevel=2)
    return frame


@contextmanager
def naming(path: str | PathLike[str]) -> Iterator[None]:
    """Begin every error with the name of the file."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{path}: {error}") from error.__cause__


def choose(table: Table, choices: Choice | Sequence[Choice] | None) -> list[Column]:
    """The columns with these names or numbers, each at most once."""
    if choices is None:
        return []
    listed = [choices] if isinstance(choices, str | int) else choices
    columns = [table.find(choice) for choice in listed]
    for k, column in enumerate(columns):
        if column in columns[:k]:
            raise DataError(f"column {column.name!r} is chosen twice. Leave out the duplicate.")
    return columns


def to_frame(table: Table, columns: list[Column], grid: Grid) -> pd.DataFrame:
    """Checked channels, side by side on the grid."""
    if not columns:
        reasons = [f"Column {c.name!r} {c.problem}" for c in table.columns if c.problem]
        raise DataError(" ".join(["there is no column of measurements to read.", *reasons[:2]]))
    values = np.stack([table.channel(column) for column in columns]).T
    return pd.DataFrame(grid.spread(values), columns=[c.name for c in columns], copy=False)


def gap_notes(table: Table, grid: Grid) -> list[str]:
    """A note of the gaps, if there are any."""
    if grid.positions is None:
        return []
    missing = np.diff(grid.positions) - 1
    return [
        f"The time has {np.count_nonzero(missing)} gap(s), the first before "
        f"{table.place(int(np.argmax(missing > 0)) + 1)}; {missing.sum()} sample(s) are missing."
    ]


def _time_index(clock: Clock, grid: Grid) -> pd.Index:
    """The time stamps, with evenly spaced ones in the gaps."""
    stamps = clock.stamps
    if grid.positions is None:
        return pd.Index(stamps)
    times = np.interp(np.arange(grid.positions[-1] + 1), grid.positions, elapsed(stamps))
    if stamps.dtype.kind == "f":
        return pd.Index(times)
    return pd.Index(stamps[0] + np.rint(times * 1e6).astype("timedelta64[us]"))
