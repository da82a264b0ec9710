"""What missing outputs cost the defaults, in CPU time."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

import stablefit
from benchmarks.rows import Row, race
from stablefit._typing import Array


def _log(seed: int, rows: int) -> tuple[Array, Array, Array]:
    """A delayed lag of second order under ARMA noise: y, y with a quarter missing at random, u."""
    rng = np.random.default_rng([31, seed])
    u = rng.standard_normal(rows // 25).repeat(25)
    y = lfilter([0, 0, 0, 0, 0.015], np.poly([0.95, 0.7]), u)
    y += 0.03 * lfilter([1, 0.4], [1, -0.9], rng.standard_normal(rows))
    return y, np.where(rng.random(rows) < 0.25, np.nan, y), u


def missing_outputs(logs: int = 7, rows: int = 5000) -> Iterator[Row]:
    with_gaps, without = race(
        [_log(seed, rows) for seed in range(logs)],
        lambda log: stablefit.fit(log[1], log[2]),
        lambda log: stablefit.fit(log[0], log[2]),
        clock=time.process_time,
    )
    work = f"a quarter of {rows} outputs missing, against none"
    yield Row(work, with_gaps, without, at_most=1.5)
