"""Local and global indices from a table, and the scale on which healthy ones are close to normal."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import special

from bayes_shm._columns import Table, as_frame, check_varies, column, names, numeric, refuse_rows
from bayes_shm._errors import InputError, listing, warn
from bayes_shm.models.damage_index._likelihood import distance_score

type Features = str | Sequence[str] | Mapping[str, Sequence[str]]

GLOBAL = "global"
_LEAST_ROWS, _SPARE_ROWS = 5, 4
_TINY = 1e-300


def check_features(features: Features) -> list[str] | dict[str, list[str]]:
    """Columns of ready indices, or each sensor's columns of features."""
    if isinstance(features, Mapping):
        held = {str(name): names(given, f"sensor {name!r}", required=True) for name, given in features.items()}
        names(columns_of(held), "features", required=True)
    checked = held if isinstance(features, Mapping) else names(features, "features", required=True)
    if GLOBAL in checked:
        raise InputError(f"{GLOBAL!r} names the mean of the sensors' indices. Rename that sensor.")
    return checked


def complete_rows(data: Table, columns: list[str]) -> pd.DataFrame:
    """Those columns of the rows that have them all."""
    frame = as_frame(data)
    values = numeric(frame, columns, allow_missing=True)
    complete, gappy = ~np.isnan(values).any(axis=1), listing(np.array(columns)[np.isnan(values).any(axis=0)])
    if complete.sum() < _LEAST_ROWS:
        hint = "" if complete.all() else f" The others lack {gappy}."
        raise InputError(f"Thresholds need at least {_LEAST_ROWS} complete healthy rows, not {complete.sum()}.{hint}")
    if not complete.all():
        warn(f"Left out {(~complete).sum()} of {len(frame)} rows that have no value for {gappy}.")
    return pd.DataFrame(values[complete], frame.index[complete], columns)


def columns_of(features: Sequence[str] | Mapping[str, Sequence[str]]) -> list[str]:
    """Every column that is read."""
    return [name for given in features.values() for name in given] if isinstance(features, Mapping) else list(features)


@dataclass(frozen=True, eq=False)
class Distance:
    """The Mahalanobis distance from one sensor's healthy feature vectors, and its law if they are normal.

    With `n` vectors of `p` features, a new one has `D^2 n (n - p) / ((n^2 - 1) p) ~ F(p, n - p)` (Hotelling 1931).
    """

    mean: np.ndarray
    whitening: np.ndarray
    n: int

    @classmethod
    def of(cls, values: np.ndarray, sensor: str) -> Self:
        """That of healthy vectors (record, feature)."""
        n, p = values.shape
        if n < p + _SPARE_ROWS:
            raise InputError(
                f"Sensor {sensor!r} has {p} features, which need at least {p + _SPARE_ROWS} healthy rows, not {n}. "
                "Add rows, or keep fewer features."
            )
        mean, unit = values.mean(axis=0), values.std(axis=0)
        _, sizes, axes = np.linalg.svd((values - mean) / unit, full_matrices=False)
        if sizes[-1] < 1e-8 * sizes[0]:
            raise InputError(f"A feature of sensor {sensor!r} is a combination of its others. Leave one out.")
        return cls(mean, axes.T / sizes / unit[:, None] * np.sqrt(n - 1), n)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return np.linalg.norm((values - self.mean) @ self.whitening, axis=1)

    def as_if_new(self, values: np.ndarray) -> np.ndarray:
        """For the healthy vectors themselves: the distance of a new vector as rare as each is among the others.

        Their own distances are too small, since each helped to set the mean and covariance; `n D^2 / (n - 1)^2` has a
        beta law (Wilks 1963).
        """
        n, p = self.n, len(self.mean)
        share = np.clip(n * self(values) ** 2 / (n - 1) ** 2, 1e-12, 1 - 1e-12)
        return self._with_tail(special.betaincc(p / 2, (n - p - 1) / 2, share))

    def score(self, distance: np.ndarray) -> np.ndarray:
        """The normal score of a new vector's distance."""
        return distance_score(np.maximum(distance, 1e-100), self.n, len(self.mean), np, special)[0]

    def with_score(self, score: np.ndarray) -> np.ndarray:
        """The inverse of `score`."""
        return self._with_tail(special.ndtr(-score))

    def _with_tail(self, tail: np.ndarray) -> np.ndarray:
        n, p = self.n, len(self.mean)
        share = np.maximum(special.betaincinv((n - p) / 2, p / 2, np.clip(tail, _TINY, 1 - 1e-16)), _TINY)
        return np.sqrt((1 / share - 1) * (n**2 - 1) / n)

    def log_slope(self, distance: np.ndarray) -> np.ndarray:
        """The logarithm of the derivative of `score`."""
        return distance_score(distance, self.n, len(self.mean), np, special)[1]


