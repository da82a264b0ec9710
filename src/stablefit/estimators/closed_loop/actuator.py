"""The output of a PID controller, worked out from its gains where a log lacks it.

Many logs hold only the set point r and the measurement y. With the controller's feedback path C and
its set point's path Cᵣ, the plant's input is then

    u = C (r − y) + (Cᵣ − C) (r − r₀),

where r₀ is the set point before the log. That is right only if the gains and the weights are, and
if the controller never reaches a limit.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.dynamics.pid import PID, parse_pid
from stablefit.errors import DataError
from stablefit.estimators.closed_loop import constants
from stablefit.estimators.closed_loop.first_step import starts_with_step
from stablefit.estimators.closed_loop.regression import forward_filled, varies
from stablefit.numerics.filtering import filtered
from stablefit.records.damage import without_damage
from stablefit.records.record import Record, Segment

#: The name of the input that is worked out.
ACTUATOR = "controller output"


def actuator(controller: PID, y: Array, setpoint: Array, dt: float | None) -> Array:
    """The controller's output, starting from 0, for a measurement and a set point.

    All three are (samples, 1), at the sample time `dt`. The error is interpolated over missing
    samples. A controller with another period runs first at the first row, and its output is
    averaged over each sample.
    """
    error = (setpoint - y)[:, 0]
    known = ~np.isnan(error)
    if not known.any():
        return np.full(y.shape, np.nan)
    rows = np.arange(len(y))
    error = np.interp(rows, rows[known], error[known])
    moves = forward_filled(setpoint[:, 0])
    moves = moves - moves[0]
    if not moves.any() and starts_with_step(y[:, 0], setpoint[:, 0]):
        moves += error[0]  # The loop rested with its set point at the first output.
    elif not controller.ki:  # Such a loop rests with a steady error, so the first one is no step.
        error = error - error[0]

    dt = dt or 1.0
    if controller.dt == dt:
        return _output(controller, error, moves)[:, None]
    period = max(controller.dt / dt, 1 / constants.MAX_RUNS_PER_SAMPLE)  # in samples
    runs = np.arange(0, len(y), period)
    held_moves = moves[(runs + 1e-9).astype(int).clip(max=len(y) - 1)]
    # The set point is held between samples, while the output moves smoothly.
    error = held_moves + np.interp(runs, rows, error - moves)
    u = _output(replace(controller, dt=period * dt), error, held_moves)
    integral = period * np.append(0, u.cumsum())
    at_rows = np.interp(np.arange(len(y) + 1), period * np.arange(len(integral)), integral)
    return np.diff(at_rows)[:, None]


def _output(controller: PID, error: Array, setpoint_moves: Array) -> Array:
    """The equation above, at the controller's own period."""
    u = filtered(*controller.polynomials(), error)
    if controller.is_weighted:
        path = controller.setpoint_path
        difference = replace(path, kp=path.kp - controller.kp, ki=0.0, kd=path.kd - controller.kd)
        u = u + filtered(*difference.polynomials(), setpoint_moves)
    return u


def controller_of(record: Record, given: Any) -> PID | None:
    """Read the caller's `controller` argument, after checking that the record is of one loop."""
    if given is None:
        return None
    if len(record.output_names) > 1 or len(record.input_names) > 1:
        raise DataError("controller is for a single loop: one output, and at most one input.")
    if not (record.input_names or record.setpoints):
        raise DataError("controller needs the loop's setpoint (--setpoint), or its output as u.")
    return parse_pid(given, record.dt)


def with_actuator(record: Record, controller: PID | None, drop: bool) -> Record:
    """Give a record of set point and output the input that `controller` must have made.

    With `drop`, a logger's codes for a missing sample, such as −9999, are treated as gaps: the
    controller never saw them.
    """
    if controller is None:
        raise DataError(
            "A set point alone shows the closed loop, not the plant. Give the controller's output "
            "as u (--input), or its gains as controller (--controller kp=1.2,ti=35)."
        )
    measured = _without_sentinels(record) if drop else [part.y for part in record.segments]
    parts = list(zip(record.segments, measured, record.setpoints, strict=True))
    if not any(varies(r[:, 0]) or starts_with_step(y[:, 0], r[:, 0]) for _, y, r in parts):
        raise DataError(
            "The set point never moves, so the output shows nothing of the plant but through its "
            "noise. Log a few steps in the set point."
        )
    segments = tuple(Segment(part.y, actuator(controller, y, r, record.dt)) for part, y, r in parts)
    at_rest = all(starts_with_step(y[:, 0], r[:, 0]) for _, y, r in parts)
    u_before = np.zeros(1) if at_rest else None
    return replace(record, segments=segments, input_names=(ACTUATOR,), u_before=u_before)


def _without_sentinels(record: Record) -> list[Array]:
    """Each recording's outputs, with NaN in place of a logger's codes for a missing sample."""
    outputs = [part.y.copy() for part in record.segments]
    for damage in without_damage(record)[1]:
        if damage.kind == "sentinel":
            outputs[damage.recording][damage.rows] = np.nan
    return outputs
