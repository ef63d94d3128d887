"""The prediction step for the hypotheses' probabilities: what may have begun or ended since the last record.

Exact inference would split every hypothesis at every record, into one in which nothing happens and one for each thing
that may. Here only the likeliest is split. Each new hypothesis takes the slot of the least useful one of its family,
whose probability goes to the most similar survivor. The onsets that survive are thus dense among recent records and
sparse among old ones.

All of this is compiled. Constants are passed as `np.int64`, or Numba would compile a function again for each value.
"""

import math

import numpy as np

from bayes_shm.inference._compiled import subroutine
from bayes_shm.monitoring.filter._change_prior import EPISODE, ChangePrior
from bayes_shm.monitoring.filter._hypotheses import (
    ACTIVE,
    AGE,
    KIND,
    LIFETIME,
    ONSET,
    ONSET_VARIANCE,
    SLOT_RANGES,
    Pool,
)
from bayes_shm.monitoring.filter._state_space import LEVEL, OFFSET, SLOW

_PASSING_WEIGHT = 0.1  # added to the chance of lasting, so that size still decides between two passing excursions
_NO_CHANCE = 1e-30  # a lifetime less likely than this is dropped, which saves its exponential in every later record


@subroutine
def newest(excursion: np.ndarray, slot: int) -> int:
    """Which of a slot's two excursions began last."""
    if excursion[slot, 1, KIND] < 0:
        return 0
    return int(excursion[slot, 0, KIND] < 0 or excursion[slot, 1, ONSET] > excursion[slot, 0, ONSET])


@subroutine
def _alike(excursion: np.ndarray, first: int, second: int) -> bool:
    same = excursion[first, 0, KIND] == excursion[second, 0, KIND]
    return same and excursion[first, 1, KIND] == excursion[second, 1, KIND]


@subroutine
def _copy_row(table: np.ndarray, source: int, target: int) -> None:
    for i in range(table.shape[1]):
        table[target, i] = table[source, i]


@subroutine
def _nearest(weight: np.ndarray, excursion: np.ndarray, slot: int, low: int, high: int) -> tuple[int, float]:
    """The hypothesis of the same kinds with the nearest onsets, the heavier of two such, and the gap; -1 for none."""
    found, least = -1, 1e300
    for other in range(low, high):
        if other != slot and weight[other] > 0 and _alike(excursion, slot, other):
            gap = abs(excursion[slot, 0, ONSET] - excursion[other, 0, ONSET])
            gap += abs(excursion[slot, 1, ONSET] - excursion[other, 1, ONSET])
            if gap < least or (gap == least and weight[other] > weight[found]):
                found, least = other, gap
    return found, least


@subroutine
def _branch(pool: Pool, parent: int, group: int, weight: float, now: float) -> int:
    """A copy of the parent with that weight, in the least useful slot of that one of `SLOT_RANGES`."""
    weights, excursion = pool.weight, pool.excursion
    low, high, slot, least = SLOT_RANGES[group], SLOT_RANGES[group + 1], -1, 1e300
    for one in range(low, high):
        value = weights[one]
        if value > 0 and (pool.born[one] == now or one == parent):
            value += 1e100
        elif value > 0 and group > 0:
            age = max(now - pool.born[one], 1.0)
            value *= min(3 * _nearest(weights, excursion, one, low, high)[1] / age, 1.0) ** 2 / age
        if value < least:
            slot, least = one, value
    similar = _nearest(weights, excursion, slot, np.int64(0), len(weights))[0]
    if weights[slot] > 0 and similar >= 0:
        weights[similar] += weights[slot]
        part = weights[slot] / weights[similar]
        for e in range(2):
            apart = excursion[slot, e, ONSET_VARIANCE] + (excursion[slot, e, ONSET] - excursion[similar, e, ONSET]) ** 2
            excursion[similar, e, ONSET_VARIANCE] += part * (apart - excursion[similar, e, ONSET_VARIANCE])
            for j in range(LIFETIME, excursion.shape[2]):
                excursion[similar, e, j] += part * (excursion[slot, e, j] - excursion[similar, e, j])
    _copy_row(pool.mean.reshape(len(weights), -1), parent, slot)
    _copy_row(pool.covariance.reshape(len(weights), -1), parent, slot)
    _copy_row(excursion.reshape(len(weights), -1), parent, slot)
    weights[slot], pool.born[slot] = weight, now
    return slot


