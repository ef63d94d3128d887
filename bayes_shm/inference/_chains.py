"""Run the chains of a Gibbs sampler on the cores, for longer if they have not yet converged."""

import contextlib
import importlib
import multiprocessing
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor, wait
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayes_shm._parallel import core_count, process_pool, progress
from bayes_shm.inference._diagnostics import can_pass
from bayes_shm.inference._hamiltonian import Hamiltonian
from bayes_shm.inference._settings import Sampling

type Draws = dict[str, np.ndarray]

_LENGTHS = (1, 1.5, 2.25, 3.5, 5.5, 8)
_LEAST_POOLED = 20
_LEAST_TO_SHARE = 1500  # sweeps in all, below which a further process would start too late to help
_RUN = 25
_RETRIES = 2


class Chain(Protocol):
    """One chain, with its own random numbers."""

    mover: Hamiltonian

    def sweep(self, *, tuning: bool) -> Draws:
        """Update every variable once, and return their values with the sampler's statistics."""


def run_chains[T](start: Callable[[], list[Chain]], settings: Sampling, assess: Callable[[Draws], tuple[T, bool]]) -> T:
    """What `assess` makes of the draws (chain, draw, ...), once it calls them converged or the chains are at their
    longest.

    Longer chains are thinned to `settings.draws`. They are not lengthened if too few draws were asked for to pass.
    After a divergence the draws are discarded, and made again in shorter steps.
    """
    with _helpers(settings, start.__module__) as helpers:
        chains = start()
        kept: list[list[Draws]] = [[] for _ in chains]

        def advance(count: int, description: str, *, tuning: bool) -> None:
            with progress(-(-count // _RUN) * len(chains), description, shown=settings.progressbar) as tick:
                _advance(chains, kept, count, helpers, tick, tuning=tuning)

        first = settings.tune * 2 // 3
        advance(first, "Tuning", tuning=True)
        if first >= _LEAST_POOLED:
            Hamiltonian.pool([chain.mover for chain in chains])
        advance(settings.tune - first, "Tuning steps", tuning=True)
        Hamiltonian.share_step_size([chain.mover for chain in chains])
        lengths, retries = (list(_LENGTHS), _RETRIES) if can_pass(settings.chains, settings.draws) else ([1], 0)
        while lengths:
            count = int(lengths[0] * settings.draws) - len(kept[0])
            advance(count, "Sampling on" if kept[0] else "Sampling", tuning=False)
            if retries and any(draw["diverging"] for own in kept for draw in own):
                retries -= 1
                for chain, own in zip(chains, kept, strict=True):
                    chain.mover.step_size /= 2
                    own.clear()
                continue
            result, converged = assess(_thinned(kept, settings.draws))
            lengths = [] if converged else lengths[1:]
        return result


class _Helpers(NamedTuple):
    pool: Any
    ready: list[Future]


@contextlib.contextmanager
def _helpers(settings: Sampling, module: str) -> Iterator[_Helpers]:
    """Further processes, which import the sampler while this one starts. Threads would only queue for Python's lock."""
    count = min(settings.chains, settings.cores or core_count()) - 1
    short = settings.chains * (settings.tune + settings.draws) < _LEAST_TO_SHARE
    if not count or short or multiprocessing.parent_process() is not None:
        yield _Helpers(None, [])
        return
    pool = process_pool(count)
    try:
        yield _Helpers(pool, [pool.submit(_import, module) for _ in range(count)])
    finally:
        pool.shutdown(wait=False, kill_workers=True)


def _import(module: str) -> None:
    importlib.import_module(module)


def _run(chain: Chain, count: int, tuning: bool) -> tuple[Chain, list[Draws]]:
    with np.errstate(all="ignore"):  # a wild proposal gives NaN, and is rejected
        return chain, [chain.sweep(tuning=tuning) for _ in range(count)]


def _advance(
    chains: list[Chain], kept: list[list[Draws]], count: int, helpers: _Helpers, tick: Callable, *, tuning: bool
) -> None:
    """Move each chain on by `count` sweeps, a short run at a time, wherever a process is free.

    A chain carries its own random numbers, so where it runs makes no difference, and a lost helper loses only time.
    """
    waiting, over = deque((k, count) for k in range(len(chains)) if count), threading.Event()

    def work(run: Callable[..., tuple[Chain, list[Draws]]]) -> None:
        while not over.is_set():
            try:
                k, left = waiting.popleft()
            except IndexError:
                return
            try:
                chains[k], draws = run(chains[k], min(left, _RUN), tuning)
                kept[k] += [] if tuning else draws
                left -= len(draws)
                tick()
            finally:
                if left:
                    waiting.append((k, left))

    def lend(ready: Future) -> None:
        while waiting and not over.is_set() and not wait([ready], 0.02).done:
            pass
        with contextlib.suppress(BrokenExecutor):
            work(lambda *task: helpers.pool.submit(_run, *task).result())

    with ThreadPoolExecutor(len(helpers.ready) or 1) as threads:
        lent = [threads.submit(lend, ready) for ready in helpers.ready]
        try:
            work(_run)
            for lane in lent:
                lane.result()
            work(_run)
        finally:
            over.set()


def _thinned(kept: list[list[Draws]], count: int) -> Draws:
    """Evenly spaced draws. A divergence between two of them is put down to the later."""
    ends = (np.arange(1, count + 1) * len(kept[0])) // count
    draws = {name: np.array([[own[end - 1][name] for end in ends] for own in kept]) for name in kept[0][0]}
    diverging = np.array([[draw["diverging"] for draw in own] for own in kept])
    return draws | {"diverging": np.logical_or.reduceat(diverging, np.append(0, ends[:-1]), axis=1)}
