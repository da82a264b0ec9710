"""The nonlinear benchmarks, beside the best linear and the best published figures."""

import numpy as np

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table, aim

_NONE = "No benchmark's record was found."


def benchmarks(results: Results) -> Table:
    from stablefit_study.suites.nonlinear import KINDS

    rows: list[Row] = []
    for _, spec, part in results.scenarios("suite"):
        if spec["suite"]["name"] == "nonlinear":
            kind, error = spec["suite"]["kind"], part.median("rms_error", "curves")
            rows.append(
                {
                    "benchmark": KINDS[kind].name,
                    "record": kind,
                    "unit": KINDS[kind].unit,
                    "stablefit": error,
                    "best linear": KINDS[kind].best_linear,
                    "best published": KINDS[kind].best_published,
                    "over the best linear": error / KINDS[kind].best_linear,
                }
            )
    caption = 'RMS errors of the free run on the official test rows, with nonlinear="auto" alone.'
    return Table(caption, rows, _NONE)


def benchmark_aims(results: Results) -> Table:
    from stablefit_study.suites.nonlinear import KINDS

    ratios = {row["record"]: row["over the best linear"] for row in benchmarks(results).rows}
    worst: dict[str, float] = {}
    for kind, definition in KINDS.items():
        ratio = np.array(ratios.get(kind, np.nan), dtype=float)
        worst[definition.name] = np.maximum(worst.get(definition.name, 0.0), ratio)
    worst_values = np.array(list(worst.values()))
    missing = np.nan if np.isnan(worst_values).any() else 0
    rows = [
        aim(
            "benchmarks worse than the best linear model",
            missing + sum(worst_values > 1),
            at_most=0,
        ),
        aim("benchmarks under half its error", missing + sum(worst_values < 0.5), at_least=3),
    ]
    return Table("A benchmark of two records counts by the worse one.", rows)
