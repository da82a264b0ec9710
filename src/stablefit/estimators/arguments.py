"""The arguments of `fit`, checked and completed with the defaults of the chosen method."""

import warnings
from typing import Any

from stablefit._checks import choice
from stablefit._durations import TimeUnit, format_sample_time
from stablefit.analysis.knowledge import TIMES, parse_known
from stablefit.errors import StablefitError, StablefitWarning
from stablefit.estimators import constants
from stablefit.estimators.block_oriented.candidate import requested_curves
from stablefit.estimators.closed_loop.actuator import controller_of, with_actuator
from stablefit.estimators.methods import METHODS, method_of
from stablefit.estimators.request import AUTO, DEFAULT_KERNEL, NO_KERNEL, Request, delays_of
from stablefit.estimators.restriction import AVERAGED
from stablefit.records.record import Record


def check_arguments(
    record: Record,
    *,
    method: str,
    kernel: str | None,
    delay: Any,
    controller: Any,
    known: Any,
    nonlinear: Any,
    outliers: str | None,
    sparse: bool | None,
    **unchanged: Any,
) -> tuple[Record, Request]:
    """The request, and the record with its input computed if only the controller was given."""
    method, kernel = _as_arguments(method, kernel)
    defaults = method_of(choice("method", method, METHODS))
    outliers = defaults.outliers if outliers is None else outliers
    drop_damage = choice("outliers", outliers, ("drop", "keep")) == "drop"
    pid = controller_of(record, controller)
    if record.setpoints and not record.input_names:
        record = with_actuator(record, pid, drop_damage)
    request = Request(
        delays=delays_of(delay, record.input_names, defaults.delay),
        method=method,
        kernel=kernel,
        sparse=defaults.sparse if sparse is None else sparse,
        drop_damage=drop_damage,
        curves=requested_curves(nonlinear, record),
        controller=pid,
        known=parse_known(known, record.output_names, record.input_names, record.time_unit),
        **unchanged,
    )
    _check_delays(record, request, delays_of(delay, record.input_names, None))
    _check_integrators(record, request)
    _warn_of_seconds(record, request)
    return record, request


def _check_delays(record: Record, request: Request, given: tuple[int | None, ...]) -> None:
    """Refuse a known dead time that outlasts the record, or that a `given` delay rules out."""
    rows = max(len(part.y) for part in record.segments)
    for row in request.limits(record):
        for name, delay, limits in zip(record.input_names, given, row, strict=True):
            if limits.dead_time.lower >= rows:
                raise StablefitError(
                    f"The known dead time of {name!r} is at least {limits.dead_time.lower:g} "
                    f"samples, and the record has only {rows}. Give it in the unit of the sample "
                    f"time, which is {record.dt or 1:g}."
                )
            longest = limits.dead_time.upper + 1 if limits.direct_term.holds(0) else 0
            if delay is not None and delay > longest:
                raise StablefitError(
                    f"delay says that {name!r} has no effect for {delay} sample(s), but by known "
                    "it acts sooner. Leave delay out, since known says more."
                )


def _check_integrators(record: Record, request: Request) -> None:
    """Refuse a known integrator if `max_radius` would turn it into a lag within the record."""
    rows = max(len(part.y) for part in record.segments)
    if (request.max_radius or 1.0) ** rows >= 1 - constants.MAX_KNOWN_INTEGRATOR_LEAK:
        return
    for fact in request.known:
        if fact.name == "integrates" and fact.lower:
            raise StablefitError(
                f"By known, the response {fact.pair_label} integrates, which takes a pole at 1. "
                f"But max_radius keeps every pole inside {request.max_radius:g}. Leave one out."
            )


def _warn_of_seconds(record: Record, request: Request) -> None:
    """Warn of a known time that seems meant in the minutes, hours or days that a fit prints."""
    dt = record.dt
    if dt is None or TimeUnit.for_duration(dt, dt, record.time_unit).size <= 1:
        return
    for fact in request.known:
        longest = fact.lower if fact.upper is None else fact.upper
        if fact.name in TIMES and longest and longest < constants.MIN_KNOWN_TIME * dt:
            warnings.warn(
                f"What is known {fact.pair_label} is read in seconds ({fact.describe('s')}), and "
                f"one sample takes {format_sample_time(dt, 's')}. If another unit was meant, give "
                "a timedelta, or write it as in --known dead_time=2..10min, with min, h or d.",
                StablefitWarning,
                stacklevel=4,
            )


def _as_arguments(method: str, kernel: str | None) -> tuple[str, str | None]:
    """Accept a model's own `method` and `kernel` as the arguments that fit it again."""
    if method == AVERAGED:
        method = AUTO
        kernel = None if kernel == DEFAULT_KERNEL else kernel
    return method, None if kernel == NO_KERNEL else kernel
