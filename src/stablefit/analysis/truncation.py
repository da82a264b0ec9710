"""Stable state-space realisations of a long impulse response, one for each order.

The *target* is the impulse response to be matched, (lags, ny, columns), from lag 1 on. It has a
column for each input u and, if the noise is included, for each innovation e. Those two groups are
its *parts*, the plant and the noise. Each comes scaled to an H₂ norm of 1, so that an absolute
error is also a relative one. The result, with n states, is

    x(t + 1) = A x(t) + B u(t) + K e(t),    y(t) = C x(t) + D u(t) + e(t).

This is realisation from the singular vectors of a Hankel matrix, as in Kung's method:

1. Time-shifted copies of the response span the output sequences that the states can produce. They
   are stored as the rows of a Hankel matrix. Its leading right singular vectors are the columns of
   U, (lags · ny, n).
2. C is the first block row of U, and A = U[:-1]ᵀ U[1:] shifts it by one lag. Since U is
   orthonormal, A is a contraction, and so is stable at every order.
3. B and K follow by linear least squares, given A and C.

With every shift this is balanced truncation. Late shifts are taken on a logarithmic scale, each
weighted for those that it stands for, which gives nearly the same at far less cost.

Where the order is to be chosen automatically, the target also has a frequency response and its
uncertainty, at the frequencies `cycles` (in cycles per sample). Step 3 then fits that too, and the
weight of a shift fades as about 1 / shift. The fading ranks the modes by their energy rather than
by their persistence, which would favour the faint, slow tail of an average over many models.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from stablefit._typing import Array, Complex
from stablefit.analysis import constants
from stablefit.analysis.scaled_response import Target, TargetPart
from stablefit.numerics.realisation import (
    Realisation,
    matrix_spectral_radius,
    observability,
    resolvent,
    squared,
)

#: Limits on the Hankel matrix: its entries (320 MB), and its rows, the shifted copies.
MAX_ENTRIES = 40_000_000
_MAX_COPIES = 1600
#: Eigenvalues of the Gram matrix below this share of the largest are rounding error.
_ROUNDING = 1e-15
#: The Gramian's sum ends once every entry of the power of A is below this.
_NEGLIGIBLE_POWER = 1e-9
#: This share of the Gramian's mean diagonal is added to its diagonal, to keep it invertible.
_RIDGE = 1e-14
#: Constraints on the gains are redundant where their relative singular value is below this.
_GAIN_RCOND = 1e-10
#: A gain is met if it is off by less than this share of the largest.
_GAIN_TOLERANCE = 1e-7
#: As shares of the radius: how far inside it a pole is first put, and the margin beyond which all
#: the poles are scaled together.
_FIRST_MARGIN, _MAX_MARGIN_FOR_SINGLE_POLES = 1e-9, 1e-6


@dataclass(frozen=True, eq=False)
class Truncation:
    """A reduced model, and how far the worse of its plant and its noise is from the target.

    Attributes
    ----------
    system : Realisation
        In the record's units.
    error : float
        The H₂ norm of the impulse response's error. It is relative, since the target's norm is 1.
    distance : float
        The error in posterior standard deviations, as a root mean square over frequency. It is 0
        for a target that has no frequencies.
    """

    system: Realisation
    error: float
    distance: float = 0.0


@dataclass(frozen=True, eq=False)
class StateBasis:
    """A (n, n) and C (ny, n) of a target, with the states in falling order of importance.

    Each state is seen only by one group of outputs. `output_groups` (ny,) and `state_groups` (n,)
    name the groups.
    """

    target: Target
    A: Array
    C: Array
    output_groups: NDArray[np.intp]
    state_groups: NDArray[np.intp]

    @classmethod
    def of(
        cls,
        target: Target,
        memory: int,
        shifts_per_octave: int,
        max_states: int | None,
        output_groups: NDArray[np.intp],
    ) -> "StateBasis":
        """Find the states from every shift up to `memory`, and from logarithmic shifts beyond."""
        hankel = _weighted_hankel(target, memory, shifts_per_octave)
        by_output = hankel.reshape(len(hankel), -1, len(output_groups))
        blocks, columns, energies, state_groups = [], [], [], []
        for group in np.unique(output_groups):
            in_group = output_groups == group
            rows = hankel if in_group.all() else by_output[..., in_group].reshape(len(hankel), -1)
            A, C, energy = _leading_states(rows, int(in_group.sum()), max_states)
            blocks.append(A)
            columns.append(np.eye(len(in_group))[:, in_group] @ C)
            energies.append(energy)
            state_groups.append(np.full(len(A), group))

        ranking = np.argsort(-np.concatenate(energies), kind="stable")[:max_states]
        A = linalg.block_diag(*blocks)[np.ix_(ranking, ranking)]
        C = np.hstack(columns)[:, ranking]
        return cls(target, A, C, output_groups, np.concatenate(state_groups)[ranking])

    def __len__(self) -> int:
        return len(self.A)

    def truncate(self, order: int, radius: float) -> Truncation:
        """Keep the first `order` states, with the poles inside `radius`, and fit B and K."""
        target = self.target
        A, C = self.A[:order, :order].copy(), self.C[:, :order]
        if not order:
            norms = [np.linalg.norm(target.response[..., part.columns]) for part in target.parts]
            B = np.empty((0, target.direct.shape[1]))
            return Truncation(Realisation(A, B, C, target.direct, C.T), float(max(norms)))
        for group in np.unique(self.state_groups[:order]):
            block = np.ix_(*[self.state_groups[:order] == group] * 2)
            A[block] = confine(A[block], radius)
        matrix, error, distance = self._fit_input_matrices(A, C)
        corrected = self._meet_gains(A, matrix, C)
        if corrected is not C:
            C = corrected
            matrix, error, distance = self._fit_input_matrices(A, C)

        B, K = np.split(matrix / target.column_scale, [target.direct.shape[1]], axis=1)
        system = Realisation(A, B, target.row_scale[:, None] * C, target.direct, K)
        return Truncation(system, error, distance)

    def _fit_input_matrices(self, A: Array, C: Array) -> tuple[Array, float, float]:
        """The scaled [B K], with the error and the distance of the worse part."""
        target = self.target
        state_to_output = None if target.cycles is None else resolvent(A, C, target.cycles)
        regression = _InputMatrixRegression.of(A, C, len(target.response))
        fits = [regression.fit(target.response, part, state_to_output) for part in target.parts]
        matrices, errors, distances = zip(*fits, strict=True)
        return np.hstack(matrices), max(errors), max(distances)

    def _meet_gains(self, A: Array, input_matrix: Array, C: Array) -> Array:
        """Change C by the least that meets the known gains, or return it if they are met.

        B alone cannot meet them with fewer states than outputs.
        """
        plant = self.target.parts[0]
        if plant.gain is None:
            return C
        steady_states = np.linalg.solve(np.eye(len(A)) - A, input_matrix[:, plant.columns])
        shortfall = plant.gain - C @ steady_states
        is_missed = np.abs(shortfall) > _GAIN_TOLERANCE * np.abs(np.nan_to_num(plant.gain)).max()
        if not is_missed.any():
            return C
        corrected = C.copy()
        for output in np.flatnonzero(is_missed.any(1)):
            states = self.state_groups[: len(A)] == self.output_groups[output]
            is_known = ~np.isnan(shortfall[output])
            equations = steady_states[states][:, is_known].T
            corrected[output, states] += np.linalg.lstsq(equations, shortfall[output, is_known])[0]
        return corrected


@dataclass(frozen=True, eq=False)
class _InputMatrixRegression:
    """Least squares for B in response[k] ≈ C Aᵏ B, with A and C given. K is found in the same way.

    The lags are handled in blocks, so that the whole observability matrix is never formed.

    Attributes
    ----------
    first_block : (block · ny, n) array
        C Aᵏ for the lags of the first block.
    block_transition : (n, n) array
        The power of A that leads from one block to the next.
    gramian : (n, n) array
        The observability Gramian, over all lags.
    state_gain : (ny, n) array
        C (I − A)⁻¹, which is the sum of C Aᵏ over all lags.
    """

    first_block: Array
    block_transition: Array
    gramian: Array
    state_gain: Array

    @classmethod
    def of(cls, A: Array, C: Array, lags: int) -> "_InputMatrixRegression":
        """`lags` is a power of 2, so that blocks of about its square root divide it."""
        block = 2 ** (lags.bit_length() // 2)
        first_block = observability(A, C, block).reshape(-1, len(A))
        block_transition = np.linalg.matrix_power(A, block)

        gramian = first_block.T @ first_block
        power = block_transition
        for _ in range(64):  # each pass doubles the number of lags in the sum
            if np.abs(power).max() < _NEGLIGIBLE_POWER:
                break
            gramian = gramian + power.T @ gramian @ power
            power = squared(power)
        gramian += _RIDGE * gramian.diagonal().mean() * np.eye(len(A))
        state_gain = np.linalg.solve(np.eye(len(A)) - A.T, C.T).T
        return cls(first_block, block_transition, gramian, state_gain)

    def fit(
        self, response: Array, part: TargetPart, state_to_output: Complex | None
    ) -> tuple[Array, float, float]:
        """B (n, columns) for one part, with its error and distance as in `Truncation`.

        `state_to_output` is C (zI − A)⁻¹ at the target's frequencies, if it has any.
        """
        response = response[..., part.columns]
        columns = response.shape[2]
        blocks = response.reshape(-1, len(self.first_block), columns)
        # The right side of the normal equations is Σ (C Aᵏ)ᵀ response[k], here by Horner's rule.
        right_side = np.zeros((len(self.gramian), columns))
        for term in (self.first_block.T @ blocks)[::-1]:
            right_side = term + self.block_transition.T @ right_side
        B = self._solve(self.gramian, right_side, part)
        error = self._error(B, blocks, part.tail)
        if state_to_output is None or part.frequency_response is None or part.weights is None:
            return B, error, 0.0

        # Least squares in time gives up the quiet frequencies for the peaks. Fit again, with both
        # misfits counted against their present values, so that neither can grow by more than √2.
        design = _real_rows(state_to_output * part.weights)
        wanted = _real_rows(part.frequency_response * part.weights)
        frequency_misfit = float(np.linalg.norm(design @ B - wanted))
        balance = (error / max(frequency_misfit, 1e-100)) ** 2
        normal_matrix = self.gramian + balance * design.T @ design
        B = self._solve(normal_matrix, right_side + balance * design.T @ wanted, part)
        distance = np.linalg.norm(design @ B - wanted) / math.sqrt(part.frequency_response.size)
        return B, self._error(B, blocks, part.tail), float(distance)

    def _solve(self, normal_matrix: Array, right_side: Array, part: TargetPart) -> Array:
        """Solve the normal equations, with Lagrange multipliers to keep the part's known gains."""
        B = np.linalg.solve(normal_matrix, right_side)
        if part.gain is None:
            return B
        for column, gains in enumerate(part.gain.T):
            is_known = ~np.isnan(gains)
            constraints = self.state_gain[is_known]
            directions = np.linalg.solve(normal_matrix, constraints.T)
            shortfall = gains[is_known] - constraints @ B[:, column]
            multipliers = np.linalg.lstsq(constraints @ directions, shortfall, rcond=_GAIN_RCOND)[0]
            B[:, column] += directions @ multipliers
        return B

    def _error(self, B: Array, blocks: Array, target_tail: float) -> float:
        """The H₂ error. Beyond the last lag it is bounded by the sum of the two tails' norms."""
        # The state at the start of each block, and after the last one.
        states = observability(self.block_transition.T, B.T, len(blocks) + 1).mT
        within_lags = np.linalg.norm(self.first_block @ states[:-1] - blocks)
        reduced_tail = math.sqrt(abs(np.vdot(states[-1], self.gramian @ states[-1])))
        return math.hypot(within_lags, reduced_tail + target_tail)


