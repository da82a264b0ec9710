"""A primal-dual interior-point method for semidefinite programs with sparse constraints.

It solves

    minimise c'x   subject to   E x = e   and, for each cone,   S = b − A x ⪰ 0,

where the *slack* S is a symmetric matrix, and each unknown in x enters only a few of its entries.
The multipliers are y for the equations and a matrix Z ⪰ 0 for each cone. At the optimum
c + E'y + Σ A'Z = 0 and S Z = 0. The steps are Mehrotra's predictor and corrector, under the
scaling of Nesterov and Todd (see Todd, Toh and Tütüncü, 1998).

A general conic solver factorises one sparse system in the unknowns and all the cones' entries. Here
the cones are eliminated, which leaves a dense Cholesky factorisation of the Schur complement, in
the unknowns alone. `benchmarks/solvers.py` times this against Clarabel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from stablefit._typing import Array
from stablefit.numerics.compiled import Matrix, compiled

_MAX_STEPS = 50
_GAP_TOLERANCE, _PRIMAL_TOLERANCE, _DUAL_TOLERANCE = 1e-8, 1e-8, 1e-6
#: The search starts from x = 0, S = I and Z = I times this.
_INITIAL_MULTIPLIER = 0.01
#: Near the end, rounding can leave the Schur complement indefinite. Its diagonal is enlarged by
#: each of these shares in turn, until it can be factorised.
_RIDGES = (1e-14, 1e-12, 1e-10)

_Indices = Annotated[Array, np.dtype(np.intp), 2]


class Cone:
    """The constraint b − A x ⪰ 0 on a symmetric matrix of the given `size`.

    The matrix is packed into a vector as Clarabel packs it: the upper triangle by columns, with the
    entries off the diagonal times √2. So A is (size · (size + 1) / 2, unknowns).
    """

    def __init__(self, A: sparse.csr_array, b: Array, size: int) -> None:
        self.A, self.b, self.size = A, b, size
        self._transposed = A.T.tocsr()
        self._columns, self._rows = np.tril_indices(size)
        self._packing_scale = np.where(self._rows == self._columns, 1, np.sqrt(2))

    def unpack(self, packed: Array) -> Array:
        """The symmetric matrices (..., size, size) of packed vectors."""
        entries = packed / self._packing_scale
        matrix = np.empty((*packed.shape[:-1], self.size, self.size))
        matrix[..., self._rows, self._columns] = entries
        matrix[..., self._columns, self._rows] = entries
        return matrix

    def adjoint(self, matrix: Array) -> Array:
        """A' times a symmetric matrix once it is packed: (unknowns,)."""
        return self._transposed @ (matrix[self._rows, self._columns] * self._packing_scale)

    @cached_property
    def _entries_by_unknown(self) -> tuple[Array, Array, Array]:
        """The row, column and weight of the entries in which each unknown appears.

        All three are (unknowns, most entries of any unknown), padded with weights of 0.
        """
        transposed = self._transposed
        counts = np.diff(transposed.indptr)[:, None]
        slots = np.arange(counts.max())
        positions = np.minimum(transposed.indptr[:-1, None] + slots, transposed.nnz - 1)
        entries = transposed.indices[positions]
        values = np.where(slots < counts, transposed.data[positions], 0.0)
        weights = values * self._packing_scale[entries] / np.sqrt(2)
        return self._rows[entries], self._columns[entries], weights

    def add_to_schur_complement(self, H: Array, W: Array) -> None:
        """Add tr(Aᵢ W Aⱼ W) to the upper triangle of H, where Aᵢ is the matrix of unknown i."""
        assert H.shape == (self.A.shape[1],) * 2 and W.shape == (self.size,) * 2
        add_sparse_traces(*self._entries_by_unknown, W, H)


@compiled
def add_sparse_traces(
    rows: _Indices, columns: _Indices, weights: Matrix, W: Matrix, H: Matrix
) -> None:
    """Add tr(Aᵢ W Aⱼ W) to H[i, j] for j ≥ i, with the Aᵢ as in `Cone._entries_by_unknown`."""
    # Aᵢ has few entries, so W Aᵢ W = left[i] @ right[i] has a low rank.
    weighted_rows, plain_columns = W[rows] * weights[..., None], W[columns]
    left = np.hstack([weighted_rows, plain_columns]).mT
    right = np.hstack([plain_columns, weighted_rows])
    for i in range(len(H)):
        product = left[i] @ right[i]
        H[i, i:] += np.vecdot(product[rows[i:], columns[i:]], weights[i:])


