"""Public records, beside the figures that others have published for them."""

import math
from typing import Any

import numpy as np

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table, aim
from stablefit_study.tables.records import COLUMNS, method_row

#: Points of fit within which a peer is level, and beyond which a record has lost to the release.
_LEVEL, _LOST = 2, 4
#: The aims: the error over the release's, and the shares of records that lose and that are level.
_OVER_THE_RELEASE, _SHARE_LOST, _SHARE_LEVEL = 0.9, 0.1, 0.8
_NONE = "No record has a release's fit."


def published(results: Results) -> Table:
    rows: list[Row] = []
    for name, spec, part in results.scenarios("record"):
        about = {"record": name, "forecast steps": spec["forecast_steps"]}
        rows += [
            {**about, **method_row(part, method, list(COLUMNS)[:4])} for method in part.methods
        ]
        if figures := spec["record"].get("published"):
            means = {COLUMNS[key]: float(np.mean(values)) for key, values in figures.items()}
            rows.append({**about, "method": "published", **means})
    return Table("Scores on the held-out rows, averaged over outputs. Fits are in percent.", rows)


def corpus(results: Results) -> list[tuple[str, dict[str, Any], Results]]:
    """The records whose free run an earlier release was scored on."""
    listed = results.scenarios("record")
    return [
        scenario
        for scenario in listed
        if "simulation_fit" in scenario[1]["record"].get("release", ())
    ]


def free_runs(results: Results) -> Table:
    rows: list[Row] = []
    commits = set()
    for name, spec, part in corpus(results):
        release, ours = spec["record"]["release"], part.median("simulation_fit", "auto")
        commits.add(release.get("commit", "91bc716"))
        fits = {p: part.median("simulation_fit", p) for p in spec["peers"] if "auto" not in p}
        scored = {peer: fit for peer, fit in fits.items() if not np.isnan(fit)}
        best = max(scored, key=scored.__getitem__, default="")
        rows.append(
            {
                "record": name,
                "auto": ours,
                "release": float(release["simulation_fit"]),
                "best peer": best,
                "its fit": scored.get(best, np.nan),
                "lead over it": ours - scored.get(best, np.nan),
                "jax-sysid": fits.get("jax_sysid", np.nan),
            }
        )
    caption = (
        "Free-run fits in percent on the held-out rows: the defaults with no hints, those of the "
        f"release {' or '.join(sorted(commits))}, and the best peer, chosen in hindsight."
    )
    return Table(" ".join([caption, *results.absences.values()]), rows, _NONE)


def aims(results: Results) -> Table:
    rows: list[Row] = []
    if fits := free_runs(results).rows:
        ours, peer, release = (
            np.array([row[column] for row in fits], dtype=float)
            for column in ("auto", "its fit", "release")
        )
        ratios = np.minimum(100 - ours, 100) / np.minimum(100 - release, 100)
        lost = np.nan if np.isnan(ours).any() else sum(ours < release - _LOST)
        is_untested = results.absences or np.isnan(ours).any() or np.isnan(peer).any()
        level = np.nan if is_untested else sum(ours >= peer - _LEVEL)
        among = f"of {len(fits)} records, those"
        rows = [
            aim(
                "geometric mean of min(100 - fit, 100) over the release's",
                np.exp(np.log(ratios).mean()),
                at_most=_OVER_THE_RELEASE,
            ),
            aim(
                f"{among} more than {_LOST} points below the release",
                lost,
                at_most=math.floor(_SHARE_LOST * len(fits)),
            ),
            aim(
                f"{among} above the best peer or within {_LEVEL} points",
                level,
                at_least=math.ceil(_SHARE_LEVEL * len(fits)),
            ),
        ]
    caption = " ".join(["The project's aims for the free runs.", *results.absences.values()])
    return Table(caption, rows, _NONE)
