"""Whether the record comes from a closed loop."""

from collections.abc import Iterator
from itertools import compress

from stablefit.analysis.findings import Finding, name_channels, spoken
from stablefit.findings.case import Case


def closed_loop(case: Case) -> Iterator[Finding]:
    record, couplings = case.record, case.couplings
    for source, name in enumerate(record.input_names):
        column = [row[source] for row in couplings]
        if outputs := tuple(compress(record.output_names, (each.only_answers for each in column))):
            yield Finding(
                "only_feedback",
                "caution",
                f"{spoken(name)} seems only to answer {name_channels(outputs)}, like a controller.",
                "The fit then finds the controller's inverse, not the plant. Move the set point, "
                "or add a test signal to the controller's output.",
                (name, *outputs),
            )
        elif outputs := tuple(
            compress(record.output_names, (e.answers and e.together for e in column))
        ):
            yield Finding(
                "feedback",
                "note",
                f"{spoken(name)} follows {name_channels(outputs)}, as under feedback.",
                "What they do within one sample may be the controller or a direct term. Give "
                "delay=0 if the plant has one, and delay=1 if it has none.",
                (name, *outputs),
            )
