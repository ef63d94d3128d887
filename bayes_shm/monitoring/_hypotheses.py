"""The accounts of a structure's past that the monitor keeps open, each with its probability and its Kalman filter."""

import base64
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayes_shm.monitoring._change_prior import DURATIONS, SIZES, STEP, ChangePrior

SLOW, TREND_ERROR, CREEP, LEVEL, OFFSET, LASTING = 0, 1, 2, 3, 5, 6
"""The states of each component. The first three decay. `LEVEL` and the next are the two excursions; `OFFSET` is the
level taken on at repairs; the rest are lasting errors of the trend."""

KIND, AGE, ONSET, ONSET_VARIANCE, ACTIVE, MATTERS, FATE = range(7)
"""What is known of an excursion. Its kind is -1 where there is none; it is active until it calms; it matters if its
account's level did at the last record. From `FATE` on are the probabilities that it will pass after each duration,
and that it will last."""

ROOMS = np.array([0, 8, 22, 30, 35])
"""The slots of the leading accounts, and then those of the new steps, drifts and bursts that challenge them."""

_NEW_LEVELS = np.array([1.0, 4.0, 16.0, 64.0, 1e3, 3e4])  # healthy deviations
_SAME_LEVEL = 0.25  # after a repair, the probability of the level before it, and also that of the training level


class Pool(NamedTuple):
    """A slot of no weight is free. Records are numbered from 0."""

    weight: np.ndarray
    born: np.ndarray  # the record at which it last branched
    mean: np.ndarray  # (slot, component, state)
    covariance: np.ndarray
    excursion: np.ndarray  # (slot, 2, what is known)

    @classmethod
    def healthy(cls, size: int, n_states: int) -> "Pool":
        """One account, in which nothing has happened."""
        n = int(ROOMS[-1])
        shapes = (n,), (n,), (n, size, n_states), (n, size, n_states, n_states), (n, 2, FATE + len(DURATIONS) + 1)
        pool = cls._make(np.zeros(shape) for shape in shapes)
        pool.weight[0], pool.excursion[:, :, KIND] = 1, -1
        pool.covariance[:] = np.diag([not LEVEL <= state <= OFFSET for state in range(n_states)])
        return pool

    def repair(self) -> None:
        """Forget the excursions. The level is now as it was before them, or as in training, or new."""
        best, n = int(self.weight.argmax()), 2 + len(_NEW_LEVELS)
        self.mean[:], self.covariance[:] = self.mean[best].copy(), self.covariance[best].copy()
        self.excursion[:], self.excursion[:, :, KIND], self.weight[:] = 0, -1, 0
        for slots, states in ((slice(None), slice(LEVEL, OFFSET)), (0, OFFSET)):
            self.mean[slots, :, states] = self.covariance[slots, :, states] = self.covariance[slots, :, :, states] = 0
        self.covariance[2:n, :, OFFSET, OFFSET] += _NEW_LEVELS[:, None] ** 2
        self.weight[:2], self.weight[2:n] = _SAME_LEVEL, (1 - 2 * _SAME_LEVEL) / len(_NEW_LEVELS)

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
        for slot, one in zip(range(1, ROOMS[2 + STEP]), onsets, strict=False):
            variance = 1 / (old["information"][one] + SIZES[:, None, None] ** -2)
            fit = (old["score"][one] ** 2 * variance + np.log(variance / SIZES[:, None, None] ** 2)).sum(axis=2)
            kind, shape = np.unravel_index(fit.argmax(), fit.shape)
            effect = np.zeros(pool.mean.shape[1:])
            effect[:, at], effect[:, LEVEL] = -old["absorbed"][one, shape, :, -count:], old["profile"][one, shape]
            pool.mean[slot] += effect * (old["score"][one, shape] * variance[kind, shape])[:, None]
            pool.covariance[slot] += effect[:, :, None] * effect[:, None, :] * variance[kind, shape, :, None, None]
            age = old["seen"][0] - old["onset"][one]
            fate = prior.rates[kind] * np.append(np.exp(-((age / prior.durations) ** 2)), 1)
            pool.excursion[slot, 0] = kind, age, old["onset"][one], 0, 1, 0, *(fate / fate.sum())
            pool.born[slot], log_weight[slot] = old["onset"][one], old["log_odds"][one] + np.log(fate.sum() / fate[-1])
        pool.weight[:] = np.exp(log_weight - np.logaddexp.reduce(log_weight))
        return pool
