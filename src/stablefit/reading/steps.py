"""An input that was not logged, stated by its levels and the times at which they began."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stablefit._typing import Array
from stablefit.errors import DataError
from stablefit.reading.table import Column, Table
from stablefit.reading.time.columns import Clock
from stablefit.reading.time.grids import elapsed

_FORM = "[NAME=]FIRST,LEVEL@TIME,..., such as pwm=0,255@1.5,0@20"


@dataclass(frozen=True)
class Steps:
    """The `levels` in turn, and the time of each but the first as written: "" for the first row."""

    name: str
    levels: tuple[float, ...]
    times: tuple[str, ...]

    @classmethod
    def parse(cls, text: str) -> "Steps":
        if not isinstance(text, str):
            raise DataError(f"the step is {text!r}; expected text of the form {_FORM}.")
        name, _, rest = text.rpartition("=")
        written, _, times = zip(*(item.partition("@") for item in rest.split(",")), strict=True)
        levels = tuple(map(_number, written))
        if len(levels) < 2 or times[0] or not all(times[2:]) or not np.isfinite(levels).all():
            raise DataError(f"the step is {text!r}; expected {_FORM}.")
        return cls(name.strip() or "step", levels, tuple(time.strip() for time in times[1:]))


def parse_steps(texts: str | Sequence[str] | None) -> dict[str, Steps]:
    """Each stated input by its name."""
    listed = [texts] if isinstance(texts, str) else texts or ()
    if not isinstance(listed, list | tuple):
        raise DataError(f"the step is {texts!r}; expected text of the form {_FORM}.")
    stated = {steps.name: steps for steps in map(Steps.parse, listed)}
    if len(stated) < len(listed):
        raise DataError(f"two stated inputs have one name. Name each: {_FORM}.")
    return stated


def stated_column(
    steps: Steps, table: Table, clock: Clock | None, beside: Sequence[Column], dt: float | None
) -> Column:
    """The input, as if it had been logged with the first of the columns that it stands `beside`."""
    if any(column.name == steps.name for column in table.columns):
        raise DataError(f"the file has a column {steps.name!r}. Give the step another name.")
    model = next((c for c in (*beside, *table.columns) if c.values is not None), None)
    if model is None or len(model.checked()) < 2:
        raise DataError("there are no rows on which to state a step.")
    if model.stamps is not None:
        stamps, scale = model.stamps, 1.0
    elif clock and not clock.is_counter:
        stamps, scale = clock.stamps, clock.scale
    else:
        rows = clock.stamps - clock.stamps[0] if clock else np.arange(len(model.checked()))
        dt = dt or table.dt
        stamps, scale = rows * dt if dt else rows + 1.0, 1.0
    times = elapsed(stamps)
    if not np.isfinite(times).all():
        raise DataError(f"the time has no value at {table.place(int(np.argmax(np.isnan(times))))}.")
    ticks = np.unique(times)
    usual = float(np.median(np.diff(ticks))) if len(ticks) > 1 else 1.0
    changes = np.array([_instant(text, stamps, scale) for text in steps.times])
    # Without the dust of a change of unit, a change at a stamp is exactly at it.
    nearest = ticks[np.minimum(np.searchsorted(ticks, changes - 1e-4 * usual), len(ticks) - 1)]
    changes = np.where(np.abs(changes - nearest) <= 1e-4 * usual, nearest, changes)
    if not (ticks[0] <= changes[0] < ticks[-1] and (np.diff(changes) > 0).all()):
        first, last = (
            f"{each / scale:.15g}" if stamps.dtype.kind == "f" else pd.Index([each])[0]
            for each in (stamps.min(), stamps.max())
        )
        raise DataError(
            f"the times of {steps.name!r} must rise, and begin within the record, which runs from "
            f"{first} to {last}."
        )
    spans = np.minimum(np.diff(ticks, append=np.inf), 1.5 * usual)
    values = _mean_levels(steps.levels, changes, ticks, spans)[np.searchsorted(ticks, times)]
    return Column(steps.name, values, stamps=model.stamps, before=steps.levels[0])


def _mean_levels(levels: Sequence[float], changes: Array, times: Array, spans: Array) -> Array:
    """The mean over the span after each time, so that a change between rows is not delayed."""
    begun = np.searchsorted(changes, times, side="right")
    means = np.array(levels)[begun]
    for change, rise in zip(changes, np.diff(levels), strict=True):
        row = np.searchsorted(times, change, side="right") - 1
        if times[row] < change:
            means[row] += rise * max(1 - (change - times[row]) / spans[row], 0)
    return means


def _instant(text: str, stamps: np.ndarray, scale: float) -> float:
    """A stated time, as `elapsed` would give it among the `stamps`."""
    times, kind, number = elapsed(stamps), stamps.dtype.kind, _number(text)
    if not text:
        return times.min()
    if math.isfinite(number):
        return number * scale if kind == "f" else times.min() + number
    try:
        if kind == "M" and re.match(r"\d{4}-\d\d-\d\d", text):
            return (pd.to_datetime(text, utc=True).tz_localize(None) - stamps[0]).total_seconds()
        if kind == "m" and re.match(r"\d+:\d\d:\d\d", text):
            return (pd.Timedelta(text) - stamps[0]).total_seconds()
    except ValueError:
        pass
    form = {"M": "a date such as 2024-05-01T08:00:00", "m": "a time such as 08:00:00"}.get(kind)
    expected = f"{form}, or seconds from the first row" if form else "a number, as in the file"
    raise DataError(f"the step's time is {text!r}; expected {expected}.")


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
