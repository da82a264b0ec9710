"""Whether an output-error model leaves only noise, or error that shows that it is not the truth.

The answer decides how orders compare. Model error should be made small, and a further pole that
lowers it is welcome. But a further pole that lowers slow *noise* describes a disturbance as if it
were the plant, and spoils the gain.
"""

import numpy as np
from scipy.special import chdtrc

from stablefit._typing import Array
from stablefit.estimators.state_space import constants
from stablefit.estimators.state_space.output_error import OutputError
from stablefit.numerics import breaks
from stablefit.numerics.sections import delayed


def residuals_are_noise(point: OutputError) -> bool:
    """Whether every output passes the test of `p_value`, at a level that they share."""
    outputs = range(len(point.C))
    level = constants.MODEL_ERROR_SIGNIFICANCE / len(outputs)
    return all(p_value(point, output) > level for output in outputs)


def p_value(point: OutputError, output: int) -> float:
    """Test an output's residuals for a dependence on the inputs, by a χ² score test.

    They are first regressed on the model's own sensitivities, with autoregressive noise, since a
    fit with no noise model leaves an error in those directions. What remains must depend neither
    on past inputs, nor on the square and cube of the model's response (Ramsey, 1969). The result
    is 0 if the rows are too few to tell.
    """
    setting = point.setting
    known = setting.known[output]
    starts = np.unique(np.searchsorted(np.flatnonzero(known), setting.edges[:-1]))
    starts = starts[starts < known.sum()].tolist()
    residuals = point.residuals[output]
    response = setting.y[output] - residuals
    sensitivities = np.vstack([np.ones(len(known)), point.sensitivities(output)])
    inputs = setting.sources[: len(setting.u)]
    lags = range(1, constants.MODEL_ERROR_LAGS + 1)
    past_inputs = np.vstack([delayed(inputs, lag) for lag in lags])[:, known].T
    powers = np.column_stack([response**2, response**3])[known]
    count = past_inputs.shape[1] + powers.shape[1]
    if known.sum() <= constants.MIN_SAMPLES_PER_PARAMETER * (len(sensitivities) + count):
        return 0.0

    fit = breaks.regress(residuals[known], sensitivities[:, known].T, starts)
    statistics = [
        (_explained(fit, past_inputs), past_inputs.shape[1]),
        (_explained(fit, breaks.whiten(fit.polynomial, powers, starts)), powers.shape[1]),
    ]
    return 2 * min(float(chdtrc(size, squares / fit.variance)) for squares, size in statistics)


def _explained(fit: breaks.Regression, further: Array) -> float:
    """By how much the `further` whitened regressors (rows, p) lower a fit's sum of squares."""
    columns = np.hstack([fit.columns, further / (np.linalg.norm(further, axis=0) + 1e-100)])
    return float(fit.innovations @ columns @ np.linalg.lstsq(columns, fit.innovations, 1e-6)[0])
