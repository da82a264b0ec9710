"""statsmodels' vector autoregression, with its Granger test of every pair."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from stablefit._typing import Array
from stablefit.dynamics.predictors import PredictorSystems
from stablefit_study.systems.networks import as_systems

_LONGEST = 10


class Tested(NamedTuple):
    """A predictor, and each pair's F statistic and p-value by (target, source)."""

    ensemble: PredictorSystems
    statistic: Array
    p_value: Array


def tested_var(y: Array, order: int | None) -> Tested:
    """Least squares at `order`, or else at the order that BIC chooses."""
    from statsmodels.tsa.api import VAR

    problem = VAR(y)
    longest = int(np.clip(len(y) // (2 * y.shape[1] + 1), 1, _LONGEST))
    result = problem.fit(order or max(problem.select_order(longest).bic, 1))
    ensemble = as_systems(result.coefs, result.intercept)
    statistic = _statistics(result)
    freedom = result.k_ar, result.neqs * result.df_resid
    return Tested(ensemble, statistic, stats.f.sf(statistic, *freedom))


def _statistics(result: Any) -> Array:
    """Those of `test_causality`, which for each pair forms the covariance of all coefficients."""
    order, channels, regressors = result.k_ar, result.neqs, result.endog_lagged
    inverse = np.linalg.inv(regressors.T @ regressors)[1:, 1:]
    by_source = np.einsum("kjlj->jkl", inverse.reshape(order, channels, order, channels))
    taps = result.coefs.transpose(2, 0, 1)
    wald = (taps * np.linalg.solve(by_source, taps)).sum(1).T
    return wald / (order * result.sigma_u.diagonal()[:, None])
