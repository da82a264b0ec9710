"""The table that every study has: where a method fell back, or failed."""

from collections import Counter

from stablefit_study.runs.outcomes import Status, unpack_notes
from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Table


def fallbacks(results: Results) -> Table:
    notes, rows = unpack_notes(results.data), []
    for name in results.settings["scenarios"]:
        part = results.scenario(name)
        seeds = set(part.data.seed.values)
        for method in part.methods:
            texts = Counter(
                text
                for seed, noted_method, text in notes
                if noted_method == method and seed in seeds
            )
            rows.append(
                {
                    "scenario": name,
                    "method": method,
                    "runs": len(part) - part.count(method, Status.NOT_RUN),
                    "unstable": part.unstable_models(method),
                    "fallbacks": part.count(method, Status.FALLBACK),
                    "failures": part.count(method),
                    "most frequent note": str(texts.most_common(1)[0][0]) if texts else "",
                }
            )
    caption = "Unstable models, fallbacks and failures. A failure ranks worst in every median."
    if "eb" in results.methods and not len(results.unstable):
        caption += " No run was unstable."
    return Table(" ".join([caption, *results.absences.values()]), rows)
