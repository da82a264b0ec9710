"""The prediction-error likelihood of a Box-Jenkins structure, and its derivatives.

    y = Σ over the inputs  z^−delay · B(z) / A(z) · u  +  level (+ ramp)  +  C(z) / D(z) · e

The nonlinear parameters θ are the delays and those of A, C and D. Given θ, the numerators, the
level, the ramp and the initial states are a linear regression, and are solved for. This is variable
projection (Golub and Pereyra, 1973). With the variance of e at its optimum too, the cost is

    V(θ) = ½ N log(Σ e² / N) + ½ log det Γ − log prior(θ),

where N is the number of measured rows, and Γ their noise covariance for innovations of variance 1.
Its determinant is 1 unless samples are missing.

Each input's B / A is a *path*, and A, C and D are products of *sections* of first or second order.
A *stretch* is an unbroken run of rows, and its *block* is the regression y = Φ β + noise on it.
Each block is reduced to one QR triangle (see `regressors`). Its local unknowns β_local (the initial
state, and any separate level) come first and drop out. What is left of all the triangles is merged
into one for β_shared, the coefficients that all stretches have in common.
"""

import math

import numpy as np

from stablefit._cached import cached
from stablefit._typing import Array
from stablefit.estimators.box_jenkins import constants
from stablefit.estimators.box_jenkins.regressors import stretch_regression
from stablefit.estimators.box_jenkins.structure import Problem, Structure
from stablefit.numerics import section_bank, sections, variable_projection
from stablefit.numerics.filtering import filtered
from stablefit.numerics.householder import qr_triangle
from stablefit.numerics.margins import stable_probability
from stablefit.numerics.sections import Section

#: The least variance of a standardised output's innovations. Anything smaller is rounding.
NOISE_FLOOR = 1e-14
#: A long step of the optimiser in a delay is the record's length over this, and at least a sample.
_DELAY_STEPS_PER_RECORD = 200


