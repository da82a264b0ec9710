"""What an experiment cannot tell, whatever is fitted to it."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.experiment import TOGETHER, Gap, gaps, joint_inputs
from stablefit.analysis.findings import Finding, name_channels, spoken
from stablefit.findings.case import Case
from stablefit.findings.statics import Statics
from stablefit.records.record import Record


def inputs_together(case: Case) -> Iterator[Finding]:
    record = case.record
    if not case.is_examined or (u := joint_inputs(record)) is None:
        return
    inflation = np.linalg.inv(u.T @ u / len(u) + 1e-12 * np.eye(u.shape[1])).diagonal()
    if names := tuple(compress(record.input_names, 1 - 1 / inflation > TOGETHER)):
        yield Finding(
            "inputs_together",
            "caution",
            f"The effects of {name_channels(names)} cannot be told apart: they move together.",
            "Only their joint effect is known. Repeat the experiment and move each on its own, or "
            "fit one of them alone.",
            names,
        )


def poor_input(case: Case) -> Iterator[Finding]:
    for gap in gaps(case.record) if case.is_examined else ():
        yield from _poor_input(gap, case.record, Statics.of(case.systems, case.draws).settling)


def _poor_input(gap: Gap, record: Record, settling: Array) -> Iterator[Finding]:
    """`settling` (ny, nu) is how long each pair takes, in samples."""
    if gap.held and settling[:, gap.source].max() < gap.period / 2:
        return
    name = record.input_names[gap.source]
    period = (
        f"{gap.period * record.dt:.3g} {record.time_unit or 'units of time'}"
        if record.dt
        else f"{gap.period:.3g} samples"
    )
    yield Finding(
        "poor_input",
        "caution",
        f"{spoken(name)} holds nothing slower than a period of {period}, so only that frequency "
        "and any faster ones in it are known.",
        "The gain and the time constants are extrapolated. Add a step that is held until the "
        "output settles, or random levels.",
        (name,),
    )
