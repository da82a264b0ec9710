"""Predictors and transfer functions as one posterior, in shares that differ between outputs."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from stablefit._typing import Array, Complex, Mask
from stablefit.dynamics.predictors import PredictorSystems
from stablefit.dynamics.systems import Past, Systems
from stablefit.dynamics.transfers import TransferSystems


@dataclass(frozen=True, eq=False)
class Blend(Systems):
    """Member k takes each output from member k of one part: the `transfers` where `chosen` says.

    Where the predictors lack a sample that they need, the transfer functions answer alone.

    Attributes
    ----------
    chosen : (members, ny) mask
    """

    predictors: PredictorSystems
    transfers: TransferSystems
    chosen: Mask
    weights: Array

    @classmethod
    def of(cls, predictors: PredictorSystems, transfers: TransferSystems, shares: Array) -> Self:
        """With about `shares` (ny,) of each output from the transfer functions."""
        count = len(transfers)
        # The draws come in mirrored pairs, which stay together and are spread evenly.
        pairs = np.arange(count) // 2
        chosen = np.floor(np.outer(pairs + 1.5, shares)) > np.floor(np.outer(pairs + 0.5, shares))
        return cls(predictors.evenly(count), transfers, chosen, transfers.weights)

    @property
    def shares(self) -> Array:
        return self.weights @ self.chosen / self.weights.sum()

    @property
    def outputs(self) -> int:
        return self.predictors.outputs

    @property
    def inputs(self) -> int:
        return self.predictors.inputs

    @property
    def order(self) -> int:
        return self.predictors.order

    @property
    def delays(self) -> tuple[int, ...]:
        return tuple(map(min, self.predictors.delays, self.transfers.delays))

    @property
    def history(self) -> int:
        return 0

    @property
    def memory(self) -> int:
        return max(self.predictors.memory, self.transfers.memory)

    def take(self, members: slice | Array, weights: Array) -> Self:
        predictors, transfers = (
            self.predictors.take(members, weights),
            self.transfers.take(members, weights),
        )
        chosen = self.chosen[members]
        return replace(
            self, predictors=predictors, transfers=transfers, chosen=chosen, weights=weights
        )

    def poles(self) -> Complex:
        return np.hstack([self.predictors.poles(), self.transfers.poles()])

    def plant_impulses(self, lags: int) -> Array:
        return self._pick(self.predictors.plant_impulses(lags), self.transfers.plant_impulses(lags))

    def noise_impulses(self, lags: int) -> Array:
        return self._pick(self.predictors.noise_impulses(lags), self.transfers.noise_impulses(lags))

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        parts = (part.frequency_responses(cycles) for part in (self.predictors, self.transfers))
        plant, noise = map(self._pick, *parts)
        return plant, noise

    def free_runs(self, u: Array, past: Past) -> Array:
        first, second = self.predictors.free_runs(u, past), self.transfers.free_runs(u, past)
        return self._pick(np.where(np.isnan(first), second, first), second)

    def predict(self, u: Array, past: Past, horizon: int) -> Array:
        first, second = (
            part.predict(u, past, horizon) for part in (self.predictors, self.transfers)
        )
        return np.where(np.isnan(first), second, first + self.shares * (second - first))

    def resting(self, output_level: Array, input_level: Array) -> tuple[Array, Array, Array]:
        offset = self.predictors.resting(output_level, input_level)[2]
        level, still, _ = self.transfers.resting(output_level, input_level)
        return (
            output_level + self.shares * (level - output_level),
            still,
            (1 - self.shares) * offset,
        )

    def _pick(self, first: Any, second: Any) -> Any:
        chosen = self.chosen[:, None, :].reshape(len(self), 1, -1, *[1] * (first.ndim - 3))
        return np.where(chosen, second, first)


def parts_of(systems: Systems) -> tuple[PredictorSystems | None, TransferSystems | None]:
    if isinstance(systems, Blend):
        return systems.predictors, systems.transfers
    if isinstance(systems, TransferSystems):
        return None, systems
    assert isinstance(systems, PredictorSystems)
    return systems, None
