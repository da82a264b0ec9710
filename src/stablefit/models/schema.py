"""The variables of a stored model: from its plain data to a dataset's arrays, and back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from stablefit._typing import Array
from stablefit.analysis.summary import Uncertainty
from stablefit.dynamics.blend import Blend, parts_of
from stablefit.dynamics.predictors import PredictorSystems
from stablefit.dynamics.realisation import Reduced
from stablefit.dynamics.systems import Systems
from stablefit.dynamics.transfers import TransferSystems

if TYPE_CHECKING:
    import xarray as xr

#: Each variable's dimensions and description.
Layout = Mapping[str, tuple[tuple[str, ...], str]]
SUMMARY: Layout = {
    "max_radius": ((), "limit on the pole moduli that the fit was given"),
    "spectral_radius": ((), "largest pole modulus"),
    "noise_covariance": (("output", "innovation"), "covariance of the innovations e"),
    "output_level": (("output",), "operating point of the outputs"),
    "input_level": (("input",), "operating point of the inputs"),
    "output_scale": (("output",), "spread of the outputs in the record"),
    "input_scale": (("input",), "spread of the inputs in the record"),
    "hyperparameters": (("output", "hyperparameter"), "empirical-Bayes values, standardised"),
}
_ENSEMBLE: Layout = {
    "f": (("member", "lag", "output", "past_output"), "coefficient of y(t-1-lag)"),
    "g": (("member", "lag", "output", "input"), "coefficient of u(t-delay-lag)"),
    "offset": (("member", "output"), "constant term of the predictor"),
    "weights": (("member",), "share of each predictor in the mean"),
}
_TRANSFERS: Layout = {
    "numerator": (("system", "output", "path", "tap"), "numerator in 1/z, after the lag"),
    "sections": (("system", "output", "path", "section", "power"), "factors of the denominator"),
    "lag": (("system", "output", "path"), "whole samples before the numerator"),
    "dead_time": (("system", "output", "path"), "dead time of the plant, in samples"),
    "rest": (("system", "output", "path"), "input at which the output rests at its level"),
    "integrates": (("system", "output", "path"), "1 where the path has no gain in the record"),
    "level": (("system", "output"), "output at rest"),
    "noise_zeros": (
        ("system", "output", "noise_zero", "power"),
        "factors of the noise's numerator",
    ),
    "noise_poles": (("system", "output", "noise_pole", "power"), "factors of its denominator"),
    "weights": (("system",), "share of each system in the mean"),
    "scales": (("output", "scale"), "deviations of e, of an unknown start, and of a level"),
}
_SHIFTS: Layout = {"shifts": (("input",), "samples by which an input comes later than delay")}
_CHOSEN: Layout = {"chosen": (("system", "output"), "1 where a member is a transfer function")}
_LINKS: Layout = {
    "link_probability": (("output", "past_output"), "probability of a link; -1: itself")
}
_PROBABILITY: Layout = {"stability_probability": ((), "posterior probability of stability")}
_STATE_SPACE: Layout = {
    "A": (("next_state", "state"), "state matrix"),
    "B": (("next_state", "input"), "input matrix"),
    "C": (("output", "state"), "output matrix"),
    "D": (("output", "input"), "direct term"),
    "K": (("next_state", "innovation"), "gain from the innovations"),
    "offset": (("output",), "constant added to the innovations"),
    "error": ((), "relative error of the reduction"),
}


class Stored(NamedTuple):
    """All of a model but its summary."""

    systems: Systems
    uncertainty: Uncertainty
    link_probability: Array | None


def pack(stored: Stored | Reduced) -> tuple[dict[str, Any], dict[str, Any]]:
    """The variables and the attributes. Draws are written only if they are not the mean's."""
    if isinstance(stored, Reduced):
        return variables(vars(stored), _STATE_SPACE), {"kind": "state space"}
    systems, uncertainty, links = stored
    (predictors, transfers), draws = parts_of(systems), parts_of(uncertainty.draws)
    found, attrs = variables(vars(uncertainty), _PROBABILITY), dict[str, Any](kind="transfers")
    if predictors is not None:
        attrs = {"kind": "predictors", "delay": predictors.delay}
        found |= variables(vars(predictors), {**_ENSEMBLE, **_SHIFTS})
        if draws[0] is not predictors:
            found |= variables(vars(draws[0]), _ENSEMBLE, "draw")
    if transfers is not None and draws[1] is not None:
        found |= variables(vars(draws[1]), _TRANSFERS, "sample")
        found |= variables(vars(transfers.centre), _TRANSFERS, "likeliest")
        attrs["kind"] = "transfers" if len(transfers) > 1 else "likeliest"
    if isinstance(systems, Blend):
        found, attrs["kind"] = found | variables(vars(systems), _CHOSEN), "blend"
    if links is not None:
        found |= variables({"link_probability": np.nan_to_num(links, nan=-1)}, _LINKS)
    return found, attrs


