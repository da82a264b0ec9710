"""One output's rows, and the regressors that say how a change in the plant would show in them.

A plant whose gain, time constant or dead time differs from the model's has the step response

    scale · s(onset + (t − onset − shift) / stretch),

where s is the model's own step response, and `onset` is the lag at which s begins. The
*sensitivities* are that plant's responses to the recorded input, and their derivatives by the
stretch and the shift. They need nothing of a model but s, so they serve every estimator.

A *pair* is the output with one input, whose index is `source`. A long record is averaged over
*blocks* of rows first.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis import constants
from stablefit.numerics.filtering import filtered
from stablefit.numerics.sections import delayed
from stablefit.records.record import Record

#: Rows are averaged in blocks, down to this many in all or in the fastest response's rise.
_ROWS = 1000
_ROWS_PER_RISE = 8
#: Limits on the work. Beyond them, evenly spread recordings and runs of rows stand for the rest.
_MAX_RECORDINGS = 50
_MAX_ROWS = 10_000
_RUN_ROWS = 100
#: The steps of the central differences: relative for the stretch, and in rows for the shift.
_STRETCH_STEP = 0.05
_SHIFT_STEP = 0.5


@dataclass(frozen=True, eq=False)
class Shape:
    """A pair's step response (lags,). If the pair integrates, it is that of the output's rate."""

    step: Array

    def time_to(self, share: float) -> int:
        """The first lag at which the response reaches this share of its peak."""
        size = np.abs(self.step)
        return int(np.argmax(size >= share * size.max()))

    @property
    def onset(self) -> int:
        return max(self.time_to(constants.ONSET_SHARE) - 1, 0)

    @property
    def rise(self) -> int:
        """The lags from the onset to 63% of the peak."""
        return max(self.time_to(1 - 1 / np.e) - self.onset, 1)

    def held_from(self, lag: int) -> "Shape":
        """The response without its tail: it keeps the value that it has at this lag."""
        return Shape(self.step[np.minimum(np.arange(len(self.step)), lag)])

    def warped(self, stretch: float, shift: float) -> Array:
        """The step response of a slower or later plant, for twice as many lags."""
        lags = np.arange(2 * len(self.step))
        times = self.onset + (lags - self.onset - shift) / stretch
        step = np.interp(times, np.arange(-1, len(self.step)), np.append(0, self.step))
        step[0] = self.step[0]  # In a loop, a new direct term would fit the controller.
        return np.asarray(step)

    def sensitivities(self, stretch: float = 1.0, shift: float = 0.0) -> Array:
        """The warped step response, and its derivatives by log(stretch) and shift: (3, lags)."""
        factor, warped = np.exp(_STRETCH_STEP), self.warped
        by_stretch = warped(stretch * factor, shift) - warped(stretch / factor, shift)
        by_shift = warped(stretch, shift + _SHIFT_STEP) - warped(stretch, shift - _SHIFT_STEP)
        derivatives = by_stretch / (2 * _STRETCH_STEP), by_shift / (2 * _SHIFT_STEP)
        return np.array([warped(stretch, shift), *derivatives])


@dataclass(frozen=True, eq=False)
class OutputRows:
    """The rows in which an output is known, with all the recordings end to end.

    Attributes
    ----------
    y : (rows,) array
    recording, position : (rows,) arrays of int
        Where each row comes from. Positions count blocks from the start of the recording.
    block : int
        How many of the record's rows were averaged into one.
    inputs : list of (blocks, nu) arrays
        For each recording, the inputs with their gaps filled, after one row with their prior level.
    at_rest : bool
        Whether each recording is known to begin with no transient.
    shapes : list of Shape
        For each input, with lags counted in blocks.
    integrates : (nu,) array of bool
    """

    y: Array
    recording: Array
    position: Array
    block: int
    inputs: list[Array]
    at_rest: bool
    shapes: list[Shape]
    integrates: Mask

    @property
    def starts(self) -> list[int]:
        """The first row of each recording that has any."""
        return np.flatnonzero(np.diff(self.recording, prepend=-1)).tolist()

    def with_shape(self, source: int, shape: Shape) -> "OutputRows":
        return replace(self, shapes=[*self.shapes[:source], shape, *self.shapes[source + 1 :]])

    def sensitivities(self, source: int, stretch: float = 1.0, shift: float = 0.0) -> Array:
        """An input's response, and its derivatives by log(stretch) and by shift: (rows, 3)."""
        signals = [u[:, source] for u in self.inputs]
        return self._respond(source, signals, self.shapes[source].sensitivities(stretch, shift))

    def smoothed_input(self, source: int) -> Array:
        """An input (rows,) without its jitter, which is what the plant is too slow to follow."""
        pole = np.exp(-1 / self.shapes[source].rise)
        parts = []
        for number, u in enumerate(self.inputs):
            first, later = u[0, source], u[1:, source]
            smoothed = first + filtered([1 - pole], [1, -pole], later - first)
            parts.append(smoothed[self.position[self.recording == number]])
        return np.concatenate(parts)

    def other_lags(self) -> Array:
        """Regressors (rows, p) for an error in the model's shape: faster and slower lags."""
        columns = []
        for source, shape in enumerate(self.shapes):
            poles = np.exp(-1 / (shape.rise * np.array(constants.LAG_TIME_MULTIPLES)))
            step = delayed(np.ones(max(map(len, self.inputs))), shape.onset + 1)
            lags = np.array([filtered([1 - pole], [1, -pole], step) for pole in poles])
            columns.append(self._respond(source, [u[:, source] for u in self.inputs], lags))
        return np.hstack(columns)

    def curves(self, response: Array) -> Array:
        """Regressors (rows, p) for a plant that is not linear, given the model's own `response`.

        They stand for a static curve on each input and on the output, and for a speed that depends
        on the level or on the direction.
        """
        columns = []
        for source, shape in enumerate(self.shapes):
            signals = [u[:, source] for u in self.inputs]
            steps, all_values = shape.sensitivities(), np.concatenate(signals)
            for bent in zip(*(_bends(signal, all_values) for signal in signals), strict=True):
                columns.append(self._respond(source, bent, steps[:1]))
            squares = [(signal - all_values.mean()) ** 2 for signal in signals]
            columns.append(self._respond(source, squares, steps[1:]))
            travels = [_travel(signal, shape.rise) for signal in signals]
            columns.append(self._respond(source, travels, steps))
        return np.column_stack([*columns, *_bends(response, response)])

    def initial_states(self, starts: Sequence[int]) -> Array:
        """Regressors (rows, p) for the level and the transient of each piece that `starts` begins.

        A plant that integrates gets a drift too, since the inputs that balance it are unknown.
        """
        columns = []
        for first, stop in pairwise([*starts, len(self.y)]):
            age = self.position[first:stop] - self.position[first]
            terms = [np.ones(len(age)), *([age] if self.integrates.any() else [])]
            if not (self.at_rest and first in self.starts):
                terms += list(self._transients(age))
            columns.append(np.pad(terms, ((0, 0), (first, len(self.y) - stop))))
        return np.concatenate(columns).T

    def _transients(self, age: Array) -> Iterator[Array]:
        """What remains, `age` rows later, of a step and a pulse in each input, and of a lag."""
        for shape, integrates in zip(self.shapes, self.integrates, strict=True):
            remainder = shape.step[-1] - shape.step
            for term in (remainder, np.diff(remainder, append=0)):
                yield (term.cumsum() if integrates else term).take(age, mode="clip")
            yield np.exp(-age / shape.rise)

    def _respond(self, source: int, signals: Sequence[Array], steps: Array) -> Array:
        """Pass a signal for each recording through step responses (k, lags), to give (rows, k)."""
        from scipy import fft

        responses = []
        for number in self.recording[self.starts]:
            moves = signals[number][1:] - signals[number][0]
            impulses = np.diff(steps[:, : len(moves)], prepend=0)
            size = fft.next_fast_len(len(moves) + impulses.shape[1], real=True)
            response = fft.irfft(fft.rfft(impulses, size) * fft.rfft(moves, size), size)
            if self.integrates[source]:
                response = response.cumsum(1)
            responses.append(response[:, self.position[self.recording == number]].T)
        return np.concatenate(responses)


