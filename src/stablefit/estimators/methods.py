"""The table of methods: what runs each, and what it assumes where the caller says nothing."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

from stablefit.errors import DataError, StablefitError
from stablefit.estimators import automatic, kernel, structured
from stablefit.estimators.request import DEFAULT_KERNEL, NO_KERNEL, Request
from stablefit.estimators.structured import Structured
from stablefit.models.model import Model
from stablefit.records.record import Record
from stablefit.stability.registry import KERNEL_METHOD, KERNEL_METHODS, STABILISERS, stabiliser_of
from stablefit.structured.feedback import Coupling
from stablefit.structured.moves import MOST_POLES

Couplings = list[list[Coupling]]
Fitted = tuple[Model, Structured | None]


@dataclass(frozen=True)
class Method:
    """A `delay` or a `sparse` of None is found from the record."""

    run: Callable[[Record, Request, Couplings], Fitted]
    delay: int | None = 1
    outliers: str = "keep"
    sparse: bool | None = False
    #: Whether the experiment is examined for what it cannot tell.
    examined: bool = True


def _kernel(method: str, record: Record, request: Request, couplings: Couplings) -> Fitted:
    stabiliser = stabiliser_of(method)
    stabiliser.configure(method, request.options)
    stabiliser.check_size(method, request.order or 1, len(record.output_names))
    found = None
    if None in request.delays:
        found = automatic.search_structure(record, request, couplings)
    estimate, delays = automatic.best_estimate(record, request, couplings, found, stabiliser)
    models = kernel.build_models(
        estimate,
        stabiliser,
        max_radius=request.radius,
        seed=request.seed,
        options=request.options,
        shifts=kernel.shifts_of(delays),
    )
    return models[method], None


def _structured(record: Record, request: Request, couplings: Couplings) -> Fitted:
    if request.kernel or request.sparse:
        raise StablefitError(
            "Method 'structured' has no kernel and no sparse prior. Leave them out."
        )
    if (request.order or 0) > MOST_POLES:
        raise StablefitError(
            f"Method 'structured' takes up to {MOST_POLES} poles, not order {request.order}. "
            "Leave the order out, or use 'direct' for a long predictor."
        )
    direct = STABILISERS[KERNEL_METHOD]
    draws = getattr(direct.configure(structured.METHOD, request.options), "draws")  # noqa: B009
    found, probability = structured.fit_structured(record, request, couplings), 1.0
    if found.nears_the_circle:  # it cannot cross the circle, but a predictor can
        with suppress(DataError):
            plain = replace(request, order=None, options=None)
            probability = _kernel(KERNEL_METHOD, record, plain, couplings)[0].stability_probability
    return structured.sharpened(structured.build_model(found, request, draws, probability)), found


_SEARCHING = {
    "auto": Method(automatic.fit_automatically, None, "drop", None),
    structured.METHOD: Method(_structured, None),
}
METHODS = (*_SEARCHING, *KERNEL_METHODS)


def as_asked(method: str, kernel: str | None) -> tuple[str, str | None]:
    """A model's own `method` and `kernel`, as the arguments that fit it again."""
    if method == automatic.AVERAGED:
        method, kernel = "auto", None if kernel == DEFAULT_KERNEL else kernel
    return method, None if kernel == NO_KERNEL else kernel


def method_of(name: str) -> Method:
    return _SEARCHING.get(name) or Method(
        partial(_kernel, name), examined=stabiliser_of(name).constrains
    )
