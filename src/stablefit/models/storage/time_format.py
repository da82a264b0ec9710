"""The file of a `Model` or a `StateSpaceModel`.

The arrays of the summary and of the systems are variables, as `schema` lays them out. The summary's
other fields are JSON in the attribute `summary`. Its keys are the names of the fields of `Summary`,
`Finding`, `Resonance` and `Fact`, so renaming one of those changes the format.

Format 4 adds the key `known`. A model without any is written in format 3, which more releases read.
"""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np

from stablefit._text import printable
from stablefit.analysis.findings import Finding
from stablefit.analysis.knowledge import Fact
from stablefit.analysis.resonances import Resonance
from stablefit.analysis.summary import Summary
from stablefit.kernel.stabilisers.registry import stabiliser_of
from stablefit.models.storage import files, migration, schema
from stablefit.models.storage.schema import ModelArrays
from stablefit.numerics.realisation import Reduced, matrix_spectral_radius

if TYPE_CHECKING:
    import xarray as xr


def save(path: files.Location, summary: Summary, arrays: ModelArrays | Reduced) -> None:
    """Write a model in the oldest format that holds all of it."""
    import xarray as xr

    model_variables, model_attributes = schema.pack(arrays)
    variables = schema.to_variables(vars(summary), schema.SUMMARY) | model_variables
    attributes = {"format": files.FORMAT, **model_attributes, "summary": _to_json(summary)}
    # The coordinates are for other programs to show. The exact names are read from the summary.
    coordinates = {}
    for dimension, names in (("output", summary.output_names), ("input", summary.input_names)):
        if names:
            coordinates[dimension] = [printable(name, "?") or "?" for name in names]
    files.write(path, xr.Dataset(variables, coordinates, attributes), 4 if summary.known else 3)


def restore(dataset: xr.Dataset) -> tuple[Summary, ModelArrays | Reduced]:
    """Rebuild what `save` was given, from any version of the format.

    Raises a `ValueError` if a model that should be stable is not.
    """
    fields = files.read_summary(dataset) | schema.from_variables(dataset, schema.SUMMARY)
    version = dataset.attrs["format_version"]
    read_systems = schema.read_systems if version > 2 else migration.read_systems
    arrays = schema.unpack(dataset, read_systems)

    if version == 1:
        probability = None
        if isinstance(arrays, ModelArrays) and stabiliser_of(fields["method"]).constrains:
            probability = arrays.uncertainty.stability_probability
        warnings, fallbacks = fields.pop("warnings"), fields.pop("fallbacks")
        fields["findings"] = migration.findings_of_format_1(
            warnings, fallbacks, fields["spectral_radius"], probability
        )
    else:
        fields["findings"] = tuple(Finding(**entry) for entry in fields["findings"])
    fields["resonances"] = tuple(Resonance(**entry) for entry in fields.get("resonances", ()))
    fields["known"] = tuple(Fact(**entry) for entry in fields.get("known", ()))
    summary = Summary(**fields)

    if isinstance(arrays, Reduced):
        _require_stable(matrix_spectral_radius(arrays.A))
    elif stabiliser_of(summary.method).constrains:
        _require_stable(arrays.systems.radius())
    return summary, arrays


def _to_json(summary: Summary) -> str:
    """Encode the fields that are no variables. Unlike netCDF, JSON keeps any text, and None."""
    fields = {name: value for name, value in vars(summary).items() if name not in schema.SUMMARY}
    fields["diagnostics"] = dict(summary.diagnostics)
    fields["units"] = dict(summary.units)
    fields["findings"] = [vars(finding) for finding in summary.findings]
    fields["resonances"] = [vars(resonance) for resonance in summary.resonances]
    if fields.pop("known"):
        fields["known"] = [vars(fact) for fact in summary.known]
    return json.dumps(fields, default=np.generic.item)


def _require_stable(radius: float) -> None:
    if radius >= 1:
        raise ValueError(f"its model should be stable, but has a pole of modulus {radius:.6f}")
