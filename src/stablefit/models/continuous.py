"""The continuous-time transfer function that `Model.continuous` returns."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stablefit._checks import whole_number
from stablefit._threads import one_thread
from stablefit._typing import Array
from stablefit.analysis import characteristics
from stablefit.analysis.characteristics import Characteristics
from stablefit.analysis.digits import rounded, rounded_together
from stablefit.analysis.findings import spoken
from stablefit.analysis.step_fit import MOST_POLES, Fitted, Rational, Step, fit_step
from stablefit.analysis.summary import Summary, pair_of
from stablefit.dynamics.systems import Systems
from stablefit.models.export import signal_names

Channel = str | int | None
_DRAWS = 32


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousModel:
    """G(s) e^(−dead_time s) for each pair, with time in the units of the model's `dt`.

    `dead_time` and `error` are numbers for one input and one output, and else (ny, nu) arrays.
    """

    _pairs: list[list[Fitted]]
    _stated: Characteristics
    _summary: Summary

    @property
    def dead_time(self) -> Any:
        return self._table(
            [[each.best.dead_time * self._dt for each in row] for row in self._pairs]
        )

    @property
    def error(self) -> Any:
        """‖s − ŝ‖ / ‖s‖, for the step response s of the full model until it has settled."""
        return self._table([[each.error for each in row] for row in self._pairs])

    def coefficients(self, output: Channel = None, input: Channel = None) -> tuple[Array, Array]:
        """One pair's numerator and denominator, from the highest power of s down."""
        row, column = pair_of(self._summary, output, input)
        best = self._pairs[row][column].best
        denominator = np.array([0.0] * best.integrates + [1.0])
        for factor in best.factors:
            denominator = np.convolve(denominator, factor)
        numerator, denominator = (
            (each * self._dt ** (np.arange(len(each)) - best.integrates))[::-1]
            for each in (best.numerator, denominator)
        )
        return numerator, denominator

    def formula(self, output: Channel = None, input: Channel = None, *, unit: float = 1.0) -> str:
        """One pair, with no more digits than the posterior supports; in hours for `unit` 3600."""
        row, column = pair_of(self._summary, output, input)
        stated = {name: each[:, row, column] for name, each in self._stated.values.items()}
        return _formula(self._pairs[row][column], stated, self._dt / unit)

    def to_scipy(self, output: Channel = None, input: Channel = None) -> Any:
        """One pair's rational part, as a continuous `scipy.signal.TransferFunction`."""
        from scipy import signal

        return signal.TransferFunction(*self.coefficients(output, input))

    def to_control(self, pade: int | None = None) -> Any:
        """The rational part in python-control; with a `pade` order, the dead time too."""
        import control

        shape = len(self._pairs), len(self._pairs[0])
        numerators, denominators = (
            [[np.ones(1)] * shape[1] for _ in self._pairs] for _ in range(2)
        )
        for row, column in np.ndindex(shape):
            delay = ([1.0], [1.0])
            if pade is not None:
                delay = control.pade(
                    self._pairs[row][column].best.dead_time * self._dt, whole_number("pade", pade)
                )
            rational = self.coefficients(row, column)
            numerators[row][column], denominators[row][column] = map(np.convolve, rational, delay)
        names = self._summary.input_names, self._summary.output_names
        return control.tf(
            numerators,
            denominators,
            inputs=signal_names([*names[0]]),
            outputs=signal_names([*names[1]]),
        )

    def __repr__(self) -> str:
        outputs, inputs = self._summary.output_names, self._summary.input_names
        return "\n".join(
            f"{spoken(outputs[row])} / {spoken(inputs[column])} = {self.formula(row, column)}"
            for row, column in np.ndindex(len(outputs), len(inputs))
        )

    @property
    def _dt(self) -> float:
        return self._summary.dt or 1.0

    @staticmethod
    def _table(values: list[list[float]]) -> Any:
        return values[0][0] if np.size(values) == 1 else np.array(values)


def continuous_model(
    systems: Systems,
    draws: Systems,
    found: Characteristics,
    summary: Summary,
    poles: int | None,
    zeros: int | None,
) -> ContinuousModel:
    poles = None if poles is None else whole_number("poles", poles, 0, MOST_POLES)
    zeros = (
        None
        if zeros is None
        else whole_number("zeros", zeros, 0, MOST_POLES if poles is None else poles)
    )
    with one_thread():
        pairs: list[list[Fitted]] = [[] for _ in range(systems.outputs)]
        for row, step in _steps(systems, draws.at_most(_DRAWS), found, summary.rows_used):
            pairs[row].append(fit_step(step, poles, zeros))
    return ContinuousModel(pairs, found, summary)


