"""The small state-space model that `Model.reduce` returns."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from stablefit._typing import Array, Complex
from stablefit.analysis.datasets import Builder
from stablefit.analysis.summary import Summary
from stablefit.dynamics.realisation import Reduced, markov, radius_of, trajectory
from stablefit.dynamics.recursion import convolve
from stablefit.dynamics.simulation import last_rows
from stablefit.errors import StablefitError
from stablefit.models import export, storage
from stablefit.models.signals import SignalModel

if TYPE_CHECKING:
    import xarray as xr

#: Poles of a smaller modulus forget their start within a few samples.
_FORGETFUL = 0.5


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceModel(Reduced, SignalModel):
    """A stable model of plant and noise in innovation form, about the operating point (u₀, y₀).

        x(t+1) = A x(t) + B (u(t) − u₀) + K (e(t) + offset)
        y(t) − y₀ = C x(t) + D (u(t) − u₀) + e(t) + offset

    Attributes
    ----------
    A, B, C, D, K : arrays
        In the record's units.
    offset : (ny,) array
        What the model's constant term adds at the operating point; usually next to nothing.
    error : float
        ‖h − ĥ‖ / ‖h‖ over all lags of the impulse response h of the model that was reduced, for
        the plant or the noise, whichever is worse.
    """

    summary: Summary

    def __repr__(self) -> str:
        return (
            f"<stablefit state-space model, {len(self.input_names)} input(s), "
            f"{len(self.output_names)} output(s), order {self.order}, "
            f"spectral radius {self.spectral_radius:.6f}, error {self.error:.2g}>"
        )

    def poles(self) -> Complex:
        """The eigenvalues of A, (order,)."""
        return np.linalg.eigvals(self.A).astype(complex)

    def impulse_response(self, n: int) -> xr.Dataset:
        """``plant(lag, output, input)`` and ``noise(lag, output, innovation)`` at lags 0..n−1."""
        plant, noise = self.impulse(lags := self._length("n", n))
        builder = Builder(self.summary, None)
        builder.add("plant", ("lag", "output", "input"), plant)
        builder.add("noise", ("lag", "output", "innovation"), noise)
        return builder.build(lag=np.arange(lags))

    def simulate(self, u: Any, y_past: Any = None, u_past: Any = None) -> Array:
        """Run freely, as `Model.simulate` does. All of the past that is given sets the state."""
        future = self._future(u) - self.summary.input_level
        outputs, inputs = self._history(y_past, u_past)
        rows, measured = max(len(outputs), len(inputs)), len(outputs)
        outputs = last_rows(outputs, rows, self.summary.output_level)
        inputs = self._complete(last_rows(inputs, rows, self.summary.input_level), "u_past")
        inputs = inputs - self.summary.input_level
        first = np.zeros(self.order)
        if measured:
            known = np.where(np.arange(rows)[:, None] < rows - measured, np.nan, outputs)
            first = self._first_states(known, inputs)[-1] @ self._uncorrected
        start = self._track(outputs, inputs, first)[-1]
        states = trajectory(self.A, self._drive(future), start)[:-1]
        return self._shaped(states @ self.C.T + self._direct(future))

    def predict(self, y: Any, u: Any = None, horizon: int = 1) -> Array:
        """Predict each y(t) from the outputs up to t − horizon and the inputs up to t.

        The state starts at the operating point and runs freely over rows that miss an output.
        """
        outputs, inputs = self._paired(y, u)
        inputs = self._complete(inputs, "u") - self.summary.input_level
        horizon = self._length("horizon", horizon)
        plain = self._predicted(outputs, inputs, horizon)
        result, known = plain.copy(), self._first_states(outputs, inputs)
        for first, shares in zip(self._uncorrected, known.T, strict=True):
            trace = self._predicted(outputs, inputs, horizon, first) - plain
            result[horizon:] += trace[horizon:] * shares[1 : max(len(shares) - horizon, 1), None]
        return self._shaped(result)

    def coefficients(
        self, output: str | int | None = None, input: str | int | None = None
    ) -> tuple[Array, Array]:
        """One pair's numerator b and denominator a, as `scipy.signal.lfilter` takes them."""
        return export.coefficients(self, *self._pair(output, input))

    def to_control(self, *, noise: bool = False) -> Any:
        """The plant in python-control. With `noise`, the innovations are further inputs."""
        return export.control_system(self, self.summary, noise)

    def to_scipy(self, *, noise: bool = False) -> Any:
        """The plant in SciPy. With `noise`, the innovations are further inputs."""
        return export.scipy_system(self, self.summary, noise)

    def save(self, path: storage.Location) -> None:
        """Write the model to a netCDF file, which `stablefit.load` reads."""
        storage.save(path, self.summary, self)

    @cached_property
    def _gain(self) -> Array:
        """K, unless a zero of the noise model outside the circle would make predictions diverge.

        The Kalman gain then takes its place: it belongs to the same spectrum, and is stable.
        """
        if radius_of(self.A - self.K @ self.C) < 1:
            return self.K
        spread = np.sqrt(np.diag(self.noise_covariance))
        C, K = self.C / spread[:, None], self.K * spread
        # Outputs with the very same innovations would make the covariance singular.
        R = self.noise_covariance / np.outer(spread, spread) + 1e-9 * np.eye(len(C))
        Q = K @ R @ K.T
        try:
            P = linalg.solve_discrete_are(self.A.T, C.T, (Q + Q.T) / 2, R, s=K @ R)
        except (linalg.LinAlgError, ValueError) as error:
            raise StablefitError(
                "This noise model has a zero on the unit circle, and so no stable predictor. "
                "Reduce to another order."
            ) from error
        return np.linalg.solve(C @ P @ C.T + R, (self.A @ P @ C.T + K @ R).T).T / spread

    @cached_property
    def _uncorrected(self) -> Array:
        """The states (modes, order) of the plant's modes that no innovation reaches.

        Noise that is only added to the output leaves them so, and an integrator would then keep
        the error of its start for ever. Each is as large as the outputs' spread.
        """
        roots, vectors = np.linalg.eig(self.A - self._gain @ self.C)
        shared = np.abs(roots[:, None] - self.poles()).min(1) < 1e-8
        chosen = shared & (np.abs(roots) > _FORGETFUL) & (roots.imag >= 0)
        sizes = np.linalg.norm((self.C @ vectors).T / self.summary.output_scale, axis=1)
        modes = vectors.T[chosen & (sizes > 0)] / sizes[chosen & (sizes > 0), None]
        return np.vstack([modes.real, modes.imag[modes.imag.any(1)]])

    def _first_states(self, outputs: Array, inputs: Array) -> Array:
        """How much of each `_uncorrected` state the start held, by the outputs before each row."""
        count = len(self._uncorrected)
        if not count or not len(outputs):
            return np.zeros((len(outputs) + 1, count))
        plain = self._predicted(outputs, inputs, 1)
        traces = [self._predicted(outputs, inputs, 1, first) - plain for first in self._uncorrected]
        columns = np.stack([*traces, outputs - plain], axis=2)
        columns /= np.sqrt(np.diag(self.noise_covariance))[:, None]
        columns[np.isnan(outputs.sum(1))] = 0
        sums = np.insert((columns.mT @ columns).cumsum(0), 0, 0, axis=0)
        normal = sums[:, :count, :count]
        # A prior of twice the outputs' spread, and enough beside it to outlast rounding.
        ridge = 0.25 + 1e-12 * np.trace(normal, axis1=1, axis2=2)[:, None, None]
        return np.linalg.solve(normal + ridge * np.eye(count), sums[:, :count, count:])[..., 0]

    def _predicted(
        self, outputs: Array, inputs: Array, horizon: int, first: Array | float = 0.0
    ) -> Array:
        one_step = self._track(outputs, inputs, first)[:-1] @ self.C.T + self._direct(inputs)
        if horizon == 1:
            return one_step
        # Looking further ahead means forgetting what the latest surprises added to the state.
        surprises = outputs - one_step
        surprises[np.isnan(surprises).any(1)] = 0
        lags = min(horizon, len(outputs))
        taps = markov(self.A, self._gain, self.C, np.zeros((len(self.C),) * 2), lags)
        padded = np.pad(surprises, ((len(taps) - 1, 0), (0, 0)))
        return one_step - convolve(taps[None], padded)[0]

    def _drive(self, inputs: Array) -> Array:
        return inputs @ self.B.T + self.K @ self.offset

    def _direct(self, inputs: Array) -> Array:
        return inputs @ self.D.T + self.offset + self.summary.output_level

    def _track(self, outputs: Array, inputs: Array, start: Array | float) -> Array:
        """The predictor's states (samples + 1, order), from outputs and from centred inputs."""
        states = np.zeros((len(outputs) + 1, self.order))
        states[0] = start
        if not len(outputs):
            return states
        missing = np.isnan(outputs.sum(1))
        drive = self._drive(inputs)
        drive[~missing] += (outputs - self._direct(inputs))[~missing] @ self._gain.T
        corrected = self.A - self._gain @ self.C
        for first, stop in pairwise([0, *np.flatnonzero(np.diff(missing)) + 1, len(outputs)]):
            A = self.A if missing[first] else corrected
            states[first : stop + 1] = trajectory(A, drive[first:stop], states[first])
        return states
