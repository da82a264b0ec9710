"""Models as netCDF files: plain arrays and text, sealed with a checksum."""

from __future__ import annotations

import hashlib
import io
import json
import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stablefit._atomic import atomic_path
from stablefit._text import printable
from stablefit._version import __version__
from stablefit.analysis.summary import Summary, Uncertainty
from stablefit.dynamics.ensemble import Ensemble
from stablefit.dynamics.realisation import Reduced, radius_of
from stablefit.errors import DataError
from stablefit.stability.registry import stabiliser_of
from stablefit.stability.roots import largest_radius

if TYPE_CHECKING:
    import xarray as xr

Location = str | os.PathLike[str]
FORMAT = "stablefit model"
FORMAT_VERSION = 1

#: Each variable's dimensions and description.
Layout = Mapping[str, tuple[tuple[str, ...], str]]
_SUMMARY: Layout = {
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
_DRAWS: Layout = {
    f"draw_{name}": (("draw", *dims[1:]), f"{text}, for draws from the stable posterior")
    for name, (dims, text) in _ENSEMBLE.items()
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
_ENGINES: Mapping[bytes, Any] = {b"CDF": "scipy", b"\x89HD": "netcdf4"}


def save_predictors(
    path: Location, summary: Summary, ensemble: Ensemble, uncertainty: Uncertainty
) -> None:
    variables = _variables(ensemble, _ENSEMBLE) | _variables(uncertainty, _PROBABILITY)
    if uncertainty.draws is not ensemble:
        variables |= _variables(uncertainty.draws, _DRAWS)
    _write(path, summary, variables, kind="predictors", delay=ensemble.delay)


def save_state_space(path: Location, summary: Summary, system: Reduced) -> None:
    _write(path, summary, _variables(system, _STATE_SPACE), kind="state space")


def _write(path: Location, summary: Summary, variables: dict[str, Any], **own: Any) -> None:
    """Replace any file at `path` only once the new one is complete."""
    import xarray as xr

    variables = _variables(summary, _SUMMARY) | variables
    attrs: dict[str, Any] = {"format": FORMAT, "format_version": FORMAT_VERSION, **own}
    # JSON keeps any text and None as they are, which netCDF's own strings do not.
    plain = {f.name: getattr(summary, f.name) for f in fields(Summary) if f.name not in _SUMMARY}
    attrs["summary"] = json.dumps(
        plain | {"diagnostics": dict(summary.diagnostics)}, default=np.generic.item
    )
    attrs["source"] = f"stablefit {__version__}"
    names = {"output": summary.output_names, "input": summary.input_names}
    # For other programs to show; `read` takes the exact names from the summary.
    labels = {d: [printable(name, "?") or "?" for name in n] for d, n in names.items() if n}
    dataset = xr.Dataset(variables, labels, attrs)
    dataset.attrs["checksum"] = checksum(dataset)
    with atomic_path(path) as scratch:
        # The classic format needs no file locks, and a damaged file cannot crash its reader.
        scratch.write_bytes(dataset.to_netcdf(engine="scipy"))


def read(path: Location) -> tuple[Summary, Reduced | tuple[Ensemble, Uncertainty]]:
    """What one of the two `save` functions was given, once the file has passed every check."""
    dataset = _open(Path(path))
    if str(dataset.attrs.get("format")) != FORMAT:
        raise DataError(
            f"{path} is a netCDF file but no stablefit model, or is damaged. Models are written "
            "by model.save() or `stablefit fit --save`."
        )
    version = dataset.attrs.get("format_version")
    if isinstance(version, int | np.integer) and version > FORMAT_VERSION:
        raise DataError(
            f"{path} has model format {version}, newer than the format {FORMAT_VERSION} that "
            f"stablefit {__version__} reads. Upgrade stablefit."
        )
    try:
        if str(dataset.attrs.get("checksum")) != checksum(dataset):
            raise ValueError("its contents do not match its checksum")
        return _restore(dataset)
    except KeyError as error:
        raise _damaged(path, f"it lacks {error}") from error
    except (TypeError, ValueError) as error:
        raise _damaged(path, str(error)) from error


def checksum(dataset: xr.Dataset) -> str:
    """SHA-256 of what `load` reads, however a netCDF library may have laid it out."""
    digest = hashlib.sha256()
    for name in ("format_version", "kind", "delay", "summary"):
        digest.update(f"{name}={dataset.attrs.get(name)}\n".encode())
    for key, variable in sorted(dataset.data_vars.items(), key=lambda item: str(item[0])):
        digest.update(f"{key}{variable.dims}{variable.shape}\n".encode())
        digest.update(variable.to_numpy().astype("<f8").tobytes())
    return digest.hexdigest()


def _variables(owner: object, layout: Layout) -> dict[str, Any]:
    """The variables of `layout`, but for the empty ones, which classic netCDF cannot hold."""
    variables = {}
    for name, (dims, text) in layout.items():
        values = np.asarray(getattr(owner, name.removeprefix("draw_")), dtype=float)
        if values.size:
            variables[name] = (dims, values, {"long_name": text}, {"_FillValue": None})
    return variables


def _arrays(dataset: xr.Dataset, layout: Layout) -> dict[str, Any]:
    """The reverse of `_variables`."""
    arrays: dict[str, Any] = {}
    for name, (dims, _) in layout.items():
        if "input" in dims and "input" not in dataset.sizes:
            values = np.empty([dataset.sizes.get(dim, 0) for dim in dims])
        else:
            values = np.array(dataset[name].transpose(*dims), dtype=float, order="C")
        if not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite")
        arrays[name.removeprefix("draw_")] = values if dims else float(values)
    return arrays


def _open(path: Path) -> xr.Dataset:
    import xarray as xr

    try:
        with path.open("rb") as file:
            engine = _ENGINES.get(file.read(3))
        if engine is None:
            raise DataError(
                f"{path} is no stablefit model, or is damaged: it does not begin like a netCDF "
                "file. Models are written by model.save() or `stablefit fit --save`."
            )
        source = io.BytesIO(path.read_bytes()) if engine == "scipy" else path
    except OSError as error:
        raise DataError(f"Cannot read the model {path}: {error.strerror}.") from error
    try:
        return xr.load_dataset(source, engine=engine, decode_cf=False)
    except Exception as error:  # a broken header makes the readers raise almost anything
        raise _damaged(path, "it cannot be read as netCDF, and may have been cut short") from error


def _restore(dataset: xr.Dataset) -> tuple[Summary, Reduced | tuple[Ensemble, Uncertainty]]:
    plain = json.loads(dataset.attrs["summary"])
    plain = {key: tuple(value) if type(value) is list else value for key, value in plain.items()}
    summary = Summary(**plain, **_arrays(dataset, _SUMMARY))
    if dataset.attrs["kind"] == "state space":
        reduced = Reduced(**_arrays(dataset, _STATE_SPACE))
        _require_stable(radius_of(reduced.A))
        return summary, reduced
    delay = int(dataset.attrs["delay"])
    ensemble = draws = Ensemble(**_arrays(dataset, _ENSEMBLE), delay=delay)
    if "draw" in dataset.sizes:
        draws = Ensemble(**_arrays(dataset, _DRAWS), delay=delay)
    if stabiliser_of(summary.method).constrains:
        _require_stable(largest_radius(ensemble.f))
    return summary, (ensemble, Uncertainty(draws, **_arrays(dataset, _PROBABILITY)))


def _require_stable(radius: float) -> None:
    if radius >= 1:
        raise ValueError(f"its model should be stable, but has a pole of modulus {radius:.6f}")


def _damaged(path: object, reason: str) -> DataError:
    return DataError(
        f"The model file {path} is damaged: {reason}. Restore it from a copy, or fit it again."
    )
