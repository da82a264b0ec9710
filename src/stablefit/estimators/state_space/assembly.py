"""Standardised output-error models, and their noise models, as state-space systems in real units.

The result is in innovation form, with the noise model's states behind the plant's:

    x(t+1) = A x(t) + B (u(t) − rest) + K e(t),    y(t) = level + C x(t) + D (u(t) − rest) + e(t).
"""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy import linalg

from stablefit._typing import Array, Mask
from stablefit.dynamics.state_spaces import StateSpaceSystems
from stablefit.estimators.box_jenkins.problems import Standardisation
from stablefit.estimators.candidate import full_rank_correlation
from stablefit.estimators.state_space.noise import NoiseModel
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.numerics.realisation import matrix_spectral_radius


def assemble(
    members: Iterable[tuple[OutputError, Array]],
    noise: Sequence[NoiseModel],
    frame: Standardisation,
    operating_point: Array,
) -> StateSpaceSystems:
    """Put the members together, with equal weights.

    Parameters
    ----------
    members : iterable of pairs
        The model, which has the poles and C, and the values of its linear parameters.
    noise : sequence of NoiseModel
        One for each output. All members share them.
    frame : Standardisation
        The levels and scales by which the models are standardised.
    operating_point : (nu,) array
        The inputs at which a run starts, in the record's units.
    """
    outputs, inputs = len(frame.output_scale), len(frame.input_scale)
    noise_A = linalg.block_diag(*(model.A for model in noise))
    noise_C = linalg.block_diag(*(np.eye(1, len(model.A)) for model in noise))

    arrays = []
    for model, linear in members:
        setting, order = model.setting, model.order
        K = np.vstack([np.zeros((order, outputs)), noise_A @ noise_C.T])
        with_noise = np.zeros((len(K), len(K)))
        with_noise[order:, order:] = noise_A
        for block, states in zip(model.blocks, model.block_states, strict=True):
            with_noise[states, states] = block.A
        A = with_noise[:order, :order]
        state_inputs, direct_terms = model.split(linear)[:2]
        B, D = state_inputs[:, :inputs], np.zeros((outputs, inputs))
        D[:, np.array(setting.direct)] = direct_terms
        gain = D + model.C @ np.linalg.solve(np.eye(order) - A, B)
        integrates = _integrates(A, B, model.C, setting.longest)

        # An integrator never forgets where its input began, so that input must rest at the fit's
        # own rest if it had one, and otherwise at the level that holds the output still.
        rest = (operating_point - frame.input_level) / frame.input_scale
        is_slow, level = integrates.any(0), model.levels(linear)
        if not setting.free_start:
            rest[is_slow] = setting.u_before[0, is_slow]
        elif setting.offset and is_slow.any():
            rest[is_slow] -= np.linalg.lstsq(gain[:, is_slow], level + gain @ rest, rcond=1e-3)[0]
        level += gain @ rest
        arrays.append(
            (
                with_noise,
                np.vstack([B, np.zeros((len(noise_A), inputs))]) / frame.input_scale,
                np.hstack([model.C, noise_C]) * frame.output_scale[:, None],
                D * frame.output_scale[:, None] / frame.input_scale,
                K / frame.output_scale,
                frame.output_level + frame.output_scale * level,
                frame.input_level + frame.input_scale * rest,
            )
        )
    A, B, C, D, K, level, rest = map(np.array, zip(*arrays, strict=True))

    correlation = full_rank_correlation(np.array([model.innovations for model in noise]))
    deviation = frame.output_scale * np.sqrt([model.variance for model in noise])
    return StateSpaceSystems(
        A,
        B,
        C,
        D,
        K,
        level,
        rest,
        lag=np.array(setting.lags),
        integrating=integrates.astype(float),
        covariance=correlation * np.outer(deviation, deviation),
        weights=np.full(len(A), 1 / len(A)),
    )


def _integrates(A: Array, B: Array, C: Array, rows: int) -> Mask:
    """The pairs (ny, nu) whose step response is not yet at 63% after twice the record's `rows`."""
    if matrix_spectral_radius(A) < math.exp(-1 / rows):
        return np.zeros((len(C), B.shape[1]), dtype=bool)
    steady_state = np.linalg.solve(np.eye(len(A)) - A, B)
    still_to_come = C @ np.linalg.matrix_power(A, 2 * rows) @ steady_state
    reached = C @ steady_state - still_to_come
    return np.asarray(np.abs(still_to_come) > np.abs(reached) / (math.e - 1))
