"""Laplace's approximation: the Gaussian at an optimum, and draws from it."""

import math

import numpy as np

from stablefit._typing import Array


def covariance_root(hessian: Array) -> Array:
    """R with R Rᵀ the inverse of `hessian`, whatever the parameters' units."""
    scale = 1 / np.sqrt(hessian.diagonal())
    values, axes = np.linalg.eigh(hessian * np.outer(scale, scale))
    return np.asarray(scale[:, None] * axes / np.sqrt(np.maximum(values, 1e-14)))


def balanced_normals(count: int, size: int, rng: np.random.Generator) -> Array:
    """Zero, then mirrored pairs with a covariance of exactly I where they are enough for that.

    Most fits share the default seed, so a sample that is narrow by chance would make every one of
    their intervals too narrow.
    """
    half = rng.standard_normal((count // 2, size))
    if len(half) > 2 * size:
        left, _, right = np.linalg.svd(half, full_matrices=False)
        half = math.sqrt(len(half)) * left @ right
    pairs = np.stack([half, -half], axis=1).reshape(2 * len(half), size)
    return np.concatenate([np.zeros((1, size)), pairs])[:count]
