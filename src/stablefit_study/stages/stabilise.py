"""Stage 4: one stabiliser on the runs that need it, which may be none."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from stablefit.fitting import build_models
from stablefit.models.model import Model
from stablefit.stability.registry import STABILISERS
from stablefit_study.runs.method_results import Fit, as_fit, attempt, pack_fits
from stablefit_study.runs.selection import Case


def stabilise(
    cases: Mapping[int, Case], label: str, settings: Mapping[str, Any]
) -> dict[str, xr.Dataset]:
    """The fits of each method that the stabiliser serves, named after `label`."""
    options = dict(settings)
    name, max_radius = options.pop("type"), options.pop("max_radius")
    entry = STABILISERS[name]

    def run(case: Case) -> dict[str, Model]:
        return build_models(
            case.estimate, entry, max_radius=max_radius, seed=case.stream(name), options=options
        )

    fits: dict[str, dict[int, Fit]] = {method: {} for method in entry.methods}
    for seed, case in cases.items():
        models = attempt(partial(run, case), seed)
        for method, by_run in fits.items():
            by_run[seed] = models if isinstance(models, Fit) else as_fit(models[method])
    return {
        method.replace(name, label, 1): pack_fits(by_run, method in entry.inverted)
        for method, by_run in fits.items()
    }
