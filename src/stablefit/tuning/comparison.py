"""A proposed controller beside the present one, for the terminal and the report alike."""

from dataclasses import replace

from stablefit.analysis.findings import Finding
from stablefit.tuning.result import Tuning


def table(tuning: Tuning, present: Tuning | None) -> list[list[str]]:
    """A header, and a row for each figure."""
    columns = {"proposed": tuning, "present": present} if present else {"": tuning}
    texts = [each.forms() | each.numbers() for each in columns.values()]
    names = dict.fromkeys(name for text in texts for name in text)
    return [["", *columns], *([name, *(text.get(name, "") for text in texts)] for name in names)]


def findings(tuning: Tuning, present: Tuning | None) -> list[Finding]:
    """Those of the proposal, then any that hold for the present gains alone."""
    own = [each for each in present.findings if each not in tuning.findings] if present else []
    marked = (replace(each, headline=f"Present gains: {each.headline}") for each in own)
    return [*tuning.findings, *marked]