@dataclass(frozen=True, eq=False)
class Indices:
    """The series that are modelled: each sensor's local index, then the global one if there are several sensors.

    A series' score is its logarithm, or for a Mahalanobis distance its normal score. `healthy` (record, series) holds
    the training rows' indices.
    """

    features: Sequence[str] | Mapping[str, Sequence[str]]
    distances: list[Distance]
    typical: np.ndarray
    healthy: np.ndarray

    @classmethod
    def of(cls, frame: pd.DataFrame, features: Sequence[str] | Mapping[str, Sequence[str]]) -> Self:
        """Those of complete healthy rows."""
        check_varies(numeric(frame, columns_of(features)), columns_of(features))
        if isinstance(features, Mapping):
            blocks = {name: numeric(frame, given) for name, given in features.items()}
            distances = [Distance.of(values, name) for name, values in blocks.items()]
            local = np.column_stack(
                [item.as_if_new(block) for item, block in zip(distances, blocks.values(), strict=True)]
            )
        else:
            distances, local = [], numeric(frame, features)
            for name, values in zip(features, local.T, strict=True):
                cure = "An index must be positive: undo any logarithm, and drop a record compared with itself"
                refuse_rows(column(frame, name), values <= 0, "zero or less", cure)
        typical = np.exp(np.log(local).mean(axis=0))
        return cls(features, distances, typical, _with_global(local, typical))

    @property
    def series(self) -> list[str]:
        """The names of the series."""
        return [*self.features, GLOBAL][: self.healthy.shape[1]]

    def read(self, frame: pd.DataFrame) -> np.ndarray:
        """The indices (record, series) of new rows, NaN where a column is missing."""
        if isinstance(self.features, Mapping):
            blocks = (numeric(frame, given, allow_missing=True) for given in self.features.values())
            local = np.column_stack([item(block) for item, block in zip(self.distances, blocks, strict=True)])
        else:
            local = numeric(frame, self.features, allow_missing=True)
        if (negative := (local < 0).any(axis=0)).any():
            raise InputError(
                f"Column {listing(np.array(list(self.features))[negative])} has negative values, which no index of "
                "training had. Compute the indices as for training."
            )
        return _with_global(local, self.typical)

    @functools.cached_property
    def scaling(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and standard deviation of each series' healthy scores."""
        scores = self._scores(self.healthy)
        return scores.mean(axis=0), np.maximum(scores.std(axis=0), 1e-12)

    def _scores(self, values: np.ndarray) -> np.ndarray:
        result = np.log(np.maximum(values, _TINY))
        for j, distance in enumerate(self.distances):
            result[..., j] = distance.score(values[..., j])
        return result

    def to_standard(self, values: np.ndarray) -> np.ndarray:
        """The standardised scores of indices (..., series)."""
        return (self._scores(values) - self.scaling[0]) / self.scaling[1]

    def from_standard(self, standardised: np.ndarray) -> np.ndarray:
        """The inverse of `to_standard`."""
        scores = self.scaling[0] + self.scaling[1] * standardised
        result = np.exp(np.minimum(scores, 700))
        for j, distance in enumerate(self.distances):
            result[..., j] = distance.with_score(scores[..., j])
        return result

    def log_slopes(self, values: np.ndarray) -> np.ndarray:
        """The logarithm of the derivative of `to_standard`."""
        values = np.maximum(values, 1e-100)
        result = -np.log(values)
        for j, distance in enumerate(self.distances):
            result[..., j] = distance.log_slope(values[..., j])
        return result - np.log(self.scaling[1])


def _with_global(local: np.ndarray, typical: np.ndarray) -> np.ndarray:
    return local if len(typical) == 1 else np.column_stack([local, (local / typical).mean(axis=1)])
