"""The continuous-time transfer function that `Model.continuous` returns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from stablefit._checks import whole_number
from stablefit._threads import one_thread
from stablefit._typing import Array
from stablefit.analysis import characteristics
from stablefit.analysis.continuous import MOST_POLES, Fitted, Rational, Step, fit_step
from stablefit.analysis.digits import rounded
from stablefit.analysis.findings import spoken
from stablefit.analysis.summary import Summary, pair_of
from stablefit.dynamics.blend import parts_of
from stablefit.dynamics.systems import Systems
from stablefit.dynamics.transfers import roots_of
from stablefit.errors import StablefitError
from stablefit.models.export import signal_names

Channel = str | int | None
_DRAWS = 32


@dataclass(frozen=True, eq=False, repr=False)
class ContinuousModel:
    """G(s) e^(−dead_time s) for each pair, with time in the units of the model's `dt`.

    `dead_time` and `error` are numbers for one input and one output, and else (ny, nu) arrays.
    """

    _pairs: list[list[Fitted]]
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

    def formula(self, output: Channel = None, input: Channel = None) -> str:
        """One pair, with no more digits than the posterior supports."""
        row, column = pair_of(self._summary, output, input)
        return _formula(self._pairs[row][column], self._dt)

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
    systems: Systems, draws: Systems, summary: Summary, poles: int | None, zeros: int | None
) -> ContinuousModel:
    poles = None if poles is None else whole_number("poles", poles, 0, MOST_POLES)
    zeros = (
        None
        if zeros is None
        else whole_number("zeros", zeros, 0, MOST_POLES if poles is None else poles)
    )
    if not systems.inputs:
        raise StablefitError("A model with no input has no transfer function. Use modes() instead.")
    with one_thread():
        found = characteristics.characterise(systems, draws, summary.rows_used, 0.9)
        dead_time, integrates = found.values["dead_time"][0], found.integrates
        settling = np.nan_to_num(
            found.values["settling_time"][0], nan=summary.rows_used / 4, posinf=summary.rows_used
        )
        lengths = (np.minimum(1.5 * settling, 4 * summary.rows_used) + dead_time + 12).astype(int)
        mean = systems.mean_impulse(lengths.max())[0].cumsum(0)
        scatter = draws.at_most(_DRAWS).plant_impulses(lengths.max()).cumsum(1)
        transfers, structured = parts_of(systems)[1], characteristics.structured_outputs(systems)
        pairs: list[list[Fitted]] = [[] for _ in range(systems.outputs)]
        for (row, column), lags in np.ndenumerate(lengths):
            known = None
            if transfers is not None and structured[row]:
                roots = roots_of(transfers.centre.sections[0, row, column]).ravel()
                roots = roots[np.argsort(-np.abs(roots))][int(integrates[row, column]) :]
                known = np.log(roots[(roots.real > 0) | (roots.imag != 0)])
            step = Step(
                mean[:lags, row, column],
                scatter[:, :lags, row, column],
                dead_time[row, column],
                bool(integrates[row, column]),
                known,
            )
            pairs[row].append(fit_step(step, poles, zeros))
    return ContinuousModel(pairs, summary)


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


def _formula(fitted: Fitted, dt: float) -> str:
    best = fitted.best
    drawn = [_numbers(each, best, dt) for each in fitted.draws]
    numerator, (dead_time,), *factors = (
        [
            rounded(value, 1.645 * float(np.std([each[g][n] for each in drawn])))
            for n, value in enumerate(group)
        ]
        for g, group in enumerate(_numbers(best, best, dt))
    )
    text = _polynomial(numerator) + (f" exp(-{dead_time} s)" if best.dead_time else "")
    below = ["s"] * best.integrates + [_polynomial(["1", *factor]) for factor in factors]
    return text + (
        f" / ({' '.join(below)})" if len(below) > 1 else f" / {below[0]}" if below else ""
    )


def _polynomial(terms: list[str]) -> str:
    """From its constant term up."""
    powers = ["", " s", *(f" s^{power}" for power in range(2, len(terms)))]
    text = " + ".join(reversed([term + power for term, power in zip(terms, powers, strict=False)]))
    return f"({text.replace('+ -', '- ')})" if len(terms) > 1 else text
