"""Findings about a record that comes from a running control loop.

Under feedback the input depends on the output's disturbance. If nothing else moves the input, a fit
finds the inverse of the controller, −1 / C, and not the plant. A relay, or a set point made of
sines, does excite the plant, but only at one or two frequencies. And a set point that is given as
an input makes the model that of the closed loop.

The statistical tests are in `estimators.closed_loop`: a `Coupling` says whether an input answers an
output, and a `Law` is the PID controller that a regression finds between them. The checks here
combine their results with the fitted gains, and word them.
"""

import re
from collections.abc import Iterator

import numpy as np

from stablefit._text import unit_ratio
from stablefit._typing import Array
from stablefit.analysis.findings import Finding, channel_label, name_channels
from stablefit.diagnostics import constants
from stablefit.diagnostics.case import Case
from stablefit.estimators.closed_loop.actuator import ACTUATOR
from stablefit.estimators.closed_loop.cycles import relay_cycles, sine_periods
from stablefit.estimators.closed_loop.law import Law, control_law, is_held
from stablefit.estimators.closed_loop.regression import complete_rows, join_recordings
from stablefit.records.record import Record

#: The usual names of a set point's column, in lower case.
_SETPOINT_NAME = re.compile(
    r"(?<![a-z])(sp|sv|set[ _-]?(point|pt|value)|ref(erence)?|target|soll(wert)?)(?![a-z])"
)
#: The members of the model over which the median gain is taken.
_MAX_DRAWS = 16


def check_closed_loop(case: Case) -> Iterator[Finding]:
    """Report each input that follows an output, and any controller that the log implies."""
    if not case.was_tested_for_feedback:
        return
    record = case.record
    if record.setpoints and record.input_names == (ACTUATOR,):
        yield Finding(
            "controller",
            "note",
            "The controller's output was worked out from the gains that were given.",
            "The plant is only as right as they are: their form and the set point's weights must "
            "be the controller's, and it must never reach a limit.",
            record.input_names,
        )
        return
    gains = np.median(case.systems.at_most(_MAX_DRAWS).gains(), axis=0)
    relay_inputs = {cycle.source for cycle in relay_cycles(record)}
    for column, input_name in enumerate(record.input_names):
        yield from _check_feedback_to(case, column, gains[:, column], column in relay_inputs)
        for row, output_name in enumerate(record.output_names):
            law = case.couplings[row][column].law
            if law:
                yield _describe_controller(record, output_name, input_name, law)


def check_relay(case: Case) -> Iterator[Finding]:
    """Caution about a relay's limit cycle, and give the one point of the response that it shows."""
    if not case.was_tested_for_feedback:
        return
    record = case.record
    for cycle in relay_cycles(record):
        output_name = record.output_names[cycle.output]
        input_name = record.input_names[cycle.source]
        unit = unit_ratio(record.units.get(output_name, ""), record.units.get(input_name, ""))
        magnitude = f"{abs(cycle.response):.3g} {unit}".strip()
        phase_lag = -np.angle(cycle.response, deg=True) % 360
        yield Finding(
            "relay",
            "caution",
            f"{channel_label(input_name)} cycles between two levels, as under a relay, and so "
            f"shows the response of {channel_label(output_name)} at one frequency.",
            f"At its period of {case.format_time(cycle.period)} {case.time_unit}, the magnitude is "
            f"{magnitude} and the phase lag {phase_lag:.0f}°. The gain and the slowest lag are "
            "unknown, and their intervals have been widened. Add a step that is held until the "
            "output settles, or log the approach to the set point too.",
            (input_name, output_name),
        )


def check_periodic_setpoint(case: Case) -> Iterator[Finding]:
    """Caution about a single recording in which a controlled output is only one or two sines.

    The input of such a loop may look rich, as when it fights friction, and still tell little.
    """
    record = case.record
    if not case.was_tested_for_feedback or len(record.segments) != 1:
        return
    relay_outputs = {cycle.output for cycle in relay_cycles(record)}
    for row, name in enumerate(record.output_names):
        # Pure feedback and a relay have cautions of their own.
        is_excited_loop = any(
            coupling.has_feedback and not coupling.is_pure_feedback
            for coupling in case.couplings[row]
        )
        if row in relay_outputs or not is_excited_loop:
            continue
        periods = sine_periods(record.segments[0].y[:, row])
        if periods:
            listed = " and ".join(case.format_time(period) for period in periods)
            yield Finding(
                "periodic_setpoint",
                "caution",
                f"{channel_label(name)} only follows sines in a closed loop, with a period of "
                f"{listed} {case.time_unit}.",
                "The plant is known at those frequencies alone, and a mode there is the set "
                "point's. Add steps, ramps or a sweep to the set point.",
                (name,),
            )


def check_setpoint_as_input(case: Case) -> Iterator[Finding]:
    """Caution about an input that seems to be the set point of an output.

    The output must stay close to it. Besides, either a controller makes another input from the two,
    or the input has the name of a set point.
    """
    record = case.record
    if not case.was_tested_for_feedback or record.setpoints:
        return
    y = join_recordings(recording.y for recording in record.segments)
    u = join_recordings(recording.u for recording in record.segments)
    for row, column in np.ndindex(y.shape[1], u.shape[1]):
        if not _tracks(y[:, row], u[:, column]):
            continue
        output_name, input_name = record.output_names[row], record.input_names[column]
        actuators = [record.input_names[index] for index in _find_actuators(y[:, row], u, column)]
        answers_an_output = any(couplings[column].has_feedback for couplings in case.couplings)
        if actuators and not answers_an_output:
            reason = (
                f"A controller makes {name_channels(actuators)} from it, so the two inputs' "
                "effects cannot be told apart."
            )
        elif _SETPOINT_NAME.search(input_name.lower()):
            reason = "The model is then of the closed loop, not of the plant."
        else:
            continue
        yield Finding(
            "setpoint_as_input",
            "caution",
            f"{channel_label(input_name)} seems to be the set point of "
            f"{channel_label(output_name)}, and no input of the plant.",
            f"{reason} Give it as setpoint (--setpoint), with the controller's output as the "
            "input, or else the controller's gains as controller (--controller).",
            (input_name, output_name),
        )