def unpack(dataset: xr.Dataset) -> Stored | Reduced:
    kind = dataset.attrs["kind"]
    if kind == "state space":
        return Reduced(**arrays(dataset, _STATE_SPACE))
    systems: Systems
    draws: Systems
    if kind == "predictors":
        systems, draws = _predictors(dataset)
    elif kind == "blend":
        chosen, transfers = arrays(dataset, _CHOSEN)["chosen"] > 0, _transfers(dataset)
        systems, draws = (
            Blend(each, transfers, chosen, each.weights) for each in _predictors(dataset)
        )
    else:
        draws = _transfers(dataset)
        systems = draws.centre if kind == "likeliest" else draws
    links = None
    if "link_probability" in dataset:
        links = arrays(dataset, _LINKS)["link_probability"]
        links[links < 0] = np.nan
    return Stored(systems, Uncertainty(draws, **arrays(dataset, _PROBABILITY)), links)


def _predictors(dataset: xr.Dataset) -> tuple[PredictorSystems, PredictorSystems]:
    shifts = arrays(dataset, _SHIFTS)["shifts"].astype(int).tolist() if "shifts" in dataset else ()
    mean = PredictorSystems(
        **arrays(dataset, _ENSEMBLE), delay=int(dataset.attrs["delay"]), shifts=tuple(shifts)
    )
    return mean, replace(
        mean, **arrays(dataset, _ENSEMBLE, "draw")
    ) if "draw" in dataset.sizes else mean


def _transfers(dataset: xr.Dataset) -> TransferSystems:
    likeliest, sample = (
        TransferSystems(**arrays(dataset, _TRANSFERS, prefix), has_inputs="input" in dataset.sizes)
        for prefix in ("likeliest", "sample")
    )
    return replace(sample, likeliest=likeliest)


def _placed(name: str, dims: tuple[str, ...], prefix: str) -> tuple[str, tuple[str, ...]]:
    """A further set of members has a prefix, which also names its first dimension."""
    if not prefix:
        return name, dims
    return f"{prefix}_{name}", tuple(prefix if dim in ("member", "system") else dim for dim in dims)


def variables(values: Mapping[str, Any], layout: Layout, prefix: str = "") -> dict[str, Any]:
    """The variables of `layout`, but for the empty ones, which classic netCDF cannot hold."""
    found = {}
    for field, (own, text) in layout.items():
        name, dims = _placed(field, own, prefix)
        if (array := np.asarray(values[field], dtype=float)).size:
            found[name] = (dims, array, {"long_name": text}, {"_FillValue": None})
    return found


def arrays(dataset: xr.Dataset, layout: Layout, prefix: str = "") -> dict[str, Any]:
    """The reverse of `variables`."""
    found: dict[str, Any] = {}
    for field, (own, _) in layout.items():
        name, dims = _placed(field, own, prefix)
        if {"input", "hyperparameter"} & set(dims) - set(dataset.sizes):
            values = np.empty([dataset.sizes.get(dim, 0) for dim in dims])
        else:
            values = np.array(dataset[name].transpose(*dims), dtype=float, order="C")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        found[field] = values if dims else float(values)
    return found
