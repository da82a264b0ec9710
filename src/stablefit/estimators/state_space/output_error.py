"""The output-error likelihood of a state-space model with a block-diagonal A.

    x(t + 1) = A x(t) + B u(t − lag),    y(t) = C x(t) + D u(t − lag) + level + error(t)

The nonlinear parameters θ are the poles of A (see `blocks`) and C. Given θ, the output is linear in
B, D, the initial states and the levels, which are solved for. This is variable projection (Golub
and Pereyra, 1973), here by the normal equations, with a ridge as the prior. The cost is

    V(θ) = ½ (N / τ) log(Σ over the outputs ‖error‖² / variance + ridge term)

for N measured samples. Model error leaves correlated residuals, so only one sample in τ, their
correlation time, counts as independent.
"""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import lapack

from stablefit._cached import cached
from stablefit._typing import Array
from stablefit.estimators.box_jenkins.projection import NOISE_FLOOR
from stablefit.estimators.state_space import constants
from stablefit.estimators.state_space.blocks import Block, pole_bounds
from stablefit.estimators.state_space.setting import Setting
from stablefit.numerics.correlation import correlation_time
from stablefit.numerics.margins import stable_probability
from stablefit.numerics.sections import Section, margins

#: A long step of the optimiser in an entry of C, whose part for each block has a norm of 1.
_LONG_STEP_IN_C = 0.3


