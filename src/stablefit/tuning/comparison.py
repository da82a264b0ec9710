"""A proposed controller beside the present one, for the terminal and the report."""

from dataclasses import replace

from stablefit.analysis.findings import Finding
from stablefit.tuning.result import Tuning


def table(tuning: Tuning, present: Tuning | None) -> list[list[str]]:
    """Tabulate the gains and the loop's figures, with a header and a column for each controller."""
    tunings = {"proposed": tuning, "present": present} if present else {"": tuning}
    columns = [column.forms() | column.numbers() for column in tunings.values()]
    # An unstable loop has fewer figures, so the rows are those of either controller.
    labels = dict.fromkeys(label for column in columns for label in column)
    rows = [["", *tunings]]
    for label in labels:
        rows.append([label, *(column.get(label, "") for column in columns)])
    return rows


def remarks(tuning: Tuning, present: Tuning | None) -> list[str]:
    """Say how the gains are to be read, and then where the present law or period differs."""
    shared = tuning.remarks()
    differing = [text for text in present.remarks() if text not in shared] if present else []
    return [*shared, "For the present gains:", *differing] if differing else shared


def findings(tuning: Tuning, present: Tuning | None) -> list[Finding]:
    """List the findings of the proposal, then any that hold for the present gains alone."""
    if present is None:
        return list(tuning.findings)
    of_present_alone = [
        replace(finding, headline=f"Present gains: {finding.headline}")
        for finding in present.findings
        if finding not in tuning.findings
    ]
    return [*tuning.findings, *of_present_alone]
