"""Compiled: from the hypotheses, the probability of a lasting shift beyond a threshold, with its onset and size."""

import math
from typing import NamedTuple

import numpy as np

from bayes_shm.inference._compiled import subroutine
from bayes_shm.monitoring.filter._change_prior import ChangePrior
from bayes_shm.monitoring.filter._hypotheses import AGE, BEYOND, KIND, LIFETIME, ONSET, ONSET_VARIANCE, Pool
from bayes_shm.monitoring.filter._state_space import LEVEL, OFFSET
from bayes_shm.monitoring.filter._transitions import newest

_TINY = 1e-300  # keeps logarithms and divisions finite


class Threshold(NamedTuple):
    """A shift counts if it exceeds `least` in some feature, or if its length under the metric exceeds one."""

    root: np.ndarray  # (feature, component)
    least: np.ndarray
    metric: np.ndarray  # (feature, component)
    tail: float  # the probability beyond each end of the onset's interval
    z: float  # and its normal quantile


class Summaries(NamedTuple):
    """By record. Pairs along the axis before the last are a mean and a variance, or a mean square in `change`."""

    log_odds: np.ndarray
    onset: np.ndarray  # (record, 3): the earliest, median and latest number of its record, given a shift
    change: np.ndarray  # (record, 2, feature): the lasting shift, given that there is one
    offset: np.ndarray  # (record, 2, component): the level taken on at repairs
    leading: np.ndarray  # (record, 2, component): the likeliest lasting shift
    latest: np.ndarray  # (record, 2, component): the part of that which began at its onset
    excursion: np.ndarray  # (record, 3): the kind, age and onset of the excursion from which that dates
    turn: np.ndarray  # the record at which the likeliest hypothesis last branched

    @classmethod
    def empty(cls, n: int, size: int) -> "Summaries":
        return cls._make(np.zeros((n, *shape)) for shape in [(), (3,), *[(2, size)] * 4, (3,), ()])


@subroutine
def _margin(pool: Pool, slot: int, which: int, threshold: Threshold, levels: np.ndarray) -> float:
    """By how many of its deviations a shift exceeds the threshold: in one excursion, or (2) in both.

    `levels[which]` gets the shift's mean and variance by component, then by feature, and then its image in the metric.
    """
    mean, covariance, root = pool.mean, pool.covariance, threshold.root
    low, high = (LEVEL, LEVEL + 2) if which == 2 else (LEVEL + which, LEVEL + which + 1)
    for c in range(len(root)):
        levels[which, 0, c] = levels[which, 1, c] = 0.0
        for a in range(low, high):
            levels[which, 0, c] += mean[slot, c, a]
            for b in range(low, high):
                levels[which, 1, c] += covariance[slot, c, a, b]
    margin, length, variance = -1e3, _TINY, _TINY
    for j in range(len(root)):
        shift, spread, levels[which, 4, j] = 0.0, _TINY, 0.0
        for c in range(len(root)):
            shift += root[j, c] * levels[which, 0, c]
            spread += root[j, c] ** 2 * max(levels[which, 1, c], 0.0)
            levels[which, 4, j] += threshold.metric[j, c] * levels[which, 0, c]
        levels[which, 2, j], levels[which, 3, j] = shift, spread
        margin = max(margin, (abs(shift) - threshold.least[j]) / math.sqrt(spread))
        length += levels[which, 4, j] ** 2
    for c in range(len(root)):
        slope = 0.0
        for j in range(len(root)):
            slope += threshold.metric[j, c] * levels[which, 4, j]
        variance += slope**2 / length * max(levels[which, 1, c], 0.0)
    return max(margin, (math.sqrt(length) - 1) / math.sqrt(variance))


