"""The Gram matrix Φ'Φ of the regressors, which all the outputs of a large problem share.

Φ has a row for each sample, and a column for each of `order` past values of each channel. Φ'Φ lets
`likelihood` and `spectral` use normal equations, which cost less than a QR factorisation.
"""

import numpy as np

from stablefit._typing import Array, Mask

#: Normal equations are used only while the sums of squares, in units of the noise variance, stay
#: below this. That keeps six of the sixteen digits.
MAX_SUM_OF_SQUARES = 1e10


class Gram:
    """Φ'Φ as `matrix` (regressors, regressors), from the triangular factor R of Φ."""

    def __init__(self, triangle: Array) -> None:
        self.matrix = triangle.T @ triangle
        self._spectra: dict[bytes, tuple[Array, Array]] = {}

    def whitened(self, blocks: Array) -> Array:
        """L'Φ'Φ L, for the block diagonal factor L of the prior covariance.

        `blocks` is (channels, order, order), or (order, order) if all the channels have the same.
        """
        by_channel = (-1, blocks.shape[-1], len(self.matrix))
        left_product = (blocks.mT @ self.matrix.reshape(by_channel)).reshape(self.matrix.shape)
        return (blocks.mT @ left_product.T.reshape(by_channel)).reshape(self.matrix.shape)

    def whitened_with_diagonals(self, blocks: Array, is_diagonal: Mask) -> Array:
        """`whitened`, where most of the blocks are diagonal, as `is_diagonal` (channels,) says."""
        order = blocks.shape[-1]
        scales = np.where(is_diagonal[:, None], blocks.diagonal(0, 1, 2), 1).ravel()
        product = self.matrix * scales
        product *= scales[:, None]
        for channel in np.flatnonzero(~is_diagonal):
            span = slice(channel * order, (channel + 1) * order)
            product[span] = blocks[channel].T @ product[span]
            product[:, span] = product[:, span] @ blocks[channel]
        return product

    def spectrum(self, block: Array) -> tuple[Array, Array]:
        """The eigenvalues and eigenvectors of `whitened(block)`, for one (order, order) block.

        They are cached, since every output's search starts from the same few kernels.
        """
        key = block.tobytes()
        if key not in self._spectra:
            values, vectors = np.linalg.eigh(self.whitened(block))
            self._spectra[key] = np.maximum(values, 0), vectors
        return self._spectra[key]
