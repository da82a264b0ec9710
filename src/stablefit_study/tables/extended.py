"""stablefit against baselines and peers, on the paper's system and on other families."""

from typing import Any

import numpy as np
import pandas as pd

from stablefit_study.summaries.results import Results
from stablefit_study.summaries.statistics import median_interval
from stablefit_study.tables.formats import Row, Table, aim

#: Root reflection is apart: where the estimate is stable, it is our own empirical Bayes.
RIVALS = ("arx", "armax", "armax_bic", "n4sid", "n4sid_bic")
COVERAGE_AIM = (0.85, 0.95)


def describe(spec: dict[str, Any]) -> str:
    system = spec["system"]
    return (
        f"{system['family'].replace('_', ' ')}, {system['samples']} samples, SNR {system['snr']:g}"
    )


def mean_coverage(part: Results, method: str) -> float:
    return float(part.scores("coverage")[method].mean()) if method in part.methods else np.nan


def _method_row(part: Results, method: str) -> Row:
    interval = median_interval(part.scores("error")[method])
    return {
        "method": method,
        "runs": len(part),
        "median error": interval.value,
        "low": interval.low,
        "high": interval.high,
        "plant error": part.median("plant_error", method),
        "unstable": part.unstable_models(method),
        "failures": part.count(method),
        "prediction fit": part.median("prediction_fit", method),
        "order": part.median("order", method),
        "coverage": mean_coverage(part, method),
    }


def _selections(results: Results) -> dict[str, Results]:
    main = results.scenario("main")
    return {"unstable": main.unstable, "unselected": main.unselected}


def paper_system(results: Results) -> Table:
    rows = [
        {"selection": label, **_method_row(part, method)}
        for label, part in _selections(results).items()
        for method in part.methods
    ]
    return Table("Every method on the paper's system, with 95% bootstrap intervals.", rows)


def families(results: Results) -> Table:
    rows = [
        {"family": describe(spec), **_method_row(part.unselected, method)}
        for name, spec, part in results.scenarios("system")
        if name != "main"
        for method in part.unselected.methods
    ]
    return Table("The other families, with 95% bootstrap intervals.", rows, "There are none.")


def standings(results: Results) -> Table:
    rows = []
    for _, spec, whole in results.scenarios("system"):
        part = whole.unselected
        if "auto" not in part.methods or not (rivals := [m for m in RIVALS if m in part.methods]):
            continue
        errors = part.scores("error")
        best = str(errors[rivals].median().idxmin())
        ratio = median_interval((errors["auto"] / errors[best]).fillna(1))
        ours, theirs = part.median("error", "auto"), part.median("error", best)
        plant = {method: part.median("plant_error", method) for method in rivals}
        best_plant = min(plant, key=plant.__getitem__)
        rows.append(
            {
                "family": describe(spec),
                "auto": ours,
                "best peer": best,
                "its error": theirs,
                "its unstable models": part.unstable_models(best),
                "lowest median": "auto" if ours < theirs else "peer",
                "paired ratio": ratio.value,
                "low": ratio.low,
                "high": ratio.high,
                "plant: auto": part.median("plant_error", "auto"),
                "plant: best peer": best_plant,
                "plant: its error": plant[best_plant],
                "direct": part.median("error", "direct"),
                "root reflection": part.median("error", "reflection"),
                "coverage": mean_coverage(part, "auto"),
            }
        )
    caption = (
        "Median errors on unselected runs: of the defaults and of the best peer, with their "
        "ratio run by run and its 95% interval; the same for the plant alone; and the coverage of "
        "the 90% bands. Only auto has to find the delay and an offset."
    )
    return Table(caption, rows, "auto did not run beside a peer.")


def targets(results: Results) -> Table:
    rows: list[Row] = []

    def add(text: str, value: float, limit: float) -> None:
        rows.append(aim(text, value, at_most=limit))

    parts = _selections(results)
    for first, second, label, limit in (
        ("direct", "mcmc_mean", "unstable", 1.05),
        ("direct", "mcmc_mean", "unselected", 1.05),
        ("direct", "eb", "unselected", 0.95),
        ("auto_reduced", "auto", "unstable", 1.02),
        ("auto_reduced", "auto", "unselected", 1.02),
    ):
        ratio = parts[label].median("error", first) / parts[label].median("error", second)
        add(f"median error of {first} over that of {second}, {label} runs", ratio, limit)
    add("median order of auto_reduced", parts["unselected"].median("order", "auto_reduced"), 8)
    if ranks := standings(results).rows:
        among = f"of {len(ranks)} scenarios, those where"
        low, high = COVERAGE_AIM
        table = pd.DataFrame(list(ranks))
        for text, ours, theirs in (
            ("a peer is better", table["auto"], table["its error"]),
            ("a peer's plant is better", table["plant: auto"], table["plant: its error"]),
            ("root reflection is better", table["auto"], table["root reflection"]),
        ):
            add(f"{among} {text}", (theirs < ours).sum() if theirs.notna().any() else np.nan, 0)
        covered = table["coverage"]
        add(
            f"{among} coverage is outside 85 to 95%",
            int(np.sum((covered < low) | (covered > high))),
            0,
        )
        add(
            "unstable or failed models of auto",
            results.unstable_models("auto") + results.count("auto"),
            0,
        )
    return Table("The project's aims for direct, reduce and the defaults.", rows)
