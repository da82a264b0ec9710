"""All of a fit's findings, the doubts first."""

from stablefit.analysis import damage_findings
from stablefit.analysis.findings import Finding
from stablefit.estimators.structured import Structured
from stablefit.models.model import Model
from stablefit.records.damage import Damage
from stablefit.records.record import Record
from stablefit.structured.feedback import Coupling


def diagnose(
    model: Model,
    record: Record,
    damage: list[Damage],
    couplings: list[list[Coupling]],
    structure: Structured | None,
) -> tuple[Finding, ...]:
    findings = [
        *model.summary.findings,
        *(Finding("record", "caution", note) for note in record.notes),
        *(damage_findings.describe(each, len(record.segments)) for each in damage),
    ]
    return tuple(sorted(findings, key=lambda finding: finding.grade != "caution"))