class NormCone(Cone):
    """The constraint |v| ≤ t for (t, v) = b − A x, as the arrow matrix [[t, v'], [v, t I]] ⪰ 0."""

    def __init__(self, A: sparse.csr_array, b: Array) -> None:
        size = len(b)
        columns, rows = np.tril_indices(size)
        on_diagonal, in_first_row = rows == columns, rows == 0
        # The linear map from (t, v) to the packed arrow matrix.
        to_arrow = np.eye(size)[np.where(on_diagonal, 0, columns)]
        to_arrow *= np.select([on_diagonal, in_first_row], [1, np.sqrt(2)])[:, None]
        super().__init__(sparse.csr_array(to_arrow) @ A, to_arrow @ b, size)
        self._dense_A = A.toarray()

    def add_to_schur_complement(self, H: Array, W: Array) -> None:
        """The same sum as for any cone, but formed in the few coordinates (t, v) first."""
        # tr(Bᵢ W Bⱼ W), where B₀ = I and Bᵢ has ones at (0, i) and (i, 0).
        traces = 2 * (W[0, 0] * W + np.outer(W[0], W[0]))
        traces[0] = traces[:, 0] = 2 * W @ W[0]
        traces[0, 0] = np.vdot(W, W)
        blas.dgemm(1.0, self._dense_A.T, traces @ self._dense_A, beta=1.0, c=H.T, overwrite_c=1)


