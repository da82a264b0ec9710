"""Starting values for the poles and C of a state-space model with a block-diagonal A.

They come from a grid of first-order lags, from Kung's realisation of an impulse response, or from a
smaller fitted model with further poles. The last two give modes: poles, each with its shape over
the outputs. These are then grouped into the blocks of one or two states that the optimiser uses.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from stablefit._typing import Array, Complex
from stablefit.estimators.box_jenkins import guesses
from stablefit.estimators.state_space import constants
from stablefit.estimators.state_space.blocks import Block
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.estimators.state_space.setting import Setting
from stablefit.numerics.sections import Section, from_roots, roots

#: The parameters of each block of A, and C (ny, order).
Guess = tuple[tuple[Section, ...], Array]
_MAX_HANKEL_BLOCK_ROWS = 40


def observability_basis(impulse: Array) -> Array:
    """The left singular vectors of the block Hankel matrix of `impulse` (lags, ny, nu).

    They come as (block rows, ny, vectors), the strongest first. The first n of them are the
    observability matrix [C; C A; C A²; …] of a model with n states.
    """
    block_rows, outputs = min(_MAX_HANKEL_BLOCK_ROWS, len(impulse) // 2), impulse.shape[1]
    hankel = sliding_window_view(impulse, block_rows, axis=0).transpose(3, 1, 0, 2)
    hankel = hankel.reshape(block_rows * outputs, -1)
    vectors = np.linalg.eigh(hankel @ hankel.T)[1][:, ::-1]
    return vectors.reshape(block_rows, outputs, -1)


def kung_realisation(basis: Array, order: int) -> Iterator[Guess]:
    """Kung's (1978) realisation from an `observability_basis`; nothing if that is too short.

    C is the first block row, and A is the matrix that shifts each block row to the next.
    """
    if order < len(basis) - 1:
        earlier = basis[:-1, :, :order].reshape(-1, order)
        later = basis[1:, :, :order].reshape(-1, order)
        poles, eigenvectors = np.linalg.eig(np.linalg.lstsq(earlier, later)[0])
        yield _from_modes(poles.astype(complex), basis[0, :, :order] @ eigenvectors)


def first_order_lags(setting: Setting) -> Iterator[Guess]:
    """Time constants from a sample to the whole record, with the outputs' principal axis as C."""
    C = np.linalg.eigh(setting.y @ setting.y.T)[1][:, -1:]
    for log_lag in np.arange(0, np.log(setting.longest), constants.LOG_TIME_CONSTANT_STEP):
        yield ((float(log_lag),),), C


def with_further_poles(point: OutputError, order: int) -> Iterator[Guess]:
    """Three ways to bring a fitted model up to `order` states, each keeping its own modes.

    They add the mode that best explains the residuals, a faster pole than any that the model has,
    and a slower one. If more states are needed, ever faster real poles make up the number.
    """
    added = order - point.order
    residual_pole, new_shape = _residual_mode(point)
    poles, shapes = _modes_of(point)
    fastest = max(float(np.abs(roots(point.sections)).min()), constants.MIN_FASTEST_POLE)
    is_pair = residual_pole.imag and added > 1
    for new_poles in (
        [residual_pole, residual_pole.conjugate()] if is_pair else [residual_pole.real],
        [fastest**constants.FASTER_POLE_RATE],
        [np.abs(poles).max() ** constants.SLOWER_POLE_RATE],
    ):
        modulus = abs(new_poles[0])
        fillers = [0.9 * modulus ** (2 + 2 * k) for k in range(added - len(new_poles))]
        all_poles = np.append(poles, [*new_poles, *fillers]).astype(complex)
        yield _from_modes(all_poles, np.hstack([shapes, *[new_shape] * added]))


def _residual_mode(point: OutputError) -> tuple[complex, Array]:
    """The pole through which an input best explains the residuals' first principal component.

    That component's shape over the outputs (ny, 1) is returned with it.
    """
    setting = point.setting
    deviations = np.sqrt(setting.variance)
    axes = np.linalg.svd(point.residuals / deviations[:, None], full_matrices=False)[0]
    component = (axes[:, 0] / deviations) @ point.residuals
    inputs = setting.sources[: len(setting.u)]
    matches = [guesses.best_pole([component], [u - u.mean()]) for u in inputs]
    best = max(matches, key=lambda match: match.share)
    return best.root, axes[:, :1] * deviations[:, None]


def _modes_of(point: OutputError) -> tuple[Complex, Complex]:
    """The poles (order,), before their scaling by the radius, and their shapes (ny, order)."""
    poles, shapes = [], []
    for section, block, states in zip(
        point.sections, point.blocks, point.block_states, strict=True
    ):
        eigenvalues, eigenvectors = np.linalg.eig(block.A)
        poles.append(eigenvalues / point.setting.radius_of(section))
        shapes.append(point.C[:, states] @ eigenvectors)
    return np.concatenate(poles), np.hstack(shapes)


def _from_modes(poles: Complex, shapes: Complex) -> Guess:
    """Blocks with these `poles` (order,), and the C that gives them their `shapes` (ny, order)."""
    sections, parts_of_C = [], []
    for group in _groups(poles):
        block_poles = poles[group]
        block_shapes = shapes[:, group] / (np.linalg.norm(shapes[:, group], axis=0) + 1e-300)
        if block_poles[0].imag:
            block_poles = np.append(block_poles, block_poles.conj())
            block_shapes = np.hstack([block_shapes, block_shapes.conj()])
        (section,) = from_roots(block_poles)
        sections.append(section)
        parts_of_C.append(_output_matrix(section, block_shapes))
    return tuple(sections), np.hstack(parts_of_C)


def _groups(poles: Complex) -> list[list[int]]:
    """The indices of each block's poles: the upper one of a pair, or real neighbours in twos."""
    groups = [[index] for index in np.flatnonzero(poles.imag > 0).tolist()]
    real = sorted(np.flatnonzero(poles.imag == 0).tolist(), key=lambda index: -poles[index].real)
    if real and poles[real[0]].real > constants.SLOW_POLE:
        groups.append([real.pop(0)])
    return groups + [real[first : first + 2] for first in range(0, len(real), 2)]


def _output_matrix(section: Section, shapes: Complex) -> Array:
    """The C of one block, from C V = `shapes` (ny, states) for the block's eigenvectors V."""
    if len(shapes) == 1:
        return np.eye(1, len(section))  # The first state shows every mode, and B does the rest.
    eigenvalues, eigenvectors = np.linalg.eig(Block.of(section, 1.0).A)
    eigenvectors = eigenvectors[:, np.lexsort((-eigenvalues.real, -eigenvalues.imag))]
    # A shape's phase is arbitrary. Make each real and positive where the first one is largest.
    reference = shapes[np.abs(shapes[:, 0]).argmax()]
    aligned = shapes * np.exp(-1j * np.angle(reference))
    return (aligned @ np.linalg.pinv(eigenvectors / eigenvectors[0], 1e-6)).real