def confine(A: Array, radius: float) -> Array:
    """Move any pole of A outside `radius` straight inward, and leave the other poles alone.

    The diagonal blocks of the real Schur form are scaled. If rounding leaves a pole outside, that
    is repeated with a wider margin.
    """
    margin = _FIRST_MARGIN
    while matrix_spectral_radius(A) >= radius:
        limit = (1 - margin) * radius
        triangle, basis = linalg.schur(A)
        start = 0
        while start < len(A):
            is_complex_pair = start + 1 < len(A) and triangle[start + 1, start] != 0
            stop = start + (2 if is_complex_pair else 1)
            block = triangle[start:stop, start:stop]
            block *= limit / max(matrix_spectral_radius(block), limit)
            start = stop
        A = basis @ triangle @ basis.T
        if margin > _MAX_MARGIN_FOR_SINGLE_POLES:
            # Rounding scatters clustered poles, which can only be moved as a whole.
            A *= min(limit / matrix_spectral_radius(A), 1)
        margin = min(10 * margin, 0.5)
    return A


def _leading_states(
    hankel: Array, outputs: int, max_states: int | None
) -> tuple[Array, Array, Array]:
    """A (n, n), C (outputs, n) and the squared singular values (n,), in falling order."""
    # The singular vectors come from the Gram matrix, which is small.
    energies, directions = np.linalg.eigh(hankel @ hankel.T)
    kept = np.flatnonzero(energies > _ROUNDING * energies[-1])[::-1][:max_states]
    if not len(kept):
        return np.zeros((1, 1)), np.eye(outputs, 1), np.zeros(1)
    vectors = (directions[:, kept] / np.sqrt(energies[kept])).T @ hankel

    # That leaves the faintest vectors not quite orthonormal. The inverse Cholesky factor mends
    # them and keeps their ranking. Those from where the factorisation fails are dropped.
    factor, failed_at = linalg.lapack.dpotrf(vectors @ vectors.T, lower=True, clean=True)
    count = failed_at - 1 if failed_at else len(vectors)
    orthonormalise = linalg.lapack.dtrtri(factor[:count, :count], lower=True)[0]
    shift_operator = vectors[:count, :-outputs] @ vectors[:count, outputs:].T
    A = orthonormalise @ shift_operator @ orthonormalise.T
    C = (orthonormalise @ vectors[:count, :outputs]).T
    return A, C, energies[kept[:count]]


