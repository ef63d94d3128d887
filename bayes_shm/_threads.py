"""Living with threads: those of linear algebra, and the user's own."""

import contextlib
import importlib
import sys
import threading
from collections.abc import Iterator

from threadpoolctl import threadpool_limits

_TANGLED = ("numba", "scipy.stats", "scipy.signal", "pymc", "nutpie")  # those seen to fail when imported side by side
_importing, _lock = threading.Lock(), threading.Lock()
_limit = contextlib.ExitStack()
_holders: list[None] = []
_modules_when_limited = 0


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or a decorator, for work on many small matrices.

    NumPy and SciPy each bring a pool of threads that spin while they wait. A loop that calls both in turn has them
    fight for the cores, and can run ten times as slowly. The limit belongs to the whole process, so the first
    caller sets it and the last to leave lifts it. It is set again after imports, which may have brought another pool.
    """
    global _modules_when_limited
    with _lock:
        if not _holders or len(sys.modules) != _modules_when_limited:
            _limit.enter_context(threadpool_limits(1))
            _modules_when_limited = len(sys.modules)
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
