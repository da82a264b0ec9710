"""A modal analysis as state-space systems in innovations form, at the record's own rate.

    x(t+1) = A x(t) + B u(t) + K v(t)
    y(t)   = C x(t) + D u(t) + v(t),        v(t) = Σₖ Fₖ v(t−k) + e(t)

A is in real modal form. With measured inputs K = 0, so v is the output error. With none, K is the
steady-state Kalman gain. In both cases a short vector autoregression whitens v, and since it stands
in series before the modes, it moves no mode's pole or shape. Its states follow the modal ones.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_are

from stablefit._typing import Array, Complex
from stablefit.dynamics.state_spaces import StateSpaceSystems
from stablefit.estimators.modal import constants
from stablefit.estimators.modal.ambient import Component
from stablefit.estimators.modal.bands import Band
from stablefit.estimators.modal.bins import Bins, state_mask
from stablefit.estimators.modal.plant import Plant
from stablefit.estimators.modal.survey import IdentifiedModes
from stablefit.numerics.autoregression import fit_vector
from stablefit.numerics.laplace import balanced_normals
from stablefit.numerics.realisation import matrix_spectral_radius

_MAX_NOISE_STATES = 48
_MAX_NOISE_ORDER = 24


@dataclass(frozen=True, eq=False)
class _ModalPart:
    """The model above without its autoregression, for the standardised record.

    A, B, C and D have the members along their first axis, with the fit first. All share K, and
    `residuals` has the fit's v (rows, ny) on each run.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    K: Array
    residuals: list[Array]


def state_space_draws(
    modes: IdentifiedModes, count: int, rng: np.random.Generator
) -> StateSpaceSystems:
    """Return `count` posterior draws in the record's units, with the fit as their centre.

    The plant of a record with inputs must hold at least as many.
    """
    if modes.plant and modes.full_band.inputs:
        modal = _forced_part(modes.plant, modes.full_band)
    else:
        modal = _ambient_part(modes.components, modes.full_band, count, rng)
    ny, nu = modes.full_band.outputs, modes.full_band.inputs
    members, modal_states, _ = modal.A.shape

    F, covariance = _noise_model(Band(tuple(modal.residuals), ny))
    noise_A = _observer_form(F)
    noise_states = len(noise_A)
    noise_C, noise_K = np.eye(ny, noise_states), noise_A[:, :ny]
    A = np.pad(modal.A, ((0, 0), (0, noise_states), (0, noise_states)))
    A[:, :modal_states, modal_states:] = modal.K @ noise_C
    A[:, modal_states:, modal_states:] = noise_A

    def for_all_members(shared: Array) -> Array:
        return np.repeat(shared[None], members, axis=0)

    output_scale, input_scale = modes.spread[:ny, None], modes.spread[ny:]
    systems = StateSpaceSystems(
        A=A,
        B=np.pad(modal.B, ((0, 0), (0, noise_states), (0, 0))) / input_scale,
        C=np.dstack([modal.C, for_all_members(noise_C)]) * output_scale,
        D=modal.D * output_scale / input_scale,
        K=for_all_members(np.vstack([modal.K, noise_K]) / output_scale.T),
        level=for_all_members(modes.level[:ny]),
        rest=for_all_members(modes.level[ny:]),
        lag=np.full(nu, modes.dead_time),
        integrating=np.zeros((ny, nu)),
        covariance=covariance * output_scale * output_scale.T,
        weights=np.full(members, 1 / members),
    )
    fit = replace(systems.take(slice(1), np.ones(1)), likeliest=None)
    draws = systems.take(slice(1, count + 1), np.full(count, 1 / count))
    return replace(draws, likeliest=fit)


def _modal_form(exponents: Complex) -> Array:
    """The block-diagonal A for the real and imaginary part of each x(t+1) = exp(exponent) x(t)."""
    pole, is_second = np.nonzero(state_mask(exponents))
    roots, second = np.exp(exponents)[pole], np.flatnonzero(is_second)
    A = np.diag(roots.real)
    A[second, second - 1], A[second - 1, second] = roots.imag[second], -roots.imag[second]
    return A


def _forced_part(plant: Plant, record: Band) -> _ModalPart:
    """Each input drives its own copy of the modes, since a residue need not have rank one."""
    ny, nu, members = record.outputs, record.inputs, len(plant.exponents)
    pole_of_state, component = np.nonzero(plant.fit.states)
    is_real_part = component == 0

    def for_each_input(block: Array) -> Array:
        return np.kron(np.eye(nu), block)

    A = np.array([for_each_input(_modal_form(exponents)) for exponents in plant.exponents])
    B = np.tile(for_each_input(is_real_part[:, None]), (members, 1, 1))
    # A mode x with the coefficients a and b adds 2 (1 − |λ|) (a Re x − b Im x) to the outputs.
    gains = -2 * np.expm1(plant.exponents.real)[:, pole_of_state] * np.where(is_real_part, 1, -1)
    C = (plant.coefficients[:, :-1] * gains[..., None, None]).transpose(0, 3, 2, 1)
    C = C.reshape(members, ny, -1)
    D = plant.coefficients[:, -1].mT
    # Rotating each complex mode's states by 45° leaves A as it is, and lets the input reach both.
    angles = np.where(plant.exponents[0].imag > 0, np.pi / 4, 0.0)
    rotation = for_each_input(_modal_form(1j * angles))

    bins = Bins.of(record, as_logged=True)
    errors = plant.fit.errors(bins)
    residuals = []
    for number, (run, in_run) in enumerate(zip(record.runs, bins.run_slices, strict=True)):
        transform = np.pad(errors[in_run], ((1, 0), (0, 0)))  # 0 at frequency 0
        # The transient was fitted to the excited bins alone, and can be far off at the others.
        first = 0 if number in bins.impacts else len(run) // 10
        residuals.append(np.fft.irfft(transform, len(run), axis=0, norm="ortho")[first:])
    return _ModalPart(A, rotation @ B, C @ rotation.T, D, np.zeros((A.shape[1], ny)), residuals)


