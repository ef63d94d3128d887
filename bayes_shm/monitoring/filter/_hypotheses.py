"""The rival hypotheses about a structure's past, each with its probability and its Kalman filter.

A hypothesis says which excursions are under way, at most two, and when each began: "none", say, or "a step of about
three deviations since record 412". They are kept in a fixed number of slots, so that every record costs the same.
"""

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_shm.monitoring._priors import PRIORS
from bayes_shm.monitoring.filter._change_prior import DURATIONS, SIZES, STEP, ChangePrior
from bayes_shm.monitoring.filter._state_space import LASTING, LEVEL, OFFSET, SLOW, TREND_ERROR

KIND, AGE, ONSET, ONSET_VARIANCE, ACTIVE, BEYOND, LIFETIME = range(7)
"""The columns that describe an excursion. Its kind is -1 where there is none. A drift or extra noise is active until
it calms. `BEYOND` counts its records beyond the user's threshold, and bears only on the summaries. From `LIFETIME` on
are the probabilities that it will pass after each of the durations, and last that it will not pass."""

SLOT_RANGES = np.array([0, 8, 22, 30, 35])
"""The slots of the leading hypotheses, and then those of the new steps, drifts and bursts that challenge them. Steps
have the most, since their onsets are reported; the total keeps 100,000 records within seconds."""


class Pool(NamedTuple):
    """The hypotheses, by slot. A slot of no weight is free. Records are numbered from 0."""

    weight: np.ndarray
    born: np.ndarray  # the record at which it last branched
    mean: np.ndarray  # (slot, component, state)
    covariance: np.ndarray
    excursion: np.ndarray  # (slot, 2, column)

    @classmethod
    def healthy(cls, size: int, n_states: int) -> "Pool":
        """One hypothesis, in which nothing has happened."""
        n = int(SLOT_RANGES[-1])
        shapes = (n,), (n,), (n, size, n_states), (n, size, n_states, n_states), (n, 2, LIFETIME + len(DURATIONS) + 1)
        pool = cls._make(np.zeros(shape) for shape in shapes)
        pool.weight[0], pool.excursion[:, :, KIND] = 1, -1
        pool.covariance[:] = np.diag([not LEVEL <= state <= OFFSET for state in range(n_states)])
        return pool

    def repair(self) -> None:
        """Forget the excursions. The level is now as it was before them, or as in training, or new."""
        best, n = int(self.weight.argmax()), 2 + len(PRIORS.new_levels)
        self.mean[:], self.covariance[:] = self.mean[best].copy(), self.covariance[best].copy()
        self.excursion[:], self.excursion[:, :, KIND], self.weight[:] = 0, -1, 0
        for slots, states in ((slice(None), slice(LEVEL, OFFSET)), (0, OFFSET)):
            self.mean[slots, :, states] = self.covariance[slots, :, states] = self.covariance[slots, :, :, states] = 0
        self.covariance[2:n, :, OFFSET, OFFSET] += np.array(PRIORS.new_levels)[:, None] ** 2
        self.weight[:2], self.weight[2:n] = PRIORS.same_level, (1 - 2 * PRIORS.same_level) / len(PRIORS.new_levels)

    def to_plain(self) -> dict[str, Any]:
        """Little-endian doubles in base 64; of each covariance, the lower triangle."""
        arrays = self._replace(covariance=self.covariance[..., *np.tril_indices(self.mean.shape[2])])._asdict()
        packed = {name: base64.b64encode(values.astype("<f8").tobytes()).decode() for name, values in arrays.items()}
        return packed | {"shape": self.mean.shape[1:]}

    @classmethod
    def from_plain(cls, stored: Mapping[str, Any]) -> "Pool":
        pool = cls.healthy(*stored["shape"])
        for name, target in pool._asdict().items():
            values = np.frombuffer(base64.b64decode(stored[name], validate=True), "<f8")
            if name == "covariance":
                rows, columns = np.tril_indices(target.shape[-1])
                target[..., rows, columns] = target[..., columns, rows] = values.reshape(*target.shape[:2], -1)
            else:
                target[:] = values.reshape(target.shape)
        return pool

    @classmethod
    def from_sums(cls, stored: Mapping[str, Any], n_states: int, prior: ChangePrior) -> "Pool":
        """From a state of format 1 or 2, which has one healthy filter and two sums for each onset of a step or drift.

        Each of the likeliest onsets becomes a step of the size that its sums give. The old states end with today's
        lasting ones, and two that decay come before those, unless format 1 found no wander.
        """
        old = {name: np.array(values, dtype=float) for name, values in stored.items()}
        pool = cls.healthy(len(old["mean"]), n_states)
        count = min(old["mean"].shape[1], n_states - LASTING + 2)
        at = np.array([SLOW, TREND_ERROR, *range(LASTING, n_states)])[-count:]
        pool.mean[:, :, at] = old["mean"][:, -count:]
        pool.covariance[:, :, at[:, None], at] = old["covariance"][:, -count:, -count:]
        log_weight = np.where(pool.weight > 0, 0, -np.inf)
        onsets = [one for one in np.argsort(-old["log_odds"]) if np.isfinite(old["log_odds"][one])]
        for slot, one in zip(range(1, SLOT_RANGES[2 + STEP]), onsets, strict=False):
            variance = 1 / (old["information"][one] + SIZES[:, None, None] ** -2)
            fit = (old["score"][one] ** 2 * variance + np.log(variance / SIZES[:, None, None] ** 2)).sum(axis=2)
            kind, shape = np.unravel_index(fit.argmax(), fit.shape)
            effect = np.zeros(pool.mean.shape[1:])
            effect[:, at], effect[:, LEVEL] = -old["absorbed"][one, shape, :, -count:], old["profile"][one, shape]
            pool.mean[slot] += effect * (old["score"][one, shape] * variance[kind, shape])[:, None]
            pool.covariance[slot] += effect[:, :, None] * effect[:, None, :] * variance[kind, shape, :, None, None]
            age = old["seen"][0] - old["onset"][one]
            lifetime = prior.rates[kind] * np.append(np.exp(-((age / prior.durations) ** 2)), 1)
            pool.excursion[slot, 0] = kind, age, old["onset"][one], 0, 1, 0, *(lifetime / lifetime.sum())
            pool.born[slot], log_weight[slot] = (
                old["onset"][one],
                old["log_odds"][one] + np.log(lifetime.sum() / lifetime[-1]),
            )
        pool.weight[:] = np.exp(log_weight - np.logaddexp.reduce(log_weight))
        return pool
