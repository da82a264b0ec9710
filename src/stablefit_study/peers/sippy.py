"""SIPPY's ARMAX and N4SID, at the true order or at the best by BIC.

SIPPY rescales its arguments in place, so it gets copies. Its poles are checked in the metrics,
like everyone's.
"""

import io
import warnings
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout, suppress
from typing import Any

import numpy as np

from stablefit._typing import Array
from stablefit.errors import StablefitError
from stablefit_study.runs.method_results import Fit
from stablefit_study.runs.selection import Case
from stablefit_study.systems.innovation_form import System

try:
    from sippy_unipi import system_identification
except ImportError as error:
    raise ImportError(
        "The peers armax and n4sid need SIPPY, which `make setup` installs."
    ) from error

_ORDERS = (1, 2, 3, 4, 5, 6, 8, 10, 12)
_HORIZON = 20

Identify = Callable[[Array, Array, int, int], System]


def _identify(y: Array, u: Array, method: str, **settings: Any) -> Any:
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return system_identification(y.T.copy(), u.T.copy(), method, centering="None", **settings)


def _armax(y: Array, u: Array, order: int, delay: int, orders: list[int] | None = None) -> System:
    if y.shape[1] != 1 or u.shape[1] != 1 or delay < 1:
        raise StablefitError("This ARMAX peer serves one input, one output and a delay from 1.")
    # SIPPY's delay 0 is one sample.
    identified = _identify(y, u, "ARMAX", ARMAX_orders=[*(orders or [order] * 3), delay - 1])
    a, b, c = identified.G.den[0][0], identified.G.num[0][0], identified.H.num[0][0]
    return System.armax(a, np.pad(b, (len(a) - len(b), 0)), c)


def _n4sid(y: Array, u: Array, order: int, delay: int) -> System:
    affordable = len(y) // (4 * (y.shape[1] + u.shape[1]))
    horizon = max(min(_HORIZON, affordable), -(-order // y.shape[1]) + 1)
    settings = {"SS_f": horizon, "SS_fixed_order": order, "SS_D_required": delay == 0}
    identified = _identify(y, u, "N4SID", SS_A_stability=True, **settings)
    if not np.size(identified.K):
        raise StablefitError("SIPPY found no Kalman gain.")
    return System(*(np.asarray(getattr(identified, name), dtype=float) for name in "ABCDK"))


def _centred(case: Case) -> tuple[Array, Array, Array]:
    """y and u less their means if an offset is wanted, and those levels."""
    both = np.hstack([case.trial.without_gaps().y, case.trial.u])
    levels = both.mean(0) * bool(case.estimator["offset"])
    y, u = np.hsplit(both - levels, [case.trial.y.shape[1]])
    return y, u, levels


def _best(case: Case, identify: Identify, orders: Iterable[int]) -> Fit:
    """The stable candidate of lowest BIC; an unstable one only if there is no other."""
    y, u, levels = _centred(case)
    skipped, scored = len(y) // 10, []
    for order in orders:
        with suppress(ValueError, np.linalg.LinAlgError), np.errstate(all="ignore"):
            system = identify(y, u, order, case.estimator["delay"])
            errors = system.innovations(y, u)[skipped:]
            parameters = order * (2 * y.shape[1] + u.shape[1])
            criterion = len(errors) * np.log(errors.var(0)).sum() + np.log(len(errors)) * parameters
            scored.append((system.radius >= 1, np.nan_to_num(criterion, nan=np.inf), order, system))
    if not scored:
        raise StablefitError("SIPPY gave no model at any order.")
    return Fit(min(scored)[-1], levels=levels)


def _truth(case: Case) -> System:
    if case.trial.truth is None:
        raise StablefitError("A measured record has no true order. Use the peer's _bic form.")
    return case.trial.truth


def armax(case: Case) -> Fit:
    """With the true degrees of A, B and C."""
    truth, (y, u, levels) = _truth(case), _centred(case)
    poles, zeros = (np.linalg.matrix_rank(a) for a in (truth.A, truth.A - truth.K @ truth.C))
    orders = [int(poles), len(truth.A), int(zeros)]
    return Fit(_armax(y, u, len(truth.A), case.estimator["delay"], orders), levels=levels)


def n4sid(case: Case) -> Fit:
    """With the true order, and stability enforced."""
    y, u, levels = _centred(case)
    return Fit(_n4sid(y, u, len(_truth(case).A), case.estimator["delay"]), levels=levels)


def armax_bic(case: Case) -> Fit:
    return _best(case, _armax, _ORDERS[:-2])


def n4sid_bic(case: Case) -> Fit:
    return _best(case, _n4sid, _ORDERS)
