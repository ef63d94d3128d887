"""The least lasting shift that the monitor would have found by now, in closed form and erring on the large side."""

import numpy as np
from scipy import special

from bayes_shm.monitoring.filter._change_prior import SIZES, ChangePrior
from bayes_shm.monitoring.filter._state_space import LASTING, LEVEL, Records

_MOST_RECORDS = 200  # that a shift is taken to have lasted; beyond that, wander and not noise limits what is seen
_POWER = 0.9  # nine times in ten, as in probability of detection
_SMALL_SIZES = 4  # how many of the prior's sizes are tried, since single records show any larger shift
_LARGEST_SCALE = 9  # of the white noise's variance; the filter sets wilder records aside, so they do not blur the mean


def detectable_shift(
    records: Records,
    count: np.ndarray,
    prior: ChangePrior,
    root: np.ndarray,
    least: np.ndarray,
    alarm_probability: float,
) -> np.ndarray:
    """The shift (record, feature) of one feature alone, through the last `count` records, that reaches the probability
    nine times in ten. It is infinite while a step of any size could still be a passing episode.

    Only the mean of those records counts here, and not how abruptly it began.
    """
    n, squares, odds = np.minimum(count, _MOST_RECORDS)[:, None], records.loading**2, special.logit(alarm_probability)
    averaged = np.minimum((1 + records.decay) / np.maximum((1 - records.decay) * n, 1e-12), 1)
    variance = records.white * (np.exp(records.log_chances) @ np.minimum(records.scales, _LARGEST_SCALE)) / n
    variance += np.einsum("ics,is->ic", squares[:, :, :LEVEL], averaged) + squares[:, :, LASTING:].sum(axis=2)
    steps, along = prior.rates[: len(SIZES)], records.whitener**2
    passing = np.exp(-(((n - 1) / prior.durations) ** 2)) @ (steps[:, :-1] / steps[:, -1:]).T
    lasting = 1 - np.exp(odds) * passing.max(axis=1, keepdims=True)
    needed, shift = odds - np.log(np.maximum(lasting, 1e-300)), np.full(variance.shape, np.inf)
    for size, rate in zip(SIZES[:_SMALL_SIZES], steps[:, -1], strict=False):
        penalty = np.log1p(size**2 / variance).sum(axis=1, keepdims=True) / 2 + needed - np.log(rate)
        gain = (size**2 / (variance * (variance + size**2))) @ along / 2
        shift = np.minimum(shift, np.sqrt(np.maximum(penalty, 0) / gain))
    sd = np.sqrt(variance @ root.T**2)
    shift += special.ndtri(_POWER) / np.sqrt((1 / variance) @ along)
    shift = np.maximum(shift, least + (special.ndtri(alarm_probability) + special.ndtri(_POWER)) * sd)
    return np.where(lasting > 0, shift, np.inf)
