"""Check the controller that the caller stated against the log.

If the input was logged, the stated law must reproduce it. If it was not, the log shows only the
closed loop T = P Cᵣ / (1 + P C), and any law explains that with some plant P. But under a wrong Cᵣ
the plant must make up the difference with poles and zeros of its own, and the noise no longer comes
through the loop's sensitivity as it should. So the laws are compared by the evidence of the best
model under each. The input depends only on the set point and on earlier outputs, which makes each
evidence that of the same data: the output, given the set point.

A common factor on all the gains cannot be seen in this way. It passes into the plant's gain.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stablefit.analysis.findings import Finding, name_channels
from stablefit.dynamics.pid import PID
from stablefit.estimators.closed_loop import constants
from stablefit.estimators.closed_loop.actuator import actuator
from stablefit.estimators.closed_loop.law import Law, unexplained_share
from stablefit.estimators.closed_loop.regression import forward_filled, join_recordings, varies
from stablefit.records.record import Record, Segment

_CODE = "stated_controller"


class Explanation(NamedTuple):
    """The best model under one law: its log evidence in nats, its gain and its delay in samples.

    For a plant that integrates, the gain is the step response at the end of the record.
    """

    log_evidence: float
    gain: float
    delay: float


def check_against_input(record: Record, stated: PID, law: Law | None) -> Iterator[Finding]:
    """Note that the `law` which the log implies explains a logged input better than the stated one.

    The plant is fitted on the logged input, so only an assessment of the stated gains is affected.
    """
    if law is None:
        return
    pairs = zip(record.segments, record.setpoints, strict=True)
    computed = join_recordings(actuator(stated, part.y, r, record.dt) for part, r in pairs)
    logged = join_recordings(part.u for part in record.segments)
    unexplained = unexplained_share(logged[:, 0], computed[:, 0])
    if unexplained > law.independent_change_share + constants.MAX_EXTRA_UNEXPLAINED_SHARE:
        yield Finding(
            _CODE,
            "note",
            f"The controller that was given does not explain {name_channels(record.input_names)}.",
            "The plant does not rest on it, but an assessment of those gains does. Check their "
            "form and unit of time, and give b=0 or c=0 if P or D acts on the measurement.",
            record.input_names,
        )


def check_against_output(
    record: Record,
    stated: PID,
    as_stated: Explanation,
    explain: Callable[[Record], Explanation],
) -> Iterator[Finding]:
    """Caution about what a computed input assumes, where the log does not bear it out.

    Parameters
    ----------
    record : Record
        With the input that the `stated` controller gives, under which the model is `as_stated`.
    explain : function
        Fits a model to the record with another input.
    """
    doubts = {}
    for (b, c), other in _with_other_weights(record, stated):
        rival = explain(other)
        penalty = constants.FRACTIONAL_WEIGHT_PENALTY if 0 < b < 1 else 0.0
        rival = rival._replace(log_evidence=rival.log_evidence - penalty)
        if _casts_doubt(rival, as_stated, stated.is_b_stated):
            doubts[b, c] = rival
    if doubts:
        b, c = max(doubts, key=lambda weights: doubts[weights].log_evidence)
        best = doubts[b, c]
        is_clear = best.log_evidence > as_stated.log_evidence + constants.CLEAR_EVIDENCE
        weights = f"b={b:g},c={c:g}" if stated.kd else f"b={b:g}"
        how_well = "better than" if is_clear else "about as well as"
        yield Finding(
            _CODE,
            "caution",
            f"A controller with the set-point weights {weights} explains the log {how_well} the "
            "one that was given.",
            f"The plant's gain would then be {best.gain / as_stated.gain:.2g} times this one, and "
            "its lags would differ. Add the true weights to the gains: b for P and c for D, each 1 "
            "if the term acts on the error, and 0 if on the measurement. Or log the controller's "
            "output.",
            record.input_names,
        )
    if record.u_before is not None and not _shows_rest(record, stated, as_stated):
        yield Finding(
            _CODE,
            "caution",
            "The log does not show that the loop was at rest when it began.",
            "The gain depends on that. Begin the log before the step in the set point.",
            record.input_names,
        )
    if stated.dt > (record.dt or 1.0) * (1 + 1e-6):
        yield Finding(
            _CODE,
            "caution",
            "The controller is slower than the log, which does not show at which rows it ran.",
            "It was taken to run at the first. If it did not, the plant's dead time may be wrong "
            "by up to one period. Log the controller's output.",
            record.input_names,
        )


def _shows_rest(record: Record, stated: PID, as_stated: Explanation) -> bool:
    """Whether a log that begins with its step gives reason to think that the loop was at rest.

    A log that starts late is explained as well as one from rest, by a plant with another gain and
    no dead time. So the log must show the step or a dead time, or else start from an output of 0.
    """
    if all(varies(r[:, 0]) for r in record.setpoints):
        return True
    if not stated.ki:  # The error at rest is not 0, so nothing shows the set point before the step.
        return False
    outputs = (forward_filled(part.y[:, 0]) for part in record.segments)
    starts_from_zero = all(abs(y[0]) < constants.ZERO_START_SHARE * np.ptp(y) for y in outputs)
    return starts_from_zero or as_stated.delay >= constants.MIN_VISIBLE_DELAY


def _with_other_weights(
    record: Record, stated: PID
) -> Iterator[tuple[tuple[float, float], Record]]:
    """The record under each of the usual weights that makes a different law."""
    tried = [stated.setpoint_path]
    for b, c in constants.USUAL_WEIGHTS:
        other = replace(stated, b=b, c=c)
        # With no integral term, b only scales the set point, and no loop is built so.
        if other.setpoint_path in tried or (not stated.ki and b != stated.b):
            continue
        tried.append(other.setpoint_path)
        segments = []
        for part, r in zip(record.segments, record.setpoints, strict=True):
            # Only the difference is added, since the controller saw outputs that were left out.
            change = actuator(other, part.y, r, record.dt) - actuator(stated, part.y, r, record.dt)
            segments.append(Segment(part.y, part.u + np.nan_to_num(change)))
        yield (b, c), replace(record, segments=tuple(segments))


def _casts_doubt(rival: Explanation, stated: Explanation, is_b_stated: bool) -> bool:
    """Whether a rival law is clearly better, or gives another gain and nothing rules it out."""
    lead = rival.log_evidence - stated.log_evidence
    if is_b_stated:
        return lead > constants.MIN_LEAD_OVER_STATED
    differs = abs(rival.gain - stated.gain) > constants.GAIN_DIFFERENCE * abs(stated.gain)
    return lead > (-constants.MAX_RIVAL_DEFICIT if differs else constants.CLEAR_EVIDENCE)
