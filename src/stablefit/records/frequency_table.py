"""A measured frequency response G(j2πf), with the checks that make it fit to estimate from."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stablefit._typing import Array, Complex, Mask
from stablefit.errors import DataError
from stablefit.records import constants
from stablefit.records.record import default_names

#: A coherence may exceed 1 by rounding, up to this.
_COHERENCE_LIMIT = 1.001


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
    rows : (points,) integer array, optional
        Where each frequency stood before the table was sorted, counting from 1.
    rejected : (points, ny, nu) mask, optional
        The points that a fit took for gross errors, and left out.
    """

    frequency: Array
    response: Complex
    output_names: tuple[str, ...]
    input_names: tuple[str, ...]
    deviation: Array | None = None
    coherence: Array | None = None
    time_unit: str | None = None
    rows: Array | None = None
    rejected: Mask | None = None

    @property
    def accepted(self) -> Complex:
        """The response, with NaN also for each rejected point."""
        if self.rejected is None:
            return self.response
        return np.where(self.rejected, np.nan, self.response)


def make_frequency_table(
    frequency: Any,
    response: Any,
    deviation: Any = None,
    coherence: Any = None,
    output_names: Sequence[str] | None = None,
    input_names: Sequence[str] | None = None,
    time_unit: str | None = None,
) -> FrequencyTable:
    """Check the arguments of `stablefit.fit_frequency_response`, and sort them into a table.

    A point of zero coherence or infinite deviation becomes missing, and a frequency at which
    every response is missing is dropped. The caller's arrays are not changed.
    """
    frequencies = _as_array("frequency", frequency)
    responses = _as_array("response", response, complex)
    shapes_match = frequencies.ndim == 1 and responses.shape[:1] == frequencies.shape
    if not shapes_match or responses.ndim > 3 or not responses.size:
        raise DataError(
            f"The frequency has shape {frequencies.shape} and the response {responses.shape}. "
            "Expected (points,), and (points,) or (points, ny, nu)."
        )
    if not (np.isfinite(frequencies) & (frequencies >= 0)).all():
        raise DataError("Every frequency must be finite and not negative. Leave out the others.")
    if np.isinf(responses).any():
        raise DataError("The response has an infinite value. Mark it as missing with NaN.")
    if not np.nan_to_num(responses.imag).any():
        raise DataError(
            "The response is real, but a fit needs its phase too. Give "
            "magnitude * exp(1j * phase), with the phase in radians."
        )
    if deviation is not None and coherence is not None:
        raise DataError("Give either the deviation or the coherence, not both.")
    responses = responses.reshape((*responses.shape, 1, 1)[:3])  # (points, ny, nu)
    if deviation is not None:
        deviation = _broadcast_to_response("deviation", deviation, responses)
        if (deviation <= 0).any():
            raise DataError("Every deviation must be above 0.")
        responses[~np.isfinite(deviation)] = np.nan
    if coherence is not None:
        coherence = _broadcast_to_response("coherence", coherence, responses)
        if ((coherence < 0) | (coherence > _COHERENCE_LIMIT)).any():
            raise DataError("Every coherence must lie between 0 and 1.")
        responses[~(coherence > 0)] = np.nan
        coherence = np.minimum(coherence, constants.MAX_COHERENCE)
    outputs = _checked_names("output", output_names, "y", responses.shape[1])
    inputs = _checked_names("input", input_names, "u", responses.shape[2])
    for row, column in np.ndindex(responses.shape[1:]):
        is_measured = np.isfinite(responses[:, row, column]) & (frequencies > 0)
        count = len(np.unique(frequencies[is_measured]))
        if count < constants.MIN_FREQUENCIES:
            raise DataError(
                f"The response of {outputs[row]} to {inputs[column]} is known at {count} "
                f"frequencies above 0, and a fit needs at least {constants.MIN_FREQUENCIES}."
            )
    points = np.argsort(frequencies, kind="stable")
    points = points[np.isfinite(responses[points]).any(axis=(1, 2))]
    return FrequencyTable(
        frequencies[points],
        responses[points],
        outputs,
        inputs,
        deviation=None if deviation is None else deviation[points],
        coherence=None if coherence is None else coherence[points],
        time_unit=time_unit,
        rows=points + 1,
    )


def _as_array(name: str, given: Any, kind: type = float) -> Array:
    """Copy `given` to an array, with NaN for its masked entries."""
    try:
        if kind is float and np.iscomplexobj(given):
            raise TypeError("it is complex")
        return np.ma.filled(np.ma.array(given, dtype=kind, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"The {name} is no array of {kind.__name__} numbers: {error}.") from None


def _broadcast_to_response(name: str, given: Any, response: Complex) -> Array:
    """Broadcast a scalar, a (points,) or a (points, ny) array to (points, ny, nu)."""
    values = _as_array(name, given)
    trailing_axes = (1,) * (3 - values.ndim)
    try:
        return np.broadcast_to(values.reshape(values.shape + trailing_axes), response.shape)
    except ValueError:
        raise DataError(
            f"The {name} has shape {values.shape}, which does not go with the response's "
            f"{response.shape}."
        ) from None


def _checked_names(
    role: str, given: Sequence[str] | None, letter: str, count: int
) -> tuple[str, ...]:
    if given is None:
        return default_names(letter, count)
    names = (given,) if isinstance(given, str) else tuple(map(str, given))
    if len(names) != count or len(set(names)) != count:
        raise DataError(f"Expected {count} different {role} name(s), not {list(names)}.")
    return names
