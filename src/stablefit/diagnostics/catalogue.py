"""The table of checks that every fit of a record goes through.

A check is a function that takes a `Case` and yields any number of findings. To add one, write it
and list it in `CHECKS`. Findings of one grade are shown in the order of the table.
"""

from collections.abc import Callable, Iterable

from stablefit._progress import activity
from stablefit.analysis.findings import Finding
from stablefit.diagnostics import (
    constancy,
    excitation,
    faults,
    feedback,
    knowledge,
    linearity,
    modes,
    stability,
    statics,
)
from stablefit.diagnostics.case import Case


def _report_estimator_findings(case: Case) -> Iterable[Finding]:
    """Pass on what the estimator said about its own choices and fallbacks."""
    return case.summary.findings


CHECKS: tuple[Callable[[Case], Iterable[Finding]], ...] = (
    stability.check_stability,
    knowledge.check_knowledge,
    _report_estimator_findings,
    faults.report_changed_record,
    faults.report_late_start,
    faults.report_damage,
    excitation.check_collinear_inputs,
    feedback.check_setpoint_as_input,
    feedback.check_closed_loop,
    feedback.check_relay,
    modes.unless_structure(feedback.check_periodic_setpoint),
    stability.unless_contradicted(excitation.check_slow_excitation),
    stability.unless_contradicted(statics.check_static_gains),
    modes.check_unlisted_peaks,
    linearity.report_missing_curves,
    constancy.check_constancy,
)


@activity("Checking the model")
def diagnose(case: Case) -> tuple[Finding, ...]:
    """Run every check, and list the findings with the cautions first."""
    findings = [finding for check in CHECKS for finding in check(case)]
    return tuple(sorted(findings, key=lambda finding: finding.grade != "caution"))
