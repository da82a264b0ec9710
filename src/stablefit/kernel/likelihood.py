"""The marginal likelihood p(y | η) of one output, its derivatives, and the Gaussian posterior.

The model is y = Φ θ + e, with e ~ N(0, σ² I) and the prior θ ~ N(0, K). Φ holds `order` past values
of each channel (input or output), so θ is the one-step predictor's coefficients, `regressors` in
all. K is block diagonal, with the *kernel* times a scale λ for each channel. The kernel is a
covariance over the lags that decays with them, at a rate that is one of its shape parameters. The h
hyperparameters η are each log λ, then those parameters. Equations 24, 25 and 29 of Romeres,
Pillonetto and Chiuso (arXiv:1507.00507) give

    −log p(y | η) = ½ log det 2πΣ + ½ y'Σ⁻¹y,    Σ = Φ K Φ' + σ² I,
    E[θ | y] = K Φ'Σ⁻¹y,    Cov[θ | y] = K − K Φ'Σ⁻¹Φ K.

Σ has a row for each sample, so it is never formed. Write K = L L' and θ = L z, so that the
*whitened* coefficients z have a standard normal prior. With W = Φ L / σ, let T be the upper
triangle with T'T = I + W'W, the posterior precision of z. Then

    m = E[z | y] = (T'T)⁻¹ W'y / σ,    Cov[z | y] = (T'T)⁻¹,
    −log p(y | η) = log det T + ½ (|y / σ − W m|² + |m|²) + ½ rows · log 2πσ².

T comes from a QR factorisation, since forming W'W would lose every digit on a nearly noise-free
record. A large problem with enough noise takes the Cholesky factor instead, at half the cost.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from stablefit._cached import cached
from stablefit._threads import LARGE_MATRIX_ROWS
from stablefit._typing import Array, Mask
from stablefit.kernel import constants
from stablefit.kernel.gram import MAX_SUM_OF_SQUARES, Gram
from stablefit.kernel.kernels import Kernel, KernelFactor
from stablefit.kernel.regression import Regression
from stablefit.numerics import triangles
from stablefit.numerics.ridge import ridge_triangle

#: Up to this order, a large problem's Hessian is cheapest from its blocks laid out as vectors.
_MAX_ORDER_FOR_FLAT_BLOCKS = 16


@dataclass(frozen=True, eq=False)
class Equation:
    """One output's regression under a kernel prior. Calling it with η gives the `Likelihood`.

    η is a log λ for each group of channels, then the kernel's shape parameters. Each channel is a
    group, except that with many outputs all the others share one, which keeps the search small.

    Attributes
    ----------
    triangle : (regressors + 1, regressors + 1) array
        R from [Φ y] = Q R, for this output's y.
    groups : (scales, channels) array
        1 where a channel takes a scale λ, and 0 elsewhere. The inputs come first, a scale each.
    rows : int
        The samples of y, less one for each offset that was integrated out.
    links : (channels,) bool array
        Which channels are the other outputs. Their effect on this output is called a link.
    gram : Gram, optional
        Φ'Φ, which is given for a large problem.
    link_variances : (links, order) array, optional
        Prior variances that replace the kernel for the other outputs. They come from
        `extensions.sparse_prior`, which shrinks the links that are absent to nothing.
    """

    triangle: Array
    groups: Array
    kernel: Kernel
    order: int
    rows: int
    links: Mask
    gram: Gram | None = None
    noise_variance: float = 1.0
    link_variances: Array | None = None

    @classmethod
    def of(cls, regression: Regression, kernel: Kernel, output: int) -> "Equation":
        """The equation of the output with this index, with a noise variance of 1."""
        size, inputs = regression.regressors, regression.inputs
        target = regression.triangle[:, size + output]
        triangle = regression.first_output_triangle.copy()
        triangle[:size, size] = target[:size]
        triangle[size, size] = np.sqrt(target[size:] @ target[size:])
        links = np.arange(regression.channels) >= inputs
        links[inputs + output] = False
        groups = np.eye(regression.channels)
        if regression.outputs > constants.MAX_OUTPUTS_WITH_SEPARATE_SCALES:
            groups = np.vstack([groups[~links], links])
        gram = regression.gram if size >= LARGE_MATRIX_ROWS else None
        return cls(triangle, groups, kernel, regression.order, regression.free_rows, links, gram)

    def without_links(self, theta: Array) -> "Equation":
        """The equation in the inputs and the output's own past alone.

        What the links predict, with their coefficients in θ (regressors,), is subtracted from y.
        """
        is_link_column = self.links.repeat(self.order)
        remainder = self.triangle @ np.append(-theta * is_link_column, 1.0)
        columns = np.column_stack([self.triangle[:, np.flatnonzero(~is_link_column)], remainder])
        channels = int((~self.links).sum())
        return Equation(
            triangle=np.asarray(np.linalg.qr(columns, mode="r")),
            groups=np.eye(channels),
            kernel=self.kernel,
            order=self.order,
            rows=self.rows,
            links=np.zeros(channels, dtype=bool),
            noise_variance=self.noise_variance,
        )

    def with_noise(self, variance: float) -> "Equation":
        return replace(self, noise_variance=variance)

    @cached
    def box(self) -> tuple[Array, Array]:
        """The lower and upper limits of the flat prior on η, both (h,)."""
        scale_limits = [constants.LOG_SCALE_BOX] * len(self.groups)
        lower, upper = np.array(scale_limits + [shape.box for shape in self.kernel.shapes]).T
        return lower, upper

    @cached
    def moments(self) -> Array:
        """Φ'y followed by y'y: (regressors + 1,)."""
        return self.triangle[:, -1] @ self.triangle

    def __call__(self, eta: Array) -> "Likelihood":
        return Likelihood(self, eta)


class Likelihood:
    """The marginal likelihood and the posterior of an equation, at one value of η.

    Attributes
    ----------
    at : (h,) array
        The hyperparameters η.
    value : float
        −log p(y | η), in nats.
    factor : KernelFactor
        The triangular U for which the unscaled kernel is U U'.
    amplitudes : (channels,) array
        √λ of each channel. The blocks of L are these times U.
    """

    def __init__(self, equation: Equation, eta: Array) -> None:
        self.equation, self.at = equation, eta
        order, scales = equation.order, len(equation.groups)
        self.factor = KernelFactor(equation.kernel, order, eta[scales:])
        self.amplitudes: Array = np.exp(eta[:scales] @ equation.groups / 2)
        self._unscaled_blocks = self.factor.upper
        if equation.link_variances is not None:
            self._unscaled_blocks = np.tile(self.factor.upper, (len(equation.links), 1, 1))
            link_deviations = np.sqrt(equation.link_variances)
            self._unscaled_blocks[equation.links] = link_deviations[:, None] * np.eye(order)
        self._triangle, self._projection, misfit = self._by_cholesky() or self._by_qr()
        self.value = float(
            np.log(np.abs(self._triangle.diagonal())).sum()
            + misfit / 2
            + equation.rows * np.log(2 * np.pi * equation.noise_variance) / 2
        )

    def _by_qr(self) -> tuple[Array, Array, float]:
        """T, T m and the misfit |y / σ − W m|² + |m|², from the QR of [[W, y / σ], [I, 0]]."""
        equation = self.equation
        size, order = len(equation.triangle) - 1, equation.order
        data = equation.triangle / np.sqrt(equation.noise_variance)
        by_channel = data[:, :size].reshape(size + 1, -1, order).transpose(1, 0, 2)
        unscaled = (by_channel @ self._unscaled_blocks).transpose(1, 0, 2).reshape(-1, size)
        data[:, :size] = unscaled * self.amplitudes.repeat(order)
        reduced = ridge_triangle(data)
        return reduced[:size, :size], reduced[:size, size], reduced[size, size] ** 2

    def _by_cholesky(self) -> tuple[Array, Array, float] | None:
        """As `_by_qr`, by normal equations. None if the problem is small or has little noise."""
        equation = self.equation
        if equation.gram is None:
            return None
        moments = equation.moments / equation.noise_variance
        blocks = self.amplitudes[:, None, None] * self._unscaled_blocks
        over_noise = blocks / np.sqrt(equation.noise_variance)
        if equation.link_variances is None:
            precision = equation.gram.whitened(over_noise)
        else:
            precision = equation.gram.whitened_with_diagonals(over_noise, equation.links)
        if not max(precision.trace(), moments[-1]) < MAX_SUM_OF_SQUARES:
            return None
        precision.flat[:: len(precision) + 1] += 1
        triangle = triangles.cholesky(precision)
        information = moments[:-1].reshape(len(blocks), 1, -1) @ blocks  # W'y / σ
        projection = lapack.dtrtrs(triangle, information.ravel(), trans=1)[0]
        return triangle, projection, moments[-1] - projection @ projection

    # The posterior (equations 28 and 29)

    def _unwhiten(self, z: Array) -> Array:
        """L z, for z (regressors, columns)."""
        blocks = self._unscaled_blocks @ z.reshape(len(self.amplitudes), self.equation.order, -1)
        return (self.amplitudes[:, None, None] * blocks).reshape(z.shape)

    @cached
    def _white_mean(self) -> Array:
        """m = E[z | y]."""
        return lapack.dtrtrs(self._triangle, self._projection)[0]

    @cached
    def _white_root(self) -> Array:
        """T⁻¹, a square root of Cov[z | y]."""
        return triangles.inverse(self._triangle)

    @property
    def mean(self) -> Array:
        """The posterior mean of θ: (regressors,)."""
        return self._unwhiten(self._white_mean[:, None])[:, 0]

    def root(self) -> Array:
        """The upper triangle S, with a positive diagonal, for which Cov[θ | y] = S S'."""
        return self._unwhiten(self._white_root * np.sign(self._triangle.diagonal()))

    def white_posterior_by_channel(self) -> tuple[Array, Array]:
        """The mean (channels, order) and covariance (channels, order, order) of z given y."""
        roots = self._white_root.reshape(len(self.amplitudes), self.equation.order, -1)
        return self._white_mean.reshape(roots.shape[:2]), roots @ roots.mT

    def scale_statistics(self) -> tuple[Array, Array]:
        """|m|² and the effective number of parameters, over the channels of each scale λ.

        Both are (scales,). They are equal where the likelihood is stationary in that λ.
        """
        groups, by_channel = self.equation.groups, (-1, self.equation.order)
        effective_parameters = 1 - (self._white_root**2).sum(1)
        return (
            groups @ (self._white_mean**2).reshape(by_channel).sum(1),
            groups @ effective_parameters.reshape(by_channel).sum(1),
        )

    # Derivatives in η. They use Eᵢ = L⁻¹ (∂K / ∂ηᵢ) L⁻', which is block diagonal. For a log λ its
    # blocks are I on that scale's channels, and for a shape parameter `KernelFactor` gives them.

    @cached
    def _resolution(self) -> Array:
        """N = I − Cov[z | y], which says how far the data determine each direction."""
        resolution = triangles.times_transpose(self._white_root)
        resolution *= -1
        resolution.flat[:: len(resolution) + 1] += 1
        return resolution

    @cached
    def _uses_kernel(self) -> Array:
        """1 for each scale whose channels have the kernel as their prior, else 0: (scales,)."""
        equation = self.equation
        if equation.link_variances is None:
            return np.ones(len(equation.groups))
        return (equation.groups @ equation.links == 0).astype(float)

    @cached
    def _gradient_blocks(self) -> Array:
        """The diagonal blocks of ½ (N − m m'), summed for each scale: (scales, order²)."""
        groups, order = self.equation.groups, self.equation.order
        mean = self._white_mean.reshape(-1, order)
        blocks = self._resolution.reshape(len(mean), order, len(mean), order)
        by_channel = np.einsum("aiaj->aij", blocks) - mean[:, :, None] * mean[:, None, :]
        return groups @ by_channel.reshape(len(mean), -1) / 2

    @cached
    def _kernel_derivatives(self) -> tuple[Array, Array]:
        """The block of Eᵢ for each shape, and ½ tr((N − m m') Eᵢⱼ) for each pair of shapes."""
        weights = self._gradient_blocks[self._uses_kernel > 0].sum(0)
        return self.factor.derivatives(weights.reshape(self.equation.order, -1))

    @cached
    def _derivatives_times_mean(self) -> Array:
        """Eᵢ m for each hyperparameter: (h, regressors)."""
        groups = self.equation.groups
        mean = self._white_mean.reshape(-1, self.equation.order)
        for_scales = groups[:, :, None] * mean
        for_shapes = ((self._uses_kernel @ groups)[:, None] * mean) @ self._kernel_derivatives[0]
        return np.concatenate([for_scales, for_shapes]).reshape(len(self.at), -1)

    def mean_derivatives(self) -> Array:
        """∂E[θ | y] / ∂ηᵢ = L Cov[z | y] Eᵢ m, as the columns of (regressors, h)."""
        root = self._white_root
        return self._unwhiten(root @ (self._derivatives_times_mean @ root).T)

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient (h,) and the Hessian (h, h) of −log p(y | η).

        With D = N − m m', and Eᵢⱼ defined like Eᵢ from the second derivatives of K,

            gradientᵢ = ½ tr(D Eᵢ),
            Hessianᵢⱼ = ½ tr(D Eᵢⱼ) − ½ tr(N Eᵢ N Eⱼ) + (Eᵢ m)' N (Eⱼ m).
        """
        groups, order = self.equation.groups, self.equation.order
        scales = len(groups)
        shape_blocks, second_traces = self._kernel_derivatives
        resolution, blocks = self._resolution, self._gradient_blocks

        # ½ tr(D Eᵢ) of each shape, split by scale. This is also ½ tr(D Eᵢⱼ) of a scale and a shape.
        flat_shape_blocks = shape_blocks.reshape(len(shape_blocks), -1)
        cross = (self._uses_kernel[:, None] * blocks) @ flat_shape_blocks.T
        scale_gradient = blocks[:, :: order + 1].sum(1)
        gradient = np.concatenate([scale_gradient, cross.sum(0)])

        hessian = self._derivatives_times_mean @ resolution @ self._derivatives_times_mean.T
        two_scales, scale_and_shape, two_shapes = _resolution_traces(
            resolution, shape_blocks, self._uses_kernel @ groups
        )
        hessian[:scales, :scales] += np.diag(scale_gradient) - groups @ two_scales @ groups.T / 2
        cross -= groups @ scale_and_shape / 2
        hessian[:scales, scales:] += cross
        hessian[scales:, :scales] += cross.T
        hessian[scales:, scales:] += second_traces - two_shapes / 2
        return gradient, hessian


def _resolution_traces(
    resolution: Array, shape_blocks: Array, uses_kernel: Array
) -> tuple[Array, Array, Array]:
    """tr(N Eᵢ N Eⱼ), as if each channel had a scale of its own.

    The results are for two scales (channels, channels), a scale and a shape (channels, shapes), and
    two shapes (shapes, shapes). A shape's E has its block in `shape_blocks` for the channels where
    `uses_kernel` is 1, and zeros for the others.
    """
    channels, order = len(uses_kernel), shape_blocks.shape[1]
    blocks = resolution.reshape(channels, order, channels, order)
    if (
        len(resolution) >= LARGE_MATRIX_ROWS
        and order <= _MAX_ORDER_FOR_FLAT_BLOCKS
        and uses_kernel.all()
    ):
        stacked = np.ascontiguousarray(blocks.transpose(0, 2, 1, 3)).reshape(channels, -1, order)
        flat = stacked.reshape(channels**2, -1)
        # Entry (i, j, k, l) sums B[i, j] B[k, l] over all the blocks B.
        block_products = (flat.T @ flat).reshape((order,) * 4)
        return (
            np.vecdot(flat, flat).reshape(channels, channels),
            np.tensordot(stacked.mT @ stacked, shape_blocks, ((1, 2), (1, 2))),
            np.einsum("ijkl,sjl,tik->st", block_products, shape_blocks, shape_blocks),
        )
    masked = resolution if uses_kernel.all() else resolution * uses_kernel.repeat(order)
    products = (masked.reshape(-1, order) @ shape_blocks).reshape(-1, *resolution.shape)  # N Eᵢ
    flat_products = products.reshape(len(products), -1)
    return (
        np.vecdot(blocks, blocks).sum(1),
        np.vecdot(products, resolution).reshape(-1, channels, order).sum(2).T,
        flat_products @ products.mT.reshape(flat_products.shape).T,
    )
