"""Lasting changes in the scatter of each feature, found by Page's (1954) cumulative sum.

A residual is measured from the median of the few before it, so that shifts and wander hardly count. Each such departure
adds the log likelihood ratio of a wider, or a narrower, Student-t law against that of training. The scatter has changed
once that sum reaches its limit, and is back to normal once it has fallen to zero again.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_shm.inference._compiled import kernel
from bayes_shm.monitoring._priors import PRIORS

_WINDOWS = np.array([1, 3, 9])  # for the median: one record suits a feature that mostly wanders, and nine white noise
_NU, _QUARTILE = 4.0, 1.344  # tails as heavy as the baseline's usually are; and the upper quartile of that law's size
_LOG_RANGE = 3.0  # log sizes are cut off this far below zero, so that ties do not rule their mean
_FEW_ROWS = 8  # a quartile of n rows is raised by this over n, since too low a one would give false events
_SHORT, _LONG = 5, 25  # records; means of the log size over these tell whether the scatter varies by itself in health
_UNSTEADY, _SURELY = 1.25, 2.5  # it does if the long means vary this many times too much, and by so many errors
_RECENT = 10  # records, within which the sum nearly always touches its limit again while a change goes on
_LEAST_QUARTILE = 0.3  # of the model's white noise, for a coarsely rounded feature whose departures are mostly zero

SUM, HIGHEST, AGE, SPAN, MEAN_LOG, RATIO, FALLING = range(7)
"""What is kept of each test: the sum and its highest so far; the number, total weight and mean log size of the records
since it was zero; the scatter over training's while that is changed, else zero; and the records since its limit."""


class ScatterState(NamedTuple):
    """Where the tests of one structure stand."""

    recent: np.ndarray  # (feature, record): the latest residuals, newest first, and last the trend's latest error
    tests: np.ndarray  # (feature, wider or narrower, what is kept)

    @classmethod
    def fresh(cls, size: int) -> "ScatterState":
        return cls(np.full((size, _WINDOWS[-1] + 1), np.nan), np.zeros((size, 2, FALLING + 1)))


class Residual(NamedTuple):
    """By record and feature: the residual, the scale of its white noise, and the deviation of extrapolating."""

    value: np.ndarray
    scale: np.ndarray
    trend_error: np.ndarray
    steps: np.ndarray  # by record: the typical ones since the record before


