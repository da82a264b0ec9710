"""The marginal likelihood of one output, with its gradient, Hessian and Gaussian posterior.

Write the prior as θ = L z with z standard normal, and W = R L / σ for the regression's triangle
R. Everything follows from the triangle T with T'T = I + W'W, which comes from a QR factorisation:
forming W'W would lose every digit on a nearly noise-free record.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from stablefit._typing import Array
from stablefit.bayes.kernels import Kernel, KernelFactor
from stablefit.bayes.regression import Regression

#: The flat prior's box, for log λ on standardised channels. Each shape parameter has its own.
LOG_SCALE_BOX = (-25.0, 45.0)
#: With more outputs than this, the other outputs share one scale in each equation.
MOST_SEPARATE_OUTPUTS = 4


@dataclass(frozen=True, eq=False)
class Equation:
    """One output's regression under a kernel prior.

    Its hyperparameters η are a log λ for each group of channels, then the kernel's shapes.

    Attributes
    ----------
    triangle : (regressors + 1, regressors + 1) array
        R of [Φ y], for this output's y.
    groups : (scales, channels) array
        1 where a channel takes a scale. Inputs come first, each with its own.
    """

    triangle: Array
    groups: Array
    kernel: Kernel
    order: int
    rows: int
    noise_variance: float = 1.0

    @classmethod
    def of(cls, regression: Regression, kernel: Kernel, output: int) -> "Equation":
        size, inputs = regression.regressors, regression.inputs
        target = regression.triangle[:, size + output]
        triangle = np.zeros((size + 1, size + 1))
        triangle[:size, :size] = regression.triangle[:size, :size]
        triangle[:size, size] = target[:size]
        triangle[size, size] = np.sqrt(target[size:] @ target[size:])
        groups = np.eye(regression.channels)
        if regression.outputs > MOST_SEPARATE_OUTPUTS:
            own = groups[inputs + output]
            groups = np.vstack([groups[:inputs], own, groups[inputs:].sum(0) - own])
        return cls(triangle, groups, kernel, regression.order, regression.free_rows)

    def with_noise(self, variance: float) -> "Equation":
        return replace(self, noise_variance=variance)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The lower and upper limits of η."""
        limits = [LOG_SCALE_BOX] * len(self.groups) + [shape.box for shape in self.kernel.shapes]
        lower, upper = np.array(limits).T
        return lower, upper

    def __call__(self, at: Array) -> "Likelihood":
        return Likelihood(self, at)


