"""The distribution of the signal where there is no flaw, from which false calls follow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from bayes_shm._errors import InputError, unknown, warn
from bayes_shm._messages import option
from bayes_shm._shared import chunks
from bayes_shm.models.pod._links import LINKS, Link

_FAMILIES = {"normal": ("probit", False), "lognormal": ("probit", True), "weibull": ("cloglog", True)}
_LEAST_READINGS = 5
_GRID = 81
_DRAWS = 4000


@dataclass(frozen=True)
class Noise:
    """Posterior draws of a location and scale, on the signal's own axis or on its logarithm."""

    link: Link
    log: bool
    location: np.ndarray
    scale: np.ndarray

    def exceedance(self, decision: float) -> np.ndarray:
        """Each draw's probability that noise exceeds the threshold."""
        if self.log and decision <= 0:
            return np.ones(len(self.scale))
        z = ((np.log(decision) if self.log else decision) - self.location) / self.scale
        return np.exp(self.link.log_mirror(-z, np))

    def threshold(self, rate: float) -> float:
        """The threshold that a further reading exceeds with that probability, allowing for the fit's uncertainty."""
        from scipy.optimize import brentq

        ends = self.location + self.scale * self.link.quantile(1 - rate)
        back: Callable[[float], float] = np.exp if self.log else float
        root = brentq(
            lambda z: self.exceedance(back(z)).mean() - rate, ends.min(), ends.max(), xtol=1e-9 * np.ptp(ends)
        )
        return float(back(root))


def fit_noise(readings: ArrayLike, distribution: str, floor: float) -> Noise:
    """The posterior under a flat prior on location and log scale; readings at or below the floor are censored."""
    if distribution not in _FAMILIES:
        raise unknown("noise distribution", distribution, _FAMILIES)
    name, log = _FAMILIES[distribution]
    values = np.maximum(_checked(readings), floor)
    measured = values[values > floor]
    if len(measured) < _LEAST_READINGS or np.ptp(measured) == 0:
        raise InputError(f"noise needs at least {_LEAST_READINGS} readings above the floor, not all of them equal.")
    if log and values.min() <= 0:
        raise InputError(
            f"{distribution} noise must be positive. Use "
            + option("distribution", "normal")
            + ", or a floor above zero."
        )
    placed = np.log(values) if log else values
    centre, spread = placed.mean(), placed.std()
    location, log_scale = _draws((placed - centre) / spread, values <= floor, name)
    return Noise(LINKS[name], log, centre + spread * location, spread * np.exp(log_scale))


def _checked(readings: ArrayLike) -> np.ndarray:
    try:
        values = np.asarray(readings, dtype=float).squeeze()
    except (TypeError, ValueError) as error:
        raise InputError("noise must be an array of the signals measured where there is no flaw.") from error
    if values.ndim != 1 or np.isinf(values).any():
        raise InputError("noise must be one column of finite signals, measured where there is no flaw.")
    if missing := int(np.isnan(values).sum()):
        warn(
            f"{missing} missing noise reading(s) were left out. If they were too small to read, set them to the floor."
        )
    return values[~np.isnan(values)]


def _draws(values: np.ndarray, censored: np.ndarray, link: str) -> np.ndarray:
    """Draws (2, draw) from a grid that is moved, a few times, onto the bulk of the posterior."""
    lower, upper = np.array([-15.0, -4.0]), np.array([15.0, 4.0])
    for size in (_GRID // 3, _GRID // 3, _GRID // 3, _GRID):
        grid = np.reshape(np.meshgrid(*np.linspace(lower, upper, size).T), (2, -1))
        parts = [_log_likelihood(values, censored, link, *grid[:, part]) for part in chunks(size**2, len(values))]
        log_density, step = np.concatenate(parts), (upper - lower) / (size - 1)
        bulk = grid[:, log_density > log_density.max() - 15]
        lower, upper = bulk.min(axis=1) - step, bulk.max(axis=1) + step
    rng = np.random.default_rng(0)
    cells = np.searchsorted(np.cumsum(softmax(log_density)), (np.arange(_DRAWS) + 0.5) / _DRAWS)
    return grid[:, cells] + step[:, None] * rng.uniform(-0.5, 0.5, (2, _DRAWS))


def _log_likelihood(
    values: np.ndarray, censored: np.ndarray, link: str, location: np.ndarray, log_scale: np.ndarray
) -> np.ndarray:
    z = (values[:, None] - location) / np.exp(log_scale)
    exact = z[~censored]
    density = -0.5 * exact**2 if link == "probit" else exact - np.exp(np.minimum(exact, 50.0))
    return (density - log_scale).sum(axis=0) + LINKS[link].log_cdf(z[censored], np).sum(axis=0)
