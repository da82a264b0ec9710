"""Kinds that break an assumption of the likelihood a little, as measured records do.

They have no floor. Their question is whether the interval still holds the true gain.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from stablefit_study.suites.plants.kinds import (
    _NOISE,
    Experiment,
    Kind,
    _about,
    _disturbed,
    _levels,
    _logged,
    _plant,
    plain,
)


def mildly_curved(rng: Generator) -> Experiment:
    """The gain at the ends of the input's range is 4 to 12% off the true one, at its middle."""
    u = _levels(rng)
    bent = u + rng.choice([-1, 1]) * rng.uniform(0.02, 0.06) * u**2
    return replace(_logged(rng, [_plant(rng)], bent), u=[u[:, None]])


def heavy_tails(rng: Generator) -> Experiment:
    """The sensor's noise is Student's t with 3 degrees of freedom, at the usual variance."""
    logged = _logged(rng, [_plant(rng)], _levels(rng), noise=0)
    (clean,) = logged.y
    noise = _NOISE * clean.std() * rng.standard_t(3, len(clean)) / math.sqrt(3)
    return replace(logged, y=[clean + noise])


def ripple(rng: Generator) -> Experiment:
    """A tone of about 9 samples, as from the mains or a pump, with twice the noise's spread."""
    phase = 2 * math.pi * (np.arange(1500) / _about(rng, 9)[0] + rng.random())
    return _disturbed(rng, 2 * _NOISE * math.sqrt(2) * np.sin(phase))


def noisy_input(rng: Generator) -> Experiment:
    """The input is measured too, with white noise of a fifth of its spread: errors in variables."""
    logged = plain(rng)
    assert logged.u is not None
    (u,) = logged.u
    return replace(logged, u=[u + 0.2 * u.std() * rng.standard_normal(u.shape)])


IMPERFECT: dict[str, Kind] = {
    kind.__name__: kind for kind in (mildly_curved, heavy_tails, ripple, noisy_input)
}
