"""pyOMA2's stochastic subspace identification, and scikit-rf's vector fitting."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.signal import resample_poly

from stablefit._typing import Array, Complex

#: The least numbers of block rows and of states.
_BLOCK_ROWS, _STATES = 30, 50
#: A mode is a column of stable poles with no wider relative gap, over this share of the orders.
_GAP, _TALL = 0.005, 0.2


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(), contextlib.redirect_stderr(io.StringIO()):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(logging.NOTSET)


def load() -> None:
    """Import the libraries, so that no timing includes that."""
    import pyoma2.algorithms
    import pyoma2.setup  # noqa: F401
    import skrf  # noqa: F401


def ssi(y: Array, rate: float, decimation: int, modes: int) -> tuple[Array, Array]:
    """Frequencies and damping ratios from SSI-cov, read off its stabilisation diagram.

    It is told how far to decimate, and about how many modes there are. It sees no input.
    """
    from pyoma2.algorithms import SSI
    from pyoma2.setup import SingleSetup

    y = (y - y.mean(0)) / y.std(0)
    y = resample_poly(y, 1, decimation, axis=0)
    states = max(_STATES, 4 * modes)
    # Its tests for a real shape would reject every mode that a velocity sensor sees beside an
    # accelerometer, and every mode of a single sensor.
    limits = {"xi_max": 0.1, "mpc_lim": None, "mpd_lim": None, "CoV_max": None}
    with _quiet():
        setup = SingleSetup(y, rate / decimation)
        method = SSI(
            name="ssi",
            method="cov",
            br=max(_BLOCK_ROWS, states // y.shape[1] + 2),
            ordmax=states,
            hc=limits,
        )
        setup.add_algorithms(method)
        setup.run_all()
    result: Any = method.result
    return _picked(result.Fn_poles, result.Xi_poles, result.Lab == 1)


def _picked(frequency: Array, damping: Array, is_stable: Array) -> tuple[Array, Array]:
    """The columns of a stabilisation diagram, whose arrays are (poles, orders).

    pyOMA2's own clustering takes several times as long as its SSI, and fails on a single sensor.
    """
    places = np.argwhere(is_stable & np.isfinite(frequency))
    places = places[np.argsort(frequency[*places.T])]
    columns = np.split(places, np.flatnonzero(np.diff(np.log(frequency[*places.T])) > _GAP) + 1)
    tall = [own.T for own in columns if len(set(own[:, 1])) >= _TALL * frequency.shape[1]]
    found = np.array([[np.median(each[*own]) for own in tall] for each in (frequency, damping)])
    return found[0], found[1]


def vector_fits(
    frequency: Array, response: Complex, order: int
) -> Iterator[tuple[Complex, Complex]]:
    """The fitted response and the poles, from starting poles spaced evenly and by equal ratios."""
    import skrf
    from skrf.vectorFitting import VectorFitting

    for spacing in ("lin", "log"):
        with _quiet():
            network = skrf.Network(
                frequency=skrf.Frequency.from_f(frequency, unit="hz"), s=response
            )
            fit = VectorFitting(network)
            fit.vector_fit(order % 2, order // 2, init_pole_spacing=spacing)
        pairs = [
            fit.get_model_response(*pair, frequency) for pair in np.ndindex(response.shape[1:])
        ]
        yield np.transpose(pairs).reshape(response.shape), fit.poles
