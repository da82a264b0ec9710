"""Which output drives which: the links of a network, and how they spread over frequency.

Every channel is measured in units of its own innovation, so no result depends on physical units.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from stablefit._checks import fraction
from stablefit._threads import one_thread, side_by_side
from stablefit._typing import Array
from stablefit.analysis.granger import granger
from stablefit.analysis.summary import Summary
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.errors import StablefitError, StablefitWarning

if TYPE_CHECKING:
    import xarray as xr

CAVEAT = (
    "A link says that the source's past helps to predict the target. It does not prove a physical "
    "connection: mixing between electrodes, a shared reference, unmeasured sources, sensor noise "
    "and steep filters all make false links."
)
SPECTRAL = ("pdc", "dtf", "coherence")
_DEFINITIONS = {
    "probability": "posterior probability that the source's past acts on the target",
    "granger": "ln of the target's error variance without the source's past over that with it",
    "pdc": "squared generalised partial directed coherence; sums to 1 over the targets",
    "dtf": "squared directed transfer function of unit innovations; sums to 1 over the sources",
    "coherence": "magnitude-squared coherence",
}
#: Steps from zero to the Nyquist frequency: by default, and within a band.
_DEFAULT_STEPS, _BAND_STEPS = 128, 256
_FEWEST_IN_BAND = 8
#: A combination of unit innovations with less variance than this is missing from the record.
_MISSING = 1e-3
_MIXED = 0.5


def connectivity(
    ensemble: ArxCoefficients,
    draws: ArxCoefficients,
    summary: Summary,
    probability: Array | None,
    level: float = 0.9,
    frequencies: Any = None,
    bands: Mapping[str, tuple[float, float]] | None = None,
) -> xr.Dataset:
    """The mean of each measure over the `ensemble`, and its central interval over the `draws`.

    `frequencies` and the edges of `bands` are in cycles per unit of the sample time. The
    `probability` (ny, ny) of each link is None for a model that was stored without it.
    """
    import xarray as xr

    _check_model(summary)
    level, dt = fraction("level", level), summary.dt or 1.0
    axis, labels, grids = _frequency_axis(frequencies, bands, summary.dt)
    deviation = np.sqrt(summary.noise_covariance.diagonal())
    correlation = summary.noise_covariance / np.outer(deviation, deviation)
    filled, missing = _filled(correlation)
    ensemble, draws = (
        replace(part, f=part.f * (deviation / deviation[:, None]), g=part.g[..., :0])
        for part in (ensemble, draws)
    )
    size, order = ensemble.outputs, ensemble.order
    measure = partial(_with_interval, ensemble, draws, level)

    def at(cycles: Array) -> Array:
        return measure(lambda part: _spectra(part, cycles, correlation), 8 * cycles.size * size**2)

    with one_thread():
        causality = measure(lambda part: granger(part.f, filled), 4 * size * order * (size + order))
        parts = side_by_side(at, [grid * dt for grid in grids], size * order, "Finding the spectra")
    spectra = np.concatenate(parts, axis=2)

    notes = _notes(correlation, missing, probability is not None)
    if probability is None:
        warnings.warn(notes[0], StablefitWarning, stacklevel=3)
        probability = np.full((size, size), np.nan)
    pairs = ("target", "source")
    variables = {"probability": (pairs, probability.copy())} | _named("granger", pairs, causality)
    for place, name in enumerate(SPECTRAL):
        variables |= _named(name, (axis, *pairs), spectra[:, place])
    attrs = {"level": level, "caveat": CAVEAT, "notes": "\n".join(notes)}
    attrs |= {} if summary.dt is None else {"dt": summary.dt}
    found = xr.Dataset(
        variables, labels | {end: list(summary.output_names) for end in pairs}, attrs
    )
    for name, definition in _DEFINITIONS.items():
        found[name].attrs["long_name"] = definition
    return found


def ranked_links(found: xr.Dataset) -> list[dict[str, int]]:
    """Every pair as an index into the dataset: the probable ones first, and then by strength."""
    strength = found["granger"].values
    targets, sources = np.nonzero(~np.eye(len(strength), dtype=bool))
    probable = found["probability"].values[targets, sources] > 0.5
    order = np.lexsort((-strength[targets, sources], ~probable))
    return [{"target": int(targets[place]), "source": int(sources[place])} for place in order]


def _spectra(members: ArxCoefficients, cycles: Array, correlation: Array) -> Array:
    """Each of `SPECTRAL`, averaged along each row of `cycles`: (members, 3, rows, ny, ny)."""
    shifts = np.exp(-2j * np.pi * np.outer(cycles, np.arange(1, members.order + 1)))
    taps = shifts @ members.f.reshape(len(members), members.order, -1)
    whitening = np.eye(members.outputs) - taps.reshape(-1, *cycles.shape, *correlation.shape)
    transfer = np.linalg.inv(whitening)
    cross = transfer @ correlation @ transfer.conj().mT
    power = np.einsum("...ii->...i", cross).real
    direct, total, shared = (part.real**2 + part.imag**2 for part in (whitening, transfer, cross))
    measures = (
        direct / direct.sum(-2, keepdims=True),
        total / total.sum(-1, keepdims=True),
        shared / (power[..., :, None] * power[..., None, :]),
    )
    return np.stack([each.mean(2) for each in measures], axis=1)


def _with_interval(
    ensemble: ArxCoefficients,
    draws: ArxCoefficients,
    level: float,
    quantity: Callable[[ArxCoefficients], Array],
    entries: int,
) -> Array:
    """The mean, the lower and the upper limit, along a new first axis."""
    mean = sum(np.tensordot(part.weights, quantity(part), 1) for part in ensemble.batches(entries))
    return np.stack([mean, *draws.band(quantity, entries, level)])


def _named(name: str, dims: tuple[str, ...], values: Array) -> dict[str, Any]:
    names = name, f"{name}_lower", f"{name}_upper"
    return {each: (dims, part) for each, part in zip(names, values, strict=True)}


def _filled(correlation: Array) -> tuple[Array, int]:
    """The correlation with unit white noise in each missing dimension, and their number.

    Without it the other channels would replace any one source, and no pair could show causality.
    """
    variances, axes = np.linalg.eigh(correlation)
    missing = axes[:, variances < _MISSING]
    return correlation + missing @ missing.T, missing.shape[1]


def _notes(correlation: Array, missing: int, has_probability: bool) -> list[str]:
    notes = []
    if not has_probability:
        notes.append(
            "This model was stored without the probabilities of its links, so they are NaN. "
            "Fit it again to get them."
        )
    if missing:
        notes.append(
            f"The channels lack {missing} dimension(s), as after an average reference. The data "
            "alone then cannot tell a source from the rest together, so the links lean on the "
            "prior, and Granger causality takes what is lacking as white noise."
        )
    if (largest := np.abs(np.triu(correlation, 1)).max()) > _MIXED:
        notes.append(
            f"The channels' innovations correlate by up to {largest:.2f} within one sample. That "
            "points to mixing or a common source, so expect false links."
        )
    return notes


def _check_model(summary: Summary) -> None:
    if len(summary.output_names) < 2:
        raise StablefitError(
            "Connectivity is between outputs, and this model has one. Fit several channels as y."
        )
    if summary.spectral_radius >= 1:
        raise StablefitError(
            "An unstable model has no spectra and no Granger causality. Any method but 'eb' gives "
            "a stable one."
        )


def _frequency_axis(
    frequencies: Any, bands: Any, dt: float | None
) -> tuple[str, dict[str, Any], list[Array]]:
    """The axis, its labels, and grids (rows, points), of which each row gives one mean."""
    nyquist = 0.5 / (dt or 1.0)
    if bands is None:
        if frequencies is None:
            frequencies = np.linspace(0, nyquist, _DEFAULT_STEPS + 1)
        grid = _in_range("frequencies", frequencies, dt)
        chunks = np.array_split(grid[:, None], -(-len(grid) // 4))
        return "frequency", {"frequency": grid}, chunks
    if frequencies is not None:
        raise StablefitError("Give frequencies or bands, not both.")
    if not isinstance(bands, Mapping) or not bands:
        raise StablefitError(f"bands must be like {{'alpha': (8, 13)}}, not {bands!r}.")
    edges, grids = [], []
    for name, given in bands.items():
        edge = _in_range(f"The band {name!r}", given, dt)
        if len(edge) != 2 or edge[0] >= edge[1]:
            raise StablefitError(f"The band {name!r} must be (low, high), not {given!r}.")
        count = max(round(_BAND_STEPS * np.ptp(edge) / nyquist), _FEWEST_IN_BAND)
        grids.append(edge[0] + np.ptp(edge) * (np.arange(count)[None] + 0.5) / count)
        edges.append(edge)
    low, high = np.transpose(edges)
    labels = {"band": list(map(str, bands)), "low": ("band", low), "high": ("band", high)}
    return "band", labels, grids


def _in_range(name: str, values: Any, dt: float | None) -> Array:
    try:
        grid = np.atleast_1d(np.array(values, dtype=float))
    except (TypeError, ValueError):
        grid = np.empty(0)
    if grid.ndim != 1 or not grid.size or not np.isfinite(grid).all():
        raise StablefitError(f"{name} must be a flat list of finite numbers, not {values!r}.")
    nyquist = 0.5 / (dt or 1.0)
    if grid.min() < 0 or grid.max() > nyquist * (1 + 1e-9):
        advice = "" if dt else " The model has no sample time, so give dt when fitting it."
        raise StablefitError(
            f"{name} must lie from 0 to the Nyquist frequency, {nyquist:g}, not from "
            f"{grid.min():g} to {grid.max():g}.{advice}"
        )
    return grid
