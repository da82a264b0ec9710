"""The kernel predictor as a candidate: under a named stabiliser, or as a rival in "auto".

The predictor is the regularised ARX model y(t) = Σ f[k] y(t−1−k) + Σ g[k] u(t−delay−k) + e(t) of
`stablefit.kernel`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stablefit._typing import Array, Mask
from stablefit.dynamics.systems import Systems
from stablefit.errors import DataError
from stablefit.estimators.candidate import Candidate, Coverage, Rival
from stablefit.estimators.posterior import Posterior
from stablefit.estimators.predictor import constants
from stablefit.estimators.predictor.delays import PredictorFit
from stablefit.estimators.predictor.posteriors import checked_predictors, stabilise
from stablefit.estimators.request import Request
from stablefit.kernel.estimate import Estimate
from stablefit.kernel.evidence import log_occam_factor
from stablefit.kernel.regression import regress
from stablefit.kernel.stabilisers import direct
from stablefit.kernel.stabilisers.base import Solution
from stablefit.kernel.stabilisers.registry import KERNEL_METHOD, STABILISERS, stabiliser_of
from stablefit.records.record import Record, Segment

DIRECT = STABILISERS[KERNEL_METHOD]
#: The draws on which the stable share is counted, for one output and for several, whose poles are
#: costly to test.
_COUNTED_DRAWS, _COUNTED_DRAWS_OF_SEVERAL = 128, 16


@dataclass(frozen=True, eq=False)
class NamedStabiliser(Candidate):
    """The predictor under the kernel method that the request names, with that method's options."""

    fit: PredictorFit
    request: Request

    def restrict(self, draws: int) -> Posterior:
        """The stabiliser's own options say how many draws it makes."""
        request = self.request
        return stabilise(
            self.fit.estimate,
            stabiliser_of(request.method),
            max_radius=request.radius,
            seed=request.seed,
            options=request.options,
            shifts=self.fit.shifts,
        )[request.method]

    @property
    def stable_probability(self) -> float:
        return _count_stable(self.fit.estimate, self.request.seed)


@dataclass(frozen=True, eq=False)
class Predictor(Rival):
    """The predictor's stable posterior mean, by the method "direct"."""

    fit: PredictorFit
    request: Request
    #: Without it, the rows that the regression leaves out are taken to be like the others.
    coverage: Coverage | None = None
    #: The factor by which stabilising is known to raise its squared one-step errors.
    error_growth: float = 1.0
    #: By their number of draws. The weighing looks at one, and the model then takes the same.
    _posteriors: dict[int, Posterior] = field(default_factory=dict)

    method = KERNEL_METHOD

    def restrict(self, draws: int) -> Posterior:
        if draws not in self._posteriors:
            request = replace(self.request, method=self.method, options={"draws": draws})
            self._posteriors[draws] = NamedStabiliser(self.fit, request).restrict(draws)
        return self._posteriors[draws]

    @property
    def stable_probability(self) -> float:
        return _count_stable(self.fit.estimate, self.request.seed)

    @cached_property
    def log_evidence(self) -> Array:
        """With the hyperparameters integrated out, and each offset charged as under BIC."""
        estimate = self.fit.estimate
        regression = estimate.regression
        likelihoods = map(estimate.likelihood, range(regression.outputs))
        terms = [(optimum.value, log_occam_factor(optimum)) for optimum in likelihoods]
        costs, occam = np.array(terms).T
        per_row = -costs / regression.free_rows
        per_row -= np.log(regression.output_spread * math.sqrt(self.error_growth))
        occam -= regression.offset_count * math.log(regression.rows) / 2
        if self.coverage is None:
            return np.asarray(per_row + occam / regression.rows)
        measured, covered, of_other_rows = self.coverage
        return np.asarray((per_row * covered + occam + of_other_rows) / np.maximum(measured, 1))

    @cached_property
    def likeliest(self) -> Systems:
        return self._systems(self.fit.estimate, Solution(self.fit.estimate.mean[None]))

    def refit(self, held_out: Sequence[Mask]) -> tuple[Systems, Array]:
        """The hyperparameters stay as they are, and only the coefficients are fitted again."""
        estimate = self.fit.estimate
        whole, record = estimate.regression, self._record_without(held_out)
        try:
            regression = regress(
                record, whole.scaling, whole.order, whole.delay, self.request.offset
            )
        except DataError:  # Too few rows are left.
            regression = whole
        estimate = replace(estimate, regression=replace(regression, ties=whole.ties))
        means = [estimate.likelihood(output).mean for output in range(whole.outputs)]
        estimate = replace(estimate, mean=np.array(means))
        return self._systems(estimate, self._held_out_solution(estimate)), np.zeros(whole.outputs)

    def describe(self, output: int | None) -> str:
        return f"a kernel predictor of {self.fit.estimate.order} lags"

    def _held_out_solution(self, estimate: Estimate) -> Solution:
        # The draws drift apart in phase, so their average is better damped than the mean's run, and
        # it is the average that the model will deliver. Only one output's draws are cheap to test.
        if estimate.regression.outputs > 1:
            return Solution(estimate.mean[None])
        rng = np.random.default_rng(self.request.seed)
        return direct.quick_sample(estimate, constants.HELD_OUT_DRAWS, rng)

    def _record_without(self, held_out: Sequence[Mask]) -> Record:
        """The regression's record, with the outputs missing in the caller's `held_out` rows."""
        segments, first_row = [], self.fit.first_row
        for part, rows in zip(self.fit.record.segments, held_out, strict=False):
            added_rest = np.zeros(max(-first_row, 0), dtype=bool)
            hidden = np.append(added_rest, rows[max(first_row, 0) :])
            y, u = part.y[: len(hidden)], part.u[: len(hidden)]
            segments.append(Segment(np.where(hidden[:, None], np.nan, y), u))
        return replace(self.fit.record, segments=tuple(segments))

    def _systems(self, estimate: Estimate, solution: Solution) -> Systems:
        """The solution's predictors, with any unstable poles scaled into the circle."""
        return checked_predictors(estimate, solution, self.request.radius, self.fit.shifts)[0]


def _count_stable(estimate: Estimate, seed: int) -> float:
    draws = _COUNTED_DRAWS if estimate.regression.outputs == 1 else _COUNTED_DRAWS_OF_SEVERAL
    return (
        direct.quick_sample(estimate, draws, np.random.default_rng(seed)).stability_probability
        or 0.0
    )
