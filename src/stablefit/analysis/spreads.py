"""A linear model's intervals, widened to what a plant that is not linear shows over its range."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from stablefit.analysis.characteristics import Characteristics
from stablefit.analysis.summary import Spread

if TYPE_CHECKING:
    import xarray as xr


def widened(found: Characteristics, spreads: Sequence[Spread]) -> Characteristics:
    values = {name: triple.copy() for name, triple in found.values.items()}
    for output, source, name, least, most in spreads:
        own = values[name][:, output, source]
        own[1:] = np.minimum(own[1], least), np.maximum(own[2], most)
    return replace(found, values=values)


def widened_steps(steps: xr.Dataset, found: Characteristics, spreads: Sequence[Spread]) -> None:
    """Let the bands hold the step response at every gain, or slope, of `found`'s interval."""
    lower, step, upper = (steps[name].values for name in ("step_lower", "step", "step_upper"))
    for output, source in {spread[:2] for spread in spreads}:
        name = "slope" if found.integrates[output, source] else "gain"
        own, *limits = found.values[name][:, output, source]
        pair = np.s_[:, output, source]
        scaled = np.outer(limits, step[pair]) / (own or np.inf)
        lower[pair] = np.minimum(lower[pair], scaled.min(0))
        upper[pair] = np.maximum(upper[pair], scaled.max(0))
