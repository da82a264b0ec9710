"""The file of a `FrequencyModel`, whose format has a version number of its own.

Its variables are the measured table over `point`, and the arrays of the best fit and the draws over
`member`. The names, the unit of time and the findings are JSON in the attribute `summary`. The
variable `stability_probability` is optional, like `deviation`, `coherence` and `rejected`.
"""

from __future__ import annotations

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stablefit.analysis.findings import Finding
from stablefit.dynamics.rational import ContinuousTransfers
from stablefit.models.storage import files
from stablefit.records.frequency_table import FrequencyTable, make_frequency_table

if TYPE_CHECKING:
    import xarray as xr

_TABLE_DIMENSIONS = ("point", "output", "input")


def save(
    path: files.Location,
    table: FrequencyTable,
    rationals: ContinuousTransfers,
    findings: tuple[Finding, ...],
    stability_probability: float,
) -> None:
    """Write a model together with the table that it was fitted to."""
    import xarray as xr

    variables: dict[str, Any] = {
        "cycles": (("point",), table.frequency),
        "real": (_TABLE_DIMENSIONS, table.response.real),
        "imaginary": (_TABLE_DIMENSIONS, table.response.imag),
    }
    if table.deviation is not None:
        variables["deviation"] = (_TABLE_DIMENSIONS, table.deviation)
    if table.coherence is not None:
        variables["coherence"] = (_TABLE_DIMENSIONS, table.coherence)
    if table.rejected is not None:
        variables["rejected"] = (_TABLE_DIMENSIONS, table.rejected.astype(float))
    if rationals.order:  # classic netCDF cannot hold an empty dimension
        variables["parameters"] = (("member", "pole"), rationals.parameters)
    variables["coefficients"] = (("member", "output", "input", "term"), rationals.coefficients)
    variables["dead_time"] = (("member", "output", "input"), rationals.dead_time)
    variables["stability_probability"] = ((), stability_probability)
    summary = {
        "output_names": table.output_names,
        "input_names": table.input_names,
        "time_unit": table.time_unit,
        "findings": [vars(finding) for finding in findings],
    }
    attributes = {"format": files.FREQUENCY_FORMAT, "summary": json.dumps(summary)}
    files.write(path, xr.Dataset(variables, attrs=attributes))


def restore(
    dataset: xr.Dataset,
) -> tuple[FrequencyTable, ContinuousTransfers, tuple[Finding, ...], float | None]:
    """Rebuild what `save` was given. Raises a `ValueError` unless it is stable and proper."""
    summary = files.read_summary(dataset)
    findings = tuple(Finding(**entry) for entry in summary.pop("findings"))
    arrays = {name: values.to_numpy().astype(float) for name, values in dataset.data_vars.items()}
    response = arrays["real"] + 1j * arrays["imaginary"]
    deviation, coherence = arrays.get("deviation"), arrays.get("coherence")
    table = make_frequency_table(arrays["cycles"], response, deviation, coherence, **summary)
    # The stored table is sorted, so it does not tell where each row stood.
    rejected = arrays["rejected"] != 0 if "rejected" in arrays else None
    if rejected is not None and rejected.shape != table.response.shape:
        raise ValueError("its rejected points should match its table, but do not")
    table = replace(table, rows=None, rejected=rejected)

    no_poles = np.empty((len(arrays["dead_time"]), 0))
    parameters = arrays.get("parameters", no_poles)
    rationals = ContinuousTransfers(parameters, arrays["coefficients"], arrays["dead_time"])
    if not (rationals.poles().real < 0).all() or rationals.zeros > rationals.order:
        raise ValueError("its model should be stable and proper, but is not")
    probability = arrays.get("stability_probability")
    return table, rationals, findings, None if probability is None else float(probability)