class ScatterTest:
    """The tests of one fit, set on the training residuals of each of its structures.

    Where the scatter comes and goes in those rows, the healthy law is taken at the edge of its range, and the limits
    lie above anything that they reach.
    """

    def __init__(self, training: list[Residual]) -> None:
        size, tiny = training[0].value.shape[1], np.finfo(float).tiny
        tried = np.array(
            [
                np.vstack(
                    [_departures(*own[:3], np.full(size, one), ScatterState.fresh(size).recent) for own in training]
                )
                for one in _WINDOWS
            ]
        )
        tried = np.pad(tried, [(0, 0), (0, 1), (0, 0)], constant_values=1)  # for a feature with too few values
        quartiles = np.nanquantile(tried, 0.75, axis=1)
        best, columns = quartiles.argmin(axis=0), np.arange(size)
        self._windows, sizes = _WINDOWS[best], tried[best, :, columns].T
        count = (~np.isnan(sizes)).sum(axis=0)
        self._unit = np.maximum(quartiles[best, columns], _LEAST_QUARTILE) * (1 + _FEW_ROWS / count) / _QUARTILE
        logs = np.maximum(np.log(sizes / self._unit + tiny), -_LOG_RANGE)
        self._usual, self._margins = np.nanmean(logs, axis=0), np.exp(np.outer(_unsteadiness(logs), [1, -1]))
        self._limits, states = np.full((size, 2), np.inf), [ScatterState.fresh(size) for _ in training]
        for own, state in zip(training, states, strict=True):
            self.follow(own, state)
        highest = np.max([state.tests[:, :, HIGHEST] for state in states], axis=0)
        self._limits = np.maximum(PRIORS.scatter_log_odds, PRIORS.learnt_headroom * highest)

    def follow(self, residual: Residual, state: ScatterState) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Move the state on. By record and feature, give the scatter over that of training, which is 1 unless it has
        changed; how many records ago it changed or, as it comes back, stopped being so; and whether the latest
        records still bear the change out."""
        sizes = _departures(*residual[:3], self._windows, state.recent) / self._unit
        ratios, shortest = np.array(PRIORS.scatter_ratios), PRIORS.scatter_records
        weights = np.minimum(residual.steps, 1)  # records that come faster than in training are not independent
        return _accumulate(sizes, weights, self._usual, self._margins, ratios, self._limits, shortest, state.tests)


def _unsteadiness(logs: np.ndarray) -> np.ndarray:
    """By feature, how far the log of the scatter may stray in health, from the log sizes (record, feature) in training.

    It is zero unless their long means vary surely more than their short ones explain, in that feature or in all.
    """
    short, long = (pd.DataFrame(logs).rolling(n, min_periods=n // 2).mean().var() * n for n in (_SHORT, _LONG))
    excess, error = (long / short).fillna(1).to_numpy(), np.sqrt(_LONG / len(logs))
    own = excess * (excess > max(_UNSTEADY, 1 + _SURELY * error))
    shared = excess.mean() * (excess.mean() > max(_UNSTEADY, 1 + _SURELY * error / np.sqrt(len(excess))))
    variance = np.maximum(np.maximum(own, shared) - 1, 0) * short.fillna(0).to_numpy() / (_LONG - _SHORT)
    return PRIORS.scatter_margin * np.sqrt(variance)


@kernel
def _departures(
    value: np.ndarray, scale: np.ndarray, trend_error: np.ndarray, windows: np.ndarray, recent: np.ndarray
) -> np.ndarray:
    """The distance of each residual from the median of those before it, over what the model leads one to expect."""
    sizes = np.full(value.shape, np.nan)
    for j in range(value.shape[1]):
        for i in range(len(value)):
            if math.isnan(value[i, j]):
                continue
            for one in range(0 if math.isnan(recent[j, windows[j] - 1]) else windows[j]):
                rank = 0
                for other in range(windows[j]):
                    rank += recent[j, other] < recent[j, one] or (recent[j, other] == recent[j, one] and other < one)
                if rank == windows[j] // 2:
                    spread = math.hypot(scale[i, j], trend_error[i, j] - recent[j, -1])
                    sizes[i, j] = min(abs(value[i, j] - recent[j, one]) / spread, 1e100)
            for one in range(recent.shape[1] - 2, 0, -1):
                recent[j, one] = recent[j, one - 1]
            recent[j, 0], recent[j, -1] = value[i, j], trend_error[i, j]
    return sizes


@kernel
def _accumulate(
    sizes: np.ndarray,
    weights: np.ndarray,
    usual: np.ndarray,
    margins: np.ndarray,
    ratios: np.ndarray,
    limits: np.ndarray,
    shortest: int,
    tests: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    ratio, age, recent = np.ones(sizes.shape), np.zeros(sizes.shape), np.zeros(sizes.shape, np.bool_)
    for j in range(sizes.shape[1]):
        for side in range(2):
            test = tests[j, side]
            for i in range(len(sizes)):
                if not math.isnan(sizes[i, j]):
                    square = (sizes[i, j] / margins[j, side]) ** 2
                    score = (_NU + 1) / 2 * math.log((_NU + square) / (_NU + square / ratios[side] ** 2))
                    total = test[SUM] + weights[i] * (score - math.log(ratios[side]))
                    test[SUM], test[HIGHEST] = min(max(total, 0.0), limits[j, side]), max(test[HIGHEST], total)
                    test[AGE], test[FALLING], test[SPAN] = test[AGE] + 1, test[FALLING] + 1, test[SPAN] + weights[i]
                    log_size = max(math.log(sizes[i, j] + 1e-300), -_LOG_RANGE) - usual[j]
                    test[MEAN_LOG] += (log_size - test[MEAN_LOG]) / test[AGE]
                    if total >= limits[j, side] and test[SPAN] >= shortest:
                        test[RATIO], test[FALLING] = math.exp(test[MEAN_LOG]), 0.0
                    elif total <= 0:
                        age[i, j] += test[FALLING] * (test[RATIO] > 0)
                        test[AGE] = test[SPAN] = test[RATIO] = 0.0
                if test[RATIO] > 0:
                    ratio[i, j], age[i, j], recent[i, j] = test[RATIO], test[AGE] - 1, test[FALLING] < _RECENT
    return ratio, age, recent
