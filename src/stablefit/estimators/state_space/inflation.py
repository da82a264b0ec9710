"""By how much an output-error fit's correlated errors inflate the variances of its parameters.

The factors are the sandwich corrections of `numerics.correlation`.
"""

import numpy as np

from stablefit._typing import Array
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.numerics.correlation import variance_inflation


def plant_inflation(point: OutputError) -> float:
    """The largest factor over the outputs, the poles' parameters and the gain from each state."""
    outputs = range(len(point.C))
    return float(max(_factors(point, row, point.plant_slopes(row)).max() for row in outputs))


def direct_term_inflation(point: OutputError) -> Array:
    """The factor for each entry of D, row by row.

    It is far smaller under slow errors, since the data tell a direct term by its input's edges.
    """
    if not any(point.setting.direct):
        return np.empty(0)
    by_output = enumerate(point.direct_term_regressors())
    return np.concatenate([_factors(point, output, edges) for output, edges in by_output])


def _factors(point: OutputError, output: int, slopes: Array) -> Array:
    errors = np.where(point.setting.known[output], point.residuals[output], np.nan)
    return variance_inflation(errors[None], slopes[:, None])
