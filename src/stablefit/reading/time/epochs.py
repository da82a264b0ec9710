"""Numbers that are dates: counts of days, or of fractions of a second, since some origin."""

import math
import re

import numpy as np

from stablefit.reading.table import Column
from stablefit.reading.unit_names import seconds_per_count

# Where 1970 falls in the counts of days that spreadsheets and MATLAB keep.
_DAY_COUNTS = (25569, 719529)
_LOGGING_PERIODS = np.outer([0.1, 1, 60, 3600], [1, 2, 3, 4, 5, 10, 15, 20, 30])


def as_dates(column: Column, step: float) -> np.ndarray | None:
    """Counts of days as dates, if both their size and their step say that they are."""
    days = column.checked()
    if not np.isfinite(days).all():
        return None
    # A minute is 0.000694… days: round in seconds, and not as it is written.
    is_round = np.abs(86400 * step / _LOGGING_PERIODS - 1).min() < 0.005
    is_decimal = math.isclose(step, float(f"{step:.2g}"), rel_tol=1e-4)
    if not (re.search("(?i)dat[eu]", column.name) or (is_round and not is_decimal)):
        return None
    for epoch in _DAY_COUNTS:
        if epoch <= days.min() and days.max() < epoch + 130 * 365:
            milliseconds = np.rint((days - epoch) * 86400e3).astype("timedelta64[ms]")
            return np.datetime64("1970-01-01", "us") + milliseconds
    return None


def epoch_scale(column: Column) -> float | None:
    """The seconds in one count, if all the values are counts since 1970."""
    if column.values is None or not column.is_numeric or not len(column.values):
        return None
    scale = seconds_per_count(column.values[0])
    if scale and all(seconds_per_count(f(column.values)) == scale for f in (np.min, np.max)):
        return scale
    return None
