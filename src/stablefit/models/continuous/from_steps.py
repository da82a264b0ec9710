"""Transfer functions in s for a discrete-time model, fitted to each pair's step response.

Behind a zero-order hold, a model's step response is that of the continuous plant at the sampling
instants. This module computes the response of each pair, with posterior draws of it, and has
`analysis.step_fit` fit a rational function with a dead time to it. The fits count time in samples,
and are converted to the unit of `dt` here.

A formula gives a gain, a dead time or a time constant with the same digits as
`Model.characteristics` does. Its other numbers are rounded by their scatter over the draws.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stablefit._checks import whole_number
from stablefit._threads import one_thread
from stablefit._typing import Array, Complex
from stablefit.analysis.characteristics import SETTLING_BAND, Characteristics
from stablefit.analysis.digits import format_rounded, format_with_limits
from stablefit.analysis.knowledge import Limits
from stablefit.analysis.step_fit import MAX_POLES, StepFit, StepResponse, fit_step
from stablefit.analysis.step_function import DelayedTransferFunction
from stablefit.dynamics.systems import PartialFraction, Systems
from stablefit.models.continuous.formulas import transfer_function_text
from stablefit.models.continuous.transfer_function import PairFunctions, scipy_transfer_function

_DRAWS = 32
#: A response is fitted over this multiple of its settling time, and over so many further samples.
_SETTLING_TIMES, _EXTRA_LAGS = 1.5, 12
#: The half-width of a normal distribution's central 90%, in standard deviations.
_HALF_WIDTH = 1.645
#: In samples. The misfit has a kink where the dead time is a whole sample, which hides its scatter.
_MIN_DEAD_TIME_UNCERTAINTY = 0.02
#: The places of these in the list that `_coefficient_groups` returns.
_NUMERATOR, _DEAD_TIME, _FIRST_FACTOR = 0, 1, 2


@dataclass(frozen=True, eq=False)
class StepFunctions(PairFunctions):
    """The `fits`, by output and then by input, with the model's own `characteristics`.

    Both count time in samples of length `dt`.
    """

    fits: list[list[StepFit]]
    characteristics: Characteristics
    dt: float

    @property
    def dead_times(self) -> Array:
        return np.array([[fit.best.dead_time * self.dt for fit in row] for row in self.fits])

    @property
    def errors(self) -> Array:
        return np.array([[fit.error for fit in row] for row in self.fits])

    def coefficients(self, row: int, column: int) -> tuple[Array, Array]:
        best = self.fits[row][column].best
        denominator = np.array([0.0, 1.0] if best.integrates else [1.0])
        for factor in best.factors:
            denominator = np.convolve(denominator, factor)
        numerator = _in_time_unit(best.numerator, best.integrates, self.dt)
        denominator = _in_time_unit(denominator, best.integrates, self.dt)
        return numerator[::-1], denominator[::-1]

    def formula(self, row: int, column: int, unit: float) -> str:
        fit, dt = self.fits[row][column], self.dt / unit
        groups = _coefficient_groups(fit.best, fit.best, dt)
        drawn_groups = [_coefficient_groups(draw, fit.best, dt) for draw in fit.draws]

        texts: list[list[str]] = []
        for group, values in enumerate(groups):
            texts.append([])
            for place, value in enumerate(values):
                drawn = [draw[group][place] for draw in drawn_groups]
                uncertainty = _HALF_WIDTH * float(np.std(drawn))
                if group == _DEAD_TIME:
                    uncertainty = max(uncertainty, _MIN_DEAD_TIME_UNCERTAINTY * dt)
                texts[group].append(format_rounded(value, uncertainty))

        for group, (stated, lower, upper) in self._stated_intervals(row, column, dt).items():
            value = groups[group][0]
            if math.isclose(value, stated) or lower < value < upper < math.inf:
                text, _, _ = format_with_limits(value, lower, upper)
                # A time constant that is rounded to 0 would make its factor vanish.
                if text != "0" or group != _FIRST_FACTOR:
                    texts[group][0] = text

        (dead_time,) = texts[_DEAD_TIME]
        return transfer_function_text(
            texts[_NUMERATOR],
            None if dead_time == "0" else dead_time,
            texts[_FIRST_FACTOR:],
            fit.best.integrates,
        )

    def to_scipy(self, row: int, column: int) -> Any:
        return scipy_transfer_function(*self.coefficients(row, column))

    def _stated_intervals(self, row: int, column: int, dt: float) -> dict[int, Array]:
        """Pick the characteristic (value, lower, upper) that matches a group's first number."""
        best = self.fits[row][column].best
        stated = {
            name: table[:, row, column] for name, table in self.characteristics.values.items()
        }
        intervals = {
            _NUMERATOR: stated["slope"] / dt if best.integrates else stated["gain"],
            _DEAD_TIME: stated["dead_time"] * dt,
        }
        if best.order == 1 and math.isclose(best.factors[0][1], stated["time_constant"][0]):
            intervals[_FIRST_FACTOR] = stated["time_constant"] * dt
        return intervals