def _steps(
    systems: Systems, draws: Systems, found: Characteristics, rows: int
) -> Iterator[tuple[int, Step]]:
    """Each pair's output and step response, for half as long again as it takes to settle."""
    own = {name: each[0] for name, each in found.values.items()}
    settling = np.nan_to_num(own["settling_time"], nan=rows / 4, posinf=rows)
    lengths = (np.minimum(1.5 * settling, 4 * rows) + own["dead_time"] + 12).astype(int)
    means = systems.mean_impulse(lengths.max())[0].cumsum(0)
    scatter = draws.plant_impulses(lengths.max()).cumsum(1)
    fractions = systems.fractions()
    for (row, column), lags in np.ndenumerate(lengths):
        mean, drawn = means[:lags, row, column], scatter[:, :lags, row, column]
        integrates, known = bool(found.integrates[row, column]), None
        gain = own["slope" if integrates else "gain"][row, column]
        if fractions is not None:
            roots = np.array(
                [each.pole for each in fractions if each.residue[row, column]], complex
            )
            roots = np.append(roots, roots[roots.imag > 0].conj())
            roots = roots[np.argsort(-np.abs(roots))][integrates:]
            known = np.log(roots[(roots.real > 0) | (roots.imag != 0)][:MOST_POLES])
        if integrates:
            rates = np.nanmean(_rates(systems, lags)[:, :, row, column], axis=0)
            moving = np.abs(rates - rates[-1]) > characteristics.SETTLED * abs(rates[-1])
            lags = min(int(1.5 * np.flatnonzero(moving).max(initial=0)) + 12, lags)
            mean, drawn = rates[:lags].cumsum(), _rates(draws, lags)[:, :, row, column].cumsum(1)
            drawn = drawn[~np.isnan(drawn[:, 0])]
        dead_time, *limits = found.values["dead_time"][:, row, column]
        time_constant = own["time_constant"][row, column]
        yield (
            row,
            Step(
                mean, drawn, gain, dead_time, limits[0], limits[1], time_constant, integrates, known
            ),
        )


def _rates(systems: Systems, lags: int) -> Array:
    """Each member's impulse responses, had their slowest pole been a true integrator."""
    impulses = systems.plant_impulses(lags)
    leak = 1 - systems.slowest_poles()[:, None]
    return impulses + leak * (impulses.cumsum(1) - impulses)


def _numbers(function: Rational, like: Rational, dt: float) -> list[list[float]]:
    """The numerator, the dead time, then each factor, split into lags where `like` splits it."""
    powers = dt ** (np.arange(len(function.numerator)) - function.integrates)
    groups = [list(function.numerator * powers), [function.dead_time * dt]]
    for factor, model in zip(function.factors, like.factors, strict=True):
        if len(model) > 2 and model[1] ** 2 >= 4 * model[2]:
            slow = (factor[1] + math.sqrt(max(factor[1] ** 2 - 4 * factor[2], 0))) / 2
            groups += [[slow * dt], [factor[2] / slow * dt]]
        else:
            groups.append(list(factor[1:] * dt ** np.arange(1, len(factor))))
    return groups


def _formula(fitted: Fitted, stated: Mapping[str, Array], dt: float) -> str:
    """What the characteristics have `stated` too, in samples, is written as they write it."""
    best = fitted.best
    drawn = [_numbers(each, best, dt) for each in fitted.draws]
    shared = [stated["slope"] / dt if best.integrates else stated["gain"], stated["dead_time"] * dt]
    if best.order == 1 and math.isclose(best.factors[0][1], stated["time_constant"][0]):
        shared.append(stated["time_constant"] * dt)

    def written(value: float, group: int, place: int) -> str:
        if not place and group < len(shared):
            own, lower, upper = shared[group]
            if math.isclose(value, own) or lower < value < upper < math.inf:
                text = rounded_together(value, lower, upper)[0]
                if text != "0" or group < 2:  # a lag of 0 would be no lag at all
                    return text
        reach = 1.645 * float(np.std([each[group][place] for each in drawn]))
        if group == 1:  # on a sample, the fit has a kink that hides its scatter
            reach = max(reach, 0.02 * dt)
        return rounded(value, reach)

    numerator, (dead_time,), *factors = (
        [written(value, group, place) for place, value in enumerate(values)]
        for group, values in enumerate(_numbers(best, best, dt))
    )
    text = polynomial_text(numerator) + (f" exp(-{dead_time} s)" if dead_time != "0" else "")
    below = ["s"] * best.integrates + [polynomial_text(["1", *factor]) for factor in factors]
    return text + (
        f" / ({' '.join(below)})" if len(below) > 1 else f" / {below[0]}" if below else ""
    )


def polynomial_text(terms: list[str]) -> str:
    """From its constant term up."""
    powers = ["", " s", *(f" s^{power}" for power in range(2, len(terms)))]
    text = " + ".join(reversed([term + power for term, power in zip(terms, powers, strict=False)]))
    return f"({text.replace('+ -', '- ')})" if len(terms) > 1 else text
