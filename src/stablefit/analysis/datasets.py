"""Responses and forecasts as labelled xarray datasets."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from stablefit._typing import Array, Complex
from stablefit.analysis import modes
from stablefit.analysis.characteristics import Characteristics
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Systems

if TYPE_CHECKING:
    import xarray as xr

#: Posterior draws, and the share of them that a band holds.
Bands = tuple[Systems, float] | None
_PLANT = ("output", "input")
_DEAD_TIME = 4
#: The power of time in each quantity that has one.
_TIME_POWERS = {
    "dead_time": 1,
    "time_constant": 1,
    "settling_time": 1,
    "slope": -1,
    "frequency": -1,
}


class Builder:
    """Collects variables, each with its band if bands are wanted."""

    def __init__(self, summary: Summary, bands: Bands) -> None:
        self._summary, self._bands = summary, bands
        self._variables: dict[str, Any] = {}

    def add(
        self,
        name: str,
        dims: tuple[str, ...],
        values: Array,
        of_members: Callable[[Systems], Array] | None = None,
    ) -> None:
        self._variables[name] = (dims, values)
        if self._bands and of_members:
            draws, level = self._bands
            entries = len(values) * draws.outputs * (draws.outputs + draws.inputs)
            lower, upper = draws.band(of_members, entries, level)
            self._variables |= {f"{name}_lower": (dims, lower), f"{name}_upper": (dims, upper)}

    def add_interval(self, name: str, dims: tuple[str, ...], values: Array) -> None:
        """The value, the lower and the upper limit, along the first axis."""
        for suffix, each in zip(("", "_lower", "_upper"), values, strict=True):
            self.add(name + suffix, dims, each)

    def build(self, **axis: Any) -> xr.Dataset:
        import xarray as xr

        summary = self._summary
        names = {
            "output": summary.output_names,
            "input": summary.input_names,
            "innovation": summary.output_names,
        }
        used = {dim for dims, _ in self._variables.values() for dim in dims}
        labels = {dim: np.array(names[dim]) for dim in names if dim in used}
        attrs = {} if summary.dt is None else {"dt": summary.dt}
        attrs |= {"level": self._bands[1]} if self._bands else {}
        return xr.Dataset(self._variables, axis | labels, attrs)


def impulse_dataset(ensemble: Systems, summary: Summary, lags: int, bands: Bands) -> xr.Dataset:
    plant, noise = ensemble.mean_impulse(lags)
    builder = Builder(summary, bands)
    builder.add("plant", ("lag", *_PLANT), plant, lambda part: part.plant_impulses(lags))
    builder.add(
        "noise",
        ("lag", "output", "innovation"),
        noise,
        lambda part: part.noise_impulses(lags),
    )
    return builder.build(lag=np.arange(lags))


def step_dataset(ensemble: Systems, summary: Summary, lags: int, bands: Bands) -> xr.Dataset:
    builder = Builder(summary, bands)
    builder.add(
        "step",
        ("lag", *_PLANT),
        ensemble.mean_impulse(lags)[0].cumsum(0),
        lambda part: part.plant_impulses(lags).cumsum(1),
    )
    return builder.build(lag=np.arange(lags))


def frequency_dataset(
    ensemble: Systems, summary: Summary, frequencies: Array, bands: Bands
) -> xr.Dataset:
    dt = summary.dt or 1.0

    def evaluate(part: Systems) -> tuple[Complex, Complex]:
        return part.frequency_responses(frequencies * dt)

    def density(part: Systems) -> Array:
        noise = evaluate(part)[1]
        return 2 * dt * np.vecdot(noise, noise @ summary.noise_covariance).real

    plant = np.zeros((len(frequencies), ensemble.outputs, ensemble.inputs), dtype=complex)
    spectrum = np.zeros((len(frequencies), ensemble.outputs))
    for part in ensemble.batches(4 * (plant.size + spectrum.size * ensemble.outputs)):
        if ensemble.inputs:
            plant += np.tensordot(part.weights, evaluate(part)[0], 1)
        spectrum += np.tensordot(part.weights, density(part), 1)
    # A dead time turns the phase faster than any grid can follow, so it is counted apart.
    late = ensemble.pair_delays * (ensemble.pair_delays > _DEAD_TIME)
    turn = 2 * np.pi * dt * frequencies[:, None, None] * late
    phase = np.unwrap(np.angle(plant * np.exp(1j * turn)), axis=0) - turn

    def magnitudes(part: Systems) -> Array:
        return np.abs(evaluate(part)[0])

    def phases(part: Systems) -> Array:
        # Each draw is taken on the branch nearest the mean, so that no band spans a wrap.
        return np.degrees(phase + np.angle(evaluate(part)[0] * plant.conj()))

    builder = Builder(summary, bands)
    builder.add("magnitude", ("frequency", *_PLANT), np.abs(plant), magnitudes)
    builder.add("phase", ("frequency", *_PLANT), np.degrees(phase), phases)
    builder.add("spectrum", ("frequency", "output"), spectrum, density)
    return builder.build(frequency=frequencies)


def characteristics_arrays(found: Characteristics, dt: float | None) -> dict[str, Array]:
    """Each variable of `characteristics_dataset`, (ny, nu)."""
    arrays = {
        name + end: each * (dt or 1.0) ** _TIME_POWERS.get(name, 0)
        for name, values in found.values.items()
        for end, each in zip(("", "_lower", "_upper"), values, strict=True)
    }
    return arrays | {"integrates": found.integrates.copy()}


def characteristics_dataset(found: Characteristics, summary: Summary, level: float) -> xr.Dataset:
    builder = Builder(summary, None)
    for name, values in characteristics_arrays(found, summary.dt).items():
        builder.add(name, _PLANT, values)
    return builder.build().assign_attrs(level=level)


def modes_dataset(
    found: list[modes.Mode], outputs: tuple[str, ...], dt: float | None, level: float
) -> xr.Dataset:
    import xarray as xr

    variables: dict[str, Any] = {}
    measures = np.array([mode.measures(level) for mode in found]).reshape(-1, 3, 3)
    for name, values in zip(modes.NAMES, measures.transpose(1, 2, 0), strict=True):
        for end, each in zip(("", "_lower", "_upper"), values, strict=True):
            variables[name + end] = ("mode", each * (dt or 1.0) ** _TIME_POWERS.get(name, 0))
    variables["share"] = ("mode", np.array([mode.share for mode in found], dtype=float))
    shapes = np.array([mode.shape for mode in found], dtype=complex)
    variables["shape"] = (("mode", "output"), shapes.reshape(len(found), len(outputs)))
    labels = {"mode": np.arange(1, len(found) + 1), "output": np.array(outputs)}
    return xr.Dataset(variables, labels, ({} if dt is None else {"dt": dt}) | {"level": level})


def forecast_dataset(summary: Summary, mean: Array, variance: Array, level: float) -> xr.Dataset:
    reach = ndtri((1 + level) / 2) * np.sqrt(variance)
    builder = Builder(summary, None)
    for name, values in (("mean", mean), ("lower", mean - reach), ("upper", mean + reach)):
        builder.add(name, ("step", "output"), values)
    return builder.build(step=np.arange(1, len(mean) + 1)).assign_attrs(level=level)
