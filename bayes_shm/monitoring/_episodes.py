"""The episodes that a structure's own healthy record shows, which make such things no sign of damage in future."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bayes_shm.models.baseline._monitored import Records
from bayes_shm.monitoring._change_filter import advance
from bayes_shm.monitoring._change_prior import DURATIONS, LEARNT, ChangePrior
from bayes_shm.monitoring._hypotheses import Pool
from bayes_shm.monitoring._mattering import Mattering
from bayes_shm.monitoring._shift import Answers

_TEMPTING = 0.5  # the probability of a lasting shift at which training rows have shown an episode
_HEADROOM = 1.5  # times the largest such episode, that a later one may reach
_MOST_PASSES = 8


def with_episodes(prior: ChangePrior, structures: Sequence[Sequence[Records]], mattering: Mattering) -> ChangePrior:
    """The filter runs over the training rows, and each stretch that it takes for a lasting shift is counted as one
    episode of that kind, length and size, until it takes none for one."""
    rates, largest = prior.rates.copy(), prior.largest.copy()
    prior, n = prior._replace(rates=rates, largest=largest), sum(len(one.value) for own in structures for one in own)
    for _ in range(_MOST_PASSES):
        found = [list(_mistaken(own, prior, mattering)) for own in structures]
        for kind, length, size in (episode for own in found for episode in own):
            at = kind, LEARNT + np.abs(np.log(DURATIONS[LEARNT:] / length)).argmin()
            largest[at] = max(_HEADROOM * size, largest[at] if rates[at] else 0)
            rates[at] += 1 / n
        structures = [own for own, episodes in zip(structures, found, strict=True) if episodes]
    return prior


def _mistaken(
    blocks: Sequence[Records], prior: ChangePrior, mattering: Mattering
) -> Iterator[tuple[int, float, float]]:
    """The kind, length and size of each excursion that the filter takes for a lasting shift."""
    pool, seen, parts = Pool.healthy(*blocks[0].loading.shape[1:]), 0, []
    for records in blocks:
        answers = Answers.empty(*records.value.shape)
        advance(pool, prior, records, seen, mattering.question(), answers)
        parts.append([answers.log_odds, np.linalg.norm(answers.leading[:, 0], axis=1), *answers.excursion.T])
        seen += len(records.value)
    (log_odds, size, kind, age, onset), counted = np.hstack(parts), -1
    edges = np.flatnonzero(np.diff(log_odds > special.logit(_TEMPTING), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2)[::-1]:
        peak = start + log_odds[start:stop].argmax()
        if onset[peak] != counted:  # else it only flickered
            counted = onset[peak]
            yield int(kind[peak]), age[peak] + stop - peak, size[start:stop].max()
