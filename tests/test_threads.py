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
