"""Modes and frequency tables: against pyOMA2 and vector fitting, and on plants that cannot ring."""

from collections import defaultdict

import numpy as np

from stablefit_study.suites.modes.structures import MEASURED
from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table, aim

_NONE = "The study has no such scenario."


def parts_with(results: Results, score: str, method: str = "auto") -> dict[str, list[Results]]:
    """For each kind of this suite, its scenarios in which a method has a score."""
    parts = defaultdict(list)
    for _, spec, part in results.scenarios("suite"):
        if spec["suite"]["name"] == "modes" and not np.isnan(part.median(score, method)):
            parts[spec["suite"]["kind"]].append(part)
    return parts


def mean(parts: list[Results], score: str, method: str = "auto") -> float:
    """Over the runs that have the score; NaN if none has."""
    known = [part for part in parts if not np.isnan(part.median(score, method))]
    values = np.concatenate([[], *(part.scores(score)[method].dropna() for part in known)])
    return float(values.mean()) if len(values) else np.nan


def structures(results: Results) -> Table:
    rows: list[Row] = []
    for kind, parts in parts_with(results, "found", "pyoma2").items():
        row: dict[str, object] = {"kind": kind, "runs": sum(map(len, parts))}
        row["true"] = mean(parts, "modes")
        both = {
            s: [mean(parts, s, m) for m in ("auto", "pyoma2")]
            for s in ("found", "false", "listed", "seconds")
        }
        for score, (ours, theirs) in both.items():
            row |= {score: ours, f"{score}, pyOMA2": theirs}
        found, false, seconds = both["found"], both["false"], both["seconds"]
        row["modes"] = "missed" if found[0] < found[1] or false[0] > false[1] else "met"
        allowed = 3 if kind in MEASURED else 2
        row["time"] = "met" if seconds[0] <= allowed * seconds[1] else "missed"
        rows.append(row)
    caption = (
        "Means over the runs. A true mode is found if one is listed within 1.5% of its frequency. "
        "The targets are as many true modes as the stable columns of pyOMA2's SSI-cov and no more "
        "false ones, in at most twice its CPU time, or three times on a measured record. It is "
        "told how far to decimate and about how many modes there are, and sees no input. Only two "
        "of the F-16's modes are known."
    )
    return Table(caption, rows, _NONE)


def intervals(results: Results) -> Table:
    names = {"modes": "true", "found": "found", "false": "false", "damping": "error of the damping"}
    names |= {"frequency_covered": "frequency covered", "damping_covered": "damping covered"}
    rows = [
        {"kind": kind, "runs": sum(map(len, parts))}
        | {name: mean(parts, score) for score, name in names.items()}
        for kind, parts in parts_with(results, "damping_covered").items()
    ]
    caption = (
        "The defaults on all simulated structures, with the shares inside their 90% intervals."
    )
    return Table(caption, rows, _NONE)


def quiet_plants(results: Results) -> Table:
    rows = [
        {"kind": kind, "runs": sum(map(len, parts)), "oscillating mode": mean(parts, "rings")}
        for kind, parts in parts_with(results, "rings").items()
    ]
    return Table(
        "Plants that cannot ring: the share of fits that list an oscillating mode.", rows, _NONE
    )


def responses(results: Results) -> Table:
    rows = []
    for kind, parts in parts_with(results, "error").items():
        ours, theirs = (mean(parts, "error", method) for method in ("auto", "vector_fitting"))
        unstable = mean(parts, "unstable")
        rows.append(
            {
                "kind": kind,
                "runs": sum(map(len, parts)),
                "poles": mean(parts, "order"),
                "error": ours,
                "error, vector fitting": theirs,
                "unstable": unstable,
                "seconds": mean(parts, "seconds"),
                "seconds, vector fitting": mean(parts, "seconds", "vector_fitting"),
                "target": "met" if ours <= theirs and not unstable else "missed",
            }
        )
    caption = (
        "Frequency tables: the mean relative error from the truth, or for a measured table from "
        "the table. scikit-rf is given our order, and the better of two starts counts."
    )
    return Table(caption, rows, _NONE)


def mode_aims(results: Results) -> Table:
    def pooled(score: str) -> float:
        return mean([p for parts in parts_with(results, score).values() for p in parts], score)

    rows = [aim("share of quiet plants with an oscillating mode", pooled("rings"), 0.05)]
    rows += [
        aim(f"share of true {name} in their 90% interval", pooled(f"{score}_covered"), at_least=0.8)
        for score, name in (("frequency", "frequencies"), ("damping", "damping ratios"))
    ]
    return Table("The aims over all kinds.", rows, _NONE)
