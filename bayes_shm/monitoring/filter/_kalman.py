"""The compiled loop over records: a Kalman step for each hypothesis, and Bayes' rule for their probabilities.

Within a hypothesis the whitened components are independent, but for the Student weight that a record's noise shares.
"""

import math
from typing import NamedTuple

import numpy as np

from bayes_shm.inference._compiled import kernel, subroutine
from bayes_shm.monitoring.filter._change_prior import ChangePrior
from bayes_shm.monitoring.filter._hypotheses import ACTIVE, KIND, Pool
from bayes_shm.monitoring.filter._state_space import LEVEL, Records
from bayes_shm.monitoring.filter._summaries import Summaries, Threshold, summarise
from bayes_shm.monitoring.filter._transitions import begin, end, leader

_NEGLIGIBLE = 1e-150  # a weight below this frees its slot, well before it would underflow


class _Work(NamedTuple):
    """Scratch space, by component."""

    cross: np.ndarray  # the covariance of each state with the record
    spread: np.ndarray  # the record's variance, but for its white noise
    innovation: np.ndarray
    known: np.ndarray  # how much of it the features that are present tell
    hidden: np.ndarray  # an orthonormal basis of what the missing ones would have told
    chance: np.ndarray  # by Student weight


@subroutine
def _predict(pool: Pool, prior: ChangePrior, records: Records, i: int) -> None:
    mean, covariance = pool.mean, pool.covariance
    for slot in range(len(mean)):
        for c in range(mean.shape[1] if pool.weight[slot] > 0 else 0):
            for state in range(LEVEL):
                decay = records.decay[i, state]
                mean[slot, c, state] *= decay
                for a in range(mean.shape[2]):
                    covariance[slot, c, state, a] *= decay
                    covariance[slot, c, a, state] *= decay
                covariance[slot, c, state, state] += 1 - decay**2
            for e in range(2):
                if pool.excursion[slot, e, ACTIVE]:
                    walk = prior.walk[int(pool.excursion[slot, e, KIND])]
                    covariance[slot, c, LEVEL + e, LEVEL + e] += walk * records.steps[i]


@subroutine
def _innovate(pool: Pool, slot: int, noise: float, records: Records, i: int, work: _Work) -> float:
    """Fill `work`, with the missing features integrated out, and give the log determinant that this adds."""
    mean, covariance, loading = pool.mean, pool.covariance, records.loading
    cross, spread, innovation, known, hidden, _ = work
    size, n_states = mean.shape[1:]
    for c in range(size):
        variance, expected = 0.0, 0.0
        for a in range(n_states):
            total = 0.0
            for b in range(n_states):
                total += covariance[slot, c, a, b] * loading[i, c, b]
            cross[c, a] = total
            variance += total * loading[i, c, a]
            expected += mean[slot, c, a] * loading[i, c, a]
        spread[c], innovation[c], known[c] = max(variance, 0.0) + noise, records.value[i, c] - expected, 1.0
    count, log_determinant = 0, 0.0
    for feature in range(size):
        if records.observed[i, feature]:
            continue
        for c in range(size):
            hidden[count, c] = records.whitener[c, feature]
        for earlier in range(count + 1):  # Gram-Schmidt under the record's precision, ending with its own length
            product = 0.0
            for c in range(size):
                product += hidden[count, c] * hidden[earlier, c] / (spread[c] + records.white[i, c])
            for c in range(size):
                hidden[count, c] -= hidden[earlier, c] * (product if earlier < count else 1 - product**-0.5)
        log_determinant += math.log(product)
        product = 0.0
        for c in range(size):
            product += hidden[count, c] * innovation[c] / (spread[c] + records.white[i, c])
        for c in range(size):
            innovation[c] -= product * hidden[count, c]
            known[c] -= hidden[count, c] ** 2 / (spread[c] + records.white[i, c])
        count += 1
    return log_determinant


@subroutine
def _update(pool: Pool, slot: int, records: Records, i: int, work: _Work) -> float:
    """Take in the record, matching two moments over its Student weights, and give its log density."""
    mean, covariance, white, scales = pool.mean, pool.covariance, records.white, records.scales
    cross, spread, innovation, known, _, chance = work
    size, n_states = mean.shape[1:]
    present, usual, top, total = 0.0, 0.0, -1e300, 0.0
    for c in range(size):
        present += known[c] / size
        usual += math.log(spread[c] + white[i, c])
    for g in range(len(scales)):
        distance, log_ratio, ratio = 0.0, 0.0, 1.0
        for c in range(size):
            variance = spread[c] + white[i, c] * scales[g]
            distance += innovation[c] ** 2 / variance
            ratio *= variance / (spread[c] + white[i, c])
            if c % 32 == 31 or c == size - 1:
                log_ratio, ratio = log_ratio + math.log(ratio), 1.0
        chance[g] = records.log_chances[g] - (distance + present * log_ratio) / 2
        top = max(top, chance[g])
    for g in range(len(scales)):
        chance[g] = math.exp(chance[g] - top)
        total += chance[g]
    for c in range(size):
        precision, square = 0.0, 0.0
        for g in range(len(scales)):
            one = 1 / (spread[c] + white[i, c] * scales[g])
            precision += chance[g] / total * one
            square += chance[g] / total * one**2
        learnt = known[c] * max(precision - max(square - precision**2, 0.0) * innovation[c] ** 2, 0.0)
        for a in range(n_states):
            if cross[c, a]:
                mean[slot, c, a] += cross[c, a] * precision * innovation[c]
                gain = cross[c, a] * learnt
                for b in range(n_states):
                    covariance[slot, c, a, b] -= gain * cross[c, b]
    return top + math.log(total) - usual / 2


@kernel
def advance(
    pool: Pool, prior: ChangePrior, records: Records, first: int, threshold: Threshold, summaries: Summaries
) -> None:
    """Move the pool on past the records, of which the first has that number, and fill in the summaries."""
    weight, (n_slots, size, n_states) = pool.weight, pool.mean.shape
    vectors, chance = np.empty((3, size)), np.empty(len(records.scales))
    work = _Work(np.empty((size, n_states)), vectors[0], vectors[1], vectors[2], np.empty((size, size)), chance)
    log_weight = np.empty(n_slots)
    for i in range(len(records.value)):
        now = float(first + i)
        _predict(pool, prior, records, i)
        end(pool, prior, records.steps[i], now, log_weight)
        best, distance, top, total = leader(pool, now), 0.0, -1e300, 0.0
        _innovate(pool, best, 0.0, records, i, work)
        for c in range(size):
            distance += work.innovation[c] ** 2 / size
        begin(pool, prior, best, math.sqrt(distance), records.steps[i], now)
        for slot in range(n_slots):
            log_weight[slot], noise = -1e300, 0.0
            if weight[slot] > 0:
                for e in range(2):
                    noise += pool.excursion[slot, e, ACTIVE] * prior.noise[int(pool.excursion[slot, e, KIND])]
                log_weight[slot] = math.log(weight[slot]) - _innovate(pool, slot, noise, records, i, work) / 2
                log_weight[slot] += _update(pool, slot, records, i, work)
                top = max(top, log_weight[slot])
        for slot in range(n_slots):
            weight[slot] = math.exp(log_weight[slot] - top)
            total += weight[slot]
        for slot in range(n_slots):
            weight[slot] = weight[slot] / total if weight[slot] > _NEGLIGIBLE else 0.0
        summarise(pool, prior, threshold, i, now, summaries)
