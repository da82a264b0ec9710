"""Continuous-time transfer functions, parametrised so that they are always stable.

The denominator is a product of sections Qₖ(s) = s²/ωₖ² + 2ζₖ s/ωₖ + 1, and of one first-order lag
L(s) = s/ω + 1 if the order is odd. Its `parameters` (order,) are log ω and log ζ of each section,
and then the lag's log ω. A section passes smoothly from a complex pair through a double pole to
two real poles.

The numerator is never expanded, since powers of s lose every digit over decades of frequency.
Instead, the first p sections stand in parallel as partial fractions, and the others in series with
them, as many as the relative degree asks for:

    G(s) = (Σ_{k<p} (aₖ + bₖ s/ωₖ) / Qₖ + c / L + d) / Π_{k≥p} Qₖ · exp(−s dead_time)

The `coefficients` (zeros + 1,) are all the aₖ, all the bₖ, c if there is a lag, and d if one more
is needed to make up the count.
"""

from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array, Complex

#: Responses are evaluated at so many points at a time, which bounds the memory for the basis.
_BLOCK_POINTS = 8192


def poles_from_parameters(parameters: Array) -> Complex:
    """The poles (..., order) in the s plane, from the denominator's parameters (..., order).

    Each section gives two, the upper or the slower one first. The lag's pole comes last.
    """
    log_frequency, log_damping, log_lag_frequency = _split(parameters)
    frequency = np.exp(log_frequency)
    damping = np.exp(log_damping)
    # These are the roots for ω = 1. Their product is 1, which gives the slow one accurately.
    fast = -(damping + np.sqrt(damping**2 - 1 + 0j))
    slow = np.where(damping < 1, fast.conj(), 1 / fast)
    pairs = np.stack([frequency * slow, frequency * fast], -1)
    of_sections = pairs.reshape(*parameters.shape[:-1], 2 * frequency.shape[-1])
    return np.concatenate([of_sections, -np.exp(log_lag_frequency)], -1)


def parameters_from_poles(poles: Complex) -> Array:
    """The parameters (order,) of a denominator with these poles, the slowest section first.

    An unstable pole is mirrored into the left half-plane.
    """
    upper = poles[poles.imag > 0]
    real_rates = np.sort(np.maximum(np.abs(poles[poles.imag == 0].real), 1e-300))
    lag_rate = real_rates[:0]
    if len(real_rates) % 2:
        # Neighbouring real poles share a section, so that a fit can merge them into a complex pair.
        # The lag is the pole whose removal leaves the closest pairs.
        gaps = np.diff(np.log(real_rates))
        lag_index = min(
            range(0, len(real_rates), 2), key=lambda k: gaps[:k:2].sum() + gaps[k + 1 :: 2].sum()
        )
        lag_rate = real_rates[lag_index : lag_index + 1]
        real_rates = np.delete(real_rates, lag_index)
    slower, faster = real_rates[::2], real_rates[1::2]
    frequency = np.append(np.abs(upper), np.sqrt(slower) * np.sqrt(faster))
    decay_rate = np.append(np.abs(upper.real), (slower + faster) / 2)
    damping = np.maximum(decay_rate / frequency, 1e-300)
    sections = np.log([frequency, damping]).T[np.argsort(frequency)]
    return np.append(sections, np.log(lag_rate))


def numerator_basis(parameters: Array, zeros: int, s: Complex) -> Complex:
    """The functions that the coefficients multiply, at the points s: (points, zeros + 1).

    They span all the transfer functions with these poles and up to that many zeros.
    """
    normalised_s, _, sections, lag = _evaluate_factors(parameters, s)
    parallel, constants = _numerator_structure(len(parameters), zeros)
    lowpass = 1 / sections[:, :parallel]
    bandpass = normalised_s[:, :parallel] * lowpass
    in_parallel = np.hstack([lowpass, bandpass, 1 / lag, np.ones((len(s), constants))])
    return in_parallel * (1 / sections[:, parallel:]).prod(1, keepdims=True)


