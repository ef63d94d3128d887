"""Recursive evidence for a step or a drift in independent series with correlated Gaussian noise.

One Kalman filter tracks the healthy noise. A change leaves a known signature in its innovations (Willsky and Jones
1976), so each candidate onset needs only two running sums, from which its Bayes factor follows in closed form. Summing
them, each weighted by the prior rate, gives the odds of a change (the Shiryaev-Roberts statistic). Unlikely onsets
are merged into their neighbours, which keeps the cost of a record constant.
"""

from typing import NamedTuple

import numpy as np

N_ONSETS = 24
_SIZES = np.array([0.5, 1.0, 2.0, 4.0, 8.0])  # prior deviations of a step, in units of the scatter
_DRIFT_STEPS = 200.0  # a drift reaches such a size after this many typical steps
_SHAPE_PRIOR = np.array([0.75, 0.25])  # step, drift
_PRIOR = np.outer(1 / _SIZES / (1 / _SIZES).sum(), _SHAPE_PRIOR)[:, None]  # a change twice as large is half as likely


class Record(NamedTuple):
    """One record, by series. Each state has unit variance, shrinks by `decay`, and is seen through `loading`.

    Nothing is known of the value along the columns of `missing`.
    """

    value: np.ndarray
    missing: np.ndarray  # (series, missing feature)
    noise: np.ndarray
    loading: np.ndarray  # (series, state)
    decay: np.ndarray  # (state,)
    steps: float
    outlier_limit: float
    nu: float  # the degrees of freedom of the noise's tails


