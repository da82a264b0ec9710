"""Blocked cross-validation of a candidate's free runs, which are simulations with no feedback of y.

The record is cut into consecutive blocks. Each is left out in turn, the candidate's parameters are
fitted again, and the block is simulated from the state that the rows before it give.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.dynamics.systems import Past, Systems
from stablefit.estimators import constants
from stablefit.estimators.candidate import Rival
from stablefit.records.patterns import true_runs
from stablefit.records.record import Record
from stablefit.records.rest import prepend_steady_state
from stablefit.records.scaling import Scaling

#: The initial state of a run is estimated from at most this many rows.
_MAX_PAST_ROWS = 5000
#: Rows at rest that are put before a record that starts at rest; else, first rows kept as a past.
_LEAD_IN_ROWS = 100
#: Gaps in the inputs cut a block into stretches, of which this many of the longest are simulated.
_MAX_STRETCHES = 8


@dataclass(frozen=True, eq=False)
class Folds:
    """The blocks of one record. All results are divided by the outputs' spread.

    Attributes
    ----------
    masks : list of lists of masks
        For each fold and then each recording, the rows that are held out.
    """

    record: Record
    scaling: Scaling
    starts_at_rest: bool
    masks: list[list[Mask]]
    _errors: dict[Rival, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, record: Record, scaling: Scaling, starts_at_rest: bool) -> "Folds":
        """Choose the blocks that can be held out.

        The first can only if the record starts at rest, since nothing else tells its initial
        state. None can that holds most of an input's movement, since too little would be left.
        """
        lengths = [len(part.y) for part in record.segments]
        block_of_row = np.arange(sum(lengths)) * constants.FOLDS // sum(lengths)
        u = np.vstack([part.u for part in record.segments])
        u_before = u[:1] if record.u_before is None else record.u_before
        needed = constants.MIN_INPUT_VARIANCE_SHARE * np.nanvar(np.vstack([u_before, u]), axis=0)
        masks = []
        for block in range(0 if starts_at_rest else 1, constants.FOLDS):
            remaining = u[block_of_row != block]
            if block > 0:  # the move from the level before the record is still among them
                remaining = np.vstack([u_before, remaining])
            if (np.nanvar(remaining, axis=0) > needed).all():
                masks.append(np.split(block_of_row == block, np.cumsum(lengths)[:-1]))
        return cls(record, scaling, starts_at_rest, masks)

    @property
    def output_spread(self) -> Array:
        return self.scaling.spread[len(self.record.input_names) :]

    @property
    def output_range(self) -> Array:
        """The lowest and the highest value of each output, (2, ny)."""
        y = np.vstack([part.y for part in self.record.segments])
        return np.array([np.fmin.reduce(y), np.fmax.reduce(y)]) / self.output_spread

    def errors(self, candidate: Rival) -> Array:
        """The errors of all held-out runs, end to end, as (rows, ny). A missing output has NaN."""
        if candidate not in self._errors:
            self._errors[candidate] = self._held_out_errors(candidate)
        return self._errors[candidate]

    def _held_out_errors(self, candidate: Rival) -> Array:
        errors = [np.empty((0, len(self.output_spread)))]
        for masks in self.masks:
            systems, drift = candidate.refit(masks)
            for y, u, start in self._stretches(masks):
                run = self._simulate(systems, u[start:], y[:start], u[:start])
                errors.append(y[start:] - run - np.outer(np.arange(len(run)), drift))
        return np.vstack(errors) / self.output_spread

    def extrapolations(self, candidates: Sequence[Rival]) -> Array:
        """Each candidate's run past the record's end for one block, as (candidates, rows, ny).

        The inputs retrace their last rows backwards. That signal has the record's range and
        spectrum, yet no candidate was fitted to it.
        """
        part = max(self.record.segments, key=lambda part: len(part.u))
        spans = true_runs(~np.isnan(part.u.sum(1)))
        first, stop = max(spans, key=lambda span: span[1] - span[0], default=(0, 0))
        if stop - first < constants.FOLDS:
            return np.empty((len(candidates), 0, len(self.output_spread)))
        y, u = part.y[first:stop], part.u[first:stop]
        retraced = u[::-1][: len(u) // constants.FOLDS]
        y_past, u_past = y[-_MAX_PAST_ROWS:], u[-_MAX_PAST_ROWS:]
        simulated = [
            self._simulate(candidate.likeliest, retraced, y_past, u_past)
            for candidate in candidates
        ]
        return np.array(simulated) / self.output_spread

    def _simulate(self, systems: Systems, u: Array, y_past: Array, u_past: Array) -> Array:
        """A free run in the record's units, which is infinite where it overflows."""
        inputs, level, spread = u_past.shape[1], self.scaling.level, self.scaling.spread
        # Only the Kalman gain across gaps depends on the covariance, and only on its shape.
        covariance = np.diag((0.1 * self.output_spread) ** 2)
        levels = level[inputs:], level[:inputs]
        past = Past(y_past, u_past, *levels, spread[inputs:], spread[:inputs], covariance)
        return np.nan_to_num(systems.simulate(u, past), nan=np.inf)

    def _stretches(self, masks: Sequence[Mask]) -> Iterator[tuple[Array, Array, int]]:
        """The longest held-out stretches in which every input is known.

        Each comes as y and u, with its past in front, and the row at which the stretch starts.
        """
        added = _LEAD_IN_ROWS if self.starts_at_rest else 0
        stretches = []
        record = prepend_steady_state(self.record, added)
        for part, mask in zip(record.segments, masks, strict=True):
            if added:
                part.y[:added] = _level_at_rest(part.y[added:], part.u[added - 1 :])
            has_inputs = ~np.isnan(part.u[added:]).any(1)
            is_simulated = np.append(np.zeros(added, dtype=bool), mask & has_inputs)
            is_simulated[: min(_LEAD_IN_ROWS, len(mask) // 10)] = False
            stretches += [(stop - first, first, part) for first, stop in true_runs(is_simulated)]
        stretches.sort(key=lambda stretch: -stretch[0])
        for length, first, part in stretches[:_MAX_STRETCHES]:
            rows = slice(max(first - _MAX_PAST_ROWS, 0), first + length)
            yield part.y[rows], part.u[rows], first - rows.start


def _level_at_rest(y: Array, u: Array) -> Array:
    """Each output's mean until an input first moves, (ny,). `u` starts one row before `y`.

    The first sample alone would not do: a model takes a long past at that value for a new level,
    and carries the noise of one sample through its whole run.
    """
    has_moved = np.append((u[1:] != u[0]).any(1), True)
    is_measured = ~np.isnan(y)
    stops = np.maximum(has_moved.argmax(), is_measured.argmax(0) + 1)
    is_counted = is_measured & (np.arange(len(y))[:, None] < stops)
    return np.asarray(np.where(is_counted, y, 0).sum(0) / np.maximum(is_counted.sum(0), 1))
