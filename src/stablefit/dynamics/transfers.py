"""Low-order transfer functions with dead times, each output with noise of its own."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.dynamics import disturbance
from stablefit.dynamics.realisation import Realisation, observer_form, side_by_side
from stablefit.dynamics.systems import Past, Systems
from stablefit.structured.sections import TRACE, delayed, filtered, free_responses, product

#: Rows from which an unknown start can be told, beyond the delay and one for each pole.
_LEARNING_ROWS = 8


@dataclass(frozen=True, eq=False)
class TransferSystems(Systems):
    """yᵢ = levelᵢ + Σⱼ z^−lagᵢⱼ (numeratorᵢⱼ / sectionsᵢⱼ) (uⱼ − restᵢⱼ) + (zerosᵢ / polesᵢ) eᵢ.

    Polynomials are in z⁻¹, and a product of them has its monic factors along the last axis but
    one. A model with no input has one path all the same: the free decay that its record showed,
    as the response to a pulse.

    Attributes
    ----------
    numerator : (members, ny, paths, taps) array
    sections : (members, ny, paths, factors, 3) array
    lag, dead_time : (members, ny, paths) arrays
        The whole samples before the numerator, and the dead time of the plant behind the hold.
    rest, integrates : (members, ny, paths) arrays
        The operating point, but for a path that integrates: the input that holds it still.
    level : (members, ny) array
    noise_zeros, noise_poles : (members, ny, factors, 3) arrays
    likeliest : a set of one
        The member that predicts the disturbance for all. None for that set itself.
    scales : (ny, 3) array
        Standard deviations: of the innovations, of an unknown start, and of a recording's level.
    """

    numerator: Array
    sections: Array
    lag: Array
    dead_time: Array
    rest: Array
    integrates: Array
    level: Array
    noise_zeros: Array
    noise_poles: Array
    weights: Array
    scales: Array
    has_inputs: bool
    likeliest: "TransferSystems | None" = None

    @property
    def outputs(self) -> int:
        return self.level.shape[1]

    @property
    def inputs(self) -> int:
        return self.lag.shape[2] * self.has_inputs

    @property
    def centre(self) -> "TransferSystems":
        return self.likeliest or self

    @property
    def order(self) -> int:
        centre = self.centre
        degrees = _degrees(centre.sections).max(), _degrees(centre.noise_poles).max()
        return int(degrees[0] if self.has_inputs else max(degrees))

    @property
    def delays(self) -> tuple[int, ...]:
        return tuple(self.centre.lag[0].min(0)[: self.inputs].astype(int).tolist())

    @property
    def is_minimal(self) -> bool:
        return self.outputs == 1 or bool(self.integrates.any())

    @property
    def history(self) -> int:
        return 0

    @property
    def memory(self) -> int:
        return int(self.centre.lag.max()) + self.order + _LEARNING_ROWS

    def take(self, members: slice | Array, weights: Array) -> Self:
        taken = {name: getattr(self, name)[members] for name in BY_MEMBER}
        return replace(self, **taken | {"weights": weights, "likeliest": self.centre})

    def poles(self) -> Complex:
        parts = [
            roots_of(each).reshape(len(self), -1) for each in (self.sections, self.noise_poles)
        ]
        return np.hstack(parts)

    def plant_impulses(self, lags: int) -> Array:
        result = np.zeros((len(self), self.outputs, self.inputs, lags))
        pulse = np.eye(1, lags)[0] + TRACE
        for index in np.ndindex(result.shape[:3]):
            result[index] = self._respond(index, pulse)
        return np.moveaxis(result, 3, 1)

    def noise_impulses(self, lags: int) -> Array:
        result = np.zeros((len(self), lags, self.outputs, self.outputs))
        pulse = np.eye(1, lags)[0] + TRACE
        for member, output in np.ndindex(self.level.shape):
            zeros, poles = self.noise_zeros[member, output], self.noise_poles[member, output]
            result[member, :, output, output] = _cascade(product(_factors(zeros)), poles, pulse)
        return result

    def frequency_responses(self, cycles: Array) -> tuple[Complex, Complex]:
        shift = np.exp(-2j * np.pi * cycles)

        def at(polynomials: Array) -> Array:
            return polynomials @ shift ** np.arange(polynomials.shape[-1])[:, None]

        plant = at(self.numerator) / at(self.sections).prod(-2) * shift ** self.lag[..., None]
        noise = at(self.noise_zeros).prod(-2) / at(self.noise_poles).prod(-2)
        diagonal = np.moveaxis(noise, 2, 1)[..., None] * np.eye(self.outputs)
        return np.moveaxis(plant[:, :, : self.inputs], 3, 1), diagonal

    def free_runs(self, u: Array, past: Past) -> Array:
        y, inputs = _continued(u, past)
        return self._tracked(self._driven(inputs, len(y) > len(u)), y, 1)[:, len(y) - len(u) :]

    def simulate(self, u: Array, past: Past) -> Array:
        y, inputs = _continued(u, past)
        return self._mean(y, inputs, len(y) > len(u), 1)[len(y) - len(u) :]

    def predict(self, u: Array, past: Past, horizon: int) -> Array:
        """A missing input ends a run of predictions, and the next starts afresh."""
        result = np.full(past.y.shape, np.nan)
        driven = ~np.isnan(u.sum(1))
        for first, stop in np.flatnonzero(np.diff(driven, prepend=False, append=False)).reshape(
            -1, 2
        ):
            result[first:stop] = self._mean(past.y[first:stop], u[first:stop], True, horizon)
        return result

    def resting(self, output_level: Array, input_level: Array) -> tuple[Array, Array, Array]:
        level, centre = self.weights @ self.level, self.centre
        if not self.has_inputs:
            return level, input_level, np.zeros(self.outputs)
        still = centre.rest[0, centre.integrates[0].argmax(0), np.arange(self.inputs)]
        return level + (centre.gains()[0] * (still - centre.rest[0])).sum(1), still, 0 * level

    def realisation(self) -> Realisation | None:
        """With one observer form for each output."""
        if len(self) > 1:
            return None
        centre, blocks = self.centre, []
        for output in range(self.outputs):
            paths = [_factors(each) for each in centre.sections[0, output]]
            numerators = [
                np.append(np.zeros(int(lag)), taps)
                for lag, taps in zip(
                    centre.lag[0, output], centre.numerator[0, output], strict=True
                )
            ]
            numerators.append(product(_factors(centre.noise_zeros[0, output])))
            paths.append(_factors(centre.noise_poles[0, output]))
            # A factor that several share is one mode, and a free decay's is kept as a state.
            common: list[Array] = []
            for path in paths:
                common += _others(path, common)
            denominator = product(common)
            rows = [
                product([n, *_others(common, path)])
                for n, path in zip(numerators, paths, strict=True)
            ]
            blocks.append(observer_form(denominator, rows[: self.inputs], rows[-1]))
        return side_by_side(blocks)

    def _respond(self, index: tuple[int, ...], signal: Array) -> Array:
        response = _cascade(self.numerator[index], self.sections[index], signal)
        return delayed(response, int(self.lag[index]))

    def _driven(self, u: Array, held: bool) -> Array:
        """What the inputs cause, (members, samples, ny). Before, they rested, or were `held`."""
        result = np.repeat(self.level[:, :, None], len(u), axis=2)
        gains = self.gains()
        for index in np.ndindex(gains.shape):
            signal, before = u[:, index[2]], self.rest[index]
            if held and not self.integrates[index]:
                result[index[:2]] += gains[index] * (signal[0] - before)
                before = signal[0]
            if len(u):
                result[index[:2]] += self._respond(index, signal - before + TRACE)
        return result.transpose(0, 2, 1)

    def _mean(self, y: Array, u: Array, held: bool, horizon: int) -> Array:
        parts = self.batches(y.size)
        driven = sum(np.tensordot(part.weights, part._driven(u, held), 1) for part in parts)
        return self._tracked(np.asarray(driven)[None], y, horizon)[0]

    def _tracked(self, driven: Array, y: Array, horizon: int) -> Array:
        """Add to each run (runs, samples, ny) the disturbance that the earlier outputs show."""
        centre = self.centre
        for output in np.flatnonzero(~np.isnan(y).all(0)).tolist():
            deviation = self.scales[output, 0]
            zeros, poles = (
                product(_factors(each[0, output]))
                for each in (centre.noise_zeros, centre.noise_poles)
            )
            rest = (y[:, output] - driven[:, :, output]) / deviation
            traces = centre._traces(output, len(y)) / deviation
            driven[:, :, output] += deviation * disturbance.expected(
                rest, zeros, poles, traces, horizon
            )
        return driven

    def _traces(self, output: int, samples: int) -> Array:
        """What an unknown start can add: free responses, from before and after each dead time."""
        _, start, level = self.scales[output]
        slowest = max(
            np.abs(roots_of(each[0, output])).max() for each in (self.sections, self.noise_poles)
        )
        lags = self.lag[0, output].astype(int)
        length = samples if level else min(int(lags.max() + 40 / (1 - slowest)), samples)
        traces = free_responses(_factors(self.noise_poles[0, output]), length)
        for lag, sections in zip(lags, self.sections[0, output], strict=True):
            traces += (free := free_responses(_factors(sections), length))
            if lag > 1:
                traces += [1.0 * (np.arange(length) < lag), *(delayed(each, lag) for each in free)]
        levels = [np.full(length, level)] * bool(level)
        return np.array([*(start * trace for trace in traces), *levels]).reshape(-1, length)


BY_MEMBER = [entry.name for entry in fields(TransferSystems)][:9]


def roots_of(sections: Array) -> Complex:
    """Of monic factors (..., 3), as (..., 2). A factor of lower degree has roots at 0."""
    half, last = -sections[..., 1] / 2, sections[..., 2]
    larger = half + np.where(half < 0, -1, 1) * np.sqrt((half**2 - last).astype(complex))
    return np.stack([larger, last / np.where(larger == 0, 1, larger)], axis=-1)


def _degrees(sections: Array) -> Array:
    return np.where(sections[..., 2] != 0, 2, sections[..., 1] != 0).sum(-1)


def _factors(sections: Array) -> list[Array]:
    """Without the padding."""
    return [each if each[2] else each[:2] for each in sections if each[1] or each[2]]


def _others(common: list[Array], own: list[Array]) -> list[Array]:
    """The factors of `common` that `own` does not account for."""
    rest = [tuple(factor) for factor in common]
    for factor in map(tuple, own):
        if factor in rest:
            rest.remove(factor)
    return list(map(np.array, rest))


def _cascade(numerator: Array, sections: Array, signal: Array) -> Array:
    first, *others = _factors(sections) or [np.ones(1)]
    for factor in others:
        signal = filtered([1.0], factor, signal)
    return filtered(numerator, first, signal)


def _continued(u: Array, past: Past) -> tuple[Array, Array]:
    """The past and the run as one record, from the last missing input on. NaN marks outputs."""
    gaps = np.flatnonzero(np.isnan(past.u.sum(1)))
    u_past = past.u[gaps[-1] + 1 :] if len(gaps) else past.u
    rows = len(u_past) if len(gaps) else max(len(past.y), len(u_past))
    earlier = np.tile(u_past[0] if len(u_past) else past.input_level, (rows - len(u_past), 1))
    y = np.full((rows + len(u), len(past.output_level)), np.nan)
    kept = min(len(past.y), rows)
    y[rows - kept : rows] = past.y[len(past.y) - kept :]
    return y, np.vstack([earlier, u_past, u])
