"""One line of the table of ratios, and the timing behind it."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Row:
    """A ratio of two measurements from the same run, and its target."""

    work: str
    ours: float
    baseline: float
    unit: str = "ms"
    at_most: float = 1.0

    HEADER = "| work | measured | baseline | ratio | target | |\n|---|---|---|---|---|---|"

    def __str__(self) -> str:
        ratio = self.ours / self.baseline
        cells = (
            self.work,
            f"{self.ours:.4g} {self.unit}",
            f"{self.baseline:.4g} {self.unit}",
            _ratio(ratio),
            f"≤ {_ratio(self.at_most)}",
            "met" if ratio <= self.at_most else "**missed**",
        )
        return f"| {' | '.join(cells)} |"


def _ratio(value: float) -> str:
    return f"1/{1 / value:.3g}" if value < 0.4 else f"{value:.3g}"


def race(
    cases: Sequence[Any],
    *works: Callable[[Any], object],
    clock: Callable[[], float] = time.perf_counter,
) -> list[float]:
    """Each work's median milliseconds over the cases. They take turns, after one warm-up."""
    times = np.empty((len(cases), len(works)))
    for row, case in (*enumerate(cases[:1]), *enumerate(cases)):
        for column, work in enumerate(works):
            start = clock()
            work(case)
            times[row, column] = clock() - start
    return (1000 * np.median(times, axis=0)).tolist()
