import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oscillators import chain, record_of
from scipy.signal import lfilter
from threadpoolctl import threadpool_info, threadpool_limits

import stablefit
from stablefit import _threads
from stablefit._threads import LARGE_MATRIX_ROWS, allowed_cores, one_thread, parallel_map
from stablefit.estimators.box_jenkins import candidate as box_jenkins


def blas_threads():
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    return {pool["num_threads"] for pool in pools if pool.get("threading_layer") != "disabled"}


@pytest.fixture
def four_cores(monkeypatch):
    for name in _threads._THREAD_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {0, 1, 2, 3}, raising=False)
    with threadpool_limits(4, "blas"):
        yield


def test_blocks_that_overlap_in_threads_keep_the_limit_and_then_lift_it(four_cores, monkeypatch):
    monkeypatch.setattr(_threads, "_MAX_WAIT_SECONDS", 0.01)
    first, second = one_thread(), one_thread()
    with ThreadPoolExecutor(1) as a, ThreadPoolExecutor(1) as b:
        a.submit(first.__enter__).result()
        b.submit(second.__enter__).result()
        a.submit(first.__exit__, None, None, None).result()
        assert b.submit(blas_threads).result() == {1}
        b.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == {4}


@pytest.mark.parametrize(("value", "cores"), [("3", 3), ("2,1", 2), ("64", 4), ("0", 4), ("x", 4)])
def test_the_usual_variables_limit_the_cores(four_cores, monkeypatch, value, cores):
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert allowed_cores() == cores


def test_so_do_the_affinity_mask_and_a_limit_on_blas(four_cores, monkeypatch):
    with threadpool_limits(2, "blas"), one_thread():
        assert allowed_cores() == 2
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: {5})
    assert allowed_cores() == 1
    assert (
        parallel_map(lambda _: threading.get_ident(), [0, 1], LARGE_MATRIX_ROWS, "")[0]
        == threading.get_ident()
    )


def test_tasks_run_together_and_an_error_gets_out(four_cores):
    meeting = threading.Barrier(4, timeout=30)
    assert sorted(parallel_map(lambda _: meeting.wait(), range(4), LARGE_MATRIX_ROWS, "")) == [
        0,
        1,
        2,
        3,
    ]
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda item: 1 / item, range(9), LARGE_MATRIX_ROWS, "")
    assert blas_threads() == {4}


def test_a_fit_has_the_same_bits_on_any_cores_and_beside_another(four_cores, monkeypatch):
    y = record_of(chain(12), 500)
    monkeypatch.setattr(_threads, "_MAX_WAIT_SECONDS", 0.01)

    def coefficients(_=None):
        return stablefit.fit(y, order=LARGE_MATRIX_ROWS // 12, options={"draws": 8}).ensemble.f

    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(coefficients, range(2)))
    assert blas_threads() == {4}
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    np.testing.assert_array_equal(together, [coefficients()] * 2)


def test_the_outputs_of_a_long_record_get_a_thread_each_and_the_same_bits(four_cores, monkeypatch):
    rng = np.random.default_rng(0)
    u = rng.standard_normal((320, 2)).repeat(25, axis=0)
    y = lfilter([0, 0.1], [1, -0.9], u @ [[1, 0.5], [-1, 2]], axis=0)
    y += 0.1 * rng.standard_normal(y.shape)
    threads, fit_output = set(), box_jenkins.fit_output

    def noting_the_thread(problem):
        threads.add(threading.current_thread().name)
        return fit_output(problem)

    monkeypatch.setattr(box_jenkins, "fit_output", noting_the_thread)
    shared = stablefit.fit(y, u, method="structured")
    assert len(threads) == 2
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = stablefit.fit(y, u, method="structured")
    np.testing.assert_array_equal(shared.simulate(u), alone.simulate(u))
