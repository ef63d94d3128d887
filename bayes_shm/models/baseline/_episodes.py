"""The episodes that a structure's own healthy record shows, which make such things no sign of damage in future."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from bayes_shm.models.baseline._change_filter import advance
from bayes_shm.models.baseline._change_prior import DURATIONS, LEARNT, LONGEST_GAP, ChangePrior
from bayes_shm.models.baseline._hypotheses import Pool
from bayes_shm.models.baseline._residuals import Records
from bayes_shm.models.baseline._shift import Answers, Question

_TEMPTING = 0.5  # the probability of a lasting shift at which training rows have shown an episode
_MOST_PASSES = 8


def episode_rates(
    structures: Sequence[Sequence[Records]], prior: ChangePrior, root: np.ndarray, least: np.ndarray
) -> np.ndarray:
    """What to add to the prior's rates. The filter runs over the training rows, and each stretch that it takes for a
    lasting shift is counted as one episode of that kind and length, until it takes none for one."""
    rates, n = np.zeros_like(prior.rates), sum(len(one.value) for own in structures for one in own)
    for _ in range(_MOST_PASSES):
        known = prior._replace(rates=prior.rates + rates)
        found = [list(_mistaken(own, known, root, least)) for own in structures]
        for kind, length in (episode for own in found for episode in own):
            rates[kind, LEARNT + np.abs(np.log(DURATIONS[LEARNT:] / length)).argmin()] += 1 / n
        structures = [own for own, episodes in zip(structures, found, strict=True) if episodes]
    return rates


def _mistaken(
    blocks: Sequence[Records], prior: ChangePrior, root: np.ndarray, least: np.ndarray
) -> Iterator[tuple[int, float]]:
    """The kind and the length of each excursion that the filter takes for a lasting shift."""
    pool, seen, parts = Pool.healthy(*blocks[0].loading.shape[1:]), 0, []
    for records in blocks:
        n = len(records.value)
        answers = Answers.empty(n, len(root))
        advance(pool, prior, records, seen, Question(root, np.tile(least, (n, 1)), 0.5, 0.0), answers)
        parts.append([answers.log_odds, answers.leading_onset, answers.leading_kind, records.steps])
        seen += n
    log_odds, onset, kind, steps = np.hstack(parts)
    ages, counted = np.cumsum(np.clip(steps, 1, LONGEST_GAP)), -1
    edges = np.flatnonzero(np.diff(log_odds > special.logit(_TEMPTING), prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2)[::-1]:
        peak = start + log_odds[start:stop].argmax()
        if onset[peak] != counted:  # else it only flickered
            counted = int(onset[peak])
            yield int(kind[peak]), ages[stop - 1] - ages[counted] + 1
