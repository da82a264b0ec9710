"""Sets of systems in which each member's plant has slow dynamics added, to widen the bands.

A *member* is one system of a set, such as a draw from a posterior, and the *bands* are the credible
intervals that the members' spread gives. A *pair* is one input with one output.

A low-order fit leaves out slow dynamics that the record is too short to show, so its draws agree
on the static gain more than they should. The classes here wrap such a set, and give each member a
lead-lag factor in series or first-order lags in parallel. The estimators choose their sizes.
"""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from stablefit._typing import Array, Complex, Mask
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.dynamics.systems import Layout, PartialFraction, Past, Systems, convolve_responses
from stablefit.numerics.filtering import filtered


@dataclass(frozen=True, eq=False)
class _WithSlowDynamics(Systems):
    """Member k extends member k of `inner`, and keeps its noise model, dead times and modes."""

    inner: Systems

    def take(self, members: slice | Array, weights: Array) -> Self:
        return replace(super().take(members, weights), inner=self.inner.take(members, weights))

    def nested(self) -> dict[str, Systems]:
        return {"inner": self.inner}

    @property
    def outputs(self) -> int:
        return self.inner.outputs

    @property
    def inputs(self) -> int:
        return self.inner.inputs

    @property
    def order(self) -> int:
        return self.inner.order + 1

    @property
    def delays(self) -> tuple[int, ...]:
        return self.inner.delays

    @property
    def pair_delays(self) -> Array:
        return self.inner.pair_delays

    @property
    def integrates(self) -> Mask:
        return self.inner.integrates

    @property
    def autoregression(self) -> ArxCoefficients | None:
        return self.inner.autoregression

    def dead_times(self) -> Array:
        return self.inner.dead_times()

    def integrator_poles(self) -> Array:
        return self.inner.integrator_poles()

    def partial_fractions(self) -> list[PartialFraction] | None:
        return self.inner.partial_fractions()

    def noise_impulses(self, lags: int) -> Array:
        return self.inner.noise_impulses(lags)

    def free_runs(self, u: Array, past: Past) -> Array:
        """The runs of `inner`, plus the added dynamics' response to u about its earlier mean."""
        earlier_mean = np.nanmean(past.u, axis=0) if len(past.u) else past.input_level
        added_impulses = self.plant_impulses(len(u)) - self.inner.plant_impulses(len(u))
        return self.inner.free_runs(u, past) + convolve_responses(added_impulses, u - earlier_mean)


@dataclass(frozen=True, eq=False)
class LeadLagSeries(_WithSlowDynamics):
    """Each pair of `inner`, times (1 − zero z⁻¹) / (1 − pole z⁻¹).

    `zero` and `pole` are (members, ny, nu). Where they are equal, the pair is unchanged.
    """

    zero: Array
    pole: Array
    weights: Array

    LAYOUT: ClassVar[Layout] = {
        "zero": (("member", "output", "input"), "zero of the factor"),
        "pole": (("member", "output", "input"), "pole of the factor"),
        "weights": (("member",), "share of each member in the mean"),
    }

    def poles(self) -> Complex:
        return np.hstack([self.inner.poles(), self.pole.reshape(len(self), -1)])

    def plant_impulses(self, lags: int) -> Array:
        impulses = np.moveaxis(self.inner.plant_impulses(lags), 1, 3).copy()
        for pair in zip(*np.nonzero(self.zero != self.pole), strict=True):
            numerator = [1.0, -self.zero[pair]]
            denominator = [1.0, -self.pole[pair]]
            impulses[pair] = filtered(numerator, denominator, impulses[pair])
        return np.moveaxis(impulses, 3, 1)

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        plant, noise = self.inner.frequency_responses(cycles)
        inverse_z = np.exp(-2j * np.pi * cycles)[:, None, None]
        lead = 1 - self.zero[:, None] * inverse_z
        lag = 1 - self.pole[:, None] * inverse_z
        return plant * lead / lag, noise


@dataclass(frozen=True, eq=False)
class WithLags(_WithSlowDynamics):
    """Each pair of `inner`, plus Σ gain (1 − pole) / (1 − pole z⁻¹) after the input's delay.

    `gain` is (members, ny, nu, terms). `pole` is (nu, terms), and is common to all members.
    """

    gain: Array
    pole: Array
    weights: Array

    LAYOUT: ClassVar[Layout] = {
        "gain": (("member", "output", "input", "term"), "gain of an added lag"),
        "pole": (("input", "term"), "its pole"),
        "weights": (("member",), "share of each member in the mean"),
    }

    def poles(self) -> Complex:
        return np.hstack([self.inner.poles(), np.tile(self.pole.ravel(), (len(self), 1))])

    def plant_impulses(self, lags: int) -> Array:
        elapsed = (np.arange(lags)[:, None] - np.array(self.delays))[..., None]
        unit_lags = (1 - self.pole) * self.pole ** np.maximum(elapsed, 0) * (elapsed >= 0)
        return self.inner.plant_impulses(lags) + np.einsum("mijk,ljk->mlij", self.gain, unit_lags)

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        plant, noise = self.inner.frequency_responses(cycles)
        inverse_z = np.exp(-2j * np.pi * cycles)[:, None, None]
        delay = inverse_z ** np.array(self.delays)[:, None]
        unit_lags = (1 - self.pole) / (1 - self.pole * inverse_z) * delay
        return plant + np.einsum("mijk,fjk->mfij", self.gain, unit_lags), noise
