"""Public records, beside the figures that others have published for them."""

import numpy as np

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table, aim
from stablefit_study.tables.records import COLUMNS, method_row

_LEVEL_POINTS = 2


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


def free_runs(results: Results) -> Table:
    rows = [
        {
            "record": name,
            "auto": part.median("simulation_fit", "auto"),
            "jax-sysid": part.median("simulation_fit", "jax_sysid"),
            "release": float(spec["record"]["release"]["simulation_fit"]),
        }
        for name, spec, part in results.scenarios("record")
        if "simulation_fit" in spec["record"].get("release", ())
    ]
    caption = (
        "Free-run fits in percent on the held-out rows, with no hints: the defaults, jax-sysid, "
        "and the defaults of the release 0.1.0."
    )
    return Table(
        " ".join([caption, *results.absences.values()]), rows, "No record has a release's fit."
    )


def aims(results: Results) -> Table:
    rows: list[Row] = []
    if fits := free_runs(results).rows:
        ours, peer, release = (
            np.array([row[column] for row in fits], dtype=float)
            for column in ("auto", "jax-sysid", "release")
        )
        ratios = np.minimum(100 - ours, 100) / np.minimum(100 - release, 100)
        level = np.nan if np.isnan(peer + ours).any() else sum(ours >= peer - _LEVEL_POINTS)
        rows = [
            aim(
                "geometric mean of min(100 - fit, 100) over the release's",
                np.exp(np.log(ratios).mean()),
                at_most=0.88,
            ),
            aim(
                f"of {len(fits)} records, those above jax-sysid or within {_LEVEL_POINTS} points",
                level,
                at_least=max(len(fits) - 2, 1),
            ),
        ]
    caption = " ".join(["The project's aims for the free runs.", *results.absences.values()])
    return Table(caption, rows, "No record has a release's fit.")
