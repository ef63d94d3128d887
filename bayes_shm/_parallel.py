"""Independent tasks on local cores or on a Dask cluster, with the same results and warnings on either."""

import contextlib
import functools
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import Any

from bayes_shm._errors import warn
from bayes_shm._messages import message_of
from bayes_shm._threads import one_blas_thread
from bayes_shm._workers import Cluster, Processes, Workers, dispatch

type Notes = list[tuple[str, type[Warning]]]
type Outcomes = Generator[tuple[int, Any, Notes]]

_PATIENCE = 2.0  # seconds of work before a progress bar is worth its clutter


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
        with Cluster(client) as cluster:
            yield from _outlasting_losses(cluster, function, items)
    elif (count := min(workers or core_count(), len(items))) > 1:
        with Processes(count) as processes:
            yield from _outlasting_losses(processes, function, items)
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
    """Collects each thread's warnings while any task runs.

    The handling of warnings belongs to the whole process and a Dask worker runs tasks in several threads, so the first
    task to start takes it over and the last to end gives it back.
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
        self._settings.enter_context(warnings.catch_warnings(action="always", category=UserWarning))
        show_as_usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *where: Any) -> None:
            if scopes := self._notes.get(threading.get_ident()):
                scopes[-1].append((message_of(message) if isinstance(message, Warning) else message, category))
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
        warn(f"{name}: " + message, category)


def _run_one(function: Callable, item: Any) -> tuple[Any, Notes]:
    with one_blas_thread(), _task_scope() as notes:  # one thread gives the same rounding wherever a task runs
        return function(item), notes


def _outlasting_losses(workers: Workers, function: Callable, items: Sequence) -> Outcomes:
    """Run all tasks. A dying worker takes other tasks with it, so those interrupted are tried again one at a time."""

    def task(index: int) -> Callable:
        return functools.partial(_run_one, function, items[index])

    interrupted = []
    for index, outcome in dispatch(workers, deque(range(len(items))), task):
        if outcome is None:
            interrupted.append(index)
        else:
            yield index, outcome[0], outcome[1]
    for suspect in sorted(interrupted):
        for index, outcome in dispatch(workers, deque([suspect]), task):
            result, notes = outcome or (WorkerLostError(), [])
            yield index, result, notes