def _symmetric_part(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


class _ConeIterate:
    """A cone's current slack S and multiplier Z, with their Nesterov-Todd scaling.

    The scaling is the matrix G for which G' S G = G⁻¹ Z G⁻' = Λ, a diagonal matrix. A *scaled step*
    is the pair G' dS G and G⁻¹ dZ G⁻', as a (2, size, size) array.
    """

    def __init__(self, cone: Cone, x: Array, S: Array, Z: Array) -> None:
        self.cone, self.S, self.Z = cone, S, Z
        root_of_Z = np.linalg.cholesky(Z)
        squared_eigenvalues, eigenvectors = np.linalg.eigh(root_of_Z.T @ S @ root_of_Z)
        if squared_eigenvalues[0] <= 0:
            raise np.linalg.LinAlgError("a slack has left its cone")
        self.eigenvalues = np.sqrt(squared_eigenvalues)
        self.Lambda = np.diag(self.eigenvalues)
        self.G = root_of_Z @ eigenvectors / np.sqrt(self.eigenvalues)
        self.residual = cone.unpack(cone.b - cone.A @ x) - S

    def scale_slack(self, slack: Array) -> Array:
        return _symmetric_part(self.G.T @ slack @ self.G)

    def unscale_multiplier(self, multiplier: Array) -> Array:
        return _symmetric_part(self.G @ multiplier @ self.G.T)

    def slack_step(self, dx: Array) -> Array:
        """The dS that makes S + dS = b − A (x + dx)."""
        return self.residual - self.cone.unpack(self.cone.A @ dx)

    def corrector_target(self, mu: float, predictor: Array) -> Array:
        """The scaled dS + dZ that aims at S Z = μ I, with the predictor's second-order term."""
        sums = np.add.outer(self.eigenvalues, self.eigenvalues)
        second_order = 2 * _symmetric_part(predictor[0] @ predictor[1]) / sums
        return np.diag(mu / self.eigenvalues) - self.Lambda - second_order

    def max_lengths(self, scaled_step: Array) -> Array:
        """The multiples of dS and of dZ, at most 2, at which S and Z would leave the cone."""
        relative = scaled_step / np.sqrt(np.outer(self.eigenvalues, self.eigenvalues))
        return 1 / np.maximum(-np.linalg.eigvalsh(relative)[:, 0], 0.5)


@dataclass(frozen=True, eq=False)
class _Step:
    """A search direction, with each cone's scaled step and the largest primal and dual lengths."""

    dx: Array
    dy: Array
    scaled: list[Array]
    max_lengths: Array


class _NewtonSystem:
    """The linearised optimality conditions at one iterate, factorised once for both steps.

    `workspace` (unknowns, unknowns) is overwritten by the factor of the Schur complement H.
    """

    def __init__(
        self,
        iterates: list[_ConeIterate],
        E: Array,
        primal_residual: Array,
        dual_residual: Array,
        workspace: Array,
    ) -> None:
        self._iterates, self._E = iterates, E
        self._primal_residual, self._dual_residual = primal_residual, dual_residual
        H = workspace
        for ridge in _RIDGES:
            H[:] = 0
            for iterate in iterates:
                iterate.cone.add_to_schur_complement(H, iterate.G @ iterate.G.T)
            H.flat[:: len(H) + 1] *= 1 + ridge
            self._factor, failed = lapack.dpotrf(H.T, lower=1, overwrite_a=1, clean=0)
            if not failed:
                self._dx_per_dy = np.column_stack([self._solve(row) for row in E])  # H⁻¹ E'
                return
        raise np.linalg.LinAlgError("the Newton system is singular")

    def _solve(self, right_side: Array) -> Array:
        forward = blas.dtrsv(self._factor, right_side, lower=1)
        return blas.dtrsv(self._factor, forward, lower=1, trans=1)

    def step(self, targets: list[Array]) -> _Step:
        """The step that removes the residuals, and gives each cone's scaled dS + dZ its target."""
        cone_terms = []
        for iterate, target in zip(self._iterates, targets, strict=True):
            remainder = target - iterate.scale_slack(iterate.residual)
            cone_terms.append(iterate.cone.adjoint(iterate.unscale_multiplier(remainder)))
        dx = self._solve(-self._dual_residual - sum(cone_terms))
        dy = np.linalg.solve(self._E @ self._dx_per_dy, self._E @ dx - self._primal_residual)
        dx -= self._dx_per_dy @ dy

        scaled_steps, max_lengths = [], []
        for iterate, target in zip(self._iterates, targets, strict=True):
            dS = iterate.scale_slack(iterate.slack_step(dx))
            scaled_steps.append(np.stack([dS, target - dS]))
            max_lengths.append(iterate.max_lengths(scaled_steps[-1]))
        return _Step(dx, dy, scaled_steps, np.min(max_lengths, axis=0))


def solve(c: Array, E: Array, e: Array, cones: Sequence[Cone]) -> Array:
    """The x (unknowns,) that minimises c'x, subject to E x = e and to the cones.

    Raises
    ------
    LinAlgError
        If the steps do not converge.
    """
    x, y = np.zeros(len(c)), np.zeros(len(e))
    workspace = np.empty((len(c), len(c)))
    iterates = [
        _ConeIterate(cone, x, np.eye(cone.size), _INITIAL_MULTIPLIER * np.eye(cone.size))
        for cone in cones
    ]
    for _ in range(_MAX_STEPS):
        gap = sum(iterate.eigenvalues @ iterate.eigenvalues for iterate in iterates)  # Σ tr(S Z)
        primal_residual = e - E @ x
        dual_residual = c + E.T @ y + sum(iterate.cone.adjoint(iterate.Z) for iterate in iterates)
        residuals = [primal_residual, *(iterate.residual for iterate in iterates)]
        is_feasible = max(abs(residual).max() for residual in residuals) < _PRIMAL_TOLERANCE
        if gap < _GAP_TOLERANCE and is_feasible and abs(dual_residual).max() < _DUAL_TOLERANCE:
            return x

        system = _NewtonSystem(iterates, E, primal_residual, dual_residual, workspace)
        step = _predictor_corrector(system, iterates, gap)
        # A short step means a poorly centred point, which should stay further from the boundary.
        share = 0.9 + 0.09 * min(*step.max_lengths, 1)
        primal_length, dual_length = np.minimum(share * step.max_lengths, 1)
        x = x + primal_length * step.dx
        y = y + dual_length * step.dy
        iterates = [
            _ConeIterate(
                iterate.cone,
                x,
                iterate.S + primal_length * iterate.slack_step(step.dx),
                iterate.Z + dual_length * iterate.unscale_multiplier(scaled_step[1]),
            )
            for iterate, scaled_step in zip(iterates, step.scaled, strict=True)
        ]
    raise np.linalg.LinAlgError("the interior-point method did not converge")


def _predictor_corrector(system: _NewtonSystem, iterates: list[_ConeIterate], gap: float) -> _Step:
    """Mehrotra's step: aim at S Z = 0, then at S Z = μ I with μ set by how far the first got."""
    predictor = system.step([-iterate.Lambda for iterate in iterates])
    lengths = np.minimum(predictor.max_lengths, 1)[:, None, None]
    by_cone = list(zip(iterates, predictor.scaled, strict=True))
    predicted_gap = sum(np.vdot(*(iterate.Lambda + lengths * step)) for iterate, step in by_cone)
    mu = (predicted_gap / gap) ** 3 * gap / sum(iterate.cone.size for iterate in iterates)
    return system.step([iterate.corrector_target(mu, step) for iterate, step in by_cone])
