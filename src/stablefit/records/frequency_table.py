"""A measured frequency response, checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stablefit._typing import Array, Complex
from stablefit.errors import DataError

FEWEST_POINTS = 4
#: A coherence is taken as at most this, since one of exactly 1 would claim a point with no error.
_MOST_COHERENCE = 0.9999


@dataclass(frozen=True, eq=False)
class FrequencyTable:
    """The response of each output to each input, by rising frequency.

    Attributes
    ----------
    frequency : (points,) array
        In cycles per unit of time.
    response : (points, ny, nu) complex array
        NaN where a point is missing.
    deviation, coherence : (points, ny, nu) arrays, optional
        The standard deviation of the complex error, or the squared coherence. At most one is given.
    time_unit : "s" or None
        "s" if the frequency is known to be in Hz.
    """

    frequency: Array
    response: Complex
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    deviation: Array | None = None
    coherence: Array | None = None
    time_unit: str | None = None


def make_table(
    frequency: Any,
    response: Any,
    deviation: Any = None,
    coherence: Any = None,
    output_names: Sequence[str] | None = None,
    input_names: Sequence[str] | None = None,
    time_unit: str | None = None,
) -> FrequencyTable:
    """Check and sort the arguments of `stablefit.fit_frequency_response`, which stay unchanged."""
    cycles, values = _numbers("frequency", frequency), _numbers("response", response, complex)
    if cycles.ndim != 1 or values.shape[:1] != cycles.shape or values.ndim > 3 or not values.size:
        raise DataError(
            f"The frequency has shape {cycles.shape} and the response {values.shape}. Expected "
            "(points,), and (points,) or (points, ny, nu)."
        )
    if not (np.isfinite(cycles) & (cycles >= 0)).all():
        raise DataError("Every frequency must be finite and not negative. Leave out the others.")
    if np.isinf(values).any():
        raise DataError("The response has an infinite value. Mark it as missing with NaN.")
    if not np.nan_to_num(values.imag).any():
        raise DataError(
            "The response is real, but a fit needs its phase too. Give "
            "magnitude * exp(1j * phase), with the phase in radians."
        )
    if deviation is not None and coherence is not None:
        raise DataError("Give either the deviation or the coherence, not both.")
    values = values.reshape((*values.shape, 1, 1)[:3])
    if deviation is not None:
        deviation = _per_point("deviation", deviation, values)
        if (deviation <= 0).any():
            raise DataError("Every deviation must be above 0.")
        values[~np.isfinite(deviation)] = np.nan
    if coherence is not None:
        coherence = _per_point("coherence", coherence, values)
        if ((coherence < 0) | (coherence > 1.001)).any():
            raise DataError("Every coherence must lie between 0 and 1.")
        values[~(coherence > 0)] = np.nan
        coherence = np.minimum(coherence, _MOST_COHERENCE)
    outputs = _names("output", output_names, "y", values.shape[1])
    inputs = _names("input", input_names, "u", values.shape[2])
    for row, column in np.ndindex(values.shape[1:]):
        known = np.isfinite(values[:, row, column]) & (cycles > 0)
        if (count := len(np.unique(cycles[known]))) < FEWEST_POINTS:
            raise DataError(
                f"The response of {outputs[row]} to {inputs[column]} is known at {count} "
                f"frequencies above 0, and a fit needs at least {FEWEST_POINTS}."
            )
    rows = np.argsort(cycles, kind="stable")
    rows = rows[np.isfinite(values[rows]).any((1, 2))]
    weights = (None if each is None else each[rows] for each in (deviation, coherence))
    return FrequencyTable(cycles[rows], values[rows], outputs, inputs, *weights, time_unit)  # type: ignore[call-arg, arg-type]


def _numbers(name: str, given: Any, kind: type = float) -> Array:
    try:
        if kind is float and np.iscomplexobj(given):
            raise TypeError("it is complex")
        return np.ma.filled(np.ma.array(given, dtype=kind, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {name} is no array of {kind.__name__} numbers: {error}.") from None


def _per_point(name: str, given: Any, response: Complex) -> Array:
    """One number, one for each point, or one for each point and output, spread over the table."""
    values = _numbers(name, given)
    try:
        return np.broadcast_to(values[(..., *(None,) * (3 - values.ndim))], response.shape)
    except ValueError:
        raise DataError(
            f"The {name} has shape {values.shape}, which does not go with the response's "
            f"{response.shape}."
        ) from None


def _names(role: str, given: Sequence[str] | None, letter: str, count: int) -> tuple[str, ...]:
    if given is None:
        return (letter,) if count == 1 else tuple(f"{letter}{n + 1}" for n in range(count))
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != count or len(set(names)) != count:
        raise DataError(f"Expected {count} different {role} name(s), not {list(names)}.")
    return names