class OutputError:
    """A model's fit to a setting at fixed θ. It is an `Objective` of the optimiser.

    Attributes
    ----------
    sections, blocks, block_states : lists
        For each diagonal block of A: its parameters, its matrix, and the slice of its states.
    C : (ny, order) array
        Each block's part is scaled to a norm of 1, since B takes up any factor.
    linear : array
        The best linear coefficients: B (order, sources) and then D, row by row.
    residuals, squares : (ny, rows) and (ny,) arrays
        The output errors, which are 0 at a missing sample, and their sums of squares.
    rows, value : int and float
        N, and V(θ) in nats.
    """

    def __init__(self, setting: Setting, sections: tuple[Section, ...], C: Array) -> None:
        self.setting = setting
        self.sections = sections
        self.blocks = [Block.of(section, setting.radius_of(section)) for section in sections]
        stops = np.cumsum([len(section) for section in sections]).tolist()
        self.block_states = [slice(first, stop) for first, stop in pairwise([0, *stops])]
        parts_of_C = [C[:, states] for states in self.block_states]
        self.C = np.hstack([part / (np.linalg.norm(part) + 1e-300) for part in parts_of_C])
        self.rows = int(setting.known.sum())

        self._state_responses = [self._responses_of(block) for block in self.blocks]
        self._tables = [self._table_of(output) for output in range(len(C))]
        #: For each output, the places in `linear` of all of B and of its row of D.
        self._places = setting.linear_places(self.order)
        normal_matrix, right_side = self._normal_equations()
        ridge = self._ridge(normal_matrix)
        self._normal_matrix = normal_matrix + np.diag(ridge)
        self.linear, failed = lapack.dposv(self._normal_matrix, right_side)[1:]

        pairs = zip(self._places, self._tables, strict=True)
        self.residuals = np.array(
            [table[-1] - self.linear[places] @ table[:-1] for places, table in pairs]
        )
        self.squares = (self.residuals**2).sum(1) + NOISE_FLOOR * setting.known.sum(1)
        self._total_squares = self.squares @ (1 / setting.variance) + ridge @ self.linear**2
        independent_rows = self.rows / setting.correlation
        self.value = math.nan if failed else independent_rows * math.log(self._total_squares) / 2

    @property
    def order(self) -> int:
        return self.C.shape[1]

    @property
    def parameter_count(self) -> int:
        """The number of parameters: of the poles and C together, of B and D, and of the levels."""
        setting = self.setting
        levels = 0
        if setting.offset:
            levels = len(self.C) * (len(setting.stretch_rows) if setting.separate else 1)
        return self.C.size + len(self.linear) + levels

    @cached
    def at(self) -> Array:
        """The nonlinear parameters θ: those of the blocks, and then C row by row if it is free."""
        return np.concatenate([*self.sections, self.C.ravel() if self._is_C_free else ()])

    @cached
    def box(self) -> tuple[Array, Array]:
        """The lower and the upper limit of each parameter in θ."""
        return pole_bounds(self.order, len(self.at))

    @property
    def reach(self) -> Array:
        """A long step for each parameter in θ."""
        return np.where(np.arange(len(self.at)) < self.order, 1.0, _LONG_STEP_IN_C)

    def moved(self, at: Array) -> "OutputError | None":
        """The same model at other parameters θ."""
        sections = tuple(tuple(at[states].tolist()) for states in self.block_states)
        C = at[self.order :].reshape(self.C.shape) if self._is_C_free else self.C
        return evaluate(self.setting, sections, C)

    @property
    def stable_probability(self) -> float:
        """The probability that the poles would be stable, were they unconstrained."""
        first_places = [states.start for states in self.block_states]
        placed = list(zip(first_places, self.sections, strict=True))
        return stable_probability(self, margins(placed, len(self.at)), self.setting.longest)

    def with_setting(self, **changes: Any) -> "OutputError | None":
        """The same θ, on a setting in which these fields are changed."""
        return evaluate(replace(self.setting, **changes), self.sections, self.C)

    def reweighted(self) -> "OutputError":
        """The same θ, with the variances and the correlation time of its own residuals."""
        known = self.setting.known
        pairs = zip(self.residuals, known, strict=True)
        times = [correlation_time(errors[measured]) for errors, measured in pairs]
        geometric_mean = float(np.exp(np.log(times).mean()))
        variance = self.squares / np.maximum(known.sum(1), 1) + NOISE_FLOOR
        return self.with_setting(variance=variance, correlation=geometric_mean) or self

    def split(self, linear: Array) -> tuple[Array, Array]:
        """From linear coefficients to B (order, sources) and D (ny, inputs with a direct term)."""
        size_of_B = self.order * len(self.setting.sources)
        B, D = linear[:size_of_B], linear[size_of_B:]
        return B.reshape(self.order, -1), D.reshape(len(self.C), -1)

    def states(self, linear: Array) -> Array:
        """The simulated states x (order, rows) under these linear coefficients."""
        B = self.split(linear)[0]
        parts = []
        for states, responses in zip(self.block_states, self._state_responses, strict=True):
            by_entry_of_B = responses.reshape(len(responses), -1, responses.shape[-1])
            parts.append(B[states].ravel() @ by_entry_of_B)
        return np.vstack(parts)

    def levels(self, linear: Array) -> Array:
        """Each output's level (ny,) under these linear coefficients: the mean of y − C x − D u."""
        setting = self.setting
        if not setting.offset:
            return np.zeros(len(self.C))
        D = self.split(linear)[1]
        remainder = setting.y - self.C @ self.states(linear) - D @ setting.direct_inputs
        return (remainder * setting.known).sum(1) / np.maximum(setting.known.sum(1), 1)

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient of V in θ, and its Gauss-Newton Hessian.

        With the regressors Φ, and the outputs' derivatives S in θ at fixed linear coefficients,
        Kaufman's (1975) Hessian is the Schur complement SᵀS − SᵀΦ (ΦᵀΦ + ridge)⁻¹ ΦᵀS.
        """
        setting, size = self.setting, len(self.at)
        hessian = np.zeros((size, size))
        coupling = np.zeros((size, len(self.linear)))
        score = np.zeros(size)
        for output, (places, table) in enumerate(zip(self._places, self._tables, strict=True)):
            in_theta = np.arange(self.order)
            if self._is_C_free:
                in_theta = np.append(in_theta, in_theta + (output + 1) * self.order)
            slopes = self.plant_slopes(output)[: len(in_theta)]
            weighted = slopes / setting.variance[output]
            hessian[np.ix_(in_theta, in_theta)] += weighted @ slopes.T
            coupling[np.ix_(in_theta, places)] += weighted @ table[:-1].T
            score[in_theta] += weighted @ self.residuals[output]
        hessian -= coupling @ lapack.dposv(self._normal_matrix, coupling.T)[1]
        return -self._precision * score, self._precision * hessian

    def plant_slopes(self, output: int) -> Array:
        """(2 order, rows): an output's derivatives in the poles' parameters and in its row of C."""
        x, pole_slopes = self._states_and_pole_slopes
        return self.setting.centre_in_place(np.vstack([pole_slopes[:, output], x]), output)

    def sensitivities(self, output: int) -> Array:
        """The `plant_slopes`, and then the derivatives in B and in the output's row of D."""
        return np.vstack([self.plant_slopes(output), self._tables[output][:-1]])

    def direct_term_regressors(self) -> list[Array]:
        """For each output, the last (inputs with a direct term, rows) orthonormalised regressors.

        They are the parts of those inputs that the states do not explain, and belong to the last of
        the normals in `draw_linear`.
        """
        first = self.order * len(self.setting.sources)
        inverse_root = lapack.dtrtri(lapack.dpotrf(self._normal_matrix)[0])[0]
        return [
            inverse_root[np.ix_(places, places[first:])].T @ table[:-1]
            for places, table in zip(self._places, self._tables, strict=True)
        ]

    def draw_linear(self, normal: Array) -> Array:
        """Draws of the linear coefficients given θ, from standard `normal` rows (count, size)."""
        root = lapack.dpotrf(self._normal_matrix * self._precision)[0]
        return self.linear + lapack.dtrtrs(root, normal.T)[0].T

    @property
    def _is_C_free(self) -> bool:
        """With one output, C only chooses the states' coordinates, and so stays as it is."""
        return len(self.C) > 1

    @property
    def _precision(self) -> float:
        """The derivative of V in half the weighted sum of squares."""
        return self.rows / self.setting.correlation / self._total_squares

    def _responses_of(self, block: Block) -> Array:
        """(states, states, sources, rows): state i of a block, when a source drives its state j."""
        setting, nu = self.setting, len(self.setting.u)
        pieces = []
        for rows, rest in zip(setting.stretch_rows, setting.rest_inputs, strict=True):
            piece = block.resolvent(setting.sources[:, rows])
            if rest.any():
                piece[:, :, :nu] += np.multiply.outer(block.steady_state_gain, rest)[..., None]
            pieces.append(piece)
            if not setting.free_start:
                continue
            # A pulse stands for the initial state, which acts a row sooner than an input does.
            of_start = piece[:, :, nu:]  # a view
            after_end = np.einsum("ij,jks->iks", block.A, of_start[..., -1])
            after_end += np.multiply.outer(np.eye(len(block.A)), setting.sources[nu:, rows][:, -1])
            of_start[..., :-1] = of_start[..., 1:]
            of_start[..., -1] = after_end
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=3)

    def _table_of(self, output: int) -> Array:
        """(regressors + 1, rows): the regressors of B and of the output's row of D, and then y."""
        setting = self.setting
        sources, rows = setting.sources.shape
        size_of_B = self.order * sources
        table = np.empty((size_of_B + len(setting.direct_inputs) + 1, rows))
        by_state = table[:size_of_B].reshape(self.order, -1)  # a view
        for states, responses in zip(self.block_states, self._state_responses, strict=True):
            by_driven_state = by_state[states].reshape(-1)
            np.dot(self.C[output, states], responses.reshape(len(responses), -1), by_driven_state)
        table[size_of_B:-1], table[-1] = setting.direct_inputs, setting.y[output]
        return setting.centre_in_place(table, output)

    def _normal_equations(self) -> tuple[Array, Array]:
        """ΦᵀΦ and Φᵀy for all the linear coefficients, with each output weighed by its variance."""
        size_of_B = self.order * len(self.setting.sources)
        of_B, width_of_D = slice(size_of_B), len(self.setting.direct_inputs)
        size = size_of_B + len(self.C) * width_of_D
        matrix, right_side = np.zeros((size, size)), np.zeros(size)
        for output, table in enumerate(self._tables):
            # NumPy takes half the work for the product of an array with its own transpose.
            products = table @ table.T / self.setting.variance[output]
            of_D = slice(size_of_B + output * width_of_D, size_of_B + (output + 1) * width_of_D)
            matrix[of_B, of_B] += products[of_B, of_B]
            matrix[of_B, of_D] = products[of_B, size_of_B:-1]
            matrix[of_D, of_B] = products[size_of_B:-1, of_B]
            matrix[of_D, of_D] = products[size_of_B:-1, size_of_B:-1]
            right_side[self._places[output]] += products[:-1, -1]
        return matrix, right_side

    def _ridge(self, normal_matrix: Array) -> Array:
        """Each coefficient's prior precision. It is in proportion to the regressor's energy."""
        setting = self.setting
        total_weight = (setting.known.sum(1) / setting.variance).sum()
        strength = setting.correlation / total_weight / constants.STATE_CONTRIBUTION_DEVIATION**2
        return (strength + 1e-13) * normal_matrix.diagonal() + 1e-200

    @cached
    def _states_and_pole_slopes(self) -> tuple[Array, Array]:
        """x (order, rows), and the outputs' derivatives (order, ny, rows) in the blocks."""
        x = self.states(self.linear)
        blocks = zip(self.blocks, self.block_states, strict=True)
        return x, np.concatenate(
            [self._pole_slopes(block, states, x[states]) for block, states in blocks]
        )

    def _pole_slopes(self, block: Block, states: slice, x: Array) -> Array:
        """(parameters, ny, rows): ∂y = C (zI − A)⁻¹ ∂A x, for one block with the trajectory x.

        Each stretch begins in a steady state, which moves with A too.
        """
        setting, size = self.setting, len(x)
        B = self.split(self.linear)[0][states, : len(setting.u)]
        pieces = []
        for rows, rest in zip(setting.stretch_rows, setting.rest_inputs, strict=True):
            steady_state = block.steady_state_gain @ B @ rest
            responses = block.resolvent(x[:, rows] - steady_state[:, None])
            responses += np.multiply.outer(block.steady_state_gain, steady_state)[..., None]
            pieces.append(block.slopes.reshape(size, -1) @ responses.reshape(size, size**2, -1))
        return self.C[:, states] @ np.concatenate(pieces, axis=2).transpose(1, 0, 2)


def evaluate(setting: Setting, sections: tuple[Section, ...], C: Array) -> OutputError | None:
    """Fit the linear coefficients of the model with these poles and this C (ny, order).

    Returns None if the arithmetic fails, or if the model has too many parameters for the rows.
    """
    point = OutputError(setting, sections, C)
    has_enough_rows = constants.MIN_SAMPLES_PER_PARAMETER * point.parameter_count < point.rows
    return point if math.isfinite(point.value) and has_enough_rows else None
