"""One BLAS thread while stablefit works.

NumPy and SciPy each bring their own thread pool. On many small matrices the two take turns
spinning against each other, which makes a fit several times slower than on one thread.
"""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[object]:
    """Limit BLAS to one thread inside a block."""
    return _controller().limit(limits=1, user_api="blas")
