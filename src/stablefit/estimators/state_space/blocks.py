"""The diagonal blocks of a state matrix A, which are stable whatever their parameters.

A block has the poles of a `Section`, 1 + a₁s or 1 + a₁s + a₂s², whose parameters are log a₁ and
log a₂. In continuous time, with the sample as the unit, its state matrix is

    M = −1 / a₁    or    M = [[0, ω], [−ω, −2ζω]],  with ω = 1 / √a₂ and 2ζω = a₁ / a₂.

The bilinear transform A = r (I + M/2) (I − M/2)⁻¹ puts the poles inside the circle of radius r. The
two poles of a block pass smoothly between real and complex.
"""

import math
from dataclasses import dataclass

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import (
    MAX_LOG_COEFFICIENT,
    MIN_LOG_COEFFICIENT,
    UNDERFLOW_GUARD,
    Section,
    delayed,
)


@dataclass(frozen=True, eq=False)
class Block:
    """A state matrix of one or two states, with as many parameters.

    Attributes
    ----------
    A : (states, states) array
    slopes : (parameters, states, states) array
        The derivative of A in each parameter.
    polynomial : list of float
        The characteristic polynomial det(I − A z⁻¹), from the constant on.
    """

    A: Array
    slopes: Array
    polynomial: list[float]

    @classmethod
    def of(cls, section: Section, radius: float) -> "Block":
        """The block with the poles of `section`, scaled by `radius`."""
        if len(section) == 1:
            rate = math.exp(-section[0])
            pole = radius * (2 - rate) / (2 + rate)
            slope = radius * rate * 4 / (2 + rate) ** 2
            return cls(np.array([[pole]]), np.array([[[slope]]]), [1.0, -pole])

        omega = math.exp(-section[1] / 2)
        decay = math.exp(section[0] - section[1])  # 2ζω
        inverse = np.array([[1 + decay / 2, omega / 2], [-omega / 2, 1]])  # (I − M/2)⁻¹
        inverse /= 1 + decay / 2 + omega**2 / 4
        slopes_of_M = np.array([[[0, 0], [0, -decay]], [[0, -omega / 2], [omega / 2, decay]]])
        A = radius * (2 * inverse - np.eye(2))
        (a, b), (c, d) = A.tolist()
        return cls(A, radius * inverse @ slopes_of_M @ inverse, [1.0, -a - d, a * d - b * c])

    def resolvent(self, signals: Array) -> Array:
        """Filter `signals` (…, rows) from rest by each entry of (zI − A)⁻¹.

        Entry [i, j] of the result (states, states, …, rows) is state i when a signal drives state
        j. For two states, (zI − A)⁻¹ = (z⁻¹ I + z⁻² (A − tr(A) I)) / det(I − A z⁻¹), so that one
        pass of a filter gives all four entries.
        """
        response = filtered([0.0, 1.0], self.polynomial, signals + UNDERFLOW_GUARD)
        if len(self.A) == 1:
            return response[None, None]
        second_term = self.A + self.polynomial[1] * np.eye(2)
        result = np.multiply.outer(second_term, delayed(response, 1))
        result[0, 0] += response
        result[1, 1] += response
        return result

    @cached
    def steady_state_gain(self) -> Array:
        """(I − A)⁻¹, which turns a constant drive of the states into their steady values."""
        return np.linalg.inv(np.eye(len(self.A)) - self.A)


def pole_bounds(order: int, parameter_count: int) -> tuple[Array, Array]:
    """The limits of all parameters: the first `order` are those of blocks, and the rest free."""
    is_pole = np.arange(parameter_count) < order
    return np.where(is_pole, MIN_LOG_COEFFICIENT, -np.inf), np.where(
        is_pole, MAX_LOG_COEFFICIENT, np.inf
    )
