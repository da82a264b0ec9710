"""A weighted set of low-order transfer-function models with dead times (Box–Jenkins form).

Each output i has one path from each input j, and a noise model of its own:

    yᵢ = levelᵢ + Σⱼ z^−lagᵢⱼ Bᵢⱼ(z) / Fᵢⱼ(z) (uⱼ − restᵢⱼ) + Cᵢ(z) / Dᵢ(z) eᵢ

All polynomials are in rising powers of z⁻¹. F, C and D are kept as products of sections
1 + a₁ z⁻¹ + a₂ z⁻², because multiplying them out would move poles that lie close together. A
section is stored as [1, a₁, a₂], and [1, 0, 0] pads a product that has fewer than the others.

Each model in the set, such as one draw from a posterior, is a *member*. Every member gives its own
forced response, the output that the inputs cause. The rest, the disturbance, is predicted once for
all of them, by the Kalman filter of the point estimate.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from stablefit._typing import Array, Complex, Mask
from stablefit.dynamics import constants
from stablefit.dynamics.systems import DECAY_TIME_CONSTANTS, Layout, PartialFraction, Past, Systems
from stablefit.numerics.filtering import filtered
from stablefit.numerics.kalman import Disturbance
from stablefit.numerics.realisation import Realisation, observer_form, stack_outputs
from stablefit.numerics.sections import UNDERFLOW_GUARD, delayed, free_responses, product


@dataclass(frozen=True, eq=False)
class TransferSystems(Systems):
    """Box–Jenkins models, with one path for each input.

    A model with no input has one path all the same: the free decay with which its record began,
    written as the response to a unit pulse in the first row.

    Attributes
    ----------
    numerator : (members, ny, paths, taps) array
        The coefficients of B.
    sections : (members, ny, paths, sections, 3) array
        The factors of F.
    lag : (members, ny, paths) array
        The delay in whole samples.
    dead_time : (members, ny, paths) array
        The dead time, in samples, of the continuous plant behind a zero-order hold.
    rest : (members, ny, paths) array
        The input's operating point. For a path that integrates, it is the input that holds the
        output still.
    integrating : (members, ny, paths) array
        1 where a path does not settle within the record, and otherwise 0.
    level : (members, ny) array
    noise_zeros, noise_poles : (members, ny, sections, 3) arrays
        The factors of C and of D.
    scales : (ny, 3) array
        Three standard deviations for each output: of the innovations, of an unknown initial
        state's response, and of the level between recordings (0 if it does not vary).
    likeliest : TransferSystems or None
        The point estimate, as a set of one. It is None in that set itself.
    """

    numerator: Array
    sections: Array
    lag: Array
    dead_time: Array
    rest: Array
    integrating: Array
    level: Array
    noise_zeros: Array
    noise_poles: Array
    weights: Array
    scales: Array
    has_inputs: bool
    likeliest: "TransferSystems | None" = None

    LAYOUT: ClassVar[Layout] = {
        "numerator": (("member", "output", "path", "tap"), "numerator in 1/z, after the lag"),
        "sections": (("member", "output", "path", "section", "power"), "denominator's factors"),
        "lag": (("member", "output", "path"), "whole samples before the numerator"),
        "dead_time": (("member", "output", "path"), "dead time of the plant, in samples"),
        "rest": (("member", "output", "path"), "input at which the output rests at its level"),
        "integrating": (("member", "output", "path"), "1 where the path does not settle"),
        "level": (("member", "output"), "output at rest"),
        "noise_zeros": (("member", "output", "noise_zero", "power"), "noise's numerator's factors"),
        "noise_poles": (("member", "output", "noise_pole", "power"), "its denominator's factors"),
        "weights": (("member",), "share of each system in the mean"),
        "scales": (("output", "scale"), "deviations of e, of an unknown start, and of a level"),
        "has_inputs": ((), "0 for a model of the signals alone"),
    }

    def nested(self) -> dict[str, Systems]:
        return {"likeliest": self.likeliest} if self.likeliest else {}

    @classmethod
    def restored(cls, arrays: dict[str, Any], nested: dict[str, Any]) -> Self:
        return cls(**arrays | {"has_inputs": bool(arrays["has_inputs"])}, **nested)

    @property
    def outputs(self) -> int:
        return self.level.shape[1]

    @property
    def inputs(self) -> int:
        return self.lag.shape[2] if self.has_inputs else 0

    @property
    def point_estimate(self) -> "TransferSystems":
        return self.likeliest or self

    @property
    def order(self) -> int:
        plant_order = int(_degrees(self.point_estimate.sections).max())
        noise_order = int(_degrees(self.point_estimate.noise_poles).max())
        return plant_order if self.has_inputs else max(plant_order, noise_order)

    @property
    def delays(self) -> tuple[int, ...]:
        return tuple(self.point_estimate.lag[0].min(0)[: self.inputs].astype(int).tolist())

    @property
    def is_minimal(self) -> bool:
        """Several outputs may repeat a pole, but a plant that integrates is kept as it is."""
        return self.outputs == 1 or bool(self.integrating.any())

    @property
    def pair_delays(self) -> Array:
        return self.point_estimate.lag[0, :, : self.inputs].astype(int)

    @property
    def integrates(self) -> Mask:
        return self.point_estimate.integrating[0, :, : self.inputs] > 0

    @property
    def memory(self) -> int:
        return (
            int(self.point_estimate.lag.max()) + self.order + constants.EXTRA_ROWS_FOR_INITIAL_STATE
        )

    def take(self, members: slice | Array, weights: Array) -> Self:
        return replace(super().take(members, weights), likeliest=self.point_estimate)

    def poles(self) -> Complex:
        plant = section_roots(self.sections).reshape(len(self), -1)
        noise = section_roots(self.noise_poles).reshape(len(self), -1)
        return np.hstack([plant, noise])

    def plant_impulses(self, lags: int) -> Array:
        impulses = np.zeros((len(self), self.outputs, self.inputs, lags))
        pulse = _unit_pulse(lags)
        for path in np.ndindex(impulses.shape[:3]):
            impulses[path] = self._path_response(path, pulse)
        return np.moveaxis(impulses, 3, 1)

    def noise_impulses(self, lags: int) -> Array:
        impulses = np.zeros((len(self), lags, self.outputs, self.outputs))
        pulse = _unit_pulse(lags)
        for member, output in np.ndindex(self.level.shape):
            numerator = _multiply_out(self.noise_zeros[member, output])
            sections = self.noise_poles[member, output]
            impulses[member, :, output, output] = _filter_by_sections(numerator, sections, pulse)
        return impulses

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        inverse_z = np.exp(-2j * np.pi * cycles)

        def evaluate(polynomials: Array) -> Array:
            return polynomials @ inverse_z ** np.arange(polynomials.shape[-1])[:, None]

        delay = inverse_z ** self.lag[..., None]
        plant = evaluate(self.numerator) / evaluate(self.sections).prod(-2) * delay
        noise = evaluate(self.noise_zeros).prod(-2) / evaluate(self.noise_poles).prod(-2)
        diagonal_noise = np.moveaxis(noise, 2, 1)[..., None] * np.eye(self.outputs)
        return np.moveaxis(plant[:, :, : self.inputs], 3, 1), diagonal_noise

    def dead_times(self) -> Array:
        """The stored dead times, made exact for a first-order path with a fractional delay.

        If such a path has been rising for m samples by the sample `lag`, its first coefficient is
        gain (1 − pole^m). The dead time is then lag − m.
        """
        poles = section_roots(self.sections).reshape(*self.lag.shape, -1)
        slowest = poles.real.max(-1)
        gain = self.gains()
        is_fractional = (self.lag - 1 < self.dead_time) & (self.dead_time < self.lag)
        is_first_order = (np.count_nonzero(poles, axis=-1) == 1) & (slowest > 0)
        with np.errstate(all="ignore"):
            rising_for = np.log1p(-self.numerator[..., 0] / gain) / np.log(slowest)
        is_exact = is_fractional & is_first_order & (rising_for > 0) & (rising_for < 1)
        return np.where(is_exact, self.lag - rising_for, self.dead_time)

    def integrator_poles(self) -> Array:
        return np.where(self.integrates, section_roots(self.sections).real.max((-1, -2)), np.nan)

    def partial_fractions(self) -> list[PartialFraction]:
        """Expand each path separately, and with no input each output's noise model too."""
        estimate = self.point_estimate
        fractions: list[PartialFraction] = []
        for output, path in np.ndindex(estimate.lag.shape[1:]):
            fractions += self._expand(
                estimate.numerator[0, output, path],
                estimate.sections[0, output, path],
                self.sections[:, output, path],
                entry=(output, path if self.inputs else output),
            )
            if not self.inputs:
                fractions += self._expand(
                    _multiply_out(estimate.noise_zeros[0, output]) * self.scales[output, 0],
                    estimate.noise_poles[0, output],
                    self.noise_poles[:, output],
                    entry=(output, output),
                )
        return fractions

    def operating_point(
        self, output_level: Array, input_level: Array
    ) -> tuple[Array, Array, Array]:
        """y₀, u₀ and the noise's offset, which is 0. The models hold their own levels."""
        level = self.weights @ self.level
        if not self.has_inputs:
            return level, input_level, np.zeros(self.outputs)
        # Each input rests where it holds still the first output that integrates it, if any does.
        estimate = self.point_estimate
        deciding_output = estimate.integrating[0].argmax(0)
        resting_input = estimate.rest[0, deciding_output, np.arange(self.inputs)]
        shift = (estimate.gains()[0] * (resting_input - estimate.rest[0])).sum(1)
        return level + shift, resting_input, 0 * level

    def realisation(self) -> Realisation | None:
        """One block in observer canonical form for each output."""
        if len(self) > 1:
            return None
        return stack_outputs(
            [self.point_estimate._realise(output) for output in range(self.outputs)]
        )

    def forced_responses(self, past: Past, held: bool) -> Array:
        """(members, rows, ny), from the steady state under the first input if that was `held`."""
        runs = np.repeat(self.level[:, :, None], len(past.u), axis=2)
        gains = self.gains()
        for path in np.ndindex(gains.shape):
            member, output, source = path
            signal = past.u[:, source]
            initial_input = self.rest[path]
            if held and not self.integrating[path]:
                runs[member, output] += gains[path] * (signal[0] - initial_input)
                initial_input = signal[0]
            if len(signal):
                runs[member, output] += self._path_response(
                    path, signal - initial_input + UNDERFLOW_GUARD
                )
        return runs.transpose(0, 2, 1)

    def disturbances(self, past: Past) -> list[tuple[slice, Disturbance]]:
        """For each output, the point estimate's noise model with an unknown start and level."""
        estimate = self.point_estimate
        state_transients = [
            estimate._initial_transients(output, len(past.y)) for output in range(self.outputs)
        ]
        input_transients = estimate.earlier_input_transients(past, max(map(len, state_transients)))

        models = []
        for output, (innovation_scale, _, level_scale) in enumerate(self.scales):
            this_output = slice(output, output + 1)
            of_state = state_transients[output][:, None]
            transients = np.dstack([of_state, input_transients[: len(of_state), this_output]])
            numerator = _multiply_out(estimate.noise_zeros[0, output])
            denominator = _multiply_out(estimate.noise_poles[0, output])
            noise = observer_form(denominator, [], numerator)
            states = slice(noise.order if noise.K.any() else 0)  # white noise needs none
            model = Disturbance(
                noise.A[states, states],
                noise.K[states],
                noise.C[:, states],
                np.array([[innovation_scale**2]]),
                transients,
                # A level that did not vary may still be new, by about the output's own spread.
                level_deviation=np.array([level_scale or past.output_scale[output]]),
                level_varies=level_scale > 0,
            )
            models.append((this_output, model))
        return models

    def _path_response(self, path: tuple[int, ...], signal: Array) -> Array:
        """Filter a signal through the path (member, output, input), from rest."""
        response = _filter_by_sections(self.numerator[path], self.sections[path], signal)
        return delayed(response, int(self.lag[path]))

    def _expand(
        self, numerator: Array, sections: Array, member_sections: Array, entry: tuple[int, int]
    ) -> Iterator[PartialFraction]:
        """The partial fractions of numerator / sections, which fill one `entry` of a residue."""
        poles = section_roots(sections).ravel()
        member_poles = section_roots(member_sections).reshape(len(self), -1)
        for index in np.flatnonzero((poles != 0) & (poles.imag >= 0)):
            pole = poles[index]
            other_factors = np.prod(1 - np.delete(poles, index) / pole) or 1e-12  # if it is double
            residue = np.zeros((self.outputs, self.inputs or self.outputs), dtype=complex)
            residue[entry] = np.polyval(numerator[::-1], 1 / pole) / other_factors
            yield PartialFraction(pole, residue, member_poles)

    def _realise(self, output: int) -> Realisation:
        """The first member's paths and noise for one output, over their least common denominator.

        A factor that several share becomes one mode. A free decay's factors are kept as states.
        """
        numerators = [
            np.append(np.zeros(int(lag)), taps)
            for lag, taps in zip(self.lag[0, output], self.numerator[0, output], strict=True)
        ]
        denominators = [_factors(sections) for sections in self.sections[0, output]]
        numerators.append(_multiply_out(self.noise_zeros[0, output]))
        denominators.append(_factors(self.noise_poles[0, output]))

        common: list[Array] = []
        for factors in denominators:
            common += _without(factors, common)
        extended = [
            product([numerator, *_without(common, factors)])
            for numerator, factors in zip(numerators, denominators, strict=True)
        ]
        return observer_form(product(common), extended[: self.inputs], extended[-1])

    def _initial_transients(self, output: int, samples: int) -> Array:
        """What an unknown initial state can add to one output of the first member.

        Returns (length, unknowns), per prior standard deviation. The columns are the free responses
        of the noise and of each path. A path with a dead time adds a constant that lasts until the
        dead time ends, and its free responses again from there.
        """
        plant_sections = self.sections[0, output]
        noise_sections = self.noise_poles[0, output]
        radius = max(
            np.abs(section_roots(plant_sections)).max(), np.abs(section_roots(noise_sections)).max()
        )
        lags = self.lag[0, output].astype(int)
        length = min(int(lags.max() + DECAY_TIME_CONSTANTS / (1 - radius)), samples)

        transients = free_responses(_factors(noise_sections), length)
        for lag, sections in zip(lags, plant_sections, strict=True):
            of_path = free_responses(_factors(sections), length)
            transients += of_path
            if lag > 1:
                transients.append((np.arange(length) < lag).astype(float))
                transients += [delayed(response, lag) for response in of_path]
        return self.scales[output, 1] * np.array(transients).reshape(-1, length).T


