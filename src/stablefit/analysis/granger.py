"""Conditional Granger causality of a stable predictor, with no second regression.

Leave one source out of the past, and the others must be predicted with its last `order` values as
a hidden state. The Kalman filter of that state gives the exact error of the reduced prediction,
whose memory is infinite. A refit of finite order would only approach it.
"""

import numpy as np

from stablefit._typing import Array

#: Each doubles the filter's memory, so these reach past any pole that is not 1 but for rounding.
_DOUBLINGS = 50


def granger(f: Array, covariance: Array) -> Array:
    """ln(a target's error variance without a source's past / with it), by (member, target, source).

    The predictors are f (members, order, ny, ny). The innovations' `covariance` has full rank.
    """
    order, precision = f.shape[1], np.linalg.inv(covariance)
    own = precision.diagonal()[:, None, None]
    effects = f.transpose(0, 3, 2, 1)  # of each source's past: (members, source, target, lag)
    # The part of a source's innovation that the others' reveal is taken out of its state's noise.
    feedback = precision[:, None, :] @ effects / own
    transition = np.eye(order, k=-1) + np.eye(order, 1) * feedback
    information = effects.mT @ precision @ effects - own * feedback.mT * feedback
    noise = np.eye(order, 1) * np.eye(1, order) / own
    hidden = _riccati(transition, information, np.broadcast_to(noise, transition.shape))
    added = np.vecdot(effects @ hidden, effects).mT
    causality = np.log1p(np.maximum(added, 0) / covariance.diagonal()[:, None])
    return np.where(np.eye(len(covariance), dtype=bool), np.nan, causality)


def _riccati(transition: Array, information: Array, noise: Array) -> Array:
    """The P = A P (I + G P)⁻¹ A' + Q of many small filters at once, by doubling.

    SciPy's solver takes one at a time, and 64 channels have thousands.
    """
    a, g, p = transition.mT, information, noise
    for _ in range(_DOUBLINGS):
        damping = np.linalg.inv(np.eye(a.shape[-1]) + g @ p)
        a, g, p = a @ damping @ a, g + a @ damping @ g @ a.mT, p + a.mT @ p @ damping @ a
        if np.abs(a).max() < 1e-8:
            break
    return p
