"""pyOMA2's stochastic subspace identification, and scikit-rf's vector fitting."""

import contextlib
import io
import logging
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.signal import decimate

from stablefit._typing import Array, Complex

#: Block rows, and the least number of states, as in pyOMA2's examples.
_BLOCK_ROWS, _STATES = 30, 50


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
    import sklearn.cluster
    import sklearn.mixture  # noqa: F401
    import skrf  # noqa: F401


def ssi(y: Array, rate: float, decimation: int, modes: int) -> tuple[Array, Array]:
    """Frequencies and damping ratios from SSI-cov, with the stabilisation diagram clustered.

    It is told how far to decimate, and about how many modes there are. It sees no input.
    """
    from pyoma2.algorithms import SSI
    from pyoma2.algorithms.data.run_params import Clustering
    from pyoma2.setup import SingleSetup

    y = (y - y.mean(0)) / y.std(0)
    y = decimate(y, decimation, axis=0) if decimation > 1 else y
    states = max(_STATES, 3 * modes)
    with _quiet():
        setup = SingleSetup(y, rate / decimation)
        method = SSI(
            name="ssi", method="cov", br=max(_BLOCK_ROWS, states // y.shape[1] + 2), ordmax=states
        )
        setup.add_algorithms(method)
        setup.run_all()
        method.add_clustering(Clustering(name="clusters", quick="hier_avg"))
        method.run_clustering("clusters")
    found = method.result.clustering_results["clusters"]
    return np.ravel(found.Fn).astype(float), np.ravel(found.Xi).astype(float)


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