def _weighted_hankel(target: Target, memory: int, shifts_per_octave: int) -> Array:
    """Shifted copies of each column of the response, as rows: (shifts · columns, lags · ny).

    Each copy is weighted for the shifts between it and its neighbours, which it stands for.
    """
    response = target.response
    lags, outputs, columns = response.shape
    affordable = min(MAX_ENTRIES // response.size, _MAX_COPIES // columns)
    shifts = _choose_shifts(lags, memory, shifts_per_octave, max(affordable, 2))
    fading = 1 if target.cycles is None else shifts + constants.REDUCTION_FADE_LAGS
    weights = np.sqrt(np.gradient(shifts) / fading)

    sequences = np.ascontiguousarray(response.reshape(-1, columns).T)
    copies = np.zeros((len(shifts), columns, lags * outputs))
    for copy, shift, weight in zip(copies, shifts, weights, strict=True):
        copy[:, : (lags - shift) * outputs] = weight * sequences[:, shift * outputs :]
    return copies.reshape(-1, lags * outputs)


def _choose_shifts(lags: int, memory: int, per_octave: int, max_count: int) -> NDArray[np.intp]:
    """At most `max_count` shifts: each one up to `memory`, and then on a logarithmic scale."""
    dense_count = max(min(memory, 2 * max_count // 3, lags // 2), 1)
    octaves = math.log2(lags / dense_count)
    sparse_count = min(math.ceil(per_octave * octaves), max_count - dense_count)
    sparse = np.geomspace(dense_count, lags, sparse_count, endpoint=False).astype(int)
    return np.union1d(np.arange(dense_count), sparse)


def _real_rows(values: Complex) -> Array:
    """Complex equations (frequencies, ny, columns) as real ones (2 · frequencies · ny, columns)."""
    return np.concatenate([values.real, values.imag]).reshape(-1, values.shape[2])
