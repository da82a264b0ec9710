"""`StateSpaceModel`: the small model in innovation form that `Model.reduce` returns.

To run it, the response to the inputs is computed first, from a state of 0. A Kalman filter then
follows what that leaves of the measured outputs, which is the noise and the effect of the unknown
initial state. The sum of the two is the simulation or the prediction.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg

from stablefit._typing import Array, Complex
from stablefit.analysis.datasets import DatasetBuilder
from stablefit.analysis.summary import Summary, pair_indices
from stablefit.dynamics.systems import Past
from stablefit.errors import StablefitError
from stablefit.models import export
from stablefit.models.paths import Path
from stablefit.models.signals import Channel, SignalModel, require_no_gaps
from stablefit.models.storage import time_format
from stablefit.models.storage.files import Location
from stablefit.numerics.kalman import Disturbance, predict_disturbance, stationary_free_responses
from stablefit.numerics.realisation import (
    Reduced,
    matrix_spectral_radius,
    observability,
    trajectory,
)

if TYPE_CHECKING:
    import xarray as xr

#: A mode whose pole has a smaller modulus forgets its initial state within a few samples.
_MIN_LASTING_MODULUS = 0.5
#: The prior standard deviation of a mode's unknown initial state, in units of the outputs' spread.
_INITIAL_STATE_DEVIATION = 2
#: Two computed poles that are nearer than this are the same.
_POLE_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False, repr=False)
class StateSpaceModel(Reduced, SignalModel):
    """A stable model of plant and noise in innovation form, about the operating point (u₀, y₀).

        x(t+1) = A x(t) + B (u(t) − u₀) + K (e(t) + offset)
        y(t) − y₀ = C x(t) + D (u(t) − u₀) + e(t) + offset

    It comes from `Model.reduce` or `stablefit.load`. It holds no posterior draws, and so gives no
    intervals.

    Attributes
    ----------
    A, B, C, D, K : (order, order), (order, nu), (ny, order), (ny, nu) and (order, ny) arrays
        In the record's units.
    offset : (ny,) array
        What the model's constant term adds at the operating point. It is usually close to 0.
    error : float
        ‖h − ĥ‖ / ‖h‖ over all lags of the impulse response h of the model that was reduced, for
        the plant or the noise, whichever is worse. Integrators are kept, and do not count in h.
    """

    summary: Summary

    def __repr__(self) -> str:
        return (
            f"<stablefit state-space model, {len(self.input_names)} input(s), "
            f"{len(self.output_names)} output(s), order {self.order}, "
            f"spectral radius {self.spectral_radius:.6f}, error {self.error:.2g}>"
        )

    @property
    def input_level(self) -> Array:
        """The inputs u₀ at the operating point, (nu,)."""
        return self.summary.input_level.copy()

    @property
    def output_level(self) -> Array:
        """The outputs y₀ at the operating point, (ny,)."""
        return self.summary.output_level.copy()

    def poles(self) -> Complex:
        """Compute the poles in z.

        Returns
        -------
        (order,) complex array
            The eigenvalues of A.
        """
        return np.linalg.eigvals(self.A).astype(complex)

    def impulse_response(self, n: int) -> xr.Dataset:
        """Compute the impulse responses from the inputs and from the innovations.

        Parameters
        ----------
        n : int
            The number of lags. They run from 0 to n − 1.

        Returns
        -------
        xarray.Dataset
            ``plant(lag, output, input)`` and ``noise(lag, output, innovation)``.
        """
        lags = self._checked_length("n", n)
        plant, noise = self.impulse(lags)
        builder = DatasetBuilder(self.summary, None)
        builder.add("plant", ("lag", "output", "input"), plant)
        builder.add("noise", ("lag", "output", "innovation"), noise)
        return builder.build(lag=np.arange(lags))

    def simulate(self, u: Any, y_past: Any = None, u_past: Any = None) -> Array:
        """Run the model freely, with no noise.

        Parameters
        ----------
        u : (samples, nu) array, or int
            The inputs, with no missing sample. A model with no input takes the number of samples.
        y_past, u_past : (rows, ny) and (rows, nu) arrays, optional
            The samples just before `u`, from which a Kalman filter estimates the initial state.
            NaN marks a missing one. With none, the run starts at the operating point.

        Returns
        -------
        (samples, ny) array
            It is 1-D if the model was fitted to a 1-D `y`.
        """
        inputs = self._read_run_inputs(u)
        past = self._read_past(y_past, u_past)
        # The run is a prediction across samples whose outputs are all missing.
        record, _ = past.followed_by(inputs)
        # The prior of the first state is the stationary one under the usual inputs and noise.
        noise_scale = np.sqrt(past.covariance.diagonal())
        excitation = np.hstack([self.B * past.input_scale, self.K * noise_scale])
        initial_responses = stationary_free_responses(
            self.A, excitation, self.C, len(record.y), self.summary.output_scale
        )
        outputs = self._filter(record, 1, initial_responses)
        return self._shaped_as_fitted(outputs[len(record.y) - len(inputs) :])

    def predict(self, y: Any, u: Any = None, horizon: int = 1) -> Array:
        """Predict each y(t) from the outputs up to t − horizon and the inputs up to t.

        The state starts at the operating point.

        Parameters
        ----------
        y : (samples, ny) array
            The measured outputs. A Kalman filter carries the prediction across any NaN.
        u : (samples, nu) array, optional
            The inputs, if the model has any, with no missing sample.
        horizon : int
            How many samples ahead each prediction is.

        Returns
        -------
        (samples, ny) array
            It is 1-D if the model was fitted to a 1-D `y`.
        """
        outputs, inputs = self._read_record(y, u)
        require_no_gaps(inputs, "u")
        horizon = self._checked_length("horizon", horizon)
        no_initial_responses = np.empty((0, outputs.shape[1], 0))
        record = self.summary.past(outputs, inputs)
        return self._shaped_as_fitted(self._filter(record, horizon, no_initial_responses))

    def coefficients(self, output: Channel = None, input: Channel = None) -> tuple[Array, Array]:
        """Compute one pair's transfer function b(z⁻¹) / a(z⁻¹).

        Parameters
        ----------
        output, input : str or int, optional
            The pair, by name or by position from 0. The only output or input can be left out.

        Returns
        -------
        b, a : 1-D arrays
            In rising powers of z⁻¹, as `scipy.signal.lfilter` takes them. In single precision they
            can be far off or unstable, so use `to_sos` there.
        """
        return export.coefficients(self, *pair_indices(self.summary, output, input))

    def to_sos(self, output: Channel = None, input: Channel = None) -> Array:
        """Factor one pair's transfer function into second-order sections, dead time included.

        Parameters
        ----------
        output, input : str or int, optional
            The pair, by name or by position from 0. The only output or input can be left out.

        Returns
        -------
        (sections, 6) array
            Rows [b₀, b₁, b₂, 1, a₁, a₂], as `scipy.signal.sosfilt` takes them. They act on
            deviations from the operating point.
        """
        row, column = pair_indices(self.summary, output, input)
        path = Path.of(self.A, self.B[:, column], self.C[row], self.D[row, column])
        return path.sections() if path else np.array([[0.0, 0, 0, 1, 0, 0]])

    def to_control(self, *, noise: bool = False) -> Any:
        """Export the model to python-control.

        Parameters
        ----------
        noise : bool
            Whether the innovations e follow the inputs as further inputs.

        Returns
        -------
        control.StateSpace
            In discrete time, with named signals. It acts on deviations from the operating point.
        """
        return export.control_system(self, self.summary, noise)

    def to_scipy(self, *, noise: bool = False) -> Any:
        """Export the model to SciPy.

        Parameters
        ----------
        noise : bool
            Whether the innovations e follow the inputs as further inputs.

        Returns
        -------
        scipy.signal.StateSpace
            In discrete time. It acts on deviations from the operating point.
        """
        return export.scipy_system(self, self.summary, noise)

    def save(self, path: Location) -> None:
        """Write the model to a netCDF file that `stablefit.load` reads.

        Parameters
        ----------
        path : str or path
            An existing file is replaced only once the new one is complete.
        """
        time_format.save(path, self.summary, self)

    def _filter(self, record: Past, horizon: int, initial_responses: Array) -> Array:
        """Predict each row of a record, (samples, ny), from the outputs `horizon` rows earlier.

        `initial_responses`, (lags, ny, unknowns), are the free responses to one prior standard
        deviation of each unknown of the initial state. The filter estimates their weights.
        """
        inputs = record.u - record.input_level
        forcing = inputs @ self.B.T + self.K @ self.offset
        states = trajectory(self.A, forcing, np.zeros(self.order))[:-1]
        forced = states @ self.C.T + inputs @ self.D.T + self.offset + record.output_level

        level_deviation = np.zeros(len(self.C))
        if self._uncorrected_modes.size:
            # Such a mode may have begun anywhere, and the outputs' level with it.
            samples = len(inputs)
            state_responses = _INITIAL_STATE_DEVIATION * observability(self.A, self.C, samples)
            padding = ((0, samples - len(initial_responses)), (0, 0), (0, 0))
            initial_responses = np.dstack(
                [np.pad(initial_responses, padding), state_responses @ self._uncorrected_modes.T]
            )
            level_deviation = record.output_scale
        disturbance = Disturbance(
            self.A, self._filter_gain, self.C, record.covariance, initial_responses, level_deviation
        )
        unexplained = (record.y - forced)[..., None]
        return forced + predict_disturbance(disturbance, unexplained, horizon, False)[..., 0]

    @cached_property
    def _filter_gain(self) -> Array:
        """The gain of a stable predictor, (order, ny). It is K unless A − K C is unstable.

        That happens if the noise model has a zero outside the unit circle. The steady Kalman gain,
        from the algebraic Riccati equation, then gives a stable predictor for the same spectrum.
        """
        if matrix_spectral_radius(self.A - self.K @ self.C) < 1:
            return self.K
        deviations = np.sqrt(np.diag(self.noise_covariance))
        C = self.C / deviations[:, None]
        K = self.K * deviations
        # Outputs with the very same innovations would make the covariance singular.
        R = self.noise_covariance / np.outer(deviations, deviations) + 1e-9 * np.eye(len(C))
        Q = K @ R @ K.T
        try:
            P = linalg.solve_discrete_are(self.A.T, C.T, (Q + Q.T) / 2, R, s=K @ R)
        except (linalg.LinAlgError, ValueError) as error:
            raise StablefitError(
                "This noise model has a zero on the unit circle, and so no stable predictor. "
                "Reduce to another order."
            ) from error
        return np.linalg.solve(C @ P @ C.T + R, (self.A @ P @ C.T + K @ R).T).T / deviations

    @cached_property
    def _uncorrected_modes(self) -> Array:
        """A real basis, (modes, order), of the slow modes that the filter cannot correct.

        Their poles are the same in A − K C as in A, as under noise that is only added to the
        output. An integrator among them would keep the error of its initial state for ever. Each
        mode is scaled to move the outputs by their spread in the record.
        """
        filter_poles, vectors = np.linalg.eig(self.A - self._filter_gain @ self.C)
        is_unmoved = np.abs(filter_poles[:, None] - self.poles()).min(1) < _POLE_TOLERANCE
        is_lasting = np.abs(filter_poles) > _MIN_LASTING_MODULUS
        output_sizes = np.linalg.norm((self.C @ vectors).T / self.summary.output_scale, axis=1)
        chosen = is_unmoved & is_lasting & (filter_poles.imag >= 0) & (output_sizes > 0)
        modes = vectors.T[chosen] / output_sizes[chosen, None]
        return np.vstack([modes.real, modes.imag[modes.imag.any(1)]])
