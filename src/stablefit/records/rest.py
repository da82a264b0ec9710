"""Judge whether an experiment began in steady state, and prepend that state to a record.

A regression on past samples cannot use the first rows of a recording. If the plant was at rest
before them, its past is known, and those rows can be used too.
"""

from dataclasses import replace

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.records import constants
from stablefit.records.record import Record, Segment


def inputs_start_held(u: Array) -> Mask:
    """For each input of `u` (samples, nu), whether it is held constant in its first rows."""
    steps = np.abs(np.nan_to_num(np.diff(u, axis=0, prepend=u[:1])))
    initial_step = np.median(steps[: constants.MIN_REST_ROWS], axis=0)
    return np.asarray(initial_step <= constants.HELD_INPUT_TOLERANCE * steps.max(axis=0))


def starts_in_steady_state(part: Segment) -> bool:
    """Whether a recording's inputs and outputs are all steady for some rows at its start."""
    input_change = np.abs(np.nan_to_num(part.u - _first_measured(part.u)))
    has_moved = input_change > constants.HELD_INPUT_TOLERANCE * input_change.max(axis=0)
    first_move = int(np.argmax(has_moved.any(axis=1)))
    if first_move < constants.MIN_REST_ROWS:
        return False
    output_change = np.abs(np.nan_to_num(part.y - _first_measured(part.y)))
    tolerance = constants.STEADY_OUTPUT_TOLERANCE * output_change.max(axis=0)
    # The row just before the move may hold a part of it, if the record was resampled.
    return bool((output_change[: first_move - 1] <= tolerance).all())


def rests_at_both_ends(record: Record) -> bool:
    """Whether every recording starts in steady state, and ends in one under other inputs."""
    for part in record.segments:
        signals, inputs = np.hstack([part.u, part.y]), part.u.shape[1]
        rows = max(int(constants.FINAL_REST_SHARE * len(signals)), constants.MIN_REST_ROWS)
        if not (inputs and starts_in_steady_state(part)):
            return False
        span = np.fmax.reduce(signals) - np.fmin.reduce(signals)
        is_steady = np.ptp(signals[-rows:], axis=0) <= constants.STEADY_OUTPUT_TOLERANCE * span
        has_moved = np.abs(part.u[-1] - part.u[0]) > constants.HELD_INPUT_TOLERANCE * span[:inputs]
        if not (is_steady.all() and has_moved.all()):
            return False
    return True


def _first_measured(signals: Array) -> Array:
    """The first value of each column of `signals` (samples, channels) that is not missing."""
    return signals[np.isnan(signals).argmin(0), np.arange(signals.shape[1])]


def prepend_steady_state(record: Record, rows: int) -> Record:
    """Prepend `rows` of steady state to each recording.

    The outputs stay at their first values. The inputs are at `u_before`, or else at their first.
    """
    segments = []
    for segment in record.segments:
        input_level = segment.u[0] if record.u_before is None else record.u_before
        y = np.pad(segment.y, ((rows, 0), (0, 0)), "edge")
        u = np.vstack([np.tile(input_level, (rows, 1)), segment.u])
        segments.append(Segment(y, u))
    return replace(record, segments=tuple(segments))
