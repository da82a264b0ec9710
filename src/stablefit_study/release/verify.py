"""Whether a fresh run agrees with the published one, and if not, where it differs."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stablefit.errors import StablefitError
from stablefit_study.summaries.results import Results
from stablefit_study.summaries.statistics import sign_test
from stablefit_study.tables import make_tables

#: Relative and absolute tolerances. They are set by the LMI solver and the penalised search,
#: whose stopping points move with the arithmetic.
TOLERANCES = {
    "error": (2e-2, 1e-6),
    "error_by_horizon": (2e-2, 1e-6),
    "spectral_radius": (0, 2e-5),
    "prediction_fit": (1e-3, 0.02),
    "forecast_fit": (1e-2, 0.1),
    "simulation_fit": (1e-2, 0.1),
    "forecast_mse": (1e-2, 0),
    "spectrum_error": (1e-2, 0),
    "coverage": (0, 0.05),
    "true_fit": (0, 1e-6),
    **dict.fromkeys(("eb_unstable", "status", "order"), (0, 0)),
}
#: Empirical Bayes has no such excuse, and gets this share of each tolerance.
_EB_SHARE = 0.01
#: A posterior mean from another chain may differ by so many standard errors, plus a share of
#: itself for the first chain's noise, which the standard error leaves out.
_STANDARD_ERRORS, _FIRST_CHAIN_SHARE = 6, 0.1
_WITH_STANDARD_ERROR = ("error", "error_by_horizon")
_SIGNIFICANCE = 1e-4
_SHOWN = 20


def verify(fresh_file: Path, folder: Path) -> str:
    """A sentence on what agreed. Raises a `StablefitError` that lists what did not."""
    if not (folder / "metrics.nc").is_file():
        raise StablefitError(f"There is nothing to verify against: {folder} has no metrics.nc.")
    fresh, published = Results.open(fresh_file), Results.open(folder / "metrics.nc")
    found = list(_settings(fresh.settings, published.settings, "setting "))
    found = found or [*differences(fresh.data, published.data), *_tables(published, folder)]
    if found:
        more = [f"… and {len(found) - _SHOWN} more."] * (len(found) > _SHOWN)
        raise StablefitError(
            "\n  ".join([f"The run differs from {folder}:", *found[:_SHOWN], *more])
        )
    diverged = int(_diverged(fresh.data, published.data).any("method").sum())
    return (
        f"Verified: {len(fresh)} runs agree with {folder}. In {diverged} a chain went another way."
    )


def differences(fresh: xr.Dataset, published: xr.Dataset) -> Iterator[str]:
    """Each value that lies outside its tolerance."""
    if missing := set(map(str, fresh.variables)) ^ set(map(str, published.variables)):
        yield f"only one of them has {', '.join(sorted(missing))}"
        return
    for axis in ("seed", "method", "horizon"):
        if axis in fresh.coords and not fresh[axis].equals(published[axis]):
            yield f"the {axis} coordinates are not the same"
            return
    diverged = _diverged(fresh, published)
    share = xr.where(fresh.method == "eb", _EB_SHARE, 1.0)
    for name, variable in fresh.items():
        # A suite's scores bring their own tolerances, and a method's diagnostics have none.
        if (tolerance := variable.attrs.get("tolerance", TOLERANCES.get(str(name)))) is None:
            continue
        ours, theirs, (relative, absolute) = 1 * variable, 1 * published[name], tolerance
        allowed = relative * abs(theirs).where(np.isfinite(theirs), 0) + absolute
        if "method" in ours.dims and (relative or absolute):
            allowed = (allowed * share).where(~diverged, _by_chance(str(name), fresh, published))
        same = (
            (ours == theirs) | (abs(ours - theirs) <= allowed) | (ours.isnull() & theirs.isnull())
        )
        yield from _listed(ours, theirs, ~same)
    yield from _shifts(fresh, published, diverged)


def _diverged(fresh: xr.Dataset, published: xr.Dataset) -> xr.DataArray:
    """Where a chain took another path, which shows in its effective sample size."""
    if "ess" not in fresh or "ess" not in published:
        return xr.zeros_like(fresh.status, bool)
    return abs(fresh.ess - published.ess) > 1e-4 * published.ess


def _by_chance(name: str, fresh: xr.Dataset, published: xr.Dataset) -> xr.DataArray | float:
    """How far two chains' results may lie apart. A best sample has no standard error."""
    if name not in _WITH_STANDARD_ERROR:
        return np.inf
    spread = (fresh.error_se**2 + published.error_se**2) ** 0.5
    return (_STANDARD_ERRORS * spread + _FIRST_CHAIN_SHARE * published.error).fillna(np.inf)


def _shifts(fresh: xr.Dataset, published: xr.Dataset, diverged: xr.DataArray) -> Iterator[str]:
    """Chains that went another way must still be stable, and no better or worse on the whole."""
    unstable = diverged & ((fresh.spectral_radius >= 1) | (published.spectral_radius >= 1))
    yield from _listed(fresh.spectral_radius, published.spectral_radius, unstable)
    for column, method in enumerate(fresh.method.values):
        if not (rows := diverged.values[:, column]).any():
            continue
        for name in ("error", "prediction_fit", "spectral_radius"):
            ours, theirs = (data[name].values[rows, column] for data in (fresh, published))
            if min(sign_test(ours, theirs)[1], sign_test(theirs, ours)[1]) < _SIGNIFICANCE:
                yield f"{name} of {method} has shifted over the {rows.sum()} runs with other chains"


def _listed(ours: xr.DataArray, theirs: xr.DataArray, wrong: xr.DataArray) -> Iterator[str]:
    for index in map(tuple, np.argwhere(wrong.transpose(*ours.dims).values)):
        where = ", ".join(f"{d} {ours[d].values[i]}" for d, i in zip(ours.dims, index, strict=True))
        yield f"{ours.name} at {where}: {ours.values[index]} now, {theirs.values[index]} published"


def _settings(ours: Any, theirs: Any, path: str) -> Iterator[str]:
    if isinstance(ours, dict) and isinstance(theirs, dict):
        for key in ours | theirs:
            yield from _settings(ours.get(key), theirs.get(key), f"{path}{key}.")
    elif ours != theirs:
        yield f"{path[:-1]}: {ours} now, {theirs} published"


def _tables(published: Results, folder: Path) -> Iterator[str]:
    """The published tables must be those that the published metrics give."""
    for report in published.settings["reports"]:
        for name, table in make_tables(published, report).items():
            for suffix, text in (
                ("csv", table.csv()),
                ("md", table.markdown()),
                ("tex", table.latex()),
            ):
                path = folder / "tables" / f"{name}.{suffix}"
                stored = path.read_text(encoding="utf-8") if path.is_file() else ""
                pairs = zip(
                    *(csv.reader([*t.splitlines(), ""]) for t in (text, stored)), strict=False
                )
                line = next((n for n, (a, b) in enumerate(pairs, 1) if not _alike(a, b)), None)
                if line:
                    yield f"tables/{path.name}, line {line}, does not follow from metrics.nc"


def _alike(first: list[str], second: list[str]) -> bool:
    def same(a: str, b: str) -> bool:
        try:
            return a == b or bool(np.isclose(float(a), float(b), rtol=1e-7, atol=0))
        except ValueError:
            return False

    return len(first) == len(second) and all(map(same, first, second))
