"""The cores: one BLAS thread while stablefit works, and whole tasks side by side instead.

NumPy and SciPy each bring their own thread pool. On many small matrices the two take turns
spinning against each other, which makes a fit several times slower than on one thread. A task that
runs on one thread also gives the same bits however many cores there are.
"""

import os
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (its BLAS must be loaded before the pools are listed)
from threadpoolctl import LibController, ThreadpoolController

from stablefit._progress import track

Item = TypeVar("Item")
Result = TypeVar("Result")

_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
#: On matrices with fewer rows than this, threads mostly wait for the interpreter.
LARGE = 192
#: Each worker holds several matrices, and the interpreter cannot keep more of them busy.
_MOST_WORKERS = 16
#: The seconds that a block waits for its turn.
_PATIENCE = 2.0


@cache
def _pools() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _resize(sizes: Mapping[LibController, int]) -> None:
    for pool, size in sizes.items():
        # Newer threadpoolctl heeds only the thread that came first, which need not leave last.
        release = getattr(pool, "clear_controlling_thread", lambda force: None)
        release(force=True)
        pool.set_num_threads(size)
        release(force=True)


class _Limit:
    """The first block to enter sets the limit, and the last to leave lifts it, in any thread."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0
        self._per_thread: set[LibController] = set()
        #: The size of each pool before the first block.
        self.before: dict[LibController, int] = {}

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            sizes = {pool: pool.num_threads or 1 for pool in _pools()}
            wide = {pool: size for pool, size in sizes.items() if size > 1}
            if self._inside:  # a pool that another block's limit missed has one for each thread
                self._per_thread.update(wide)
            else:
                self.before = sizes
            _resize(dict.fromkeys(wide, 1))
            self._inside += 1
        try:
            yield
        finally:
            with self._lock:
                self._inside -= 1
                _resize({pool: wide[pool] for pool in wide.keys() & self._per_thread})
                if not self._inside:
                    shared = self.before.keys() - self._per_thread
                    _resize({pool: self.before[pool] for pool in shared})


_LIMIT, _TURN, _THREAD = _Limit(), threading.Lock(), threading.local()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread inside a block. Blocks may nest, and overlap in threads.

    Short blocks take turns: side by side they would fight over the interpreter, and take half as
    long again. None waits long, so a long block holds nobody up and there can be no deadlock.
    """
    if getattr(_THREAD, "inside", False):
        yield
        return
    has_turn = _TURN.acquire(timeout=_PATIENCE)
    try:
        with _inside():
            yield
    finally:
        if has_turn:
            _TURN.release()


@contextmanager
def _inside() -> Iterator[None]:
    _THREAD.inside = True
    try:
        with _LIMIT.hold():
            yield
    finally:
        _THREAD.inside = False


def allowed_cores() -> int:
    """The least of the affinity mask, the usual variables and any limit that BLAS was given."""
    mask = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    texts = (os.environ.get(name, "").split(",")[0].strip() for name in _VARIABLES)
    stated = [int(text) for text in texts if text.isdecimal() and int(text)]
    with one_thread():
        # The widest pool, since some packages bring a BLAS that has no threads at all.
        blas = max(_LIMIT.before.values(), default=_MOST_WORKERS)
    return min(len(mask) or os.cpu_count() or 1, blas, *stated)


def side_by_side(
    task: Callable[[Item], Result], items: Sequence[Item], size: int, label: str
) -> list[Result]:
    """`task` of each item, in order, on the allowed cores if its matrices' `size` is worth it."""

    def limited(item: Item) -> Result:
        with _inside():
            return task(item)

    with one_thread():
        workers = min(allowed_cores(), len(items), _MOST_WORKERS) if size >= LARGE else 1
        if workers <= 1:
            return [task(item) for item in track(items, label)]
        pool = ThreadPoolExecutor(workers, "stablefit")
        try:
            futures = [pool.submit(limited, item) for item in items]
            return [future.result() for future in track(futures, label)]
        finally:
            pool.shutdown(cancel_futures=True)  # so that an interrupt need not wait for them all
