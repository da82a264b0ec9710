"""The one place where a fit is restricted to what the caller knows.

It is the paper's idea once more: take a posterior, and keep the part that is known to be possible.

1. The record is first fitted with no knowledge, so that the data have their say.
2. If most of that posterior is possible, the rest is rejected. This serves every method.
   A state-space or modal posterior may first be shifted to gains that the data allow.
3. Otherwise the record is fitted again, by those candidates that can work within the bounds: the
   Box-Jenkins model searches within them, and the kernel predictor and the output-error models are
   conditioned on those that are linear in their coefficients. A candidate stays only if step 2 then
   serves it, and a method that is left with none refuses.
4. Whatever was done, the draws are then measured, and those that disagree are rejected.
"""

from dataclasses import replace

import numpy as np

from stablefit.analysis import dead_time
from stablefit.analysis.characteristics import characterise
from stablefit.analysis.conformity import DataAlone
from stablefit.analysis.findings import FALLBACK, Finding, join_names
from stablefit.errors import StablefitError
from stablefit.estimators.candidate import CannotHonour, Restricted
from stablefit.estimators.experiment import Experiment
from stablefit.estimators.methods import estimate_candidates, method_of
from stablefit.estimators.posterior import Posterior
from stablefit.estimators.rejection import possible_part
from stablefit.estimators.request import Request
from stablefit.estimators.restriction import restrict
from stablefit.estimators.selection import Candidates, Selection, weigh
from stablefit.estimators.widening import widen

#: The probability of the intervals with which the data alone are quoted.
_LEVEL = 0.9
_NOT_MODAL = Finding(
    FALLBACK, "note", "The modal model was left out, since it cannot be held to what is known."
)


def restrict_to_known(
    free: Selection, experiment: Experiment, request: Request
) -> tuple[Selection, DataAlone | None]:
    """From the selection on the data alone to one whose posterior agrees with `request.known`.

    Raises
    ------
    StablefitError
        If the method cannot honour the knowledge.
    """
    limits, unaided = request.limits(experiment.record), restrict(free)
    if posterior := possible_part(unaided, limits):
        return _selection_of(posterior, free.candidates, experiment), None

    if unaided.has_curves:
        raise _refusal(request, "A model with static curves", "Fit without nonlinear")
    if not method_of(request.method).takes_bounds:
        raise _refusal(request, f"Method {request.method!r}", "Use 'auto' or 'structured'")
    try:
        candidates = estimate_candidates(experiment, replace(request, curves=()))
        posterior = possible_part(restrict(weigh(candidates)), limits, is_last=True)
        if posterior is None:
            raise CannotHonour("Too little of its posterior agrees with that.")
    except CannotHonour as error:
        raise StablefitError(
            f"Method {request.method!r} cannot honour what is known ({_listed(request)}). {error} "
            f"{_advice(request)}"
        ) from error

    notes = [finding for finding in unaided.findings if finding.code == "curves"]
    if free.candidates.is_modal:
        notes.append(_NOT_MODAL)
    posterior = replace(posterior, findings=(*posterior.findings, *notes))
    data_alone = _data_alone(widen(unaided, experiment, replace(request, known=())), candidates)
    return _selection_of(posterior, candidates, experiment), data_alone


def _data_alone(unaided: Posterior, bounded: Candidates) -> DataAlone:
    draws, information = unaided.draws(), unaided.information
    return DataAlone(
        characterise(unaided.systems, draws, unaided.rows_used, _LEVEL),
        [fit.knowledge_cost for fit in bounded.box_jenkins_fits],
        np.zeros(draws.inputs, dtype=bool) if information is None else information.is_poor,
        np.isfinite(dead_time.from_band(draws, unaided.rows_used)[2]),
    )


def _selection_of(posterior: Posterior, source: Candidates, experiment: Experiment) -> Selection:
    return weigh(
        Candidates(
            (Restricted(posterior),),
            experiment.record,
            box_jenkins_fits=source.box_jenkins_fits,
            restored_damage=source.restored_damage,
        )
    )


def _refusal(request: Request, subject: str, advice: str) -> StablefitError:
    return StablefitError(
        f"{subject} cannot honour what is known ({_listed(request)}). It cannot be fitted within "
        f"such bounds, and too little of its posterior lies in them. {advice}, or loosen them."
    )


def _advice(request: Request) -> str:
    if request.needs_predictor and request.method == "auto":
        return "Leave out order, kernel and sparse, which keep 'auto' to a predictor."
    if request.method not in ("auto", "structured"):
        return "Use 'auto' or 'structured', or loosen the bounds."
    return "Check the bounds and their units, or loosen them."


def _listed(request: Request) -> str:
    return join_names((f"{fact.pair_label}: {fact.describe()}" for fact in request.known), 3)
