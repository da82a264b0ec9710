"""Small networks of oscillators whose links are known."""

import numpy as np


def chain(channels, strength=0.3, lag=0):
    """f (order, ny, ny), in which each channel but the last drives the next."""
    f, own = np.zeros((max(lag + 1, 2), channels, channels)), np.arange(channels)
    f[0, own, own], f[1, own, own] = 1.2 * np.cos(0.4 + 1.7 * own), -0.36
    f[lag, own[1:], own[:-1]] = strength
    return f


def linked(f):
    return np.abs(f).sum(0) * (1 - np.eye(f.shape[1])) > 0


def unlinked(f):
    return np.abs(f).sum(0) == 0


def record_of(f, samples, seed=0, covariance=None):
    order, channels, _ = f.shape
    y = np.random.default_rng(seed).standard_normal((samples + 100, channels))
    y = y if covariance is None else y @ np.linalg.cholesky(covariance).T
    taps = np.hstack(f[::-1])
    for now in range(order, len(y)):
        y[now] += taps @ y[now - order : now].ravel()
    return y[100:]
