"""Lasting changes in the scatter of each feature, found by Page's (1954) cumulative sum.

The test takes the differences of successive residuals, in which shifts and wander hardly count. Each adds the log
likelihood ratio of a wider, or a narrower, Student-t law against that of training. The scatter has changed once that
sum reaches its limit, and is back to normal once it has fallen to zero again.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_shm.inference._compiled import kernel
from bayes_shm.monitoring._priors import PRIORS

_NU, _QUARTILE = 4.0, 1.344  # tails as heavy as the baseline's usually are; and the upper quartile of that law's size
_MOST_EVIDENCE = 1.5  # from one record, so that a few bursts of outliers do not add up to a change
_SMALLEST = 0.05  # of the usual size; smaller ones count as this, so that ties do not rule the mean of the logs
_FEW_ROWS = 8  # a quartile of n rows is raised by this over n, since too low a one would give false events
_LEAST_QUARTILE = 0.3  # of the model's white noise, for a coarsely rounded feature whose differences are mostly zero
_SHORT, _LONG = 5, 25  # records; means of the log size over these tell whether the scatter varies by itself in health
_UNSTEADY, _SURELY = 1.2, 2.2  # it does if the long means vary this many times too much, and by so many errors
_DENSER = 0.5  # typical steps; records nearer than this differ less in health too, so they show no narrowing
_RECENT = 10  # records, within which the sum nearly always touches its limit again while a change goes on

SUM, AGE, SPAN, MEAN_LOG, RATIO, FALLING = range(6)
"""What is kept of each test: the sum; the number, total weight and mean log size of the records since it was zero; the
scatter over training's while that is changed, and otherwise zero; and the records since the sum was at its limit."""


class ScatterState(NamedTuple):
    """Where the tests of one structure stand."""

    last: np.ndarray  # (residual or trend error, feature): the latest that was present
    tests: np.ndarray  # (feature, wider or narrower, what is kept)

    @classmethod
    def fresh(cls, size: int) -> "ScatterState":
        return cls(np.full((2, size), np.nan), np.zeros((size, 2, FALLING + 1)))


class Residual(NamedTuple):
    """By record and feature: the residual, the deviation of extrapolating the trend, and the white noise's scale."""

    value: np.ndarray
    trend_error: np.ndarray
    scale: np.ndarray

    def sizes(self, last: np.ndarray) -> np.ndarray:
        """The size of each difference, over what the model leads one to expect. `last` is moved on."""
        pairs = np.hstack([self.value, np.where(np.isnan(self.value), np.nan, self.trend_error)])
        filled = pd.DataFrame(np.vstack([last.ravel(), pairs])).ffill().to_numpy()
        last[:], (moved, drifted) = filled[-1].reshape(2, -1), np.hsplit(pairs - filled[:-1], 2)
        return np.abs(moved) / np.hypot(self.scale, drifted)


class ScatterTest:
    """The tests of one fit, set on the training residuals of each of its structures.

    Where the scatter comes and goes in those rows, the healthy law is taken at the edge of its range.
    """

    def __init__(self, training: list[Residual]) -> None:
        size = training[0].value.shape[1]
        sizes = np.vstack([*(own.sizes(np.full((2, size), np.nan)) for own in training), np.ones(size)])
        quartile = np.maximum(np.nanquantile(sizes, 0.75, axis=0), _LEAST_QUARTILE)
        self._unit = quartile * (1 + _FEW_ROWS / (~np.isnan(sizes)).sum(axis=0)) / _QUARTILE
        logs = np.log(np.maximum(sizes / self._unit, _SMALLEST))
        self._usual, self._margins = np.nanmean(logs, axis=0), np.exp(np.outer(_unsteadiness(logs), [1, -1]))

    def follow(self, residual: Residual, steps: np.ndarray, state: ScatterState) -> tuple[np.ndarray, ...]:
        """Move the state on past some records, each so many typical steps after the one before.

        By record and feature, give the scatter over that of training, which is 1 unless it has changed; how many
        records ago it changed or, as it comes back, stopped being so; and whether the latest records bear it out.
        """
        weight = np.minimum(steps, 1)  # records that come faster than in training are not independent
        weights, sizes = np.column_stack([weight, weight * (steps >= _DENSER)]), residual.sizes(state.last) / self._unit
        limits = np.array(PRIORS.scatter_ratios), PRIORS.scatter_log_odds, PRIORS.scatter_records
        return _accumulate(np.ascontiguousarray(sizes), weights, self._usual, self._margins, limits, state.tests)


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
def _accumulate(
    sizes: np.ndarray,
    weights: np.ndarray,
    usual: np.ndarray,
    margins: np.ndarray,
    limits: tuple[np.ndarray, float, int],
    tests: np.ndarray,
) -> tuple[np.ndarray, ...]:
    ratios, limit, shortest = limits
    ratio, age, recent = np.ones(sizes.shape), np.zeros(sizes.shape), np.zeros(sizes.shape, np.bool_)
    for j in range(sizes.shape[1]):
        for side in range(2):
            test = tests[j, side]
            for i in range(len(sizes)):
                if not math.isnan(sizes[i, j]):
                    square = (sizes[i, j] / margins[j, side]) ** 2
                    score = (_NU + 1) / 2 * math.log((_NU + square) / (_NU + square / ratios[side] ** 2))
                    total = test[SUM] + weights[i, side] * min(score - math.log(ratios[side]), _MOST_EVIDENCE)
                    test[SUM], test[SPAN] = min(max(total, 0.0), limit), test[SPAN] + weights[i, side]
                    test[AGE], test[FALLING] = test[AGE] + 1, test[FALLING] + 1
                    test[MEAN_LOG] += (math.log(max(sizes[i, j], _SMALLEST)) - usual[j] - test[MEAN_LOG]) / test[AGE]
                    if total >= limit and test[SPAN] >= shortest:
                        test[RATIO], test[FALLING] = math.exp(test[MEAN_LOG]), 0.0
                    elif total <= 0:
                        age[i, j] += test[FALLING] * (test[RATIO] > 0)
                        test[AGE] = test[SPAN] = test[RATIO] = test[MEAN_LOG] = 0.0
                if test[RATIO] > 0:
                    ratio[i, j], age[i, j], recent[i, j] = test[RATIO], test[AGE] - 1, test[FALLING] < _RECENT
    return ratio, age, recent
