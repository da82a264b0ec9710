"""The base of the discrete-time model classes: common attributes, and checks on signals.

A caller's signals may be NumPy, pandas or xarray objects. The methods here match them to the
model's channels, and return (samples, channels) arrays in which NaN marks a missing sample.
"""

from numbers import Integral
from typing import Any

import numpy as np

from stablefit._checks import whole_number
from stablefit._typing import Array
from stablefit.analysis.findings import Finding
from stablefit.analysis.knowledge import as_argument
from stablefit.analysis.summary import Summary
from stablefit.dynamics.systems import Past
from stablefit.errors import DataError, StablefitError
from stablefit.reading.arrays import as_channels, split_recordings
from stablefit.records.record import Segment

#: An output or an input: its name, its position from 0, or None where there is only one.
Channel = str | int | None
#: The limit on a response or a simulation that is asked for by its length: 800 MB of floats.
_MAX_RESULT_ENTRIES = 100_000_000


class SignalModel:
    """The base of `Model` and `StateSpaceModel`, so that both take and return signals alike."""

    summary: Summary

    @property
    def dt(self) -> float | None:
        """The sample time, or None if it is unknown and time is counted in samples."""
        return self.summary.dt

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.summary.output_names

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.summary.input_names

    @property
    def spectral_radius(self) -> float:
        """The largest modulus of a pole, over all members of a mixture."""
        return self.summary.spectral_radius

    @property
    def margin(self) -> float:
        """The stability margin, 1 − `spectral_radius`."""
        return 1 - self.spectral_radius

    @property
    def noise_covariance(self) -> Array:
        """The covariance of the innovations e, (ny, ny)."""
        return self.summary.noise_covariance

    @property
    def findings(self) -> list[Finding]:
        """What the user should know about the fit: its doubts, its choices and its fallbacks."""
        return list(self.summary.findings)

    @property
    def known(self) -> dict[tuple[str, str], dict[str, Any]]:
        """What the fit was told of each pair (output, input), as `fit` takes it."""
        return as_argument(self.summary.known)

    def _checked_length(self, name: str, value: object) -> int:
        """Check a number of lags, samples or frequencies, whose result must fit in memory."""
        ny, nu = len(self.output_names), len(self.input_names)
        return whole_number(name, value, most=_MAX_RESULT_ENTRIES // (ny * (ny + nu)))

    def _shaped_as_fitted(self, y: Array) -> Array:
        """Make outputs 1-D if the model was fitted to a 1-D `y`."""
        return y[:, 0] if self.summary.flat_output else y

    def _read_outputs(self, y: Any) -> Array:
        return as_channels(y, self.output_names, "y", self.dt)

    def _read_inputs(self, u: Any, argument: str, samples: int | None = None) -> Array:
        """Read the `argument` of that name. For a model with no input, None is `samples` rows."""
        if self.input_names:
            if u is None:
                names = ", ".join(self.input_names)
                raise DataError(f"This model needs {argument}, with: {names}.")
            return as_channels(u, self.input_names, "u", self.dt)
        if u is None and samples is not None:
            return np.empty((samples, 0))
        if np.ndim(u) == 2 and np.shape(u)[1] == 0:
            return np.empty(np.shape(u))
        expected = "the number of samples" if samples is None else "None"
        raise DataError(f"This model has no input, so {argument} must be {expected}.")

    def _read_input_levels(self, u: Any) -> Array:
        """Read one value for each input, (nu,), from a number, a sequence or a mapping by name."""
        names = self.input_names
        try:
            in_order = [u[name] for name in names] if hasattr(u, "keys") else u
            levels = np.array(in_order, dtype=float)
        except (KeyError, TypeError, ValueError):
            levels = np.empty(0)
        if levels.ndim > 1 or levels.size != len(names) or not np.isfinite(levels).all():
            raise DataError(
                f"u must be one finite number for each input ({', '.join(names) or 'none'}), "
                f"not {u!r}."
            )
        return levels.reshape(-1)

    def _read_run_inputs(self, u: Any) -> Array:
        """Read the inputs of a free run. A model with no input takes a number of samples."""
        if isinstance(u, Integral) and not self.input_names:
            u = np.empty((self._checked_length("The number of samples", u), 0))
        inputs = self._read_inputs(u, "u")
        require_no_gaps(inputs, "u")
        return inputs

    def _read_record(self, y: Any, u: Any) -> tuple[Array, Array]:
        """Read the outputs and the inputs of one recording, which must be equally long."""
        outputs = self._read_outputs(y)
        inputs = self._read_inputs(u, "u", len(outputs))
        if len(inputs) != len(outputs):
            raise DataError(
                f"y has {len(outputs)} samples and u has {len(inputs)}: unequal lengths."
            )
        return outputs, inputs

    def _read_recordings(self, y: Any, u: Any) -> list[Segment]:
        """Read one recording, or a list of them."""
        if u is None and self.input_names:
            names = ", ".join(self.input_names)
            raise DataError(f"The model has inputs ({names}): pass them as u.")
        if u is not None and not self.input_names:
            raise DataError("The model has no input, but u was given. Leave it out.")
        outputs = [self._read_outputs(recording) for recording in split_recordings(y)]
        if u is None:
            inputs = [recording[:, :0] for recording in outputs]
        else:
            inputs = [
                as_channels(recording, self.input_names, "u", self.dt)
                for recording in split_recordings(u)
            ]
        y_rows = " + ".join(str(len(recording)) for recording in outputs)
        u_rows = " + ".join(str(len(recording)) for recording in inputs)
        if y_rows != u_rows:
            raise DataError(f"y has {y_rows} rows and u has {u_rows}; their lengths must be equal.")
        return list(map(Segment, outputs, inputs))

    def _read_past(self, y_past: Any, u_past: Any) -> Past:
        """Read the samples before a run. Either may be None, and their lengths may differ."""
        outputs = np.empty((0, len(self.output_names)))
        inputs = np.empty((0, len(self.input_names)))
        if y_past is not None and len(y_past):
            outputs = self._read_outputs(y_past)
        if u_past is not None and len(u_past):
            inputs = self._read_inputs(u_past, "u_past", 0)
        return self.summary.past(outputs, inputs)


def require_no_gaps(signal: Array, name: str) -> None:
    """Refuse a signal, (samples, channels), that has a missing sample."""
    missing = np.flatnonzero(np.isnan(signal).any(1))
    if len(missing):
        raise DataError(
            f"A free run needs every sample, but sample {missing[0] + 1} of {name} is missing. "
            "Fill the gap, or run each side of it separately."
        )


def read_frequencies(frequencies: Any) -> Array:
    """Read a number or a sequence as a 1-D array of finite frequencies."""
    grid = np.atleast_1d(np.array(frequencies, dtype=float))
    if grid.ndim != 1 or not len(grid) or not np.isfinite(grid).all():
        raise StablefitError("frequencies must be a flat list of finite numbers.")
    return grid
