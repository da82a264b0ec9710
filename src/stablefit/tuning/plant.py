"""Posterior draws of the plant in one loop, and their response on an adaptive grid of frequencies.

`Plant` picks one output and one input out of a model's draws. `Sweep` holds their frequency
responses P. Its grid starts logarithmic, with further points for resonances and the dead time. For
a given controller C, intervals are then halved until the Nyquist curves of L = P C are smooth
enough to read stability and margins from.

A sample is here one period of the controller. Frequencies are in cycles per sample, and times in
samples.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.dynamics.pid import PID
from stablefit.dynamics.systems import Systems
from stablefit.tuning.resampling import Resampling

#: The first grid reaches from below the slow pole that stands for an integrator up to Nyquist.
_BASE_GRID = np.r_[0, np.geomspace(1e-10, 1e-6, 20, endpoint=False), np.geomspace(1e-6, 0.5, 92)]
_MAX_FREQUENCIES = 1200
_MAX_RESONANCES = 24
#: A pole with less than about this damping ratio gets frequencies of its own.
_RESONANT_DAMPING = 0.2
#: Where those lie, in half-widths of the peak.
_RESONANCE_OFFSETS = (-1.5, -0.5, 0, 0.5, 1.5)
#: A step along a Nyquist curve may be this share of its distance from −1.
_MAX_RELATIVE_STEP = 0.15
#: A curve that comes nearer to −1 is far beyond any useful limit, and needs no finer steps.
_MIN_DISTANCE = 0.3


@dataclass(frozen=True, eq=False)
class Plant:
    """The path from one input to one output, for each draw at each operating point.

    Results have one row for each draw at the first operating point, then one for each draw at the
    second, and so on. `len` is the number of draws.

    A sampled controller reads the output before it moves the input. It therefore sees a direct
    term one sample later, and the responses here include that delay.

    Attributes
    ----------
    operating_points : sequence of Systems
        The same draws, of equal weight, linearised at each point. A linear model has one.
    resampling : Resampling
        From the model's sample time to the controller's period.
    """

    operating_points: Sequence[Systems]
    output_index: int
    input_index: int
    resampling: Resampling = field(default_factory=Resampling)

    def __len__(self) -> int:
        return len(self.operating_points[0])

    def at_most(self, count: int) -> Self:
        """Thin the draws to at most `count`."""
        thinned = [draws.at_most(count) for draws in self.operating_points]
        return replace(self, operating_points=thinned)

    def split_by_point(self, values: Array) -> Array:
        """Reshape (rows, …) to (operating points, draws, …)."""
        return values.reshape(len(self.operating_points), len(self), *values.shape[1:])

    def sampled_every(self, samples: float) -> Self:
        """The plant for a controller whose period is this many of the model's samples."""
        return replace(self, resampling=Resampling.of(samples, min(self._model_delays)))

    @cached_property
    def delay(self) -> float:
        """The longest dead time over the operating points."""
        return self.resampling.delay(max(self._model_delays))

    def impulse_responses(self, lags: int) -> Array:
        """Compute the impulse responses that the controller sees, (rows, lags)."""
        blocks = []
        for impulses in self._model_impulses(self.resampling.samples_for(lags)):
            impulses[:, 1] += impulses[:, 0]
            impulses[:, 0] = 0
            blocks.append(self.resampling.impulse_responses(impulses, lags))
        return np.concatenate(blocks)

    def frequency_responses(self, cycles: Array) -> Complex:
        """Compute the frequency responses that the controller sees, (rows, frequencies)."""
        return self.resampling.frequency_responses(self._model_responses, cycles)

    @property
    def _model_delays(self) -> list[float]:
        pair = self.output_index, self.input_index
        return [float(draws.pair_delays[pair]) for draws in self.operating_points]

    def _model_responses(self, cycles: Array) -> Complex:
        """Compute the responses at the model's own sample time, with the direct term postponed."""
        blocks = []
        for draws in self.operating_points:
            entries_per_draw = 4 * len(cycles) * draws.outputs * (draws.outputs + draws.inputs)
            for batch in draws.batches(entries_per_draw):
                plant, _ = batch.frequency_responses(cycles)
                blocks.append(plant[..., self.output_index, self.input_index])
        # Adding D (z⁻¹ − 1) turns the direct term D into D z⁻¹.
        postponement = np.outer(self._direct_terms, np.expm1(-2j * np.pi * cycles))
        return np.concatenate(blocks) + postponement

    @cached_property
    def _direct_terms(self) -> Array:
        return np.concatenate(list(self._model_impulses(1)))[:, 0]

    def _model_impulses(self, lags: int) -> Iterator[Array]:
        """Compute blocks of impulse responses, (rows, lags), with the direct term at lag 0."""
        for draws in self.operating_points:
            for batch in draws.batches(lags * draws.outputs * draws.inputs):
                yield batch.plant_impulses(lags)[..., self.output_index, self.input_index].copy()