def log_denominator_derivatives(parameters: Array, s: Complex) -> Complex:
    """The derivative of −log(denominator) with respect to each parameter, (points, order)."""
    normalised_s, damping_term, sections, lag = _evaluate_factors(parameters, s)
    by_frequency = (2 * normalised_s**2 + damping_term) / sections
    by_damping = -damping_term / sections
    of_sections = np.stack([by_frequency, by_damping], -1).reshape(len(s), -1)
    return np.hstack([of_sections, 1 - 1 / lag])


def _split(parameters: Array) -> tuple[Array, Array, Array]:
    """The sections' log ω and log ζ (..., sections), and the lag's log ω (..., 0 or 1)."""
    paired = parameters.shape[-1] // 2 * 2
    return parameters[..., 0:paired:2], parameters[..., 1:paired:2], parameters[..., paired:]


def _numerator_structure(order: int, zeros: int) -> tuple[int, int]:
    """The number p of sections in parallel, and the number (0 or 1) of constant terms d."""
    return divmod(zeros + 1 - order % 2, 2)


def _evaluate_factors(parameters: Array, s: Complex) -> tuple[Complex, Complex, Complex, Complex]:
    """s/ω, 2ζ s/ω and Q for each section (points, sections), and then L (points, 0 or 1)."""
    log_frequency, log_damping, log_lag_frequency = _split(parameters)
    normalised_s = s[:, None] * np.exp(-log_frequency)
    damping_term = 2 * np.exp(log_damping) * normalised_s
    sections = normalised_s**2 + damping_term + 1
    lag = s[:, None] * np.exp(-log_lag_frequency) + 1
    return normalised_s, damping_term, sections, lag


