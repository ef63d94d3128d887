"""The places where tasks can run (local processes, a Dask cluster), and the one loop that keeps any of them busy."""

import contextlib
import importlib
import multiprocessing
import os
import queue
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor
from typing import Any

from bayes_shm._errors import InputError, import_extra, warn
from bayes_shm._messages import mention

# What OpenMP, OpenBLAS, MKL and Apple's Accelerate read when they are loaded.
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_LOOK_EVERY = 0.5  # seconds between looks at the workers or the parent: soon to a person, and no load on a machine
_NO_WORKER = 60.0  # seconds; a worker that is restarted is back well within this, and a person's patience is not longer
_SYNCHRONIZE, _INFINITE = 0x00100000, 0xFFFFFFFF  # the values of these two names in the Windows API
_RERUN = "Then run this again; files that are done and in a cache are not done twice."


class Workers(contextlib.ExitStack):
    """Somewhere to run tasks, which is released at the end of a `with` block."""

    def capacity(self) -> int:
        """How many unfinished tasks it should be given. It is asked often, and raises if no task can finish."""
        raise NotImplementedError

    def submit(self, task: Callable[[], Any]) -> Any:
        """Start a task, and return its future."""
        raise NotImplementedError

    def result(self, future: Any) -> Any:
        """The result of a finished task, or None if its process died."""
        with contextlib.suppress(BrokenExecutor):
            return future.result()

    def abandon(self, futures: list[Any]) -> None:
        """Stop tasks whose results are no longer wanted."""


def dispatch(workers: Workers, waiting: deque[int], task: Callable[[int], Callable]) -> Generator[tuple[int, Any]]:
    """Run `task(index)` for each waiting index, and yield the index and `Workers.result` as each ends.

    Only a few results are held at once. The caller may add to `waiting` meanwhile.
    """
    running: dict[Any, int] = {}
    finished: queue.SimpleQueue = queue.SimpleQueue()
    try:
        while waiting or running:
            for _ in range(min(workers.capacity() - len(running), len(waiting))):
                index = waiting.popleft()
                running[future := workers.submit(task(index))] = index
                future.add_done_callback(finished.put)
            try:
                future = finished.get(timeout=_LOOK_EVERY)
            except queue.Empty:
                continue
            yield running.pop(future), workers.result(future)
    finally:
        if running:
            workers.abandon(list(running))


class Processes(Workers):
    """Local processes that end with this one. If one dies all their tasks are lost, and new ones are started."""

    def __init__(self, count: int) -> None:
        super().__init__()
        self._count, self._pool = count, _process_pool(count)
        self.callback(lambda: self._pool.shutdown())

    def capacity(self) -> int:
        return 2 * self._count  # so that each has its next task at hand

    def submit(self, task: Callable[[], Any]) -> Future:
        try:
            return self._pool.submit(task)
        except BrokenExecutor:
            self._pool.shutdown(kill_workers=True)
            self._pool = _process_pool(self._count)
            return self._pool.submit(task)

    def abandon(self, futures: list[Any]) -> None:
        self._pool.shutdown(kill_workers=True)


class Helpers(Workers):
    """This process, joined by `count` others as soon as each has imported `module`, for work of a few seconds.

    Threads alone would only queue for Python's lock. A process that is itself a worker starts no others.
    """

    def __init__(self, count: int, module: str) -> None:
        super().__init__()
        self._here = self.enter_context(ThreadPoolExecutor(1))
        self._latest: Future | None = None
        self._ready: list[Future] = []
        if count and multiprocessing.parent_process() is None:
            self._pool = _process_pool(count)
            self.callback(self._pool.shutdown, wait=False, kill_workers=True)
            self._ready = [self._pool.submit(_import, module) for _ in range(count)]

    def capacity(self) -> int:
        return 1 + sum(ready.done() for ready in self._ready)

    def submit(self, task: Callable[[], Any]) -> Future:
        if not self._ready:  # in the caller's own thread, where an interrupt or a debugger reaches it
            (done := Future[Any]()).set_result(task())
            return done
        if self._latest is not None and not self._latest.done():
            try:
                return self._pool.submit(task)
            except BrokenExecutor:
                self._ready = []
        self._latest = self._here.submit(task)
        return self._latest