def section_roots(sections: Array) -> Complex:
    """The roots (..., 2) in z of sections (..., 3). A section of lower degree has roots at 0.

    The smaller root is the product of the roots over the larger, which avoids cancellation.
    """
    mean = -sections[..., 1] / 2
    root_product = sections[..., 2]
    larger = mean + np.where(mean < 0, -1, 1) * np.sqrt((mean**2 - root_product).astype(complex))
    smaller = root_product / np.where(larger == 0, 1, larger)
    return np.stack([larger, smaller], axis=-1)


def _unit_pulse(lags: int) -> Array:
    """A pulse at lag 0, on a tiny constant that keeps a filter out of slow subnormal numbers."""
    return np.eye(1, lags)[0] + UNDERFLOW_GUARD


def _degrees(sections: Array) -> Array:
    """The degree of each product of sections (..., sections, 3)."""
    return np.where(sections[..., 2] != 0, 2, sections[..., 1] != 0).sum(-1)


def _factors(sections: Array) -> list[Array]:
    """The sections (sections, 3) as polynomials of degree 1 or 2, without the padding."""
    used = [section for section in sections if section[1] or section[2]]
    return [section if section[2] else section[:2] for section in used]


def _multiply_out(sections: Array) -> Array:
    return product(_factors(sections))


def _without(factors: list[Array], removed: list[Array]) -> list[Array]:
    """The `factors` that remain when each one in `removed` cancels one that equals it."""
    remaining = [tuple(factor) for factor in factors]
    for factor in map(tuple, removed):
        if factor in remaining:
            remaining.remove(factor)
    return [np.array(factor) for factor in remaining]


def _filter_by_sections(numerator: Array, sections: Array, signal: Array) -> Array:
    """Filter a signal through numerator / sections, one section at a time."""
    first, *others = _factors(sections) or [np.ones(1)]
    for factor in others:
        signal = filtered([1.0], factor, signal)
    return filtered(numerator, first, signal)
