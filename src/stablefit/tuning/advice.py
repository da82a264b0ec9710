"""Findings about a controller, and the messages for a design that fails.

Each says what is wrong, and where it can, which experiment would allow a better controller. Unless
the data show the plant to be stable, that experiment moves the set point and keeps the loop closed.

The controller is judged on *draws* of the plant from its posterior, whose frequency responses are
the `sweep`. `ms` is the limit on the peak sensitivity max |1 / (1 + P C)|, for the plant P and the
controller C.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from stablefit.analysis.findings import CHANGED, Finding, channel_label
from stablefit.dynamics.pid import PID
from stablefit.tuning import constants
from stablefit.tuning.context import Labels, Measurements
from stablefit.tuning.design import Goal, design, lead_time_of
from stablefit.tuning.plant import Sweep
from stablefit.tuning.result import Interval, Tuning

#: The codes of a fit's findings whose remedy is an experiment with the input set by hand.
_OPEN_LOOP_REMEDIES = frozenset(
    {"unsettled", "poor_input", "relay", "integrates", "gain_includes_zero", "gain_vague"}
)
_KEEP_CLOSED = "The plant may be unstable, so keep its loop closed."


def with_safe_remedies(measurements: Measurements) -> list[Finding]:
    """List a fit's cautions, with no advice to open the loop of a plant that may be unstable."""
    remedy = f"{_KEEP_CLOSED} To learn more, move the set point further, and log it for longer."
    return [
        replace(finding, detail=remedy)
        if measurements.leave_stability_open and finding.code in _OPEN_LOOP_REMEDIES
        else finding
        for finding in measurements.findings
        if finding.grade == "caution"
    ]


def unstable_plant_message(labels: Labels) -> str:
    """Explain why a stable model of a plant that seems unstable allows no design."""
    return (
        "No gains are given, because the data contradict stability. Every draw of the model is "
        "stable, so gains that suit them could drive the real plant away, or even have the wrong "
        f"sign. If a controller holds {channel_label(labels.output)} now, keep that loop closed, "
        "and design on a model that may be unstable, such as that of the method 'eb'. If the plant "
        "is stable and only drifted, fit a part of the record without the drift."
    )


def describe_unstable_plant(labels: Labels) -> Finding:
    """Caution that the margins of given gains are those of plants that the data contradict."""
    return Finding(
        "unstable_plant",
        "caution",
        "These figures do not show whether the real loop is stable.",
        "They are for stable plants, which the data contradict. An unstable plant needs a high "
        "enough gain as well as a low enough one, so do not change working gains on their account.",
        (labels.input, labels.output),
    )


def describe_doubtful_plant(labels: Labels) -> Finding:
    """Caution that the plant is probably unlike the draws, though the data do not rule them out."""
    return Finding(
        "unstable_plant",
        "caution",
        "The data speak against stability, and these figures hold only if the plant is stable.",
        f"{_KEEP_CLOSED} Change working gains only a little at a time.",
        (labels.input, labels.output),
    )


def unknown_sign_message(labels: Labels, measurements: Measurements, agreeing_share: float) -> str:
    """Explain that too few draws agree on the sign of the plant's gain."""
    input_name, output_name = channel_label(labels.input), channel_label(labels.output)
    if measurements.leave_stability_open:
        remedy = (
            f"{_KEEP_CLOSED} Make a large step in the set point of {output_name}, and give that "
            "column as setpoint (--setpoint)."
        )
    else:
        remedy = (
            f"Make a large step in {input_name}, and hold it until {output_name} is level or ramps "
            f"steadily. If {output_name} always comes back, feedback cannot hold it at a set point."
        )
    return (
        f"No gains meet the limit, because the sign of the gain from {input_name} to {output_name} "
        f"is in doubt: only {agreeing_share:.0%} of the draws agree on it. {remedy}"
    )


def too_slow_message(labels: Labels, measurements: Measurements, kind: str) -> str:
    """Explain that only a uselessly slow controller of this `kind` would meet the limit."""
    derivative = "" if "d" in kind else f"a derivative term ({kind + 'd'!r}), "
    record = f"a record in which a step in {channel_label(labels.input)} is held for longer."
    if measurements.leave_stability_open:
        record = f"a longer record in which the set point moves. {_KEEP_CLOSED}"
    return (
        f"No useful {kind.upper()} gains meet the limit: the loop would take longer to respond "
        f"than the whole record. Try {derivative}a higher ms, or {record}"
    )


def check_fast_period(tuning: Tuning) -> Iterator[Finding]:
    """Report the dead time that was assumed for a controller that is faster than the log."""
    resampling, labels = tuning.sweep.plant.resampling, tuning.labels
    if resampling.added_delay:
        dead_time = labels.format_duration(resampling.added_delay / resampling.q)
        yield Finding(
            "fast_period",
            "note",
            "The controller is faster than the log, which cannot show a dead time within a sample.",
            f"The figures allow for a further {dead_time} of it. For higher gains, log at the "
            "controller's rate.",
            (labels.input, labels.output),
        )