class Cluster(Workers):
    """A Dask cluster, given as a client or a scheduler's address. Its scheduler moves a lost worker's tasks itself."""

    def __init__(self, client: Any) -> None:
        super().__init__()
        self._distributed = distributed = import_extra("distributed", "dask", "Running on a cluster")
        if isinstance(client, str):
            try:
                client = self.enter_context(distributed.Client(client, set_as_default=False))
            except (OSError, ValueError) as error:
                raise InputError(
                    f"No Dask scheduler answers at {client!r} ({error}). Check the address and that the scheduler runs."
                ) from error
        elif not isinstance(client, distributed.Client):
            raise InputError(
                mention("client") + f" must be a distributed.Client or a scheduler's address, not {client!r}."
            )
        self._client, self._address = client, getattr(client.scheduler, "address", "its address")
        self._threads, self._looked, self._staffed = 0, -float("inf"), time.monotonic()
        self._starting = client.cluster is not None  # its first workers may be in a queue of jobs for hours

    def capacity(self) -> int:
        if (now := time.monotonic()) - self._looked > _LOOK_EVERY:  # workers come and go
            with self._talking():
                self._threads, self._looked = sum(self._client.nthreads().values()), now
            if self._threads:
                self._staffed, self._starting = now, False
            elif now - self._staffed > _NO_WORKER and self._starting:
                warn(f"The Dask cluster at {self._address} has no worker yet. The run waits for the first.")
                self._staffed = float("inf")
            elif now - self._staffed > _NO_WORKER:
                raise InputError(
                    f"The Dask scheduler at {self._address} has had no worker for {_NO_WORKER:g} s. Start one. {_RERUN}"
                )
        return 4 * max(self._threads, 2)  # enough queued to hide the time that a result takes to travel

    def submit(self, task: Callable[[], Any]) -> Any:
        with self._talking():
            return self._client.submit(_Opaque(task), pure=False)

    def result(self, future: Any) -> Any:
        if future.status == "error":
            with self._talking():
                error = future.exception()
            if isinstance(error, self._distributed.KilledWorker):
                return None
            raise error
        with self._talking():
            return future.result()

    def abandon(self, futures: list[Any]) -> None:
        with contextlib.suppress(InputError), self._talking():
            self._client.cancel(futures)

    @contextlib.contextmanager
    def _talking(self) -> Generator[None]:
        """Turn the loss of the scheduler into a message."""
        try:
            if self._client.status != "running":
                raise ConnectionError(f"the client is {self._client.status}")
            yield
        except (OSError, CancelledError, self._distributed.client.ClosedClientError) as error:
            raise InputError(
                f"The Dask scheduler at {self._address} stopped answering during the run. Start it again. {_RERUN}"
            ) from error


class _Opaque:
    """A task bound into one object, so that Dask does not search its arguments for keys and collections."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task, self.__name__ = task, "bayes_shm"

    def __call__(self) -> Any:
        return self._task()


def _import(module: str) -> None:
    importlib.import_module(module)


def _process_pool(count: int) -> Any:
    """An executor of that many processes, each with one thread of linear algebra, that end with this one."""
    # Unlike the standard library's pools, loky needs no `if __name__ == "__main__"` guard in the user's script.
    from joblib.externals import loky

    environment = dict.fromkeys(_THREAD_VARIABLES, "1")
    return loky.ProcessPoolExecutor(count, initializer=_end_with_parent, initargs=(os.getpid(),), env=environment)


def _end_with_parent(parent: int) -> None:
    """Keep a worker from outliving a run that was killed."""

    def watch() -> None:
        _wait_for_end(parent)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _wait_for_end(parent: int) -> None:
    """POSIX gives an orphan another parent. Windows goes on naming the dead one, but a process can be waited for."""
    if sys.platform == "win32":
        import _winapi

        with contextlib.suppress(OSError):  # it has ended already
            _winapi.WaitForSingleObject(_winapi.OpenProcess(_SYNCHRONIZE, False, parent), _INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_LOOK_EVERY)
