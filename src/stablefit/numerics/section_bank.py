"""The regressors and the sensitivities of one transfer function z^−delay · B(z) / A(z).

A is a product of the first- and second-order sections of `sections`, each scaled to a gain of 1,
and B = Σ bᵢ (1 − z⁻¹)ⁱ. A fraction of the delay interpolates linearly between two samples. A search
for a structure evaluates thousands of these, so each step is one compiled pass over the samples.

Signals have `samples` entries. Results have `rows` ≤ `samples`, and leave out the first samples.
"""

import math
from collections.abc import Iterable
from inspect import unwrap

import numpy as np

from stablefit._typing import Array
from stablefit.numerics.compiled import Matrix, Vector, compiled
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import (
    Section,
    delayed,
    free_responses,
    polynomial_and_derivatives,
)


def bank_of(sections: Iterable[Section], radius: float, integrator: float) -> Array:
    """The sections as the loops take them: a row [parameters, radius, a₁, a₂] for each.

    Their roots are scaled by `radius`, and an integrator has its pole at `integrator`.
    """
    entries: list[float] = []
    for section in sections:
        entries += (len(section), radius if section else integrator, *map(math.exp, section))
        entries += (0.0,) * (2 - len(section))
    return np.array(entries, dtype=float).reshape(-1, 4)


def fractionally_delayed(signals: Array, delay: float) -> Array:
    """Signals (..., samples) delayed from rest, with linear interpolation between samples."""
    whole = delayed(signals, int(delay))
    return whole + delay % 1 * (delayed(whole, 1) - whole)


def apply_numerator(numerator: Array, signal: Array) -> Array:
    """Σ bᵢ (1 − z⁻¹)ⁱ · signal, by Horner's rule."""
    result = np.zeros(len(signal))
    for coefficient in numerator[::-1]:
        result = result - delayed(result, 1) + coefficient * signal
    return result


def _unit_gain(row: Array) -> tuple[Array, Array]:
    """One section's polynomial with a gain of 1, and its derivatives (parameters, terms)."""
    section = tuple(np.log(row[2 : 2 + int(row[0])]))
    polynomials = np.array(polynomial_and_derivatives(section, row[1]))
    polynomial, changes = (
        polynomials[0] / polynomials[0].sum(),
        polynomials[1:] / polynomials[0].sum(),
    )
    return polynomial, changes - np.outer(changes.sum(1), polynomial)  # the quotient rule


@compiled
def path_regressors(
    bank: Matrix,
    u: Vector,
    u_before: float,
    delay: float,
    responses: Matrix,
    forced: Matrix,
    from_level: Matrix,
    free: Matrix,
) -> None:
    """Fill in the signals on which the output depends linearly. A kind that is not wanted has none.

    Parameters
    ----------
    u : (samples,) array
        The input, less the level `u_before` at which it has been held until then.
    responses : (3, samples) array
        Gets 1 / A of u, and of a unit step down. Its last row is working space.
    forced : (terms, rows) array
        Gets the regressor of each bᵢ.
    from_level : (terms, rows) array
        Gets the same for an input that was held at 1, and is 0 from the first sample on.
    free : (degree of A, rows) array
        Gets the basis of `sections.free_responses`, from the first of the rows.
    """
    factors, rows = [_unit_gain(row)[0] for row in bank], forced.shape[1]
    responses[0], responses[1] = u, -1
    for factor in factors:
        responses[:2] = filtered([1.0], factor, responses[:2])
    for regressors, response, before in (
        (forced, responses[0], u_before),
        (from_level, responses[1], 1),
    ):
        signal = fractionally_delayed(response, delay)
        for regressor in regressors:
            regressor[:] = signal[len(u) - rows :]
            signal = signal - delayed(signal, 1)
        # Only the first term has a steady response to the earlier input; the rest are differences.
        regressors[:1] += before
    if len(free):
        free[:] = free_responses(factors, rows)


@compiled
def section_sensitivities(bank: Matrix, signal: Vector, sensitivities: Matrix) -> None:
    """Fill in the derivative of a `signal` that has passed 1 / A, in each parameter of the `bank`.

    For a factor a of A, ∂(x / a) = −(∂a / a) · (x / a). `sensitivities` is (parameters, rows).
    """
    pairs = [(change, factor) for factor, changes in map(_unit_gain, bank) for change in changes]
    for sensitivity, (change, factor) in zip(sensitivities, pairs, strict=True):
        sensitivity[:] = -filtered(change, factor, signal)[len(signal) - len(sensitivity) :]


@compiled
def path_sensitivities(
    bank: Matrix,
    delay: float,
    responses: Matrix,
    numerator: Vector,
    initial: Vector,
    free: Matrix,
    sensitivities: Matrix,
) -> None:
    """Fill in the derivatives of the whole response, at fixed coefficients of its regressors.

    `responses` and `free` are those of `path_regressors`. `numerator` holds the coefficients of
    `forced`, and `initial` those of `free` or, if there are none, of `from_level`. `sensitivities`
    has a row for each parameter of the `bank`, and may have one more for the delay.
    """
    skipped, count = responses.shape[1] - sensitivities.shape[1], int(bank[:, 0].sum())
    undelayed = apply_numerator(numerator, responses[0])
    if not len(free):
        undelayed += apply_numerator(initial, responses[1])
    whole = delayed(undelayed, int(delay))
    sensitivities[count:] = (delayed(whole, 1) - whole)[skipped:]
    response = fractionally_delayed(undelayed, delay)
    response[skipped:] += initial[: len(free)] @ free
    unwrap(section_sensitivities)(bank, response, sensitivities[:count])
