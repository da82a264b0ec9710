"""`fit_frequency_response`: from a table of frequency to a stable continuous-time model."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stablefit._checks import whole_number
from stablefit._threads import one_thread
from stablefit._typing import Array, Mask
from stablefit.diagnostics.frequency import diagnose_table_fit
from stablefit.diagnostics.warning import warn_of_cautions
from stablefit.errors import StablefitError, StablefitWarning
from stablefit.estimators.frequency import gross_errors, posterior, search, stability
from stablefit.estimators.frequency.problem import Problem
from stablefit.models.frequency_model import FrequencyModel
from stablefit.reading.frequency_units import angular_label
from stablefit.records.frequency_table import FrequencyTable, make_frequency_table


def fit_frequency_response(
    frequency: Any,
    response: Any,
    *,
    order: int | None = None,
    dead_time: Any = "auto",
    deviation: Any = None,
    coherence: Any = None,
    output_names: Sequence[str] | None = None,
    input_names: Sequence[str] | None = None,
    seed: int = 0,
) -> FrequencyModel:
    """Fit a stable continuous-time model, whose pairs share their poles, to a frequency response.

    Parameters
    ----------
    frequency : (points,) array
        In cycles per unit of time, such as Hz, in any order and at any spacing.
    response : (points,) or (points, ny, nu) complex array
        A lag has a negative phase. NaN marks a missing point.
    order : int, optional
        The number of poles. By default BIC chooses it.
    dead_time : "auto", a number, or an (ny, nu) array
        "auto" gives a pair a dead time where the table needs one, and 0 gives none.
    deviation, coherence : arrays like `response` or `frequency`, optional
        Each point's standard deviation, of which only the ratios count, or its squared coherence.
        Without either, the residuals show how the noise depends on the response's size.
    output_names, input_names : sequences of str, optional
    seed : int
        Of the draws behind the intervals.

    Raises
    ------
    StablefitError
        If the table or an argument cannot be used, or the table has over 2,000,000 values.

    Warns
    -----
    StablefitWarning
        For each finding that puts the result in doubt.
    """
    table = make_frequency_table(
        frequency, response, deviation, coherence, output_names, input_names
    )
    # A name outlives a conversion such as omega / (2π), so it is no ground to convert or refuse.
    if label := angular_label(frequency):
        warnings.warn(
            f"The frequency is labelled {label!r}, but was taken in cycles per unit of time. If "
            "its numbers are radians per unit of time, divide them by 2π.",
            StablefitWarning,
            stacklevel=2,
        )
    model = fit_table(table, order, dead_time, seed)
    warn_of_cautions(model.findings)
    return model


def fit_table(
    table: FrequencyTable, order: int | None, dead_time: Any, seed: int
) -> FrequencyModel:
    """Fit a checked table, with the arguments of `fit_frequency_response`, and raise no warning."""
    problem, shape = Problem.of(table), table.response.shape[1:]
    if order is not None:
        order = whole_number("order", order, 0, search.max_identifiable_order(problem))
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    dead_times = _dead_times(dead_time, shape)
    with one_thread():
        fit, rejected = gross_errors.robust_search(problem, order, dead_times)
        table = _with_rejected(table, problem, rejected)
        rationals = posterior.draw(fit, shape, rng)
        probability = stability.stable_probability(fit, dead_times)
        findings = diagnose_table_fit(table, fit, rationals, probability)
    return FrequencyModel(table, rationals, findings, probability)


def _with_rejected(table: FrequencyTable, problem: Problem, rejected: Mask) -> FrequencyTable:
    """Mark in the table the problem's `rejected` points (pairs, points)."""
    if not rejected.any():
        return table
    pairs, points = np.nonzero(rejected)
    of_table = np.zeros((len(table.frequency), problem.pairs), bool)
    of_table[problem.source[points], pairs] = True
    return replace(table, rejected=of_table.reshape(table.response.shape))


def _dead_times(given: Any, shape: tuple[int, ...]) -> Array | None:
    """Each pair's given dead time, flattened, or None if they are to be estimated."""
    if given is None or given is True or (isinstance(given, str) and given == "auto"):
        return None
    try:
        times = np.broadcast_to(np.array(given, dtype=float), shape).flatten()
    except (TypeError, ValueError):
        times = np.array([math.nan])
    if not (np.isfinite(times) & (times >= 0)).all():
        raise StablefitError(
            f"dead_time must be 'auto', or a time of 0 or more, or one for each of the {shape} "
            f"pairs, not {given!r}."
        )
    return times
