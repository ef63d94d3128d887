"""Weighted draws of one specimen's whole path, in real time and under a stated future load."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from bayes_shm._errors import InputError
from bayes_shm._messages import mention
from bayes_shm._priors import Prior
from bayes_shm.models.degradation._layout import KnotGrid
from bayes_shm.models.degradation._paths import Paths

_BATCHES = 20


class Limit:
    """The size at which a specimen fails: a number or a distribution."""

    def __init__(self, limit: Any) -> None:
        self._given = limit.to_scipy() if isinstance(limit, Prior) else limit
        is_number = isinstance(limit, numbers.Real) and not isinstance(limit, bool)
        if not (is_number or hasattr(self._given, "ppf")) or not np.isfinite(self.at(0.0)):
            raise InputError(
                mention("limit") + f" must be a size, or a bs.Prior or frozen SciPy distribution of one, not {limit!r}."
            )
        self.median = float(self.at(0.0))

    def at(self, score: Any) -> np.ndarray:
        """The limit with each normal score."""
        if hasattr(self._given, "ppf"):
            return self._given.ppf(ndtr(np.clip(score, -8, 8)))
        return np.full(np.shape(score), float(self._given))


@dataclass(frozen=True)
class Exposure:
    """From real time to time under the reference conditions, counted from the first reading, for each draw.

    `acceleration[:, j]` is their ratio up to `breaks[j]`, and the last holds for ever.
    """

    breaks: np.ndarray
    acceleration: np.ndarray

    @property
    def _at_breaks(self) -> np.ndarray:
        return (np.diff(self.breaks, prepend=self.breaks[0]) * self.acceleration).cumsum(axis=1)

    def at(self, times: np.ndarray) -> np.ndarray:
        """(draw, time)."""
        j = np.minimum(np.searchsorted(self.breaks, times), len(self.breaks) - 1)
        return self._at_breaks[:, j] + (times - self.breaks[j]) * self.acceleration[:, j]

    def time_of(self, exposure: np.ndarray) -> np.ndarray:
        """The inverse, for an array (draw, repeat)."""
        reached, j = self._at_breaks, np.zeros(exposure.shape, int)
        for k in range(len(self.breaks) - 1):
            j += reached[:, k, None] < exposure
        return self.breaks[j] + (exposure - np.take_along_axis(reached, j, 1)) / np.take_along_axis(
            self.acceleration, j, 1
        )


@dataclass(frozen=True)
class Forecast:
    """Draws are held as (population draw, repeat), and given out flat."""

    layout: KnotGrid
    paths: Paths
    first_age: np.ndarray
    exposure: Exposure
    weight: np.ndarray  # flat, summing to one
    limit_score: np.ndarray
    last_time: float
    caveats: tuple[str, ...] = ()

    def size_at(self, times: Any) -> np.ndarray:
        """The true size (draw, time), infinite once a path has run away."""
        times = np.atleast_1d(times)
        x = self.paths.position(self.first_age + self.exposure.at(times)[:, None])
        has_run_away = self.layout.is_log & (x >= self.layout.ceiling)
        return np.where(has_run_away, np.inf, self.layout.size(x)).reshape(-1, len(times))

    def failure_time(self, limit: Limit) -> np.ndarray:
        """When each draw reaches its limit, which may be in the past."""
        age = self.paths.age(self.layout.coordinate(limit.at(self.limit_score))[..., None])
        return self.exposure.time_of((age - self.first_age)[..., 0]).ravel()

    def quantiles(self, values: np.ndarray, levels: Any) -> np.ndarray:
        """Of values (draw, ...), as (level, ...)."""
        return np.quantile(values, levels, axis=0, weights=self.weight, method="inverted_cdf")

    def ratio(self, top: np.ndarray, bottom: np.ndarray | float = 1.0) -> tuple[float, float]:
        """E[top] / E[bottom] and its Monte Carlo standard error, from batches of the population's draws."""
        batch = np.arange(len(self.weight)) * _BATCHES // len(self.weight)
        above, below = (np.bincount(batch, self.weight * part) for part in (top, bottom))
        if below.sum() == 0:
            return np.nan, np.nan
        value = above.sum() / below.sum()
        return float(value), float(np.sqrt(_BATCHES) * (above - value * below).std(ddof=1) / below.sum())
