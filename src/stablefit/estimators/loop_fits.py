"""The candidates for a record of a running loop whose set point was logged.

`closed_loop` holds the two-stage method and the checks of a stated controller. This module gives
them the fits that they need. Where any good estimate will do, that is the Box-Jenkins fit alone,
without the rival estimators, their cross-validation and the posterior's draws.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

from stablefit.analysis.findings import Finding
from stablefit.dynamics.systems import Systems
from stablefit.errors import DataError
from stablefit.estimators.box_jenkins.candidate import BoxJenkins, fit_box_jenkins
from stablefit.estimators.candidate import Restricted
from stablefit.estimators.closed_loop import constants, stated_law
from stablefit.estimators.closed_loop.actuator import ACTUATOR
from stablefit.estimators.closed_loop.two_stage import Couplings, fit_in_two_stages
from stablefit.estimators.experiment import Experiment
from stablefit.estimators.linear_fits import LinearFits
from stablefit.estimators.request import Request
from stablefit.estimators.restriction import restrict
from stablefit.estimators.selection import Candidates, weigh
from stablefit.records.record import Record


def closed_loop_candidates(
    propose: Callable[[Record, Request, Couplings], Candidates],
    experiment: Experiment,
    request: Request,
) -> Candidates:
    """Run the open-loop method `propose` on the part of the input that the set point causes."""
    record, couplings = experiment.record_from_step, experiment.couplings
    direct = LinearFits(record, request, couplings)

    # The second stage assumes a stable plant, and so can hide an unstable one. The direct fit
    # does not, so if it speaks against stability, its probability stands.
    direct_share: Callable[[], float] | None = None

    def fit_once(fitted: Record, couplings: Couplings) -> tuple[Systems, Candidates]:
        nonlocal direct_share
        candidates = propose(fitted, request, couplings)
        posterior = restrict(weigh(candidates))
        if fitted is record and not request.is_kernel_method:
            direct_share = posterior.stable_share
        elif direct_share and direct_share() < constants.UNSTABLE_DIRECT_FIT:
            posterior = replace(posterior, stable_share=direct_share)
        output_fits = candidates.box_jenkins_fits
        return posterior.systems, Candidates(
            (Restricted(posterior),), fitted, box_jenkins_fits=output_fits
        )

    def first_estimate() -> Systems:
        # A kernel method rests on no other estimator.
        quick = None if request.is_kernel_method or request.needs_predictor else direct.box_jenkins
        # Where the plant may be unstable, no stable structure is near it. A G₀ that has one could
        # take the signs of instability out of the record.
        if quick and quick.stable_probability >= constants.MIN_STABLE_PROBABILITY:
            return quick.likeliest
        return fit_once(record, couplings)[0]

    candidates, findings = fit_in_two_stages(fit_once, first_estimate, record, couplings)
    return replace(candidates, findings=(*findings, *_check_stated_controller(direct)))


def _check_stated_controller(direct: LinearFits) -> Iterator[Finding]:
    record, stated = direct.record, direct.request.controller
    if stated is None:
        return
    if record.input_names != (ACTUATOR,):
        yield from stated_law.check_against_input(record, stated, direct.couplings[0][0].law)
        return
    # The laws are compared with free orders and delays, whatever the method was asked to keep to.
    # A direct term is ruled out, since it could be the controller's inverse.
    request = replace(direct.request, order=None, delays=(None,))
    in_loop = [[replace(direct.couplings[0][0], has_feedback=True)]]
    search = partial(fit_box_jenkins, request=request, couplings=in_loop)
    is_same_search = (request, in_loop) == (direct.request, direct.couplings)
    try:
        as_stated = (is_same_search and direct.box_jenkins) or search(record)
    except DataError:  # The rows are too few for any plant, so they cannot tell two laws apart.
        return
    yield from stated_law.check_against_output(
        record, stated, _explanation(as_stated), lambda other: _explanation(search(other))
    )


def _explanation(fit: BoxJenkins) -> stated_law.Explanation:
    rows = max(len(part.y) for part in fit.record.segments)
    gain = float(fit.likeliest.plant_impulses(rows).sum())
    return stated_law.Explanation(-fit.fits[0].criterion, gain, fit.onsets[0])
