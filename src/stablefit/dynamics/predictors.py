"""An ensemble of predictors as a set of systems, with a delay of its own for each input."""

from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.dynamics import responses, simulation
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.realisation import Realisation, realise_predictor, with_input_delays
from stablefit.dynamics.systems import Past, Systems
from stablefit.stability import roots


@dataclass(frozen=True, eq=False)
class PredictorSystems(ArxCoefficients, Systems):
    """`shifts` are the samples by which each input comes later than `delay`; none by default."""

    shifts: tuple[int, ...] = ()

    @property
    def delays(self) -> tuple[int, ...]:
        return tuple(self.delay + shift for shift in self.shifts or (0,) * self.inputs)

    @property
    def history(self) -> int:
        return self.order

    @property
    def memory(self) -> int:
        return self.order + max(max(self.delays, default=0) - 1, 0)

    def poles(self) -> Complex:
        return np.array([roots.poles(f) for f in self.f])

    def plant_impulses(self, lags: int) -> Array:
        return self._later(responses.plant_impulses(self, lags), np.zeros(self.inputs), axis=1)

    def noise_impulses(self, lags: int) -> Array:
        return responses.noise_impulses(self, lags)

    def mean_impulse(self, lags: int) -> tuple[Array, Array]:
        plant, noise = responses.mean_impulse(self, lags)
        return self._later(plant, np.zeros(self.inputs)), noise

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        plant, noise = responses.frequency_responses(self, cycles)
        if self.shifts:
            plant = plant * np.exp(-2j * np.pi * np.outer(cycles, self.shifts))[:, None]
        return plant, noise

    def free_runs(self, u: Array, past: Past) -> Array:
        y_past = simulation.last_rows(past.y, self.order, past.output_level)
        u_past = simulation.last_rows(past.u, self.memory, past.input_level)
        inputs = self._later(np.vstack([u_past, u]), past.input_level)
        return simulation.free_runs(self, inputs[len(u_past) :], y_past, inputs[: len(u_past)])

    def predict(self, u: Array, past: Past, horizon: int) -> Array:
        levels = past.output_level, past.input_level
        return simulation.predict(self, past.y, self._later(u, levels[1]), horizon, *levels)

    def resting(self, output_level: Array, input_level: Array) -> tuple[Array, Array, Array]:
        each = self.offset + self.f.sum(1) @ output_level + self.g.sum(1) @ input_level
        return output_level, input_level, self.weights @ each - output_level

    def realisation(self) -> Realisation | None:
        return with_input_delays(realise_predictor(self), self.shifts) if len(self) == 1 else None

    def _later(self, values: Array, fill: Array, axis: int = 0) -> Array:
        """Move each input, the last axis, back along time by its shift."""
        if not any(self.shifts):
            return values
        source = np.moveaxis(values, axis, 0)
        moved = np.broadcast_to(fill, source.shape).copy()
        for index, shift in enumerate(self.shifts):
            moved[shift:, ..., index] = source[: max(len(source) - shift, 0), ..., index]
        return np.moveaxis(moved, 0, axis)
