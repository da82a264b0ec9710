"""A continuous-time transfer function with a dead time, and its step response.

    G(s) = (b₀ + b₁ s + …) exp(−dead_time s) / (sⁿ Π (1 + a₁ s + a₂ s²)),

where n is 1 if it integrates and otherwise 0. Time is in samples.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.analysis import constants
from stablefit.analysis.characteristics import SETTLING_BAND, jump_and_lag

#: An integrator is treated as a lag with this pole, so that one formula serves for all poles.
_INTEGRATOR_POLE = -1e-12


@dataclass(frozen=True, eq=False)
class DelayedTransferFunction:
    """One transfer function G(s) of the form that the module describes.

    Attributes
    ----------
    values : array
        First log a₁ and log a₂ of each factor, where the last has no a₂ if the order is odd. Then
        the dead time, at the index `order`. Then the numerator b₀, b₁, ….
    order : int
        The number of poles, not counting an integrator.
    integrates : bool
    """

    values: Array
    order: int
    integrates: bool

    @property
    def factors(self) -> list[Array]:
        """The denominator's factors, each as [1, a₁, a₂] or [1, a₁]."""
        coefficients = np.exp(np.clip(self.values[: self.order], -30, 60))
        return [np.append(1, coefficients[first : first + 2]) for first in range(0, self.order, 2)]

    @property
    def dead_time(self) -> float:
        return float(self.values[self.order])

    @property
    def numerator(self) -> Array:
        """In rising powers of s."""
        return self.values[self.order + 1 :]

    @property
    def poles(self) -> Complex:
        """The poles in the s plane, beginning with the integrator if there is one."""
        poles: list[complex] = [_INTEGRATOR_POLE] if self.integrates else []
        for factor in self.factors:
            if len(factor) == 2:
                poles.append(-1 / factor[1])
                continue
            _, a1, a2 = factor
            discriminant = a1**2 - 4 * a2 or 1e-12  # partial fractions need the poles apart
            longer_time = (a1 + np.sqrt(complex(discriminant))) / 2
            poles += [-1 / longer_time, -longer_time / a2]
        return np.array(poles, dtype=complex)

    def basis_steps(self, lags: Array, terms: int) -> Array:
        """The step responses (lags, terms) for the numerators 1, s, s², …, in closed form."""
        poles = self.poles
        time = np.maximum(lags - self.dead_time, 0)
        leading_coefficient = math.prod(factor[-1] for factor in self.factors)
        differences = np.where(np.eye(len(poles)), 1, poles[:, None] - poles)
        divisors = leading_coefficient * poles * differences.prod(1) + 1e-300
        residues = poles[:, None] ** np.arange(terms) / divisors[:, None]
        steps = (np.expm1(np.outer(time, poles)) @ residues).real
        if terms > len(poles):
            # The direct term's jump is spread over one sample, to be continuous in the dead time.
            steps[:, len(poles)] += np.clip(lags - self.dead_time + 1, 0, 1) / leading_coefficient
        return steps

    def step(self, lags: Array) -> Array:
        """The unit step response at these times."""
        return self.basis_steps(lags, len(self.numerator)) @ self.numerator


def missed_characteristics(
    function: DelayedTransferFunction, reported: Mapping[str, Array], lags: int
) -> tuple[str, ...]:
    """Name the characteristics in which a function's own step response is outside their intervals.

    Parameters
    ----------
    function : DelayedTransferFunction
        It is taken to have the reported gain, and a dead time within the reported interval.
    reported : mapping of (3,) arrays
        One pair's `Characteristics`: each value with its lower and upper limit, in samples.
    lags : int
        The length of the response that is examined.
    """
    step = function.step(np.arange(lags))

    def is_within(name: str, value: float, slack: float) -> bool:
        _, lower, upper = reported[name]
        slack += constants.FORMULA_RELATIVE_SLACK * abs(value)
        return bool(lower - slack <= value <= upper + slack)

    peak = np.abs(step).max()
    agrees = {"direct_term": is_within("direct_term", step[0], SETTLING_BAND * peak)}
    gain, lowest_gain, highest_gain = reported["gain"]
    # The others are measured against the gain, so they mean nothing unless its sign is known.
    if lowest_gain * highest_gain > 0:
        lag = _time_constant(function, step)
        agrees["time_constant"] = is_within("time_constant", lag, constants.FORMULA_TIME_SLACK)
        overshoot = max(100 * ((step / gain).max() - 1), 0)
        agrees["overshoot"] = is_within("overshoot", overshoot, 100 * SETTLING_BAND)
        # A settling time leaps when a swing grazes the band, so the slack is given to the band.
        _, earliest, latest = np.minimum(reported["settling_time"], lags).astype(int)
        error = np.abs(step / gain - 1)
        is_early = earliest > 0 and error[earliest - 1 :].max() < SETTLING_BAND / 2
        is_late = error[latest:].max(initial=0) > 2 * SETTLING_BAND
        agrees["settling_time"] = not (is_early or is_late)
    return tuple(name for name, is_inside in agrees.items() if not is_inside)


def _time_constant(function: DelayedTransferFunction, step: Array) -> float:
    """As `characteristics` defines it, from the function's `step` response (lags,)."""
    gain = np.full((1, 1, 1), function.numerator[0])
    dead_time = np.full((1, 1, 1), function.dead_time)
    jump, lag = jump_and_lag(step.reshape(1, -1, 1, 1), gain, dead_time)
    if not function.order or abs(gain - jump) <= SETTLING_BAND * abs(gain):
        return 0.0
    return float(function.factors[0][1] if function.order == 1 else lag.item())
