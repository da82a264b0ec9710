import warnings

import numpy as np
import pytest
from scipy import signal

import stablefit

_FINER = 10


@pytest.fixture(scope="session")
def sampled():
    """The samples of a continuous plant behind a hold. Its dead time is in tenths of a sample."""

    def sample(numerator, denominator, dead_time, u):
        system = signal.cont2discrete(signal.tf2ss(numerator, denominator), 1 / _FINER)
        held = np.append(np.zeros(round(dead_time * _FINER)), np.repeat(u, _FINER))
        b, a = signal.ss2tf(*system[:4])
        return signal.lfilter(b[0], a, held)[: len(u) * _FINER : _FINER]

    return sample


@pytest.fixture(scope="session")
def identified(sampled):
    """A model of such a plant, from random switching. `noise` is relative to its moves."""

    def identify(numerator, denominator, dead_time=0.0, noise=0.02, **arguments):
        rng = np.random.default_rng(0)
        u = np.repeat(rng.choice([-1.0, 1.0], 100), 6)
        y = sampled(numerator, denominator, dead_time, u)
        y += noise * np.std(y[6:] - y[:-6]) * rng.standard_normal(len(y))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", stablefit.StablefitWarning)
            return stablefit.fit(y, u, **arguments)

    return identify