@subroutine
def _forget(pool: Pool, slot: int, state: int, variance: float) -> None:
    """Reset a state to zero with that variance, and end its excursion if it holds one."""
    mean, covariance = pool.mean, pool.covariance
    for c in range(mean.shape[1]):
        for a in range(mean.shape[2]):
            covariance[slot, c, state, a] = covariance[slot, c, a, state] = 0.0
        mean[slot, c, state], covariance[slot, c, state, state] = 0.0, variance
    if LEVEL <= state < OFFSET:
        for j in range(pool.excursion.shape[2]):
            pool.excursion[slot, state - LEVEL, j] = -1.0 if j == KIND else 0.0


@subroutine
def _vacant(pool: Pool, slot: int) -> int:
    """An excursion that is not in use. If both are, the smaller, or less lasting, is first added to the other."""
    mean, covariance, larger = pool.mean, pool.covariance, 0.0
    for e in range(2):
        if pool.excursion[slot, e, KIND] < 0:
            return e
    for c in range(mean.shape[1]):
        for e in range(2):
            larger += (1 - 2 * e) * mean[slot, c, LEVEL + e] ** 2 * (pool.excursion[slot, e, -1] + _PASSING_WEIGHT)
    free = int(larger > 0)
    kept, gone = LEVEL + 1 - free, LEVEL + free
    for c in range(mean.shape[1]):
        mean[slot, c, kept] += mean[slot, c, gone]
        for a in range(mean.shape[2]):
            covariance[slot, c, kept, a] += covariance[slot, c, gone, a]
        for a in range(mean.shape[2]):
            covariance[slot, c, a, kept] += covariance[slot, c, a, gone]
    _forget(pool, slot, gone, 0.0)
    return free


@subroutine
def leader(pool: Pool, now: float) -> int:
    """The likeliest hypothesis, moved among the leading slots if it is not there."""
    best = 0
    for slot in range(len(pool.weight)):
        best = slot if pool.weight[slot] > pool.weight[best] else best
    if best < SLOT_RANGES[1]:
        return best
    slot = _branch(pool, np.int64(best), np.int64(0), 0.0, now)
    pool.weight[slot], pool.born[slot], pool.weight[best] = pool.weight[best], pool.born[best], 0.0
    return slot


@subroutine
def _age(pool: Pool, prior: ChangePrior, slot: int, e: int, steps: float) -> float:
    """Age an excursion, given that it goes on, and give the probability of that.

    A drift ages only while the level is beyond the default threshold. An episode that outgrows those of
    training ends soon.
    """
    excursion, kind, squared, reached, left = pool.excursion, int(pool.excursion[slot, e, KIND]), 0.0, 0.0, 1e-300
    for c in range(pool.mean.shape[1]):
        squared += pool.mean[slot, c, LEVEL + e] ** 2
        reached += (pool.mean[slot, c, LEVEL] + pool.mean[slot, c, LEVEL + 1]) ** 2 / prior.tolerance[c]
    older = min(max(steps, 1.0), prior.gap_records) * (reached > 1 or not prior.walk[kind])
    for j in range(len(prior.durations) + 1):
        if j == len(prior.durations):
            excursion[slot, e, LIFETIME + j] *= 1 - prior.ending_rate
        elif excursion[slot, e, LIFETIME + j] > 0:
            hazard = older * (2 * excursion[slot, e, AGE] + older) / prior.durations[j] ** 2
            hazard *= max(squared / prior.episode_size**2, 1.0) if j == EPISODE and prior.jump[kind] else 1.0
            hazard += max(squared / prior.largest[kind, j] ** 2 - 1, 0.0) / prior.outgrown_records
            excursion[slot, e, LIFETIME + j] *= math.exp(-hazard) * (excursion[slot, e, LIFETIME + j] > _NO_CHANCE)
        left += excursion[slot, e, LIFETIME + j]
    for j in range(LIFETIME, excursion.shape[2]):
        excursion[slot, e, j] /= left
    excursion[slot, e, AGE] += older
    return left


