"""Public records, beside the figures that others have published for them."""

import numpy as np

from stablefit_study.summaries.results import Results
from stablefit_study.tables.formats import Row, Table
from stablefit_study.tables.records import COLUMNS, method_row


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