class Evaluation:
    """A structure's fit to a problem at fixed θ. It is an `Objective` of the optimiser.

    Attributes
    ----------
    noise_model : two arrays
        The monic polynomials C and D.
    blocks : list of StretchRegression
        One for each stretch that is long enough to use.
    triangle : (shared + 1, shared + 1) array
        R of the whitened [Φ_shared | y] over all stretches, with the local unknowns eliminated.
    rows, squares : int and float
        N and Σ e².
    value : float
        V(θ), in nats, up to a constant.
    """

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self.problem = problem
        self.structure = structure
        self.noise_model = _noise_polynomials(problem, structure)
        usable = [
            stretch for stretch in problem.stretches if stretch.count(structure.skipped_rows) > 2
        ]
        self.blocks = [
            stretch_regression(problem, structure, stretch, self.noise_model) for stretch in usable
        ]
        self.triangle = self._merged([block.triangle for block in self.blocks])
        self.rows = sum(stretch.count(structure.skipped_rows) for stretch in usable)
        self.squares = variable_projection.residual_squares(self.triangle) + self.rows * NOISE_FLOOR
        log_determinant = sum(block.whitener.log_determinant for block in self.blocks)
        deviance = self.rows * math.log(self.squares / self.rows) + log_determinant
        self.value = deviance / 2 + _damping_prior(structure)

    @cached
    def at(self) -> Array:
        """The nonlinear parameters θ, in the order of `Structure.to_vector`."""
        return self.structure.to_vector()

    @cached
    def box(self) -> tuple[Array, Array]:
        """The lower and the upper limit of each parameter in θ."""
        return self.structure.bounds(constants.MAX_DELAY_SHARE * self.problem.longest)

    @property
    def is_delay(self) -> Array:
        """Which of the parameters in θ are delays. The others are logarithms, of sections."""
        return self.box[0] != sections.MIN_LOG_COEFFICIENT

    @property
    def reach(self) -> Array:
        """A long step for each parameter in θ."""
        delay_step = max(self.problem.longest / _DELAY_STEPS_PER_RECORD, 1.0)
        return np.where(self.is_delay, delay_step, 1.0)

    def moved(self, at: Array) -> "Evaluation | None":
        """The same structure at other parameters θ."""
        return evaluate(self.problem, self.structure.with_vector(at))

    @property
    def parameter_count(self) -> int:
        """The number of parameters, linear and nonlinear."""
        local_count = sum(block.local_count for block in self.blocks)
        return len(self.triangle) - 1 + local_count + len(self.at)

    @property
    def variance(self) -> float:
        """The variance of the innovations e, corrected for the number of parameters."""
        return self.squares / max(self.rows - self.parameter_count, 1)

    @property
    def stable_probability(self) -> float:
        """The probability that the poles of A and D would be stable, were they unconstrained.

        An integrator lies on the unit circle, and is as likely to be on either side of it.
        """
        poles = self.structure.placed_sections(with_noise_zeros=False)
        margins = sections.margins(poles, len(self.at))
        probability = stable_probability(self, margins, self.problem.longest)
        integrates = any(path.integrates for path in self.structure.paths)
        return probability / 2 if integrates else probability

    @cached
    def coefficients(self) -> Array:
        """β_shared: each path's numerator, then any common level, then any ramp's slope."""
        return variable_projection.linear_coefficients(self.triangle)

    @cached
    def residual_weights(self) -> list[Array]:
        """For each block, [−β_local, −β_shared, 1]: its table times this is its residual."""
        shared_weights = np.append(-self.coefficients, 1.0)
        weights = []
        for block in self.blocks:
            count = block.local_count
            top = block.triangle[:count]
            target = top[:, count:] @ shared_weights
            local = variable_projection.back_substitute(top[:, :count], target)
            weights.append(np.concatenate([-local, shared_weights]))
        return weights

    @cached
    def innovations(self) -> list[Array]:
        """For each block, the standardised one-step prediction errors, 0 in a gap: (rows,)."""
        pairs = zip(self.residual_weights, self.blocks, strict=True)
        return [weights @ block.whitened for weights, block in pairs]

    @cached
    def driving_noise(self) -> list[Array]:
        """For each block, the mean of e given all the measured samples: (rows,).

        Without gaps these are the `innovations`. With gaps they have the same sum of squares, but
        lie where the noise arose, so that their correlations show what the model lacks.
        """
        C, D = self.noise_model
        return [
            innovations
            if block.stretch.known is None
            else filtered(D, C, block.whitener.interpolate(noise))
            for block, innovations, noise in zip(
                self.blocks, self.innovations, self.residuals, strict=True
            )
        ]

    @cached
    def residuals(self) -> list[Array]:
        """For each block, the noise C / D · e: (rows,). It means nothing at a missing sample."""
        pairs = zip(self.residual_weights, self.blocks, strict=True)
        return [weights @ block.table for weights, block in pairs]

    @property
    def output_errors(self) -> Array:
        """The residuals at the rows that count, with all blocks end to end: (N,)."""
        skipped = self.structure.skipped_rows
        pairs = zip(self.residuals, self.blocks, strict=True)
        return np.concatenate([noise[block.stretch.counted[skipped:]] for noise, block in pairs])

    def forced_response(self, index: int) -> list[Array]:
        """For each block, the response B / A · u to one input, with no delay and no row skipped."""
        paths = [block.paths[index] for block in self.blocks]
        numerator = self.coefficients[paths[0].shared]
        return [section_bank.apply_numerator(numerator, path.responses[0]) for path in paths]

    def triangle_with(self, columns: list[Array]) -> Array:
        """R of the whitened [Φ_shared | columns | e], with the local unknowns eliminated.

        `columns` holds one whitened (count, rows) array for each block.
        """
        triangles = [
            qr_triangle(block.whitened[:-1], np.concatenate([added, innovations[None]]))
            for block, added, innovations in zip(
                self.blocks, columns, self.innovations, strict=True
            )
        ]
        return self._merged(triangles)

    @cached
    def linearised(self) -> Array:
        """R of the whitened [Φ_shared | S | e], where S holds the fit's derivatives in θ."""
        return self.triangle_with([self.slopes(number) for number in range(len(self.blocks))])

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient of V in θ, and its Gauss-Newton Hessian, from Kaufman's Jacobian."""
        shared_count = len(self.triangle) - 1
        gradient, hessian = variable_projection.kaufman_derivatives(self.linearised, shared_count)
        prior_gradient, prior_hessian = _damping_prior_derivatives(self.structure, len(self.at))
        precision = self.rows / self.squares
        return prior_gradient + precision * gradient, prior_hessian + precision * hessian

    def slopes(self, number: int) -> Array:
        """S = −∂e/∂θ in the block of this `number`, at fixed linear coefficients: (θ, rows)."""
        structure, block = self.structure, self.blocks[number]
        slopes = block.whitener(self._response_slopes(number))
        if not structure.is_white:
            # Poles that the noise shares with the plant are the first parameters of both.
            noise_slopes = self._noise_slopes(number)
            shared_count = sum(map(len, structure.shared_poles))
            slopes[:shared_count] += noise_slopes[:shared_count]
            first = sum(path.parameter_count for path in structure.paths)
            noise_slopes = noise_slopes[shared_count:]
            noise_slopes[: len(slopes) - first] += slopes[first:]
            slopes = np.concatenate([slopes[:first], noise_slopes])
        if block.stretch.fitted is not None:
            slopes *= block.stretch.fitted[structure.skipped_rows :]
        return slopes

    def _response_slopes(self, number: int) -> Array:
        """The derivatives of Φ β before whitening: in the paths' parameters, then in any of D's."""
        block, coefficients = self.blocks[number], -self.residual_weights[number]
        parts = [
            (regressors, path.delay, path.parameter_count)
            for regressors, path in zip(block.paths, self.structure.paths, strict=True)
        ]
        if block.noise_start:
            parts.append((block.noise_start, 0, sum(map(len, self.structure.noise_poles))))
        slopes, first = np.empty((sum(count for *_, count in parts), block.table.shape[1])), 0
        for regressors, delay, count in parts:
            section_bank.path_sensitivities(
                regressors.bank,
                delay,
                regressors.responses,
                coefficients[block.local_count :][regressors.shared],
                coefficients[regressors.local],
                regressors.free,
                slopes[first : first + count],
            )
            first += count
        return slopes

    def _noise_slopes(self, number: int) -> Array:
        """−∂e in the parameters of D and of C.

        The determinant moves too. It enters V as if e were scaled by (det Γ)^(1 / 2N).
        """
        block, (C, D) = self.blocks[number], self.noise_model
        of_innovations, of_determinant = block.whitener.derivatives(
            self.residuals[number],
            self._monic_derivatives(D, self.structure.all_noise_poles),
            self._monic_derivatives(C, self.structure.noise_zeros),
        )
        if block.stretch.known is not None:
            of_innovations += np.outer(of_determinant / (2 * self.rows), self.innovations[number])
        return np.negative(of_innovations, out=of_innovations)

    def _monic_derivatives(self, polynomial: Array, factors: tuple[Section, ...]) -> Array:
        """The derivatives (parameters, terms) of the monic product of some sections."""
        opposite = np.empty((sum(map(len, factors)), len(polynomial)))
        if factors:
            bank = section_bank.bank_of(factors, self.problem.radius, self.problem.integrator)
            section_bank.section_sensitivities(bank, polynomial, opposite)
        return opposite[:, :1] * polynomial - opposite  # The first term keeps it monic.

    def _merged(self, triangles: list[Array]) -> Array:
        """One triangle from those of all the blocks, with their local unknowns eliminated."""
        if not triangles:
            raise np.linalg.LinAlgError("no stretch outlasts the delay")
        corners = [
            triangle[block.local_count :, block.local_count :]
            for triangle, block in zip(triangles, self.blocks, strict=True)
        ]
        if len(corners) == 1:
            return corners[0]
        return np.asarray(np.linalg.qr(np.concatenate(corners), mode="r"))


