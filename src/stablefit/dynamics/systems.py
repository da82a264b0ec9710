"""What every weighted set of stable systems can do, whatever its members are made of."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.dynamics.realisation import Realisation
from stablefit.dynamics.samples import WeightedSample


class Past(NamedTuple):
    """The samples before a run, of any number each, and the operating point before those."""

    y: Array
    u: Array
    output_level: Array
    input_level: Array


class Systems(WeightedSample):
    """Systems y = P u + H e, with `weights`. What the set computes is its members' weighted mean.

    Results for each member have the member first, then time or frequency, then output and source.
    """

    @property
    @abstractmethod
    def outputs(self) -> int: ...

    @property
    @abstractmethod
    def inputs(self) -> int: ...

    @property
    @abstractmethod
    def order(self) -> int:
        """A predictor's length, or the most poles between an input and an output."""

    @property
    @abstractmethod
    def delays(self) -> tuple[int, ...]:
        """For each input, the samples before its first effect."""

    @property
    @abstractmethod
    def history(self) -> int:
        """How many of the latest outputs a run cannot do without."""

    @property
    @abstractmethod
    def memory(self) -> int:
        """How many earlier rows a prediction needs before it rests on measurements alone."""

    @abstractmethod
    def poles(self) -> Complex:
        """(members, poles), filled up with zeros."""

    @abstractmethod
    def plant_impulses(self, lags: int) -> Array: ...

    @abstractmethod
    def noise_impulses(self, lags: int) -> Array: ...

    @abstractmethod
    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        """Each member's P and H, at `cycles` per sample."""

    @abstractmethod
    def free_runs(self, u: Array, past: Past) -> Array:
        """Each member's output under u (samples, nu), with no noise."""

    @abstractmethod
    def predict(self, u: Array, past: Past, horizon: int) -> Array:
        """The mean prediction of each row of `past.y`, from the outputs `horizon` rows before."""

    @abstractmethod
    def resting(self, output_level: Array, input_level: Array) -> tuple[Array, Array, Array]:
        """An operating point (y₀, u₀) near the given one, and the constant that e gains there."""

    @property
    def is_minimal(self) -> bool:
        """Whether `realisation` has no state to spare."""
        return False

    def realisation(self) -> Realisation | None:
        """Of a set of one, exactly."""
        return None

    def gains(self) -> Array:
        """Each member's P at frequency 0, (members, ny, nu)."""
        return self.frequency_responses(np.zeros(1))[0][:, 0].real

    def mean_impulse(self, lags: int) -> tuple[Array, Array]:
        """The mean responses: plant (lags, ny, nu) and noise (lags, ny, ny)."""
        plant = np.zeros((lags, self.outputs, self.inputs))
        noise = np.zeros((lags, self.outputs, self.outputs))
        for part in self.batches(plant.size + noise.size):
            plant += np.tensordot(part.weights, part.plant_impulses(lags), 1)
            noise += np.tensordot(part.weights, part.noise_impulses(lags), 1)
        return plant, noise

    def simulate(self, u: Array, past: Past) -> Array:
        """The mean free run, (samples, ny)."""
        total = np.zeros((len(u), self.outputs))
        with np.errstate(over="ignore", invalid="ignore"):  # an unstable `eb` model may run off
            for part in self.batches(total.size + past.y.size):
                total += np.tensordot(part.weights, part.free_runs(u, past), 1)
        return total

    def forecast_variance(self, covariance: Array, u: Array, past: Past, centre: Array) -> Array:
        """The mean squared distance (steps, ny) of the future from `centre`: noise and model."""
        variance = np.zeros_like(centre)
        for part in self.batches(len(u) * self.outputs**2 + past.y.size):
            noise = part.noise_impulses(len(u))
            spread = np.vecdot(noise @ covariance, noise).cumsum(1)
            spread += (part.free_runs(u, past) - centre) ** 2
            variance += np.tensordot(part.weights, spread, 1)
        return variance
