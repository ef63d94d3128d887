"""A baseline's residuals as the change filter takes them: in uncorrelated components, with the doubts about each."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayes_shm._columns import sequences
from bayes_shm._shared import thin
from bayes_shm.models.baseline.design._layout import Situation
from bayes_shm.models.baseline.predictive._predictive import Forecast, Predictive
from bayes_shm.monitoring._change_prior import student_scales
from bayes_shm.monitoring._hypotheses import LASTING, LEVEL

_TREND_STATES = 6
_TREND_ERROR_STEPS = 128.0  # how long the trend's lesser errors are taken to last
_BENDS = np.array([0.15, 0.4, 0.8])  # distances beyond the training range, in ranges, at which the trend may bend again
_CREEP = 1.0  # the variance of wander too slow for training to show, over the slow state's
_WILDEST = 1e6  # healthy deviations, beyond which the filter would lose its digits
_MOST_VALUES = 8000  # of the training features, on which the trend's main directions are found


class Records(NamedTuple):
    """Each state has unit variance or is a level, and is seen through `loading`; the first few shrink by `decay`."""

    value: np.ndarray  # (record, component)
    observed: np.ndarray  # (record, feature)
    white: np.ndarray  # (record, component), a variance
    loading: np.ndarray  # (record, component, state)
    decay: np.ndarray
    steps: np.ndarray  # typical ones, since the record before
    whitener: np.ndarray  # (component, feature)
    scales: np.ndarray  # this and the next are those of `student_scales`
    log_chances: np.ndarray


class Block(NamedTuple):
    """The healthy law of some records, all standardised."""

    mean: np.ndarray  # (record, feature)
    scatter: np.ndarray  # (record, feature): the scale of the white noise
    white: np.ndarray
    loading: np.ndarray


class Residuals:
    """The components are those that both the white noise and the slow state leave uncorrelated in typical conditions.

    Beside the slow state each has creep, lasting errors of the trend along its main directions of uncertainty, and
    lasting and wandering errors from conditions or groups that training did not see. `carried` is a share of the white
    noise that lingers, with that persistence, for fits of format 1, which have no slow state.
    """

    def __init__(self, predictive: Predictive, carried: float) -> None:
        self._predictive, self._carried = predictive, carried
        noise, layout, situation = predictive.noise, predictive.layout, predictive.training.situation
        scale = np.hypot(noise.average.sd, layout.floor)
        white, slow = (matrix[0] for matrix in noise.matrices(scale[None], np.ones((1, predictive.size))))
        self.root = np.linalg.cholesky(white + slow)
        if noise.is_serial:
            self.root = self.root @ np.linalg.eigh(np.linalg.solve(self.root, np.linalg.solve(self.root, slow).T))[1]
        self.root = np.ascontiguousarray(self.root)
        self.whitener, self.white, self.slow = np.linalg.inv(self.root), white, slow
        self.wanders = noise.is_serial or carried > 0
        persistence = np.median(predictive.draws["decay"]) if noise.is_serial else carried
        runs = sequences(situation.time, situation.group).values()
        span = max(max(np.ptp(situation.time[rows]) / layout.typical_step, len(rows)) for rows in runs)
        self.rates = np.array([-np.log(max(persistence, 1e-300)), 1 / _TREND_ERROR_STEPS, 1 / span])
        self._student = np.ones(1), np.zeros(1)
        if noise.nu is not None:
            self._student = student_scales(float(np.median(noise.nu)), predictive.size)
        self._directions = self._main_directions()
        self.n_states = LASTING + 1 + len(_BENDS) + self._directions.shape[2]

    def _main_directions(self) -> np.ndarray:
        """Those (component, any, state) among the trend's deviations that matter most on the training rows."""
        situation = self._predictive.training.situation
        some = situation.select(thin(len(situation.known), max(_MOST_VALUES // len(self.root), 4 * _TREND_STATES)))
        parts = [self.whitener @ forecast.deviations for _, forecast in self._predictive.forecasts(some)]
        loadings = np.vstack(parts).transpose(1, 0, 2)
        if loadings.shape[1] < loadings.shape[2]:
            return np.linalg.svd(loadings, full_matrices=False)[2][:, :_TREND_STATES].mT
        return np.linalg.eigh(loadings.mT @ loadings)[1][:, :, -_TREND_STATES:]

    def blocks(self, situation: Situation, error_variance: np.ndarray) -> Iterator[tuple[slice, Block]]:
        """The law of the records, a bounded run of them at a time."""
        for rows, forecast in self._predictive.forecasts(situation):
            yield rows, self._block(situation.select(rows), forecast, error_variance[rows])

    def _block(self, situation: Situation, forecast: Forecast, error_variance: np.ndarray) -> Block:
        white, slow = (
            np.maximum((self.whitener @ matrix * self.whitener).sum(axis=2), 0)
            for matrix in (forecast.white, forecast.slow)
        )
        doubt = ((self.whitener @ forecast.beyond) ** 2).sum(axis=2) + forecast.unseen @ self.whitener.T**2
        whole = (self.whitener @ forecast.deviations).transpose(1, 0, 2)
        trend = (whole @ self._directions).transpose(1, 0, 2)
        leftover = np.maximum((whole**2).sum(axis=2).T - (trend**2).sum(axis=2), 0)
        beyond = self._predictive.distance_beyond(situation)[:, None, None]
        shapes = np.dstack(
            [np.full_like(beyond, 0.5**0.5), np.ones_like(beyond), 1 - _BENDS / np.maximum(beyond, _BENDS)]
        )
        unseen = np.sqrt(doubt)[:, :, None] * shapes / np.linalg.norm(shapes, axis=2, keepdims=True)
        decaying = np.dstack([slow + self._carried * white, leftover + unseen[:, :, 0] ** 2, _CREEP * slow])
        loading = np.dstack([np.sqrt(decaying), np.ones((*white.shape, LASTING - LEVEL)), unseen[:, :, 1:], trend])
        white = (1 - self._carried) * white + error_variance @ self.whitener.T**2
        return Block(forecast.mean, np.sqrt(forecast.white.diagonal(0, 1, 2)), white, loading)

    def records(self, block: Block, values: np.ndarray, steps: np.ndarray) -> Records:
        """`values` are NaN where they are missing or not to be used."""
        value = np.nan_to_num(np.clip(values - block.mean, -1e100, 1e100)) @ self.whitener.T
        value /= np.maximum(np.abs(value).max(axis=1, keepdims=True) / _WILDEST, 1)
        parts = value, ~np.isnan(values), block.white, block.loading, np.exp(-np.outer(steps, self.rates))
        return Records(*map(np.ascontiguousarray, (*parts, steps, self.whitener, *self._student)))
