"""Cells of text as dates or clock times. The order of day and month is never guessed."""

import re
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from stablefit.errors import DataError
from stablefit.reading.names import is_time_name
from stablefit.reading.table import Column

_CLOCK = r"\d{1,9}:\d\d?(?::\d\d?(?::\d{3})?)?(?:[.,]\d+)?(?: ?[AaPp][Mm])?"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DAY = (
    r"\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)|\d{4}-\d\d"
    rf"|\d\d?[- ]{_MONTH}[- ]\d{{2,4}}|{_MONTH} \d\d?,? \d{{4}}"
)
_ZONE = r"(?: ?(?:Z|UTC|GMT|[-+]\d\d:?(?:\d\d)?))?"
_NO_YEAR = rf"\d\d?[-/]\d\d?|\d\d?\.\d\d?\.|{_MONTH} +\d\d?"
_SPAN = rf"(\d{{1,5}}) days?,? ({_CLOCK})"
DATE = re.compile(
    rf"(?:[A-Z][a-z]+,? )?(?:{_DAY})(?:(?:T|,? +|_){_CLOCK}{_ZONE})?|(?:(?:{_NO_YEAR}) +)?{_CLOCK}"
    rf"|{_SPAN}"
)
_DAY_END = r"(?<=[ T])24:00"
_ONE_DAY = np.timedelta64(1, "D")
_YEAR_LAST = re.compile(r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)(?!\d)")


def parse_dates(
    name: str, cells: pd.Series, rows: int, place: Callable[[int], str], date_format: str | None
) -> Column | None:
    """The column as dates or durations, or None if it holds something else.

    `cells` are those that are not empty, indexed by their place among the `rows`.
    """
    head = cells.iloc[:50]
    if date_format and _with_format(head, date_format).notna().mean() > 0.5:
        readings = [_with_format(cells, date_format)]
    elif _lack_the_year(name, head) and not date_format:
        readings = _without_year(cells)
    elif head.map(lambda cell: bool(DATE.fullmatch(cell))).mean() <= 0.5:
        return None
    elif head.str.fullmatch(_CLOCK).mean() > 0.5:
        readings = [_clock_times(cells)]
    elif head.str.fullmatch(_SPAN).mean() > 0.5:
        readings = [pd.to_timedelta(cells.where(cells.str.fullmatch(_SPAN)), errors="coerce")]
    elif date_format:
        readings = [_with_format(cells, date_format)]
    else:
        readings = [_dates(text) for text in _year_first(cells)]

    best = min(readings, key=lambda reading: reading.isna().sum())
    valid = [reading for reading in readings if reading.notna().all()]
    if len(valid) > 1 and len(unbroken := list(filter(_runs_through_midnight, valid))) == 1:
        valid, best = unbroken, unbroken[0]
    problem = None
    if not valid:
        row = best.index[best.isna()][0]
        problem = (
            f"has {cells[row]!r:.60} at {place(row)}; expected a date or time like the others. "
            "Correct it, or check --date-format."
        )
    elif not all(reading.equals(best) for reading in valid):
        if all((reading - reading.iloc[0]).equals(best - best.iloc[0]) for reading in valid):
            best = best - best.iloc[0].floor("D")  # the day is unknown, but no step depends on it
        else:
            problem = (
                f"is ambiguous: {cells.iloc[0]!r} at {place(cells.index[0])} may have the day or "
                "the month first. Say which with --date-format, such as '%d/%m/%Y %H:%M'."
            )
    return Column(name, best.reindex(range(rows)).to_numpy(), problem)


def _runs_through_midnight(dates: pd.Series) -> bool:
    """Whether a log that runs day and night goes on to the next day, and not the next month."""
    is_next_day = dates.dt.floor("D").diff().abs().max() == _ONE_DAY
    return bool(is_next_day and dates.diff().abs().max() < _ONE_DAY)