@subroutine
def end(pool: Pool, prior: ChangePrior, steps: float, now: float, ended: np.ndarray) -> None:
    """Age the excursions, and open a hypothesis in which each of the two has just ended. `ended` is scratch space."""
    weight, excursion = pool.weight, pool.excursion
    for e in range(2):
        parent, total = 0, 0.0
        for slot in range(len(weight)):
            ended[slot] = 0.0
            if weight[slot] > 0 and excursion[slot, e, KIND] >= 0:
                left = _age(pool, prior, slot, np.int64(e), steps)
                ended[slot], weight[slot] = weight[slot] * (1 - left), weight[slot] * left
            parent = slot if ended[slot] > ended[parent] else parent
        for slot in range(len(weight)):
            total += ended[slot] * (excursion[slot, 1 - e, KIND] == excursion[parent, 1 - e, KIND])
        if total > 0:
            _forget(pool, _branch(pool, np.int64(parent), np.int64(0), total, now), LEVEL + e, 0.0)


@subroutine
def begin(pool: Pool, prior: ChangePrior, best: int, distance: float, steps: float, now: float) -> None:
    """From the leading hypothesis, open those in which the slow state jumps, a repair settles, or an excursion calms
    or begins."""
    excursion, share, spent = pool.excursion, 0.0, prior.renewal_rate
    for slot in range(len(pool.weight)):
        share += pool.weight[slot] * _alike(excursion, slot, best)
    if prior.renewal_rate > 0:
        child = _branch(pool, best, np.int64(0), share * prior.renewal_rate, now)
        _forget(pool, child, np.int64(SLOW), 1.0)
    if now < prior.settled:
        spent += prior.settling_rate
        _forget(pool, _branch(pool, best, np.int64(0), share * prior.settling_rate, now), np.int64(OFFSET), 0.0)
    for e in range(2):
        if excursion[best, e, ACTIVE] and not prior.jump[int(excursion[best, e, KIND])]:
            spent += prior.calming_rate
            child = _branch(pool, best, np.int64(0), share * prior.calming_rate, now)
            excursion[child, e, ACTIVE] = 0.0
            for c in range(pool.mean.shape[1]):  # it did not take this step either
                pool.covariance[child, c, LEVEL + e, LEVEL + e] -= prior.walk[int(excursion[best, e, KIND])] * steps
    for kind in range(len(prior.rates)):
        rate = 0.0
        for j in range(prior.rates.shape[1] if prior.reach[kind, 0] <= distance <= prior.reach[kind, 1] else 0):
            rate += prior.rates[kind, j]
        if rate == 0:
            continue
        spent += rate
        child = _branch(pool, best, 1 + prior.family[kind], share * rate, now)
        e = _vacant(pool, child)
        excursion[child, e, KIND], excursion[child, e, ONSET], excursion[child, e, ACTIVE] = kind, now, 1.0
        for j in range(prior.rates.shape[1]):
            excursion[child, e, LIFETIME + j] = prior.rates[kind, j] / rate
        for c in range(pool.mean.shape[1]):
            pool.covariance[child, c, LEVEL + e, LEVEL + e] = prior.jump[kind] + prior.walk[kind]
    for slot in range(len(pool.weight)):
        pool.weight[slot] /= 1 + spent * (pool.born[slot] == now or _alike(excursion, slot, best))
