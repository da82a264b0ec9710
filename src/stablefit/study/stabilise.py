"""Stage 4: one stabiliser on the runs that need it, which may be none."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import xarray as xr

from stablefit.fitting import build_models
from stablefit.models.model import Model
from stablefit.stability.registry import STABILISERS
from stablefit.study.cases import Case
from stablefit.study.fits import Fit, attempt, pack_fits


def as_fit(model: Model) -> Fit:
    return Fit(model.ensemble, " ".join(model.fallbacks), model.diagnostics)


def stabilise(
    cases: Mapping[int, Case], label: str, settings: Mapping[str, Any]
) -> dict[str, xr.Dataset]:
    """The fits of each method that the stabiliser serves, named after `label`."""
    options = dict(settings)
    name, max_radius = options.pop("type"), options.pop("max_radius")

    def run(case: Case) -> dict[str, Model]:
        return build_models(
            case.estimate, name, max_radius=max_radius, seed=case.stream(name), options=options
        )

    fits: dict[str, dict[int, Fit]] = {method: {} for method in STABILISERS[name].methods}
    for seed, case in cases.items():
        models = attempt(partial(run, case), seed)
        for method, by_run in fits.items():
            by_run[seed] = models if isinstance(models, Fit) else as_fit(models[method])
    return {method.replace(name, label, 1): pack_fits(by_run) for method, by_run in fits.items()}
