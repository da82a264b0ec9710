"""LVM, LabVIEW's text format: a table that may be cut into segments, each with its own clock.

See NI's "Specification for the LabVIEW Measurement File (.lvm)".
"""

import math
import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.formats.decoding import to_utf8
from stablefit.reading.formats.text import read_text
from stablefit.reading.table import Column, ReaderOptions, Table
from stablefit.reading.time.grids import Run, stamps_of_runs

_NAMES = re.compile(r"^X_Value[\t,;].*", re.MULTILINE)
_SPECIAL = re.compile(r"^\*+Start_Special(?s:.*?)(?:^\*+End_Special.*|\Z)", re.MULTILINE)
# No row of data opens with a word.
_NOT_DATA = re.compile(r"^(?!NaN|Inf)[A-Za-z*].*|^[\t,; ]*$", re.MULTILINE)


@dataclass(frozen=True)
class _Segment:
    """Some rows, and the settings above them. Each line of those has a cell above each channel."""

    settings: dict[str, list[str]]
    rows: int

    def text(self, key: str, column: int) -> str:
        return next(iter(self.settings.get(key, [])[column - 1 : column]), "") if column else ""

    def number(self, key: str, column: int) -> float:
        text = self.text(key, column)
        with suppress(ValueError):
            if math.isfinite(number := float(text.replace(",", ".") or 0)):
                return number
        raise DataError(f"a segment's {key} is {text!r:.60}; expected a number.")

    def written_at(self, column: int) -> float:
        """Its Date and Time in seconds, or 0 if it has none."""
        column = column if self.text("Time", column) else 1  # the file's own has one cell
        with suppress(ValueError, TypeError, OverflowError):
            hour, minute, second = map(
                float, self.text("Time", column).replace(",", ".").split(":")
            )
            day = date(*map(int, (self.text("Date", column) or "1/1/1").split("/"))).toordinal()
            return (day - date(2020, 1, 1).toordinal()) * 86400 + 3600 * hour + 60 * minute + second
        return 0.0


def read_lvm(data: bytes, options: ReaderOptions) -> Table:
    """Read the segments that have the first one's channels, or those of `header_row`."""
    data, notes = to_utf8(data, options.encoding)
    text = _SPECIAL.sub(lambda block: "\n" * block[0].count("\n"), data.decode())
    headers = list(_NAMES.finditer(text))
    if options.header_row is not None:
        skipped = sum(len(line) + 1 for line in text.split("\n")[: max(options.header_row - 1, 0)])
        starts = [each.start() for each in headers]
        headers = headers[starts.index(skipped) :] if skipped in starts else []
    if not headers:
        return read_text(data, replace(options, encoding=None)).noting(*notes)
    first, separator = headers[0], headers[0][0][len("X_Value")]
    others: tuple[ReaderOptions, ...] = ()
    if other := next((each for each in headers if each[0].strip() != first[0].strip()), None):
        line = text.count("\n", 0, other.start()) + 1
        notes.append(
            f"Other channels begin at line {line}. To read them, give --header-row {line}."
        )
        text, headers = text[: other.start()], headers[: headers.index(other)]
        others = (replace(options, header_row=line),)

    segments, bodies, above = [], [], text[: first.start()]
    settings: dict[str, list[str]] = {}
    for header, end in zip(headers, [*(h.start() for h in headers[1:]), len(text)], strict=True):
        lines = (line.split(separator) for line in _NOT_DATA.findall(above))
        settings = settings | {key.strip(): list(map(str.strip, cells)) for key, *cells in lines}
        above = text[header.end() + 1 : end].removesuffix("\n")
        body = _NOT_DATA.sub("#", above)
        rows = len(re.findall(r"^[^#\n]", body, re.MULTILINE))
        segments += [_Segment(settings, rows)] * (rows > 0)
        bodies.append(body)
    decimal = options.decimal or next(iter(settings.get("Decimal_Separator", [])), "") or None
    header_row = text.count("\n", 0, first.start()) + 1
    plain = replace(
        options, encoding=None, separator=separator, decimal=decimal, header_row=header_row
    )
    table = read_text((text[: first.end() + 1] + "\n#\n".join(bodies)).encode(), plain)
    if len(segments) > 1:
        notes.append(f"Joined {len(segments)} segments, each at its own time.")
    return replace(_with_settings(table, segments), others=others).noting(*notes)


def _with_settings(table: Table, segments: list[_Segment]) -> Table:
    first = segments[0]
    if (axis := first.text("X_Dimension", 1)) not in ("", "Time"):
        raise DataError(f"its rows run along {axis!r}, not along time. Export the time signals.")
    columns, runs = list(table.columns), {}
    for number, column in enumerate(table.columns):
        if column.name.startswith("X_Value"):
            columns[number] = replace(column, unit="s", alias="time")
        elif column.is_numeric:
            columns[number] = replace(column, unit=first.text("Y_Unit_Label", number) or None)
            if not column.problem and all(each.number("Delta_X", number) > 0 for each in segments):
                runs[number] = _runs(segments, number)
    table = replace(table, columns=tuple(columns), time_unit="s", dt=None)
    if not runs:
        return table
    has_times, leader = table.columns[0].is_numeric, next(iter(runs.values()))
    # What LabVIEW writes for a loop's single values.
    is_default = leader[0].step == 1 and first.text("Samples", 1) == "1"
    if is_default and not has_times and len({run.start for run in leader}) == 1:
        return table.noting("Delta_X is only LabVIEW's default, so the sample time is unknown.")
    table = replace(table, dt=None if is_default else leader[0].step)
    if first.text("X_Columns", 1) == "Multi":
        return table
    is_even = has_times or stamps_of_runs(leader)[1]
    if is_even and all(own == leader for own in runs.values()):
        return table
    # A column of times is that of the first channel.
    shift = table.columns[0].values[0] - leader[0].start if has_times else 0  # type: ignore[index]
    for number, own in runs.items():
        if not (has_times and own == leader):
            columns[number] = _stamped(columns[number], own, shift)
    return replace(table, columns=tuple(columns))


def _runs(segments: list[_Segment], column: int) -> list[Run]:
    """A channel's clock in each segment. Writers advance either X0 or the Time beside it."""
    starts = np.array([each.number("X0", column) for each in segments])
    if not np.ptp(starts):
        starts += [each.written_at(column) - segments[0].written_at(1) for each in segments]
    return [
        Run(float(start), each.number("Delta_X", column), each.rows)
        for start, each in zip(starts, segments, strict=True)
    ]


def _stamped(column: Column, runs: list[Run], shift: float) -> Column:
    """The channel with its own times, less the empty cells below each of its segments."""
    values, bounds = column.checked(), np.cumsum([run.count for run in runs])
    if bounds[-1] != len(values):
        raise DataError("some lines of a segment are no rows, so its samples cannot be timed.")
    parts: list[Array] = []
    for part in np.split(values, bounds[:-1]):
        parts.append(part[: np.flatnonzero(~np.isnan(part)).max(initial=-1) + 1])
    runs = [run._replace(count=len(part)) for run, part in zip(runs, parts, strict=True)]
    return replace(column, values=np.concatenate(parts), stamps=shift + stamps_of_runs(runs)[0])