@subroutine
def _normal(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@subroutine
def _overdue(excursion: np.ndarray, slot: int, e: int, durations: np.ndarray) -> float:
    """The chance that a passing drift would have ended by now, had it aged while it was beyond the user's threshold.

    The filter ages it by the default threshold, so that its state is the same for every question. This makes up the
    difference for a lower one, and can only raise the probability of a shift as the threshold falls.
    """
    later = (excursion[slot, e, BEYOND] - 1) ** 2 - excursion[slot, e, AGE] ** 2
    ended, total = 0.0, _TINY
    for j in range(len(durations) if later > 0 and excursion[slot, e, BEYOND] > 1 else 0):
        if excursion[slot, e, LIFETIME + j] > 0:
            ended -= excursion[slot, e, LIFETIME + j] * math.expm1(-later / durations[j] ** 2)
            total += excursion[slot, e, LIFETIME + j]
    return min(ended / total, 1.0)


@subroutine
def _quantile(onsets: np.ndarray, count: int, z: float, level: float) -> float:
    """A weighted quantile of the onsets in rows of (weight, onset, deviation), each moved by `z` deviations."""
    found = 1e300
    for one in range(count):
        value, reached = onsets[one, 1] + z * onsets[one, 2], 0.0
        for other in range(count if value < found else 0):
            reached += onsets[other, 0] * (onsets[other, 1] + z * onsets[other, 2] <= value)
        found = value if reached >= level else found
    return found


@subroutine
def summarise(pool: Pool, prior: ChangePrior, threshold: Threshold, i: int, now: float, summaries: Summaries) -> None:
    """Fill in row `i` of the summaries.

    A shift counts if it lasts, is beyond the threshold by itself, and is not cancelled just now by the other excursion.
    """
    excursion, size = pool.excursion, len(threshold.root)
    levels, onsets, margins = np.zeros((3, 5, size)), np.empty((4 * len(excursion), 3)), np.empty(3)
    count, shifted, not_shifted, most, best = 0, _TINY, _TINY, -1.0, 0
    for slot in range(len(excursion)):
        weight, late = pool.weight[slot], newest(excursion, slot)
        if weight == 0:
            continue
        best = slot if weight > pool.weight[best] else best
        for c in range(size):
            summaries.offset[i, 0, c] += weight * pool.mean[slot, c, OFFSET]
            summaries.offset[i, 1, c] += weight * pool.covariance[slot, c, OFFSET, OFFSET]
        lasts, both = (excursion[slot, 0, -1], excursion[slot, 1, -1]), excursion[slot, 1 - late, KIND] >= 0
        if excursion[slot, late, KIND] < 0:
            not_shifted += weight
            continue
        for which in range(3):
            margins[which] = _margin(pool, slot, which, threshold, levels) if both or which == late else 1e3
        passing, whole = weight * (1 - lasts[0]) * (1 - lasts[1]), margins[2 if both else late]
        for e in range(2):
            if excursion[slot, e, KIND] >= 0 and prior.walk[int(excursion[slot, e, KIND])]:
                excursion[slot, e, BEYOND] += whole > 0
                passing *= 1 - _normal(whole) * _overdue(excursion, slot, e, prior.durations)
        not_shifted += passing
        for case in range(4):  # one lasts alone, or both do; then it dates from the later if that counts by itself
            dated, which = case % 2, min(case, 2)
            part = weight * lasts[dated] * (1 - lasts[1 - dated] if case < 2 else lasts[1 - dated])
            if part == 0:
                continue
            if case >= 2:
                part *= _normal(margins[late] if dated == late else -margins[late])
            margin = min(margins[which], margins[2])
            part, not_shifted = part * _normal(margin), not_shifted + part * _normal(-margin)
            shifted += part
            for j in range(size):
                summaries.change[i, 0, j] += part * levels[which, 2, j]
                summaries.change[i, 1, j] += part * (levels[which, 2, j] ** 2 + levels[which, 3, j])
            onsets[count, 0], onsets[count, 1] = part + _TINY, excursion[slot, dated, ONSET]
            onsets[count, 2] = math.sqrt(excursion[slot, dated, ONSET_VARIANCE])
            count += 1
            if part > most:
                most = part
                for j in range(ONSET + 1):
                    summaries.excursion[i, j] = excursion[slot, dated, j]
                own = late if dated == late else which
                for c in range(size):
                    summaries.latest[i, 0, c], summaries.latest[i, 1, c] = levels[own, 0, c], levels[own, 1, c]
                    summaries.leading[i, 0, c], summaries.leading[i, 1, c] = levels[which, 0, c], levels[which, 1, c]
    summaries.log_odds[i], summaries.turn[i] = math.log(shifted) - math.log(not_shifted), pool.born[best]
    for j in range(size):
        summaries.change[i, 0, j] /= shifted
        summaries.change[i, 1, j] /= shifted
    for side in range(-1, 2):
        level = 0.5 + side * (0.5 - threshold.tail)
        onset = _quantile(onsets, np.int64(count), side * threshold.z, level * shifted)
        summaries.onset[i, side + 1] = np.rint(min(max(onset, 0.0), now))
