"""The output error of a modal model in the frequency domain, by variable projection.

`bins.py` has the model. Its residues and direct terms enter linearly, and are eliminated by
weighted least squares: first each run's own transient, and then the inputs' coefficients, which all
runs share. So the cost is proportional to the rows, however many runs they form. The optimiser
moves only the poles, with Kaufman's Jacobian (1975).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from stablefit._typing import Array, Complex, Mask
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.bins import Bins, state_mask
from stablefit.numerics.correlation import variance_inflation

#: A relative ridge on the normal equations, which lets coinciding poles share a residue.
_RIDGE = 1e-9
#: A pole with this log decay rate has all but died away within one sample.
_MAX_LOG_DECAY = 1.5
#: In nepers over a run. A final state that has grown by more would leave the rest no digits.
_MAX_GROWTH_AFTER_IMPACT = 15


@dataclass(frozen=True, eq=False)
class ModalFit:
    """Half the weighted squared error at the poles `exponents`, as an `Objective` of the optimiser.

    The parameters are the log of each pole's decay rate and, if it is complex, its frequency. A
    pole that is given as growing stays so, with the log of its growth rate. The linear problem has
    each bin's real and imaginary part as rows, and (states + 1) × nu columns.
    """

    bins: Bins
    exponents: Complex

    @cached_property
    def states(self) -> Mask:
        return state_mask(self.exponents)

    @property
    def pole_of_state(self) -> Array:
        """The index of the pole that each state belongs to."""
        return np.nonzero(self.states)[0]

    @property
    def at(self) -> Array:
        return np.column_stack([np.log(abs(self.exponents.real)), self.exponents.imag])[self.states]

    @property
    def box(self) -> tuple[Array, Array]:
        excited, resolution = self.bins.frequencies, self.bins.resolution
        of_log_decay = math.log(resolution / 1000), _MAX_LOG_DECAY
        of_frequency = (
            excited.min() / constants.BAND_MARGIN,
            min(constants.BAND_MARGIN * excited.max(), np.pi - resolution),
        )
        limits = np.tile([of_log_decay, of_frequency], (len(self.exponents), 1, 1))
        is_above = self.exponents.imag > excited.max()
        least_decay = self.exponents.imag[is_above] / constants.MAX_UNEXCITED_SHARPNESS
        limits[is_above, 0, 0] = np.log(least_decay)
        if self.bins.impacts:
            max_growth = _MAX_GROWTH_AFTER_IMPACT * resolution / (2 * math.pi)
            limits[self.exponents.real > 0, 0, 1] = math.log(max_growth)
        lower, upper = limits[self.states].T
        return lower, upper

    @property
    def reach(self) -> Array:
        # A long step moves a resonance by its own half width.
        half_widths = np.maximum(abs(self.exponents.real), 1e-3 * self.exponents.imag)
        return np.column_stack([np.full(len(half_widths), 0.5), half_widths])[self.states]

    def moved(self, at: Array) -> "ModalFit":
        by_pole = np.zeros(self.states.shape)
        by_pole[self.states] = at
        log_rates, frequencies = by_pole.T
        real_parts = np.copysign(np.exp(log_rates), self.exponents.real)
        return ModalFit(self.bins, real_parts + 1j * frequencies)

    # The linear problem.

    def _weighted_rows(self, columns: Complex) -> Array:
        columns, weights = columns.reshape(len(columns), -1), self.bins.weights[:, None]
        rows = np.empty((2 * len(columns), columns.shape[1]))
        np.multiply(columns.real, weights, out=rows[::2])
        np.multiply(columns.imag, weights, out=rows[1::2])
        return rows

    @cached_property
    def _run_rows(self) -> list[slice]:
        return [slice(2 * bins.start, 2 * bins.stop) for bins in self.bins.run_slices]

    @cached_property
    def _regressors(self) -> tuple[Array, Array]:
        """Those of the inputs, (rows, columns), and of the transients, (rows, states + 1)."""
        regressors = self.bins.regressors(self.exponents)
        return self._weighted_rows(regressors[..., :-1]), self._weighted_rows(regressors[..., -1])

    @cached_property
    def _transient_covariances(self) -> Array:
        """(runs, states + 1, states + 1), and 0 for a run that has no transient."""
        _, of_transients = self._regressors
        size = of_transients.shape[1]
        covariances = np.zeros((len(self._run_rows), size, size))
        for number, rows in enumerate(self._run_rows):
            if number not in self.bins.impacts:
                covariances[number] = _inverse_gram(of_transients[rows], of_transients[rows])
        return covariances

    def _best_transients(self, signals: Array) -> Array:
        """Regress `signals` (rows, k) on each run's transient: (runs, states + 1, k)."""
        _, of_transients = self._regressors
        moments = np.array([of_transients[rows].T @ signals[rows] for rows in self._run_rows])
        return np.asarray(self._transient_covariances @ moments)

    def _without_transients(self, signals: Array) -> Array:
        """The part of `signals` (rows, k) that no transient can imitate."""
        if len(self.bins.impacts) == len(self._run_rows):
            return signals
        _, of_transients = self._regressors
        by_run = zip(self._run_rows, self._best_transients(signals), strict=True)
        return signals - np.vstack([of_transients[rows] @ best for rows, best in by_run])

    @cached_property
    def _projected_regressors(self) -> Array:
        return self._without_transients(self._regressors[0])

    @cached_property
    def _targets(self) -> Array:
        return self._weighted_rows(self.bins.outputs @ self.bins.whitening)

    @cached_property
    def covariance(self) -> Array:
        """The covariance (columns, columns) of any one whitened output's coefficients."""
        return _inverse_gram(self._projected_regressors, self._regressors[0])

    @cached_property
    def coefficients(self) -> Array:
        """The inputs' least-squares coefficients (columns, ny), for the whitened outputs."""
        targets = self._without_transients(self._targets)
        return np.asarray(self.covariance @ (self._projected_regressors.T @ targets))

    @cached_property
    def _grams(self) -> Array:
        """For each run, the inner products of [transient's regressors, inputs', targets]."""
        of_inputs, of_transients = self._regressors
        table = np.hstack([of_transients, of_inputs, self._targets])
        grams = np.array([table[rows].T @ table[rows] for rows in self._run_rows])
        diagonal = np.arange(table.shape[1] - self._targets.shape[1])
        grams[:, diagonal, diagonal] *= 1 + _RIDGE
        return grams

    def with_only(self, poles: list[int]) -> tuple[Array, Array]:
        """Return `coefficients` and `covariance`, were these the only poles, and held in place.

        The others leave the transients too. Their own rows and columns in the result are 0.
        """
        is_kept = np.append(np.isin(self.pole_of_state, poles), True)
        states, columns = np.flatnonzero(is_kept), np.flatnonzero(is_kept.repeat(self.bins.inputs))
        shared = slice(len(is_kept), None)
        by_run = np.delete(self._grams, list(self.bins.impacts), axis=0)[:, states]
        cross = by_run[..., shared]
        imitated = cross.mT @ np.linalg.solve(by_run[..., states], cross)
        gram = self._grams[:, shared, shared].sum(0) - imitated.sum(0)
        size, block = len(self.covariance), np.ix_(columns, columns)
        covariance = np.zeros((size, size))
        covariance[block] = cho_solve(cho_factor(gram[block]), np.eye(len(columns)))
        return covariance @ gram[:size, size:], covariance

    @cached_property
    def _unforced(self) -> Array:
        """The targets less the response to the inputs."""
        return self._targets - self._regressors[0] @ self.coefficients

    @cached_property
    def _coefficients_by_run(self) -> Array:
        """(runs, states + 1, sources, ny): the inputs' coefficients, then the run's transient's."""
        transients = self._best_transients(self._unforced)
        runs, size, outputs = transients.shape
        shared = np.tile(self.coefficients.reshape(size, -1, outputs), (runs, 1, 1, 1))
        return np.concatenate([shared, transients[:, :, None]], axis=2)

    @cached_property
    def _residuals(self) -> Array:
        return self._without_transients(self._unforced)

    @property
    def value(self) -> float:
        return float((self._residuals**2).sum() / 2)

    @property
    def unknowns(self) -> int:
        """The number of estimated parameters, with the coefficients and the transients."""
        transients = len(self.bins.run_slices) - len(self.bins.impacts)
        states, outputs = len(self.at), self.bins.outputs.shape[1]
        return states + (states + 1) * (self.bins.inputs + transients) * outputs

    def errors(self, other: Bins | None = None) -> Complex:
        """Return the errors (bins, ny) of `Bins.outputs`, without the weights and the whitening.

        They are at the fitted bins, or else at `other` bins of the same runs.
        """
        unwhitening = np.linalg.inv(self.bins.whitening)
        if other is None:
            errors = _as_complex(self._residuals @ unwhitening)
            return errors / self.bins.weights[:, None]
        coefficients = self._coefficients_by_run @ unwhitening
        return other.outputs - other.response(self.exponents, coefficients)

    def reweighted(self) -> "ModalFit":
        """Return the same poles, under the weights that their own errors give."""
        return ModalFit(self.bins.reweighted(self.errors()), self.exponents)

    # The derivatives. In one run and at fixed coefficients, that of the model in parameter i is
    # S Mᵢ, where S holds the derivatives of the basis in λ, and M is `_mixing`. So S is projected
    # only once, for all the outputs.

    def _mixing(self, run: int) -> Array:
        """(parameters, states × sources, ny): a pole's residues times dλ / d parameter."""
        coefficients = self._coefficients_by_run[run, :-1]
        by_pole = np.zeros((*self.states.shape, *coefficients.shape[1:]))
        by_pole[self.states] = coefficients
        residues = by_pole[:, 0] + 1j * by_pole[:, 1]
        pole, is_frequency = np.nonzero(self.states)
        exponents = self.exponents[pole]
        root_derivatives = np.exp(exponents) * np.where(is_frequency, 1j, exponents.real)
        changes = residues[pole] * root_derivatives[:, None, None]
        mixing = np.zeros((len(pole), *by_pole.shape))
        mixing[np.arange(len(pole)), pole] = np.stack([changes.real, changes.imag], 1)
        return mixing[:, self.states].reshape(len(pole), -1, coefficients.shape[-1])

    @cached_property
    def _basis_derivatives(self) -> Array:
        """S, (rows, states × sources)."""
        return self._weighted_rows(self.bins.modal_basis(self.exponents, derivative=True))

    @cached_property
    def _normal_equations(self) -> tuple[Array, Array, Array]:
        """The gradient, the Hessian at fixed coefficients, and their cross term.

        The last is (parameters, columns, ny). In all three, the transients follow the poles.
        """
        size = len(self.at)
        gradient, hessian = np.zeros(size), np.zeros((size, size))
        cross = np.zeros((size, *self.coefficients.shape))
        projected = self._without_transients(self._basis_derivatives)
        for run, rows in enumerate(self._run_rows):
            S, mixing = projected[rows], self._mixing(run)
            flat_mixing = mixing.reshape(size, -1)
            gradient -= flat_mixing @ (S.T @ self._residuals[rows]).ravel()
            hessian += (S.T @ S @ mixing).reshape(size, -1) @ flat_mixing.T
            cross += self._projected_regressors[rows].T @ S @ mixing
        return gradient, hessian, cross

    def derivatives(self) -> tuple[Array, Array]:
        """The Hessian is the Schur complement, since the coefficients follow the poles."""
        gradient, hessian, cross = self._normal_equations
        changes = self.covariance @ cross
        # Because of the ridge, the changes do not quite solve XᵀX changes = cross.
        achieved = self._projected_regressors.T @ self._projected_regressors @ changes
        imitated = np.tensordot(2 * cross - achieved, changes, ([1, 2], [1, 2]))
        return gradient.copy(), hessian - imitated

    def coefficient_changes(self, steps: Array) -> Array:
        """Return how the best coefficients follow small `steps` (count, parameters)."""
        _, _, cross = self._normal_equations
        return -self.covariance @ np.tensordot(steps, cross, 1)

    def variance_inflation(self) -> Array:
        """Return the factor (parameters,) on each variance for correlated or unequal errors.

        Each pole is judged by the errors along its own effect on the outputs. This takes out the
        input's phase, which would make the smooth error of a wrong model look like noise.
        """
        return self._variance_inflation

    @cached_property
    def _variance_inflation(self) -> Array:
        pole_of_column = self.pole_of_state.repeat(self.bins.sources.shape[1])
        mixings = [self._mixing(run) for run in range(len(self._run_rows))]
        residuals = _as_complex(self._residuals)
        factors = np.ones(self.states.shape)
        for pole, parameter in enumerate(np.unique(self.pole_of_state, return_index=True)[1]):
            columns = np.flatnonzero(pole_of_column == pole)
            S, by_run = (
                self._basis_derivatives[:, columns],
                zip(self._run_rows, mixings, strict=True),
            )
            effect = _as_complex(np.vstack([S[rows] @ M[parameter, columns] for rows, M in by_run]))
            size = np.linalg.norm(effect, axis=1) + 1e-300
            errors = np.vecdot(effect, residuals) / size
            # A change of the frequency has the same effect as one of the decay, turned by 90°.
            factors[pole] = variance_inflation(errors[None], np.array([[size], [1j * size]]))
        return factors[self.states]


def _as_complex(rows: Array) -> Complex:
    return rows[::2] + 1j * rows[1::2]


def _inverse_gram(columns: Array, unprojected: Array) -> Array:
    """(XᵀX + ridge)⁻¹, with the ridge relative to what the columns X were before any projection."""
    ridge = _RIDGE * np.einsum("ij,ij->j", unprojected, unprojected)
    gram = columns.T @ columns + np.diag(ridge)
    return np.asarray(cho_solve(cho_factor(gram), np.eye(len(gram))))