class Likelihood:
    """An equation at the hyperparameters `at`; `value` is −log p(y | η)."""

    def __init__(self, equation: Equation, at: Array) -> None:
        self.equation, self.at = equation, at
        order, scales, size = equation.order, len(equation.groups), len(equation.triangle) - 1
        self.factor = KernelFactor(equation.kernel, order, at[scales:])
        #: √λ of each channel.
        self.amplitudes: Array = np.exp(at[:scales] @ equation.groups / 2)
        data = equation.triangle / np.sqrt(equation.noise_variance)
        weighted = data[:, :size].reshape(-1, order) @ self.factor.upper
        data[:, :size] = weighted.reshape(size + 1, size) * np.repeat(self.amplitudes, order)
        prior = np.eye(size, size + 1, order="F")
        reduced = lapack.dtpqrt(size, min(size, 8 + size // 32), data, prior, 1, 1)[0]
        self._triangle, self._projection = reduced[:size, :size], reduced[:size, size]
        self.value = float(
            np.log(np.abs(self._triangle.diagonal())).sum()
            + reduced[size, size] ** 2 / 2
            + equation.rows * np.log(2 * np.pi * equation.noise_variance) / 2
        )

    def _colour(self, z: Array) -> Array:
        """L z, for z of shape (regressors, columns)."""
        blocks = self.factor.upper @ z.reshape(len(self.amplitudes), self.equation.order, -1)
        return (self.amplitudes[:, None, None] * blocks).reshape(z.shape)

    @cached_property
    def _inverse(self) -> Array:
        return lapack.dtrtri(self._triangle)[0]

    @cached_property
    def _white_mean(self) -> Array:
        return lapack.dtrtrs(self._triangle, self._projection)[0]

    @cached_property
    def _resolution(self) -> Array:
        """I − Cov(z | y): how much of each direction the data determine."""
        resolution = -(self._inverse @ self._inverse.T)
        resolution.flat[:: len(resolution) + 1] += 1
        return resolution

    @property
    def mean(self) -> Array:
        """The posterior mean of θ, (regressors,)."""
        return self._colour(self._white_mean[:, None])[:, 0]

    def root(self) -> Array:
        """The upper triangular root of the posterior covariance, with a positive diagonal."""
        return self._colour(self._inverse * np.sign(self._triangle.diagonal()))

    def evidence_by_scale(self) -> tuple[Array, Array]:
        """For each scale: |E z|², and the number of parameters that the data determine."""
        groups, shape = self.equation.groups, (-1, self.equation.order)
        determined = 1 - (self._inverse**2).sum(1)
        return (
            groups @ (self._white_mean**2).reshape(shape).sum(1),
            groups @ determined.reshape(shape).sum(1),
        )

    @cached_property
    def _excess(self) -> Array:
        """Half the diagonal blocks of D = N − m m', summed for each scale: (scales, order²)."""
        groups, order = self.equation.groups, self.equation.order
        mean = self._white_mean.reshape(-1, order)
        blocks = self._resolution.reshape(len(mean), order, len(mean), order)
        excess = np.einsum("aiaj->aij", blocks) - mean[:, :, None] * mean[:, None, :]
        return groups @ excess.reshape(len(mean), -1) / 2

    @cached_property
    def _kernel_derivatives(self) -> tuple[Array, Array]:
        return self.factor.derivatives(self._excess.sum(0).reshape(self.equation.order, -1))

    @cached_property
    def _pushes(self) -> Array:
        """Eᵢ m for each hyperparameter, with Eᵢ = L⁻¹ (∂ᵢK) L⁻' and m = E z: (h, regressors)."""
        mean = self._white_mean.reshape(-1, self.equation.order)
        pushes = [self.equation.groups[:, :, None] * mean, mean @ self._kernel_derivatives[0]]
        return np.concatenate(pushes).reshape(len(self.at), -1)

    def mean_derivatives(self) -> Array:
        """∂ mean / ∂η, (regressors, h)."""
        return self._colour(self._inverse @ (self._pushes @ self._inverse).T)

    def derivatives(self) -> tuple[Array, Array]:
        """The gradient and the Hessian of `value`.

        With N the resolution and D = N − m m', the gradient is ½ tr(D Eᵢ) and the Hessian is
        ½ tr(D Eᵢⱼ) − ½ tr(N Eᵢ N Eⱼ) + (Eᵢ m)' N (Eⱼ m). Every E is block diagonal.
        """
        groups, order = self.equation.groups, self.equation.order
        scales, channels = groups.shape
        first, second = self._kernel_derivatives
        resolution, by_scale = self._resolution, self._excess
        blocks = resolution.reshape(channels, order, channels, order)
        shaped = (resolution.reshape(-1, order) @ first).reshape(len(first), *resolution.shape)

        cross = by_scale @ first.reshape(len(first), -1).T
        gradient = np.concatenate([by_scale[:, :: order + 1].sum(1), cross.sum(0)])
        hessian = self._pushes @ resolution @ self._pushes.T
        squares = np.einsum("aibj,aibj->ab", blocks, blocks)
        hessian[:scales, :scales] += np.diag(gradient[:scales]) - groups @ squares @ groups.T / 2
        mixed = np.einsum("sij,ij->si", shaped, resolution).reshape(-1, channels, order).sum(2)
        cross -= groups @ mixed.T / 2
        hessian[:scales, scales:] += cross
        hessian[scales:, :scales] += cross.T
        hessian[scales:, scales:] += second - np.einsum("sij,tji->st", shaped, shaped) / 2
        return gradient, hessian
