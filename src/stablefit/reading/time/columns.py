"""Which column of a file is its time, and in what unit."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stablefit.errors import DataError
from stablefit.reading.names import is_time_name, listing
from stablefit.reading.table import Column, Table
from stablefit.reading.time.epochs import as_dates, epoch_scale
from stablefit.reading.time.grids import elapsed
from stablefit.reading.unit_names import seconds_in_name, seconds_per, unit_in

_DAY = np.timedelta64(1, "D")
# An unmarked column must be this long before its regularity means anything.
_ROWS_TO_JUDGE = 8
_COMMAND = re.compile(
    r"(?i)^(u|in|input|cmd|command|ref|reference|set_?point|sp|op|pwm|duty|ramp|volts?|voltage)\d?$"
)


@dataclass(frozen=True, eq=False)
class Clock:
    """The time column of a table.

    Attributes
    ----------
    column : Column
    stamps : (rows,) array
        Floats, dates or durations: the column's values, completed by a date column beside it.
    time_unit : "s" or None
        The unit of the stamps, if it is known.
    scale : float
        The stamps' units in one of the column's own, such as 0.001 for milliseconds.
    is_counter : bool
        Whether the column only numbers the rows, which shows gaps but gives no sample time.
    is_guess : bool
        Whether nothing marks the column as the time, but that it rises.
    notes : tuple of str
    """

    column: Column
    stamps: np.ndarray
    time_unit: str | None = None
    scale: float = 1.0
    is_counter: bool = False
    is_guess: bool = False
    notes: tuple[str, ...] = ()


def is_no_time(time: str | int | None) -> bool:
    """Whether the caller asks for the rows to be taken as evenly spaced."""
    return time is not None and str(time).lower() == "none"


def find_clock(table: Table, time: str | int | None, channels: Collection[Column]) -> Clock | None:
    """The column that `time` names, none for "none", or else the one that looks the part.

    That is a column of dates, one named as a time, or else a first column that rises. A column
    among the chosen `channels` is never detected.
    """
    if is_no_time(time):
        return None
    if time is not None:
        return clock_of(table, table.find(time))
    shared = [column for column in table.columns if column.stamps is None]
    free = [column for column in shared if column not in channels]
    leading = [column for column in shared if column.is_numeric][:2]
    if leading and not _counts_rows(leading[0]):
        del leading[1:]
    marked = [column for column in free if is_marked(column)]
    marked = marked or [column for column in free if _is_hinted(column, column in leading)]
    # Each structure of a file may have a time of its own.
    homes = {_home(column) for column in channels}
    marked = [column for column in marked if _home(column) in homes] or marked
    for column in marked:  # of several, such as a date and a time of day, the one that ticks
        if not column.problem and (np.diff(elapsed(_stamps(table, column))) > 0).all():
            return clock_of(table, column)
    if marked:
        return clock_of(table, max(marked, key=lambda c: np.count_nonzero(_steps(c))))
    return _guess(
        table, free if table.has_variables else [c for c in free if c in leading], channels
    )


def with_own_clocks(table: Table, columns: Sequence[Column], clock: Clock | None) -> list[Column]:
    """The columns, with stamps on those whose structure or matrix has another time than `clock`."""
    if not (clock and table.has_variables) or clock.is_counter:
        return list(columns)

    def family(column: Column) -> str:
        return re.sub(r"_\d+$", "_", column.name) if clock.is_guess else _home(column)

    owns: dict[str, Clock | None] = {family(clock.column): None}
    timed = []
    for column in columns:
        if (key := family(column)) not in owns:
            members = tuple(each for each in table.columns if family(each) == key)
            own = find_clock(replace(table, columns=members), None, columns)
            is_sound = own and not own.is_counter and (clock.is_guess or not own.is_guess)
            is_other = own and is_sound and not np.array_equal(own.stamps, clock.stamps)
            owns[key] = own if is_other else None
        own = owns[key] if column.stamps is None else None
        timed.append(replace(column, stamps=own.stamps) if own else column)
    return timed


def clock_of(table: Table, column: Column) -> Clock:
    """The clock that a column keeps, in seconds if anything in the file gives its unit."""
    try:
        column.checked()
    except DataError as error:
        raise DataError(f"{error} To ignore this time column, use --time none.") from None
    stamps = _stamps(table, column)
    if column.is_temporal:
        return Clock(column, stamps, "s")
    if scale := _seconds_per(column):
        return Clock(column, stamps * scale, "s", scale)
    if scale := epoch_scale(column):
        # A float holds nanoseconds since 1970 only to 256, so the last digits are dropped.
        counts = np.rint(stamps / round(1e-6 / scale) if scale < 1e-3 else stamps * 1000)
        unit = {1e-3: "ms", 1e-6: "µs", 1e-9: "ns"}[scale]
        note = f"Column {column.name!r} was read as {unit} since 1970."
        return Clock(column, counts.astype("datetime64[us]"), "s", scale, notes=(note,))
    step = _usual_step(column)
    if (dates := as_dates(column, step)) is not None:
        note = f"Column {column.name!r} was read as dates, counted in days as a spreadsheet does."
        return Clock(column, dates, "s", 86400.0, notes=(note,))
    if not table.dt or not step:
        return Clock(column, stamps)
    for scale in (1.0, 1e-3, 1e-6, 1e-9):
        if math.isclose(step * scale, table.dt, rel_tol=0.05):
            return Clock(column, stamps * scale, table.time_unit, scale)
    note = f"The file states a sample time of {table.dt:g}, but column {column.name!r} was trusted."
    return Clock(column, stamps, notes=(f"{note} To use the other, give --time none.",))


def is_marked(column: Column) -> bool:
    """Whether a column holds dates, or is named as a time and runs one way."""
    has_time_word = any(map(is_time_name, re.findall(r"[^\W_]{4,}", column.name)[:1]))
    is_named = (
        is_time_name(column.name)
        or column.alias == "time"
        or (has_time_word and _seconds_per(column))
    )
    if not (column.is_temporal or is_named):
        return False
    steps = _steps(column)
    steps = steps[steps != 0]
    # "t" may be a temperature and "time" a response time, but those go both up and down.
    return len(steps) > 0 and (column.is_temporal or abs(np.sign(steps).mean()) > 0.6)


def is_bookkeeping(column: Column) -> bool:
    """Whether a column is a time or counts the rows, and so is no measurement."""
    return is_marked(column) or _is_hinted(column, False) or _counts_rows(column)


def unused_time_notes(table: Table, channels: Collection[Column]) -> list[str]:
    """A note on a column that may be the time, for a table in which none was found."""
    parts = [c.name for c in table.columns if re.fullmatch("(?i)year|month|day|hour", c.name)]
    if len(parts) > 1:
        return [
            f"{listing(parts)} were not put together as a time, so the rows were taken as evenly "
            "spaced. Give the sample time with --dt."
        ]
    for column in table.columns:
        if column in channels or column.stamps is not None:
            continue
        if column.values is None and column.cells is not None:
            cell = column.cells.iloc[len(column.cells) // 2]
            if is_time_name(column.name) or re.search(r"\d:\d\d|\d[-/.]\d\d[-/.]\d", cell):
                return [
                    f"Column {column.name!r} looks like a time, but {cell!r:.60} was not "
                    "understood, so the rows were taken as evenly spaced. Try --date-format."
                ]
        is_named = is_time_name(column.name) and len(column.name) > 1
        is_free = column.is_numeric and not is_bookkeeping(column)
        is_ramp = _rises(column) and not (table.dt or _may_be_input(table, column, channels))
        if is_free and (is_named or is_ramp):
            return [
                f"Column {column.name!r} may be the time, but the rows were taken as evenly "
                "spaced. To use it, name it with --time."
            ]
    return []


def _is_hinted(column: Column, is_leading: bool) -> bool:
    """Whether a column rises, and has a unit of time or a name such as ``sim_time``."""
    has_word = any(map(is_time_name, re.findall(r"[^\W_]{4,}", column.name)))
    if epoch_scale(column):
        return _rises(column)
    if not (column.is_numeric and (has_word or _seconds_per(column))):
        return False
    # Further right, it may well count the hours for which a pump has run.
    return _rises(column) if is_leading else _rises_evenly(column, 0.1)


def _counts_rows(column: Column) -> bool:
    return _rises_evenly(column) and bool((_steps(column) == 1).all())


def _guess(table: Table, candidates: list[Column], channels: Collection[Column]) -> Clock | None:
    """The column that rises as a time would, and for preference not as a count of rows."""
    clocks = []
    for column in candidates:
        if not (column.is_numeric and _may_be_time(table, column, channels)):
            continue
        stamps = column.checked()
        if np.array_equal(stamps, np.rint(stamps)) and np.median(np.diff(stamps)) == 1:
            clock = Clock(column, stamps, is_counter=True)
        else:
            clock = clock_of(table, column)
        # A variable that disagrees with the stated sample time is some other ramp.
        is_ramp = clock.is_counter or (clock.notes and _rises_evenly(column, 0.01))
        if not (table.has_variables and table.dt and is_ramp):
            clocks.append(replace(clock, is_guess=True))
    return min(clocks, key=lambda clock: clock.is_counter, default=None)


def _may_be_time(table: Table, column: Column, channels: Collection[Column]) -> bool:
    """The less its place in the file suggests a time, the more evenly a column must rise."""
    is_first = column is next(each for each in table.columns if each.is_numeric)
    matrix = column.name.removesuffix("1") if column.name.endswith("_1") else None
    opens_matrix = matrix and any(each.name.startswith(matrix) for each in channels)
    has_no_name = column.name.isdigit() or (matrix and not channels)
    if len(table.columns) < 2 or _may_be_input(table, column, channels):
        return False
    if ((is_first and has_no_name) or opens_matrix) and _rises(column):
        return True
    return _rises_evenly(column, 0.3 if is_first or matrix else 0.01)


def _may_be_input(table: Table, column: Column, channels: Collection[Column]) -> bool:
    """Whether a ramp is named as a command, or is a signal in the file's other runs."""
    field = column.name.rpartition(".")[2]
    namesakes = [c for c in table.columns if c is not column and c.name.endswith(f".{field}")]
    is_elsewhere = _home(column) and channels and _home(column) not in map(_home, channels)
    return bool(
        _COMMAND.search(field)
        or (table.has_variables and is_elsewhere)
        or any(each in channels or not _rises(each) for each in namesakes)
    )