def _check_feedback_to(case: Case, column: int, gains: Array, is_relay: bool) -> Iterator[Finding]:
    """Report the feedback to the input in `column`, whose fitted static `gains` are (ny,)."""
    record = case.record
    input_name = record.input_names[column]
    pure_feedback, instant_feedback = [], []
    for row, output_name in enumerate(record.output_names):
        coupling = case.couplings[row][column]
        if coupling.is_pure_feedback or _is_inverse_controller(case, row, column, gains[row]):
            pure_feedback.append(output_name)
        if coupling.has_feedback and coupling.is_instant:
            instant_feedback.append(output_name)
    if pure_feedback:
        yield Finding(
            "only_feedback",
            "caution",
            f"{channel_label(input_name)} seems only to answer {name_channels(pure_feedback)}, "
            "like a controller.",
            "The fit may then find the controller's inverse, not the plant. Move the set point and "
            "give it as setpoint (--setpoint), or add a test signal to the controller's output.",
            (input_name, *pure_feedback),
        )
    elif instant_feedback and not record.setpoints and not is_relay:
        yield Finding(
            "feedback",
            "note",
            f"{channel_label(input_name)} follows {name_channels(instant_feedback)}, as under "
            "feedback.",
            "If the set point was logged, give it as setpoint (--setpoint). What they do within "
            "one sample may be the controller or a direct term: give delay=0 if the plant has one, "
            "and delay=1 if it has none.",
            (input_name, *instant_feedback),
        )


def _is_inverse_controller(case: Case, row: int, column: int, gain: float) -> bool:
    """Say whether a pair's fitted static `gain` is that of −1 / C, for a controller C in the log.

    For a P controller it is −1 / kp. With integral action it is 0, or has the sign with which the
    integral could not hold the loop. This finds pure feedback in a log that is too coarse or too
    slow for the tests of a `Coupling`.
    """
    record, summary = case.record, case.summary
    coupling = case.couplings[row][column]
    usual_effect = abs(gain) * summary.input_scale[column]
    gain_is_zero = usual_effect < constants.GAIN_TOLERANCE * summary.output_scale[row]
    if record.setpoints or not (gain_is_zero or coupling.has_feedback or coupling.is_instant):
        return False
    y = join_recordings(recording.y[:, row] for recording in record.segments)
    u = join_recordings(recording.u[:, column] for recording in record.segments)
    if is_held(u):
        return False
    is_coarse = bool(np.mean(np.diff(y) == 0) > constants.COARSE_REPEAT_SHARE)
    if is_coarse:  # in any other log, averaging would make a fast plant look static
        y, u = _block_means(y), _block_means(u)
    law = control_law(y, u, None, 1.0)
    if not law:
        return False

    pid = law.controller
    if law.has_integral_action:
        limit = constants.MAX_UNEXPLAINED_BY_CONTROLLER
        has_wrong_sign = gain * pid.ki < 0 and law.independent_innovation_share < limit
        return has_wrong_sign or (gain_is_zero and law.independent_innovation_share < 1 - limit)
    inverts_kp = not pid.ki and abs(1 + gain * pid.kp) < constants.GAIN_TOLERANCE
    return is_coarse and coupling.has_feedback and inverts_kp


def _block_means(signal: Array) -> Array:
    block = constants.AVERAGING_BLOCK
    return signal[: len(signal) // block * block].reshape(-1, block).mean(1)


def _describe_controller(record: Record, output_name: str, input_name: str, law: Law) -> Finding:
    gain_unit = unit_ratio(record.units.get(input_name, ""), record.units.get(output_name, ""))
    time_unit = (record.time_unit or "") if record.dt else "samples"
    gains = law.controller.standard_form(gain_unit, time_unit)
    causes = channel_label(output_name)
    if record.setpoints:
        causes += " and the set point"
    return Finding(
        "controller",
        "note",
        f"The log implies a {law.controller.kind.upper()} controller with {gains}.",
        f"Beyond its answer to {causes}, {min(law.independent_change_share, 1):.0%} of the "
        f"movement of {channel_label(input_name)} is its own.",
        (input_name, output_name),
    )


def _tracks(y: Array, setpoint: Array) -> bool:
    """Say whether the mean absolute control error is within the set point's standard deviation."""
    known = complete_rows(np.column_stack([y, setpoint]))
    if not len(known):
        return False
    y, setpoint = known.T
    return bool(np.mean(np.abs(setpoint - y)) <= setpoint.std())


def _find_actuators(y: Array, u: Array, setpoint_column: int) -> list[int]:
    """List the columns of `u` that a PID controller makes from the output `y` and a set point."""
    actuators = []
    for column in range(u.shape[1]):
        if column != setpoint_column:
            law = control_law(y, u[:, column], u[:, setpoint_column], 1.0)
            if law and law.independent_change_share < constants.MAX_UNEXPLAINED_BY_CONTROLLER:
                actuators.append(column)
    return actuators
