"""Living with threads: those of linear algebra, and the user's own."""

import contextlib
import importlib
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_TANGLED = ("numba", "scipy.stats", "scipy.signal", "pymc", "nutpie")
_importing, _lock = threading.Lock(), threading.Lock()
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


def import_in_turn() -> None:
    """In any thread but the main one, import the libraries that a fit may need, one thread at a time.

    They have circles of imports, so two threads that enter one by different doors can each find it half made. The main
    thread goes on importing only what it uses.
    """
    if threading.current_thread() is not threading.main_thread():
        with _importing:
            for name in _TANGLED:
                with contextlib.suppress(ImportError):  # whatever needs it will say so
                    importlib.import_module(name)
