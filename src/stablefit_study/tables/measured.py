"""Public records, beside the figures that others have published for them."""

import math
from typing import Any

import numpy as np

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table, aim
from stablefit_study.tables.records import COLUMNS, method_row

#: Points of fit within which the best peer counts as level.
_LEVEL = 2
#: The aim: the share of the corpus on which the defaults are level with the best peer or above it.
_SHARE_LEVEL = 0.8
_NONE = "No record has `corpus: true`."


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
    """The records marked `corpus`, or with a `release`, which marks them in older configs."""
    return [
        (name, spec, part)
        for name, spec, part in results.scenarios("record")
        if spec["record"].get("corpus", "simulation_fit" in spec["record"].get("release", ()))
    ]


def free_runs(results: Results) -> Table:
    rows: list[Row] = []
    for name, spec, part in corpus(results):
        ours = part.median("simulation_fit", "auto")
        fits = {p: part.median("simulation_fit", p) for p in spec["peers"] if "auto" not in p}
        scored = {peer: fit for peer, fit in fits.items() if not np.isnan(fit)}
        best = max(scored, key=scored.__getitem__, default="")
        rows.append(
            {
                "record": name,
                "auto": ours,
                "best peer": best,
                "its fit": scored.get(best, np.nan),
                "lead over it": ours - scored.get(best, np.nan),
                "jax-sysid": fits.get("jax_sysid", np.nan),
            }
        )
    caption = (
        "Free-run fits in percent on the held-out rows: the defaults with no hints, and the best "
        "peer, chosen in hindsight."
    )
    return Table(" ".join([caption, *results.absences.values()]), rows, _NONE)


def aims(results: Results) -> Table:
    rows: list[Row] = []
    if fits := free_runs(results).rows:
        ours, peer = (
            np.array([row[column] for row in fits], dtype=float) for column in ("auto", "its fit")
        )
        is_untested = results.absences or np.isnan(ours).any() or np.isnan(peer).any()
        rows = [
            aim(
                f"of {len(fits)} records, those above the best peer or within {_LEVEL} points",
                np.nan if is_untested else sum(ours >= peer - _LEVEL),
                at_least=math.ceil(_SHARE_LEVEL * len(fits)),
            )
        ]
    caption = " ".join(["The project's aim for the free runs.", *results.absences.values()])
    return Table(caption, rows, _NONE)
