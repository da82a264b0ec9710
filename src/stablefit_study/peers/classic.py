"""Textbook baselines: least squares, reflected roots, and statsmodels' vector autoregression."""

import numpy as np

from stablefit._typing import Array
from stablefit.dynamics.arx import ArxCoefficients
from stablefit.errors import StablefitError
from stablefit.kernel.order import residuals_by_order
from stablefit.kernel.regression import Regression, regress
from stablefit.records.scaling import Scaling
from stablefit_study.runs.method_results import Fit
from stablefit_study.runs.selection import Case

_LONGEST = 40


def _longest_order(case: Case) -> int:
    """Keeps at least two rows for each coefficient."""
    channels = case.trial.y.shape[1] + case.trial.u.shape[1]
    return max(min(_LONGEST, len(case.trial.y) // (2 * channels + 1)), 1)


def _solve(case: Case, order: int) -> Fit:
    regression = _regress(case, order)
    regressors, outputs = np.hsplit(regression.triangle, [regression.regressors])
    theta = np.linalg.lstsq(regressors, outputs)[0].T
    return Fit(ArxCoefficients.single(*regression.predictor(theta), regression.delay))


def _regress(case: Case, order: int) -> Regression:
    record, offset = case.trial.without_gaps().record(), bool(case.estimator["offset"])
    return regress(record, Scaling.of(record, offset), order, case.estimator["delay"], offset)


def least_squares(case: Case) -> Fit:
    """Least squares at the order of the empirical-Bayes estimate."""
    return _solve(case, case.estimate.order)


def arx(case: Case) -> Fit:
    """Least squares, with the order by BIC on common rows, then refitted on all rows."""
    probe = _regress(case, _longest_order(case))
    sizes, residuals = residuals_by_order(probe)
    criterion = probe.rows * np.log(residuals).mean(1) + np.log(probe.rows) * sizes
    return _solve(case, 1 + int(criterion.argmin()))


def reflection(case: Case) -> Fit:
    """Empirical Bayes with each unstable pole p moved to 1 / p̄, for one output."""
    estimate = case.estimate
    if estimate.regression.outputs > 1:
        raise StablefitError("Root reflection serves one output.")
    theta = estimate.mean.copy()
    polynomial: Array = np.append(1, -theta[0, -estimate.order :])
    poles = np.roots(polynomial)
    # Only the unstable factor is exchanged, since rebuilding from all the roots loses digits.
    if len(outside := poles[np.abs(poles) >= 1]):
        rest = np.polydiv(polynomial, np.poly(outside).real)[0]
        theta[0, -estimate.order :] = -np.convolve(rest, np.poly(1 / outside.conj()).real)[1:]
    return Fit(ArxCoefficients.single(*estimate.predictor(theta), estimate.regression.delay))


def var(case: Case) -> Fit:
    """statsmodels' VAR with its order by BIC, for records with no input."""
    try:
        from statsmodels.tsa.api import VAR
    except ImportError as error:
        raise ImportError("The peer var needs statsmodels, which `make setup` installs.") from error

    if case.trial.u.size:
        raise StablefitError("A VAR serves records with no input.")
    problem = VAR(case.trial.without_gaps().y)
    result = problem.fit(max(problem.select_order(_longest_order(case)).bic, 1))
    return Fit(ArxCoefficients.single(result.coefs, result.coefs[:, :, :0], result.intercept, 1))
