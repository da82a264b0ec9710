"""Recognise a loop's log that begins with the only step in its set point.

Such a log shows a constant set point, and an output that starts far from where it settles. The
step is real excitation, though the set point's column does not hold it. A step within the first
few rows counts too, since so short a rest tells hardly more than none.
"""

import numpy as np

from stablefit._typing import Array
from stablefit.estimators.closed_loop import constants
from stablefit.estimators.closed_loop.regression import varies
from stablefit.records.record import Record


def starts_with_step(y: Array, setpoint: Array) -> bool:
    """Whether a constant set point was reached from elsewhere. Both are (samples,), with gaps."""
    known = y[~np.isnan(y)]
    later_setpoint = setpoint[constants.EARLY_ROWS :]
    if len(known) < constants.MIN_STEP_ROWS or varies(later_setpoint):
        return False
    settled = known[-len(known) // 4 :]
    distances = np.abs(known - settled.mean())
    moves_toward_setpoint = (settled.mean() - known[0]) * (
        np.fmax.reduce(later_setpoint) - known[0]
    ) > 0
    return bool(
        moves_toward_setpoint
        and distances[0] > constants.MIN_STEP_DEVIATIONS * settled.std()
        and distances[0] > distances.max() / 2
    )


def all_start_with_steps(record: Record) -> bool:
    """Whether that holds for every output in every recording."""
    return bool(record.setpoints) and all(
        starts_with_step(y, r)
        for part, setpoints in zip(record.segments, record.setpoints, strict=True)
        for y, r in zip(part.y.T, setpoints.T, strict=True)
    )