def evaluate(problem: Problem, structure: Structure) -> Evaluation | None:
    """Fit the structure's linear coefficients, at its present nonlinear parameters.

    Returns None if the arithmetic fails, or if there are no more rows than parameters.
    """
    try:
        point = Evaluation(problem, structure)
    except np.linalg.LinAlgError:
        return None
    return point if math.isfinite(point.value) and point.parameter_count < point.rows else None


def noise_factors(problem: Problem, structure: Structure) -> tuple[list[Array], list[Array]]:
    """The monic factors of C, and those of D, as polynomials in z⁻¹."""

    def monic(group: tuple[Section, ...]) -> list[Array]:
        return [sections.monic(section, problem.radius_of(section)) for section in group]

    return monic(structure.noise_zeros), monic(structure.all_noise_poles)


def _noise_polynomials(problem: Problem, structure: Structure) -> tuple[Array, Array]:
    c_factors, d_factors = noise_factors(problem, structure)
    return sections.product(c_factors), sections.product(d_factors)


def _damping_prior(structure: Structure) -> float:
    """−log prior = Σ ½ log(1 + 1/ζ²), over the second-order sections with their damping ratios ζ.

    For a light damping, that is flat in ζ. A prior that is flat in the parameters would be flat in
    log ζ, and would draw a weakly measured mode onto the unit circle. The noise's zeros count too:
    they are the predictor's poles, and pile up on the circle in short records.
    """
    value = 0.0
    for _, section in structure.placed_sections(with_noise_zeros=True):
        if len(section) == 2:
            value += math.log1p(_inverse_square_damping(section)) / 2
    return value


def _damping_prior_derivatives(structure: Structure, size: int) -> tuple[Array, Array]:
    """The gradient of `_damping_prior` in the `size` parameters, and a semidefinite curvature."""
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    for place, section in structure.placed_sections(with_noise_zeros=True):
        if len(section) == 2:
            inverse_square = _inverse_square_damping(section)
            share = inverse_square / (1 + inverse_square)
            first, second = place, place + 1
            gradient[first], gradient[second] = -share, share / 2
            hessian[first, first], hessian[second, second] = share / 2, share / 8
            hessian[first, second] = hessian[second, first] = -share / 4
    return gradient, hessian


def _inverse_square_damping(section: Section) -> float:
    """1/ζ² = 4 a₂ / a₁² for the section 1 + a₁s + a₂s², which holds log a₁ and log a₂."""
    return 4 * math.exp(section[1] - 2 * section[0])