def output_rows(record: Record, output: int, impulse: Array, integrates: Mask) -> OutputRows:
    """Prepare an output, given its impulse responses (lags, nu) and which of them integrate."""
    steps = np.where(integrates, impulse, impulse.cumsum(0))
    rise = min(Shape(step).rise for step in steps.T)
    stride = math.ceil(len(record.segments) / _MAX_RECORDINGS)
    lengths = [len(segment.y) for segment in record.segments]
    block = max(min(sum(lengths) // _ROWS, rise // _ROWS_PER_RISE, *lengths), 1)
    run_stride = math.ceil(sum(lengths[::stride]) / block / _MAX_ROWS)
    steps = _block_means(steps, block) * np.where(integrates, block, 1)
    shapes = [Shape(step) for step in steps.T]
    memory = max(shape.onset + constants.RISES_TO_FORGET * shape.rise for shape in shapes)

    outputs, positions, inputs = [], [], []
    for number, segment in enumerate(record.segments):
        y, u = _block_means(segment.y, block)[:, output], _block_means(segment.u, block)
        is_usable = ~np.isnan(y) & ~_in_or_after_gaps(np.isnan(u.sum(1)), memory)
        is_usable &= (np.arange(len(y)) // _RUN_ROWS % run_stride == 0) & (number % stride == 0)
        for column in u.T:
            known = np.flatnonzero(~np.isnan(column))
            column[:] = np.interp(np.arange(len(u)), known, column[known]) if len(known) else 0
        outputs.append(y[is_usable])
        positions.append(np.flatnonzero(is_usable))
        inputs.append(np.vstack([u[0] if record.u_before is None else record.u_before, u]))
    recording = np.repeat(np.arange(len(outputs)), [len(y) for y in outputs])
    y, position = np.concatenate(outputs), np.concatenate(positions)
    at_rest = record.u_before is not None
    return OutputRows(y, recording, position, block, inputs, at_rest, shapes, integrates)


def _block_means(values: Array, block: int) -> Array:
    """Average (rows, channels) over blocks of rows. A block with no sample at all is NaN."""
    blocks = values[: len(values) // block * block].reshape(-1, block, values.shape[1])
    counts = (~np.isnan(blocks)).sum(1)
    return np.asarray(np.nansum(blocks, axis=1) / np.where(counts, counts, np.nan))


def _in_or_after_gaps(is_missing: Mask, memory: int) -> Mask:
    """The rows with a missing input, and as many again after each gap, up to `memory`."""
    is_spoilt = is_missing.copy()
    edges = np.flatnonzero(np.diff(is_missing, prepend=False, append=False))
    for first, stop in edges.reshape(-1, 2):
        is_spoilt[stop : stop + min(stop - first - 1, memory)] = True
    return is_spoilt


def _travel(signal: Array, time_constant: float) -> Array:
    """A signal that rises with each move of `signal`, up or down, but hardly with its jitter."""
    moves = np.diff(signal, prepend=signal[0])
    recent_moves = filtered([1.0], [1, -np.exp(-1 / time_constant)], moves)
    return np.asarray((moves * recent_moves).cumsum())


def _bends(signal: Array, all_values: Array) -> Array:
    """A basis (p, rows) for static curves over the range of `all_values`.

    The square and the cube serve for smooth curves, and hinges at even knots for sharp ones.
    """
    scaled = 2 * (signal - all_values.min()) / (np.ptp(all_values) + 1e-300) - 1
    knots = np.linspace(-1, 1, constants.CURVE_KNOTS + 2)[1:-1, None]
    return np.vstack([scaled**2, scaled**3, np.maximum(scaled - knots, 0)])
