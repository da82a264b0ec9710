"""Identification in a closed loop, with the set point as an instrument.

In a loop the disturbance v reaches the input u, so a direct fit of y = G u + v is consistent only
if its noise model is right. The part û of the input that the set point causes is free of v. With
G₀ the latest estimate, any open-loop method can therefore be run on

    y − G₀ (u − û) = G û + v + (G − G₀) (u − û),

whose noise is uncorrelated with û, whatever G₀ and the noise model are. With G₀ = 0 this is the
two-stage method of Van den Hof and Schrama (1993). Once G₀ is near G, the noise is the plant's own
disturbance, so the noise model and the width of the posterior are right too. Since any G₀ will do,
the first comes from a quick fit, and the whole method usually runs only once.

`loops[output][input]` holds the result of the test for feedback between two channels, with the PID
`law` between them if the record shows one.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.findings import Finding, channel_label, name_channels
from stablefit.dynamics.pid import PID
from stablefit.dynamics.systems import Systems, convolve_responses
from stablefit.estimators.closed_loop import constants
from stablefit.estimators.closed_loop.feedback import Coupling, couplings
from stablefit.estimators.closed_loop.first_step import all_start_with_steps
from stablefit.estimators.closed_loop.instruments import Projection, project
from stablefit.estimators.closed_loop.regression import forward_filled
from stablefit.records.record import Record, Segment

Couplings = list[list[Coupling]]
Result = TypeVar("Result")

_MAX_PASSES = 3
#: Any estimate would serve as G₀, so this many of its members are enough.
_MEMBERS = 16


def fit_in_two_stages(
    fit: Callable[[Record, Couplings], tuple[Systems, Result]],
    first_estimate: Callable[[], Systems],
    record: Record,
    loops: Couplings,
) -> tuple[Result, tuple[Finding, ...]]:
    """Iterate the equation above. If the set point is no use as an instrument, fit directly.

    Parameters
    ----------
    fit : function
        The open-loop method. It returns its estimate of G, and a result of its own.
    first_estimate : function
        Gives the first G₀, by a direct fit.

    Returns
    -------
    The result of the last fit, and the findings that say how it was made.
    """
    if all_start_with_steps(record):
        return fit(record, loops)[1], (_describe_first_step(record),)
    projections = _project_on_setpoints(record, loops)
    strength = min((projection.strength for projection in projections.values()), default=0.0)
    if strength < constants.WEAK_INSTRUMENT:
        return fit(record, loops)[1], (_weak_setpoint(record, loops),)

    u_hat = [part.u.copy() for part in record.segments]
    for source, projection in projections.items():
        for u, values in zip(u_hat, projection.fitted, strict=True):
            u[:, source] = values
    u_rest = [np.nan_to_num(part.u - u) for part, u in zip(record.segments, u_hat, strict=True)]

    y = _less_response(record, first_estimate(), u_rest)
    for _ in range(_MAX_PASSES):
        open_loop = replace(record, segments=tuple(map(Segment, y, u_hat)), setpoints=())
        # No input answers an output here, so one that moves with it at once has a direct term.
        no_feedback = [[Coupling(pair.is_instant) for pair in row] for row in couplings(open_loop)]
        plant, result = fit(open_loop, no_feedback)
        y_before, y = y, _less_response(record, plant, u_rest)
        change = _detrended_norm([new - old for new, old in zip(y, y_before, strict=True)])
        converged = bool((change <= constants.CONVERGED_SHARE * _noise(open_loop, plant)).all())
        if converged:
            break
    return result, tuple(_account(record, projections, converged))


def running_controllers(
    given: PID | None, loops: Couplings, dt: float | None
) -> tuple[tuple[float, ...], ...]:
    """(output, input, kp, ki, kd, filter) of the controller given, or of those the log implies.

    The weights b and c and the period follow, unless they are 1, 1 and the sample time `dt`.
    """
    if given:
        pid = given.as_parallel()
        settings = (pid.b, pid.c, pid.dt) if pid.is_weighted or pid.dt != (dt or 1.0) else ()
        return ((0, 0, pid.kp, pid.ki, pid.kd, pid.filter, *settings),)
    controllers = [
        (output, source, pair.law.controller)
        for output, row in enumerate(loops)
        for source, pair in enumerate(row)
        if pair.law
    ]
    return tuple((*pair, pid.kp, pid.ki, pid.kd, pid.filter) for *pair, pid in controllers)


def _project_on_setpoints(record: Record, loops: Couplings) -> dict[int, Projection]:
    """The first stage: û of each input that a controller sets, by the input's index.

    The instruments are the set points and the other inputs. The result is empty if fewer set
    points move than there are inputs to explain.
    """
    inputs = range(len(record.input_names))
    controlled = [j for j in inputs if any(row[j].law or row[j].has_feedback for row in loops)]
    controlled = controlled or list(inputs)
    setpoints = [
        np.column_stack([_true_setpoint(*pair) for pair in zip(r.T, part.y.T, strict=True)])
        for r, part in zip(record.setpoints, record.segments, strict=True)
    ]
    moves = np.any([np.ptp(np.nan_to_num(r), axis=0) > 0 for r in setpoints], axis=0)
    if moves.sum() < len(controlled):
        return {}
    instruments = []
    for r, part in zip(setpoints, record.segments, strict=True):
        other_inputs = [forward_filled(u) for u in np.delete(part.u, controlled, 1).T]
        instruments.append(np.nan_to_num(np.column_stack([r[:, moves], *other_inputs])))
    return {j: project([part.u[:, j] for part in record.segments], instruments) for j in controlled}


def _true_setpoint(setpoint: Array, y: Array) -> Array:
    """Hold a set point over its gaps, and over spells in manual mode.

    In manual, many controllers make the set point track the output, and so copy its noise.
    """
    is_equal = setpoint == y
    is_tracking = is_equal & np.roll(is_equal, 1) & (setpoint != np.roll(setpoint, 1))
    return forward_filled(np.where(is_tracking, np.nan, setpoint))


def _less_response(record: Record, plant: Systems, inputs: list[Array]) -> list[Array]:
    """Each recording's outputs, less the response of the `plant` from rest to these `inputs`."""
    impulse = plant.at_most(_MEMBERS).mean_impulse(max(map(len, inputs)))[0]
    return [
        part.y - convolve_responses(impulse[None, : len(u)], u)[0]
        for part, u in zip(record.segments, inputs, strict=True)
    ]


