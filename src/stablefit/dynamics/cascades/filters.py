"""The linear block of a Hammerstein or Wiener model: a stable filter with a fractional delay.

           Σᵢ bᵢ (1 − z⁻¹)ⁱ
    G(z) = ──────────────── × z⁻ⁿ ((1 − f) + f z⁻¹),    delay = n + f, 0 ≤ f < 1
              Πₖ Aₖ(z⁻¹)

Each Aₖ is a section of first or second order from `numerics.sections`, which is stable whatever
its parameters are. The numerator is in powers of the difference 1 − z⁻¹, so b₀ alone sets the
static gain. The fraction f of the delay interpolates linearly between two samples.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array, Complex
from stablefit.numerics import sections
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import INTEGRATOR, UNDERFLOW_GUARD, Section, delayed


@dataclass(frozen=True, eq=False)
class Filter:
    """The filter G(z) above. Calling it filters signals along their last axis.

    It starts in the steady state under a signal's first sample, or at 0 if it integrates.

    Attributes
    ----------
    sections : tuple of tuples
        The parameters of each Aₖ. An integrator's section has none.
    numerator : (terms,) array
        The coefficients bᵢ.
    delay : float
        In samples.
    radius : float
        All poles lie within this radius, and an integrator's pole lies on it.
    anchor : float
        The value of z⁻¹ at which each section is normalised to 1. With 1, b₀ is the static gain.
        With a little less, b₀ hardly changes while a time constant grows past the record's length.
    """

    sections: tuple[Section, ...]
    numerator: Array
    delay: float
    radius: float
    anchor: float

    @cached
    def integrates(self) -> bool:
        return INTEGRATOR in self.sections

    @cached
    def order(self) -> int:
        """The number of poles."""
        return sections.degree(self.sections)

    @property
    def dead_time(self) -> float:
        """The dead time, in samples, of the continuous plant that gives G behind a hold."""
        relative_degree = self.order - len(self.numerator) + 1
        return sections.dead_time(relative_degree, self.delay)

    @cached
    def parameters(self) -> Array:
        """The sections' parameters, then the numerator, then the delay."""
        of_sections = [value for section in self.sections for value in section]
        return np.array([*of_sections, *self.numerator, self.delay])

    @property
    def numerator_slice(self) -> slice:
        """Where the numerator stands in `parameters`."""
        return slice(-1 - len(self.numerator), -1)

    def with_parameters(self, parameters: Array) -> Self:
        values = iter(parameters.tolist())
        new_sections = tuple(tuple([next(values) for _ in section]) for section in self.sections)
        *numerator, delay = values
        return replace(self, sections=new_sections, numerator=np.array(numerator), delay=delay)

    def resampled(self, factor: float) -> Self:
        """Return about the same dynamics and gain at `factor` times the sampling rate."""
        # A section's parameters are the logarithms of a time and of a squared time.
        scaled_sections = tuple(
            tuple(value + power * math.log(factor) for power, value in enumerate(section, 1))
            for section in self.sections
        )
        # The hold, and each pole in excess of the zeros, account for half a sample of the delay
        # at any rate. Only the remainder is a true dead time, which scales with the rate.
        sampling_delay = (self.order - len(self.numerator) + 2) / 2
        delay = 0.0
        if self.delay:
            delay = max((self.delay - sampling_delay) * factor + sampling_delay, 0.0)
        scaled = replace(
            self,
            sections=scaled_sections,
            numerator=self.numerator * factor ** np.arange(len(self.numerator)),
            delay=delay,
            radius=self.radius ** (1 / factor),
            anchor=self.anchor ** (1 / factor),
        )
        correction = self.gain / scaled.gain if self.gain else 1
        return replace(scaled, numerator=scaled.numerator * correction)

    @cached
    def _section_polynomials(self) -> list[Array]:
        """For each section, rows in powers of z⁻¹: Aₖ, then its derivative in each parameter."""
        normalised = []
        for section in self.sections:
            rows = np.array(sections.polynomial_and_derivatives(section, self.radius))
            at_anchor = rows @ self.anchor ** np.arange(rows.shape[1])
            rows /= at_anchor[0]
            rows[1:] -= np.outer(at_anchor[1:] / at_anchor[0], rows[0])  # the quotient rule
            normalised.append(rows)
        return normalised

    @property
    def factors(self) -> list[Array]:
        """The denominator's factors Aₖ, in rising powers of z⁻¹."""
        return [rows[0] for rows in self._section_polynomials]

    @cached
    def taps(self) -> Array:
        """The numerator times the fractional delay, in rising powers of z⁻¹."""
        taps = self.numerator[-1:]
        for coefficient in self.numerator[-2::-1]:  # Horner's scheme in 1 − z⁻¹
            taps = np.convolve(taps, [1.0, -1.0])
            taps[0] += coefficient
        fraction = self.delay % 1
        return np.convolve(taps, [1 - fraction, fraction])

    @cached
    def gain(self) -> float:
        """The static gain G(1). An integrator's is large but finite, since its pole is `radius`."""
        return float(self.numerator[0] / self._static_denominator)

    def poles(self) -> Complex:
        return np.concatenate([[], *map(np.roots, self.factors)]).astype(complex)

    def __call__(self, signals: Array) -> Array:
        initial = self._initial_level(signals)
        first_factor, *other_factors = self.factors or [np.ones(1)]
        change = filtered(self.taps, first_factor, signals - initial + UNDERFLOW_GUARD)
        for factor in other_factors:
            change = filtered([1.0], factor, change)
        return delayed(change, int(self.delay)) + self.gain * initial

    def free_responses(self, samples: int, first_row: int) -> Array:
        """Return a basis (order, samples) of the responses to an initial state at `first_row`.

        It is the denominator's impulse response and its differences, each scaled to a peak of 1.
        """
        impulse = np.full(samples, UNDERFLOW_GUARD)
        impulse[first_row : first_row + 1] = 1
        responses = self._filtered_differences(impulse, self.order)
        return responses / np.abs(responses).max(1, keepdims=True)

    def jacobian(self, signal: Array, response: Array) -> Array:
        """Return the derivatives (parameters, samples) of the filter's `response` to `signal`.

        The response may include a free response. Add `normalisation_jacobian` if it does.
        """
        initial_input = self._initial_level(signal)
        initial_output = self._initial_level(response)
        # A change dA of a section changes the response y by −(dA / A) y.
        in_sections = []
        for polynomial, *derivatives in self._section_polynomials:
            for derivative in derivatives:
                dynamic = filtered(
                    derivative, polynomial, response - initial_output + UNDERFLOW_GUARD
                )
                static = derivative.sum() / polynomial.sum() * initial_output
                in_sections.append(-dynamic - static)

        terms = self._filtered_differences(
            signal - initial_input + UNDERFLOW_GUARD, len(self.numerator)
        )
        terms = delayed(terms, int(self.delay))
        per_sample_of_delay = delayed(terms, 1) - terms
        in_numerator = terms + self.delay % 1 * per_sample_of_delay
        in_numerator[0] += initial_input / self._static_denominator
        in_delay = self.numerator @ per_sample_of_delay
        return np.array([*in_sections, *in_numerator, in_delay])

    def normalisation_jacobian(self, free_responses: Array, weights: Array) -> Array:
        """Return the derivatives of `weights` @ `free_responses` that `jacobian` leaves out.

        As the poles move, each free response is rescaled to keep its peak of 1. The result is the
        effect of that rescaling, (the sections' parameters, samples).
        """
        peak_rows = np.abs(free_responses).argmax(1)
        peaks = np.arange(len(free_responses)), peak_rows
        up_to_peaks = free_responses[:, : peak_rows.max() + 1]
        relative_rescaling = [
            filtered(derivative, polynomial, up_to_peaks)[peaks] / up_to_peaks[peaks]
            for polynomial, *derivatives in self._section_polynomials
            for derivative in derivatives
        ]
        return (np.reshape(relative_rescaling, (-1, len(weights))) * weights) @ free_responses

    @property
    def _static_denominator(self) -> float:
        return math.prod(factor.sum() for factor in self.factors)

    def _initial_level(self, signals: Array) -> Array:
        """The constant value that each signal is taken to have had before its first sample."""
        first = signals[..., :1]
        return np.zeros_like(first) if self.integrates else first

    def _filtered_differences(self, signal: Array, count: int) -> Array:
        """(count, samples): row i is `signal` filtered by (1 − z⁻¹)ⁱ / Πₖ Aₖ."""
        for factor in self.factors:
            signal = filtered([1.0], factor, signal)
        rows = np.empty((count, len(signal)))
        for row in rows:
            row[:] = signal
            signal = signal - delayed(signal, 1)
        return rows
