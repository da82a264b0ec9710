"""Which linear candidates each method puts forward.

Every function here takes the record, the request and the record's feedback couplings, and returns
`Candidates`. `methods` lists them by name.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from stablefit.analysis.findings import FALLBACK, Finding
from stablefit.errors import DataError, StablefitError
from stablefit.estimators.box_jenkins.candidate import fit_box_jenkins
from stablefit.estimators.box_jenkins.moves import MAX_POLES
from stablefit.estimators.candidate import CannotHonour, Rival
from stablefit.estimators.closed_loop.feedback import Coupling
from stablefit.estimators.linear_fits import LinearFits
from stablefit.estimators.ordering import ChannelOrder
from stablefit.estimators.predictor.candidate import NamedStabiliser, Predictor
from stablefit.estimators.predictor.conditioning import PREDICTOR_LIMITS, conditioned
from stablefit.estimators.predictor.delays import fit_at_best_delays, predictor_delays
from stablefit.estimators.rejection import can_honour
from stablefit.estimators.request import Request
from stablefit.estimators.selection import Candidates
from stablefit.estimators.state_space.candidate import StateSpace
from stablefit.estimators.state_space.conditioning import (
    ConditionedStateSpace,
    conditioned_state_space,
)
from stablefit.estimators.state_space.innovation_form import fit_innovation_form
from stablefit.estimators.state_space.orders import ORDERS
from stablefit.kernel.stabilisers.registry import stabiliser_of
from stablefit.records.gaps import fill_input_gaps
from stablefit.records.record import Record

Couplings = list[list[Coupling]]

#: The most states that a caller may ask for.
_MAX_STATES = 32
#: The most states that "auto" tries, and how many of those models it cross-validates.
_MAX_AUTO_STATES, _COMPARED_ORDERS = 8, 4
#: The lags of the noise's impulse response from which an innovation form starts.
_START_LAGS = 200


def _box_jenkins(fits: LinearFits) -> Iterator[Rival]:
    if fits.box_jenkins and not fits.request.needs_predictor:
        yield fits.box_jenkins


def _predictor(fits: LinearFits) -> Iterator[Rival]:
    if fits.predictor:
        yield fits.predictor


def _output_error(fits: LinearFits) -> Iterator[Rival]:
    """State-space models are tried only where the Box-Jenkins model leaves something to gain."""
    if fits.request.needs_predictor or not (fits.box_jenkins and fits.record.input_names):
        return
    if fits.is_explained:
        return
    orders = (order for order in ORDERS if order <= _MAX_AUTO_STATES)
    try:
        rivals = fits.state_spaces(fits.compared_record, orders)[:_COMPARED_ORDERS]
    except DataError:
        return
    kept = _honouring(rivals, fits, against_data=False)
    if len(kept) < len(rivals):
        fits.left_out.append(f"{len(rivals) - len(kept)} of {len(rivals)} output-error models")
    yield from kept


def _honouring(rivals: list[StateSpace], fits: LinearFits, against_data: bool) -> list[StateSpace]:
    """Those of the `rivals` that can be held to what is known, conditioned on it.

    Against the data, their poles cannot follow the gains all the way. So they go `against_data`
    only where no Box-Jenkins model could do better.
    """
    if not fits.request.known:
        return rivals
    limits = fits.request.limits(fits.record)
    return [
        rival
        for rival in map(conditioned_state_space, rivals)
        if against_data or not (isinstance(rival, ConditionedStateSpace) and rival.is_contradicted)
        if can_honour(rival, limits)
    ]


#: The estimators that "auto" weighs against one another.
ESTIMATORS: tuple[Callable[[LinearFits], Iterable[Rival]], ...] = (
    _box_jenkins,
    _predictor,
    _output_error,
)


def automatic(record: Record, request: Request, couplings: Couplings) -> Candidates:
    """The candidates of all the `ESTIMATORS` that suit the record."""
    draws = request.draws
    if order := ChannelOrder.of(record):
        record = order.sort(record)
        request = replace(request, delays=order.by_input(request.delays))
        couplings = [list(order.by_input(row)) for row in order.by_output(couplings)]
    fits = LinearFits(record, request, couplings)
    rivals = tuple(rival for propose in ESTIMATORS for rival in propose(fits))
    if not rivals:
        assert fits.failure
        raise fits.failure

    output_fits = tuple(fits.box_jenkins.fits) if fits.box_jenkins else ()
    if order and output_fits:
        output_fits = order.inverse.by_output(output_fits)
    return Candidates(
        rivals,
        record,
        draws,
        fits,
        automatic=True,
        voters=tuple(r for r in rivals if r.has_noise_model and r is not fits.predictor),
        # A predictor that stands alone counts its stable draws while it is being restricted.
        witness=fits.predictor if len(rivals) > 1 else None,
        channel_order=order,
        box_jenkins_fits=output_fits,
        findings=tuple(_left_out(fits.left_out)),
    )


def _left_out(models: list[str]) -> Iterator[Finding]:
    if models:
        words = f"auto left out what it cannot hold to the knowledge: {' and '.join(models)}."
        yield Finding(FALLBACK, "note", words)


def kernel(record: Record, request: Request, couplings: Couplings) -> Candidates:
    """The kernel predictor, with the stabiliser that the method names."""
    stabiliser = stabiliser_of(request.method)
    # Refuse bad options and sizes before any work is done.
    stabiliser.configure(request.method, request.options)
    stabiliser.check_size(request.method, request.order or 1, len(record.output_names))
    onsets = LinearFits(record, request, couplings).onsets if None in request.delays else None
    delays = predictor_delays(record, request, couplings, onsets)
    fit = fit_at_best_delays(record, request, delays, stabiliser)
    if not request.known:
        return Candidates((NamedStabiliser(fit, request),), record)
    predictor = conditioned(Predictor(fit, request))
    if not can_honour(predictor, request.limits(record)):
        raise CannotHonour(PREDICTOR_LIMITS)
    return Candidates((predictor,), record, request.draws)


def box_jenkins(record: Record, request: Request, couplings: Couplings) -> Candidates:
    """The Box-Jenkins model alone."""
    _check_parametric(request, MAX_POLES, "poles")
    draws = request.draws
    fits = _supporting_fits(record, request, couplings)
    fits.box_jenkins = candidate = fit_box_jenkins(record, request, couplings)
    return Candidates(
        (candidate,),
        record,
        draws,
        voters=(candidate,),
        witness=fits.predictor,
        box_jenkins_fits=candidate.fits,
    )


def state_space(record: Record, request: Request, couplings: Couplings) -> Candidates:
    """State-space models of every order that is worth trying, or of the one that was asked for."""
    _check_parametric(request, _MAX_STATES, "states")
    draws, order = request.draws, request.order
    fits = _supporting_fits(record, request, couplings)
    if None not in request.delays:
        fits.box_jenkins = None  # It would only serve to find the dead times.
    if not record.input_names:
        return _innovation_form(fits, [order] if order else ORDERS, draws)

    if order is None:
        rivals = fits.state_spaces(fill_input_gaps(record), ORDERS)
    else:
        orders = [*(lower for lower in ORDERS if lower < order), order]
        rivals = fits.state_spaces(fill_input_gaps(record), orders, insist=True)
        rivals = [rival for rival in rivals if rival.order == order][:1]
        if not rivals:
            raise DataError(f"Too few rows for {order} states. Lower the order, or leave it out.")
    members = tuple(_honouring(rivals, fits, against_data=True))
    if not members:
        raise CannotHonour(
            "A state-space model can be held to a gain, a direct term or an earliest dead time, "
            "and to no more of them than it has coefficients."
        )
    return Candidates(members, record, draws, fits, voters=members, witness=fits.predictor)


def _innovation_form(fits: LinearFits, orders: Iterable[int], draws: int) -> Candidates:
    predictor = fits.predictor
    if predictor is None:
        assert fits.failure
        raise fits.failure
    impulse = predictor.likeliest.noise_impulses(_START_LAGS)[0]
    candidate = fit_innovation_form(fits.record, fits.request, impulse, [*orders], predictor)
    return Candidates((candidate,), fits.record, draws)


def _supporting_fits(record: Record, request: Request, couplings: Couplings) -> LinearFits:
    """The fits that a named method leans on. Its own order and options are not meant for them."""
    return LinearFits(record, replace(request, order=None, options=None), couplings)


def _check_parametric(request: Request, max_order: int, unit: str) -> None:
    if request.kernel or request.sparse:
        raise StablefitError(
            f"Method {request.method!r} has no kernel and no sparse prior. Leave them out."
        )
    if (request.order or 0) > max_order:
        raise StablefitError(
            f"Method {request.method!r} takes up to {max_order} {unit}, not order {request.order}. "
            "Leave the order out, or use 'direct' for a long predictor."
        )
