"""Passing episodes learnt from the training rows, which are healthy, so that their like is no sign of damage later."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bayes_shm.monitoring._priors import PRIORS
from bayes_shm.monitoring.filter._change_prior import DURATIONS, LEARNT, ChangePrior
from bayes_shm.monitoring.filter._hypotheses import Pool
from bayes_shm.monitoring.filter._kalman import advance
from bayes_shm.monitoring.filter._state_space import Records
from bayes_shm.monitoring.filter._summaries import Summaries, Threshold

_MISTAKEN = 0.5  # the probability of a lasting shift, more likely than not, at which healthy rows show an episode
_MOST_PASSES = 8  # each finds episodes that were hidden within those of the pass before, and three is usual


def with_episodes(prior: ChangePrior, structures: Sequence[Sequence[Records]], threshold: Threshold) -> ChangePrior:
    """The filter runs over the training rows, and each stretch that it takes for a lasting shift is counted as one
    episode of that kind, length and size, until it takes none for one."""
    rates, largest = prior.rates.copy(), prior.largest.copy()
    prior, n = prior._replace(rates=rates, largest=largest), sum(len(one.value) for own in structures for one in own)
    for _ in range(_MOST_PASSES):
        found = [list(_mistaken(own, prior, threshold)) for own in structures]
        for kind, length, size in (episode for own in found for episode in own):
            at = kind, LEARNT + np.abs(np.log(DURATIONS[LEARNT:] / length)).argmin()
            largest[at] = max(PRIORS.learnt_headroom * size, largest[at] if rates[at] else 0)
            rates[at] += 1 / n
        structures = [own for own, episodes in zip(structures, found, strict=True) if episodes]
    return prior


def _mistaken(
    blocks: Sequence[Records], prior: ChangePrior, threshold: Threshold
) -> Iterator[tuple[int, float, float]]:
    """The kind, length and size of each excursion that the filter takes for a lasting shift."""
    pool, seen, parts = Pool.healthy(*blocks[0].loading.shape[1:]), 0, []
    for records in blocks:
        summaries = Summaries.empty(*records.value.shape)
        advance(pool, prior, records, seen, threshold, summaries)
        parts.append([summaries.log_odds, np.linalg.norm(summaries.leading[:, 0], axis=1), *summaries.excursion.T])
        seen += len(records.value)
    (log_odds, size, kind, age, onset), counted = np.hstack(parts), -1
    edges = np.flatnonzero(np.diff(log_odds > special.logit(_MISTAKEN), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2)[::-1]:
        peak = start + log_odds[start:stop].argmax()
        if onset[peak] != counted:  # else it only flickered
            counted = onset[peak]
            yield int(kind[peak]), age[peak] + stop - peak, size[start:stop].max()
