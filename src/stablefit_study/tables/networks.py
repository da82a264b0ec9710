"""Networks: accuracy against the shared scale, calibration of the links, and the EEG's halves."""

from typing import Any

import numpy as np

from stablefit_study.summaries.results import Results
from stablefit_study.summaries.statistics import median_interval
from stablefit_study.tables.formats import Row, Table

#: The most that the defaults' error may be, over that of `direct`.
_ERROR_TARGETS = {"sparse": 0.87, "dense": 1.03}
_MOST_FALSE = 0.1
_PEERS = {"var": "BIC", "least_squares": "true order"}
_NONE = "The study has no such scenario."


def scenarios(results: Results, *kinds: str) -> list[tuple[dict[str, Any], Results]]:
    """The settings and the runs of this suite's scenarios of some kinds."""
    suite_parts = ((spec["suite"], part) for _, spec, part in results.scenarios("suite"))
    return [
        (suite, part)
        for suite, part in suite_parts
        if suite["name"] == "networks" and suite["kind"] in kinds and len(part)
    ]


def _about(suite: dict[str, Any], part: Results) -> dict[str, object]:
    sizes = {name: suite[name] for name in ("channels", "samples")}
    return {"network": suite["kind"], **sizes, "runs": len(part)}


def _total(part: Results, score: str, method: str = "auto") -> int:
    return int(part.scores(score)[method].sum()) if score in part.data else 0


def _verdict(met: bool) -> str:
    return "met" if met else "missed"


def accuracy(results: Results) -> Table:
    rows: list[Row] = []
    for suite, part in scenarios(results, *_ERROR_TARGETS):
        ratio = median_interval(_error_ratios(part))
        row = _about(suite, part) | {
            "took the sparse prior": _total(part, "sparse"),
            "error": part.median("error", "auto"),
            "over direct's": ratio.value,
            "low": ratio.low,
            "high": ratio.high,
            "error target": _verdict(ratio.value <= _ERROR_TARGETS[suite["kind"]]),
            "error of VAR, BIC": part.median("error", "var"),
        }
        if suite["kind"] == "sparse" and "ranking" in part.data:
            areas = part.scores("ranking").mean()
            row["ranking"] = float(areas["auto"])
            row |= {f"tests, {name}": float(areas[peer]) for peer, name in _PEERS.items()}
            lead = areas["auto"] - areas[list(_PEERS)].max()
            row["ranking target"] = "level" if lead == 0 else _verdict(lead > 0)
        rows.append(row)
    caption = (
        "The defaults' median response error, and its median ratio to that of direct with a 95% "
        "interval; the target is 0.87 for sparse networks and 1.03 for dense ones. The ranking is "
        "the mean area under the ROC curve for the links, beside statsmodels' Granger tests."
    )
    return Table(caption, rows, _NONE)


def _error_ratios(part: Results) -> np.ndarray:
    """A run that failed counts against the defaults."""
    if "error" not in part.data:
        return np.full(len(part), np.inf)
    errors = part.scores("error")
    return (errors["auto"] / errors["direct"]).fillna(np.inf).to_numpy()


def calibration(results: Results) -> Table:
    rows = []
    for suite, part in scenarios(results, "sparse", "dense", "independent"):
        pairs, links, claimed, false = (
            _total(part, score) for score in ("pairs", "links", "claimed", "false_claims")
        )
        # Where nothing is linked every claim is false, so there they count against all the pairs.
        allowed = _MOST_FALSE * claimed if links else 0.01 * pairs
        rows.append(
            _about(suite, part)
            | {
                "pairs": pairs,
                "links": links,
                "above 0.9": claimed,
                "of which false": false,
                "target": _verdict(false <= allowed and not part.count("auto")),
                "below 0.1": _total(part, "denied"),
                "of which linked": _total(part, "false_denials"),
                "claimed by tests": _total(part, "claimed", "var"),
                "of those false": _total(part, "false_claims", "var"),
            }
        )
    caption = (
        "Directed pairs by their probability, summed over the runs. At most 10% of those above 0.9 "
        "may be false, and among independent channels at most 1% of all pairs. The tests are "
        "statsmodels', at the order by BIC and a false discovery rate of 10%."
    )
    return Table(caption, rows, _NONE)


def halves(results: Results) -> Table:
    columns = {
        "strength_agreement": "rank correlation of strengths",
        "claim_agreement": "kappa of claims",
        "claimed_share": "share claimed",
        "prediction_fit": "held-out one-step fit",
    }
    rows = [
        {
            "channels": suite["channels"],
            "runs": len(part),
            "method": method,
            **{title: part.median(score, method) for score, title in columns.items()},
            "failures": part.count(method),
        }
        for suite, part in scenarios(results, "halves")
        for method in part.methods
    ]
    caption = (
        "Each half of the record is fitted alone, and predicts the other; medians over random sets "
        "of channels. Strength is Granger causality, or a test's statistic. A claim is a "
        "probability above 0.9, or a test at a false discovery rate of 10%."
    )
    return Table(caption, rows, _NONE)
