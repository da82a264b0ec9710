"""From a predictor or a mixture to a small, stable state-space model."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

from stablefit._checks import fraction, whole_number
from stablefit._threads import one_thread
from stablefit._typing import Array
from stablefit.errors import StablefitError, StablefitWarning
from stablefit.models.ensemble import Ensemble
from stablefit.models.realisation import Realisation, exact_order, radius_of, realise_predictor
from stablefit.models.statespace import StateSpaceModel
from stablefit.models.target import Spread, Target
from stablefit.models.truncation import MAX_ENTRIES, Basis, Truncation

if TYPE_CHECKING:
    from stablefit.models.model import Model

#: The automatic order is the lowest that is within this many posterior standard deviations of
#: the model, as a root mean square over frequency, and has no larger an error than this.
AUTOMATIC_DISTANCE = 0.7
AUTOMATIC_ERROR = 0.2
#: The share of an error that may come from cutting the response short.
_TAIL_SHARE = 0.4
#: Multiplications that the members' responses may take: some seconds.
_MAX_WORK = 1e11
_FEWEST_SHIFTS = 24


def reduce(
    model: Model, order: int | None = None, tolerance: float | None = None
) -> StateSpaceModel:
    """A stable state-space model of the plant and the noise.

    Parameters
    ----------
    order : int, optional
        The number of states. There are fewer if more could add nothing.
    tolerance : float, optional
        The largest relative error of the impulse responses, for which the order is then chosen.
        With neither, the order is the lowest whose error is small beside the model's uncertainty.

    Warns
    -----
    StablefitWarning
        If no order within reach is accurate enough.
    """
    if order is not None and tolerance is not None:
        raise StablefitError("Give reduce an order or a tolerance, not both.")
    order = None if order is None else whole_number("order", order)
    tolerance = None if tolerance is None else fraction("tolerance", tolerance)
    if model.spectral_radius >= 1:
        raise StablefitError(
            f"An unstable model (spectral radius {model.spectral_radius:.6f}) has no stable "
            "reduction. Fit with any method but 'eb', or export this one with to_control()."
        )
    with one_thread():
        found = _search(model, order, tolerance, with_noise=True)
    system = found.system
    radius = radius_of(system.A) if found.error else model.spectral_radius
    summary = replace(model.summary, spectral_radius=radius)
    offset = _offset(model.ensemble, summary.output_level, summary.input_level)
    return StateSpaceModel(
        system.A, system.B, system.C, system.D, system.K, offset, found.error, summary
    )


def reduce_plant(model: Model, tolerance: float) -> Realisation:
    """The plant alone, which takes fewer states. K has no columns."""
    with one_thread():
        return _search(model, None, tolerance, with_noise=False).system


def _search(
    model: Model, order: int | None, tolerance: float | None, with_noise: bool
) -> Truncation:
    """Reduce ever longer responses, until the tail no longer weighs on the error."""
    ensemble = model.ensemble
    exact = math.inf if model.is_mixture else exact_order(ensemble)
    if order is not None and order >= exact:
        return Truncation(realise_predictor(ensemble), 0.0)
    # "eb" pays no heed to max_radius, and neither can its reduction.
    radius = 1.0 if model.spectral_radius > model.summary.max_radius else model.summary.max_radius
    spread = Spread.of(model) if tolerance is None else None
    goal = tolerance or AUTOMATIC_ERROR

    def accept(candidate: Truncation) -> bool:
        return candidate.error <= goal and candidate.distance <= AUTOMATIC_DISTANCE

    memory = ensemble.order + (ensemble.delay if ensemble.inputs else 0)
    lags, longest = _lag_range(model, memory, with_noise)
    allowed = _TAIL_SHARE * goal
    while True:
        target = Target.of(model, lags, with_noise, spread)
        tail = target.tail
        if tail <= allowed or lags >= longest:
            density = 4 if tolerance is None else math.ceil(-6 * math.log10(tolerance)) + 4
            basis = Basis.of(target, memory, max(density, (order or 0) // 2), order)
            found, met = _lowest_order(basis, radius, None if order else accept)
            allowed = _TAIL_SHARE * max(found.error, 1e-7)
            if tail <= allowed or lags >= longest or (met and tolerance):
                break
        lags = min(lags * (4 if tail > 10 * allowed else 2), longest)

    if found.system.order >= exact or (not met and not model.is_mixture):
        return Truncation(realise_predictor(ensemble), 0.0)
    if not met:
        aim = f"the tolerance {tolerance:g}" if tolerance else "small beside the uncertainty"
        warnings.warn(
            f"The closest state-space model within reach, of order {found.system.order}, has a "
            f"relative error of up to {found.error:.2g}, which is not {'within ' * bool(tolerance)}"
            f"{aim}. A lower max_radius or a single predictor is easier to reduce.",
            StablefitWarning,
            stacklevel=4 if with_noise else 6,
        )
    return found


def _lowest_order(
    basis: Basis, radius: float, accept: Callable[[Truncation], bool] | None
) -> tuple[Truncation, bool]:
    """The first candidate to be accepted, or else the largest, and whether it was accepted."""
    candidate = cache(lambda order: basis.truncate(order, radius))
    if accept is None:
        return candidate(len(basis)), True
    # Half of a complex pair can do harm, so low orders are tried one by one before striding.
    refused, order = 0, 1
    while not accept(candidate(order)):
        if order == len(basis):
            return candidate(order), False
        refused, order = order, min(order + 1 if order < 12 else 2 * order, len(basis))
    while order - refused > 1 + order // 50:
        middle = (refused + order) // 2
        refused, order = (refused, middle) if accept(candidate(middle)) else (middle, order)
    return candidate(order), True


def _lag_range(model: Model, memory: int, with_noise: bool) -> tuple[int, int]:
    """The first length of response to try, and the longest that is affordable: powers of 2."""
    ensemble = model.ensemble
    outputs, inputs = ensemble.outputs, ensemble.inputs
    entries = outputs * (inputs + outputs * with_noise)
    work = len(ensemble) * ensemble.order * outputs**2 * (inputs + outputs)
    shifts = max(_FEWEST_SHIFTS, 256 // entries)
    affordable = min(MAX_ENTRIES / (entries * shifts), _MAX_WORK / work)
    shortest = 2 ** math.ceil(math.log2(4 * memory))
    longest = max(2 ** round(math.log2(affordable)), shortest)
    decay_time = 2 ** math.ceil(-math.log2(1 - model.spectral_radius))
    return min(max(shortest, min(4 * decay_time, 1024)), longest), longest


def _offset(ensemble: Ensemble, output_level: Array, input_level: Array) -> Array:
    """The mean constant term (ny,) once the signals are measured from the operating point."""
    each = ensemble.offset + ensemble.f.sum(1) @ output_level + ensemble.g.sum(1) @ input_level
    return ensemble.weights @ each - output_level