@dataclass(frozen=True, eq=False)
class ContinuousTransfers:
    """Transfer matrices of one structure: the best fit first, and then draws from the posterior.

    All the input-output pairs of a member share its denominator.

    Attributes
    ----------
    parameters : (members, order) array
        Of the denominator, with ω in radians per unit of time.
    coefficients : (members, ny, nu, zeros + 1) array
        Of the numerators, in the order that the module describes.
    dead_time : (members, ny, nu) array
        In the same unit of time.
    """

    parameters: Array
    coefficients: Array
    dead_time: Array

    def __len__(self) -> int:
        return len(self.parameters)

    def __getitem__(self, members: slice) -> "ContinuousTransfers":
        return ContinuousTransfers(
            self.parameters[members], self.coefficients[members], self.dead_time[members]
        )

    @property
    def order(self) -> int:
        return int(self.parameters.shape[1])

    @property
    def zeros(self) -> int:
        """The degree of the numerators."""
        return int(self.coefficients.shape[-1]) - 1

    def poles(self) -> Complex:
        """Each member's poles in the s plane, (members, order)."""
        return poles_from_parameters(self.parameters)

    def without_dead_time(self) -> "ContinuousTransfers":
        return replace(self, dead_time=np.zeros_like(self.dead_time))

    def at(self, s: Complex) -> Complex:
        """Each member's G(s) at the points s, (members, points, ny, nu)."""
        if len(s) > _BLOCK_POINTS:
            blocks = np.array_split(s, len(s) // _BLOCK_POINTS + 1)
            return np.concatenate([self.at(block) for block in blocks], axis=1)
        rational = [
            np.tensordot(numerator_basis(parameters, self.zeros, s), coefficients, (1, 2))
            for parameters, coefficients in zip(self.parameters, self.coefficients, strict=True)
        ]
        return np.array(rational) * np.exp(-s[:, None, None] * self.dead_time[:, None])

    def response(self, frequency: Array) -> Complex:
        """The frequency responses (members, points, ny, nu), at cycles per unit of time."""
        return self.at(2j * np.pi * frequency)

    def step_amplitudes(self) -> Complex:
        """The amplitudes c (members, order, ny, nu) in the step response G(0) + Σ c exp(pole t).

        The dead time is left out. They are fitted to G(s) = G(0) + Σ c s / (s − pole) at points in
        the right half-plane opposite the poles. Unlike the formula for a residue, that stays
        accurate where poles coincide.
        """
        amplitudes = np.zeros((len(self), self.order, *self.dead_time.shape[1:]), complex)
        if not self.order:
            return amplitudes
        for member, poles in enumerate(self.poles()):
            s = np.concatenate([-poles.conj(), 1j * poles.imag - 3 * poles.real])
            values = self[member : member + 1].without_dead_time().at(np.append(s, 0))[0]
            less_gain = (values[:-1] - values[-1]).reshape(len(s), -1)
            solution = np.linalg.lstsq(s[:, None] / (s[:, None] - poles), less_gain)[0]
            amplitudes[member] = solution.reshape(amplitudes.shape[1:])
        return amplitudes

    def polynomials(self, row: int, column: int, unit: float = 1.0) -> tuple[Array, Array]:
        """Multiply out the pair from input `column` to output `row`, without its dead time.

        Returns the numerators (members, zeros + 1) and the denominators (members, order + 1), in
        falling powers of s / `unit`.
        """
        members = zip(self.parameters, self.coefficients[:, row, column], strict=True)
        numerators, denominators = zip(
            *(_multiply_out(parameters, weights, unit) for parameters, weights in members),
            strict=True,
        )
        return np.array(numerators), np.array(denominators)

    def realisation(self, row: int, column: int) -> tuple[Array, Array, Array, Array]:
        """Continuous-time A, B, C and D of one pair of the best fit, without its dead time.

        Section k has the states 2k and 2k + 1, which are 1 / Qₖ and (s/ωₖ) / Qₖ times its input.
        """
        parameters = self.parameters[0]
        coefficients = self.coefficients[0, row, column]
        order = self.order
        parallel, constants = _numerator_structure(order, self.zeros)
        AB = np.zeros((order, order + 1))
        CD = np.zeros(order + 1)

        # The sections in series come first. The last of them feeds all that stands in parallel.
        feed = order  # the column of [A B] that drives the next section: at first, the input
        for k in (*range(parallel, order // 2), *range(parallel)):
            frequency, damping = np.exp(parameters[2 * k : 2 * k + 2])
            lowpass, bandpass = 2 * k, 2 * k + 1
            AB[lowpass, bandpass] = frequency
            AB[bandpass, lowpass] = -frequency
            AB[bandpass, bandpass] = -2 * damping * frequency
            AB[bandpass, feed] = frequency
            if k < parallel:
                CD[lowpass] = coefficients[k]
                CD[bandpass] = coefficients[parallel + k]
            else:
                feed = lowpass
        if order % 2:
            lag_frequency = np.exp(parameters[-1])
            AB[-1, order - 1] = -lag_frequency
            AB[-1, feed] = lag_frequency
            CD[order - 1] = coefficients[2 * parallel]
        if constants:
            CD[feed] += coefficients[-1]
        return AB[:, :-1], AB[:, -1:], CD[None, :-1], CD[None, -1:]


def _multiply_out(parameters: Array, coefficients: Array, unit: float) -> tuple[Array, Array]:
    """One function's numerator and denominator, in falling powers of s / `unit`."""
    log_frequency, log_damping, log_lag_frequency = _split(parameters)
    times = unit * np.exp(-log_frequency)
    sections = np.array([times**2, 2 * np.exp(log_damping) * times, np.ones(len(times))]).T
    parallel, constants = _numerator_structure(len(parameters), len(coefficients) - 1)

    fractions = [
        ([coefficients[parallel + k] * times[k], coefficients[k]], sections[k])
        for k in range(parallel)
    ]
    for lag_time in unit * np.exp(-log_lag_frequency):
        fractions.append(([coefficients[2 * parallel]], [lag_time, 1.0]))

    numerator = np.array([coefficients[-1] if constants else 0.0])
    denominator = np.ones(1)
    for top, bottom in fractions:
        numerator = np.polyadd(np.convolve(numerator, bottom), np.convolve(top, denominator))
        denominator = np.convolve(denominator, bottom)
    for section in sections[parallel:]:
        denominator = np.convolve(denominator, section)
    return numerator[-len(coefficients) :], denominator
