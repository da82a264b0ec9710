"""How every kind of model matches the caller's signals to its channels."""

from numbers import Integral
from typing import Any

import numpy as np

from stablefit._checks import whole_number
from stablefit._typing import Array
from stablefit.analysis.findings import Finding
from stablefit.analysis.summary import Summary, pair_of
from stablefit.dynamics.systems import Past
from stablefit.errors import DataError
from stablefit.reading.arrays import as_channels, recordings_of
from stablefit.records.record import Segment

#: Of a response or a simulation that is asked for by its length: 800 MB.
MAX_RESULT_ENTRIES = 100_000_000


class SignalModel:
    """The base of `Model` and `StateSpaceModel`, so that both take and return signals alike."""

    summary: Summary

    @property
    def dt(self) -> float | None:
        return self.summary.dt

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.summary.output_names

    @property
    def input_names(self) -> tuple[str, ...]:
        return self.summary.input_names

    @property
    def spectral_radius(self) -> float:
        """The largest pole modulus, over all members of a mixture."""
        return self.summary.spectral_radius

    @property
    def margin(self) -> float:
        """1 − spectral_radius."""
        return 1 - self.spectral_radius

    @property
    def noise_covariance(self) -> Array:
        """Of the innovations, (ny, ny)."""
        return self.summary.noise_covariance

    @property
    def findings(self) -> list[Finding]:
        """What the user should know about the fit: its doubts, its choices and its fallbacks."""
        return list(self.summary.findings)

    def _pair(self, output: str | int | None, source: str | int | None) -> tuple[int, int]:
        return pair_of(self.summary, output, source)

    def _length(self, name: str, value: object) -> int:
        outputs, inputs = len(self.output_names), len(self.input_names)
        return whole_number(name, value, most=MAX_RESULT_ENTRIES // (outputs * (outputs + inputs)))

    def _shaped(self, y: Array) -> Array:
        return y[:, 0] if self.summary.flat_output else y

    def _inputs(self, u: Any, role: str, samples: int | None = None) -> Array:
        if self.input_names and u is None:
            raise DataError(f"This model needs {role}, with: {', '.join(self.input_names)}.")
        if self.input_names:
            return as_channels(u, self.input_names, "u", self.dt)
        if u is None and samples is not None:
            return np.empty((samples, 0))
        if np.ndim(u) == 2 and np.shape(u)[1] == 0:
            return np.empty(np.shape(u))
        instead = "the number of samples" if samples is None else "None"
        raise DataError(f"This model has no input, so {role} must be {instead}.")

    def _levels(self, u: Any) -> Array:
        """One value for each input, from a number, a sequence or a mapping by name."""
        names = self.input_names
        try:
            values = np.array([u[name] for name in names] if hasattr(u, "keys") else u, dtype=float)
        except (KeyError, TypeError, ValueError):
            values = np.empty(0)
        if values.ndim > 1 or values.size != len(names) or not np.isfinite(values).all():
            raise DataError(
                f"u must be one finite number for each input ({', '.join(names) or 'none'}), "
                f"not {u!r}."
            )
        return values.reshape(-1)

    def _future(self, u: Any) -> Array:
        """The input of a free run. A model with no input takes a number of samples instead."""
        if isinstance(u, Integral) and not self.input_names:
            u = np.empty((self._length("The number of samples", u), 0))
        return self._complete(self._inputs(u, "u"), "u")

    def _paired(self, y: Any, u: Any) -> tuple[Array, Array]:
        outputs = as_channels(y, self.output_names, "y", self.dt)
        inputs = self._inputs(u, "u", len(outputs))
        if len(inputs) != len(outputs):
            raise DataError(
                f"y has {len(outputs)} samples and u has {len(inputs)}: unequal lengths."
            )
        return outputs, inputs

    def _recordings(self, y: Any, u: Any) -> list[Segment]:
        """One recording, or each in a list of them."""
        if u is None and self.input_names:
            raise DataError(
                f"The model has inputs ({', '.join(self.input_names)}): pass them as u."
            )
        if u is not None and not self.input_names:
            raise DataError("The model has no input, but u was given. Leave it out.")
        outputs = [as_channels(part, self.output_names, "y", self.dt) for part in recordings_of(y)]
        inputs = [part[:, :0] for part in outputs]
        if u is not None:
            inputs = [
                as_channels(part, self.input_names, "u", self.dt) for part in recordings_of(u)
            ]
        y_rows, u_rows = (" + ".join(str(len(part)) for part in each) for each in (outputs, inputs))
        if y_rows != u_rows:
            raise DataError(f"y has {y_rows} rows and u has {u_rows}; their lengths must be equal.")
        return list(map(Segment, outputs, inputs))

    def _past(self, y_past: Any, u_past: Any) -> Past:
        """The past outputs and inputs as they were given; either may have no rows."""
        outputs = np.empty((0, len(self.output_names)))
        inputs = np.empty((0, len(self.input_names)))
        if y_past is not None and len(y_past):
            outputs = as_channels(y_past, self.output_names, "y", self.dt)
        if u_past is not None and len(u_past):
            inputs = self._inputs(u_past, "u_past", 0)
        return self.summary.past(outputs, inputs)

    @staticmethod
    def _complete(signal: Array, name: str) -> Array:
        missing = np.flatnonzero(np.isnan(signal).any(1))
        if len(missing):
            raise DataError(
                f"A free run needs every sample, but sample {missing[0] + 1} of {name} is missing. "
                "Fill the gap, or run each side of it separately."
            )
        return signal