class ChangeFilter:
    """The running sums of one structure. Hypotheses lie along (onset, shape); the first record is number 0."""

    def __init__(self, n_series: int, n_states: int) -> None:
        bank = (N_ONSETS, 2, n_series)
        self.seen = np.zeros(1, dtype="int64")
        self.mean = np.zeros((n_series, n_states))
        self.covariance = np.tile(np.eye(n_states), (n_series, 1, 1))
        self.recent = np.zeros((2, n_series))
        self.onset = np.zeros(N_ONSETS, dtype="int64")
        self.profile = np.zeros((N_ONSETS, 2))
        self.log_prior = np.full(N_ONSETS, -np.inf)
        self.log_odds = np.full(N_ONSETS, -np.inf)
        self.information, self.score = np.zeros(bank), np.zeros(bank)
        self.absorbed = np.zeros((*bank, n_states))

    def keep_last_states(self, count: int) -> None:
        """Forget all but that many states. A state of format 1 begins with several kinds of wander, or with none."""
        kept = np.arange(-count, 0) + self.mean.shape[1]
        held, kept = kept >= 0, np.maximum(kept, 0)
        self.mean, self.absorbed = self.mean[:, kept] * held, self.absorbed[..., kept] * held
        self.covariance = self.covariance[:, kept[:, None], kept] * np.outer(held, held) + np.diag(~held)

    def update(self, record: Record, log_rate: float) -> None:
        """Take in the next record."""
        self._open_onset(log_rate)
        self.profile[:, 1] += record.steps / _DRIFT_STEPS
        loading, decay = record.loading, record.decay
        identity = np.eye(len(decay))
        self.mean *= decay
        self.absorbed *= decay
        self.covariance = (self.covariance - identity) * (decay[:, None] * decay) + identity

        cross, spread, innovation, known = self._innovation(record)
        far, apart = self._distances(record, innovation, spread + record.noise)
        if apart <= record.outlier_limit < far and loading[:, 0].any():
            self._renew_slow_state()
            cross, spread, innovation, known = self._innovation(record)
        trust = _trust(record, min(far, apart))
        precision = trust / (max(trust, 1) * spread + record.noise)
        self.mean += cross * (precision * innovation)[:, None]
        gain = cross * (precision * known)[:, None]
        self.covariance -= gain[:, :, None] * cross[:, None, :]

        signature = self.profile[:, :, None] - np.einsum("hkja,ja->hkj", self.absorbed, loading)
        self.absorbed += signature[..., None] * gain
        weighted = signature * precision
        self.information += weighted * signature
        self.score += weighted * innovation
        self.seen += 1

    def posterior(self) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The log odds of a change and, given one, the onsets' probabilities and its size's mean and variance."""
        shrunk = 1 / (self.information + _SIZES[:, None, None, None] ** -2)
        estimate = self.score * shrunk
        log_factor = 0.5 * (self.score * estimate + np.log(shrunk)).sum(axis=3)
        log_factor -= self.score.shape[2] * np.log(_SIZES)[:, None, None]
        top = log_factor.max(axis=(0, 2))
        weight = np.exp(log_factor - top[:, None]) * _PRIOR
        self.log_odds = self.log_prior + top + np.log(weight.sum(axis=(0, 2)))
        total = np.logaddexp.reduce(self.log_odds)
        weight *= np.exp(self.log_prior + top - total)[:, None]
        mean = (weight * self.profile).ravel() @ estimate.reshape(weight.size, -1)
        square = (weight * self.profile**2).ravel() @ (estimate**2 + shrunk).reshape(weight.size, -1)
        return float(total), np.exp(self.log_odds - total), mean, np.maximum(square - mean**2, 0)

    def _open_onset(self, log_rate: float) -> None:
        age = self.seen[0] - self.onset
        slot = int(np.argmin(self.log_odds - np.log(np.maximum(age, 1))))  # spaces the onsets geometrically in age
        if self.log_odds[slot] > -np.inf:
            apart = np.abs(self.onset - self.onset[slot])
            apart[slot] = self.seen[0]
            heir = int(np.argmin(apart))
            self.log_prior[heir] += np.logaddexp(0, self.log_odds[slot] - self.log_odds[heir])
        self.onset[slot], self.log_prior[slot], self.profile[slot] = self.seen[0], log_rate, (1, 0)
        self.information[slot] = self.score[slot] = self.absorbed[slot] = 0

    def _innovation(self, record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray | float]:
        """The states' covariance with the record, its variance from them, its surprise, and how much of it is known."""
        cross = np.einsum("jab,jb->ja", self.covariance, record.loading)
        spread = np.einsum("ja,ja->j", cross, record.loading)
        innovation = record.value - np.einsum("ja,ja->j", self.mean, record.loading)
        if not record.missing.size:
            return cross, spread, innovation, 1.0
        sd = np.sqrt(spread + record.noise)
        hidden = np.linalg.qr(record.missing / sd[:, None])[0]
        return cross, spread, innovation - sd * (hidden @ (innovation / sd @ hidden)), 1 - (hidden**2).sum(axis=1)

    def _distances(self, record: Record, innovation: np.ndarray, variance: np.ndarray) -> tuple[float, float]:
        """The record's squared distance from its prediction, and from the farther of the two records before it."""
        value = innovation + np.einsum("ja,ja->j", self.mean, record.loading)
        apart = ((value - self.recent) ** 2 @ (1 / variance)).max() / 2
        self.recent[0] = self.recent[1]
        self.recent[1] = value
        return float(innovation**2 @ (1 / variance)), float(apart)

    def _renew_slow_state(self) -> None:
        """Three records agree on a level that the state's steps cannot reach. Healthy states do jump, so the level is
        weighed against the state's whole range, and not against one step."""
        self.mean[:, 0] = self.absorbed[..., 0] = self.covariance[:, 0] = self.covariance[:, :, 0] = 0
        self.covariance[:, 0, 0] = 1


def _trust(record: Record, distance: float) -> float:
    """Student's weight, cut further for an outlier."""
    student = (record.nu + len(record.value) - record.missing.shape[1]) / (record.nu + distance)
    return student if distance <= record.outlier_limit else student * (record.outlier_limit / distance) ** 2
