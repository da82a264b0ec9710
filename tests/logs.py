"""Logs of a lag with a dead time, whose gain and times are known."""

import warnings

import numpy as np
from scipy.signal import lfilter

import stablefit


def levels(rng, rows=800, hold=25):
    return np.repeat(rng.uniform(-1, 1, rows), rng.integers(hold // 3, 2 * hold, rows))[:rows]


def lag(u, gain=2.0, tau=20.0, dead_time=0):
    pole = np.exp(-1 / tau)
    return lfilter([0] * (dead_time + 1) + [gain * (1 - pole)], [1, -pole], u)


def noisy(rng, y, share=0.03):
    return y + share * np.std(y) * rng.standard_normal(len(y))


def plain(seed=0, rows=800):
    """A gain of 2 and a time constant of 20."""
    rng = np.random.default_rng(seed)
    u = levels(rng, rows)
    return noisy(rng, lag(u)), u


def fit(y, u=None, **settings):
    """Warnings other than the library's own are errors."""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", stablefit.StablefitWarning)
        return stablefit.fit(y, u, **settings)


def read_off(model, name="gain"):
    return model.characteristics()[name].values.squeeze()


def cautions(model):
    return {finding.code: finding for finding in model.findings if finding.grade == "caution"}