def check_cost_of_uncertainty(
    tuning: Tuning, goal: Goal, measurements: Measurements
) -> Iterator[Finding]:
    """Report gains that the model's uncertainty holds far below those for a known plant.

    The design for a probability of 1/2 stands for that of a known plant. The experiment that is
    advised is a square wave at the frequency where that design comes nearest to instability.
    """
    sweep = tuning.sweep.at_most(constants.ROUGH_DRAWS)
    lead_time = lead_time_of(tuning.controller)
    nominal, sweep = design(sweep, replace(goal, probability=0.5), tuning.period, lead_time)
    if nominal is None:
        return
    if tuning.ki:
        gain_name, share = "ki", tuning.ki / nominal.ki
    else:
        gain_name, share = "kp", tuning.kp / nominal.kp
    if share >= constants.COSTLY_GAIN_SHARE:
        return
    labels = tuning.labels
    samples = _critical_period(sweep, nominal) * sweep.plant.resampling.samples_per_period
    half_period = labels.format_duration(samples / 2)
    switched = channel_label(labels.input)
    if measurements.leave_stability_open:
        switched = "the set point, with the loop closed,"
    yield Finding(
        "uncertain_plant",
        "caution" if share < constants.USELESS_GAIN_SHARE else "note",
        f"The model's uncertainty holds {gain_name} to {share:.0%} of what a known plant would "
        "allow.",
        f"To do better, switch {switched} between two levels about every "
        f"{half_period}, as far apart as is safe and for several cycles, and fit both records "
        "together.",
        (labels.input, labels.output),
    )


def check_margins(tuning: Tuning, wanted_probability: float) -> Iterator[Finding]:
    """Report a loop that may be unstable, or that keeps its limit on too few of the draws."""
    channels = tuning.labels.input, tuning.labels.output
    if tuning.stability_probability < constants.MIN_STABLE_SHARE:
        static_loop_gains = tuning.sweep.static_gains * (tuning.ki or tuning.kp)
        if np.median(static_loop_gains) < 0:
            detail = "The gains have the wrong sign: the error is the set point less the output."
        else:
            detail = (
                "Check that the gains are in the right form and unit of time, or tune for a "
                "higher probability."
            )
        headline = f"The loop is unstable in {1 - tuning.stability_probability:.0%} of the draws."
        yield Finding("unstable_loop", "caution", headline, detail, channels)
    elif tuning.probability < wanted_probability - 1e-9:
        tolerable_peak = max(constants.MAX_USUAL_PEAK_SENSITIVITY, tuning.ms)
        yield Finding(
            "small_margin",
            "caution" if tuning.peak_sensitivity.value > tolerable_peak else "note",
            f"The peak sensitivity is above {tuning.ms:g} in {1 - tuning.probability:.0%} of the "
            "draws.",
            f"Above {constants.MAX_USUAL_PEAK_SENSITIVITY}, a loop rings and bears little change "
            "in the plant.",
            channels,
        )


def check_changed_plant(findings: Iterable[Finding], labels: Labels) -> Iterator[Finding]:
    """Make a caution of a fit's note that this loop's plant changed.

    A wide interval of the static gain may cover both sides, while the gain at the crossover
    frequency, on which the margins rest, is still a narrow average.
    """
    for finding in findings:
        is_this_loop = finding.channels == (labels.output, labels.input)
        if finding.code == CHANGED and finding.grade == "note" and is_this_loop:
            detail = f"{finding.detail} These margins are the average's, and may hold on neither."
            yield replace(finding, grade="caution", detail=detail)


def check_draw_count(count: int, probability: float) -> Iterator[Finding]:
    """Report that `count` draws are too few to show the `probability` that was asked for.

    The worst of n draws is exceeded by a further one with a probability of 1 / (n + 1).
    """
    needed = probability / max(1 - probability, 1e-9)
    if 1 < count < needed:
        yield Finding(
            "few_draws",
            "note",
            f"The limit holds on all {count} draws, which shows a probability of "
            f"{count / (count + 1):.1%} and no more.",
            "Fit with more of them, as in options={'draws': 2048} (--option draws=2048).",
        )


def check_actuator_noise(tuning: Tuning, input_scale: float) -> Iterator[Finding]:
    """Report sensor noise that would move the input by more than its spread in the record."""
    if input_scale < tuning.actuator_noise.value < np.inf:
        remedy = "Take a lower ms, or leave out the derivative" if tuning.kd else "Take a lower ms"
        yield Finding(
            "noisy_actuator",
            "caution",
            f"Sensor noise alone would move {channel_label(tuning.labels.input)} more than the "
            "experiment did.",
            f"The actuator may saturate or wear. {remedy}.",
            (tuning.labels.input,),
        )


def describe_interaction(labels: Labels, relative_gain: Interval) -> Finding:
    """Say what closing the other loops would do to this one, from its relative gain."""
    low, high = constants.WEAK_INTERACTION
    is_weak = low < relative_gain.value < high
    if is_weak:
        effect = "Near 1, closing them changes this loop's static gain little."
    elif relative_gain.value <= 0:
        effect = "Closing them reverses this loop's gain, and can make it unstable. Pair otherwise."
    else:
        effect = "Closing them divides this loop's gain by that, so the margins will not hold."
    return Finding(
        "other_loops",
        "note" if is_weak else "caution",
        f"The other loops were taken as open. This pair's relative gain is {relative_gain.text()}.",
        effect,
        (labels.input, labels.output),
    )


def _critical_period(sweep: Sweep, controller: PID) -> float:
    """Find the period, in samples, at which the worst quarter of the loops peak in sensitivity."""
    distance = np.abs(1 + sweep.loop(controller))[:, 1:]
    worst = np.argsort(distance.min(1))[: max(len(distance) // 4, 1)]
    peak_frequencies = sweep.cycles[1:][distance[worst].argmin(1)]
    return float(1 / np.median(peak_frequencies))
