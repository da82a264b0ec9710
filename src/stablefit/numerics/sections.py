"""Polynomials as products of first- and second-order sections that are stable by construction.

A section is 1 + a₁ s or 1 + a₁ s + a₂ s², which is stable exactly if its coefficients are positive.
So it is held as their logarithms, and any real numbers give a stable section. The bilinear (Tustin)
map s = 2 (1 − z⁻¹) / (1 + z⁻¹) turns it into a polynomial in z⁻¹ with roots inside the unit circle.

This reaches every stable root, real or complex. Time is in samples, so a₁ of a first-order section
is its time constant, and one of a million samples is as well conditioned as one of a single sample.
Polynomials are arrays of coefficients in rising powers of z⁻¹.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.numerics.filtering import filtered

#: (log a₁,) or (log a₁, log a₂). The integrator 1 − z⁻¹ has no parameter.
Section = tuple[float, ...]
INTEGRATOR: Section = ()
#: The bounds on each logarithm. Beyond them no record could tell a root from one on the unit
#: circle, and the polynomial's coefficients would lose their digits.
MIN_LOG_COEFFICIENT, MAX_LOG_COEFFICIENT = -9.0, 26.0
#: Added to a filter's input, this keeps a decaying response from becoming subnormal, which is slow.
UNDERFLOW_GUARD = 1e-100
_ONE = np.ones(1)


def degree(sections: Sequence[Section]) -> int:
    """The degree of the sections' product. An integrator has the degree 1."""
    return sum(max(len(section), 1) for section in sections)


def polynomial_and_derivatives(section: Section, radius: float) -> list[list[float]]:
    """A section's polynomial in z⁻¹, followed by its derivative in each of the parameters.

    A section of degree n is multiplied by ((1 + z⁻¹) / 2)ⁿ, so its polynomial is 1 at z = 1.
    Its roots are then multiplied by `radius`, so that they all lie within that.
    """
    if len(section) == 0:
        return [[1.0, -radius]]
    a1 = math.exp(section[0])
    if len(section) == 1:
        return [[0.5 + a1, (0.5 - a1) * radius], [a1, -a1 * radius]]
    half_a1, a2 = a1 / 2, math.exp(section[1])
    radius_squared = radius * radius
    return [
        [0.25 + half_a1 + a2, (0.5 - 2 * a2) * radius, (0.25 - half_a1 + a2) * radius_squared],
        [half_a1, 0.0, -half_a1 * radius_squared],
        [a2, -2 * a2 * radius, a2 * radius_squared],
    ]


def monic(section: Section, radius: float) -> Array:
    """The polynomial of `polynomial_and_derivatives`, scaled so that its first coefficient is 1."""
    polynomial = polynomial_and_derivatives(section, radius)[0]
    return np.array([coefficient / polynomial[0] for coefficient in polynomial])


def product(factors: Sequence[Array]) -> Array:
    """The product of polynomials, which is 1 if there are none."""
    result = factors[0] if factors else _ONE
    for factor in factors[1:]:
        result = np.convolve(result, factor)
    return result


def roots(sections: Sequence[Section]) -> Complex:
    """The roots in z of all the sections, with a radius of 1."""
    by_section = [np.roots(polynomial_and_derivatives(section, 1.0)[0]) for section in sections]
    return np.concatenate([[], *by_section]).astype(complex)


def margins(placed: Sequence[tuple[int, Section]], size: int) -> Iterator[tuple[float, Array]]:
    """Yield each root's stability margin 1 − |z|, and its gradient (size,) in a parameter vector.

    `placed` gives each section with the index of its first parameter in that vector. A complex pair
    counts once, and a root at 0 is skipped.
    """
    for first, section in placed:
        polynomial, *derivatives = polynomial_and_derivatives(section, 1.0)
        for root in np.roots(polynomial):
            if root.imag < 0 or root == 0:
                continue
            # A change dp of the polynomial moves its root by dz = −dp(z) / p'(z), and so changes
            # the margin by −Re(dz z̄) / |z|.
            slope = np.polyval(np.polyder(polynomial), root) + 1e-300
            inward = [np.polyval(change, root) / slope * root.conjugate() for change in derivatives]
            gradient = np.zeros(size)
            gradient[first : first + len(section)] = np.real(inward) / abs(root)
            yield 1 - abs(root), gradient


def from_roots(values: Sequence[complex] | Complex) -> tuple[Section, ...]:
    """The sections with the given roots in z, which are real or come in conjugate pairs.

    A root outside the unit circle is reflected into it. Neighbouring real roots share a
    second-order section, so that an optimiser is free to turn them into a complex pair.
    """
    inside = [z / abs(z) ** 2 if abs(z) > 1 else z for z in map(complex, values)]
    # The root z belongs to the factor 1 + τ s, and two such factors have a₁ = τ + τ', a₂ = τ τ'.
    time_constants = [(1 + z) / (2 - 2 * z + 1e-9) for z in inside]
    coefficients: list[tuple[float, ...]] = [
        (2 * tau.real, abs(tau) ** 2) for tau in time_constants if tau.imag > 0
    ]
    real = sorted((tau.real for tau in time_constants if tau.imag == 0), reverse=True)
    for slow, fast in zip(real[::2], real[1::2], strict=False):
        coefficients.append((slow + fast, slow * fast))
    if len(real) % 2 == 1:
        coefficients.append((real[-1],))
    return tuple(tuple(_bounded_log(a) for a in section) for section in coefficients)


def _bounded_log(coefficient: float) -> float:
    return min(math.log(max(coefficient, math.exp(MIN_LOG_COEFFICIENT))), MAX_LOG_COEFFICIENT)


def delayed(x: Array, lag: int) -> Array:
    """Delay x along its last axis by `lag` samples, with zeros in front and the same length."""
    result = np.zeros(x.shape)
    if lag < x.shape[-1]:
        result[..., lag:] = x[..., : x.shape[-1] - lag]
    return result


def free_responses(polynomials: Sequence[Array | list[float]], samples: int) -> list[Array]:
    """A basis for the responses to an initial state of the cascade of filters 1 / polynomial.

    It is the impulse response after each section, and for a second-order section its first
    difference as well. Each is (samples,), and is scaled to a peak of 1.
    """
    response = np.full(samples, UNDERFLOW_GUARD)
    response[0] = 1
    basis = []
    for polynomial in polynomials:
        response = filtered(_ONE, polynomial, response)
        response /= np.abs(response).max()
        basis.append(response)
        if len(polynomial) > 2:
            difference = response - delayed(response, 1)
            basis.append(difference / np.abs(difference).max())
    return basis


def dead_time(relative_degree: int, delay: float) -> float:
    """The dead time, in samples, of the continuous plant behind a sampled model with this `delay`.

    The zero-order hold accounts for half a sample of the delay. So does each pole in excess of the
    zeros, of which there are `relative_degree`. Without such a pole the response jumps, and the
    dead time is at least the delay's whole samples.
    """
    corrected = delay - (relative_degree + 1) / 2
    if relative_degree <= 0:
        return max(corrected, math.floor(delay), 0.0)
    return max(corrected, 0.0)
