"""Independent tasks on local cores or on a Dask cluster, with the same results and warnings on either."""

import concurrent.futures
import contextlib
import functools
import itertools
import os
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

from bayes_shm._errors import InputError, import_extra, warn

type Notes = list[tuple[str, type[Warning]]]
type Outcomes = Generator[tuple[int, Any, Notes]]
type Attempt = Generator[tuple[int, Any, Notes], None, list[int]]

_PATIENCE = 2.0
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class WorkerLostError(RuntimeError):
    """A task ended the process that ran it, each time it was tried."""

    def __str__(self) -> str:
        return "its worker process died each time it was tried, which often means too little memory"


def map_tasks[T, R](
    function: Callable[[T], R],
    items: Iterable[T],
    *,
    workers: int | None = 1,
    client: Any = None,
    progressbar: bool = False,
    description: str = "",
) -> list[R]:
    """Apply a function to each item, and return the results in the items' order.

    Parameters
    ----------
    function : callable
        Takes one item. It may be a closure; it, the items and the results must be picklable.
    items : iterable
        One entry a task.
    workers : int or None
        Local processes: 1 runs in this process, and None uses every core.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, to run on in place of local processes.
    progressbar : bool
        Show progress on standard error.
    description : str
        The label of the progress bar.

    Notes
    -----
    The first error of any task is raised here, and the tasks' warnings are issued here, in the items' order.
    """
    items = list(items)
    done: dict[int, tuple[R, Notes]] = {}
    outcomes = run_tasks(function, items, workers=workers, client=client)
    with contextlib.closing(outcomes), progress(len(items), description, shown=progressbar) as advance:
        for index, result, notes in outcomes:
            if isinstance(result, WorkerLostError):
                raise RuntimeError(f"Task {index + 1} of {len(items)} failed: {result}. Use fewer workers.")
            done[index] = result, notes
            advance()
    for index in sorted(done):
        for message, category in done[index][1]:
            warn(message, category)
    return [done[index][0] for index in sorted(done)]


def run_tasks(function: Callable, items: Sequence, *, workers: int | None, client: Any) -> Outcomes:
    """Yield each task's position, result and warnings as it ends, holding only a few results at once.

    The result of a task that keeps ending its worker is a `WorkerLostError`.
    """
    from bayes_shm._columns import check_count  # here, so that a worker need not import pandas to start

    if workers is not None:
        check_count(workers, "workers")
    if not items:
        return
    if client is not None:
        with _connected(client) as connected:
            yield from _outlasting_losses(functools.partial(_on_cluster, function, items, connected), len(items))
    elif (count := min(workers or core_count(), len(items))) > 1:
        yield from _outlasting_losses(functools.partial(_on_cores, function, items, count), len(items))
    else:
        for index, item in enumerate(items):
            yield index, *_run_one(function, item)


def core_count() -> int:
    """The cores that this process may use, allowing for container limits."""
    import joblib

    return int(joblib.cpu_count())


