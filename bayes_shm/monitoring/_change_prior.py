"""What may happen to the level of a structure, how often, and for how long.

An excursion is a step, a drift (a random walk) or a burst of noise, of a size on a geometric ladder. It lasts, or it
passes after a Weibull time of shape two. Sizes are in healthy deviations of each whitened component.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

STEP, DRIFT, NOISE = range(3)
SIZES = 3.0 ** np.arange(12)
SIZE_PRIOR = 0.5 ** np.arange(1, len(SIZES) + 1)
N_KINDS = 3 * len(SIZES)

DURATIONS = np.array([1.5, 3.0, 9.0, *(4 * 2.0 ** np.arange(14))])
"""Weibull scales, in records: of two sorts of burst, of any structure's episodes, and of those seen in training."""
EPISODE, LEARNT = 2, 3

_LASTING = np.array([0.75, 0.25, 0.05])  # by family, times the rate of change; noise alone is no shift
_PASSING = np.array([[5e-3, 2e-3, 3e-4], [0, 0, 1e-3], [5e-3, 2e-3, 1e-3]])  # by family and duration
_LONGEST_EPISODE = 720.0  # hours, however far apart the records are
_DRIFT_RECORDS = 400  # in which a drift goes as far as a step of its size
_ENDING = 1e-5
_RENEWAL = 1e-3
_LIGHTEST_RECORD = 1e-5  # the share of Student's weights below the least that is tried


class ChangePrior(NamedTuple):
    """By kind of excursion, a family at one size, which is tried at Mahalanobis distances within its `reach`."""

    rates: np.ndarray  # (kind, fate): by record, of those that pass after each duration and, last, of those that last
    durations: np.ndarray
    largest: np.ndarray  # (kind, duration): the Mahalanobis distance that such an episode may reach
    family: np.ndarray
    jump: np.ndarray  # this and the next two are variances
    walk: np.ndarray
    noise: np.ndarray
    reach: np.ndarray  # (kind, 2)
    ending: float  # the rate at which a lasting one ends
    renewal: float  # the rate at which the slow state jumps within its range
    settled: int = 0  # the record until which a level taken on at a repair may still give way to that of training


def change_prior(change_rate: float, *, wanders: bool, hours: float = 1.0) -> ChangePrior:
    """The prior before the training rows are seen, for a fit with a slow state or none, and records `hours` apart."""
    by_family = np.column_stack([_PASSING, np.zeros((3, len(DURATIONS) - LEARNT)), change_rate * _LASTING])
    rates = (by_family[:, None, :] * SIZE_PRIOR[:, None]).reshape(N_KINDS, -1)
    family, size = np.repeat([STEP, DRIFT, NOISE], len(SIZES)), np.tile(SIZES, 3)
    jump, walk, noise = (np.where(family == one, size**2, 0) for one in (STEP, DRIFT, NOISE))
    walk /= _DRIFT_RECORDS
    typical = np.sqrt(jump + walk + noise)
    always = np.array([3.0, 9.0, 1.0])[family] >= size
    reach = np.column_stack([np.where(always, 0, typical / 4), np.maximum(4 * typical, 3 * (family == DRIFT))])
    reach[size == SIZES[-1], 1] = np.inf
    durations, largest = DURATIONS.copy(), np.full((N_KINDS, len(DURATIONS)), np.inf)
    durations[:LEARNT] = np.clip(_LONGEST_EPISODE / hours, DURATIONS[0], DURATIONS[:LEARNT])
    return ChangePrior(rates, durations, largest, family, jump, walk, noise, reach, _ENDING, _RENEWAL * wanders)


def student_scales(nu: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Multiples of the white noise's variance, and their log probabilities, whose mixture is Student's law."""
    low, high = np.log(special.gammaincinv(nu / 2, [_LIGHTEST_RECORD, 0.999]) * 2 / nu)
    count = int(np.ceil((high - low) / min(1.0, 2 * np.sqrt(2 / (nu + size))))) + 1
    log_weight = np.linspace(low, high, count)
    return np.exp(-log_weight), special.log_softmax(nu / 2 * (log_weight - np.exp(log_weight)))
