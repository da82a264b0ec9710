"""The three linear fits of one record, which help one another and are each made only once.

The Box-Jenkins fit finds the dead times, and fills short gaps for the kernel predictor. The
predictor's impulse response is the starting point of the state-space fits. The predictor is also
the only one that can be unstable, so the others consult it on the probability of stability.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.errors import DataError
from stablefit.estimators import constants
from stablefit.estimators.adequacy import probability_adequate
from stablefit.estimators.box_jenkins.candidate import BoxJenkins, fit_box_jenkins
from stablefit.estimators.box_jenkins.structure import Start
from stablefit.estimators.candidate import CannotHonour, Rival
from stablefit.estimators.closed_loop.feedback import Coupling
from stablefit.estimators.cross_validation import Folds
from stablefit.estimators.modal.constants import FREE_DECAY_VARIANCE_RATIO
from stablefit.estimators.posterior import measured_samples
from stablefit.estimators.predictor import preparation
from stablefit.estimators.predictor.candidate import DIRECT, Predictor
from stablefit.estimators.predictor.conditioning import (
    PREDICTOR_LIMITS,
    conditioned,
    contradicts_gain,
)
from stablefit.estimators.predictor.delays import (
    fit_at_best_delays,
    possible_delays,
    predictor_delays,
)
from stablefit.estimators.rejection import can_honour
from stablefit.estimators.request import Request
from stablefit.estimators.state_space.candidate import (
    StateSpace,
    fit_state_spaces,
    state_space_delays,
)
from stablefit.records.gaps import fill_input_gaps
from stablefit.records.record import Record, Segment
from stablefit.records.rest import inputs_start_held, rests_at_both_ends, starts_in_steady_state
from stablefit.records.scaling import Scaling

#: The Box-Jenkins search is too slow for more inputs, or more pairs of input and output.
_MAX_INPUTS, _MAX_PAIRS = 8, 64
#: The candidates are compared on this many first rows.
_COMPARED_ROWS = 60_000
#: The starting impulse response of a state-space fit has this many lags beyond the dead time.
_START_LAGS = 100


@dataclass(eq=False)
class LinearFits:
    """Each fit is made when it is first asked for. Assign one to supply it, or None to skip it."""

    record: Record
    request: Request
    couplings: list[list[Coupling]]
    #: Why the predictor could not be fitted, or why no model could be held to what is known.
    failure: DataError | None = None
    #: The kinds of model that were left out because they cannot be held to what is known.
    left_out: list[str] = field(default_factory=list)

    @cached_property
    def box_jenkins(self) -> BoxJenkins | None:
        """None where the record is too wide or too short, or where the fit would have no use."""
        outputs, inputs = len(self.record.output_names), len(self.record.input_names)
        if inputs > _MAX_INPUTS or outputs * (inputs or _MAX_INPUTS) > _MAX_PAIRS:
            return None
        if self.request.needs_predictor and None not in self.request.delays:
            return None
        # With no input, outputs that drive one another need a joint model, but free decays do not.
        if not inputs and outputs > 1 and not _is_free_decay(self.record):
            return None
        try:
            return fit_box_jenkins(self.record, replace(self.request, order=None), self.couplings)
        except CannotHonour as error:
            self.left_out.append("the Box-Jenkins model")
            self.failure = error
            return None
        except DataError:
            return None

    @cached_property
    def predictor(self) -> Predictor | None:
        """None if the record is too short or the knowledge cannot be met; `failure` says why."""
        record, request = preparation.for_predictor(self.record, self.request, self.box_jenkins)
        delays = predictor_delays(record, request, self.couplings, self.onsets)
        try:
            fit = fit_at_best_delays(record, request, delays, DIRECT, self.starts_at_rest)
        except DataError as error:
            self.failure = error
            return None
        coverage = self.box_jenkins.complete(fit.used_rows()) if self.box_jenkins else None
        predictor = Predictor(fit, request, coverage)
        if not request.known:
            return predictor
        predictor = conditioned(predictor)
        # Against the data, a predictor meets a gain by a tail that is too slow for the record to
        # show. It would then win the weighing from a model that obeys in earnest.
        may_evade = self.box_jenkins and not request.needs_predictor and contradicts_gain(predictor)
        if not may_evade and can_honour(predictor, request.limits(record)):
            return predictor
        self.left_out.append("the kernel predictor")
        self.failure = self.failure or CannotHonour(PREDICTOR_LIMITS)
        return None

    def state_spaces(
        self, record: Record, orders: Iterable[int], insist: bool = False
    ) -> list[StateSpace]:
        """Output-error models of `record`, the best by BIC first.

        The search stops at the first of the rising `orders` that is not worth its parameters,
        unless it is to `insist` on the last.
        """
        delays = state_space_delays(self.request, self.couplings, self.onsets)
        delays = possible_delays(delays, self.request.limits(record))
        impulse = None
        if self.predictor:
            lags = max(map(max, delays)) + _START_LAGS
            impulse = self.predictor.likeliest.plant_impulses(lags)[0]
        in_loop = any(coupling.has_feedback for row in self.couplings for coupling in row)
        return fit_state_spaces(record, self.request, delays, impulse, [*orders], insist, in_loop)

    @property
    def onsets(self) -> list[float] | None:
        """Each input's delay in samples, as the Box-Jenkins fit has it, if there is one."""
        return self.box_jenkins.onsets if self.box_jenkins else None

    @cached_property
    def starts_at_rest(self) -> bool:
        """Whether every recording is known to begin at rest, so that its first rows count too."""
        if self.record.u_before is not None:
            return True
        if self.box_jenkins is None or self.request.needs_predictor or not self.record.input_names:
            return False
        fitted_at_rest = all(
            fit.best.structure.start is Start.HELD for fit in self.box_jenkins.fits
        )
        return all(
            inputs_start_held(part.u).all() and (fitted_at_rest or starts_in_steady_state(part))
            for part in self.record.segments
        )

    @cached_property
    def compared_record(self) -> Record:
        """The start of the record, with short gaps in its inputs bridged."""
        segments, rows_left = [], _COMPARED_ROWS
        for part in self.record.segments:
            if rows_left > 0:
                segments.append(Segment(part.y[:rows_left], part.u[:rows_left]))
            rows_left -= len(part.y)
        return fill_input_gaps(replace(self.record, segments=tuple(segments)))

    @cached_property
    def compared_samples(self) -> Array:
        """How many samples of each output the candidates are compared on, (ny,)."""
        return measured_samples(self.compared_record)

    @cached_property
    def folds(self) -> Folds:
        record = self.compared_record
        return Folds.of(record, Scaling.of(record, True), self.starts_at_rest)

    @cached_property
    def adequacy(self) -> Array:
        """The probability that the Box-Jenkins model describes each output in full, (ny,)."""
        assert self.box_jenkins
        rival_evidence = self.predictor.log_evidence if self.predictor else -np.inf
        samples = np.maximum(self.compared_samples, 1)
        lead = (self.box_jenkins.log_evidence - rival_evidence) * samples
        probability = probability_adequate(self.box_jenkins, lead, self.folds)
        return np.where(self.integrates_at_rest(self.box_jenkins), 0.0, probability)

    def integrates_at_rest(self, rival: Rival) -> Mask:
        """The outputs (ny,) that a rival integrates, though they rest under two different inputs.

        Such an integrator is only a linear model's way to draw the friction that stopped them.
        """
        if not rests_at_both_ends(self.record):
            return np.zeros(len(self.record.output_names), dtype=bool)
        return np.asarray(rival.likeliest.integrates.any(1))

    @property
    def is_explained(self) -> bool:
        """Whether that leaves no other candidate a share of any output."""
        return bool(self.adequacy.min() > 1 - constants.NEGLIGIBLE_SHARE)


def _is_free_decay(record: Record) -> bool:
    """Whether the outputs vary far more at first than at last, as after a knock or a switch-off."""
    y = record.segments[0].y
    quarter = max(len(y) // 4, 2)
    start, end = np.nan_to_num(y[:quarter] - y[-1]), np.nan_to_num(y[-quarter:] - y[-1])
    return bool(np.median(start.var(0) / (end.var(0) + 1e-300)) > FREE_DECAY_VARIANCE_RATIO)
