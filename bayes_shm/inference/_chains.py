"""Run the chains of a Gibbs sampler on the cores, for longer if they have not yet converged."""

import functools
from collections import deque
from collections.abc import Callable
from typing import Protocol

import numpy as np

from bayes_shm._parallel import core_count, progress
from bayes_shm._workers import Helpers, Workers, dispatch
from bayes_shm.inference._hamiltonian import Hamiltonian
from bayes_shm.inference._sampling import RESTARTS, run_on
from bayes_shm.inference._settings import Sampling

type Draws = dict[str, np.ndarray]

_LENGTHS = (
    1,
    1.5,
    2.25,
    3.5,
    5.5,
    8,
)  # in multiples of the draws asked for; half as long again each time wastes little
_LEAST_POOLED = 20  # tuning sweeps, below which the points visited say too little of the covariance
_LEAST_TO_SHARE = 1500  # sweeps in all, below which a further process would start too late to help
_RUN = 25  # sweeps in one task: enough to outweigh sending the chain, few enough to keep the cores evenly busy


class Chain(Protocol):
    """One chain, with its own random numbers."""

    mover: Hamiltonian

    def sweep(self, *, tuning: bool) -> Draws:
        """Update every variable once, and return their values with the sampler's statistics."""


def run_chains[T](start: Callable[[], list[Chain]], settings: Sampling, assess: Callable[[Draws], tuple[T, bool]]) -> T:
    """What `assess` makes of the draws (chain, draw, ...), once it calls them converged or the chains are at their
    longest. Longer chains are thinned to `settings.draws`; see `run_on`."""
    short = settings.chains * (settings.tune + settings.draws) < _LEAST_TO_SHARE
    further = 0 if short else min(settings.chains, settings.cores or core_count()) - 1
    with Helpers(further, start.__module__) as workers:
        chains, lengths = start(), list(_LENGTHS)
        kept: list[list[Draws]] = [[] for _ in chains]

        def advance(count: int, description: str, *, tuning: bool) -> None:
            with progress(-(-count // _RUN) * len(chains), description, shown=settings.progressbar) as tick:
                _advance(chains, kept, count, workers, tick, tuning=tuning)

        def draw(afresh: bool) -> bool:
            for chain, own in zip(chains, kept, strict=True) if afresh else ():
                chain.mover.step_size /= 2
                own.clear()
            count = int(lengths[0] * settings.draws) - len(kept[0])
            advance(count, "Sampling on" if kept[0] else "Sampling", tuning=False)
            return any(sweep["diverging"] for own in kept for sweep in own)

        def assess_length() -> tuple[T, bool]:
            result, converged = assess(_thinned(kept, settings.draws))
            lengths.pop(0)
            return result, converged or not lengths

        first = settings.tune * 2 // 3
        advance(first, "Tuning", tuning=True)
        if first >= _LEAST_POOLED:
            Hamiltonian.pool([chain.mover for chain in chains])
        advance(settings.tune - first, "Tuning steps", tuning=True)
        Hamiltonian.share_step_size([chain.mover for chain in chains])
        return run_on(settings, len(lengths) - 1 + RESTARTS, draw, assess_length)


def _run(chain: Chain, count: int, tuning: bool) -> tuple[Chain, list[Draws]]:
    with np.errstate(all="ignore"):  # a wild proposal gives NaN, and is rejected
        return chain, [chain.sweep(tuning=tuning) for _ in range(count)]


def _advance(
    chains: list[Chain], kept: list[list[Draws]], count: int, workers: Workers, tick: Callable, *, tuning: bool
) -> None:
    """Move each chain on by `count` sweeps, a short run at a time, wherever a process is free.

    A chain carries its own random numbers, so where it runs makes no difference, and a lost process loses only time.
    """
    left, waiting = [count] * len(chains), deque(range(len(chains)) if count else ())

    def task(k: int) -> Callable:
        return functools.partial(_run, chains[k], min(left[k], _RUN), tuning)

    for k, result in dispatch(workers, waiting, task):
        if result is not None:
            chains[k], draws = result
            kept[k] += [] if tuning else draws
            left[k] -= len(draws)
            tick()
        if left[k]:
            waiting.append(k)


def _thinned(kept: list[list[Draws]], count: int) -> Draws:
    """Evenly spaced draws. A divergence between two of them is put down to the later."""
    ends = (np.arange(1, count + 1) * len(kept[0])) // count
    draws = {name: np.array([[own[end - 1][name] for end in ends] for own in kept]) for name in kept[0][0]}
    diverging = np.array([[draw["diverging"] for draw in own] for own in kept])
    return draws | {"diverging": np.logical_or.reduceat(diverging, np.append(0, ends[:-1]), axis=1)}
