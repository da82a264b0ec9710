"""The kernel predictor with a delay for each input, chosen among a few by the marginal likelihood.

`stablefit.kernel` knows one delay for all inputs. An input with a longer one is shifted in time
before the regression, and the model is told of that shift.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.analysis.conformity import Table
from stablefit.analysis.knowledge import Limits
from stablefit.errors import DataError
from stablefit.estimators.closed_loop.feedback import Coupling
from stablefit.estimators.predictor import constants
from stablefit.estimators.request import DEFAULT_KERNEL, Request
from stablefit.kernel.constants import MAX_CHOSEN_ORDER, MIN_CHOSEN_ORDER
from stablefit.kernel.estimate import Estimate, estimate
from stablefit.kernel.stabilisers.base import Stabiliser
from stablefit.records.record import Record, Segment
from stablefit.records.rest import prepend_steady_state


@dataclass(frozen=True, eq=False)
class PredictorFit:
    """An empirical-Bayes estimate, and the record as its regression saw it.

    Attributes
    ----------
    first_row : int
        The caller's row that is row 0 of `record`. It is negative if rows at rest were added.
    shifts : tuple of int
        The samples by which each input was delayed. It is empty if none was.
    """

    estimate: Estimate
    record: Record
    first_row: int
    shifts: tuple[int, ...]

    def used_rows(self) -> list[Mask]:
        """For each of the caller's recordings, the rows that the regression predicts."""
        order, delay = self.estimate.order, self.estimate.regression.delay
        masks = []
        for part in self.record.segments:
            is_used = _is_complete(part.y, order + 1, 0)
            if part.u.shape[1]:
                is_used &= _is_complete(part.u, order, delay)
            dropped = np.zeros(max(self.first_row, 0), dtype=bool)
            masks.append(np.append(dropped, is_used[max(-self.first_row, 0) :]))
        return masks


def predictor_delays(
    record: Record,
    request: Request,
    couplings: list[list[Coupling]],
    onsets: Sequence[float] | None,
) -> list[tuple[int, ...]]:
    """Up to three choices of the inputs' delays, in samples. A delay that was given is kept.

    The first is one sample for each input. The second allows a direct term where an input and an
    output move together, and no feedback explains that. The third is a little short of the
    `onsets`, which are the delays of a Box-Jenkins fit. All three are held to any known dead time
    or direct term.
    """
    plain, with_direct_terms, with_dead_times = [], [], []
    for index, given in enumerate(request.delays):
        onset, pairs = onsets[index] if onsets else 1.0, [row[index] for row in couplings]
        is_instant = onset < 1 or any(pair.is_instant for pair in pairs)
        may_be_direct = (
            given is None and is_instant and not any(pair.has_feedback for pair in pairs)
        )
        plain.append(1 if given is None else given)
        with_direct_terms.append(0 if may_be_direct else plain[-1])
        if given is None and onset > constants.MAX_ABSORBED_DELAY:
            shortened = math.floor(constants.DELAY_SHARE * onset) - constants.DELAY_MARGIN
            with_dead_times.append(shortened)
        else:
            with_dead_times.append(with_direct_terms[-1])
    return possible_delays([plain, with_direct_terms, with_dead_times], request.limits(record))


def possible_delays(choices: Iterable[Sequence[int]], limits: Table) -> list[tuple[int, ...]]:
    """The distinct `choices` of the inputs' delays, once they are held to the known `limits`."""
    by_input = list(zip(*limits, strict=True))
    return list(dict.fromkeys(tuple(map(_possible_delay, delays, by_input)) for delays in choices))


def _possible_delay(delay: int, by_output: Sequence[Limits]) -> int:
    """The nearest delay of an input at which no output misses the start of its known response."""
    nearest = []
    for limits in by_output:
        earliest, latest = limits.dead_time
        if not limits.direct_term.holds(0):
            nearest.append(0)
        elif limits.connected is not False:
            shortest = (
                math.floor(earliest) + 1 if earliest > 0 else int(limits.direct_term == (0, 0))
            )
            nearest.append(int(min(max(delay, shortest), latest + 1)))
    return min(nearest, default=delay)


def fit_at_best_delays(
    record: Record,
    request: Request,
    choices: Sequence[tuple[int, ...]],
    stabiliser: Stabiliser,
    starts_at_rest: bool = False,
) -> PredictorFit:
    """The fit at the first choice of delays, unless another has clearly more evidence."""
    fits, failure = [], None
    for delays in choices:
        try:
            fits.append(_fit(record, request, delays, stabiliser, starts_at_rest))
        except DataError as error:
            failure = error
    if failure and not fits:
        raise failure
    # A longer delay leaves fewer rows, so the likelihoods are scaled to the same number.
    estimates = [fit.estimate for fit in fits]
    rows = min(one.regression.free_rows for one in estimates)
    evidence = np.array([one.log_likelihood * rows / one.regression.free_rows for one in estimates])
    evidence[1:] -= constants.OTHER_DELAY_PENALTY
    return fits[int(np.argmax(evidence))]


def _fit(
    record: Record,
    request: Request,
    delays: tuple[int, ...],
    stabiliser: Stabiliser,
    starts_at_rest: bool,
) -> PredictorFit:
    order, rows_added = request.order, 0
    if starts_at_rest or record.u_before is not None:
        # Rows at rest in front let the regression use the record's first rows too.
        shortest = min(len(part.y) for part in record.segments)
        order = order or max(min(MIN_CHOSEN_ORDER, shortest // 5), 1)
        rows_added = order + max(max(delays) - 1, 0)
        record = prepend_steady_state(record, rows_added)
    shifts = tuple(delay - min(delays) for delay in delays) if len(set(delays)) > 1 else ()
    record = _shifted(record, shifts)
    empirical_bayes = estimate(
        record,
        order=order,
        kernel=request.kernel or DEFAULT_KERNEL,
        delay=min(delays, default=1),
        offset=request.offset,
        sparse=request.sparse,
        # Half the stabiliser's limit, because it is slow near that.
        longest=int(min(MAX_CHOSEN_ORDER, stabiliser.max_states / 2 / len(record.output_names))),
    )
    return PredictorFit(empirical_bayes, record, max(shifts, default=0) - rows_added, shifts)


def _is_complete(signals: Array, length: int, lag: int) -> Mask:
    """For each row t, whether all the `length` rows that end at t − `lag` were measured."""
    is_known: Array = np.pad(~np.isnan(signals).any(1), (lag, 0)).astype(float)
    return np.asarray(np.convolve(is_known, np.ones(length))[: len(signals)] == length)


def _shifted(record: Record, shifts: tuple[int, ...]) -> Record:
    """Delay each input by its shift, and drop the first rows, in which one is then unknown."""
    if not shifts:
        return record
    segments = []
    for part in record.segments:
        u = np.full(part.u.shape, np.nan)
        for index, shift in enumerate(shifts):
            u[shift:, index] = part.u[: max(len(u) - shift, 0), index]
        segments.append(Segment(part.y[max(shifts) :], u[max(shifts) :]))
    return replace(record, segments=tuple(segments))