def _ambient_part(
    components: tuple[Component, ...], record: Band, count: int, rng: np.random.Generator
) -> _ModalPart:
    """K is for independent white loads on the modes, and white noise on the sensors.

    Only the poles differ between the members.
    """
    poles = [component.pole for component in components]
    exponents = np.array([pole.exponent for pole in poles])
    deviations = np.array([pole.deviation for pole in poles])
    by_member = _draw_exponents(exponents, deviations, count + 1, rng)
    A = np.array([_modal_form(drawn) for drawn in by_member])
    states = state_mask(exponents)
    C = np.array([[pole.shape.real, -pole.shape.imag] for pole in poles])[states].T

    # Each load is such that its mode has the variance that was identified.
    states_per_pole = states.sum(1)
    state_variances = np.array([component.variance for component in components]) / states_per_pole
    loads = (-np.expm1(2 * exponents.real) * state_variances).repeat(states_per_pole)
    # Away from the peaks a periodogram is exponential, with a median of log 2 times its mean.
    by_run = zip(record.runs, record.transforms, strict=True)
    periodograms = np.vstack([np.abs(transform) ** 2 / len(run) for run, transform in by_run])
    median_power = np.median(periodograms, axis=0)
    sensor_noise = np.diag(np.maximum(median_power / np.log(2), constants.MIN_SENSOR_NOISE))
    P = solve_discrete_are(A[0].T, C.T, np.diag(loads), sensor_noise)
    K = np.linalg.solve(C @ P @ C.T + sensor_noise, C @ P @ A[0].T).T

    members, size, _ = A.shape
    B, D = np.zeros((members, size, 0)), np.zeros((members, record.outputs, 0))
    return _ModalPart(A, B, np.tile(C, (members, 1, 1)), D, K, _innovations(A[0], C, K, record))


def _draw_exponents(
    exponents: Complex, deviations: Array, members: int, rng: np.random.Generator
) -> Complex:
    """(members, poles): the estimates, then draws with log-normal decays and normal frequencies."""
    normals = balanced_normals(members, 2 * len(exponents), rng).reshape(members, 2, -1)
    of_log_decay = np.minimum(deviations / -exponents.real, constants.MAX_DRAWN_LOG_DECAY_DEVIATION)
    real_parts = exponents.real * np.exp(normals[:, 0] * of_log_decay)
    frequencies = np.abs(exponents.imag + normals[:, 1] * deviations)
    return np.asarray(real_parts + 1j * np.where(exponents.imag > 0, frequencies, 0.0))


def _innovations(A: Array, C: Array, K: Array, record: Band) -> list[Array]:
    """Each run's y − C (zI − A + K C)⁻¹ K y, computed bin by bin in the frequency domain."""
    roots, eigenvectors = np.linalg.eig(A - K @ C)
    modal_C, modal_K = C @ eigenvectors, np.linalg.solve(eigenvectors, K)
    innovations = []
    for run, transform in zip(record.runs, record.transforms, strict=True):
        z = np.exp(2j * np.pi * np.fft.rfftfreq(len(run)))[:, None]
        predicted = (transform @ modal_K.T / (z - roots)) @ modal_C.T
        # The filtering is circular, so the first tenth still remembers the run's end.
        innovations.append(np.fft.irfft(transform - predicted, len(run), axis=0)[len(run) // 10 :])
    return innovations


def _noise_model(residuals: Band) -> tuple[Array, Array]:
    """The stable [F₁ … Fₙ] (ny, n × ny) of least AIC, and the covariance of e."""
    ny = residuals.outputs
    affordable = residuals.rows // (constants.ROWS_PER_NOISE_STATE * ny)
    max_order = max(min(_MAX_NOISE_STATES // ny, affordable, _MAX_NOISE_ORDER), 1)
    F, covariance = fit_vector(*residuals.gram(max_order + 1), ny)
    # Multiplying each Fₖ by cᵏ multiplies every pole by c.
    factor = min(
        constants.MAX_NOISE_RADIUS / (matrix_spectral_radius(_observer_form(F)) + 1e-300), 1.0
    )
    lags = 1 + np.arange(F.shape[1]) // ny
    return F * factor**lags, covariance


def _observer_form(F: Array) -> Array:
    """The autoregression's state matrix in observer form: the Fₖ stacked, beside a shift."""
    ny, size = F.shape
    return np.hstack([np.vstack(np.hsplit(F, size // ny)), np.eye(size, size - ny)])