def _noise(record: Record, plant: Systems) -> Array:
    """The norm of each output's simulation error, (ny,)."""
    centred = [np.nan_to_num(part.u - np.nanmean(part.u, axis=0)) for part in record.segments]
    return _detrended_norm(_less_response(record, plant, [u - u[0] for u in centred]))


def _detrended_norm(recordings: list[Array]) -> Array:
    """Each output's root sum of squares about a straight line through each recording, (ny,)."""
    squares = np.zeros(recordings[0].shape[1])
    for recording in recordings:
        for output, values in enumerate(recording.T):
            rows = np.flatnonzero(~np.isnan(values))
            if len(rows) > 2:
                line = np.polynomial.Polynomial.fit(rows, values[rows], 1)
                squares[output] += np.sum((values[rows] - line(rows)) ** 2)
    return np.sqrt(squares)


def _describe_first_step(record: Record) -> Finding:
    rest = "The loop is taken to have been at rest until then."
    if record.u_before is None:
        rest = "For a sharper result, give the input's level before the step as u_before."
    return Finding(
        "setpoint",
        "note",
        "The log begins with the only step in its set point.",
        f"The output was fitted on {name_channels(record.input_names)} directly, since one step "
        f"cannot be told from a disturbance that came with it. {rest}",
        record.input_names,
    )


def _weak_setpoint(record: Record, loops: Couplings) -> Finding:
    """A caution, unless the inputs have enough movement of their own to identify the plant."""
    laws = [pair.law for row in loops for pair in row if pair.law]
    is_unexcited = any(
        law.independent_change_share < constants.MIN_INDEPENDENT_INPUT_SHARE for law in laws
    )
    return Finding(
        "weak_setpoint",
        "caution" if is_unexcited else "note",
        "The set point moves too little to identify the plant.",
        f"The output was fitted on {name_channels(record.input_names)} directly, which in a loop "
        "is right only if the noise model is. Make steps in each set point that stand well above "
        "the noise.",
        record.input_names,
    )


def _account(
    record: Record, projections: dict[int, Projection], converged: bool
) -> Iterator[Finding]:
    """How much of each input the estimate rests on, and a caution if the passes disagree."""
    for source, projection in projections.items():
        inputs = [part.u[:, source] for part in record.segments]
        pairs = list(zip(inputs, projection.fitted, strict=True))
        unexplained = sum(np.nansum((u - u_hat) ** 2) for u, u_hat in pairs)
        total = sum(np.nansum((u - u_hat.mean()) ** 2) for u, u_hat in pairs)
        name, share = record.input_names[source], max(1 - unexplained / total, 0)
        yield Finding(
            "setpoint",
            "note",
            f"The set point causes {share:.0%} of the variance of {channel_label(name)}.",
            "The linear model rests on that part alone, so the controller's answer to "
            "disturbances does not bias it.",
            (name,),
        )
    if not converged:
        yield Finding(
            "weak_setpoint",
            "caution",
            "Repeated fits on the set point's effect do not agree.",
            "The intervals may be too narrow. Make larger or more steps in the set point.",
            record.input_names,
        )
