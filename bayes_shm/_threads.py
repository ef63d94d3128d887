"""Keep linear algebra on one thread where more would slow it."""

import contextlib
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limit = contextlib.ExitStack()
_holders: list[None] = []


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or a decorator, for work on many small matrices.

    NumPy and SciPy each bring a pool of threads that spin while they wait. A loop that calls both in turn has them
    fight for the cores, and can run ten times as slowly. The limit belongs to the whole process, so the first
    caller sets it and the last to leave lifts it.
    """
    with _lock:
        if not _holders:
            _limit.enter_context(threadpool_limits(1, user_api="blas"))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            if not _holders:
                _limit.close()
