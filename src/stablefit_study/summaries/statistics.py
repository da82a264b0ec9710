"""Intervals and tests for the tables. All are exact, so no table depends on a random stream."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv
from scipy.stats import binomtest

_TAILS = np.array([0.025, 0.975])


@dataclass(frozen=True)
class Interval:
    """An estimate with its 95% interval."""

    value: float
    low: float
    high: float


def median_interval(values: ArrayLike) -> Interval:
    """The median with its percentile bootstrap interval, over all possible resamples.

    A resample's median is the value at a Beta-distributed rank, so nothing needs to be drawn.
    Infinite values, which stand for failures, keep their rank.
    """
    ordered = np.sort(np.asarray(values, dtype=float))
    if not (count := len(ordered)):
        return Interval(np.nan, np.nan, np.nan)
    ranks = count * betaincinv((count + 1) / 2, (count + 1) / 2, _TAILS)
    low, high = ordered[ranks.astype(int)]
    return Interval(float(np.median(ordered)), low, high)


def share_interval(hits: int, count: int) -> Interval:
    """A proportion with its Clopper-Pearson interval."""
    return Interval(hits / count, *binomtest(hits, count).proportion_ci())


def sign_test(first: ArrayLike, second: ArrayLike) -> tuple[int, float]:
    """In how many pairs the first is lower, and the one-sided p-value. Ties are left out."""
    lower, higher = int(np.sum(np.less(first, second))), int(np.sum(np.greater(first, second)))
    pairs = lower + higher
    return lower, float(binomtest(lower, pairs, alternative="greater").pvalue) if pairs else 1.0
