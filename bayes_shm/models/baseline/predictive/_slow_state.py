"""The slow state at any records, draw by draw: from the posterior within training, and by a Kalman filter after it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_shm._columns import sequences
from bayes_shm._shared import chunks
from bayes_shm.models.baseline.design._layout import Situation
from bayes_shm.models.baseline.design._weather import Series
from bayes_shm.models.baseline.predictive._likelihood import masked
from bayes_shm.models.baseline.predictive._predictive import Predictive

REMEMBERED = 400  # records before a moment that the filter is run over; even a faint state has forgotten earlier ones


class Readings(NamedTuple):
    """Some records with their standardised features, NaN where missing, and the variances of their stated errors."""

    situation: Situation
    values: np.ndarray
    error_variance: np.ndarray

    def select(self, rows: np.ndarray) -> "Readings":
        return Readings(self.situation.select(rows), self.values[rows], self.error_variance[rows])


class SlowState:
    """That of one structure at some draws, as a normal distribution over its unit components, at the latest `time`.

    It begins at the end of the structure's training rows. Given a draw's parameters the state is Gaussian, but for the
    Student-t weight of each record, which is set to its expected value given the innovation.
    """

    def __init__(self, predictive: Predictive, which: np.ndarray, group: str) -> None:
        self._predictive, self._which, training = predictive, which, predictive.training
        no_scatter = np.zeros((1, training.scatter.shape[1]))
        self.roots = np.array([predictive.noise.at(draw, no_scatter).slow_root for draw in which])
        self.decay = predictive.draws["decay"][which] if predictive.noise.is_serial else np.zeros(len(which))
        self._identity = np.eye(self.roots.shape[2])
        self.mean, self.covariance = np.zeros(self.roots.shape[::2]), np.tile(self._identity, (len(which), 1, 1))
        self.time, self.misfit = -np.inf, 0.0
        rows = sequences(training.situation.time, training.situation.group).get(group, np.empty(0, dtype=int))
        values = np.where(training.observed, training.values, np.nan)
        self.take(Readings(training.situation, values, training.error_variance).select(rows[-REMEMBERED:]))

    def kept(self, time: float | np.ndarray) -> np.ndarray:
        """The share (draw, ...) of the present state that is left at later times."""
        steps = (np.asarray(time) - self.time) / self._predictive.layout.typical_step
        return np.power.outer(self.decay, np.maximum(steps, 0))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance (draw, feature) of the slow part, before its scale with the conditions."""
        return np.matvec(self.roots, self.mean), (self.roots @ self.covariance * self.roots).sum(axis=2)

    def take(self, readings: Readings) -> None:
        """Move on past some records, in time order."""
        for _ in self.follow(readings):
            pass

    def follow(self, readings: Readings) -> Iterator[np.ndarray]:
        """Move on past each record in turn, and give the scale (feature) of its slow part.

        `misfit` is left at the last record's squared distance, for each feature that it has, from its prediction.
        """
        predictive, nu = self._predictive, self._predictive.noise.nu
        for part in chunks(len(readings.values), predictive.size * max(len(self._which), predictive.size)):
            situation, values, errors = readings.select(np.arange(part.start, part.stop))
            observed = ~np.isnan(values) & situation.known[:, None]
            white_scale, slow_scale = predictive.scales(situation)
            white = predictive.noise.matrices(white_scale, slow_scale)[0]
            white += (errors + predictive.unrecorded(situation))[:, :, None] * np.eye(predictive.size)
            precisions = np.linalg.inv(masked(np, white, observed)) * observed[:, :, None]
            residuals = np.where(observed, values - predictive.trend(situation, self._which), 0)
            for i, (time, precision, scale) in enumerate(zip(situation.time, precisions, slow_scale, strict=True)):
                kept, self.time = self.kept(time)[:, None], time
                self.mean = kept * self.mean
                self.covariance = kept[:, None] ** 2 * (self.covariance - self._identity) + self._identity
                if count := observed[i].sum():
                    loading = scale[:, None] * self.roots
                    innovation = residuals[:, i] - np.matvec(loading, self.mean)
                    information, right_side = (
                        loading.mT @ precision @ loading,
                        np.vecmat(innovation @ precision, loading),
                    )
                    covariance = self._updated(information)
                    distance = np.vecdot(innovation @ precision, innovation) - np.vecdot(
                        right_side, np.matvec(covariance, right_side)
                    )
                    weight = (
                        np.ones(len(distance))
                        if nu is None
                        else (nu[self._which] + count) / (nu[self._which] + distance)
                    )
                    self.covariance = covariance if nu is None else self._updated(weight[:, None, None] * information)
                    self.mean = self.mean + weight[:, None] * np.matvec(self.covariance, right_side)
                    self.misfit = float(np.median(distance)) / count
                yield scale

    def _updated(self, information: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self._identity + self.covariance @ information, self.covariance)


def slow_parts(
    predictive: Predictive, which: np.ndarray, readings: Readings, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some of the records at a time, with the mean of their slow part at each draw and a sample of it.

    Both are (draw, record, feature). Within training they rest on all the training rows; after it, on the given records
    up to each. A record without a time is left out.
    """
    training, situation = predictive.training, readings.situation
    trained = sequences(training.situation.time, training.situation.group)
    for group, rows in sequences(situation.time, situation.group).items():
        own = trained.get(group, np.empty(0, dtype=int))
        end, state = training.situation.time[own].max(initial=-np.inf), SlowState(predictive, which, group)
        within, later = rows[situation.time[rows] <= end], rows[situation.time[rows] > end]
        for part in chunks(len(within), len(which) * predictive.size):
            mean, sd = _within_training(predictive, which, state, situation.select(within[part]), own)
            yield within[part], mean, mean + sd * rng.standard_normal(mean.shape)
        for part in chunks(len(later), len(which) * predictive.size):
            found = [(scale, *state.moments()) for scale in state.follow(readings.select(later[part]))]
            mean = np.stack([scale * mean for scale, mean, _ in found], axis=1)
            sd = np.stack([scale * np.sqrt(np.maximum(variance, 0)) for scale, _, variance in found], axis=1)
            yield later[part], mean, mean + sd * rng.standard_normal(mean.shape)


def _within_training(
    predictive: Predictive, which: np.ndarray, state: SlowState, situation: Situation, own: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and deviation given the state at the nearest of a structure's `own` training rows.

    The part of it that is expected to recur with the conditions counts as their effect, and is taken out.
    """
    training, draws, times = predictive.training, predictive.draws, predictive.training.situation.time[own]
    nearest = own[Series(times, own).nearest(situation.time)]
    steps = np.abs(situation.time - training.situation.time[nearest]) / predictive.layout.typical_step
    kept, design = np.power.outer(state.decay, steps)[:, :, None], predictive.scatter_design(situation)
    scale = np.array([predictive.noise.at(draw, design).slow_scale for draw in which])
    slow = scale * (draws["state"][which[:, None], training.knots.of_record[nearest]] @ state.roots.mT)
    if "recurring_scaled" in draws:
        slow -= training.trend[nearest] @ draws["recurring_scaled"][which].mT
    return kept * slow, scale * np.sqrt((1 - kept**2) * (state.roots**2).sum(axis=2)[:, None])