@contextlib.contextmanager
def progress(total: int | None, description: str, *, shown: bool) -> Iterator[Callable[[], None]]:
    """Yield a function that moves a progress bar on by one."""
    if not shown or total == 0:
        yield lambda: None
        return
    from rich import progress as bars
    from rich.console import Console

    label = bars.TextColumn("{task.description}", markup=False)
    columns = label, bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeRemainingColumn(elapsed_when_finished=True)
    with bars.Progress(*columns, console=Console(stderr=True), refresh_per_second=2, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


def tracked[T](items: Sequence[T], description: str, *, shown: bool) -> Iterator[T]:
    """The items in turn, with a progress bar from the moment that they have taken `_PATIENCE` seconds."""
    start = time.monotonic()
    for done, item in enumerate(items):
        if shown and time.monotonic() - start > _PATIENCE:
            with progress(len(items) - done, description, shown=True) as advance:
                for later in items[done:]:
                    yield later
                    advance()
            return
        yield item


class _TaskScope:
    """Holds linear algebra to one thread, and collects each thread's warnings, while any task runs.

    One thread gives the same rounding wherever a task runs. Both settings belong to the whole process and a Dask
    worker runs tasks in several threads, so the first task to start makes them and the last to end undoes them.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._settings = contextlib.ExitStack()
        self._notes: dict[int, list[Notes]] = {}

    @contextlib.contextmanager
    def __call__(self) -> Iterator[Notes]:
        thread = threading.get_ident()
        notes: Notes = []
        with self._lock:
            if not self._notes:
                self._apply()
            self._notes.setdefault(thread, []).append(notes)
        try:
            yield notes
        finally:
            with self._lock:
                self._notes[thread].pop()
                if not self._notes[thread]:
                    del self._notes[thread]
                if not self._notes:
                    self._settings.close()

    def _apply(self) -> None:
        from threadpoolctl import threadpool_limits

        self._settings.enter_context(threadpool_limits(1))
        self._settings.enter_context(warnings.catch_warnings(action="always", category=UserWarning))
        show_as_usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if scopes := self._notes.get(threading.get_ident()):
                scopes[-1].append((str(message), category))
            else:
                show_as_usual(message, category, *where)

        warnings.showwarning = show  # type: ignore[assignment]


_task_scope = _TaskScope()


@contextlib.contextmanager
def warnings_named(name: str) -> Iterator[None]:
    """Within a task, put a name before each warning, to say which item it is about."""
    with _task_scope() as notes:
        yield
    for message, category in notes:
        warn(f"{name}: {message}", category)


def _run_one(function: Callable, item: Any) -> tuple[Any, Notes]:
    with _task_scope() as notes:
        return function(item), notes


def _outlasting_losses(attempt: Callable[[Iterator[int], bool], Attempt], count: int) -> Outcomes:
    """Run all tasks. A dying worker takes other tasks with it, so those interrupted are tried again one at a time."""
    waiting = iter(range(count))
    while interrupted := (yield from attempt(waiting, False)):
        suspects = iter(interrupted)
        while culprits := (yield from attempt(suspects, True)):
            yield culprits[0], WorkerLostError(), []


def process_pool(count: int) -> Any:
    """An executor of that many processes, each with one thread of linear algebra, that end with this one."""
    # Unlike the standard library's pools, loky needs no `if __name__ == "__main__"` guard in the user's script.
    from joblib.externals import loky

    environment = dict.fromkeys(_THREAD_VARIABLES, "1")
    return loky.ProcessPoolExecutor(count, initializer=_end_with_parent, initargs=(os.getpid(),), env=environment)


def _on_cores(function: Callable, items: Sequence, count: int, waiting: Iterator[int], alone: bool) -> Attempt:
    """Run tasks until none waits or a process dies; return the positions of those that were interrupted."""
    pool = process_pool(1 if alone else count)
    running: dict[concurrent.futures.Future, int] = {}
    unfinished: set[int] = set()
    try:
        while True:
            for index in itertools.islice(waiting, (1 if alone else 2 * count) - len(running)):
                unfinished.add(index)
                running[pool.submit(_run_one, function, items[index])] = index
            if not running:
                return []
            for future in concurrent.futures.wait(running, return_when="FIRST_COMPLETED").done:
                index = running.pop(future)
                result, notes = future.result()
                yield index, result, notes
                unfinished.remove(index)
    except concurrent.futures.BrokenExecutor:
        return sorted(unfinished)
    finally:
        pool.shutdown(kill_workers=bool(unfinished))


def _end_with_parent(parent: int) -> None:
    """Keep a worker from outliving a run that was killed."""

    def watch() -> None:
        while os.getppid() == started_by:
            time.sleep(0.5)
        os._exit(1)

    started_by = parent if os.name == "posix" else os.getppid()
    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _connected(client: Any) -> Iterator[Any]:
    distributed = import_extra("distributed", "dask", "Running on a cluster")
    if isinstance(client, distributed.Client):
        yield client
        return
    if not isinstance(client, str):
        raise InputError(f"client must be a distributed.Client or a scheduler's address, not {client!r}.")
    try:
        own = distributed.Client(client, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {client!r} ({error}). Check the address, and that the scheduler runs."
        ) from error
    with own:
        yield own


def _on_cluster(function: Callable, items: Sequence, client: Any, waiting: Iterator[int], alone: bool) -> Attempt:
    """As `_on_cores`. The scheduler moves a lost worker's tasks by itself, and gives up only after several losses."""
    import distributed

    running: dict[Any, int] = {}
    interrupted: list[int] = []
    finished = distributed.as_completed(loop=client.loop)
    limit, counted = 1, -float("inf")
    try:
        while True:
            if not alone and time.monotonic() - counted > 5:  # workers come and go
                limit, counted = 4 * max(sum(client.nthreads().values()), 2), time.monotonic()
            for index in itertools.islice(waiting, 0 if interrupted else max(limit - len(running), 0)):
                # Bound into one object, so that Dask does not search the item for keys and collections of its own.
                future = client.submit(_Task(function, items[index]), pure=False)
                running[future] = index
                finished.add(future)
            if not running:
                return interrupted
            future = next(finished)
            try:
                result, notes = future.result()
            except distributed.KilledWorker:
                interrupted.append(running.pop(future))
            else:
                yield running.pop(future), result, notes
    finally:
        if running:
            client.cancel(list(running))


class _Task:
    def __init__(self, function: Callable, item: Any) -> None:
        self.function, self.item = function, item
        self.__name__ = "bayes_shm"

    def __call__(self) -> tuple[Any, Notes]:
        return _run_one(self.function, self.item)
