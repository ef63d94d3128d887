"""The monitor's priors on excursions, as the arrays that the compiled filter takes.

A kind of excursion is a family (step, drift or extra noise) at one size. Sizes are standard deviations of each
whitened component. An excursion lasts, or it passes after a Weibull time of shape two.
"""

from typing import NamedTuple

import numpy as np

from bayes_shm.monitoring._priors import PRIORS

STEP, DRIFT, NOISE = range(3)
SIZES = PRIORS.size_ratio ** np.arange(12)  # the largest reaches the million deviations at which residuals are capped
SIZE_PRIOR = PRIORS.size_odds ** np.arange(1, len(SIZES) + 1)

DURATIONS = np.array([*PRIORS.passing_records, *(4 * 2.0 ** np.arange(14))])
"""Weibull scales in records. Those from `LEARNT` on are for episodes seen in training, up to four hourly years."""
LEARNT = len(PRIORS.passing_records)
EPISODE = LEARNT - 1

_REACH = 4.0  # to save time, a large kind is tried only on a record that departs by its size, within this factor


class ChangePrior(NamedTuple):
    """The arrays are by kind of excursion. The numbers after them are those of `MonitorPriors`."""

    rates: np.ndarray  # (kind, lifetime): of those that pass after each duration and, last, of those that last
    durations: np.ndarray
    largest: np.ndarray  # (kind, duration): the Mahalanobis distance that such an episode may reach
    family: np.ndarray
    jump: np.ndarray  # the variance of a step
    walk: np.ndarray  # the variance that a drift gains in a typical step
    noise: np.ndarray  # the variance of extra noise
    reach: np.ndarray  # (kind, 2): the least and the greatest departure of a record at which it is tried
    tolerance: np.ndarray  # by component: the square of the default threshold of a shift
    renewal_rate: float
    ending_rate: float = PRIORS.ending * PRIORS.change_rate
    calming_rate: float = PRIORS.calming_rate
    settling_rate: float = PRIORS.settling_rate
    episode_size: float = PRIORS.episode_size
    outgrown_records: float = PRIORS.outgrown_records
    gap_records: float = PRIORS.gap_records
    settled: int = 0  # the record until which a level taken on at a repair may still give way to that of training

    def at_rate(self, change_rate: float) -> "ChangePrior":
        """The same with another rate of lasting changes than the default."""
        lasting = self.rates[:, -1] * change_rate / PRIORS.change_rate
        return self._replace(
            rates=np.column_stack([self.rates[:, :-1], lasting]), ending_rate=PRIORS.ending * change_rate
        )


def change_prior(tolerance: np.ndarray, *, wanders: bool, hours: float = 1.0) -> ChangePrior:
    """The prior before the training rows are seen, for a fit with a slow state or none, and records `hours` apart."""
    passing = [PRIORS.passing_steps, PRIORS.passing_drifts, PRIORS.passing_noise]
    lasting = PRIORS.change_rate * np.array(PRIORS.lasting)
    by_family = np.column_stack([passing, np.zeros((3, len(DURATIONS) - LEARNT)), lasting])
    rates = (by_family[:, None, :] * SIZE_PRIOR[:, None]).reshape(3 * len(SIZES), -1)
    family, size = np.repeat([STEP, DRIFT, NOISE], len(SIZES)), np.tile(SIZES, 3)
    jump, walk, noise = (np.where(family == one, size**2, 0) for one in (STEP, DRIFT, NOISE))
    walk /= PRIORS.drift_records
    typical = np.sqrt(jump + walk + noise)
    hidden = SIZES[[1, 2, 0]][family] >= size  # so small that its first record can look healthy
    reach = np.column_stack(
        [np.where(hidden, 0, typical / _REACH), np.maximum(_REACH * typical, SIZES[1] * (family == DRIFT))]
    )
    reach[size == SIZES[-1], 1] = np.inf
    durations, largest = DURATIONS.copy(), np.full((len(rates), len(DURATIONS)), np.inf)
    durations[:LEARNT] = np.clip(PRIORS.longest_episode_hours / hours, DURATIONS[0], DURATIONS[:LEARNT])
    return ChangePrior(
        rates, durations, largest, family, jump, walk, noise, reach, tolerance, PRIORS.renewal_rate * wanders
    )