def _lack_the_year(name: str, cells: pd.Series) -> bool:
    clock = f"(?: +{_CLOCK})" + "?" * is_time_name(name)  # 1/2 alone is seldom a date
    return bool(cells.str.fullmatch(f"(?:{_NO_YEAR}){clock}").mean() > 0.5)


def _without_year(cells: pd.Series) -> list[pd.Series]:
    """Each reading of dates with no year, as the time since the first year began."""
    readings = []
    dated = cells.str.replace(r"^(\d\d?[-/.]\d\d?)\.?(?= |$)", r"\1/YEAR", regex=True)
    dated = dated.str.replace(rf"^({_MONTH}) +(\d\d?)(?= |$)", r"\1 \2 YEAR", regex=True)
    # A common year, unless there is a 29 February.
    is_leap = cells.str.match(r"(?i)(?:0?2\D29|29\D0?2|feb\w* +29)(?!\d)").any()
    year = pd.Timestamp(2000 if is_leap else 2001, 1, 1)
    for text in _year_first(dated.str.replace("YEAR", str(year.year))):
        since = _dates(text) - year
        new_year = (since.diff() < -300 * _ONE_DAY).cumsum()
        readings.append(since + new_year * (365 + is_leap) * _ONE_DAY)
    return readings


def _with_format(cells: pd.Series, date_format: str) -> pd.Series:
    # The end of a day is 24:00 in building simulators and meters.
    day_ends = cells.str.contains(_DAY_END, na=False)
    if day_ends.any():
        cells = cells.str.replace(_DAY_END, "00:00", regex=True)
    try:
        dates = pd.to_datetime(cells, format=date_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise DataError(f"the date format {date_format!r} is not valid: {error}.") from None
    return dates.dt.tz_localize(None) + day_ends.astype(int) * _ONE_DAY


def _year_first(cells: pd.Series) -> list[pd.Series]:
    """The cells rewritten with the year first, in each order that they could have."""
    cells = cells.str.replace(r"(:\d\d)(?:,|:(?=\d{3}))(\d)", r"\1.\2", regex=True)
    cells = cells.str.replace(r"_| {2,}", " ", regex=True)
    found = _YEAR_LAST.match(cells.iloc[len(cells) // 2])
    if not found:
        return [cells]
    if len(found[3]) == 4:
        orders = [r"\3-\2-\1", r"\3-\1-\2"]
    else:
        orders = [r"20\3-\2-\1", r"20\3-\1-\2", r"20\1-\2-\3"]
    if "." in found[0]:  # no convention writes the month first with dots
        del orders[1]
    return [cells.str.replace(_YEAR_LAST, order, regex=True) for order in orders]


def _dates(cells: pd.Series) -> pd.Series:
    dates = _with_format(cells, "ISO8601")
    if dates.isna().any() and cells.iloc[:50].str.contains("[A-SU-Ya-z]").any():
        # Month names or AM and PM. This parser is slow, and swaps a month above 12 with the day.
        swapped = cells.str.match(r"\d{4}-(?:1[3-9]|[23]\d)")
        with warnings.catch_warnings(action="ignore"):
            return _with_format(cells.where(~swapped), "mixed")
    return dates


def _clock_times(cells: pd.Series) -> pd.Series:
    """Times of day or durations: h:mm, h:mm:ss.f, or m:ss.f as a stopwatch shows it."""
    pattern = r"^(\d{1,6}):(\d\d?)(?::(\d\d?))?(?:[.,:](\d+))? ?(?:([AaPp])[Mm])?$"
    parts = cells.str.extract(pattern)
    first, second, third = (parts[k].astype(float) for k in range(3))
    first = first.where(parts[4].isna(), first % 12 + 12 * parts[4].isin(["P", "p"]))
    stopwatch = third.isna().all() and parts[3].notna().any()
    seconds = 60 * first + second if stopwatch else 3600 * first + 60 * second + third.fillna(0)
    fraction = ("0." + parts[3].fillna("0").astype(str)).astype(float)
    return pd.to_timedelta(np.rint((seconds + fraction) * 1e9), unit="ns")
