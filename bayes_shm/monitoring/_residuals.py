"""All that monitoring asks of a model: its records, and the law that they would follow in a healthy structure.

Features are standardised throughout, and times are numbers: hours, if they were dates.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

type Memory = dict[str, dict[str, list[float]]]
"""What a model must remember of earlier records, such as running means. The monitor's state keeps it for the model."""


class Law(NamedTuple):
    """The predictive law of some records. A root `R` stands for the covariance `R @ R.T`."""

    mean: np.ndarray  # (record, feature)
    white: np.ndarray  # (record, feature, feature): the scale matrix of the white noise
    slow: np.ndarray  # (record, feature, feature): the covariance of the slow state
    trend_error: np.ndarray  # (record, feature, any): a root for the mean, whose columns are the same in every record
    extrapolation_error: np.ndarray  # (record, feature, any): a root for the effect of conditions beyond training
    unseen_variance: np.ndarray  # (record, feature): from groups, levels and history that training did not see
    distance: np.ndarray  # how far the conditions lie beyond those of training, in training ranges


class Rows(NamedTuple):
    """A table as the model reads it. `laws` takes row numbers, and gives their law a bounded slice at a time."""

    values: np.ndarray  # (record, feature), NaN where missing
    error_variance: np.ndarray  # (record, feature): the squared standard errors
    conditions: np.ndarray  # (record, condition)
    known: np.ndarray  # whether the record has its conditions, time and group
    extrapolated: np.ndarray
    time: np.ndarray
    group: np.ndarray
    memory: Memory  # after these records
    laws: Callable[[np.ndarray], Iterator[tuple[slice, Law]]]


class Noise(NamedTuple):
    """The noise in typical conditions."""

    white: np.ndarray
    slow: np.ndarray  # zero for a model without a slow state
    persistence: float  # the slow state's correlation over one typical step
    carried: float  # the share of the white noise that lingers as a slow state would, in fits of format 1
    nu: float | None  # the white noise's degrees of freedom; None if it is normal


class Timing(NamedTuple):
    """How the training rows are spaced. `kind` is that of `read_time`, or None without a time column."""

    kind: str | None
    typical_step: float
    shortest_step: float


class ResidualSource(Protocol):
    """A fitted model of the healthy structure, as the monitor sees it."""

    identity: str  # tells this fit from any other
    features: list[str]
    conditions: list[str]  # the numerical ones, whose sensors can be blamed for a shift
    scale: np.ndarray  # of each feature, in its own units
    noise: Noise
    timing: Timing
    training: Rows
    creeping: dict[str, bool]  # the features whose trend may creep, and whether that creep was asked for
    caveat: str  # a warning for anyone who monitors with this model, or nothing

    def read(self, frame: pd.DataFrame, *, new_group: bool, memory: Memory | None) -> Rows:
        """New records, going on from `memory`, or from the training rows if that is None."""

    def blind_spots(self) -> list[str]:
        """What in the training rows keeps the model from seeing a change, each as a sentence with its cure."""

    def slopes(self, condition: str) -> list[np.ndarray]:
        """Roots (feature, any) of the posterior second moment of the slopes in a condition, per training range.

        The first is of the mean slope, and the others are of the slope in each part of the range.
        """
