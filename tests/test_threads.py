import functools
import types
from concurrent.futures import ThreadPoolExecutor

import pytest
import scipy.linalg  # noqa: F401  (loads both libraries of linear algebra)
from threadpoolctl import threadpool_info, threadpool_limits

import bayes_shm as bs
from bayes_shm._errors import warn
from bayes_shm._threads import one_blas_thread


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_limit_ends_with_the_call_and_warnings_still_point_at_the_caller():
    with threadpool_limits(2, user_api="blas"):
        if not blas_threads():
            pytest.skip("this NumPy has no BLAS whose threads can be set")
        assert one_blas_thread()(blas_threads)() == {1}
        assert blas_threads() == {2}
    with pytest.warns(bs.DataWarning) as caught:
        one_blas_thread()(warn)("Something is amiss.")
    assert caught[0].filename == __file__


def test_the_limit_lasts_until_the_last_of_two_overlapping_calls_ends():
    with threadpool_limits(2, user_api="blas"):
        before, first, second = blas_threads(), one_blas_thread(), one_blas_thread()
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert blas_threads() <= {1}
        second.__exit__(None, None, None)
        assert blas_threads() == before


def test_a_fit_in_a_further_thread_first_imports_the_libraries_that_threads_trip_over(monkeypatch):
    imported, table = [], bs.simulate.monitoring_table(40, random_seed=1)
    fit = functools.partial(bs.load_spec("baseline-linear-exact").fit, table, ["f1"], ["temp"], draws=10)
    monkeypatch.setattr("bayes_shm._threads.importlib", types.SimpleNamespace(import_module=imported.append))
    fit()
    assert not imported
    with ThreadPoolExecutor(1) as thread:
        thread.submit(fit).result()
    assert {"numba", "pymc"} <= set(imported)
