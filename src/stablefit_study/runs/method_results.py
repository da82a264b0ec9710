"""What a method made of a run, whether ours or a peer's, and how a block of them is stored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import numpy as np
import xarray as xr

from stablefit._typing import Array
from stablefit.dynamics.ensemble import Ensemble
from stablefit_study.runs.netcdf import described, padded
from stablefit_study.runs.outcomes import caught, cause
from stablefit_study.runs.run_data import pack_systems, unpack_systems
from stablefit_study.systems.innovation_form import System

if TYPE_CHECKING:
    from stablefit.models.model import Model

Result = TypeVar("Result")
_DIAGNOSTIC = "diagnostic_"


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with its fallbacks, or no model and the reason for that.

    A `System` acts on the signals less their `levels`, outputs first.
    """

    model: Ensemble | System | None
    note: str = ""
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    levels: Array | None = None


def as_fit(model: "Model") -> Fit:
    return Fit(model.ensemble, " ".join(model.fallbacks), model.diagnostics)


def attempt(work: Callable[[], Result], run: int) -> Result | Fit:
    """The work's result, or its failure as a `Fit`."""
    found = caught(work, run)
    return Fit(None, cause(found)) if isinstance(found, Exception) else found


def pack_fits(fits: Mapping[int, Fit], inverted: bool = False) -> xr.Dataset:
    """One method's fits by run. `seed` lists those that have a model, `attempt` all of them."""
    good = {run: fit for run, fit in fits.items() if fit.model is not None}
    notes = np.array([fit.note for fit in fits.values()], dtype=str)
    variables = {"note": described("attempt", notes, "the fallback, or the cause of a failure")}
    if ensembles := [fit.model for fit in good.values() if isinstance(fit.model, Ensemble)]:
        variables |= _pack_ensembles(ensembles)
    if systems := [fit.model for fit in good.values() if isinstance(fit.model, System)]:
        levels = [fit.levels for fit in good.values()]
        variables |= pack_systems(systems, "estimated")
        variables["levels"] = described("seed channel", levels, "operating point, outputs first")
    for name in sorted({name for fit in good.values() for name in fit.diagnostics}):
        values = [float(fit.diagnostics.get(name, np.nan)) for fit in good.values()]
        variables[_DIAGNOSTIC + name] = described("seed", values, f"the method's {name}")
    runs = {"seed": np.array(list(good), int), "attempt": np.array(list(fits), int)}
    return xr.Dataset(variables, runs, {"inverted": int(inverted)})


def unpack_fits(data: xr.Dataset) -> dict[int, Fit]:
    notes = dict(zip(data.attempt.values.tolist(), map(str, data.note.values), strict=True))
    fits = {run: Fit(None, note) for run, note in notes.items()}
    models = [*(unpack_systems(data) if "A" in data else _unpack_ensembles(data))]
    levels = data.levels.values if "levels" in data else [None] * len(models)
    columns = {
        str(name).removeprefix(_DIAGNOSTIC): variable.values
        for name, variable in data.items()
        if str(name).startswith(_DIAGNOSTIC)
    }
    for row, run in enumerate(data.seed.values.tolist()):
        diagnostics = {name: column[row] for name, column in columns.items()}
        fits[run] = Fit(models[row], notes[run], diagnostics, levels[row])
    return fits


def _pack_ensembles(ensembles: list[Ensemble]) -> dict[str, xr.Variable]:
    """All runs' members end to end, with their lags padded to the longest order."""
    f, g, offset, weights = (
        [member for ensemble in ensembles for member in getattr(ensemble, name)]
        for name in ("f", "g", "offset", "weights")
    )
    members, order, delay = zip(*((len(e), e.order, e.delay) for e in ensembles), strict=True)
    return {
        "f": described("member lag output source", padded(f), "output coefficients"),
        "g": described("member lag output input", padded(g), "input coefficients"),
        "offset": described("member output", offset, "constant term"),
        "weight": described("member", weights, "share of the member in its run's mean"),
        "members": described("seed", members, "how many consecutive members the run has"),
        "order": described("seed", order, "lags in use"),
        "delay": described("seed", delay, "lag of the first input coefficient"),
    }


def _unpack_ensembles(data: xr.Dataset) -> list[Ensemble]:
    if "f" not in data:
        return []
    f, g, offset, weights = (data[name].values for name in ("f", "g", "offset", "weight"))
    ends = np.cumsum(data.members.values)
    spans = map(slice, ends - data.members.values, ends)
    return [
        Ensemble(f[span, :order].copy(), g[span, :order].copy(), offset[span], weights[span], delay)
        for span, order, delay in zip(
            spans, data.order.values.tolist(), data.delay.values.tolist(), strict=True
        )
    ]
