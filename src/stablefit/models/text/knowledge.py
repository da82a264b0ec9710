"""What a fit was told of the plant, in words for the terminal and the report."""

from stablefit.analysis.findings import channel_label
from stablefit.analysis.summary import Summary
from stablefit.diagnostics.knowledge import unit_of

TITLE = "Known beforehand, and obeyed"


def known_facts(summary: Summary) -> dict[str, str]:
    """A text such as "gain at most 0 m/%; dead time 2 to 10 s" for each "output / input"."""
    phrases: dict[str, list[str]] = {}
    for fact in summary.known:
        label = f"{channel_label(fact.output)} / {channel_label(fact.input)}"
        phrases.setdefault(label, []).append(fact.describe(unit_of(fact.name, fact, summary)))
    texts = {label: "; ".join(of_pair) for label, of_pair in phrases.items()}
    pair_count = len(summary.output_names) * len(summary.input_names)
    if len(texts) == pair_count > 1 and len(set(texts.values())) == 1:
        return {"every pair": texts.popitem()[1]}
    return texts
