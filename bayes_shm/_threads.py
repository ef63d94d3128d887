"""Keep linear algebra on one thread where more would slow it."""

import contextlib
from collections.abc import Iterator

from threadpoolctl import threadpool_limits


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or a decorator, for work on many small matrices.

    NumPy and SciPy each bring a pool of threads that spin while they wait. A loop that calls both in turn has them
    fight for the cores, and can run ten times as slowly.
    """
    with threadpool_limits(1, user_api="blas"):
        yield
