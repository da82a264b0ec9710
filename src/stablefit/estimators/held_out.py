"""Blocked cross-validation: each candidate's free runs over rows that it was not fitted to."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stablefit import priors
from stablefit._typing import Array, Mask
from stablefit.bayes.regression import Scaling
from stablefit.dynamics.systems import Past
from stablefit.estimators.candidates import Candidate
from stablefit.records.damage import runs
from stablefit.records.record import Record
from stablefit.records.rest import from_rest

#: A run starts from this many rows at most, or from as many at rest.
_PAST, _REST = 5000, 100
_MOST_RUNS = 8


@dataclass(frozen=True, eq=False)
class Folds:
    """For each fold, the rows of each recording that it holds out."""

    record: Record
    scaling: Scaling
    at_rest: bool
    masks: list[list[Mask]]

    @classmethod
    def of(cls, record: Record, scaling: Scaling, at_rest: bool) -> "Folds":
        """A block is left in if the inputs move nowhere else, or if nothing tells its start."""
        lengths = [len(part.y) for part in record.segments]
        block = np.arange(sum(lengths)) * priors.FOLDS // sum(lengths)
        u = np.vstack([part.u for part in record.segments])
        earlier = u[:1] if record.u_before is None else record.u_before
        whole = np.nanvar(np.vstack([earlier, u]), axis=0)
        masks = []
        for number in range(not at_rest, priors.FOLDS):
            others = u[block != number] if not number else np.vstack([earlier, u[block != number]])
            if (np.nanvar(others, axis=0) > priors.INFORMATIVE * whole).all():
                masks.append(np.split(block == number, np.cumsum(lengths)[:-1]))
        return cls(record, scaling, at_rest, masks)

    def errors(self, candidate: Candidate) -> Array:
        """(rows, ny), standardised, and NaN where an output is missing."""
        inputs = len(self.record.input_names)
        level, spread = self.scaling.level, self.scaling.spread
        found = [np.empty((0, len(level) - inputs))]
        # Only the filter's gain across gaps depends on the covariance, and only on its shape.
        usual = level[inputs:], level[:inputs], spread[inputs:], spread[:inputs]
        blank = Past(found[0], found[0], *usual, np.diag((0.1 * spread[inputs:]) ** 2))
        for masks in self.masks:
            systems, drift = candidate.without(masks)
            for y, u, origin in self._runs(masks):
                run = systems.simulate(u[origin:], replace(blank, y=y[:origin], u=u[:origin]))
                run += np.outer(np.arange(len(run)), drift)
                found.append((y[origin:] - np.nan_to_num(run, nan=np.inf)) / spread[inputs:])
        return np.vstack(found)

    def _runs(self, masks: Sequence[Mask]) -> Iterator[tuple[Array, Array, int]]:
        """The longest held-out stretches with every input known, each after its past."""
        added = _REST * self.at_rest
        spans = []
        for part, mask in zip(from_rest(self.record, added).segments, masks, strict=True):
            judged = np.append(np.zeros(added, dtype=bool), mask & ~np.isnan(part.u[added:]).any(1))
            # With no rest before it, a recording's first rows are its past.
            judged[: min(_REST, len(mask) // 10)] = False
            spans += [(stop - first, first, part) for first, stop in runs(judged)]
        for length, first, part in sorted(spans, key=lambda span: -span[0])[:_MOST_RUNS]:
            rows = slice(max(first - _PAST, 0), first + length)
            yield part.y[rows], part.u[rows], first - rows.start