def fit_step_responses(
    systems: Systems,
    draws: Systems,
    characteristics: Characteristics,
    record_length: int,
    dt: float,
    poles: int | None,
    zeros: int | None,
    limits: Sequence[Sequence[Limits]],
) -> StepFunctions:
    """Fit a transfer function with a dead time to the mean step response of each pair.

    Parameters
    ----------
    systems, draws : Systems
        The model, and draws from its posterior.
    characteristics : Characteristics
        The model's gains and times, which the functions keep.
    record_length : int
        In samples. It bounds the length of a response that does not settle.
    dt : float
    poles, zeros : int or None
        As the user gave them. None asks for the fewest that the posterior supports.
    limits : table of Limits
        What is known of each pair, by output and then by input.
    """
    if poles is not None:
        poles = whole_number("poles", poles, 0, MAX_POLES)
    if zeros is not None:
        zeros = whole_number("zeros", zeros, 0, MAX_POLES if poles is None else poles)
    fits: list[list[StepFit]] = [[] for _ in range(systems.outputs)]
    with one_thread():
        steps = _step_responses(systems, draws.at_most(_DRAWS), characteristics, record_length)
        for row, step in steps:
            known = limits[row][len(fits[row])]
            fits[row].append(fit_step(replace(step, limits=known), poles, zeros))
    return StepFunctions(fits, characteristics, dt)


def _step_responses(
    systems: Systems, draws: Systems, characteristics: Characteristics, record_length: int
) -> Iterator[tuple[int, StepResponse]]:
    """Yield each pair's output index and step response, until well after it has settled."""
    values = {name: table[0] for name, table in characteristics.values.items()}
    # The settling time is NaN for an integrator, and infinite if it is far beyond the record.
    settling = np.nan_to_num(values["settling_time"], nan=record_length / 4, posinf=record_length)
    transient_lags = np.minimum(_SETTLING_TIMES * settling, 4 * record_length)
    lengths = (transient_lags + values["dead_time"] + _EXTRA_LAGS).astype(int)
    mean_steps = systems.mean_impulse(lengths.max())[0].cumsum(0)
    drawn_steps = draws.plant_impulses(lengths.max()).cumsum(1)
    fractions = systems.partial_fractions()

    for (row, column), lags in np.ndenumerate(lengths):
        integrates = bool(characteristics.integrates[row, column])
        if integrates:
            mean, drawn = _ramp_responses(systems, draws, row, column, lags)
        else:
            mean, drawn = mean_steps[:lags, row, column], drawn_steps[:, :lags, row, column]
        poles = None if fractions is None else _known_poles(fractions, row, column, integrates)
        reported = {name: table[:, row, column] for name, table in characteristics.values.items()}
        yield row, StepResponse(mean, drawn, reported, integrates, poles)


def _known_poles(
    fractions: list[PartialFraction], row: int, column: int, integrates: bool
) -> Complex:
    """List a pair's slowest poles as log z, per sample, without that of its integrator."""
    poles = np.array([term.pole for term in fractions if term.residue[row, column]], complex)
    poles = np.append(poles, poles[poles.imag > 0].conj())
    poles = poles[np.argsort(-np.abs(poles))]
    if integrates:
        poles = poles[1:]
    has_continuous_counterpart = (poles.real > 0) | (poles.imag != 0)
    return np.log(poles[has_continuous_counterpart][:MAX_POLES])


def _ramp_responses(
    systems: Systems, draws: Systems, row: int, column: int, max_lags: int
) -> tuple[Array, Array]:
    """Compute an integrating pair's step response, (lags,), and draws of it, (draws, lags).

    They end some time after the slope has settled. Members that do not integrate are left out.
    """
    slopes = np.nanmean(_impulses_without_leak(systems, max_lags)[:, :, row, column], axis=0)
    unsettled = np.abs(slopes - slopes[-1]) > SETTLING_BAND * abs(slopes[-1])
    settling = np.flatnonzero(unsettled).max(initial=0)
    lags = min(int(_SETTLING_TIMES * settling) + _EXTRA_LAGS, max_lags)
    drawn = _impulses_without_leak(draws, lags)[:, :, row, column].cumsum(1)
    return slopes[:lags].cumsum(), drawn[~np.isnan(drawn[:, 0])]


def _impulses_without_leak(systems: Systems, lags: int) -> Array:
    """Compute impulse responses, (members, lags, ny, nu), as if the slowest pole p were at 1.

    A stable model stands for an integrator by such a pole. Multiplying by (1 − p z⁻¹) / (1 − z⁻¹)
    moves it. A pair that has none gets NaN.
    """
    impulses = systems.plant_impulses(lags)
    leak = 1 - systems.integrator_poles()[:, None]
    return impulses + leak * (impulses.cumsum(1) - impulses)


def _in_time_unit(polynomial: Array, integrates: bool, dt: float) -> Array:
    """Convert coefficients in rising powers of s from samples to the unit of `dt`.

    With an integrator they are also divided by dt, so that its factor in a denominator stays s.
    """
    powers = np.arange(len(polynomial))
    return polynomial * dt ** (powers - 1 if integrates else powers)


def _coefficient_groups(
    function: DelayedTransferFunction, best: DelayedTransferFunction, dt: float
) -> list[list[float]]:
    """List a formula's numbers: the numerator's, the dead time, then those of each factor.

    A quadratic factor is split into two lags wherever the `best` fit has real poles, so that a
    draw's numbers line up with the best fit's.
    """
    numerator = _in_time_unit(function.numerator, function.integrates, dt)
    groups = [list(numerator), [function.dead_time * dt]]
    for factor, best_factor in zip(function.factors, best.factors, strict=True):
        has_two_real_poles = len(best_factor) > 2 and best_factor[1] ** 2 >= 4 * best_factor[2]
        if has_two_real_poles:
            _, a1, a2 = factor
            slower = (a1 + math.sqrt(max(a1**2 - 4 * a2, 0))) / 2
            groups += [[slower * dt], [a2 / slower * dt]]
        else:
            groups.append(list(factor[1:] * dt ** np.arange(1, len(factor))))
    return groups