def _home(column: Column) -> str:
    return column.name.rpartition(".")[0]


def _seconds_per(column: Column) -> float | None:
    if column.unit:
        return seconds_per(column.unit)
    return seconds_per(unit_in(column.name)) or seconds_in_name(column.name)


def _stamps(table: Table, column: Column) -> np.ndarray:
    """The column's values. Times of day get their date, or else run on past midnight."""
    stamps = column.checked()
    if stamps.dtype.kind != "m":
        return stamps
    for pair in pairwise(table.columns):
        for day in pair if column in pair else ():
            if day is not column and _holds_days(day):
                return day.checked() + stamps
    past_midnight = (np.diff(stamps) < -np.timedelta64(12, "h")) & (stamps[:-1] <= _DAY)
    return stamps + np.concatenate([[0], np.cumsum(past_midnight)]) * _DAY


def _holds_days(column: Column) -> bool:
    if column.values is None or column.values.dtype.kind != "M":
        return False
    return bool((column.values == column.values.astype("datetime64[D]")).all())


def _steps(column: Column) -> np.ndarray:
    values = np.empty(0) if column.values is None else column.values
    return np.diff(elapsed(values[np.isfinite(values)]))


def _usual_step(column: Column) -> float:
    steps = np.abs(_steps(column))
    if not steps.any():
        return 0.0
    middle = np.quantile(steps[steps > 0], 0.5, method="lower")
    return float(steps[np.abs(steps - middle) < middle / 2].mean())


def _rises(column: Column) -> bool:
    steps = _steps(column)
    return bool(len(steps) >= _ROWS_TO_JUDGE and steps.min() >= 0 and np.mean(steps > 0) > 0.8)


def _rises_evenly(column: Column, jitter: float = 0.3) -> bool:
    steps = _steps(column)
    # A sawtooth rises evenly too, but it falls back again and again.
    if len(steps) < _ROWS_TO_JUDGE or (steps < 0).sum() > 2:
        return False
    typical = np.median(steps)
    return bool(np.mean(np.abs(steps - typical) < jitter * typical) >= 0.8)