@dataclass(frozen=True, eq=False)
class Sweep:
    """A plant's frequency responses on a grid.

    Attributes
    ----------
    cycles : (frequencies,) array
        In cycles per sample, rising from 0 to 1/2.
    responses : (rows, frequencies) complex array
        With the rows of `plant`.
    """

    plant: Plant
    cycles: Array
    responses: Complex

    @classmethod
    def of(cls, plant: Plant) -> Self:
        """Evaluate a plant on the first grid, which needs no controller."""
        # The dead time's first two turns of phase get 16 frequencies each.
        dead_time_grid = np.arange(1, 32) / 16 / (plant.delay + 1)
        cycles = np.unique(np.r_[_BASE_GRID, _resonance_grid(plant), dead_time_grid].clip(0, 0.5))
        return cls(plant, cycles, plant.frequency_responses(cycles))

    @property
    def static_gains(self) -> Array:
        """The responses at frequency 0, (rows,)."""
        return self.responses[:, 0].real

    def at_most(self, count: int) -> Self:
        """Keep at most `count` evenly spaced draws, the same ones at every operating point."""
        draw_count = len(self.plant)
        if draw_count <= count:
            return self
        chosen = (2 * np.arange(count) + 1) * draw_count // (2 * count)
        weights = np.full(count, 1 / count)
        thinned = [draws.take(chosen, weights) for draws in self.plant.operating_points]
        responses = self.plant.split_by_point(self.responses)[:, chosen]
        return replace(
            self,
            plant=replace(self.plant, operating_points=thinned),
            responses=responses.reshape(-1, len(self.cycles)),
        )

    def loop(self, controller: PID) -> Complex:
        """Compute the loop transfer function L = P C, (rows, frequencies)."""
        return self.responses * controller.response(self.cycles)

    def refined_for(self, controller: PID) -> Self:
        """Halve intervals until the Nyquist curves under `controller` are resolved.

        Returns this very object if no interval is too coarse, or if the grid is full.
        """
        sweep = self
        while True:
            steps = sweep._relative_steps(controller)
            # Each round takes at most half of the room that is left, for its coarsest intervals.
            room = (_MAX_FREQUENCIES - len(sweep.cycles)) // 2
            count = min(int(np.count_nonzero(steps > _MAX_RELATIVE_STEP)), room)
            if count <= 0:
                return sweep
            coarsest = np.argsort(-steps)[:count]
            midpoints = (sweep.cycles[coarsest] + sweep.cycles[coarsest + 1]) / 2
            cycles = np.append(sweep.cycles, midpoints)
            responses = np.hstack([sweep.responses, self.plant.frequency_responses(midpoints)])
            order = np.argsort(cycles)
            sweep = replace(sweep, cycles=cycles[order], responses=responses[:, order])

    def _relative_steps(self, controller: PID) -> Array:
        """Measure each interval's longest arc against its distance from −1, (frequencies − 1,)."""
        loop = self.loop(controller)
        magnitude = np.abs(loop[:, 1:])
        # A dead time can turn the curve so far that the chord understates the arc.
        dead_time_angle = np.minimum(2 * np.pi * self.plant.delay * np.diff(self.cycles), 2)
        arc = np.maximum(np.abs(np.diff(loop)), dead_time_angle * magnitude)

        distance = np.maximum(np.abs(1 + loop), _MIN_DISTANCE)
        scale = np.minimum(distance[:, 1:], distance[:, :-1])
        # The gain margin is read at the outermost crossing between −1 and 0, however near to 0 that
        # is. Any crossing that may be the outermost is measured against its own magnitude.
        crosses = np.diff(loop.imag > 0) & (loop.real[:, 1:] < 0) & (magnitude < 1)
        crossing_magnitude = np.where(crosses, magnitude, 0)
        outermost = crossing_magnitude.max(1, keepdims=True)
        may_set_margin = crossing_magnitude > np.maximum(0.8 * outermost, 1e-3)
        scale = np.where(may_set_margin, np.minimum(2 * crossing_magnitude, scale), scale)

        # Far from −1 only the number of encirclements matters, so longer steps will do.
        allowance = np.clip(scale / 2, 1, 8)
        steps = (arc / scale / allowance).max(0)
        steps[0] = 0  # the plant has no dynamics below the first frequency above 0
        return steps


def _resonance_grid(plant: Plant) -> Array:
    """List frequencies across the peaks of one draw's slowest lightly damped poles."""
    poles = np.concatenate([draws.at_most(1).poles()[0] for draws in plant.operating_points])
    poles = poles[1 - np.abs(poles) < _RESONANT_DAMPING * np.angle(poles)]
    poles = poles[np.argsort(-np.abs(poles))[:_MAX_RESONANCES]]
    half_widths = 1 - np.abs(poles)
    radians = np.angle(poles) + np.outer(_RESONANCE_OFFSETS, half_widths)
    cycles = radians.ravel() / (2 * np.pi)
    if plant.resampling.samples_per_period == 1:
        return cycles
    cycles = cycles * plant.resampling.samples_per_period
    return np.abs(cycles - np.round(cycles))  # a faster resonance shows at its alias
