"""The table of methods, and step 2 of a fit: estimate the candidates.

Most estimators need only the record. Two start from a first fit, and so run steps 2 to 4 once
before they return: the two-stage method for a closed loop, and the search for static curves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from stablefit._progress import activity
from stablefit._threads import one_thread
from stablefit.estimators import proposals
from stablefit.estimators.block_oriented.candidate import fit_curves
from stablefit.estimators.candidate import Restricted
from stablefit.estimators.experiment import Experiment
from stablefit.estimators.loop_fits import closed_loop_candidates
from stablefit.estimators.modal import candidate as modal
from stablefit.estimators.posterior import Posterior
from stablefit.estimators.proposals import Couplings
from stablefit.estimators.request import AUTO, Request
from stablefit.estimators.restriction import AVERAGED, restrict
from stablefit.estimators.selection import Candidates, weigh
from stablefit.estimators.widening import widen
from stablefit.kernel.stabilisers.registry import KERNEL_METHOD, KERNEL_METHODS
from stablefit.records.record import Record


@dataclass(frozen=True)
class Method:
    """What a method runs, and its defaults for `delay`, `outliers` and `sparse`.

    A `delay` or a `sparse` of None is decided by the data. If `analyse_modes` yields a modal
    model, that model takes the place of those that `propose` would give. `takes_bounds` says
    whether `propose` can work within what the request knows.
    """

    propose: Callable[[Record, Request, Couplings], Candidates]
    delay: int | None = 1
    outliers: str = "keep"
    sparse: bool | None = False
    analyse_modes: Callable[[Record, Request], modal.ModalAnalysis | None] | None = None
    takes_bounds: bool = False


_SEARCHING = {
    AUTO: Method(
        proposals.automatic,
        delay=None,
        outliers="drop",
        sparse=None,
        analyse_modes=modal.for_auto,
        takes_bounds=True,
    ),
    "structured": Method(proposals.box_jenkins, delay=None, takes_bounds=True),
    "state_space": Method(
        proposals.state_space, delay=None, analyse_modes=modal.for_state_space, takes_bounds=True
    ),
}
_KERNEL = Method(proposals.kernel)
_DIRECT = Method(proposals.kernel, takes_bounds=True)
METHODS = (*_SEARCHING, *KERNEL_METHODS)


def method_of(name: str) -> Method:
    return _SEARCHING.get(name, _DIRECT if name == KERNEL_METHOD else _KERNEL)


@activity("Estimating the candidates")
def estimate_candidates(experiment: Experiment, request: Request) -> Candidates:
    """Run the estimators that the request calls for."""
    if experiment.record.setpoints:
        linear = closed_loop_candidates(method_of(request.method).propose, experiment, request)
    else:
        linear = _open_loop_candidates(experiment, request)
    return _candidates_with_curves(linear, experiment, request) if request.curves else linear


def _open_loop_candidates(experiment: Experiment, request: Request) -> Candidates:
    method, record = method_of(request.method), experiment.record_from_step
    propose = partial(method.propose, record, request, experiment.couplings)
    analysis = method.analyse_modes(record, request) if method.analyse_modes else None
    if analysis is None:
        return propose()
    # A modal model cannot be fitted within bounds, so it serves only where rejection does.
    if analysis.candidate is None or request.known:
        candidates = propose()
    else:
        # A modal model has no links between outputs, so "auto" fits those on request.
        has_links = request.method == AUTO and len(record.output_names) > 1
        network = partial(_posterior_on_request, propose) if has_links else None
        candidates = Candidates((analysis.candidate,), record, network=network, is_modal=True)
    return replace(
        candidates, findings=(*candidates.findings, *analysis.tones), resonances=analysis.resonances
    )


def _posterior_on_request(propose: Callable[[], Candidates]) -> Posterior:
    with one_thread():
        return restrict(weigh(propose()))


def _candidates_with_curves(
    candidates: Candidates, experiment: Experiment, request: Request
) -> Candidates:
    linear = widen(restrict(weigh(candidates)), experiment, request)
    # A score test on a Box-Jenkins fit that the linear model does not use could miss a curve.
    output_fits = candidates.box_jenkins_fits if linear.method in ("structured", AVERAGED) else ()
    posterior, restored = fit_curves(
        linear, experiment.record, experiment.damage, request, output_fits
    )
    return Candidates(
        (Restricted(posterior),),
        experiment.record,
        box_jenkins_fits=candidates.box_jenkins_fits,
        restored_damage=restored,
    )
