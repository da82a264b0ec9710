"""All of a fit's findings, the doubts first."""

from collections.abc import Iterator

from stablefit.analysis import damage_findings, experiment
from stablefit.analysis.findings import Finding, name_channels
from stablefit.analysis.response_findings import Statics, of_statics
from stablefit.estimators.structured import Structured
from stablefit.models.model import Model
from stablefit.records.damage import Damage
from stablefit.records.record import Record
from stablefit.structured.curvature import curvature
from stablefit.structured.feedback import Coupling

#: Curvature of this share of the response means a gain that changes by about a sixth.
_CURVED = 0.02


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
        *damage_findings.describe(damage, len(record.segments)),
    ]
    if record.input_names and couplings:
        # The bands of a named method are drawn on first use, and its own draws serve as well.
        draws = model.ensemble if len(model.ensemble) > 1 else model.uncertainty.draws
        statics = Statics.of(model.ensemble, draws)
        findings += [*experiment.moving_together(record), *experiment.feedback(record, couplings)]
        for gap in experiment.gaps(record):
            findings += experiment.poor_input(gap, record, statics.settling)
        findings += of_statics(statics, record, model.summary)
    if structure is not None:
        findings += _nonlinear(structure)
    return tuple(sorted(findings, key=lambda finding: finding.grade != "caution"))


def _nonlinear(structure: Structured) -> Iterator[Finding]:
    pairs = zip(structure.record.output_names, structure.fits, strict=True)
    if names := tuple(name for name, fit in pairs if curvature(fit.best) > _CURVED):
        yield Finding(
            "nonlinear",
            "caution",
            f"The gain of {name_channels(names)} changes with the level: the plant is not linear.",
            "The model is an average over the range in the record, and its intervals leave that "
            "out. Fit each operating point on its own, with smaller moves.",
            names,
        )
