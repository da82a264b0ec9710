"""The paper's formulas as printed, and SIPPY: what the library is timed against."""

import io
from contextlib import redirect_stdout
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import expit

from stablefit._typing import Array


def dense_eb(y: Array, u: Array, order: int) -> Array:
    """f by the rows × rows marginal likelihood under Nelder-Mead, with the kernel `ss`."""
    regressors = np.hstack([sliding_window_view(x[:-1], order)[:, ::-1] for x in (y, u)])
    target = y[order:]
    noise = np.linalg.lstsq(regressors, target)[1][0] / (len(target) - 2 * order)
    i, j = np.indices((order, order)) + 1
    later = np.maximum(i, j)

    def solve(at: Array) -> tuple[float, Array]:
        beta = expit(at[2])
        kernel = beta ** (i + j + later) / 2 - beta ** (3 * later) / 6
        gain = block_diag(np.exp(at[0]) * kernel, np.exp(at[1]) * kernel) @ regressors.T
        factor = cho_factor(regressors @ gain + noise * np.eye(len(target)), check_finite=False)
        weights = cho_solve(factor, target, check_finite=False)
        return np.log(factor[0].diagonal()).sum() + target @ weights / 2, gain @ weights

    return solve(minimize(lambda at: solve(at)[0], [2.0, 2.0, 1.1], method="Nelder-Mead").x)[1][
        :order
    ]


def printed_lmi(f: Array, radius: float = 0.9999, epsilon: float = 1e-3) -> Array:
    """The paper's block inequality with the floor on P, under Clarabel on one thread."""
    order = len(f)
    lyapunov, psi = cp.Variable((order, order), symmetric=True), cp.Variable(order)
    product = cp.vstack([psi[None], lyapunov[:-1]])
    block = cp.bmat([[radius * lyapunov, product], [product.T, radius * lyapunov]])
    limits = [block >> 0, lyapunov >> epsilon * np.eye(order), cp.trace(lyapunov) == order]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(psi - lyapunov @ f)), limits)
    problem.solve(solver=cp.CLARABEL, max_threads=1)
    return np.linalg.solve(lyapunov.value, psi.value)


def sippy(y: Array, u: Array, method: str) -> Any:
    """ARMAX or N4SID at the true orders of the paper's system."""
    from sippy_unipi import system_identification

    orders = {"ARMAX_orders": [2, 3, 2, 0], "SS_fixed_order": 3, "SS_A_stability": True}
    with redirect_stdout(io.StringIO()):
        return system_identification(y.copy(), u.copy(), method, centering="None", **orders)
