"""Whether the plant is linear over the range in the record."""

from collections.abc import Iterator

from stablefit.analysis.findings import Finding, name_channels
from stablefit.findings.case import Case
from stablefit.structured.curvature import curvature

#: Curvature of this share of the response means a gain that changes by about a sixth.
_CURVED = 0.02


def curved_gain(case: Case) -> Iterator[Finding]:
    pairs = zip(case.record.output_names, case.structures, strict=False)
    if names := tuple(name for name, fit in pairs if curvature(fit.best) > _CURVED):
        yield Finding(
            "nonlinear",
            "caution",
            f"The gain of {name_channels(names)} changes with the level: the plant is not linear.",
            "The model is an average over the range in the record, and its intervals leave that "
            "out. Fit each operating point on its own, with smaller moves.",
            names,
        )
