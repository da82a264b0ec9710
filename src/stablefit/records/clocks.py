"""Which column of a file is its time, and what that column says about the rows."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stablefit.errors import DataError
from stablefit.records.names import is_time_name
from stablefit.records.table import Column, Table
from stablefit.records.timing import Grid, elapsed, find_grid

_DAY = np.timedelta64(1, "D")
# An unmarked column must be this long before its regularity means anything.
_ROWS_TO_JUDGE = 8


@dataclass(frozen=True, eq=False)
class Clock:
    """The time column of a table.

    Attributes
    ----------
    column : Column
    stamps : (rows,) array
        Floats, dates or durations: the column's values, completed by a date column beside it.
    is_counter : bool
        Whether the column only numbers the rows, which shows gaps but gives no sample time.
    """

    column: Column
    stamps: np.ndarray
    is_counter: bool = False

    def grid(self, table: Table) -> Grid:
        """The sample time and the gaps."""
        grid = find_grid(
            elapsed(self.stamps),
            f"the time in column {self.column.name!r}",
            table.place,
            "use --time none to take the rows as evenly spaced",
        )
        return replace(grid, dt=None) if self.is_counter else grid


def find_clock(
    table: Table, time: str | int | None, channels: Collection[Column], *, unmarked: bool
) -> Clock | None:
    """The column that `time` names, none for "none", or else the one that looks the part.

    That is a column of dates or one named as a time; with `unmarked`, also a first column that
    rises in even steps. A column among the chosen `channels` is never detected.
    """
    if str(time).lower() == "none" and time is not None:
        return None
    if time is not None:
        return _clock(table, table.find(time))
    free = [column for column in table.columns if column not in channels]
    marked = [column for column in free if _is_marked(column)]
    for column in marked:  # of several, such as a date and a time of day, the one that ticks
        if not column.problem and (np.diff(elapsed(_stamps(table, column))) > 0).all():
            return _clock(table, column)
    if marked:
        return _clock(table, max(marked, key=lambda c: np.count_nonzero(_steps(c))))
    first = next((column for column in table.columns if column.is_numeric), None)
    if unmarked and table.dt is None and first and first in free and _rises_evenly(first):
        stamps = first.checked()
        whole = np.array_equal(stamps, np.rint(stamps))
        return Clock(first, stamps, is_counter=whole and np.median(np.diff(stamps)) == 1)
    return None


def is_bookkeeping(column: Column) -> bool:
    """Whether a column is a time or counts the rows, and so is no measurement."""
    return _is_marked(column) or (_rises_evenly(column) and bool((_steps(column) == 1).all()))


def _clock(table: Table, column: Column) -> Clock:
    try:
        column.checked()
    except DataError as error:
        raise DataError(f"{error} To ignore this time column, use --time none.") from None
    return Clock(column, _stamps(table, column))


def _stamps(table: Table, column: Column) -> np.ndarray:
    """The column's values. Times of day get their date, or else run on past midnight."""
    stamps = column.checked()
    if stamps.dtype.kind != "m":
        return stamps
    for pair in pairwise(table.columns):
        for day in pair if column in pair else ():
            if day is not column and _holds_days(day):
                return day.checked() + stamps
    past_midnight = (np.diff(stamps) < -np.timedelta64(12, "h")) & (stamps[:-1] < _DAY)
    return stamps + np.concatenate([[0], np.cumsum(past_midnight)]) * _DAY


def _holds_days(column: Column) -> bool:
    if column.values is None or column.values.dtype.kind != "M":
        return False
    return bool((column.values == column.values.astype("datetime64[D]")).all())


def _steps(column: Column) -> np.ndarray:
    values = np.empty(0) if column.values is None else column.values
    return np.diff(elapsed(values[np.isfinite(values)]))


def _is_marked(column: Column) -> bool:
    if not (column.is_temporal or is_time_name(column.name)):
        return False
    steps = _steps(column)
    steps = steps[steps != 0]
    # "t" may be a temperature and "time" a response time, but those go both up and down.
    return len(steps) > 0 and (column.is_temporal or abs(np.sign(steps).mean()) > 0.6)


def _rises_evenly(column: Column) -> bool:
    steps = _steps(column)
    if len(steps) < _ROWS_TO_JUDGE:
        return False
    typical = np.median(steps)
    even = np.abs(steps - typical) < 0.3 * typical
    # A sawtooth rises evenly too, but it falls back again and again.
    return bool(even.mean() >= 0.8 and (steps < 0).sum() <= 2)
